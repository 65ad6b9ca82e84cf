"""The closed loop of a plant and its monitor, and the baselines in which SUMO's drivers drive.

A *world* steps the plants of several cases side by side. It is SUMO for cars (`Following`), and the
plant's own equations otherwise (`ModelWorld`). `drive` closes the loop around a world, and returns
a `Trajectory` for each case.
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
from safeskip.simulation.hardware import Hardware, HardwareRecord
from safeskip.simulation.plant import Case, Plant
from safeskip.sumo.following import IDM, Following, Readings

TOLERANCE = 0.005  # The fraction by which the mean gaps may differ.
_HEADWAY_RANGE = (PERIOD, 100.0)  # s. SUMO's drivers collide at a headway below one step.
_MAX_ATTEMPTS = 8


@dataclass(frozen=True)
class Trajectory:
    """The record of one run of T steps, in physical units.

    Attributes
    ----------
    states : ndarray, shape (T + 1, n)
        The true states.
    signals : ndarray, shape (T + 1, s)
        What the policy sees of the surroundings, such as the front car's speed.
    inputs : ndarray, shape (T, m)
        The inputs that the monitor returned.
    actions : ndarray of int, shape (T,)
        The index of the skip input at each step, or `CONTROL` where the controller ran.
    forced : ndarray of bool, shape (T,)
        Whether the monitor forced the controller to run.
    tally : Tally or None
        The monitor's counts. It is None under one of SUMO's drivers, who has no monitor.
    cars : Readings or None
        What SUMO measured, if the plant is a car.
    sensed : HardwareRecord or None
        The measurements and applied inputs. It is None if the plant is measured exactly and gets
        each input at once.
    """

    states: Array
    signals: Array
    inputs: Array
    actions: NDArray[np.int64]
    forced: NDArray[np.bool_]
    tally: Tally | None
    """The monitor's counts, or None under SUMO's drivers, who never skip and are never forced."""
    cars: Readings | None
    sensed: HardwareRecord | None = None
    """The measurements and applied inputs, or None if there is no sensor error or input delay."""

    @property
    def skipped(self) -> NDArray[np.bool_]:
        """For each step, whether the controller was skipped."""
        return self.actions != CONTROL


class ModelWorld:
    """A simulator that steps the plants of several cases by their own equations, without SUMO."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def start(self, cases: Sequence[Case]) -> list[Array]:
        """Begin these cases, and return their initial states."""
        self._states = [case.state for case in cases]
        self._steps = [case.step or self._plant.system.step for case in cases]
        self._signals = np.array([case.signals[0] for case in cases])
        return self._states

    def advance(self, inputs: Array, signals: Array) -> list[Array]:
        """Apply inputs (cases, m), move on to signals (cases, s), and return the next states."""
        disturbances, self._signals = self._plant.disturbance(self._signals, signals), signals
        # One by one, so that no state's rounding depends on the others.
        self._states = list(map(operator.call, self._steps, self._states, inputs, disturbances))
        return self._states

    def readings(self) -> list[None]:
        """Return None for each case, as there are no cars to read."""
        return [None] * len(self._states)


World = Following | ModelWorld
Watch = Callable[[Decision | None], None]
"""A function that is called before each step with the monitor's decision.

It gets None under one of SUMO's drivers, who has no monitor.
"""


def drive(
    world: World,
    monitor: BatchMonitor | CompiledMonitor,
    cases: Sequence[Case],
    adversary: Callable[[Array, Array, Array], Array] | None = None,
    watch: Watch | None = None,
    hardware: Hardware | None = None,
) -> list[Trajectory]:
    """Run equally long cases in closed loop: at each step measure, ask the monitor, and apply.

    An `adversary` maps a state, an input and a signal to the next signal, and replaces the cases'
    own signals. `watch` is called with each decision in the first case. `hardware` adds the errors
    and delays of sensors and actuators between the simulated plant and the monitor.
    """
    signals = np.stack([case.signals for case in cases], axis=1)
    states = np.empty((len(signals), len(cases), len(cases[0].state)))
    states[0] = world.start(cases)
    decisions = []

    def measure(t: int) -> tuple[Array, Array]:
        return hardware.measure(states[t], signals[t]) if hardware else (states[t], signals[t])

    for t in range(len(signals) - 1):
        inputs, actions, forced = decided = monitor.step(*measure(t))
        decisions.append(decided)
        if adversary:  # It is the worst case for the state that the monitor guards.
            guarded = monitor if isinstance(monitor, CompiledMonitor) else monitor.past.safe
            assert guarded is not None
            signals[t + 1] = list(map(adversary, guarded.states, inputs, signals[t]))
        applied = hardware.actuate(inputs) if hardware else inputs
        if watch:
            watch(Decision(applied[0], actions.item(0), forced[0]))
        states[t + 1] = world.advance(applied, signals[t + 1])
    monitor.observe(*measure(len(signals) - 1))  # The last state and disturbance count too.
    all_inputs, all_actions, all_forced = zip(*decisions, strict=True)
    by_case = map(_by_case, (states, signals, all_inputs, all_actions, all_forced))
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
    """Run equally long cases with one of SUMO's drivers in the ego car, and no monitor.

    `headways` replace the driver's own time headway, in s, with one for each case. The recorded
    inputs are those that would have given the driver's accelerations.
    """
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
    """Return the case, started at the gap that SUMO's driver keeps at the case's first speed.

    From the controller's gap, the driver would first close up, and be charged for that.
    """
    front_speed = case.signals[0, 0]
    speed = float(car.gap_and_speed(case.state, front_speed)[1])
    if (gap := world.steady_gap(driver, speed)) is None:
        return case
    return case._replace(state=np.array(car.state(gap, speed, front_speed)))


def drive_at_mean_gaps(
    world: Following, car: Car, cases: Sequence[Case], wanted: Array
) -> list[Trajectory]:
    """Let SUMO's IDM drive each case at the mean gap `wanted`, of shape (cases,), in m.

    Any follower smooths the front car's speed changes more from further back. What a policy saves
    against this baseline, at its own mean gap, is therefore not owed to the gap.

    The secant method finds the headway that gives each gap. The last attempt is returned even if it
    misses, as it does when a case is too short for the gap to change.
    """
    speeds = np.array([max(case.signals.mean(), 1.0) for case in cases])
    headways, slopes = np.clip(wanted / speeds, *_HEADWAY_RANGE), speeds
    earlier = None
    for _ in range(_MAX_ATTEMPTS):
        trajectories = drive_unmonitored(world, car, IDM, cases, headways=headways.tolist())
        gaps = np.array([each.cars.gaps.mean() for each in trajectories if each.cars])
        if (is_matched := is_same_gap(gaps, wanted)).all():
            break
        if earlier:
            gap_change, headway_change = gaps - earlier[0], headways - earlier[1]
            slopes = np.divide(
                gap_change, headway_change, out=slopes.copy(), where=gap_change * headway_change > 0
            )
        earlier = gaps, headways
        headways = np.where(
            is_matched, headways, np.clip(headways + (wanted - gaps) / slopes, *_HEADWAY_RANGE)
        )
    return trajectories


def is_same_gap(gaps: Array, wanted: Array) -> Mask:
    """Return for each case whether its mean gap is within the fraction `TOLERANCE` of `wanted`."""
    return np.abs(gaps - wanted) <= TOLERANCE * np.abs(wanted)


def _by_case(by_step: Any) -> Any:
    """Turn an array indexed by (step, case, ...) into one indexed by (case, step, ...)."""
    return np.swapaxes(by_step, 0, 1).copy()
