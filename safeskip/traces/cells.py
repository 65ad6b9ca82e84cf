"""Tell what kind of value a table's cell holds, and read columns of numbers.

A cell is a number, a quantity (a number with a unit), a timestamp, a missing value or text.
"""

import re
from array import array
from collections.abc import Sequence
from itertools import compress

import numpy as np

from safeskip.traces.names import is_unit_name
from safeskip.traces.source import Source, Texts, quote

MISSING = frozenset({"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"})

# Digits in groups of three, as in 1,234,567 or 1 234.
_GROUPED_DIGITS = r"[1-9]\d{0,2}(?P<group>[.,'’ \xa0\u202f])\d{3}(?:(?P=group)\d{3})*"
_NUMBER = re.compile(
    rf"[-+−]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eE][-+]?\d+)?"
    rf"|{_GROUPED_DIGITS}(?P<fraction>(?!(?P=group))[.,]\d+)?)",
    re.ASCII,
)
# A number such as 1,234, whose mark may set apart either decimals or thousands.
_DECIMAL_OR_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_QUANTITY = re.compile(r"(?P<number>[-+−]?[\d.,]+(?:[eE][-+]?\d+)?)\s?(?P<unit>\D.{0,20})")
# A clock time with colons, perhaps with a date, AM or PM, and a time zone.
TIMESTAMP = re.compile(
    r"(?:(?P<date>(?u:\w[\w ,./-]{4,30}?)),?[ T_] *)?"
    r"(?P<clock>\d{1,4}(?::\d{1,6}){1,3}(?:[.,]\d+)?) ?(?P<half>[AP]M)?"
    r" ?(?P<zone>(?:Z|UTC|(?-i:[A-Z]{2,4}T|MES?Z|MSK))?(?P<offset> ?[-+]\d\d?(?::?\d\d)?)?)"
    r"(?(date)(?: (?P<year>\d{4}))?(?: \([\w ]+\))?)",  # as C, Java and JavaScript end a date
    re.ASCII | re.IGNORECASE,
)
_MAX_VALUE_LENGTH = 80  # characters in a value
_SHORTEST_STEP = 0.002  # s. Decimals that give shorter steps are more likely thousands.


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with a decimal point or a decimal comma."""
    return len(cell) <= _MAX_VALUE_LENGTH and _NUMBER.fullmatch(cell) is not None


def is_quantity(cell: str) -> bool:
    """Return whether a cell is a number with a known unit, such as `36 km/h`."""
    match = _QUANTITY.fullmatch(cell) if len(cell) <= _MAX_VALUE_LENGTH else None
    return match is not None and is_unit_name(match["unit"]) and is_number(match["number"])


def is_timestamp(cell: str) -> bool:
    """Return whether a cell looks like a clock time, perhaps with a date."""
    return ":" in cell and len(cell) <= _MAX_VALUE_LENGTH and TIMESTAMP.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a timestamp or a quantity, as times and speeds are."""
    return is_number(cell) or is_timestamp(cell) or is_quantity(cell)


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty or holds a mark for a missing value, such as `N/A`."""
    return cell.lower() in MISSING


def is_text(cell: str) -> bool:
    """Return whether a cell is neither a value nor missing."""
    return not (is_missing(cell) or is_value(cell))


def strip_unit(cells: Sequence[str], lines: Sequence[int], source: Source) -> tuple[Texts, str]:
    """Return a column's cells without their unit, and that unit, or "" if they have none.

    Raises InputError if the cells carry different units.
    """
    stripped, unit = Texts(), ""
    for index, cell in enumerate(cells):
        plain = cell[-1:].isdigit() and "-1" not in cell  # m s-1 ends in a digit too.
        if plain or is_number(cell) or not is_quantity(cell):
            stripped.append(cell)
        elif match := _QUANTITY.fullmatch(cell):
            stripped.append(match["number"])
            unit = unit or match["unit"]
            if match["unit"].lower() != unit.lower():
                message = f"{quote(cell)} is not in {unit}, as the cells above are; use one unit"
                raise source.error(message, lines[index])
    return stripped, unit


def read_numbers(cells: Sequence[str], lines: Sequence[int], source: Source) -> np.ndarray:
    """Return a column's values, shape (cells,), with NaN where one is missing.

    A lone point or comma is the decimal mark. Raises InputError at the first cell that is no usable
    number, with its line from `lines`.
    """
    values = np.fromiter(map(_parse_number, cells), float, len(cells))
    unusable = ~(np.abs(values) < 1e30)
    if unusable.any():
        for cell, line in compress(zip(cells, lines, strict=True), unusable):
            if not is_missing(cell):
                raise source.error(f"{quote(cell)} is not a usable number; correct it", line)
    return values


def read_rising_numbers(
    cells: Sequence[str], lines: Sequence[int], unit: float, source: Source
) -> np.ndarray:
    """Return a column of times as numbers, in the column's own unit, which is `unit` seconds.

    Times rise, which settles what a comma or a point means: `1,000` after `999` is a thousand.
    Raises InputError if a time is missing, or if it stays unclear whether the comma or point sets
    apart decimals or thousands.
    """
    values = read_numbers(cells, lines, source)
    if np.isnan(values).any():
        index = int(np.argmax(np.isnan(values)))
        raise source.error(f"{quote(cells[index])} is not a time; correct it", lines[index])
    ambiguous = array("i")
    for index, cell in enumerate(cells):
        if _DECIMAL_OR_THOUSANDS.fullmatch(cell):
            ambiguous.append(index)
        elif cell.count(".") + cell.count(",") == 1:
            return values  # This cell's mark can only be decimal, so all marks are.
    if not ambiguous:
        return values
    as_thousands = values.copy()
    as_thousands[ambiguous] = np.round(values[ambiguous] * 1000)
    extra_falls = np.count_nonzero(np.diff(as_thousands) < 0) - np.count_nonzero(
        np.diff(values) < 0
    )
    comma = "," in cells[ambiguous[0]]
    too_fast = (comma or unit < 1) and 0 < unit * np.ptp(values) < _SHORTEST_STEP * len(values)
    if extra_falls == 0 and (too_fast or (comma and len(ambiguous) < len(cells))):
        mark = "comma" if comma else "point"
        raise source.error(
            f"the {mark} in {quote(cells[ambiguous[0]])} may mark decimals or thousands; "
            "save the file with decimal points and no thousands separators",
            lines[ambiguous[0]],
        )
    return as_thousands if extra_falls < 0 or values.max() >= 1e6 else values


def _parse_number(cell: str) -> float:
    """Return a cell's value, or NaN if it is not a number."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        match = _NUMBER.fullmatch(cell)
        if match is None:
            return np.nan
        return float(cell.replace(match["group"] or "+", "").replace(",", ".").replace("−", "-"))
