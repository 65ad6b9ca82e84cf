"""Check samples and cut them into runs whose time strictly rises.

Held samples: a logger that writes faster than it reads repeats a speed until the next comes.

Samples that share a time: rows written twice, or a clock coarser than the sampling.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from safeskip.traces import measures
from safeskip.traces.source import Leader, Samples, Source, listing, quote
from safeskip.traces.trace import Readings, Run

_FEWEST = 5  # holds; fewer may be the steps of a made-up drive
_LONGEST_HOLD = 5.0  # s between readings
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
    return (
        interval if interval <= _LONGEST_HOLD and np.quantile(abs(jumps), 0.9) > _ABRUPT else None
    )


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


_FASTEST = 100.0  # m/s; past it, the unit or the column is wrong
_SLOWEST = -0.5  # m/s; a sensor's noise at standstill stays above it
_LONGEST = 1e9  # s; up to here, doubles resolve microseconds
_DROPOUT = 2.0  # s; a pause that is this long and unusual for its run is reported
BREAK = 300.0  # s; one that is this long starts a new run
_SET_BACK = 1.0  # s; a clock that goes back by no more than this was only corrected
_UNUSUAL = 5  # times the usual step
_GAP_NOISE = 3.0  # m
_CLOSING = 20.0  # m/s; a gap that changes faster, beyond its noise, is that to another car


def split_runs(samples: Samples, wanted: str | None, source: Source) -> tuple[Run, ...]:
    """The runs of a file, or those that `wanted` names. Notes concern only those returned."""
    groups = _by_label(samples)
    if wanted is not None and samples.labels:
        label = _pick(list(groups), wanted, source, required=False)
        if label is not None:
            groups, wanted = {label: groups[label]}, None
    runs = []
    has_other = np.zeros(len(samples.time), bool)
    has_other[np.asarray(samples.other_readings, int)] = True
    for label, indices in groups.items():
        missing = np.isnan(samples.speed[indices])
        source.note_gaps(samples.lines[indices[missing & ~has_other[indices]]])
        if missing.all():
            continue
        pieces = list(_pieces(samples, indices[~missing], source))
        in_order = all(before[-1] < after[0] for (_, before), (_, after) in pairwise(pieces))
        for number, (piece, time) in enumerate(pieces, 1):
            name = label if len(pieces) == 1 else f"{label}#{number}"
            run = _run(name if samples.labels else str(number), samples, piece, time, source)
            within = partial(_readings_within, samples, indices, piece, time, in_order)
            if (fuel := samples.fuel) is not None:
                rows, at = within(fuel.values)
                used = Readings(fuel.name, fuel.unit, at, fuel.values[rows], samples.lines[rows])
                run = replace(run, fuel=used)
            if samples.height is not None:
                rows, at = within(samples.height)
                run = _with_grade(run, at, samples.height[rows], source)
            if samples.leader is not None and wanted in (None, run.name):
                _note_new_leaders(samples.leader, samples.lines, piece, time, source)
            runs.append(run)
    if not runs:
        raise source.error("found no run of two or more samples at rising times")
    if sum(run.time[-1] for run in runs) > _LONGEST:
        raise source.error("the times span decades; check --time-column and --time-unit")
    if wanted is not None:
        chosen = _pick([run.name for run in runs], wanted, source, required=True)
        runs = [run for run in runs if run.name == chosen]
    return tuple(runs)


def _by_label(samples: Samples) -> dict[str, np.ndarray]:
    """The indices of each label's samples, in the order that labels first appear."""
    if not samples.labels:
        return {"": np.arange(len(samples.time), dtype=np.intc)}
    groups: dict[str, array[int]] = defaultdict(lambda: array("i"))
    for at, label in enumerate(samples.labels):
        groups[label].append(at)
    return {label: np.asarray(indices) for label, indices in groups.items()}


def _pick(names: list[str], wanted: str, source: Source, required: bool) -> str | None:
    found = [name for name in names if name == wanted] or [
        name for name in names if name.casefold() == wanted.strip().casefold()
    ]
    if len(found) != 1 and required:
        choices = listing([quote(name) for name in names])
        raise source.error(f"--run {quote(wanted)} is not one of the runs: {choices}")
    return found[0] if len(found) == 1 else None


