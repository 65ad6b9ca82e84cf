"""From a file to a trace.

Formats that are recognised, only to say how to convert them.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from safeskip.text import SPREADSHEETS, decode, read_bytes
from safeskip.traces import fcd, gps, markup, workbooks
from safeskip.traces.measures import NO_FUEL
from safeskip.traces.names import (
    FUEL_UNITS,
    GRADE_UNITS,
    SPEED_UNITS,
    TIME_UNITS,
    fuel_units,
    grade_units,
    speed_units,
    time_units,
)
from safeskip.traces.runs import split_runs
from safeskip.traces.source import (
    BYTES,
    FuelOptions,
    Options,
    Samples,
    Source,
    Texts,
    check_lines,
    gunzip,
    listing,
    quote,
)
from safeskip.traces.table import read_table
from safeskip.traces.trace import Run, Trace

_PLOTJUGGLER = "open it in PlotJuggler, and export the speed as CSV"
_BINARY = {
    (b"MDF     ", b"UnFinMF "): (
        "an MDF measurement",
        "convert it: asammdf.MDF(FILE).to_dataframe().to_csv('drive.csv')",
    ),
    (b"#ROSBAG V",): ("a ROS bag", "convert it: rostopic echo -b FILE -p TOPIC > drive.csv"),
    (b"\x89MCAP",): ("an MCAP file, such as a ROS 2 bag", _PLOTJUGGLER),
    (b"SQLite format 3\0",): (
        "an SQLite database",
        f"save its table as CSV (sqlite3 -header -csv). If it is a ROS 2 bag, {_PLOTJUGGLER}",
    ),
}
# A header such as `[time],[speed]` or `[1] time` starts with a bracket too.
_JSON = re.compile(r'\s*(\{\s*"|\[\s*([{\["]|-?\d[\d.eE+-]*\s*,))')
_JSON_LINES = re.compile(r"\s*[{\[].*[}\]] *\n\s*[{\[]")


def refuse_binary(data: bytes, source: Source) -> None:
    """Raise InputError if the data starts as one of these formats does."""
    for starts, (name, remedy) in _BINARY.items():
        if data.startswith(starts):
            raise source.error(f"is {name}, which is not read; {remedy}")


def refuse_json(text: str, source: Source) -> None:
    """Raise InputError for JSON, whose numbers could pass for a table of speeds."""
    if _JSON.match(text):
        lines = ", lines=True" if _JSON_LINES.match(text) else ""
        raise source.error(
            "is JSON, which is not read; convert it: "
            f"pandas.read_json(FILE{lines}).to_csv('drive.csv', index=False)"
        )


def read_trace(
    path: Path,
    *,
    time_column: str | None = None,
    speed_column: str | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    time_step: float | None = None,
    sheet: str | None = None,
    grade_column: str | None = None,
    grade_unit: str | None = None,
    run: str | None = None,
    run_column: str | None = None,
    smooth: float = 0.0,
    fuel: FuelOptions | None = None,
) -> Trace:
    """Read a table of time and speed, a GPS track or SUMO's FCD output. Any may be gzipped.

    A column or `sheet` is a name in any letter case, or a number from 1. `unit` is a key of
    SPEED_UNITS, `time_unit` one of TIME_UNITS and `grade_unit` one of GRADE_UNITS. `time_step` is
    the seconds between samples that have no time. `run` keeps the run or vehicle of that name.
    `smooth` is the width of a moving average in seconds, or 0. With `fuel`, each run also gets
    the readings of what the car used.

    Raises InputError if the file is unusable, or ambiguous without another option.
    """
    source = Source(path)
    if not (smooth == 0 or 0.001 <= smooth <= 3600):
        raise source.error(f"--smooth is {smooth:g}; give 0, or from 0.001 to 3600 seconds")
    if fuel is not None:
        fuel_unit = _unit(fuel.unit, fuel_units, FUEL_UNITS, "--fuel-unit", source)
        fuel = replace(fuel, unit=fuel_unit)
    options = Options(
        time_column=time_column,
        speed_column=speed_column,
        run_column=run_column,
        unit=_unit(unit, speed_units, SPEED_UNITS, "--unit", source),
        time_unit=_unit(time_unit, time_units, TIME_UNITS, "--time-unit", source),
        time_step=time_step,
        sheet=sheet,
        grade_column=grade_column,
        grade_unit=_unit(grade_unit, grade_units, GRADE_UNITS, "--grade-unit", source),
        fuel=fuel,
    )
    if time_step is not None:
        if not 0.0001 <= time_step <= 3600:
            raise source.error(f"--time-step is {time_step:g}; give from 0.0001 to 3600 seconds")
        options.refuse(["time_unit"], "--time-step gives the times", source)
    samples = _samples(options, source)
    if fuel is not None and samples.fuel is None:
        raise source.error(f"{NO_FUEL}; only a table can hold one")
    runs, described = split_runs(samples, run, source), samples.description
    del samples
    description = "\n".join([*described, *_summary(runs, smooth)])
    return Trace(path, runs, smooth, description, source.notes())


def _unit(
    given: str | None,
    spelled: Callable[[str], set[str]],
    known: Collection[str],
    flag: str,
    source: Source,
) -> str | None:
    if given is None:
        return None
    if given.lower() in known:
        return given.lower()
    if len(spelled(given)) != 1:
        raise source.error(f"{flag} {quote(given)} is not one of {', '.join(known)}")
    return spelled(given).pop()


def _samples(options: Options, source: Source) -> Samples:
    """Read the file in the format that its content shows, whatever its name."""
    data = read_bytes(source.path, BYTES)
    if data.startswith(b"\x1f\x8b"):
        data = gunzip(data, source)
    refuse_binary(data, source)
    if data.startswith(SPREADSHEETS):
        sheet = workbooks.workbook(data, options, source)
        return read_table(sheet.lines, options, source, f"sheet {quote(sheet.name)}")
    if workbooks.is_matlab(data):
        sheet = workbooks.matlab(data, options, source)
        return read_table(sheet.lines, options, source, f"MATLAB's {quote(sheet.name)}")
    options.refuse(["sheet"], "only workbooks and MATLAB files hold several tables", source)
    if data.startswith(b"PAR1"):
        return read_table(workbooks.parquet(data, source), options, source, "Parquet")
    text = decode(data, source.path)
    del data  # Each form of a long file is let go as soon as the next one exists.
    check_lines(text.count("\n"), source)
    if not text or text.isspace():
        raise source.error("is empty")
    if markup.is_xml(text):
        return (gps.read_gpx if markup.is_gpx(text) else fcd.read_fcd)(text, options, source)
    if gps.is_nmea(text):
        return gps.read_nmea(text, options, source)
    refuse_json(text, source)
    text = text.replace("\u00a0", " ").replace("\u202f", " ")  # No-break spaces come with dates.
    lines = Texts.lines_of(text)
    del text
    return read_table(lines, options, source)


def _summary(runs: tuple[Run, ...], smooth: float) -> list[str]:
    duration = sum(run.time[-1] for run in runs)
    speeds = [run.smoothed(smooth) for run in runs]
    distance = sum(np.trapezoid(speed, run.time) for run, speed in zip(runs, speeds, strict=True))
    names = listing([quote(run.name) for run in runs], most=8)
    return [
        f"{len(runs)} run{'s' * (len(runs) > 1)} ({names}): {sum(map(len, speeds))} samples over "
        f"{duration:.10g} s",
        f"mean speed {distance / duration:.2f} m/s, top speed {max(map(np.max, speeds)):.2f} m/s",
        f"smoothing: a moving average over {smooth:g} s" if smooth else "smoothing: none",
    ]
