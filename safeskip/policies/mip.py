"""The paper's model-based policy, which solves a mixed-integer program with known disturbances."""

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
    """This policy plans the skips of the coming steps that use least energy and stay in X′.

    It solves a mixed-integer program at each step, and takes the first decision. The skip is the
    idle input, which must be the monitor's first skip. If the program is infeasible or is not
    solved in time, the controller runs.

    Parameters
    ----------
    controller : LinearFeedback
        The controller, whose law is part of the program. Its plant must be linear, with no noise
        and no delay.
    disturbances : array of shape (steps, dimension of W)
        Row t is the disturbance w(t), in the units of W. No disturbance is assumed past the last
        row.
    horizon : int, default 10
        The number of steps that each program looks ahead.
    time_limit : float, default 10
        The time allowed for each program, in seconds.

    Attributes
    ----------
    disturbances : array of shape (steps, dimension of W)
        The known disturbances. Assign a new array for each run.

    Raises
    ------
    InputError
        If the controller is not a `LinearFeedback`, if the plant is non-linear or has noise or a
        delay, if `horizon` is less than 1, or if `disturbances` is malformed.

    Examples
    --------
    The disturbance is known to be zero, so an integrator can be left alone.

    >>> import numpy as np
    >>> from safeskip import LinearFeedback, LinearSystem, MixedIntegerPolicy, Monitor, Polytope
    >>> box = Polytope.box
    >>> system = LinearSystem([[1.0]], [[1.0]], box(-1, 1), box(-1, 1), box(-0.1, 0.1))
    >>> controller = LinearFeedback(system)
    >>> policy = MixedIntegerPolicy(controller, np.zeros((20, 1)), horizon=5)
    >>> Monitor(controller.sets, controller, policy).step([0.2]).action
    0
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
        effects = (known - self._system.operating_disturbance) @ self._system.E.T
        w = np.pad(effects, ((0, self._horizon - len(known)), (0, 0))) / self._scaling.state.scale
        x = self._scaling.state.scaled(situation.state)
        if not situation.allowed[SKIP]:
            return CONTROL
        return SKIP if self._can_skip_throughout(x, w) else self._solve(x, w)

    def _can_skip_throughout(self, x: Array, w: Array) -> bool:
        """Return whether skipping over the whole horizon stays in X′.

        Skipping costs no energy, so it is then optimal and no program need be solved. The state
        `x`, of shape (n,), and the disturbances `w`, of shape (horizon, n), are in scaled
        coordinates.
        """
        A, B, *_ = self._scaling.system
        for disturbance in w:
            x = A @ x + B @ self._idle + disturbance
            if not self._strengthened.contains(x):
                return False
        return True

    def _solve(self, x: Array, w: Array) -> int:
        """Solve the mixed-integer program, and return whether to skip or to control at this step.

        The result is an action. The state `x` and the disturbances `w` are in scaled coordinates.
        """
        import cvxpy as cp

        problem, state, disturbances, controls = self._program
        state.value, disturbances.value = x, w
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # A time-out is read from the status instead.
                problem.solve("HIGHS", warm_start=False, time_limit=self._time_limit, mip_rel_gap=0)
        except cp.SolverError:
            return CONTROL
        return SKIP if problem.status == "optimal" and controls.value[0] < 0.5 else CONTROL

    @cached_property
    def _program(self) -> tuple[Any, Any, Any, Any]:
        """The cvxpy problem, its parameters for the state and the disturbances, and its binaries.

        The binaries are the paper's z, and are 1 at the steps at which the controller runs.
        """
        import cvxpy as cp  # The import takes a second, so it waits until it is needed.

        (A, B, *_), K, idle = self._scaling.system, self._gain, self._idle
        (n, m), steps, region = B.shape, self._horizon, self._strengthened
        # Every x(k) is in X′, so its support bounds the effort K x − idle: these are the big Ms.
        largest, smallest = region.support(K) - idle + 1e-6, -region.support(-K) - idle - 1e-6
        state, w = cp.Parameter(n), cp.Parameter((steps, n))
        x, effort = cp.Variable((steps + 1, n)), cp.Variable((steps, m))
        controls = cp.Variable(steps, boolean=True)
        constraints = [x[0] == state]
        for k in range(steps):
            # The effort u − idle equals K x − idle where the controller runs, and is 0 elsewhere.
            unused = K @ x[k] - idle - effort[k]
            constraints += [
                x[k + 1] == A @ x[k] + B @ (idle + effort[k]) + w[k],
                region.H @ x[k + 1] <= region.h,
                effort[k] <= largest * controls[k],
                effort[k] >= smallest * controls[k],
                unused <= largest * (1 - controls[k]),
                unused >= smallest * (1 - controls[k]),
            ]
        energy = cp.sum(cp.abs(effort) @ self._scaling.input.scale)
        return cp.Problem(cp.Minimize(energy), constraints), state, w, controls
