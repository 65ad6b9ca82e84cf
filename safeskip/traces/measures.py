"""Convert a table's columns of time, speed and grade to s, m/s and rise over run.

The units are those that the table or the user states. A grade may also be computed from heights. A
grade that cannot be read with confidence is ignored with a note, unless the user requested it.

Throughout, `columns` maps a column's index to its cells, and `lines` holds each row's line number.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from safeskip.errors import InputError
from safeskip.traces.cells import is_number, is_timestamp, is_value, read_numbers, strip_unit
from safeskip.traces.columns import (
    clock_columns,
    describe_column,
    describe_columns,
    requested_column,
)
from safeskip.traces.layout import Layout
from safeskip.traces.names import (
    LENGTH_UNITS,
    SPEED_UNITS,
    grade_units,
    length_units,
    names_grade,
    names_height,
    speed_units,
    time_units,
)
from safeskip.traces.source import Options, Source
from safeskip.traces.times import to_seconds

# A factor in a column's name, such as `x10` or `0.01 km/h`.
_SCALE_FACTOR = re.compile(r"((?<![a-z])x|[×*/]) ?10+\b|\b0[.,]0*1 ?(?=[kmavw])", re.IGNORECASE)
# The largest values of a car's bus in km/h, as ranges that allow for a conversion's rounding: OBD's
# one byte or J1939's two, and CAN signals of 15 or 16 bits in hundredths.
_FULL_SCALES = ((254.2, 256.0), (327.0, 328.4), (654.9, 656.0))
# Speeds within this many km/h below a full scale show that the car truly reached it.
_FULL_SCALE_APPROACH = 30.0

# No street is steeper. A larger grade means that the unit or the column is wrong.
_MAX_GRADE = 0.5
# Grades that stay within this are rise over run. In percent or degrees, hardly any recorded road
# would be so level.
_MAX_UNSTATED_RATIO = 0.2
_IGNORED = "the grade is ignored"
# Heights are averaged over segments of road that are this many metres long.
_SEGMENT_LENGTH = 10.0
# A grade is fitted over this many segments. GPS heights are too noisy for many fewer.
_SEGMENTS_PER_FIT = 11
# Heights that change by more per metre of road have jumped, as they do when a GPS fix is lost.
_MAX_CLIMB = 0.3
# A road counts as hilly if its heights span more than this many metres.
_HILL_HEIGHT = 10.0
_MAX_SEGMENTS = 10_000_000


def read_times(
    columns: Mapping[int, Sequence[str]],
    lines: Sequence[int],
    layout: Layout,
    column: int,
    given_unit: str | None,
    source: Source,
) -> tuple[np.ndarray, str]:
    """Return a column's times in s from any origin, and a description of how they were read.

    `given_unit` is the value of --time-unit. Columns of minutes and hours beside one of seconds are
    added to it.
    """
    cells, cell_unit = strip_unit(columns[column], lines, source)
    name = layout.names[column]
    stated = time_units(name) | time_units(cell_unit)
    if given_unit:
        note_override(given_unit, stated, "--time-unit", layout, source)
        time, form = to_seconds(cells, lines, given_unit, source)
    elif (len(stated) > 1 and not is_timestamp(cells[0])) or (
        cell_unit and not time_units(cell_unit)
    ):
        raise source.error(
            f"column {describe_column(layout, column)} names two units; give --time-unit"
        )
    else:
        time, form = to_seconds(
            cells, lines, stated.pop() if len(stated) == 1 else None, source, name
        )
    parts = clock_columns(layout, column)
    whole = all(cell.isdigit() for index in parts for cell in columns[index])
    if parts and whole and np.ptp(time) < 61:  # The seconds start again with every minute.
        for index, weight in parts.items():
            time = time + weight * read_numbers(columns[index], lines, source)
            form += f", with column {describe_column(layout, index)}"
    return time, f"column {describe_column(layout, column)}, {form}"


def read_speeds(
    columns: Mapping[int, Sequence[str]],
    lines: Sequence[int],
    layout: Layout,
    given_unit: str | None,
    source: Source,
) -> tuple[np.ndarray, str, str]:
    """Return the speeds in m/s, a text on how they were read, and where their unit was found.

    `columns` holds one column of speeds, or the components of a velocity, whose magnitude is taken.
    `given_unit` is the value of --unit. A speed that is not known is NaN.
    """
    parts, texts = [], []
    for column, cells in columns.items():
        refuse_scaled(layout, column, "speeds", source)
        cells, cell_unit = strip_unit(cells, lines, source)
        unit, origin = _speed_unit(layout, column, cell_unit, given_unit, source)
        values = read_numbers(cells, lines, source)
        if len(columns) == 1:
            values = mask_minus_one(values, unit, lines, source)
            values = _mask_full_scale(values, unit, lines, source)
        parts.append(values * SPEED_UNITS[unit])
        texts.append(f"column {describe_column(layout, column)}, {unit}")
    if len(parts) == 1:
        return parts[0], texts[0], origin
    return np.linalg.norm(parts, axis=0), f"the magnitude of {' and '.join(texts)}", origin


def _speed_unit(
    layout: Layout, column: int, cell_unit: str, given_unit: str | None, source: Source
) -> tuple[str, str]:
    """Return the unit of a column of speeds, and where it was found.

    `cell_unit` is the unit written in the cells, and `given_unit` is the value of --unit.
    """
    name = layout.names[column]
    if cell_unit and not speed_units(cell_unit):
        message = (
            f"column {describe_column(layout, column)} is in {cell_unit}, which is no unit of speed"
        )
        raise source.error(f"{message}; check --speed-column")
    stated = speed_units(name) | speed_units(cell_unit)
    if given_unit:
        note_override(given_unit, stated, "--unit", layout, source)
        return given_unit, "from --unit"
    if len(stated) == 1:
        return stated.pop(), "from the cells" if cell_unit else "from the header"
    # A unit in the title applies to the speed only if no other column could be meant.
    is_only_candidate = sum(map(is_number, layout.examples)) <= 2 and not re.search(r"[(\[/]", name)
    title_units = speed_units(layout.titles)
    if is_only_candidate and not stated and len(title_units) == 1:
        return title_units.pop(), "from the title"
    raise source.error(
        f"the file does not state one known unit for the speed in column "
        f"{describe_column(layout, column)}; give --unit m/s, km/h or mph"
    )


def mask_minus_one(
    speeds: np.ndarray, unit: str, lines: Sequence[int], source: Source
) -> np.ndarray:
    """Return the speeds, still in `unit`, with NaN for the −1 that stands for an unknown speed.

    Phones log −1 when they know no speed, and apps may convert that from m/s. If the log has other
    negative values, −1 is a speed like them and stays.
    """
    negative = speeds[speeds < 0]
    is_unknown = (negative == -1) | (np.abs(negative * SPEED_UNITS[unit] + 1) < 0.02)
    if not len(negative) or not is_unknown.all():
        return speeds
    message = f"took {negative[0]:g} to mean that the speed is not known, in {len(negative)} rows"
    source.note("unknown speeds", lines[int(np.argmax(speeds < 0))], message)
    return np.where(speeds < 0, np.nan, speeds)


def _mask_full_scale(
    speeds: np.ndarray, unit: str, lines: Sequence[int], source: Source
) -> np.ndarray:
    """Return the speeds, still in `unit`, with NaN where the car reported "speed unknown".

    A car's data bus, such as CAN, reports that by sending the largest number it can hold. If the
    other speeds lead up to that number, it is a true speed and stays.
    """
    for low, high in _FULL_SCALES:
        low, high, near = np.array([low, high, low - _FULL_SCALE_APPROACH]) / (
            3.6 * SPEED_UNITS[unit]
        )
        is_unknown = (low <= speeds) & (speeds <= high)
        others = speeds[~is_unknown] if is_unknown.any() else speeds[:0]
        if np.any(others < near) and not np.any((near <= others) & (others < low)):
            first = int(np.argmax(is_unknown))
            message = f"took {speeds[first]:g} {unit} to mean that the speed is not known"
            source.note("unknown speeds", lines[first], f"{message}, in {is_unknown.sum()} rows")
            speeds = np.where(is_unknown, np.nan, speeds)
    return speeds


def refuse_scaled(layout: Layout, column: int, noun: str, source: Source) -> None:
    """Raise InputError if a column's name states a factor, as `km/h x10` does."""
    if factor := _SCALE_FACTOR.search(layout.names[column]):
        raise source.error(
            f"column {describe_column(layout, column)} is scaled by {factor[0].strip()}; "
            f"save the {noun} themselves"
        )


