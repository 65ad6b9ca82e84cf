"""The options for reading a log."""

import argparse

TRACE_OPTIONS = {
    "time_column": ("C", "the time's column: a name, or a number from 1"),
    "speed_column": ("C", "the speed's column"),
    "unit": ("U", "the speed's unit: m/s, km/h, mph, ft/s or knots"),
    "time_unit": ("U", "the time's unit: s, ms, us, ns, min, h or d"),
    "time_step": ("SECONDS", "the time between samples, if no column holds the time"),
    "sheet": ("S", "a workbook's sheet or a MATLAB variable: a name, or a number from 1"),
    "grade_column": ("C", "the road grade's column, or none"),
    "grade_unit": ("U", "the grade's unit: percent, ratio, deg or rad"),
    "run": ("NAME", "keep one run, or one vehicle of an FCD file"),
    "run_column": ("C", "the column that tells runs apart"),
    "smooth": ("SECONDS", "the width of a moving average (default: none)"),
}


def trace_options(sub: argparse.ArgumentParser) -> None:
    group = sub.add_argument_group("reading a trace")
    for name, (value, text) in TRACE_OPTIONS.items():
        kind = float if value == "SECONDS" else str
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=value, help=text)
