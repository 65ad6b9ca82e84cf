"""The set-valued estimate of each run's true state: a box that holds it, and a point estimate x̂.

The point estimate moves only as far as it must for the whole box to lie within its error bound. So
it does not jitter with the noise, and the noise costs little of the controller's authority. Under a
delay, z is x̂ predicted to the time when the next input will act.

If only outputs y = C x + v are measured, the box comes from an observer whose error lies in a
zonotope: the sums of its generators, each times a number from −1 to 1. The zonotope stays valid
through missed measurements, and from a start that is only roughly known.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power

from safeskip.arrays import Array, Indices, Mask
from safeskip.errors import InputError
from safeskip.plants.estimation import Estimation
from safeskip.plants.scaling import STATE_TOLERANCE
from safeskip.polytopes.polytope import enclosing
from safeskip.safety.interface import Past


class Enclosure(NamedTuple):
    """A zonotope around each run's true state, given by its centre and its generators.

    The state is `centre[run]` plus `generators[run]` times a vector with entries from −1 to 1.

    The shapes are (runs, n) and (runs, n, generators).
    """

    centre: Array
    generators: Array

    @property
    def radius(self) -> Array:
        """The half-widths of the smallest box around each zonotope, of shape (runs, n)."""
        return np.abs(self.generators).sum(axis=2)


class StateEstimate(NamedTuple):
    """What is known of the true states, with a row for each run."""

    estimate: Array
    """The point estimate x̂, of shape (runs, n)."""
    lower: Array
    upper: Array
    """The true state lies in the box from `lower` to `upper`."""
    error: Array
    """The bound on |x − x̂| at the last measurement, of shape (runs, n).

    It is the bound that the sets allow for, unless some measurements were missed.
    """
    missed: Indices
    """The number of steps since the last measurement."""
    in_flight: Array
    """The inputs that have yet to act, oldest first, of shape (runs, delay, m)."""
    enclosure: Enclosure | None = None
    """The observer's zonotope, if only outputs are measured."""


class ErrorBound(NamedTuple):
    """A bound on how much further than W allows the estimate z may move at each coming step.

    Here z is the point estimate x̂, predicted to the time when the next input acts.
    """

    first: Callable[[Array], Array]
    """The support function of how much further than W allows the estimate x̂ may move next."""
    later: Array
    """Bounds on how much further than W allows the estimate x̂ may move at each later step.

    Each row holds the half-widths of a box. The rows end when the estimate has settled.
    """
    ahead: Array
    """The matrix that maps a move of the estimate x̂ to a move of its prediction over the delay."""

    @property
    def steps(self) -> int:
        """The number of coming steps at which the estimate may move further than W allows."""
        return 1 + len(self.later)

    def at(self, step: int, directions: Array) -> Array:
        """Bound how much further than W allows the predicted estimate may move at a coming step.

        The result is the support of that extra move along each of `directions`.
        """
        if step == 0:
            return self.first(directions @ self.ahead)
        return np.abs(directions @ self.ahead) @ self.later[step - 1]


