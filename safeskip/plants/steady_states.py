"""Steady states of x⁺ = A x + B u + push, as points z = (x, u)."""

import numpy as np
from scipy.linalg import block_diag, null_space

from safeskip.arrays import Array
from safeskip.polytopes.lp import deepest_point_program
from safeskip.polytopes.polytope import Polytope

_FREE = 1e-6  # The weight that keeps a coordinate with no target near zero.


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

    def deepest(self, X: Polytope, U: Polytope) -> Array | None:
        """The one deepest in X and U, or None if none is inside them."""
        both = Polytope(block_diag(X.H, U.H) * self._scale, np.concatenate([X.h, U.h]))
        found = deepest_point_program(both.H @ self._directions, both.h - both.H @ self._point)
        solution = found.solve()
        if solution is None or solution[-1] < 0:
            return None
        return self._scale * (self._point + self._directions @ solution[:-1])


def steady_state_within(A: Array, B: Array, push: Array, X: Polytope, U: Polytope) -> Array | None:
    """A steady (x, u) inside X and U, or None.

    x is as near to zero as it can be if X holds zero, and otherwise to the middle of X. Where that
    would leave X or U, it is the steady state deepest in them.
    """
    n, m = B.shape
    lower, upper = np.hstack([X.bounds, U.bounds])
    bounded = np.isfinite(upper - lower)
    steady = SteadyStates(A, B, push, np.where(bounded, (upper - lower) / 2, 1.0))
    if not steady.exist:
        return None
    target = np.full(n + m, np.nan)
    if X.contains(np.zeros(n)):
        target[:n] = 0.0
    else:
        states = np.flatnonzero(bounded[:n])
        target[states] = (lower[states] + upper[states]) / 2
    point = steady.nearest(target)
    if (X.H @ point[:n] < X.h).all() and (U.H @ point[n:] < U.h).all():
        return point
    return steady.deepest(X, U)
