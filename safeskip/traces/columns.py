"""Choose a table's columns, or say which option would settle them."""

import re
from collections.abc import Sequence

import numpy as np

from safeskip.errors import InputError
from safeskip.traces.cells import is_number, is_stamp, is_text, is_value, numbers
from safeskip.traces.layout import Layout
from safeskip.traces.names import (
    bare,
    component,
    denies_speed,
    is_header,
    names_counter,
    names_distance,
    names_gap,
    names_leader,
    names_leader_id,
    names_run,
    names_speed,
    names_time,
    names_track,
    time_units,
    words,
)
from safeskip.traces.source import Options, Source, listing, quote
from safeskip.traces.times import seconds

_CLOCK_PARTS = {"min": 60, "minute": 60, "hour": 3600, "hr": 3600}
_NEEDS_TIME = "add a column of times, as the running sum of distance over speed"


def title(layout: Layout, column: int) -> str:
    """A column's number and name, for messages."""
    name = layout.names[column]
    return f"{column + 1} {quote(name)}" if name else str(column + 1)


def titles(layout: Layout, columns: Sequence[int]) -> str:
    """The same for several columns."""
    return listing([title(layout, at) for at in columns])


def time_and_speed(
    layout: Layout, options: Options, source: Source
) -> tuple[int | None, list[int]]:
    """The columns asked for, or else the only ones that can be those of time and speed.

    With --time-step there is none of time, unless a counter is asked for. The speed has one, or
    one for each component.
    """
    times = asked(layout, options.time_column, "--time-column", source)
    speeds = _asked_speeds(layout, options.speed_column, source)
    if set(times) & set(speeds):
        raise source.error("--time-column and --speed-column name the same column")
    for at in times:
        _check_asked_time(layout, at, options, source)
    counter = times[0] if times and options.time_step else None
    free = [
        at
        for at, example in enumerate(layout.examples)
        if not is_text(example) and (example or layout.names[at]) and at not in times + speeds
    ]
    # A well-named column of text is the last resort: reading it shows which cell is at fault.
    worded = [at for at, example in enumerate(layout.examples) if is_text(example)]
    times = (
        times
        or [at for at in free if names_time(layout.names[at])]
        or [at for at in free if is_stamp(layout.examples[at])]
        or [at for at in worded if names_time(layout.names[at])]
    )
    free = [at for at in free if at not in times]
    choices = [speeds] if speeds else _named_speeds(layout, free) or _named_speeds(layout, worded)
    if not times and choices:
        _refuse_distance_based(layout, free, choices[0][0], source)
    if options.time_step:
        for at in times[:1] if counter is None else ():
            message = f"--time-step is used, and not the times in column {title(layout, at)}"
            source.note("times overridden", layout.start, message)
        if not choices and len(free) == 1 and not denies_speed(layout.names[free[0]]):
            choices = [free]
        return counter, _only(choices, free, "speed", layout, source)
    if not layout.header and len(times + speeds + free) == 2 and _may_guess(layout, worded):
        times = times or [free.pop(0)]
        choices = choices or [free]
    times = [at for at in times if layout.examples[at]] or times  # GPS time is empty without a fix.
    clocks = [[at] for at in _finest_if_alike(layout, times, source)]
    (time,) = _only(clocks, free, "time", layout, source)
    return time, _only(choices, free, "speed", layout, source)


def run_columns(
    layout: Layout, options: Options, taken: Sequence[int | None], source: Source
) -> list[int]:
    """The columns that may say which run a row belongs to."""
    return asked(layout, options.run_column, "--run-column", source) or [
        at
        for at, name in enumerate(layout.names)
        if (names_run(name) or names_track(name)) and at not in taken
    ]


def leader_columns(layout: Layout, speed_at: int) -> tuple[int | None, int | None]:
    """If the speed is that of the car ahead, the columns of its label and of the gap to it."""
    if not names_leader(layout.names[speed_at]):
        return None, None
    labels, tracks, gaps = (
        [at for at, name in enumerate(layout.names) if naming(name) and at != speed_at]
        for naming in (names_leader_id, names_track, names_gap)
    )
    return next(iter(labels + tracks), None), next(iter(gaps), None)


def clock_columns(layout: Layout, time_at: int | None) -> dict[int, int]:
    """The columns of minutes and hours beside one of seconds, with the seconds that each counts."""
    if time_at is None or bare(layout.names[time_at]) not in ("sec", "second", "seconds"):
        return {}
    names = [bare(name).removesuffix("s") for name in layout.names]
    return {at: _CLOCK_PARTS[name] for at, name in enumerate(names) if name in _CLOCK_PARTS}


def asked(layout: Layout, wanted: str | None, flag: str, source: Source) -> list[int]:
    """The one column that an option names, or none if it was not given."""
    if wanted is None:
        return []
    found = matching(layout.names, wanted)
    if len(found) == 1:
        return found
    if found:
        choices = titles(layout, found)
        raise source.error(f"{flag} {quote(wanted)} fits columns {choices}; give its number")
    choices = titles(layout, range(len(layout.names)))
    raise source.error(f"{flag} {quote(wanted)} is not one of the columns: {choices}")


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """The places of the names that fit best: by number, exactly, in any case, or without a unit."""
    wanted = wanted.strip()
    if wanted in (str(at + 1) for at in range(len(names))):
        return [int(wanted) - 1]
    for form, key in ((str, wanted), (_caseless, _caseless(wanted)), (bare, _caseless(wanted))):
        if found := [at for at, name in enumerate(names) if name and form(name) == key]:
            return found
    return []


