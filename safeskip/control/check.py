"""The check on polytopes: does this input, at this state, stay in X_I for every disturbance?"""

from collections.abc import Callable, Iterable

import numpy as np

from safeskip.arrays import Array, Mask, frozen, rowwise
from safeskip.control.limits import Limits, LimitsAt, checked_limits
from safeskip.control.nearest import nearest
from safeskip.control.safety import Past, Rescue, SafeInputs
from safeskip.errors import RunError
from safeskip.sets.lp import deepest_point_program
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.scaling import INPUT_TOLERANCE, STATE_TOLERANCE, Scaling

Limited = Callable[[Array, Array], Iterable[int]]
"""From states and signals, the runs outside which there are no limits. It only saves time."""


class PolytopeCheck:
    """u is safe at x if G u ≤ room(x), which says that A x + B u ⊕ W is in X_I, and u in U.

    The inequalities take physical values, and are scaled to shares of the half-widths of X and U.
    """

    needs_plan = False

    def __init__(
        self, sets: SafeSets, limits: LimitsAt | None = None, limited: Limited | None = None
    ) -> None:
        self.limits, self._limited = limits, limited
        self.system = system = sets.system
        scaling = Scaling(system)
        self.input_frame = scaling.input
        U, W, (n, m) = scaling.system.U, scaling.system.W, system.B.shape
        invariant = scaling.state.scaled_set(sets.invariant)
        dynamics = np.c_[system.A, system.B, system.step(np.zeros(n), np.zeros(m))]

        # Each block of rows is at most 0 where its claim holds.
        inside = scaling.state.physical_rows(invariant.H, invariant.h)
        self.normals = inside[:, :-1]
        self.worst = system.W.support(self.normals)
        stays = self.normals @ dynamics
        stays[:, -1] += inside[:, -1] + self.worst
        in_U = np.c_[np.zeros((len(U.h), n)), scaling.input.physical_rows(U.H, U.h)]
        safe = np.vstack([stays, in_U])
        self.G = safe[:, n:-1].copy()
        safe[:, -1] -= INPUT_TOLERANCE

        # One product with (x, last x, last u, 1) gives the room, and tests both assumptions.
        normals = W.H / scaling.state.scale
        explained = np.c_[normals, -normals @ dynamics]
        explained[:, -1] -= W.h
        of_state = np.vstack([-np.delete(safe, np.s_[n:-1], axis=1), inside])
        of_state = np.insert(of_state, [n] * (n + m), 0.0, axis=1)
        self._matrix = np.vstack([of_state, explained]).T.copy()

    def at(self, states: Array, signals: Array, past: Past) -> "PolytopeInputs":
        count, rows = len(states), len(self.G)
        last_states = states if past.safe is None else past.safe.states
        known = np.concatenate([states, last_states, past.inputs, np.ones((count, 1))], axis=1)
        values = rowwise(count)(known, self._matrix)
        safe = PolytopeInputs(self, known[:, : states.shape[1]], values[:, :rows])
        tests = values[:, rows:]
        if not tests.item(tests.argmax()) <= STATE_TOLERANCE:
            frozen("the state", states, None, None)  # NaN is bad input, not a state.
            outside, unexplained = np.split(tests > STATE_TOLERANCE, [len(self.normals)], axis=1)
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
        worst = (limits.disturbances @ check.normals.T).max(axis=0)
        self._room[run, : len(worst)] += check.worst - worst
        if self._lowest is None:
            self._lowest = np.full((len(self.states), 1, check.G.shape[1]), -np.inf)
        self._lowest[run] = limits.lowest_input

    def attainable(self, inputs: Array) -> Array:
        return inputs if self._lowest is None else np.maximum(inputs, self._lowest)

    def contains(self, inputs: Array) -> Mask:
        holds = inputs @ self._check.G.T <= self._room[:, None]
        return np.logical_and.reduce(holds, axis=2)

    def rescue(self, run: int, wish: Array) -> Rescue:
        """The safe input nearest to `wish`. If there is none, the one that misses least."""
        check, frame = self._check, self._check.input_frame
        G, g = check.G, self._room[run] - INPUT_TOLERANCE
        if self._lowest is not None:
            limited = np.isfinite(self._lowest[run, 0])
            G = np.vstack([G, -np.diag(1 / frame.scale)[limited]])
            g = np.append(g, -(self._lowest[run, 0] / frame.scale)[limited])
        wish = wish if np.isfinite(wish).all() else frame.origin
        u = self._nearest(G, g, wish)
        return Rescue(u, bool((G @ u - g).max() <= STATE_TOLERANCE))

    def _nearest(self, G: Array, g: Array, wish: Array) -> Array:
        check, frame = self._check, self._check.input_frame
        G, g = G * frame.scale, g - G @ frame.origin
        hard = np.arange(len(g)) >= len(check.normals)  # The rows of U and the limits.
        moved = np.abs(G).max(axis=1) > 1e-12  # No input changes the other rows.
        start = frame.scaled(wish.clip(*check.system.U.bounds))
        for slack in np.append(0.0, np.logspace(-14, np.log10(INPUT_TOLERANCE), 5)):
            found = nearest(G[moved], g[moved] + slack, start)
            if found is not None and (G @ found - g)[moved].max() <= slack + 1e-14:
                return frame.physical(found)
        weight = np.where(hard, 1e3, 1.0)[moved]
        try:
            deepest = deepest_point_program(G[moved] * weight[:, None], g[moved] * weight).solve()
        except RunError:
            deepest = None
        best = nearest(G[hard], g[hard], start if deepest is None else deepest[:-1])
        return frame.origin if best is None else frame.physical(best)
