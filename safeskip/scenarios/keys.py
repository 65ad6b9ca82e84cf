"""The list of all scenario keys, and the reference page and the template that are made from it."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from itertools import groupby
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from safeskip.fields import Section
from safeskip.scenarios.plant_sections import NonlinearPlant, Region
from safeskip.scenarios.settings import FORMAT, Settings

_TEMPLATE_WIDTH = 88  # characters


class Key(NamedTuple):
    """One key of a scenario file."""

    section: tuple[str, ...]
    """The sections that the key stands in, from the outermost. There are none at the top level."""
    kind: str | None
    """The value of `kind` that the key's section must have, or None if it has no such key."""
    name: str
    field: FieldInfo
    owner: type[Section]
    """The pydantic class of the section in which the key stands."""

    @property
    def unit(self) -> str:
        """The key's unit, or "" if it has none."""
        extra = self.field.json_schema_extra
        return str(extra["unit"]) if isinstance(extra, dict) else ""

    @property
    def meaning(self) -> str:
        """The key's description, followed by the values to choose from unless it names them."""
        annotation = self.field.annotation
        choices = get_args(annotation) if get_origin(annotation) is Literal else ()
        description = self.field.description or ""
        names = [f"`{choice}`" for choice in choices]
        if len(names) < 2 or all(name in description for name in names):
            return description
        return f"{description} The choices are {', '.join(names[:-1])} and {names[-1]}."


def known_keys(
    owner: type[Section] = Settings, section: tuple[str, ...] = (), kind: str | None = None
) -> Iterator[Key]:
    """Yield the keys of the section class `owner` and of all sections within it, in order."""
    if "kind" in owner.model_fields:
        kind = owner.model_fields["kind"].default
    yield from (Key(section, kind, *item, owner) for item in owner.model_fields.items())
    for name, field in owner.model_fields.items():
        for inner in _section_types(field):
            yield from known_keys(inner, (*section, name), kind)


def reference() -> str:
    """Return the Markdown tables of docs/scenario-keys.md."""
    parts = []
    previous_rows: list[str] = []
    shown: set[str] = set()
    for (section, kind, owner), keys in groupby(
        known_keys(), lambda k: (k.section, k.kind, k.owner)
    ):
        if owner is Region and (section[-1] != "X" or kind == "nonlinear"):
            continue
        title = f"`{'.'.join(section)}`" if section else "Top level"
        if section[-1:] == ("X",):
            title += ", and likewise `U`, `W`, `Y` and `noise`"
        elif kind:
            title += f" with `kind: {kind}`"
        rows = [
            f"| `{key.name}` | {key.unit} | {_default_text(key)} | {key.meaning} |"
            for key in keys
            if key.name != "kind"
        ]
        about = inspect.cleandoc(owner.__doc__ or "")
        if owner is NonlinearPlant:
            rows = [row for row in rows if row not in shown]
            about += (
                "\n\nIt also has the keys of `matrices` from `X` to `disturbance`. If the "
                "operating point is left out, [a steady state](nonlinear.md#the-operating-point) "
                "is chosen."
            )
        shown |= set(rows)
        table = []
        if rows and rows != previous_rows:  # A kind with the keys of the one before needs no table.
            table = ["| Key | Unit | Default | Meaning |", "|---|---|---|---|", *rows]
        previous_rows = rows
        parts.append("\n".join([f"## {title}", "", about, "", *table]).strip())
    return "\n\n".join(parts) + "\n"


def template(settings: Settings, parent: str) -> str:
    """Return a scenario file that extends `parent`, with each key commented out at its value."""
    lines = [
        "# A safeskip scenario. To change a value, remove the first # from each of its lines,",
        "# and from the line that names its section.",
        f"format: {FORMAT}",
        f"extends: {json.dumps(parent, ensure_ascii=False)}",
        "",
    ]
    values = settings.model_dump(mode="json")
    keys = [key for key in known_keys() if len(key.section) < 2]
    for key in keys:
        if key.section or key.name in ("format", "name") or not settings.plant.reads(key.name):
            continue
        value = values[key.name]
        if not _section_types(key.field):
            lines += _comment_lines(key, "") + _value_lines(key.name, value, "")
            continue
        lines += ["", *_comment_lines(key, ""), f"#{key.name}:"]
        kinds = dict.fromkeys(str(k.kind) for k in keys if k.section == (key.name,))
        for inner in keys:
            if inner.section == (key.name,) and inner.kind == value.get("kind"):
                other = f"One of {', '.join(kinds)}." if inner.name == "kind" else ""
                lines += _comment_lines(inner, "  ", other)
                lines += _value_lines(inner.name, value[inner.name], "  ")
    return "\n".join(lines) + "\n"


def _comment_lines(key: Key, indent: str, more: str = "") -> list[str]:
    """Return the comment above a key of the template: its unit, its meaning and then `more`.

    Each line has a second #, so that it stays a comment if a whole section is uncommented.
    """
    unit = f"[{key.unit}] " if key.unit else ""
    text = f"{unit}{key.meaning.replace('`', '')}{more}"
    start = f"#{indent}# "
    return textwrap.wrap(
        text, _TEMPLATE_WIDTH, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )


def _value_lines(name: str, value: Any, indent: str) -> list[str]:
    """Return a key with its value, commented out. A long matrix gets a line for each row.

    Lines break only at single spaces, because YAML reads a line break as one space.
    """
    lines, text = [f"#{indent}{name}:"], _as_yaml(value)
    is_long = len(f"{lines[0]} {text}") > _TEMPLATE_WIDTH
    for word in re.split(r"(?<! ) (?! )", text):
        begins_row = is_long and word.startswith("[") and lines[-1].endswith("],")
        if begins_row or len(f"{lines[-1]} {word}") > _TEMPLATE_WIDTH:
            lines.append(f"#{indent}  {word}")
        else:
            lines[-1] += f" {word}"
    return lines


def _default_text(key: Key) -> str:
    """Return a key's default as the reference page shows it."""
    default = key.field.default
    if key.field.is_required():
        return "required"
    if _section_types(key.field):
        return f"`kind: {default['kind']}`" if default else "see below"
    return f"`{_as_yaml(default)}`"


def _as_yaml(value: Any) -> str:
    """Return a value as it is written in a scenario file."""
    return json.dumps(value, ensure_ascii=False)


def _section_types(field: FieldInfo) -> list[type[Section]]:
    """Return the section classes that a key can hold. There are none for a plain value."""
    options = get_args(field.annotation) or [field.annotation]
    return [kind for kind in options if isinstance(kind, type) and issubclass(kind, Section)]
