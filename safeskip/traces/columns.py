"""Choose the columns of a table that hold time, speed and labels.

A column is given by its index from 0. Where the choice is ambiguous, an InputError names the option
that would settle it.
"""

import re
from collections.abc import Sequence

import numpy as np

from safeskip.errors import InputError
from safeskip.traces.cells import is_number, is_text, is_timestamp, is_value, read_numbers
from safeskip.traces.layout import Layout
from safeskip.traces.names import (
    bare_name,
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
    normalise,
    time_units,
    velocity_component,
)
from safeskip.traces.source import Options, Source, listing, quote
from safeskip.traces.times import to_seconds

# The seconds that a column of each name counts, where a clock is spread over several columns.
_CLOCK_PARTS = {"min": 60, "minute": 60, "hour": 3600, "hr": 3600}
_TIME_REMEDY = "add a column of times, as the running sum of distance over speed"


def time_and_speed_columns(
    layout: Layout, options: Options, source: Source
) -> tuple[int | None, list[int]]:
    """Return the column of the time and the columns of the speed.

    They are those that the options name, or else the only ones that can hold these quantities. With
    --time-step the column of the time is None, unless --time-column names a frame counter. The
    speed has one column, or one for each component of a velocity.
    """
    times = requested_column(layout, options.time_column, "--time-column", source)
    speeds = _requested_speeds(layout, options.speed_column, source)
    if set(times) & set(speeds):
        raise source.error("--time-column and --speed-column name the same column")
    for index in times:
        _check_requested_time(layout, index, options, source)
    counter = times[0] if times and options.time_step else None
    unassigned = [
        index
        for index, example in enumerate(layout.examples)
        if not is_text(example) and (example or layout.names[index]) and index not in times + speeds
    ]
    # A well-named column of text is the last resort: reading it shows which cell is at fault.
    text_columns = [index for index, example in enumerate(layout.examples) if is_text(example)]
    times = (
        times
        or [index for index in unassigned if names_time(layout.names[index])]
        or [index for index in unassigned if is_timestamp(layout.examples[index])]
        or [index for index in text_columns if names_time(layout.names[index])]
    )
    unassigned = [index for index in unassigned if index not in times]
    choices = (
        [speeds]
        if speeds
        else _speed_candidates(layout, unassigned) or _speed_candidates(layout, text_columns)
    )
    if not times and choices:
        _refuse_distance_based(layout, unassigned, choices[0][0], source)
    if options.time_step:
        if times and counter is None:
            unused = describe_column(layout, times[0])
            message = f"--time-step is used, and not the times in column {unused}"
            source.note("times overridden", layout.start, message)
        if not choices and len(unassigned) == 1 and not denies_speed(layout.names[unassigned[0]]):
            choices = [unassigned]
        return counter, _single_choice(choices, unassigned, "speed", layout, source)
    if (
        not layout.header
        and len(times + speeds + unassigned) == 2
        and _may_guess(layout, text_columns)
    ):
        times = times or [unassigned.pop(0)]
        choices = choices or [unassigned]
    times = [
        index for index in times if layout.examples[index]
    ] or times  # GPS time is empty without a fix.
    clocks = [[index] for index in _finest_if_alike(layout, times, source)]
    (time,) = _single_choice(clocks, unassigned, "time", layout, source)
    return time, _single_choice(choices, unassigned, "speed", layout, source)


def run_columns(
    layout: Layout, options: Options, taken: Sequence[int | None], source: Source
) -> list[int]:
    """Return the columns that may say which run a row belongs to.

    Unless --run-column names one, the columns `taken` for other quantities are left out.
    """
    return requested_column(layout, options.run_column, "--run-column", source) or [
        index
        for index, name in enumerate(layout.names)
        if (names_run(name) or names_track(name)) and index not in taken
    ]


def leader_columns(layout: Layout, speed_at: int) -> tuple[int | None, int | None]:
    """Return the indices of the columns that hold the front car's identifier and the gap to it.

    An index is None if the table lacks that column. Both are None unless the name of the speed
    column, `speed_at`, says that it holds the front car's speed.
    """
    if not names_leader(layout.names[speed_at]):
        return None, None
    labels, tracks, gaps = (
        [index for index, name in enumerate(layout.names) if has_name(name) and index != speed_at]
        for has_name in (names_leader_id, names_track, names_gap)
    )
    return next(iter(labels + tracks), None), next(iter(gaps), None)


