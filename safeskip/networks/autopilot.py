"""Proposing speeds for chosen vehicles, in a simulation that the user steps.

The vehicles' speed mode is left alone, so SUMO lowers a proposal for any rule of the road.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from safeskip.control.terms import Policy
from safeskip.driving.models import PERIOD
from safeskip.errors import InputError
from safeskip.networks.commute_pilot import CommutePilot
from safeskip.networks.linear_pilot import LinearPilot
from safeskip.networks.pilots import Log, Pilot, Piloted, Proposal
from safeskip.networks.stepping import EulerProbe, require_model_steps, require_own_steps
from safeskip.scenarios.scenario import Scenario
from safeskip.sumo import installation

_REST = 10  # Steps that SUMO's driver keeps a car at least, so that it does not flit between us.
_RELEASE = -1.0  # The speed that hands a vehicle back.
_SAFE_SPEED = 1  # The bit of the speed mode by which SUMO lowers a command to its own safe speed.
_ROUNDING = 1e-3  # m/s, SUMO's own tolerance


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
        self._pilot: Pilot
        if built.settings.for_networks:
            self._pilot = CommutePilot(connection, built.settings, policy)
        else:
            self._pilot = LinearPilot(connection, built, policy)
        installation.require_version(connection, "Use the SUMO that safeskip installed.")
        require_model_steps(connection)
        self._connection, self._vehicle = connection, connection.vehicle
        self._probe = EulerProbe(connection)
        self._attached: set[str] = set()
        self._on_road: dict[str, Piloted] = {}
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
        self._forget(self._on_road.keys() & names, "detached")

    def step(self) -> None:
        """Decide the coming step for every attached vehicle."""
        last, self._time = self._time, self._connection.simulation.getTime()
        if last == self._time:
            return
        if last is not None and self._time < last:
            self._forget(set(self._on_road), "reloaded")
            require_model_steps(self._connection)
        missed = last is not None and self._time - last > 1.5 * PERIOD
        try:
            ready = self._ready(missed)
        except InputError:
            self._forget(set(self._on_road), "detached")
            raise
        for piloted, proposal in zip(
            ready, self._pilot.propose(ready) if ready else (), strict=True
        ):
            self._apply(piloted, proposal)

    def _ready(self, missed: bool) -> list[Piloted]:
        """The vehicles that the pilot may drive now, with their readings up to date."""
        names = [name for name in self._vehicle.getIDList() if name in self._attached]
        self._forget(self._on_road.keys() - names, "teleported")
        speed_of, braking_of = self._vehicle.getSpeed, self._vehicle.getDecel
        ready = []
        for name in names:
            piloted = self._on_road.get(name) or self._enter(name)
            piloted.log.steps += 1
            if missed:
                self._hand_over(piloted, "missed step")
            elif piloted.rest:
                piloted.rest -= 1
            else:
                piloted.speed, piloted.braking = speed_of(name), braking_of(name)
                if piloted.log.driving:
                    piloted.lowered = piloted.speed < piloted.command - _ROUNDING
                    piloted.log.lowered += piloted.lowered
                ready.append(piloted)
        self._probe.check(ready)
        return ready

    def _enter(self, name: str) -> Piloted:
        vehicle = self._vehicle
        require_own_steps(self._connection, name)
        acceleration = vehicle.getAccel(name)
        dawdling = PERIOD * acceleration * max(vehicle.getImperfection(name), 0.0)
        headway, memory = vehicle.getTau(name), self._pilot.new_memory()
        self._on_road[name] = Piloted(
            name, self.logs[name], acceleration, headway, dawdling, memory
        )
        return self._on_road[name]

    def _objection(self, piloted: Piloted) -> str | None:
        """Why SUMO's own driver wanted to be slower in the last step than the pilot was, if so.

        A command overrides two things that this driver does: braking beyond `decel`, and slowing
        down so that it or a neighbour can change lane.
        """
        excess = piloted.speed - self._vehicle.getSpeedWithoutTraCI(piloted.name)
        if excess <= _ROUNDING:
            return None
        at_limit = piloted.speed <= piloted.slowest + _ROUNDING
        if not at_limit and excess <= piloted.dawdling + _ROUNDING:
            return None
        if not self._vehicle.getSpeedMode(piloted.name) & _SAFE_SPEED:
            return None
        return "emergency" if at_limit else "lane change"

    def _apply(self, piloted: Piloted, proposal: Proposal) -> None:
        log = piloted.log
        if cause := proposal.cause or (self._objection(piloted) if log.driving else None):
            self._hand_over(piloted, cause)
            return
        command = piloted.speed + PERIOD * proposal.acceleration
        piloted.command = command if command > 0 else 0.0
        piloted.slowest = piloted.speed - PERIOD * piloted.braking
        self._vehicle.setSpeed(piloted.name, piloted.command)
        if not log.driving:
            log.driving = True
            log.takeovers += 1
        log.driven += 1
        log.skips += proposal.skipped

    def _hand_over(self, piloted: Piloted, cause: str) -> None:
        if piloted.log.driving:
            self._vehicle.setSpeed(piloted.name, _RELEASE)
            piloted.log.handovers[cause] += 1
            piloted.log.driving, piloted.rest = False, _REST

    def _forget(self, names: set[str], cause: str) -> None:
        """Drop these vehicles, and hand over those that SUMO still has."""
        known = set(self._vehicle.getLoadedIDList()) if names else set()
        for name in names:
            piloted = self._on_road.pop(name)
            if name in known:
                self._hand_over(piloted, cause)
            piloted.log.driving = False


def _names(vehicles: tuple[Any, ...]) -> list[str]:
    names: list[Any] = []
    for given in vehicles:
        several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        names += given if several else [given]
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"a vehicle is given by its name, as text, and {name!r} is none")
    return names