def _pieces(
    samples: Samples, indices: np.ndarray, source: Source
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cut one label's samples where time goes back or breaks off. Yields indices and times."""
    indices, time = without_repeats(samples, indices, source)
    steps, lines = np.diff(time), samples.lines[indices]
    back = steps < 0
    if np.sum(back) > max(1, len(steps) / 5) or (len(steps) and back.all()):
        raise source.error(
            f"time goes back here, and in {np.sum(back)} of {len(indices)} rows; sort the rows by "
            "time, or check --time-column, or name the column that tells runs apart (--run-column)",
            lines[1:][back][0],
        )
    if (overtaken := _overtaken(time, lines, source)).any():
        indices, time = indices[~overtaken], time[~overtaken]
        steps, lines = np.diff(time), samples.lines[indices]
        back = steps < 0
    usual = np.quantile(steps[~back], 0.5, method="lower") if len(steps) else 0.0
    pause = steps > max(_DROPOUT, _UNUSUAL * usual)
    cut = back | (pause & (steps > BREAK))
    for at in np.flatnonzero(cut):
        jump = f"{'back' if back[at] else 'ahead'} by {abs(steps[at]):g} s"
        source.note("jumps in time", lines[at + 1], f"time jumps {jump}; a new run starts here")
    for at in np.flatnonzero(pause & ~cut):
        message = f"time jumps ahead by {steps[at]:g} s; speed is interpolated over the dropout"
        source.note("dropouts", lines[at + 1], message)
    starts = np.flatnonzero(cut) + 1
    for piece, times in zip(np.split(indices, starts), np.split(time, starts), strict=True):
        if len(piece) > 1:
            yield piece, times
        else:
            source.note("lone samples", samples.lines[piece[0]], "skipped a run of one sample")


def _overtaken(time: np.ndarray, lines: np.ndarray, source: Source) -> np.ndarray:
    """The samples from where the clock is set back a little until it has caught up.

    A clock that goes back most of the way to the run's start has been started anew.
    """
    overtaken, start = np.zeros(len(time), bool), time[0]
    for at in np.flatnonzero(np.diff(time) < 0):
        step = time[at] - time[at + 1]
        if step > min(_SET_BACK, (time[at] - start) / 2):
            start = time[at + 1]
        elif not overtaken[at]:
            end = at + 1
            while end < len(time) and -2e-6 < time[at] - time[end] <= _SET_BACK:
                end += 1
            overtaken[at + 1 : end] = True
            message = f"the clock is set back by {step:.6g} s; skipped rows until it has caught up"
            source.note("clocks set back", lines[at + 1], message)
    return overtaken


def _run(name: str, samples: Samples, piece: np.ndarray, time: np.ndarray, source: Source) -> Run:
    time = np.round(time - time[0], 6)
    speed, lines = _speeds(samples, piece, source), samples.lines[piece]
    fresh = readings(time, speed, lines, source)
    grade = None if samples.grade is None else _filled(samples.grade[piece], time)[fresh]
    return Run(name, time[fresh], speed[fresh], lines[fresh], grade)


def _readings_within(
    samples: Samples,
    indices: np.ndarray,
    piece: np.ndarray,
    time: np.ndarray,
    in_order: bool,
    values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Those of one label's rows that have `values` and fall in a piece, whose times are `time`.

    Returns the rows and their times on the run's clock. Unless the label's pieces are `in_order`,
    one time may be in several, and the place tells.
    """
    rows = indices[~np.isnan(values[indices])]
    if not in_order:
        rows = rows[(piece[0] <= rows) & (rows <= piece[-1])]
    spread = np.interp(rows, piece, time - samples.time[piece])  # over a coarse clock's ticks
    at = np.round(samples.time[rows] + spread - time[0], 6)
    kept = np.flatnonzero((at >= 0) & (at <= time[-1] - time[0] + 1e-6))
    kept = kept[np.argsort(at[kept], kind="stable")]
    return rows[kept], at[kept]


def _with_grade(run: Run, time: np.ndarray, heights: np.ndarray, source: Source) -> Run:
    """The run with the grade that the heights at these times give."""
    legs = np.diff(run.time) * (run.speed[:-1] + run.speed[1:]) / 2
    distance = np.append(0, np.cumsum(legs))
    places = np.interp(time, run.time, distance)
    return replace(
        run, grade=measures.from_heights(distance, places, heights, run.lines[0], source)
    )


def _note_new_leaders(
    leader: Leader, lines: np.ndarray, piece: np.ndarray, time: np.ndarray, source: Source
) -> None:
    """Say where another car becomes the one ahead, since a replay has only one front car."""
    found: dict[int, list[str]] = defaultdict(list)
    labelled = [row for row in piece if leader.labels[row]] if leader.labels else []
    for before, row in pairwise(labelled):
        if (old := leader.labels[before]) != (new := leader.labels[row]):
            found[row].append(f"the leader changes from {quote(old)} to {quote(new)}")
    if leader.gaps is not None:
        known = ~np.isnan(leader.gaps[piece])
        rows, gaps = piece[known], leader.gaps[piece[known]]
        for at in np.flatnonzero(abs(np.diff(gaps)) > _GAP_NOISE + _CLOSING * np.diff(time[known])):
            verb = "falls" if gaps[at + 1] < gaps[at] else "rises"
            found[rows[at + 1]].append(
                f"the gap {verb} from {gaps[at]:.3g} to {gaps[at + 1]:.3g} m"
            )
    for row, events in sorted(found.items()):
        lost = "neither is replayed" if len(events) > 1 else "that is not replayed"
        message = f"{' and '.join(events)}; {lost}, as one front car drives all of a run's speeds"
        source.note("changes of leader", lines[row], message)


def _speeds(samples: Samples, piece: np.ndarray, source: Source) -> np.ndarray:
    speed, lines = samples.speed[piece], samples.lines[piece]
    for at in np.flatnonzero((speed < _SLOWEST) | (speed > _FASTEST))[:1]:
        raise source.error(
            f"a speed of {speed[at]:.4g} m/s is outside 0 to {_FASTEST:g} m/s; "
            "check --speed-column and --unit, or empty the cell",
            lines[at],
        )
    for line in lines[speed < 0]:
        source.note("negative speeds", line, "took a slightly negative speed as 0")
    return np.where(speed > 0, speed, 0.0)


def _filled(grade: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Grades with the missing ones interpolated. A run that has none is level."""
    known = ~np.isnan(grade)
    return np.interp(time, time[known], grade[known]) if known.any() else np.zeros(len(time))
