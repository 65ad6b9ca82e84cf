"""The least-distance problem, min ‖y‖² subject to G y ≤ g, for one G and many g.

DAQP solves it, and OSQP is the fallback where DAQP fails.
"""

import contextlib
import io
from functools import cached_property
from typing import Any

import daqp
import numpy as np
from scipy import sparse

from safeskip.arrays import Array
from safeskip.errors import RunError

UNBOUNDED = 1e30  # Both solvers treat this value as no bound.
_TOLERANCE = 1e-8  # A solution may violate a constraint by this much.
_DAQP = {"primal_tol": 1e-12, "dual_tol": 1e-14, "sing_tol": 1e-14, "zero_tol": 1e-14}
_OSQP_SETTINGS: dict[str, Any] = {
    "eps_abs": 1e-8,
    "eps_rel": 1e-8,
    "max_iter": 20_000,
    "polishing": True,  # Makes the active constraints exact, as the monitor's check requires.
    "adaptive_rho_interval": 50,  # By iterations, not by the clock, so that runs repeat.
}


class TwoSidedConstraints:
    """The constraints G y ≤ g, rewritten as lower ≤ rows y ≤ upper.

    Joining each pair of opposite rows of G, which has shape (k, n), halves a solver's work.

    Attributes
    ----------
    fixed : ndarray of bool, shape (k,)
        Marks the rows of G that are zero. No y changes them, so they are left out.
    above : ndarray of int, shape (r,)
        The indices of the rows of G that are kept. They give the upper bounds.
    rows : ndarray, shape (r, n)
        The rows that are kept.
    """

    def __init__(self, G: Array) -> None:
        lengths = np.linalg.norm(G, axis=1)
        self.fixed = lengths <= 1e-13
        nonzero = np.flatnonzero(~self.fixed)
        units = G[nonzero] / lengths[nonzero, None]
        positions = np.arange(len(nonzero))
        opposite = (units @ units.T).argmin(axis=1)
        mutual = opposite[opposite] == positions
        paired = mutual & (G[nonzero] == -G[nonzero[opposite]]).all(axis=1)
        kept = ~paired | (positions < opposite)
        self.above, self._below = nonzero[kept], nonzero[opposite[kept]]
        self._paired = paired[kept]
        self.rows = G[self.above]

    def bounds(self, g: Array) -> tuple[Array, Array]:
        """Return the bounds of lower ≤ rows y ≤ upper that are equivalent to G y ≤ g.

        Each has shape (r,), for the r rows that are kept, and g has shape (k,).
        """
        return np.where(self._paired, -g[self._below], -UNBOUNDED), g[self.above]


class LeastDistance:
    """A solver that finds the shortest y with G y ≤ g, and is called once for each g.

    DAQP's active-set method is exact, and starts from the active constraints of the last solve.
    OSQP is slow to detect infeasibility, so it is tried after DAQP only if `thorough` is true.
    """

    def __init__(self, constraints: TwoSidedConstraints, thorough: bool = True) -> None:
        self._constraints, self._thorough = constraints, thorough
        self._daqp: Any = None

    def __call__(self, g: Array) -> Array:
        """Return the shortest y, shape (n,), that meets G y ≤ g for this g, shape (k,).

        Raise RunError, with the reason, if no solver finds one.
        """
        constraints = self._constraints
        if g.min() >= 0:
            return np.zeros(constraints.rows.shape[1])
        if not g[constraints.fixed].min(initial=0.0) >= -_TOLERANCE:
            raise RunError("infeasible")
        # If only a single y is feasible, rounding can hide it. A tiny relaxation reveals it.
        for relaxation in (0.0, 1e-11):
            if (y := self._solve_with_daqp(*constraints.bounds(g + relaxation))) is not None:
                return y
        if not self._thorough:
            raise RunError("none was found")
        return self._solve_with_osqp(*constraints.bounds(g))

    def _solve_with_daqp(self, lower: Array, upper: Array) -> Array | None:
        """Return DAQP's solution, or None if it fails or its solution violates a constraint."""
        rows = self._constraints.rows
        if self._daqp is None:
            size = rows.shape[1]
            self._daqp = daqp.Model()
            self._daqp.settings = _DAQP
            status, _ = self._daqp.setup(np.eye(size), np.zeros(size), rows, upper, lower)
        else:
            status = self._daqp.update(bupper=upper, blower=lower)
        if status >= 0:
            y, _, status, _ = self._daqp.solve()
            values = rows @ y
            if status > 0 and np.maximum(values - upper, lower - values).max() <= _TOLERANCE:
                return np.array(y)
        self._daqp = None  # The next attempt starts cold.
        return None

    def _solve_with_osqp(self, lower: Array, upper: Array) -> Array:
        """Return OSQP's solution, or raise RunError with its status."""
        if (lower > upper).any():
            raise RunError("infeasible")
        self._osqp.update(l=lower, u=upper)
        with contextlib.redirect_stdout(io.StringIO()):  # Polishing prints, verbose or not.
            result = self._osqp.solve(raise_error=False)
        if result.info.status == "interrupted":  # OSQP catches Ctrl-C itself.
            raise KeyboardInterrupt
        if result.info.status not in ("solved", "solved inaccurate"):
            raise RunError(result.info.status)
        return np.array(result.x)

    @cached_property
    def _osqp(self) -> Any:
        import osqp  # Imported only here, because it is seldom needed.

        count, size = self._constraints.rows.shape
        solver = osqp.OSQP()
        solver.setup(
            sparse.identity(size, format="csc"),
            np.zeros(size),
            sparse.csc_matrix(self._constraints.rows),
            -np.ones(count),
            np.ones(count),
            verbose=False,
            **_OSQP_SETTINGS,
        )
        return solver
