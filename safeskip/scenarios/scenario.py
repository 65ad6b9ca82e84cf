"""The public Scenario: a model from a file, with monitors for its policies."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from safeskip.errors import InputError
from safeskip.monitor.interface import Policy
from safeskip.monitor.monitor import Monitor
from safeskip.scenarios import policies, trained_policies
from safeskip.scenarios.loader import load_settings
from safeskip.scenarios.model import Model
from safeskip.scenarios.settings import Settings


class Scenario(Model):
    """A shipped scenario or a scenario file, with its `system`, certified `sets` and `controller`.

    `overrides` maps dotted keys to values, as --set does: {"controller.horizon": 5}. Those three
    attributes and `monitor` are public; the rest serves safeskip's own sweeps and training.
    "commute" is for an Autopilot, and has none of them.
    """

    def __init__(
        self, name: str | Path | Settings, overrides: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(name if isinstance(name, Settings) else load_settings(name, overrides))

    def monitor(self, policy: str | Policy, *, precision: DTypeLike | None = None) -> Monitor:
        """A new monitor around a policy, named as on the command line or given as a callable.

        For a car, pass the front speed to each `step` as its signal. Learned policies read it,
        and `road` needs it to keep the car from reversing. `precision` is that of the
        measurements, as for `Monitor`.
        """
        monitor = self._monitor(policy)
        monitor.declare_precision(precision)
        return monitor

    def _monitor(self, policy: str | Policy) -> Monitor:
        if callable(policy):
            return self.plant.monitor(self.sets, self.controller, policy, self.skips)
        plant, kind = self.plant, policies.kind_of(policy, self)
        if kind.knows_future:
            raise InputError(f"{policy} needs the future, which only a sweep can give it")
        if not kind.monitored:
            raise InputError(f"{policy} is SUMO's own driver, and has no monitor")
        built = policies.build(policy, self, trained_policies.network_for(policy, self))
        return plant.monitor(self.sets, self.controller, built.policy, built.skips)
