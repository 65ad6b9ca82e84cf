"""Turn a column of times into seconds: numbers, epochs, clocks, dates and GPS weeks."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from safeskip.driving.traces.cells import STAMP, is_number, rising_numbers
from safeskip.driving.traces.source import Source, quote
from safeskip.driving.traces.units import TIME_UNITS

_DAY = 86_400
_EPOCHS = (6e8, 4.2e9)  # Unix time from 1989 to 2103
_USUAL_STEPS = (0.001, 10.0)  # numbers without a unit that step within these are seconds
_ASK_UNIT = f"give --time-unit ({', '.join(TIME_UNITS)})"
_DATE_ORDERS = [
    *("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y"),
]


def seconds(
    cells: Sequence[str], lines: Sequence[int], unit: str | None, source: Source
) -> tuple[np.ndarray, str]:
    """The column in seconds from any origin, and the name of its form. `unit` is the stated one."""
    if not is_number(cells[0]):
        return _stamps(cells, lines, unit, source)
    values = rising_numbers(cells, lines, source)
    if unit:
        return (values - values[0]) * TIME_UNITS[unit], unit
    for guess in ("s", "ms", "us", "ns"):
        if _EPOCHS[0] < values[0] * TIME_UNITS[guess] < _EPOCHS[1]:
            return (values - values[0]) * TIME_UNITS[guess], f"epoch {guess}"
    steps = np.diff(values)
    step = float(np.median(steps[steps > 0])) if np.any(steps > 0) else 1.0
    if not _USUAL_STEPS[0] <= round(step, 6) < _USUAL_STEPS[1] or abs(values[0]) > 1e10:
        raise source.error(
            f"the time {quote(cells[0])} has no unit and rises by {step:g} a row, "
            f"which may not be seconds; {_ASK_UNIT}",
            lines[0],
        )
    return values - values[0], "taken as s"


def _stamps(
    cells: Sequence[str], lines: Sequence[int], unit: str | None, source: Source
) -> tuple[np.ndarray, str]:
    """Read times with colons, which must all have the form of the first."""
    first = STAMP.fullmatch(cells[0])
    if first is None:
        raise source.error(f"{quote(cells[0])} is not a time; correct it", lines[0])
    form, weights = _clock_form(first, unit, lines[0], source)
    clock = np.empty(len(cells))
    dates: dict[str, int] = {}
    date_index = np.zeros(len(cells), int)
    for at, cell in enumerate(cells):
        stamp = STAMP.fullmatch(cell)
        if stamp is None or (value := _clock(stamp, first, weights)) is None:
            message = f"{quote(cell)} is not a valid time of the form {quote(cells[0])}; correct it"
            raise source.error(message, lines[at])
        clock[at] = value
        date_index[at] = dates.setdefault(stamp["date"], len(dates))
    if first["date"]:
        return clock + _DAY * _days(list(dates), lines[0], source)[date_index], "date and time"
    # A clock that falls from its last minutes to its first has gone round.
    turn = 3600 if form == "minutes:seconds" else _DAY
    steps = np.diff(clock, prepend=clock[0])
    return clock + turn * np.cumsum((-turn < steps) & (steps < -0.95 * turn)), form


def _clock_form(
    stamp: re.Match[str], unit: str | None, line: int, source: Source
) -> tuple[str, tuple[int, ...]]:
    """The name of a clock's form, and the seconds that each of its parts counts."""
    parts = stamp["clock"].split(":")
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


def _clock(stamp: re.Match[str], first: re.Match[str], weights: tuple[int, ...]) -> float | None:
    """Seconds from midnight, in UTC if there is a zone; None if invalid or unlike `first`."""
    date, clock, half, zone = stamp.groups()
    parts = [float(part) for part in clock.replace(",", ".").split(":")]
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
    if zone and zone[0] in "+-":
        offset = 3600 * int(zone[1:3]) + 60 * int(zone[3:].lstrip(":") or 0)
        total -= offset if zone[0] == "+" else -offset
    return total


def _days(dates: list[str], line: int, source: Source) -> np.ndarray:
    """Days from the first date. Of the orders that fit all dates, the one that spans least wins."""
    plain = [" ".join(re.findall(r"\w+", date)) for date in dates]
    readings = []
    for order in _DATE_ORDERS:
        try:
            days = np.array([datetime.strptime(date, order).toordinal() for date in plain])
        except ValueError:
            continue
        readings.append(days - days[0])
    if not readings:
        shown = quote(dates[0])
        raise source.error(f"the dates from {shown} on fit no one form; write YYYY-MM-DD", line)
    return min(readings, key=np.ptp)
