"""How a car drives in a network: the controller and the two rules that propose its acceleration.

None of this bears on safety, which is `stopping.py`'s. Every array has an entry for each car.
"""

from functools import reduce
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from safeskip.arrays import Array
from safeskip.driving.sensors import Sensors
from safeskip.fields import PlantSection, Positive, Weight, key
from safeskip.period import PERIOD
from safeskip.safety.stopping import highest_speed, stopping_distance

FAR = 1e6  # m: the distance to a leader, red light or lower limit when none is in sight
_CLEARANCE = 0.01  # m short of where SUMO's driver stops, so that SUMO need not step in
_STOP_LINE = 1.0 + _CLEARANCE  # m before a light
_EASING = 0.2  # s of travel that eco keeps in hand when it plans a stop
_TOWN_SPEED = 14.0  # m/s
_LIGHT_SECONDS = 2.0  # over which eco takes up the speed for a red light
_LIMIT_SECONDS = 0.4  # the same for a lower limit: short, so that a queue takes a bend briskly


class StoppingPlant(PlantSection):
    """The stopping-distance model, for networks. The keys from `roll` on are those of `eco`."""

    command = "network town --scenario"

    kind: Literal["stopping"] = "stopping"
    leader_braking: Literal["decel", "emergencyDecel"] = key(
        "decel", "", "Which figure of a leader's type bounds its braking."
    )
    sensors: Sensors = key({}, "", "Margins on the stopping distance. SUMO's readings stay exact.")
    sight: Annotated[Positive, Field(le=5000)] = key(
        300, "m", "How far a policy sees leaders and lights. The monitor sees as far as it must."
    )
    roll: Positive = key(0.3, "m/s²", "The deceleration with the foot off the accelerator.")
    rolling_speed: Weight = key(3, "m/s", "The least speed that the car rolls down to.")
    braking: Positive = key(2, "m/s²", "The deceleration with which it plans to stop.")
    power: Positive = key(18, "W/kg", "The greatest product of speed and acceleration.")
    response: Annotated[Positive, Field(ge=PERIOD)] = key(
        1.2, "s", "The time in which it takes up a leader's speed, at 50 km/h."
    )
    closing_time: Positive = key(20, "s", "The time in which it closes a gap beyond `tau`.")
    limit_time: Weight = key(6, "s", "How long before a lower speed limit it starts to roll.")
    red_time: Weight = key(30, "s", "How long it expects a light to stay red once it is seen so.")

    def reads(self, name: str) -> bool:
        return name in ("seed", "policies", "skips", "meters", "vehicle", "plant", "periodic")


class Surroundings(NamedTuple):
    """What the cars see. It holds nothing of the future, such as a light's programme."""

    gap: Array
    """To the leader, less the car's minGap."""
    speed: Array
    leader_speed: Array
    limit: Array
    """The speed that the lane and the car's type allow."""
    lower_limit: Array
    lower_limit_distance: Array
    """The next lower limit on the route, as in a bend or on a slip road, and how far it is."""
    red_light: Array
    """The distance to the next light if the car will have to stop there as things stand."""
    red_seconds: Array
    """For how long the car has seen that light so."""
    acceleration: Array
    braking: Array
    headway: Array
    """These three are `accel`, `decel` and `tau` of the car's type."""


def follow(seen: Surroundings) -> Array:
    """The controller: as fast as the limit and the type's own headway allow."""
    room = seen.gap - _CLEARANCE + stopping_distance(seen.leader_speed, seen.braking)
    following = highest_speed(room, seen.braking, np.maximum(seen.headway, PERIOD))
    return (np.minimum(following, seen.limit) - seen.speed) / PERIOD


def rule(plant: StoppingPlant, seen: Surroundings) -> Array:
    """The baseline: accelerate at up to 2 m/s², and roll towards a red light or a standing car."""
    standing = np.where(seen.leader_speed < 1, seen.gap, FAR)
    obstacle = np.minimum(seen.red_light, standing)
    reached = seen.speed**2 > 2 * plant.roll * obstacle
    return np.where(reached & (seen.speed > plant.rolling_speed), -plant.roll, 2.0)


def eco(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Gain no speed that would have to be braked away, and lose speed by rolling."""
    wishes = [wish(plant, seen) for wish in (_cruising, _behind_leader, _to_limit, _to_light)]
    unbraked = np.maximum(reduce(np.minimum, wishes), -plant.roll)
    return np.minimum(unbraked, _stopping(plant, seen))


def _cruising(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Up to the limit, within the power."""
    return np.minimum(seen.limit - seen.speed, plant.power / np.maximum(seen.speed, 1.0))


def _behind_leader(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Towards a speed that rolls out behind a slow leader, or closes the spare gap at leisure."""
    spare = seen.gap - seen.headway * seen.speed
    rolled_away = 2 * plant.roll * np.maximum(spare, 0.0)
    rolling_out = np.sqrt(np.maximum(seen.leader_speed, plant.rolling_speed) ** 2 + rolled_away)
    closing = seen.leader_speed + np.minimum(spare / plant.closing_time, np.sqrt(rolled_away))
    target = np.maximum(rolling_out, closing)
    response = plant.response * np.maximum(seen.speed / _TOWN_SPEED, 0.25)
    return (target - seen.speed) / response


def _to_limit(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Shortly before a lower limit, towards the speed that rolls out to it."""
    distance = seen.lower_limit_distance
    rolling_out = np.sqrt(seen.lower_limit**2 + 2 * plant.roll * distance)
    near = distance < plant.limit_time * seen.speed
    return np.where(near, (rolling_out - seen.speed) / _LIMIT_SECONDS, np.inf)


def _to_light(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Towards a speed that rolls out at a red light, and arrives no sooner than the green."""
    rolling_out = np.sqrt(plant.rolling_speed**2 + 2 * plant.roll * np.maximum(seen.red_light, 0.0))
    wait = np.maximum(plant.red_time - seen.red_seconds, PERIOD)
    on_time = np.maximum(seen.red_light / wait, plant.rolling_speed)
    return (np.minimum(rolling_out, on_time) - seen.speed) / _LIGHT_SECONDS


def _stopping(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Brake in good time where rolling is not enough."""
    braking = np.minimum(plant.braking, seen.braking)
    behind_leader = seen.leader_speed**2 + 2 * braking * seen.gap
    before_light = 2 * braking * (seen.red_light - _STOP_LINE)
    squared = np.maximum(np.minimum(behind_leader, before_light), 0.0)
    easing = _EASING * braking
    target = np.sqrt(easing**2 + squared) - easing
    return np.maximum((target - seen.speed) / PERIOD, -braking)


RULES = {"eco": eco, "rule": rule}
