"""Recorded front-car speeds: tables of time and speed, GPS tracks and SUMO's floating car data."""

from safeskip.traces.names import SPEED_UNITS, TIME_UNITS
from safeskip.traces.reader import read_trace
from safeskip.traces.trace import Run, Trace

__all__ = ["SPEED_UNITS", "TIME_UNITS", "Run", "Trace", "read_trace"]
