"""Tell numbers, clock times, gaps and text apart, and read columns of numbers."""

import re
from collections.abc import Sequence

import numpy as np

from safeskip.driving.traces.source import Source, quote

MISSING = frozenset({"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"})

_GROUPED = r"[1-9]\d{0,2}(?P<group>[.,'’ \xa0\u202f])\d{3}(?:(?P=group)\d{3})*"
_NUMBER = re.compile(
    rf"[-+−]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eE][-+]?\d+)?"
    rf"|{_GROUPED}(?P<fraction>(?!(?P=group))[.,]\d+)?)",
    re.ASCII,
)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
STAMP = re.compile(
    r"(?:(?P<date>\w[\w ,./-]{4,24}?),?[ T_] *)?"
    r"(?P<clock>\d{1,4}(?::\d{1,6}){1,3}(?:[.,]\d+)?) ?(?P<half>[AP]M)?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_LONGEST = 64  # characters in a value


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or comma."""
    return len(cell) <= _LONGEST and _NUMBER.fullmatch(cell) is not None


def is_stamp(cell: str) -> bool:
    """Whether a cell looks like a clock time, perhaps with a date."""
    return ":" in cell and len(cell) <= _LONGEST and STAMP.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell could be a time or a speed."""
    return is_number(cell) or is_stamp(cell)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says so."""
    return cell.lower() in MISSING


def is_text(cell: str) -> bool:
    """Whether a cell is neither a value nor missing."""
    return not (is_missing(cell) or is_value(cell))


def numbers(cells: Sequence[str], lines: Sequence[int], source: Source) -> np.ndarray:
    """The finite values of a column. A lone point or comma is the decimal mark."""
    values = np.fromiter(map(_number, cells), float, len(cells))
    for at in np.flatnonzero(~(np.abs(values) < 1e30))[:1]:
        raise source.error(f"{quote(cells[at])} is not a usable number; correct it", lines[at])
    return values


def rising_numbers(cells: Sequence[str], lines: Sequence[int], source: Source) -> np.ndarray:
    """The values of a column that should rise, which shows if `1,000` after `999` is a thousand."""
    values = numbers(cells, lines, source)
    doubtful = []
    for at, cell in enumerate(cells):
        if _THOUSANDS.fullmatch(cell):
            doubtful.append(at)
        elif cell.count(".") + cell.count(",") == 1:
            return values  # here the mark is surely decimal
    if not doubtful:
        return values
    grouped = values.copy()
    grouped[doubtful] = np.round(values[doubtful] * 1000)
    falls = np.count_nonzero(np.diff(grouped) < 0) - np.count_nonzero(np.diff(values) < 0)
    if falls == 0 and "," in cells[doubtful[0]] and len(doubtful) < len(cells):
        raise source.error(
            f"the comma in {quote(cells[doubtful[0]])} may mark decimals or thousands; "
            "save the file with decimal points and no thousands separators",
            lines[doubtful[0]],
        )
    return grouped if falls < 0 or values.max() >= 1e6 else values


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        match = _NUMBER.fullmatch(cell)
        if match is None:
            return np.nan
        return float(cell.replace(match["group"] or "+", "").replace(",", ".").replace("−", "-"))
