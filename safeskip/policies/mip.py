"""The paper's model-based policy: a mixed-integer program with known disturbances."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen
from safeskip.controllers.feedback import LinearFeedback
from safeskip.errors import InputError
from safeskip.monitor.interface import CONTROL, SKIP, Controller, Situation
from safeskip.plants.scaling import Scaling


class MixedIntegerPolicy:
    """Chooses the skips of the next `horizon` steps that use least energy and stay in X′.

    Row t of `disturbances` is w(t), and none is assumed past its end. Assign a new array for each
    run. The skip is the idle input, which must be the monitor's first. If the program is
    infeasible, or unsolved after `time_limit` seconds, the controller runs.
    """

    def __init__(
        self,
        controller: Controller,
        disturbances: ArrayLike,
        horizon: int = 10,
        *,
        time_limit: float = 10.0,
    ) -> None:
        if not isinstance(controller, LinearFeedback):
            raise InputError(
                "mip needs the controller's law as a linear formula inside its program, and the "
                "robust MPC's input is itself the solution of an optimisation. Use linear feedback "
                "(as the scenario sine-linear does), or a learned policy."
            )
        if horizon < 1:
            raise InputError("the horizon of mip must be at least 1")
        sets = controller.sets
        if not sets.system.is_ideal:
            raise InputError("mip plans from the exact state, so it takes no noise and no delay")
        if sets.system is not sets.model:
            raise InputError("mip plans with the plant's own equations, so they must be linear")
        self._system = sets.model
        self.disturbances = frozen("disturbances", disturbances, None, sets.model.W.dimension)
        self._horizon, self._time_limit = horizon, time_limit
        self._scaling = scaling = Scaling(sets.model)
        self._gain = scaling.gain(controller.gain)
        self._idle = scaling.input.scaled(sets.system.idle_input)
        self._strengthened = scaling.state.scaled_set(sets.strengthened())

    def __call__(self, situation: Situation) -> int:
        known = self.disturbances[situation.step : situation.step + self._horizon]
        pushes = (known - self._system.operating_disturbance) @ self._system.E.T
        w = np.pad(pushes, ((0, self._horizon - len(known)), (0, 0))) / self._scaling.state.scale
        x = self._scaling.state.scaled(situation.state)
        if not situation.allowed[SKIP]:
            return CONTROL
        return SKIP if self._can_rest(x, w) else self._solve(x, w)

    def _can_rest(self, x: Array, w: Array) -> bool:
        """Whether skipping throughout is feasible. It costs nothing, so it is then optimal."""
        A, B, *_ = self._scaling.system
        return all(self._strengthened.contains(x := A @ x + B @ self._idle + step) for step in w)

    def _solve(self, x: Array, w: Array) -> int:
        import cvxpy as cp

        problem, state, disturbances, runs = self._program
        state.value, disturbances.value = x, w
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # cvxpy warns of a time-out; the status says it.
                problem.solve("HIGHS", warm_start=False, time_limit=self._time_limit, mip_rel_gap=0)
        except cp.SolverError:
            return CONTROL
        return SKIP if problem.status == "optimal" and runs.value[0] < 0.5 else CONTROL

    @cached_property
    def _program(self) -> tuple[Any, Any, Any, Any]:
        import cvxpy as cp  # Not at the top: it takes a second.

        (A, B, *_), K, idle = self._scaling.system, self._gain, self._idle
        (n, m), steps, region = B.shape, self._horizon, self._strengthened
        # Every x(k) is in X′, so its support bounds the effort K x − idle: these are the big Ms.
        most, least = region.support(K) - idle + 1e-6, -region.support(-K) - idle - 1e-6
        state, w = cp.Parameter(n), cp.Parameter((steps, n))
        x, effort = cp.Variable((steps + 1, n)), cp.Variable((steps, m))
        runs = cp.Variable(steps, boolean=True)
        constraints = [x[0] == state]
        for k in range(steps):
            unused = K @ x[k] - idle - effort[k]
            constraints += [
                x[k + 1] == A @ x[k] + B @ (idle + effort[k]) + w[k],
                region.H @ x[k + 1] <= region.h,
                effort[k] <= most * runs[k],
                effort[k] >= least * runs[k],
                unused <= most * (1 - runs[k]),
                unused >= least * (1 - runs[k]),
            ]
        energy = cp.sum(cp.abs(effort) @ self._scaling.input.scale)
        return cp.Problem(cp.Minimize(energy), constraints), state, w, runs
