"""Plants to simulate, and their cases.

The surroundings of a plant are a *signal*, one row per step: the speed of the front car, or for any
other plant the disturbance that has just acted. A policy may see the past of the signal.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from safeskip.arrays import Array
from safeskip.monitor.batch import BatchMonitor
from safeskip.monitor.interface import Controller, Policy
from safeskip.monitor.monitor import Monitor, batch_monitor, linear_check
from safeskip.monitor.skips import Skip
from safeskip.plants.system import LinearSystem
from safeskip.safety.interface import Limits
from safeskip.sets.safe_sets import SafeSets


class Case(NamedTuple):
    """An initial state, and the signal at that state and after each step."""

    state: Array
    signals: Array
    step: Callable[..., Array] | None = None
    """In place of the system's own, if the plant of this case has parameters of its own."""


class Plant:
    """A linear system alone."""

    limits: Callable[[Array, Any], Limits | None] | None = None
    """For the monitor: what a state and signal allow, if that can be less than U and W."""

    def __init__(self, system: LinearSystem) -> None:
        self.system = system

    @property
    def guarded(self) -> "Plant":
        """The plant whose sets the monitor keeps to. For most, that is the plant itself."""
        return self

    def disturbance(self, signal: Array, next_signal: Array) -> Array:
        """w(t), from the signal at t and t + 1. Rows may be stacked."""
        return next_signal

    def extreme_signals(self, signal: Array) -> Array:
        """The next signals that put the disturbance at a vertex of W."""
        return self.system.W.vertices

    def limited(self, states: Array, signals: Array) -> list[int]:
        """The rows outside which `limits` is None. Runs side by side ask it for these alone."""
        return list(range(len(states))) if self.limits else []

    def monitor(
        self, sets: SafeSets, controller: Controller, policy: Policy, skips: Sequence[Skip]
    ) -> Monitor:
        """A monitor that knows this plant's limits."""
        return Monitor(sets, controller, policy, skips=skips, limits=self.limits)

    def batch_monitor(self, sets: SafeSets, skips: Sequence[Skip]) -> BatchMonitor:
        """The same for many runs at once."""
        return batch_monitor(sets, skips, linear_check(sets, self.limits, self.limited))
