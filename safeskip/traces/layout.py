"""Find a table in text: its separator, title rows, header and first row of data.

`find_layout` judges these from the start of the text, and `split_rows` then splits all of it into
cells. In this file, `numeric` is the set of columns that mostly hold values, `above` is the list of
rows above the data, and `min_values` is the number of values that make a row count as data.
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
    split_time_and_speed,
)
from safeskip.traces.source import Source

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: (?:\([^()]{1,30}\)|\[[^][]{1,30}\]))?)')
# A header that decides the separator must be among this many first lines.
_MAX_HEADER_LINE = 100

Row = tuple[int, list[str]]  # the line on which a row starts, and its cells

# The layout is judged from this many characters at the start of the text.
_HEAD_LENGTH = 100_000
# Up to this many rows above a header may look like data.
_MAX_TITLE_ROWS = 30


@dataclass(frozen=True)
class Layout:
    """How a table is laid out. Columns count from 0, and lines from 1.

    Attributes
    ----------
    separator : str
        The character between cells, a key of SEPARATORS.
    titles : str
        The text above the header.
    header : list of str
        The header's cells. The list is empty if there is no header.
    names : list of str
        Each column's name, with what further header rows say of it, such as its unit.
    start : int
        The first line after the header.
    examples : list of str
        For each column one of its values, or else some of its text, or else "".
    first_rows : list of list of str
        The rows of data from which the layout was judged.
    """

    separator: str
    titles: str
    header: list[str]
    names: list[str]
    start: int
    examples: list[str]
    first_rows: list[list[str]]


def find_layout(lines: Sequence[str], has_times: bool, source: Source) -> Layout:
    """Judge a table's layout from its first lines. Raises InputError if there is no table.

    Without `has_times` the table may hold speeds alone, so that one value makes a row of data.
    """
    sizes = takewhile(
        lambda size: size <= _HEAD_LENGTH, accumulate(len(line) + 1 for line in lines)
    )
    head = list(islice(lines, sum(1 for _ in sizes)))
    # A table that lacks its times is accepted, so that choosing columns can say what is missing.
    attempts = (2, 1) if has_times else (1,)
    for min_values in attempts:
        separator = _find_separator(head, min_values)
        if separator and (layout := _layout_with_separator(head, separator, min_values, source)):
            return layout
    raise source.error(
        "found no table of time and speed: that needs rows of two or more numbers, "
        "set apart by commas, semicolons, tabs or spaces"
    )


def split_rows(
    lines: Sequence[str], separator: str, source: Source, start: int = 1
) -> Iterator[Row]:
    """Yield the rows of trimmed cells from line `start` on, each with its line number.

    Raises InputError if a quotation mark is never closed.
    """
    rest = islice(lines, start - 1, None)
    if separator == " ":
        yield from enumerate(map(_split_at_spaces, rest), start)
        return
    # A line of spaces is blank, and not one empty cell.
    terminated = (
        "\n" if line.isspace() and separator not in line else line + "\n" for line in rest
    )
    reader = csv.reader(terminated, delimiter=separator, skipinitialspace=True)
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


def is_comment(cells: list[str]) -> bool:
    """Return whether a row starts with a comment mark. Cells such as `#N/A` are not comments."""
    return cells[0].startswith(("#", "%", "//")) and not re.fullmatch(r"#[A-Z/0]+[!?A]", cells[0])


def _layout_with_separator(
    head: Sequence[str], separator: str, min_values: int, source: Source
) -> Layout | None:
    """Return the layout that this separator gives, or None if it gives no row of data."""
    numbered = [row for row in split_rows(head, separator, source) if any(row[1])]
    table = [cells for _, cells in numbered]
    data = [cells for cells in table if _is_data(cells, min_values)]
    if not data:
        return None
    counts = Counter(index for cells in data for index, cell in enumerate(cells) if is_value(cell))
    numeric = {index for index, count in counts.items() if 2 * count > len(data)}
    first_data = _first_data_row(table, numeric, min_values)
    above = [_uncommented(cells) for cells in table[:first_data]]
    if above and not any(above[-1][1:]):
        above[-1] = _names_in_one_cell(above[-1][0], numeric, len(data[-1])) or above[-1]
    # Split at spaces, any title could pass for a header, so there it must be as wide as the data.
    header_row = _header_row(above, numeric, len(data[-1]) if separator == " " else None)
    if (
        min_values == 1
        and header_row < first_data
        and 2 * len(list(filter(None, above[header_row]))) < len(numeric)
    ):
        header_row = first_data  # It is a title over wrapped speeds.
    header = above[header_row] if header_row < first_data else []
    if above and not header and any(map(is_value, above[-1])):
        source.note(
            "titles", numbered[first_data - 1][0], "took the row for a title and skipped it"
        )
    start = next(
        (n for n in range(header_row + 1, first_data) if _may_be_sample(above, n, numeric)),
        first_data,
    )
    body = [cells for cells in table[first_data:] if _is_data(cells, min_values)]
    examples = _column_examples(body, len(header))
    names = _column_names(above, header_row) if header else [""] * len(examples)
    titles = " ".join(cell for cells in above[:header_row] for cell in cells)
    return Layout(separator, titles, header, names, numbered[start][0], examples, body)


def _find_separator(head: Sequence[str], min_values: int) -> str | None:
    """Return the separator that splits the lines into rows of data, or None if none does.

    Commas and spaces also occur inside cells, so the other separators are preferred.
    """
    filled = [line for line in head if line.strip()]
    sample = filled[:: len(filled) // 200 + 1]
    for separator in SEPARATORS:
        if _fits_a_header(filled[:_MAX_HEADER_LINE], sample, separator):
            return separator
    if min_values == 1 and _count_up_before_comma(filled):
        return ","
    counts, value_fractions = {}, {}
    for separator in SEPARATORS:
        table = [_split_line(line, separator) for line in sample]
        data = [cells for cells in table if _is_data(cells, min_values)]
        counts[separator] = len(data)
        value_fractions[separator] = sum(sum(map(is_value, cells)) / len(cells) for cells in data)
    plausible = [
        separator for separator, count in counts.items() if 2 * count > max(counts.values())
    ]
    if plausible == [",", " "]:
        return max(plausible, key=lambda separator: value_fractions[separator])
    return plausible[0] if plausible else None


def _fits_a_header(top: list[str], sample: list[str], separator: str) -> bool:
    """Return whether one of the first lines, `top`, is a header under this separator.

    The header must have as many cells as most rows of data among the lines in `sample`.
    """
    table = [_split_line(line, separator) for line in sample]
    widths = [len(cells) for cells in table if _is_data(cells, 1)]
    if 2 * len(widths) < len(sample):
        return False
    headers = (_split_line(line, separator) for line in top)
    fitting = (cells for cells in headers if 2 * widths.count(len(cells)) > len(widths))
    return any(not _is_data(cells, 1) and _names_columns(cells) for cells in fitting)


def _names_columns(cells: list[str]) -> bool:
    """Return whether cells name a speed and also a time, a counter or a distance.

    Such cells are a header, and not the halves of one name that contains a comma.
    """
    ordered = any(names_counter(cell) or names_distance(cell) for cell in cells)
    return is_header(cells) or (ordered and len(cells) > 1 and any(map(names_speed, cells)))


def _count_up_before_comma(lines: list[str]) -> bool:
    """Return whether lines such as `1,45` start with a counter, and so have no decimal comma."""
    pairs = [line.strip().partition(",") for line in lines if is_number(line.strip())]
    if len(pairs) < 2 or not all(first.isdigit() and comma for first, comma, _ in pairs):
        return False
    steps = {int(after[0]) - int(before[0]) for before, after in pairwise(pairs)}
    return len(steps) == 1 and steps.pop() > 0


def _first_data_row(table: list[list[str]], numeric: set[int], min_values: int) -> int:
    """Return the index of the first row of data.

    Titles such as `Date,8,10` look like data, but are passed over if a clear header follows.
    """
    titles = takewhile(
        lambda cells: is_text(cells[0]) or not _is_data(cells), table[:_MAX_TITLE_ROWS]
    )
    clear = (n for n, cells in enumerate(titles) if not _is_data(cells) and is_header(cells))
    rest = range(next(clear, 0), len(table))
    return next(
        (n for n in rest if _is_data(table[n], min_values) and not _count_texts(table[n], numeric)),
        0,
    )


def _header_row(above: list[list[str]], numeric: set[int], width: int | None) -> int:
    """Return the index of the header among the rows above the data, or their count if none is.

    If `width` is given, the header must have that many cells.
    """
    min_names = 1 if len(numeric) == 1 else 2
    fitting = [
        n
        for n, cells in enumerate(above)
        if _count_texts(cells, numeric) >= min_names and width in (None, len(cells))
    ]
    not_units = [n for n in fitting if not _is_unit_row(above, n)]
    is_key_name = names_speed if min_names == 1 else names_time
    named = [n for n in not_units if any(map(is_key_name, above[n]))]
    both = [n for n in named if n == named[-1] - 1 and is_header(above[n])]
    if both and not is_header(above[named[-1]]) and len(above[both[0]]) == len(above[named[-1]]):
        return both[0]  # The row below only describes the columns.
    return (named or not_units or fitting or [len(above)])[-1]


def _column_names(above: list[list[str]], header_row: int) -> list[str]:
    """Return the header's names with their units.

    Further header rows are added to the names if the speed is unnamed or ambiguous without them.
    """
    header, below = above[header_row], range(header_row + 1, len(above))
    unit_rows = [n for n in below if _is_unit_row(above, n)]
    if header_row and sum(map(is_unit, above[header_row - 1])) > 1:
        unit_rows.append(header_row - 1)
    units = above[unit_rows[0]][: len(header)] if unit_rows else []
    names = [
        f"{name} ({unit.strip('()[]')})" if unit else name
        for name, unit in zip_longest(header, units, fillvalue="")
    ]
    speeds = [name for name in names if names_speed(name)]
    if speeds and len(set(speeds)) == len(speeds):
        return names
    for n in [header_row - 1, *below] if speeds and header_row else below:
        if n not in unit_rows and len(above[n]) == len(header) and not _is_data(above[n], 1):
            pairs = zip(names, above[n], strict=True)
            names = [f"{name} [{more}]" if more else name for name, more in pairs]
    return names


def _split_line(line: str, separator: str) -> list[str]:
    """Return the trimmed cells of one line."""
    if separator == " ":
        return _split_at_spaces(line)
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_data(cells: list[str], min_values: int = 2) -> bool:
    """Return whether a row holds at least `min_values` values, and is not a comment."""
    return len(list(islice(filter(is_value, cells), min_values))) == min_values and not is_comment(
        cells
    )


def _split_at_spaces(line: str) -> list[str]:
    """Split at white space, but keep `"front car"` and `time (s)` whole, and drop a header's #."""
    line = re.sub(r"^\s*([#%]|//)\s+", r"\1", line)
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Return whether a quoted cell spans lines of data, as it does after an unclosed quote."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(_is_data(_split_line(line, separator)) for line in inner)


