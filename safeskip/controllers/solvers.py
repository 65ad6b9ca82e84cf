"""The solvers of the robust MPC's program.

`CvxpySolver`, `HighsSolver` and `QuadraticSolver` map a state, of shape (n,), and a target, of
shape (n + m,), to a plan, all in scaled units. They raise RunError if there is none. `ExplicitLaw`
tabulates the solutions in advance. `CvxpySolver` states the program as the paper does, and the
tests compare the faster solvers with it.
"""

import warnings
from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.controllers.program import Program, Solution, Terms
from safeskip.controllers.tracking import TrackingProgram
from safeskip.errors import RunError, SetError
from safeskip.plants.scaling import Scaling
from safeskip.polytopes.enumeration import intersect_halfspaces, unit_rows
from safeskip.polytopes.least_distance import LeastDistance
from safeskip.polytopes.linear_programs import LinearProgram
from safeskip.polytopes.operations import uniform_point
from safeskip.sets.tube import Inequalities
from safeskip.storage import cached

_CLARABEL_OPTIONS = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
MAX_REGIONS = 4000  # The explicit law's table holds at most this many regions.
_GRID_CELLS = 96  # The lookup grid has this many cells along each side of X_I.
_REGION_OVERLAP = 1e-11  # Regions are widened by this, to close the gaps that rounding leaves.
_FACET_STEP = 1e-6  # The next region is looked for this far beyond a facet.

Affine = tuple[float, float, float]  # The coefficients of a x₁ + b x₂ + c.
# A region holds its inequalities, each at most 0 inside it, and the law of each input of the plan.
Region = tuple[list[Affine], list[Affine]]


class CvxpySolver:
    """A solver of the program as the paper states it, by HiGHS (1-norm) or Clarabel (quadratic)."""

    def __init__(self, program: Program) -> None:
        import cvxpy as cp  # Not at the top: it takes a second, and only this path needs it.

        (A, B, *_), tube, N = program.system, program.tube, program.horizon
        (n, m), (state, input, terminal, power) = B.shape, program.cost
        self._state, self._target = cp.Parameter(n), cp.Parameter(program.target_size)
        x, u = cp.Variable((N + 1, n)), cp.Variable((N, m))
        unit = max(terms.weights.max(initial=0.0) for terms in (state, input, terminal)) or 1.0

        def weighted_cost(terms: Terms, distance: Any) -> Any:
            if not len(terms.rows):
                return 0.0
            if power == 1:
                return terms.weights @ cp.abs(terms.rows @ distance)
            return cp.sum_squares(np.sqrt(terms.weights / unit)[:, None] * terms.rows @ distance)

        # These are the deviations of the states and the inputs from the target.
        errors = [x[k] - self._target[:n] for k in range(N + 1)]
        efforts = [u[k] - self._target[n : n + m] for k in range(N)]
        constraints = []
        if isinstance(program, TrackingProgram):
            # The load moves the state off the plan, and the tube's gain then moves the input.
            errors, K = [x[0] - self._target[:n], *cp.Variable((N, n))], program.gain
            for k in range(N):
                wanted = self._target[k * (n + m) if program.preview else 0 :][: n + m]
                efforts[k] = u[k] + K @ (wanted[:n] + errors[k] - x[k]) - wanted[n:]
                constraints.append(errors[k + 1] == A @ errors[k] + B @ efforts[k])
            if program.next_states is not None:
                constraints.append(program.next_states.H @ x[1] <= program.next_states.h)

        cost = weighted_cost(terminal, errors[N])
        self._end = cp.Variable(tube.ends.size) if tube.ends.size else None
        last = x[N]
        if self._end is not None:
            weight, size = program.end_weight, tube.ends.size
            distance = self._end - program.end_of_target @ self._target
            cost += weighted_cost(Terms(np.eye(size), np.full(size, weight)), distance)
            last = cp.hstack([x[N], tube.ends.decay**N * self._end])
        constraints += [x[0] == self._state, tube.terminal.H @ last <= tube.terminal.h]
        for k in range(N):
            cost += weighted_cost(state, errors[k])
            cost += weighted_cost(input, efforts[k])
            constraints += [
                x[k + 1] == A @ x[k] + B @ u[k],
                tube.states[k].H @ x[k] <= tube.states[k].h,
                tube.inputs[k].H @ u[k] <= tube.inputs[k].h,
            ]
        self._inputs, self._problem = u, cp.Problem(cp.Minimize(cost), constraints)
        self._options = (
            {"solver": "HIGHS"} if power == 1 else {"solver": "CLARABEL", **_CLARABEL_OPTIONS}
        )

    def __call__(self, state: Array, target: Array) -> Solution:
        self._state.value, self._target.value = state, target
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The monitor checks an inaccurate solution.
            self._problem.solve(warm_start=False, **self._options)
        if self._problem.status not in ("optimal", "optimal_inaccurate"):
            raise _no_solution(self._problem.status)
        return Solution(self._inputs.value, np.empty(0) if self._end is None else self._end.value)


