"""Set algebra for the invariant-set computations, within the limits on their size.

Points of a polytope, found without its vertices.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import SetError
from safeskip.polytopes.enumeration import TooLargeError, is_box
from safeskip.polytopes.linear_programs import LinearProgram, deepest_point_program
from safeskip.polytopes.polytope import MANY_COORDINATES, Polytope
from safeskip.storage import Arrays, cached

_STRIDES = 50  # of the random walk, per coordinate


def farthest_points(polytope: Polytope, directions: Array) -> Array:
    """For each row d, a vertex of a bounded set at which d·x is greatest."""
    if is_box(polytope.H):
        lower, upper = polytope.bounds
        return np.where(directions < 0, lower, upper)
    program = LinearProgram(polytope.H, polytope.h)
    return np.array([program.solve(cost=-d / (np.abs(d).max() or 1.0)) for d in directions])


def scattered_points(polytope: Polytope, rng: np.random.Generator, count: int) -> Array:
    """Points anywhere in a bounded set, which may be flat. In a box they are uniform."""
    if is_box(polytope.H):
        return rng.uniform(*polytope.bounds, (count, polytope.dimension))
    draws = rng.normal(size=(count, 2, polytope.dimension))
    ends = farthest_points(polytope, draws.reshape(2 * count, -1)).reshape(draws.shape)
    shares = np.abs(draws[:, :, :1]) / np.abs(draws[:, :, :1]).sum(axis=1, keepdims=True)
    return (shares * ends).sum(axis=1)


def walked_point(polytope: Polytope, rng: np.random.Generator) -> Array:
    """A nearly uniform point of a bounded set with an interior, by the hit-and-run walk."""
    point, shape = _centre_and_shape(polytope)
    directions = rng.normal(size=(_STRIDES * len(point), len(point))) @ shape
    for direction, share in zip(directions, rng.random(len(directions)), strict=True):
        closing = polytope.H @ direction / (polytope.h - polytope.H @ point)
        back, forth = 1 / closing.min(), 1 / closing.max()
        point = point + (back + share * (forth - back)) * direction
    return point


@lru_cache(maxsize=4)
def _centre_and_shape(polytope: Polytope) -> tuple[Array, Array]:
    """A point deep in the set, and a matrix that maps a ball to an ellipsoid of the set's shape."""
    widths = np.ptp(polytope.bounds, axis=0)
    scaled = Polytope(polytope.H * widths, polytope.h)
    deepest = deepest_point_program(scaled.H, scaled.h).solve()
    assert deepest is not None
    slack = scaled.h - scaled.H @ deepest[:-1]
    _, curvatures, axes = np.linalg.svd(scaled.H / slack[:, None], full_matrices=False)
    return deepest[:-1] * widths, axes / curvatures[:, None] * widths


# Exact sets are found through vertices. The time for that grows steeply with each of these.
MAX_STATES = 6
MAX_INPUTS = 4
MAX_FACETS = 1000
MAX_VERTICES = 5000
MAX_SUM_POINTS = {5: 4000, 6: 1000}  # in one Minkowski sum, by dimension


def has_exact_sets(states: int, inputs: int) -> bool:
    """Whether a plant is small enough to try the sets that need vertices."""
    return states <= MAX_STATES and inputs <= MAX_INPUTS


def cached_set(inputs: Sequence[Any], compute: Callable[[], Polytope]) -> Polytope:
    """The set that `compute` gives for these inputs. A failure takes long too, and is kept too."""

    def outcome() -> Arrays:
        try:
            found = compute()
        except SetError as error:
            kind = "too large" if isinstance(error, TooLargeError) else "failed"
            return {kind: np.frombuffer(str(error).encode(), dtype=np.uint8)}
        return {"H": found.H, "h": found.h}

    kept = cached("sets", inputs, outcome)
    for kind, error in (("too large", TooLargeError), ("failed", SetError)):
        if kind in kept:
            raise error(kept[kind].tobytes().decode())
    return Polytope(kept["H"], kept["h"])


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
        raise TooLargeError(
            f"a Minkowski sum passed the limit of {limit} points for {first.shape[1]} states"
        )
    return Polytope.from_vertices((first[:, None] + second).reshape(-1, first.shape[1]))


def simplified(polytope: Polytope, name: str) -> Polytope:
    """The set without redundant rows. Raises SetError if it has no interior or is too complex."""
    if not polytope.has_interior:
        raise SetError(f"{name} is {'empty' if polytope.is_empty else 'flat'}")
    if len(polytope.vertices) > MAX_VERTICES or len(polytope.without_redundancy().h) > MAX_FACETS:
        raise TooLargeError(
            f"{name} passed the limit of {MAX_FACETS} facets and {MAX_VERTICES} vertices"
        )
    return polytope.without_redundancy()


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
