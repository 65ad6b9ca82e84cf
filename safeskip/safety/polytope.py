"""The check for an explicit X_I: does an input keep the next state in it for every disturbance?"""

from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array, Mask, frozen, rowwise
from safeskip.certificates.verifier import EPS
from safeskip.plants.scaling import INPUT_TOLERANCE, STATE_TOLERANCE
from safeskip.polytopes.polytope import enclosing
from safeskip.safety.interface import Limits, LimitsAt, Past, Rescue, SafeInputs, checked_limits
from safeskip.safety.rescue import Recovery, nearest_safe
from safeskip.sets.safe_sets import SafeSets

Limited = Callable[[Array, Array], Iterable[int]]
"""A function from states and signals to the runs whose `Limits` may be tighter than U and W.

It only saves time, because the limits of the other runs need not be computed.
"""
_SOLVER_MARGIN = 1e-8  # A fraction of the half-width of X that exceeds a solver's tolerance.
_FLAT_W_ADVICE = (
    ". E W is flat, so any noise falls outside it, and so does a disturbance that varies within a "
    "period: give W some room in every state, or give the system its `noise`"
)


class Target(NamedTuple):
    """The constraints that put the next state in X_I for every disturbance.

    They are `normals` (A x + B u) + `tail_normals` t ≤ `rhs` for some t. The tail t is the rest of
    a plan, and has no entries if X_I is explicit. `tail_scale` holds its typical sizes.
    """

    normals: Array
    tail_normals: Array
    rhs: Array
    tail_scale: Array
    solver_margin: float
    """The slack that a solver must leave in each inequality, to cover its own errors."""


class PolytopeCheck:
    """Accepts u at x if G u ≤ rhs(x), which says that A x + B u ⊕ W is in X_I and u is in U.

    The numbers are those of the certificate, which proves that some input passes at every state of
    X_I: see `certificates.verifier`.

    Parameters
    ----------
    sets : SafeSets
        The sets and their certificate.
    limits : callable, optional
        Returns the `Limits` of a step from its state and signal.
    limited : callable, optional
        Returns the runs for which `limits` must be called. By default it is called for all.

    Attributes
    ----------
    normals : ndarray of shape (facets, n)
        The normals of those facets of X_I that involve a state which can change.
    disturbance_support : ndarray of shape (facets,)
        The support of the disturbance along each of those normals.
    epsilon : float
        The margin ε by which an accepted input keeps the next state inside X_I.
    G : ndarray of shape (rows, m)
        The rows for those facets, followed by the rows of U.
    """

    needs_plan = False

    def __init__(
        self, sets: SafeSets, limits: LimitsAt | None = None, limited: Limited | None = None
    ) -> None:
        self._sets, self.limits, self._limited = sets, limits, limited
        self.narrows_W = sets.model is sets.system
        """Whether a step's `Limits` may replace W by the disturbances that are still possible.

        They may not if W also covers the moves of a state estimate, or a linearisation error.
        """
        self.system = system = sets.model
        self.scaling, self.plans = sets.scaling, sets.plans
        certificate, scaling = sets.certified, sets.scaling
        n, m = system.B.shape
        self.epsilon = certificate.epsilon
        self.disturbance_support = certificate.disturbance_support
        H, h = certificate.X_I
        U = certificate.U.H
        moving = certificate.moving_rows
        self.normals = H[moving]
        drift = system.drift

        # A bound of U is checked exactly. A slanted side of U allows for its own rounding.
        slanted = np.count_nonzero(U, axis=1) > 1
        input_rhs = certificate.U.h + slanted * 4 * m * EPS * (np.abs(U) @ certificate.input_box)
        invariant_rhs = h[moving] - self.disturbance_support - self.normals @ drift - self.epsilon
        self.G = np.vstack([self.normals @ system.B, U])
        self.units = np.append(np.ones(len(invariant_rhs)), np.abs(U) @ scaling.input.scale)
        """The scale of each row of G u ≤ rhs.

        A row's violation, divided by its scale, is a fraction of the half-width of X or U.
        """

        self.target = Target(
            self.normals,
            np.empty((len(invariant_rhs), 0)),
            invariant_rhs,
            np.empty(0),
            _SOLVER_MARGIN,
        )
        self.input_constraints = (
            U / self.units[len(invariant_rhs) :, None],
            input_rhs / self.units[len(invariant_rhs) :],
        )
        """The inequalities of U as (matrix, right-hand side), in fractions of U's half-widths."""

        # One product with (x, last x, last u, 1) gives four blocks: the right-hand sides for X_I
        # and for U, how far x is outside X_I, and how far the last disturbance is outside W.
        W = enclosing(scaling.system.W)
        W_rows = W.H / scaling.state.scale
        blocks = [
            np.c_[-self.normals @ system.A, np.zeros((len(invariant_rhs), n + m)), invariant_rhs],
            np.c_[np.zeros((len(U), 2 * n + m)), input_rhs],
            np.c_[H, np.zeros((len(H), n + m)), -h],
            np.c_[W_rows, -W_rows @ system.A, -W_rows @ system.B, -W_rows @ drift - W.h],
        ]
        self._matrix, self._facet_count = np.vstack(blocks).T.copy(), len(H)
        self._flat_sides = W.h + W.support(-W.H) <= STATE_TOLERANCE
        self.why_unexplained = SafeInputs.why_unexplained + (
            "" if W.has_interior else _FLAT_W_ADVICE
        )

    @cached_property
    def recovery(self) -> Recovery:
        """The best-effort controller that steers back into X_I, which is built on first use."""
        return Recovery(self._sets)

    def rhs_at(self, state: Array) -> Array:
        """Return the right-hand side of G u ≤ rhs at one state, ignoring the step's `Limits`."""
        rows = self._matrix[:, : len(self.G)]
        return state @ rows[: len(state)] + rows[-1]

    def at(self, states: Array, signals: Array, past: Past) -> "PolytopeInputs":
        """Return the safe inputs at these states, and test both assumptions of the guarantee.

        These are that the state is in X_I, and that the last disturbance was in W.
        """
        count, rows = len(states), len(self.G)
        last_states = states if past.safe is None else past.safe.states
        stacked = np.concatenate([states, last_states, past.inputs, _ones(count)], axis=1)
        values = rowwise(count)(stacked, self._matrix)
        safe = PolytopeInputs(self, stacked[:, : states.shape[1]], values[:, :rows])
        excess = values[:, rows:]
        if not excess.item(excess.argmax()) <= STATE_TOLERANCE:
            frozen("the state", states, None, None)  # NaN is bad input, not a state.
            outside, unexplained = np.split(excess > STATE_TOLERANCE, [self._facet_count], axis=1)
            unexplained[list(past.fresh)] = False
            safe.outside = np.flatnonzero(outside.any(axis=1)).tolist()
            safe.unexplained = np.flatnonzero(unexplained.any(axis=1)).tolist()
            if unexplained[:, self._flat_sides].any():
                safe.why_unexplained = self.why_unexplained
        if self.limits:
            for run in self._limited(states, signals) if self._limited else range(count):
                if (limits := self.limits(states[run].copy(), signals[run])) is not None:
                    safe.apply_limits(run, checked_limits(limits, *self.system.B.shape))
        return safe


