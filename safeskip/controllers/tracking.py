"""What the robust MPC needs to reach a set-point, follow a reference, and reject a constant load.

A load is a constant disturbance d in x⁺ = A x + B u + d.

`TrackingProgram` measures the cost from a target, and adds a terminal cost under which the state
arrives there. `Targets` turns a set-point or a reference into that target, and `LoadEstimator`
estimates the load that the target must allow for (Pannocchia and Rawlings, 2003). All is in scaled
units. The monitor checks each input as before, so no proof rests on anything here.
"""

import contextlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from safeskip.arrays import Array, Mask
from safeskip.controllers.program import Cost, Program, Terms, sum_of_squares
from safeskip.errors import InputError, RunError
from safeskip.plants.scaling import Scaled, Scaling
from safeskip.polytopes.linear_programs import LinearProgram
from safeskip.polytopes.operations import pontryagin_difference
from safeskip.polytopes.polytope import Polytope
from safeskip.sets.gains import riccati
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.tube import Inequalities, Tube

_FREE_WEIGHT = 1e-6  # This weight keeps a coordinate with no target near the operating point.
# When a reference is completed, these weigh the first and second differences of its inputs.
_SMOOTHING = {1: 1e-3, 2: 0.1}
_ESTIMATION_RATE = 0.1  # At each step, an estimate moves by this fraction of its last error.
_MAX_CONDITION = 1e5  # Eigenvectors with a larger condition number count as dependent.
_MAX_SIDES = 32  # The modulus of a complex mode is approximated by at most this many terms.


@dataclass(frozen=True)
class TrackingProgram(Program):
    """The MPC's problem of following a target trajectory under a load, a constant disturbance.

    The target is one steady state and input, of shape (n + m,), or with `preview` one such pair for
    each step of the plan, end to end. The cost is that of the deviations from it. They obey the
    undisturbed model whatever the load is, so the load needs no parameter of its own. The
    constraints are those of the undisturbed plan, as the tube already allows for any load in W.
    """

    next_states: Polytope | None = None
    """The set X_I ⊖ W, in which a plan's next state must lie, or None if there is no such limit.

    Where it is given, it replaces the terminal set.
    """
    preview: bool = False

    @property
    def target_size(self) -> int:
        return sum(self.system.B.shape) * (self.horizon if self.preview else 1)

    @cached_property
    def constraints(self) -> Inequalities:
        """The constraints G z ≤ g + S x on the decision variables z at the state x.

        The tube's come first. Those that keep the next state in `next_states` follow, if it is
        given.
        """
        within_tube = self.prediction.within(self.tube)
        if self.next_states is None:
            return within_tube
        (G, g, S), n = within_tube, len(self.system.A)
        rows = self.next_states.H @ self.prediction.states[1]
        return Inequalities(
            np.vstack([G, rows[:, n:]]), np.r_[g, self.next_states.h], np.vstack([S, -rows[:, :n]])
        )

    @cached_property
    def target_plan(self) -> Array:
        """The matrix that maps a target to the initial state and the plan that follow it exactly.

        The result is (x, θ, c), where c holds the inputs' offsets from the feedback law, and θ,
        which parametrises the plan's final steady state, is zero.
        """
        (n, m), N = self.system.B.shape, self.horizon
        to_offset = np.c_[-self.gain, np.eye(m)]
        offsets = np.kron(np.eye(N) if self.preview else np.ones((N, 1)), to_offset)
        no_end = np.zeros((self.tube.ends.size, self.target_size))
        return np.vstack([np.eye(n, self.target_size), no_end, offsets])

    @cached_property
    def end_of_target(self) -> Array:
        """The matrix that maps a target to the parameters θ of a plan's final steady state.

        They are chosen so that the feedback toward that steady state continues the target's last
        input.
        """
        n, m = self.system.B.shape
        steering = self.tube.ends.steering(self.gain)[:, n:]
        return np.linalg.pinv(steering) @ self.target_plan[-m:]

    def _targeted(self, predicted: Array) -> Array:
        return predicted @ self.target_plan

    def nearest_held(self, wanted: Array, load: Array) -> Array | None:
        """Return the steady (x, u) nearest to `wanted` at which a plan can stay throughout.

        `wanted` has shape (n + m,), and NaN leaves a coordinate free. The distance is the 1-norm.
        The result is None if the solver finds no such steady state under `load`, a constant
        disturbance.
        """
        (A, B, *_), (G, g, S) = self.system, self.constraints
        (n, m), is_given = B.shape, ~np.isnan(wanted)
        sizes = np.cumsum([n + m, G.shape[1], n + m])
        steady, plan, misses = np.split(np.eye(sizes[-1]), sizes[:-1])
        deviation = np.vstack([steady[:n], plan]) - self.target_plan @ steady
        balance = np.c_[np.eye(n) - A, -B] @ steady
        equal = np.vstack([balance, *(self.prediction.inputs @ deviation)])
        values, goal = np.r_[load, np.zeros(self.horizon * m)], np.nan_to_num(wanted)
        rows = [G @ plan - S @ steady[:n], equal, -equal, steady - misses, -steady - misses]
        rhs = np.r_[g, values + 1e-9, 1e-9 - values, goal, -goal]
        cost = np.where(is_given, 1.0, 1e-4) @ misses
        with contextlib.suppress(RunError):
            if (solution := LinearProgram(np.vstack(rows), rhs, cost).solve()) is not None:
                return steady @ solution
        return None

    def admits(self, target: Array) -> bool:
        """Return whether the plan that stays at this target meets all constraints."""
        (G, g, S), (n, m) = self.constraints, self.system.B.shape
        end = self.end_of_target @ target
        steered = self.tube.ends.steering(self.gain)[:, n:] @ end
        offsets = self.target_plan[-m:] @ target - steered
        return bool((G @ np.r_[end, np.tile(offsets, self.horizon)] <= g + S @ target[:n]).all())


