"""The steady states of x⁺ = A x + B u + w for a constant w, as points z = (x, u)."""

import numpy as np
from scipy.linalg import block_diag, null_space

from safeskip.arrays import Array
from safeskip.errors import RunError
from safeskip.polytopes.least_distance import LeastDistance, TwoSidedConstraints
from safeskip.polytopes.linear_programs import deepest_point_program
from safeskip.polytopes.polytope import Polytope

_FREE_WEIGHT = 1e-6  # This weight keeps a coordinate with no target near zero.
_CONSTRAINED_FREE_WEIGHT = 1e-3  # The solver for inequalities needs that weight to be larger.


class SteadyStates:
    """The affine set of all steady states z = (x, u) under a constant disturbance.

    Parameters
    ----------
    A, B : ndarray, shapes (n, n) and (n, m)
        The system's matrices.
    disturbance : ndarray, shape (n,)
        What the disturbance adds to the state at each step.
    scale : ndarray, shape (n + m,)
        A typical size for each coordinate of z, in which distances are measured.

    Attributes
    ----------
    exist : bool
        Whether there is any steady state.
    """

    def __init__(self, A: Array, B: Array, disturbance: Array, scale: Array) -> None:
        n, self._scale = len(A), scale
        balance = np.c_[np.eye(n) - A, -B] * scale / scale[:n, None]
        rhs = disturbance / scale[:n]
        self._point = np.linalg.lstsq(balance, rhs, rcond=1e-13)[0]
        self._directions = null_space(balance, rcond=1e-13)
        size = np.abs(rhs).max()
        self.exist = bool(np.abs(balance @ self._point - rhs).max() <= 1e-10 * size)

    def nearest(self, target: Array) -> Array:
        """Return the steady state nearest to `target`, in which NaN marks a free coordinate."""
        weight = np.where(np.isnan(target), _FREE_WEIGHT, 1.0)
        residual = np.nan_to_num(target) / self._scale - self._point
        y = np.linalg.lstsq(self._directions * weight[:, None], residual * weight)[0]
        return self._scale * (self._point + self._directions @ y)

    def inside(self, X: Polytope, U: Polytope, target: Array) -> Array | None:
        """Return the steady state nearest to `target` that lies well inside X and U.

        The result is None if no steady state lies inside them.
        """
        constraints = Polytope(block_diag(X.H, U.H) * self._scale, np.concatenate([X.h, U.h]))
        G, g = constraints.H @ self._directions, constraints.h - constraints.H @ self._point
        deepest = deepest_point_program(G, g).solve()
        if deepest is None or deepest[-1] < 0:
            return None
        # A constraint of X that the target violates gets nearly the largest possible slack.
        # The others keep the slack that they have at the target, within limits.
        depth, at_target = (
            deepest[-1],
            constraints.h - constraints.H @ (np.nan_to_num(target) / self._scale),
        )
        is_violated = (at_target <= 0) & (np.arange(len(g)) < len(X.h))
        slack = np.where(is_violated, 0.99 * depth, np.abs(at_target).clip(depth / 10, depth / 2))
        weight = np.where(np.isnan(target), _CONSTRAINED_FREE_WEIGHT, 1.0)[:, None]
        shape = np.linalg.inv(np.linalg.qr(weight * self._directions, mode="r"))
        y = self._directions.T @ (self.nearest(target) / self._scale - self._point)
        try:
            y = y + shape @ LeastDistance(TwoSidedConstraints(G @ shape))(g - G @ y - slack)
        except RunError:
            y = deepest[:-1]
        return self._scale * (self._point + self._directions @ y)


def steady_state_within(
    A: Array, B: Array, disturbance: Array, X: Polytope, U: Polytope
) -> Array | None:
    """Return the steady state (x, u) inside X and U that is nearest to x = 0, or None.

    A state whose own two bounds exclude 0 is drawn to the middle of those bounds instead.
    """
    n, m = B.shape
    lower, upper = np.hstack([X.bounds, U.bounds])
    bounded = np.isfinite(upper - lower)
    steady = SteadyStates(A, B, disturbance, np.where(bounded, (upper - lower) / 2, 1.0))
    if not steady.exist:
        return None
    target = np.r_[np.zeros(n), np.full(m, np.nan)]
    if not X.contains(np.zeros(n)):
        moved = np.flatnonzero((bounded & ((lower >= 0) | (upper <= 0)))[:n])
        target[moved] = (lower[moved] + upper[moved]) / 2
        # An unbounded state is not why X excludes 0, so it is left free to follow the others.
        target[:n][(np.isinf(lower) & np.isinf(upper))[:n]] = np.nan
    point = steady.nearest(target)
    if (X.H @ point[:n] < X.h).all() and (U.H @ point[n:] < U.h).all():
        return point
    return steady.inside(X, U, target)
