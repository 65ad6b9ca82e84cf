"""Read the samples of a table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, groupby
from sys import intern

import numpy as np

from safeskip.driving.traces import columns, fcd
from safeskip.driving.traces.cells import is_missing, is_number, is_text, is_value, numbers
from safeskip.driving.traces.layout import SEPARATORS, Layout, Row, find_layout, is_comment, rows
from safeskip.driving.traces.source import Options, Samples, Source, quote
from safeskip.driving.traces.times import seconds
from safeskip.driving.traces.units import SPEED_UNITS
from safeskip.errors import InputError

_LONGEST_LINE = 100_000


@dataclass
class _Cells:
    """The cells kept from each row of data."""

    labels: dict[int, list[str]]  # by column
    lines: list[int] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    speeds: list[str] = field(default_factory=list)


def read_table(text: str, options: Options, source: Source) -> Samples:
    """The samples in delimited text, SUMO's floating car data included."""
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > _LONGEST_LINE:
        message = f"is longer than the limit of {_LONGEST_LINE:,} characters; use a row a sample"
        raise source.error(message, lines.index(longest) + 1)
    layout = find_layout(lines, source)
    body = rows(lines, layout.separator, source, layout.start)
    if from_sumo := fcd.is_fcd_table(layout):
        options = fcd.table_options(layout, options)
        body = fcd.vehicle_rows(layout, body)
    time_at, speed_at = columns.time_and_speed(layout, options, source)
    run_at = columns.run_columns(layout, options, (time_at, speed_at), source)
    unit, origin = columns.speed_unit(layout, speed_at, options.unit, source)
    time_unit = columns.time_unit(layout, time_at, options.time_unit, source)

    cells = _gather(body, layout, time_at, speed_at, run_at, source)
    if not cells.lines:
        raise source.error(
            f"no row has a time in column {columns.title(layout, time_at)} and a speed in column "
            f"{columns.title(layout, speed_at)}; check --time-column and --speed-column"
        )
    time, form = seconds(cells.times, cells.lines, time_unit, source)
    speed = numbers(cells.speeds, cells.lines, source) * SPEED_UNITS[unit]
    labels = {at: list(accumulate(column, _or_above)) for at, column in cells.labels.items()}
    if options.run_column is None:
        labels = {at: column for at, column in labels.items() if _tells_runs(column, time)}
    description = [
        f"{'SUMO FCD table' if from_sumo else 'table'}: {SEPARATORS[layout.separator]}, "
        f"{'a' if layout.header else 'no'} header, data from line {cells.lines[0]}",
        f"time: column {columns.title(layout, time_at)}, {form}",
        f"speed: column {columns.title(layout, speed_at)}, {unit}"
        + ("" if from_sumo else f" ({origin})"),
        *(f"run: column {columns.title(layout, at)}" for at in labels),
    ]
    joined = [intern("/".join(parts)) for parts in zip(*labels.values(), strict=True)]
    return Samples(time, speed, np.array(cells.lines), joined, description)


def _gather(
    body: Iterator[Row],
    layout: Layout,
    time_at: int,
    speed_at: int,
    run_at: Sequence[int],
    source: Source,
) -> _Cells:
    """Keep the rows with a time and a speed. Other text may only follow the table."""
    kept = _Cells({at: [] for at in run_at})
    width = len(layout.names)
    stray: InputError | None = None  # a row of text, which is wrong if a sample follows
    gaps: list[int] = []
    for line, cells in body:
        if not any(cells) or is_comment(cells):
            continue
        count = len(cells)
        cells += [""] * (width - count)
        time, speed = cells[time_at], cells[speed_at]
        timed = is_value(time)
        if timed and count != width:
            _check_width(cells, count, layout, line, source)
        if timed and is_number(speed):
            if stray:
                raise stray
            kept.lines.append(line)
            kept.times.append(time)
            kept.speeds.append(speed)
            for at, labels in kept.labels.items():
                labels.append(intern(cells[at]))
        elif timed and not is_missing(speed):
            message = f"{quote(speed)} is not a speed; correct the cell, or check --speed-column"
            raise source.error(message, line)
        elif not (is_text(time) or is_text(speed)):
            gaps.append(line)
        elif cells[: len(layout.header)] != layout.header or not layout.header:
            text = time if is_text(time) else speed
            source.note("rows of text skipped", line, f"skipped the row with {quote(text)}")
            if not stray and sum(map(bool, cells)) > 1:  # a total or a table, not just a caption
                message = f"{quote(text)} is not a value; correct the row, or check --time-column"
                stray = source.error(message, line)
    if stray and not kept.lines:
        raise stray
    if gaps:
        rest = f", as are {len(gaps) - 1} more up to line {gaps[-1]}" if len(gaps) > 1 else ""
        source.note("gaps", gaps[0], f"the row has no time or no speed and is skipped{rest}")
    return kept


def _check_width(cells: list[str], count: int, layout: Layout, line: int, source: Source) -> None:
    """Refuse a row whose values may have slipped into other columns."""
    width = len(layout.names)
    if any(map(is_value, cells[width:])) or (layout.separator == " " and 1 < count < width):
        hint = "quote decimal commas" if layout.separator == "," else "fill every cell"
        raise source.error(
            f"the row has {count} cells, but the table has {width} columns; "
            f"name every column in the header, and {hint}",
            line,
        )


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


def _or_above(above: str, label: str) -> str:
    """An empty label continues the one above, as in merged cells."""
    return label or above
