"""Read the samples of a table in delimited text.

`read_table` finds the layout, chooses the columns, collects their cells and converts them. Three
kinds of table are first reshaped to have one row for each sample: SUMO's FCD tables, tables with a
row for each quantity (as OBD apps write), and bare speeds that are wrapped over rows.

A name that ends in `_at` holds the index of a column, or the indices of several.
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
from safeskip.traces import columns, consumption, fcd, measures
from safeskip.traces.cells import (
    is_missing,
    is_number,
    is_quantity,
    is_text,
    is_value,
    read_numbers,
)
from safeskip.traces.layout import SEPARATORS, Layout, Row, find_layout, is_comment, split_rows
from safeskip.traces.names import (
    LENGTH_UNITS,
    bare_name,
    is_unit_name,
    length_units,
    names_height,
    names_leader,
    names_speed,
    names_track,
)
from safeskip.traces.source import Leader, Options, Samples, Source, Texts, listing, quote

# The headers of a table with a row for each quantity.
_QUANTITY_HEADERS = (
    *("pid", "pid name", "signal", "signal name", "parameter", "quantity", "channel"),
    *("sensor", "variable", "metric", "field", "measurement", "key", "name"),
)
_VALUE_HEADERS = ("value", "val", "reading")
_UNIT_HEADERS = ("unit", "units")
# The OBD standard's name for the speed of the logging car.
_OBD_SPEED = "vehicle speed"

# The kinds of table, as a trace's description names them.
_FCD = "SUMO FCD table"
_BY_QUANTITY = "table with a row for each quantity"
_WRAPPED = "speeds wrapped over rows"
_MAX_LINE_LENGTH = 100_000
# No car changes its speed by more m/s² than this.
_MAX_ACCELERATION = 10.0
_SPEED_NOISE = 1.5  # m/s
# A step in time is a pause if it is longer than this many usual steps.
_PAUSE_FACTOR = 5
# A row that begins with one of these words summarises the table, and is not a sample.
_TOTALS = frozenset({"total", "sum", "mean", "average", "min", "max", "summe", "mittelwert"})


@dataclass
class _Cells:
    """The cells kept from the rows of data, by column, with each row's line number.

    `other_readings` holds the indices of the rows with a reading of consumption or height.
    """

    columns: dict[int, Texts]
    lines: "array[int]" = field(default_factory=lambda: array("i"))
    other_readings: "array[int]" = field(default_factory=lambda: array("i"))


def read_table(lines: Sequence[str], options: Options, source: Source, origin: str = "") -> Samples:
    """Return the samples in lines of delimited text.

    `origin` names the file's format for the description, if the file was not text. Raises
    InputError if the table is unusable or ambiguous.
    """
    if len(longest := max(lines, key=len, default="")) > _MAX_LINE_LENGTH:
        message = f"is longer than the limit of {_MAX_LINE_LENGTH:,} characters; use a row a sample"
        raise source.error(message, indexOf(lines, longest) + 1)
    layout = find_layout(lines, options.time_step is None, source)
    kind, layout, body, options = _one_row_per_sample(lines, layout, options, source)

    time_at, speed_at = columns.time_and_speed_columns(layout, options, source)
    run_at = columns.run_columns(layout, options, [time_at, *speed_at], source)
    grade_at = measures.grade_column(layout, options, [time_at, *speed_at], source)
    leader_at = columns.leader_columns(layout, speed_at[0])
    others = [*speed_at, *columns.clock_columns(layout, time_at), *run_at, grade_at]
    candidates = consumption.candidate_columns(
        layout.names, [time_at, *others], options.fuel, source
    )
    readings = [index for choice in candidates for index in choice]
    has_heights = grade_at is not None and measures.holds_heights(layout.names[grade_at], options)
    if grade_at is not None and has_heights and measures.wants_heights(options):
        readings.append(grade_at)
    kept = _collect_cells(
        body, layout, time_at, speed_at[0], readings, [*others, *leader_at], source
    )

    components = {index: kept.columns[index] for index in speed_at}
    speed, speed_text, unit_origin = measures.read_speeds(
        components, kept.lines, layout, options.unit, source
    )
    if kind == _WRAPPED:
        _check_wrapping(speed, kept.lines, source)
    elif len(layout.names) == 1:
        _note_blank_lines(lines, kept.lines, source)

    time, time_text = np.zeros(len(speed)), ""
    if time_at is not None and options.time_step:
        time = options.time_step * read_numbers(kept.columns[time_at], kept.lines, source)
        counter = columns.describe_column(layout, time_at)
        time_text = f"column {counter}, in steps of {options.time_step:g} s"
    elif time_at is not None:
        time, time_text = measures.read_times(
            kept.columns, kept.lines, layout, time_at, options.time_unit, source
        )
    # The speed of the car ahead jumps when that car changes, which must not start a new run.
    own_speed = 0 * speed if names_leader(layout.names[speed_at[0]]) else speed
    labels = _run_labels(kept, layout, run_at, time, own_speed, options)
    joined = [intern("/".join(parts)) for parts in zip(*labels.values(), strict=True)]
    if time_at is None and options.time_step:
        time = float(options.time_step) * _index_within_label(joined or [""] * len(speed))
        time_text = f"a sample every {options.time_step:g} s"

    grade, grade_text = None, list[str]()
    if grade_at is not None:
        read_column = measures.read_heights if has_heights else measures.read_grades
        grade, grade_text = read_column(
            kept.columns[grade_at], kept.lines, layout, grade_at, options, source
        )

    fuel, fuel_text = None, ""
    if options.fuel:
        fuel, fuel_text = consumption.read_fuel(
            kept.columns, kept.lines, layout, candidates, options.fuel, source
        )

    description = [
        f"{kind}: {origin or SEPARATORS[layout.separator]}, "
        f"{'a' if layout.header else 'no'} header, data from line {kept.lines[0]}",
        f"time: {time_text}",
        f"speed: {speed_text}" if kind == _FCD else f"speed: {speed_text} ({unit_origin})",
        *grade_text,
        *([fuel_text] if fuel else []),
        *(f"run: column {columns.describe_column(layout, index)}" for index in labels),
    ]
    return Samples(
        time,
        speed,
        np.asarray(kept.lines),
        joined,
        description,
        grade=None if has_heights else grade,
        fuel=fuel,
        height=grade if has_heights else None,
        leader=_read_leader(kept, layout, *leader_at, source),
        other_readings=kept.other_readings,
    )


def _one_row_per_sample(
    lines: Sequence[str], layout: Layout, options: Options, source: Source
) -> tuple[str, Layout, Iterator[Row], Options]:
    """Reshape a table, if need be, so that each row holds one sample.

    Return the name of the kind of table, and the layout, rows and options with which to read it.
    """
    body = partial(split_rows, lines, layout.separator, source, layout.start)
    if fcd.is_fcd_table(layout):
        return _FCD, layout, fcd.vehicle_rows(layout, body()), fcd.table_options(layout, options)
    if _is_by_quantity(layout, options):
        return _BY_QUANTITY, *_pivot_quantities(layout, body, options, source)
    if _is_wrapped(layout, options):
        return _WRAPPED, *_unwrap(layout, body()), options
    return "table", layout, body(), options


def _collect_cells(
    body: Iterator[Row],
    layout: Layout,
    time_at: int | None,
    speed_at: int,
    readings: Sequence[int],
    others: Sequence[int | None],
    source: Source,
) -> _Cells:
    """Collect the rows that have a time, and a speed or a value in a column of `readings`.

    The cells of the columns `others` are kept too. Without a column of time, a row that lacks its
    speed is also kept, since it takes up a time step. A row of text is skipped with a note. If it
    fills several cells and a sample follows it, InputError is raised.
    """
    kept = _Cells(
        {index: Texts() for index in (time_at, speed_at, *readings, *others) if index is not None}
    )
    width = len(layout.names)
    pending_error: InputError | None = None  # It is raised if a sample follows a row of text.
    incomplete_lines = array("i")
    # If the first column holds text, a word such as "total" there is a label.
    totals = frozenset() if is_text(layout.first_rows[0][0]) else _TOTALS
    for line, cells in body:
        if not cells or is_comment(cells) or (time_at is not None and not any(cells)):
            continue
        cell_count = len(cells)
        cells += [""] * (width - cell_count)
        speed = cells[speed_at]
        if time_at is None:
            time, has_time = "", not _is_caption(cells[:cell_count], speed)
        else:
            time = cells[time_at]
            has_time = is_value(time)
        if cells[0].lower() in totals:
            time, has_time = cells[0], False
        if has_time and cell_count != width:
            _check_width(cells, cell_count, layout, line, source)
        has_reading = bool(readings) and not all(is_missing(cells[index]) for index in readings)
        may_lack_speed = has_reading or not time
        if has_time and (
            is_number(speed) or is_quantity(speed) or (may_lack_speed and is_missing(speed))
        ):
            if pending_error:
                raise pending_error
            if has_reading:
                kept.other_readings.append(len(kept.lines))
            kept.lines.append(line)
            for index, column in kept.columns.items():
                column.append(cells[index])
        elif has_time and not is_missing(speed):
            message = f"{quote(speed)} is not a speed; correct the cell, or check --speed-column"
            raise source.error(message, line)
        elif time_at is not None and not (is_text(time) or is_text(speed)):
            incomplete_lines.append(line)
        elif cells[: len(layout.header)] != layout.header or not layout.header:
            text = next(filter(is_text, [time, speed, *cells]))
            source.note("rows of text skipped", line, f"skipped the row with {quote(text)}")
            # Several filled cells are a total or another table, and not just a caption.
            if not pending_error and sum(map(bool, cells)) > 1:
                message = f"{quote(text)} is not a value; correct the row, or check --time-column"
                pending_error = source.error(message, line)
    if not kept.lines and incomplete_lines and not layout.examples[speed_at]:
        raise source.error(
            f"the speed in column {columns.describe_column(layout, speed_at)} is empty in every "
            "row; name another with --speed-column, or record again"
        )
    if not kept.lines:
        time = (
            ""
            if time_at is None
            else f"a time in column {columns.describe_column(layout, time_at)} and "
        )
        raise pending_error or source.error(
            f"no row has {time}a speed in column {columns.describe_column(layout, speed_at)}; "
            "check --time-column and --speed-column"
        )
    source.note_gaps(incomplete_lines)
    return kept


def _is_caption(cells: list[str], speed: str) -> bool:
    """Return whether a row in a table without times is a caption, and not a sample.

    A mistyped number counts as a sample.
    """
    if is_text(speed):
        return not speed[0].isdigit()
    return len(cells) == 1 and is_text(cells[0])


def _check_width(
    cells: list[str], cell_count: int, layout: Layout, line: int, source: Source
) -> None:
    """Raise InputError if a row's values may have slipped into other columns."""
    width = len(layout.names)
    if any(map(is_value, cells[width:])) or (layout.separator == " " and 1 < cell_count < width):
        hint = "quote decimal commas" if layout.separator == "," else "fill every cell"
        raise source.error(
            f"the row has {cell_count} cells, but the table has {width} columns; "
            f"name every column in the header, and {hint}",
            line,
        )


