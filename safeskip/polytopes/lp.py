"""A linear program that HiGHS solves again and again from its last basis."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array
from safeskip.errors import RunError

_Status = highspy.HighsModelStatus
_SETTLED = (_Status.kInfeasible, _Status.kUnbounded)
_REFUSED = highspy.HighsStatus.kError
_TOLERANCE = 1e-10
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # Keeps the basis, and tells infeasible from unbounded.
    "solver": "simplex",
    "simplex_strategy": 1,  # dual
    "primal_feasibility_tolerance": _TOLERANCE,  # These three are the least that HiGHS accepts.
    "dual_feasibility_tolerance": _TOLERANCE,
    "small_matrix_value": 1e-12,
}
# Nearly parallel rows can stall one method and not the next. Each of these starts cold.
_RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"simplex_strategy": 4},  # primal
    {"solver": "ipm"},
)


class UnboundedError(RunError):
    """The cost has no lower bound."""


class LinearProgram:
    """min cost·z subject to G z ≤ g, with z free."""

    def __init__(self, G: Array, g: Array, cost: Array | None = None) -> None:
        self._G, self._g, (rows, columns) = G, g, G.shape
        self._rows = np.arange(rows, dtype=np.int32)
        self._columns = np.arange(columns, dtype=np.int32)
        self._lower = np.full(rows, -np.inf)
        self._highs = highspy.Highs()
        self._configure(_OPTIONS)
        self._highs.addVars(columns, np.full(columns, -np.inf), np.full(columns, np.inf))
        row, column = np.nonzero(G)
        starts = np.searchsorted(row, self._rows).astype(np.int32)
        status = self._highs.addRows(
            rows, self._lower, g, len(row), starts, column.astype(np.int32), G[row, column]
        )
        if status == _REFUSED:
            raise RunError("HiGHS refused a linear program: a coefficient is too large")
        if cost is not None:
            self._highs.changeColsCost(columns, self._columns, cost)

    def solve(self, *, cost: Array | None = None, g: Array | None = None) -> Array | None:
        """A minimiser for this cost and right-hand side, or None if there is no feasible z."""
        highs = self._highs
        if cost is not None:
            highs.changeColsCost(len(cost), self._columns, cost)
        if g is not None:
            self._g = g
            if highs.changeRowsBounds(len(g), self._rows, self._lower, g) == _REFUSED:
                raise RunError("HiGHS refused a linear program: a bound is too large")
        best, least = None, np.inf
        for options in (None, *_RETRIES):
            status = self._run(options)
            if status == _Status.kOptimal:
                # HiGHS judges its own scaled and updated copy, and can be further off in ours.
                solution = np.array(highs.getSolution().col_value)
                if (residual := (self._G @ solution - self._g).max()) < least:
                    best, least = solution, residual
                if residual <= 2 * _TOLERANCE:
                    break
            elif status in _SETTLED and options is not None:
                break
        if best is not None:
            return best
        if status == _Status.kInfeasible:
            return None
        if status == _Status.kUnbounded:
            raise UnboundedError("the linear program is unbounded")
        raise RunError(f"HiGHS failed on a linear program: {highs.modelStatusToString(status)}")

    def row_duals(self) -> Array:
        """The last solution's multiplier of each row, which is not positive."""
        return np.array(self._highs.getSolution().row_dual)

    def nonbasic(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which rows the last solution holds with equality, and which variables at zero."""
        basis, basic = self._highs.getBasis(), highspy.HighsBasisStatus.kBasic
        return (
            np.array([status != basic for status in basis.row_status]),
            np.array([status != basic for status in basis.col_status]),
        )

    def _run(self, retry: dict[str, Any] | None) -> Any:
        if retry is not None:
            self._highs.clearSolver()
            self._configure(retry)
        self._highs.run()
        status = self._highs.getModelStatus()
        if retry:
            self._configure(_OPTIONS)
        return status

    def _configure(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def deepest_point_program(G: Array, g: Array) -> LinearProgram:
    """The program over (z, t): max t subject to G z + t ≤ g and t ≤ 1. It is always feasible.

    A new right-hand side must end with the 1 that bounds t.
    """
    t = np.eye(G.shape[1] + 1)[-1]
    return LinearProgram(np.vstack([np.c_[G, np.ones(len(G))], t]), np.append(g, 1.0), -t)
