"""Read GPS tracks, as GPX or as NMEA sentences. Missing speeds are computed from positions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from safeskip.traces.cells import read_numbers
from safeskip.traces.markup import elements
from safeskip.traces.measures import mask_minus_one
from safeskip.traces.names import SPEED_UNITS
from safeskip.traces.runs import RUN_BREAK
from safeskip.traces.source import Options, Samples, Source
from safeskip.traces.times import to_seconds

# The WGS 84 ellipsoid, with its radius in m.
_EQUATORIAL_RADIUS = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
_SENTENCE = re.compile(r"\$[A-Z]{2}(RMC|GGA|GLL|VTG),[^*$]*(\*[0-9A-Fa-f]{2})?")
# The options that apply only to tables.
_TABLE_OPTIONS = (
    *("time_column", "speed_column", "run_column"),
    *("time_unit", "time_step", "grade_unit"),
)


@dataclass(slots=True)
class _Fix:
    """One point of a track, with its fields as text. A field that was not logged is empty."""

    line: int
    time: str = ""
    latitude: str = ""
    longitude: str = ""
    speed: str = ""
    run: str = ""


def is_nmea(text: str) -> bool:
    """Return whether text is a log of NMEA 0183 sentences."""
    return _SENTENCE.search(text, 0, 100_000) is not None


def read_gpx(text: str, options: Options, source: Source) -> Samples:
    """Return the points of every track in GPX text as samples. Each track is a run."""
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
    return _fixes_to_samples(timed, "GPX", options.unit or "m/s", options, source)


def read_nmea(text: str, options: Options, source: Source) -> Samples:
    """Return the valid fixes of RMC, GGA and GLL sentences, with the speeds of RMC and VTG."""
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
            fixes[-1].speed = _speed_in_knots(fields)
    if not fixes:
        raise source.error("this NMEA log has no valid fix in an RMC, GGA or GLL sentence")
    return _fixes_to_samples(fixes, "NMEA", "knots", options, source)


def _sentences(text: str, source: Source) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield the line number and fields of each usable NMEA sentence, and note damaged ones."""
    import pynmeagps

    errors = (pynmeagps.NMEAParseError, pynmeagps.NMEAMessageError, pynmeagps.NMEATypeError)
    for line, written in enumerate(text.split("\n"), 1):
        for match in _SENTENCE.finditer(written):
            has_checksum = match[2] is not None
            sentence = match[0] if has_checksum else f"{match[0].strip()}*00"
            try:
                message = pynmeagps.NMEAReader.parse(sentence.encode(), validate=int(has_checksum))
            except (*errors, ValueError):
                message = None
            # Where sentences end in a checksum, one without it was cut short.
            if message is None or (not has_checksum and "*" in text[:10_000]):
                source.note("damaged sentences", line, "skipped a damaged sentence")
            else:
                yield line, vars(message)


def _speed_in_knots(fields: dict[str, Any]) -> str:
    """Return as text the speed in knots from an NMEA VTG sentence, in knots, km/h or both."""
    if fields.get("sogk", "") != "":
        return str(fields["sogk"] * SPEED_UNITS["km/h"] / SPEED_UNITS["knots"])
    return str(fields.get("sogn", ""))


def _fixes_to_samples(
    fixes: list[_Fix], kind: str, unit: str, options: Options, source: Source
) -> Samples:
    """Convert the points of a GPS track to samples of time and speed.

    `kind` names the file's format, and `unit` is the unit of the logged speeds.
    """
    options.refuse(_TABLE_OPTIONS, f"{kind} has no columns", source)
    if options.grade_column != "none":
        options.refuse(["grade_column"], f"{kind} has no grades", source)
    lines = [fix.line for fix in fixes]
    labels = [fix.run for fix in fixes]
    time, _ = to_seconds([fix.time for fix in fixes], lines, None, source)
    logged = read_numbers([fix.speed for fix in fixes], lines, source)
    logged = mask_minus_one(logged, unit, lines, source) * SPEED_UNITS[unit]
    latitude = read_numbers([fix.latitude for fix in fixes], lines, source)
    longitude = read_numbers([fix.longitude for fix in fixes], lines, source)
    derived = _speeds_from_positions(time, latitude, longitude, np.array(labels))
    _note_speed_mismatch(logged, derived, lines[0], source)
    absent = np.isnan(logged)
    origin = "from the positions" if absent.all() else f"as logged, {unit}"
    if absent.any() and not absent.all():
        origin += f", and from the positions at {absent.sum()} points"
    description = [f"{kind}: {len(fixes)} points", f"speed: {origin}"]
    speed = np.where(absent, derived, logged)
    if len(set(labels)) <= 1:
        labels = []  # A single track needs no label.
    return Samples(time, speed, np.array(lines), labels, description)


def _speeds_from_positions(
    time: np.ndarray, latitude: np.ndarray, longitude: np.ndarray, runs: np.ndarray
) -> np.ndarray:
    """Return the mean speed in m/s over the legs before and after each point, or NaN if none.

    A leg joins two successive points of one run. All arrays have shape (points,): the times in s,
    the angles in degrees and the labels of the runs.
    """
    speed = np.full(len(time), np.nan)
    usable = ~np.isnan(latitude + longitude) & (np.diff(time, prepend=-np.inf) != 0)
    if not usable.any():
        return speed
    duration = np.diff(time[usable])
    runs = runs[usable]
    driven = (duration > 0) & (duration <= RUN_BREAK) & (runs[1:] == runs[:-1])
    distance = _chord_lengths(np.radians(latitude[usable]), np.radians(longitude[usable]))
    distance, duration = (np.pad(np.where(driven, legs, 0), 1) for legs in (distance, duration))
    with np.errstate(invalid="ignore"):
        speed[usable] = (distance[:-1] + distance[1:]) / (duration[:-1] + duration[1:])
    return speed


def _chord_lengths(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Return the straight distances in m between successive points, given in rad on the globe."""
    normal_radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    x = normal_radius * np.cos(latitude) * np.cos(longitude)
    y = normal_radius * np.cos(latitude) * np.sin(longitude)
    z = normal_radius * np.sin(latitude) * (1 - _ECCENTRICITY_SQUARED)
    return np.linalg.norm(np.diff([x, y, z]), axis=0)


def _note_speed_mismatch(
    logged: np.ndarray, derived: np.ndarray, line: int, source: Source
) -> None:
    """Record a note if the logged speeds disagree with those derived from the positions.

    This shows up apps that log km/h where GPX requires m/s.
    """
    moving = (derived > 2) & ~np.isnan(logged)
    if not moving.any():
        return
    ratio = np.median(logged[moving] / derived[moving])
    if not 0.75 < ratio < 1.33:
        message = f"the logged speeds are {ratio:.2f} times what the positions give; check --unit"
        source.note("speeds unlike the positions", line, message)