def note_override(
    given_unit: str, stated: set[str], flag: str, layout: Layout, source: Source
) -> None:
    """Record a note if the option `flag` contradicts the units that the file states."""
    if stated and given_unit not in stated:
        message = f"the header says {min(stated)}, but {flag} {given_unit} is used"
        source.note("units overridden", max(layout.start - 1, 1), message)


def grade_column(
    layout: Layout, options: Options, taken: Sequence[int | None], source: Source
) -> int | None:
    """Return the column that gives the road's grade, or None if there is no single one.

    It is the column that --grade-column names, or else the only one whose name says that it holds a
    grade, or else the only column of heights. Columns that are `taken` for other quantities are
    used only on request.
    """
    if options.grade_column == "none":
        return None
    candidates = requested_column(layout, options.grade_column, "--grade-column", source) or [
        index
        for index, name in enumerate(layout.names)
        if names_grade(name) and is_value(layout.examples[index]) and index not in taken
    ]
    if not candidates:
        options.refuse(["grade_unit"], "no column's name says that it holds a grade", source)
        candidates = [index for index, name in enumerate(layout.names) if names_height(name)]
        candidates = [index for index in candidates if index not in taken]
        if len(candidates) > 1 and options.fuel is None:
            return None  # They are several cars' heights, as in a platoon's log.
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        message = (
            f"columns {describe_columns(layout, candidates)} may each hold it; give --grade-column"
        )
        source.note("grades", layout.start, f"{_IGNORED}: {message}")
    return None


