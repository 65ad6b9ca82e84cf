"""Meters: models that score a drive from its speeds, after it has been driven."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.vehicle import Vehicle

Profiles = Sequence[Array] | Array
"""A row for each drive, with a value every 0.1 s. The rows may differ in length."""


class Scores(NamedTuple):
    """What a meter read, with an entry for each drive."""

    used: Array
    """In the meter's unit. NaN if the meter's car could not follow the drive."""
    over_limit: NDArray[np.int64]
    """The steps that asked for more than the meter's car can do."""


class Meter(Protocol):
    """A drive's score does not depend on the drives that are scored with it."""

    @property
    def unit(self) -> str:
        """Either "g" of fuel or "Wh" from the battery, net of regeneration."""

    def score(self, speeds: Profiles, grades: Profiles | None = None) -> Scores:
        """Score speeds in m/s. There is a grade, as rise over run, for each speed."""


class Steps:
    """The steps of all drives, end to end. A step has the grade at its end."""

    def __init__(self, speeds: Profiles, grades: Profiles | None = None) -> None:
        self.speed = _joined([row[:-1] for row in speeds])
        self.next_speed = _joined([row[1:] for row in speeds])
        self.acceleration = (self.next_speed - self.speed) / PERIOD
        self.grade = 0.0 if grades is None else _joined([row[1:] for row in grades])
        self._drives = len(speeds)
        self._drive = np.repeat(np.arange(len(speeds)), [len(row[1:]) for row in speeds])

    def integral(self, rate: Array) -> Array:
        """For each drive, the integral over time of a rate per second."""
        return PERIOD * np.bincount(self._drive, rate, self._drives).astype(float)

    def count(self, flagged: NDArray[np.bool_]) -> NDArray[np.int64]:
        """For each drive, how many of its steps are flagged."""
        return np.bincount(self._drive[flagged], minlength=self._drives)


class PhysicalMeter:
    """The physical model. A step over the power limit is counted, and scored as if driven."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle, self.unit = vehicle, vehicle.unit

    def score(self, speeds: Profiles, grades: Profiles | None = None) -> Scores:
        steps = Steps(speeds, grades)
        power = self.vehicle.wheel_power(steps.speed, steps.acceleration, steps.grade)
        used = steps.integral(self.vehicle.rate_at(power, steps.speed))
        return Scores(used, steps.count(self.vehicle.load(power) > 1))


def _joined(rows: list[Array]) -> Array:
    return np.concatenate([np.empty(0), *rows])
