"""Samples that share a time: rows written twice, or a clock coarser than the sampling."""

import numpy as np

from safeskip.traces.source import Samples, Source

_NOISE = 0.3  # m/s; the zigzag that rounding to whole km/h can make


def without_repeats(
    samples: Samples, indices: np.ndarray, source: Source
) -> tuple[np.ndarray, np.ndarray]:
    """Those of one label's samples that are kept, and their times, which no longer repeat."""
    time, speed, lines = samples.time[indices], samples.speed[indices], samples.lines[indices]
    repeats = np.abs(np.diff(time)) < 2e-6
    clashes = repeats & (np.diff(speed) != 0)
    kept = np.append(True, ~repeats)
    if np.sum(clashes) <= max(1, len(indices) / 20):
        for line in lines[~kept]:
            source.note("repeated times", line, "the time repeats; skipped the row")
        return indices[kept], time[kept]
    starts = np.flatnonzero(kept)
    counts = np.diff(starts, append=len(time))
    steps = np.diff(time[starts])
    usual = int(np.quantile(counts, 0.5, method="higher"))
    if not np.any(steps > 0) or not _is_one_vehicle(speed, max(usual, 2)):
        raise source.error(
            f"the time repeats with another speed here, and in {np.sum(clashes)} rows in all; name "
            "the column that tells vehicles apart (--run-column), or a finer --time-column",
            lines[1:][clashes][0],
        )
    tick = float(np.median(steps[steps > 0]))
    message = f"the clock ticks every {tick:g} s, with about {usual} samples to a tick"
    source.note("coarse clocks", lines[~kept][0], f"{message}; they are spread evenly over it")
    return indices, time + _offsets(counts, steps, tick, usual)


def _is_one_vehicle(speed: np.ndarray, per_tick: int) -> bool:
    """Several vehicles' speeds zigzag from row to row more than they do from tick to tick."""
    if len(speed) <= 2 * per_tick:
        return False  # There are too few to tell.

    def zigzag(lag: int) -> float:
        change = speed[lag:] - speed[:-lag]
        return float(np.mean(np.abs(change[lag:] - change[:-lag])))

    return zigzag(1) <= 1.5 * zigzag(per_tick) + _NOISE


def _offsets(counts: np.ndarray, steps: np.ndarray, tick: float, usual: int) -> np.ndarray:
    """Each sample's time after its tick. A recording may begin and end in the middle of one."""
    ends = (steps < 0) | (steps > 2 * tick)
    first, last = np.append(True, ends), np.append(ends, True)
    slots = np.where(first | last, np.maximum(counts, usual), counts)
    skipped = np.where(first, slots - counts, 0)
    length = np.where(last, tick, np.minimum(np.append(steps, tick), tick))
    place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return (place + np.repeat(skipped, counts)) * np.repeat(length / slots, counts)
