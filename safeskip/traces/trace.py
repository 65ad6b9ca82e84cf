"""A recorded drive in s and m/s, with its smoothing, resampling and export as CSV."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from safeskip.errors import InputError
from safeskip.traces.source import MAX_NOTES_SHOWN

# The most steps of a resampled trace, which is 23 days at 10 Hz.
_MAX_STEPS = 20_000_000
# Samples are processed in blocks of this size, so that a log of ten days fits in memory.
_SAMPLES_PER_BLOCK = 10_000


@dataclass(frozen=True, eq=False)
class Readings:
    """The car's consumption during a run, at times that need not be those of the speeds.

    Attributes
    ----------
    name : str
        The name of the column that was read.
    unit : str
        The unit of `values`, a key of FUEL_UNITS.
    time : ndarray, shape (readings,)
        The times in s on the run's clock. They never fall.
    values : ndarray, shape (readings,)
        The fuel rate, air flow or power.
    lines : ndarray, shape (readings,)
        The number of each reading's line in the file.
    """

    name: str
    unit: str
    time: np.ndarray
    values: np.ndarray
    lines: np.ndarray


@dataclass(frozen=True, eq=False)
class Run:
    """A continuous stretch of a recording, with two or more samples that are not yet smoothed.

    Attributes
    ----------
    name : str
        The run's label in the file, or else its number from 1.
    time : ndarray, shape (samples,)
        The times in s. They start at 0 and strictly rise.
    speed : ndarray, shape (samples,)
        The speeds in m/s. None is negative.
    lines : ndarray, shape (samples,)
        The number of each sample's line in the file.
    grade : ndarray of shape (samples,), or None
        The road's grade, as rise over run.
    fuel : Readings or None
        The car's consumption, if it was requested.
    """

    name: str
    time: np.ndarray
    speed: np.ndarray
    lines: np.ndarray
    grade: np.ndarray | None = None
    fuel: Readings | None = None

    def __post_init__(self) -> None:
        for values in (self.time, self.speed, self.lines, self.grade):
            if values is not None:
                values.setflags(write=False)

    def smoothed(self, window: float) -> np.ndarray:
        """Return the mean speed in m/s over `window` seconds centred on each sample.

        The window is cut short at the ends of the run. A window of 0 leaves the speeds unchanged.
        """
        if window == 0:
            return self.speed
        step_distances = np.diff(self.time) * (self.speed[:-1] + self.speed[1:]) / 2
        sample_distances = np.append(0, np.cumsum(step_distances))
        means = np.empty(len(self.time))
        for part in _blocks(len(means)):
            start = np.maximum(self.time[part] - window / 2, 0)
            end = np.minimum(self.time[part] + window / 2, self.time[-1])
            distance = self._distance_at(end, sample_distances) - self._distance_at(
                start, sample_distances
            )
            means[part] = np.maximum(distance / (end - start), 0)
        return means

    def _distance_at(self, time: np.ndarray, sample_distances: np.ndarray) -> np.ndarray:
        """Return the distance in m driven by each of the rising times in `time`.

        `sample_distances` holds the distance at each sample. The speed is linear between samples.
        """
        last = np.searchsorted(self.time, time, side="right") - 1
        neighbours = slice(last[0], last[-1] + 2)
        mean = (
            self.speed[last] + np.interp(time, self.time[neighbours], self.speed[neighbours])
        ) / 2
        return sample_distances[last] + (time - self.time[last]) * mean


@dataclass(frozen=True, eq=False)
class Trace:
    """The runs of one file, with an account of how the file was read.

    Attributes
    ----------
    path : Path
        The file.
    runs : tuple of Run
        The continuous stretches of the recording.
    smooth : float
        The width in s of the moving average that the methods apply, or 0 for none.
    description : str
        How the file was understood. This text is stored with results and is compared to tell
        whether two sweeps are the same, so a change of its wording makes stored sweeps count as
        different ones.
    notes : tuple of str
        What was odd in the file, and what was done about it.

    Examples
    --------
    >>> run = Run("1", time=np.array([0.0, 2.0]), speed=np.array([10.0, 12.0]), lines=np.arange(2))
    >>> trace = Trace(Path("drive.csv"), (run,), smooth=0.0, description="", notes=())
    >>> trace.resampled(period=1.0)
    [array([10., 11., 12.])]
    """

    path: Path
    runs: tuple[Run, ...]
    smooth: float
    description: str
    notes: tuple[str, ...]

    def resampled(self, period: float) -> list[np.ndarray]:
        """Return each run's smoothed speeds in m/s at 0, `period`, … seconds, up to its end.

        The speeds are interpolated linearly. Raises InputError if there would be too many steps.
        """
        counts = [np.floor(run.time[-1] / period + 1e-6) + 1 for run in self.runs]
        if sum(counts) > _MAX_STEPS:
            raise InputError(
                f"{self.path}: the trace has {sum(counts):,.0f} steps of {period:g} s, and the "
                f"limit is {_MAX_STEPS:,}; check --time-unit, or pick one --run"
            )
        return [
            np.interp(np.arange(count) * period, run.time, run.smoothed(self.smooth))
            for run, count in zip(self.runs, counts, strict=True)
        ]

    def acceleration_warnings(self, period: float, lowest: float, highest: float) -> list[str]:
        """Return messages on the accelerations outside `lowest` to `highest` m/s², if any.

        The accelerations are those of the trace resampled every `period` seconds. The worst lines
        of the file come first, with a message each, and the last message gives the count.
        """
        excesses = []  # For each run, a table whose columns are excess, acceleration and line.
        for run, speed in zip(self.runs, self.resampled(period), strict=True):
            acceleration = np.diff(speed) / period
            excess = np.maximum(lowest - acceleration, acceleration - highest)
            steps = np.flatnonzero(excess > 1e-9)
            ends = np.searchsorted(run.time[:-1], (steps + 1) * period - 1e-6)
            excesses.append(np.column_stack([excess[steps], acceleration[steps], run.lines[ends]]))
        table = np.concatenate(excesses)
        if not len(table):
            return []
        table = table[np.argsort(-table[:, 0], kind="stable")]
        worst = np.sort(np.unique(table[:, 2], return_index=True)[1])[:MAX_NOTES_SHOWN]
        bounds = f"{lowest:g} to {highest:g} m/s²"
        remedy = "a longer --smooth SECONDS" if self.smooth else "--smooth SECONDS"
        return [
            *(
                f"{self.path}, line {line:.0f}: acceleration of {value:.2f} m/s², outside {bounds}"
                for _, value, line in table[worst]
            ),
            f"{self.path}: the acceleration is outside {bounds} in {len(table)} of the "
            f"{period:g} s steps; if that is noise, give {remedy}",
        ]

    def to_csv(self) -> str:
        """Return the smoothed samples as CSV text with the columns `time_s` and `speed_mps`.

        The runs are joined, each starting one median step after the end of the one before.
        """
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
    """Return slices that cut `count` samples into blocks of a fixed size, to process in turn."""
    return [
        slice(start, start + _SAMPLES_PER_BLOCK) for start in range(0, count, _SAMPLES_PER_BLOCK)
    ]