class Estimator:
    """Updates state estimates from step to step. It keeps nothing of a run itself.

    `design` is the plant's `Estimation`, which holds the error bound that the sets allow for.
    """

    def __init__(self, estimation: Estimation) -> None:
        self.design, self._plant = estimation, estimation.plant
        plant = self._plant
        self._observer = SetValuedObserver(estimation) if estimation.observer else None
        self._disturbance_radius = np.abs(estimation.pushes).max(axis=0)
        self._sides = enclosing(plant.disturbances)
        self._tolerance = STATE_TOLERANCE * plant.state_scale

    def advance(self, states: Array, inputs: Array) -> Array:
        """Return the next states under these inputs and no disturbance."""
        return (
            np.matvec(self._plant.A, states) + np.matvec(self._plant.B, inputs) + self._plant.drift
        )

    def predict(self, estimated: StateEstimate) -> Array:
        """Return the state estimate, predicted to the time when the next input begins to act."""
        return reduce(self.advance, estimated.in_flight.swapaxes(0, 1), estimated.estimate)

    def exact_estimate(self, states: Array) -> StateEstimate:
        """Return the estimate for states that are known exactly.

        Under a delay, the inputs that have yet to act are taken to be idle.
        """
        plant, count = self._plant, len(states)
        idle = np.tile(plant.idle_input, (count, plant.delay, 1))
        error = np.tile(self.design.error, (count, 1))
        return StateEstimate(states, states, states, error, np.zeros(count, dtype=np.intp), idle)

    def update(
        self, last: StateEstimate | None, past: Past, y: Array, floor: Array, rounding: Array
    ) -> tuple[StateEstimate, Mask]:
        """Return the new estimate, and the runs whose measurement contradicts the `last` one.

        A row of `y` that is NaN was not measured, and the others may be off by `rounding`. `floor`
        is a lower bound on the states that is known by other means. Raises InputError if a run
        begins with no measurement.
        """
        plant, design = self._plant, self.design

        begun = np.zeros((len(y), 1), dtype=bool)
        begun[list(past.fresh)] = True
        missing = np.isnan(y[:, :1])
        if (begun & missing).any():
            raise InputError("the first step of a run needs a measurement")
        start, start_error = past.start or (plant.operating_state[: plant.plant_states], 0.0)
        start = np.broadcast_to(design.at_rest(start), (len(y), len(plant.A)))
        last = last or self.exact_estimate(start)

        # Predict the state from the input that acted, which was returned `delay` steps earlier.
        queue = np.concatenate([last.in_flight, past.inputs[:, None]], axis=1)
        queue = np.where(begun[..., None], plant.idle_input, queue)
        acting_inputs = queue[:, 0]
        expected = np.where(begun, start, self.advance(last.estimate, acting_inputs))
        lower, upper = self._predicted_box(last, acting_inputs, expected)

        # Find the box that the measurement allows. The design's bound on the noise includes the
        # rounding margin, so only the rounding beyond that is added.
        rounding = np.maximum(rounding - plant.rounding_margin.measurement, 0.0)
        enclosure, unexplained = None, np.zeros(len(y), dtype=bool)
        if self._observer:
            start_error = self._padded(start_error)
            enclosure, unexplained = self._observer.update(
                last.enclosure, acting_inputs, y - design.bias, rounding, begun, start, start_error
            )
            centre, radius = enclosure.centre, enclosure.radius
        elif y.shape[1] > len(design.bias):  # The whole of a state that a rate limit has extended.
            centre, radius = y, rounding
        else:  # The states that an input rate adds are known without measuring.
            centre = np.c_[y - design.bias, expected[:, y.shape[1] :]]
            radius = self._padded(design.spread + rounding)

        # The true state is in both boxes. If they do not meet, trust the measurement.
        low = np.fmax(np.fmax(lower, centre - radius), floor)
        high = np.fmin(upper, centre + radius)
        disjoint = (low > high + self._tolerance).any(axis=1)
        if design.is_exact:
            disjoint |= self._outside_W(centre - expected, last, radius)
        unexplained |= disjoint & ~begun[:, 0]
        anew = begun | (unexplained[:, None] & ~missing)
        low = np.where(anew, np.maximum(centre - radius, floor), low)
        high = np.maximum(np.where(anew, centre + radius, high), low)

        # Move the estimate only as far as is needed to have the whole box within its error bound.
        middle, error = (low + high) / 2, np.maximum((high - low) / 2, design.error)
        nearest = np.minimum(np.maximum(expected, high - error), low + error)
        estimate = np.where(anew, middle, nearest)
        if design.is_exact:
            estimate, error = centre, np.broadcast_to(radius, centre.shape)
        estimated = StateEstimate(
            np.where(missing, expected, estimate),
            low,
            high,
            np.where(missing, last.error, error),
            np.where(missing[:, 0], last.missed + 1, 0),
            queue[:, 1:],
            enclosure,
        )
        return estimated, unexplained & ~missing[:, 0]

    def error_bound(self, estimated: StateEstimate, run: int, blind: int = 0) -> ErrorBound:
        """Bound how much further than W allows a run's estimate may move at each coming step.

        The run first goes `blind` more steps with no measurement.
        """
        design, A = self.design, self._plant.A
        first = partial(
            self._first_error_bound, estimated.error[run], estimated.missed.item(run) + blind
        )
        later = np.empty((0, len(A)))
        if self._observer and estimated.enclosure:
            excess = self._observer.settling_excess(
                estimated.enclosure.generators[run], blind, design.error
            )
            later = excess @ np.abs(A).T
        return ErrorBound(first, later, design.ahead)

    def _first_error_bound(self, error: Array, missed: int, directions: Array) -> Array:
        """Bound how much further than W allows the estimate may move at the next step.

        The result is the support of that move along `directions`, after `missed` unmeasured steps.
        """
        plant = self._plant
        if not self.design.is_exact:
            return np.abs(directions) @ self._error_growth(error, missed)
        extra = np.zeros(directions.shape[:-1])
        for _ in range(missed):
            directions = directions @ plant.A
            extra += plant.disturbances.support(directions)
            extra += np.abs(directions) @ self.design.rounding / 100
        return extra + np.abs(directions @ plant.A) @ error

    def _padded(self, values: Array | float) -> Array:
        """Return values for the plant's own states, with zeros for those that a rate limit adds."""
        plant = self._plant
        return np.pad(values * np.ones(plant.plant_states), (0, len(plant.A) - plant.plant_states))

    def _error_growth(self, error: Array, missed: int) -> Array:
        """Return by how much the next step's estimation error exceeds its usual bound.

        Both are taken before that step's measurement.
        """
        A = self._plant.A
        reach = np.abs(matrix_power(A, missed + 1)) @ error
        for steps in range(1, missed + 1):
            reach += np.abs(matrix_power(A, steps)) @ self._disturbance_radius
        return np.maximum(reach - np.abs(A) @ self.design.error, 0.0)

    def uncertain_runs(self, estimated: StateEstimate) -> list[int]:
        """Return the runs whose estimation error may exceed the bound that the sets allow for."""
        wider = (estimated.error > self.design.error).any(axis=1)
        return np.flatnonzero(wider | (estimated.missed > 0)).tolist()

    def _predicted_box(
        self, last: StateEstimate, acting_inputs: Array, expected: Array
    ) -> tuple[Array, Array]:
        """Return the lower and upper corners of a box around the state before it is measured."""
        size, (low, high) = np.abs(self._plant.A), self.design.pushes
        centre = self.advance((last.lower + last.upper) / 2, acting_inputs)
        radius = np.matvec(size, (last.upper - last.lower) / 2)
        reach = np.tile(size @ self.design.error, (len(acting_inputs), 1))
        for run in self.uncertain_runs(last):
            reach[run] += self._error_growth(last.error[run], last.missed[run])
        lower = np.maximum(centre - radius, expected - reach) + low
        upper = np.minimum(centre + radius, expected + reach) + high
        return lower, upper

    def _outside_W(self, disturbance: Array, last: StateEstimate, rounding: Array) -> Mask:
        """Return whether each run's last disturbance was outside W, which need not be a box.

        Only a step that began with a measurement can be tested against the facets of W.
        """
        W = self._sides
        tolerance = self._tolerance + rounding + np.matvec(np.abs(self._plant.A), last.error)
        beyond = np.matvec(W.H, disturbance) - W.h > np.matvec(np.abs(W.H), tolerance)
        return beyond.any(axis=1) & (last.missed == 0)