def _note_blank_lines(lines: Sequence[str], kept: Sequence[int], source: Source) -> None:
    """Record a note on each blank line in a table of one column, as a speed may be missing."""
    for line, text in enumerate(lines, 1):
        if kept[0] <= line < kept[-1] and not text.strip():
            source.note("blank lines", line, "skipped a blank line; write NaN for a missing speed")


def _run_labels(
    kept: _Cells,
    layout: Layout,
    run_at: list[int],
    time: np.ndarray,
    speed: np.ndarray,
    options: Options,
) -> dict[int, list[str]]:
    """Return each sample's label, for each candidate column that does tell runs apart.

    `run_at` holds the indices of the candidates.
    """
    labels = {
        index: list(accumulate(map(intern, kept.columns[index]), _label_or_above))
        for index in run_at
    }
    if options.run_column is not None:
        return labels
    clock = time if time.any() else (options.time_step or 0.0) * np.arange(len(time))
    return {
        index: column
        for index, column in labels.items()
        if (
            _separates_vehicles(column, clock, speed)
            if names_track(layout.names[index])
            else _separates_runs(column, time)
        )
    }


def _label_or_above(above: str, label: str) -> str:
    """Return a row's label, or the one above if it is empty, as in merged cells."""
    return label or above


def _separates_runs(labels: list[str], time: np.ndarray) -> bool:
    """Return whether a column labels runs, and does not number the rows or hold a reading."""
    distinct = set(labels)
    if distinct == {""} or 2 * len(distinct) > len(labels):
        return False
    if any(is_number(label) and not re.fullmatch(r"-?\d+([.,]0+)?", label) for label in distinct):
        return False
    in_blocks = sum(1 for _ in groupby(labels)) == len(distinct)
    interleaved = np.count_nonzero(np.diff(time) <= 0) > len(time) / 20
    return in_blocks or bool(interleaved)


