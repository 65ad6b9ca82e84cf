"""Finding the evidence that `verifier` checks. Nothing here is trusted.

Each function takes a set as {y : H y ≤ h}, in any units, and returns named arrays of a proof.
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

_ZOOM = 1e4  # HiGHS is exact to 1e-10. Solving again, so magnified, gains four digits.
_EXACT = 1e-14


def box(H: Array, h: Array, name: str) -> Arrays:
    """A box around the set, and the multipliers that show it to be one."""
    bounds = enumeration.bounding_box(H, h)
    if bounds is None or not np.isfinite(bounds).all():
        problem = "empty" if bounds is None else "unbounded"
        raise SetError(f"the certificate failed: {name} is {problem}")
    reach = 1.01 * np.abs(bounds).max(axis=0)
    reach[reach == 0] = 1e-9 * (reach.max() or 1.0)
    axes = np.vstack([np.eye(len(reach)), -np.eye(len(reach))])
    return {f"{name}.box": reach} | multipliers(H, h, reach, axes, f"{name}.box")


def multipliers(H: Array, h: Array, box: Array, directions: Array, name: str) -> Arrays:
    """For each direction d, rows of H and weights λ ≥ 0 with λ H = d and the least λ h."""
    G, g, norms = _normalised(H * box, h)
    quick, program, size = Support(G, g), LinearProgram(G, g), len(box)
    rows = np.zeros((len(directions), size), dtype=np.int64)
    weights = np.zeros((len(directions), size))
    for index, direction in enumerate(directions * box):
        if not (length := np.abs(direction).max()):
            continue
        if (vertex := quick.vertex(direction)) is not None:
            duals = np.bincount(vertex.rows, vertex.multipliers, len(g))
        else:
            try:
                _solve_closely(program, G, g, cost=-_ZOOM * direction / length)
            except UnboundedError:
                raise SetError("the certificate failed: the set is unbounded") from None
            duals = np.maximum(-program.row_duals(), 0.0) * length / _ZOOM
        used = np.argsort(-duals)[:size]  # A basic solution has no more.
        rows[index, : len(used)] = used
        weights[index, : len(used)] = duals[used] / norms[used]
    width = max(np.count_nonzero(weights.any(axis=0)), 1)
    return {f"{name}.rows": rows[:, :width], f"{name}.multipliers": weights[:, :width]}


def inner_point(H: Array, h: Array, box: Array) -> Array:
    """A point deep inside the set."""
    return box * _deepest(*_normalised(H * box, h)[:2])


def _deepest(G: Array, g: Array) -> Array:
    deepest = deepest_point_program(G, g).solve()
    if deepest is None or deepest[-1] <= 0:
        raise SetError("the certificate failed: the set has no interior")
    return deepest[:-1]


def cover(H: Array, h: Array, box: Array, rounding: Array) -> Arrays:
    """The set's vertices, each pushed out past its rows' `rounding`, and the cells that own them.

    The cells are a triangulation of the polar set's boundary.
    """
    G, g, norms = _normalised(H * box, h)
    centre = _deepest(G, g)
    room = g - G @ centre
    cells, normals = _polar_facets(G / room[:, None])
    spokes, owners = np.unique(normals, axis=0, return_inverse=True)

    reached = (G[cells] @ spokes[owners][..., None])[..., 0]
    needed = ((room + rounding / norms)[cells] / reached).max(axis=1)
    stretch = np.zeros(len(spokes))
    np.maximum.at(stretch, owners, needed)
    points = centre + stretch[:, None] * spokes

    # Only the cells of the furthest vertex in the direction need exact arithmetic.
    direction = np.random.default_rng(0).normal(size=len(box))
    furthest = spokes[(spokes @ direction).argmax()]
    return {
        "cover.points": points * box,
        "cover.cells": cells.astype(np.int64),
        "cover.owners": owners.astype(np.int64),
        "cover.inner": (centre + (1 - 1e-6) * furthest) * box,
        "cover.direction": direction / box,
    }


def witnesses(G: Array, rooms: Array) -> Array:
    """For each row g of `rooms`, the z that meets G z ≤ g by most, or misses it by least."""
    program = deepest_point_program(G, rooms[0])
    lifted = np.vstack([np.c_[G, np.ones(len(G))], np.eye(G.shape[1] + 1)[-1]])
    return np.array([_solve_closely(program, lifted, np.append(g, 1.0))[:-1] for g in rooms])


def _normalised(H: Array, h: Array) -> tuple[Array, Array, Array]:
    norms = np.linalg.norm(H, axis=1)
    norms[norms == 0] = 1.0
    return H / norms[:, None], h / norms, norms


def _solve_closely(program: LinearProgram, G: Array, g: Array, cost: Array | None = None) -> Array:
    """A solution that is feasible to rounding, with the program left at its basis."""
    point = program.solve(cost=cost, g=g)
    if point is None:
        raise SetError("the certificate failed: the set is empty")
    slack = g - G @ point
    if slack.min() < -_EXACT:
        correction = program.solve(g=np.minimum(_ZOOM * slack, 100.0))
        if correction is not None:
            return point + correction / _ZOOM
        program.solve(g=g)  # A flat set, emptied by rounding.
    return point


def _polar_facets(points: Array) -> tuple[Indices, Array]:
    """The simplices of the points' hull, and for each the y with p·y = 1 on it."""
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
