"""The road's grade, as rise over run. Unless it was asked for, a doubtful one is left out."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from safeskip.errors import InputError
from safeskip.traces.cells import is_value, numbers, without_unit
from safeskip.traces.columns import asked, title, titles
from safeskip.traces.layout import Layout
from safeskip.traces.measures import note_override
from safeskip.traces.names import names_grade, names_height
from safeskip.traces.source import Options, Source
from safeskip.traces.units import LENGTH_UNITS, grade_units, length_units

_STEEPEST = 0.5  # Past any street; the unit or the column is wrong.
_SURELY_RATIO = 0.2  # In percent or degrees, hardly any recorded road stays this level.
_IGNORED = "the grade is ignored"
_LEG = 10.0  # m of road, over which heights are averaged
_LEGS = 11  # over which a grade is taken; GPS heights are too noisy for much less
_STEEPEST_CLIMB = 0.3  # Heights that give more have jumped, as they do when a fix is lost.
_HILLY = 10.0  # m between the lowest and the highest point
_MOST_LEGS = 10_000_000


def grade_column(
    layout: Layout, options: Options, taken: Sequence[int | None], source: Source
) -> int | None:
    """The column asked for, or else the only one whose name says that it holds a grade.

    Failing that, it is the only column of heights.
    """
    if options.grade_column == "none":
        return None
    found = asked(layout, options.grade_column, "--grade-column", source) or [
        at
        for at, name in enumerate(layout.names)
        if names_grade(name) and is_value(layout.examples[at]) and at not in taken
    ]
    if not found:
        options.refuse(["grade_unit"], "no column's name says that it holds a grade", source)
        found = [at for at, name in enumerate(layout.names) if names_height(name)]
        found = [at for at in found if at not in taken]
        if len(found) > 1 and options.fuel is None:
            return None  # They are several cars' heights, as in a platoon's log.
    if len(found) == 1:
        return found[0]
    if found:
        message = f"columns {titles(layout, found)} may each hold it; give --grade-column"
        source.note("grades", layout.start, f"{_IGNORED}: {message}")
    return None


def holds_heights(name: str, options: Options) -> bool:
    """Whether the column that `grade_column` chose holds heights, and not the grade itself."""
    in_metres = bool(length_units(name)) and not (grade_units(name) or options.grade_unit)
    return not names_grade(name) and (names_height(name) or in_metres)


def wants_heights(options: Options) -> bool:
    """Whether heights are to give the grade: on request, or in a fit, which can check them."""
    return options.grade_column != "none" and bool(options.grade_column or options.fuel)


def read_heights(
    cells: Sequence[str],
    lines: Sequence[int],
    layout: Layout,
    column: int,
    options: Options,
    source: Source,
) -> tuple[np.ndarray | None, list[str]]:
    """The heights in metres and a line on how they were read, or None and no line if unused."""
    where, stated = f"column {title(layout, column)}", length_units(layout.names[column])
    options.refuse(["grade_unit"], f"{where} holds heights", source)
    try:
        heights = numbers(cells, lines, source) * LENGTH_UNITS[min(stated, default="m")]
    except InputError as error:
        if options.grade_column:
            raise
        if wants_heights(options):
            _note_ignored(error, lines[0], source)
        return None, []
    known = heights[np.abs(heights) > 0]
    if not len(known) or np.ptp(known) == 0:
        return None, []
    if np.abs(known).min() > _HILLY:
        heights[heights == 0] = np.nan  # Loggers write 0 while they have no fix.
    if wants_heights(options):
        unit = min(stated, default="taken as m")
        return heights, [f"grade: from the heights in {where}, {unit}"]
    if np.ptp(known) > _HILLY:
        message = f"the heights in {where} are not used; to take a grade from them, give"
        source.note("grades", lines[0], f"{message} --grade-column {column + 1}")
    return None, []


def from_heights(
    distance: np.ndarray, places: np.ndarray, heights: np.ndarray, line: int, source: Source
) -> np.ndarray:
    """The grade at each `distance`, from `heights` at `places` along the road, all in metres.

    It is the slope of the straight line that fits the heights around best. Since that is taken
    along the road and not in time, heights that drift while the car stands make no hill.
    """
    if not len(places) or not _LEG * (_LEGS + 2) <= np.ptp(places) < _LEG * _MOST_LEGS:
        return np.zeros(len(distance))
    legs = (places // _LEG).astype(int)
    counts = np.bincount(legs)
    places, heights = (
        np.bincount(legs, values)[counts > 0] / counts[counts > 0] for values in (places, heights)
    )
    grid = np.arange(places[0], places[-1], _LEG)
    offsets = _LEG * (np.arange(_LEGS) - _LEGS // 2)
    stretches = sliding_window_view(np.interp(grid, places, heights), _LEGS)
    sines, middles = stretches @ offsets / (offsets @ offsets), grid[_LEGS // 2 : -(_LEGS // 2)]
    jumps = np.abs(sines) > _STEEPEST_CLIMB
    if jumps.any():
        message = f"the heights jump in {_LEG * jumps.sum():g} m of this run"
        source.note("jumps in height", line, f"{message}; the grade is interpolated there")
        jumps = sliding_window_view(np.pad(jumps, _LEGS), 2 * _LEGS + 1).any(axis=1)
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
    """The grades and a line on how they were read, or None and no line for a level road."""
    try:
        cells, written = without_unit(cells, lines, source)
        values = numbers(cells, lines, source)
        steepest = np.abs(np.nan_to_num(values)).max()
        if steepest == 0:
            return None, []
        stated = grade_units(layout.names[column]) | grade_units(written)
        if options.grade_unit:
            note_override(options.grade_unit, stated, "--grade-unit", layout, source)
            unit = form = options.grade_unit
        elif stated == {"percent"} and not written and steepest <= _SURELY_RATIO:
            raise source.error(
                f"column {title(layout, column)} stays within ±{_SURELY_RATIO}, as fractions do "
                "that a spreadsheet shows in percent; give --grade-unit ratio or percent"
            )
        elif len(stated) == 1:
            unit = form = stated.pop()
        elif not stated and steepest <= _SURELY_RATIO:
            unit, form = "ratio", "taken as rise over run"
        else:
            raise source.error(
                f"column {title(layout, column)} does not state one unit; "
                "give --grade-unit percent, ratio, deg or rad"
            )
        grade = rise_over_run(values, unit, lines, source)
    except InputError as error:
        if options.grade_column or options.grade_unit:
            raise
        _note_ignored(error, lines[0], source)
        return None, []
    return grade, [f"grade: column {title(layout, column)}, {form}"]


def rise_over_run(
    values: np.ndarray, unit: str, lines: Sequence[int], source: Source
) -> np.ndarray:
    """Convert grades from one of GRADE_UNITS. Raises InputError if one is too steep for a road."""
    scaled = values * {"percent": 0.01, "ratio": 1, "deg": np.pi / 180, "rad": 1}[unit]
    for at in np.flatnonzero(np.abs(scaled) > _STEEPEST)[:1]:
        raise source.error(
            f"a grade of {values[at]:g} ({unit}) is steeper than any road; "
            "check --grade-unit, or give --grade-column none",
            lines[at],
        )
    return np.tan(scaled) if unit in ("deg", "rad") else scaled


def _note_ignored(error: InputError, line: int, source: Source) -> None:
    cause = str(error).removeprefix(str(source.path)).lstrip(",: ")
    source.note("grades", line, f"{_IGNORED}: {cause}")
