"""Vertex and facet enumeration through Qhull, for flat and badly scaled sets too.

Both conversions first scale the set to a box of half-width 1, so that no tolerance depends on
units. Bounds, support values and redundancy are also computed here, by linear programs that need no
vertices. Throughout, a set is {x : H x ≤ h} with H of shape (k, n) and h of shape (k,), and {z : G
z ≤ g} is its scaled copy.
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

FLAT = 1e-9  # A set thinner than this fraction of its extent has no interior.
_SLENDER_RATIO = 1e-6  # Below this ratio of widths, an LP solver may take facets for parallel.
# Qhull's options, in the order tried. They merge facets that differ only by rounding error.
_MERGE_OPTIONS = ("C-1e-12", "C-1e-13", "C-1e-11", "", "C-1e-12 Q12")


class TooLargeError(SetError):
    """A set may exist, but needs more facets, vertices or iterations than can be computed."""


def vertices_of(
    H: Array, h: Array, lower: Array, upper: Array
) -> tuple[Array, NDArray[np.intp] | None]:
    """Enumerate the vertices of a bounded set, whose bounding box is [lower, upper].

    Return the vertices, shape (count, n), and the indices of the rows that are facets. The indices
    are None if the set is flat.
    """
    centre, scale = _centre_and_scale(lower, upper)
    G, g = unit_rows(H * scale, h - H @ centre)
    # A row that is farther from the centre than this cannot touch the bounding box.
    near = np.flatnonzero(G.any(axis=1) & (g < 2 * np.sqrt(len(scale))))
    G, g = G[near], g[near]
    ball = _chebyshev_ball(G, g)
    inner = ball[:-1]
    if ball[-1] <= FLAT:
        return centre + scale * _flat_vertices(G, g, inner), None
    points, rows = intersect_halfspaces(G, g, inner)
    return centre + scale * points, near[rows]


def intersect_halfspaces(G: Array, g: Array, inner: Array) -> tuple[Array, NDArray[np.intp]]:
    """Return the vertices of the bounded set G z ≤ g, and the indices of its facets' rows.

    `inner`, of shape (n,), must be a point of the interior.
    """
    if len(inner) == 1:
        inverse_distances = G[:, 0] / (g - G @ inner)
        rows = np.array([inverse_distances.argmin(), inverse_distances.argmax()])
        return (g[rows] / G[rows, 0])[:, None], rows
    hull = _qhull(HalfspaceIntersection, np.c_[G, -g], inner)
    return hull.intersections, np.unique(np.concatenate(hull.dual_facets))


def inequalities_of(points: Array) -> tuple[Array, Array]:
    """Return H and h of the convex hull of `points`, which has shape (count, n).

    A flat hull gets a pair of opposite rows for each direction in which it has no width.
    """
    centre, scale = _centre_and_scale(points.min(axis=0), points.max(axis=0))
    scaled = (points - centre) / scale
    spread = scaled - scaled.mean(axis=0)
    axes = np.linalg.svd(np.linalg.qr(spread, mode="r"))[2]
    has_width = np.ptp(spread @ axes.T, axis=0) > FLAT
    if has_width.all():
        axes = np.eye(len(scale))
    if has_width.sum() < 2:
        G = np.vstack([axes, -axes])
    else:
        equations = _qhull(ConvexHull, spread @ axes[has_width].T).equations
        normals = np.unique(equations, axis=0)[:, :-1] @ axes[has_width]
        G = np.vstack([normals, axes[~has_width], -axes[~has_width]])
    # The bounding box is added to a slender hull, whose own facets are nearly parallel.
    if has_width.sum() and scale.min() < _SLENDER_RATIO * scale.max():
        G = np.vstack([G, np.eye(len(scale)), -np.eye(len(scale))])
    G[np.abs(G) < 1e-14] = 0.0
    H = G / scale
    return H, np.array([(points @ row).max() for row in H])


def volume_of(vertices: Array) -> float:
    """Return the volume of the convex hull of `vertices`, which must have an interior."""
    widths = np.ptp(vertices, axis=0)
    if len(widths) == 1:
        return float(widths[0])
    # Scaling along the principal axes makes even a very thin set well conditioned for Qhull.
    scaled = (vertices - vertices.mean(axis=0)) / widths
    whitened, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
    try:
        hull = ConvexHull(whitened)
    except QhullError:  # Many vertices share a facet. Moving them by about 1e-11 separates them.
        hull = _qhull(ConvexHull, whitened, attempts=("QJ",))
    return float(hull.volume * lengths.prod() * widths.prod())


def in_order(vertices: Array) -> Array:
    """Return the vertices as a read-only array, ordered anticlockwise if they are in the plane."""
    if vertices.shape[1] == 2:
        x, y = (vertices - vertices.mean(axis=0)).T
        vertices = vertices[np.argsort(np.arctan2(y, x))]
    vertices.flags.writeable = False
    return vertices


def unit_rows(H: Array, h: Array) -> tuple[Array, Array]:
    """Return the inequalities H x ≤ h with each row of H scaled to length 1, or left at zero."""
    norms = np.linalg.norm(H, axis=1)
    norms[norms == 0] = 1.0
    return H / norms[:, None], h / norms


def bounding_box(H: Array, h: Array) -> tuple[Array, Array] | None:
    """Return the minimum and maximum of each coordinate, or None if the set is empty.

    Each array has shape (n,), and is infinite where the set is unbounded.
    """
    if is_box(H):
        return _bounds_of_box(H, h)
    axes = np.eye(H.shape[1])
    ends = support_of(H, h, np.vstack([-axes, axes]))
    return None if ends is None else (-ends[: len(axes)], ends[len(axes) :])


def is_box(H: Array) -> bool:
    """Return whether each row of H bounds at most one coordinate."""
    return bool((np.count_nonzero(H, axis=1) <= 1).all())


def support_of(H: Array, h: Array, directions: Array) -> Array | None:
    """Return the support function max d·x of {x : H x ≤ h} for each row d of `directions`.

    The result is None if the set is empty. Each direction takes one linear program. A value is
    infinite where the set is unbounded.
    """
    size = _common_scale(h)
    support = Support(H, h / size)
    values = np.empty(len(directions))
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
    """Return the indices of the inequalities of H x ≤ h that the others do not imply.

    The set must have an interior. Each row in turn is relaxed, and is restored only if a linear
    program then finds a point beyond it.
    """
    size = _common_scale(h)
    support = Support(H, h / size)
    rhs = support.h
    for row, offset in enumerate(h / size):
        rhs[row] = offset + 1 + abs(offset)
        farthest = support.farthest(H[row])
        if farthest is None or H[row] @ farthest > offset + 1e-14 * abs(offset):
            rhs[row] = offset
    return np.flatnonzero(rhs == h / size)


def is_flat(H: Array, h: Array, lower: Array, upper: Array) -> bool:
    """Return whether a set with this bounding box has no interior. The set may be unbounded."""
    if is_box(H):
        return bool(np.isclose(lower, upper, rtol=1e-14, atol=0).any())
    bounded = np.isfinite(upper - lower)
    centre, scale = _centre_and_scale(np.where(bounded, lower, 0.0), np.where(bounded, upper, 0.0))
    G, g = unit_rows(H * scale, h - H @ centre)
    nonzero = G.any(axis=1)
    return bool(_chebyshev_ball(G[nonzero], g[nonzero])[-1] <= FLAT)


def _bounds_of_box(H: Array, h: Array) -> tuple[Array, Array] | None:
    """Return the corners of a set that is a box, or None if it is empty."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = h[:, None] / H
    lower = np.where(H < 0, ends, -np.inf).max(axis=0)
    upper = np.where(H > 0, ends, np.inf).min(axis=0)
    crossed = lower - upper > 1e-14 * np.abs(upper)
    if crossed.any() or (h[~H.any(axis=1)] < 0).any():
        return None
    return np.minimum(lower, upper) + 0.0, upper + 0.0  # Adding 0 turns −0 into 0.


