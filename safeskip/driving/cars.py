"""The plants of car following: an ego car behind a front car, whose speed is the signal.

`PaperCar` is the paper's cruise control, and `HeadwayCar` keeps a gap that grows with its speed.
Code that needs a car, and not just any plant, gets one from `as_car` or `require_car`.

Gaps are in m, speeds in m/s and inputs in m/s². In formulas, δ is the sampling period of 0.1 s, v
the ego car's speed, and v_f and a_f the front car's speed and acceleration.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.errors import InputError, SetError
from safeskip.plants.scaling import SET_TOLERANCE
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.polytope import Polytope
from safeskip.safety.interface import Limits
from safeskip.sets.safe_sets import SafeSets
from safeskip.simulation.plant import Plant

Range = tuple[float, float]

FLOWING_SPEED = 8.0  # m/s. Below this speed, the gap at standstill makes up much of a time gap.
_CRUISING_SPEED = 20.0  # m/s. The worst front car starts at this speed, if the model names none.


class Car(Plant, ABC):
    """An ego car behind a front car, whose speed is the signal.

    In a step, the model moves a car at its old speed, and SUMO moves it at its new speed. The
    model's gap is therefore SUMO's gap of one step ago, which is SUMO's present gap plus δ (v −
    v_f).
    """

    drag = 0.0
    """The drag coefficient k in 1/s. The acceleration is u − k v."""
    front_speeds: Range = (0.0, np.inf)
    """The front car's speeds that the guarantee covers, in m/s."""
    front_accelerations: Range = (-np.inf, np.inf)
    """The front car's accelerations that the guarantee covers, in m/s²."""
    speed_is_relative = False
    """Whether the second state is the relative speed v_f − v, and not the car's own speed v."""
    has_sensors = False
    """Whether the radar errs or the engine responds late.

    The monitor then guards a virtual car, which is an equivalent car that responds at once.
    """
    response = 1.0
    """The fraction of the way to a commanded acceleration that the engine covers in one step."""
    offsets: Array = np.zeros((2, 0))
    """The matrix that gives the state of the virtual car minus that of the true car.

    The virtual car is an equivalent car without delay or lag, which the monitor guards. The matrix
    multiplies the last acceleration and the commands that have not yet acted. It has no columns
    unless `has_sensors` is true.
    """

    @abstractmethod
    def state(self, gap: Any, speed: Any, front_speed: Any) -> tuple[Any, Any]:
        """Return the model's two state coordinates for this gap, own speed and front speed.

        The arguments may be numbers or arrays.
        """

    @abstractmethod
    def gap_and_speed(self, state: Array, front_speed: Any) -> tuple[Array, Array]:
        """Return the gap and the own speed at states of shape (..., 2), undoing `state`."""

    @abstractmethod
    def safe_gaps(self, speed: float) -> Range:
        """Return the smallest and the largest gap that X allows at this speed."""

    def acceleration(self, speed: Any, input: Any) -> Any:
        """Return the acceleration, in m/s², that this input gives at this speed."""
        return input - self.drag * speed

    def first_signal(self) -> Array:
        return np.array([_CRUISING_SPEED])

    def limited(self, states: Array, signals: Array) -> list[int]:
        """Return the indices of the cars that full braking would stop within a step, or nearly.

        Only these could reverse. A model with any other limit must override this method.
        """
        speeds = self.gap_and_speed(states, signals[:, 0])[1]
        return (speeds < self._stoppable_speed).nonzero()[0].tolist()

    @cached_property
    def _stoppable_speed(self) -> float:
        """The speed below which full braking stops the car within a step, plus a tolerance."""
        hardest_braking = self.system.U.bounds[0].item()
        retained_fraction = 1 - PERIOD * self.drag
        return (
            (1e-6 - PERIOD * hardest_braking) / retained_fraction if retained_fraction else np.inf
        )


