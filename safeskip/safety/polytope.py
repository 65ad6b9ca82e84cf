"""The check on polytopes: does this input, at this state, stay in X_I for every disturbance?"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array, Mask, frozen, rowwise
from safeskip.certificates.verifier import EPS, moving_rows
from safeskip.plants.scaling import INPUT_TOLERANCE, STATE_TOLERANCE
from safeskip.polytopes.polytope import enclosing
from safeskip.safety.interface import Limits, LimitsAt, Past, Rescue, SafeInputs, checked_limits
from safeskip.safety.rescue import keeping_X, nearest_safe
from safeskip.sets.safe_sets import SafeSets

Limited = Callable[[Array, Array], Iterable[int]]
"""From states and signals, the runs outside which there are no limits. It only saves time."""
_SPARE = 1e-8  # Of X: more than a solver's tolerance.
_FLAT = (
    ". E W is flat, so any noise falls outside it, and so does a disturbance that varies within a "
    "period: give W some room in every state, or give the system its `noise`"
)


class Goal(NamedTuple):
    """A step is safe if normals · (its undisturbed end) + of_tail · t ≤ room for some tail t."""

    normals: Array
    of_tail: Array
    room: Array
    tail_scale: Array
    spare: float
    """What a search leaves of the room, for its own errors."""


class PolytopeCheck:
    """u is safe at x if G u ≤ room(x), which says that A x + B u ⊕ W is in X_I, and u in U.

    The numbers are the certificate's, which proves that an input always passes: see `verifier`.
    """

    needs_plan = False

    def __init__(
        self, sets: SafeSets, limits: LimitsAt | None = None, limited: Limited | None = None
    ) -> None:
        self.limits, self._limited = limits, limited
        self.narrows_W = sets.model is sets.system
        """Whether `Limits` may stand in for W: not if it moves an estimate or holds a remainder."""
        self.system = system = sets.model
        self.scaling, self.plans = sets.scaling, sets.plans
        proof, scaling, (n, m) = sets.proof, sets.scaling, system.B.shape
        self.epsilon, self.worst = proof["aim"].item(), proof["worst"]
        H, h, U = proof["X_I.H"], proof["X_I.h"], proof["U.H"]
        moving = moving_rows(H, system.A, system.B, proof["E"])
        self.normals = H[moving]
        drift = system.drift

        # A bound of U is checked exactly. A slanted side of U allows for its own rounding.
        slanted = np.count_nonzero(U, axis=1) > 1
        allowed = proof["U.h"] + slanted * 4 * m * EPS * (np.abs(U) @ proof["U.box"])
        stays = h[moving] - self.worst - self.normals @ drift - self.epsilon
        self.G = np.vstack([self.normals @ system.B, U])
        self.units = np.append(np.ones(len(stays)), np.abs(U) @ scaling.input.scale)
        """What makes each row's excess a share of the half-width of X or U."""

        self.goal = Goal(self.normals, np.empty((len(stays), 0)), stays, np.empty(0), _SPARE)
        self.of_U = U / self.units[len(stays) :, None], allowed / self.units[len(stays) :]
        """U's rows and their ends, as shares of its half-widths."""

        # One product with (x, last x, last u, 1) gives the room, and tests both assumptions.
        W = enclosing(scaling.system.W)
        pushes = W.H / scaling.state.scale
        blocks = [
            np.c_[-self.normals @ system.A, np.zeros((len(stays), n + m)), stays],
            np.c_[np.zeros((len(U), 2 * n + m)), allowed],
            np.c_[H, np.zeros((len(H), n + m)), -h],
            np.c_[pushes, -pushes @ system.A, -pushes @ system.B, -pushes @ drift - W.h],
        ]
        self._matrix, self._facets = np.vstack(blocks).T.copy(), len(H)
        self._flat_sides = W.h + W.support(-W.H) <= STATE_TOLERANCE
        self.why_unexplained = SafeInputs.why_unexplained + _FLAT * (not W.has_interior)

    def room_at(self, state: Array) -> Array:
        """G u ≤ this, at one state with no limits."""
        rows = self._matrix[:, : len(self.G)]
        return state @ rows[: len(state)] + rows[-1]

    def at(self, states: Array, signals: Array, past: Past) -> "PolytopeInputs":
        count, rows = len(states), len(self.G)
        last_states = states if past.safe is None else past.safe.states
        known = np.concatenate([states, last_states, past.inputs, _ones(count)], axis=1)
        values = rowwise(count)(known, self._matrix)
        safe = PolytopeInputs(self, known[:, : states.shape[1]], values[:, :rows])
        tests = values[:, rows:]
        if not tests.item(tests.argmax()) <= STATE_TOLERANCE:
            frozen("the state", states, None, None)  # NaN is bad input, not a state.
            outside, unexplained = np.split(tests > STATE_TOLERANCE, [self._facets], axis=1)
            unexplained[list(past.fresh)] = False
            safe.outside = np.flatnonzero(outside.any(axis=1)).tolist()
            safe.unexplained = np.flatnonzero(unexplained.any(axis=1)).tolist()
            if unexplained[:, self._flat_sides].any():
                safe.why_unexplained = self.why_unexplained
        if self.limits:
            for run in self._limited(states, signals) if self._limited else range(count):
                if (limits := self.limits(states[run].copy(), signals[run])) is not None:
                    safe.limit(run, checked_limits(limits, *self.system.B.shape))
        return safe


