"""From a scenario's name or file, its `extends` chain and overrides, to checked settings."""

import difflib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from safeskip.data import SHIPPED
from safeskip.errors import InputError
from safeskip.scenarios import yaml_reader
from safeskip.scenarios.keys import known_keys
from safeskip.scenarios.matrices import OwnPlant
from safeskip.scenarios.settings import FORMAT, Settings
from safeskip.scenarios.yaml_reader import Place
from safeskip.text import read_text

MAX_BYTES = 256 * 1024
MAX_CHAIN = 20
_KINDED = ("plant", "vehicle", "front", "controller")
_REPLACED = ("emission_mix", "X", "U", "W", "Y", "noise", "parameters")  # These never merge.


def shipped_scenarios() -> list[str]:
    """Their names, in natural order."""
    names = [path.stem for path in SHIPPED.glob("*.yaml") if path.stem != "base"]
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(4), name))


def load_settings(scenario: str | Path, overrides: Mapping[str, Any] | None = None) -> Settings:
    """`overrides` maps dotted keys to values. Raises InputError, naming file, line and key."""
    path = _locate(str(scenario), Path(), "")
    values: dict[str, Any] = {name: Settings.model_fields[name].default for name in _KINDED}
    origins: dict[Place, str] = {}
    for file, layer, lines in reversed(_chain(path)):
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
        values = _merge(values, value, replace=place[-1] in _REPLACED)
        origins = {
            known: origin for known, origin in origins.items() if known[: len(place)] != place
        }
        origins[place] = "the options"
    try:
        settings = Settings.model_validate(values)
    except ValidationError as error:
        raise InputError(_explain(error.errors(), values, origins, path)) from None
    if isinstance(settings.plant, OwnPlant):
        for place in origins:
            if (
                place[:1] in (("front",), ("emission_class",), ("meters",), ("vehicle",))
                and str(SHIPPED) not in origins[place]
            ):
                kind = "of matrices" if settings.plant.kind == "matrices" else "of this kind"
                raise InputError(f"{origins[place]}: {place[0]}: a plant {kind} has none")
    return settings


def _kinds_first(overrides: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """The overrides in their order, after those that set a kind, which starts its section anew.

    A kind that follows a whole section is applied there again, so that the later value holds.
    """
    kinds = [(key, value) for key, value in overrides.items() if "kind" in key]
    return [*kinds, *overrides.items()]


def _locate(name: str, folder: Path, origin: str) -> Path:
    """A shipped scenario by its bare name, or else a file."""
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


def _chain(path: Path) -> list[tuple[Path, dict[str, Any], dict[Place, int]]]:
    """A file and those that it extends, each with its values and their lines."""
    chain = []
    while True:
        values, lines = yaml_reader.parse(read_text(path, MAX_BYTES), str(path))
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
    """Sections merge key by key, unless their kind changes."""
    merged = dict(old)
    for key, value in new.items():
        before = old.get(key)
        if isinstance(before, dict) and isinstance(value, dict):
            same_kind = value.get("kind", before.get("kind")) == before.get("kind")
            if same_kind and not (replace and key in _REPLACED):
                value = _merge(before, value, replace)
        merged[key] = value
    return merged


def _explain(
    errors: list[ErrorDetails], values: dict[str, Any], origins: dict[Place, str], path: Path
) -> str:
    """One sentence on the first error. A misspelt key comes first, as it may cause the others."""
    error = min(errors, key=lambda error: error["type"] != "extra_forbidden")
    place: Place = ()
    value: Any = values
    for part in error["loc"]:  # Keep the file's own keys, and drop the names of union members.
        in_mapping = isinstance(value, dict) and part in value
        if in_mapping or (isinstance(value, list) and isinstance(part, int) and part < len(value)):
            place, value = (*place, part), value[part]
    problem = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if error["type"] == "extra_forbidden":
        problem = _unknown(place, values)
    elif error["type"] == "missing":
        problem = f"needs the key '{error['loc'][-1]}'"
    elif error["type"] == "union_tag_invalid":
        place, problem = (*place, "kind"), f"must be one of {error['ctx']['expected_tags']}"
    elif error["type"] in ("model_type", "model_attributes_type", "dict_type"):
        problem = "must be a section of 'key: value' lines"
    elif not isinstance(error["input"], dict):
        problem += f" (found {error['input']!r:.60})"
    found = [at for at in origins if at == place[: len(at)] and at]
    inner = [at for at in origins if at[: len(place)] == place and origins[at] == "the options"]
    origin = origins[max(inner or found, key=len)] if inner or found else str(path)
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    return f"{origin}: {name[1:]}: {problem}"


def _unknown(place: Place, values: dict[str, Any]) -> str:
    *section, name = map(str, place)
    kind = values[section[0]].get("kind") if section else None
    everywhere = list(known_keys())
    here = [k.name for k in everywhere if k.section == tuple(section) and k.kind in (None, kind)]
    here += [] if section else ["extends"]
    elsewhere = [k for k in everywhere if k.name == name]
    if close := difflib.get_close_matches(name, here, 1, 0.8 if elsewhere else 0.6):
        return f"unknown key. Did you mean '{close[0]}'?"
    if elsewhere:
        other = min(elsewhere, key=lambda k: k.section != tuple(section))
        if other.section == tuple(section):
            return f"unknown key for kind {kind}. To use it, add 'kind: {other.kind}'."
        where = f", with kind: {other.kind}" if other.kind else ""
        return f"unknown key here. Did you mean '{'.'.join([*other.section, name])}'{where}?"
    return f"unknown key. The keys here are {', '.join(here)}."
