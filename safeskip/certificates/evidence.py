"""Find, with solvers, the evidence that `verifier` checks. Nothing here is trusted.

A set is given as {y : H y ≤ h}, in any units, with H of shape (rows, n). A `box` of shape (n,)
bounds |y| over the set, and scales the linear programs. Results are entries of a certificate, under
the keys that the verifier reads.
"""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from safeskip.arrays import Array, Indices
from safeskip.errors import SetError
from safeskip.polytopes import enumeration
from safeskip.polytopes.linear_programs import (
    LinearProgram,
    Support,
    UnboundedError,
    deepest_point_program,
)
from safeskip.storage import Arrays

# HiGHS is accurate to 1e-10. Solving again, with the residual so magnified, gains four digits.
_MAGNIFICATION = 1e4
_FEASIBILITY_TOLERANCE = (
    1e-14  # A solution that violates no constraint by more than this is not refined.
)


def box(H: Array, h: Array, name: str) -> Arrays:
    """Return a box that bounds |y| over {y : H y ≤ h}, with the dual multipliers that prove it.

    The result holds arrays of a certificate. The box's key is `name` followed by ".box". Raises
    SetError if the set is empty or unbounded.
    """
    bounds = enumeration.bounding_box(H, h)
    if bounds is None or not np.isfinite(bounds).all():
        problem = "empty" if bounds is None else "unbounded"
        raise SetError(f"the certificate failed: {name} is {problem}")
    half_widths = 1.01 * np.abs(bounds).max(axis=0)
    half_widths[half_widths == 0] = 1e-9 * (half_widths.max() or 1.0)
    axes = np.vstack([np.eye(len(half_widths)), -np.eye(len(half_widths))])
    return {f"{name}.box": half_widths} | multipliers(H, h, half_widths, axes, f"{name}.box")


def multipliers(H: Array, h: Array, box: Array, directions: Array, name: str) -> Arrays:
    """Return the dual multipliers that bound the set's support function in each direction.

    The set is {y : H y ≤ h}, and the result's keys begin with `name`, written NAME here. For each
    row d of `directions`, "NAME.rows" has at most n indices of rows of H, and "NAME.multipliers"
    has their weights λ ≥ 0, with λ H = d and the smallest λ h. Raises SetError if the set is empty
    or unbounded.
    """
    G, g, norms = _normalised(H * box, h)
    vertex_search, program, size = Support(G, g), LinearProgram(G, g), len(box)
    rows = np.zeros((len(directions), size), dtype=np.int64)
    weights = np.zeros((len(directions), size))
    for index, direction in enumerate(directions * box):
        if not (length := np.abs(direction).max()):
            continue
        if (vertex := vertex_search.vertex(direction)) is not None:
            duals = np.bincount(vertex.rows, vertex.multipliers, len(g))
        else:
            try:
                _solve_with_refinement(program, G, g, cost=-_MAGNIFICATION * direction / length)
            except UnboundedError:
                raise SetError("the certificate failed: the set is unbounded") from None
            duals = np.maximum(-program.row_duals(), 0.0) * length / _MAGNIFICATION
        used = np.argsort(-duals)[:size]  # A basic solution uses at most n rows.
        rows[index, : len(used)] = used
        weights[index, : len(used)] = duals[used] / norms[used]
    width = max(np.count_nonzero(weights.any(axis=0)), 1)
    return {f"{name}.rows": rows[:, :width], f"{name}.multipliers": weights[:, :width]}


def inner_point(H: Array, h: Array, box: Array) -> Array:
    """Return a point deep inside the set. Raises SetError if the set has no interior."""
    return box * _deepest_point(*_normalised(H * box, h)[:2])