class PolytopeInputs(SafeInputs):
    """For each run, the inputs with G u ≤ room[run] that are not below its lowest."""

    def __init__(self, check: PolytopeCheck, states: Array, room: Array) -> None:
        self._check, self.states, self.room = check, states, room
        self.lowest: Array | None = None

    def limit(self, run: int, limits: Limits) -> None:
        check = self._check
        if check.narrows_W:
            worst = (limits.disturbances @ check.normals.T).max(axis=0)
            self.room[run, : len(worst)] += check.worst - worst
        if self.lowest is None:
            self.lowest = np.full((len(self.states), 1, check.G.shape[1]), -np.inf)
        self.lowest[run] = limits.lowest_input

    def attainable(self, inputs: Array) -> Array:
        return inputs if self.lowest is None else np.maximum(inputs, self.lowest)

    def contains(self, inputs: Array) -> Mask:
        check = self._check
        if inputs.shape[2] > 1:
            return (inputs @ check.G.T <= self.room[:, None]).all(axis=2)
        # One input needs no sums, so these quicker layouts round in the same way.
        if len(inputs) == 1:
            holds = check.G.dot(inputs[:, :, 0]) <= self.room.T
            return holds[:1] if np.count_nonzero(holds) == holds.size else holds.all(axis=0)[None]
        return (check.G[:, :, None] * inputs[:, :, 0] <= self.room.T[:, :, None]).all(axis=0)

    def rescue(self, run: int, wish: Array) -> Rescue:
        check, system = self._check, self._check.system
        G, room = check.G / check.units[:, None], self.room[run] / check.units
        lowest = self.lowest_input(run)
        finite = np.isfinite(wish).all()
        start = wish if finite else system.operating_input
        u = nearest_safe(system, G, room, len(check.normals), check.epsilon, lowest, start)
        # The state stays in X_I if the aim is all that the input misses.
        certified = (G @ u - room).max() <= 2 * check.epsilon
        if not certified and run in self.outside:
            return Rescue(self._keeping_X(run, u), certified=False)
        negligible = finite and (G @ wish - room).max() <= INPUT_TOLERANCE
        return Rescue(u, bool(certified), bool(negligible and certified))

    def lowest_input(self, run: int) -> Array:
        inputs = self._check.G.shape[1]
        return np.full(inputs, -np.inf) if self.lowest is None else self.lowest[run, 0]

    def _keeping_X(self, run: int, otherwise: Array) -> Array:
        system, scaling, lowest = self._check.system, self._check.scaling, self.lowest_input(run)
        state = scaling.state.scaled(self.states[run])
        of_rate = np.count_nonzero(scaling.system.X.H[:, system.plant_states :], axis=1) > 0
        found = keeping_X(scaling.system, state, scaling.input.scaled(lowest), of_rate)
        if found is None:
            return otherwise
        return np.maximum(scaling.input.physical(found).clip(*system.U.bounds), lowest)


@cache
def _ones(count: int) -> Array:
    return np.ones((count, 1))
