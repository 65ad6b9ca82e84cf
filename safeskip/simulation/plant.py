"""The plant of a simulation, and the cases that it is run on.

The surroundings of a plant are described by a *signal*, with one row per step. For a car it is the
speed of the front car. For any other plant it is the disturbance that has just acted. A policy may
see the past of the signal.

Shapes use n for the number of states, m for inputs, q for disturbances and s for signals.
"""

from collections.abc import Callable, Sequence
from types import MethodType
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.monitor.batch import BatchMonitor
from safeskip.monitor.interface import Controller, Policy
from safeskip.monitor.monitor import Monitor, batch_monitor, linear_check
from safeskip.monitor.skips import Skip
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.polytope import Polytope
from safeskip.safety.interface import Limits
from safeskip.sets.safe_sets import SafeSets


class Case(NamedTuple):
    """The initial state and the surroundings of one run."""

    state: Array
    """The initial state, of shape (n,)."""
    signals: Array
    """The signal at the start and after each step, of shape (steps + 1, entries of a signal)."""
    step: Callable[..., Array] | None = None
    """The dynamics that replace `system.step`, if this case has drawn uncertain parameters."""


class Plant:
    """A system, with all that a simulation must know about it besides its dynamics.

    This class is complete for a plant whose signal is its disturbance. A new kind of plant derives
    from it, passes on its `system`, and overrides only the members in which it differs:

    - its surroundings: `disturbance`, `extreme_signals` and `first_signal`;
    - where its cases may start: `initial_states`;
    - limits that depend on the state: `limits`, `limited` and `certify`;
    - its sensors and actuators: `is_ideal`, `delay`, `measured_signals` and `applied_inputs`;
    - its monitor, if that guards another model: `guarded`, `monitor` and `batch_monitor`.

    `safeskip.driving.cars` has two examples. For a scenario file to name the new kind, derive a
    `PlantSection` in `safeskip.scenarios.plant_sections`, with its own `kind` and a method `build`
    that returns the plant. Then list that section in `AnyPlant`, in `safeskip.scenarios.settings`.
    """

    limits: Callable[[Array, Any], Limits | None] | None = None
    """A function of the state and the signal, for a plant that cannot always use all of U and W.

    It returns the smallest input and the disturbances that are possible at that step, or None
    where all of U and W are.
    """

    def __init__(self, system: LinearSystem) -> None:
        self.system = system

    # The surroundings and the cases

    def disturbance(self, signal: Array, next_signal: Array) -> Array:
        """Return the disturbance w(t) that the signals at the steps t and t + 1 imply.

        The signals have shape (..., entries of a signal), and the result (..., dimension of W).
        """
        return next_signal

    def extreme_signals(self, signal: Array) -> Array:
        """Return the next signals, one to a row, that put the disturbance at a vertex of W."""
        return self.system.W.vertices

    def first_signal(self) -> Array:
        """Return the first signal, a vector, of a case whose disturbances are vertices of W."""
        return np.zeros(self.system.W.dimension)

    def initial_states(self, region: Polytope, signal: Array) -> Polytope:
        """Return the part of `region` in which a case with this first signal can start."""
        return region

    # Limits that depend on the state

    def limited(self, states: Array, signals: Array) -> list[int]:
        """Return the indices of the runs whose state may restrict U or W, as near a standstill.

        `limits` returns None for all other runs, so a batch saves time by not calling it for them.
        `states` and `signals` have a row for each run.
        """
        return list(range(len(states))) if self.limits else []

    def certify(self, sets: SafeSets) -> None:
        """Prove that X_I stays invariant where the state restricts U or W, or raise SetError.

        `limits` gives those restrictions. A plant that has none has nothing to prove.
        """

    # Sensors and actuators, which `Hardware` simulates

    @property
    def is_ideal(self) -> bool:
        """Whether the state is measured exactly, and each input acts at once."""
        return self.system.is_ideal

    @property
    def delay(self) -> int:
        """The number of steps that an input takes from the monitor to the actuator."""
        return self.system.delay

    def measured_signals(self, signals: Array, errors: Array) -> Array:
        """Return the signals as the monitor gets them if the plant has noise or a delay.

        `signals` has the true signals and `errors` the errors of the measured state, with a row
        for each run. A disturbance is not measured, so its operating value stands in for it.
        """
        return np.tile(self.system.operating_disturbance, (len(signals), 1))

    def applied_inputs(self, previous: Array, commands: Array) -> Array:
        """Return the inputs, of shape (runs, m), that the actuator makes of these commands.

        `previous` has the inputs that it applied one step earlier.
        """
        return commands

    # The monitor

    @property
    def guarded(self) -> "Plant":
        """The plant for which the safe sets are computed. Usually it is this plant itself.

        For a car with a noisy radar or a late engine, it is an equivalent car that responds at
        once.
        """
        return self

    def monitor(
        self, sets: SafeSets, controller: Controller, policy: Policy, skips: Sequence[Skip]
    ) -> "PlantMonitor":
        """Return a monitor for one run, which respects the plant's state-dependent `limits`."""
        return PlantMonitor(self, sets, controller, policy, skips, self.limits)

    def batch_monitor(self, sets: SafeSets, skips: Sequence[Skip]) -> BatchMonitor:
        """Return one monitor for many runs, which respects the plant's state-dependent `limits`."""
        return batch_monitor(sets, skips, linear_check(sets, self.limits, self.limited))


class PlantMonitor(Monitor):
    """A monitor that knows the plant that made it."""

    def __init__(
        self,
        plant: Plant,
        sets: SafeSets,
        controller: Controller,
        policy: Policy,
        skips: Sequence[Skip],
        limits: Callable[[Array, Any], Limits | None] | None = None,
    ) -> None:
        self._plant = plant
        super().__init__(sets, controller, policy, skips=skips, limits=limits)

    @property
    def plant(self) -> Plant:
        """Internal: the plant that made this monitor."""
        return self._plant

    def _certify(self, sets: SafeSets) -> None:
        self._plant.guarded.certify(sets)


def plant_of(monitor: Monitor) -> Plant | None:
    """Return the plant that a monitor guards, or None if the monitor knows only a system."""
    if isinstance(monitor, PlantMonitor):
        return monitor.plant
    # A user may build a plain Monitor with the `limits` of a scenario's monitor.
    limits = monitor.limits
    owner = limits.__self__ if isinstance(limits, MethodType) else None
    if isinstance(owner, Plant) and owner.limits == limits and owner.guarded is owner:
        return owner
    return None
