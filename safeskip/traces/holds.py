"""Held samples: a logger that writes faster than it reads repeats a speed until the next comes."""

import numpy as np

from safeskip.traces.source import Source

_FEWEST = 5  # holds; fewer may be the steps of a made-up drive
_SLOWEST = 5.0  # s between readings
_ABRUPT = 1.0  # m/s²; changes that stay below it do no harm as they are


def readings(time: np.ndarray, speed: np.ndarray, lines: np.ndarray, source: Source) -> np.ndarray:
    """Which of a run's rows are readings, and do not merely repeat one.

    A row whose speed changes is a reading. So is a row every usual interval after it, for a steady
    car gives the same reading again, and its speed must not drift towards the next change.
    """
    changes = np.flatnonzero(np.diff(speed)) + 1
    interval = _interval(time, speed, changes)
    if interval is None:
        return np.ones(len(time), bool)
    starts = time[np.append(0, changes)]
    lengths = np.diff(starts, append=time[-1])
    spacing = lengths / np.maximum(np.round(lengths / interval), 1)
    spacing[-1] = interval
    hold = np.searchsorted(starts, time, side="right") - 1
    count = np.floor((time - starts[hold]) / spacing[hold] + 1e-6)
    fresh = np.append(True, (np.diff(hold) > 0) | (np.diff(count) > 0))
    if not fresh.all():
        source.note(
            "runs with held speeds",
            lines[~fresh][0],
            f"the speed is read about every {interval:.2g} s and repeated in between; "
            f"it is interpolated over the {np.sum(~fresh)} rows that repeat it",
        )
    return fresh


def _interval(time: np.ndarray, speed: np.ndarray, changes: np.ndarray) -> float | None:
    """The usual time between readings, or None unless the speed moves in abrupt steps."""
    if len(changes) <= _FEWEST or np.mean(np.diff(changes) > 1) < 0.75:
        return None
    jumps = (speed[changes] - speed[changes - 1]) / (time[changes] - time[changes - 1])
    holds = np.diff(time[changes])
    interval = float(np.median(holds[holds < 1.5 * np.quantile(holds, 0.25)]))
    return interval if interval <= _SLOWEST and np.quantile(abs(jumps), 0.9) > _ABRUPT else None
