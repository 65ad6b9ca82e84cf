"""A recorded drive, cut into the front speeds of a sweep's cases."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from safeskip import storage
from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.cars import Car
from safeskip.errors import InputError
from safeskip.simulation.plant import Plant
from safeskip.traces import Run, Trace
from safeskip.traces.source import listing, quote

# A run that is shorter than both of these is a fragment. As a case, it would swamp the mean.
_FRAGMENT_SECONDS = 10.0
_FRAGMENT_SHARE = 0.1  # of the longest run


@dataclass(frozen=True)
class Replay:
    """All runs' speeds, end to end. Row i of `windows` is the start and the steps of case i."""

    speeds: Array
    windows: np.ndarray
    record: dict[str, Any]
    run_names: tuple[str, ...] = ()  # one for each case; older folders have none
    grades: Array | None = None  # rise over run, one for each speed

    def case(self, number: int) -> Array:
        """A case's front speeds: one more than it has steps."""
        return self.speeds[self._window(number)]

    def case_grades(self, number: int) -> Array | None:
        """The road's grade at each of those speeds, or None if the trace has none."""
        return None if self.grades is None else self.grades[self._window(number)]

    def run_name(self, number: int) -> str:
        """The name of the run that a case is cut from, or "" if that was not stored."""
        return self.run_names[number] if self.run_names else ""

    @property
    def identity(self) -> dict[str, Any]:
        """All of it that results depend on."""
        return {**self.record, "sha256": storage.digest(*self._arrays().values())}

    def save(self, path: Path) -> None:
        storage.save_arrays(path, self._arrays(), {**self.record, "run_names": self.run_names})

    @classmethod
    def load(cls, path: Path) -> "Replay":
        """Read what `save` wrote. Raises InputError if it is damaged."""
        arrays, record = storage.load_arrays(path)
        names = tuple(record.pop("run_names", ()))
        return cls(arrays["speeds"], arrays["windows"], record, names, arrays.get("grades"))

    def _window(self, number: int) -> slice:
        start, steps = self.windows[number]
        return slice(start, start + steps + 1)

    def _arrays(self) -> storage.Arrays:
        graded = {} if self.grades is None else {"grades": self.grades}
        return {"speeds": self.speeds, "windows": self.windows, **graded}


def cut(trace: Trace, cases: int | None, steps: int | None) -> Replay:
    """Each run whole, by default. Fragments are left out, with a warning.

    With `steps` alone, all windows of that length that fit side by side. With `cases` alone, that
    many, as long as can be. With both, that many of those that fit, evenly spread.
    """
    trace, fragments = _without_fragments(trace)
    runs = trace.resampled(PERIOD)
    lengths = np.array([len(speeds) - 1 for speeds in runs])
    starts = np.cumsum(lengths + 1) - lengths - 1
    if cases is None and steps is None:
        windows = np.c_[starts, lengths]
    else:
        if steps is None:
            steps = _longest_window(lengths, cases or 1)
        found = np.concatenate(
            [
                start + steps * np.arange(n // steps)
                for start, n in zip(starts, lengths, strict=True)
            ]
        )
        if len(found) < (cases or 1):
            raise InputError(
                f"{trace.path} holds {len(found)} windows of {steps} steps (its longest run has "
                f"{lengths.max()}), not {cases or 1}: lower --cases or --steps"
            )
        found = found[np.linspace(0, len(found) - 1, cases or len(found)).round().astype(int)]
        windows = np.c_[found, np.full(len(found), steps)]
    record = {"file": trace.path.name, "read_as": trace.description, "smooth_s": trace.smooth}
    if fragments:
        record["left_out"] = listing([f"{quote(r.name)} ({r.time[-1]:g} s)" for r in fragments], 8)
        warnings.warn(
            f"{trace.path}: left out as too short to mean anything: run {record['left_out']}. "
            "--run replays such a run alone.",
            stacklevel=2,
        )
    owners = np.searchsorted(starts, windows[:, 0], side="right") - 1
    names = tuple(trace.runs[owner].name for owner in owners)
    return Replay(np.concatenate(runs), windows, record, names, _grades(trace, lengths))


def broken_assumptions(trace: Trace, plant: Plant) -> list[str]:
    """Where the recording does what the guarantee does not cover."""
    if not isinstance(plant, Car):
        raise InputError("--trace replays a front car, and this plant has none")
    trace, _ = _without_fragments(trace)
    notes = trace.harsh(PERIOD, *plant.front_accelerations)
    low, high = plant.front_speeds
    for run in trace.runs:
        speeds = run.smoothed(trace.smooth)
        for index in np.flatnonzero((speeds < low) | (speeds > high))[:1]:
            return [
                *notes,
                f"{trace.path}, line {run.lines[index]}: {speeds[index]:.2f} m/s is outside this "
                f"model's {low:g} to {high:g} m/s. The scenario road covers all speeds.",
            ]
    return notes


def _without_fragments(trace: Trace) -> tuple[Trace, list[Run]]:
    """The trace with the runs that are long enough to be cases, and the other runs."""
    longest = max(run.time[-1] for run in trace.runs)
    least = max(min(_FRAGMENT_SECONDS, _FRAGMENT_SHARE * longest), PERIOD)
    if longest < least:
        raise InputError(f"{trace.path}: no run lasts one step of {PERIOD:g} s; check --time-unit")
    kept = tuple(run for run in trace.runs if run.time[-1] >= least)
    return replace(trace, runs=kept), [run for run in trace.runs if run.time[-1] < least]


def _grades(trace: Trace, lengths: np.ndarray) -> Array | None:
    """The grades at the times of the resampled speeds."""
    grades = [
        np.interp(np.arange(steps + 1) * PERIOD, run.time, run.grade)
        for run, steps in zip(trace.runs, lengths, strict=True)
        if run.grade is not None
    ]
    return np.concatenate(grades) if grades else None


def _longest_window(lengths: np.ndarray, cases: int) -> int:
    low, high = 1, int(lengths.max())
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if (lengths // middle).sum() >= cases else (low, middle - 1)
    return low