class HighsSolver:
    """A solver of the 1-norm program through highspy, which starts from the last optimal basis."""

    def __init__(self, program: Program) -> None:
        self._program = program
        (G, g, self._S), cost = program.linear(np.zeros(program.target_size))
        self.lp = LinearProgram(G, g, cost)

    def __call__(self, state: Array, target: Array) -> Solution:
        (G, g, _), target_terms = self._program.constraints, self._program.terms[2] @ target
        solution = self.lp.solve(
            g=np.concatenate([g, target_terms, -target_terms]) + self._S @ state
        )
        if solution is None:
            raise _no_solution("infeasible")
        return self._program.solution(state, solution[: G.shape[1]])


class QuadraticSolver:
    """A solver of the MPC's quadratic program, rewritten as min ‖y‖² under linear inequalities."""

    def __init__(self, program: Program) -> None:
        self._program = program
        (_, self._g, self._S), self._optimum, self._shape = program.least_distance
        self._nearest = LeastDistance(program.two_sided)

    def __call__(self, state: Array, target: Array) -> Solution:
        parameters = np.concatenate([state, target])
        try:
            y = self._nearest(self._g + self._S @ parameters)
        except RunError as error:
            raise _no_solution(error) from None
        return self._program.solution(state, self._optimum @ parameters + self._shape @ y)


