"""The set-points and references that a user asks for, and whether the robust MPC can reach them.

A set-point may be no steady state, may lie too near a bound, or may be missed under the user's own
weights. Each of these is found here before the run, so that a warning can name it.
"""

import contextlib
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import root

from safeskip.arrays import Array, numbers
from safeskip.controllers.program import Program
from safeskip.controllers.solvers import HighsSolver
from safeskip.controllers.tracking import Targets, TrackingProgram
from safeskip.errors import InputError, RunError
from safeskip.plants.scaling import Scaling
from safeskip.plants.system import LinearSystem
from safeskip.sets.gains import STABLE, spectral_radius
from safeskip.sets.safe_sets import SafeSets

_NOTABLE_MISS = 0.01  # A set-point that is missed by this fraction of a state's scale is warned of.
_FIT_CORRECTIONS = 4  # A fit's error and the set-point that it allows are found in turn this often.
_TRIAL_STEPS = 300  # A user's own weights are tried for this many steps.


class Goal(NamedTuple):
    """A set-point as the user gave it, with the scaled steady state that the MPC steers to."""

    given: Array | None
    wanted: Array
    """The state and the input to steer to, of shape (n + m,), with NaN where they are free."""
    steady: Array
    """The steady state that serves the set-point, followed by its input, of shape (n + m,)."""
    load: Array
    """What a non-linear plant adds to its linear model in a step at the goal, of shape (n,)."""

    @property
    def state(self) -> Array:
        return self.steady[: len(self.load)]


def goal_for(given: Array, sets: SafeSets, program: TrackingProgram, targets: Targets) -> Goal:
    """Find the steady state for a set-point in physical units, and warn if it will be missed."""
    scaling, (n, m) = sets.scaling, sets.model.B.shape
    wanted = np.r_[scaled_request(scaling, given), np.full(m, np.nan)]
    load = _error_of_fit(sets, targets, wanted)
    steady = targets.steady(wanted, load)

    def misses(point: Array, goal: Array) -> bool:
        return bool((np.abs(point - goal) > _NOTABLE_MISS).any())

    def shown(point: Array) -> list[float]:
        state = scaling.state.physical(point[:n].round(7))[: len(given)]
        return [float(f"{value:.4g}") for value in state]

    asked, problem = [None if np.isnan(value) else value for value in given.tolist()], ""
    if misses(steady, wanted):
        problem = (
            f"no input holds the state at the set-point {asked}, so the MPC steers to the nearest "
            f"steady state, {shown(steady)}"
        )
    goal = np.where(np.isnan(wanted), np.nan, steady)
    if not program.admits(steady):
        # A target that no plan can stay at would leave the state short even of those that one can.
        for _ in range(1 if sets.system is sets.system.linear else _FIT_CORRECTIONS):
            if (held := program.nearest_held(goal, load)) is None:
                load = np.zeros(n)
                continue
            wanted = np.where(np.isnan(goal), np.nan, held)
            load = _error_of_fit(sets, targets, wanted, held)
            steady = targets.steady(wanted, load, held)
    if misses(steady, goal):
        problem = (
            f"the set-point {asked} cannot be reached: W could drive the plant out of X or U "
            f"there. The nearest steady state that the MPC can hold is {shown(steady)}"
        )
    if problem:
        warnings.warn(problem, stacklevel=3)
    return Goal(given, wanted, steady, load)


def scaled_request(scaling: Scaling, states: Array) -> Array:
    """Convert the states that a user asks for to scaled units.

    The coordinates that `input_rate` adds are appended as NaN, which means that they have no
    target.
    """
    added = np.full((*states.shape[:-1], len(scaling.system.A) - states.shape[-1]), np.nan)
    return scaling.state.scaled(np.concatenate([states, added], axis=-1))


