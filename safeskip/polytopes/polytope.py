"""Convex polytopes, stored as inequalities, and their images under linear maps."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safeskip.arrays import Array, Immutable, frozen, numbers, stacked
from safeskip.errors import InputError, SetError
from safeskip.polytopes import enumeration

# Up to this dimension, a set has so few vertices that they answer a query fastest.
FEW_COORDINATES = 4
# From this dimension on, a set has too many vertices to list, and fills little of its bounding box.
MANY_COORDINATES = 7
# Vertices are never enumerated above this dimension, in which even a box has 4,096 of them.
MAX_ENUMERATED = 12


class Polytope(Immutable):
    """The convex set {x : H x ≤ h}. It is immutable, and may be empty, flat or unbounded.

    A set is flat if it has points but no interior, like a segment in the plane. Coordinates are in
    the user's own units.

    `P + Q` is the Minkowski sum, `P - Q` the Pontryagin difference, `M @ P` the image under a
    matrix, and `2 * P` and `-P` are multiples. Q may also be a vector. `vertices` and `volume` need
    a bounded set that is not empty, and raise SetError otherwise. The sum needs bounded sets too,
    unless both are boxes.

    Parameters
    ----------
    H : array_like, shape (k, n)
        The outward normals of k inequalities in n coordinates, one per row.
    h : array_like, shape (k,)
        The right-hand sides. Each inequality is scaled so that its row of `H` has length 1.

    Attributes
    ----------
    H : ndarray, shape (k, n)
        The scaled normals.
    h : ndarray, shape (k,)
        The scaled right-hand sides.

    Raises
    ------
    InputError
        If `H` is empty, the shapes disagree, or an entry is not a finite number.

    Examples
    --------
    >>> from safeskip import Polytope
    >>> triangle = Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 2])
    >>> triangle.contains([[0.5, 0.5], [2, 2]]).tolist()
    [True, False]
    >>> square = Polytope.box([0, 0], [1, 1])
    >>> round((triangle + square).volume, 6)
    7.0
    >>> (square - triangle).is_empty
    True
    """

    __array_ufunc__ = None  # Makes numpy leave `M @ P` and `v + P` to this class.

    def __init__(self, H: ArrayLike, h: ArrayLike) -> None:
        normals = frozen("H", H, None, None)
        if normals.size == 0:
            raise InputError("H must have at least one row and one column")
        normals, rhs = enumeration.unit_rows(normals, frozen("h", h, len(normals)))
        normals.flags.writeable = rhs.flags.writeable = False
        self._H, self._h = normals, rhs

    @staticmethod
    def box(lower: ArrayLike, upper: ArrayLike) -> "Polytope":
        """Return the box {x : lower ≤ x ≤ upper}.

        Parameters
        ----------
        lower, upper : array_like, shape (n,)
            The bounds of each coordinate. An entry that is infinite, or None, is no bound.

        Returns
        -------
        Polytope
            The box, which is empty if a lower bound is above its upper bound.

        Raises
        ------
        InputError
            If the lengths differ, an entry is NaN, `lower` holds +∞ or `upper` holds −∞.
        """
        low = frozen("lower", _fill_missing(lower, -np.inf), None, infinite=True)
        high = frozen("upper", _fill_missing(upper, np.inf), len(low), infinite=True)
        H, h = np.vstack([np.eye(len(low)), -np.eye(len(low))]), np.concatenate([high, -low])
        if (h == -np.inf).any():
            raise InputError("lower must not be +infinity, nor upper −infinity")
        finite = h < np.inf
        if not finite.any():
            return Polytope(np.zeros((1, len(low))), [1.0])  # 0 ≤ 1 holds everywhere.
        return Polytope(H[finite], h[finite])

    @staticmethod
    def from_vertices(points: ArrayLike) -> "Polytope":
        """Return the convex hull of the rows of `points`.

        Parameters
        ----------
        points : array_like, shape (count, n)
            The points. They need not all be vertices.

        Returns
        -------
        Polytope
            The hull, which may be flat.

        Raises
        ------
        InputError
            If there is no point, or an entry is not a finite number.
        SetError
            If the points are too degenerate for their hull to be computed.
        """
        rows = frozen("points", points, None, None)
        if rows.size == 0:
            raise InputError("points must hold at least one point")
        hull = Polytope(*enumeration.inequalities_of(rows))
        hull.__dict__["_box"] = rows.min(axis=0), rows.max(axis=0)
        return hull

    @staticmethod
    def of(value: Any) -> "Polytope":
        """Convert any accepted description of a set to a Polytope.

        Parameters
        ----------
        value : Polytope, polytope.Polytope or (H, h)
            The set. In a pair, H has shape (k, n) and h has shape (k,).

        Returns
        -------
        Polytope
            The same set. A Polytope is returned as it is.

        Raises
        ------
        InputError
            If `value` is none of these, or its arrays are not valid.
        """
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
        """Convert the set for use with the `polytope` package.

        Returns
        -------
        polytope.Polytope
            A copy of the same inequalities.
        """
        import polytope  # Imported only here, because importing it logs warnings.

        return polytope.Polytope(self.H.copy(), self.h.copy(), normalize=False)

    def __repr__(self) -> str:
        return f"<Polytope of {len(self.h)} inequalities in {self.dimension} dimensions>"

    @property
    def H(self) -> Array:
        """The outward normals, one per row, as a read-only array of shape (k, n)."""
        return self._H

    @property
    def h(self) -> Array:
        """The right-hand sides, as a read-only array of shape (k,)."""
        return self._h

    @property
    def dimension(self) -> int:
        """The number of coordinates, n."""
        return self.H.shape[1]

    @property
    def is_empty(self) -> bool:
        """Whether no point satisfies all the inequalities."""
        return self._box is None

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The minimum and the maximum of each coordinate, as two arrays of shape (n,).

        An entry is infinite where the set is unbounded.

        Raises
        ------
        SetError
            If the set is empty.
        """
        if self._box is None:
            raise SetError("the set is empty")
        return self._box[0].copy(), self._box[1].copy()

    @property
    def is_bounded(self) -> bool:
        """Whether the set fits in a finite box. An empty set does."""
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
        """The extreme points, shape (count, n). In the plane they are ordered anticlockwise.

        Raises
        ------
        SetError
            If the set is empty, unbounded or too degenerate, or varies in more than 12 coordinates.
        """
        return self.enumerated[0].copy()

    @property
    def volume(self) -> float:
        """The length, area or volume of the set, which is 0 if the set is flat.

        Raises
        ------
        SetError
            If the set is empty or unbounded, or is not a box and its vertices cannot be computed.
        """
        if enumeration.is_box(self.H) and self.is_bounded:
            return float(np.ptp(self.bounds, axis=0).prod())
        return 0.0 if self.enumerated[1] is None else enumeration.volume_of(self.vertices)

    def contains(self, points: ArrayLike, tolerance: float = 0.0) -> Any:
        """Test whether a point, or each row of `points`, is in the set.

        Parameters
        ----------
        points : array_like, shape (n,) or (..., n)
            One point, or several along the leading axes.
        tolerance : float, default 0
            The distance by which a point may violate each inequality, in the coordinates' units.

        Returns
        -------
        bool or ndarray of bool, shape (...)
            True for each point that satisfies every inequality within the tolerance.

        Raises
        ------
        InputError
            If a point does not have n coordinates.
        """
        return self._largest_violation(stacked("a point", points, self.dimension)) <= tolerance

    def support(self, directions: ArrayLike) -> Array:
        """Evaluate the support function, max d·x over the set, for each direction d.

        Parameters
        ----------
        directions : array_like, shape (n,) or (..., n)
            One direction, or several along the leading axes. They need not have length 1.

        Returns
        -------
        float or ndarray, shape (...)
            The maximum in each direction, which is infinite where the set is unbounded.

        Raises
        ------
        InputError
            If a direction does not have n coordinates.
        SetError
            If the set is empty.
        """
        d = stacked("a direction", directions, self.dimension)
        lower, upper = self.bounds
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
        """Return the set of the points that are in both sets.

        Parameters
        ----------
        other : Polytope
            A set with the same number of coordinates.

        Returns
        -------
        Polytope
            The set with the inequalities of both, including any that are redundant.

        Raises
        ------
        InputError
            If the sets have different numbers of coordinates.
        """
        self._require_dimension(other)
        return Polytope(np.vstack([self.H, other.H]), np.concatenate([self.h, other.h]))

    def without_redundancy(self) -> "Polytope":
        """Remove the inequalities that the others imply.

        Returns
        -------
        Polytope
            The same set, described by its facets alone. An empty or flat set is returned as it is.
        """
        if not self.has_interior or not self.H.any():
            return self
        cached_values: dict[str, Any] = {"_box": self._box}
        if self._has_few_vertices and (rows := self.enumerated[1]) is not None:
            cached_values["enumerated"] = self.vertices, np.arange(len(rows))
        else:
            rows = enumeration.facets_of(self.H, self.h)
        reduced = Polytope(self.H[rows], self.h[rows])
        reduced.__dict__.update(cached_values)
        return reduced

    def __add__(self, other: "Polytope | ArrayLike") -> "Polytope":
        """Return the Minkowski sum {p + q : p in this set, q in `other`}."""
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
        """Return the Pontryagin difference {x : x + q is in this set for all q in `other`}."""
        if not isinstance(other, Polytope):
            return self + -frozen("a shift", other, self.dimension)
        self._require_dimension(other)
        rhs = self.h - other.support(self.H)
        if not np.isfinite(rhs).all():
            return Polytope(np.zeros((1, self.dimension)), [-1.0])  # 0 ≤ −1 holds nowhere.
        return Polytope(self.H, rhs)

    def __rmatmul__(self, matrix: ArrayLike) -> "Polytope":
        """Return the image {M p : p in this set}. M need not be invertible, or square."""
        return Image(frozen("the matrix", matrix, None, self.dimension), self)

    def __mul__(self, factor: float) -> "Polytope":
        """Return the set scaled about the origin, {factor p : p in this set}."""
        return self.__rmatmul__(frozen("the factor", factor) * np.eye(self.dimension))

    __rmul__ = __mul__

    def __neg__(self) -> "Polytope":
        """Return the set reflected in the origin, {−p : p in this set}."""
        return Polytope(-self.H, self.h)

    def _require_dimension(self, other: "Polytope") -> None:
        if other.dimension != self.dimension:
            raise InputError(f"the sets have {self.dimension} and {other.dimension} coordinates")

    def _largest_violation(self, points: Array) -> Array:
        """Return the largest entry of H x − h for each point x. It is positive outside."""
        return (points @ self.H.T - self.h).max(axis=-1)

    @property
    def _has_few_vertices(self) -> bool:
        """Whether the vertices are known already, or are quick to enumerate."""
        is_enumerated = "enumerated" in self.__dict__
        return is_enumerated or (self.dimension <= FEW_COORDINATES and self.is_bounded)

    @cached_property
    def _box(self) -> tuple[Array, Array] | None:
        """The lower and upper corners of the bounding box, or None if the set is empty."""
        return enumeration.bounding_box(self.H, self.h)

    @cached_property
    def enumerated(self) -> tuple[Array, NDArray[np.intp] | None]:
        """Internal: the vertices, and the indices of the facets' rows (None for a flat set)."""
        lower, upper = self.bounds
        if not self.is_bounded:
            raise SetError("the set is unbounded")
        if np.count_nonzero(upper > lower) > MAX_ENUMERATED:
            raise SetError(f"vertices are listed for up to {MAX_ENUMERATED} coordinates")
        points, rows = enumeration.vertices_of(self.H, self.h, lower, upper)
        return enumeration.in_order(points), rows


