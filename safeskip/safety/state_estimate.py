"""What is known of each run's true state: a box that holds it, and an estimate near the box.

The estimate moves only as far as it must to stay within the error bound of all the box. So it does
not jitter with the noise, and the noise costs little of the controller's authority.

Running the observer of y = C x + v, with a set that is sure to hold its error.

The set is a zonotope: the sums of its generators, each times a number from −1 to 1. So it stays
true through missed measurements, and from a start that is only roughly known.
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
    """Each run's true state is `centre[run]` plus a point of the zonotope `generators[run]`."""

    centre: Array
    generators: Array

    @property
    def radius(self) -> Array:
        return np.abs(self.generators).sum(axis=2)


class Observing:
    """Takes enclosures from step to step."""

    def __init__(self, estimation: Estimation) -> None:
        assert estimation.observer is not None
        self._plant = plant = estimation.plant
        self._C, self._L, _, memory = estimation.observer
        least, most = estimation.pushes
        self._push, self._spread = (most - least) / 2, estimation.spread
        self._drift, self._memory = plant.drift + (most + least) / 2, memory
        self._kept = memory * sum(self._L.shape)  # generators, of the latest steps
        self._tolerance = STATE_TOLERANCE * np.abs(self._C) @ plant.state_scale

    def update(
        self,
        last: Enclosure | None,
        acted: Array,
        y: Array,
        rounding: Array,
        begun: Mask,
        start: Array,
        error: Array,
    ) -> tuple[Enclosure, Mask]:
        """The enclosure now, and where y is further from its prediction than it can be.

        Beside its noise, y may be off by `rounding`.
        """
        spread = self._spread + rounding
        A, B, C, count = self._plant.A, self._plant.B, self._C, len(y)
        centre, generators = last or (start, np.zeros((count, len(A), 0)))

        centre = np.matvec(A, centre) + np.matvec(B, acted) + self._drift
        centre = np.where(begun, start, centre)
        added = np.where(begun, error, self._push)[:, None] * np.eye(len(A))
        generators = np.concatenate([A @ generators * ~begun[..., None], added], axis=2)

        innovation = y - np.matvec(C, centre)
        possible = np.abs(C @ generators).sum(axis=2) + spread + self._tolerance
        L = self._L * ~np.isnan(y[:, :1, None])  # With no measurement, nothing is corrected.
        centre = centre + np.matvec(L, np.nan_to_num(innovation))
        generators = np.concatenate([generators - L @ C @ generators, L * spread], axis=2)
        surprised = (np.abs(innovation) > possible).any(axis=1)
        return Enclosure(centre, self._shortened(generators)), surprised

    def settling(self, generators: Array, blind: int, bound: Array) -> Array:
        """By how much the radius will pass `bound` at each coming measurement, until it stays in.

        So many steps go unmeasured first. The radius does not depend on what is measured.
        """
        A, L, pushes = self._plant.A, self._L, np.diag(self._push)
        kept, noise = np.eye(len(A)) - L @ self._C, L * self._spread
        for _ in range(blind):
            generators = self._shortened(np.hstack([A @ generators, pushes, 0 * noise]))
        excess: list[Array] = []
        last = 0
        step, added = kept @ A, np.hstack([kept @ pushes, noise])
        while len(excess) < last + self._memory:
            generators = self._shortened(np.hstack([step @ generators, added]))
            excess.append(np.abs(generators).sum(axis=1) - bound)
            if excess[-1].max() > 0:
                last = len(excess)
        return np.reshape(excess[:last], (-1, len(A))).clip(0)

    def _shortened(self, generators: Array) -> Array:
        """Now and then, put a box around the old generators, which have died away."""
        if generators.shape[-1] < 2 * self._kept + generators.shape[-2]:
            return generators
        old, recent = np.split(generators, [-self._kept], axis=-1)
        box = np.abs(old).sum(axis=-1)[..., None] * np.eye(generators.shape[-2])
        return np.concatenate([box, recent], axis=-1)


