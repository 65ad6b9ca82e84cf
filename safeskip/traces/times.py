"""Turn a column of times into seconds: numbers, epochs, clocks, dates and GPS weeks."""

import contextlib
import re
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from sys import intern

import numpy as np
from dateutil import parser

from safeskip.traces.cells import STAMP, is_number, rising_numbers
from safeskip.traces.names import TIME_UNITS
from safeskip.traces.source import Source, quote

_DAY = 86_400
_EPOCHS = (6e8, 4.2e9)  # Unix time from 1989 to 2103
_USUAL_STEPS = (0.001, 10.0)  # numbers without a unit that step within these are seconds
_ASK_UNIT = f"give --time-unit ({', '.join(TIME_UNITS)})"
# How many decimals may follow hhmmss without a point, by the digits of the whole number
_DECIMALS = {7: (2, 3), 8: (2, 3), 9: (3, 0), 13: (0, 1, 3), 14: (0, 2), 15: (3,), 17: (3,)}
_LEAP_YEAR = datetime(2000, 1, 1)  # for dates without a year


def seconds(
    cells: Sequence[str], lines: Sequence[int], unit: str | None, source: Source, name: str = ""
) -> tuple[np.ndarray, str]:
    """The column in seconds from any origin, and the name of its form.

    `unit` is the stated one. `name` is the column's, and is left out where the unit is certain.
    """
    if not is_number(cells[0]):
        return _stamps(cells, lines, unit, source)
    values = rising_numbers(cells, lines, TIME_UNITS[unit or "s"], source)
    if not unit or (name and unit == "s"):
        clock = _clock_without_colons(values, cells, lines, "hhmmss" in name.lower(), source)
        if clock is not None:
            return clock, "clock without colons (hhmmss)"
        _refuse_clock_with_point(values, lines[0], source)
    for guess in () if unit else ("s", "ms", "us", "ns"):
        if _EPOCHS[0] < values[0] * TIME_UNITS[guess] < _EPOCHS[1]:
            return (values - values[0]) * TIME_UNITS[guess], f"epoch {guess}"
    if unit:
        return (values - values[0]) * TIME_UNITS[unit], unit
    steps = np.diff(values)
    step = float(np.median(steps[steps > 0])) if np.any(steps > 0) else 1.0
    if not _USUAL_STEPS[0] <= round(step, 6) < _USUAL_STEPS[1] or abs(values[0]) > 1e10:
        raise source.error(
            f"the time {quote(cells[0])} has no unit and rises by {step:g} a row, "
            f"which may not be seconds; {_ASK_UNIT}",
            lines[0],
        )
    return values - values[0], "taken as s"


