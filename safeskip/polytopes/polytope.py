"""Convex polytopes, held as inequalities."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safeskip.arrays import Array, Immutable, frozen, numbers, stacked
from safeskip.errors import InputError, SetError
from safeskip.polytopes import enumeration

FEW_COORDINATES = 4  # Up to here, vertices are few enough to be the quickest way to an answer.
MANY_COORDINATES = 7  # From here, a set has too many vertices to list, and fills little of its box.
MAX_ENUMERATED = 12  # coordinates, in which even a box has 4,096 vertices


class Polytope(Immutable):
    """The set {x : H x ≤ h}. It is immutable, and may be empty, flat or unbounded.

    Each row of `H` is scaled to length 1. `P + Q` is the Minkowski sum, `P - Q` the Pontryagin
    difference, `M @ P` the image under a matrix, and `2 * P` and `-P` are multiples. Q may also be
    a vector. `vertices` and `volume` need a bounded set that is not empty, and raise SetError
    otherwise. So does the sum, unless both sets are boxes.
    """

    __array_ufunc__ = None  # Makes numpy leave `M @ P` and `v + P` to this class.

    def __init__(self, H: ArrayLike, h: ArrayLike) -> None:
        normals = frozen("H", H, None, None)
        if normals.size == 0:
            raise InputError("H must have at least one row and one column")
        normals, offsets = enumeration.unit_rows(normals, frozen("h", h, len(normals)))
        normals.flags.writeable = offsets.flags.writeable = False
        self._H, self._h = normals, offsets

    @staticmethod
    def box(lower: ArrayLike, upper: ArrayLike) -> "Polytope":
        """The set {x : lower ≤ x ≤ upper}. A bound that is infinite, or None, is no bound."""
        low = frozen("lower", _or_else(lower, -np.inf), None, infinite=True)
        high = frozen("upper", _or_else(upper, np.inf), len(low), infinite=True)
        H, h = np.vstack([np.eye(len(low)), -np.eye(len(low))]), np.concatenate([high, -low])
        if (h == -np.inf).any():
            raise InputError("lower must not be +infinity, nor upper −infinity")
        finite = h < np.inf
        if not finite.any():
            return Polytope(np.zeros((1, len(low))), [1.0])  # 0 ≤ 1 holds everywhere.
        return Polytope(H[finite], h[finite])

    @staticmethod
    def from_vertices(points: ArrayLike) -> "Polytope":
        """The convex hull of the rows of `points`."""
        given = frozen("points", points, None, None)
        if given.size == 0:
            raise InputError("points must hold at least one point")
        hull = Polytope(*enumeration.inequalities_of(given))
        hull.__dict__["_box"] = given.min(axis=0), given.max(axis=0)
        return hull

    @staticmethod
    def of(value: Any) -> "Polytope":
        """A Polytope from one of its own kind, a `polytope.Polytope`, or a pair (H, h)."""
        if isinstance(value, Polytope):
            return value
        if hasattr(value, "A") and hasattr(value, "b"):
            return Polytope(value.A, np.ravel(value.b))
        is_pair = isinstance(value, tuple | list) and len(value) == 2
        if is_pair and numbers("H", value[0]).ndim == 2:
            return Polytope(*value)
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
    def is_bounded(self) -> bool:
        """Whether the set fits in a box."""
        return self._box is None or bool(np.isfinite(self._box).all())

    @property
    def has_interior(self) -> bool:
        """Whether the set is neither empty nor flat."""
        if self.is_empty:
            return False
        if self._has_few_vertices:
            return self.enumerated[1] is not None
        return not enumeration.is_flat(self.H, self.h, *self.bounds)

    @property
    def vertices(self) -> Array:
        """The extreme points, one per row, anticlockwise in the plane."""
        return self.enumerated[0].copy()

    @property
    def volume(self) -> float:
        """The length, area or volume: 0 for a flat set."""
        if enumeration.is_box(self.H) and self.is_bounded:
            return float(np.ptp(self.bounds, axis=0).prod())
        return 0.0 if self.enumerated[1] is None else enumeration.volume_of(self.vertices)

    def contains(self, points: ArrayLike, tolerance: float = 0.0) -> Any:
        """Whether a point, or each row of `points`, meets every inequality within `tolerance`."""
        return self._excess(stacked("a point", points, self.dimension)) <= tolerance

    def support(self, directions: ArrayLike) -> Array:
        """max d·x over the set, for each row d of `directions`: infinite if there is none."""
        d, (lower, upper) = stacked("a direction", directions, self.dimension), self.bounds
        if enumeration.is_box(self.H):
            corner = np.where(d > 0, upper, np.where(d < 0, lower, 0.0))
            return (d * corner).sum(axis=-1)
        if self._has_few_vertices:
            return (d @ self.vertices.T).max(axis=-1)
        values = enumeration.support_of(self.H, self.h, d.reshape(-1, self.dimension))
        if values is None:
            raise SetError("the set is empty")
        return values.reshape(d.shape[:-1])[()]

    def intersection(self, other: "Polytope") -> "Polytope":
        """The points in both sets."""
        self._require_dimension(other)
        return Polytope(np.vstack([self.H, other.H]), np.concatenate([self.h, other.h]))

    def without_redundancy(self) -> "Polytope":
        """The same set, described by its facets alone. Empty and flat sets stay as they are."""
        if not self.has_interior or not self.H.any():
            return self
        known: dict[str, Any] = {"_box": self._box}
        if self._has_few_vertices and (rows := self.enumerated[1]) is not None:
            known["enumerated"] = self.vertices, np.arange(len(rows))
        else:
            rows = enumeration.facets_of(self.H, self.h)
        reduced = Polytope(self.H[rows], self.h[rows])
        reduced.__dict__.update(known)
        return reduced

    def __add__(self, other: "Polytope | ArrayLike") -> "Polytope":
        """{p + q}, for p in this set and q in the other."""
        if not isinstance(other, Polytope):
            return Polytope(self.H, self.h + self.H @ frozen("a shift", other, self.dimension))
        self._require_dimension(other)
        if self.is_empty or other.is_empty:
            return self if self.is_empty else other
        if enumeration.is_box(self.H) and enumeration.is_box(other.H):
            return Polytope.box(*np.add(self.bounds, other.bounds))
        sums = self.vertices[:, None] + other.vertices
        return Polytope.from_vertices(sums.reshape(-1, self.dimension))

    __radd__ = __add__

    def __sub__(self, other: "Polytope | ArrayLike") -> "Polytope":
        """{x : x + q is in this set for every q in the other}."""
        if not isinstance(other, Polytope):
            return self + -frozen("a shift", other, self.dimension)
        self._require_dimension(other)
        room = self.h - other.support(self.H)
        if not np.isfinite(room).all():
            return Polytope(np.zeros((1, self.dimension)), [-1.0])  # 0 ≤ −1 holds nowhere.
        return Polytope(self.H, room)

    def __rmatmul__(self, matrix: ArrayLike) -> "Polytope":
        """{M p}, for p in this set. M need not be invertible, or square."""
        return Image(frozen("the matrix", matrix, None, self.dimension), self)

    def __mul__(self, factor: float) -> "Polytope":
        """{factor p}, for p in this set."""
        return self.__rmatmul__(frozen("the factor", factor) * np.eye(self.dimension))

    __rmul__ = __mul__

    def __neg__(self) -> "Polytope":
        return Polytope(-self.H, self.h)

    def _require_dimension(self, other: "Polytope") -> None:
        if other.dimension != self.dimension:
            raise InputError(f"the sets have {self.dimension} and {other.dimension} coordinates")

    def _excess(self, points: Array) -> Array:
        return (points @ self.H.T - self.h).max(axis=-1)

    @property
    def _has_few_vertices(self) -> bool:
        known = "enumerated" in self.__dict__
        return known or (self.dimension <= FEW_COORDINATES and self.is_bounded)

    @cached_property
    def _box(self) -> tuple[Array, Array] | None:
        return enumeration.bounding_box(self.H, self.h)

    @cached_property
    def enumerated(self) -> tuple[Array, NDArray[np.intp] | None]:
        """Internal: the vertices, and the rows that are facets, or None if the set is flat."""
        lower, upper = self.bounds
        if not self.is_bounded:
            raise SetError("the set is unbounded")
        if np.count_nonzero(upper > lower) > MAX_ENUMERATED:
            raise SetError(f"vertices are listed for up to {MAX_ENUMERATED} coordinates")
        points, rows = enumeration.vertices_of(self.H, self.h, lower, upper)
        return enumeration.in_order(points), rows


class Image(Polytope):
    """The set {M p : p in source}.

    Its support and bounds come from the source's. Its own inequalities, which can be very many,
    are found only when they are asked for.
    """

    def __init__(self, matrix: Array, source: Polytope) -> None:
        if isinstance(source, Image):
            matrix, source = matrix @ source.matrix, source.source
        self.matrix: Array = matrix
        self.source: Polytope = source

    @property
    def H(self) -> Array:
        return self._explicit.H

    @property
    def h(self) -> Array:
        return self._explicit.h

    @property
    def dimension(self) -> int:
        return len(self.matrix)

    def support(self, directions: ArrayLike) -> Array:
        return self.source.support(stacked("a direction", directions, self.dimension) @ self.matrix)

    @cached_property
    def _box(self) -> tuple[Array, Array] | None:
        if self.source.is_empty:
            return None
        return -self.source.support(-self.matrix), self.source.support(self.matrix)

    @cached_property
    def _is_one_to_one(self) -> bool:
        rows, columns = self.matrix.shape
        if rows < columns or not self.matrix.any(axis=0).all():
            return False
        balanced = self.matrix / np.abs(self.matrix).max(axis=0)
        return bool(np.linalg.cond(balanced) < 1 / enumeration.FLAT)

    @property
    def can_be_enumerated(self) -> bool:
        """Whether its inequalities follow from the source's, or from a hull of modest size."""
        if self._is_one_to_one or self.source.dimension < MANY_COORDINATES:
            return True
        is_low = np.linalg.matrix_rank(self.matrix) <= FEW_COORDINATES
        return bool(is_low and self.source.dimension <= MAX_ENUMERATED)

    @cached_property
    def _explicit(self) -> Polytope:
        if self.source.is_empty:
            return Polytope(np.zeros((1, self.dimension)), [-1.0])
        if not self.can_be_enumerated:
            raise enumeration.TooLargeError("this image has too many facets to list; use `support`")
        if not self._is_one_to_one:
            return Polytope.from_vertices(self.source.vertices @ self.matrix.T)
        # A point of the image lies in the range of M, and its one preimage lies in the source.
        columns = self.matrix.shape[1]
        basis, triangle = np.linalg.qr(self.matrix, mode="complete")
        inverse = np.linalg.solve(triangle[:columns], basis[:, :columns].T)
        across = basis[:, columns:].T
        return Polytope(
            np.vstack([self.source.H @ inverse, across, -across]),
            np.concatenate([self.source.h, np.zeros(2 * len(across))]),
        )

    @cached_property
    def enumerated(self) -> tuple[Array, NDArray[np.intp] | None]:
        if not self._is_one_to_one:
            return self._explicit.enumerated
        vertices, facets = self.source.enumerated
        is_square = self.dimension == self.source.dimension
        return enumeration.in_order(vertices @ self.matrix.T), facets if is_square else None


def enclosing(polytope: Polytope) -> Polytope:
    """The set itself, or if its facets are too many, a set that fits closely around it."""
    if not isinstance(polytope, Image) or polytope.can_be_enumerated:
        return polytope
    principal = np.linalg.svd(polytope.matrix)[0].T
    axes = np.vstack([np.eye(polytope.dimension), principal])
    normals = np.vstack([axes, -axes])
    return Polytope(normals, polytope.support(normals))


def _or_else(bounds: ArrayLike, missing: float) -> Any:
    """The bounds, with `missing` for each None."""
    if isinstance(bounds, list | tuple):
        return [_or_else(bound, missing) for bound in bounds]
    return missing if bounds is None else bounds
