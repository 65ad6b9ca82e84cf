"""The robust MPC's optimisation, in scaled units, and the solvers that answer it.

`CvxpySolver` states the program as the paper does. The faster solvers work on its condensed
form, in which the predicted states are substituted out. Tests hold them equal.
"""

import contextlib
import io
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from safeskip.arrays import Array
from safeskip.errors import RunError
from safeskip.sets.lp import LinearProgram
from safeskip.sets.scaling import Scaled
from safeskip.sets.tube import Tube


class Inequalities(NamedTuple):
    """G z ≤ g + S x, for the variables z at the state x."""

    G: Array
    g: Array
    S: Array


@dataclass(frozen=True)
class Program:
    """min Σ P·|x(k)|ᵖ + Q·|u(k) − idle|ᵖ over k < N, within the tube, for the power p of 1 or 2."""

    system: Scaled
    tube: Tube
    P: Array
    Q: Array
    idle: Array
    power: int

    @property
    def horizon(self) -> int:
        return len(self.tube.states) - 1

    @cached_property
    def prediction(self) -> tuple[Array, Array]:
        """Matrices with x(k) = free[k] x + forced[k] z, where z stacks u(0) … u(N−1)."""
        A, B = self.system.A, self.system.B
        (n, m), N = B.shape, self.horizon
        free, forced = np.tile(np.eye(n), (N + 1, 1, 1)), np.zeros((N + 1, n, N * m))
        for k in range(N):
            free[k + 1], forced[k + 1] = A @ free[k], A @ forced[k]
            forced[k + 1, :, k * m : (k + 1) * m] = B
        return free, forced

    @cached_property
    def constraints(self) -> Inequalities:
        """The tube as inequalities on the stacked inputs."""
        free, forced = (np.vstack(list(part)) for part in self.prediction)
        states, inputs = [*self.tube.states[:-1], self.tube.terminal], self.tube.inputs[:-1]
        on_states, on_inputs = (block_diag(*(S.H for S in sets)) for sets in (states, inputs))
        return Inequalities(
            np.vstack([on_states @ forced, on_inputs]),
            np.concatenate([S.h for S in states + inputs]),
            np.vstack([-on_states @ free, np.zeros((len(on_inputs), free.shape[1]))]),
        )

    @cached_property
    def residuals(self) -> tuple[Inequalities, Array]:
        """The terms G z − g − S x that the cost weighs, and their weights. x(0) is no choice."""
        N, n = self.horizon, len(self.P)
        free, forced = self.prediction
        size = forced.shape[2]
        weight = np.concatenate([np.tile(self.P, N - 1), np.tile(self.Q, N)])
        terms = Inequalities(
            np.vstack([*forced[1:N], np.eye(size)]),
            np.concatenate([np.zeros((N - 1) * n), np.tile(self.idle, N)]),
            np.vstack([*-free[1:N], np.zeros((size, n))]),
        )
        return terms, weight / (weight.max() or 1.0)

    @cached_property
    def linear(self) -> tuple[Inequalities, Array]:
        """The 1-norm program as a linear one: a variable bounds each term's absolute value."""
        (G, g, S), ((E, e, F), weight) = self.constraints, self.residuals
        bound = -np.eye(len(e))
        rows = Inequalities(
            np.block([[G, np.zeros((len(g), len(e)))], [E, bound], [-E, bound]]),
            np.concatenate([g, e, -e]),
            np.vstack([S, F, -F]),
        )
        return rows, np.concatenate([np.zeros(G.shape[1]), weight])


class CvxpySolver:
    """The paper's program, parameterised by the state: HiGHS for the 1-norm, OSQP for squares."""

    def __init__(self, program: Program) -> None:
        import cvxpy as cp  # Not at the top: it takes a second, and only this path needs it.

        (A, B, *_), tube, N = program.system, program.tube, program.horizon
        self._state = cp.Parameter(len(A))
        x, u = cp.Variable((N + 1, len(A))), cp.Variable((N, B.shape[1]))
        size = cp.abs if program.power == 1 else cp.square
        cost = cp.sum(size(x[:N]) @ program.P + size(u - np.tile(program.idle, (N, 1))) @ program.Q)
        constraints = [x[0] == self._state, tube.terminal.H @ x[N] <= tube.terminal.h]
        for k in range(N):
            constraints += [
                x[k + 1] == A @ x[k] + B @ u[k],
                tube.states[k].H @ x[k] <= tube.states[k].h,
                tube.inputs[k].H @ u[k] <= tube.inputs[k].h,
            ]
        self._inputs, self._problem = u, cp.Problem(cp.Minimize(cost), constraints)
        self._options = {"solver": "HIGHS"} if program.power == 1 else {"solver": "OSQP", **_OSQP}

    def __call__(self, state: Array) -> Array:
        self._state.value = state
        with contextlib.redirect_stdout(io.StringIO()):  # As for OsqpSolver.
            self._problem.solve(warm_start=False, **self._options)
        if self._problem.status != "optimal":
            raise RunError(f"the robust MPC has no solution here: {self._problem.status}")
        return self._inputs.value.ravel()


class HighsSolver:
    """The 1-norm program through highspy, each solve starting from the last basis."""

    def __init__(self, program: Program) -> None:
        (G, self._g, self._S), cost = program.linear
        self._size = program.constraints.G.shape[1]
        self.lp = LinearProgram(G, self._g, cost)

    def __call__(self, state: Array) -> Array:
        solution = self.lp.solve(g=self._g + self._S @ state)
        if solution is None:
            raise RunError("the robust MPC has no solution here: infeasible")
        return solution[: self._size]


_OSQP: dict[str, Any] = {
    "eps_abs": 1e-7,
    "eps_rel": 1e-7,
    "max_iter": 20_000,
    "polishing": True,  # Makes the active constraints exact, as the monitor's check requires.
    "adaptive_rho_interval": 50,  # By iterations, not by the clock, so that runs repeat.
}


class OsqpSolver:
    """The quadratic program through OSQP, each solve starting from the last solution."""

    def __init__(self, program: Program) -> None:
        import osqp

        (G, self._g, self._S), ((E, self._e, self._F), weight) = (
            program.constraints,
            program.residuals,
        )
        self._weighted = E.T * weight
        self._osqp = osqp.OSQP()
        self._osqp.setup(
            sparse.csc_matrix(np.triu(self._weighted @ E)),
            np.zeros(G.shape[1]),
            sparse.csc_matrix(G),
            np.full(len(G), -np.inf),
            self._g,
            verbose=False,
            **_OSQP,
        )

    def __call__(self, state: Array) -> Array:
        linear = -self._weighted @ (self._e + self._F @ state)
        self._osqp.update(q=linear, u=self._g + self._S @ state)
        with contextlib.redirect_stdout(io.StringIO()):  # Polishing prints, verbose or not.
            result = self._osqp.solve(raise_error=False)
        if result.info.status == "interrupted":  # OSQP catches Ctrl-C itself.
            raise KeyboardInterrupt
        if result.info.status not in ("solved", "solved inaccurate"):
            raise RunError(f"the robust MPC has no solution here: {result.info.status}")
        return np.array(result.x)
