"""The solvers of the MPC's program. Each maps a state and a target to a plan, an input a row.

`CvxpySolver` states the program as the paper does. Tests hold the faster ones equal to it.
"""

import contextlib
import io
import warnings
from functools import cached_property
from typing import Any

import daqp
import numpy as np
from scipy import sparse

from safeskip.arrays import Array
from safeskip.control.cost import Terms
from safeskip.control.program import Program
from safeskip.errors import RunError
from safeskip.sets.lp import LinearProgram
from safeskip.sets.scaling import STATE_TOLERANCE

_OSQP: dict[str, Any] = {
    "eps_abs": 1e-8,
    "eps_rel": 1e-8,
    "max_iter": 20_000,
    "polishing": True,  # Makes the active constraints exact, as the monitor's check requires.
    "adaptive_rho_interval": 50,  # By iterations, not by the clock, so that runs repeat.
}
_DAQP = {"primal_tol": 1e-12, "dual_tol": 1e-14, "sing_tol": 1e-14, "zero_tol": 1e-14}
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
        constraints = [x[0] == self._state, tube.terminal.H @ x[N] <= tube.terminal.h]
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

    def __call__(self, state: Array, target: Array) -> Array:
        self._state.value, self._target.value = state, target
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of an inaccurate solution, which the monitor checks.
            self._problem.solve(warm_start=False, **self._options)
        if self._problem.status not in ("optimal", "optimal_inaccurate"):
            raise _no_solution(self._problem.status)
        return self._inputs.value


class HighsSolver:
    """The 1-norm program through highspy, each solve starting from the last basis."""

    def __init__(self, program: Program) -> None:
        self._program = program
        (G, g, self._S), cost = program.linear(np.zeros(sum(program.system.B.shape)))
        self.lp = LinearProgram(G, g, cost)

    def __call__(self, state: Array, target: Array) -> Array:
        (G, g, _), aimed = self._program.constraints, self._program.terms[2] @ target
        solution = self.lp.solve(g=np.concatenate([g, aimed, -aimed]) + self._S @ state)
        if solution is None:
            raise _no_solution("infeasible")
        return self._program.inputs(state, solution[: G.shape[1]])


class QuadraticSolver:
    """The quadratic program in its least-distance form."""

    def __init__(self, program: Program) -> None:
        self._program = program
        (G, self._g, self._S), self._optimum, self._shape = program.least_distance
        self._nearest = LeastDistance(G)

    def __call__(self, state: Array, target: Array) -> Array:
        parameters = np.concatenate([state, target])
        y = self._nearest(self._g + self._S @ parameters)
        return self._program.inputs(state, self._optimum @ parameters + self._shape @ y)


class LeastDistance:
    """min ‖y‖² subject to G y ≤ g, for one G and many g: by DAQP, or where that fails by OSQP.

    DAQP's active-set method is exact, and starts from the last solve's active constraints.
    """

    def __init__(self, G: Array) -> None:
        self._steered = np.abs(G).max(axis=1) > 1e-13  # No y changes the other rows.
        self._G = np.ascontiguousarray(G[self._steered])
        self._daqp: Any = None

    def __call__(self, g: Array) -> Array:
        """The solution. Raises RunError if neither solver finds one."""
        if g.min() >= 0:
            return np.zeros(self._G.shape[1])
        if not g[~self._steered].min(initial=0.0) >= -STATE_TOLERANCE:
            raise _no_solution("infeasible")
        room = g[self._steered]
        for slack in (0.0, 1e-11):  # On the edge a single plan is left, and rounding can hide it.
            if (y := self._by_daqp(room + slack)) is not None:
                return y
        return self._by_osqp(room)

    def _by_daqp(self, room: Array) -> Array | None:
        if self._daqp is None:
            size = self._G.shape[1]
            self._daqp = daqp.Model()
            self._daqp.settings = _DAQP
            status, _ = self._daqp.setup(np.eye(size), np.zeros(size), self._G, room)
        else:
            status = self._daqp.update(bupper=room)
        if status >= 0:
            y, _, status, _ = self._daqp.solve()
            if status > 0 and (self._G @ y - room).max() <= STATE_TOLERANCE:
                return np.array(y)
        self._daqp = None  # The next attempt starts cold.
        return None

    def _by_osqp(self, room: Array) -> Array:
        self._osqp.update(u=room)
        with contextlib.redirect_stdout(io.StringIO()):  # Polishing prints, verbose or not.
            result = self._osqp.solve(raise_error=False)
        if result.info.status == "interrupted":  # OSQP catches Ctrl-C itself.
            raise KeyboardInterrupt
        if result.info.status not in ("solved", "solved inaccurate"):
            raise _no_solution(result.info.status)
        return np.array(result.x)

    @cached_property
    def _osqp(self) -> Any:
        import osqp

        rows, size = self._G.shape
        solver = osqp.OSQP()
        solver.setup(
            sparse.identity(size, format="csc"),
            np.zeros(size),
            sparse.csc_matrix(self._G),
            np.full(rows, -np.inf),
            np.zeros(rows),
            verbose=False,
            **_OSQP,
        )
        return solver
