"""The rounding margin, by which sets are tightened so that rounded measurements stay safe.

This module computes how large the margin must be, and finds sets that leave it.

A state that is exact but for its rounding is checked with that rounding as its error bound. The
certificate shows that some input has a slack of 2ε, so one always passes if the margin ε is more
than rounding can do to a row, once in the state and once in the check. The rounding of a noisy or
partial measurement is added to the bound on its noise instead.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import matrix_power

from safeskip.arrays import Array
from safeskip.controllers.feedback import LinearFeedback
from safeskip.controllers.robust_mpc import RobustMPC
from safeskip.plants.system import LinearSystem, RoundingMargin
from safeskip.polytopes.polytope import Polytope
from safeskip.sets.diagnosis import without_advice
from safeskip.sets.safe_sets import SafeSets

# An unbounded state is taken to stay within this many scales of its operating point.
_FARTHEST = 10
_SAFETY_FACTOR = 3  # The margin ε is this multiple of what rounding can do to a row.


def rounding_of(system: LinearSystem, measurement: Array, precision: float) -> Array:
    """Return a bound on each entry's rounding error, in the measurement's own units.

    `precision` is the relative precision with which the measurement was computed.
    """
    scale = system.state_scale[: len(measurement)] if system.measured is None else 0.0
    return precision * np.maximum(np.abs(measurement), scale)


def margin_for(sets: SafeSets, precision: float) -> RoundingMargin:
    """Return by how much to tighten the sets for measurements of this relative precision."""
    system, frame = sets.system.linear, sets.scaling.state
    if system.noise is not None or system.measured is not None:
        largest = np.abs(frame.within_reach(system.X).bounds).max(axis=0)[: system.plant_states]
        if system.measured is not None:
            largest = np.abs(system.measured) @ largest
        if system.noise is not None:
            largest = largest + np.abs(system.noise.bounds).max(axis=0)
        return RoundingMargin(measurement=rounding_of(system, largest, precision))
    corners = frame.physical(
        np.clip(frame.scaled(np.array(system.X.bounds)), -_FARTHEST, _FARTHEST)
    )
    error = rounding_of(system, np.abs(corners).max(axis=0), precision)
    powers = (matrix_power(system.A, system.delay + steps) for steps in (0, 1))
    margin = _SAFETY_FACTOR * max(
        float(np.linalg.norm(np.abs(A) @ error / frame.scale)) for A in powers
    )
    return RoundingMargin(margin, margin)


def with_rounding_margin(
    sets: SafeSets,
    margin: RoundingMargin,
    controller: Any = None,
    *,
    inputs: Polytope | None = None,
    certify: Callable[[SafeSets], None] | None = None,
) -> tuple[SafeSets, Any]:
    """Find sets anew, in the way that they were found, so that they leave a rounding margin.

    Parameters
    ----------
    sets : SafeSets
        The sets as the user built them. They are not changed.
    margin : RoundingMargin
        The rounding margin to leave.
    controller : optional
        If it is the robust MPC or the linear feedback that `sets` come from, it is built anew too.
    inputs : Polytope, optional
        The inputs that can be applied, if rounded bounds leave a little less than U.
    certify : callable, optional
        Proves whatever else the guarantee needs of the new sets, such as that they hold for a car
        that cannot reverse. It raises SetError if it cannot.

    Returns
    -------
    sets : SafeSets
        The new sets, with a certificate of their own.
    controller
        The controller of the new sets, or else the one that was given.

    Raises
    ------
    SetError
        If no X_I leaves the margin, or `certify` fails.
    """
    system = sets.system.linear.variant(rounding_margin=margin)
    if inputs is not None:
        system = system.variant(U=system.U.intersection(inputs))
    # Any warning or advice was given when the sets were first found.
    with warnings.catch_warnings(action="ignore"), without_advice():
        if isinstance(controller, RobustMPC | LinearFeedback) and controller.sets is sets:
            controller = controller.rebuilt(system)
            sets = controller.sets
        else:
            sets = sets.rebuilt(system)
    if certify is not None:
        certify(sets)
    return sets, controller
