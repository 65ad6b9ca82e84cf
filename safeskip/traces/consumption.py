"""Find and read a car's consumption in a table: a fuel rate, an air flow or a battery's power.

`candidate_columns` judges by the names which columns may give it, before the rows are read.
`read_fuel` then takes the most direct candidate that has values.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from safeskip.traces.cells import read_numbers, strip_unit
from safeskip.traces.columns import describe_column, match_names
from safeskip.traces.layout import Layout
from safeskip.traces.measures import note_override, refuse_scaled
from safeskip.traces.names import (
    AIR_PREFIX,
    ELECTRIC_UNITS,
    FUEL_UNITS,
    Measure,
    consumption_measure,
    electric_quantity,
    electric_units,
    fuel_units,
    names_air,
    names_battery,
    names_fuel,
    names_whole_battery,
    other_units,
)
from safeskip.traces.source import FuelColumn, FuelOptions, Source, listing, quote

NO_FUEL = "has no fuel rate, mass air flow or battery power"
_PACK_VOLTS = (30.0, 1500.0)  # A starter battery has 12 or 24 V, and a quadricycle's pack 48 V.
_WITH_UNIT = re.compile(r"(?P<number>.*\d) ?(?P<unit>[mk]?v|m?a|volts?|amps?|amperes?)", re.I)

Candidates = dict[tuple[int, ...], Measure]
"""The kind of measurement of consumption that each usable choice of columns gives.

A choice is the index of one column, or the indices of a voltage and a current.
"""


def candidate_columns(
    names: Sequence[str], taken: Sequence[int | None], request: FuelOptions | None, source: Source
) -> Candidates:
    """Return the columns that --fuel-column names, or else all whose names suggest consumption.

    The result is empty if there is no `request`. Raises InputError if there is no candidate.
    """
    if request is None:
        return {}
    unassigned = [index for index in range(len(names)) if index not in taken]
    if not unassigned:
        raise source.error(f"{NO_FUEL}; log one of them beside the speed")
    voltages, currents = (
        _electric_columns(names, unassigned, quantity) for quantity in ("voltage", "current")
    )
    if request.column is not None:
        return _requested_columns(names, unassigned, voltages, request, source)
    candidates: Candidates = {
        (index,): kind for index in unassigned if (kind := consumption_measure(names[index]))
    }
    candidates |= dict.fromkeys(product(voltages, currents), Measure.VOLTS_AND_AMPERES)
    if candidates:
        return candidates
    if currents:
        raise _missing_voltage_error(names, currents[0], source)
    raise source.error(
        f"{NO_FUEL} by name; if it is one of these, give --fuel-column: "
        f"{_describe_columns(names, unassigned)}"
    )


def read_fuel(
    columns: Mapping[int, Sequence[str]],
    lines: Sequence[int],
    layout: Layout,
    candidates: Candidates,
    request: FuelOptions,
    source: Source,
) -> tuple[FuelColumn, str]:
    """Read the consumption from the candidate column that measures it most directly.

    Columns without values are passed over. Return the consumption, and a line that tells the user
    how it was read. Raises InputError if all candidates are empty, if several are equally direct,
    or if the unit is not known.
    """
    filled = {
        choice: measure
        for choice, measure in candidates.items()
        if all(_has_values(columns[index]) for index in choice)
    }
    if not filled:
        empty = next(
            index
            for index in max(candidates, key=candidates.__getitem__)
            if not _has_values(columns[index])
        )
        raise source.error(
            f"column {describe_column(layout, empty)} is empty or 0 in every row; "
            "name another with --fuel-column"
        )
    best = [choice for choice, measure in filled.items() if measure == max(filled.values())]
    if len(best) > 1:
        described = listing(
            [" with ".join(describe_column(layout, index) for index in choice) for choice in best]
        )
        example = ", as in 3,4" if len(best[0]) > 1 else ""
        raise source.error(
            f"has several measures of what the car used; "
            f"give --fuel-column with one of {described}{example}"
        )
    (choice,) = best
    if filled[choice] >= Measure.AIR_FLOW:
        _note_hybrid(filled, layout, source)
    if len(choice) == 1:
        return _read_rate(columns[choice[0]], lines, layout, choice[0], request, source)
    if request.unit:
        raise source.error("the power is a voltage times a current; leave out --fuel-unit")
    return _read_battery_power(columns, lines, layout, choice, source)


def _requested_columns(
    names: Sequence[str],
    unassigned: list[int],
    voltages: list[int],
    request: FuelOptions,
    source: Source,
) -> Candidates:
    """Return the column that --fuel-column names, or the pair in `VOLTAGE,CURRENT`.

    A current that is named alone is paired with each of the `voltages`.
    """
    text = request.column or ""
    parts = text.split(",") if text.count(",") == 1 and not match_names(names, text) else [text]
    chosen = []
    for part in parts:
        fitting = [index for index in match_names(names, part) if index in unassigned]
        if len(fitting) != 1:
            described = _describe_columns(names, fitting or unassigned)
            raise source.error(f"--fuel-column {quote(part)} does not name one of {described}")
        chosen += fitting
    quantities = [electric_quantity(names[index]) for index in chosen]
    if len(chosen) == 2:
        if quantities[0] == "current" or quantities[1] == "voltage":
            chosen.reverse()
        return {tuple(chosen): Measure.VOLTS_AND_AMPERES}
    if quantities == ["current"] and not request.unit:
        if not voltages:
            raise _missing_voltage_error(names, chosen[0], source)
        return {(index, *chosen): Measure.VOLTS_AND_AMPERES for index in voltages}
    return {tuple(chosen): Measure.NONE}


def _electric_columns(names: Sequence[str], unassigned: list[int], quantity: str) -> list[int]:
    """Return the columns that may hold the battery's `quantity`, "voltage" or "current".

    Columns whose names mention the battery are preferred to those with a one-word name.
    """
    matches = [
        index
        for index in unassigned
        if electric_quantity(names[index]) == quantity and names_whole_battery(names[index])
    ]
    plain = [index for index in matches if len(re.findall(r"[^\W_]{3,}", names[index])) <= 1]
    return [index for index in matches if names_battery(names[index])] or plain


def _missing_voltage_error(names: Sequence[str], current: int, source: Source) -> Exception:
    """Return the error for a log that has the battery's current but not its voltage."""
    return source.error(
        f"column {_describe_columns(names, [current])} is a current, which tells the power only "
        "with the battery's voltage; log that too, or name both, as in "
        "--fuel-column VOLTAGE,CURRENT"
    )