class StateEstimate(NamedTuple):
    """A row for each run."""

    estimate: Array
    lower: Array
    upper: Array
    error: Array
    """The bound on |x − x̂| at the last measurement. It is the design's, unless some were missed."""
    missed: Indices
    """Steps since then."""
    in_flight: Array
    """`in_flight[run, age]`: the inputs returned that have yet to act, oldest first."""
    enclosure: Enclosure | None = None


class ErrorBound(NamedTuple):
    """How much further than W says the estimate z may move, at each of the coming steps."""

    first: Callable[[Array], Array]
    """At the next step, in each of some directions."""
    later: Array
    """At each step after it, while an observer settles: the half-widths of a box for x̂."""
    ahead: Array
    """The matrix from a move of x̂ to one of z."""

    @property
    def steps(self) -> int:
        return 1 + len(self.later)

    def at(self, step: int, directions: Array) -> Array:
        if step == 0:
            return self.first(directions @ self.ahead)
        return np.abs(directions @ self.ahead) @ self.later[step - 1]


class Estimator:
    """Takes beliefs from step to step. It keeps nothing of a run."""

    def __init__(self, estimation: Estimation) -> None:
        self.design, self._plant = estimation, estimation.plant
        plant = self._plant
        self._observing = Observing(estimation) if estimation.observer else None
        self._push = np.abs(estimation.pushes).max(axis=0)
        self._sides = enclosing(plant.disturbances)
        self._tolerance = STATE_TOLERANCE * plant.state_scale

    def advance(self, states: Array, inputs: Array) -> Array:
        """The next states under no disturbance."""
        return (
            np.matvec(self._plant.A, states) + np.matvec(self._plant.B, inputs) + self._plant.drift
        )

    def predict(self, belief: StateEstimate) -> Array:
        """z: the estimate when the next input will begin to act."""
        return reduce(self.advance, belief.in_flight.swapaxes(0, 1), belief.estimate)

    def known(self, states: Array) -> StateEstimate:
        """The belief that the states are these, with only the idle input in flight."""
        plant, count = self._plant, len(states)
        idle = np.tile(plant.idle_input, (count, plant.delay, 1))
        error = np.tile(self.design.error, (count, 1))
        return StateEstimate(states, states, states, error, np.zeros(count, dtype=np.intp), idle)

    def update(
        self, last: StateEstimate | None, past: Past, y: Array, floor: Array, rounding: Array
    ) -> tuple[StateEstimate, Mask]:
        """The belief now, and where the measurement contradicts the one before.

        A row of `y` that is NaN was not measured, and the others may be off by `rounding`.
        `floor` is a lower bound on the states that is known by other means.
        """
        plant, design = self._plant, self.design
        begun = np.zeros((len(y), 1), dtype=bool)
        begun[list(past.fresh)] = True
        missing = np.isnan(y[:, :1])
        if (begun & missing).any():
            raise InputError("the first step of a run needs a measurement")
        start, start_error = past.start or (plant.operating_state[: plant.plant_states], 0.0)
        start = np.broadcast_to(design.at_rest(start), (len(y), len(plant.A)))
        last = last or self.known(start)

        queue = np.concatenate([last.in_flight, past.inputs[:, None]], axis=1)
        queue = np.where(begun[..., None], plant.idle_input, queue)
        acted = queue[:, 0]
        expected = np.where(begun, start, self.advance(last.estimate, acted))
        lower, upper = self._prior(last, acted, expected)

        # The design's bound on the noise includes the rounding margin. Only the rest is added.
        rounding = np.maximum(rounding - plant.rounding_margin.measurement, 0.0)
        enclosure, surprised = None, np.zeros(len(y), dtype=bool)
        if self._observing:
            start_error = self._padded(start_error)
            enclosure, surprised = self._observing.update(
                last.enclosure, acted, y - design.bias, rounding, begun, start, start_error
            )
            centre, radius = enclosure.centre, enclosure.radius
        elif y.shape[1] > len(design.bias):  # The whole of a state that a rate limit has extended.
            centre, radius = y, rounding
        else:  # The states that an input rate adds are known without measuring.
            centre = np.c_[y - design.bias, expected[:, y.shape[1] :]]
            radius = self._padded(design.spread + rounding)

        # The true state is in both boxes. If they do not meet, believe the measurement.
        least = np.fmax(np.fmax(lower, centre - radius), floor)
        most = np.fmin(upper, centre + radius)
        apart = (least > most + self._tolerance).any(axis=1)
        if design.is_exact:
            apart |= self._outside_W(centre - expected, last, radius)
        surprised |= apart & ~begun[:, 0]
        anew = begun | (surprised[:, None] & ~missing)
        least = np.where(anew, np.maximum(centre - radius, floor), least)
        most = np.maximum(np.where(anew, centre + radius, most), least)

        middle, error = (least + most) / 2, np.maximum((most - least) / 2, design.error)
        nearest = np.minimum(np.maximum(expected, most - error), least + error)
        estimate = np.where(anew, middle, nearest)
        if design.is_exact:
            estimate, error = centre, np.broadcast_to(radius, centre.shape)
        belief = StateEstimate(
            np.where(missing, expected, estimate),
            least,
            most,
            np.where(missing, last.error, error),
            np.where(missing[:, 0], last.missed + 1, 0),
            queue[:, 1:],
            enclosure,
        )
        return belief, surprised & ~missing[:, 0]

    def doubt(self, belief: StateEstimate, run: int, blind: int = 0) -> ErrorBound:
        """A run's doubt, if it first goes on for so many more steps with no measurement."""
        design, A = self.design, self._plant.A
        first = partial(self._first_doubt, belief.error[run], belief.missed.item(run) + blind)
        later = np.empty((0, len(A)))
        if self._observing and belief.enclosure:
            excess = self._observing.settling(belief.enclosure.generators[run], blind, design.error)
            later = excess @ np.abs(A).T
        return ErrorBound(first, later, design.ahead)

    def _first_doubt(self, error: Array, missed: int, directions: Array) -> Array:
        plant = self._plant
        if not self.design.is_exact:
            return np.abs(directions) @ self._growth(error, missed)
        extra = np.zeros(directions.shape[:-1])
        for _ in range(missed):
            directions = directions @ plant.A
            extra += plant.disturbances.support(directions)
            extra += np.abs(directions) @ self.design.rounding / 100
        return extra + np.abs(directions @ plant.A) @ error

    def _padded(self, own: Array | float) -> Array:
        """For the plant's own states, with zeros for those that an input rate adds."""
        plant = self._plant
        return np.pad(own * np.ones(plant.plant_states), (0, len(plant.A) - plant.plant_states))

    def _growth(self, error: Array, missed: int) -> Array:
        """How much wider than usual the next step's error is, before it is measured."""
        A = self._plant.A
        reach = np.abs(matrix_power(A, missed + 1)) @ error
        for steps in range(1, missed + 1):
            reach += np.abs(matrix_power(A, steps)) @ self._push
        return np.maximum(reach - np.abs(A) @ self.design.error, 0.0)

    def uncertain(self, belief: StateEstimate) -> list[int]:
        """The runs whose error may be past the design's bound."""
        wider = (belief.error > self.design.error).any(axis=1)
        return np.flatnonzero(wider | (belief.missed > 0)).tolist()

    def _prior(self, last: StateEstimate, acted: Array, expected: Array) -> tuple[Array, Array]:
        """The box that holds the state, before it is measured."""
        size, (least, most) = np.abs(self._plant.A), self.design.pushes
        centre = self.advance((last.lower + last.upper) / 2, acted)
        radius = np.matvec(size, (last.upper - last.lower) / 2)
        reach = np.tile(size @ self.design.error, (len(acted), 1))
        for run in self.uncertain(last):
            reach[run] += self._growth(last.error[run], last.missed[run])
        lower = np.maximum(centre - radius, expected - reach) + least
        upper = np.minimum(centre + radius, expected + reach) + most
        return lower, upper

    def _outside_W(self, pushed: Array, last: StateEstimate, rounding: Array) -> Mask:
        """W need not be a box. After a step that was measured, its own sides are tested."""
        W = self._sides
        unsure = self._tolerance + rounding + np.matvec(np.abs(self._plant.A), last.error)
        beyond = np.matvec(W.H, pushed) - W.h > np.matvec(np.abs(W.H), unsure)
        return beyond.any(axis=1) & (last.missed == 0)
