"""Find a table in text: its title rows, header and first row of data.

Split lines into cells, and find the separator that does so.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice, pairwise, takewhile, zip_longest

from safeskip.traces.cells import is_missing, is_number, is_text, is_value
from safeskip.traces.names import (
    is_header,
    is_unit,
    names_counter,
    names_distance,
    names_speed,
    names_time,
    two_names,
)
from safeskip.traces.source import Source

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: (?:\([^()]{1,30}\)|\[[^][]{1,30}\]))?)')
_HEADER_WITHIN = 100  # lines

Row = tuple[int, list[str]]  # the line on which a row starts, and its cells


def rows(lines: Sequence[str], separator: str, source: Source, start: int = 1) -> Iterator[Row]:
    """Split the text into rows of trimmed cells, from line `start` on."""
    rest = islice(lines, start - 1, None)
    if separator == " ":
        yield from enumerate(map(_spaced, rest), start)
        return
    # A line of spaces is blank, and not one empty cell.
    ended = ("\n" if line.isspace() and separator not in line else line + "\n" for line in rest)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    unclosed = "a quotation mark is never closed; close or remove it"
    line = start
    try:
        for cells in reader:
            following = start + reader.line_num
            if following > line + 1 and _swallows_rows(cells, separator):
                raise source.error(unclosed, line)
            yield line, [cell.strip() for cell in cells]
            line = following
    except csv.Error:
        raise source.error(unclosed, line) from None


def split(line: str, separator: str) -> list[str]:
    """The trimmed cells of one line."""
    if separator == " ":
        return _spaced(line)
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts with a comment mark. `#N/A` and its like are cells, not comments."""
    return cells[0].startswith(("#", "%", "//")) and not re.fullmatch(r"#[A-Z/0]+[!?A]", cells[0])


def is_data(cells: list[str], least: int = 2) -> bool:
    """Whether a row holds at least so many values."""
    return len(list(islice(filter(is_value, cells), least))) == least and not is_comment(cells)


def find_separator(head: Sequence[str], least: int) -> str | None:
    """The separator that yields rows of `least` values. Commas and spaces also occur in cells."""
    filled = [line for line in head if line.strip()]
    sample = filled[:: len(filled) // 200 + 1]
    for separator in SEPARATORS:
        if _fits_a_header(filled[:_HEADER_WITHIN], sample, separator):
            return separator
    if least == 1 and _count_up_before_comma(filled):
        return ","
    counts, shares = {}, {}
    for separator in SEPARATORS:
        table = [split(line, separator) for line in sample]
        data = [cells for cells in table if is_data(cells, least)]
        counts[separator] = len(data)
        shares[separator] = sum(sum(map(is_value, cells)) / len(cells) for cells in data)
    good = [separator for separator, count in counts.items() if 2 * count > max(counts.values())]
    if good == [",", " "]:
        return max(good, key=lambda separator: shares[separator])
    return good[0] if good else None


def _fits_a_header(top: list[str], sample: list[str], separator: str) -> bool:
    """Whether a line names the columns, and most rows have a cell for each of its names."""
    table = [split(line, separator) for line in sample]
    widths = [len(cells) for cells in table if is_data(cells, 1)]
    if 2 * len(widths) < len(sample):
        return False
    headers = (split(line, separator) for line in top)
    fitting = (cells for cells in headers if 2 * widths.count(len(cells)) > len(widths))
    return any(not is_data(cells, 1) and _names_columns(cells) for cells in fitting)


def _names_columns(cells: list[str]) -> bool:
    """Whether cells name a speed and what orders the rows, and so are no one name with a comma."""
    ordered = any(names_counter(cell) or names_distance(cell) for cell in cells)
    return is_header(cells) or (ordered and len(cells) > 1 and any(map(names_speed, cells)))


def _count_up_before_comma(lines: list[str]) -> bool:
    """Whether lines such as `1,45` start with a counter, so that the comma is no decimal mark."""
    pairs = [line.strip().partition(",") for line in lines if is_number(line.strip())]
    if len(pairs) < 2 or not all(first.isdigit() and comma for first, comma, _ in pairs):
        return False
    steps = {int(after[0]) - int(before[0]) for before, after in pairwise(pairs)}
    return len(steps) == 1 and steps.pop() > 0


def _spaced(line: str) -> list[str]:
    """Split at white space, but keep `"front car"` and `time (s)` whole, and drop a header's #."""
    line = re.sub(r"^\s*([#%]|//)\s+", r"\1", line)
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]


def _swallows_rows(cells: list[str], separator: str) -> bool:
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(is_data(split(line, separator)) for line in inner)


_HEAD = 100_000  # characters from which the layout is judged
_TITLES = 30  # rows above a header that may look like data


@dataclass(frozen=True)
class Layout:
    """How a table is laid out. Columns count from 0, lines from 1."""

    separator: str
    titles: str  # the text above the header
    header: list[str]  # empty if there is none
    names: list[str]  # one a column, with what further header rows say of it
    start: int  # the first line after the header
    examples: list[str]  # a value of each column, else some text of it, else ""
    first_rows: list[list[str]]  # of data


def find_layout(lines: Sequence[str], timed: bool, source: Source) -> Layout:
    """Judge the layout from the start of the text. Unless `timed`, one value may make a row."""
    sizes = takewhile(lambda size: size <= _HEAD, accumulate(len(line) + 1 for line in lines))
    head = list(islice(lines, sum(1 for _ in sizes)))
    for least in (2, 1) if timed else (1,):  # With 1, the choice of columns says what is missing.
        separator = find_separator(head, least)
        if separator and (layout := _layout(head, separator, least, source)):
            return layout
    raise source.error(
        "found no table of time and speed: that needs rows of two or more numbers, "
        "set apart by commas, semicolons, tabs or spaces"
    )


