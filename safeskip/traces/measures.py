"""A table's times and speeds in seconds and m/s, by the units that it or the user states."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from safeskip.traces.cells import is_number, is_stamp, numbers, without_unit
from safeskip.traces.columns import clock_columns, title
from safeskip.traces.layout import Layout
from safeskip.traces.source import Source
from safeskip.traces.times import seconds
from safeskip.traces.units import SPEED_UNITS, speed_units, time_units

_FACTOR = re.compile(r"((?<![a-z])x|[×*/]) ?10+\b|\b0[.,]0*1 ?(?=[kmavw])", re.IGNORECASE)
# In km/h, with room for a conversion's rounding: OBD's one byte or J1939's two, and CAN signals of
# 15 or 16 bits in hundredths.
_FULL_SCALES = ((254.2, 256.0), (327.0, 328.4), (654.9, 656.0))
_LEADING_UP = 30.0  # km/h


def read_times(
    columns: Mapping[int, Sequence[str]],
    lines: Sequence[int],
    layout: Layout,
    column: int,
    option: str | None,
    source: Source,
) -> tuple[np.ndarray, str]:
    """A column in seconds from any origin, and how it was read."""
    cells, written = without_unit(columns[column], lines, source)
    name = layout.names[column]
    stated = time_units(name) | time_units(written)
    if option:
        note_override(option, stated, "--time-unit", layout, source)
        time, form = seconds(cells, lines, option, source)
    elif (len(stated) > 1 and not is_stamp(cells[0])) or (written and not time_units(written)):
        raise source.error(f"column {title(layout, column)} names two units; give --time-unit")
    else:
        time, form = seconds(cells, lines, stated.pop() if len(stated) == 1 else None, source, name)
    parts = clock_columns(layout, column)
    whole = all(cell.isdigit() for at in parts for cell in columns[at])
    if parts and whole and np.ptp(time) < 61:  # The seconds start again with every minute.
        for at, weight in parts.items():
            time = time + weight * numbers(columns[at], lines, source)
            form += f", with column {title(layout, at)}"
    return time, f"column {title(layout, column)}, {form}"


def read_speeds(
    columns: Mapping[int, Sequence[str]],
    lines: Sequence[int],
    layout: Layout,
    option: str | None,
    source: Source,
) -> tuple[np.ndarray, str, str]:
    """The speeds in one column or in several components, how they were read, and on whose word."""
    parts, texts = [], []
    for column, cells in columns.items():
        refuse_scaled(layout, column, "speeds", source)
        cells, written = without_unit(cells, lines, source)
        unit, origin = _speed_unit(layout, column, written, option, source)
        values = numbers(cells, lines, source)
        if len(columns) == 1:
            values = without_minus_one(values, unit, lines, source)
            values = _without_full_scale(values, unit, lines, source)
        parts.append(values * SPEED_UNITS[unit])
        texts.append(f"column {title(layout, column)}, {unit}")
    if len(parts) == 1:
        return parts[0], texts[0], origin
    return np.linalg.norm(parts, axis=0), f"the magnitude of {' and '.join(texts)}", origin


def without_minus_one(
    speeds: np.ndarray, unit: str, lines: Sequence[int], source: Source
) -> np.ndarray:
    """Phones log −1 when they know no speed, and apps may convert that from m/s. It becomes NaN.

    Beside other negative values it is a speed like them.
    """
    negative = speeds[speeds < 0]
    marks = (negative == -1) | (np.abs(negative * SPEED_UNITS[unit] + 1) < 0.02)
    if not len(negative) or not marks.all():
        return speeds
    message = f"took {negative[0]:g} to mean that the speed is not known, in {len(negative)} rows"
    source.note("unknown speeds", lines[int(np.argmax(speeds < 0))], message)
    return np.where(speeds < 0, np.nan, speeds)


def _without_full_scale(
    speeds: np.ndarray, unit: str, lines: Sequence[int], source: Source
) -> np.ndarray:
    """A car's bus sends its largest number when it knows no speed. That becomes NaN.

    In a log whose speeds lead up to it, it is a speed like the others.
    """
    for low, high in _FULL_SCALES:
        low, high, near = np.array([low, high, low - _LEADING_UP]) / (3.6 * SPEED_UNITS[unit])
        marks = (low <= speeds) & (speeds <= high)
        others = speeds[~marks] if marks.any() else speeds[:0]
        if np.any(others < near) and not np.any((near <= others) & (others < low)):
            first = int(np.argmax(marks))
            message = f"took {speeds[first]:g} {unit} to mean that the speed is not known"
            source.note("unknown speeds", lines[first], f"{message}, in {marks.sum()} rows")
            speeds = np.where(marks, np.nan, speeds)
    return speeds


def refuse_scaled(layout: Layout, column: int, what: str, source: Source) -> None:
    """Raise InputError if a column's name states a factor, as `km/h x10` does."""
    if factor := _FACTOR.search(layout.names[column]):
        raise source.error(
            f"column {title(layout, column)} is scaled by {factor[0].strip()}; "
            f"save the {what} themselves"
        )


def note_override(option: str, stated: set[str], flag: str, layout: Layout, source: Source) -> None:
    """Say so if an option contradicts the unit that the file states."""
    if stated and option not in stated:
        message = f"the header says {min(stated)}, but {flag} {option} is used"
        source.note("units overridden", max(layout.start - 1, 1), message)


def _speed_unit(
    layout: Layout, column: int, written: str, option: str | None, source: Source
) -> tuple[str, str]:
    """The unit of a column of speeds, and where it was found. `written` is the one in its cells."""
    name = layout.names[column]
    if written and not speed_units(written):
        message = f"column {title(layout, column)} is in {written}, which is no unit of speed"
        raise source.error(f"{message}; check --speed-column")
    stated = speed_units(name) | speed_units(written)
    if option:
        note_override(option, stated, "--unit", layout, source)
        return option, "from --unit"
    if len(stated) == 1:
        return stated.pop(), "from the cells" if written else "from the header"
    # A title speaks for the speed only if no other column could be meant.
    alone = sum(map(is_number, layout.examples)) <= 2 and not re.search(r"[(\[/]", name)
    titled = speed_units(layout.titles)
    if alone and not stated and len(titled) == 1:
        return titled.pop(), "from the title"
    raise source.error(
        f"the file does not state one known unit for the speed in column {title(layout, column)}; "
        "give --unit m/s, km/h or mph"
    )
