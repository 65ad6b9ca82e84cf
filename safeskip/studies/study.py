"""The finished runs of a study side by side: what differs, the paired differences, and study.csv.

Two runs *pair* if they drew their cases from the same random numbers. The difference between their
savings is then taken case by case, which removes the spread that the cases have in common.
"""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from safeskip import storage
from safeskip.errors import InputError
from safeskip.results.statistics import Estimate, half_width, mean
from safeskip.studies.plan import Plan
from safeskip.studies.savings import FinishedRun, PolicySaving, read_run


class StudyRow(NamedTuple):
    """One policy in one run: a row of study.csv."""

    run: FinishedRun
    result: PolicySaving
    reference: FinishedRun | None
    """The earlier run on the same random cases that `difference` is taken against, or None."""
    difference: Estimate | None
    """This run's saving minus that of the run `reference`, in percentage points."""


class Study:
    """The finished runs of a study, with the scenario keys whose values tell them apart.

    Parameters
    ----------
    folder : Path
        The study's folder. The table gives the runs' folders relative to it.
    runs : sequence of FinishedRun
        The runs, in the order of the table.
    varied : sequence of str
        The keys that the user varied. They come first, and have a column even with one value.

    Attributes
    ----------
    keys : list of str
        The varied keys, followed by every other key whose value differs between the runs.
    axes : list of str
        Those of "scenario", the keys and "folder" that are needed to tell the runs apart.
    rows : list of StudyRow
        A row for each run and policy.

    Raises
    ------
    InputError
        If sweeps and comparisons in a network are mixed.
    """

    def __init__(
        self, folder: Path, runs: Sequence[FinishedRun], varied: Sequence[str] = ()
    ) -> None:
        self.folder, self.runs = folder, list(runs)
        self.is_network = runs[0].network is not None
        for run in runs:
            if (run.network is not None) != self.is_network:
                raise InputError(
                    f"of {runs[0].folder} and {run.folder}, one holds a sweep and the other a "
                    "network's runs. Their savings have different baselines, and are not compared."
                )
        self.keys = list(dict.fromkeys([*varied, *differing_keys([run.keys for run in runs])]))
        self.axes = self._choose_axes(["scenario", *self.keys, "folder"]) or ["scenario"]
        self.rows = list(self._build_rows())

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read the study in a folder. Raises InputError if one of its runs is not finished."""
        plan = Plan.load(folder)
        return cls(folder, [read_run(path) for path in plan.finished_folders()], plan.varied_keys)

    def value(self, run: FinishedRun, key: str) -> Any:
        """Return a run's value of "scenario", "folder" or a dotted key, or None if it has none."""
        if key == "scenario":
            return run.scenario
        if key == "folder":
            return relative_path(run.folder, self.folder)
        if key in run.keys:
            return run.keys[key]
        prefix = f"{key}."  # A whole section may have been varied.
        inside = [name for name in self.keys if name.startswith(prefix) and name in run.keys]
        return {name.removeprefix(prefix): run.keys[name] for name in inside} or None

    def text(self, run: FinishedRun, key: str) -> str:
        """Return a run's value of a key, as it would be written in a scenario file."""
        return as_text(self.value(run, key))

    def label(self, run: FinishedRun, axes: Iterable[str] | None = None) -> str:
        """Name a run by its values of the keys `axes`, as in "ex1, seed=2".

        By default these are all the keys that are needed to tell the study's runs apart.
        """
        return ", ".join(
            self.text(run, key) if key in ("scenario", "folder") else f"{key}={self.text(run, key)}"
            for key in (self.axes if axes is None else axes)
        )

    def write_table(self) -> None:
        """Write study.csv. An interval is given by its half-width."""
        further = list(dict.fromkeys(name for row in self.rows for name in row.result.further))
        records = [self._record(row, further) for row in self.rows]
        lines = [list(records[0]), *(list(record.values()) for record in records)]
        text = storage.as_csv(lines)
        storage.write(self.folder / "study.csv", text.encode(errors="backslashreplace"))

    def _record(self, row: StudyRow, further: Sequence[str]) -> dict[str, Any]:
        """Return the cells of one row of study.csv, by their columns."""
        run, result = row.run, row.result
        record: dict[str, Any] = {"scenario": run.scenario}
        for key in self.keys:
            value = self.value(run, key)
            record[key] = _plain(value) if is_number(value) else as_text(value)
        if self.is_network:
            record["share"] = result.share
        record |= {
            "policy": result.policy,
            "saving_percent": result.saving["value"],
            "interval": half_width(result.saving),
            "difference_points": row.difference and row.difference["value"],
            "difference_interval": half_width(row.difference),
            "difference_from": row.reference and self.value(row.reference, "folder"),
        }
        for name in further:
            estimate = result.further.get(name)
            record[f"{name}_percent"] = estimate and estimate["value"]
            record[f"{name}_interval"] = half_width(estimate)
        record |= result.counts
        return record | {"measure": run.measure, "folder": self.value(run, "folder")}

    def _choose_axes(self, candidates: Iterable[str]) -> list[str]:
        """Return the keys that are needed to tell the runs apart, taken in order from `candidates`.

        A key is kept if it separates some runs that the keys before it do not.
        """
        axes: list[str] = []
        groups = 1
        for key in candidates:
            if groups == len(self.runs):
                break
            refined = len({self.label(run, [*axes, key]) for run in self.runs})
            if refined > groups:
                axes.append(key)
                groups = refined
        return axes

    def _build_rows(self) -> Iterator[StudyRow]:
        """Yield study.csv's rows, each compared with the nearest earlier run on the same cases.

        The nearest run is the one that differs in the fewest of the keys that tell the runs apart,
        and of several the latest. In a grid it therefore has the previous value of one key, and the
        same values of the others.
        """
        places = [[self.text(run, key) for key in self.axes] for run in self.runs]
        for index, run in enumerate(self.runs):
            distances = {
                earlier: sum(a != b for a, b in zip(places[index], places[earlier], strict=True))
                for earlier in reversed(range(index))
            }
            nearest_first = sorted(distances, key=distances.__getitem__)
            for result in run.savings:
                yield _row(run, result, [self.runs[earlier] for earlier in nearest_first])


