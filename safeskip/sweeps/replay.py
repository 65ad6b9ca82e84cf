"""A recorded drive, cut into the front speeds of a sweep's cases."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from safeskip import storage
from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.cars import require_car
from safeskip.errors import InputError
from safeskip.simulation.plant import Plant
from safeskip.traces import Run, Trace
from safeskip.traces.source import listing, quote

# A run that is shorter than both of these is a fragment. As a case, it would swamp the mean.
_FRAGMENT_SECONDS = 10.0
_FRAGMENT_FRACTION = 0.1  # of the longest run


@dataclass(frozen=True)
class Replay:
    """The front car's speeds in the cases of a sweep, each case a window of a recording.

    Attributes
    ----------
    speeds : ndarray, shape (samples,)
        The speeds of all the trace's runs, end to end, in m/s and one control period apart.
    windows : ndarray of int, shape (cases, 2)
        For each case, the index of its first speed and its number of steps.
    record : dict
        The name of the file and how it was read.
    run_names : tuple of str
        The run that each case is cut from. The folders of early releases have none.
    grades : ndarray, shape (samples,), or None
        The road's grade at each speed, as rise over run.
    """

    speeds: Array
    windows: np.ndarray
    record: dict[str, Any]
    run_names: tuple[str, ...] = ()
    grades: Array | None = None

    def case(self, number: int) -> Array:
        """Return the front car's speeds in a case, of shape (steps + 1,), in m/s."""
        return self.speeds[self._window(number)]

    def case_grades(self, number: int) -> Array | None:
        """Return the road's grade at each speed of a case, or None if the trace has no grades."""
        return None if self.grades is None else self.grades[self._window(number)]

    def run_name(self, number: int) -> str:
        """Return the name of the trace's stretch that holds a case, or "" if it is not stored."""
        return self.run_names[number] if self.run_names else ""

    @property
    def identity(self) -> dict[str, Any]:
        """What a results folder records of the trace: its file, how it was read, and a checksum."""
        return {**self.record, "sha256": storage.digest(*self._arrays().values())}

    def save(self, path: Path) -> None:
        """Write the speeds, their division into cases and their source to a safetensors file."""
        storage.save_arrays(path, self._arrays(), {**self.record, "run_names": self.run_names})

    @classmethod
    def load(cls, path: Path) -> "Replay":
        """Read a replay from the file that `save` wrote. Raises InputError if it is damaged."""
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
    """Cut a trace into cases. By default each of its runs, or unbroken stretches, is one case.

    With `steps` alone, the cases are all windows of that length that fit without overlap. With
    `cases` alone, they are that many windows, as long as possible. With both, that many of the
    windows that fit are taken, evenly spread. Runs that are too short to be a case are left out,
    with a warning. Raises InputError if too few windows fit.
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
        firsts = np.concatenate(
            [
                start + steps * np.arange(n // steps)
                for start, n in zip(starts, lengths, strict=True)
            ]
        )
        if len(firsts) < (cases or 1):
            raise InputError(
                f"{trace.path} holds {len(firsts)} windows of {steps} steps (its longest run has "
                f"{lengths.max()}), not {cases or 1}: lower --cases or --steps"
            )
        firsts = firsts[np.linspace(0, len(firsts) - 1, cases or len(firsts)).round().astype(int)]
        windows = np.c_[firsts, np.full(len(firsts), steps)]
    record = {"file": trace.path.name, "read_as": trace.description, "smooth_s": trace.smooth}
    if fragments:
        record["left_out"] = listing([f"{quote(r.name)} ({r.time[-1]:g} s)" for r in fragments], 8)
        warnings.warn(
            f"{trace.path}: left out as too short to mean anything: run {record['left_out']}. "
            "--run replays such a run alone.",
            stacklevel=2,
        )
    run_indices = np.searchsorted(starts, windows[:, 0], side="right") - 1
    names = tuple(trace.runs[owner].name for owner in run_indices)
    return Replay(np.concatenate(runs), windows, record, names, _grades(trace, lengths))


def broken_assumptions(trace: Trace, plant: Plant) -> list[str]:
    """Describe where the recorded front car does what the guarantee does not cover.

    Raises InputError if the plant is no car.
    """
    car = require_car(plant, "--trace replays a front car")
    trace, _ = _without_fragments(trace)
    notes = trace.acceleration_warnings(PERIOD, *car.front_accelerations)
    low, high = car.front_speeds
    for run in trace.runs:
        speeds = run.smoothed(trace.smooth)
        outside = np.flatnonzero((speeds < low) | (speeds > high))
        if outside.size:
            index = outside[0]
            return [
                *notes,
                f"{trace.path}, line {run.lines[index]}: {speeds[index]:.2f} m/s is outside this "
                f"model's {low:g} to {high:g} m/s. The scenario road covers all speeds.",
            ]
    return notes


def _without_fragments(trace: Trace) -> tuple[Trace, list[Run]]:
    """Return the trace without the stretches too short to be cases, and those stretches."""
    longest = max(run.time[-1] for run in trace.runs)
    shortest_case = max(min(_FRAGMENT_SECONDS, _FRAGMENT_FRACTION * longest), PERIOD)
    if longest < shortest_case:
        raise InputError(f"{trace.path}: no run lasts one step of {PERIOD:g} s; check --time-unit")
    kept = tuple(run for run in trace.runs if run.time[-1] >= shortest_case)
    return replace(trace, runs=kept), [run for run in trace.runs if run.time[-1] < shortest_case]


def _grades(trace: Trace, lengths: np.ndarray) -> Array | None:
    """Return the grades at the times of the resampled speeds, or None if the trace has none."""
    grades = [
        np.interp(np.arange(steps + 1) * PERIOD, run.time, run.grade)
        for run, steps in zip(trace.runs, lengths, strict=True)
        if run.grade is not None
    ]
    return np.concatenate(grades) if grades else None


def _longest_window(lengths: np.ndarray, cases: int) -> int:
    """Find by bisection the most steps per case at which `cases` cases fit into a trace.

    `lengths` are the numbers of steps in the trace's unbroken stretches.
    """
    low, high = 1, int(lengths.max())
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if (lengths // middle).sum() >= cases else (low, middle - 1)
    return low
