"""The situations in which a commanded speed would override a rule of SUMO's own driver.

SUMO applies most attributes of a vehicle's type to a commanded speed too. This module deals with
the rest, which docs/autopilot.md lists, by handing the vehicle over or by capping its speed.
"""

import itertools
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.autopilot.fleet import Fleet, read_values
from safeskip.autopilot.interface import (
    NEW_LEADER,
    OUTSIDE,
    SPEED_TOLERANCE,
    UNEXPLAINED,
    UnsuitableVehicle,
)
from safeskip.constants import PERIOD
from safeskip.driving.commute import FAR, follow
from safeskip.sumo.simulation import direct_call

HELD_BACK, PASSING, NOT_OBEYED = "held back", "passing", "not obeyed"
EMERGENCY, LANE_CHANGE, NO_PASSING_ON_THE_RIGHT = "emergency", "lane change", "no passing on right"
EXPLANATORY_CAUSES = (PASSING, NOT_OBEYED)
"""The causes of a handover that would also explain a broken assumption of the monitor.

If both occur in the same step, the log records the cause listed here.
"""
BROKEN_ASSUMPTIONS = (NEW_LEADER, OUTSIDE, UNEXPLAINED, NOT_OBEYED)
"""The causes of a handover which mean that an assumption of the guarantee was broken."""
_DEVICES = ("bluelight", "friction", "glosa", "toc")
_TRAINS = ("rail", "rail_urban", "rail_electric", "rail_fast", "subway")
_SAFE_SPEED = 1  # The bit of the speed mode by which SUMO lowers a command to its own safe speed.
_TO_THE_RIGHT, _AHEAD, _BLOCKING = 1, 2, 4  # The bits by which getNeighbors selects vehicles.
_LEFT, _RIGHT = 1, -1  # The directions of a lane change.
_WANTS_LEFT = 1 << 1  # The bit of a lane-change state for a wish to go left.
_URGENT = 1 << 8  # The bit of a lane-change state for a change that cannot wait.
_CONGESTED_SPEED = 60 / 3.6  # m/s below which SUMO's drivers may pass on the right.
_CREEP_SPEED = 0.0101  # m/s, just above the speed from which SUMO counts a startupDelay.
_QUEUED_GAP = 0.1  # m beyond minGap. This close, a vehicle does not follow a creeping leader.
_SPEED_DEFICIT = 1.0  # m/s below the desired speed, from which a vehicle counts as slow.
_HELD_BACK_FRACTION = 0.5  # A held-back vehicle is below this fraction of its driver's speed.
_GAINING = 0.1  # m/s². A vehicle that accelerates harder is not held back.
_KEPT_GAP, _KEPT_HEADWAY = 50.0, 8.0  # m, and s of driving. Within their sum, a vehicle follows.
_BESIDE_STEPS = 5  # The steps between two searches for drivers that slow for another lane.
_WATCH_STEPS = 20  # The steps between two searches for vehicles that are held back.
_HELD_BACK_SECONDS = 10.0  # A vehicle is handed over once it is held back for longer.


