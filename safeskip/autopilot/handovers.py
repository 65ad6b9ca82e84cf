"""The situations in which a commanded speed would override a rule of SUMO's own driver.

SUMO applies most attributes of a vehicle's type to a commanded speed too. This module deals with
the rest, which docs/pilot.md lists, by handing the vehicle over or by capping its speed.
"""

import itertools
from typing import Any

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.autopilot.interface import SPEED_TOLERANCE, Fleet, UnsuitableVehicle, read_values
from safeskip.constants import PERIOD
from safeskip.driving.commute import FAR, follow

HELD_BACK, PASSING, NOT_OBEYED = "held back", "passing", "not obeyed"
EXPLANATORY_CAUSES = (PASSING, NOT_OBEYED)
"""These causes explain any broken assumption that the monitor finds in the same step."""
_DEVICES = ("bluelight", "friction", "glosa", "toc")
_TRAINS = ("rail", "rail_urban", "rail_electric", "rail_fast", "subway")
_SAFE_SPEED = 1  # The bit of the speed mode by which SUMO lowers a command to its own safe speed.
_BLOCKING = 4  # getNeighbors' bit for blocking vehicles. The two lower bits give the side.
_URGENT = 1 << 8  # The bit of a lane-change state for a change that cannot wait.
_CREEP_SPEED = 0.0101  # m/s, just above the speed from which SUMO counts a startupDelay.
_QUEUED_GAP = 0.1  # m beyond minGap. This close, a vehicle does not follow a creeping leader.
_SPEED_DEFICIT = 1.0  # m/s below the desired speed, from which a vehicle counts as slow.
_HELD_BACK_FRACTION = 0.5  # A held-back vehicle is below this fraction of its driver's speed.
_WATCH_STEPS = 20  # The steps between two searches for vehicles that are held back.
_HELD_BACK_SECONDS = 10.0  # A vehicle is handed over once it is held back for longer.


