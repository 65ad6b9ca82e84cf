"""How a car drives in a network: the controller and the two rules that propose its acceleration.

None of this bears on safety, which is `stopping.py`'s. Every array has an entry for each car.

A policy of the user's own that answers with accelerations, and what it is shown.
"""

from collections.abc import Callable
from functools import reduce
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from safeskip.arrays import Array, Mask
from safeskip.constants import PERIOD
from safeskip.driving.sensed_car import Sensors
from safeskip.fields import PlantSection, Positive, Weight, key
from safeskip.safety.stopping import highest_speed, stopping_distance

FAR = 1e6  # m and s: the distance to whatever is not in sight, and a time that is not known
PLAN = 0.5  # s for which a planned acceleration stands. The monitor checks it at every step.
_CLEARANCE = 0.01  # m short of where SUMO's driver stops, so that SUMO need not step in
_STOP_LINE = 1.0  # m before a light
_LAST_SPEED = 2.0  # m/s from which eco leaves a stop to the controller and to SUMO
_STANDING = 0.5  # m/s
_TOWN_SPEED = 14.0  # m/s
_LIGHT_SECONDS = 2.0  # over which eco takes up the speed for a light
_SETTLING = 2.0  # s over which it takes up the limit
_LEADER_SLOPE = 0.7  # m/s²: it rolls towards a slower leader once it would need this braking
_APPROACH, _EXIT = 100.0, 50.0  # m before and after a green light in which a queue discharges
_EXIT_SPEED = 7.0  # m/s that it keeps there, so that those behind it get through
_WAKE = 150.0  # m after a light from which easing off in a platoon reaches back to it in one green
_TIGHT = 3.0  # s of green to spare, below which it hurries
_PULLING_AWAY = 1.8  # m/s² of the queue's last car, as planned for
_EARLY = 0.5  # s by which it aims early, since it can brake but cannot catch up


class StoppingPlant(PlantSection):
    """The stopping-distance model, for networks. The keys from `time_price` on are `eco`'s."""

    command = "network town --scenario"

    kind: Literal["stopping"] = "stopping"
    leader_braking: Literal["decel", "emergencyDecel"] = key(
        "decel", "", "Which figure of a leader's type bounds its braking."
    )
    sensors: Sensors = key({}, "", "Margins on the stopping distance. SUMO's readings stay exact.")
    sight: Annotated[Positive, Field(le=5000)] = key(
        300, "m", "How far a policy sees leaders and lights. The monitor sees as far as it must."
    )
    signal_range: Annotated[Weight, Field(le=5000)] = key(
        0, "m", "Within this distance a car is told the next light's timing and queue. 0 is never."
    )
    time_price: Annotated[Positive, Field(ge=0.01, le=1000)] = key(
        1, "g/s", "The fuel that a second is worth. The keys below are those at a price of 1."
    )
    roll: Positive = key(0.3, "m/s²", "The deceleration with the foot off the accelerator.")
    coast: Positive = key(0.12, "m/s²", "The deceleration out of gear.")
    rolling_speed: Weight = key(3, "m/s", "The least speed that the car rolls down to.")
    braking: Positive = key(2, "m/s²", "The deceleration with which it plans to stop.")
    power: Positive = key(18, "W/kg", "The greatest product of speed and acceleration.")
    response: Annotated[Positive, Field(ge=PERIOD)] = key(
        1.2, "s", "The time in which it takes up a leader's speed, at 50 km/h."
    )
    closing_time: Positive = key(10, "s", "The time in which it closes a gap beyond `tau`.")
    limit_time: Weight = key(11, "s", "How long before a bend or a lower limit it starts to coast.")
    red_time: Weight = key(30, "s", "How long it expects a light to stay red once it is seen so.")

    def reads(self, name: str) -> bool:
        return name in ("seed", "policies", "skips", "meters", "vehicle", "plant", "periodic")


class Surroundings(NamedTuple):
    """What the cars see. They know of the future only within `signal_range`."""

    gap: Array
    """To the leader, less the car's minGap."""
    speed: Array
    leader_speed: Array
    limit: Array
    """The speed that the lane and the car's type allow."""
    lower_limit: Array
    lower_limit_distance: Array
    """The next lower limit on the route, as in a bend or where it gives way, and how far it is."""
    red_light: Array
    """The distance to the next light if the car will have to stop there as things stand."""
    red_seconds: Array
    """For how long the car has seen that light so."""
    guessing: Array
    """1 if it can only guess when that red ends: the light is neither told of nor actuated."""
    green_light: Array
    """The distance to the next light otherwise."""
    last_light: Array
    """How far it has come since it passed one."""
    queue_end: Array
    queue_seconds: Array
    """By the light's timing: how far on the car would stand, and in how long it could move off."""
    spare_green: Array
    """By the same: the seconds of green that are left when it passes, if it hurries."""
    acceleration: Array
    braking: Array
    headway: Array
    """These three are `accel`, `decel` and `tau` of the car's type."""


