"""Simulated sensors and actuators, which stand between a plant and its monitor."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.sensed_car import SensedCar
from safeskip.polytopes.polytope import Polytope
from safeskip.simulation.disturbances import scattered
from safeskip.simulation.plant import Plant

_SWITCHING = 0.15  # The chance that hostile noise moves to another corner at a step.


class Sensed(NamedTuple):
    """What the monitor was told at each state of a run, and what the plant got at each step."""

    measurements: Array
    """The states with their errors, or the outputs if only those are measured."""
    signals: Array
    applied: Array


def is_ideal(plant: Plant) -> bool:
    """Whether a plant is measured exactly, and gets each input at once."""
    return plant.system.is_ideal and not isinstance(plant, SensedCar)


class Hardware:
    """For one run of some cases. Each has a generator, which draws its measurement errors."""

    def __init__(
        self, plant: Plant, generators: Sequence[np.random.Generator], count: int, hostile: bool
    ) -> None:
        system = plant.system
        self._car = plant if isinstance(plant, SensedCar) else None
        noise = plant.guarded.system.noise
        delay = self._car.sensors.delay_steps if self._car else system.delay
        self._outputs = np.eye(system.plant_states) if system.measured is None else system.measured
        self._errors = np.zeros((count, len(generators), len(self._outputs)))
        for run, rng in enumerate(generators if noise else ()):
            self._errors[:, run] = _errors(rng, count, noise, hostile)
        self._applied = np.tile(system.idle_input, (len(generators), 1))
        self._in_flight = deque([self._applied] * delay)
        self._calm = system.operating_disturbance
        self._record: tuple[list[Array], ...] = [], [], []

    def measure(self, states: Array, signals: Array) -> tuple[Array, Array]:
        """What the monitor is told of the next true states and signals."""
        errors = self._errors[len(self._record[0])]
        measurements = np.matvec(self._outputs, states[:, : self._outputs.shape[1]]) + errors
        # A car knows its own speed, so the radar's error is one of the front car's. Of a
        # disturbance, nothing is measured.
        told = signals + errors[:, 1:] if self._car else np.tile(self._calm, (len(states), 1))
        self._record[0].append(measurements)
        self._record[1].append(told)
        return measurements, told

    def actuate(self, inputs: Array) -> Array:
        """What the plant gets in the step for which the monitor has returned these inputs."""
        self._in_flight.append(inputs)
        arrived = self._in_flight.popleft()
        if self._car:
            arrived = self._applied + self._car.response * (arrived - self._applied)
        self._applied = arrived
        self._record[2].append(arrived)
        return arrived

    def records(self) -> list[Sensed]:
        return list(map(Sensed, *(np.swapaxes(steps, 0, 1) for steps in self._record)))


def _errors(rng: np.random.Generator, count: int, noise: Polytope | None, hostile: bool) -> Array:
    """Scattered over the set, or if hostile at its corners, each held for some steps."""
    assert noise is not None
    if not hostile:
        return scattered(rng, count + 1, noise)[1:]
    draws = rng.random((count, 2))
    since = np.maximum.accumulate(np.arange(count) * (draws[:, 0] < _SWITCHING))
    return noise.vertices[(draws[since, 1] * len(noise.vertices)).astype(int)]
