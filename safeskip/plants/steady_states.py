"""Steady states of x⁺ = A x + B u + push, as points z = (x, u)."""

import numpy as np
from scipy.linalg import block_diag, null_space

from safeskip.arrays import Array
from safeskip.errors import RunError
from safeskip.polytopes.least_distance import LeastDistance, TwoSided
from safeskip.polytopes.linear_programs import deepest_point_program
from safeskip.polytopes.polytope import Polytope

_FREE = 1e-6  # The weight that keeps a coordinate with no target near zero.
_SLIGHT = 1e-3  # The same beside inequalities, whose solver needs it to be larger.


class SteadyStates:
    """All z = point + directions y. `scale` holds a typical size for each coordinate of z."""

    def __init__(self, A: Array, B: Array, push: Array, scale: Array) -> None:
        n, self._scale = len(A), scale
        balance = np.c_[np.eye(n) - A, -B] * scale / scale[:n, None]
        wanted = push / scale[:n]
        self._point = np.linalg.lstsq(balance, wanted, rcond=1e-13)[0]
        self._directions = null_space(balance, rcond=1e-13)
        size = np.abs(wanted).max()
        self.exist = bool(np.abs(balance @ self._point - wanted).max() <= 1e-10 * size)

    def nearest(self, target: Array) -> Array:
        """The one nearest to `target`, in which NaN marks a coordinate that may be anything."""
        weight = np.where(np.isnan(target), _FREE, 1.0)
        miss = np.nan_to_num(target) / self._scale - self._point
        y = np.linalg.lstsq(self._directions * weight[:, None], miss * weight)[0]
        return self._scale * (self._point + self._directions @ y)

    def inside(self, X: Polytope, U: Polytope, target: Array) -> Array | None:
        """The one nearest to `target` that is well inside X and U, or None if none is inside."""
        both = Polytope(block_diag(X.H, U.H) * self._scale, np.concatenate([X.h, U.h]))
        G, g = both.H @ self._directions, both.h - both.H @ self._point
        deepest = deepest_point_program(G, g).solve()
        if deepest is None or deepest[-1] < 0:
            return None
        # A side that the target is beyond gets as much room as can be. Others keep what they have.
        depth, at_target = deepest[-1], both.h - both.H @ (np.nan_to_num(target) / self._scale)
        is_passed = (at_target <= 0) & (np.arange(len(g)) < len(X.h))
        room = np.where(is_passed, 0.99 * depth, np.abs(at_target).clip(depth / 10, depth / 2))
        weight = np.where(np.isnan(target), _SLIGHT, 1.0)[:, None]
        shape = np.linalg.inv(np.linalg.qr(weight * self._directions, mode="r"))
        y = self._directions.T @ (self.nearest(target) / self._scale - self._point)
        try:
            y = y + shape @ LeastDistance(TwoSided(G @ shape))(g - G @ y - room)
        except RunError:
            y = deepest[:-1]
        return self._scale * (self._point + self._directions @ y)


def steady_state_within(A: Array, B: Array, push: Array, X: Polytope, U: Polytope) -> Array | None:
    """The steady (x, u) inside X and U that is nearest to x = 0, or None.

    A state whose own two bounds rule 0 out is drawn to their middle instead.
    """
    n, m = B.shape
    lower, upper = np.hstack([X.bounds, U.bounds])
    bounded = np.isfinite(upper - lower)
    steady = SteadyStates(A, B, push, np.where(bounded, (upper - lower) / 2, 1.0))
    if not steady.exist:
        return None
    target = np.r_[np.zeros(n), np.full(m, np.nan)]
    if not X.contains(np.zeros(n)):
        moved = np.flatnonzero((bounded & ((lower >= 0) | (upper <= 0)))[:n])
        target[moved] = (lower[moved] + upper[moved]) / 2
        # A state with no bounds cannot be what X asks to move, and follows those that are.
        target[:n][(np.isinf(lower) & np.isinf(upper))[:n]] = np.nan
    point = steady.nearest(target)
    if (X.H @ point[:n] < X.h).all() and (U.H @ point[n:] < U.h).all():
        return point
    return steady.inside(X, U, target)