def _check_asked_time(layout: Layout, column: int, options: Options, source: Source) -> None:
    """A counter needs --time-step, and a time must not have it."""
    name = layout.names[column]
    if names_distance(name):
        raise source.error(f"column {title(layout, column)} is a distance; {_NEEDS_TIME}")
    if not (names_counter(name) and re.fullmatch(r"\d+(\.0*)?", layout.examples[column])):
        reason = "--time-step gives the times, unless a column counts frames"
        options.refuse(["time_column"] if options.time_step else [], reason, source)
    elif not (options.time_step or options.time_unit):
        raise source.error(
            f"column {title(layout, column)} is a count, and no time; "
            "give --time-step with the seconds from one to the next"
        )


def _refuse_distance_based(layout: Layout, free: list[int], speed_at: int, source: Source) -> None:
    """Refuse a row for every so many metres. An odometer is unlike that: it follows the speed."""
    for at in (at for at in free if names_distance(layout.names[at])):
        pairs = [(row[at], row[speed_at]) for row in layout.first_rows if row[max(at, speed_at) :]]
        cells = [cell for pair in pairs if all(map(is_number, pair)) for cell in pair]
        distance, speed = numbers(cells, [layout.start] * len(cells), source).reshape(-1, 2).T
        legs = np.diff(distance)
        even = len(legs) > 1 and legs[0] > 0 and np.allclose(legs, legs[0])
        if bare(layout.names[at]) == "<s>" or (even and np.ptp(speed) > 0):  # <s> is VECTO's.
            message = f"the rows follow the distance in column {title(layout, at)}, not the time"
            raise source.error(f"{message}; {_NEEDS_TIME}")


def _asked_speeds(layout: Layout, wanted: str | None, source: Source) -> list[int]:
    """The column that --speed-column names, or the components that it lists, as in `vx,vy`."""
    if wanted is None or matching(layout.names, wanted) or wanted.count(",") not in (1, 2):
        return asked(layout, wanted, "--speed-column", source)
    parts = wanted.split(",")
    return sorted({at for part in parts for at in asked(layout, part, "--speed-column", source)})


def _named_speeds(layout: Layout, among: list[int]) -> list[list[int]]:
    """Each way to take the speed from these columns. A velocity's components are one way."""
    vectors: dict[str, dict[str, int]] = {}
    for at in among:
        if found := component(layout.names[at]):
            axis, rest = found
            vectors.setdefault(rest, {})[axis] = at
    whole = [sorted(axes.values()) for axes in vectors.values() if "x" in axes and len(axes) > 1]
    sideways = [at for axes in vectors.values() for axis, at in axes.items() if axis != "x"]
    parts = {*sideways, *(at for columns in whole for at in columns)}
    single = [at for at in among if names_speed(layout.names[at]) and at not in parts]
    plain = [at for at in single if not component(layout.names[at])]
    if not plain:
        return whole or [[at] for at in single]
    if any(len(bare(layout.names[at]).split()) == 1 for at in plain):
        whole = []  # `speed` is their magnitude, but `lead speed` may be another car's.
    return [[at] for at in single] + whole


def _may_guess(layout: Layout, worded: list[int]) -> bool:
    """Whether two columns of values without a header can be taken for time and speed.

    They cannot if other cells suggest that the rows were split in the wrong places.
    """
    if _may_be_decimals(layout):
        return False
    others = [layout.examples[at] for at in worded]
    if any(re.search(r"[,;|]\d", cell) for cell in others):
        return False
    undated = [cell for cell in others if not is_stamp(f"{cell} 0:00:00")]
    return not (undated and is_header(re.split(r"[\s,;|]+", layout.titles)))


def _may_be_decimals(layout: Layout) -> bool:
    """Whether rows such as `10,5` below the word speed may be one column with decimal commas."""
    digits = all(len(cells) == 2 and "".join(cells).isdecimal() for cells in layout.first_rows)
    if layout.separator != "," or not digits or "speed" not in bare(layout.titles):
        return False
    return len(set(np.diff([float(cells[0] or 0) for cells in layout.first_rows]))) > 1


def _finest_if_alike(layout: Layout, columns: list[int], source: Source) -> list[int]:
    """Of columns whose first rows tell the same time, the first with the finest clock; else all."""
    if len(columns) < 2:
        return columns
    table = [cells for cells in layout.first_rows if len(cells) > max(columns)]
    table = [cells for cells in table if all(is_value(cells[at]) for at in columns)]
    if len(table) < 3:
        return columns
    clocks = []
    for at in columns:
        name = layout.names[at]
        unit = min(time_units(name), default=None)
        try:
            time, _ = seconds([row[at] for row in table], range(len(table)), unit, source, name)
        except InputError:
            return columns
        clocks.append(time - time[0])
    tolerance = min(1.5, np.ptp(clocks[0]) / 3)  # s; one of them may show whole seconds
    if np.ptp(clocks, axis=0).max() > tolerance:
        return columns
    return [columns[np.argmax([len(np.unique(clock)) for clock in clocks])]]


def _only(
    choices: list[list[int]], free: list[int], what: str, layout: Layout, source: Source
) -> list[int]:
    if len(choices) == 1:
        return choices[0]
    problem = "several columns may hold" if choices else "no column's name says that it holds"
    listed = titles(layout, [at for columns in choices for at in columns] or free) or "none left"
    remedy = f"give --{what}-column with a name or number ({listed})"
    if what == "time" and not choices:
        remedy += ", or --time-step SECONDS if there are only speeds"
    raise source.error(f"{problem} the {what}; {remedy}")


def _caseless(name: str) -> str:
    return words(name.lower())
