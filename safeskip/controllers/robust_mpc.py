"""The paper's robust model predictive controller, and the design of its tube and safe sets.

The feasible set of the MPC is X_I. It is explicit (given by its facets) for a small plant, and
implicit for a large one, where a plan shows that a state lies in it.
"""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, numbers
from safeskip.certificates import certificate
from safeskip.certificates.certificate import CertificateError
from safeskip.certificates.verifier import FalseProofError
from safeskip.controllers.feedback import Gain, stabilising
from safeskip.controllers.program import Cost, Program, Solution, cost_of
from safeskip.controllers.requests import (
    Goal,
    checked_reference,
    continues,
    goal_for,
    scaled_request,
    settles,
    weighs_every_mode,
)
from safeskip.controllers.solvers import CvxpySolver, ExplicitLaw, HighsSolver, QuadraticSolver
from safeskip.controllers.tracking import LoadEstimator, Targets, TrackingProgram, tracking_program
from safeskip.errors import InputError, RunError, SetError
from safeskip.plants.scaling import FARTHEST, Scaling
from safeskip.plants.system import LinearSystem, checked_state
from safeskip.polytopes.enumeration import TooLargeError
from safeskip.polytopes.operations import has_exact_sets
from safeskip.polytopes.polytope import Polytope
from safeskip.sets import construction, gains
from safeskip.sets.construction import CertifiedSet
from safeskip.sets.diagnosis import covers_steady_states
from safeskip.sets.safe_sets import SafeSets, checked_system
from safeskip.sets.tube import Tube, predict, tube

MAX_HORIZON = 100
Solver = Callable[[Array, Array], Solution]  # It maps a scaled state and a target to a plan.


