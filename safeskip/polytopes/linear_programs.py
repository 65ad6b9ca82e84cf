"""A linear program that HiGHS solves again and again from its last basis.

max d·x subject to H x ≤ h, for many directions d, quickly where H is large and dense.

The point of a polytope that is nearest to a far point in the direction d is the one that goes
farthest in that direction (Mangasarian and Meyer, 1979). DAQP finds it about ten times faster than
the simplex method does. Its answer counts only if multipliers show it to be optimal.
"""

from functools import cached_property
from typing import Any, NamedTuple

import daqp
import highspy
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from safeskip.arrays import Array, Indices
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


_MANY_COLUMNS = 7  # Below this, the simplex method is as fast.
_DISTANCES = (1e3, 1e4, 1e6, 1e8, 1e2, 1e2)  # The last two remove the great ones' rounding.
_DAQP_TOLERANCE = 1e-11


class Vertex(NamedTuple):
    """An optimal point, with the rows of H and the weights λ ≥ 0 of λ H = d."""

    point: Array
    rows: Indices
    multipliers: Array


class Support:
    """The rows of H have length 1, and `h` may be changed in place."""

    def __init__(self, H: Array, h: Array) -> None:
        self.H, self.h = np.array(H), np.array(h)
        self._daqp: Any = None

    def farthest(self, direction: Array) -> Array | None:
        """An optimal point, or None if the set is empty. Raises UnboundedError if none is."""
        if (found := self.vertex(direction)) is not None:
            return found.point
        return self._program.solve(cost=-direction / (np.abs(direction).max() or 1.0), g=self.h)

    def vertex(self, direction: Array) -> Vertex | None:
        """The optimum by the quick method, or None if that does not find it."""
        length = np.linalg.norm(direction)
        if len(direction) < _MANY_COLUMNS or not length:
            return None
        unit, point = direction / length, np.zeros(len(direction))
        for distance in _DISTANCES:  # A point that was not far enough leads to a better start.
            if (nearest := self._nearest(point + distance * unit)) is None:
                return None
            point, rows = nearest
            multipliers, residual = nnls(self.H[rows].T, unit, maxiter=50 * len(unit))
            if residual <= 1e-14 * multipliers.sum():
                gap = multipliers @ self.h[rows] - point @ unit
                error = max(abs(gap), (self.H @ point - self.h).max())
                if error <= 10 * _DAQP_TOLERANCE:
                    return Vertex(point, rows, length * multipliers)
        return None

    def _nearest(self, far: Array) -> tuple[Array, Indices] | None:
        """The point of the set that is nearest to a point outside it, and its active rows."""
        if self._daqp is None:
            self._daqp = daqp.Model()
            self._daqp.settings = {"primal_tol": _DAQP_TOLERANCE}
            self._daqp.setup(np.eye(len(far)), -far, self.H, self.h)
        self._daqp.update(f=-far, bupper=self.h)
        point, _, status, info = self._daqp.solve()
        rows = np.flatnonzero(info["lam"] > 0)
        if status <= 0 or not len(rows):
            self._daqp = None
            return None
        return np.array(point), rows

    @cached_property
    def _program(self) -> LinearProgram:
        return LinearProgram(self.H, self.h)