class SetValuedObserver:
    """Runs the observer of y = C x + v, with a zonotope that is sure to hold its error."""

    def __init__(self, estimation: Estimation) -> None:
        assert estimation.observer is not None
        self._plant = plant = estimation.plant
        self._C, self._L, _, memory = estimation.observer
        low, high = estimation.pushes
        self._disturbance_radius, self._spread = (high - low) / 2, estimation.spread
        self._drift, self._memory = plant.drift + (high + low) / 2, memory
        self._kept_generators = memory * sum(
            self._L.shape
        )  # The latest steps' generators are kept exactly.
        self._tolerance = STATE_TOLERANCE * np.abs(self._C) @ plant.state_scale

    def update(
        self,
        last: Enclosure | None,
        acting_inputs: Array,
        y: Array,
        rounding: Array,
        begun: Mask,
        start: Array,
        error: Array,
    ) -> tuple[Enclosure, Mask]:
        """Return the zonotopes around the true states, and the runs whose y is not explained.

        An output y is not explained if it is too far from its prediction.

        Beside its noise, y may be off by `rounding`. The runs that `begun` marks begin at this
        step, within `error` of `start`.
        """
        spread = self._spread + rounding
        A, B, C, count = self._plant.A, self._plant.B, self._C, len(y)
        centre, generators = last or (start, np.zeros((count, len(A), 0)))

        centre = np.matvec(A, centre) + np.matvec(B, acting_inputs) + self._drift
        centre = np.where(begun, start, centre)
        added = np.where(begun, error, self._disturbance_radius)[:, None] * np.eye(len(A))
        generators = np.concatenate([A @ generators * ~begun[..., None], added], axis=2)

        innovation = y - np.matvec(C, centre)
        possible = np.abs(C @ generators).sum(axis=2) + spread + self._tolerance
        L = self._L * ~np.isnan(y[:, :1, None])  # With no measurement, nothing is corrected.
        centre = centre + np.matvec(L, np.nan_to_num(innovation))
        generators = np.concatenate([generators - L @ C @ generators, L * spread], axis=2)
        unexplained = (np.abs(innovation) > possible).any(axis=1)
        return Enclosure(centre, self._reduced(generators)), unexplained

    def settling_excess(self, generators: Array, blind: int, bound: Array) -> Array:
        """Return by how much the error's radius will exceed `bound` at each coming measurement.

        The result has shape (steps, n), and ends where the radius stays within the bound. The first
        `blind` steps go unmeasured. The radius does not depend on the measured values.
        """
        A, L, disturbances = self._plant.A, self._L, np.diag(self._disturbance_radius)
        correction, noise = np.eye(len(A)) - L @ self._C, L * self._spread
        for _ in range(blind):
            generators = self._reduced(np.hstack([A @ generators, disturbances, 0 * noise]))
        excess: list[Array] = []
        last = 0
        step, added = correction @ A, np.hstack([correction @ disturbances, noise])
        while len(excess) < last + self._memory:
            generators = self._reduced(np.hstack([step @ generators, added]))
            excess.append(np.abs(generators).sum(axis=1) - bound)
            if excess[-1].max() > 0:
                last = len(excess)
        return np.reshape(excess[:last], (-1, len(A))).clip(0)

    def _reduced(self, generators: Array) -> Array:
        """Replace a zonotope's old, decayed generators by a box once there are too many."""
        if generators.shape[-1] < 2 * self._kept_generators + generators.shape[-2]:
            return generators
        old, recent = np.split(generators, [-self._kept_generators], axis=-1)
        box = np.abs(old).sum(axis=-1)[..., None] * np.eye(generators.shape[-2])
        return np.concatenate([box, recent], axis=-1)
