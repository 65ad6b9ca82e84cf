"""Cases under one policy: the closed loop, and its record.

A baseline that is given the room that a policy took: SUMO's IDM, at the same mean gap.

Any follower smooths the front car's waves more from further back. What a policy saves against
this one is therefore not owed to its gap.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array, Mask
from safeskip.constants import PERIOD
from safeskip.driving.cars import Car
from safeskip.export.compiled import CompiledMonitor
from safeskip.monitor.batch import BatchMonitor
from safeskip.monitor.interface import CONTROL, Decision, Tally
from safeskip.simulation.hardware import Hardware, Sensed
from safeskip.simulation.plant import Case, Plant
from safeskip.sumo.following import IDM, Following, Readings


@dataclass(frozen=True)
class Trajectory:
    """States, signals, gaps and speeds have one row more than there are steps."""

    states: Array
    signals: Array
    inputs: Array
    actions: NDArray[np.int64]
    forced: NDArray[np.bool_]
    tally: Tally | None
    """None under one of SUMO's drivers, who never skips and is never forced."""
    cars: Readings | None
    sensed: Sensed | None = None
    """None if the plant is measured exactly, and gets each input at once."""

    @property
    def skipped(self) -> NDArray[np.bool_]:
        """For each step, whether the controller was skipped."""
        return self.actions != CONTROL


class ModelWorld:
    """Plants stepped by their own equations."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def start(self, cases: Sequence[Case]) -> list[Array]:
        self._states = [case.state for case in cases]
        self._steps = [case.step or self._plant.system.step for case in cases]
        self._signals = np.array([case.signals[0] for case in cases])
        return self._states

    def advance(self, inputs: Array, signals: Array) -> list[Array]:
        disturbances, self._signals = self._plant.disturbance(self._signals, signals), signals
        # One by one, so that no state's rounding depends on the others.
        self._states = list(map(operator.call, self._steps, self._states, inputs, disturbances))
        return self._states

    def readings(self) -> list[None]:
        return [None] * len(self._states)


World = Following | ModelWorld
Watch = Callable[[Decision | None], None]


def drive(
    world: World,
    monitor: BatchMonitor | CompiledMonitor,
    cases: Sequence[Case],
    adversary: Callable[[Array, Array, Array], Array] | None = None,
    watch: Watch | None = None,
    hardware: Hardware | None = None,
) -> list[Trajectory]:
    """Read, decide, apply, for every step of these cases, which are equally long.

    An adversary replaces the cases' signals. `watch` sees the first case's decisions. `hardware`
    stands between the world and the monitor.
    """
    signals = np.stack([case.signals for case in cases], axis=1)
    states = np.empty((len(signals), len(cases), len(cases[0].state)))
    states[0], decisions = world.start(cases), []

    def told(t: int) -> tuple[Array, Array]:
        return hardware.measure(states[t], signals[t]) if hardware else (states[t], signals[t])

    for t in range(len(signals) - 1):
        inputs, actions, forced = decided = monitor.step(*told(t))
        decisions.append(decided)
        if adversary:  # It attacks the state that the monitor guards.
            guarded = monitor if isinstance(monitor, CompiledMonitor) else monitor.past.safe
            assert guarded is not None
            signals[t + 1] = list(map(adversary, guarded.states, inputs, signals[t]))
        applied = hardware.actuate(inputs) if hardware else inputs
        if watch:
            watch(Decision(applied[0], actions.item(0), forced[0]))
        states[t + 1] = world.advance(applied, signals[t + 1])
    monitor.observe(*told(len(signals) - 1))  # The last state and disturbance count too.
    by_case = map(_by_case, (states, signals, *zip(*decisions, strict=True)))
    sensed = hardware.records() if hardware else [None] * len(cases)
    return list(map(Trajectory, *by_case, monitor.tallies, world.readings(), sensed))


def drive_unmonitored(
    world: Following,
    car: Car,
    driver: str,
    cases: Sequence[Case],
    watch: Watch | None = None,
    headways: Sequence[float] = (),
) -> list[Trajectory]:
    """The same with one of SUMO's drivers, and no monitor."""
    states, trajectories = [world.start(cases, driver, headways)], []
    for signals in np.stack([case.signals[1:] for case in cases], axis=1):
        if watch:
            watch(None)
        states.append(world.advance(None, signals))
    for case, path, cars in zip(cases, _by_case(states), world.readings(), strict=True):
        inputs = np.diff(cars.speeds) / PERIOD + car.drag * cars.speeds[:-1]
        actions, forced = np.full(len(inputs), CONTROL), np.full(len(inputs), False)
        trajectories.append(
            Trajectory(path, case.signals, inputs[:, None], actions, forced, None, cars)
        )
    return trajectories


def at_steady_gap(world: Following, car: Car, driver: str, case: Case) -> Case:
    """The case, begun at the gap that this driver of SUMO keeps at the case's first speed.

    From the controller's gap, the driver would first close up, and be charged for that.
    """
    front_speed = case.signals[0, 0]
    speed = float(car.gap_and_speed(case.state, front_speed)[1])
    if (gap := world.steady_gap(driver, speed)) is None:
        return case
    return case._replace(state=np.array(car.state(gap, speed, front_speed)))


def _by_case(by_step: Any) -> Any:
    return np.swapaxes(by_step, 0, 1).copy()


TOLERANCE = 0.005  # The share by which the mean gaps may differ.
_HEADWAYS = (PERIOD, 100.0)  # s. SUMO's drivers collide if their headway is less than a step.
_MOST_RUNS = 8


def drive_at_mean_gaps(
    world: Following, car: Car, cases: Sequence[Case], wanted: Array
) -> list[Trajectory]:
    """Drive each case at the headway that gives its mean gap, found by the secant method.

    The last try is returned even if it misses, as when a case is too short for the gap to change.
    """
    speeds = np.array([max(case.signals.mean(), 1.0) for case in cases])
    headways, slopes = np.clip(wanted / speeds, *_HEADWAYS), speeds
    earlier = None
    for _ in range(_MOST_RUNS):
        trajectories = drive_unmonitored(world, car, IDM, cases, headways=headways.tolist())
        gaps = np.array([each.cars.gaps.mean() for each in trajectories if each.cars])
        if (met := is_same_gap(gaps, wanted)).all():
            break
        if earlier:
            rise, run = gaps - earlier[0], headways - earlier[1]
            slopes = np.divide(rise, run, out=slopes.copy(), where=rise * run > 0)
        earlier = gaps, headways
        headways = np.where(met, headways, np.clip(headways + (wanted - gaps) / slopes, *_HEADWAYS))
    return trajectories


def is_same_gap(gaps: Array, wanted: Array) -> Mask:
    """For each case, whether its mean gap is near enough to the one wanted."""
    return np.abs(gaps - wanted) <= TOLERANCE * np.abs(wanted)
