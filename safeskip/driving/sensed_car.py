"""The time-headway car with a noisy radar, and an engine that answers late and slowly.

The car knows its own commands, and so its own near future. Let Q be the speed that it would settle
at if it commanded nothing more. Q follows each command at once. A *virtual car* of speed Q, a
little ahead of the true one, therefore obeys the plain headway model with a shorter headway. The
monitor guards that car, in an X tightened by how far the two can differ.

What a car's radar and engine get wrong.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.cars import HeadwayCar
from safeskip.errors import InputError, SetError
from safeskip.fields import Section, Weight, key
from safeskip.monitor.batch import BatchMonitor
from safeskip.monitor.interface import Controller, Policy
from safeskip.monitor.monitor import batch_monitor
from safeskip.monitor.skips import Skip
from safeskip.polytopes.polytope import Polytope
from safeskip.safety.interface import Limits, Past
from safeskip.safety.polytope import PolytopeCheck
from safeskip.safety.stopping import StoppingCheck
from safeskip.safety.uncertain_state import UNROUNDED, SensedInputs, SensingCheck
from safeskip.sets.safe_sets import SafeSets
from safeskip.simulation.plant import PlantMonitor


def _whole_steps(seconds: float) -> float:
    if abs(seconds / PERIOD - round(seconds / PERIOD)) > 1e-9:
        raise ValueError(f"must be a whole number of steps of {PERIOD} s")
    return seconds


Seconds = Annotated[Weight, Field(le=2)]


class Sensors(Section):
    """The radar's errors, and how late the engine answers. The car's own speed is known."""

    gap_error: Weight = key(0, "m", "The greatest error of the measured gap.")
    speed_error: Weight = key(0, "m/s", "The greatest error of the measured relative speed.")
    delay: Annotated[Seconds, AfterValidator(_whole_steps)] = key(
        0, "s", "From a command until it starts to act."
    )
    lag: Seconds = key(0, "s", "The time constant with which the acceleration follows a command.")

    @property
    def delay_steps(self) -> int:
        return round(self.delay / PERIOD)

    def stopping_check(self) -> StoppingCheck:
        """The stopping distance with these margins. It counts the lag as more delay."""
        steps = math.ceil((self.delay + self.lag) / PERIOD - 1e-9)
        return StoppingCheck(self.gap_error, self.speed_error, PERIOD * steps)


class SensedCar(HeadwayCar):
    """`system` is the true car's, whose input is its real acceleration."""

    has_sensors = True

    def __init__(self, sensors: Sensors, **keys: Any) -> None:
        super().__init__(**keys)
        self.sensors, delay = sensors, sensors.delay_steps
        self.response = 1 - np.exp(-PERIOD / sensors.lag) if sensors.lag else 1.0
        """The share of the way to a command that the acceleration goes in a step."""
        lag = PERIOD * (1 - self.response) / self.response
        headway = keys["headway"] - lag - PERIOD * delay
        if headway < PERIOD:
            raise SetError("the delay and the lag use up all of the headway")

        # The virtual state less the true, from the last acceleration and the commands in flight.
        to_speed = np.r_[lag, np.full(delay, PERIOD)]
        to_place = np.r_[lag * PERIOD * (delay - 1), PERIOD**2 * np.arange(delay)[::-1]]
        self.offsets = -np.array([to_place + headway * to_speed, to_speed])
        accelerations = Polytope.box(*np.outer(keys["input"], np.ones(delay + 1)))
        lower, upper = np.array(self.system.X.bounds) + (self.offsets @ accelerations).bounds[::-1]
        if (lower >= self.system.operating_state).any() or (
            upper <= [keys["operating_spare_gap"], 0]
        ).any():
            raise SetError("the delay and the lag leave no room around the operating point")

        spare_gap, relative_speed = zip(lower.tolist(), upper.tolist(), strict=True)
        changes = {"headway": headway, "spare_gap": spare_gap, "relative_speed": relative_speed}
        error = np.array([sensors.gap_error, sensors.speed_error])
        noise = Polytope.box(-error, error) if error.any() else None
        self._virtual = HeadwayCar(**keys | changes, noise=noise)

    @property
    def is_ideal(self) -> bool:
        return False

    @property
    def delay(self) -> int:
        return self.sensors.delay_steps

    def measured_signals(self, signals: Array, errors: Array) -> Array:
        """Add the radar's speed error to the front car's speed, since the own speed is known."""
        return signals + errors[:, 1:]

    def applied_inputs(self, previous: Array, commands: Array) -> Array:
        """Let the acceleration follow the commands with a first-order lag."""
        return previous + self.response * (commands - previous)

    @property
    def guarded(self) -> HeadwayCar:
        return self._virtual

    def monitor(
        self, sets: SafeSets, controller: Controller, policy: Policy, skips: Sequence[Skip]
    ) -> PlantMonitor:
        return VirtualCarMonitor(self, sets, controller, policy, skips)

    def batch_monitor(self, sets: SafeSets, skips: Sequence[Skip]) -> BatchMonitor:
        return batch_monitor(sets, skips, _VirtualCarCheck(self, sets))


