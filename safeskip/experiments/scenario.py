"""Scenarios for a user's own loop or simulation."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from safeskip.control.monitor import Monitor
from safeskip.control.terms import Policy
from safeskip.driving.models import Car
from safeskip.errors import InputError
from safeskip.experiments import roster
from safeskip.experiments.loader import load_settings
from safeskip.experiments.study import Study
from safeskip.sumo.following import DRIVERS
from safeskip.sumo.supervisor import Supervisor


class Scenario:
    """A shipped scenario or a scenario file, with its `system`, certified `sets` and `controller`.

    `overrides` maps dotted keys to values, as --set does: {"controller.horizon": 5}.
    """

    def __init__(self, name: str | Path, overrides: Mapping[str, Any] | None = None) -> None:
        self._study = study = Study(load_settings(name, overrides))
        self.system, self.sets, self.controller = study.plant.system, study.sets, study.controller

    def monitor(self, policy: str | Policy) -> Monitor:
        """A new monitor around a policy, named as on the command line or given as a callable.

        For a car, pass the front speed to each `step` as its signal. Learned policies read it,
        and `road` needs it to keep the car from reversing.
        """
        study = self._study
        if callable(policy):
            return study.plant.monitor(study.sets, study.controller, policy, study.skips)
        roster.check_name(policy, study)
        if policy in roster.FORESIGHTED:
            raise InputError(f"{policy} needs the future, which only a sweep can give it")
        if policy in DRIVERS:
            raise InputError(f"{policy} is SUMO's own driver, and has no monitor")
        return roster.enter(policy, study, roster.network_for(policy, study)).monitor


class Autopilot(Supervisor):
    """Drives chosen vehicles of your own SUMO simulation, each behind its own monitor.

    `connection` is the module traci or libsumo, or a TraCI connection, already started with
    --step-length 0.1. `attach` vehicles, and call `step` after each simulation step.
    """

    def __init__(
        self,
        connection: Any,
        scenario: Scenario | str | Path = "road",
        policy: str | Policy = "eco",
    ) -> None:
        built = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
        car, first = built._study.plant, built.monitor(policy)
        if not isinstance(car, Car):
            raise InputError("an Autopilot needs a scenario with a car, such as road")

        def new_monitor() -> Monitor:
            chooser = copy.deepcopy(first.policy)  # A policy with a memory serves one vehicle.
            return car.monitor(first.sets, first.controller, chooser, first.skips)

        super().__init__(connection, car, new_monitor)
