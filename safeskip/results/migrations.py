"""The revisions of results, and the one place where records of earlier releases are upgraded.

Three numbers describe a results folder.

- Its *format* says how its files are laid out. Older formats are upgraded here as they are read,
  so that no other module needs to know them. The files themselves are never converted.
- Its *revision* says how its figures were computed. Unfinished work goes on only under the
  revision that began it, so one table never mixes two ways of computing.
- The *version* of safeskip that began it is recorded for the reader, and decides nothing.
"""

import json
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

from pydantic import ValidationError

from safeskip.errors import InputError
from safeskip.scenarios.settings import Settings

Record = dict[str, Any]
"""A JSON object as it was stored, in the layout of any release."""

FORMAT = 2
REVISIONS = {"sweep": 1, "set-point": 2, "hindsight": 2, "sumo-acc": 2, "sumo-idm": 2, "network": 3}
"""The revision numbers, which say how today's safeskip computes its figures.

There is one for sweeps, one for a network's runs, and one for each feature or policy that has its
own.

Raise a number when the same settings would give other figures than before, and only then. If a
change affects one policy alone, raise that policy's number, so that other sweeps still resume.
A policy that is not listed has revision 1, so list it with revision 2 at its first change. Say in
`_CHANGES` what has changed.
"""
_CHANGES = {
    ("set-point", 2): "the MPC has a terminal cost that takes the state to its set-point",
    ("hindsight", 2): "hindsight plans its skips in another way",
    ("sumo-acc", 2): "sumo-acc starts at its own steady gap",
    ("sumo-idm", 2): "sumo-idm starts at its own steady gap",
    ("network", 2): "the meters do not charge for the jitter of SUMO's drivers",
    ("network", 3): (
        "vehicles that SUMO removes do not count as arrived, a meter leaves out vehicles of "
        "another kind than its own, and the pilot follows its leaders and hands over by other rules"
    ),
}
"""What changed in the computation of results with each revision number, in words for the user."""

# In revision 1 of a network's runs, the meters read the speed at every step, and so charged for
# the jitter of SUMO's drivers. These were the defaults of `eco` in that revision.
_JITTER_REVISION = 1
_JITTER_DEFAULTS = {"closing_time": 20.0, "limit_time": 6.0}
_FIRST_TO_COUNT_REMOVALS = 3


class FolderRecord(TypedDict):
    """The contents of experiment.json in today's format."""

    format: int
    safeskip: str
    """The version of safeskip that began computing these results."""
    identity: Any
    """All that the results depend on: a `SweepIdentity`, or its counterpart for a network."""
    cases: NotRequired[int]
    """The number of a sweep's cases."""
    steps: NotRequired[int]
    """The number of steps in a sweep's longest case."""
    notes: NotRequired[Any]
    """The road network's file, its name and the SUMO options that safeskip overrode."""
    predates_meters: NotRequired[bool]
    """Whether a release without meters began the sweep. It is set as a format 1 record is read."""


class SweepIdentity(TypedDict):
    """All that the results of a sweep depend on. The backend, --jobs and shards are not in it."""

    scenario: dict[str, Any]
    """The scenario's settings, with every default filled in."""
    trace: dict[str, Any] | None
    """The description and checksum of the replayed recording, if there is one."""
    networks: dict[str, str]
    """The checksum of each trained policy's neural network, by the policy's name."""
    code: dict[str, Any]
    """A fingerprint of each function of the user's, by its module:name."""
    meters: dict[str, Any]
    """The description of each meter, with its columns in cases.csv, by the meter's name."""
    compiled: str | None
    """The precision, "double" or "float32", if the exported C runs the loop, and otherwise None."""
    emission_output: bool
    """Whether SUMO's emission files are kept."""
    revision: dict[str, int]
    """The revision numbers, which say how the figures of this sweep were computed."""
    sumo: str
    """SUMO's version."""
    run: NotRequired[dict[str, int]]
    """The number of the single case, if `safeskip run` wrote the folder."""


def describe_revisions(there: Mapping[str, int], here: Mapping[str, int]) -> str:
    """Say in a user's words how two versions of safeskip compute the same settings differently."""
    changes = []
    for name in {**here, **there}:
        older, newer = sorted((there.get(name, 1), here.get(name, 1)))
        for number in range(older + 1, newer + 1):
            change = _CHANGES.get((name, number), f"{name} is computed in another way")
            changes.append(f"from revision {number} on, {change}")
    return f"another version of safeskip computed it ({'; '.join(changes)})"


