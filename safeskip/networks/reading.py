"""Reading from SUMO what the vehicles of `commute` see: leaders, lights and speed limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.commute import FAR, StoppingPlant, Surroundings
from safeskip.driving.models import PERIOD
from safeskip.driving.stopping import StoppingCheck
from safeskip.networks.pilots import Piloted

_RED, _YELLOW = "ru", "yY"  # SUMO's letters; u is red and yellow together.
_JUNCTION = ":"  # The names of lanes inside junctions begin with it.
_LEAST_DROP = 0.5  # m/s by which a limit counts as lower


@dataclass(slots=True)
class LastSeen:
    """What one vehicle remembers, as `seen` in its pilot's memory."""

    leader: str = ""
    leader_speed: float = 0.0
    red_light: str = ""
    red_seconds: float = 0.0
    lane: str = ""
    lower_limit: float = 0.0
    lower_limit_at: float = -FAR
    """The odometer's reading there."""


class Reader:
    def __init__(self, connection: Any, plant: StoppingPlant, check: StoppingCheck) -> None:
        self._vehicle, self._lane = connection.vehicle, connection.lane
        self._sight, self._check = plant.sight, check
        usual = plant.leader_braking == "decel"
        self._braking_of = self._vehicle.getDecel if usual else self._vehicle.getEmergencyDecel

    def read(self, vehicles: list[Piloted]) -> tuple[Surroundings, Array, Array]:
        """The surroundings, the bounds on the leaders' braking, and the leaders' last speeds."""
        own = [(v.speed, v.acceleration, v.braking, v.headway) for v in vehicles]
        speed, acceleration, braking, headway = np.array(own).T
        reach = np.maximum(self._check.reach(speed, acceleration, braking), self._sight)
        leaders = np.array(list(map(self._leader, vehicles, reach.tolist())))
        gap, leader_speed, leader_braking, last_leader_speed = leaders.T
        limits = np.array(list(map(self._limits, vehicles))).T
        lights = np.array(list(map(self._light, vehicles))).T
        seen = Surroundings(
            gap, speed, leader_speed, *limits, *lights, acceleration, braking, headway
        )
        return seen, leader_braking, last_leader_speed

    def _leader(self, piloted: Piloted, reach: float) -> tuple[float, float, float, float]:
        """Its gap, speed, bound on braking and last speed. That of a new leader is NaN."""
        last = piloted.memory.seen
        leader, gap = self._vehicle.getLeader(piloted.name, reach) or ("", FAR)
        if not leader or gap > reach:
            last.leader = ""
            return FAR, 0.0, 0.0, np.nan
        last_speed = last.leader_speed if piloted.log.driving and leader == last.leader else np.nan
        last.leader, last.leader_speed = leader, self._vehicle.getSpeed(leader)
        return gap, last.leader_speed, self._braking_of(leader), last_speed

    def _light(self, piloted: Piloted) -> tuple[float, float]:
        """The distance to a light that stops the vehicle, and for how long it has seen it so."""
        last, lights = piloted.memory.seen, self._vehicle.getNextTLS(piloted.name)
        light, _, distance, colour = lights[0] if lights else ("", 0, FAR, "G")
        can_stop = 2 * piloted.braking * distance > piloted.speed**2
        if distance > self._sight or not (colour in _RED or (colour in _YELLOW and can_stop)):
            last.red_light = ""
            return FAR, 0.0
        last.red_seconds = last.red_seconds + PERIOD if light == last.red_light else 0.0
        last.red_light = light
        return distance, last.red_seconds

    def _limits(self, piloted: Piloted) -> tuple[float, float, float]:
        """The speed limit, the next lower one, and the distance to that."""
        vehicle, name, last = self._vehicle, piloted.name, piloted.memory.seen
        limit, odometer = vehicle.getAllowedSpeed(name), vehicle.getDistance(name)
        lane = vehicle.getLaneID(name)
        if lane != last.lane and lane and not lane.startswith(_JUNCTION):
            last.lower_limit, distance = self._next_lower_limit(name, lane, limit)
            last.lane, last.lower_limit_at = lane, odometer + distance
        distance = last.lower_limit_at - odometer
        return limit, last.lower_limit, distance if 0 <= distance <= self._sight else FAR

    def _next_lower_limit(self, name: str, lane: str, limit: float) -> tuple[float, float]:
        """On the vehicle's route, up to the sight's distance past the end of this lane."""
        lanes, factor = self._lane, self._vehicle.getSpeedFactor(name)
        distance = lanes.getLength(lane) - self._vehicle.getLanePosition(name)
        farthest = distance + self._sight
        for following, _, _, _, via, *_ in self._vehicle.getNextLinks(name):
            for ahead in filter(None, (via, following)):
                if distance > farthest:
                    return limit, FAR
                if (allowed := factor * lanes.getMaxSpeed(ahead)) < limit - _LEAST_DROP:
                    return allowed, distance
                distance += lanes.getLength(ahead)
        return limit, FAR