def holds_heights(name: str, options: Options) -> bool:
    """Return whether the column that `grade_column` chose holds heights instead of grades."""
    in_metres = bool(length_units(name)) and not (grade_units(name) or options.grade_unit)
    return not names_grade(name) and (names_height(name) or in_metres)


def wants_heights(options: Options) -> bool:
    """Return whether the road's grade is to be computed from logged heights.

    It is if the user names the column, or if the log is read to fit a car, since a fit checks the
    grade against the consumption.
    """
    return options.grade_column != "none" and bool(options.grade_column or options.fuel)


def read_heights(
    cells: Sequence[str],
    lines: Sequence[int],
    layout: Layout,
    column: int,
    options: Options,
    source: Source,
) -> tuple[np.ndarray | None, list[str]]:
    """Return a column's heights in m, and a line that tells the user how they were read.

    The result is (None, []) if the heights are not used for the road's grade.
    """
    where, stated = f"column {describe_column(layout, column)}", length_units(layout.names[column])
    options.refuse(["grade_unit"], f"{where} holds heights", source)
    try:
        heights = read_numbers(cells, lines, source) * LENGTH_UNITS[min(stated, default="m")]
    except InputError as error:
        if options.grade_column:
            raise
        if wants_heights(options):
            _note_ignored(error, lines[0], source)
        return None, []
    known = heights[np.abs(heights) > 0]
    if not len(known) or np.ptp(known) == 0:
        return None, []
    if np.abs(known).min() > _HILL_HEIGHT:
        heights[heights == 0] = np.nan  # Loggers write 0 while they have no fix.
    if wants_heights(options):
        unit = min(stated, default="taken as m")
        return heights, [f"grade: from the heights in {where}, {unit}"]
    if np.ptp(known) > _HILL_HEIGHT:
        message = f"the heights in {where} are not used; to take a grade from them, give"
        source.note("grades", lines[0], f"{message} --grade-column {column + 1}")
    return None, []