def _describe_columns(names: Sequence[str], columns: list[int]) -> str:
    """Return the numbers and names of columns, as messages show them."""
    return listing([f"{index + 1} {quote(names[index])}" for index in columns])


def _has_values(cells: Sequence[str]) -> bool:
    """Return whether any cell begins with a number other than 0."""
    return any(re.match(r"[-+−]?[0.,]*[1-9]", cell) for cell in cells)


def _note_hybrid(filled: Candidates, layout: Layout, source: Source) -> None:
    """Record a note if a log of fuel also holds a battery's power, as a hybrid's would."""
    for choice, measure in filled.items():
        if measure < Measure.AIR_FLOW and names_battery(layout.names[choice[-1]]):
            source.note(
                "hybrids",
                layout.start,
                f"the battery in column {describe_column(layout, choice[-1])} is not counted; "
                "if this is a hybrid, the physical model does not describe it",
            )
            return


def _read_rate(
    cells: Sequence[str],
    lines: Sequence[int],
    layout: Layout,
    column: int,
    request: FuelOptions,
    source: Source,
) -> tuple[FuelColumn, str]:
    """Return a column of fuel rate, air flow or power, and a line that says how it was read."""
    name, where = layout.names[column], f"column {describe_column(layout, column)}"
    cells, cell_unit = strip_unit(cells, lines, source)
    values = read_numbers(cells, lines, source)
    stated = fuel_units(name) | fuel_units(cell_unit)
    if not stated and (other := other_units(name) or {electric_quantity(name)} - {None}):
        other_unit = min(map(str, other))
        raise source.error(
            f"the header of {where} says {other_unit}, and no --fuel-unit makes that a fuel rate, "
            "an air flow or a power; name another with --fuel-column, or correct the header"
        )
    refuse_scaled(layout, column, "readings", source)
    if request.unit:
        plain = {unit.removeprefix(AIR_PREFIX) for unit in stated}
        note_override(request.unit.removeprefix(AIR_PREFIX), plain, "--fuel-unit", layout, source)
    elif len(stated) != 1 or (names_fuel(name) and min(stated).startswith(AIR_PREFIX)):
        raise source.error(
            f"{where} does not state one known unit of a rate in time; give --fuel-unit "
            f"({', '.join(FUEL_UNITS)}), or name another with --fuel-column"
        )
    unit = request.unit or stated.pop()
    if names_air(name) and AIR_PREFIX + unit in FUEL_UNITS:
        unit = AIR_PREFIX + unit
    elif names_air(name) and not (request.unit or unit.startswith(AIR_PREFIX)):
        raise source.error(f"{where} is an air flow in {unit}; convert it to g/s, kg/h or lb/min")
    shown = f"{unit} (US gallons; else give --fuel-unit uk-gal/h)" if unit == "gal/h" else unit
    return FuelColumn(name, unit, values), f"fuel: {where}, {shown}"


