"""A recorded drive, cut into the front speeds of a sweep's cases."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.models import PERIOD, Car, Plant
from safeskip.driving.traces import Trace
from safeskip.errors import InputError


@dataclass(frozen=True)
class Replay:
    """All runs' speeds, end to end. Row i of `windows` is the start and the steps of case i."""

    speeds: Array
    windows: np.ndarray
    record: dict[str, Any]

    def case(self, number: int) -> Array:
        start, steps = self.windows[number]
        return self.speeds[start : start + steps + 1]


def cut(trace: Trace, cases: int | None, steps: int | None) -> Replay:
    """Each run whole, by default.

    With `steps` alone, all windows of that length that fit side by side. With `cases` alone, that
    many, as long as can be. With both, that many of those that fit, evenly spread.
    """
    runs = [speeds for speeds in trace.resampled(PERIOD) if len(speeds) > 1]
    if len(runs) < len(trace.runs):
        raise InputError(f"{trace.path}: a run is shorter than one step; pick another with --run")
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
    return Replay(np.concatenate(runs), windows, record)


def broken_assumptions(trace: Trace, plant: Plant) -> list[str]:
    """Where the recording does what the guarantee does not cover."""
    if not isinstance(plant, Car):
        raise InputError("--trace replays a front car, and this plant has none")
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


def _longest_window(lengths: np.ndarray, cases: int) -> int:
    low, high = 1, int(lengths.max())
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if (lengths // middle).sum() >= cases else (low, middle - 1)
    return low
