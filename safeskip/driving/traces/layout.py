"""Find a table in text: its separator, title rows, header and first row of data."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice, takewhile, zip_longest

from safeskip.driving.traces.cells import is_missing, is_text, is_value
from safeskip.driving.traces.names import is_unit, names_speed, names_time, two_names
from safeskip.driving.traces.source import Source

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_HEAD = 100_000  # characters from which the layout is judged
_TITLES = 30  # rows above a header that may look like data
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: (?:\([^()]{1,30}\)|\[[^][]{1,30}\]))?)')

Row = tuple[int, list[str]]  # the line on which a row starts, and its cells


@dataclass(frozen=True)
class Layout:
    """How a table is laid out. Columns count from 0, lines from 1."""

    separator: str
    titles: str  # the text above the header
    header: list[str]  # empty if there is none
    names: list[str]  # one a column, with the unit if that has a row of its own
    start: int  # the first line after the header
    examples: list[str]  # a value of each column, else some text of it, else ""


def find_layout(lines: Sequence[str], source: Source) -> Layout:
    """Judge the layout from the start of the text."""
    sizes = takewhile(lambda size: size <= _HEAD, accumulate(len(line) + 1 for line in lines))
    head = lines[: sum(1 for _ in sizes)]
    separator = _separator(head)
    table = [row for row in rows(head, separator, source) if any(row[1])] if separator else []
    data = [cells for _, cells in table if _is_data(cells)]
    if not separator or not data:
        raise source.error(
            "found no table of time and speed: that needs rows of two or more bare numbers (units "
            "go in the header), set apart by commas, semicolons, tabs or spaces"
        )
    counts = Counter(at for cells in data for at, cell in enumerate(cells) if is_value(cell))
    numeric = {at for at, count in counts.items() if 2 * count > len(data)}
    first = _first_data([cells for _, cells in table], numeric)
    above = [[cells[0].lstrip("#%/ "), *cells[1:]] for _, cells in table[:first]]
    if above and numeric == {0, 1} and not any(above[-1][1:]):
        above[-1] = two_names(above[-1][0]) or above[-1]
    # Split at spaces, any title could pass for a header, so there it must be as wide as the data.
    top = _header(above, numeric, len(data[-1]) if separator == " " else None)
    header = above[top] if top < first else []
    if above and not header and any(map(is_value, above[-1])):
        source.note("titles", table[first - 1][0], "took the row for a title and skipped it")
    below = range(top + 1, first)
    units = next((above[n] for n in below if _is_units(above[n])), [])
    start = next((n for n in below if any(map(is_value, above[n]))), first)
    examples = _examples([cells for _, cells in table[first:]], len(header))
    names = [
        f"{name} ({unit.strip('()[]')})" if unit else name
        for name, unit, _ in zip_longest(header, units, examples, fillvalue="")
    ]
    titles = " ".join(cell for cells in above[:top] for cell in cells)
    return Layout(separator, titles, header, names[: len(examples)], table[start][0], examples)


def _first_data(table: list[list[str]], numeric: set[int]) -> int:
    """The first row of data. Titles such as `Date,8,10` above a clear header are passed over."""
    titles = takewhile(lambda cells: is_text(cells[0]) or not _is_data(cells), table[:_TITLES])
    clear = (n for n, row in enumerate(titles) if _is_clear_header(row))
    rest = range(next(clear, 0), len(table))
    return next((n for n in rest if _is_data(table[n]) and not _texts(table[n], numeric)), 0)


def _header(above: list[list[str]], numeric: set[int], width: int | None) -> int:
    """The header among the rows above the data, or their count if there is none."""
    fitting = [
        n for n, row in enumerate(above) if _texts(row, numeric) >= 2 and width in (None, len(row))
    ]
    worded = [n for n in fitting if not _is_units(above[n])]
    timed = [n for n in worded if any(map(names_time, above[n]))]
    return (timed or worded or fitting or [len(above)])[-1]


def rows(lines: Sequence[str], separator: str, source: Source, start: int = 1) -> Iterator[Row]:
    """Split the text into rows of trimmed cells, from line `start` on."""
    rest = islice(lines, start - 1, None)
    if separator == " ":
        yield from enumerate(map(_spaced, rest), start)
        return
    reader = csv.reader((line + "\n" for line in rest), delimiter=separator, skipinitialspace=True)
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


def _separator(head: Sequence[str]) -> str | None:
    """The separator that yields rows of values. Commas and spaces also occur inside cells."""
    sample = [line for line in head if line.strip()]
    sample = sample[:: len(sample) // 200 + 1]
    scores = {}
    for separator in SEPARATORS:
        split = (_split(line, separator) for line in sample)
        shares = [sum(map(is_value, cells)) / len(cells) for cells in split if _is_data(cells)]
        scores[separator] = (len(shares), sum(shares))
    most = max(count for count, _ in scores.values())
    good = [separator for separator, (count, _) in scores.items() if 2 * count > most]
    if good == [",", " "]:
        return max(good, key=lambda separator: scores[separator][1])
    return good[0] if good else None


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _spaced(line)
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _spaced(line: str) -> list[str]:
    """Split at white space, but keep `"front car"` and `time (s)` whole, and drop a header's #."""
    line = re.sub(r"^\s*([#%]|//)\s+", r"\1", line)
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts with a comment mark. `#N/A` and its like are cells, not comments."""
    return cells[0].startswith(("#", "%", "//")) and not re.fullmatch(r"#[A-Z/0]+[!?A]", cells[0])


def _texts(cells: list[str], numeric: set[int]) -> int:
    """How many columns of numbers hold text in this row."""
    return sum(at in numeric and is_text(cell) for at, cell in enumerate(cells))


def _is_clear_header(cells: list[str]) -> bool:
    return not _is_data(cells) and any(map(names_time, cells)) and any(map(names_speed, cells))


def _is_data(cells: list[str]) -> bool:
    return len(list(islice(filter(is_value, cells), 2))) == 2 and not is_comment(cells)


def _is_units(cells: list[str]) -> bool:
    """Whether a row holds the units of the names above it."""
    return any(map(is_unit, cells)) and not any(names_time(c) and not is_unit(c) for c in cells)


def _swallows_rows(cells: list[str], separator: str) -> bool:
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(_is_data(_split(line, separator)) for line in inner)


def _examples(body: list[list[str]], width: int) -> list[str]:
    """The first value of each column, or its text. A header fixes the number of columns."""
    examples = [""] * (width or max(map(len, body)))
    for cells in filter(_is_data, body):
        for at, cell in enumerate(cells[: len(examples)]):
            if not is_value(examples[at]) and not is_missing(cell):
                examples[at] = cell
    return examples