class ExplicitLaw:
    """The 1-norm MPC's piecewise affine law for a plant with two states, in physical units.

    The method is that of Tøndel, Johansen and Bemporad (2003). Only the right-hand side of the
    linear program depends on the state. An optimal basis therefore stays optimal wherever it stays
    feasible: on a polytope, its critical region, where the solution is affine. The table of regions
    is built once, in a fixed order, so a result never depends on earlier calls.

    In the plane, plain arithmetic on a few rows is several times faster than numpy's calls. With
    more states, the regions are too many to list.
    """

    def __init__(self, program: Program, scaling: Scaling, target: Array) -> None:
        rows, cost = program.linear(target)
        table = cached("laws", [*rows, cost], lambda: _enumerate_regions(program, target))
        frame, N = scaling.state, program.horizon
        facets = frame.physical_rows(table["H"], table["h"] + _REGION_OVERLAP)
        self.regions: list[Region] = []
        for law, (start, end) in zip(table["laws"], pairwise(table["starts"]), strict=True):
            inputs = frame.physical_rows(law[:, :-1], -law[:, -1])
            inputs *= np.tile(scaling.input.scale, N)[:, None]
            inputs[:, -1] += np.tile(scaling.input.origin, N)
            self.regions.append((_affine_functions(facets[start:end]), _affine_functions(inputs)))

        # A grid narrows the search to the few regions that meet the state's cell.
        extent = np.ptp(program.tube.feasible_set().bounds, axis=0) * frame.scale
        self._width = width = tuple((extent / _GRID_CELLS).tolist())
        self._cells: dict[tuple[float, float], list[Region]] = {}
        corners = (frame.physical(table[end]) // width for end in ("lower", "upper"))
        for region, low, high in zip(self.regions, *corners, strict=True):
            cells = low + np.indices((high - low + 1).astype(int)).reshape(2, -1).T
            normals, offsets = np.array(region[0])[:, :2], np.array(region[0])[:, 2]
            minimum = (cells + 0.5) * width @ normals.T + offsets - np.abs(normals) @ width / 2
            for first, second in cells[(minimum <= 0).all(axis=1)].tolist():
                self._cells.setdefault((first, second), []).append(region)

    def __call__(self, x: float, y: float, count: int) -> list[float] | None:
        """Return the first `count` entries of the optimal u(0), u(1) … at the state (x, y).

        The result is None if no region of the table contains the state.
        """
        across, up = self._width
        for rows, inputs in self._cells.get((x // across, y // up), ()):
            for a, b, c in rows:
                if a * x + b * y + c > 0:
                    break
            else:
                if (
                    count == 1
                ):  # This is the usual call. A list comprehension would double its time.
                    a, b, c = inputs[0]
                    return [a * x + b * y + c]
                return [a * x + b * y + c for a, b, c in inputs[:count]]
        return None


def _affine_functions(rows: Array) -> list[Affine]:
    return [(a, b, c) for a, b, c in rows.tolist()]


def _enumerate_regions(program: Program, target: Array) -> dict[str, Array]:
    """Find the explicit MPC's critical regions, in each of which its law is affine.

    The search solves at a state, and then just beyond the facets of that state's region. In the
    result, which is in scaled units, region i is given by the rows starts[i] to starts[i + 1] of
    H x ≤ h. Its plan is laws[i] (x, 1), and lower[i] and upper[i] are the corners of its bounding
    box.
    """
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
        if laws and np.maximum.reduceat(H @ state - h, starts[:-1]).min() <= _REGION_OVERLAP:
            continue
        try:
            solver(state, target)
            law, normals, offsets = _critical_region(rows, solver)
            if (offsets - normals @ state).min() < _FACET_STEP / 1000:
                continue  # On an edge, where the region may be flat.
            vertices, facets = intersect_halfspaces(normals, offsets, state)
        except (RunError, SetError, np.linalg.LinAlgError):
            continue  # At run time, the solver covers the states that the table lacks.
        H, h = np.vstack([H, normals[facets]]), np.append(h, offsets[facets])
        starts.append(len(h))
        laws.append(inputs @ np.vstack([np.eye(n, n + 1), law[:size]]))
        lower.append(vertices.min(axis=0) - _FACET_STEP)
        upper.append(vertices.max(axis=0) + _FACET_STEP)
        for normal, offset in zip(normals[facets], offsets[facets], strict=True):
            corners = vertices[vertices @ normal > offset - _FACET_STEP / 100]
            if len(corners):
                beyond = rng.dirichlet(np.ones(len(corners)), 3) @ corners + _FACET_STEP * normal
                queue.extend(beyond[feasible.contains(beyond)])
    return {
        "H": H,
        "h": h,
        "starts": np.array(starts),
        "laws": np.reshape(laws, (-1, size, n + 1)),
        "lower": np.reshape(lower, (-1, n)),
        "upper": np.reshape(upper, (-1, n)),
    }


def _critical_region(program: Inequalities, solver: HighsSolver) -> tuple[Array, Array, Array]:
    """Return the affine solution that the LP's last optimal basis gives, and where it is valid.

    The result is the matrix `law` of z = law (x, 1), and H and h of the critical region: the states
    x at which that basis is feasible.
    """
    G, g, S = program
    active, zero = solver.lp.nonbasic()
    right = np.c_[S, g]
    law = np.linalg.solve(
        np.vstack([G[active], np.eye(len(zero))[zero]]),
        np.vstack([right[active], np.zeros((zero.sum(), right.shape[1]))]),
    )
    rows = G @ law - right
    rows = rows[
        np.abs(rows[:, :-1]).max(axis=1) > _REGION_OVERLAP
    ]  # The others hold at every state.
    return law, *unit_rows(rows[:, :-1], -rows[:, -1])


def _no_solution(reason: object) -> RunError:
    return RunError(f"the robust MPC has no solution here: {reason}")