def _clock_without_colons(
    values: np.ndarray, cells: Sequence[str], lines: Sequence[int], declared: bool, source: Source
) -> np.ndarray | None:
    """Read hhmmss, perhaps after a date or before decimals without a point, if it is that."""
    whole = re.split("[.,]", cells[0])[0]
    dated = len(whole) in (14, 17) and whole.startswith(("19", "20"))  # from YYYYMMDD on
    long = len(whole) > 4 or re.match(r"0\d", whole) is not None
    for decimals in _DECIMALS.get(len(whole), (0, 3)):
        plain = values / 10**decimals if decimals else values
        clock = _hhmmss(plain)
        invalid = np.isnan(clock)
        if not declared and np.mean(invalid) > 0.05:
            continue
        if declared or dated or _jumps_at_minutes(plain, long):
            for at in np.flatnonzero(invalid)[:1]:
                raise source.error(f"{quote(cells[at])} is no time hhmmss; correct it", lines[at])
            if plain[0] < 1e6:
                return _unwrapped(clock, _DAY)
            dates, index = _distinct([f"{date:06.0f}" for date in plain // 1e6])
            return clock + _DAY * _days(dates, lines[0], source)[index]
    return None


def _refuse_clock_with_point(values: np.ndarray, line: int, source: Source) -> None:
    shifted = np.round(100 * values, 6)
    like_a_clock = np.all(shifted % 1 == 0) and not np.isnan(_hhmmss(shifted)).any()
    if like_a_clock and _jumps_at_minutes(shifted, long=False):
        message = "the time jumps from .59 to .00, as a clock does; write it with colons"
        raise source.error(message, line)


def _hhmmss(plain: np.ndarray) -> np.ndarray:
    """The seconds from midnight that the last six digits show, or NaN if they are no time."""
    clock = plain % 100
    clock[(plain < 0) | (clock >= 61)] = np.nan
    for place, count, weight in ((100, 60, 60), (10_000, 24, 3600)):  # minutes, then hours
        part = plain // place % 100
        part[part >= count] = np.nan
        clock += weight * part
    return clock


def _jumps_at_minutes(plain: np.ndarray, long: bool) -> bool:
    """Whether numbers jump where their hundreds change, though as a clock they run on evenly.

    Unless they are as `long` as a clock, a jump or two among few samples may be dropouts.
    """
    turns = np.diff(plain // 100) != 0
    steps = np.diff(plain)[~turns]
    steps = steps[steps > 0]
    enough = turns.any() if long else turns.sum() > 1 and len(steps) >= 15
    if not len(steps) or not enough:
        return False
    usual = np.median(steps)
    jumps = np.abs(np.diff(plain)[turns]) > usual + 20
    onward = np.diff(_unwrapped(_hhmmss(plain), _DAY))[turns]
    smooth = (onward > 0) & (onward <= max(2 * usual, 10))
    return bool(np.mean(jumps & smooth) >= 0.5)


def _unwrapped(clock: np.ndarray, turn: int) -> np.ndarray:
    """A clock that falls from its last minutes to its first has gone round."""
    steps = np.diff(clock, prepend=clock[0])
    return clock + turn * np.cumsum((-turn < steps) & (steps < -0.95 * turn))


def _distinct(dates: list[str]) -> tuple[list[str], list[int]]:
    """The different dates in their order, and the place of each date among them."""
    places: dict[str, int] = {}
    index = [places.setdefault(date, len(places)) for date in dates]
    return list(places), index


def _stamps(
    cells: Sequence[str], lines: Sequence[int], unit: str | None, source: Source
) -> tuple[np.ndarray, str]:
    """Read times with colons, which must all have the form of the first."""
    first = STAMP.fullmatch(cells[0])
    if first is None:
        raise source.error(f"{quote(cells[0])} is not a time; correct it", lines[0])
    form, weights = _clock_form(first, unit, lines[0], source)
    clock = np.empty(len(cells))
    written = []
    for at, cell in enumerate(cells):
        stamp = STAMP.fullmatch(cell)
        if stamp is None or (value := _clock(stamp, first, weights)) is None:
            message = f"{quote(cell)} is not a valid time of the form {quote(cells[0])}; correct it"
            raise source.error(message, lines[at])
        clock[at] = value
        written.append(intern(f"{stamp['date']} {stamp['year'] or ''}"))
    if first["date"]:
        dates, index = _distinct(written)
        return clock + _DAY * _days(dates, lines[0], source)[index], "date and time"
    return _unwrapped(clock, 3600 if form == "minutes:seconds" else _DAY), form


def _clock_form(
    stamp: re.Match[str], unit: str | None, line: int, source: Source
) -> tuple[str, tuple[int, ...]]:
    """The name of a clock's form, and the seconds that each of its parts counts."""
    parts = _parts(stamp["clock"])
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


def _parts(clock: str) -> list[str]:
    """The numbers between the colons. A fourth of three digits is milliseconds."""
    parts = clock.replace(",", ".").split(":")
    if len(parts) == 4 and len(parts[3]) == 3 and parts[3].isdigit():
        return [*parts[:2], f"{parts[2]}.{parts[3]}"]
    return parts


def _clock(stamp: re.Match[str], first: re.Match[str], weights: tuple[int, ...]) -> float | None:
    """Seconds from midnight, in UTC if there is a zone; None if invalid or unlike `first`."""
    date, clock, half, zone, offset, _ = stamp.groups()
    parts = [float(part) for part in _parts(clock)]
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


def _days(dates: list[str], line: int, source: Source) -> np.ndarray:
    """Days from the first date, in the order of day, month and year that keeps them closest."""
    if len(dates) == 1:
        return np.zeros(1)
    orders = [(True, False), (False, False), (False, True)]  # whether day or year comes first
    if re.match(r"\d{4}\D|\d{8}", dates[0]):
        orders = [(False, True)]
    readings = []
    for day_first, year_first in orders:
        read = partial(parser.parse, default=_LEAP_YEAR, dayfirst=day_first, yearfirst=year_first)
        with contextlib.suppress(ValueError, OverflowError):
            readings.append(np.array([read(date, ignoretz=True).toordinal() for date in dates]))
    if not readings:
        shown = quote(dates[0].strip())
        raise source.error(f"the dates from {shown} on fit no one form; write YYYY-MM-DD", line)
    days = min(readings, key=lambda days: (np.sum(np.diff(days) < 0), np.ptp(days)))
    return days - days[0]