def grade_from_heights(
    distance: np.ndarray, positions: np.ndarray, heights: np.ndarray, line: int, source: Source
) -> np.ndarray:
    """Return the grade, as rise over run, at each `distance` along the road.

    `heights` were measured at `positions` along the road, and all three arrays are in m. The grade
    comes from the straight line that best fits the nearby heights. That line is fitted along the
    road and not in time, so heights that drift while the car stands make no hill. A note on heights
    that jump names the file's `line`.
    """
    if (
        not len(positions)
        or not _SEGMENT_LENGTH * (_SEGMENTS_PER_FIT + 2)
        <= np.ptp(positions)
        < _SEGMENT_LENGTH * _MAX_SEGMENTS
    ):
        return np.zeros(len(distance))
    segments = (positions // _SEGMENT_LENGTH).astype(int)
    counts = np.bincount(segments)
    positions, heights = (
        np.bincount(segments, values)[counts > 0] / counts[counts > 0]
        for values in (positions, heights)
    )
    grid = np.arange(positions[0], positions[-1], _SEGMENT_LENGTH)
    offsets = _SEGMENT_LENGTH * (np.arange(_SEGMENTS_PER_FIT) - _SEGMENTS_PER_FIT // 2)
    stretches = sliding_window_view(np.interp(grid, positions, heights), _SEGMENTS_PER_FIT)
    # The least-squares slope of height over distance driven is the sine of the road's angle.
    sines = stretches @ offsets / (offsets @ offsets)
    middles = grid[_SEGMENTS_PER_FIT // 2 : -(_SEGMENTS_PER_FIT // 2)]
    jumps = np.abs(sines) > _MAX_CLIMB
    if jumps.any():
        message = f"the heights jump in {_SEGMENT_LENGTH * jumps.sum():g} m of this run"
        source.note("jumps in height", line, f"{message}; the grade is interpolated there")
        jumps = sliding_window_view(
            np.pad(jumps, _SEGMENTS_PER_FIT), 2 * _SEGMENTS_PER_FIT + 1
        ).any(axis=1)
    if jumps.all():
        return np.zeros(len(distance))
    return np.asarray(np.tan(np.arcsin(np.interp(distance, middles[~jumps], sines[~jumps]))))


def read_grades(
    cells: Sequence[str],
    lines: Sequence[int],
    layout: Layout,
    column: int,
    options: Options,
    source: Source,
) -> tuple[np.ndarray | None, list[str]]:
    """Return the grades as rise over run, and a line that tells the user how they were read.

    The result is (None, []) if the road is level, or if the column is unreadable and the user did
    not request it.
    """
    try:
        cells, cell_unit = strip_unit(cells, lines, source)
        values = read_numbers(cells, lines, source)
        steepest = np.abs(np.nan_to_num(values)).max()
        if steepest == 0:
            return None, []
        stated = grade_units(layout.names[column]) | grade_units(cell_unit)
        if options.grade_unit:
            note_override(options.grade_unit, stated, "--grade-unit", layout, source)
            unit = form = options.grade_unit
        elif stated == {"percent"} and not cell_unit and steepest <= _MAX_UNSTATED_RATIO:
            raise source.error(
                f"column {describe_column(layout, column)} stays within ±{_MAX_UNSTATED_RATIO}, "
                "as fractions do that a spreadsheet shows in percent; "
                "give --grade-unit ratio or percent"
            )
        elif len(stated) == 1:
            unit = form = stated.pop()
        elif not stated and steepest <= _MAX_UNSTATED_RATIO:
            unit, form = "ratio", "taken as rise over run"
        else:
            raise source.error(
                f"column {describe_column(layout, column)} does not state one unit; "
                "give --grade-unit percent, ratio, deg or rad"
            )
        grade = rise_over_run(values, unit, lines, source)
    except InputError as error:
        if options.grade_column or options.grade_unit:
            raise
        _note_ignored(error, lines[0], source)
        return None, []
    return grade, [f"grade: column {describe_column(layout, column)}, {form}"]


def rise_over_run(
    values: np.ndarray, unit: str, lines: Sequence[int], source: Source
) -> np.ndarray:
    """Convert grades in "percent", "ratio", "deg" or "rad" to rise over run.

    Raises InputError if one is too steep for a road.
    """
    scaled = values * {"percent": 0.01, "ratio": 1, "deg": np.pi / 180, "rad": 1}[unit]
    too_steep = np.abs(scaled) > _MAX_GRADE
    if too_steep.any():
        index = int(np.argmax(too_steep))
        raise source.error(
            f"a grade of {values[index]:g} ({unit}) is steeper than any road; "
            "check --grade-unit, or give --grade-column none",
            lines[index],
        )
    return np.tan(scaled) if unit in ("deg", "rad") else scaled


def _note_ignored(error: InputError, line: int, source: Source) -> None:
    """Turn an error in reading the grade into a note that the grade is ignored."""
    cause = str(error).removeprefix(str(source.path)).lstrip(",: ")
    source.note("grades", line, f"{_IGNORED}: {cause}")
