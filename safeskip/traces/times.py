"""Convert a column of times to seconds: numbers, Unix times, clocks, dates and GPS weeks."""

import contextlib
import re
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from sys import intern

import numpy as np
from dateutil import parser

from safeskip.traces.cells import TIMESTAMP, is_number, read_rising_numbers
from safeskip.traces.names import TIME_UNITS
from safeskip.traces.source import Source, quote

_DAY = 86_400
_UNIX_TIME_RANGE = (6e8, 4.2e9)  # Unix time from 1989 to 2103
# Numbers without a unit are taken as seconds if their usual step lies in this range.
_USUAL_STEPS = (0.001, 10.0)
_UNIT_REMEDY = f"give --time-unit ({', '.join(TIME_UNITS)})"
# For each length of a whole number, how many of its last digits may be decimals that follow hhmmss
# without a point.
_DECIMALS = {7: (2, 3), 8: (2, 3), 9: (3, 0), 13: (0, 1, 3), 14: (0, 2), 15: (3,), 17: (3,)}
_LEAP_YEAR = datetime(2000, 1, 1)  # for dates without a year


def to_seconds(
    cells: Sequence[str], lines: Sequence[int], unit: str | None, source: Source, name: str = ""
) -> tuple[np.ndarray, str]:
    """Convert a column of times to seconds from any origin.

    Parameters
    ----------
    cells : sequence of str
        The times as they are written.
    lines : sequence of int
        The line of each cell, for messages.
    unit : str or None
        The stated unit, a key of TIME_UNITS.
    source : Source
        The file being read.
    name : str
        The column's name. Leave it out where the unit is certain, so that numbers in seconds are
        never taken for a clock without colons.

    Returns
    -------
    time : ndarray, shape (cells,)
        The times in s.
    form : str
        The name of the form in which they were written, for the trace's description.

    Raises
    ------
    InputError
        If a cell is not a time, or if the form or the unit is ambiguous.
    """
    if not is_number(cells[0]):
        return _read_timestamps(cells, lines, unit, source)
    values = read_rising_numbers(cells, lines, TIME_UNITS[unit or "s"], source)
    if not unit or (name and unit == "s"):
        clock = _clock_without_colons(values, cells, lines, "hhmmss" in name.lower(), source)
        if clock is not None:
            return clock, "clock without colons (hhmmss)"
        _refuse_clock_with_point(values, lines[0], source)
    if unit:
        return (values - values[0]) * TIME_UNITS[unit], unit
    for guess in ("s", "ms", "us", "ns"):
        if _UNIX_TIME_RANGE[0] < values[0] * TIME_UNITS[guess] < _UNIX_TIME_RANGE[1]:
            return (values - values[0]) * TIME_UNITS[guess], f"epoch {guess}"
    steps = np.diff(values)
    step = float(np.median(steps[steps > 0])) if np.any(steps > 0) else 1.0
    if not _USUAL_STEPS[0] <= round(step, 6) < _USUAL_STEPS[1] or abs(values[0]) > 1e10:
        raise source.error(
            f"the time {quote(cells[0])} has no unit and rises by {step:g} a row, "
            f"which may not be seconds; {_UNIT_REMEDY}",
            lines[0],
        )
    return values - values[0], "taken as s"


