"""From inequalities to vertices and back, through Qhull, for flat and badly scaled sets too.

Both directions first scale the set to a box of half-width 1, so no tolerance depends on units.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from safeskip.arrays import Array
from safeskip.errors import SetError
from safeskip.sets.lp import LinearProgram, UnboundedError, deepest_point_program

FLAT = 1e-9  # A set thinner than this share of its extent has no interior.


def unit_rows(H: Array, h: Array) -> tuple[Array, Array]:
    """The same inequalities with normals of length 1. A zero row stays zero."""
    norms = np.linalg.norm(H, axis=1)
    norms[norms == 0] = 1.0
    return H / norms[:, None], h / norms


def bounding_box(H: Array, h: Array) -> tuple[Array, Array] | None:
    """The least and greatest value of each coordinate, infinite if unbounded. None if empty."""
    program, size = LinearProgram(H, h), H.shape[1]
    ends = np.empty((2, size))
    for side, sign in enumerate((1.0, -1.0)):
        for axis, direction in enumerate(np.eye(size)):
            try:
                point = program.solve(cost=sign * direction)
            except UnboundedError:
                point = np.full(size, -sign * np.inf)
            if point is None:
                return None
            ends[side, axis] = point[axis]
    return ends[0], ends[1]


def vertices_of(
    H: Array, h: Array, lower: Array, upper: Array
) -> tuple[Array, NDArray[np.intp] | None]:
    """The vertices of a set with this bounding box, and its facets' rows (None if it is flat)."""
    centre, scale = _frame(lower, upper)
    G, g = unit_rows(H * scale, h - H @ centre)
    near = np.flatnonzero(G.any(axis=1) & (g < 2 * np.sqrt(len(scale))))  # Others miss the box.
    G, g = G[near], g[near]
    deepest = deepest_point_program(G, g).solve()
    assert deepest is not None
    inner = deepest[:-1]
    if deepest[-1] <= FLAT:
        return centre + scale * _flat_vertices(G, g, inner), None
    points, rows = intersect_halfspaces(G, g, inner)
    return centre + scale * points, near[rows]


def intersect_halfspaces(G: Array, g: Array, inner: Array) -> tuple[Array, NDArray[np.intp]]:
    """The vertices and the facets' rows of a bounded set, given a point of its interior."""
    if len(inner) == 1:
        reach = G[:, 0] / (g - G @ inner)
        rows = np.array([reach.argmin(), reach.argmax()])
        return (g[rows] / G[rows, 0])[:, None], rows
    hull = _qhull(HalfspaceIntersection, np.c_[G, -g], inner)
    return hull.intersections, np.unique(np.concatenate(hull.dual_facets))


def inequalities_of(points: Array) -> tuple[Array, Array]:
    """H and h of the convex hull. A flat hull gets a pair of opposite rows per lost dimension."""
    centre, scale = _frame(points.min(axis=0), points.max(axis=0))
    scaled = (points - centre) / scale
    spread = scaled - scaled.mean(axis=0)
    axes = np.linalg.svd(np.linalg.qr(spread, mode="r"))[2]
    wide = np.ptp(spread @ axes.T, axis=0) > FLAT
    if wide.all():
        axes = np.eye(len(scale))
    if wide.sum() < 2:
        G = np.vstack([axes, -axes])
    else:
        equations = _qhull(ConvexHull, spread @ axes[wide].T).equations
        normals = np.unique(equations, axis=0)[:, :-1] @ axes[wide]
        G = np.vstack([normals, axes[~wide], -axes[~wide]])
    G[np.abs(G) < 1e-14] = 0.0
    H = G / scale
    return H, np.array([(points @ row).max() for row in H])


def _frame(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The centre and half-widths of a box, with 1 for a width that is only rounding."""
    centre, scale = (lower + upper) / 2, (upper - lower) / 2
    return centre, np.where(scale > 1e-14 * np.abs(centre), scale, 1.0)


def _flat_vertices(G: Array, g: Array, inner: Array) -> Array:
    """Enumerate within the affine hull, which the rows without slack define."""
    program = LinearProgram(G, np.maximum(g, G @ inner))
    slack = g - np.array([row @ program.solve(cost=row) for row in G])
    tight = slack <= max(slack.min(), 10 * FLAT)
    basis = null_space(G[tight], rcond=FLAT)
    if basis.shape[1] == 0:
        return inner[None]
    H, h = G[~tight] @ basis, np.maximum(g - G @ inner, 0.0)[~tight]
    box = bounding_box(H, h)
    assert box is not None
    return inner + vertices_of(H, h, *box)[0] @ basis.T


def _qhull(kind: Any, *arguments: Array) -> Any:
    """Run Qhull, merging facets that differ by rounding alone, more finely if that fails."""
    for options in ("C-1e-12", "C-1e-13", "C-1e-11", "", "C-1e-12 Q12"):
        try:
            return kind(*arguments, qhull_options=options)
        except QhullError as error:
            cause = str(error).splitlines()[0]
    raise SetError(f"a set is too degenerate to compute; shorten the horizon ({cause})")
