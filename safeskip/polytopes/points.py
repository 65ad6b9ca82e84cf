"""Points of a polytope, found without its vertices."""

from functools import lru_cache

import numpy as np

from safeskip.arrays import Array
from safeskip.polytopes.enumeration import is_box
from safeskip.polytopes.lp import LinearProgram, deepest_point_program
from safeskip.polytopes.polytope import Polytope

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