class PaperCar(Car):
    """The paper's model, whose state is the gap s and the speed v.

    Its dynamics are s⁺ = s + δ (v_f − v) and v⁺ = v + δ (u − k v). The arguments are the keys of
    the scenario section `PaperPlant`, which gives their units.
    """

    def __init__(
        self,
        *,
        drag: float,
        gap: Range,
        speed: Range,
        input: Range,
        front_speed: Range,
        operating_gap: float,
        operating_speed: float,
        zero_input: str,
    ) -> None:
        self.drag = drag
        self.front_speeds = front_speed
        self.limits = self._no_reversing
        self._gaps = gap
        self._hardest_braking = input[0]
        slowest, fastest = (PERIOD * (end - operating_speed) for end in front_speed)
        self.system = LinearSystem(
            [[1, -PERIOD], [0, 1 - drag * PERIOD]],
            [[0.0], [PERIOD]],
            Polytope.box(*zip(gap, speed, strict=True)),
            Polytope.box(*input),
            Polytope.box([slowest, 0], [fastest, 0]),
            operating_state=[operating_gap, operating_speed],
            operating_input=drag * operating_speed,
            idle_input=0.0 if zero_input == "coast" else None,
            state_names=["gap_m", "speed_mps"],
        )

    def state(self, gap: Any, speed: Any, front_speed: Any) -> tuple[Any, Any]:
        return gap, speed

    def gap_and_speed(self, state: Array, front_speed: Any) -> tuple[Array, Array]:
        return state[..., 0], state[..., 1]

    def safe_gaps(self, speed: float) -> Range:
        return self._gaps

    def disturbance(self, signal: Array, next_signal: Array) -> Array:
        return (signal - self.system.operating_state[1]) * [PERIOD, 0.0]

    def extreme_signals(self, signal: Array) -> Array:
        return np.array(self.front_speeds)[:, None]

    def first_signal(self) -> Array:
        return self.system.operating_state[1:]

    def _no_reversing(self, state: Array, signal: Any) -> Limits | None:
        """Return the bounds on U and W that keep the car from reversing, or None if it cannot.

        Inside X the car never reverses. These limits serve the monitor's best effort after X has
        been left.
        """
        speed = state.item(1)
        stopping = (self.drag - 1 / PERIOD) * (0.0 if speed < 0 else speed)
        if stopping <= self._hardest_braking:
            return None
        return Limits(np.array([stopping]), self.system.W.vertices)


