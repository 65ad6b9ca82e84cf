"""Simulated sensors and actuators, which stand between a plant and its monitor."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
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
    return plant.is_ideal


class Hardware:
    """For one run of some cases. Each has a generator, which draws its measurement errors."""

    def __init__(
        self, plant: Plant, generators: Sequence[np.random.Generator], count: int, hostile: bool
    ) -> None:
        system = plant.system
        self._plant = plant
        noise = plant.guarded.system.noise
        self._outputs = np.eye(system.plant_states) if system.measured is None else system.measured
        self._errors = np.zeros((count, len(generators), len(self._outputs)))
        for run, rng in enumerate(generators if noise else ()):
            self._errors[:, run] = _errors(rng, count, noise, hostile)
        self._applied = np.tile(system.idle_input, (len(generators), 1))
        self._in_flight = deque([self._applied] * plant.delay)
        self._record: tuple[list[Array], ...] = [], [], []

    def measure(self, states: Array, signals: Array) -> tuple[Array, Array]:
        """What the monitor is told of the next true states and signals."""
        errors = self._errors[len(self._record[0])]
        measurements = np.matvec(self._outputs, states[:, : self._outputs.shape[1]]) + errors
        told = self._plant.measured_signals(signals, errors)
        self._record[0].append(measurements)
        self._record[1].append(told)
        return measurements, told

    def actuate(self, inputs: Array) -> Array:
        """What the plant gets in the step for which the monitor has returned these inputs."""
        self._in_flight.append(inputs)
        self._applied = self._plant.applied_inputs(self._applied, self._in_flight.popleft())
        self._record[2].append(self._applied)
        return self._applied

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
