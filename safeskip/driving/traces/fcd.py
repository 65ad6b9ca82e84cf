"""SUMO's floating car data (`--fcd-output`), as XML and as a table."""

import re
from collections.abc import Iterator
from dataclasses import replace
from sys import intern
from xml.parsers import expat

import numpy as np

from safeskip.driving.traces.cells import numbers
from safeskip.driving.traces.layout import Layout, Row
from safeskip.driving.traces.source import Options, Samples, Source, quote
from safeskip.driving.traces.times import seconds

_DEEPEST = 20  # levels of elements; SUMO writes three


def is_xml(text: str) -> bool:
    """Whether text starts as XML does."""
    return re.match(r"\s*<([?!]|[\w-]+(\s+[\w:]+=|>\s*<|/>))", text) is not None


def read_xml(text: str, options: Options, source: Source) -> Samples:
    """The samples of every vehicle. A document type is refused, so no entity can expand."""
    if options.unit not in (None, "m/s") or options.time_unit not in (None, "s"):
        raise source.error("SUMO's FCD output is in m/s and s; leave out --unit and --time-unit")
    if options.speed_column and options.speed_column.lower() not in ("speed", "vehicle_speed"):
        raise source.error("XML has no columns; leave out --speed-column, and pick with --run")
    parser = expat.ParserCreate()
    opened: list[dict[str, str]] = []  # the attributes of the enclosing elements
    times: list[str] = []
    speeds: list[str] = []
    labels: list[str] = []
    lines: list[int] = []

    def refuse(*_: object) -> None:
        message = "this XML is not SUMO's FCD output; write that with sumo --fcd-output"
        raise source.error(message, parser.CurrentLineNumber)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(opened) > _DEEPEST or (not opened and tag != "fcd-export"):
            refuse()
        if tag == "vehicle":
            lines.append(parser.CurrentLineNumber)
            try:
                times.append(opened[-1]["time"])
                speeds.append(attributes["speed"])
                labels.append(intern(attributes["id"]))
            except KeyError as error:
                message = f"the vehicle has no {quote(error.args[0])}; see --fcd-output.attributes"
                raise source.error(message, lines[-1]) from None
        opened.append(attributes)

    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: opened.pop()
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        message = f"the XML is damaged or unfinished ({expat.ErrorString(error.code)})"
        raise source.error(f"{message}; let SUMO write it to the end", error.lineno) from None
    if not lines:
        raise source.error("this FCD output holds no vehicle")
    time, _ = seconds(times, lines, "s", source)
    description = ["SUMO FCD XML: time in s, speed in m/s, a run for each vehicle"]
    return Samples(time, numbers(speeds, lines, source), np.array(lines), labels, description)


def is_fcd_table(layout: Layout) -> bool:
    """Whether a header is one that SUMO writes, with or without tags in front of the names."""
    names = _attributes(layout)
    sumo_only = "timestep_time" in layout.names or {"angle", "type", "pos"} <= set(names)
    return sumo_only and {"time", "id", "speed"} <= set(names)


def table_options(layout: Layout, options: Options) -> Options:
    """Fill in what the user left open with SUMO's columns and units."""
    number = {name: str(at) for at, name in reversed(list(enumerate(_attributes(layout), 1)))}
    return replace(
        options,
        time_column=options.time_column or number["time"],
        speed_column=options.speed_column or number["speed"],
        run_column=options.run_column or number["id"],
        unit=options.unit or "m/s",
        time_unit=options.time_unit or "s",
    )


def vehicle_rows(layout: Layout, body: Iterator[Row]) -> Iterator[Row]:
    """Leave out empty time steps, and the persons and containers of SUMO's default types."""
    names = _attributes(layout)
    for line, cells in body:
        row = dict(zip(names, cells, strict=False))
        if any(cells[1:]) and row.get("type") not in ("DEFAULT_PEDTYPE", "DEFAULT_CONTAINERTYPE"):
            yield line, cells


def _attributes(layout: Layout) -> list[str]:
    """The header without tags. SUMO tags every column after the first thing that it meets."""
    return [re.sub("^(timestep|vehicle|person|container)_", "", name) for name in layout.names]
