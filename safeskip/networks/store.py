"""The results folder of a network's runs. Part i holds run i."""

from pathlib import Path
from typing import Any, NamedTuple

from safeskip.errors import InputError
from safeskip.networks.design import Design
from safeskip.sweeps import migrations
from safeskip.sweeps.folder import ResultsFolder
from safeskip.sweeps.shards import Work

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
