"""Check a file's samples and cut them into runs, in each of which time strictly rises.

Two common faults of loggers are corrected on the way. Samples may share a time, because a row was
written twice or because the clock is coarser than the sampling. And a logger that writes faster
than it reads holds each speed, repeating it until the next reading comes.

In this file, `indices` are the positions in `Samples` of one label's samples, and a `piece` is the
part of them that becomes one run.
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

# Speeds count as held only if they change more often than this. Fewer changes may be the steps of a
# synthetic drive.
_MIN_HOLDS = 5
# The longest time in s between readings for which speeds count as held.
_MAX_HOLD = 5.0
# Steps in speed that stay below this many m/s² do no harm, and are left as they are.
_ABRUPT_ACCELERATION = 1.0

# The zigzag in m/s that rounding to whole km/h can cause.
_ROUNDING_ZIGZAG = 0.3

# A speed above this many m/s means that the unit or the column is wrong.
_MAX_SPEED = 100.0
# A sensor's noise at standstill stays above this many m/s.
_MIN_SPEED = -0.5
# Up to this many seconds, double precision resolves microseconds.
_MAX_DURATION = 1e9
# A pause longer than this many seconds is reported, if it is unusual for its run.
_DROPOUT = 2.0
# An unusual pause longer than this many seconds starts a new run.
RUN_BREAK = 300.0
# A clock that goes back by at most this many seconds was corrected, and not restarted.
_MAX_CLOCK_CORRECTION = 1.0
# A pause is unusual if it is longer than this many usual steps.
_PAUSE_FACTOR = 5
_GAP_NOISE = 3.0  # m
# A gap that changes by more m/s than this, beyond its noise, is the gap to another car.
_MAX_GAP_RATE = 20.0


def split_runs(samples: Samples, requested: str | None, source: Source) -> tuple[Run, ...]:
    """Return the runs of a file, or only those of the run or vehicle named `requested`.

    Notes concern only the samples that are returned. Raises InputError if there is no such run, or
    if the times or speeds cannot be those of a drive.
    """
    groups = _group_by_label(samples)
    if requested is not None and samples.labels:
        label = _match_run_name(list(groups), requested, source, required=False)
        if label is not None:
            groups, requested = {label: groups[label]}, None
    runs = []
    has_other = np.zeros(len(samples.time), bool)
    has_other[np.asarray(samples.other_readings, int)] = True
    for label, indices in groups.items():
        missing = np.isnan(samples.speed[indices])
        source.note_gaps(samples.lines[indices[missing & ~has_other[indices]]])
        if missing.all():
            continue
        pieces = list(_cut_into_pieces(samples, indices[~missing], source))
        in_order = all(before[-1] < after[0] for (_, before), (_, after) in pairwise(pieces))
        for number, (piece, time) in enumerate(pieces, 1):
            name = label if len(pieces) == 1 else f"{label}#{number}"
            run = _build_run(name if samples.labels else str(number), samples, piece, time, source)
            within = partial(_readings_within, samples, indices, piece, time, in_order)
            if (fuel := samples.fuel) is not None:
                rows, run_time = within(fuel.values)
                readings = Readings(
                    fuel.name, fuel.unit, run_time, fuel.values[rows], samples.lines[rows]
                )
                run = replace(run, fuel=readings)
            if samples.height is not None:
                rows, run_time = within(samples.height)
                run = _with_grade(run, run_time, samples.height[rows], source)
            if samples.leader is not None and requested in (None, run.name):
                _note_new_leaders(samples.leader, samples.lines, piece, time, source)
            runs.append(run)
    if not runs:
        raise source.error("found no run of two or more samples at rising times")
    if sum(run.time[-1] for run in runs) > _MAX_DURATION:
        raise source.error("the times span decades; check --time-column and --time-unit")
    if requested is not None:
        chosen = _match_run_name([run.name for run in runs], requested, source, required=True)
        runs = [run for run in runs if run.name == chosen]
    return tuple(runs)


def _group_by_label(samples: Samples) -> dict[str, np.ndarray]:
    """Return the indices of the samples of each run or vehicle, by its label in the file.

    The labels are in the order in which they first appear.
    """
    if not samples.labels:
        return {"": np.arange(len(samples.time), dtype=np.intc)}
    groups: dict[str, array[int]] = defaultdict(lambda: array("i"))
    for index, label in enumerate(samples.labels):
        groups[label].append(index)
    return {label: np.asarray(indices) for label, indices in groups.items()}


def _match_run_name(names: list[str], requested: str, source: Source, required: bool) -> str | None:
    """Return the one name that fits --run, exactly or else in any letter case.

    If there is no single one, raise InputError if it is `required`, and else return None.
    """
    matches = [name for name in names if name == requested] or [
        name for name in names if name.casefold() == requested.strip().casefold()
    ]
    if len(matches) != 1 and required:
        choices = listing([quote(name) for name in names])
        raise source.error(f"--run {quote(requested)} is not one of the runs: {choices}")
    return matches[0] if len(matches) == 1 else None


def _cut_into_pieces(
    samples: Samples, indices: np.ndarray, source: Source
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cut the samples of one labelled run or vehicle where time goes back or breaks off.

    Yield the indices and the times of each continuous stretch.
    """
    indices, time = _resolve_repeated_times(samples, indices, source)
    steps, lines = np.diff(time), samples.lines[indices]
    back = steps < 0
    if np.sum(back) > max(1, len(steps) / 5) or (len(steps) and back.all()):
        raise source.error(
            f"time goes back here, and in {np.sum(back)} of {len(indices)} rows; sort the rows by "
            "time, or check --time-column, or name the column that tells runs apart (--run-column)",
            lines[1:][back][0],
        )
    if (set_back := _set_back_samples(time, lines, source)).any():
        indices, time = indices[~set_back], time[~set_back]
        steps, lines = np.diff(time), samples.lines[indices]
        back = steps < 0
    usual = np.quantile(steps[~back], 0.5, method="lower") if len(steps) else 0.0
    pause = steps > max(_DROPOUT, _PAUSE_FACTOR * usual)
    cut = back | (pause & (steps > RUN_BREAK))
    for index in np.flatnonzero(cut):
        jump = f"{'back' if back[index] else 'ahead'} by {abs(steps[index]):g} s"
        source.note("jumps in time", lines[index + 1], f"time jumps {jump}; a new run starts here")
    for index in np.flatnonzero(pause & ~cut):
        message = f"time jumps ahead by {steps[index]:g} s; speed is interpolated over the dropout"
        source.note("dropouts", lines[index + 1], message)
    starts = np.flatnonzero(cut) + 1
    for piece, times in zip(np.split(indices, starts), np.split(time, starts), strict=True):
        if len(piece) > 1:
            yield piece, times
        else:
            source.note("lone samples", samples.lines[piece[0]], "skipped a run of one sample")