def clock_columns(layout: Layout, time_at: int | None) -> dict[int, int]:
    """Return the columns of minutes and hours that go with a time column of seconds.

    Each column's index maps to the number of seconds in its unit, 60 or 3600.
    """
    if time_at is None or bare_name(layout.names[time_at]) not in ("sec", "second", "seconds"):
        return {}
    names = [bare_name(name).removesuffix("s") for name in layout.names]
    return {index: _CLOCK_PARTS[name] for index, name in enumerate(names) if name in _CLOCK_PARTS}


def describe_column(layout: Layout, column: int) -> str:
    """Return a column's number from 1 and its name, as messages show them."""
    name = layout.names[column]
    return f"{column + 1} {quote(name)}" if name else str(column + 1)


def describe_columns(layout: Layout, columns: Sequence[int]) -> str:
    """Return the numbers and names of several columns, as messages show them."""
    return listing([describe_column(layout, index) for index in columns])


def requested_column(layout: Layout, requested: str | None, flag: str, source: Source) -> list[int]:
    """Return a list of the one column that the option `flag` names, or [] if it is not given.

    Raises InputError if the option fits no column or several.
    """
    if requested is None:
        return []
    matches = match_names(layout.names, requested)
    if len(matches) == 1:
        return matches
    if matches:
        choices = describe_columns(layout, matches)
        raise source.error(f"{flag} {quote(requested)} fits columns {choices}; give its number")
    choices = describe_columns(layout, range(len(layout.names)))
    raise source.error(f"{flag} {quote(requested)} is not one of the columns: {choices}")


def match_names(names: Sequence[str], requested: str) -> list[int]:
    """Return the indices of the names that best fit the user's text.

    The text is tried as a number from 1, as an exact name, as a name in any letter case, and as a
    name without its unit, in that order.
    """
    requested = requested.strip()
    if requested in (str(index + 1) for index in range(len(names))):
        return [int(requested) - 1]
    for form, key in (
        (str, requested),
        (_caseless, _caseless(requested)),
        (bare_name, _caseless(requested)),
    ):
        if matches := [index for index, name in enumerate(names) if name and form(name) == key]:
            return matches
    return []


def _check_requested_time(layout: Layout, column: int, options: Options, source: Source) -> None:
    """Raise InputError if --time-column names a column that cannot give the times.

    A distance never can. A frame counter needs --time-step, and a true time must not have it.
    """
    name = layout.names[column]
    if names_distance(name):
        raise source.error(
            f"column {describe_column(layout, column)} is a distance; {_TIME_REMEDY}"
        )
    if not (names_counter(name) and re.fullmatch(r"\d+(\.0*)?", layout.examples[column])):
        reason = "--time-step gives the times, unless a column counts frames"
        options.refuse(["time_column"] if options.time_step else [], reason, source)
    elif not (options.time_step or options.time_unit):
        raise source.error(
            f"column {describe_column(layout, column)} is a count, and no time; "
            "give --time-step with the seconds from one to the next"
        )


def _refuse_distance_based(
    layout: Layout, unassigned: list[int], speed_at: int, source: Source
) -> None:
    """Raise InputError if the table has a row for every so many metres instead of seconds.

    An odometer is not refused, since its steps vary with the speed.
    """
    for index in (index for index in unassigned if names_distance(layout.names[index])):
        pairs = [
            (row[index], row[speed_at]) for row in layout.first_rows if row[max(index, speed_at) :]
        ]
        cells = [cell for pair in pairs if all(map(is_number, pair)) for cell in pair]
        distance, speed = read_numbers(cells, [layout.start] * len(cells), source).reshape(-1, 2).T
        steps = np.diff(distance)
        even = len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0])
        if bare_name(layout.names[index]) == "<s>" or (
            even and np.ptp(speed) > 0
        ):  # <s> is VECTO's.
            described = describe_column(layout, index)
            message = f"the rows follow the distance in column {described}, not the time"
            raise source.error(f"{message}; {_TIME_REMEDY}")


