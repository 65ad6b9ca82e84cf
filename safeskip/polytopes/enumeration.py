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
from safeskip.polytopes.linear_programs import (
    LinearProgram,
    Support,
    UnboundedError,
    deepest_point_program,
)

FLAT = 1e-9  # A set thinner than this share of its extent has no interior.
_SLENDER = 1e-6  # Below this ratio of widths, an LP solver may take facets for parallel.
_MERGING = ("C-1e-12", "C-1e-13", "C-1e-11", "", "C-1e-12 Q12")


class TooLargeError(SetError):
    """A set may exist, but has more facets, vertices or iterations than can be computed."""


def unit_rows(H: Array, h: Array) -> tuple[Array, Array]:
    """The same inequalities with normals of length 1. A zero row stays zero."""
    norms = np.linalg.norm(H, axis=1)
    norms[norms == 0] = 1.0
    return H / norms[:, None], h / norms


def bounding_box(H: Array, h: Array) -> tuple[Array, Array] | None:
    """The least and greatest value of each coordinate, infinite if unbounded. None if empty."""
    if is_box(H):
        return _box_ends(H, h)
    axes = np.eye(H.shape[1])
    ends = support_of(H, h, np.vstack([-axes, axes]))
    return None if ends is None else (-ends[: len(axes)], ends[len(axes) :])


def is_box(H: Array) -> bool:
    """Whether each row bounds one coordinate at most."""
    return bool((np.count_nonzero(H, axis=1) <= 1).all())


def _box_ends(H: Array, h: Array) -> tuple[Array, Array] | None:
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = h[:, None] / H
    lower = np.where(H < 0, ends, -np.inf).max(axis=0)
    upper = np.where(H > 0, ends, np.inf).min(axis=0)
    crossed = lower - upper > 1e-14 * np.abs(upper)
    if crossed.any() or (h[~H.any(axis=1)] < 0).any():
        return None
    return np.minimum(lower, upper) + 0.0, upper + 0.0  # Adding 0 turns −0 into 0.


def support_of(H: Array, h: Array, directions: Array) -> Array | None:
    """max d·x for each row d, by a linear program each: infinite if unbounded, None if empty."""
    size = _size(h)
    support, values = Support(H, h / size), np.empty(len(directions))
    for index, direction in enumerate(directions):
        try:
            point = support.farthest(direction)
        except UnboundedError:
            values[index] = np.inf
            continue
        if point is None:
            return None
        values[index] = size * (direction @ point)
    return values


def facets_of(H: Array, h: Array) -> NDArray[np.intp]:
    """The rows of a set with an interior that the others do not imply, by a linear program each."""
    size = _size(h)
    support = Support(H, h / size)
    bounds = support.h
    for row, offset in enumerate(h / size):
        bounds[row] = offset + 1 + abs(offset)
        farthest = support.farthest(H[row])
        if farthest is None or H[row] @ farthest > offset + 1e-14 * abs(offset):
            bounds[row] = offset
    return np.flatnonzero(bounds == h / size)


def _size(h: Array) -> float:
    """What to divide a set by. A solver's tolerance does not suit one that is all tiny, or huge."""
    offsets = np.abs(h[h != 0])
    return float(np.clip(1.0, offsets.min(), offsets.max())) if len(offsets) else 1.0


def is_flat(H: Array, h: Array, lower: Array, upper: Array) -> bool:
    """Whether a set with this bounding box has no interior. It may be unbounded."""
    if is_box(H):
        return bool(np.isclose(lower, upper, rtol=1e-14, atol=0).any())
    bounded = np.isfinite(upper - lower)
    centre, scale = _frame(np.where(bounded, lower, 0.0), np.where(bounded, upper, 0.0))
    G, g = unit_rows(H * scale, h - H @ centre)
    proper = G.any(axis=1)
    return bool(_deepest(G[proper], g[proper])[-1] <= FLAT)


def vertices_of(
    H: Array, h: Array, lower: Array, upper: Array
) -> tuple[Array, NDArray[np.intp] | None]:
    """The vertices of a set with this bounding box, and its facets' rows (None if it is flat)."""
    centre, scale = _frame(lower, upper)
    G, g = unit_rows(H * scale, h - H @ centre)
    near = np.flatnonzero(G.any(axis=1) & (g < 2 * np.sqrt(len(scale))))  # Others miss the box.
    G, g = G[near], g[near]
    deepest = _deepest(G, g)
    inner = deepest[:-1]
    if deepest[-1] <= FLAT:
        return centre + scale * _flat_vertices(G, g, inner), None
    points, rows = intersect_halfspaces(G, g, inner)
    return centre + scale * points, near[rows]


def _deepest(G: Array, g: Array) -> Array:
    """The centre of the largest ball in the set, followed by its radius, up to 1."""
    deepest = deepest_point_program(G, g).solve()
    assert deepest is not None
    return deepest


def in_order(vertices: Array) -> Array:
    """The vertices, read-only, and anticlockwise in the plane."""
    if vertices.shape[1] == 2:
        x, y = (vertices - vertices.mean(axis=0)).T
        vertices = vertices[np.argsort(np.arctan2(y, x))]
    vertices.flags.writeable = False
    return vertices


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
    if wide.sum() and scale.min() < _SLENDER * scale.max():
        G = np.vstack([G, np.eye(len(scale)), -np.eye(len(scale))])
    G[np.abs(G) < 1e-14] = 0.0
    H = G / scale
    return H, np.array([(points @ row).max() for row in H])


def volume_of(vertices: Array) -> float:
    """The volume of a hull that has an interior."""
    widths = np.ptp(vertices, axis=0)
    if len(widths) == 1:
        return float(widths[0])
    # Along its principal axes, and scaled to each, the thinnest set is round.
    scaled = (vertices - vertices.mean(axis=0)) / widths
    rounded, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
    try:
        hull = ConvexHull(rounded)
    except QhullError:  # Many vertices share a facet. Moving them by about 1e-11 parts them.
        hull = _qhull(ConvexHull, rounded, attempts=("QJ",))
    return float(hull.volume * lengths.prod() * widths.prod())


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


def _qhull(kind: Any, *arguments: Array, attempts: tuple[str, ...] = _MERGING) -> Any:
    """Run Qhull, merging facets that differ by rounding alone, more finely if that fails."""
    for options in attempts:
        try:
            return kind(*arguments, qhull_options=options)
        except QhullError as error:
            cause = str(error).split(":")[0]
    raise TooLargeError(f"a set is too degenerate for its vertices to be found ({cause})")
