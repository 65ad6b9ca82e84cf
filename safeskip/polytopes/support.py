"""max d·x subject to H x ≤ h, for many directions d, quickly where H is large and dense.

The point of a polytope that is nearest to a far point in the direction d is the one that goes
farthest in that direction (Mangasarian and Meyer, 1979). DAQP finds it about ten times faster than
the simplex method does. Its answer counts only if multipliers show it to be optimal.
"""

from functools import cached_property
from typing import Any, NamedTuple

import daqp
import numpy as np
from scipy.optimize import nnls

from safeskip.arrays import Array, Indices
from safeskip.polytopes.lp import LinearProgram

_MANY_COLUMNS = 7  # Below this, the simplex method is as fast.
_DISTANCES = (1e3, 1e4, 1e6, 1e8, 1e2, 1e2)  # The last two remove the great ones' rounding.
_TOLERANCE = 1e-11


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
                if error <= 10 * _TOLERANCE:
                    return Vertex(point, rows, length * multipliers)
        return None

    def _nearest(self, far: Array) -> tuple[Array, Indices] | None:
        """The point of the set that is nearest to a point outside it, and its active rows."""
        if self._daqp is None:
            self._daqp = daqp.Model()
            self._daqp.settings = {"primal_tol": _TOLERANCE}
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
