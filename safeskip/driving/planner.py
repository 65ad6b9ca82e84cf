"""A policy of the user's own that answers with accelerations, and what it is shown."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safeskip.driving.commute import Surroundings

Observations = NDArray[np.float32]
_METRES, _SPEED, _SECONDS = 300.0, 15.0, 60.0
UNITS = Surroundings(
    **dict.fromkeys(Surroundings._fields, np.array(_METRES))
    | dict.fromkeys(("speed", "leader_speed", "limit", "lower_limit"), np.array(_SPEED))
    | dict.fromkeys(("red_seconds", "queue_seconds", "spare_green"), np.array(_SECONDS))
    | dict.fromkeys(("acceleration", "braking"), np.array(5.0))
    | dict.fromkeys(("guessing", "headway"), np.array(1.0))
)
BOUND = 4.0


def observations(seen: Surroundings) -> Observations:
    """A row for each car: the fields of `Surroundings` in their `UNITS`, within ±`BOUND`."""
    return np.clip(np.array(seen).T / np.array(UNITS), -BOUND, BOUND).astype(np.float32)


class Planner:
    """A policy for "commute" that proposes accelerations, such as one trained in `parallel_env`.

    Twice a second, `plan` gets that environment's observations, a row for each vehicle, and returns
    an acceleration in m/s² for each. The monitor checks it at every step. Where `plan` raises or
    gives NaN, the controller drives, and the vehicle's log counts a fault.
    """

    def __init__(self, plan: Callable[[Observations], ArrayLike]) -> None:
        self._plan = plan

    def __call__(self, observations: Observations) -> ArrayLike:
        return self._plan(observations)
