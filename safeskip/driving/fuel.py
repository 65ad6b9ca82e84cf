"""Fuel as a table, for training and planning. Reported fuel always comes from a SUMO run."""

from dataclasses import dataclass

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.models import PERIOD

SPEEDS = np.linspace(0.0, 70.0, 701)
ACCELERATIONS = np.linspace(-2.0, 8.0, 1001)  # Fine, because fuel drops to 0 at a sharp edge.


@dataclass(frozen=True)
class FuelTable:
    """Fuel rates in mg/s, a row for each of SPEEDS and a column for each of ACCELERATIONS."""

    rates: Array

    def per_step(self, speed: Array, acceleration: Array) -> Array:
        """The mg burnt in a step from this speed. Past the table, the last slope holds."""
        reached = (speed + PERIOD * acceleration) / SPEEDS[1]
        row = np.rint(reached).astype(int).clip(0, len(SPEEDS) - 1)
        place = (acceleration - ACCELERATIONS[0]).clip(0) / (ACCELERATIONS[1] - ACCELERATIONS[0])
        column = np.minimum(place.astype(int), len(ACCELERATIONS) - 2)
        left, right = self.rates[row, column], self.rates[row, column + 1]
        return PERIOD * (left + (place - column) * (right - left))
