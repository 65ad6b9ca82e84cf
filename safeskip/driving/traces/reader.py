"""From a file to a trace."""

import gzip
import io
import zlib
from collections.abc import Collection
from pathlib import Path

import numpy as np

from safeskip.driving.traces import fcd
from safeskip.driving.traces.runs import split_runs
from safeskip.driving.traces.source import Options, Source, listing, quote
from safeskip.driving.traces.table import read_table
from safeskip.driving.traces.trace import Run, Trace
from safeskip.driving.traces.units import SPEED_UNITS, TIME_UNITS, speed_units, time_units
from safeskip.text import decode, read_bytes

LIMIT_BYTES = 500_000_000  # also once unpacked
LIMIT_LINES = 10_000_000  # a day at 10 Hz is 864,000 rows


def read_trace(
    path: Path,
    *,
    time_column: str | None = None,
    speed_column: str | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    run: str | None = None,
    run_column: str | None = None,
    smooth: float = 0.0,
) -> Trace:
    """Read a table of time and speed, or SUMO's FCD output; either may be gzipped.

    A column is a header's name in any letter case, or a number from 1. `unit` is a key of
    SPEED_UNITS and `time_unit` one of TIME_UNITS. `run` keeps the run or vehicle of that name.
    `smooth` is the width of a moving average in seconds, or 0.

    Raises InputError if the file is unusable, or ambiguous without another option.
    """
    source = Source(path)
    if not (smooth == 0 or 0.001 <= smooth <= 3600):
        raise source.error(f"--smooth is {smooth:g}; give 0, or from 0.001 to 3600 seconds")
    if unit is not None:
        unit = _unit(unit, speed_units(unit), SPEED_UNITS, "--unit", source)
    if time_unit is not None:
        time_unit = _unit(time_unit, time_units(time_unit), TIME_UNITS, "--time-unit", source)
    options = Options(time_column, speed_column, run_column, unit, time_unit)
    text = _text(source)
    samples = (fcd.read_xml if fcd.is_xml(text) else read_table)(text, options, source)
    runs = split_runs(samples, run, source)
    description = "\n".join([*samples.description, *_summary(runs, smooth)])
    return Trace(path, runs, smooth, description, source.notes())


def _unit(given: str, spelled: set[str], known: Collection[str], flag: str, source: Source) -> str:
    if given.lower() in known:
        return given.lower()
    if len(spelled) != 1:
        raise source.error(f"{flag} {quote(given)} is not one of {', '.join(known)}")
    return spelled.pop()


def _text(source: Source) -> str:
    """The file's text, unpacked if it is gzipped, and within the limits."""
    data = read_bytes(source.path, LIMIT_BYTES)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(LIMIT_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise source.error("the gzip data is damaged or unfinished; pack it again") from None
        if len(data) > LIMIT_BYTES:
            raise source.error(f"unpacks to more than the limit of {LIMIT_BYTES / 1e6:g} MB")
    if data.startswith(b"PAR1"):
        raise source.error("is a Parquet file; save as CSV")
    text = decode(data, source.path)
    if text.count("\n") > LIMIT_LINES:
        raise source.error(f"has more than the limit of {LIMIT_LINES:,} lines; split it")
    if not text or text.isspace():
        raise source.error("is empty")
    return text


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
