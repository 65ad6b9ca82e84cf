"""Recorded front-car speeds: tables of time and speed, GPS tracks and SUMO's floating car data."""

from safeskip.driving.traces.reader import read_trace
from safeskip.driving.traces.trace import Run, Trace
from safeskip.driving.traces.units import SPEED_UNITS, TIME_UNITS

__all__ = ["SPEED_UNITS", "TIME_UNITS", "Run", "Trace", "read_trace"]
