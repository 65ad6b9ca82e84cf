"""What a car used, beside its speed: a fuel rate, the engine's air flow, or a battery's power."""

import re
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from safeskip.traces.cells import numbers, without_unit
from safeskip.traces.columns import matching, title
from safeskip.traces.layout import Layout
from safeskip.traces.measures import note_override, refuse_scaled
from safeskip.traces.names import (
    Measure,
    electric_quantity,
    measure_named,
    names_air,
    names_battery,
    names_fuel,
    names_whole_battery,
)
from safeskip.traces.source import FuelColumn, FuelOptions, Source, listing, quote
from safeskip.traces.units import (
    AIR,
    ELECTRIC_UNITS,
    FUEL_UNITS,
    electric_units,
    fuel_units,
    other_units,
)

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