class HeadwayCar(Car):
    """The time-headway model, whose state is the spare gap e and the relative speed r.

    With the standstill gap d and the headway T, they are e = gap − d − T v and r = v_f − v. The
    input u is the acceleration, and the dynamics are e⁺ = e + δ r − T δ u and r⁺ = r − δ u + δ a_f.
    Neither car reverses, which `certify_standstill` accounts for.

    The arguments are the keys of the scenario section `HeadwayPlant`, which gives their units.
    `noise` is the set of the errors with which (e, r) is measured.
    """

    speed_is_relative = True

    def __init__(
        self,
        *,
        standstill_gap: float,
        headway: float,
        spare_gap: Range,
        relative_speed: Range,
        input: Range,
        front_acceleration: Range,
        operating_spare_gap: float,
        noise: Polytope | None = None,
    ) -> None:
        self.front_accelerations = front_acceleration
        self.limits = self._no_reversing
        self._standstill_gap = standstill_gap
        self._headway = headway
        self._spare_gaps = spare_gap
        # Below this speed, full braking would reverse the car.
        self._reversing_speed = -PERIOD * input[0]
        braking, accelerating = (PERIOD * end for end in front_acceleration)
        self.system = LinearSystem(
            [[1.0, PERIOD], [0.0, 1.0]],
            [[-headway * PERIOD], [-PERIOD]],
            Polytope.box(*zip(spare_gap, relative_speed, strict=True)),
            Polytope.box(*input),
            Polytope.box([0, braking], [0, accelerating]),
            noise=noise,
            operating_state=[operating_spare_gap, 0],
            state_names=["spare_gap_m", "relative_speed_mps"],
        )

    def state(self, gap: Any, speed: Any, front_speed: Any) -> tuple[Any, Any]:
        return gap - self._standstill_gap - self._headway * speed, front_speed - speed

    def gap_and_speed(self, state: Array, front_speed: Any) -> tuple[Array, Array]:
        speed = front_speed - state[..., 1]
        return state[..., 0] + self._standstill_gap + self._headway * speed, speed

    def safe_gaps(self, speed: float) -> Range:
        smallest = self._standstill_gap + self._headway * speed
        return smallest + self._spare_gaps[0], smallest + self._spare_gaps[1]

    def disturbance(self, signal: Array, next_signal: Array) -> Array:
        return (next_signal - signal) * [0.0, 1.0]

    def extreme_signals(self, signal: Array) -> Array:
        return np.maximum(signal + PERIOD * np.array(self.front_accelerations)[:, None], 0.0)

    def initial_states(self, region: Polytope, signal: Array) -> Polytope:
        """Return the part of `region` in which the ego car is not reversing.

        There the relative speed is at most the front car's speed.
        """
        return region.intersection(Polytope([[0, 1]], signal))

    def certify(self, sets: SafeSets) -> None:
        self.certify_standstill(sets)

    def _no_reversing(self, state: Array, signal: Any) -> Limits | None:
        """Return the bounds on U and W that keep both cars from reversing.

        The result is None if the ego car is too fast to stop within a step.

        Raises InputError unless the signal is the front car's speed.
        """
        if not isinstance(signal, float):
            signal = np.array(signal, dtype=float).item() if np.size(signal) == 1 else np.nan
        if not 0 <= signal < np.inf:
            raise InputError("this model needs the front car's speed as the signal of each step")
        speed = signal - state.item(1)
        if speed >= self._reversing_speed:
            return None
        changes = self.extreme_signals(signal) - signal
        return Limits(np.array([-max(speed, 0.0) / PERIOD]), changes * [0.0, 1.0])

    def certify_standstill(self, sets: SafeSets) -> None:
        """Prove that X_I stays invariant although braking ends at speed 0, or raise SetError.

        If a certified input would reverse the car, a larger input is applied, which stops it. The
        facets whose slack grows with the input still hold then. The next state has r⁺ = v_f⁺ ≥ 0
        and, since T ≥ δ, also e⁺ ≥ e. So the other facets hold if they hold at every state that has
        r ≥ 0 and e within its range.

        Here e is the gap beyond the desired one, r the relative speed v_f − v, and T the headway.
        """
        H, h = sets.invariant.H, sets.invariant.h
        tightened_by_input = (H @ self.system.B)[:, 0] > SET_TOLERANCE
        lower, upper = sets.invariant.bounds
        stopped = Polytope.box([lower[0], 0.0], [self._spare_gaps[1], upper[1]])
        H, h = H[tightened_by_input], h[tightened_by_input]
        if self._headway < PERIOD or (stopped.support(H) > h + SET_TOLERANCE).any():
            raise SetError(
                "X_I is not invariant for a car that cannot reverse: it must hold a stopped car "
                "at its least gap. Use the robust MPC, widen plant.input, or raise plant.headway."
            )


def as_car(plant: Plant) -> Car | None:
    """Return the plant if it is a car, and None otherwise."""
    return plant if isinstance(plant, Car) else None


def require_car(plant: Plant, purpose: str = "this needs a car") -> Car:
    """Return the plant as a car, or raise InputError if it is none.

    `purpose` begins the message, and says what a car is needed for: "--trace replays a front car".
    """
    car = as_car(plant)
    if car is None:
        raise InputError(f"{purpose}, and this plant has none")
    return car


def usual_time_gaps(gaps: Array, speeds: Array) -> tuple[float, float] | tuple[None, None]:
    """Return the median and the 95th percentile of a trip's time gap, in s.

    The time gap is the gap divided by the speed. A longer one saves fuel, but invites other cars to
    cut in. `gaps` and `speeds` have an entry for each step. Only the steps in flowing traffic,
    faster than 8 m/s (`FLOWING_SPEED`), count, and both results are None if there is no such step.
    """
    flowing = speeds > FLOWING_SPEED
    if not flowing.any():
        return None, None
    median, high = np.percentile(gaps[flowing] / speeds[flowing], [50, 95]).tolist()
    return median, high
