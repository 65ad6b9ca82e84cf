"""Consumption as a table, for training. Reported figures come from SUMO and the meters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.vehicle import PETROL_ENERGY, WATT_HOUR, Vehicle
from safeskip.period import PERIOD

SPEEDS = np.linspace(0.0, 70.0, 701)
ACCELERATIONS = np.linspace(-2.0, 8.0, 1001)  # Fine, because fuel drops to 0 at a sharp edge.
_ENGINE_EFFICIENCY = 0.3


def milligrams(vehicle: Vehicle) -> float:
    """The mg of petrol that a unit of this vehicle's consumption counts as, beside other costs.

    A Wh counts as the petrol from which an engine would make it.
    """
    return (
        1000.0 if vehicle.unit == "g" else 1000 * WATT_HOUR / (_ENGINE_EFFICIENCY * PETROL_ENERGY)
    )


@dataclass(frozen=True)
class FuelTable:
    """Fuel rates in mg/s, a row for each of SPEEDS and a column for each of ACCELERATIONS."""

    rates: Array

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self:
        """The physical meter's rates."""
        first_speeds = SPEEDS[:, None] - PERIOD * ACCELERATIONS / 2
        return cls(milligrams(vehicle) * vehicle.rate(first_speeds, ACCELERATIONS))

    def rate(self, speed: Array, acceleration: Array) -> Array:
        """The mg/s at the nearest speed. Past the greatest acceleration, the last slope holds."""
        row = np.rint(speed / SPEEDS[1]).astype(int).clip(0, len(SPEEDS) - 1)
        place = (acceleration - ACCELERATIONS[0]).clip(0) / (ACCELERATIONS[1] - ACCELERATIONS[0])
        column = np.minimum(place.astype(int), len(ACCELERATIONS) - 2)
        left, right = self.rates[row, column], self.rates[row, column + 1]
        return left + (place - column) * (right - left)

    def kinetic_price(self) -> float:
        """The mg that a J/kg of kinetic energy typically costs, when gained gently."""
        speeds, gentle = np.arange(10.0, 40.0), np.array(0.3)
        extra = self.rate(speeds, gentle) - self.rate(speeds, 0 * gentle)
        return float(np.median(extra / (gentle * speeds)))
