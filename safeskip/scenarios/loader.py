"""Reading a scenario: from its name or file, the files it extends and any overrides, to `Settings`.

`load_settings` does all of it. `parse` reads YAML as people save it, and records the line of each
value, so that every mistake can be reported with its file, line and key.
"""

import difflib
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from safeskip.constants import SHIPPED
from safeskip.errors import InputError
from safeskip.scenarios.keys import known_keys
from safeskip.scenarios.plant_sections import OwnPlant
from safeskip.scenarios.settings import FORMAT, Settings
from safeskip.text import read_text

MAX_BYTES = 256 * 1024  # in one file
MAX_CHAIN = 20  # files that extend each other
MAX_DEPTH = 20  # levels of nesting
MAX_ALIASES = 100
MAX_VALUES = 20_000  # with every alias written out

Place = tuple[str | int, ...]
"""The keys and list indices that lead to a value, such as ("plant", "gap", 0)."""

_SECTIONS_WITH_KINDS = ("plant", "vehicle", "front", "controller")
_REPLACED_WHOLE = ("emission_mix", "X", "U", "W", "Y", "noise", "parameters")
_CAR_KEYS = ("front", "emission_class", "meters", "vehicle")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def shipped_scenarios() -> list[str]:
    """Return the names of the shipped scenarios in natural order, with ex2 before ex10."""
    names = [path.stem for path in SHIPPED.glob("*.yaml") if path.stem != "base"]
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(4), name))


