"""Reading from SUMO what the vehicles of `commute` see: leaders, lights and speed limits."""

import itertools
from typing import Any

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.driving.commute import FAR, StoppingPlant, Surroundings
from safeskip.networks.pilots import Columns, Fleet, read
from safeskip.period import PERIOD
from safeskip.safety.stopping import StoppingCheck

COLUMNS: Columns = [
    *((name, object) for name in ("leader", "light", "lane")),
    *((name, float) for name in ("leader_speed", "leader_braking", "red_light", "red_seconds")),
    *((name, float) for name in ("lower_limit", "lower_limit_distance")),
]
"""What a vehicle saw last. The numbers are those of `Surroundings`."""

_RED, _YELLOW = "ru", "yY"  # SUMO's letters; u is red and yellow together.
_JUNCTION = ":"  # The names of lanes inside junctions begin with it.
_LOOK_STEPS = 5  # between two looks at lights and lanes
_NEAR = 20.0  # m from a red light within which the first vehicle looks at every step
_FROM_FLEET = set(Surroundings._fields) - {"gap", "limit", "lower_limit_distance"}
_LEAST_DROP = 0.5  # m/s by which a limit counts as lower


class Reader:
    """Leaders are read at every step. Lights and lanes, which only policies use, less often."""

    def __init__(self, connection: Any, plant: StoppingPlant, check: StoppingCheck) -> None:
        self._vehicle, self._lane = connection.vehicle, connection.lane
        self._sight, self._check = plant.sight, check
        usual = plant.leader_braking == "decel"
        self._braking_of = self._vehicle.getDecel if usual else self._vehicle.getEmergencyDecel
        self._steps = itertools.count()

    def surroundings(self, fleet: Fleet) -> tuple[Surroundings, Array]:
        """With them come the leaders' last speeds. That of a new leader is NaN."""
        names = fleet["name"].tolist()
        limit = read(self._vehicle.getAllowedSpeed, names)
        gap, last_leader_speed = self._leaders(fleet, names)
        self._road(fleet, gap, limit)
        fleet["gap"], fleet["waiting"] = gap, fleet["red_light"] <= self._sight
        lower = fleet["lower_limit_distance"]
        seen = Surroundings(
            gap=gap,
            limit=limit,
            lower_limit_distance=np.where((lower >= 0) & (lower <= self._sight), lower, FAR),
            **{name: fleet[name] for name in _FROM_FLEET},
        )
        return seen, last_leader_speed

    def _leaders(self, fleet: Fleet, names: list[str]) -> tuple[Array, Array]:
        """The gaps, and the leaders' last speeds."""
        needed = self._check.reach(fleet["speed"], fleet["acceleration"], fleet["braking"])
        reach = max(needed.max(), self._sight)
        find_leader, speed_of = self._vehicle.getLeader, self._vehicle.getSpeed
        leaders, gaps = [], []
        for name in names:
            leader, gap = find_leader(name, reach) or ("", FAR)
            in_reach = leader and gap <= reach
            leaders.append(leader if in_reach else "")
            gaps.append(gap if in_reach else FAR)
        new = (fleet["leader"] != np.array(leaders, object)) | ~fleet["driving"]
        for row in new.nonzero()[0].tolist():
            fleet["leader"][row] = leader = leaders[row]
            fleet["leader_braking"][row] = self._braking_of(leader) if leader else 0.0
        last_speeds = np.where(new, np.nan, fleet["leader_speed"])
        known = dict(zip(names, fleet["speed"].tolist(), strict=True))
        known[""] = 0.0
        fleet["leader_speed"] = [known[n] if n in known else speed_of(n) for n in leaders]
        return np.array(gaps), last_speeds

    def _road(self, fleet: Fleet, gap: Array, limit: Array) -> None:
        """Between two looks, the distances are reckoned from the speed."""
        moved = PERIOD * fleet["speed"]
        fleet["red_light"] -= moved
        fleet["lower_limit_distance"] -= moved
        fleet["red_seconds"] += PERIOD
        due = ~fleet["driving"] | (next(self._steps) % _LOOK_STEPS == 0)
        self._look_at_lanes(fleet, due.nonzero()[0], limit)
        waiting = fleet["red_light"] < np.minimum(gap, _NEAR)
        self._look_at_lights(fleet, (due | waiting).nonzero()[0])

    def _look_at_lights(self, fleet: Fleet, rows: Indices) -> None:
        if not len(rows):
            return
        needed = fleet["speed"][rows] ** 2 / (2 * fleet["braking"][rows])
        found = map(self._red_light, fleet["name"][rows].tolist(), needed.tolist())
        lights, fleet["red_light"][rows] = zip(*found, strict=True)
        changed = fleet["light"][rows] != np.array(lights, object)
        fleet["red_seconds"][rows[changed]] = 0.0
        fleet["light"][rows] = lights

    def _red_light(self, name: str, stopping_distance: float) -> tuple[str, float]:
        """The next light and its distance, if the vehicle has to stop there."""
        lights = self._vehicle.getNextTLS(name)
        light, _, distance, colour = lights[0] if lights else ("", 0, FAR, "G")
        stops = colour in _RED or (colour in _YELLOW and distance > stopping_distance)
        return (light, distance) if stops and distance <= self._sight else ("", FAR)

    def _look_at_lanes(self, fleet: Fleet, rows: Indices, limit: Array) -> None:
        if not len(rows):
            return
        lanes = np.array(list(map(self._vehicle.getLaneID, fleet["name"][rows].tolist())), object)
        changed = lanes != fleet["lane"][rows]
        for row, lane in zip(rows[changed].tolist(), lanes[changed], strict=True):
            piloted = fleet[row]
            piloted["lane"] = lane
            if lane and not lane.startswith(_JUNCTION):
                found = self._next_lower_limit(piloted["name"], lane, limit.item(row))
                piloted["lower_limit"], piloted["lower_limit_distance"] = found
            elif not piloted["driving"]:
                piloted["lower_limit_distance"] = FAR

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