def cover(H: Array, h: Array, box: Array, rounding: Array) -> Arrays:
    """Return points whose convex hull contains the set, with the evidence for that.

    The points are the set's vertices, each moved outward past its rows by `rounding`, of shape
    (rows,). The evidence lists cells: a cell is n inequalities of H y ≤ h that meet at a vertex,
    which is called its owner. The cells are a triangulation of the polar set's boundary.
    `verifier.covering_points` has the argument.
    """
    G, g, norms = _normalised(H * box, h)
    centre = _deepest_point(G, g)
    slack = g - G @ centre
    cells, normals = _polar_facets(G / slack[:, None])
    offsets, owners = np.unique(normals, axis=0, return_inverse=True)

    reached = (G[cells] @ offsets[owners][..., None])[..., 0]
    needed = ((slack + rounding / norms)[cells] / reached).max(axis=1)
    stretch = np.zeros(len(offsets))
    np.maximum.at(stretch, owners, needed)
    points = centre + stretch[:, None] * offsets

    # Only the cells of the furthest vertex in the direction need exact arithmetic.
    direction = np.random.default_rng(0).normal(size=len(box))
    furthest = offsets[(offsets @ direction).argmax()]
    return {
        "cover.points": points * box,
        "cover.cells": cells.astype(np.int64),
        "cover.owners": owners.astype(np.int64),
        "cover.inner": (centre + (1 - 1e-6) * furthest) * box,
        "cover.direction": direction / box,
    }


def witnesses(G: Array, right_hand_sides: Array) -> Array:
    """Return, for each row g of `right_hand_sides`, the z that lies deepest within G z ≤ g.

    That is the z whose smallest slack is largest. That slack is negative if no z meets the
    inequalities. The result has a row for each z.
    """
    program = deepest_point_program(G, right_hand_sides[0])
    lifted = np.vstack([np.c_[G, np.ones(len(G))], np.eye(G.shape[1] + 1)[-1]])
    return np.array(
        [_solve_with_refinement(program, lifted, np.append(g, 1.0))[:-1] for g in right_hand_sides]
    )


def _deepest_point(G: Array, g: Array) -> Array:
    """Return the Chebyshev centre of {y : G y ≤ g}, whose rows have unit length."""
    deepest = deepest_point_program(G, g).solve()
    if deepest is None or deepest[-1] <= 0:
        raise SetError("the certificate failed: the set has no interior")
    return deepest[:-1]


def _normalised(H: Array, h: Array) -> tuple[Array, Array, Array]:
    """Return H and h divided by the length of each row of H, and those lengths."""
    norms = np.linalg.norm(H, axis=1)
    norms[norms == 0] = 1.0
    return H / norms[:, None], h / norms, norms


def _solve_with_refinement(
    program: LinearProgram, G: Array, g: Array, cost: Array | None = None
) -> Array:
    """Solve a linear program over G z ≤ g, and refine the solution to be feasible up to rounding.

    The solver is left at the solution's basis, so that its dual multipliers can be read.
    """
    point = program.solve(cost=cost, g=g)
    if point is None:
        raise SetError("the certificate failed: the set is empty")
    slack = g - G @ point
    if slack.min() < -_FEASIBILITY_TOLERANCE:
        correction = program.solve(g=np.minimum(_MAGNIFICATION * slack, 100.0))
        if correction is not None:
            return point + correction / _MAGNIFICATION
        program.solve(g=g)  # The set is flat, and rounding has emptied it.
    return point


def _polar_facets(points: Array) -> tuple[Indices, Array]:
    """Return the facets of the points' convex hull, as simplices, and their polar vertices.

    The polar vertex of a facet is the y with p·y = 1 for every point p of that facet.
    """
    if points.shape[1] == 1:
        cells = np.array([[points.argmin()], [points.argmax()]])
        return cells, 1 / points[cells[:, 0]]
    for options in ("", "C-1e-13", "C-1e-12", "QJ"):
        try:
            hull = ConvexHull(points, qhull_options=options)
        except QhullError:
            continue
        return hull.simplices, hull.equations[:, :-1] / -hull.equations[:, -1:]
    raise SetError("the certificate failed: the set is too degenerate to list its vertices")