def plan_is_due(time: float) -> bool:
    """At one step in each `PLAN`. SUMO counts time in ms."""
    return round(1000 * time) % round(1000 * PLAN) < round(1000 * PERIOD)


def follow(
    gap: Array, speed: Array, leader_speed: Array, limit: Array, braking: Array, headway: Array
) -> Array:
    """The controller: as fast as the limit and the type's own headway allow."""
    room = gap - _CLEARANCE + stopping_distance(leader_speed, braking)
    following = highest_speed(room, braking, np.maximum(headway, PERIOD))
    return (np.minimum(following, limit) - speed) / PERIOD


def rule(plant: StoppingPlant, seen: Surroundings) -> Array:
    """The baseline: accelerate at up to 2 m/s², and roll towards a red light or a standing car."""
    standing = np.where(seen.leader_speed < 1, seen.gap, FAR)
    obstacle = np.minimum(seen.red_light, standing)
    reached = seen.speed**2 > 2 * plant.roll * obstacle
    return np.where(reached & (seen.speed > plant.rolling_speed), -plant.roll, 2.0)


def eco(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Gain no speed that would have to be braked away, and lose speed by rolling.

    The dearer time is, the later each of these wishes sets in.
    """
    wishes = (_cruising, _behind_leader, _to_limit, _to_red, _to_green, _stopping)
    least = reduce(np.minimum, (wish(plant, seen) for wish in wishes))
    return np.where(seen.speed < _STANDING, np.inf, least)  # A light may turn green between plans.


def _cruising(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Up to the limit within the power, unless a queue behind it may be discharging."""
    power = plant.power * plant.time_price**0.5
    settling = max(_SETTLING / plant.time_price, PLAN)
    gentle = np.minimum((seen.limit - seen.speed) / settling, power / np.maximum(seen.speed, 1.0))
    discharging = (seen.green_light < _APPROACH) | (seen.last_light < _EXIT) | _in_platoon(seen)
    return np.where(discharging | (seen.spare_green < _TIGHT), np.inf, gentle)


def _behind_leader(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Towards a speed that rolls out behind a slow leader, or closes the spare gap at leisure."""
    spare = seen.gap - seen.headway * seen.speed
    rolled_away = 2 * _LEADER_SLOPE * plant.time_price * np.maximum(spare, 0.0)
    rolling_out = np.sqrt(np.maximum(seen.leader_speed, _least(plant, seen)) ** 2 + rolled_away)
    closing = np.minimum(spare * plant.time_price / plant.closing_time, np.sqrt(rolled_away))
    target = np.maximum(rolling_out, seen.leader_speed + closing)
    response = np.maximum(plant.response * seen.speed / _TOWN_SPEED, PLAN)
    wish = np.maximum((target - seen.speed) / response, -plant.roll)
    pulling_away = (seen.green_light < FAR) | _in_platoon(seen)
    return np.where(pulling_away, np.inf, wish)


def _to_limit(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Shortly before a lower limit, towards the speed that coasts out to it.

    More speed costs fuel in proportion to v, and gains time in proportion to distance / v². So the
    distance at which it stops paying grows with v³, and a queue moves off briskly.
    """
    distance = seen.lower_limit_distance
    seconds = plant.limit_time / plant.time_price * np.minimum(seen.speed / _TOWN_SPEED, 1.0) ** 2
    coasting_out = np.sqrt(seen.lower_limit**2 + 2 * plant.coast * distance)
    target = np.maximum(coasting_out, _least(plant, seen))
    wish = np.maximum((target - seen.speed) / PLAN, -plant.coast)
    return np.where((distance < seconds * seen.speed) & (seen.spare_green >= _TIGHT), wish, np.inf)


def _to_red(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Towards a speed that rolls out at a red light, and is not there before the guessed green."""
    least = _least(plant, seen)
    rolling_out = np.sqrt(least**2 + 2 * plant.roll * plant.time_price * seen.red_light)
    wait = np.maximum(plant.red_time / plant.time_price - seen.red_seconds, PERIOD)
    target = np.minimum(rolling_out, np.maximum(seen.red_light / wait, least))
    wish = np.maximum((target - seen.speed) / _LIGHT_SECONDS, -plant.coast)
    return np.where(seen.guessing, wish, np.inf)


def _to_green(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Join the queue as it moves off. That costs no time, so the price has no say.

    The steady speed u that just touches the path of a car that pulls away at a from the queue's
    end, d ahead and in T seconds, has u T + u² / 2a = d. From a little above u it can roll.
    """
    distance, wait = np.maximum(seen.queue_end - _STOP_LINE, 0.0), seen.queue_seconds - _EARLY
    if not np.any(wait > 0):
        return np.full_like(wait, np.inf)
    steady = _PULLING_AWAY * (np.sqrt(wait**2 + 2 * distance / _PULLING_AWAY) - wait)
    least = _least(plant, seen)
    excess = seen.speed - np.maximum(steady, least)
    easing = np.minimum(2 * excess / np.maximum(wait, _LIGHT_SECONDS), plant.roll)
    braking = np.clip(excess - np.minimum(plant.roll * wait, steady) / 2, 0.0, plant.roll)
    # If it must stop anyway, to crawl would only invite others to overtake.
    too_fast = seen.speed**2 > least**2 + 2 * plant.roll * distance
    unavoidable = np.where(too_fast, plant.roll, plant.coast)
    slowing = np.where(steady < plant.rolling_speed, unavoidable, easing + braking)
    return np.where(wait > 0, -np.minimum(excess / _LIGHT_SECONDS, slowing), np.inf)


def _stopping(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Brake in good time where rolling is not enough."""
    braking = np.minimum(plant.braking * plant.time_price**0.5, seen.braking)
    ahead = PLAN * seen.speed
    behind_leader = seen.leader_speed**2 + 2 * braking * (seen.gap - ahead)
    in_time = (seen.queue_end < FAR) & (seen.speed * seen.queue_seconds < seen.queue_end)
    before_light = np.where(in_time, FAR, 2 * braking * (seen.red_light - _STOP_LINE - ahead))
    target = np.sqrt(np.maximum(np.minimum(behind_leader, before_light), _LAST_SPEED**2))
    wish = np.maximum((target - seen.speed) / PLAN, -braking)
    return np.where((seen.green_light < FAR) & (seen.leader_speed >= seen.speed), np.inf, wish)


def _in_platoon(seen: Surroundings) -> Mask:
    """Whether it has just left a light, close behind a leader that is not slowing it."""
    close = seen.gap < 2 * seen.headway * seen.speed
    return (seen.last_light < _WAKE) & close & (seen.leader_speed > seen.speed - _STANDING)


def _least(plant: StoppingPlant, seen: Surroundings) -> Array:
    """The speed below which it does not roll."""
    return np.maximum(plant.rolling_speed, _EXIT_SPEED * (seen.last_light < _EXIT))


RULES = {"eco": eco, "rule": rule}


Observations = NDArray[np.float32]
_METRES, _SPEED, _SECONDS = 300.0, 15.0, 60.0
UNITS = Surroundings(
    **dict.fromkeys(Surroundings._fields, np.array(_METRES))
    | dict.fromkeys(("speed", "leader_speed", "limit", "lower_limit"), np.array(_SPEED))
    | dict.fromkeys(("red_seconds", "queue_seconds", "spare_green"), np.array(_SECONDS))
    | dict.fromkeys(("acceleration", "braking"), np.array(5.0))
    | dict.fromkeys(("guessing", "headway"), np.array(1.0))
)
BOUND = 4.0


def observations(seen: Surroundings) -> Observations:
    """A row for each car: the fields of `Surroundings` in their `UNITS`, within ±`BOUND`."""
    return np.clip(np.array(seen).T / np.array(UNITS), -BOUND, BOUND).astype(np.float32)


class Planner:
    """A policy for "commute" that proposes accelerations, such as one trained in `parallel_env`.

    Twice a second, `plan` gets that environment's observations, a row for each vehicle, and returns
    an acceleration in m/s² for each. The monitor checks it at every step. Where `plan` raises or
    gives NaN, the controller drives, and the vehicle's log counts a fault.
    """

    def __init__(self, plan: Callable[[Observations], ArrayLike]) -> None:
        self._plan = plan

    def __call__(self, observations: Observations) -> ArrayLike:
        return self._plan(observations)
