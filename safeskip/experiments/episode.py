"""One case under one policy: the closed loop, and its record."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.control.monitor import Decision, Monitor, Tally
from safeskip.driving.models import PERIOD, Car, Case, Plant
from safeskip.sumo.following import Following


class Readings(NamedTuple):
    """What SUMO measured."""

    gaps: Array
    speeds: Array
    fuel_mg: Array
    collisions: int


@dataclass(frozen=True)
class Episode:
    """States, signals, gaps and speeds have one row more than there are steps."""

    states: Array
    signals: Array
    inputs: Array
    decisions: list[Decision]
    tally: Tally | None
    cars: Readings | None

    @property
    def skipped(self) -> Any:
        """For each step, whether the controller was skipped."""
        actions = [decision.action for decision in self.decisions]
        return np.array(actions) >= 0 if actions else np.zeros(len(self.inputs), dtype=bool)


class ModelWorld:
    """A plant stepped by its own equations."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def start(self, case: Case) -> Array:
        self._state, self._signal = case.state, case.signals[0]
        return self._state

    def advance(self, input: Array, signal: Any) -> Array:
        disturbance = self._plant.disturbance(self._signal, np.atleast_1d(signal))
        self._state = self._plant.system.step(self._state, input, disturbance)
        self._signal = np.atleast_1d(signal)
        return self._state


World = Following | ModelWorld
Watch = Callable[[Decision | None], None]


def drive(
    world: World,
    monitor: Monitor,
    case: Case,
    adversary: Callable[[Any, Array, Any], Array] | None = None,
    watch: Watch | None = None,
) -> Episode:
    """Read, decide, apply, for every step of the case. An adversary replaces the case's signals."""
    signals = case.signals[:, 0].tolist() if case.signals.shape[1] == 1 else list(case.signals)
    decide, advance = monitor.step, world.advance
    monitor.reset()
    state: Any = world.start(case)
    states, decisions, signal = [state], [], signals[0]
    for t in range(1, len(signals)):
        decision = decide(state, signal)
        if adversary:
            chosen = adversary(state, decision.input, signal)
            signals[t] = chosen.item() if len(chosen) == 1 else chosen
        if watch:
            watch(decision)
        signal = signals[t]
        state = advance(decision.input, signal)
        decisions.append(decision)
        states.append(state)
    monitor.observe(state, signal)  # The last state and disturbance count too.
    inputs = np.concatenate([decision.input for decision in decisions]).reshape(len(decisions), -1)
    faced = np.reshape(signals, case.signals.shape) if adversary else case.signals
    return Episode(_stack(states), faced, inputs, decisions, monitor.tally, _readings(world))


def ride(
    world: Following, car: Car, driver: str, case: Case, watch: Watch | None = None
) -> Episode:
    """The same case with one of SUMO's drivers, and no monitor."""
    states = [world.start(case, driver)]
    for speed in case.signals[1:, 0].tolist():
        if watch:
            watch(None)
        states.append(world.advance(None, speed))
    speeds = np.array(world.speeds)
    inputs = np.diff(speeds) / PERIOD + car.drag * speeds[:-1]
    return Episode(_stack(states), case.signals, inputs[:, None], [], None, _readings(world))


def _stack(states: list[Any]) -> Array:
    return np.fromiter(chain.from_iterable(states), float).reshape(len(states), -1)


def _readings(world: World) -> Readings | None:
    if isinstance(world, ModelWorld):
        return None
    fuel = PERIOD * np.array(world.fuel)
    return Readings(np.array(world.gaps), np.array(world.speeds), fuel, world.collisions)