def _separates_vehicles(labels: list[str], time: np.ndarray, speed: np.ndarray) -> bool:
    """Return whether a column of identifiers separates the logs of different vehicles.

    It does if time or speed jumps far more often where the label changes than elsewhere. Where the
    label of a radar's target changes, the log of the car that carries the radar runs on smoothly.
    """
    changes = np.fromiter((a != b for a, b in pairwise(labels)), bool, len(labels) - 1)
    if not changes.any() or 2 * len(set(labels)) > len(labels):
        return False
    steps, jumps = np.diff(time), np.abs(np.diff(speed))
    usual = np.median(steps[steps > 0]) if np.any(steps > 0) else 0.0
    breaks = (steps < 0) | (steps > _PAUSE_FACTOR * usual) | ((steps == 0) & (jumps > 0))
    breaks |= jumps > _SPEED_NOISE + _MAX_ACCELERATION * steps
    elsewhere = 0.0 if changes.all() else breaks[~changes].mean()
    return bool(breaks[changes].mean() > elsewhere + 0.4)


def _index_within_label(labels: list[str]) -> np.ndarray:
    """Return, for each row, how many earlier rows have the same label."""
    counters: dict[str, Iterator[int]] = defaultdict(count)
    return np.fromiter((next(counters[label]) for label in labels), int, len(labels))


