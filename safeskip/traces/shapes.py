"""Tables that do not have a row for each sample, turned into ones that do."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from safeskip.traces import fuel, grades
from safeskip.traces.cells import is_number, is_text, is_value
from safeskip.traces.columns import matching
from safeskip.traces.delimited import Row, is_comment
from safeskip.traces.layout import Layout
from safeskip.traces.names import bare, names_height, names_speed
from safeskip.traces.source import Options, Source, listing, quote
from safeskip.traces.units import is_unit_name

_QUANTITY = (
    *("pid", "pid name", "signal", "signal name", "parameter", "quantity", "channel"),
    *("sensor", "variable", "metric", "field", "measurement", "key", "name"),
)
_VALUE = ("value", "val", "reading")
_UNIT = ("unit", "units")
_OBD_SPEED = "vehicle speed"  # the standard's name for the car's own


def is_wrapped(layout: Layout, options: Options) -> bool:
    """Whether every cell is a speed, to be read as words are on a page."""
    unnamed = not layout.header and options.speed_column is None
    return bool(options.time_step) and unnamed and sum(map(is_value, layout.examples)) > 1


def unwrap(layout: Layout, body: Iterator[Row]) -> tuple[Layout, Iterator[Row]]:
    """The same speeds as one column."""

    def one_by_one() -> Iterator[Row]:
        for line, cells in body:
            if not any(cells) or is_comment(cells):
                continue
            if sum(map(is_text, cells)) >= sum(map(is_value, cells)):  # a caption
                yield line, [" ".join(cells).strip()]
                continue
            while not cells[-1]:
                cells.pop()
            yield from ((line, [cell]) for cell in cells)

    example = next(filter(is_value, layout.examples))
    return replace(layout, names=[""], examples=[example]), one_by_one()


def check_wrapping(speed: np.ndarray, lines: Sequence[int], source: Source) -> None:
    """Refuse columns of different things. Wrapped speeds change least from a cell to the next."""
    width = int(np.unique(lines, return_counts=True)[1].max())
    if width == len(speed):
        return
    speed = np.nan_to_num(speed)
    along = np.abs(np.diff(speed))
    down = np.abs(speed[width:] - speed[:-width])
    turns = np.diff(lines) != 0
    jumps_at_turns = along[turns].mean() > 3 * along[~turns].mean() + 1
    firsts = np.diff(speed[::width])
    is_timed = len(firsts) > 2 and firsts[0] > 0 and np.allclose(firsts, firsts[0])
    is_timed = is_timed and not np.allclose(along, along[0])  # Else all of it is one ramp.
    if along.mean() > 1.5 * down.mean() + 0.1 or jumps_at_turns or is_timed:
        raise source.error(
            "the columns seem to hold different things, and not speeds that run on from row to "
            "row; give --speed-column, or leave out --time-step",
            lines[0],
        )


def is_by_quantity(layout: Layout, options: Options) -> bool:
    """Whether each row holds one quantity's name and value, as OBD apps write."""
    quantity, value = _column(layout, _QUANTITY), _column(layout, _VALUE)
    if quantity is None or value is None or any(map(names_speed, layout.names)):
        return False
    # With the quantities as runs, --run picks among them.
    return options.run_column is None or matching(layout.names, options.run_column) != [quantity]


def speed_rows(
    layout: Layout, body: Callable[[], Iterator[Row]], options: Options, source: Source
) -> tuple[Layout, Iterator[Row], Options]:
    """The rows of the quantity that is the speed, as a table whose values bear that name.

    If the fuel is asked for, its rows and those of the heights come too, in further columns.
    """
    quantity_at, value_at = _column(layout, _QUANTITY), _column(layout, _VALUE)
    unit_at = _column(layout, _UNIT)
    assert quantity_at is not None and value_at is not None

    def filled() -> Iterator[tuple[Row, str, str]]:
        for line, cells in body():
            cells += [""] * (len(layout.names) - len(cells))
            yield (line, cells), cells[quantity_at], "" if unit_at is None else cells[unit_at]

    units = {quantity: unit for _, quantity, unit in filled() if quantity}
    names = [f"{quantity} ({unit})" if unit else quantity for quantity, unit in units.items()]
    wanted = options.speed_column
    if wanted is not None and matching(layout.names, wanted) == [value_at]:
        wanted = names[0] if len(names) == 1 else None
    chosen = _speed_among(names, wanted, source)
    offered = fuel.choices(names, [chosen], options.fuel, source)
    further = sorted({at for choice in offered for at in choice})
    width = len(layout.names)
    if options.fuel and options.fuel.column:  # Its quantities are about to become columns.
        asked = next(iter(offered)) if len(offered) == 1 else next(iter(offered))[1:]
        numbered = ",".join(str(width + 1 + further.index(at)) for at in asked)
        options = replace(options, fuel=replace(options.fuel, column=numbered))
    if grades.wants_heights(options):
        further += [at for at, name in enumerate(names) if names_height(name)]
    quantities = list(units)
    places = {quantities[at]: width + n for n, at in enumerate(further)}

    def kept() -> Iterator[Row]:
        for (line, cells), quantity, unit in filled():
            if quantity != quantities[chosen] and quantity not in places:
                continue
            if is_unit_name(unit) and is_number(cells[value_at]):
                cells[value_at] += f" {unit}"
            cells[width:width] = [""] * len(places)
            if quantity in places:
                cells[value_at], cells[places[quantity]] = "", cells[value_at]
            yield line, cells

    renamed = [*layout.names, *(names[at] for at in further)]
    renamed[value_at] = names[chosen]
    examples = [*layout.examples, *[layout.examples[value_at]] * len(further)]
    options = replace(options, speed_column=str(value_at + 1))
    return replace(layout, names=renamed, examples=examples), kept(), options


def _speed_among(names: list[str], wanted: str | None, source: Source) -> int:
    speeds = [at for at, name in enumerate(names) if names_speed(name)]
    found = (matching(names, _OBD_SPEED) or speeds) if wanted is None else matching(names, wanted)
    if len(found) == 1:
        return found[0]
    choices = listing([quote(names[at]) for at in speeds or range(len(names))]) or "none"
    raise source.error(
        f"each row holds one quantity; give --speed-column with the name of the speed ({choices})"
    )


def _column(layout: Layout, known: tuple[str, ...]) -> int | None:
    names = [bare(name) for name in layout.names]
    return next((names.index(name) for name in known if name in names), None)