class PolytopeInputs(SafeInputs):
    """Each run's safe inputs: those with G u ≤ rhs[run] and not below the step's lower limit."""

    def __init__(self, check: PolytopeCheck, states: Array, rhs: Array) -> None:
        self._check, self.states, self.rhs = check, states, rhs
        self.lowest: Array | None = None

    def apply_limits(self, run: int, limits: Limits) -> None:
        """Bound a run's inputs from below, and allow only for the disturbances still possible."""
        check = self._check
        if check.narrows_W:
            support = (limits.disturbances @ check.normals.T).max(axis=0)
            self.rhs[run, : len(support)] += check.disturbance_support - support
        if self.lowest is None:
            self.lowest = np.full((len(self.states), 1, check.G.shape[1]), -np.inf)
        self.lowest[run] = limits.lowest_input

    def attainable(self, inputs: Array) -> Array:
        return inputs if self.lowest is None else np.maximum(inputs, self.lowest)

    def contains(self, inputs: Array) -> Mask:
        check = self._check
        if inputs.shape[2] > 1:
            return (inputs @ check.G.T <= self.rhs[:, None]).all(axis=2)
        # A scalar input needs no sums, so these faster layouts round exactly as the one above.
        if len(inputs) == 1:
            holds = check.G.dot(inputs[:, :, 0]) <= self.rhs.T
            return holds[:1] if np.count_nonzero(holds) == holds.size else holds.all(axis=0)[None]
        return (check.G[:, :, None] * inputs[:, :, 0] <= self.rhs.T[:, :, None]).all(axis=0)

    def rescue(self, run: int, requested: Array) -> Rescue:
        """Return the safe input nearest to `requested`, or a best effort if none is safe.

        Outside X_I, the best effort is the input of `Recovery`, which steers back into X_I.
        """
        check, system = self._check, self._check.system
        G, rhs = check.G / check.units[:, None], self.rhs[run] / check.units
        lowest = self.lowest_input(run)
        finite = np.isfinite(requested).all()
        start = requested if finite else system.operating_input
        u = nearest_safe(system, G, rhs, len(check.normals), check.epsilon, lowest, start)
        # The state still stays in X_I if the input uses up only the margin ε.
        certified = (G @ u - rhs).max() <= 2 * check.epsilon
        if not certified and run in self.outside:
            u = check.recovery.input(self.states[run], lowest)
            return Rescue(np.maximum(u.clip(*system.U.bounds), lowest), certified=False)
        negligible = finite and (G @ requested - rhs).max() <= INPUT_TOLERANCE
        return Rescue(u, bool(certified), bool(negligible and certified))

    def lowest_input(self, run: int) -> Array:
        """Return the lower limit on a run's input, of shape (m,), with −inf where it has none."""
        inputs = self._check.G.shape[1]
        return np.full(inputs, -np.inf) if self.lowest is None else self.lowest[run, 0]


@cache
def _ones(count: int) -> Array:
    """Return a column of ones, which is cached because every step needs it."""
    return np.ones((count, 1))
