"""A discrete-time linear model whose disturbances cover every step of the non-linear plant.

docs/nonlinear.md gives the argument. Its box V, which holds every state that the plant passes
through within a sampling period, is called `visited` here.
"""

import math
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import SetError
from safeskip.nonlinear.dynamics import Dynamics
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.remainder import bound_remainder, fit_slopes

ROUNDING_ALLOWANCE = 1e-10
"""The fraction of each state's size by which a step may be off, by rounding in f or integration."""

_MAX_ATTEMPTS = 6  # How many boxes V are tried.
_INFLATION = 1.25  # Each V reaches this many times as far beyond X as the last attempt needed.
_MAX_CONDITION = 1e6  # Beyond this condition number, a matrix counts as singular.
_MIN_SUBINTERVALS, _MAX_SUBINTERVALS = 128, 2**15  # Into how many a period is divided.
_TAYLOR_TERMS = 14  # The series of exp(M) is summed to this power, for ‖M‖ ≤ 1/8.
_TAYLOR_REMAINDER = 2e-24  # The remaining terms add less than 2 ‖M‖¹⁵ / 15! to any entry.


class Linearisation(NamedTuple):
    """The model x⁺ − x̄ = A (x − x̄) + B (u − ū) + E w, for some w in the box W."""

    A: Array
    B: Array
    E: Array
    W: Interval


def linearise(plant: Dynamics, x: Array, u: Array) -> Linearisation:
    """Linearise the plant about the operating point (x, u), and bound the error in W.

    The bound holds for every step that starts in the plant's box of states, and that the model
    keeps in that box.

    Raises UnboundedError if f has no bound, and SetError if the motion within a period has none.
    """
    states = plant.states
    rounding = Interval.around_zero(ROUNDING_ALLOWANCE * states.magnitude)
    if plant.period is None:
        A, B, remainder = _fit(plant, states, x, u)
        return Linearisation(A, B, np.eye(len(x)), (remainder - x).hull(0.0) + rounding)

    # The remainder must be bounded wherever the state goes within a period, and where the state
    # goes depends on the remainder. So the box grows until it holds the motion strictly inside.
    visited, dx, du = states, states - x, plant.inputs - u
    for _ in range(_MAX_ATTEMPTS):
        A, B, remainder = _fit(plant, visited, x, u)
        flow = Flow(A, plant.period, states.width)
        radius = (remainder - remainder.middle).magnitude
        reached = x + flow.between_samples(dx, B @ du + remainder.middle, radius)
        if (visited.lower < reached.lower).all() and (reached.upper < visited.upper).all():
            break
        overshoot = Interval(reached.lower - states.lower, reached.upper - states.upper)
        visited = visited.hull(states + _INFLATION * overshoot.hull(rounding))
    else:
        raise SetError("the motion within a period has no bound: shorten the period")

    # With E = Γ, a constant w acts in the model as it does in the plant, so a box loses little.
    # Γ is singular if the plant oscillates through a whole number of cycles in a period.
    E, input_matrix = flow.integral.middle, flow.integral @ B
    if np.linalg.cond(E * states.width / states.width[:, None]) > _MAX_CONDITION:
        E = plant.period * np.eye(len(x))
    A, B, inverse = flow.transition.middle, input_matrix.middle, Interval.of(np.linalg.inv(E))
    errors = (flow.transition - A) @ dx + (input_matrix - B) @ du + rounding
    W = (
        inverse @ errors
        + (inverse @ flow.integral) @ remainder.middle
        + flow.disturbance_response(inverse.lower, radius)
    )
    W = _widen_for_inexact_inverse(W, np.eye(len(x)) - inverse @ E)
    return Linearisation(A, B, E, W.hull(0.0))


def _fit(plant: Dynamics, states: Interval, x: Array, u: Array) -> tuple[Array, Array, Interval]:
    """Return A, B and a box that holds f + w − A (state − x) − B (input − u) over `states`."""
    box, operating_point = plant.domain(states), np.r_[x, u]
    slopes = fit_slopes(plant.formula, box, len(operating_point))
    remainder = bound_remainder(plant.formula, slopes, box) + slopes @ Interval.of(operating_point)
    return slopes[:, : len(x)], slopes[:, len(x) :], remainder + plant.disturbances


def _widen_for_inexact_inverse(box: Interval, residual: Interval) -> Interval:
    """Enclose every solution of w = v + residual w, for v in the box.

    The residual is I − R E, where R is the inverse of E as computed in floating point.
    """
    candidate = Interval.around_zero(2 * box.magnitude)
    result = box + residual @ candidate
    if not (result.magnitude < candidate.upper).all():
        raise SetError("the motion within a period has no bound: change the period")
    return result


