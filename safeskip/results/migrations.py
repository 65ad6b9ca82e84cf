"""The revisions of results, and the one place where records of earlier releases are upgraded.

Three numbers describe a results folder.

- Its *format* says how its files are laid out. Older formats are upgraded here as they are read,
  so that no other module needs to know them. The files themselves are never converted.
- Its *revision* says how its figures were computed. Unfinished work goes on only under the
  revision that began it, so one table never mixes two ways of computing.
- The *version* of safeskip that began it is recorded for the reader, and decides nothing.
"""

import json
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from safeskip.errors import InputError
from safeskip.scenarios.settings import Settings

Record = dict[str, Any]

FORMAT = 2
REVISIONS = {"sweep": 1, "hindsight": 2, "sumo-acc": 2, "sumo-idm": 2, "network": 3}
"""The revision of sweeps, of a network's runs, and of each policy that has one of its own.

Raise a number when the same settings would give other figures than before, and only then. If a
change affects one policy alone, raise that policy's number, so that other sweeps still resume.
A policy that is not listed has revision 1, so list it with revision 2 at its first change.
"""

# In revision 1 of a network's runs, the meters read the speed at every step, and so charged for
# the jitter of SUMO's drivers. These were the defaults of `eco` in that revision.
_JITTER_REVISION = 1
_JITTER_DEFAULTS = {"closing_time": 20.0, "limit_time": 6.0}
_FIRST_TO_COUNT_REMOVALS = 3


def revision(kind: str, policies: Iterable[str]) -> dict[str, int]:
    """Return today's revision of a "sweep" or a "network" with these policies."""
    return {name: REVISIONS[name] for name in (kind, *policies) if name in REVISIONS}


def upgraded(stored: Record, folder: Path) -> Record:
    """Return the record of a folder's experiment.json as today's safeskip would write it.

    Raises InputError if the record is from a later release.
    """
    if stored["format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"{folder / 'experiment.json'} has format {stored['format']}: it needs a newer safeskip"
        )
    record = _from_format_1(stored, folder) if stored["format"] == 1 else stored
    identity = record["identity"]
    return record | {"identity": identity | {"scenario": _with_new_keys(identity["scenario"])}}


def upgraded_rows(rows: list[Record], identity: Record) -> list[Record]:
    """Return the rows of a stored part in today's layout. `identity` has been upgraded."""
    if not meters_jitter(identity) or (rows and "vehicles" in rows[0]):
        return rows
    unrecorded = {"class": "", "jerk_mps3": None, "left_to_sumo": ""}
    return [{"vehicles": [unrecorded | row for row in rows], "collisions": []}]


def meters_jitter(identity: Record) -> bool:
    """Return whether these are a network's runs whose meters read the speed at every step.

    Such runs recorded neither emissions, nor jerk, nor the places of collisions.
    """
    return identity["revision"].get("network") == _JITTER_REVISION


def counts_removals(identity: Record) -> bool:
    """Return whether a network's runs tell the vehicles that SUMO removed from those that arrived.

    The first two revisions recorded both as arrived.
    """
    return identity["revision"]["network"] >= _FIRST_TO_COUNT_REMOVALS


def asks_for_jitter_runs(wanted: Record, stored: Record, given_keys: Collection[str]) -> bool:
    """Return whether the command that asks for `wanted` today once produced the `stored` runs.

    Both are identities, and `meters_jitter(stored)` holds. `given_keys` are the keys of the plant
    that the user set; the others had the defaults of that revision.
    """
    wanted = json.loads(json.dumps(wanted))
    plant = wanted["scenario"]["plant"]
    plant |= {k: v for k, v in _JITTER_DEFAULTS.items() if k in plant and k not in given_keys}
    wanted["network"]["collision.check-junctions"] = "true"
    return all(stored[key] == wanted[key] for key in stored.keys() - {"revision", "sumo"})


def _from_format_1(stored: Record, folder: Path) -> Record:
    """Format 1 kept the version inside the identity, and had no revision."""
    identity = dict(stored["identity"])
    record = stored | {"format": 2, "safeskip": identity.pop("safeskip")}
    if "network" in identity:
        design = {"warm_up": 0, "types": [], "classes": [], "slower": None}
        identity = {"policies": identity["scenario"]["policies"], **design, **identity}
        identity["revision"] = {"network": 2 if "metered_every" in identity else _JITTER_REVISION}
        record["notes"] = stored.get("notes") or _notes_in_summary(folder)
    else:
        identity = {"meters": {}, "compiled": None, **identity, "revision": {"sweep": 1}}
        if identity.pop("hindsight", None):
            identity["revision"]["hindsight"] = 2
        if "meters" not in identity["scenario"]:
            identity["scenario"] = {"meters": [], **identity["scenario"]}
            record["predates_meters"] = True
    return record | {"identity": identity}


def _notes_in_summary(folder: Path) -> Record:
    """The earliest runs in a network kept its name and the overridden options in summary.json."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        return {"name": summary["name"], "overridden": summary["overridden"]}
    except (OSError, ValueError, KeyError, TypeError):
        return {"name": folder.resolve().name, "overridden": ["not recorded"]}


def _with_new_keys(scenario: Record) -> Record:
    """Give each key that was added since its default, which by our rule changes nothing."""
    try:
        return Settings.model_validate(scenario).model_dump(mode="json")
    except ValidationError:
        return scenario  # It has keys of a later release, as whoever builds it will be told.
