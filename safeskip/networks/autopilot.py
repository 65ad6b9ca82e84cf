"""Sharing vehicles between the monitor and SUMO's driver, in a simulation that the user steps."""

import copy
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from safeskip.control.monitor import Monitor
from safeskip.control.terms import CONTROL, Policy
from safeskip.driving.models import PERIOD, Car
from safeskip.errors import InputError
from safeskip.networks import road_ahead
from safeskip.scenarios.scenario import Scenario
from safeskip.sumo import installation
from safeskip.sumo.following import UNCHECKED

_REST = 10  # Steps that SUMO's driver keeps a car at least, so that it does not flit between us.
_SPEED_MARGIN = 0.5  # m/s under the limit at which a car is taken back.
_CLEARANCE = 1.0  # m between the least safe gap and the vehicle's minGap.
_FALSE = ("false", "f", "0", "no", "off", "-")
_NOT_EULER = (
    "the model needs SUMO's Euler update: drop --step-method.ballistic, and any action step "
    "length above the step length, which switches it on"
)


@dataclass
class Log:
    """What happened to one vehicle."""

    steps: int = 0
    """Steps on the road since it was attached."""
    driven: int = 0
    """Those of them that the monitor drove."""
    skips: int = 0
    faults: int = 0
    """Steps at which the policy or the controller was overruled."""
    takeovers: int = 0
    handovers: Counter[str] = field(default_factory=Counter)
    """How often it went back to SUMO's driver, by cause."""
    driving: bool = False


@dataclass
class _Seat:
    monitor: Monitor
    log: Log
    leader: str | None = None
    speed_mode: int = 0
    rest: int = 0
    speed: float = 0.0
    odometer: float = 0.0


class Autopilot:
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
        car, self._first = built.plant, built.monitor(policy)
        if not isinstance(car, Car):
            raise InputError("an Autopilot needs a scenario with a car, such as road")
        installation.require_version(connection, "Use the SUMO that safeskip installed.")
        if (period := connection.simulation.getDeltaT()) != PERIOD:
            raise InputError(f"SUMO steps {period} s; start it with --step-length {PERIOD}")
        if connection.simulation.getOption("step-method.ballistic").lower() not in _FALSE:
            raise InputError(_NOT_EULER)
        self._connection, self._car = connection, car
        self._seats: dict[str, _Seat] = {}
        self._time: float | None = None
        self.logs: dict[str, Log] = {}

    def attach(self, *vehicles: str) -> None:
        """Drive these vehicles from now on, or from when they depart."""
        for name in vehicles:
            if name not in self._seats:
                self._seats[name] = _Seat(self._new_monitor(), self.logs.setdefault(name, Log()))

    def detach(self, *vehicles: str) -> None:
        """Leave these vehicles to SUMO for good. Their logs stay."""
        present = set(self._connection.vehicle.getIDList())
        for name in vehicles:
            if (seat := self._seats.pop(name, None)) is None:
                raise InputError(f"the vehicle {name!r} is not attached")
            if name in present:
                self._hand_over(name, seat, "detached")

    def step(self) -> None:
        """Decide the coming step for every attached vehicle."""
        simulation = self._connection.simulation
        last, self._time = self._time, simulation.getTime()
        if last == self._time:
            return
        present = set(self._connection.vehicle.getIDList())
        for name in simulation.getArrivedIDList():
            if seat := self._seats.pop(name, None):
                seat.log.driving = False
        for name, seat in self._seats.items():
            if name in present:
                seat.log.steps += 1
                missed = last is not None and abs(self._time - last - PERIOD) > PERIOD / 2
                if cause := "missed step" if missed else self._drive(name, seat):
                    self._hand_over(name, seat, cause)

    def _new_monitor(self) -> Monitor:
        first = self._first
        chooser = copy.deepcopy(first.policy)  # A policy with a memory serves one vehicle.
        return self._car.monitor(first.sets, first.controller, chooser, first.skips)

    def _drive(self, name: str, seat: _Seat) -> str | None:
        """Command the vehicle's speed, or say why SUMO's driver must have it."""
        vehicle, car, monitor, log = self._connection.vehicle, self._car, seat.monitor, seat.log
        if seat.rest:
            seat.rest -= 1
            return "resting"
        speed = vehicle.getSpeed(name)
        odometer = vehicle.getDistance(name)
        ballistic = abs(odometer - seat.odometer - PERIOD * (speed + seat.speed) / 2) < 1e-7
        if log.driving and ballistic and abs(speed - seat.speed) > 1e-3:
            self._hand_over(name, seat, "detached")
            raise InputError(_NOT_EULER)
        seat.speed, seat.odometer = speed, odometer
        leader, distance = vehicle.getLeader(name, car.safe_gaps(speed)[1] + 10) or ("", 0.0)
        if not leader:
            return "no leader"
        if log.driving and leader != seat.leader:
            return "new leader"
        front = vehicle.getSpeed(leader)
        # getLeader leaves out minGap. To SUMO, entering it is a collision, so X must lie beyond it.
        gap = distance + min(vehicle.getMinGap(name), car.safe_gaps(0.0)[0] - _CLEARANCE)
        state = car.state(gap + PERIOD * (speed - front), speed, front)
        if not log.driving:
            if not monitor.sets.invariant.contains(np.array(state)):
                return "outside X_I"
            monitor.reset()

        tally = monitor.tally
        faults = tally.policy_faults + tally.rescues
        decision = monitor.step(state, front)
        log.faults += tally.policy_faults + tally.rescues > faults
        if tally.lost_at is not None:
            return "outside X_I" if tally.outside_invariant else "outside W"
        command = max(speed + PERIOD * car.acceleration(speed, decision.input.item()), 0.0)
        margin = 0.0 if log.driving else _SPEED_MARGIN
        if cause := road_ahead.objection(self._connection, name, max(command, speed) + margin):
            return cause

        if not log.driving:
            seat.leader, seat.speed_mode, log.driving = leader, vehicle.getSpeedMode(name), True
            vehicle.setSpeedMode(name, UNCHECKED)
            log.takeovers += 1
        vehicle.setSpeed(name, command)
        log.driven += 1
        log.skips += decision.action != CONTROL
        return None

    def _hand_over(self, name: str, seat: _Seat, cause: str) -> None:
        if seat.log.driving:
            self._connection.vehicle.setSpeed(name, -1)
            self._connection.vehicle.setSpeedMode(name, seat.speed_mode)
            seat.log.handovers[cause] += 1
            seat.log.driving, seat.rest = False, _REST
