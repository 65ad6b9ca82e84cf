"""The folder of the shipped files, and the sampling period of the cars."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_IN_WHEEL = _PACKAGE / "sumo_scenarios"
# The folder of the scenarios, SUMO files and policies that come with safeskip.
SHIPPED = _IN_WHEEL if _IN_WHEEL.is_dir() else _PACKAGE.parent / "sumo_scenarios"

# The time step of every car model, and of SUMO when safeskip runs it, in seconds.
PERIOD = 0.1

JUNCTION_PREFIX = ":"
"""What the names of SUMO's lanes and edges inside a junction begin with."""