def _set_back_samples(time: np.ndarray, lines: np.ndarray, source: Source) -> np.ndarray:
    """Return a mask of the samples from where the clock is set back until it has caught up.

    Only small corrections count. A clock that goes back most of the way to the start of the run has
    been restarted.
    """
    set_back, start = np.zeros(len(time), bool), time[0]
    for index in np.flatnonzero(np.diff(time) < 0):
        step = time[index] - time[index + 1]
        if step > min(_MAX_CLOCK_CORRECTION, (time[index] - start) / 2):
            start = time[index + 1]
        elif not set_back[index]:
            end = index + 1
            while end < len(time) and -2e-6 < time[index] - time[end] <= _MAX_CLOCK_CORRECTION:
                end += 1
            set_back[index + 1 : end] = True
            message = f"the clock is set back by {step:.6g} s; skipped rows until it has caught up"
            source.note("clocks set back", lines[index + 1], message)
    return set_back


def _resolve_repeated_times(
    samples: Samples, indices: np.ndarray, source: Source
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the samples to keep of one run or vehicle, and distinct times.

    Rows that were written twice are dropped. If the clock is coarser than the sampling, all rows
    are kept, and are spread evenly between its ticks. Raises InputError if the rows seem to be of
    several vehicles.
    """
    time, speed, lines = samples.time[indices], samples.speed[indices], samples.lines[indices]
    repeats = np.abs(np.diff(time)) < 2e-6
    conflicts = repeats & (np.diff(speed) != 0)
    kept = np.append(True, ~repeats)
    if np.sum(conflicts) <= max(1, len(indices) / 20):
        for line in lines[~kept]:
            source.note("repeated times", line, "the time repeats; skipped the row")
        return indices[kept], time[kept]
    starts = np.flatnonzero(kept)
    counts = np.diff(starts, append=len(time))
    steps = np.diff(time[starts])
    usual = int(np.quantile(counts, 0.5, method="higher"))
    if not np.any(steps > 0) or not _is_one_vehicle(speed, max(usual, 2)):
        raise source.error(
            f"the time repeats with another speed here, and in {np.sum(conflicts)} rows in all; "
            "name the column that tells vehicles apart (--run-column), or a finer --time-column",
            lines[1:][conflicts][0],
        )
    tick = float(np.median(steps[steps > 0]))
    message = f"the clock ticks every {tick:g} s, with about {usual} samples to a tick"
    source.note("coarse clocks", lines[~kept][0], f"{message}; they are spread evenly over it")
    return indices, time + _offsets_within_ticks(counts, steps, tick, usual)


def _is_one_vehicle(speed: np.ndarray, per_tick: int) -> bool:
    """Return whether samples that share their times, `per_tick` at each, are one vehicle's.

    The speeds of several vehicles zigzag more from row to row than they do from tick to tick.
    """
    if len(speed) <= 2 * per_tick:
        return False  # There are too few to tell.

    def zigzag(lag: int) -> float:
        change = speed[lag:] - speed[:-lag]
        return float(np.mean(np.abs(change[lag:] - change[:-lag])))

    return zigzag(1) <= 1.5 * zigzag(per_tick) + _ROUNDING_ZIGZAG


def _offsets_within_ticks(
    counts: np.ndarray, steps: np.ndarray, tick: float, usual: int
) -> np.ndarray:
    """Return each sample's time in s after the tick of the coarse clock that it shows.

    `counts` holds the number of samples in each tick, and `steps` the seconds between ticks. A
    usual tick lasts `tick` seconds and has `usual` samples. A recording may begin and end in the
    middle of a tick.
    """
    ends = (steps < 0) | (steps > 2 * tick)
    first, last = np.append(True, ends), np.append(ends, True)
    slots = np.where(first | last, np.maximum(counts, usual), counts)
    skipped = np.where(first, slots - counts, 0)
    length = np.where(last, tick, np.minimum(np.append(steps, tick), tick))
    place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return (place + np.repeat(skipped, counts)) * np.repeat(length / slots, counts)


def _build_run(
    name: str, samples: Samples, piece: np.ndarray, time: np.ndarray, source: Source
) -> Run:
    """Return the continuous stretch of samples at the indices `piece` as a run from time 0.

    Rows in which the logger only repeated its last reading of the speed are left out.
    """
    time = np.round(time - time[0], 6)
    speed, lines = _checked_speeds(samples, piece, source), samples.lines[piece]
    fresh = _fresh_readings(time, speed, lines, source)
    grade = (
        None if samples.grade is None else _fill_missing_grades(samples.grade[piece], time)[fresh]
    )
    return Run(name, time[fresh], speed[fresh], lines[fresh], grade)


def _checked_speeds(samples: Samples, piece: np.ndarray, source: Source) -> np.ndarray:
    """Return the speeds in m/s at the indices `piece`, with slightly negative ones set to 0.

    A note records each such change. Raises InputError if a speed is impossible for a car.
    """
    speed, lines = samples.speed[piece], samples.lines[piece]
    impossible = (speed < _MIN_SPEED) | (speed > _MAX_SPEED)
    if impossible.any():
        index = int(np.argmax(impossible))
        raise source.error(
            f"a speed of {speed[index]:.4g} m/s is outside 0 to {_MAX_SPEED:g} m/s; "
            "check --speed-column and --unit, or empty the cell",
            lines[index],
        )
    for line in lines[speed < 0]:
        source.note("negative speeds", line, "took a slightly negative speed as 0")
    return np.where(speed > 0, speed, 0.0)


def _fresh_readings(
    time: np.ndarray, speed: np.ndarray, lines: np.ndarray, source: Source
) -> np.ndarray:
    """Return a mask of the rows of a run that are new readings of the speed.

    A logger that writes faster than it reads repeats its last reading in the other rows. A row
    whose speed changes is a reading. So is one row in every usual interval between readings after
    it, because a car at constant speed gives the same reading again, and interpolation must not
    make its speed drift towards the next change.
    """
    changes = np.flatnonzero(np.diff(speed)) + 1
    interval = _reading_interval(time, speed, changes)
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


def _reading_interval(time: np.ndarray, speed: np.ndarray, changes: np.ndarray) -> float | None:
    """Return the usual time in s between readings of a logger that repeats its last speed.

    The result is None if the log shows no such repetition. `changes` holds the indices of the rows
    whose speed differs from the row before.
    """
    if len(changes) <= _MIN_HOLDS or np.mean(np.diff(changes) > 1) < 0.75:
        return None
    jumps = (speed[changes] - speed[changes - 1]) / (time[changes] - time[changes - 1])
    holds = np.diff(time[changes])
    interval = float(np.median(holds[holds < 1.5 * np.quantile(holds, 0.25)]))
    return (
        interval
        if interval <= _MAX_HOLD and np.quantile(abs(jumps), 0.9) > _ABRUPT_ACCELERATION
        else None
    )


def _fill_missing_grades(grade: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return the grades with missing ones interpolated. A run that has none is level."""
    known = ~np.isnan(grade)
    return np.interp(time, time[known], grade[known]) if known.any() else np.zeros(len(time))


def _readings_within(
    samples: Samples,
    indices: np.ndarray,
    piece: np.ndarray,
    time: np.ndarray,
    in_order: bool,
    values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows in which `values` has a reading during one run, and their times in it.

    `indices` are all samples with the run's label, `piece` those of the run itself, and `time` the
    times of the latter. Unless the runs with this label are `in_order` of time, the same time may
    occur in several of them, and a row's position in the file then decides.
    """
    rows = indices[~np.isnan(values[indices])]
    if not in_order:
        rows = rows[(piece[0] <= rows) & (rows <= piece[-1])]
    spread = np.interp(rows, piece, time - samples.time[piece])  # over a coarse clock's ticks
    run_time = np.round(samples.time[rows] + spread - time[0], 6)
    kept = np.flatnonzero((run_time >= 0) & (run_time <= time[-1] - time[0] + 1e-6))
    kept = kept[np.argsort(run_time[kept], kind="stable")]
    return rows[kept], run_time[kept]


def _with_grade(run: Run, time: np.ndarray, heights: np.ndarray, source: Source) -> Run:
    """Return the run with the grade computed from `heights` in m at the run's times `time`."""
    step_distances = np.diff(run.time) * (run.speed[:-1] + run.speed[1:]) / 2
    distance = np.append(0, np.cumsum(step_distances))
    positions = np.interp(time, run.time, distance)
    return replace(
        run, grade=measures.grade_from_heights(distance, positions, heights, run.lines[0], source)
    )


def _note_new_leaders(
    leader: Leader, lines: np.ndarray, piece: np.ndarray, time: np.ndarray, source: Source
) -> None:
    """Record a note wherever the car ahead changes, since a replay has only one front car."""
    events_by_row: dict[int, list[str]] = defaultdict(list)
    labelled = [row for row in piece if leader.labels[row]] if leader.labels else []
    for before, row in pairwise(labelled):
        if (old := leader.labels[before]) != (new := leader.labels[row]):
            events_by_row[row].append(f"the leader changes from {quote(old)} to {quote(new)}")
    if leader.gaps is not None:
        known = ~np.isnan(leader.gaps[piece])
        rows, gaps = piece[known], leader.gaps[piece[known]]
        for index in np.flatnonzero(
            abs(np.diff(gaps)) > _GAP_NOISE + _MAX_GAP_RATE * np.diff(time[known])
        ):
            verb = "falls" if gaps[index + 1] < gaps[index] else "rises"
            events_by_row[rows[index + 1]].append(
                f"the gap {verb} from {gaps[index]:.3g} to {gaps[index + 1]:.3g} m"
            )
    for row, events in sorted(events_by_row.items()):
        consequence = "neither is replayed" if len(events) > 1 else "that is not replayed"
        message = (
            f"{' and '.join(events)}; {consequence}, as one front car drives all of a run's speeds"
        )
        source.note("changes of leader", lines[row], message)