def _requested_speeds(layout: Layout, requested: str | None, source: Source) -> list[int]:
    """Return the column that --speed-column names, or the components it lists, as `vx,vy`."""
    if (
        requested is None
        or match_names(layout.names, requested)
        or requested.count(",") not in (1, 2)
    ):
        return requested_column(layout, requested, "--speed-column", source)
    parts = requested.split(",")
    return sorted(
        {
            index
            for part in parts
            for index in requested_column(layout, part, "--speed-column", source)
        }
    )


def _speed_candidates(layout: Layout, among: list[int]) -> list[list[int]]:
    """Return the candidates for the speed: each is one column, or a velocity's components."""
    vectors: dict[str, dict[str, int]] = {}
    for index in among:
        if axis_and_rest := velocity_component(layout.names[index]):
            axis, rest = axis_and_rest
            vectors.setdefault(rest, {})[axis] = index
    velocities = [
        sorted(axes.values()) for axes in vectors.values() if "x" in axes and len(axes) > 1
    ]
    sideways = [index for axes in vectors.values() for axis, index in axes.items() if axis != "x"]
    components = {*sideways, *(index for columns in velocities for index in columns)}
    single = [
        index for index in among if names_speed(layout.names[index]) and index not in components
    ]
    scalars = [index for index in single if not velocity_component(layout.names[index])]
    if not scalars:
        return velocities or [[index] for index in single]
    if any(len(bare_name(layout.names[index]).split()) == 1 for index in scalars):
        velocities = []  # `speed` is their magnitude, but `lead speed` may be another car's.
    return [[index] for index in single] + velocities


def _may_guess(layout: Layout, text_columns: list[int]) -> bool:
    """Return whether two columns of values without a header can be taken for time and speed.

    They cannot if other cells suggest that the rows were split in the wrong places.
    """
    if _may_be_decimals(layout):
        return False
    others = [layout.examples[index] for index in text_columns]
    if any(re.search(r"[,;|]\d", cell) for cell in others):
        return False
    undated = [cell for cell in others if not is_timestamp(f"{cell} 0:00:00")]
    return not (undated and is_header(re.split(r"[\s,;|]+", layout.titles)))


def _may_be_decimals(layout: Layout) -> bool:
    """Return whether rows such as `10,5` under the title "speed" may be single numbers.

    The comma would then be a decimal comma, and would not separate two columns.
    """
    digits = all(len(cells) == 2 and "".join(cells).isdecimal() for cells in layout.first_rows)
    if layout.separator != "," or not digits or "speed" not in bare_name(layout.titles):
        return False
    return len(set(np.diff([float(cells[0] or 0) for cells in layout.first_rows]))) > 1


def _finest_if_alike(layout: Layout, columns: list[int], source: Source) -> list[int]:
    """Return only the finest of several time columns, if they all show the same times.

    The columns are compared on the first rows, and the first of equally fine ones is taken. If
    they differ, all are returned.
    """
    if len(columns) < 2:
        return columns
    table = [cells for cells in layout.first_rows if len(cells) > max(columns)]
    table = [cells for cells in table if all(is_value(cells[index]) for index in columns)]
    if len(table) < 3:
        return columns
    clocks = []
    for index in columns:
        name = layout.names[index]
        unit = min(time_units(name), default=None)
        try:
            time, _ = to_seconds(
                [row[index] for row in table], range(len(table)), unit, source, name
            )
        except InputError:
            return columns
        clocks.append(time - time[0])
    tolerance = min(1.5, np.ptp(clocks[0]) / 3)  # s; one of them may show whole seconds
    if np.ptp(clocks, axis=0).max() > tolerance:
        return columns
    return [columns[np.argmax([len(np.unique(clock)) for clock in clocks])]]


def _single_choice(
    choices: list[list[int]], unassigned: list[int], quantity: str, layout: Layout, source: Source
) -> list[int]:
    """Return the only choice of columns for a quantity, or raise InputError that lists them."""
    if len(choices) == 1:
        return choices[0]
    problem = "several columns may hold" if choices else "no column's name says that it holds"
    described = (
        describe_columns(layout, [index for columns in choices for index in columns] or unassigned)
        or "none left"
    )
    remedy = f"give --{quantity}-column with a name or number ({described})"
    if quantity == "time" and not choices:
        remedy += ", or --time-step SECONDS if there are only speeds"
    raise source.error(f"{problem} the {quantity}; {remedy}")


def _caseless(name: str) -> str:
    """Return a name's words in lower case, without splitting it at capitals."""
    return normalise(name.lower())
