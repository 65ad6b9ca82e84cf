"""The time-headway car with a noisy radar, and an engine that responds late and slowly.

The car knows its own commands, and therefore its own near future. Let Q be the speed at which it
would settle if it commanded nothing more. Q follows each command at once. A *virtual car* of speed
Q, a little ahead of the true one, therefore obeys the plain time-headway model with a shorter
headway. The monitor guards the virtual car, in an X that is tightened by the largest difference
between the two cars' states.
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
from safeskip.safety.uncertain_state import UNROUNDED, EstimatedInputs, EstimationCheck
from safeskip.sets.safe_sets import SafeSets
from safeskip.simulation.plant import PlantMonitor


def _whole_steps(seconds: float) -> float:
    if abs(seconds / PERIOD - round(seconds / PERIOD)) > 1e-9:
        raise ValueError(f"must be a whole number of steps of {PERIOD} s")
    return seconds


Seconds = Annotated[Weight, Field(le=2)]


class Sensors(Section):
    """The radar's errors, and how late the engine responds. The car's own speed is known."""

    gap_error: Weight = key(0, "m", "The largest error of the measured gap.")
    speed_error: Weight = key(0, "m/s", "The largest error of the measured relative speed.")
    delay: Annotated[Seconds, AfterValidator(_whole_steps)] = key(
        0, "s", "The time from a command until it starts to act."
    )
    lag: Seconds = key(0, "s", "The time constant with which the acceleration follows a command.")

    @property
    def delay_steps(self) -> int:
        """The delay before the engine responds to a command, as a number of steps."""
        return round(self.delay / PERIOD)

    def stopping_check(self) -> StoppingCheck:
        """Return the stopping-distance check that allows for the radar's errors and the delay.

        The engine's first-order lag counts as further delay.
        """
        steps = math.ceil((self.delay + self.lag) / PERIOD - 1e-9)
        return StoppingCheck(self.gap_error, self.speed_error, PERIOD * steps)


class SensedCar(HeadwayCar):
    """A time-headway car with the errors, the delay and the lag of `sensors`.

    `system` is the true car's, whose input is its actual acceleration. `guarded` is the virtual
    car: an equivalent car that responds at once, for which the safe sets are computed. `keys` are
    the arguments of `HeadwayCar`. Raises SetError if the delay and the lag are too long for the
    headway or for X.
    """

    has_sensors = True

    def __init__(self, sensors: Sensors, **keys: Any) -> None:
        super().__init__(**keys)
        self.sensors, delay = sensors, sensors.delay_steps
        self.response = 1 - np.exp(-PERIOD / sensors.lag) if sensors.lag else 1.0
        lag = PERIOD * (1 - self.response) / self.response
        headway = keys["headway"] - lag - PERIOD * delay
        if headway < PERIOD:
            raise SetError("the delay and the lag use up all of the headway")

        # How far the last acceleration and each command in flight move the virtual car's speed
        # and position away from the true car's.
        to_speed = np.r_[lag, np.full(delay, PERIOD)]
        to_position = np.r_[lag * PERIOD * (delay - 1), PERIOD**2 * np.arange(delay)[::-1]]
        self.offsets = -np.array([to_position + headway * to_speed, to_speed])
        accelerations = Polytope.box(*np.outer(keys["input"], np.ones(delay + 1)))
        lower, upper = np.array(self.system.X.bounds) + (self.offsets @ accelerations).bounds[::-1]
        operating_state = self.system.operating_state
        if (lower >= operating_state).any() or (upper <= operating_state).any():
            raise SetError("the delay and the lag leave no safe states around the operating point")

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
        """Return the front car's speed as measured, which is with the radar's speed error added.

        The ego car's own speed is known, so all of that error falls on the front car's.
        """
        return signals + errors[:, 1:]

    def applied_inputs(self, previous: Array, commands: Array) -> Array:
        """Return the actual accelerations, which follow the commands with a first-order lag."""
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
    """A monitor that is given the true car's measurements, and guards the virtual car.

    The virtual car has the speed at which the true car would settle with no further command, so it
    responds without delay or lag.
    """

    def __init__(
        self,
        car: SensedCar,
        sets: SafeSets,
        controller: Controller,
        policy: Policy,
        skips: Sequence[Skip],
    ) -> None:
        self._car = car
        super().__init__(car, sets, controller, policy, skips)

    def _build_check(self, sets: SafeSets) -> EstimationCheck:
        return _VirtualCarCheck(self._car, sets)


class _VirtualCarCheck(EstimationCheck):
    """The check of inputs for the virtual car, an equivalent car without delay or lag.

    It is given the true car's measured state, and the measured front speed as the signal.
    """

    def __init__(self, car: SensedCar, sets: SafeSets) -> None:
        super().__init__(sets, PolytopeCheck(sets.of_estimate, self._no_reversing, self._slow_cars))
        self._car, self._disturbance_bounds = car, sets.model.W.bounds
        self.is_ideal = False
        self._reversing_speed = -PERIOD * car.system.U.bounds[0].item()
        self.why_unexplained = (
            "a measurement cannot be explained: the front car passed plant.front_acceleration, or "
            "the radar erred by more than plant.sensors allows, or the delay or the lag is another"
        )

    def at_rounded(
        self, states: Array, signals: Array, past: Past, rounding: Array = UNROUNDED
    ) -> EstimatedInputs:
        """Convert the measured states to those of the virtual car, and return its safe inputs.

        The virtual car has the speed at which the true car would settle with no further command, so
        it responds without delay or lag.
        """
        # Each row of `memory` has the last acceleration, the commands in flight, and then Q.
        memory = np.zeros((len(states), self._car.offsets.shape[1] + 1))
        if isinstance(past.safe, EstimatedInputs):
            before = past.safe.own
            commands = np.c_[before[:, 1:-1], past.inputs]
            acceleration = before[:, 0] + self._car.response * (commands[:, 0] - before[:, 0])
            memory = np.c_[
                acceleration, commands[:, 1:], before[:, -1] + PERIOD * past.inputs[:, 0]
            ]
            memory[list(past.fresh)] = 0.0
        virtual = states + np.matvec(self._car.offsets, memory[:, :-1])
        measured = ~np.isnan(states[:, 0])
        if signals.shape[1] != 1 or not np.isfinite(signals[measured]).all():
            raise InputError("this model needs the front car's speed as the signal of each step")
        memory[measured, -1] = (signals[:, 0] - virtual[:, 1])[measured]

        speeds = memory[:, -1:]
        floor = np.c_[np.full(len(memory), -np.inf), -speeds]  # The front car does not reverse.
        safe = self.given(virtual, speeds, past, floor, rounding)
        safe.own = memory
        return safe

    def _slow_cars(self, states: Array, speeds: Array) -> list[int]:
        """Return the indices of the runs in which a step of full braking would reverse the car.

        The speeds are the virtual car's, at which the true car would settle with no further
        command.
        """
        return np.flatnonzero(speeds < self._reversing_speed).tolist()

    def _no_reversing(self, state: Array, speed: Array) -> Limits:
        """Return the bounds on the input and the disturbance under which neither car reverses.

        The ego car here is the virtual one, which has no delay or lag. The estimate of the front
        car does not reverse either, so a stopped car keeps its gap.
        """
        front = max(speed.item() + state[1], 0.0)
        lower, upper = self._disturbance_bounds
        lower = np.maximum(lower, [-PERIOD * front, -front])
        corners = [[e, r] for e in (lower[0], upper[0]) for r in (lower[1], upper[1])]
        return Limits(np.array([-max(speed.item(), 0.0) / PERIOD]), np.array(corners))
