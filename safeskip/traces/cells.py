"""Tell numbers, quantities, clock times, gaps and text apart, and read columns of numbers."""

import re
from array import array
from collections.abc import Sequence
from itertools import compress

import numpy as np

from safeskip.traces.names import is_unit_name
from safeskip.traces.source import Source, Texts, quote

MISSING = frozenset({"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"})

_GROUPED = r"[1-9]\d{0,2}(?P<group>[.,'’ \xa0\u202f])\d{3}(?:(?P=group)\d{3})*"
_NUMBER = re.compile(
    rf"[-+−]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eE][-+]?\d+)?"
    rf"|{_GROUPED}(?P<fraction>(?!(?P=group))[.,]\d+)?)",
    re.ASCII,
)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_QUANTITY = re.compile(r"(?P<number>[-+−]?[\d.,]+(?:[eE][-+]?\d+)?)\s?(?P<unit>\D.{0,20})")
STAMP = re.compile(
    r"(?:(?P<date>(?u:\w[\w ,./-]{4,30}?)),?[ T_] *)?"
    r"(?P<clock>\d{1,4}(?::\d{1,6}){1,3}(?:[.,]\d+)?) ?(?P<half>[AP]M)?"
    r" ?(?P<zone>(?:Z|UTC|(?-i:[A-Z]{2,4}T|MES?Z|MSK))?(?P<offset> ?[-+]\d\d?(?::?\d\d)?)?)"
    r"(?(date)(?: (?P<year>\d{4}))?(?: \([\w ]+\))?)",  # as C, Java and JavaScript end a date
    re.ASCII | re.IGNORECASE,
)
_LONGEST = 80  # characters in a value
_SHORTEST_STEP = 0.002  # s. Decimals that give shorter steps are more likely thousands.


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or comma."""
    return len(cell) <= _LONGEST and _NUMBER.fullmatch(cell) is not None


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number with a known unit, as `36 km/h` is."""
    found = _QUANTITY.fullmatch(cell) if len(cell) <= _LONGEST else None
    return found is not None and is_unit_name(found["unit"]) and is_number(found["number"])


def is_stamp(cell: str) -> bool:
    """Whether a cell looks like a clock time, perhaps with a date."""
    return ":" in cell and len(cell) <= _LONGEST and STAMP.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell could be a time or a speed."""
    return is_number(cell) or is_stamp(cell) or is_quantity(cell)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says so."""
    return cell.lower() in MISSING


def is_text(cell: str) -> bool:
    """Whether a cell is neither a value nor missing."""
    return not (is_missing(cell) or is_value(cell))


def without_unit(cells: Sequence[str], lines: Sequence[int], source: Source) -> tuple[Texts, str]:
    """A column's cells without the unit that they carry, and that unit, or "" if there is none."""
    bare, unit = Texts(), ""
    for at, cell in enumerate(cells):
        plain = cell[-1:].isdigit() and "-1" not in cell  # m s-1 ends in a digit too.
        if plain or is_number(cell) or not is_quantity(cell):
            bare.append(cell)
        elif found := _QUANTITY.fullmatch(cell):
            bare.append(found["number"])
            unit = unit or found["unit"]
            if found["unit"].lower() != unit.lower():
                message = f"{quote(cell)} is not in {unit}, as the cells above are; use one unit"
                raise source.error(message, lines[at])
    return bare, unit


def numbers(cells: Sequence[str], lines: Sequence[int], source: Source) -> np.ndarray:
    """A column's values, NaN where one is missing. A lone point or comma is the decimal mark."""
    values = np.fromiter(map(_number, cells), float, len(cells))
    unusable = ~(np.abs(values) < 1e30)
    for cell, line in compress(zip(cells, lines, strict=True), unusable) if unusable.any() else ():
        if not is_missing(cell):
            raise source.error(f"{quote(cell)} is not a usable number; correct it", line)
    return values


def rising_numbers(
    cells: Sequence[str], lines: Sequence[int], unit: float, source: Source
) -> np.ndarray:
    """Times in a `unit` of so many seconds. They rise, so `1,000` after `999` is a thousand."""
    values = numbers(cells, lines, source)
    for at in np.flatnonzero(np.isnan(values))[:1]:
        raise source.error(f"{quote(cells[at])} is not a time; correct it", lines[at])
    doubtful = array("i")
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
    comma = "," in cells[doubtful[0]]
    hurried = (comma or unit < 1) and 0 < unit * np.ptp(values) < _SHORTEST_STEP * len(values)
    if falls == 0 and (hurried or (comma and len(doubtful) < len(cells))):
        mark = "comma" if comma else "point"
        raise source.error(
            f"the {mark} in {quote(cells[doubtful[0]])} may mark decimals or thousands; "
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
