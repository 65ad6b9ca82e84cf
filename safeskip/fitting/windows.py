"""Trips cut into windows, in which measured and modelled consumption are compared.

A window's total is blind to what a log cannot tell: gear changes, and the noise of an acceleration
that is taken from whole km/h.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array
from safeskip.errors import InputError
from safeskip.fitting.trips import Trip
from safeskip.period import PERIOD

WINDOW = 10.0  # s
PARTS = 5  # into which a lone trip is cut, so that some of it can be left out
_STEPS = round(WINDOW / PERIOD)
_FEWEST = 10  # windows
_STANDING, _TOWN, _FAST = 1.0, 50 / 3.6, 80 / 3.6  # m/s
_STEADY = 0.2  # m/s²
_ENOUGH, _ENOUGH_OF_EACH = 1200.0, 60.0  # s


@dataclass(frozen=True, eq=False)
class Windows:
    """A row for each window."""

    speeds: Array  # m/s, every 0.1 s from its start to its end
    grades: Array
    used: Array  # g or Wh, as measured
    trip: NDArray[np.intp]  # its place in `names`
    names: list[str]

    @classmethod
    def of(cls, trips: Sequence[Trip], lag: float) -> Self:
        """Every window of driving without a dropout. Raises InputError if there are too few."""
        speeds, grades, used, names = [], [], [], []
        for trip in trips:
            rate = trip.rate_after(lag)
            steps = _STEPS * np.arange(len(rate) // _STEPS)[:, None] + np.arange(_STEPS + 1)
            totals = PERIOD * rate[steps[:, :-1]].sum(axis=1)
            whole = np.isfinite(totals + trip.speed[steps].sum(axis=1))
            whole &= ~_parked(totals, trip.speed[steps])
            if totals[whole].any():
                speeds.append(trip.speed[steps[whole]])
                grades.append(trip.grade[steps[whole]])
                used.append(totals[whole])
                names.append(trip.name)
        counts = [len(totals) for totals in used]
        if sum(counts) < _FEWEST:
            raise InputError(
                f"the logs have {sum(counts) * WINDOW:g} s with both speed and fuel read at least "
                f"every 5 s, and a fit needs {_FEWEST * WINDOW:g} s; log a longer drive"
            )
        if not any(np.any(rows.mean(axis=1) > _STANDING) for rows in speeds):
            raise InputError("the car stands throughout the logs; check --speed-column and --unit")
        place = np.repeat(np.arange(len(names)), counts)
        if len(names) == 1:
            moving = speeds[0].mean(axis=1) > _STANDING  # Each part gets its share of the driving.
            shares = moving if moving.sum() >= PARTS else np.ones(len(moving), bool)
            place = PARTS * (np.cumsum(shares) - 1).clip(min=0) // shares.sum()
            names = [f"{names[0]}, part {part + 1}" for part in range(PARTS)]
        return cls(np.vstack(speeds), np.vstack(grades), np.concatenate(used), place, names)

    def only(self, rows: Any) -> Self:
        """The windows that an index or a mask picks."""
        return replace(
            self,
            speeds=self.speeds[rows],
            grades=self.grades[rows],
            used=self.used[rows],
            trip=self.trip[rows],
        )

    def thinned(self, most: int) -> Self:
        """At most so many windows, evenly spread, of which no more stand than move."""
        standing = self.manners()["standing"]
        kept = ~standing
        kept[np.flatnonzero(standing)[:: 1 + standing.sum() // max(kept.sum(), _FEWEST)]] = True
        return self.only(np.flatnonzero(kept)[:: 1 + kept.sum() // most])

    def by_trip(self, values: Array) -> Array:
        """Each trip's sum of a value for each window."""
        return np.bincount(self.trip, values, len(self.names)).astype(float)

    def manners(self) -> dict[str, NDArray[np.bool_]]:
        """The windows of each manner of driving. Every window has one."""
        moving = self.speeds.mean(axis=1) > _STANDING
        acceleration = (self.speeds[:, -1] - self.speeds[:, 0]) / WINDOW
        return {
            "standing": ~moving,
            "slowing": moving & (acceleration < -_STEADY),
            "steady": moving & (np.abs(acceleration) <= _STEADY),
            "speeding up": moving & (acceleration > _STEADY),
        }

    def shortfalls(self) -> list[str]:
        """What the logs have too little of for the fit to hold on any road."""
        speed = self.speeds.mean(axis=1)
        kinds = self.manners() | {
            "below 50 km/h": (speed > _STANDING) & (speed < _TOWN),
            "above 80 km/h": speed > _FAST,
        }
        found = [
            f"{WINDOW * rows.sum():g} s {kind}"
            for kind, rows in kinds.items()
            if WINDOW * rows.sum() < _ENOUGH_OF_EACH
        ]
        if (seconds := WINDOW * len(speed)) < _ENOUGH:
            found.insert(0, f"{seconds / 60:.0f} min in all")
        return found


def _parked(used: Array, speeds: Array) -> NDArray[np.bool_]:
    """The windows at either end of a trip in which the car stands and uses nothing."""
    awake = (np.abs(used) > 0) | (speeds > 0).any(axis=1)
    return np.asarray((np.cumsum(awake) == 0) | (np.cumsum(awake[::-1])[::-1] == 0))
