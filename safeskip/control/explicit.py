"""The 1-norm MPC's law as a table of regions (Tøndel, Johansen and Bemporad, 2003).

Only the right-hand side of the linear program depends on the state. An optimal basis therefore
stays optimal wherever it stays feasible: on a polytope, where the solution is affine. The table
is built once, in a fixed order, so an answer never depends on the questions before it.
"""

from collections import deque

import numpy as np

from safeskip.arrays import Array
from safeskip.control.program import HighsSolver, Program
from safeskip.errors import RunError, SetError
from safeskip.sets.enumeration import intersect_halfspaces, unit_rows
from safeskip.sets.operations import uniform_point
from safeskip.sets.scaling import Scaling
from safeskip.storage import cached

MAX_REGIONS = 4000
_CELLS = 64**2
_SLACK = 1e-11  # Closes the gaps that rounding leaves between regions.
_STRIDE = 1e-6  # How far past a facet the next region is looked for.


class ExplicitLaw:
    """Looks up the optimal inputs at a physical state. A state in no region gives None."""

    def __init__(self, program: Program, scaling: Scaling) -> None:
        rows, cost = program.linear
        table = cached("laws", [*rows, cost], lambda: _explore(program))
        frame, N = scaling.state, program.horizon
        self._inputs = len(program.Q)
        self._rows = frame.physical_rows(table["H"], table["h"] + _SLACK)
        self._starts = table["starts"]
        laws = np.array([frame.physical_rows(law[:, :-1], -law[:, -1]) for law in table["laws"]])
        self._laws = laws.reshape(len(table["laws"]), N * self._inputs, len(frame.scale) + 1)
        self._laws *= np.tile(scaling.input.scale, N)[:, None]
        self._laws[:, :, -1] += np.tile(scaling.input.origin, N)
        self._lower, self._upper = frame.physical(table["lower"]), frame.physical(table["upper"])

        # A grid narrows the search to the few regions that meet the state's cell.
        self._width = 2 * frame.scale / round(_CELLS ** (1 / len(frame.scale)))
        self._widths = self._width.tolist()
        self._cells: dict[tuple[float, ...], list[tuple[Array, int]]] = {}

    def first_input(self, state: Array) -> Array | None:
        """The optimal u(0)."""
        found = self._locate(state)
        return None if found is None else found[0][: self._inputs]

    def plan(self, state: Array) -> Array | None:
        """The optimal u(0) … u(N−1), stacked."""
        found = self._locate(state)
        return None if found is None else self._laws[found[1]] @ np.append(state, 1.0)

    def _locate(self, state: Array) -> tuple[Array, int] | None:
        x = state.tolist()
        cell = tuple(map(float.__floordiv__, x, self._widths))
        candidates = self._cells.get(cell)
        if candidates is None:
            candidates = self._candidates(cell)
        x.append(1.0)
        point, inputs = np.array(x), self._inputs
        for matrix, region in candidates:
            values = matrix.dot(point)
            if max(values.tolist()[inputs:]) <= 0:
                return values, region
        return None

    def _candidates(self, cell: tuple[float, ...]) -> list[tuple[Array, int]]:
        """The regions that meet a cell, likeliest first: each one's law for u(0), then its rows."""
        low = np.array(cell) * self._width
        high, centre = low + self._width, np.append(low + self._width / 2, 1.0)
        ranked = []
        for region in np.flatnonzero(((self._lower <= high) & (self._upper >= low)).all(axis=1)):
            rows = self._rows[self._starts[region] : self._starts[region + 1]]
            middle, reach = rows @ centre, np.abs(rows[:, :-1]) @ self._width / 2
            if (middle <= reach).all():
                matrix = np.concatenate([self._laws[region, : self._inputs], rows])
                ranked.append((middle.max(), int(region), matrix))
        candidates = [(matrix, region) for _, region, matrix in sorted(ranked)]
        if candidates:
            self._cells[cell] = candidates
        return candidates


def _explore(program: Program) -> dict[str, Array]:
    """Solve at a state, keep its region, and go on just beyond each of the region's facets."""
    feasible, solver = program.tube.feasible, HighsSolver(program)
    n, size = feasible.dimension, program.constraints.G.shape[1]
    rng = np.random.default_rng(0)
    seeds = np.array([uniform_point(feasible, rng) for _ in range(2000)])
    queue = deque(seeds * rng.choice([1.0, 0.1, 0.01], (len(seeds), 1)))
    H, h, starts = np.empty((0, n)), np.empty(0), [0]
    laws, lower, upper = [], [], []
    while queue and len(laws) < MAX_REGIONS:
        state = queue.popleft()
        if laws and np.maximum.reduceat(H @ state - h, starts[:-1]).min() <= _SLACK:
            continue
        try:
            solver(state)
            law, normals, offsets = _region(program, solver)
            if (offsets - normals @ state).min() < _STRIDE / 1000:
                continue  # On an edge, where the region may be flat.
            vertices, facets = intersect_halfspaces(normals, offsets, state)
        except (RunError, SetError, np.linalg.LinAlgError):
            continue  # The solver answers at run time for what the table lacks.
        H, h = np.vstack([H, normals[facets]]), np.append(h, offsets[facets])
        starts.append(len(h))
        laws.append(law[:size])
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


def _region(program: Program, solver: HighsSolver) -> tuple[Array, Array, Array]:
    """The last basis's solution z = law (x, 1), and the inequalities within which it is feasible."""
    (G, g, S), _ = program.linear
    tight, zero = solver.lp.nonbasic()
    right = np.c_[S, g]
    law = np.linalg.solve(
        np.vstack([G[tight], np.eye(len(zero))[zero]]),
        np.vstack([right[tight], np.zeros((zero.sum(), right.shape[1]))]),
    )
    rows = G @ law - right
    rows = rows[np.abs(rows[:, :-1]).max(axis=1) > _SLACK]  # The others hold at every state.
    return law, *unit_rows(rows[:, :-1], -rows[:, -1])