class Flow:
    """Enclosures of the solutions of dx/dt = A x + v + d(t) over one period T.

    The term v is constant, and the disturbance d(t) varies freely in a box around zero. The
    solutions are written with Φ(t) = exp(A t) and its integral Γ(t) from 0 to t. Both are enclosed
    at T, and over each of the equal subintervals into which the period is divided.

    Parameters
    ----------
    A : array, shape (n, n)
        The state matrix, in continuous time.
    period : float
        The period T.
    scale : array, shape (n,)
        A typical size of each state, in that state's unit.

    Attributes
    ----------
    transition, integral : Interval, shape (n, n)
        Enclosures of Φ(T) and of Γ(T).

    Raises
    ------
    SetError
        If the plant is too fast, or grows too much, to be enclosed over so long a period.
    """

    def __init__(self, A: Array, period: float, scale: Array) -> None:
        n = len(A)
        scale = np.ldexp(1.0, np.frexp(scale)[1])  # Scaling by powers of two is exact.
        self._period, self._scale_ratios = period, scale[:, None] / scale
        scaled = A / self._scale_ratios
        norm = np.abs(scaled).sum(axis=1).max() * period
        if not norm < _MAX_SUBINTERVALS / 9:
            raise SetError(f"f is too fast to be bounded over a period of {period}: shorten it")
        count = 2 ** math.ceil(math.log2(max(9 * norm, _MIN_SUBINTERVALS)))
        self._subinterval = period / count

        # The exponential of [[A, I], [0, 0]] t is [[Φ(t), Γ(t)], [0, I]]. With I scaled down, the
        # norm for one subinterval is at most 1/9 + 1/128, which is below 1/8.
        generator = Interval.of(np.zeros((2 * n, 2 * n)))
        top = Interval.joined(Interval.of(scaled) * self._subinterval, Interval.of(np.eye(n) / 128))
        generator.lower[:n], generator.upper[:n] = top.lower, top.upper
        at_end, within = _exponential(generator), _exponential(generator * Interval(0, 1))[None, :n]
        while len(within.lower) < count:  # Each pass doubles the time that is covered.
            later = within @ at_end
            within = Interval(np.r_[within.lower, later.lower], np.r_[within.upper, later.upper])
            at_end = at_end @ at_end
        self.transition, self.integral = self._blocks(at_end[:n])
        self._transitions, self._integrals = self._blocks(within)
        if not np.isfinite(at_end.width).all():
            raise SetError(
                f"the state grows beyond all numbers in a period of {period}: shorten it"
            )

    def _blocks(self, rows: Interval) -> tuple[Interval, Interval]:
        """Return exp(A t) and its integral from the top rows of a scaled block exponential."""
        n, ratios = len(self._scale_ratios), self._scale_ratios
        return rows[..., :n] * ratios, rows[..., n:] * (128 * self._subinterval * ratios)

    def disturbance_response(self, matrix: Array, radius: Array) -> Interval:
        """Enclose `matrix` x(T), for x(0) = 0, v = 0 and any disturbance with |d(t)| ≤ radius."""
        terms = (matrix @ self._transitions) @ Interval.around_zero(radius)
        while len(terms.lower) > 1:
            terms = terms[::2] + terms[1::2]
        return terms[0] * self._subinterval

    def between_samples(self, ends: Interval, constant: Interval, radius: Array) -> Interval:
        """Enclose x(t) throughout the period, for every solution with x(0) and x(T) in `ends`.

        The term v lies in the box `constant`, and |d(t)| ≤ radius. For any weight s, it holds that
        x(t) = s x(T) + (x(t) − s x(T)), and the bracket is linear in x(0), v and d. The weight
        s = t / T gives a tight enclosure if the plant is slow, and s = 0 does if it is fast.
        """
        count, d = len(self._transitions.lower), Interval.around_zero(radius)
        time = Interval(np.arange(count), np.arange(count) + 1.0)[:, None] * self._subinterval
        any_transition = _hull(self._transitions)
        response = self.disturbance_response(np.eye(len(radius)), radius)

        def enclosure(weight: Array) -> Interval:
            s = weight[:, :, None]
            from_start = (self._transitions - s * self.transition) @ ends
            from_constant = (self._integrals - s * self.integral) @ constant
            before = time * ((any_transition - s * any_transition) @ d)
            after = (self._period - time) * weight * (any_transition @ d)
            from_disturbance = (before + after).intersection(response + weight * response)
            return weight * ends + from_start + from_constant + from_disturbance

        elapsed = time.middle / self._period
        return _hull(enclosure(elapsed).intersection(enclosure(0 * elapsed)))


def _exponential(matrix: Interval) -> Interval:
    """Enclose the exponential of a matrix whose norm is at most 1/8, by its Taylor series."""
    identity = np.eye(len(matrix.lower))
    total = Interval.of(identity)
    for k in range(_TAYLOR_TERMS, 0, -1):
        total = identity + matrix @ total / k
    return total + Interval.around_zero(_TAYLOR_REMAINDER)


def _hull(stack: Interval) -> Interval:
    """Return the smallest intervals that hold all the intervals along the first axis."""
    return Interval(stack.lower.min(axis=0), stack.upper.max(axis=0))
