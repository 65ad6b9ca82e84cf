"""Giving the chosen vehicles of one run to its driver, as they enter."""

import copy
from typing import Any

from safeskip.networks.autopilot import Autopilot
from safeskip.networks.design import BASELINES, SLOWER, Design, Run
from safeskip.networks.pilots import Log
from safeskip.networks.store import Row
from safeskip.networks.trips import NO_MOTOR_VEHICLES, type_and_class
from safeskip.scenarios.scenario import Scenario
from safeskip.scenarios.settings import Settings

_GREEN = (0, 158, 115, 255)


class Drivers:
    """Call `step` after every simulation step."""

    def __init__(
        self, connection: Any, design: Design, run: Run, settings: Settings, coloured: bool
    ) -> None:
        self._simulation, self._vehicle = connection.simulation, connection.vehicle
        self._design, self._run, self._coloured = design, run, coloured
        piloted = run.driver not in BASELINES
        self._pilot = Autopilot(connection, Scenario(settings), run.driver) if piloted else None
        self._earlier: dict[str, Log] = {}
        self._has_stepped = False

    def step(self) -> None:
        for name in self._entered():
            type_, class_ = type_and_class(self._vehicle, name)
            if class_ not in NO_MOTOR_VEHICLES and self._design.chooses(
                self._run.seed, self._run.share, name, type_, class_
            ):
                self._take(name)
        if self._pilot:
            self._pilot.step()

    def count_from_now(self) -> None:
        """Leave the steps so far out of `counts`."""
        self._earlier = copy.deepcopy(self._pilot.logs) if self._pilot else {}

    def counts(self, name: str) -> Row:
        """From the pilot's log of this vehicle."""
        logs = self._pilot.logs if self._pilot else {}
        log, earlier = logs.get(name, Log()), self._earlier.get(name, Log())
        return {
            "pilot_steps": log.steps - earlier.steps,
            "driven": log.driven - earlier.driven,
            "lowered": log.lowered - earlier.lowered,
            "skips": log.skips - earlier.skips,
            "faults": log.faults - earlier.faults,
            "handovers": dict(log.handovers - earlier.handovers),
            "left_to_sumo": log.left_to_sumo,
        }

    def _entered(self) -> list[str]:
        if not self._has_stepped:  # A saved state brings vehicles that never depart.
            self._has_stepped = True
            return list(self._vehicle.getIDList())
        gone = self._simulation.getArrivedIDList()
        return [name for name in self._simulation.getDepartedIDList() if name not in gone]

    def _take(self, name: str) -> None:
        vehicle = self._vehicle
        if self._pilot:
            self._pilot.attach(name)
        else:
            vehicle.setImperfection(name, 0.0)
        if self._run.driver == SLOWER:
            vehicle.setSpeedFactor(name, self._design.slower * vehicle.getSpeedFactor(name))
        if self._coloured:
            vehicle.setColor(name, _GREEN)
