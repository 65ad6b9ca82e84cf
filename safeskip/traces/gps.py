"""GPS tracks, as GPX or as NMEA sentences. Where no speed is logged, the positions give it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from safeskip.traces.cells import numbers
from safeskip.traces.markup import elements
from safeskip.traces.measures import without_minus_one
from safeskip.traces.names import SPEED_UNITS
from safeskip.traces.runs import BREAK
from safeskip.traces.source import Options, Samples, Source
from safeskip.traces.times import seconds

_RADIUS = 6_378_137.0  # m, at the equator; this and the next are WGS 84's
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
_SENTENCE = re.compile(r"\$[A-Z]{2}(RMC|GGA|GLL|VTG),[^*$]*(\*[0-9A-Fa-f]{2})?")
_OF_TABLES = (
    *("time_column", "speed_column", "run_column"),
    *("time_unit", "time_step", "grade_unit"),
)


@dataclass(slots=True)
class _Fix:
    """One point of a track, as text. What is not logged is empty."""

    line: int
    time: str = ""
    latitude: str = ""
    longitude: str = ""
    speed: str = ""
    run: str = ""


def is_nmea(text: str) -> bool:
    """Whether text is a log of NMEA 0183 sentences."""
    return _SENTENCE.search(text, 0, 100_000) is not None


def read_gpx(text: str, options: Options, source: Source) -> Samples:
    """The points of every track. Each track is a run."""
    fixes, tracks = [], 0
    logged: dict[str, str] = {}  # what was found inside the current point
    for element in elements(text, source):
        if element.tag in ("time", "speed"):
            logged[element.tag] = element.text
        elif element.tag == "trkpt":
            latitude, longitude = (element.attributes.get(name, "") for name in ("lat", "lon"))
            time, speed = logged.get("time", ""), logged.get("speed", "")
            fixes.append(_Fix(element.line, time, latitude, longitude, speed, str(tracks + 1)))
        elif element.tag == "trk":
            tracks += 1
        if element.parent and element.parent.tag in ("gpx", "trk", "trkseg"):
            logged.clear()
    if not any(fix.time for fix in fixes):
        raise source.error("this GPX file has no track points with times; export a recorded track")
    source.note_gaps([fix.line for fix in fixes if not fix.time])
    timed = [fix for fix in fixes if fix.time]
    return _samples(timed, "GPX", options.unit or "m/s", options, source)


def read_nmea(text: str, options: Options, source: Source) -> Samples:
    """The valid fixes of RMC, GGA and GLL sentences, with the speeds of RMC and VTG."""
    options.refuse(["unit"], "NMEA states its units", source)
    fixes: list[_Fix] = []
    valid = False
    for line, fields in _sentences(text, source):
        if "time" in fields:
            time = str(fields["time"])
            valid = bool(time) and fields.get("status") != "V" and fields.get("quality") != 0
            if not valid:
                source.note("sentences without a fix", line, "the receiver has no fix; skipped")
                continue
            if not fixes or fixes[-1].time != time:
                fixes.append(_Fix(line, time))
            if fields.get("lat", "") != "":
                fixes[-1].latitude = str(fields["lat"])
                fixes[-1].longitude = str(fields.get("lon", ""))
            if fields.get("spd", "") != "":
                fixes[-1].speed = str(fields["spd"])
        elif valid and not fixes[-1].speed:  # VTG has no time, and belongs to the fix before it.
            fixes[-1].speed = _knots(fields)
    if not fixes:
        raise source.error("this NMEA log has no valid fix in an RMC, GGA or GLL sentence")
    return _samples(fixes, "NMEA", "knots", options, source)


def _sentences(text: str, source: Source) -> Iterator[tuple[int, dict[str, Any]]]:
    """The line and fields of each sentence of use. Any checksum must be right."""
    import pynmeagps

    errors = (pynmeagps.NMEAParseError, pynmeagps.NMEAMessageError, pynmeagps.NMEATypeError)
    for line, written in enumerate(text.split("\n"), 1):
        for found in _SENTENCE.finditer(written):
            checked = found[2] is not None
            sentence = found[0] if checked else f"{found[0].strip()}*00"
            try:
                message = pynmeagps.NMEAReader.parse(sentence.encode(), validate=int(checked))
            except (*errors, ValueError):
                message = None
            # Where sentences end in a checksum, one without it was cut short.
            if message is None or (not checked and "*" in text[:10_000]):
                source.note("damaged sentences", line, "skipped a damaged sentence")
            else:
                yield line, vars(message)


def _knots(fields: dict[str, Any]) -> str:
    """The speed of a VTG sentence, which may give knots, km/h or both."""
    if fields.get("sogk", "") != "":
        return str(fields["sogk"] * SPEED_UNITS["km/h"] / SPEED_UNITS["knots"])
    return str(fields.get("sogn", ""))


def _samples(fixes: list[_Fix], kind: str, unit: str, options: Options, source: Source) -> Samples:
    options.refuse(_OF_TABLES, f"{kind} has no columns", source)
    if options.grade_column != "none":
        options.refuse(["grade_column"], f"{kind} has no grades", source)
    lines = [fix.line for fix in fixes]
    labels = [fix.run for fix in fixes]
    time, _ = seconds([fix.time for fix in fixes], lines, None, source)
    logged = numbers([fix.speed for fix in fixes], lines, source)
    logged = without_minus_one(logged, unit, lines, source) * SPEED_UNITS[unit]
    latitude = numbers([fix.latitude for fix in fixes], lines, source)
    longitude = numbers([fix.longitude for fix in fixes], lines, source)
    derived = _from_positions(time, latitude, longitude, np.array(labels))
    _compare(logged, derived, lines[0], source)
    absent = np.isnan(logged)
    origin = "from the positions" if absent.all() else f"as logged, {unit}"
    if absent.any() and not absent.all():
        origin += f", and from the positions at {absent.sum()} points"
    description = [f"{kind}: {len(fixes)} points", f"speed: {origin}"]
    speed = np.where(absent, derived, logged)
    return Samples(time, speed, np.array(lines), labels * (len(set(labels)) > 1), description)


def _from_positions(
    time: np.ndarray, latitude: np.ndarray, longitude: np.ndarray, runs: np.ndarray
) -> np.ndarray:
    """The mean speed over the legs before and after each point; NaN where there is no leg."""
    speed = np.full(len(time), np.nan)
    usable = ~np.isnan(latitude + longitude) & (np.diff(time, prepend=-np.inf) != 0)
    if not usable.any():
        return speed
    duration = np.diff(time[usable])
    runs = runs[usable]
    driven = (duration > 0) & (duration <= BREAK) & (runs[1:] == runs[:-1])
    distance = _legs(np.radians(latitude[usable]), np.radians(longitude[usable]))
    distance, duration = (np.pad(np.where(driven, legs, 0), 1) for legs in (distance, duration))
    with np.errstate(invalid="ignore"):
        speed[usable] = (distance[:-1] + distance[1:]) / (duration[:-1] + duration[1:])
    return speed


def _legs(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """The metres between successive points on the ellipsoid, along the chord. Angles are in rad."""
    normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    x = normal * np.cos(latitude) * np.cos(longitude)
    y = normal * np.cos(latitude) * np.sin(longitude)
    z = normal * np.sin(latitude) * (1 - _ECCENTRICITY_SQUARED)
    return np.linalg.norm(np.diff([x, y, z]), axis=0)


def _compare(logged: np.ndarray, derived: np.ndarray, line: int, source: Source) -> None:
    """Some apps log km/h where GPX asks for m/s, and the positions show it."""
    moving = (derived > 2) & ~np.isnan(logged)
    if moving.any() and not 0.75 < (ratio := np.median(logged[moving] / derived[moving])) < 1.33:
        message = f"the logged speeds are {ratio:.2f} times what the positions give; check --unit"
        source.note("speeds unlike the positions", line, message)
