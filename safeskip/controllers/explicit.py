"""The 1-norm MPC's law as a table of regions (Tøndel, Johansen and Bemporad, 2003).

Only the right-hand side of the linear program depends on the state. An optimal basis therefore
stays optimal wherever it stays feasible: on a polytope, where the solution is affine. The table
is built once, in a fixed order, so an answer never depends on the questions before it.
"""

from collections import deque
from itertools import pairwise

import numpy as np

from safeskip.arrays import Array
from safeskip.controllers.program import Program
from safeskip.controllers.solvers import HighsSolver
from safeskip.errors import RunError, SetError
from safeskip.plants.scaling import Scaling
from safeskip.polytopes.enumeration import intersect_halfspaces, unit_rows
from safeskip.polytopes.operations import uniform_point
from safeskip.sets.prediction import Inequalities
from safeskip.storage import cached

MAX_REGIONS = 4000
_CELLS = 96  # along each side of X_I
_SLACK = 1e-11  # Closes the gaps that rounding leaves between regions.
_STRIDE = 1e-6  # How far past a facet the next region is looked for.


Affine = tuple[float, float, float]  # a x₁ + b x₂ + c
Region = tuple[list[Affine], list[Affine]]  # Its rows, each at most 0 inside, and its inputs.


class ExplicitLaw:
    """Looks up the optimal inputs of a plant with two states, in physical units.

    In the plane, plain arithmetic on a few rows is several times faster than numpy's calls. With
    more states, the regions are too many to list.
    """

    def __init__(self, program: Program, scaling: Scaling, target: Array) -> None:
        rows, cost = program.linear(target)
        table = cached("laws", [*rows, cost], lambda: _explore(program, target))
        frame, N = scaling.state, program.horizon
        facets = frame.physical_rows(table["H"], table["h"] + _SLACK)
        self.regions: list[Region] = []
        for law, (start, end) in zip(table["laws"], pairwise(table["starts"]), strict=True):
            inputs = frame.physical_rows(law[:, :-1], -law[:, -1])
            inputs *= np.tile(scaling.input.scale, N)[:, None]
            inputs[:, -1] += np.tile(scaling.input.origin, N)
            self.regions.append((_affine(facets[start:end]), _affine(inputs)))

        # A grid narrows the search to the few regions that meet the state's cell.
        extent = np.ptp(program.tube.feasible_set().bounds, axis=0) * frame.scale
        self._width = width = tuple((extent / _CELLS).tolist())
        self._cells: dict[tuple[float, float], list[Region]] = {}
        corners = (frame.physical(table[end]) // width for end in ("lower", "upper"))
        for region, low, high in zip(self.regions, *corners, strict=True):
            cells = low + np.indices((high - low + 1).astype(int)).reshape(2, -1).T
            normals, offsets = np.array(region[0])[:, :2], np.array(region[0])[:, 2]
            least = (cells + 0.5) * width @ normals.T + offsets - np.abs(normals) @ width / 2
            for first, second in cells[(least <= 0).all(axis=1)].tolist():
                self._cells.setdefault((first, second), []).append(region)

    def __call__(self, x: float, y: float, count: int) -> list[float] | None:
        """The first `count` entries of the optimal u(0), u(1) …, or None in no region."""
        across, up = self._width
        for rows, inputs in self._cells.get((x // across, y // up), ()):
            for a, b, c in rows:
                if a * x + b * y + c > 0:
                    break
            else:
                if count == 1:  # The usual question. A list comprehension would double its time.
                    a, b, c = inputs[0]
                    return [a * x + b * y + c]
                return [a * x + b * y + c for a, b, c in inputs[:count]]
        return None


def _affine(rows: Array) -> list[Affine]:
    return [(a, b, c) for a, b, c in rows.tolist()]


def _explore(program: Program, target: Array) -> dict[str, Array]:
    """Solve at a state, keep its region, and go on just beyond each of the region's facets."""
    feasible, solver = program.tube.feasible_set(), HighsSolver(program)
    n, size = feasible.dimension, program.constraints.G.shape[1]
    rows, inputs = program.linear(target)[0], np.vstack([*program.prediction.inputs])
    rng = np.random.default_rng(0)
    seeds = np.array([uniform_point(feasible, rng) for _ in range(2000)])
    queue = deque(seeds * rng.choice([1.0, 0.1, 0.01], (len(seeds), 1)))
    H, h, starts = np.empty((0, n)), np.empty(0), [0]
    laws: list[Array] = []
    lower, upper = [], []
    while queue and len(laws) < MAX_REGIONS:
        state = queue.popleft()
        if laws and np.maximum.reduceat(H @ state - h, starts[:-1]).min() <= _SLACK:
            continue
        try:
            solver(state, target)
            law, normals, offsets = _region(rows, solver)
            if (offsets - normals @ state).min() < _STRIDE / 1000:
                continue  # On an edge, where the region may be flat.
            vertices, facets = intersect_halfspaces(normals, offsets, state)
        except (RunError, SetError, np.linalg.LinAlgError):
            continue  # The solver answers at run time for what the table lacks.
        H, h = np.vstack([H, normals[facets]]), np.append(h, offsets[facets])
        starts.append(len(h))
        laws.append(inputs @ np.vstack([np.eye(n, n + 1), law[:size]]))
        lower.append(vertices.min(axis=0) - _STRIDE)
        upper.append(vertices.max(axis=0) + _STRIDE)
        for normal, offset in zip(normals[facets], offsets[facets], strict=True):
            corners = vertices[vertices @ normal > offset - _STRIDE / 100]
            if len(corners):
                beyond = rng.dirichlet(np.ones(len(corners)), 3) @ corners + _STRIDE * normal
                queue.extend(beyond[feasible.contains(beyond)])
    return {
        "H": H,
        "h": h,
        "starts": np.array(starts),
        "laws": np.reshape(laws, (-1, size, n + 1)),
        "lower": np.reshape(lower, (-1, n)),
        "upper": np.reshape(upper, (-1, n)),
    }


def _region(program: Inequalities, solver: HighsSolver) -> tuple[Array, Array, Array]:
    """The last basis's solution z = law (x, 1), and the inequalities where it is feasible."""
    G, g, S = program
    tight, zero = solver.lp.nonbasic()
    right = np.c_[S, g]
    law = np.linalg.solve(
        np.vstack([G[tight], np.eye(len(zero))[zero]]),
        np.vstack([right[tight], np.zeros((zero.sum(), right.shape[1]))]),
    )
    rows = G @ law - right
    rows = rows[np.abs(rows[:, :-1]).max(axis=1) > _SLACK]  # The others hold at every state.
    return law, *unit_rows(rows[:, :-1], -rows[:, -1])