def revision(kind: str, features: Iterable[str]) -> dict[str, int]:
    """Return the numbers that say how a "sweep" or a "network" is computed today, by name.

    They are the entries of `REVISIONS` for that kind of work and for these policies and features.
    """
    return {name: REVISIONS[name] for name in (kind, *features) if name in REVISIONS}


def upgraded(stored: Record, folder: Path) -> FolderRecord:
    """Return the record of a folder's experiment.json as today's safeskip would write it.

    Raises InputError if the record is from a later release.
    """
    if stored["format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"{folder / 'experiment.json'} has format {stored['format']}: it needs a newer safeskip"
        )
    record = _from_format_1(stored, folder) if stored["format"] == 1 else stored
    identity = record["identity"]
    identity = identity | {"scenario": _with_new_keys(identity["scenario"])}
    if "network" in identity:
        identity.setdefault("route", [])
    return cast(FolderRecord, record | {"identity": identity})


def upgraded_rows(rows: list[Record], identity: Record) -> list[Record]:
    """Return the records of one stored part of a folder's results in today's layout.

    `identity` is the record of all that those results depend on, already in today's layout.
    """
    if "network" not in identity or (rows and "diagram" in rows[0]):
        return rows
    unrecorded: Record = {"speed_spread_mps": None, "least_ttc_s": None, "not_metered": {}}
    if meters_jitter(identity) and not (rows and "vehicles" in rows[0]):
        unrecorded |= {"class": "", "jerk_mps3": None, "left_to_sumo": ""}
        rows = [{"vehicles": rows, "collisions": []}]
    vehicles = [unrecorded | row for row in rows[0]["vehicles"]]
    return [rows[0] | {"vehicles": vehicles, "diagram": None}]


def predates_recovery(version: str) -> bool:
    """Return whether this version chose other inputs than today's for a state outside X_I.

    The difference affects only the cases that lose the guarantee, and those are not known in
    advance. It therefore has no number in `REVISIONS`. A resumed sweep gets a warning instead, if
    it holds such a case.
    """
    return version == "0.1.0"


def meters_jitter(identity: Record) -> bool:
    """Return whether a folder holds a network's runs from before speeds were smoothed for meters.

    Their meters read the speed at every step, jitter included. Such runs recorded neither
    emissions, nor jerk, nor the places of collisions.
    """
    return identity["revision"].get("network") == _JITTER_REVISION


def counts_removals(identity: Record) -> bool:
    """Return whether a network's runs tell the vehicles that SUMO removed from those that arrived.

    The first two revisions of the network comparison recorded both as arrived. They also recorded
    neither the spread of speeds, nor times to collision, nor trajectories.
    """
    return identity["revision"]["network"] >= _FIRST_TO_COUNT_REMOVALS


def asks_for_jitter_runs(wanted: Record, stored: Record, given_keys: Collection[str]) -> bool:
    """Return whether today's command is the one that produced a folder of early network runs.

    `wanted` records all that the results of today's command depend on, and `stored` does so for the
    folder, whose meters read the speed at every step (see `meters_jitter`). `given_keys` are the
    keys of the plant that the user set; the others had the defaults of that revision.
    """
    wanted = json.loads(json.dumps(wanted))
    plant = wanted["scenario"]["plant"]
    plant |= {k: v for k, v in _JITTER_DEFAULTS.items() if k in plant and k not in given_keys}
    wanted["network"]["collision.check-junctions"] = "true"
    return all(stored[key] == wanted[key] for key in stored.keys() - {"revision", "sumo"})


def _from_format_1(stored: Record, folder: Path) -> Record:
    """Upgrade an experiment.json of format 1, the first layout, to today's.

    That format kept safeskip's version among the settings that fix the results, and had no revision
    number for how they were computed.
    """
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
    """Read a network's name and overridden options from summary.json, as first stored."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        return {"name": summary["name"], "overridden": summary["overridden"]}
    except (OSError, ValueError, KeyError, TypeError):
        return {"name": folder.resolve().name, "overridden": ["not recorded"]}


def _with_new_keys(scenario: Record) -> Record:
    """Add the defaults of newer keys to a stored scenario. They never change a result."""
    try:
        return Settings.model_validate(scenario).model_dump(mode="json")
    except ValidationError:
        return scenario  # It has keys of a later release, as whoever builds it will be told.
