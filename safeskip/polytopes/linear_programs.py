"""Linear programs that are solved many times over with the same constraint matrix.

`LinearProgram` is the general form, which HiGHS solves again from its last basis. `Support`
maximises d·x over one polytope for many directions d, and is faster where the constraint matrix is
large and dense.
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
_NO_OPTIMUM = (_Status.kInfeasible, _Status.kUnbounded)
_REFUSED = highspy.HighsStatus.kError
_HIGHS_TOLERANCE = 1e-10
_HIGHS_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # Keeps the basis, and distinguishes infeasible from unbounded.
    "solver": "simplex",
    "simplex_strategy": 1,  # dual
    # These three values are the smallest that HiGHS accepts.
    "primal_feasibility_tolerance": _HIGHS_TOLERANCE,
    "dual_feasibility_tolerance": _HIGHS_TOLERANCE,
    "small_matrix_value": 1e-12,
}
# Nearly parallel rows can stall one method and not the next. Each of these starts cold.
_RETRY_OPTIONS: tuple[dict[str, Any], ...] = (
    {},
    {"simplex_strategy": 4},  # primal
    {"solver": "ipm"},
)

# With fewer variables than this, the simplex method is as fast as projection.
_MIN_PROJECTION_DIMENSION = 7
# How far away the projected point is put, in successive attempts. The last two attempts remove the
# rounding error that the large distances leave.
_PROJECTION_DISTANCES = (1e3, 1e4, 1e6, 1e8, 1e2, 1e2)
_DAQP_TOLERANCE = 1e-11


class UnboundedError(RunError):
    """A linear program's cost has no lower bound on its feasible set."""


