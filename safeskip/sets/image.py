"""The image of a polytope under a matrix, which is what `M @ P` returns."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safeskip.arrays import Array, stacked
from safeskip.sets import enumeration
from safeskip.sets.points import MANY_COORDINATES
from safeskip.sets.polytope import FEW_COORDINATES, MAX_ENUMERATED, Polytope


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
    def _can_be_listed(self) -> bool:
        """Whether its inequalities follow from the source's, or from a hull of modest size."""
        if self._is_one_to_one or self.source.dimension < MANY_COORDINATES:
            return True
        is_low = np.linalg.matrix_rank(self.matrix) <= FEW_COORDINATES
        return bool(is_low and self.source.dimension <= MAX_ENUMERATED)

    @cached_property
    def _explicit(self) -> Polytope:
        if self.source.is_empty:
            return Polytope(np.zeros((1, self.dimension)), [-1.0])
        if not self._can_be_listed:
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
    def _enumerated(self) -> tuple[Array, NDArray[np.intp] | None]:
        if not self._is_one_to_one:
            return self._explicit._enumerated
        vertices, facets = self.source._enumerated
        is_square = self.dimension == self.source.dimension
        return enumeration.in_order(vertices @ self.matrix.T), facets if is_square else None


def enclosing(polytope: Polytope) -> Polytope:
    """The set itself, or if its facets are too many, a set that fits closely around it."""
    if not isinstance(polytope, Image) or polytope._can_be_listed:
        return polytope
    principal = np.linalg.svd(polytope.matrix)[0].T
    axes = np.vstack([np.eye(polytope.dimension), principal])
    normals = np.vstack([axes, -axes])
    return Polytope(normals, polytope.support(normals))
