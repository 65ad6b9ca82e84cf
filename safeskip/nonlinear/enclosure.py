"""A linear model that can do all that the true plant can. docs/nonlinear.md has the argument."""

from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import SetError
from safeskip.nonlinear.dynamics import Dynamics
from safeskip.nonlinear.flow import Flow
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.remainder import fitted_slopes, remainder

ROUNDING = 1e-10  # Of each state's size: for the rounding in f itself, and in an integrator.
_ATTEMPTS = 6
_SPARE = 1.25  # The room tried for the motion within a period, over what the last attempt needed.


class Enclosure(NamedTuple):
    """x⁺ − x̄ = A (x − x̄) + B (u − ū) + E w, for some w in the box W."""

    A: Array
    B: Array
    E: Array
    W: Interval


def enclose(plant: Dynamics, x: Array, u: Array) -> Enclosure:
    """About (x, u), for every step from the plant's box of states that the model keeps in it.

    Raises UnboundedError if f has no bound, and SetError if the motion within a period has none.
    """
    states = plant.states
    rounding = Interval.around_zero(ROUNDING * states.magnitude)
    if plant.period is None:
        A, B, rest = _linearised(plant, states, x, u)
        return Enclosure(A, B, np.eye(len(x)), (rest - x).hull(0.0) + rounding)

    # The remainder must be bounded wherever the state goes within a period, which depends on it.
    visited, dx, du = states, states - x, plant.inputs - u
    for _ in range(_ATTEMPTS):
        A, B, rest = _linearised(plant, visited, x, u)
        flow, radius = Flow(A, plant.period, states.width), (rest - rest.middle).magnitude
        reached = x + flow.between(dx, B @ du + rest.middle, radius)
        if (visited.lower < reached.lower).all() and (reached.upper < visited.upper).all():
            break
        beyond = Interval(reached.lower - states.lower, reached.upper - states.upper)
        visited = visited.hull(states + _SPARE * beyond.hull(rounding))
    else:
        raise SetError("the motion within a period has no bound: shorten the period")

    # With E = Γ, a constant w here acts as it does in the plant, so a box loses almost nothing.
    E, pushed = flow.held.middle, flow.held @ B
    if np.linalg.cond(E * states.width / states.width[:, None]) > 1e6:  # A period is a whole turn.
        E = plant.period * np.eye(len(x))
    A, B, inverse = flow.transition.middle, pushed.middle, Interval.of(np.linalg.inv(E))
    errors = (flow.transition - A) @ dx + (pushed - B) @ du + rounding
    W = (
        inverse @ errors
        + (inverse @ flow.held) @ rest.middle
        + flow.response(inverse.lower, radius)
    )
    return Enclosure(A, B, E, _despite(np.eye(len(x)) - inverse @ E, W).hull(0.0))


def _linearised(
    plant: Dynamics, states: Interval, x: Array, u: Array
) -> tuple[Array, Array, Interval]:
    """A, B and a box that holds f + w − A (state − x) − B (input − u)."""
    box, origin = plant.box(states), np.r_[x, u]
    slopes = fitted_slopes(plant.formula, box, len(origin))
    rest = remainder(plant.formula, slopes, box) + slopes @ Interval.of(origin) + plant.disturbances
    return slopes[:, : len(x)], slopes[:, len(x) :], rest


def _despite(error: Interval, box: Interval) -> Interval:
    """Encloses each w = v + error w, for v in the box: the inverse of E was itself rounded."""
    generous = Interval.around_zero(2 * box.magnitude)
    result = box + error @ generous
    if not (result.magnitude < generous.upper).all():
        raise SetError("the motion within a period has no bound: change the period")
    return result