def _error_of_fit(
    sets: SafeSets, targets: Targets, wanted: Array, preferred: Array | float = 0.0
) -> Array:
    """Return what a non-linear plant adds to its linear fit at the steady state for `wanted`.

    The result is scaled, of shape (n,). It is zero for a linear plant. Coordinates that `wanted`
    leaves free, as NaN, stay as near to `preferred` as they can.
    """
    plant, scaling, n = sets.system, sets.scaling, len(sets.model.A)
    if plant is plant.linear:
        return np.zeros(n)
    A, B, X, U, _ = scaling.system

    def error_under(load: Array) -> Array:
        x, u = np.split(targets.steady(wanted, load, preferred), [n])
        x, u = x.clip(*X.bounds), u.clip(*U.bounds)  # Beyond these, f may be undefined.
        state, input = scaling.state.physical(x), scaling.input.physical(u)
        following = plant.step(state, input, plant.operating_disturbance)
        return scaling.state.scaled(following) - A @ x - B @ u

    # The steady state depends on the error, and the error on the steady state.
    with contextlib.suppress(RunError):
        return error_under(root(lambda load: error_under(load) - load, np.zeros(n), tol=1e-8).x)
    return np.zeros(n)


def checked_reference(system: LinearSystem, requested: ArrayLike) -> Array:
    """Return a user's reference trajectory as a read-only array of shape (steps, states).

    A column of NaN marks a state that has no target.
    """
    rows, size = numbers("reference", requested), system.plant_states
    if rows.ndim == 1 and size == 1:
        rows = rows[:, None]
    if rows.ndim != 2 or not len(rows) or rows.shape[1] not in (size, len(system.A)):
        raise InputError(
            f"reference must have a row of {size} numbers for each step, but its shape is "
            f"{rows.shape}. For one state to steer to, use set_point"
        )
    rows = rows[:, :size].copy()
    is_free = np.isnan(rows).all(axis=0)
    if is_free.all() or not np.isfinite(rows[:, ~is_free]).all():
        raise InputError(
            "each column of reference must be all finite numbers, or all None if that state is "
            "free, and at least one must be numbers"
        )
    rows.flags.writeable = False
    return rows


def continues(old: Array | None, new: Array | None) -> bool:
    """Return whether a new reference agrees with the old one on the steps that both cover."""
    if old is None or new is None:
        return old is new
    return np.allclose(old[: len(new)], new[: len(old)], rtol=1e-9, atol=1e-12, equal_nan=True)


def weighs_every_mode(program: Program) -> bool:
    """Return whether the MPC has a terminal cost, and the plant is detectable through its cost.

    Detectable means that every mode of A that does not decay shows in the weighted states.
    """
    (state, _, terminal, _), A = program.cost, program.system.A
    rows = state.rows[state.weights > 0]
    lasting = [value for value in np.linalg.eigvals(A) if abs(value) > 1 - 1e-6]
    tests = [np.vstack([A - value * np.eye(len(A)), rows]) for value in lasting]
    is_detectable = all(np.linalg.matrix_rank(test, tol=1e-7) == len(A) for test in tests)
    return is_detectable and len(terminal.rows) > 0


def settles(program: Program) -> bool:
    """Return whether the undisturbed plant under this MPC returns to its target from near it."""
    A, B, *_ = program.system
    n = len(A)
    if program.cost.power == 2:  # Near the target, the law is linear.
        optimum = program.least_distance[1][:, :n]
        gain = program.prediction.inputs[0] @ np.vstack([np.eye(n), optimum])
        return spectral_radius(A + B @ gain) < STABLE
    # With no constraint active the law is homogeneous, so one size of deviation stands for all.
    solver, start = HighsSolver(program), 1e-3 * np.cos(np.arange(n))
    state = start
    with contextlib.suppress(RunError):
        for _ in range(_TRIAL_STEPS):
            state, previous = A @ state + B @ solver(state, np.zeros(sum(B.shape))).inputs[0], state
            if np.abs(state).max() < _NOTABLE_MISS * np.abs(start).max():
                return True
        return bool(np.linalg.norm(state) < min(0.999 * np.linalg.norm(previous), 1e-3))
    return False