class LinearProgram:
    """The linear program min cost·z subject to G z ≤ g, where z has no other bounds.

    G has shape (k, n), g has shape (k,) and the cost has shape (n,). The cost and g may change from
    one solve to the next.
    """

    def __init__(self, G: Array, g: Array, cost: Array | None = None) -> None:
        self._G, self._g = G, g
        rows, columns = G.shape
        self._rows = np.arange(rows, dtype=np.int32)
        self._columns = np.arange(columns, dtype=np.int32)
        self._lower = np.full(rows, -np.inf)
        self._highs = highspy.Highs()
        self._configure(_HIGHS_OPTIONS)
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
        """Return a minimiser, shape (n,), or None if the program is infeasible.

        A cost or right-hand side that is omitted keeps its last value. Raise UnboundedError if the
        cost has no lower bound, and RunError if HiGHS fails.
        """
        highs = self._highs
        if cost is not None:
            highs.changeColsCost(len(cost), self._columns, cost)
        if g is not None:
            self._g = g
            if highs.changeRowsBounds(len(g), self._rows, self._lower, g) == _REFUSED:
                raise RunError("HiGHS refused a linear program: a bound is too large")
        best, best_residual = None, np.inf
        for options in (None, *_RETRY_OPTIONS):
            status = self._run(options)
            if status == _Status.kOptimal:
                # HiGHS checks its own scaled copy of the program. The true residual can be larger.
                solution = np.array(highs.getSolution().col_value)
                residual = (self._G @ solution - self._g).max()
                if residual < best_residual:
                    best, best_residual = solution, residual
                if residual <= 2 * _HIGHS_TOLERANCE:
                    break
            elif status in _NO_OPTIMUM and options is not None:
                break
        if best is not None:
            return best
        if status == _Status.kInfeasible:
            return None
        if status == _Status.kUnbounded:
            raise UnboundedError("the linear program is unbounded")
        raise RunError(f"HiGHS failed on a linear program: {highs.modelStatusToString(status)}")

    def row_duals(self) -> Array:
        """Return the last solution's dual multipliers, shape (k,). None of them is positive."""
        return np.array(self._highs.getSolution().row_dual)

    def nonbasic(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return masks of the last solution's nonbasic rows, shape (k,), and variables, (n,).

        A nonbasic row holds with equality, and a nonbasic variable is zero.
        """
        basis, basic = self._highs.getBasis(), highspy.HighsBasisStatus.kBasic
        return (
            np.array([status != basic for status in basis.row_status]),
            np.array([status != basic for status in basis.col_status]),
        )

    def _run(self, retry: dict[str, Any] | None) -> Any:
        """Run HiGHS and return its status.

        If `retry` holds solver options, discard the last basis and use them for this run alone.
        """
        if retry is not None:
            self._highs.clearSolver()
            self._configure(retry)
        self._highs.run()
        status = self._highs.getModelStatus()
        if retry:
            self._configure(_HIGHS_OPTIONS)
        return status

    def _configure(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def deepest_point_program(G: Array, g: Array) -> LinearProgram:
    """Build the program over (z, t) that maximises t subject to G z + t ≤ g and t ≤ 1.

    It is always feasible. If the rows of G have length 1, z is the Chebyshev centre and t the
    radius, capped at 1. A new right-hand side must end with the 1 that bounds t.
    """
    t = np.eye(G.shape[1] + 1)[-1]
    return LinearProgram(np.vstack([np.c_[G, np.ones(len(G))], t]), np.append(g, 1.0), -t)


class Vertex(NamedTuple):
    """A maximiser of d·x, with the dual multipliers that show it to be optimal.

    `point` has shape (n,). `rows` indexes the active rows of H, and `multipliers` holds the λ ≥ 0
    for which λ H[rows] = d.
    """

    point: Array
    rows: Indices
    multipliers: Array


class Support:
    """A solver of max d·x subject to H x ≤ h, for many directions d of shape (n,).

    H has shape (k, n) and rows of length 1. The attribute `h`, shape (k,), may be changed in place
    between solves.

    The projection onto a polytope of a point far away in the direction d maximises d·x (Mangasarian
    and Meyer, 1979). DAQP finds it about ten times faster than the simplex method does. Its answer
    is accepted only if dual multipliers show it to be optimal.
    """

    def __init__(self, H: Array, h: Array) -> None:
        self.H, self.h = np.array(H), np.array(h)
        self._daqp: Any = None

    def farthest(self, direction: Array) -> Array | None:
        """Return a maximiser of d·x, or None if the set is empty.

        The simplex method is used where projection fails. Raise UnboundedError if there is no
        maximum.
        """
        if (vertex := self.vertex(direction)) is not None:
            return vertex.point
        return self._program.solve(cost=-direction / (np.abs(direction).max() or 1.0), g=self.h)

    def vertex(self, direction: Array) -> Vertex | None:
        """Return the maximiser of d·x over the polytope, with its dual multipliers, or None.

        It is found by projecting a point far away in the direction d onto the polytope. The result
        is None if that fails, or is not tried because d is zero or has few coordinates.
        """
        length = np.linalg.norm(direction)
        if len(direction) < _MIN_PROJECTION_DIMENSION or not length:
            return None
        unit, point = direction / length, np.zeros(len(direction))
        # An attempt that was not far enough still gives the next one a better start.
        for distance in _PROJECTION_DISTANCES:
            if (nearest := self._project(point + distance * unit)) is None:
                return None
            point, rows = nearest
            multipliers, residual = nnls(self.H[rows].T, unit, maxiter=50 * len(unit))
            if residual <= 1e-14 * multipliers.sum():
                duality_gap = multipliers @ self.h[rows] - point @ unit
                error = max(abs(duality_gap), (self.H @ point - self.h).max())
                if error <= 10 * _DAQP_TOLERANCE:
                    return Vertex(point, rows, length * multipliers)
        return None

    def _project(self, far: Array) -> tuple[Array, Indices] | None:
        """Return the projection onto the set of a point outside it, and the active rows.

        Return None if DAQP fails, or no row is active.
        """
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
