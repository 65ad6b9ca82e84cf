"""The paper's robust model predictive controller, and the design of its tube and safe sets.

The feasible set of the MPC is X_I. It is explicit (given by its facets) for a small plant, and
implicit for a large one, where a plan shows that a state lies in it.
"""

import contextlib
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, numbers
from safeskip.certificates import certificate
from safeskip.certificates.certificate import CertificateError
from safeskip.controllers.feedback import Gain, stabilising
from safeskip.controllers.program import Cost, Program, Solution, cost_of
from safeskip.controllers.solvers import CvxpySolver, ExplicitLaw, HighsSolver, QuadraticSolver
from safeskip.errors import InputError, RunError, SetError
from safeskip.plants.scaling import FARTHEST, Scaling
from safeskip.plants.steady_states import SteadyStates
from safeskip.plants.system import LinearSystem, checked_state
from safeskip.polytopes.enumeration import TooLargeError
from safeskip.polytopes.operations import has_exact_sets
from safeskip.polytopes.polytope import Polytope
from safeskip.sets import construction, gains
from safeskip.sets.construction import CertifiedSet
from safeskip.sets.diagnosis import covers_steady_states, nearest_steady_state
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
        The weight of the state at the end of the horizon, which has no cost by default. "lqr" takes
        the infinite-horizon cost, and needs `cost="quadratic"`.
    cost : {"1-norm", "quadratic"}, default "1-norm"
        The form of the cost.
    gain : array_like, shape (m, n), or {"lqr", "auto"}, optional
        The stabilising gain under which the constraints are tightened. "auto" chooses one that
        suits X, U and W. By default they are tightened under the open-loop A, as in the paper. If
        that cannot work, a gain is chosen and a warning says so.
    set_point : array_like, shape (n,), optional
        The state that replaces x̄ in the cost. It may be changed at any step.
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
        solver: Literal["auto", "explicit", "warm", "cvxpy"] = "auto",
    ) -> None:
        if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= MAX_HORIZON:
            raise InputError(f"horizon must be a whole number from 1 to {MAX_HORIZON}")
        if cost not in ("1-norm", "quadratic"):
            raise InputError(f"cost must be '1-norm' or 'quadratic', not {cost!r}")
        if solver not in ("auto", "explicit", "warm", "cvxpy"):
            raise InputError(f"solver must be auto, explicit, warm or cvxpy, not {solver!r}")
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
        self.program = Program(tube, scaled_cost)

        self.plan_end: Array | None = None
        self._table: ExplicitLaw | None = None
        self.set_point = None
        if can_tabulate and solver in ("auto", "explicit") and not self.sets.has_plans:
            self._table = ExplicitLaw(self.program, scaling, self.target)
        self.set_point = set_point
        self._solver_type: Callable[[Program], Solver] = (
            CvxpySolver if solver == "cvxpy" else HighsSolver if power == 1 else QuadraticSolver
        )
        self._solver: Solver | None = None

    @property
    def set_point(self) -> Array:
        """The steady state that the cost pulls towards, of shape (n,), in physical units.

        It is the operating state until it is set. In a value that is assigned, None marks a
        coordinate that may be anything, and a wrong size raises InputError. The set-point changes
        only the cost, so X_I and the guarantee stay.

        If the constraints keep the state from the set-point, a warning says how near it can get.
        Under the 1-norm the state also stops short if an input costs more than it gains within the
        horizon.
        """
        return self.steady[0]

    @set_point.setter
    def set_point(self, requested: ArrayLike | None) -> None:
        system, scaling = self._system, self.scaling
        n = len(system.A)
        shift = (
            np.zeros(n + self._input_count)
            if requested is None
            else self._nearest_steady_state(requested)
        )
        state, input = scaling.state.physical(shift[:n]), scaling.input.physical(shift[n:])
        self.steady = frozen("set_point", state, n), input
        self.target = shift + np.r_[np.zeros(n), scaling.input.scaled(system.idle_input)]
        self.law = None if shift.any() else self._table

    def _nearest_steady_state(self, requested: ArrayLike) -> Array:
        """Return the steady state and input nearest to a set-point, in scaled units."""
        A, B, *_ = self.scaling.system
        frame, size = self.scaling.state, self._system.plant_states
        given = numbers("set_point", requested).ravel()
        if len(given) not in (size, len(A)) or np.isinf(given).any():
            raise InputError(
                f"set_point must be {size} finite numbers, with None for any that is free"
            )
        target = np.full(sum(B.shape), np.nan)
        target[:size] = (given[:size] - frame.origin[:size]) / frame.scale[:size]
        steady = SteadyStates(A, B, np.zeros(len(A)), np.ones(len(target))).nearest(target)
        if (np.abs(steady - target) > 0.01).any():
            nearest = frame.physical(steady[: len(A)])[:size]
            warnings.warn(
                f"no input holds the state at the set-point {given.tolist()}, so the MPC steers to "
                f"the nearest steady state, {nearest.tolist()}",
                stacklevel=3,
            )
        elif not self._can_surely_hold(steady):
            reachable = nearest_steady_state(
                self.program.tube, np.where(np.isnan(target), np.nan, steady)
            )
            if reachable is not None and (np.abs(reachable - target) > 0.01).any():
                shown = [
                    float(f"{value:.4g}") for value in frame.physical(reachable[: len(A)])[:size]
                ]
                warnings.warn(
                    f"the set-point {given.tolist()} cannot be reached: W could drive the "
                    f"plant out of X or U there. The nearest steady state that the MPC can "
                    f"hold is {shown}",
                    stacklevel=3,
                )
        return steady

    def _can_surely_hold(self, steady: Array) -> bool:
        """Test quickly whether the MPC can hold a scaled steady state. False is inconclusive."""
        (state, input), sets = np.split(steady, [len(self._system.A)]), self.sets
        x = self.scaling.state.physical(state)
        if sets.plans and sets.plans.holds(x, sets.plans.resting(x)):
            return True
        return bool(self.terminal.contains(x) and self.program.tube.inputs[-1].contains(input))

    def __call__(self, state: ArrayLike) -> Array:
        """Return the first input of the optimal plan, or raise RunError if there is no plan."""
        x = np.asarray(state, dtype=float)
        if self.law is not None and x.shape == (2,):
            first, second = x.tolist()
            if (u := self.law(first, second, self._input_count)) is not None:
                return np.array(u)
        return self.plan(x)[0]

    def batch(self, states: Array) -> Array:
        """Internal: look up the first input for each state, with NaN where a solver is needed."""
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
        moved = not np.array_equal(self.set_point, self._system.operating_state)
        set_point = self.set_point if moved else None
        return RobustMPC(system, self.program.horizon, set_point=set_point, **self._options)

    def reset(self) -> None:
        """Forget the warm start, so that later inputs do not depend on earlier calls."""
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
    """Choose a gain, from the `preferred` ones if one suits, and compute the sets under it.

    X_I is explicit if it then covers enough of the steady states. Otherwise it is implicit, under a
    gain that is chosen to make it large.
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
    """Compute the sets under a scaled gain: explicit if possible, and otherwise implicit."""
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
    feasibility_margin = certificate.feasibility(
        certified.invariant, *predict(final_tube).within(final_tube)
    )
    margins = (
        certificate.require_within_tolerance(
            {"the MPC is feasible on all of X_I": feasibility_margin}
        )
        | final_tube.margins()
    )
    return certified._replace(margins=certified.margins | margins, tube=final_tube)


def _implicit_sets(model: LinearSystem, horizon: int, gain: Array) -> CertifiedSet:
    """Define X_I as the MPC's feasible set without its facets: a plan shows a state to be in it."""
    if horizon > (longest := construction.longest_horizon(model)):
        raise InputError(
            f"a plant this large, with these inputs and modes, takes a horizon of up to {longest}"
        )
    return construction.implicit_set(model, horizon, gain)
