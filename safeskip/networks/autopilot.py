"""Proposing speeds for chosen vehicles, in a simulation that the user steps.

The vehicles' speed mode is left alone, so SUMO lowers a proposal for any rule of the road.
"""

from collections.abc import Callable, Iterable
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from safeskip.errors import InputError
from safeskip.monitor.terms import Policy
from safeskip.networks.commute_pilot import CommutePilot
from safeskip.networks.linear_pilot import LinearPilot
from safeskip.networks.manners import HELD_BACK, PRECEDING, Manners
from safeskip.networks.pilots import COLUMNS, ROUNDING, Fleet, Log, Pilot, read
from safeskip.networks.stepping import EulerProbe, require_model_steps, require_own_steps
from safeskip.period import PERIOD
from safeskip.scenarios.scenario import Scenario
from safeskip.sumo import installation

_REST = 10  # Steps that SUMO's driver keeps a car at least, so that it does not flit between us.
_LONG_REST = 100  # The same after the pilot held it back.
_RELEASE = -1.0  # The speed that hands a vehicle back.
_PILOTS: dict[str, Callable[[Any, Scenario, str | Policy], Pilot]] = {"stopping": CommutePilot}


class Autopilot:
    """Drives chosen vehicles of your own SUMO simulation, behind the monitor.

    `connection` is the module traci or libsumo, or a TraCI connection, already started with
    --step-length 0.1. `attach` vehicles, and call `step` after each simulation step. The scenario
    to use in a network is "commute".
    """

    def __init__(
        self,
        connection: Any,
        scenario: Scenario | str | Path = "road",
        policy: str | Policy = "eco",
    ) -> None:
        built = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
        self._pilot = _PILOTS.get(built.settings.plant.kind, LinearPilot)(connection, built, policy)
        installation.require_version(connection, "Use the SUMO that safeskip installed.")
        require_model_steps(connection)
        self._connection, self._vehicle = connection, connection.vehicle
        self._probe, self._manners = EulerProbe(connection), Manners(connection)
        self._attached: set[str] = set()
        self._memories: dict[str, Any] = {}  # Of the attached vehicles that are on the road.
        self._resting: dict[str, int] = {}  # The steps for which SUMO's driver still keeps some.
        self._fleet: Fleet = np.zeros(0, np.dtype(COLUMNS + self._pilot.columns, align=True))
        self._time: float | None = None
        self.logs: dict[str, Log] = {}

    def attach(self, *vehicles: str | Iterable[str]) -> None:
        """Drive these vehicles whenever they are on the road. Give names, or lists of names."""
        for name in _names(vehicles):
            self._attached.add(name)
            self.logs.setdefault(name, Log())

    def detach(self, *vehicles: str | Iterable[str]) -> None:
        """Leave these vehicles to SUMO for good. Their logs stay."""
        names = _names(vehicles)
        for name in names:
            if name not in self._attached:
                raise InputError(f"the vehicle {name!r} is not attached")
        self._attached.difference_update(names)
        self._forget(self._memories.keys() & names, "detached")

    def step(self) -> None:
        """Decide the coming step for every attached vehicle."""
        last, self._time = self._time, self._connection.simulation.getTime()
        if last == self._time:
            return
        try:
            if last is not None and self._time < last:
                self._forget(set(self._memories), "reloaded")
            if last is not None and abs(self._time - last - PERIOD) > 1e-6:
                require_model_steps(self._connection)
            self._update_fleet()
            if last is not None and self._time - last > 1.5 * PERIOD:
                self._hand_over(dict.fromkeys(range(len(self._fleet)), "missed step"))
            elif len(self._fleet):
                self._drive(self._fleet)
        except InputError:
            self._forget(set(self._memories), "detached")
            raise

    def _update_fleet(self) -> None:
        """Follow who has come, gone or rested, and count the step."""
        replaced = self._memories.keys() & self._connection.simulation.getDepartedIDList()
        self._forget(replaced, "reloaded")
        on_road = self._attached.intersection(self._vehicle.getIDList())
        if on_road != self._memories.keys():
            self._forget(self._memories.keys() - on_road, "teleported")
            for name in sorted(on_road.difference(self._memories)):
                self._meet(name)
        rested = [name for name, steps in self._resting.items() if not steps]
        self._resting = {name: steps - 1 for name, steps in self._resting.items() if steps}
        if rested:
            self._fleet = np.concatenate([self._fleet, self._rows(rested)])
        for log in map(self.logs.__getitem__, on_road):
            log.steps += 1

    def _meet(self, name: str) -> None:
        self.logs[name].left_to_sumo = reason = self._manners.why_not(name)
        if reason:
            self._memories[name] = None
        else:
            require_own_steps(self._connection, name)
            self._memories[name], self._resting[name] = self._pilot.new_memory(), 0

    def _rows(self, names: list[str]) -> Fleet:
        vehicle, rows = self._vehicle, np.zeros(len(names), self._fleet.dtype)
        rows["name"] = names
        rows["log"] = [self.logs[name] for name in names]
        rows["memory"] = [self._memories[name] for name in names]
        rows["acceleration"] = read(vehicle.getAccel, names)
        rows["braking"] = read(vehicle.getDecel, names)
        rows["headway"] = read(vehicle.getTau, names)
        sigma = np.maximum(read(vehicle.getImperfection, names), 0.0)  # −1 in a model without it
        rows["dawdling"] = PERIOD * sigma * rows["acceleration"]
        return rows

    def _drive(self, fleet: Fleet) -> None:
        names, logs = fleet["name"].tolist(), fleet["log"]
        fleet["last_speed"] = fleet["speed"]
        fleet["speed"] = speed = read(self._vehicle.getSpeed, names)
        fleet["lowered"] = fleet["driving"] & (speed < fleet["command"] - ROUNDING)
        for log in logs[fleet["lowered"]]:
            log.lowered += 1
        self._probe.check(names, speed)

        accelerations, skipped, causes = self._pilot.propose(fleet)
        objections, ceiling = self._manners.watch(fleet, names)
        # A broken assumption of the monitor is named, unless a broken command came before it.
        causes = objections | causes | {r: c for r, c in objections.items() if c in PRECEDING}
        fleet["command"] = np.maximum(speed + PERIOD * accelerations, 0.0)
        set_speed, commands = self._vehicle.setSpeed, np.minimum(fleet["command"], ceiling).tolist()
        driven = np.ones(len(fleet), bool)
        driven[list(causes)] = False
        rows = zip(names, commands, logs.tolist(), skipped.tolist(), strict=True)
        for name, command, log, skip in compress(rows, driven.tolist()):
            set_speed(name, command)
            log.driven += 1
            log.skips += skip
            if not log.driving:
                log.driving = True
                log.takeovers += 1
        fleet["driving"] |= driven
        self._hand_over(causes)

    def _hand_over(self, causes: dict[int, str]) -> None:
        """Give these rows' vehicles to SUMO's driver for a while, if the pilot has them."""
        fleet = self._fleet
        if rows := [row for row in causes if fleet["driving"][row]]:
            for row in rows:
                name, log = fleet["name"][row], fleet["log"][row]
                self._vehicle.setSpeed(name, _RELEASE)
                log.handovers[causes[row]] += 1
                log.driving = False
                self._resting[name] = _LONG_REST if causes[row] == HELD_BACK else _REST
            self._fleet = np.delete(fleet, rows)

    def _forget(self, names: set[str], cause: str) -> None:
        """Drop these vehicles, and hand over those that SUMO still has."""
        if not names:
            return
        known = names.intersection(self._vehicle.getLoadedIDList())
        self._hand_over({row: cause for row, n in enumerate(self._fleet["name"]) if n in known})
        self._fleet = self._fleet[np.array([n not in names for n in self._fleet["name"]], bool)]
        for name in names:
            del self._memories[name]
            self._resting.pop(name, None)
            self.logs[name].driving = False


def _names(vehicles: tuple[Any, ...]) -> list[str]:
    names: list[Any] = []
    for given in vehicles:
        several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        names += given if several else [given]
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"a vehicle is given by its name, as text, and {name!r} is none")
    return names