def _common_scale(h: Array) -> float:
    """Return the factor by which to divide the right-hand sides h, to suit a solver's tolerance.

    The factor is 1 unless the nonzero right-hand sides are all below 1, or all above 1, in size.
    """
    magnitudes = np.abs(h[h != 0])
    return float(np.clip(1.0, magnitudes.min(), magnitudes.max())) if len(magnitudes) else 1.0


def _chebyshev_ball(G: Array, g: Array) -> Array:
    """Return the centre of the largest ball in the set, followed by its radius, capped at 1."""
    ball = deepest_point_program(G, g).solve()
    assert ball is not None
    return ball


def _centre_and_scale(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return a box's centre and half-widths, with 1 for a width that is only rounding error."""
    centre, scale = (lower + upper) / 2, (upper - lower) / 2
    return centre, np.where(scale > 1e-14 * np.abs(centre), scale, 1.0)


def _flat_vertices(G: Array, g: Array, inner: Array) -> Array:
    """Enumerate the vertices of a flat set, of which `inner` is a point, within its affine hull.

    The affine hull is defined by the rows that have no slack anywhere in the set.
    """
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


def _qhull(construct: Any, *arguments: Array, attempts: tuple[str, ...] = _MERGE_OPTIONS) -> Any:
    """Run Qhull with each string of options in turn, and return the first result.

    Raise TooLargeError if every attempt fails.
    """
    for options in attempts:
        try:
            return construct(*arguments, qhull_options=options)
        except QhullError as error:
            cause = str(error).split(":")[0]
    raise TooLargeError(f"a set is too degenerate for its vertices to be found ({cause})")