def tracking_program(sets: SafeSets, cost: Cost) -> TrackingProgram:
    """Build the MPC's problem for reaching set-points, with a terminal cost if `cost` has none.

    The terminal set of an explicit X_I under a gain lies around the operating state, and would pull
    each plan back there. It is replaced by the monitor's own condition on the first input, which
    every plan of the tube meets. So this program has a solution wherever the tube has one.
    """
    tube, scaling = sets.tube, sets.scaling
    assert tube is not None
    if not len(cost.terminal.rows):
        cost = cost._replace(terminal=_terminal_cost(scaling.system, cost))
    if sets.has_plans or tube.gain is None:
        return TrackingProgram(tube, cost)
    invariant = scaling.state.scaled_set(sets.invariant)
    next_states = pontryagin_difference(invariant, scaling.system.W, scaling.margin / 2)
    free_end = Tube(tube.system, tube.gain, tube.states, tube.inputs, tube.states[-1], tube.ends)
    return TrackingProgram(free_end, cost, next_states)


def _terminal_cost(system: Scaled, cost: Cost) -> Terms:
    """Return a terminal cost that some input lowers by at least the cost of a step.

    The optimal cost then falls at each step until the target is reached (Mayne et al., 2000). The
    result has no terms if no such cost is found.
    """
    A, B, *_ = system
    if cost.power == 2:
        with contextlib.suppress(InputError):
            return sum_of_squares(
                "the cost", riccati(A, B, cost.state.matrix, cost.input.matrix)[1]
            )
        return cost.terminal
    for input_weight in (1.0, 3.0, 0.3):
        with contextlib.suppress(InputError):
            gain = riccati(A, B, np.eye(len(A)), input_weight * np.eye(B.shape[1]))[0]
            if (terms := _modal_norm(A + B @ gain, gain, cost)) is not None:
                return terms
    return cost.terminal


