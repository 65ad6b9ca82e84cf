"""min ‖y‖² subject to G y ≤ g, for one G and many g: by DAQP, or where that fails by OSQP."""

import contextlib
import io
from functools import cached_property
from typing import Any

import daqp
import numpy as np
from scipy import sparse

from safeskip.arrays import Array
from safeskip.errors import RunError

UNBOUNDED = 1e30  # What both solvers take for no bound.
_TOLERANCE = 1e-8  # By how much a solution may miss a row.
_DAQP = {"primal_tol": 1e-12, "dual_tol": 1e-14, "sing_tol": 1e-14, "zero_tol": 1e-14}
_OSQP: dict[str, Any] = {
    "eps_abs": 1e-8,
    "eps_rel": 1e-8,
    "max_iter": 20_000,
    "polishing": True,  # Makes the active constraints exact, as the monitor's check requires.
    "adaptive_rho_interval": 50,  # By iterations, not by the clock, so that runs repeat.
}


class TwoSided:
    """G y ≤ g as lower ≤ rows y ≤ upper. Joining opposite rows halves a solver's work."""

    def __init__(self, G: Array) -> None:
        lengths = np.linalg.norm(G, axis=1)
        self.fixed = lengths <= 1e-13
        """The rows that no y changes, which are left out."""
        steered = np.flatnonzero(~self.fixed)
        units, own = G[steered] / lengths[steered, None], np.arange(len(steered))
        opposite = (units @ units.T).argmin(axis=1)
        paired = (opposite[opposite] == own) & (G[steered] == -G[steered[opposite]]).all(axis=1)
        kept = ~paired | (own < opposite)
        self.above, self._below = steered[kept], steered[opposite[kept]]
        self._paired = paired[kept]
        self.rows = G[self.above]

    def bounds(self, g: Array) -> tuple[Array, Array]:
        """`lower` and `upper` for this g."""
        return np.where(self._paired, -g[self._below], -UNBOUNDED), g[self.above]


class LeastDistance:
    """DAQP's active-set method is exact, and starts from the last solve's active constraints.

    OSQP takes long to see that there is no solution. So only a `thorough` search asks it.
    """

    def __init__(self, constraints: TwoSided, thorough: bool = True) -> None:
        self._constraints, self._thorough = constraints, thorough
        self._daqp: Any = None

    def __call__(self, g: Array) -> Array:
        """The solution. Raises RunError, with the reason, if neither solver finds one."""
        constraints = self._constraints
        if g.min() >= 0:
            return np.zeros(constraints.rows.shape[1])
        if not g[constraints.fixed].min(initial=0.0) >= -_TOLERANCE:
            raise RunError("infeasible")
        for slack in (0.0, 1e-11):  # On the edge a single y is left, and rounding can hide it.
            if (y := self._by_daqp(*constraints.bounds(g + slack))) is not None:
                return y
        if not self._thorough:
            raise RunError("none was found")
        return self._by_osqp(*constraints.bounds(g))

    def _by_daqp(self, lower: Array, upper: Array) -> Array | None:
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

    def _by_osqp(self, lower: Array, upper: Array) -> Array:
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
        import osqp  # Not at the top: it is seldom needed.

        count, size = self._constraints.rows.shape
        solver = osqp.OSQP()
        solver.setup(
            sparse.identity(size, format="csc"),
            np.zeros(size),
            sparse.csc_matrix(self._constraints.rows),
            -np.ones(count),
            np.ones(count),
            verbose=False,
            **_OSQP,
        )
        return solver