def _row(run: FinishedRun, result: PolicySaving, candidates: Iterable[FinishedRun]) -> StudyRow:
    """Return a row of study.csv, compared with the first candidate run that allows a comparison.

    That needs the same random cases, the same measure and a saving of the same policy.
    """
    if result.saving["value"] is not None:
        for reference in candidates:
            if difference := paired_difference(run, reference, result.policy, result.share):
                return StudyRow(run, result, reference, difference)
    return StudyRow(run, result, None, None)


def paired_difference(
    run: FinishedRun, reference: FinishedRun, policy: str, share: float | None = None
) -> Estimate | None:
    """Return a policy's saving in one run minus that in another, in percentage points.

    The 95 % interval is Student's, over the differences of the single cases or seeds. The result is
    None if the runs drew their cases from different random numbers, if they measure different
    things, or if one has no such saving.
    """
    if (run.pairing, run.measure) != (reference.pairing, reference.measure):
        return None
    here, there = run.saving_of(policy, share), reference.saving_of(policy, share)
    if here is None or there is None:
        return None
    difference = mean(here.samples - there.samples)
    return None if difference["value"] is None else difference


def differing_keys(runs: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the keys whose values are not the same in all of these runs."""
    keys = dict.fromkeys(key for run in runs for key in run)
    return [key for key in keys if any(run.get(key) != runs[0].get(key) for run in runs)]


def relative_path(path: Path, start: Path) -> str:
    """Return the path that leads from one folder to another, with forward slashes."""
    try:
        return Path(os.path.relpath(path.resolve(), start.resolve())).as_posix()
    except ValueError:  # On Windows, no relative path leads to another drive.
        return path.resolve().as_posix()


def is_number(value: Any) -> bool:
    """Return whether a key's value is one number, and so can be plotted along a chart's axis."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def as_text(value: Any) -> str:
    """Write a key's value as in a scenario file, and None as nothing.

    Examples
    --------
    >>> as_text([30.0, 47.5])
    '[30, 47.5]'
    """
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(_plain(value), ensure_ascii=False)


def _plain(value: Any) -> Any:
    """Turn the whole numbers in a value into integers, which are written without a point."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return int(value) if is_whole else value
