"""The scenario keys as a list, and the two texts made from it: a reference and a file to edit."""

import json
from collections.abc import Iterator
from itertools import groupby
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from safeskip.fields import Section
from safeskip.scenarios.plant_sections import NonlinearPlant, Region
from safeskip.scenarios.settings import FORMAT, Settings


class Key(NamedTuple):
    section: tuple[str, ...]
    kind: str | None
    name: str
    field: FieldInfo
    owner: type[Section]

    @property
    def unit(self) -> str:
        extra = self.field.json_schema_extra
        return str(extra["unit"]) if isinstance(extra, dict) else ""

    @property
    def meaning(self) -> str:
        """The description, with the values to choose from."""
        annotation = self.field.annotation
        choices = get_args(annotation) if get_origin(annotation) is Literal else ()
        listed = f" One of {', '.join(f'`{c}`' for c in choices)}." if len(choices) > 1 else ""
        return f"{self.field.description or ''}{listed}"


def known_keys(
    owner: type[Section] = Settings, section: tuple[str, ...] = (), kind: str | None = None
) -> Iterator[Key]:
    """Every key of every section, in the schema's order."""
    if "kind" in owner.model_fields:
        kind = owner.model_fields["kind"].default
    yield from (Key(section, kind, *item, owner) for item in owner.model_fields.items())
    for name, field in owner.model_fields.items():
        for inner in _sections(field):
            yield from known_keys(inner, (*section, name), kind)


def reference() -> str:
    """The tables of docs/scenario-keys.md."""
    parts, above, shown = [], list[str](), set[str]()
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
            f"| `{key.name}` | {key.unit} | {_default(key)} | {key.meaning} |"
            for key in keys
            if key.name != "kind"
        ]
        about = owner.__doc__ or ""
        if owner is NonlinearPlant:
            rows = [row for row in rows if row not in shown]
            about += " It also has the keys of `matrices` from `X` to `disturbance`."
        shown |= set(rows)
        table = ["| Key | Unit | Default | Meaning |", "|---|---|---|---|", *rows]
        table, above = table if rows and rows != above else [], rows
        parts.append("\n".join([f"## {title}", "", about, "", *table]).strip())
    return "\n\n".join(parts) + "\n"


def template(settings: Settings, parent: str) -> str:
    """A scenario file that extends `parent`, with every key commented out at its present value."""
    lines = [
        "# A safeskip scenario. To change a value, remove the # before it and before its section.",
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
        if not _sections(key.field):
            lines.append(_entry(key, value, ""))
            continue
        lines += ["", f"#{key.name}:  # {key.meaning}"]
        kinds = dict.fromkeys(str(k.kind) for k in keys if k.section == (key.name,))
        for inner in keys:
            if inner.section == (key.name,) and inner.kind == value.get("kind"):
                other = f"One of {', '.join(kinds)}." if inner.name == "kind" else ""
                lines.append(_entry(inner, value[inner.name], "  ") + other)
    return "\n".join(lines) + "\n"


def _entry(key: Key, value: Any, indent: str) -> str:
    unit = f"[{key.unit}] " if key.unit else ""
    return f"#{indent}{key.name}: {_written(value)}  # {unit}{key.meaning.replace('`', '')}"


def _default(key: Key) -> str:
    default = key.field.default
    if key.field.is_required():
        return "required"
    if _sections(key.field):
        return f"`kind: {default['kind']}`" if default else "see below"
    return f"`{_written(default)}`"


def _written(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _sections(field: FieldInfo) -> list[type[Section]]:
    options = get_args(field.annotation) or [field.annotation]
    return [kind for kind in options if isinstance(kind, type) and issubclass(kind, Section)]