class RobustMPC:
    """A model predictive controller with tightened constraints, whose feasible set is X_I.

    It minimises Σ ‖P (x − x̄)‖₁ + ‖Q (u − idle input)‖₁ over the horizon, or Σ xᵀ P x + uᵀ Q u of
    the same deviations. Call it with a state of shape (n,) to get the first input of the optimal
    plan, of shape (m,). Both are in physical units.

    Parameters
    ----------
    system : LinearSystem
        The system to control.
    horizon : int, default 10
        The number N of predicted steps, from 1 to 100.
    state_weight, input_weight : float or array_like, default 1.0 and 0.1
        The weights P and Q, in physical units. Each is one number, one number per coordinate, or a
        matrix.
    terminal_weight : float, array_like or "lqr", optional
        The weight of the state at the end of the horizon. "lqr" takes the infinite-horizon cost,
        and needs `cost="quadratic"`. By default that state has no cost, as in the paper. With a
        set-point, a reference or `offset_free`, the default is a cost that makes the state arrive.
    cost : {"1-norm", "quadratic"}, default "1-norm"
        The form of the cost.
    gain : array_like, shape (m, n), or {"lqr", "auto"}, optional
        The stabilising gain under which the constraints are tightened. "auto" chooses one that
        suits X, U and W. By default they are tightened under the open-loop A, as in the paper. If
        that cannot work, a gain is chosen and a warning says so.
    set_point : array_like, shape (n,), optional
        The state to steer to, with None for a coordinate that is free. It may be changed at any
        step. The cost then measures the state from it, and the input from the one that holds it.
    offset_free : bool, default False
        Whether to estimate a constant load, or the error of a non-linear plant's fit, and remove
        the offset that it causes. A `Monitor` tells its controller of every step. Without one, each
        call counts as a step at which the returned input is applied.
    solver : {"auto", "explicit", "warm", "cvxpy"}, default "auto"
        All solvers give an optimal input. "cvxpy" solves the program as the paper states it. "warm"
        calls HiGHS directly, or for a quadratic cost DAQP and, if that fails, OSQP. "explicit"
        looks the 1-norm law up in a table. "auto" is "explicit" for the 1-norm with two states, and
        "warm" otherwise.

    Attributes
    ----------
    sets : SafeSets
        The certified sets.
    gain : ndarray, shape (m, n), or None
        The gain in use, or None if the constraints are tightened under the open-loop A.
    tightened : list of Polytope
        The tightened state constraints X(0) … X(N), in physical units.
    terminal : Polytope
        The terminal set of the plans that end at the operating state, in physical units.

    Raises
    ------
    InputError
        If an argument is invalid, or the gain does not stabilise the system.
    SetError
        If no feasible set can be found and certified.

    Examples
    --------
    >>> from safeskip import LinearSystem, Polytope, RobustMPC
    >>> X, U, W = Polytope.box(-4, 4), Polytope.box(-1, 1), Polytope.box(-0.1, 0.1)
    >>> mpc = RobustMPC(LinearSystem([[1.0]], [[1.0]], X, U, W), horizon=3)
    >>> mpc([1.5]).round(3)
    array([-1.])
    >>> mpc.plan([1.5]).shape
    (3, 1)
    """

    def __init__(
        self,
        system: LinearSystem,
        horizon: int = 10,
        *,
        state_weight: ArrayLike = 1.0,
        input_weight: ArrayLike = 0.1,
        terminal_weight: ArrayLike | Literal["lqr"] | None = None,
        cost: Literal["1-norm", "quadratic"] = "1-norm",
        gain: Gain | None = None,
        set_point: ArrayLike | None = None,
        offset_free: bool = False,
        solver: Literal["auto", "explicit", "warm", "cvxpy"] = "auto",
    ) -> None:
        if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= MAX_HORIZON:
            raise InputError(f"horizon must be a whole number from 1 to {MAX_HORIZON}")
        if cost not in ("1-norm", "quadratic"):
            raise InputError(f"cost must be '1-norm' or 'quadratic', not {cost!r}")
        if solver not in ("auto", "explicit", "warm", "cvxpy"):
            raise InputError(f"solver must be auto, explicit, warm or cvxpy, not {solver!r}")
        if not isinstance(offset_free, bool | np.bool_):
            raise InputError(f"offset_free must be True or False, not {offset_free!r}")
        n, m = checked_system(system).B.shape
        power = 1 if cost == "1-norm" else 2
        can_tabulate = power == 1 and n == 2
        if solver == "explicit" and not can_tabulate:
            raise InputError("the explicit solver needs two states and the 1-norm; use 'warm'")
        weights: dict[str, Any] = {
            "state_weight": state_weight,
            "input_weight": input_weight,
            "terminal_weight": terminal_weight,
        }
        self._options: dict[str, Any] = weights | {"cost": cost, "gain": gain, "solver": solver}
        cost_for: Callable[[LinearSystem], Cost] = partial(cost_of, power=power, **weights)
        self.sets = SafeSets(
            system, partial(_design_sets, horizon=int(horizon), gain=gain, cost=cost_for)
        )
        self._system, self._input_count = self.sets.model, m
        self.scaling = scaling = Scaling(self._system)
        tube, scaled_cost = self.sets.tube, cost_for(self._system)
        assert tube is not None
        optimal = scaled_cost.optimal_gains(scaling.system)
        self.gain = None if tube.gain is None else scaling.physical_gain(tube.gain)
        gains = optimal if tube.gain is None else [*optimal, tube.gain]
        self.unconstrained_gains = [scaling.physical_gain(K) for K in gains]
        self.tightened = [scaling.state.physical_set(states) for states in tube.states]
        terminal = tube.terminal
        if tube.ends.size:  # Keep the slice θ = 0, for plans that end at the operating state.
            terminal = Polytope(terminal.H[:, :n], terminal.h)
        self.terminal = scaling.state.physical_set(terminal)
        self.regulating_program = Program(tube, scaled_cost)
        self._idle_target = np.r_[np.zeros(n), scaling.input.scaled(self._system.idle_input)]
        self._table: ExplicitLaw | None = None
        if can_tabulate and solver in ("auto", "explicit") and not self.sets.has_plans:
            self._table = ExplicitLaw(self.regulating_program, scaling, self._idle_target)
        self._solver_type: Callable[[Program], Solver] = (
            CvxpySolver if solver == "cvxpy" else HighsSolver if power == 1 else QuadraticSolver
        )
        self._solver: Solver | None = None
        self.solver = solver

        self.plan_end: Array | None = None
        self.program = self.regulating_program
        self.requests, self._has_tried_weights = 0, False
        self.estimator = LoadEstimator(self.sets) if offset_free else None
        self._estimate = self.estimator.start() if self.estimator else None
        self._reference: Array | None = None
        self._row = 0  # The row of the reference that is wanted at the coming step.
        self.set_point = set_point

    @property
    def set_point(self) -> Array:
        """The steady state that the controller steers to, of shape (n,), in physical units.

        It is the operating state until it is set. In a value that is assigned, None marks a
        coordinate that may be anything, and a wrong size raises InputError. X_I and the guarantee
        do not depend on the set-point.

        If the constraints or the user's own weights keep the state from the set-point, a warning
        says so. Assigning None restores the paper's cost.
        """
        return frozen("set_point", self.scaling.state.physical(self.goal.state), None)

    @set_point.setter
    def set_point(self, requested: ArrayLike | None) -> None:
        (n, m), size = self._system.B.shape, self._system.plant_states
        if requested is None:
            wanted = np.r_[np.zeros(size), np.full(n + m - size, np.nan)]
            self.goal = Goal(None, wanted, np.zeros(n + m), np.zeros(n))
        else:
            given = numbers("set_point", requested).ravel()
            if len(given) not in (size, n) or np.isinf(given).any():
                raise InputError(
                    f"set_point must be {size} finite numbers, with None for any that is free"
                )
            self.goal = goal_for(
                given[:size].copy(), self.sets, self.tracking_program, self.targets
            )
        self.requests += 1
        self._update_target()
        if self.is_tracking:
            self._warn_of_weights()

    @property
    def reference(self) -> Array | None:
        """The states that are wanted at this step and the coming ones, or None for the set-point.

        The shape is (steps, n), in physical units, and a column of None is free. Each step uses up
        a row, and the last row stays. So assign a whole trajectory once, or the coming part at each
        step. The controller looks `horizon` + `delay` steps ahead. `reset` goes back to the first
        row. A wrong shape raises InputError. X_I and the guarantee do not depend on the reference.
        """
        return None if self._reference is None else self._reference[self._row :]

    @reference.setter
    def reference(self, requested: ArrayLike | None) -> None:
        rows = None if requested is None else checked_reference(self._system, requested)
        if not continues(self.reference, rows):
            self.requests += 1
        self._reference, self._row = rows, 0
        self._update_target()
        if self.is_tracking:
            self._warn_of_weights()

    @property
    def offset_free(self) -> bool:
        """Whether the controller estimates a constant disturbance, and removes its offset."""
        return self.estimator is not None

    @cached_property
    def targets(self) -> Targets:
        """Internal: the maps from a set-point or reference to the states and inputs to steer to."""
        return Targets(self.scaling.system)

    @cached_property
    def tracking_program(self) -> TrackingProgram:
        """Internal: the optimisation problem that is solved under a set-point or `offset_free`."""
        return tracking_program(self.sets, self.regulating_program.cost)

    @cached_property
    def _preview_program(self) -> TrackingProgram:
        return replace(self.tracking_program, preview=True)

    def _warn_of_weights(self) -> None:
        """Warn, once, if the user's own weights keep the state from any set-point."""
        if self._has_tried_weights:
            return
        self._has_tried_weights, program = True, self.tracking_program
        if self._options["terminal_weight"] is None and weighs_every_mode(program):
            return
        if not settles(program):
            warnings.warn(
                "under these weights the state can stop short of a set-point. Leave "
                "terminal_weight out, and give every state a weight",
                stacklevel=3,
            )

    def _update_target(self) -> None:
        """Choose the coming step's optimisation problem, and the states and inputs it steers to."""
        (n, m), goal, program = self._system.B.shape, self.goal, self.regulating_program
        self.is_adaptive = self.offset_free or self._reference is not None
        self.is_tracking = self.is_adaptive or goal.given is not None
        load, bias = goal.load, np.zeros(n)
        if self.estimator and self._estimate:
            load, bias = self._estimate.load, self.estimator.bias(self._estimate)
        elif self._reference is not None:
            load = np.zeros(n)

        if self._reference is not None:
            program = self._preview_program
            # Under a delay, the controller is given the state of the step at which its input acts.
            rows = self._row + self.sets.system.delay + np.arange(program.horizon + 1)
            wanted = scaled_request(self.scaling, self._reference.take(rows, axis=0, mode="clip"))
            self.target = self.targets.trajectory(wanted - bias, load)[:-1].ravel()
        elif self.is_tracking:
            program, unbiased = self.tracking_program, goal.wanted - np.r_[bias, np.zeros(m)]
            self.target = self.targets.steady(unbiased, load, goal.steady)
        else:
            self.target = self._idle_target
        if program is not self.program:
            self.program, self._solver = program, None
        self.law = None if self.is_tracking else self._table
        self._load = load
        state, input = np.split(self.target[: n + m] if self.is_tracking else goal.steady, [n])
        self.steady = self.scaling.state.physical(state), self.scaling.input.physical(input)

    def record_step(self, state: Array, measurement: Array | None, input: Array) -> None:
        """Internal: record a step, to estimate a constant disturbance and advance the reference."""
        if self.estimator and self._estimate:
            x, u = self.scaling.state.scaled(state), self.scaling.input.scaled(input)
            self._estimate = self.estimator.updated(self._estimate, x, measurement, u)
        if self._reference is not None:
            self._row = min(self._row + 1, len(self._reference) - 1)
        self._update_target()

    def load_response(self) -> tuple[Array, Array]:
        """Internal: return what the estimated constant disturbance adds to a plan.

        The additions to the states and the inputs have shapes (N, n) and (N, m), in physical units.
        """
        (A, B, *_), gain = self.scaling.system, self.program.gain
        closed_loop, states = A + B @ gain, np.zeros((self.program.horizon, len(A)))
        for k in range(1, len(states)):
            states[k] = closed_loop @ states[k - 1] + self._load
        return states * self.scaling.state.scale, states @ gain.T * self.scaling.input.scale

    def __call__(self, state: ArrayLike) -> Array:
        """Return the first input of the optimal plan, or raise RunError if there is no plan."""
        x = np.asarray(state, dtype=float)
        if self.law is not None and x.shape == (2,):
            first, second = x.tolist()
            if (u := self.law(first, second, self._input_count)) is not None:
                return np.array(u)
        input = self.plan(x)[0]
        if self.is_adaptive:  # A monitor calls `plan` instead, and records the step itself.
            self.record_step(x.ravel(), None, input)
        return input

    def batch(self, states: Array) -> Array:
        """Internal: look up the first input for each state in the table of the explicit MPC.

        A row of NaN marks a state for which a solver is needed.
        """
        law, unknown = self.law, [np.nan] * self._input_count
        if law is None:
            return np.full((len(states), self._input_count), np.nan)
        m = self._input_count
        inputs = [u for x, y in states.tolist() for u in law(x, y, m) or unknown]
        return np.array(inputs).reshape(-1, m)

    def plan(self, state: ArrayLike) -> Array:
        """Compute the optimal inputs over the horizon.

        Parameters
        ----------
        state : array_like, shape (n,)
            The current state, in physical units, with any states that `input_rate` adds.

        Returns
        -------
        ndarray, shape (horizon, m)
            The inputs, one to a row, in physical units.

        Raises
        ------
        InputError
            If the state has the wrong size or is not finite.
        RunError
            If no plan meets the constraints from this state, or the solver fails.
        """
        x, horizon = checked_state(self._system, state), self.program.horizon
        if self.law and (table := self.law(x[0], x[1], horizon * self._input_count)) is not None:
            return np.reshape(table, (horizon, -1))
        scaled = self.scaling.state.scaled(x)
        if np.abs(scaled).max() > 3 * FARTHEST:  # A solver may silently keep its last problem.
            raise RunError("the robust MPC has no solution here: the state is far outside X")
        self._solver = self._solver or self._solver_type(self.program)
        inputs, self.plan_end = self._solver(scaled, self.target)
        return self.scaling.input.physical(inputs)

    def rebuilt(self, system: LinearSystem) -> "RobustMPC":
        """Internal: build a controller with the same options and set-point for another system."""
        other = RobustMPC(
            system,
            self.program.horizon,
            set_point=self.goal.given,
            offset_free=self.offset_free,
            **self._options,
        )
        other.reference = self.reference
        return other

    def reset(self) -> None:
        """Forget the solver's warm start and any estimate of a constant disturbance.

        A reference goes back to its first row.
        """
        if self.is_adaptive:
            self._estimate, self._row = self.estimator.start() if self.estimator else None, 0
            self._update_target()
        if self._solver_type is not CvxpySolver:
            self._solver = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_solver": None}  # A solver cannot be copied or pickled.


