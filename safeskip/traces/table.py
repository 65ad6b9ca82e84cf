"""Read the samples of a table.

Tables that do not have a row for each sample, turned into ones that do.
"""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, count, groupby, pairwise
from operator import indexOf
from sys import intern

import numpy as np

from safeskip.errors import InputError
from safeskip.traces import columns, fcd, measures
from safeskip.traces import measures as fuel
from safeskip.traces.cells import is_missing, is_number, is_quantity, is_text, is_value, numbers
from safeskip.traces.columns import matching
from safeskip.traces.layout import SEPARATORS, Layout, Row, find_layout, is_comment, rows
from safeskip.traces.measures import wants_heights
from safeskip.traces.names import (
    LENGTH_UNITS,
    bare,
    is_unit_name,
    length_units,
    names_height,
    names_leader,
    names_speed,
    names_track,
)
from safeskip.traces.source import Leader, Options, Samples, Source, Texts, listing, quote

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
    if wants_heights(options):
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


_FCD = "SUMO FCD table"
_BY_QUANTITY = "table with a row for each quantity"
_WRAPPED = "speeds wrapped over rows"
_LONGEST_LINE = 100_000
_HARDEST = 10.0  # m/s²; no car changes its speed faster
_SPEED_NOISE = 1.5  # m/s
_PAUSE = 5  # times the usual step
_TOTALS = frozenset({"total", "sum", "mean", "average", "min", "max", "summe", "mittelwert"})


@dataclass
class _Cells:
    """The cells kept from each row of data."""

    columns: dict[int, Texts]
    lines: "array[int]" = field(default_factory=lambda: array("i"))
    other_readings: "array[int]" = field(default_factory=lambda: array("i"))


def read_table(lines: Sequence[str], options: Options, source: Source, origin: str = "") -> Samples:
    """The samples in delimited text. `origin` describes the file, if it was not text."""
    if len(longest := max(lines, key=len, default="")) > _LONGEST_LINE:
        message = f"is longer than the limit of {_LONGEST_LINE:,} characters; use a row a sample"
        raise source.error(message, indexOf(lines, longest) + 1)
    layout = find_layout(lines, options.time_step is None, source)
    kind, layout, body, options = _a_row_a_sample(lines, layout, options, source)

    time_at, speed_at = columns.time_and_speed(layout, options, source)
    run_at = columns.run_columns(layout, options, [time_at, *speed_at], source)
    grade_at = measures.grade_column(layout, options, [time_at, *speed_at], source)
    leader_at = columns.leader_columns(layout, speed_at[0])
    others = [*speed_at, *columns.clock_columns(layout, time_at), *run_at, grade_at]
    offered = measures.choices(layout.names, [time_at, *others], options.fuel, source)
    readings = [at for choice in offered for at in choice]
    has_heights = grade_at is not None and measures.holds_heights(layout.names[grade_at], options)
    if grade_at is not None and has_heights and measures.wants_heights(options):
        readings.append(grade_at)
    kept = _gather(body, layout, time_at, speed_at[0], readings, [*others, *leader_at], source)

    components = {at: kept.columns[at] for at in speed_at}
    speed, speed_text, unit_origin = measures.read_speeds(
        components, kept.lines, layout, options.unit, source
    )
    if kind == _WRAPPED:
        check_wrapping(speed, kept.lines, source)
    elif len(layout.names) == 1:
        _note_blank_lines(lines, kept.lines, source)

    time, time_text = np.zeros(len(speed)), ""
    if time_at is not None and options.time_step:
        time = options.time_step * numbers(kept.columns[time_at], kept.lines, source)
        time_text = f"column {columns.title(layout, time_at)}, in steps of {options.time_step:g} s"
    elif time_at is not None:
        time, time_text = measures.read_times(
            kept.columns, kept.lines, layout, time_at, options.time_unit, source
        )
    own_speed = 0 * speed if names_leader(layout.names[speed_at[0]]) else speed
    labels = _labels(kept, layout, run_at, time, own_speed, options)
    joined = [intern("/".join(parts)) for parts in zip(*labels.values(), strict=True)]
    if time_at is None and options.time_step:
        time = float(options.time_step) * _places(joined or [""] * len(speed))
        time_text = f"a sample every {options.time_step:g} s"

    grade, grade_text = None, list[str]()
    if grade_at is not None:
        grade, grade_text = (measures.read_heights if has_heights else measures.read_grades)(
            kept.columns[grade_at], kept.lines, layout, grade_at, options, source
        )

    used, fuel_text = None, ""
    if options.fuel:
        used, fuel_text = measures.read_fuel(
            kept.columns, kept.lines, layout, offered, options.fuel, source
        )

    description = [
        f"{kind}: {origin or SEPARATORS[layout.separator]}, "
        f"{'a' if layout.header else 'no'} header, data from line {kept.lines[0]}",
        f"time: {time_text}",
        f"speed: {speed_text}" if kind == _FCD else f"speed: {speed_text} ({unit_origin})",
        *grade_text,
        *([fuel_text] if used else []),
        *(f"run: column {columns.title(layout, at)}" for at in labels),
    ]
    return Samples(
        time,
        speed,
        np.asarray(kept.lines),
        joined,
        description,
        grade=None if has_heights else grade,
        fuel=used,
        height=grade if has_heights else None,
        leader=_leader(kept, layout, *leader_at, source),
        other_readings=kept.other_readings,
    )


