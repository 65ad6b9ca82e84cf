"""Where the shipped scenarios, SUMO files and policies are.

The time step of every car model, and of SUMO under safeskip.
"""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_IN_WHEEL = _PACKAGE / "sumo_scenarios"
SHIPPED = _IN_WHEEL if _IN_WHEEL.is_dir() else _PACKAGE.parent / "sumo_scenarios"

PERIOD = 0.1  # seconds
