"""What a car used, beside its speed: a fuel rate, the engine's air flow, or a battery's power."""

from collections.abc import Sequence

import numpy as np

from safeskip.traces.cells import numbers, without_unit
from safeskip.traces.columns import matching, title
from safeskip.traces.layout import Layout
from safeskip.traces.measures import note_override
from safeskip.traces.names import fuel_rank, names_air
from safeskip.traces.source import FuelColumn, FuelOptions, Source, listing, quote
from safeskip.traces.units import AIR, FUEL_UNITS, fuel_units

NO_FUEL = "has no fuel rate, mass air flow or battery power"


def pick(
    names: Sequence[str], taken: Sequence[int | None], wanted: FuelOptions | None, source: Source
) -> int | None:
    """The column or quantity that --fuel-column names, or else the only one that fits best."""
    if wanted is None:
        return None
    free = [at for at in range(len(names)) if at not in taken]
    if wanted.column is not None:
        found = [at for at in matching(names, wanted.column) if at in free]
        problem = f"--fuel-column {quote(wanted.column)} does not name one of"
    else:
        best = max((fuel_rank(names[at]) for at in free), default=0)
        found = [at for at in free if best and fuel_rank(names[at]) == best]
        problem = f"{NO_FUEL} by name; if it is one of these, give --fuel-column:"
        if len(found) > 1:
            problem = "has several measures of what the car used; give --fuel-column with one of"
    if len(found) == 1:
        return found[0]
    if not free:
        raise source.error(f"{NO_FUEL}; log one of them beside the speed")
    raise source.error(
        f"{problem} {listing([f'{at + 1} {quote(names[at])}' for at in found or free])}"
    )


def read_fuel(
    cells: Sequence[str],
    lines: Sequence[int],
    layout: Layout,
    column: int,
    wanted: FuelOptions,
    source: Source,
) -> tuple[FuelColumn, str]:
    """A column's values with their unit, and a line on how they were read."""
    name, where = layout.names[column], f"column {title(layout, column)}"
    cells, written = without_unit(cells, lines, source)
    values = numbers(cells, lines, source)
    if not np.nan_to_num(values).any():
        raise source.error(f"{where} is empty or 0 in every row; name another with --fuel-column")
    stated = fuel_units(name) | fuel_units(written)
    if wanted.unit:
        note_override(wanted.unit.removeprefix(AIR), stated, "--fuel-unit", layout, source)
    elif len(stated) != 1:
        raise source.error(
            f"{where} does not state one known unit of a rate in time; give --fuel-unit "
            f"({', '.join(FUEL_UNITS)}), or name another with --fuel-column"
        )
    unit = wanted.unit or stated.pop()
    if names_air(name) and AIR + unit in FUEL_UNITS:
        unit = AIR + unit
    return FuelColumn(name, unit, values), f"fuel: {where}, {unit}"