def _read_leader(
    kept: _Cells, layout: Layout, label_at: int | None, gap_at: int | None, source: Source
) -> Leader | None:
    """Return the labels of the cars ahead and the gaps in m, or None if the table has neither."""
    labels = [] if label_at is None else list(map(intern, kept.columns[label_at]))
    gaps = None
    if gap_at is not None:
        cells = [cell if is_number(cell) else "" for cell in kept.columns[gap_at]]
        unit = min(length_units(layout.names[gap_at]), default="m")
        with suppress(InputError):  # The gaps serve only a note.
            gaps = LENGTH_UNITS[unit] * read_numbers(cells, kept.lines, source)
    return Leader(labels, gaps) if labels or gaps is not None else None


def _is_by_quantity(layout: Layout, options: Options) -> bool:
    """Return whether each row holds the name and value of one quantity, as OBD apps write."""
    quantity, value = _find_column(layout, _QUANTITY_HEADERS), _find_column(layout, _VALUE_HEADERS)
    if quantity is None or value is None or any(map(names_speed, layout.names)):
        return False
    # With the quantities as runs, --run picks among them.
    return options.run_column is None or columns.match_names(layout.names, options.run_column) != [
        quantity
    ]


def _pivot_quantities(
    layout: Layout, body: Callable[[], Iterator[Row]], options: Options, source: Source
) -> tuple[Layout, Iterator[Row], Options]:
    """Reshape a table with a row for each quantity into one with a column for the speed.

    The column of values takes the speed's name, and rows of other quantities are dropped. If the
    consumption or the heights are needed, their rows stay and their values move to new columns.
    `body()` yields the rows anew at each call. Returns the new layout, rows and options.
    """
    quantity_at, value_at = (
        _find_column(layout, _QUANTITY_HEADERS),
        _find_column(layout, _VALUE_HEADERS),
    )
    unit_at = _find_column(layout, _UNIT_HEADERS)
    assert quantity_at is not None and value_at is not None

    def padded_rows() -> Iterator[tuple[Row, str, str]]:
        for line, cells in body():
            cells += [""] * (len(layout.names) - len(cells))
            yield (line, cells), cells[quantity_at], "" if unit_at is None else cells[unit_at]

    units = {quantity: unit for _, quantity, unit in padded_rows() if quantity}
    names = [f"{quantity} ({unit})" if unit else quantity for quantity, unit in units.items()]
    requested = options.speed_column
    if requested is not None and columns.match_names(layout.names, requested) == [value_at]:
        requested = names[0] if len(names) == 1 else None
    chosen = _speed_quantity(names, requested, source)
    candidates = consumption.candidate_columns(names, [chosen], options.fuel, source)
    extra_quantities = sorted({index for choice in candidates for index in choice})
    width = len(layout.names)
    if options.fuel and options.fuel.column:  # Its quantities are about to become columns.
        requested_columns = (
            next(iter(candidates)) if len(candidates) == 1 else next(iter(candidates))[1:]
        )
        numbered = ",".join(
            str(width + 1 + extra_quantities.index(index)) for index in requested_columns
        )
        options = replace(options, fuel=replace(options.fuel, column=numbered))
    if measures.wants_heights(options):
        extra_quantities += [index for index, name in enumerate(names) if names_height(name)]
    quantities = list(units)
    new_columns = {quantities[index]: width + n for n, index in enumerate(extra_quantities)}

    def pivoted_rows() -> Iterator[Row]:
        for (line, cells), quantity, unit in padded_rows():
            if quantity != quantities[chosen] and quantity not in new_columns:
                continue
            if is_unit_name(unit) and is_number(cells[value_at]):
                cells[value_at] += f" {unit}"
            cells[width:width] = [""] * len(new_columns)
            if quantity in new_columns:
                cells[value_at], cells[new_columns[quantity]] = "", cells[value_at]
            yield line, cells

    renamed = [*layout.names, *(names[index] for index in extra_quantities)]
    renamed[value_at] = names[chosen]
    examples = [*layout.examples, *[layout.examples[value_at]] * len(extra_quantities)]
    options = replace(options, speed_column=str(value_at + 1))
    return replace(layout, names=renamed, examples=examples), pivoted_rows(), options


