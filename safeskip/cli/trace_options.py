"""The options for reading a log, and for fitting a car to logs."""

import argparse
from pathlib import Path

from safeskip.cli.common_options import set_option

TRACE_OPTIONS = {
    "time_column": ("C", "the time's column: a name, or a number from 1"),
    "speed_column": ("C", "the speed's column"),
    "unit": ("U", "the speed's unit: m/s, km/h, mph, ft/s or knots"),
    "time_unit": ("U", "the time's unit: s, ms, us, ns, min, h or d"),
    "time_step": ("SECONDS", "the time between samples, if no column holds the time"),
    "sheet": ("S", "a workbook's sheet or a MATLAB variable: a name, or a number from 1"),
    "grade_column": ("C", "the column of the road's grade or of heights, or none"),
    "grade_unit": ("U", "the grade's unit: percent, ratio, deg or rad"),
    "run": ("NAME", "keep one run, or one vehicle of an FCD file"),
    "run_column": ("C", "the column that tells runs apart"),
    "smooth": ("SECONDS", "the width of a moving average (default: {smooth})"),
}


def trace_options(sub: argparse.ArgumentParser, smooth: str = "none") -> None:
    group = sub.add_argument_group("reading a trace")
    for name, (value, text) in TRACE_OPTIONS.items():
        kind = float if value == "SECONDS" else str
        group.add_argument(
            f"--{name.replace('_', '-')}", type=kind, metavar=value, help=text.format(smooth=smooth)
        )


def fit_options(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("logs", type=Path, nargs="+", metavar="LOG", help="tables of speed and fuel")
    sub.add_argument("--out", type=Path, required=True, metavar="CAR.yaml", help="the scenario")
    sub.add_argument("--overwrite", action="store_true", help="replace that file")
    sub.add_argument(
        "--kind",
        choices=["petrol", "diesel", "electric"],
        help="default: electric for a power, else petrol",
    )
    sub.add_argument(
        "--fuel-column",
        metavar="C",
        help="the fuel rate, mass air flow or battery power, or VOLTAGE,CURRENT",
    )
    sub.add_argument("--fuel-unit", metavar="U", help="l/h, cc/s, g/s, air-g/s, kW, W, …")
    sub.add_argument(
        "--extends", default="road", metavar="SCENARIO", help="default: road; commute for networks"
    )
    sub.add_argument("--meters", default="", metavar="A,B", help="further meters to compare")
    set_option(sub, "vehicle.mass=1450")
    trace_options(sub, smooth="2")