def _a_row_a_sample(
    lines: Sequence[str], layout: Layout, options: Options, source: Source
) -> tuple[str, Layout, Iterator[Row], Options]:
    """The kind of table, and the layout, rows and options by which each row is one sample."""
    body = partial(rows, lines, layout.separator, source, layout.start)
    if fcd.is_fcd_table(layout):
        return _FCD, layout, fcd.vehicle_rows(layout, body()), fcd.table_options(layout, options)
    if is_by_quantity(layout, options):
        return _BY_QUANTITY, *speed_rows(layout, body, options, source)
    if is_wrapped(layout, options):
        return _WRAPPED, *unwrap(layout, body()), options
    return "table", layout, body(), options


def _gather(
    body: Iterator[Row],
    layout: Layout,
    time_at: int | None,
    speed_at: int,
    readings: Sequence[int],
    others: Sequence[int | None],
    source: Source,
) -> _Cells:
    """Keep the rows with a time, and a speed or a value in one of the columns of `readings`.

    Without a column of time, a row that lacks its speed is kept too, since it takes a time step.
    Other text may only follow the table.
    """
    kept = _Cells({at: Texts() for at in (time_at, speed_at, *readings, *others) if at is not None})
    width = len(layout.names)
    stray: InputError | None = None  # a row of text, which is wrong if a sample follows
    gaps = array("i")
    totals = frozenset() if is_text(layout.first_rows[0][0]) else _TOTALS  # else they are labels
    for line, cells in body:
        if not cells or is_comment(cells) or (time_at is not None and not any(cells)):
            continue
        found = len(cells)
        cells += [""] * (width - found)
        speed = cells[speed_at]
        if time_at is None:
            time, timed = "", not _is_caption(cells[:found], speed)
        else:
            time = cells[time_at]
            timed = is_value(time)
        if cells[0].lower() in totals:
            time, timed = cells[0], False
        if timed and found != width:
            _check_width(cells, found, layout, line, source)
        other = bool(readings) and not all(is_missing(cells[at]) for at in readings)
        spared = other or not time
        if timed and (is_number(speed) or is_quantity(speed) or (spared and is_missing(speed))):
            if stray:
                raise stray
            if other:
                kept.other_readings.append(len(kept.lines))
            kept.lines.append(line)
            for at, column in kept.columns.items():
                column.append(cells[at])
        elif timed and not is_missing(speed):
            message = f"{quote(speed)} is not a speed; correct the cell, or check --speed-column"
            raise source.error(message, line)
        elif time_at is not None and not (is_text(time) or is_text(speed)):
            gaps.append(line)
        elif cells[: len(layout.header)] != layout.header or not layout.header:
            text = next(filter(is_text, [time, speed, *cells]))
            source.note("rows of text skipped", line, f"skipped the row with {quote(text)}")
            if not stray and sum(map(bool, cells)) > 1:  # a total or a table, not just a caption
                message = f"{quote(text)} is not a value; correct the row, or check --time-column"
                stray = source.error(message, line)
    if not kept.lines and gaps and not layout.examples[speed_at]:
        raise source.error(
            f"the speed in column {columns.title(layout, speed_at)} is empty in every row; "
            "name another with --speed-column, or record again"
        )
    if not kept.lines:
        time = "" if time_at is None else f"a time in column {columns.title(layout, time_at)} and "
        raise stray or source.error(
            f"no row has {time}a speed in column {columns.title(layout, speed_at)}; "
            "check --time-column and --speed-column"
        )
    source.note_gaps(gaps)
    return kept


