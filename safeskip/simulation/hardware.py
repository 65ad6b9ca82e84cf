"""Simulated sensors and actuators, which stand between a plant and its monitor."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.polytopes.polytope import Polytope
from safeskip.simulation.disturbances import scattered
from safeskip.simulation.plant import Plant

_SWITCH_PROBABILITY = 0.15  # that hostile noise draws a new vertex at a step


class HardwareRecord(NamedTuple):
    """The record of what the sensors measured and what the actuator applied in one run."""

    measurements: Array
    """The measured state, or the outputs if only those are measured, with a row for each state."""
    signals: Array
    """The signals as the monitor got them, of shape (steps + 1, entries of a signal)."""
    applied: Array
    """The inputs that acted on the plant, of shape (steps, m)."""


class Hardware:
    """The sensors and actuators of a batch of runs. Call `measure` and `actuate` in turn.

    Parameters
    ----------
    plant
        The plant, which gives the bounds of the errors, the delay and the actuator's response.
    generators
        A random generator for each run, which draws that run's measurement errors.
    count
        The number of measurements in a run, which is its number of steps plus one.
    hostile
        Whether the errors stay at the vertices of their set, and are not scattered over it.
    """

    def __init__(
        self, plant: Plant, generators: Sequence[np.random.Generator], count: int, hostile: bool
    ) -> None:
        system = plant.system
        self._plant = plant
        noise = plant.guarded.system.noise
        self._outputs = np.eye(system.plant_states) if system.measured is None else system.measured
        self._errors = np.zeros((count, len(generators), len(self._outputs)))
        if noise:
            for run, rng in enumerate(generators):
                self._errors[:, run] = _draw_errors(rng, count, noise, hostile)
        self._applied = np.tile(system.idle_input, (len(generators), 1))
        self._in_flight = deque([self._applied] * plant.delay)
        self._measurement_log: list[Array] = []
        self._signal_log: list[Array] = []
        self._input_log: list[Array] = []

    def measure(self, states: Array, signals: Array) -> tuple[Array, Array]:
        """Return the measurements and the measured signals of the runs' next true states.

        `states` has shape (runs, n) and `signals` (runs, entries of a signal). Both results have a
        row for each run.
        """
        errors = self._errors[len(self._measurement_log)]
        measurements = np.matvec(self._outputs, states[:, : self._outputs.shape[1]]) + errors
        measured_signals = self._plant.measured_signals(signals, errors)
        self._measurement_log.append(measurements)
        self._signal_log.append(measured_signals)
        return measurements, measured_signals

    def actuate(self, inputs: Array) -> Array:
        """Take the monitor's inputs, of shape (runs, m), and return those that act in this step."""
        self._in_flight.append(inputs)
        self._applied = self._plant.applied_inputs(self._applied, self._in_flight.popleft())
        self._input_log.append(self._applied)
        return self._applied

    def records(self) -> list[HardwareRecord]:
        """Return what the sensors have measured and the actuator has applied so far in each run."""
        logs = self._measurement_log, self._signal_log, self._input_log
        by_run = [np.swapaxes(log, 0, 1) for log in logs]
        return list(map(HardwareRecord, *by_run))


def _draw_errors(rng: np.random.Generator, count: int, noise: Polytope, hostile: bool) -> Array:
    """Draw `count` measurement errors from the set `noise`, one to a row.

    They are scattered over the set. With `hostile` they are its vertices instead, each held for
    some steps.
    """
    if not hostile:
        return scattered(rng, count + 1, noise)[1:]
    draws = rng.random((count, 2))
    last_switch = np.maximum.accumulate(np.arange(count) * (draws[:, 0] < _SWITCH_PROBABILITY))
    return noise.vertices[(draws[last_switch, 1] * len(noise.vertices)).astype(int)]