def _uncommented(cells: list[str]) -> list[str]:
    """Return a row without its leading comment mark."""
    return [cells[0].lstrip("#%/ "), *cells[1:]]


def _names_in_one_cell(cell: str, numeric: set[int], width: int) -> list[str]:
    """Return the names in a header whose separator differs from the data's, or else []."""
    for separator in SEPARATORS:
        names = _split_line(cell.replace("\n", " "), separator)
        if len(names) == width and is_header(names):
            return names
    return split_time_and_speed(cell) if numeric == {0, 1} else []


def _may_be_sample(above: list[list[str]], n: int, numeric: set[int]) -> bool:
    """Return whether row n, between the header and the data, is a faulty sample.

    Otherwise it continues the header. `above` holds the rows above the data, and `numeric` the
    columns that mostly hold values.
    """
    return any(map(is_value, above[n])) or (len(numeric) == 1 and not _is_unit_row(above, n))


def _count_texts(cells: list[str], numeric: set[int]) -> int:
    """Count the cells of a row that hold text in columns that mostly hold values, `numeric`."""
    return sum(index in numeric and is_text(cell) for index, cell in enumerate(cells))


def _is_unit_row(above: list[list[str]], n: int) -> bool:
    """Return whether row n of the rows above the data gives the columns' units.

    Directly below a clear header, it may do so even with a cell such as `unix time`.
    """
    if not any(map(is_unit, above[n])):
        return False
    if n and is_header(above[n - 1]) and len(above[n - 1]) == len(above[n]):
        return True
    return not any(names_time(cell) and not is_unit(cell) for cell in above[n])


def _column_examples(body: list[list[str]], width: int) -> list[str]:
    """Return an example cell of each column: its first value, or else some of its text.

    `width` is the number of cells in the header, or 0 if there is no header.
    """
    examples = [""] * (width or max(map(len, body)))
    for cells in body:
        for index, cell in enumerate(cells[: len(examples)]):
            if not is_value(examples[index]) and not is_missing(cell):
                examples[index] = cell
    return examples
