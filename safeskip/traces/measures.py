"""A table's times and speeds in seconds and m/s, by the units that it or the user states.

The road's grade, as rise over run. Unless it was asked for, a doubtful one is left out.

What a car used, beside its speed: a fuel rate, the engine's air flow, or a battery's power.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from safeskip.errors import InputError
from safeskip.traces.cells import is_number, is_stamp, is_value, numbers, without_unit
from safeskip.traces.columns import asked, clock_columns, matching, title, titles
from safeskip.traces.layout import Layout
from safeskip.traces.names import (
    AIR,
    ELECTRIC_UNITS,
    FUEL_UNITS,
    LENGTH_UNITS,
    SPEED_UNITS,
    Measure,
    electric_quantity,
    electric_units,
    fuel_units,
    grade_units,
    length_units,
    measure_named,
    names_air,
    names_battery,
    names_fuel,
    names_grade,
    names_height,
    names_whole_battery,
    other_units,
    speed_units,
    time_units,
)
from safeskip.traces.source import FuelColumn, FuelOptions, Options, Source, listing, quote
from safeskip.traces.times import seconds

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


NO_FUEL = "has no fuel rate, mass air flow or battery power"
_PACK_VOLTS = (30.0, 1500.0)  # A starter battery has 12 or 24 V, and a quadricycle's pack 48 V.
_WITH_UNIT = re.compile(r"(?P<number>.*\d) ?(?P<unit>[mk]?v|m?a|volts?|amps?|amperes?)", re.I)

Choices = dict[tuple[int, ...], Measure]
"""Each way to tell the consumption: by one column, or by those of a voltage and a current."""


def choices(
    names: Sequence[str], taken: Sequence[int | None], wanted: FuelOptions | None, source: Source
) -> Choices:
    """What --fuel-column names, or else all that may tell the consumption, judging by the names.

    Raises InputError if there is none.
    """
    if wanted is None:
        return {}
    free = [at for at in range(len(names)) if at not in taken]
    if not free:
        raise source.error(f"{NO_FUEL}; log one of them beside the speed")
    voltages, currents = (_electric(names, free, quantity) for quantity in ("voltage", "current"))
    if wanted.column is not None:
        return _asked(names, free, voltages, wanted, source)
    found: Choices = {(at,): kind for at in free if (kind := measure_named(names[at]))}
    found |= dict.fromkeys(product(voltages, currents), Measure.VOLTS_AND_AMPERES)
    if found:
        return found
    if currents:
        raise _no_voltage(names, currents[0], source)
    raise source.error(
        f"{NO_FUEL} by name; if it is one of these, give --fuel-column: {_listed(names, free)}"
    )


def read_fuel(
    columns: Mapping[int, Sequence[str]],
    lines: Sequence[int],
    layout: Layout,
    offered: Choices,
    wanted: FuelOptions,
    source: Source,
) -> tuple[FuelColumn, str]:
    """The most direct measure that has values, with its unit, and a line on how it was read."""
    filled = {
        choice: measure
        for choice, measure in offered.items()
        if all(_has_values(columns[at]) for at in choice)
    }
    if not filled:
        empty = next(
            at for at in max(offered, key=offered.__getitem__) if not _has_values(columns[at])
        )
        raise source.error(
            f"column {title(layout, empty)} is empty or 0 in every row; "
            "name another with --fuel-column"
        )
    best = [choice for choice, measure in filled.items() if measure == max(filled.values())]
    if len(best) > 1:
        listed = listing([" with ".join(title(layout, at) for at in choice) for choice in best])
        raise source.error(
            f"has several measures of what the car used; give --fuel-column with one of {listed}"
            + ", as in 3,4" * (len(best[0]) > 1)
        )
    (choice,) = best
    if filled[choice] >= Measure.AIR_FLOW:
        _note_hybrid(filled, layout, source)
    if len(choice) == 1:
        return _rate(columns[choice[0]], lines, layout, choice[0], wanted, source)
    if wanted.unit:
        raise source.error("the power is a voltage times a current; leave out --fuel-unit")
    return _volts_times_amperes(columns, lines, layout, choice, source)


def _asked(
    names: Sequence[str], free: list[int], voltages: list[int], wanted: FuelOptions, source: Source
) -> Choices:
    """The column that --fuel-column names, or a voltage and a current with a comma between."""
    text = wanted.column or ""
    parts = text.split(",") if text.count(",") == 1 and not matching(names, text) else [text]
    found = []
    for part in parts:
        fitting = [at for at in matching(names, part) if at in free]
        if len(fitting) != 1:
            listed = _listed(names, fitting or free)
            raise source.error(f"--fuel-column {quote(part)} does not name one of {listed}")
        found += fitting
    quantities = [electric_quantity(names[at]) for at in found]
    if len(found) == 2:
        if quantities[0] == "current" or quantities[1] == "voltage":
            found.reverse()
        return {tuple(found): Measure.VOLTS_AND_AMPERES}
    if quantities == ["current"] and not wanted.unit:
        if not voltages:
            raise _no_voltage(names, found[0], source)
        return {(at, *found): Measure.VOLTS_AND_AMPERES for at in voltages}
    return {tuple(found): Measure.NONE}


def _electric(names: Sequence[str], free: list[int], quantity: str) -> list[int]:
    """The columns that may hold the battery's voltage or current. Those that say so come first."""
    found = [
        at
        for at in free
        if electric_quantity(names[at]) == quantity and names_whole_battery(names[at])
    ]
    plain = [at for at in found if len(re.findall(r"[^\W_]{3,}", names[at])) <= 1]
    return [at for at in found if names_battery(names[at])] or plain