class DriverWatch:
    """Watches SUMO's drivers, which still plan each step although a command overrides them."""

    def __init__(self, connection: Any) -> None:
        self._vehicle, self._lane = connection.vehicle, connection.lane
        self._sublanes = float(connection.simulation.getOption("lateral-resolution")) > 0
        self._steps = itertools.count()
        self._types_without_delay: set[str] = set()

    def require_suitable(self, name: str) -> None:
        """Raise UnsuitableVehicle if something other than its driver sets this vehicle's speed."""
        if self._vehicle.getVehicleClass(name) in _TRAINS:
            raise UnsuitableVehicle("a train")
        for device in _DEVICES:
            if self._vehicle.getParameter(name, f"has.{device}.device") == "true":
                raise UnsuitableVehicle(f"{device} device")

    def watch(self, fleet: Fleet, names: list[str]) -> tuple[dict[int, str], Array]:
        """Return the causes for handing over, by row, and each vehicle's highest speed in m/s."""
        driver_speeds = read_values(self._vehicle.getSpeedWithoutTraCI, names)
        causes = self._passing_causes(fleet) if self._sublanes else {}
        if next(self._steps) % _WATCH_STEPS == 0:
            causes |= self._held_back_causes(fleet)
        causes |= self._override_causes(fleet, names, driver_speeds)
        return causes, self._startup_ceiling(fleet, driver_speeds)

    def _startup_ceiling(self, fleet: Fleet, driver_speeds: Array) -> Array:
        """Return the speed ceilings in m/s, mostly infinite, that keep each startupDelay.

        A standing vehicle only creeps until its driver would move off. SUMO does not report a
        type's delay, so a type is taken to have none once one of its vehicles moves off at once.
        """
        ceiling = np.full(len(fleet), np.inf)
        starting = (fleet["speed"] <= _CREEP_SPEED) & ~fleet["starts_at_once"]
        if not starting.any():
            return ceiling
        moves_off = starting & (fleet["speed"] == _CREEP_SPEED) & (driver_speeds > 0)
        self._types_without_delay.update(fleet["type"][moves_off & fleet["stood"]])
        fleet["stood"][starting] = (fleet["driving"] & (fleet["speed"] == 0))[starting]
        fleet["starts_at_once"][starting] = [
            kind in self._types_without_delay for kind in fleet["type"][starting]
        ]
        queued = (fleet["leader_speed"] <= _CREEP_SPEED) & (fleet["gap"] < _QUEUED_GAP)
        held = starting & ~moves_off & ~fleet["starts_at_once"]
        return np.where(held, np.where(queued, 0.0, _CREEP_SPEED), ceiling)

    def _override_causes(
        self, fleet: Fleet, names: list[str], driver_speeds: Array
    ) -> dict[int, str]:
        """Return the rows whose driver must slow down, or that disobeyed their command.

        A command can neither brake beyond `decel` nor slow down for a change of lane. A driver that
        merely dawdles is no cause.
        """
        speed, driving = fleet["speed"], fleet["driving"]
        braking_fully = speed <= fleet["last_speed"] - PERIOD * fleet["braking"] + SPEED_TOLERANCE
        objecting = driving & (
            speed - driver_speeds
            > np.where(braking_fully, 0.0, fleet["dawdling"]) + SPEED_TOLERANCE
        )
        causes = {
            row: "emergency" if braking_fully[row] else "lane change"
            for row in objecting.nonzero()[0].tolist()
            if self._vehicle.getSpeedMode(names[row]) & _SAFE_SPEED
            and (braking_fully[row] or self._changes_lanes(names[row]))
        }
        too_fast: Mask = driving & (speed > fleet["command"] + SPEED_TOLERANCE)
        return causes | dict.fromkeys(too_fast.nonzero()[0].tolist(), NOT_OBEYED)

    def _changes_lanes(self, name: str) -> bool:
        """Return whether a neighbour blocks the vehicle's change of lane, or that change is urgent.

        Under `sigmaStep` or EIDM a driver's random errors are unbounded, so a low planned speed
        alone does not show that it wants to change lanes.
        """
        vehicle = self._vehicle
        urgent = (vehicle.getLaneChangeState(name, side)[0] & _URGENT for side in (-1, 1))
        in_the_way = (vehicle.getNeighbors(name, _BLOCKING | side) for side in range(4))
        return any(in_the_way) or any(urgent)

    def _passing_causes(self, fleet: Fleet) -> dict[int, str]:
        """Return the rows that could pass a slow leader within the lane, in the sublane model.

        The monitor knows one leader in each lane, and would never let a vehicle draw level with it.
        """
        slower = (fleet["gap"] < FAR) & (fleet["leader_speed"] < fleet["limit"] - _SPEED_DEFICIT)
        return {
            row: PASSING
            for row in slower.nonzero()[0].tolist()
            if self._has_width_to_pass(fleet["name"][row], fleet["leader"][row])
        }

    def _has_width_to_pass(self, name: str, leader: str) -> bool:
        """Return whether the two vehicles are already clear sideways, or would fit side by side."""
        vehicle = self._vehicle
        both = vehicle.getWidth(name) + vehicle.getWidth(leader)
        apart = abs(vehicle.getLateralLanePosition(name) - vehicle.getLateralLanePosition(leader))
        width = self._lane.getWidth(vehicle.getLaneID(leader))
        return apart > both / 2 or width >= both + vehicle.getMinGapLat(name)

    def _held_back_causes(self, fleet: Fleet) -> dict[int, str]:
        """Return the rows long held far below their driver's speed, with no light ahead.

        This catches any rule of SUMO's driver that the other tests miss.
        """
        speed = fleet["speed"]
        arguments = (fleet[name] for name in ("leader_speed", "limit", "braking", "headway"))
        wanted = speed + PERIOD * follow(fleet["gap"], speed, *arguments)
        slow = speed < np.minimum(_HELD_BACK_FRACTION * wanted, wanted - _SPEED_DEFICIT)
        held = slow & fleet["driving"] & ~fleet["lowered"] & ~fleet["waiting"]
        fleet["held_seconds"] = np.where(held, fleet["held_seconds"] + _WATCH_STEPS * PERIOD, 0.0)
        return dict.fromkeys(
            (fleet["held_seconds"] > _HELD_BACK_SECONDS).nonzero()[0].tolist(), HELD_BACK
        )
