"""A sweep under the compiled monitor: where its runs differ from those under Python's."""

import numpy as np

from safeskip.plants.system import LinearSystem
from safeskip.sweeps.closed_loop import Trajectory

COMPARED = ("differs_at", "python_skips", "python_energy", "python_fuel_g")
"""The columns that cases.csv then ends with."""
TOLERANCE = 1e-3  # of an input's scale


def actuated_skips(system: LinearSystem, compiled: Trajectory) -> int:
    """In single precision, the idle input is the nearest number to it."""
    idle = system.idle_input
    is_idle = (compiled.inputs == idle) | (compiled.inputs == idle.astype(np.float32))
    return int((compiled.skipped & ~is_idle.all(axis=1)).sum())


def compared(
    system: LinearSystem, compiled: Trajectory, python: Trajectory
) -> dict[str, float | None]:
    """The first step that differs in its skip or input, if any, and Python's totals."""
    apart = np.abs(compiled.inputs - python.inputs) > TOLERANCE * system.input_scale
    steps = np.flatnonzero(apart.any(axis=1) | (compiled.skipped != python.skipped)).tolist()
    fuel = float(python.cars.fuel_mg.sum()) / 1000 if python.cars else None
    totals = int(python.skipped.sum()), float(system.energy(python.inputs).sum()), fuel
    return dict(zip(COMPARED, (min(steps, default=None), *totals), strict=True))
