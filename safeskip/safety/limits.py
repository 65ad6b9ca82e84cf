"""What a plant can do at one step, if that is less than U and W allow."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array, frozen
from safeskip.errors import InputError


class Limits(NamedTuple):
    """What the plant can do at this step, if that is less than U and W allow.

    Inputs are raised to `lowest_input` before they are checked; −inf leaves one as it is.
    `disturbances` lists the vertices of the part of W that is still possible. A car that cannot
    reverse has such limits.
    """

    lowest_input: Array
    disturbances: Array


LimitsAt = Callable[[Array, Any], Limits | None]
"""From a state and its signal."""


def checked_limits(limits: Any, states: int, inputs: int) -> Limits:
    """A copy of the limits, as arrays. Raises InputError for any that make no sense."""
    try:
        lowest = np.array(limits.lowest_input, dtype=float)
        lowest = np.full(inputs, lowest) if lowest.size == 1 else lowest.reshape(inputs)
        disturbances = limits.disturbances
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"limits must give None, or Limits whose lowest_input has {inputs} numbers"
        ) from None
    if not all(value < np.inf for value in lowest.tolist()):
        raise InputError("lowest_input must not be NaN or +inf; for no limit, give -inf")
    disturbances = frozen("the disturbances of Limits", disturbances, None, states)
    if not len(disturbances):
        raise InputError("the disturbances of Limits must list at least one vertex")
    return Limits(lowest, disturbances)
