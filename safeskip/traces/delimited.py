"""Split lines into cells, and find the separator that does so."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

from safeskip.traces.cells import is_number, is_value
from safeskip.traces.names import is_header, names_counter, names_distance, names_speed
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
