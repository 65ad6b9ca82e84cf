"""The operations on polytopes that computing and testing invariant sets need.

The set algebra comes first, with the limits on the size of its results and their cache. The
functions that pick points of a polytope follow, and need no vertex enumeration.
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

# Exact sets are computed by vertex enumeration, whose time grows steeply with each of these.
MAX_STATES = 6
MAX_INPUTS = 4
MAX_FACETS = 1000
MAX_VERTICES = 5000
MAX_SUM_POINTS = {5: 4000, 6: 1000}  # in one Minkowski sum, by dimension

_WALK_STEPS_PER_COORDINATE = 50


def preimage(target: Polytope, matrix: Array, offset: Array | None = None) -> Polytope:
    """Return {x : matrix x + offset in target}. The matrix need not be invertible, or square."""
    H = target.H @ matrix
    # An entry that is only rounding error is set to zero.
    H[np.abs(H) <= 1e-14 * (np.abs(target.H) @ np.abs(matrix))] = 0.0
    return Polytope(H, target.h if offset is None else target.h - target.H @ offset)


def pontryagin_difference(
    target: Polytope, W: Polytope, margin: Array | None = None, matrix: Array | None = None
) -> Polytope:
    """Return the Pontryagin difference target ⊖ matrix (W ⊕ B).

    B is the box about the origin with half-widths `margin`, shape (p,), and is omitted by default.
    `matrix` has shape (n, p), and is the identity by default.
    """
    directions = target.H if matrix is None else target.H @ matrix
    rhs = target.h - W.support(directions)
    if margin is not None:
        rhs = rhs - np.abs(directions) @ margin
    return Polytope(target.H, rhs)


def minkowski_sum(first: Array, second: Array) -> Polytope:
    """Return the Minkowski sum of the convex hulls of two arrays of points, each (count, n).

    Raise TooLargeError if there are more pairs of points than MAX_SUM_POINTS allows.
    """
    limit = MAX_SUM_POINTS.get(first.shape[1], np.inf)
    if len(first) * len(second) > limit:
        raise TooLargeError(
            f"a Minkowski sum passed the limit of {limit} points for {first.shape[1]} states"
        )
    return Polytope.from_vertices((first[:, None] + second).reshape(-1, first.shape[1]))


def simplified(polytope: Polytope, name: str) -> Polytope:
    """Return the set without its redundant rows. `name` identifies the set in messages.

    Raise SetError if it has no interior, and TooLargeError if it has too many facets or vertices.
    """
    if not polytope.has_interior:
        raise SetError(f"{name} is {'empty' if polytope.is_empty else 'flat'}")
    if len(polytope.vertices) > MAX_VERTICES or len(polytope.without_redundancy().h) > MAX_FACETS:
        raise TooLargeError(
            f"{name} passed the limit of {MAX_FACETS} facets and {MAX_VERTICES} vertices"
        )
    return polytope.without_redundancy()


def has_exact_sets(states: int, inputs: int) -> bool:
    """Return whether a plant has few enough states and inputs to try vertex enumeration on it."""
    return states <= MAX_STATES and inputs <= MAX_INPUTS


def cached_set(inputs: Sequence[Any], compute: Callable[[], Polytope]) -> Polytope:
    """Return the set that `compute` returns, cached on disk under a hash of `inputs`.

    A failure takes as long as a success, so a SetError is cached too, and is raised again.
    """

    def compute_arrays() -> Arrays:
        try:
            polytope = compute()
        except SetError as error:
            kind = "too large" if isinstance(error, TooLargeError) else "failed"
            return {kind: np.frombuffer(str(error).encode(), dtype=np.uint8)}
        return {"H": polytope.H, "h": polytope.h}

    stored = cached("sets", inputs, compute_arrays)
    for kind, error in (("too large", TooLargeError), ("failed", SetError)):
        if kind in stored:
            raise error(stored[kind].tobytes().decode())
    return Polytope(stored["H"], stored["h"])


def farthest_points(polytope: Polytope, directions: Array) -> Array:
    """Return, for each row d of `directions`, a vertex of a bounded set that maximises d·x.

    The directions and the result both have shape (count, n).
    """
    if is_box(polytope.H):
        lower, upper = polytope.bounds
        return np.where(directions < 0, lower, upper)
    program = LinearProgram(polytope.H, polytope.h)
    return np.array([program.solve(cost=-d / (np.abs(d).max() or 1.0)) for d in directions])


def scattered_points(polytope: Polytope, rng: np.random.Generator, count: int) -> Array:
    """Draw points, shape (count, n), from a bounded set that may be flat.

    In a box they are uniform. In any other set, each lies between two random vertices.
    """
    if is_box(polytope.H):
        return rng.uniform(*polytope.bounds, (count, polytope.dimension))
    draws = rng.normal(size=(count, 2, polytope.dimension))
    ends = farthest_points(polytope, draws.reshape(2 * count, -1)).reshape(draws.shape)
    weights = np.abs(draws[:, :, :1]) / np.abs(draws[:, :, :1]).sum(axis=1, keepdims=True)
    return (weights * ends).sum(axis=1)


def uniform_point(polytope: Polytope, rng: np.random.Generator) -> Array:
    """Draw a uniform point, shape (n,), from a bounded set with an interior.

    Points of the bounding box are drawn until one is inside. Where that would take too long, a
    random walk gives a nearly uniform point instead.
    """
    if polytope.dimension < MANY_COORDINATES:
        lower, upper = polytope.bounds
        for batch in (8, *[4096] * 200):
            points = lower + (upper - lower) * rng.random((batch, len(lower)))
            inside = polytope.contains(points)
            if inside.any():
                return points[inside.argmax()]
    return hit_and_run_point(polytope, rng)


def hit_and_run_point(polytope: Polytope, rng: np.random.Generator) -> Array:
    """Draw a nearly uniform point, shape (n,), by the hit-and-run random walk.

    The set must be bounded and have an interior.
    """
    point, shape = _centre_and_shape(polytope)
    directions = rng.normal(size=(_WALK_STEPS_PER_COORDINATE * len(point), len(point))) @ shape
    for direction, fraction in zip(directions, rng.random(len(directions)), strict=True):
        # The line through the point leaves the set after these step lengths, one each way.
        inverse_steps = polytope.H @ direction / (polytope.h - polytope.H @ point)
        backward, forward = 1 / inverse_steps.min(), 1 / inverse_steps.max()
        point = point + (backward + fraction * (forward - backward)) * direction
    return point


@lru_cache(maxsize=4)
def _centre_and_shape(polytope: Polytope) -> tuple[Array, Array]:
    """Return a point deep in the set, and a matrix that maps a ball to the set's rough shape.

    The shape is that of the Dikin ellipsoid at the point. It lets the walk cross a thin set
    quickly.
    """
    widths = np.ptp(polytope.bounds, axis=0)
    scaled = Polytope(polytope.H * widths, polytope.h)
    deepest = deepest_point_program(scaled.H, scaled.h).solve()
    assert deepest is not None
    slack = scaled.h - scaled.H @ deepest[:-1]
    _, curvatures, axes = np.linalg.svd(scaled.H / slack[:, None], full_matrices=False)
    return deepest[:-1] * widths, axes / curvatures[:, None] * widths
