"""Set algebra for the invariant-set computations, within the limits on their size."""

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import SetError
from safeskip.sets.points import MANY_COORDINATES, walked_point
from safeskip.sets.polytope import Polytope

# The time for Qhull and for the certificate grows steeply with each of these.
MAX_STATES = 6
MAX_INPUTS = 4
MAX_FACETS = 1000
MAX_VERTICES = 5000
MAX_SUM_POINTS = {5: 4000, 6: 1000}  # in one Minkowski sum, by dimension
_SMALLER = (
    "Shorten the horizon, tighten under a gain, take a longer sampling period, "
    "or use linear feedback with its maximal set."
)


def preimage(target: Polytope, matrix: Array, offset: Array | None = None) -> Polytope:
    """{x : matrix x + offset in target}. The matrix need not be invertible, or square."""
    H = target.H @ matrix
    H[np.abs(H) <= 1e-14 * (np.abs(target.H) @ np.abs(matrix))] = 0.0  # Only rounding is left.
    return Polytope(H, target.h if offset is None else target.h - target.H @ offset)


def pontryagin_difference(
    target: Polytope, W: Polytope, margin: Array | None = None, matrix: Array | None = None
) -> Polytope:
    """target ⊖ matrix (W ⊕ a box of half-widths `margin`). A missing matrix is I."""
    directions = target.H if matrix is None else target.H @ matrix
    room = target.h - W.support(directions)
    return Polytope(target.H, room if margin is None else room - np.abs(directions) @ margin)


def minkowski_sum(first: Array, second: Array) -> Polytope:
    """{a + b}, for a and b in the hulls of two lists of points."""
    if len(first) * len(second) > (limit := MAX_SUM_POINTS.get(first.shape[1], np.inf)):
        raise SetError(
            f"the sets are too large to compute: a Minkowski sum passed the limit of {limit} "
            f"points for {first.shape[1]} states. {_SMALLER}"
        )
    return Polytope.from_vertices((first[:, None] + second).reshape(-1, first.shape[1]))


def simplified(polytope: Polytope, name: str, remedy: str) -> Polytope:
    """The set without redundant rows. Raises SetError if it has no interior or is too complex."""
    if not polytope.has_interior:
        raise SetError(f"{name} is {'empty' if polytope.is_empty else 'flat'}: {remedy}")
    reduced = polytope.without_redundancy()
    if len(reduced.h) > MAX_FACETS or len(reduced.vertices) > MAX_VERTICES:
        raise SetError(
            f"{name} is too large to compute: it passed the limit of {MAX_FACETS} facets and "
            f"{MAX_VERTICES} vertices. {_SMALLER}"
        )
    return reduced


def uniform_point(polytope: Polytope, rng: np.random.Generator) -> Array:
    """A point drawn uniformly from a set with an interior, by rejection from its bounding box.

    Where that would take too long, a random walk gives a nearly uniform one.
    """
    if polytope.dimension < MANY_COORDINATES:
        lower, upper = polytope.bounds
        for batch in (8, *[4096] * 200):
            points = lower + (upper - lower) * rng.random((batch, len(lower)))
            inside = polytope.contains(points)
            if inside.any():
                return points[inside.argmax()]
    return walked_point(polytope, rng)