def _design_sets(
    model: LinearSystem, horizon: int, gain: Gain | None, cost: Callable[[LinearSystem], Cost]
) -> CertifiedSet:
    """Compute and certify X_I and the tube, for the `gain` argument of `RobustMPC`.

    If no gain is given, the tube is the paper's open-loop one where that exists. Otherwise a gain
    is chosen, preferably the LQR gain of the cost, and a warning says so.
    """
    scaling = Scaling(model)
    preferred = cost(model).optimal_gains(scaling.system)
    if isinstance(gain, str) and gain == "auto":
        return _sets_under_chosen_gain(model, horizon, preferred)
    if gain is not None:
        return _sets_under_gain(model, horizon, scaling.gain(stabilising(model, gain)))
    if not (model.X.is_bounded and model.U.is_bounded):
        reason = "X or U is unbounded"
    elif not has_exact_sets(*model.B.shape):
        reason = "the plant is large"
    else:
        try:
            return _explicit_sets(model, horizon, None)
        except SetError as error:
            reason = f"without one, {str(error).split('. ')[0]}"
    certified = _sets_under_chosen_gain(model, horizon, preferred)
    warnings.warn(
        f"the robust MPC chose a gain to tighten its constraints under ({reason}). "
        "Set gain to 'auto' to accept that, or to one of your own.",
        stacklevel=5,
    )
    return certified


