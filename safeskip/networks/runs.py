"""The design of a comparison: which runs it has, and which vehicles are chosen in each.

The results folder of a network's runs. Part i holds run i.

Taking the runs of the baselines from another comparison, as no pilot has a part in them.
"""

import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from safeskip.errors import InputError
from safeskip.results import migrations
from safeskip.results.folder import ResultsFolder, Work, difference

OWN, STEADY, SLOWER = "own", "sigma-0", "slower"
BASELINES = (OWN, STEADY, SLOWER)


class Run(NamedTuple):
    seed: int
    share: float
    driver: str
    """Of the chosen vehicles: a baseline or a policy."""


def is_chosen(seed: int, vehicle: str, share: float) -> bool:
    """By a lot that only seed and name fix, so that a greater share holds those of a smaller."""
    digest = hashlib.sha256(f"{seed} {vehicle}".encode(errors="replace")).digest()
    return int.from_bytes(digest[:6]) < share * 2**48


def matches(name: str, pattern: str) -> bool:
    """Only * is special in the pattern, and stands for any text."""
    return bool(re.fullmatch(".*".join(map(re.escape, pattern.split("*"))), name))


class Design(NamedTuple):
    policies: Sequence[str]
    shares: Sequence[float]
    seeds: Sequence[int]
    seconds: int
    """Those that are scored. They follow the warm-up."""
    warm_up: int = 0
    types: Sequence[str] = ()
    classes: Sequence[str] = ()
    """The shares are of the vehicles that have one of these types and classes, if any are given."""
    slower: float | None = None
    """For a further baseline: the driver with sigma 0, at this multiple of its speedFactor."""

    @property
    def baselines(self) -> list[str]:
        return [OWN, STEADY, *([SLOWER] if self.slower else [])]

    @property
    def drivers(self) -> list[str]:
        return [*self.baselines, *self.policies]

    @property
    def runs(self) -> list[Run]:
        """One run under their own drivers serves every share, and has the share 0."""
        changed = [(share, driver) for share in self.shares for driver in self.drivers[1:]]
        return [Run(seed, *rest) for seed in self.seeds for rest in [(0.0, OWN), *changed]]

    def chooses(self, seed: int, share: float, vehicle: str, type_: str, class_: str) -> bool:
        return (
            (not self.types or any(matches(type_, pattern) for pattern in self.types))
            and (not self.classes or class_ in self.classes)
            and is_chosen(seed, vehicle, share)
        )


Row = dict[str, Any]


class Outcome(NamedTuple):
    """Of one run."""

    vehicles: list[Row]
    collisions: list[Row]


def holds_runs(folder: Path) -> bool:
    """Whether the results in this folder are a network's. Raises InputError if there are none."""
    return "network" in ResultsFolder(folder).identity


class RunStore(Work):
    """Raises InputError if the folder holds no runs of a network, or its record is damaged."""

    unit, table = "runs", "vehicles.csv"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        if "network" not in (identity := self.identity):
            raise InputError(f"{folder} holds a sweep, and not a network's runs")
        self.design = Design(**{name: identity[name] for name in Design._fields})
        self.parts = [range(index, index + 1) for index in range(len(self.design.runs))]
        self.meters_jitter = migrations.meters_jitter(identity)
        """Whether the meters read the speed at every step, as in the first revision."""
        self.notes: dict[str, Any] = self.record["notes"]
        self.name = self.notes["name"]

    def read_run(self, index: int) -> Outcome | None:
        rows = self.read_rows(index)
        return None if rows is None else Outcome(**rows[0])

    def seal_run(self, index: int, outcome: Outcome) -> str:
        """The text of a finished part, for `write_part`."""
        return self.seal_rows(index, [outcome._asdict()])

    def copy_files(self, index: int, folder: Path) -> None:
        """A run has no file but its part."""


_OF_NO_EFFECT = ("policies", "code", "revision", "shares", "seeds", "slower")
"""They are the pilot's, or say only which runs there are."""


def require_same_baselines(source: RunStore, identity: dict[str, Any]) -> None:
    """Raise InputError unless a baseline's run is the same there as under this identity."""
    wanted = json.loads(json.dumps(identity))
    if source.identity["revision"]["network"] != wanted["revision"]["network"]:
        raise InputError(f"--baselines-from: {source.folder} holds runs of an earlier version")
    if change := difference(_of_baselines(source.identity), _of_baselines(wanted)):
        raise InputError(f"--baselines-from: {source.folder} has other baselines: {change}")


def copy_baselines(source: RunStore, store: RunStore) -> int:
    """Copy those that are finished there and missing here, and return their number."""
    drivers = set(BASELINES) - ({SLOWER} if source.design.slower != store.design.slower else set())
    places = {run: index for index, run in enumerate(source.design.runs) if run.driver in drivers}
    runs, copied = store.design.runs, 0
    for index in store.missing():
        if runs[index] in places and (outcome := source.read_run(places[runs[index]])) is not None:
            store.write_part(index, store.seal_run(index, outcome))
            copied += 1
    return copied


def _of_baselines(identity: dict[str, Any]) -> dict[str, Any]:
    """Of the scenario, they depend on the physical meter's car alone."""
    kept = {key: value for key, value in identity.items() if key not in _OF_NO_EFFECT}
    return kept | {"scenario": {"vehicle": identity["scenario"]["vehicle"]}}
