"""The paper's robust model predictive controller.

The robust MPC's tube and certified sets: exact for a small plant, by plans for a large one.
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
from safeskip.sets.construction import Certified
from safeskip.sets.diagnosis import nearest_held, reaches_far
from safeskip.sets.safe_sets import SafeSets, checked_system
from safeskip.sets.tube import Tube, predict, tube


def design(
    model: LinearSystem, horizon: int, gain: Gain | None, cost: Callable[[LinearSystem], Cost]
) -> Certified:
    """X_I and the tube under a gain. With none, the tube is the paper's if that exists.

    Otherwise a gain is chosen, the cost's own if that suits, and a warning says so.
    """
    scaling = Scaling(model)
    preferred = cost(model).optimal_gains(scaling.system)
    if isinstance(gain, str) and gain == "auto":
        return _under_own_gain(model, horizon, preferred)
    if gain is not None:
        return _under_gain(model, horizon, scaling.gain(stabilising(model, gain)))
    if not (model.X.is_bounded and model.U.is_bounded):
        reason = "X or U is unbounded"
    elif not has_exact_sets(*model.B.shape):
        reason = "the plant is large"
    else:
        try:
            return _exact(model, horizon, None)
        except SetError as error:
            reason = f"without one, {str(error).split('. ')[0]}"
    found = _under_own_gain(model, horizon, preferred)
    warnings.warn(
        f"the robust MPC chose a gain to tighten its constraints under ({reason}). "
        "Set gain to 'auto' to accept that, or to one of your own.",
        stacklevel=5,
    )
    return found


def _under_own_gain(model: LinearSystem, horizon: int, preferred: list[Array]) -> Certified:
    """An exact X_I if that reaches far. Otherwise plans, under a gain chosen for a large set."""
    scaling, names = Scaling(model), model.state_names
    suitable = gains.suitable_gain(scaling.system, preferred)
    if has_exact_sets(*model.B.shape):
        with contextlib.suppress(SetError):
            if reaches_far(tube(scaling.system, scaling.margin, horizon, suitable, names)):
                return _exact(model, horizon, suitable)
    if horizon <= construction.longest_horizon(model):
        with contextlib.suppress(SetError):
            return _by_plans(model, horizon, gains.gain_with_most_slack(scaling.system, suitable))
    return _under_gain(model, horizon, suitable)


def _under_gain(model: LinearSystem, horizon: int, gain: Array) -> Certified:
    with gains.advising(Scaling(model), gain):
        if has_exact_sets(*model.B.shape):
            with contextlib.suppress(TooLargeError, CertificateError):
                return _exact(model, horizon, gain)
        return _by_plans(model, horizon, gain)


def _exact(model: LinearSystem, horizon: int, gain: Array | None) -> Certified:
    """X_I is the feasible set, with all its facets."""

    def tube_for(scaling: Scaling) -> Tube:
        return tube(scaling.system, scaling.margin, horizon, gain, model.state_names)

    found = construction.by_recipe(model, lambda scaling: tube_for(scaling).feasible_set())
    plans = tube_for(found.scaling)
    solvable = certificate.feasibility(found.invariant, *predict(plans).within(plans))
    margins = (
        certificate.require_within_tolerance({"the MPC is feasible on all of X_I": solvable})
        | plans.margins()
    )
    return found._replace(margins=found.margins | margins, tube=plans)


def _by_plans(model: LinearSystem, horizon: int, gain: Array) -> Certified:
    """X_I is the feasible set too, but a state is shown to be in it by a plan."""
    if horizon > (longest := construction.longest_horizon(model)):
        raise InputError(
            f"a plant this large, with these inputs and modes, takes a horizon of up to {longest}"
        )
    return construction.by_plans(model, horizon, gain)


MAX_HORIZON = 100
Solver = Callable[[Array, Array], Solution]


class RobustMPC:
    """MPC with tightened constraints. Its feasible set is X_I, certified in `sets`.

    It minimises Σ ‖P (x − x̄)‖₁ + ‖Q (u − idle input)‖₁ over the horizon, or with `cost="quadratic"`
    Σ xᵀ P x + uᵀ Q u of the same deviations. Each weight is one number, one per coordinate, or a
    matrix. `terminal_weight` weighs the state at the horizon's end; "lqr" takes the quadratic cost
    of going on for ever. `set_point` replaces x̄, and may be changed at any step.

    Constraints tighten under a stabilising `gain`. "auto" chooses one that suits X, U and W. With
    none they tighten under the open-loop A, as in the paper; if that cannot work, a gain is chosen
    and a warning says so. The attribute `gain` holds the one in use.

    All solvers give an optimal input. "cvxpy" runs the program as stated. "warm" calls HiGHS
    directly, or for squares DAQP and if that fails OSQP. "explicit" looks the 1-norm law up in a
    table. "auto" is "explicit" for the 1-norm with two states, and "warm" otherwise.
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
        (n, m), power = checked_system(system).B.shape, 1 if cost == "1-norm" else 2
        tabular = power == 1 and n == 2
        if solver == "explicit" and not tabular:
            raise InputError("the explicit solver needs two states and the 1-norm; use 'warm'")
        weights: dict[str, Any] = {
            "state_weight": state_weight,
            "input_weight": input_weight,
            "terminal_weight": terminal_weight,
        }
        self._options: dict[str, Any] = weights | {"cost": cost, "gain": gain, "solver": solver}
        cost_for: Callable[[LinearSystem], Cost] = partial(cost_of, power=power, **weights)
        self.sets = SafeSets(
            system, partial(design, horizon=int(horizon), gain=gain, cost=cost_for)
        )
        self._system, self._inputs = self.sets.model, m
        self.scaling = scaling = Scaling(self._system)
        tube, weighed = self.sets.tube, cost_for(self._system)
        assert tube is not None
        optimal = weighed.optimal_gains(scaling.system)
        self.gain = None if tube.gain is None else scaling.physical_gain(tube.gain)
        gains = optimal if tube.gain is None else [*optimal, tube.gain]
        self.own_gains = [scaling.physical_gain(K) for K in gains]
        self.tightened = [scaling.state.physical_set(states) for states in tube.states]
        terminal = tube.terminal
        if tube.ends.size:  # Its part for the plans that end at the operating state.
            terminal = Polytope(terminal.H[:, :n], terminal.h)
        self.terminal = scaling.state.physical_set(terminal)
        self.program = Program(tube, weighed)

        self.plan_end: Array | None = None
        self._table: ExplicitLaw | None = None
        self.set_point = None
        if tabular and solver in ("auto", "explicit") and not self.sets.has_plans:
            self._table = ExplicitLaw(self.program, scaling, self.target)
        self.set_point = set_point
        self._solver_type: Callable[[Program], Solver] = (
            CvxpySolver if solver == "cvxpy" else HighsSolver if power == 1 else QuadraticSolver
        )
        self._solver: Solver | None = None

    @property
    def set_point(self) -> Array:
        """The steady state that the cost pulls towards: the operating state, unless it is set.

        In one that is set, None marks a coordinate that may be anything. It changes the cost alone,
        so X_I and the guarantee stay. If the constraints keep the state from it, a warning says how
        near it can get. Under the 1-norm it also stops short if an input costs more than it gains
        within the horizon.
        """
        return self.steady[0]

    @set_point.setter
    def set_point(self, wanted: ArrayLike | None) -> None:
        system, scaling = self._system, self.scaling
        n = len(system.A)
        shift = np.zeros(n + self._inputs) if wanted is None else self._steady_near(wanted)
        state, input = scaling.state.physical(shift[:n]), scaling.input.physical(shift[n:])
        self.steady = frozen("set_point", state, n), input
        self.target = shift + np.r_[np.zeros(n), scaling.input.scaled(system.idle_input)]
        self.law = None if shift.any() else self._table

    def _steady_near(self, wanted: ArrayLike) -> Array:
        """The steady state and input nearest to a set-point, in scaled units."""
        (A, B, *_), frame, own = (
            self.scaling.system,
            self.scaling.state,
            self._system.plant_states,
        )
        given = numbers("set_point", wanted).ravel()
        if len(given) not in (own, len(A)) or np.isinf(given).any():
            raise InputError(
                f"set_point must be {own} finite numbers, with None for any that is free"
            )
        target = np.full(sum(B.shape), np.nan)
        target[:own] = (given[:own] - frame.origin[:own]) / frame.scale[:own]
        steady = SteadyStates(A, B, np.zeros(len(A)), np.ones(len(target))).nearest(target)
        if (np.abs(steady - target) > 0.01).any():
            nearest = frame.physical(steady[: len(A)])[:own]
            warnings.warn(
                f"no input holds the state at the set-point {given.tolist()}, so the MPC steers to "
                f"the nearest steady state, {nearest.tolist()}",
                stacklevel=3,
            )
        elif not self._holds(steady):
            held = nearest_held(self.program.tube, np.where(np.isnan(target), np.nan, steady))
            if held is not None and (np.abs(held - target) > 0.01).any():
                shown = [float(f"{value:.4g}") for value in frame.physical(held[: len(A)])[:own]]
                warnings.warn(
                    f"the set-point {given.tolist()} cannot be reached: X and U leave no room for "
                    f"W there. The nearest steady state that the MPC can hold is {shown}",
                    stacklevel=3,
                )
        return steady

    def _holds(self, steady: Array) -> bool:
        """A quick test that the MPC can hold this steady state. It misses some that it can."""
        (state, input), sets = np.split(steady, [len(self._system.A)]), self.sets
        x = self.scaling.state.physical(state)
        if sets.plans and sets.plans.holds(x, sets.plans.resting(x)):
            return True
        return bool(self.terminal.contains(x) and self.program.tube.inputs[-1].contains(input))

    def __call__(self, state: ArrayLike) -> Array:
        """The first input of the optimal plan. Raises RunError if there is none."""
        x = np.asarray(state, dtype=float)
        if self.law is not None and x.shape == (2,):
            first, second = x.tolist()
            if (u := self.law(first, second, self._inputs)) is not None:
                return np.array(u)
        return self.plan(x)[0]

    def batch(self, states: Array) -> Array:
        """Internal: the table's first input at each state, or NaN where a solver is needed."""
        law, unknown = self.law, [np.nan] * self._inputs
        if law is None:
            return np.full((len(states), self._inputs), np.nan)
        m = self._inputs
        inputs = [u for x, y in states.tolist() for u in law(x, y, m) or unknown]
        return np.array(inputs).reshape(-1, m)

    def plan(self, state: ArrayLike) -> Array:
        """The optimal inputs over the horizon, one per row. Raises RunError if there are none."""
        x, horizon = checked_state(self._system, state), self.program.horizon
        if self.law and (table := self.law(x[0], x[1], horizon * self._inputs)) is not None:
            return np.reshape(table, (horizon, -1))
        scaled = self.scaling.state.scaled(x)
        if np.abs(scaled).max() > 3 * FARTHEST:  # A solver may silently keep its last problem.
            raise RunError("the robust MPC has no solution here: the state is far outside X")
        self._solver = self._solver or self._solver_type(self.program)
        inputs, self.plan_end = self._solver(scaled, self.target)
        return self.scaling.input.physical(inputs)

    def rebuilt(self, system: LinearSystem) -> "RobustMPC":
        """Internal: the same controller for another system."""
        moved = not np.array_equal(self.set_point, self._system.operating_state)
        set_point = self.set_point if moved else None
        return RobustMPC(system, self.program.horizon, set_point=set_point, **self._options)

    def reset(self) -> None:
        """Forget the warm start, so that what follows does not depend on what came before."""
        if self._solver_type is not CvxpySolver:
            self._solver = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_solver": None}  # So that it can be copied: a solver cannot.