def _layout(head: Sequence[str], separator: str, least: int, source: Source) -> Layout | None:
    numbered = [row for row in rows(head, separator, source) if any(row[1])]
    table = [cells for _, cells in numbered]
    data = [cells for cells in table if is_data(cells, least)]
    if not data:
        return None
    counts = Counter(at for cells in data for at, cell in enumerate(cells) if is_value(cell))
    numeric = {at for at, count in counts.items() if 2 * count > len(data)}
    first = _first_data(table, numeric, least)
    above = [_uncommented(cells) for cells in table[:first]]
    if above and not any(above[-1][1:]):
        above[-1] = _names_in_one_cell(above[-1][0], numeric, len(data[-1])) or above[-1]
    # Split at spaces, any title could pass for a header, so there it must be as wide as the data.
    top = _header(above, numeric, len(data[-1]) if separator == " " else None)
    if least == 1 and top < first and 2 * len(list(filter(None, above[top]))) < len(numeric):
        top = first  # It is a title over wrapped speeds.
    header = above[top] if top < first else []
    if above and not header and any(map(is_value, above[-1])):
        source.note("titles", numbered[first - 1][0], "took the row for a title and skipped it")
    start = next((n for n in range(top + 1, first) if _may_be_sample(above, n, numeric)), first)
    body = [cells for cells in table[first:] if is_data(cells, least)]
    examples = _examples(body, len(header))
    names = _names(above, top) if header else [""] * len(examples)
    titles = " ".join(cell for cells in above[:top] for cell in cells)
    return Layout(separator, titles, header, names, numbered[start][0], examples, body)


def _uncommented(cells: list[str]) -> list[str]:
    return [cells[0].lstrip("#%/ "), *cells[1:]]


def _first_data(table: list[list[str]], numeric: set[int], least: int) -> int:
    """The first row of data. Titles such as `Date,8,10` above a clear header are passed over."""
    titles = takewhile(lambda cells: is_text(cells[0]) or not is_data(cells), table[:_TITLES])
    clear = (n for n, cells in enumerate(titles) if not is_data(cells) and is_header(cells))
    rest = range(next(clear, 0), len(table))
    return next((n for n in rest if is_data(table[n], least) and not _texts(table[n], numeric)), 0)


def _names_in_one_cell(cell: str, numeric: set[int], width: int) -> list[str]:
    """The names in a header that is not set apart as the data is, or else []."""
    for separator in SEPARATORS:
        names = split(cell.replace("\n", " "), separator)
        if len(names) == width and is_header(names):
            return names
    return two_names(cell) if numeric == {0, 1} else []


def _header(above: list[list[str]], numeric: set[int], width: int | None) -> int:
    """The row of names among the rows above the data, or their count if there is none."""
    least = 1 if len(numeric) == 1 else 2
    fitting = [
        n
        for n, cells in enumerate(above)
        if _texts(cells, numeric) >= least and width in (None, len(cells))
    ]
    worded = [n for n in fitting if not _is_units(above, n)]
    naming = names_speed if least == 1 else names_time
    named = [n for n in worded if any(map(naming, above[n]))]
    both = [n for n in named if n == named[-1] - 1 and is_header(above[n])]
    if both and not is_header(above[named[-1]]) and len(above[both[0]]) == len(above[named[-1]]):
        return both[0]  # The row below only describes the columns.
    return (named or worded or fitting or [len(above)])[-1]


def _names(above: list[list[str]], top: int) -> list[str]:
    """The header's names with their units, and with other header rows if they need those."""
    header, below = above[top], range(top + 1, len(above))
    unit_rows = [n for n in below if _is_units(above, n)]
    if top and sum(map(is_unit, above[top - 1])) > 1:
        unit_rows.append(top - 1)
    units = above[unit_rows[0]][: len(header)] if unit_rows else []
    names = [
        f"{name} ({unit.strip('()[]')})" if unit else name
        for name, unit in zip_longest(header, units, fillvalue="")
    ]
    speeds = [name for name in names if names_speed(name)]
    if speeds and len(set(speeds)) == len(speeds):
        return names
    for n in [top - 1, *below] if speeds and top else below:
        if n not in unit_rows and len(above[n]) == len(header) and not is_data(above[n], 1):
            pairs = zip(names, above[n], strict=True)
            names = [f"{name} [{more}]" if more else name for name, more in pairs]
    return names


def _may_be_sample(above: list[list[str]], n: int, numeric: set[int]) -> bool:
    """Whether a row below the header is a faulty sample, and no further row of the header."""
    return any(map(is_value, above[n])) or (len(numeric) == 1 and not _is_units(above, n))


def _texts(cells: list[str], numeric: set[int]) -> int:
    """How many columns of numbers hold text in this row."""
    return sum(at in numeric and is_text(cell) for at, cell in enumerate(cells))


def _is_units(above: list[list[str]], n: int) -> bool:
    """Whether row n holds units. Below a clear header, `unix time` may be one of them."""
    if not any(map(is_unit, above[n])):
        return False
    if n and is_header(above[n - 1]) and len(above[n - 1]) == len(above[n]):
        return True
    return not any(names_time(cell) and not is_unit(cell) for cell in above[n])


def _examples(body: list[list[str]], width: int) -> list[str]:
    """The first value of each column, or its text. A header fixes the number of columns."""
    examples = [""] * (width or max(map(len, body)))
    for cells in body:
        for at, cell in enumerate(cells[: len(examples)]):
            if not is_value(examples[at]) and not is_missing(cell):
                examples[at] = cell
    return examples
