"""A recorded drive in seconds and m/s, and what is computed from it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from safeskip.errors import InputError
from safeskip.traces.source import SHOWN

_MOST_STEPS = 20_000_000  # of a resampled trace: 23 days at 10 Hz


@dataclass(frozen=True, eq=False)
class Run:
    """One unbroken recording of two or more samples, as the file has it."""

    name: str
    time: np.ndarray  # s, from 0, strictly rising
    speed: np.ndarray  # m/s, never negative
    lines: np.ndarray  # each sample's line in the file
    grade: np.ndarray | None = None  # the road's rise over run

    def __post_init__(self) -> None:
        for values in (self.time, self.speed, self.lines, self.grade):
            if values is not None:
                values.setflags(write=False)

    def smoothed(self, window: float) -> np.ndarray:
        """Each sample's mean speed over `window` seconds centred on it, cut at the run's ends."""
        if window == 0:
            return self.speed
        start = np.maximum(self.time - window / 2, 0)
        end = np.minimum(self.time + window / 2, self.time[-1])
        return np.maximum((self._distance(end) - self._distance(start)) / (end - start), 0)

    def _distance(self, time: np.ndarray) -> np.ndarray:
        """The distance driven by each time, with speed linear between samples."""
        legs = np.diff(self.time) * (self.speed[:-1] + self.speed[1:]) / 2
        last = np.searchsorted(self.time, time, side="right") - 1
        mean = (self.speed[last] + np.interp(time, self.time, self.speed)) / 2
        return np.append(0, np.cumsum(legs))[last] + (time - self.time[last]) * mean


@dataclass(frozen=True, eq=False)
class Trace:
    """The runs of a file, with what was understood (`description`) and what was odd (`notes`)."""

    path: Path
    runs: tuple[Run, ...]
    smooth: float  # s; the width of the moving average, or 0
    description: str
    notes: tuple[str, ...]

    def resampled(self, period: float) -> list[np.ndarray]:
        """Each run's speeds at 0, `period`, … up to its end, smoothed and linearly interpolated."""
        counts = [np.floor(run.time[-1] / period + 1e-6) + 1 for run in self.runs]
        if sum(counts) > _MOST_STEPS:
            raise InputError(
                f"{self.path}: the trace has {sum(counts):,.0f} steps of {period:g} s, and the "
                f"limit is {_MOST_STEPS:,}; check --time-unit, or pick one --run"
            )
        return [
            np.interp(np.arange(count) * period, run.time, run.smoothed(self.smooth))
            for run, count in zip(self.runs, counts, strict=True)
        ]

    def harsh(self, period: float, lowest: float, highest: float) -> list[str]:
        """Messages on the resampled accelerations outside `lowest` to `highest` m/s², if any.

        The worst lines come first, a message each; the last message gives the count.
        """
        found = []  # of each run: rows of excess, acceleration and line
        for run, speed in zip(self.runs, self.resampled(period), strict=True):
            acceleration = np.diff(speed) / period
            excess = np.maximum(lowest - acceleration, acceleration - highest)
            steps = np.flatnonzero(excess > 1e-9)
            ends = np.searchsorted(run.time[:-1], (steps + 1) * period - 1e-6)
            found.append(np.column_stack([excess[steps], acceleration[steps], run.lines[ends]]))
        table = np.concatenate(found)
        if not len(table):
            return []
        table = table[np.argsort(-table[:, 0], kind="stable")]
        worst = np.sort(np.unique(table[:, 2], return_index=True)[1])[:SHOWN]
        bounds = f"{lowest:g} to {highest:g} m/s²"
        return [
            *(
                f"{self.path}, line {line:.0f}: acceleration of {value:.2f} m/s², outside {bounds}"
                for _, value, line in table[worst]
            ),
            f"{self.path}: the acceleration is outside {bounds} in {len(table)} of the "
            f"{period:g} s steps; if that is noise, give {'a longer ' * bool(self.smooth)}"
            "--smooth SECONDS",
        ]

    def to_csv(self) -> str:
        """The samples as `time_s,speed_mps`, smoothed. A run starts a step after the one before."""
        rows = ["time_s,speed_mps\n"]
        start = 0.0
        for run in self.runs:
            pairs = zip(
                (start + run.time).tolist(), run.smoothed(self.smooth).tolist(), strict=True
            )
            rows += (f"{round(time, 6)},{round(speed, 6)}\n" for time, speed in pairs)
            start = round(float(start + run.time[-1] + np.median(np.diff(run.time))), 6)
        return "".join(rows)
