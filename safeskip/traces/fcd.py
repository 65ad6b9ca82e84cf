"""Read SUMO's floating car data (FCD, written by `--fcd-output`), as XML or as a table."""

import re
from collections.abc import Iterator
from dataclasses import replace
from sys import intern

import numpy as np

from safeskip.traces.cells import read_numbers
from safeskip.traces.layout import Layout, Row
from safeskip.traces.markup import elements
from safeskip.traces.measures import rise_over_run
from safeskip.traces.source import Options, Samples, Source, quote
from safeskip.traces.times import to_seconds


def read_fcd(text: str, options: Options, source: Source) -> Samples:
    """Return the samples of every vehicle in FCD XML, labelled with the vehicles' ids."""
    if options.unit not in (None, "m/s") or options.time_unit not in (None, "s"):
        raise source.error("SUMO's FCD output is in m/s and s; leave out --unit and --time-unit")
    if options.speed_column and options.speed_column.lower() not in ("speed", "vehicle_speed"):
        raise source.error("XML has no columns; leave out --speed-column, and pick with --run")
    options.refuse(["time_step", "grade_unit"], "SUMO's FCD output has times and units", source)
    times, speeds, slopes, labels, lines = [], [], [], [], []
    for element in elements(text, source):
        if element.tag == "vehicle" and element.parent:
            lines.append(element.line)
            slopes.append(intern(element.attributes.get("slope", "")))
            try:
                times.append(element.parent.attributes["time"])
                speeds.append(element.attributes["speed"])
                labels.append(intern(element.attributes["id"]))
            except KeyError as error:
                message = f"the vehicle has no {quote(error.args[0])}; see --fcd-output.attributes"
                raise source.error(message, element.line) from None
    if not lines:
        raise source.error("this FCD output holds no vehicle")
    time, _ = to_seconds(times, lines, "s", source)
    speed = read_numbers(speeds, lines, source)
    description = ["SUMO FCD XML: time in s, speed in m/s, a run for each vehicle"]
    grade = None
    if options.grade_column != "none" and np.nan_to_num(read_numbers(slopes, lines, source)).any():
        grade = rise_over_run(read_numbers(slopes, lines, source), "deg", lines, source)
        description.append("grade: the vehicles' slope, deg")
    return Samples(time, speed, np.array(lines), labels, description, grade)


def is_fcd_table(layout: Layout) -> bool:
    """Return whether a table's header is that of SUMO's floating car data.

    The names may have an XML tag in front, as in `vehicle_speed`.
    """
    names = _attribute_names(layout)
    sumo_only = "timestep_time" in layout.names or {"angle", "type", "pos"} <= set(names)
    return sumo_only and {"time", "id", "speed"} <= set(names)


def table_options(layout: Layout, options: Options) -> Options:
    """Return the options for reading a table of SUMO's floating car data.

    SUMO's columns and units are filled in wherever the user gave none.
    """
    column_number = {
        name: str(index) for index, name in reversed(list(enumerate(_attribute_names(layout), 1)))
    }
    return replace(
        options,
        time_column=options.time_column or column_number["time"],
        speed_column=options.speed_column or column_number["speed"],
        run_column=options.run_column or column_number["id"],
        unit=options.unit or "m/s",
        time_unit=options.time_unit or "s",
        grade_unit=options.grade_unit or ("deg" if "slope" in column_number else None),
    )


def vehicle_rows(layout: Layout, body: Iterator[Row]) -> Iterator[Row]:
    """Yield the rows except empty time steps, and persons and containers of default types."""
    names = _attribute_names(layout)
    for line, cells in body:
        row = dict(zip(names, cells, strict=False))
        if any(cells[1:]) and row.get("type") not in ("DEFAULT_PEDTYPE", "DEFAULT_CONTAINERTYPE"):
            yield line, cells


def _attribute_names(layout: Layout) -> list[str]:
    """Return the column names without their prefixes, such as `speed` for `vehicle_speed`.

    SUMO takes the prefix from the first object that it writes, so it may be wrong for the others.
    """
    return [re.sub("^(timestep|vehicle|person|container)_", "", name) for name in layout.names]