def _sets_under_chosen_gain(
    model: LinearSystem, horizon: int, preferred: list[Array]
) -> CertifiedSet:
    """Choose the gain that tightens the constraints, and compute X_I and the tube under it.

    The gain is one of the `preferred` ones if one of them suits X, U and W. X_I is explicit if it
    then covers enough of the steady states. Otherwise it is implicit, under a gain that is chosen
    to make it large.
    """
    scaling, names = Scaling(model), model.state_names
    suitable = gains.suitable_gain(scaling.system, preferred)
    if has_exact_sets(*model.B.shape):
        with contextlib.suppress(SetError):
            if covers_steady_states(tube(scaling.system, scaling.margin, horizon, suitable, names)):
                return _explicit_sets(model, horizon, suitable)
    if horizon <= construction.longest_horizon(model):
        with contextlib.suppress(SetError):
            return _implicit_sets(
                model, horizon, gains.gain_with_largest_set(scaling.system, suitable)
            )
    return _sets_under_gain(model, horizon, suitable)


def _sets_under_gain(model: LinearSystem, horizon: int, gain: Array) -> CertifiedSet:
    """Compute X_I and the tube under a scaled gain, with an explicit X_I if that is possible."""
    with gains.advising(Scaling(model), gain):
        if has_exact_sets(*model.B.shape):
            with contextlib.suppress(TooLargeError, CertificateError):
                return _explicit_sets(model, horizon, gain)
        return _implicit_sets(model, horizon, gain)


