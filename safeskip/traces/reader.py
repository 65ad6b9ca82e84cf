"""Recognise a file's format from its content, and take it through the stages of reading."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from safeskip.text import SPREADSHEETS, decode, read_bytes
from safeskip.traces import fcd, gps, markup, workbooks
from safeskip.traces.consumption import NO_FUEL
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
    FuelOptions,
    Options,
    Samples,
    Source,
    Texts,
    byte_limit,
    check_line_count,
    gunzip,
    listing,
    quote,
)
from safeskip.traces.table import read_table
from safeskip.traces.trace import Run, Trace

_PLOTJUGGLER_REMEDY = "open it in PlotJuggler, and export the speed as CSV"
# These formats are recognised by their first bytes, only to tell the user how to convert them.
_UNSUPPORTED_FORMATS = {
    (b"MDF     ", b"UnFinMF "): (
        "an MDF measurement",
        "convert it: asammdf.MDF(FILE).to_dataframe().to_csv('drive.csv')",
    ),
    (b"#ROSBAG V",): ("a ROS bag", "convert it: rostopic echo -b FILE -p TOPIC > drive.csv"),
    (b"\x89MCAP",): ("an MCAP file, such as a ROS 2 bag", _PLOTJUGGLER_REMEDY),
    (b"SQLite format 3\0",): (
        "an SQLite database",
        f"save its table as CSV (sqlite3 -header -csv). "
        f"If it is a ROS 2 bag, {_PLOTJUGGLER_REMEDY}",
    ),
}
# The start of JSON. A bracket alone does not show it, as a header such as `[time],[speed]` or `[1]
# time` starts with one too.
_JSON = re.compile(r'\s*(\{\s*"|\[\s*([{\["]|-?\d[\d.eE+-]*\s*,))')
_JSON_LINES = re.compile(r"\s*[{\[].*[}\]] *\n\s*[{\[]")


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
    """Read a table of time and speed, a GPS track or SUMO's floating car data (FCD).

    The file may be gzipped. An option that is None is inferred from the file.

    Parameters
    ----------
    path : Path
        The file. Its content tells its format, whatever its name.
    time_column, speed_column, grade_column, run_column : str, optional
        A column's name in any letter case, or its number from 1. `speed_column` may list a
        velocity's components, as in "vx,vy". A `grade_column` of "none" makes the road level.
        `run_column` holds the labels that tell runs or vehicles apart.
    unit, time_unit, grade_unit : str, optional
        The units of speed, time and grade: one of SPEED_UNITS, TIME_UNITS and GRADE_UNITS.
    time_step : float, optional
        The time between samples in s, for a file that has no times.
    sheet : str, optional
        The name or the number from 1 of a table in a workbook or MATLAB file.
    run : str, optional
        The name of the run or vehicle to keep. By default all are kept.
    smooth : float
        The width in s of a moving average over the speeds, or 0 for none.
    fuel : FuelOptions, optional
        If this is given, each run also gets the readings of the car's consumption.

    Returns
    -------
    Trace
        The file's runs, in s and m/s.

    Raises
    ------
    InputError
        If the file is unusable, or is ambiguous without another option.
    """
    source = Source(path)
    if not (smooth == 0 or 0.001 <= smooth <= 3600):
        raise source.error(f"--smooth is {smooth:g}; give 0, or from 0.001 to 3600 seconds")
    if fuel is not None:
        fuel_unit = _canonical_unit(fuel.unit, fuel_units, FUEL_UNITS, "--fuel-unit", source)
        fuel = replace(fuel, unit=fuel_unit)
    options = Options(
        time_column=time_column,
        speed_column=speed_column,
        run_column=run_column,
        unit=_canonical_unit(unit, speed_units, SPEED_UNITS, "--unit", source),
        time_unit=_canonical_unit(time_unit, time_units, TIME_UNITS, "--time-unit", source),
        time_step=time_step,
        sheet=sheet,
        grade_column=grade_column,
        grade_unit=_canonical_unit(grade_unit, grade_units, GRADE_UNITS, "--grade-unit", source),
        fuel=fuel,
    )
    if time_step is not None:
        if not 0.0001 <= time_step <= 3600:
            raise source.error(f"--time-step is {time_step:g}; give from 0.0001 to 3600 seconds")
        options.refuse(["time_unit"], "--time-step gives the times", source)
    samples = _read_samples(options, source)
    if fuel is not None and samples.fuel is None:
        raise source.error(f"{NO_FUEL}; only a table can hold one")
    runs = split_runs(samples, run, source)
    how_read = samples.description
    del samples  # A long file's samples take much memory.
    description = "\n".join([*how_read, *_summarise_runs(runs, smooth)])
    return Trace(path, runs, smooth, description, source.notes())


def _canonical_unit(
    given: str | None,
    find_units: Callable[[str], set[str]],
    known: Collection[str],
    flag: str,
    source: Source,
) -> str | None:
    """Return the standard spelling, among `known`, of the unit given for the option `flag`.

    The result is None if no unit was given. `find_units` returns the units in a text. Raises
    InputError unless it finds exactly one.
    """
    if given is None:
        return None
    if given.lower() in known:
        return given.lower()
    if len(find_units(given)) != 1:
        raise source.error(f"{flag} {quote(given)} is not one of {', '.join(known)}")
    return find_units(given).pop()


def _read_samples(options: Options, source: Source) -> Samples:
    """Read the samples in the format that the file's content shows, whatever its name."""
    data = read_bytes(source.path, byte_limit())
    if data.startswith(b"\x1f\x8b"):  # gzip's signature
        data = gunzip(data, source)
    _refuse_binary(data, source)
    if data.startswith(SPREADSHEETS):
        sheet = workbooks.read_workbook(data, options, source)
        return read_table(sheet.lines, options, source, f"sheet {quote(sheet.name)}")
    if workbooks.is_matlab(data):
        sheet = workbooks.read_matlab(data, options, source)
        return read_table(sheet.lines, options, source, f"MATLAB's {quote(sheet.name)}")
    options.refuse(["sheet"], "only workbooks and MATLAB files hold several tables", source)
    if data.startswith(b"PAR1"):
        return read_table(workbooks.read_parquet(data, source), options, source, "Parquet")
    text = decode(data, source.path)
    del data  # To save memory, each form of the file is freed as soon as the next one exists.
    check_line_count(text.count("\n"), source)
    if not text or text.isspace():
        raise source.error("is empty")
    if markup.is_xml(text):
        read_xml = gps.read_gpx if markup.is_gpx(text) else fcd.read_fcd
        return read_xml(text, options, source)
    if gps.is_nmea(text):
        return gps.read_nmea(text, options, source)
    _refuse_json(text, source)
    text = text.replace("\u00a0", " ").replace("\u202f", " ")  # No-break spaces come with dates.
    lines = Texts.lines_of(text)
    del text
    return read_table(lines, options, source)