def load_settings(scenario: str | Path, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Read and check a scenario, given by a shipped scenario's name or by a file.

    `overrides` maps dotted keys to values, which replace those of the files. Raises InputError,
    naming the file, the line and the key of a mistake.
    """
    path = _locate(str(scenario), Path(), "")
    values: dict[str, Any] = {
        name: Settings.model_fields[name].default for name in _SECTIONS_WITH_KINDS
    }
    origins: dict[Place, str] = {}  # Where each value was set, for the message on a mistake.
    for file, layer, lines in reversed(_read_chain(path)):
        if file != path:
            layer = {
                key: value for key, value in layer.items() if key not in ("name", "description")
            }
        values = _merge(values, layer)
        origins |= {place: f"{file}, line {line}" for place, line in lines.items()}
    values.setdefault("name", path.stem)
    for dotted, value in _kinds_first(overrides or {}):
        place: Place = tuple(dotted.split("."))
        for name in reversed(place):
            value = {name: value}
        values = _merge(values, value, replace=place[-1] in _REPLACED_WHOLE)
        origins = {
            known: origin for known, origin in origins.items() if known[: len(place)] != place
        }
        origins[place] = "the options"
    try:
        settings = Settings.model_validate(values)
    except ValidationError as error:
        raise InputError(_error_message(error.errors(), values, origins, path)) from None
    if isinstance(settings.plant, OwnPlant):
        _refuse_car_keys(settings, origins)
    return settings


def _refuse_car_keys(settings: Settings, origins: dict[Place, str]) -> None:
    """Raise InputError if the user has set a key that only a car has."""
    for place, origin in origins.items():
        if place and place[0] in _CAR_KEYS and str(SHIPPED) not in origin:
            kind = "of matrices" if settings.plant.kind == "matrices" else "of this kind"
            raise InputError(f"{origin}: {place[0]}: a plant {kind} has none")


def _kinds_first(overrides: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Return the overrides in their order, preceded by those that set a section's `kind`.

    Setting a `kind`, such as `plant.kind`, starts its section anew, and would drop the keys that
    were set before it. It is also applied at its own place, so that it wins over a whole section
    that was given earlier.
    """
    kinds = [(key, value) for key, value in overrides.items() if "kind" in key]
    return [*kinds, *overrides.items()]


def _locate(name: str, folder: Path, origin: str) -> Path:
    """Return the file of a shipped scenario's name, or else of a path relative to `folder`.

    Raises InputError, whose message begins with `origin`, if there is no such file.
    """
    names = shipped_scenarios()
    if name in (*names, "base"):
        return SHIPPED / f"{name}.yaml"
    for path in (folder / name, folder / f"{name}.yaml"):
        try:
            if path.exists():
                return path
        except (OSError, ValueError):
            break
    close = difflib.get_close_matches(name.lower(), names, 1)
    hint = f"Did you mean {close[0]}?" if close else f"Shipped are {', '.join(names)}."
    raise InputError(f"{origin}there is no scenario or file '{name}'. {hint}")


def _read_chain(path: Path) -> list[tuple[Path, dict[str, Any], dict[Place, int]]]:
    """Return the path, the values and their lines for a file and for each that it extends."""
    chain = []
    while True:
        values, lines = parse(read_text(path, MAX_BYTES), str(path))
        if not isinstance(values, dict):
            raise InputError(
                f"{path}: a scenario is a list of 'key: value' lines, as 'extends: ex1'"
            )
        if (version := str(values.pop("format", FORMAT))) != str(FORMAT):
            raise InputError(
                f"{path}, line {lines.get(('format',), 1)}: format is {version}, "
                f"and this safeskip reads format {FORMAT}. Is the file from a newer one?"
            )
        chain.append((path, values, lines))
        if "extends" not in values:
            return chain
        origin = f"{path}, line {lines.get(('extends',), 1)}: extends: "
        if not isinstance(parent := values.pop("extends"), str):
            raise InputError(f"{origin}must be one scenario's name or file")
        path = _locate(parent, path.parent, origin)
        if any(path.samefile(file) for file, _, _ in chain):
            circle = " → ".join([*(file.name for file, _, _ in chain), path.name])
            raise InputError(f"{origin}the files extend each other in a circle: {circle}")
        if len(chain) == MAX_CHAIN:
            raise InputError(f"{origin}the chain passes the limit of {MAX_CHAIN} files")


def _merge(old: dict[str, Any], new: dict[str, Any], replace: bool = True) -> dict[str, Any]:
    """Return the old values of a scenario updated with the new.

    Two sections with the same `kind` merge key by key. With `replace`, the sections that make sense
    only as a whole, such as the polytopes (`_REPLACED_WHOLE`), are replaced instead.
    """
    merged = dict(old)
    for key, value in new.items():
        before = old.get(key)
        if isinstance(before, dict) and isinstance(value, dict):
            same_kind = value.get("kind", before.get("kind")) == before.get("kind")
            if same_kind and not (replace and key in _REPLACED_WHOLE):
                value = _merge(before, value, replace)
        merged[key] = value
    return merged


def _error_message(
    errors: list[ErrorDetails], values: dict[str, Any], origins: dict[Place, str], path: Path
) -> str:
    """Return one sentence on the first of pydantic's errors, with where its value was set.

    A misspelt key is reported before all else, since it may have caused the other errors.
    """
    error = min(errors, key=lambda error: error["type"] != "extra_forbidden")
    place: Place = ()
    value: Any = values
    for part in error["loc"]:  # Keep the file's own keys, and drop the names of union members.
        in_mapping = isinstance(value, dict) and part in value
        if in_mapping or (isinstance(value, list) and isinstance(part, int) and part < len(value)):
            place, value = (*place, part), value[part]
    problem = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if error["type"] == "extra_forbidden":
        problem = _unknown_key_message(place, values)
    elif error["type"] == "missing":
        problem = f"needs the key '{error['loc'][-1]}'"
    elif error["type"] == "union_tag_invalid":
        place, problem = (*place, "kind"), f"must be one of {error['ctx']['expected_tags']}"
    elif error["type"] in ("model_type", "model_attributes_type", "dict_type"):
        problem = "must be a section of 'key: value' lines"
    elif not isinstance(error["input"], dict):
        problem += f" (found {error['input']!r:.60})"
    enclosing = [
        known_place
        for known_place in origins
        if known_place == place[: len(known_place)] and known_place
    ]
    overridden = [
        known_place
        for known_place in origins
        if known_place[: len(place)] == place and origins[known_place] == "the options"
    ]
    candidates = overridden or enclosing
    origin = origins[max(candidates, key=len)] if candidates else str(path)
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    return f"{origin}: {name[1:]}: {problem}"


def _unknown_key_message(place: Place, values: dict[str, Any]) -> str:
    """Return the message for an unknown key, with the key that was probably meant."""
    *section, name = map(str, place)
    kind = values[section[0]].get("kind") if section else None
    everywhere = list(known_keys())
    here = [
        known_key.name
        for known_key in everywhere
        if known_key.section == tuple(section) and known_key.kind in (None, kind)
    ]
    if not section:
        here.append("extends")
    elsewhere = [known_key for known_key in everywhere if known_key.name == name]
    if close := difflib.get_close_matches(name, here, 1, 0.8 if elsewhere else 0.6):
        return f"unknown key. Did you mean '{close[0]}'?"
    if elsewhere:
        other = min(elsewhere, key=lambda known_key: known_key.section != tuple(section))
        if other.section == tuple(section):
            return f"unknown key for kind {kind}. To use it, add 'kind: {other.kind}'."
        where = f", with kind: {other.kind}" if other.kind else ""
        return f"unknown key here. Did you mean '{'.'.join([*other.section, name])}'{where}?"
    return f"unknown key. The keys here are {', '.join(here)}."


def parse(text: str, source: str) -> tuple[Any, dict[Place, int]]:
    """Return the value of a YAML document, and the line of each of its keys and items.

    Plain values are read as in YAML 1.2, so 1e-4 is a number, 010 is ten, and 1:30 and "no" are
    text. Raises InputError, naming `source` and the line, for anything that is not plain data.
    """
    text = text.replace("\u00a0", " ")  # No-break spaces come with text copied from the web.
    lines: dict[Place, int] = {}
    count = 0

    def error_at(line: int, problem: str) -> InputError:
        return InputError(f"{source}, line {line + 1}: {problem}")

    def convert(node: yaml.Node, place: Place) -> Any:
        nonlocal count
        line, count = node.start_mark.line, count + 1
        if len(place) > MAX_DEPTH or count > MAX_VALUES:
            raise error_at(line, f"past the limits of {MAX_DEPTH} levels and {MAX_VALUES} values")
        lines.setdefault(place, line + 1)
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _scalar_value(node.value)
        if isinstance(node, yaml.SequenceNode):
            if problem := _decimal_comma_message(node, text):
                raise error_at(line, problem)
            return [convert(item, (*place, index)) for index, item in enumerate(node.value)]
        assert isinstance(node, yaml.MappingNode)
        explicit: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line
            if not isinstance(key, yaml.ScalarNode):
                raise error_at(line, "a key must be a plain name")
            if key.value in explicit:
                raise error_at(
                    line, f"'{key.value}' is already set on line {lines[*place, key.value]}"
                )
            if node.flow_style and key.value.isdigit():
                raise error_at(line, "a number has a comma: write decimals with a point")
            if key.value != "<<":
                lines[*place, key.value] = line + 1
                explicit[key.value] = convert(value, (*place, key.value))
            elif isinstance(shared := convert(value, (*place, "<<")), dict):
                merged |= shared
            else:
                raise error_at(line, "<< takes one mapping")
        return merged | explicit

    try:
        _check_events(text, error_at)
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        written = "".join(text.split("\n")[line : line + 1])
        if written.startswith("```"):
            raise error_at(
                line, "``` belongs to the page that this was copied from: delete it"
            ) from None
        if "\t" in written:
            raise error_at(line, "YAML does not allow a tab here: use spaces") from None
        raise error_at(line, f"not valid YAML: {error.context or ''} {error.problem}") from None
    except yaml.reader.ReaderError as error:
        raise error_at(text.count("\n", 0, error.position), "a control character") from None
    except (ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source}: not valid YAML: {error}") from None
    return None if root is None else convert(root, ()), lines


def _check_events(text: str, error_at: Callable[[int, str], InputError]) -> None:
    """Refuse YAML tags and documents that are too large, before any value is built."""
    depth = aliases = 0
    for count, event in enumerate(yaml.parse(text, yaml.SafeLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        line = event.start_mark.line if event.start_mark else 0
        if getattr(event, "tag", None):
            raise error_at(line, "tags (!) are not supported: a scenario is plain data")
        if depth > MAX_DEPTH:
            raise error_at(line, f"nested past the limit of {MAX_DEPTH} levels")
        if aliases > MAX_ALIASES:
            raise error_at(line, f"past the limit of {MAX_ALIASES} aliases")
        if count > 2 * MAX_VALUES:
            raise error_at(line, f"past the limit of {MAX_VALUES} values")


def _scalar_value(text: str) -> Any:
    """Return the None, truth value, number or text that an unquoted scalar stands for."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if text.lower().lstrip("+-") in (".nan", ".inf"):
        return float(text.replace(".", ""))
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() and len(text) < 100 else float(text)
    return text


def _decimal_comma_message(node: yaml.SequenceNode, text: str) -> str | None:
    """Return a message if a list seems to hold a decimal comma, and None otherwise.

    To YAML, [1,5, 2] is three numbers, but its uneven commas show that two were meant.
    """
    if not node.flow_style or not all(isinstance(item, yaml.ScalarNode) for item in node.value):
        return None
    written = text[node.start_mark.index : node.end_mark.index]
    if (tight := re.search(r"\d+,\d+", written)) and re.search(r",\s|;", written):
        return f"{tight[0]} looks like a decimal comma: use a point, or a space after each comma"
    return None