def _explicit_sets(model: LinearSystem, horizon: int, gain: Array | None) -> CertifiedSet:
    """Compute X_I as the MPC's feasible set, with all its facets."""

    def tube_for(scaling: Scaling) -> Tube:
        return tube(scaling.system, scaling.margin, horizon, gain, model.state_names)

    certified = construction.certify_computed_set(
        model, lambda scaling: tube_for(scaling).feasible_set()
    )
    final_tube = tube_for(certified.scaling)
    try:
        feasibility = certificate.feasibility(
            certified.invariant, *predict(final_tube).within(final_tube)
        )
        claims = {"the MPC is feasible on all of X_I": feasibility}
        margins = certificate.require_within_tolerance(claims) | final_tube.margins()
    except FalseProofError as error:  # A set of the tube is too thin for its bounds to be proved.
        raise CertificateError(str(error)) from None
    return certified._replace(margins=certified.margins | margins, tube=final_tube)


def _implicit_sets(model: LinearSystem, horizon: int, gain: Array) -> CertifiedSet:
    """Define X_I as the MPC's feasible set without its facets: a plan shows a state to be in it."""
    if horizon > (longest := construction.longest_horizon(model)):
        raise InputError(
            f"a plant this large, with these inputs and modes, takes a horizon of up to {longest}"
        )
    return construction.implicit_set(model, horizon, gain)