def _modal_norm(closed_loop: Array, gain: Array, cost: Cost) -> Terms | None:
    """Return a weighted 1-norm of the closed loop's modes that bounds its 1-norm cost to go.

    Each mode is weighted by its own cost to go. The modulus of a complex mode is approximated by a
    regular polygon, with enough sides to shrink at each step however the mode turns. The result is
    None if the modes are not independent.
    """
    values, vectors = np.linalg.eig(closed_loop)
    if np.linalg.cond(vectors) > _MAX_CONDITION:
        return None
    stage_rows = np.vstack([cost.state.rows, cost.input.rows @ gain])
    stage_costs = np.r_[cost.state.weights, cost.input.weights] @ np.abs(stage_rows @ vectors)
    rows, weights = [], []
    for value, mode, stage_cost in zip(values, np.linalg.inv(vectors), stage_costs, strict=True):
        radius = abs(value)
        if value.imag == 0:
            rows.append(mode.real)
            weights.append(stage_cost / (1 - radius))
        elif value.imag > 0:  # This mode stands for its conjugate too.
            sides = min(int(np.pi / 2 / np.arccos((1 + radius) / 2)) + 1, _MAX_SIDES)
            rows += [(np.exp(1j * np.pi * k / sides) * mode).real for k in range(sides)]
            weights += [4 * stage_cost * np.tan(np.pi / 2 / sides) / (1 - radius)] * sides
    lengths = np.linalg.norm(rows, axis=1)
    return Terms(np.array(rows) / lengths[:, None], lengths * weights)


class Targets:
    """The maps from a set-point or a reference to a full steady state or trajectory of the plant.

    The plant is x⁺ = A x + B u + d, where the load d is a constant disturbance.

    Attributes
    ----------
    directions : ndarray, shape (n + m, m)
        An orthonormal basis of the steady states (x, u) with no load.
    per_load : ndarray, shape (n + m, n)
        The matrix that maps a load d to one steady state under it.
    """

    def __init__(self, system: Scaled) -> None:
        self._A, self._B = system.A, system.B
        balance = np.c_[np.eye(len(system.A)) - system.A, -system.B]
        self.directions = null_space(balance, rcond=1e-13)
        self.per_load = np.linalg.pinv(balance, rcond=1e-13)
        self._completions: dict[bytes, tuple[Array, Array]] = {}

    def steady(self, wanted: Array, load: Array, preferred: Array | float = 0.0) -> Array:
        """Return the steady (x, u) under `load` that is nearest to `wanted`, of shape (n + m,).

        The load is a constant disturbance, which is added to the state at each step.

        A coordinate of `wanted` that is NaN is free, and stays as near to `preferred` as it can.
        """
        is_free, point = np.isnan(wanted), self.per_load @ load
        weight = np.where(is_free, _FREE_WEIGHT, 1.0)
        miss = np.where(is_free, preferred, wanted) - point
        along = np.linalg.lstsq(weight[:, None] * self.directions, weight * miss)[0]
        return point + self.directions @ along

    def trajectory(self, wanted: Array, load: Array) -> Array:
        """Return the states and inputs, of shape (steps, n + m), that follow `wanted` best.

        `wanted` has shape (steps, n), with NaN in the columns that are free. A small cost on the
        inputs' changes rounds off any corner that the plant cannot follow.
        """
        is_given = ~np.isnan(wanted)
        key = is_given.tobytes()
        if key not in self._completions:
            self._completions[key] = self._completion(is_given)
        per_state, per_load = self._completions[key]
        return (per_state @ wanted[is_given] + per_load @ load).reshape(len(wanted), -1)

    def _completion(self, is_given: Mask) -> tuple[Array, Array]:
        """Return the two matrices that give the trajectory that best follows a reference.

        The first multiplies the reference's entries that `is_given` marks, and the second
        multiplies the load, a constant disturbance.
        """
        (n, m), steps = self._B.shape, len(is_given)
        now, following = np.eye(steps - 1, steps), np.eye(steps - 1, steps, k=1)
        dynamics = np.kron(following, np.eye(n, n + m)) - np.kron(now, np.c_[self._A, self._B])
        undisturbed, loaded = null_space(dynamics), np.tile(self.per_load, (steps, 1))
        everything = np.eye(steps * (n + m))
        given = everything[np.pad(is_given, ((0, 0), (0, m))).ravel()]
        changes = [
            weight * np.kron(np.diff(np.eye(steps), order, axis=0), np.eye(m, n + m, k=n))
            for order, weight in _SMOOTHING.items()
        ]
        terms = np.vstack([given, *changes, _FREE_WEIGHT * everything])
        fit = undisturbed @ np.linalg.pinv(terms @ undisturbed)
        return fit[:, : len(given)], loaded - fit @ terms @ loaded


