"""Convex polytopes, held as inequalities."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import ConvexHull

from safeskip.arrays import Array, frozen
from safeskip.errors import InputError, SetError
from safeskip.sets import enumeration


class Polytope:
    """The set {x : H x ≤ h}. It is immutable, and may be empty, flat or unbounded.

    Each row of `H` is scaled to length 1. `vertices`, `volume` and `support` need a bounded set
    that is not empty, and raise SetError otherwise.
    """

    def __init__(self, H: ArrayLike, h: ArrayLike) -> None:
        normals = frozen("H", H, None, None)
        if normals.size == 0:
            raise InputError("H must have at least one row and one column")
        normals, offsets = enumeration.unit_rows(normals, frozen("h", h, len(normals)))
        normals.flags.writeable = offsets.flags.writeable = False
        self._H, self._h = normals, offsets

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> "Polytope":
        """The set {x : lower ≤ x ≤ upper}."""
        low = frozen("lower", lower, None)
        high = frozen("upper", upper, len(low))
        return cls(np.vstack([np.eye(len(low)), -np.eye(len(low))]), np.concatenate([high, -low]))

    @classmethod
    def from_vertices(cls, points: ArrayLike) -> "Polytope":
        """The convex hull of the rows of `points`."""
        return cls(*enumeration.inequalities_of(frozen("points", points, None, None)))

    @classmethod
    def of(cls, value: Any) -> "Polytope":
        """A Polytope from one of its own kind, a `polytope.Polytope`, or a pair (H, h)."""
        if isinstance(value, Polytope):
            return value
        if hasattr(value, "A") and hasattr(value, "b"):
            return cls(value.A, np.ravel(value.b))
        is_pair = isinstance(value, tuple | list) and len(value) == 2
        if is_pair and np.iterable(value[0]) and all(map(np.iterable, value[0])):
            return cls(*value)
        raise InputError(
            "a set must be a Polytope, a polytope.Polytope or a pair (matrix H, vector h); "
            "for bounds, use Polytope.box(lower, upper)"
        )

    def to_polytope(self) -> Any:
        """The same inequalities as a `polytope.Polytope`."""
        import polytope  # Not at the top: importing it logs warnings.

        return polytope.Polytope(self.H.copy(), self.h.copy(), normalize=False)

    def __repr__(self) -> str:
        return f"<Polytope of {len(self.h)} inequalities in {self.dimension} dimensions>"

    @property
    def H(self) -> Array:
        """The outward normals, one per row."""
        return self._H

    @property
    def h(self) -> Array:
        """The right-hand sides."""
        return self._h

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self.H.shape[1]

    @property
    def is_empty(self) -> bool:
        """Whether no point meets all inequalities."""
        return self._box is None

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The least and greatest value of each coordinate, infinite where there is none."""
        if self._box is None:
            raise SetError("the set is empty")
        return self._box[0].copy(), self._box[1].copy()

    @property
    def has_interior(self) -> bool:
        """Whether the set is neither empty nor flat."""
        return not self.is_empty and self._enumerated[1] is not None

    @property
    def vertices(self) -> Array:
        """The extreme points, one per row, anticlockwise in the plane."""
        return self._enumerated[0]

    @property
    def volume(self) -> float:
        """The length, area or volume: 0 for a flat set."""
        if self._enumerated[1] is None:
            return 0.0
        widths = np.ptp(self.vertices, axis=0)
        share = ConvexHull(self.vertices / widths).volume if self.dimension > 1 else 1.0
        return float(share * widths.prod())

    def contains(self, points: ArrayLike, tolerance: float = 0.0) -> Any:
        """Whether a point, or each row of `points`, meets every inequality within `tolerance`."""
        return self._excess(np.asarray(points, dtype=float)) <= tolerance

    def support(self, directions: ArrayLike) -> Array:
        """max d·x over the set, for each row d of `directions`."""
        return (np.asarray(directions, dtype=float) @ self.vertices.T).max(axis=-1)

    def intersection(self, other: "Polytope") -> "Polytope":
        """The points in both sets."""
        return Polytope(np.vstack([self.H, other.H]), np.concatenate([self.h, other.h]))

    def without_redundancy(self) -> "Polytope":
        """The same set, described by its facets alone. Empty and flat sets stay as they are."""
        if self.is_empty or (rows := self._enumerated[1]) is None:
            return self
        reduced = Polytope(self.H[rows], self.h[rows])
        reduced.__dict__.update(_box=self._box, _enumerated=(self.vertices, np.arange(len(rows))))
        return reduced

    def _excess(self, points: Array) -> Array:
        return (points @ self.H.T - self.h).max(axis=-1)

    @cached_property
    def _box(self) -> tuple[Array, Array] | None:
        return enumeration.bounding_box(self.H, self.h)

    @cached_property
    def _enumerated(self) -> tuple[Array, NDArray[np.intp] | None]:
        if not np.isfinite(self.bounds).all():
            raise SetError("the set is unbounded")
        points, rows = enumeration.vertices_of(self.H, self.h, *self.bounds)
        if self.dimension == 2:
            x, y = (points - points.mean(axis=0)).T
            points = points[np.argsort(np.arctan2(y, x))]
        points.flags.writeable = False
        return points, rows