def _speed_quantity(names: list[str], requested: str | None, source: Source) -> int:
    """Return which of the named quantities is the speed, in a table with a row per quantity.

    The result is an index into `names`. Raises InputError if the choice is unclear.
    """
    speeds = [index for index, name in enumerate(names) if names_speed(name)]
    matches = (
        (columns.match_names(names, _OBD_SPEED) or speeds)
        if requested is None
        else columns.match_names(names, requested)
    )
    if len(matches) == 1:
        return matches[0]
    choices = listing([quote(names[index]) for index in speeds or range(len(names))]) or "none"
    raise source.error(
        f"each row holds one quantity; give --speed-column with the name of the speed ({choices})"
    )


def _find_column(layout: Layout, known: tuple[str, ...]) -> int | None:
    """Return the column with the first of the `known` names that the table has, or None."""
    names = [bare_name(name) for name in layout.names]
    return next((names.index(name) for name in known if name in names), None)


def _is_wrapped(layout: Layout, options: Options) -> bool:
    """Return whether every cell is a speed, to be read row by row like words on a page."""
    unnamed = not layout.header and options.speed_column is None
    return bool(options.time_step) and unnamed and sum(map(is_value, layout.examples)) > 1


def _unwrap(layout: Layout, body: Iterator[Row]) -> tuple[Layout, Iterator[Row]]:
    """Rearrange a table whose speeds run on from row to row, like words, as one column.

    Return the new layout and rows.
    """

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


def _check_wrapping(speed: np.ndarray, lines: Sequence[int], source: Source) -> None:
    """Raise InputError if cells read as one series of speeds are columns of different things.

    Speeds that run on from row to row, like words on a page, change less from one cell to the next
    than from one row to the next.
    """
    width = int(np.unique(lines, return_counts=True)[1].max())
    if width == len(speed):
        return
    speed = np.nan_to_num(speed)
    change_along_rows = np.abs(np.diff(speed))
    change_down_columns = np.abs(speed[width:] - speed[:-width])
    row_ends = np.diff(lines) != 0
    jumps_at_row_ends = (
        change_along_rows[row_ends].mean() > 3 * change_along_rows[~row_ends].mean() + 1
    )
    first_column_steps = np.diff(speed[::width])
    is_timed = (
        len(first_column_steps) > 2
        and first_column_steps[0] > 0
        and np.allclose(first_column_steps, first_column_steps[0])
    )
    is_timed = is_timed and not np.allclose(
        change_along_rows, change_along_rows[0]
    )  # Else all of it is one ramp.
    if (
        change_along_rows.mean() > 1.5 * change_down_columns.mean() + 0.1
        or jumps_at_row_ends
        or is_timed
    ):
        raise source.error(
            "the columns seem to hold different things, and not speeds that run on from row to "
            "row; give --speed-column, or leave out --time-step",
            lines[0],
        )