def _no_voltage(names: Sequence[str], current: int, source: Source) -> Exception:
    return source.error(
        f"column {_listed(names, [current])} is a current, which tells the power only with the "
        "battery's voltage; log that too, or name both, as in --fuel-column VOLTAGE,CURRENT"
    )


def _listed(names: Sequence[str], columns: list[int]) -> str:
    return listing([f"{at + 1} {quote(names[at])}" for at in columns])


def _has_values(cells: Sequence[str]) -> bool:
    """Whether any cell begins with a number other than 0."""
    return any(re.match(r"[-+−]?[0.,]*[1-9]", cell) for cell in cells)


def _note_hybrid(filled: Choices, layout: Layout, source: Source) -> None:
    for choice, measure in filled.items():
        if measure < Measure.AIR_FLOW and names_battery(layout.names[choice[-1]]):
            source.note(
                "hybrids",
                layout.start,
                f"the battery in column {title(layout, choice[-1])} is not counted; "
                "if this is a hybrid, the physical model does not describe it",
            )
            return


def _rate(
    cells: Sequence[str],
    lines: Sequence[int],
    layout: Layout,
    column: int,
    wanted: FuelOptions,
    source: Source,
) -> tuple[FuelColumn, str]:
    """A column that holds a fuel rate, an air flow or a power."""
    name, where = layout.names[column], f"column {title(layout, column)}"
    cells, written = without_unit(cells, lines, source)
    values = numbers(cells, lines, source)
    stated = fuel_units(name) | fuel_units(written)
    if not stated and (other := other_units(name) or {electric_quantity(name)} - {None}):
        said = min(map(str, other))
        raise source.error(
            f"the header of {where} says {said}, and no --fuel-unit makes that a fuel rate, an air "
            "flow or a power; name another with --fuel-column, or correct the header"
        )
    refuse_scaled(layout, column, "readings", source)
    if wanted.unit:
        plain = {unit.removeprefix(AIR) for unit in stated}
        note_override(wanted.unit.removeprefix(AIR), plain, "--fuel-unit", layout, source)
    elif len(stated) != 1 or (names_fuel(name) and min(stated).startswith(AIR)):
        raise source.error(
            f"{where} does not state one known unit of a rate in time; give --fuel-unit "
            f"({', '.join(FUEL_UNITS)}), or name another with --fuel-column"
        )
    unit = wanted.unit or stated.pop()
    if names_air(name) and AIR + unit in FUEL_UNITS:
        unit = AIR + unit
    elif names_air(name) and not (wanted.unit or unit.startswith(AIR)):
        raise source.error(f"{where} is an air flow in {unit}; convert it to g/s, kg/h or lb/min")
    shown = f"{unit} (US gallons; else give --fuel-unit uk-gal/h)" if unit == "gal/h" else unit
    return FuelColumn(name, unit, values), f"fuel: {where}, {shown}"


def _volts_times_amperes(
    columns: Mapping[int, Sequence[str]],
    lines: Sequence[int],
    layout: Layout,
    pair: tuple[int, ...],
    source: Source,
) -> tuple[FuelColumn, str]:
    """The power at each reading of the current. The voltage, which varies less, is interpolated."""
    volts, amperes = (
        _volts_or_amperes(columns[at], lines, layout, at, unit, source)
        for at, unit in zip(pair, "VA", strict=True)
    )
    known = np.flatnonzero(np.abs(volts) > 0)  # Loggers write 0 until the first reading comes.
    usual = np.median(volts[known])
    if not _PACK_VOLTS[0] <= usual <= _PACK_VOLTS[1]:
        raise source.error(
            f"column {title(layout, pair[0])} is about {usual:.3g} V, and a battery that drives a "
            f"car has {_PACK_VOLTS[0]:g} to {_PACK_VOLTS[1]:g} V; check its unit and --fuel-column"
        )
    false = np.abs(volts[known] / usual - 1) > 0.5
    for row in known[false]:
        message = f"left out {volts[row]:g} V, as the battery has about {usual:.3g} V"
        source.note("false voltages", lines[row], message)
    known = known[~false] if not false.all() else known
    watts = np.interp(np.arange(len(volts)), known, volts[known]) * amperes
    voltage, current = (title(layout, at) for at in pair)
    text = f"fuel: the volts of column {voltage} times the amperes of column {current}, W"
    return FuelColumn("battery power", "W", watts), text


def _volts_or_amperes(
    cells: Sequence[str],
    lines: Sequence[int],
    layout: Layout,
    column: int,
    unit: str,
    source: Source,
) -> np.ndarray:
    """A column in `unit`, which is V or A. That is also what a column without a unit is in."""
    name, quantity = layout.names[column], ELECTRIC_UNITS[unit][0]
    refuse_scaled(layout, column, "readings", source)
    stated, bare = electric_units(name), []
    for cell in cells:
        found = None if cell[-1:].isdigit() else _WITH_UNIT.fullmatch(cell)
        bare.append(found["number"] if found else cell)
        stated |= electric_units(found["unit"].lower()) if found else set()
    measured, size = ELECTRIC_UNITS[min(stated, default=unit)]
    other = fuel_units(name) | other_units(name) - {"volts", "amperes"}
    if len(stated) > 1 or measured != quantity or other:
        raise source.error(
            f"column {title(layout, column)} is not a {quantity} in one unit; check --fuel-column"
        )
    return size * numbers(bare, lines, source)
