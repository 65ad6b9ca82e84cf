"""The paper's robust model predictive controller."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, weights
from safeskip.control.explicit import ExplicitLaw
from safeskip.control.feedback import stabilising
from safeskip.control.program import CvxpySolver, HighsSolver, OsqpSolver, Program
from safeskip.errors import InputError, RunError
from safeskip.sets import claims
from safeskip.sets.polytope import Polytope
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.scaling import Scaling
from safeskip.sets.system import LinearSystem
from safeskip.sets.tube import tube

MAX_HORIZON = 100


class RobustMPC:
    """MPC with tightened constraints. Its feasible set is X_I, certified in `sets`.

    It minimises Σ P‖x − x̄‖ + Q‖u − idle input‖ over the horizon, in the 1-norm, or with
    `cost="quadratic"` in squares. The weights P and Q are one number, or one per coordinate.
    Constraints tighten under the open-loop A, as in the paper, or under a stabilising `gain`,
    which an unstable plant needs.

    All solvers give an optimal input. "cvxpy" runs the program as stated, "warm" calls HiGHS or
    OSQP directly, and "explicit" looks the 1-norm law up in a table, falling back on "warm".
    "auto" is "explicit" for the 1-norm with two states, and "warm" otherwise.
    """

    def __init__(
        self,
        system: LinearSystem,
        horizon: int = 10,
        *,
        state_weight: ArrayLike = 1.0,
        input_weight: ArrayLike = 0.1,
        cost: Literal["1-norm", "quadratic"] = "1-norm",
        gain: ArrayLike | Literal["lqr"] | None = None,
        solver: Literal["auto", "explicit", "warm", "cvxpy"] = "auto",
    ) -> None:
        if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= MAX_HORIZON:
            raise InputError(f"horizon must be a whole number from 1 to {MAX_HORIZON}")
        if cost not in ("1-norm", "quadratic"):
            raise InputError(f"cost must be '1-norm' or 'quadratic', not {cost!r}")
        if solver not in ("auto", "explicit", "warm", "cvxpy"):
            raise InputError(f"solver must be auto, explicit, warm or cvxpy, not {solver!r}")
        (n, m), power = system.B.shape, 1 if cost == "1-norm" else 2
        tabular = power == 1 and n == 2
        if solver == "explicit" and not tabular:
            raise InputError("the explicit solver needs two states and the 1-norm; use 'warm'")
        self._scaling = scaling = Scaling(system)
        P = weights("state_weight", state_weight, n) * scaling.state.scale**power
        Q = weights("input_weight", input_weight, m) * scaling.input.scale**power
        K = None if gain is None else scaling.gain(stabilising(system, gain))

        tubes = []

        def feasible_set(scaling: Scaling) -> Polytope:
            tubes.append(tube(scaling.system, scaling.margin, int(horizon), K, system.state_names))
            return tubes[-1].feasible

        self.sets = SafeSets(system, feasible_set)
        sets = tubes[-1]
        idle = scaling.input.scaled(system.idle_input)
        self._program = program = Program(scaling.system, sets, P, Q, idle, power)
        self.tightened = [scaling.state.physical_set(states) for states in sets.states]
        self.terminal = scaling.state.physical_set(sets.terminal)
        solvable = claims.feasibility(sets.feasible, *program.constraints)
        self.sets.margins |= claims.require({"the MPC is feasible on all of X_I": solvable})
        self.sets.margins |= sets.margins

        explicit = tabular and solver in ("auto", "explicit")
        self._law = ExplicitLaw(program, scaling) if explicit else None
        self._solver_type: Callable[[Program], Callable[[Array], Array]] = (
            CvxpySolver if solver == "cvxpy" else HighsSolver if power == 1 else OsqpSolver
        )
        self._solver: Callable[[Array], Array] | None = None
        self._inputs = m

    def __call__(self, state: ArrayLike) -> Array:
        """The first input of the optimal plan. Raises RunError if there is none."""
        x = np.asarray(state, dtype=float)
        if self._law is not None and x.shape == (2,):
            first, second = x.tolist()
            if (u := self._law(first, second, self._inputs)) is not None:
                return np.array(u)
        return self.plan(x)[0]

    def batch(self, states: Array) -> Array:
        """Internal: the table's first input at each state, or NaN where a solver is needed."""
        law, unknown = self._law, [np.nan] * self._inputs
        if law is None:
            return np.full((len(states), self._inputs), np.nan)
        return np.array([law(x, y, self._inputs) or unknown for x, y in states.tolist()])

    def plan(self, state: ArrayLike) -> Array:
        """The optimal inputs over the horizon, one per row. Raises RunError if there are none."""
        x, horizon = frozen("state", state, len(self._program.P)), self._program.horizon
        if self._law and (inputs := self._law(x[0], x[1], horizon * self._inputs)) is not None:
            return np.reshape(inputs, (horizon, -1))
        scaled = self._scaling.state.scaled(x)
        if np.abs(scaled).max() > 3:  # Far outside X, a solver may silently keep its last problem.
            raise RunError("the robust MPC has no solution here: the state is far outside X")
        self._solver = self._solver or self._solver_type(self._program)
        return self._scaling.input.physical(self._solver(scaled).reshape(horizon, -1))

    def reset(self) -> None:
        """Forget the warm start, so that what follows does not depend on what came before."""
        if self._solver_type is not CvxpySolver:
            self._solver = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_solver": None}  # So that it can be copied: a solver cannot.
