"""A recorded drive in seconds and m/s, and what is computed from it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from safeskip.errors import InputError
from safeskip.traces.source import SHOWN

_MOST_STEPS = 20_000_000  # of a resampled trace: 23 days at 10 Hz
_BLOCK = 10_000  # samples


@dataclass(frozen=True, eq=False)
class Readings:
    """What the car used during a run, at times of its own."""

    name: str  # the column's
    unit: str  # a key of FUEL_UNITS
    time: np.ndarray  # s on the run's clock, never falling
    values: np.ndarray
    lines: np.ndarray


@dataclass(frozen=True, eq=False)
class Run:
    """One unbroken recording of two or more samples, as the file has it."""

    name: str
    time: np.ndarray  # s, from 0, strictly rising
    speed: np.ndarray  # m/s, never negative
    lines: np.ndarray  # each sample's line in the file
    grade: np.ndarray | None = None  # the road's rise over run
    fuel: Readings | None = None  # only if it was asked for

    def __post_init__(self) -> None:
        for values in (self.time, self.speed, self.lines, self.grade):
            if values is not None:
                values.setflags(write=False)

    def smoothed(self, window: float) -> np.ndarray:
        """Each sample's mean speed over `window` seconds centred on it, cut at the run's ends."""
        if window == 0:
            return self.speed
        legs = np.diff(self.time) * (self.speed[:-1] + self.speed[1:]) / 2
        driven, means = np.append(0, np.cumsum(legs)), np.empty(len(self.time))
        for part in _blocks(len(means)):
            start = np.maximum(self.time[part] - window / 2, 0)
            end = np.minimum(self.time[part] + window / 2, self.time[-1])
            distance = self._distance(end, driven) - self._distance(start, driven)
            means[part] = np.maximum(distance / (end - start), 0)
        return means

    def _distance(self, time: np.ndarray, driven: np.ndarray) -> np.ndarray:
        """The distance by each rising time, from that `driven` by each sample. Speed is linear."""
        last = np.searchsorted(self.time, time, side="right") - 1
        near = slice(last[0], last[-1] + 2)
        mean = (self.speed[last] + np.interp(time, self.time[near], self.speed[near])) / 2
        return driven[last] + (time - self.time[last]) * mean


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
        blocks = ["time_s,speed_mps\n"]
        start = 0.0
        for run in self.runs:
            speeds = run.smoothed(self.smooth)
            for part in _blocks(len(speeds)):
                pairs = zip((start + run.time[part]).tolist(), speeds[part].tolist(), strict=True)
                blocks.append("".join(f"{round(t, 6)},{round(v, 6)}\n" for t, v in pairs))
            start = round(float(start + run.time[-1] + np.median(np.diff(run.time))), 6)
        return "".join(blocks)


def _blocks(count: int) -> list[slice]:
    """The parts in which so many samples are worked on, so that ten days' fit in memory."""
    return [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]