def _note_blank_lines(lines: Sequence[str], kept: Sequence[int], source: Source) -> None:
    """In a lone column, a blank line might have been meant as a missing speed."""
    for line, text in enumerate(lines, 1):
        if kept[0] <= line < kept[-1] and not text.strip():
            source.note("blank lines", line, "skipped a blank line; write NaN for a missing speed")


def _is_caption(cells: list[str], speed: str) -> bool:
    """Whether a row without a time is words, and no sample. A mistyped number is a sample."""
    if is_text(speed):
        return not speed[0].isdigit()
    return len(cells) == 1 and is_text(cells[0])


def _check_width(cells: list[str], found: int, layout: Layout, line: int, source: Source) -> None:
    """Refuse a row whose values may have slipped into other columns."""
    width = len(layout.names)
    if any(map(is_value, cells[width:])) or (layout.separator == " " and 1 < found < width):
        hint = "quote decimal commas" if layout.separator == "," else "fill every cell"
        raise source.error(
            f"the row has {found} cells, but the table has {width} columns; "
            f"name every column in the header, and {hint}",
            line,
        )


def _labels(
    kept: _Cells,
    layout: Layout,
    run_at: list[int],
    time: np.ndarray,
    speed: np.ndarray,
    options: Options,
) -> dict[int, list[str]]:
    """The cells of those columns that do tell runs apart."""
    labels = {at: list(accumulate(map(intern, kept.columns[at]), _or_above)) for at in run_at}
    if options.run_column is not None:
        return labels
    clock = time if time.any() else (options.time_step or 0.0) * np.arange(len(time))
    return {
        at: column
        for at, column in labels.items()
        if (
            _tells_vehicles(column, clock, speed)
            if names_track(layout.names[at])
            else _tells_runs(column, time)
        )
    }


def _leader(
    kept: _Cells, layout: Layout, label_at: int | None, gap_at: int | None, source: Source
) -> Leader | None:
    """The labels of the cars ahead and the gaps to them, as far as the table has either."""
    labels = [] if label_at is None else list(map(intern, kept.columns[label_at]))
    gaps = None
    if gap_at is not None:
        cells = [cell if is_number(cell) else "" for cell in kept.columns[gap_at]]
        unit = min(length_units(layout.names[gap_at]), default="m")
        with suppress(InputError):  # The gaps serve only a note.
            gaps = LENGTH_UNITS[unit] * numbers(cells, kept.lines, source)
    return Leader(labels, gaps) if labels or gaps is not None else None


def _places(labels: list[str]) -> np.ndarray:
    """How many rows of the same label come before each."""
    counters: dict[str, Iterator[int]] = defaultdict(count)
    return np.fromiter((next(counters[label]) for label in labels), int, len(labels))


def _tells_runs(labels: list[str], time: np.ndarray) -> bool:
    """Whether a column labels runs, and does not number the rows or hold a reading."""
    distinct = set(labels)
    if distinct == {""} or 2 * len(distinct) > len(labels):
        return False
    if any(is_number(label) and not re.fullmatch(r"-?\d+([.,]0+)?", label) for label in distinct):
        return False
    in_blocks = sum(1 for _ in groupby(labels)) == len(distinct)
    interleaved = np.count_nonzero(np.diff(time) <= 0) > len(time) / 20
    return in_blocks or bool(interleaved)


def _tells_vehicles(labels: list[str], time: np.ndarray, speed: np.ndarray) -> bool:
    """Whether time or speed breaks off where a label changes, far more often than elsewhere.

    Where a radar's label changes, the log of the car that carries it runs on smoothly.
    """
    changes = np.fromiter((a != b for a, b in pairwise(labels)), bool, len(labels) - 1)
    if not changes.any() or 2 * len(set(labels)) > len(labels):
        return False
    steps, jumps = np.diff(time), np.abs(np.diff(speed))
    usual = np.median(steps[steps > 0]) if np.any(steps > 0) else 0.0
    breaks = (steps < 0) | (steps > _PAUSE * usual) | ((steps == 0) & (jumps > 0))
    breaks |= jumps > _SPEED_NOISE + _HARDEST * steps
    elsewhere = 0.0 if changes.all() else breaks[~changes].mean()
    return bool(breaks[changes].mean() > elsewhere + 0.4)


def _or_above(above: str, label: str) -> str:
    """An empty label continues the one above, as in merged cells."""
    return label or above