class Image(Polytope):
    """The image {M p : p in source} of a polytope under a matrix M, as `M @ source` returns it.

    Its support function and bounds are computed from those of the source. Its own inequalities,
    which can be very many, are computed only when they are first used.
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
        """Whether the image's matrix has full column rank, once its columns are scaled alike."""
        rows, columns = self.matrix.shape
        if rows < columns or not self.matrix.any(axis=0).all():
            return False
        equilibrated = self.matrix / np.abs(self.matrix).max(axis=0)
        return bool(np.linalg.cond(equilibrated) < 1 / enumeration.FLAT)

    @property
    def can_be_enumerated(self) -> bool:
        """Whether the inequalities of this linear image of a polytope are cheap enough to compute.

        They are if the map is one-to-one, or if they need only a convex hull of modest size.
        """
        if self._is_one_to_one or self.source.dimension < MANY_COORDINATES:
            return True
        has_low_rank = np.linalg.matrix_rank(self.matrix) <= FEW_COORDINATES
        return bool(has_low_rank and self.source.dimension <= MAX_ENUMERATED)

    @cached_property
    def _explicit(self) -> Polytope:
        """This linear image of a polytope as a plain Polytope, given by its own inequalities."""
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
        complement = basis[:, columns:].T
        return Polytope(
            np.vstack([self.source.H @ inverse, complement, -complement]),
            np.concatenate([self.source.h, np.zeros(2 * len(complement))]),
        )

    @cached_property
    def enumerated(self) -> tuple[Array, NDArray[np.intp] | None]:
        if not self._is_one_to_one:
            return self._explicit.enumerated
        vertices, facets = self.source.enumerated
        is_square = self.dimension == self.source.dimension
        return enumeration.in_order(vertices @ self.matrix.T), facets if is_square else None


def enclosing(polytope: Polytope) -> Polytope:
    """Return the set itself, or an outer approximation if it has too many facets to compute.

    The approximation touches the set along each coordinate axis and each principal axis.
    """
    if not isinstance(polytope, Image) or polytope.can_be_enumerated:
        return polytope
    principal = np.linalg.svd(polytope.matrix)[0].T
    axes = np.vstack([np.eye(polytope.dimension), principal])
    normals = np.vstack([axes, -axes])
    return Polytope(normals, polytope.support(normals))


def _fill_missing(bounds: ArrayLike, missing: float) -> Any:
    """Return the bounds with each None replaced by `missing`."""
    if isinstance(bounds, list | tuple):
        return [_fill_missing(bound, missing) for bound in bounds]
    return missing if bounds is None else bounds