class DriverWatch:
    """This class watches what SUMO's own drivers would do, to find when a handover is needed.

    The drivers still plan each step, although the Autopilot's command overrides them.
    """

    def __init__(self, connection: Any) -> None:
        self._vehicle, self._lane = connection.vehicle, connection.lane
        self._get_speed = direct_call(self._vehicle.getSpeed)
        self._get_driver_speed = direct_call(self._vehicle.getSpeedWithoutTraCI)
        self._get_neighbours = direct_call(self._vehicle.getNeighbors)
        self._sublanes = float(connection.simulation.getOption("lateral-resolution")) > 0
        self._steps = itertools.count()
        self._types_without_delay: set[str] = set()
        # For each vehicle whose driver refused to pass on the right, the vehicle on its left.
        self._not_to_pass: dict[str, str] = {}

    def require_suitable(self, name: str) -> None:
        """Raise UnsuitableVehicle if something other than its driver sets this vehicle's speed."""
        if self._vehicle.getVehicleClass(name) in _TRAINS:
            raise UnsuitableVehicle("a train")
        for device in _DEVICES:
            if self._vehicle.getParameter(name, f"has.{device}.device") == "true":
                raise UnsuitableVehicle(f"{device} device")

    def forget(self, name: str) -> None:
        """Drop what is kept of a vehicle that has left the road, or is no longer attached."""
        self._not_to_pass.pop(name, None)

    def watch(self, fleet: Fleet, names: list[str]) -> tuple[dict[int, str], Array | None]:
        """Return the causes of any handovers, and each vehicle's highest allowed speed in m/s.

        The causes are keyed by the vehicle's row in `fleet`. The speeds are None if no vehicle's
        speed is capped.
        """
        step = next(self._steps)
        causes = self._passing_causes(fleet) if self._sublanes else {}
        if step % _WATCH_STEPS == 0:
            causes |= self._held_back_causes(fleet)
        causes |= self._override_causes(fleet, names, look_beside=step % _BESIDE_STEPS == 0)
        ceiling = self._startup_ceiling(fleet)
        if self._not_to_pass:
            ceiling = np.full(len(fleet), np.inf) if ceiling is None else ceiling
            self._stay_behind_on_the_right(fleet, ceiling)
        return causes, ceiling

    def _startup_ceiling(self, fleet: Fleet) -> Array | None:
        """Return speed caps in m/s that keep SUMO's `startupDelay`, or None if none is needed.

        A standing vehicle only creeps until its driver would move off. SUMO does not report a
        type's delay, so a type is taken to have none once one of its vehicles moves off at once.
        """
        starting = (fleet.speed <= _CREEP_SPEED) & fleet.may_delay_start
        if not np.count_nonzero(starting):
            return None
        moves_off = starting & (fleet.speed == _CREEP_SPEED)
        creeping = fleet.name[moves_off].tolist()
        moves_off[moves_off] = read_values(self._get_driver_speed, creeping) > 0
        self._types_without_delay.update(fleet.type[moves_off & fleet.stood])
        fleet.stood[starting] = (fleet.driving & (fleet.speed == 0))[starting]
        fleet.may_delay_start[starting] = [
            kind not in self._types_without_delay for kind in fleet.type[starting]
        ]
        queued = (fleet.leader_speed <= _CREEP_SPEED) & (fleet.gap < _QUEUED_GAP)
        held = starting & ~moves_off & fleet.may_delay_start
        return np.where(held, np.where(queued, 0.0, _CREEP_SPEED), np.inf)

    def _override_causes(self, fleet: Fleet, names: list[str], look_beside: bool) -> dict[int, str]:
        """Return handover causes, by row, where SUMO's driver must brake or a command was exceeded.

        A command can neither brake beyond `decel` nor slow down for a change of lane. The first is
        an emergency, and is looked for at every step. The second is looked for if `look_beside`.
        A driver that merely dawdles is no cause.
        """
        speed, driving = fleet.speed, fleet.driving
        causes = {}
        if look_beside:
            deficit = speed - read_values(self._get_driver_speed, names)
            objecting = driving & (deficit > fleet.dawdling + SPEED_TOLERANCE)
            for row in objecting.nonzero()[0].tolist():
                if cause := self._cause_beside(names[row], speed.item(row)):
                    causes[row] = cause
        braking_fully = speed <= fleet.last_speed - PERIOD * fleet.braking + SPEED_TOLERANCE
        for row in (driving & braking_fully).nonzero()[0].tolist():
            if speed.item(row) - self._get_driver_speed(names[row]) > SPEED_TOLERANCE:
                causes[row] = EMERGENCY
        for row in list(causes):
            if not self._vehicle.getSpeedMode(names[row]) & _SAFE_SPEED:
                del causes[row]  # The user has switched the driver's caution off.
        for row in (driving & (speed > fleet.command + SPEED_TOLERANCE)).nonzero()[0].tolist():
            causes[row] = NOT_OBEYED
        return causes

    def _cause_beside(self, name: str, speed: float) -> str | None:
        """Return why the neighbouring lanes make a driver slow down from `speed` m/s, if they do.

        With SUMO's `sigmaStep` or its extended IDM, a driver's random errors are unbounded, so a
        low planned speed alone shows nothing. There is a cause only if some vehicle wants to change
        lanes, or may not legally be passed.
        """
        vehicle = self._vehicle
        for side, side_bit in ((_LEFT, 0), (_RIGHT, _TO_THE_RIGHT)):
            behind = vehicle.getNeighbors(name, _BLOCKING | side_bit)
            ahead = vehicle.getNeighbors(name, _BLOCKING | side_bit | _AHEAD)
            changes = [(name, side), *((neighbour, -side) for neighbour, _ in (*behind, *ahead))]
            if any(vehicle.getLaneChangeState(*change)[0] & _URGENT for change in changes):
                return LANE_CHANGE
        if speed < _CONGESTED_SPEED:
            return None
        for neighbour, _ in vehicle.getNeighbors(name, _BLOCKING | _AHEAD):
            if self._not_to_pass.get(name) == neighbour:
                # The driver may fall further behind, in order to follow on the left.
                wants_left = vehicle.getLaneChangeState(name, _LEFT)[0] & _WANTS_LEFT
                return LANE_CHANGE if wants_left else None
            if vehicle.getSpeed(neighbour) < speed and not self._may_pass_on_the_right(name):
                self._not_to_pass[name] = neighbour
                return NO_PASSING_ON_THE_RIGHT
        return None

    def _may_pass_on_the_right(self, name: str) -> bool:
        """Return whether the vehicle's driver always ignores the ban on passing on the right."""
        return float(self._vehicle.getParameter(name, "laneChangeModel.lcOvertakeRight")) >= 1

    def _stay_behind_on_the_right(self, fleet: Fleet, ceiling: Array) -> None:
        """Lower the speed caps `ceiling`, in m/s, where SUMO's driver refused to pass on the right.

        A vehicle may close up on the one to its left as if that were its leader, and then matches
        its speed. It is free again once that one is no longer next ahead on the left.
        """
        rows, gaps, speeds_on_the_left = [], [], []
        for name, neighbour in list(self._not_to_pass.items()):
            row = fleet.rows.get(name)
            speed = self._get_speed(name) if row is None else fleet.speed.item(row)
            flowing = speed >= _CONGESTED_SPEED
            on_the_left = dict(self._get_neighbours(name, _AHEAD)) if flowing else {}
            if neighbour not in on_the_left:
                del self._not_to_pass[name]
            elif row is not None:
                rows.append(row)
                gaps.append(on_the_left[neighbour])
                speeds_on_the_left.append(self._get_speed(neighbour))
        speed, limit, braking, headway = (
            column[rows] for column in (fleet.speed, fleet.limit, fleet.braking, fleet.headway)
        )
        matching = np.array(speeds_on_the_left)
        acceleration = follow(np.array(gaps), speed, matching, limit, braking, headway)
        following = speed + PERIOD * np.maximum(acceleration, -braking)
        ceiling[rows] = np.minimum(ceiling[rows], np.maximum(following, matching))

    def _passing_causes(self, fleet: Fleet) -> dict[int, str]:
        """Return handover causes, by row, for vehicles that could pass a slow leader in their lane.

        That is possible only in SUMO's sublane model.

        The monitor knows one leader in each lane, and would never let a vehicle draw level with it.
        """
        slower = (fleet.gap < FAR) & (fleet.leader_speed < fleet.limit - _SPEED_DEFICIT)
        return {
            row: PASSING
            for row in slower.nonzero()[0].tolist()
            if self._has_width_to_pass(fleet.name[row], fleet.leader[row])
        }

    def _has_width_to_pass(self, name: str, leader: str) -> bool:
        """Return whether the two vehicles are already clear sideways, or would fit side by side."""
        vehicle = self._vehicle
        both = vehicle.getWidth(name) + vehicle.getWidth(leader)
        apart = abs(vehicle.getLateralLanePosition(name) - vehicle.getLateralLanePosition(leader))
        width = self._lane.getWidth(vehicle.getLaneID(leader))
        return apart > both / 2 or width >= both + vehicle.getMinGapLat(name)

    def _held_back_causes(self, fleet: Fleet) -> dict[int, str]:
        """Return handover causes, by row, for vehicles long stuck far below their driver's speed.

        This catches any rule of SUMO's driver that the other tests miss. A vehicle is not stuck if
        it waits for a light, gains speed, or keeps a gap on purpose. It keeps a gap on purpose if
        it stays near its leader, or keeps pace with one that is farther ahead.
        """
        speed, gap, leader_speed = fleet.speed, fleet.gap, fleet.leader_speed
        seconds = _WATCH_STEPS * PERIOD
        wanted = speed + PERIOD * follow(
            gap, speed, leader_speed, fleet.limit, fleet.braking, fleet.headway
        )
        slow = speed < np.minimum(_HELD_BACK_FRACTION * wanted, wanted - _SPEED_DEFICIT)
        gaining = speed > fleet.watched_speed + _GAINING * seconds
        near = gap < _KEPT_GAP + _KEPT_HEADWAY * speed
        keeping_pace = (gap < FAR) & (speed > _HELD_BACK_FRACTION * leader_speed + _CREEP_SPEED)
        excused = fleet.lowered | fleet.waiting | gaining | near | keeping_pace
        stuck = slow & fleet.driving & ~excused
        fleet.watched_speed = speed
        fleet.held_seconds = np.where(stuck, fleet.held_seconds + seconds, 0.0)
        return dict.fromkeys(
            (fleet.held_seconds > _HELD_BACK_SECONDS).nonzero()[0].tolist(), HELD_BACK
        )
