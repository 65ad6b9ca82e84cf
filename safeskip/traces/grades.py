"""The road's grade, as rise over run. Unless it was asked for, a doubtful one is left out."""

from collections.abc import Sequence

import numpy as np

from safeskip.errors import InputError
from safeskip.traces.cells import is_value, numbers, without_unit
from safeskip.traces.columns import asked, title, titles
from safeskip.traces.layout import Layout
from safeskip.traces.measures import note_override
from safeskip.traces.names import names_grade
from safeskip.traces.source import Options, Source
from safeskip.traces.units import grade_units

_STEEPEST = 0.5  # Past any street; the unit or the column is wrong.
_SURELY_RATIO = 0.2  # In percent or degrees, hardly any recorded road stays this level.
_IGNORED = "the grade is ignored"


def grade_column(
    layout: Layout, options: Options, taken: Sequence[int | None], source: Source
) -> int | None:
    """The column asked for, or else the only one whose name says that it holds a grade."""
    if options.grade_column == "none":
        return None
    found = asked(layout, options.grade_column, "--grade-column", source) or [
        at
        for at, name in enumerate(layout.names)
        if names_grade(name) and is_value(layout.examples[at]) and at not in taken
    ]
    if len(found) == 1:
        return found[0]
    if found:
        message = f"columns {titles(layout, found)} may each hold it; give --grade-column"
        source.note("grades", layout.start, f"{_IGNORED}: {message}")
    else:
        options.refuse(["grade_unit"], "no column's name says that it holds a grade", source)
    return None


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
        cause = str(error).removeprefix(str(source.path)).lstrip(",: ")
        source.note("grades", lines[0], f"{_IGNORED}: {cause}")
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