class VirtualCarMonitor(PlantMonitor):
    """A monitor whose sets are those of the car's virtual car."""

    def __init__(
        self,
        car: SensedCar,
        sets: SafeSets,
        controller: Controller,
        policy: Policy,
        skips: Sequence[Skip],
    ) -> None:
        self.car = car
        super().__init__(car, sets, controller, policy, skips)

    def _proof(self, sets: SafeSets) -> SensingCheck:
        return _VirtualCarCheck(self.car, sets)


class _VirtualCarCheck(SensingCheck):
    """It is given the true car's measured state, and the measured front speed as the signal."""

    def __init__(self, car: SensedCar, sets: SafeSets) -> None:
        super().__init__(sets, PolytopeCheck(sets.of_estimate, self._no_reversing, self._slow))
        self._car, self._moves = car, sets.model.W.bounds
        self.is_ideal = False
        self._stoppable = -PERIOD * car.system.U.bounds[0].item()
        self.why_unexplained = (
            "a measurement cannot be explained: the front car passed plant.front_acceleration, or "
            "the radar erred by more than plant.sensors allows, or the delay or the lag is another"
        )

    def at_rounded(
        self, states: Array, signals: Array, past: Past, rounding: Array = UNROUNDED
    ) -> SensedInputs:
        # Each row of `own` has the last acceleration, the commands in flight, and then Q.
        own = np.zeros((len(states), self._car.offsets.shape[1] + 1))
        if isinstance(past.safe, SensedInputs):
            before = past.safe.own
            commands = np.c_[before[:, 1:-1], past.inputs]
            acceleration = before[:, 0] + self._car.response * (commands[:, 0] - before[:, 0])
            own = np.c_[acceleration, commands[:, 1:], before[:, -1] + PERIOD * past.inputs[:, 0]]
            own[list(past.fresh)] = 0.0
        virtual = states + np.matvec(self._car.offsets, own[:, :-1])
        measured = ~np.isnan(states[:, 0])
        if signals.shape[1] != 1 or not np.isfinite(signals[measured]).all():
            raise InputError("this model needs the front car's speed as the signal of each step")
        own[measured, -1] = (signals[:, 0] - virtual[:, 1])[measured]

        speeds = own[:, -1:]
        floor = np.c_[np.full(len(own), -np.inf), -speeds]  # The front car does not reverse.
        safe = self.given(virtual, speeds, past, floor, rounding)
        safe.own = own
        return safe

    def _slow(self, states: Array, speeds: Array) -> list[int]:
        return np.flatnonzero(speeds < self._stoppable).tolist()

    def _no_reversing(self, state: Array, speed: Array) -> Limits:
        """Nor does the estimate of the front car reverse, so the gap of a stopped car holds."""
        front = max(speed.item() + state[1], 0.0)
        least, most = self._moves
        least = np.maximum(least, [-PERIOD * front, -front])
        corners = [[e, r] for e in (least[0], most[0]) for r in (least[1], most[1])]
        return Limits(np.array([-max(speed.item(), 0.0) / PERIOD]), np.array(corners))
