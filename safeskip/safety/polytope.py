"""The check on polytopes: does this input, at this state, stay in X_I for every disturbance?"""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from safeskip.arrays import Array, Mask, frozen, rowwise
from safeskip.certificates.verifier import EPS, moving_rows
from safeskip.plants.scaling import INPUT_TOLERANCE, STATE_TOLERANCE
from safeskip.polytopes.polytope import enclosing
from safeskip.safety.interface import Past, Rescue, SafeInputs
from safeskip.safety.limits import Limits, LimitsAt, checked_limits
from safeskip.safety.nearest import nearest_safe
from safeskip.sets.safe_sets import SafeSets

Limited = Callable[[Array, Array], Iterable[int]]
"""From states and signals, the runs outside which there are no limits. It only saves time."""


class PolytopeCheck:
    """u is safe at x if G u ≤ room(x), which says that A x + B u ⊕ W is in X_I, and u in U.

    The numbers are the certificate's, which proves that an input always passes: see `verifier`.
    """

    needs_plan = False
    narrows_W = True
    """Whether the disturbances of `Limits` stand in for W."""

    def __init__(
        self, sets: SafeSets, limits: LimitsAt | None = None, limited: Limited | None = None
    ) -> None:
        self.limits, self._limited = limits, limited
        self.system = system = sets.system
        proof, scaling, (n, m) = sets.proof, sets.scaling, system.B.shape
        self.aim, self.worst = proof["aim"].item(), proof["worst"]
        H, h, U = proof["X_I.H"], proof["X_I.h"], proof["U.H"]
        moving = moving_rows(H, system.A, system.B, proof["E"])
        self.normals = H[moving]
        drift = system.step(np.zeros(n), np.zeros(m), system.operating_disturbance)

        # A bound of U is checked exactly. A slanted side of U allows for its own rounding.
        slanted = np.count_nonzero(U, axis=1) > 1
        allowed = proof["U.h"] + slanted * 4 * m * EPS * (np.abs(U) @ proof["U.box"])
        stays = h[moving] - self.worst - self.normals @ drift - self.aim
        self.G = np.vstack([self.normals @ system.B, U])
        self.units = np.append(np.ones(len(stays)), np.abs(U) @ scaling.input.scale)
        """What makes each row's excess a share of the half-width of X or U."""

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
        if self.limits:
            for run in self._limited(states, signals) if self._limited else range(count):
                if (limits := self.limits(states[run].copy(), signals[run])) is not None:
                    safe.limit(run, checked_limits(limits, *self.system.B.shape))
        return safe


class PolytopeInputs(SafeInputs):
    """For each run, the inputs with G u ≤ room[run] that are not below its lowest."""

    def __init__(self, check: PolytopeCheck, states: Array, room: Array) -> None:
        self._check, self.states, self._room = check, states, room
        self._lowest: Array | None = None

    def limit(self, run: int, limits: Limits) -> None:
        check = self._check
        if check.narrows_W:
            worst = (limits.disturbances @ check.normals.T).max(axis=0)
            self._room[run, : len(worst)] += check.worst - worst
        if self._lowest is None:
            self._lowest = np.full((len(self.states), 1, check.G.shape[1]), -np.inf)
        self._lowest[run] = limits.lowest_input

    def narrow(self, run: int, doubt: Array) -> None:
        """Leave more room at each side of X_I. Limits on W are void if the state is in doubt."""
        self._room[run] = self._check.room_at(self.states[run])
        self._room[run, : len(doubt)] -= doubt

    def attainable(self, inputs: Array) -> Array:
        return inputs if self._lowest is None else np.maximum(inputs, self._lowest)

    def contains(self, inputs: Array) -> Mask:
        check = self._check
        if inputs.shape[2] > 1:
            return (inputs @ check.G.T <= self._room[:, None]).all(axis=2)
        # One input needs no sums, so these quicker layouts round in the same way.
        if len(inputs) == 1:
            holds = check.G.dot(inputs[:, :, 0]) <= self._room.T
            return holds[:1] if np.count_nonzero(holds) == holds.size else holds.all(axis=0)[None]
        return (check.G[:, :, None] * inputs[:, :, 0] <= self._room.T[:, :, None]).all(axis=0)

    def rescue(self, run: int, wish: Array) -> Rescue:
        check, system = self._check, self._check.system
        G, room = check.G / check.units[:, None], self._room[run] / check.units
        lowest = np.full(len(wish), -np.inf) if self._lowest is None else self._lowest[run, 0]
        finite = np.isfinite(wish).all()
        start = wish if finite else system.operating_input
        u = nearest_safe(system, G, room, len(check.normals), check.aim, lowest, start)
        # The state stays in X_I if the aim is all that the input misses.
        certified = (G @ u - room).max() <= 2 * check.aim
        negligible = finite and (G @ wish - room).max() <= INPUT_TOLERANCE
        return Rescue(u, bool(certified), bool(negligible and certified))


@cache
def _ones(count: int) -> Array:
    return np.ones((count, 1))
