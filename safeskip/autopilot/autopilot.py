"""Proposing speeds for chosen vehicles, in a simulation that the user steps.

The vehicles' speed mode is left alone, so SUMO lowers a proposal for any rule of the road.
"""

from collections.abc import Callable, Iterable
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from safeskip.autopilot.commute_pilot import CommutePilot
from safeskip.autopilot.handovers import HELD_BACK, PRECEDING, Manners
from safeskip.autopilot.interface import COLUMNS, ROUNDING, Fleet, Log, Pilot, Unfit, read
from safeskip.autopilot.linear_pilot import LinearPilot
from safeskip.constants import PERIOD
from safeskip.driving.commute import Observations, Planner, Surroundings, observations
from safeskip.errors import InputError
from safeskip.monitor.interface import Policy
from safeskip.scenarios.scenario import Scenario
from safeskip.sumo import installation
from safeskip.sumo.configuration import EulerProbe, require_model_steps, require_own_steps

_REST = 10  # Steps that SUMO's driver keeps a car at least, so that it does not flit between us.
_LONG_REST = 100  # The same after the pilot held it back.
_RELEASE = -1.0  # The speed that hands a vehicle back.
_PILOTS: dict[str, Callable[[Any, Scenario, Any], Pilot]] = {"stopping": CommutePilot}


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
        policy: str | Policy | Planner = "eco",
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
        self._traffic: tuple[str, ...] | None = None  # All vehicles, while `_memories` is current.
        self._time: float | None = None
        self._names: list[str] = []
        self._seen: Surroundings | None = None
        self.logs: dict[str, Log] = {}

    def attach(self, *vehicles: str | Iterable[str]) -> None:
        """Drive these vehicles whenever they are on the road. Give names, or lists of names."""
        for name in _names(vehicles):
            self._attached.add(name)
            self._traffic = None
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
        self._look()
        if self._names:
            names, self._names = self._names, []
            self._drive(self._fleet, names)

    def observe(self) -> dict[str, Observations]:
        """What a Planner is about to be shown by `step`, by vehicle. Empty between two plans."""
        self._look()
        if not (self._names and self._seen):
            return {}
        return dict(zip(self._names, observations(self._seen), strict=True))

    def _look(self) -> None:
        """Read the simulation, once for each of its steps. `_names` are then left to decide."""
        last, now = self._time, self._connection.simulation.getTime()
        if last == now:
            return
        undecided, self._time, self._names = self._names, now, []
        try:
            if last is not None and now < last:
                self._forget(set(self._memories), "reloaded")
            if last is not None and abs(now - last - PERIOD) > 1e-6:
                require_model_steps(self._connection)
            self._update_fleet()
            if undecided or (last is not None and now - last > 1.5 * PERIOD):
                self._hand_over(dict.fromkeys(range(len(self._fleet)), "missed step"))
            elif len(self._fleet):
                self._read(self._fleet, now)
        except InputError:
            self._forget(set(self._memories), "detached")
            raise

    def _update_fleet(self) -> None:
        """Follow who has come, gone or rested, and count the step."""
        replaced = self._memories.keys() & self._connection.simulation.getDepartedIDList()
        self._forget(replaced, "reloaded")
        if (traffic := self._vehicle.getIDList()) != self._traffic:
            on_road = self._attached.intersection(traffic)
            self._forget(self._memories.keys() - on_road, "teleported")
            for name in sorted(on_road.difference(self._memories)):
                self._meet(name)
            self._traffic = traffic
        rested = [name for name, steps in self._resting.items() if not steps]
        self._resting = {name: steps - 1 for name, steps in self._resting.items() if steps}
        if rested:
            self._fleet = np.concatenate([self._fleet, self._rows(rested)])
        for log in map(self.logs.__getitem__, self._memories):
            log.steps += 1

    def _meet(self, name: str) -> None:
        try:
            self._manners.require_fit(name)
            require_own_steps(self._connection, name)
            self._memories[name], self._resting[name] = self._pilot.new_memory(name), 0
        except Unfit as reason:
            self._memories[name], self.logs[name].left_to_sumo = None, str(reason)

    def _rows(self, names: list[str]) -> Fleet:
        vehicle, rows = self._vehicle, np.zeros(len(names), self._fleet.dtype)
        rows["name"] = names
        rows["log"] = [self.logs[name] for name in names]
        rows["memory"] = [self._memories[name] for name in names]
        rows["type"] = list(map(vehicle.getTypeID, names))
        rows["acceleration"] = read(vehicle.getAccel, names)
        rows["braking"] = read(vehicle.getDecel, names)
        rows["headway"] = read(vehicle.getTau, names)
        sigma = np.maximum(read(vehicle.getImperfection, names), 0.0)  # −1 in a model without it
        rows["dawdling"] = PERIOD * sigma * rows["acceleration"]
        rows["sent"] = _RELEASE
        self._pilot.meet(rows)
        return rows

    def _read(self, fleet: Fleet, now: float) -> None:
        names = fleet["name"].tolist()
        fleet["last_speed"] = fleet["speed"]
        fleet["speed"] = speed = read(self._vehicle.getSpeed, names)
        fleet["limit"] = read(self._vehicle.getAllowedSpeed, names)
        fleet["lowered"] = lowered = fleet["driving"] & (speed < fleet["command"] - ROUNDING)
        for log in fleet["log"][lowered].tolist():
            log.lowered += 1
        self._probe.check(names, speed)
        self._seen, self._names = self._pilot.look(fleet, names, now), names

    def _drive(self, fleet: Fleet, names: list[str]) -> None:
        accelerations, skipped, causes = self._pilot.propose(fleet, self._seen)
        objections, ceiling = self._manners.watch(fleet, names)
        # A broken assumption of the monitor is named, unless an objection explains it.
        causes = objections | causes | {r: c for r, c in objections.items() if c in PRECEDING}
        driven = np.ones(len(fleet), bool)
        for row in causes:
            driven[row] = False
        fleet["command"] = np.maximum(fleet["speed"] + PERIOD * accelerations, 0.0)
        speeds, set_speed = np.minimum(fleet["command"], ceiling), self._vehicle.setSpeed
        changed = driven & (speeds != fleet["sent"])
        for name, speed in compress(zip(names, speeds.tolist(), strict=True), changed.tolist()):
            set_speed(name, speed)
        np.copyto(fleet["sent"], speeds, where=changed)
        logs = fleet["log"]
        for log in logs[driven].tolist():
            log.driven += 1
        for log in logs[driven & skipped].tolist():
            log.skips += 1
        for log in logs[driven & ~fleet["driving"]].tolist():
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
        self._traffic = None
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