def _refuse_binary(data: bytes, source: Source) -> None:
    """Raise InputError, with a way to convert the file, if it has an unsupported binary format."""
    for signatures, (name, remedy) in _UNSUPPORTED_FORMATS.items():
        if data.startswith(signatures):
            raise source.error(f"is {name}, which is not read; {remedy}")


def _refuse_json(text: str, source: Source) -> None:
    """Raise InputError if the text is JSON, whose numbers could pass for a table of speeds."""
    if _JSON.match(text):
        lines = ", lines=True" if _JSON_LINES.match(text) else ""
        raise source.error(
            "is JSON, which is not read; convert it: "
            f"pandas.read_json(FILE{lines}).to_csv('drive.csv', index=False)"
        )


def _summarise_runs(runs: tuple[Run, ...], smooth: float) -> list[str]:
    """Return the lines that tell the user of a trace's runs, speeds and smoothing."""
    duration = sum(run.time[-1] for run in runs)
    speeds = [run.smoothed(smooth) for run in runs]
    distance = sum(np.trapezoid(speed, run.time) for run, speed in zip(runs, speeds, strict=True))
    names = listing([quote(run.name) for run in runs], most=8)
    noun = "runs" if len(runs) > 1 else "run"
    return [
        f"{len(runs)} {noun} ({names}): {sum(map(len, speeds))} samples over {duration:.10g} s",
        f"mean speed {distance / duration:.2f} m/s, top speed {max(map(np.max, speeds)):.2f} m/s",
        f"smoothing: a moving average over {smooth:g} s" if smooth else "smoothing: none",
    ]