def _read_battery_power(
    columns: Mapping[int, Sequence[str]],
    lines: Sequence[int],
    layout: Layout,
    pair: tuple[int, ...],
    source: Source,
) -> tuple[FuelColumn, str]:
    """Return the battery's power in W at each reading of the current, and how it was read.

    `pair` holds the columns of voltage and current. The voltage varies less, so it is the one that
    is interpolated.
    """
    volts, amperes = (
        _read_electric_column(columns[index], lines, layout, index, unit, source)
        for index, unit in zip(pair, "VA", strict=True)
    )
    known = np.flatnonzero(np.abs(volts) > 0)  # Loggers write 0 until the first reading comes.
    usual = np.median(volts[known])
    if not _PACK_VOLTS[0] <= usual <= _PACK_VOLTS[1]:
        raise source.error(
            f"column {describe_column(layout, pair[0])} is about {usual:.3g} V, and a battery "
            f"that drives a car has {_PACK_VOLTS[0]:g} to {_PACK_VOLTS[1]:g} V; "
            "check its unit and --fuel-column"
        )
    implausible = np.abs(volts[known] / usual - 1) > 0.5
    for row in known[implausible]:
        message = f"left out {volts[row]:g} V, as the battery has about {usual:.3g} V"
        source.note("false voltages", lines[row], message)
    known = known[~implausible] if not implausible.all() else known
    watts = np.interp(np.arange(len(volts)), known, volts[known]) * amperes
    voltage, current = (describe_column(layout, index) for index in pair)
    text = f"fuel: the volts of column {voltage} times the amperes of column {current}, W"
    return FuelColumn("battery power", "W", watts), text


def _read_electric_column(
    cells: Sequence[str],
    lines: Sequence[int],
    layout: Layout,
    column: int,
    unit: str,
    source: Source,
) -> np.ndarray:
    """Return a column in `unit`, "V" or "A", which is also assumed if the column states none."""
    name, quantity = layout.names[column], ELECTRIC_UNITS[unit][0]
    refuse_scaled(layout, column, "readings", source)
    stated, stripped = electric_units(name), []
    for cell in cells:
        match = None if cell[-1:].isdigit() else _WITH_UNIT.fullmatch(cell)
        stripped.append(match["number"] if match else cell)
        stated |= electric_units(match["unit"].lower()) if match else set()
    measured, size = ELECTRIC_UNITS[min(stated, default=unit)]
    other = fuel_units(name) | other_units(name) - {"volts", "amperes"}
    if len(stated) > 1 or measured != quantity or other:
        raise source.error(
            f"column {describe_column(layout, column)} is not a {quantity} in one unit; "
            "check --fuel-column"
        )
    return size * read_numbers(stripped, lines, source)