class LoadEstimate(NamedTuple):
    """The estimate of a constant disturbance (the load) so far in a run, in scaled units."""

    load: Array
    """The estimated constant disturbance d of x⁺ = A x + B u + d, of shape (n,)."""
    output_error: Array
    """The running mean of the measurement minus its prediction by the model, of shape (p,)."""
    predicted: Array | None = None
    """The state that is expected at the next step, or None before the first step."""
    recent: tuple[Array, ...] = ()
    """The states given to the controller, back to the one that predicted the latest measurement."""


class LoadEstimator:
    """An estimator of a load, or constant disturbance, that averages the model's errors in a run.

    Under noise, a delay or with outputs only, the controller is given an estimate of the state,
    which a load biases. That bias is estimated too, from the measurements. Where they leave it
    open, it is the bias that the smallest load explains.

    Attributes
    ----------
    C : ndarray, shape (p, n)
        The matrix that maps a scaled state to its scaled measurement.
    output_origin, output_scale : ndarray, shape (p,)
        A measurement y is scaled to (y − output_origin) / output_scale.
    bias_per_output, bias_per_load : ndarray, shapes (n, p) and (n, n)
        The matrices that map an estimate to the true state less the controller's.
    """

    rate = _ESTIMATION_RATE

    def __init__(self, sets: SafeSets) -> None:
        plant, frame = sets.system.linear, sets.scaling.state
        (self._A, self._B, *_), n = sets.scaling.system, len(plant.A)
        self._delay, self._is_ideal = plant.delay, plant.is_ideal
        measured = np.eye(plant.plant_states) if plant.measured is None else plant.measured
        measured = np.pad(measured, ((0, 0), (0, n - plant.plant_states)))
        noise_centre = 0.0 if plant.noise is None else np.mean(plant.noise.bounds, axis=0)
        self.output_origin = measured @ frame.origin + noise_centre
        self.output_scale = np.abs(measured) @ frame.scale
        self.C = measured * frame.scale / self.output_scale[:, None]

        # If the true state is x + b, the true load is (I − A) b + d. It is measured against W.
        spread = Scaling(plant).E * np.ptp(plant.W.bounds, axis=0) / frame.scale[:, None]
        covariance = spread @ spread.T
        covariance += 1e-10 * (np.trace(covariance) or 1.0) * np.eye(n)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        unseen, to_load = null_space(self.C), np.eye(n) - self._A
        self.bias_per_load = -unseen @ np.linalg.pinv(whitening @ to_load @ unseen) @ whitening
        if plant.measured is None:
            self.bias_per_load = np.zeros((n, n))
        self.bias_per_output = (np.eye(n) + self.bias_per_load @ to_load) @ np.linalg.pinv(self.C)

    def start(self) -> LoadEstimate:
        """Return the estimate for the start of a run, in which the constant disturbance is zero."""
        return LoadEstimate(np.zeros(len(self._A)), np.zeros(len(self.C)))

    def updated(
        self, estimate: LoadEstimate, state: Array, measurement: Array | None, input: Array
    ) -> LoadEstimate:
        """Return the constant disturbance's estimate after a step with this scaled state and input.

        `measurement` is in physical units. It is None, or NaN, if none came.
        """
        load, output_error, predicted, recent = estimate
        if predicted is not None:
            load = load + self.rate * (state - predicted)
        recent = (*recent, state)[-self._delay - 1 :]
        is_foretold = not self._is_ideal and len(recent) > self._delay
        if is_foretold and measurement is not None and np.isfinite(measurement).all():
            error = (measurement - self.output_origin) / self.output_scale - self.C @ recent[0]
            output_error = output_error + self.rate * (error - output_error)
        return LoadEstimate(load, output_error, self._A @ state + self._B @ input + load, recent)

    def bias(self, estimate: LoadEstimate) -> Array:
        """Return the estimated true state minus the controller's state, of shape (n,)."""
        return self.bias_per_output @ estimate.output_error + self.bias_per_load @ estimate.load
