"""States that are exact but for their rounding to single precision.

Each check leaves room for that rounding. The certificate shows that some input has 2ε to spare, so
one always passes if the aim ε is more than rounding can do to a row, once in the state and once in
the check. Sets are therefore found anew for such an aim.
"""

import warnings

import numpy as np
from numpy.linalg import matrix_power

from safeskip.arrays import Array
from safeskip.errors import SetError
from safeskip.plants.system import LinearSystem, Room
from safeskip.sets.advice import unadvised
from safeskip.sets.safe_sets import SafeSets

_FARTHEST = 10  # scales from the operating point, for a state that has no bound
_SPARE = 3  # The aim is so many times what rounding can do.


def rounding_of(system: LinearSystem, state: Array, precision: float) -> Array:
    """How far a state may be off, if it was computed with this relative precision."""
    scale = system.state_scale[: len(state)] if system.measured is None else 0.0
    return precision * np.maximum(np.abs(state), scale)


def sets_for(precision: float, sets: SafeSets) -> SafeSets:
    """Sets with room for states of this precision. Where there is `noise`, that covers it."""
    system, frame = sets.system.linear, sets.scaling.state
    if not precision or system.noise is not None or system.measured is not None:
        return sets
    corners = frame.physical(
        np.clip(frame.scaled(np.array(system.X.bounds)), -_FARTHEST, _FARTHEST)
    )
    error = rounding_of(system, np.abs(corners).max(axis=0), precision)
    powers = (matrix_power(system.A, system.delay + steps) for steps in (0, 1))
    aim = _SPARE * max(float(np.linalg.norm(np.abs(A) @ error / frame.scale)) for A in powers)
    try:
        with warnings.catch_warnings(action="ignore"), unadvised():
            return sets.with_room(Room(aim, aim))
    except SetError:
        warnings.warn(
            "X_I has no room for the rounding of these states, so at its edge the guarantee may be "
            "reported as lost. Pass them in double precision.",
            stacklevel=2,
        )
        return sets
