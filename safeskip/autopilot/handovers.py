"""What SUMO's own driver would do, where a commanded speed would override it.

SUMO applies most of a type's attributes to a command too. docs/pilot.md lists the rest.
"""

import itertools
from typing import Any

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.autopilot.interface import ROUNDING, Fleet, Unfit, read
from safeskip.constants import PERIOD
from safeskip.driving.commute import FAR, follow

HELD_BACK, PASSING, NOT_OBEYED = "held back", "passing", "not obeyed"
PRECEDING = (PASSING, NOT_OBEYED)
"""Causes that explain whatever the monitor finds in the same step."""
_DEVICES = ("bluelight", "friction", "glosa", "toc")
_TRAINS = ("rail", "rail_urban", "rail_electric", "rail_fast", "subway")
_SAFE_SPEED = 1  # The bit of the speed mode by which SUMO lowers a command to its own safe speed.
_BLOCKING = 4  # getNeighbors' bit for those in the way. Two more bits say on which side.
_URGENT = 1 << 8  # The bit of a lane-change state for a change that cannot wait.
_CREEP = 0.0101  # m/s, just above the speed at which SUMO starts to count a startupDelay
_CLOSED_UP = 0.1  # m beyond minGap, within which a vehicle does not follow its leader's creeping
_SLOWER = 1.0  # m/s below the limit at which a leader is worth passing
_FAR_BELOW = 0.5  # of the speed that its own driver would take
_WATCH_STEPS = 20  # between two looks for vehicles that are held back
_PATIENCE = 10.0  # s for which a vehicle may be held back


class Manners:
    """Watches the fleet's own drivers, who still plan each step although a command replaces it."""

    def __init__(self, connection: Any) -> None:
        self._vehicle, self._lane = connection.vehicle, connection.lane
        self._sublanes = float(connection.simulation.getOption("lateral-resolution")) > 0
        self._steps = itertools.count()
        self._prompt_types: set[str] = set()

    def require_fit(self, name: str) -> None:
        """Raises Unfit if something other than its driver has a say in this vehicle's speed."""
        if self._vehicle.getVehicleClass(name) in _TRAINS:
            raise Unfit("a train")
        for device in _DEVICES:
            if self._vehicle.getParameter(name, f"has.{device}.device") == "true":
                raise Unfit(f"{device} device")

    def watch(self, fleet: Fleet, names: list[str]) -> tuple[dict[int, str], Array]:
        """By row, why SUMO's driver must have a vehicle now. And the speed that each may reach."""
        own = read(self._vehicle.getSpeedWithoutTraCI, names)
        causes = self._passing(fleet) if self._sublanes else {}
        if next(self._steps) % _WATCH_STEPS == 0:
            causes |= self._held_back(fleet)
        causes |= self._overridden(fleet, names, own)
        return causes, self._starting(fleet, own)

    def _starting(self, fleet: Fleet, own: Array) -> Array:
        """A standing vehicle only creeps until its driver moves off, which keeps a startupDelay.

        SUMO does not tell a type's delay. A type that once moves off at once has none.
        """
        ceiling = np.full(len(fleet), np.inf)
        starting = (fleet["speed"] <= _CREEP) & ~fleet["prompt"]
        if not starting.any():
            return ceiling
        moves_off = starting & (fleet["speed"] == _CREEP) & (own > 0)
        self._prompt_types.update(fleet["type"][moves_off & fleet["stood"]])
        fleet["stood"][starting] = (fleet["driving"] & (fleet["speed"] == 0))[starting]
        fleet["prompt"][starting] = [kind in self._prompt_types for kind in fleet["type"][starting]]
        queued = (fleet["leader_speed"] <= _CREEP) & (fleet["gap"] < _CLOSED_UP)
        held = starting & ~moves_off & ~fleet["prompt"]
        return np.where(held, np.where(queued, 0.0, _CREEP), ceiling)

    def _overridden(self, fleet: Fleet, names: list[str], own: Array) -> dict[int, str]:
        """A command can neither brake beyond `decel`, nor slow down for a change of lane.

        The driver's mere dawdling is no objection.
        """
        speed, driving = fleet["speed"], fleet["driving"]
        at_limit = speed <= fleet["last_speed"] - PERIOD * fleet["braking"] + ROUNDING
        objecting = driving & (speed - own > np.where(at_limit, 0.0, fleet["dawdling"]) + ROUNDING)
        causes = {
            row: "emergency" if at_limit[row] else "lane change"
            for row in objecting.nonzero()[0].tolist()
            if self._vehicle.getSpeedMode(names[row]) & _SAFE_SPEED
            and (at_limit[row] or self._changes_lanes(names[row]))
        }
        too_fast: Mask = driving & (speed > fleet["command"] + ROUNDING)
        return causes | dict.fromkeys(too_fast.nonzero()[0].tolist(), NOT_OBEYED)

    def _changes_lanes(self, name: str) -> bool:
        """Under `sigmaStep` or EIDM a driver errs without bound, so look for a second sign."""
        vehicle = self._vehicle
        urgent = (vehicle.getLaneChangeState(name, side)[0] & _URGENT for side in (-1, 1))
        in_the_way = (vehicle.getNeighbors(name, _BLOCKING | side) for side in range(4))
        return any(in_the_way) or any(urgent)

    def _passing(self, fleet: Fleet) -> dict[int, str]:
        """The monitor knows one leader to a lane, and would never let a vehicle draw level."""
        slower = (fleet["gap"] < FAR) & (fleet["leader_speed"] < fleet["limit"] - _SLOWER)
        return {
            row: PASSING
            for row in slower.nonzero()[0].tolist()
            if self._has_room_to_pass(fleet["name"][row], fleet["leader"][row])
        }

    def _has_room_to_pass(self, name: str, leader: str) -> bool:
        vehicle = self._vehicle
        both = vehicle.getWidth(name) + vehicle.getWidth(leader)
        apart = abs(vehicle.getLateralLanePosition(name) - vehicle.getLateralLanePosition(leader))
        width = self._lane.getWidth(vehicle.getLaneID(leader))
        return apart > both / 2 or width >= both + vehicle.getMinGapLat(name)

    def _held_back(self, fleet: Fleet) -> dict[int, str]:
        """The net under all else: far below its driver's speed for long, with no light ahead."""
        speed = fleet["speed"]
        seen = (fleet[name] for name in ("leader_speed", "limit", "braking", "headway"))
        wanted = speed + PERIOD * follow(fleet["gap"], speed, *seen)
        slow = speed < np.minimum(_FAR_BELOW * wanted, wanted - _SLOWER)
        held = slow & fleet["driving"] & ~fleet["lowered"] & ~fleet["waiting"]
        fleet["held"] = np.where(held, fleet["held"] + _WATCH_STEPS * PERIOD, 0.0)
        return dict.fromkeys((fleet["held"] > _PATIENCE).nonzero()[0].tolist(), HELD_BACK)