def _clock_without_colons(
    values: np.ndarray, cells: Sequence[str], lines: Sequence[int], declared: bool, source: Source
) -> np.ndarray | None:
    """Return the times in s if the numbers are a clock written as hhmmss, and else None.

    A date may come before the clock, and decimals without a point after it. `declared` says that
    the column's name states this form.
    """
    whole = re.split("[.,]", cells[0])[0]
    dated = len(whole) in (14, 17) and whole.startswith(("19", "20"))  # from YYYYMMDD on
    has_clock_length = len(whole) > 4 or re.match(r"0\d", whole) is not None
    for decimals in _DECIMALS.get(len(whole), (0, 3)):
        numbers = values / 10**decimals if decimals else values
        clock = _hhmmss_to_seconds(numbers)
        invalid = np.isnan(clock)
        if not declared and np.mean(invalid) > 0.05:
            continue
        if declared or dated or _jumps_at_minutes(numbers, has_clock_length):
            if invalid.any():
                index = int(np.argmax(invalid))
                raise source.error(
                    f"{quote(cells[index])} is no time hhmmss; correct it", lines[index]
                )
            if numbers[0] < 1e6:
                return _unwrap_clock(clock, _DAY)
            dates, date_index = _distinct_dates([f"{date:06.0f}" for date in numbers // 1e6])
            return clock + _DAY * _days_from_first(dates, lines[0], source)[date_index]
    return None


def _refuse_clock_with_point(values: np.ndarray, line: int, source: Source) -> None:
    """Raise InputError if the numbers are a clock with a point for its colon, such as 12.59."""
    shifted = np.round(100 * values, 6)
    like_a_clock = np.all(shifted % 1 == 0) and not np.isnan(_hhmmss_to_seconds(shifted)).any()
    if like_a_clock and _jumps_at_minutes(shifted, has_clock_length=False):
        message = "the time jumps from .59 to .00, as a clock does; write it with colons"
        raise source.error(message, line)


def _hhmmss_to_seconds(numbers: np.ndarray) -> np.ndarray:
    """Return the seconds from midnight that the last six digits show, or NaN if invalid."""
    clock = numbers % 100
    clock[(numbers < 0) | (clock >= 61)] = np.nan
    for place, count, weight in ((100, 60, 60), (10_000, 24, 3600)):  # minutes, then hours
        part = numbers // place % 100
        part[part >= count] = np.nan
        clock += weight * part
    return clock


def _jumps_at_minutes(numbers: np.ndarray, has_clock_length: bool) -> bool:
    """Return whether numbers look like a clock written as hhmmss, by their jumps at minutes.

    Such numbers jump where their hundreds change, as from 1259 to 1300, yet run on evenly when read
    as a clock. Numbers with fewer digits than a clock need more evidence, since a jump or two among
    few samples may be dropouts.
    """
    new_minute = np.diff(numbers // 100) != 0
    steps = np.diff(numbers)[~new_minute]
    steps = steps[steps > 0]
    enough = new_minute.any() if has_clock_length else new_minute.sum() > 1 and len(steps) >= 15
    if not len(steps) or not enough:
        return False
    usual = np.median(steps)
    jumps = np.abs(np.diff(numbers)[new_minute]) > usual + 20
    clock_steps = np.diff(_unwrap_clock(_hhmmss_to_seconds(numbers), _DAY))[new_minute]
    smooth = (clock_steps > 0) & (clock_steps <= max(2 * usual, 10))
    return bool(np.mean(jumps & smooth) >= 0.5)


def _unwrap_clock(clock: np.ndarray, period: int) -> np.ndarray:
    """Add `period` seconds each time that a clock falls from its last minutes to its first."""
    steps = np.diff(clock, prepend=clock[0])
    return clock + period * np.cumsum((-period < steps) & (steps < -0.95 * period))


def _distinct_dates(dates: list[str]) -> tuple[list[str], list[int]]:
    """Return the distinct dates in order of appearance, and each date's index among them."""
    places: dict[str, int] = {}
    date_index = [places.setdefault(date, len(places)) for date in dates]
    return list(places), date_index


def _read_timestamps(
    cells: Sequence[str], lines: Sequence[int], unit: str | None, source: Source
) -> tuple[np.ndarray, str]:
    """Convert timestamps with colons to s, and return them with the name of their form.

    Raises InputError unless all have the form of the first, such as minutes:seconds.
    """
    first = TIMESTAMP.fullmatch(cells[0])
    if first is None:
        raise source.error(f"{quote(cells[0])} is not a time; correct it", lines[0])
    form, weights = _clock_form(first, unit, lines[0], source)
    clock = np.empty(len(cells))
    written = []
    for index, cell in enumerate(cells):
        stamp = TIMESTAMP.fullmatch(cell)
        if stamp is None or (value := _timestamp_seconds(stamp, first, weights)) is None:
            message = f"{quote(cell)} is not a valid time of the form {quote(cells[0])}; correct it"
            raise source.error(message, lines[index])
        clock[index] = value
        written.append(intern(f"{stamp['date']} {stamp['year'] or ''}"))
    if first["date"]:
        dates, date_index = _distinct_dates(written)
        return clock + _DAY * _days_from_first(dates, lines[0], source)[date_index], "date and time"
    return _unwrap_clock(clock, 3600 if form == "minutes:seconds" else _DAY), form


def _clock_form(
    stamp: re.Match[str], unit: str | None, line: int, source: Source
) -> tuple[str, tuple[int, ...]]:
    """Return the name of a timestamp's form, and the seconds in one unit of each of its parts.

    An example is "hours:minutes" with (3600, 60).
    """
    parts = _clock_parts(stamp["clock"])
    if len(parts) == 4 and len(parts[0]) > 1 and unit != "s":
        raise source.error(
            f"{quote(stamp[0])} may start with days or end with a fraction; give --time-unit s "
            "for days, or write the fraction after a point",
            line,
        )
    if len(parts) > 2:
        return "clock", (_DAY, 3600, 60, 1)
    if len(parts[0]) == 4:
        return "GPS week:seconds", (7 * _DAY, 1)
    if stamp["date"] or stamp["half"] or unit == "min":
        return "hours:minutes", (3600, 60)
    if unit == "s" or not parts[1].isdigit():
        return "minutes:seconds", (60, 1)
    raise source.error(
        f"{quote(stamp[0])} may be minutes:seconds or hours:minutes; "
        "give the unit of its last part, --time-unit s or --time-unit min",
        line,
    )


def _clock_parts(clock: str) -> list[str]:
    """Split a clock at its colons. A fourth part of three digits is taken as milliseconds."""
    parts = clock.replace(",", ".").split(":")
    if len(parts) == 4 and len(parts[3]) == 3 and parts[3].isdigit():
        return [*parts[:2], f"{parts[2]}.{parts[3]}"]
    return parts


def _timestamp_seconds(
    stamp: re.Match[str], first: re.Match[str], weights: tuple[int, ...]
) -> float | None:
    """Return a timestamp's seconds from midnight, in UTC if it has a time zone.

    `weights` are the seconds that each part counts. The result is None if the timestamp is invalid,
    or if its form differs from that of `first`.
    """
    date, clock, half, zone, offset, _ = stamp.groups()
    parts = [float(part) for part in _clock_parts(clock)]
    unlike = bool(date) != bool(first["date"]) or bool(zone) != bool(first["zone"])
    if unlike or (len(parts) == 2) != (len(weights) == 2):
        return None
    if half:
        parts[0] = parts[0] % 12 + 12 * (half.upper() == "PM")
    total, ceiling = 0.0, np.inf
    for part, weight in zip(parts, weights[-len(parts) :], strict=True):
        if part * weight > ceiling:
            return None
        total, ceiling = total + part * weight, weight
    if offset:
        digits = offset.strip(" +-").replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        total -= (3600 * hours + 60 * minutes) * (1 if "+" in offset else -1)
    return total


def _days_from_first(dates: list[str], line: int, source: Source) -> np.ndarray:
    """Return the number of days from the first date to each date.

    Of the possible orders of day, month and year, the one is taken in which the dates go back least
    often, and then lie closest together.
    """
    if len(dates) == 1:
        return np.zeros(1)
    orders = [(True, False), (False, False), (False, True)]  # whether day or year comes first
    if re.match(r"\d{4}\D|\d{8}", dates[0]):
        orders = [(False, True)]
    candidates = []
    for day_first, year_first in orders:
        read = partial(parser.parse, default=_LEAP_YEAR, dayfirst=day_first, yearfirst=year_first)
        with contextlib.suppress(ValueError, OverflowError):
            candidates.append(np.array([read(date, ignoretz=True).toordinal() for date in dates]))
    if not candidates:
        shown = quote(dates[0].strip())
        raise source.error(f"the dates from {shown} on fit no one form; write YYYY-MM-DD", line)
    days = min(candidates, key=lambda days: (np.sum(np.diff(days) < 0), np.ptp(days)))
    return days - days[0]
