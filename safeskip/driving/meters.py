"""Meters: models that compute the consumption of a trip from its speeds, after it was driven.

`fastsim.py` and `safeskip.sumo.meters` have further meters, and `safeskip.scenarios.meters` finds
each by its name.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.vehicle import Vehicle

Profiles = Sequence[Array] | Array
"""The speeds or grades of trips: a row for each trip, with a value every 0.1 s.

The rows may differ in length.
"""


class Scores(NamedTuple):
    """The readings of a meter, with an entry for each trip."""

    used: Array
    """The consumption in the meter's unit, or NaN if the meter's car could not follow the trip."""
    over_limit: NDArray[np.int64]
    """The number of steps that asked for more than the meter's car can do."""


class Meter(Protocol):
    """A model of consumption. A trip's score does not depend on the other trips scored."""

    @property
    def unit(self) -> str:
        """The unit of consumption: "g" of fuel, or "Wh" from the battery net of regeneration."""

    def score(self, speeds: Profiles, grades: Profiles | None = None) -> Scores:
        """Score trips from their speeds in m/s and the grade (rise over run) at each speed."""


class Steps:
    """The steps of all trips, joined end to end so that they can be scored at once.

    `speed` and `next_speed` (m/s), `acceleration` (m/s²) and `grade` have an entry for each step.
    The grade of a step is that at its end, or a single 0 if no grades are given.
    """

    def __init__(self, speeds: Profiles, grades: Profiles | None = None) -> None:
        self.speed = _concatenate([row[:-1] for row in speeds])
        self.next_speed = _concatenate([row[1:] for row in speeds])
        self.acceleration = (self.next_speed - self.speed) / PERIOD
        self.grade = 0.0 if grades is None else _concatenate([row[1:] for row in grades])
        self._trip_count = len(speeds)
        self._trip_of_step = np.repeat(np.arange(len(speeds)), [len(row[1:]) for row in speeds])

    def integral(self, rate: Array) -> Array:
        """Return each trip's integral over time of a rate per second, given for each step."""
        return PERIOD * np.bincount(self._trip_of_step, rate, self._trip_count).astype(float)

    def count(self, flagged: NDArray[np.bool_]) -> NDArray[np.int64]:
        """Return how many steps of each trip are true in a mask over the steps of all trips."""
        return np.bincount(self._trip_of_step[flagged], minlength=self._trip_count)


class PhysicalMeter:
    """The meter of a physical `Vehicle`.

    A step that needs more than the vehicle's maximum power is counted, and scored as if it had been
    driven.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle, self.unit = vehicle, vehicle.unit

    def score(self, speeds: Profiles, grades: Profiles | None = None) -> Scores:
        steps = Steps(speeds, grades)
        power = self.vehicle.wheel_power(steps.speed, steps.acceleration, steps.grade)
        used = steps.integral(self.vehicle.rate_at(power, steps.speed))
        return Scores(used, steps.count(self.vehicle.load(power) > 1))


def _concatenate(rows: list[Array]) -> Array:
    """Concatenate the rows, of which there may be none."""
    return np.concatenate([np.empty(0), *rows])
