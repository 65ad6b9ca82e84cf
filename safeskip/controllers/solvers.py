"""The solvers of the MPC's program. Each maps a state and a target to a plan.

`CvxpySolver` states the program as the paper does. Tests hold the faster ones equal to it.
"""

import warnings
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.controllers.cost import Terms
from safeskip.controllers.program import Program, Solution
from safeskip.errors import RunError
from safeskip.polytopes.least_distance import LeastDistance
from safeskip.polytopes.lp import LinearProgram

_CLARABEL = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def _no_solution(why: object) -> RunError:
    return RunError(f"the robust MPC has no solution here: {why}")


class CvxpySolver:
    """The paper's program: HiGHS for the 1-norm, and Clarabel for squares."""

    def __init__(self, program: Program) -> None:
        import cvxpy as cp  # Not at the top: it takes a second, and only this path needs it.

        (A, B, *_), tube, N = program.system, program.tube, program.horizon
        (n, m), (state, input, terminal, power) = B.shape, program.cost
        self._state, self._target = cp.Parameter(n), cp.Parameter(n + m)
        x, u = cp.Variable((N + 1, n)), cp.Variable((N, m))
        unit = max(terms.weights.max(initial=0.0) for terms in (state, input, terminal)) or 1.0

        def weighed(terms: Terms, distance: Any) -> Any:
            if not len(terms.rows):
                return 0.0
            if power == 1:
                return terms.weights @ cp.abs(terms.rows @ distance)
            return cp.sum_squares(np.sqrt(terms.weights / unit)[:, None] * terms.rows @ distance)

        cost = weighed(terminal, x[N] - self._target[:n])
        self._end, last = cp.Variable(tube.ends.size) if tube.ends.size else None, x[N]
        if self._end is not None:
            (to_end, weight), size = program.end_cost, tube.ends.size
            distance = self._end - to_end @ self._target
            cost += weighed(Terms(np.eye(size), np.full(size, weight)), distance)
            last = cp.hstack([x[N], tube.ends.decay**N * self._end])
        constraints = [x[0] == self._state, tube.terminal.H @ last <= tube.terminal.h]
        for k in range(N):
            cost += weighed(state, x[k] - self._target[:n])
            cost += weighed(input, u[k] - self._target[n:])
            constraints += [
                x[k + 1] == A @ x[k] + B @ u[k],
                tube.states[k].H @ x[k] <= tube.states[k].h,
                tube.inputs[k].H @ u[k] <= tube.inputs[k].h,
            ]
        self._inputs, self._problem = u, cp.Problem(cp.Minimize(cost), constraints)
        self._options = {"solver": "HIGHS"} if power == 1 else {"solver": "CLARABEL", **_CLARABEL}

    def __call__(self, state: Array, target: Array) -> Solution:
        self._state.value, self._target.value = state, target
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of an inaccurate solution, which the monitor checks.
            self._problem.solve(warm_start=False, **self._options)
        if self._problem.status not in ("optimal", "optimal_inaccurate"):
            raise _no_solution(self._problem.status)
        return Solution(self._inputs.value, np.empty(0) if self._end is None else self._end.value)


class HighsSolver:
    """The 1-norm program through highspy, each solve starting from the last basis."""

    def __init__(self, program: Program) -> None:
        self._program = program
        (G, g, self._S), cost = program.linear(np.zeros(sum(program.system.B.shape)))
        self.lp = LinearProgram(G, g, cost)

    def __call__(self, state: Array, target: Array) -> Solution:
        (G, g, _), aimed = self._program.constraints, self._program.terms[2] @ target
        solution = self.lp.solve(g=np.concatenate([g, aimed, -aimed]) + self._S @ state)
        if solution is None:
            raise _no_solution("infeasible")
        return self._program.solution(state, solution[: G.shape[1]])


class QuadraticSolver:
    """The quadratic program in its least-distance form."""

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
