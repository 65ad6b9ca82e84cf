"""How a car drives in a road network: its controller, and the policies that propose accelerations.

`follow` is the controller. `rule`, `eco` and `calm` are the shipped policies, and a `Planner` is a
user's own. None of them bears on safety, since `safeskip.safety.stopping` checks every
acceleration.

Every array has an entry for each car. Distances are in m, times in s, speeds in m/s and
accelerations in m/s². An infinite acceleration leaves the choice to the controller.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from safeskip.arrays import Array, Mask
from safeskip.constants import PERIOD
from safeskip.driving.sensed_car import Sensors
from safeskip.errors import InputError
from safeskip.fields import PlantSection, Positive, Weight, key
from safeskip.safety.stopping import highest_speed, stopping_distance

FAR = 1e6  # m or s: the distance to whatever is not in sight, and a time that is not known
PLAN = 0.5  # s for which a planned acceleration is held. The monitor checks it at every step.
BOUND = 4.0  # the largest magnitude of a scaled observation

_CLEARANCE = 0.01  # m short of where SUMO's driver stops, so that SUMO need not intervene
_STOP_LINE = 1.0  # m before a traffic light at which a car stops
_LAST_SPEED = 2.0  # m/s below which eco leaves a stop to the controller and to SUMO
_STANDING = 0.5  # m/s below which a car counts as standing
_TOWN_SPEED = 14.0  # m/s, which is about 50 km/h
_LIGHT_SECONDS = 2.0  # s in which eco reaches the speed that it wants for a traffic light
_SETTLING = 2.0  # s in which eco reaches the speed limit
_LEADER_BRAKING = 0.7  # m/s². eco rolls towards a slower leader once it would need this braking.
_APPROACH = 100.0  # m before a green light in which a queue may be discharging
_EXIT = 50.0  # m after a traffic light in which a queue may be discharging
_EXIT_SPEED = 7.0  # m/s that eco keeps just after a light, so that the cars behind get through
_WAKE = 150.0  # m after a light within which easing off slows the platoon in the same green
_TIGHT_GREEN = 3.0  # s of green to spare, below which eco hurries
_PULLING_AWAY = 1.8  # m/s² at which eco expects the queue's last car to pull away
_EARLY = 0.5  # s by which eco plans to be early, since it can brake but cannot catch up
_LEADER_WEIGHT = 0.35  # The fraction of the leader's deviation from its mean that calm follows.
_CALM_RESPONSE = 1.0  # s in which calm reaches its target speed
_GENTLE = 1.0  # m/s², calm's usual bound on both acceleration and braking
_CATCHING_UP = 12.0  # s in which calm makes up a shortfall of speed that is too large for that
_EARLY_BRAKING = 0.25  # m/s². calm brakes for a slower leader once it would need this braking.
_SHORTEST_APPROACH = 0.5  # m. calm spreads its braking over at least this distance.

Observations = NDArray[np.float32]


class StoppingPlant(PlantSection):
    """The stopping-distance model, for road networks.

    The keys from `time_price` to `red_time` tune `eco`, and those that begin with `wave` tune
    `calm`.
    """

    command = "network town --scenario"

    kind: Literal["stopping"] = "stopping"
    leader_braking: Literal["decel", "emergencyDecel"] = key(
        "decel",
        "",
        "Which attribute of a leader's vehicle type in SUMO is taken as the hardest that it can "
        "brake. If its car-following model can brake harder than `decel`, the higher bound is "
        "used wherever the gap is long enough for it.",
    )
    sensors: Sensors = key(
        {},
        "",
        "The sensor errors and the delay that the monitor allows for in the stopping distance. "
        "They are not simulated: SUMO's readings stay exact.",
    )
    sight: Annotated[Positive, Field(le=5000)] = key(
        300,
        "m",
        "How far a policy sees leaders and traffic lights. It does not limit the monitor, which "
        "looks as far as safety requires.",
    )
    signal_range: Annotated[Weight, Field(le=5000)] = key(
        0,
        "m",
        "Within this distance of the next traffic light, a car knows when it will change and what "
        "queue waits there. At 0, it never knows.",
    )
    time_price: Annotated[Positive, Field(ge=0.01, le=1000)] = key(
        1,
        "g/s",
        "The fuel that one second of travel time is worth. A higher price makes `eco` drive "
        "faster: `closing_time`, `limit_time` and `red_time` are divided by it, and `power` and "
        "`braking` are multiplied by its square root.",
    )
    roll: Positive = key(0.3, "m/s²", "The deceleration with the foot off the accelerator.")
    coast: Positive = key(0.12, "m/s²", "The deceleration out of gear.")
    rolling_speed: Weight = key(
        3, "m/s", "The lowest speed to which the car slows by rolling or coasting."
    )
    braking: Positive = key(2, "m/s²", "The deceleration with which the car plans to stop.")
    power: Positive = key(
        18,
        "W/kg",
        "The limit on the car's power per unit of mass, which is its speed times its acceleration.",
    )
    response: Annotated[Positive, Field(ge=PERIOD)] = key(
        1.2,
        "s",
        "The time constant with which the car matches its leader's speed at 50 km/h. It grows in "
        "proportion to the car's speed, but is at most the time gap, so that waves do not grow in "
        "a row of cars.",
    )
    closing_time: Positive = key(
        10,
        "s",
        "The time constant with which the car closes any gap beyond its headway, SUMO's `tau`.",
    )
    limit_time: Weight = key(
        11,
        "s",
        "How long before a bend or a lower speed limit the car starts to coast, at 50 km/h or "
        "more.",
    )
    red_time: Weight = key(
        30,
        "s",
        "How long the car expects a traffic light to stay red after it first sees it red, if it "
        "does not know the timing.",
    )
    wave_memory: Annotated[Positive, Field(ge=PLAN)] = key(
        35, "s", "The time over which `calm` averages its leader's speed."
    )
    wave_buffer: Weight = key(
        3.5,
        "s",
        "The extra gap, in metres, that `calm` keeps for each m/s by which its leader's speed "
        "varies.",
    )
    wave_closing_time: Positive = key(
        40, "s", "The time constant with which `calm` returns to its desired gap."
    )

    def reads(self, name: str) -> bool:
        return name in ("seed", "policies", "skips", "meters", "vehicle", "plant", "periodic")


class Surroundings(NamedTuple):
    """What the cars see of their leaders and of the road ahead, with an entry for each car.

    A car knows a traffic light's timing only within the distance `plant.signal_range`. A distance
    is `FAR`, a very large number, where there is nothing in sight. Units are m and s.
    """

    gap: Array
    """The gap to the leader, minus the gap that the car keeps at a standstill (SUMO's minGap)."""
    speed: Array
    leader_speed: Array
    limit: Array
    """The speed that the lane and the car's type allow."""
    lower_limit: Array
    """The next lower speed limit on the route, as in a bend or where the car gives way."""
    lower_limit_distance: Array
    """The distance to the next lower speed limit on the route."""
    red_light: Array
    """The distance to the next traffic light, if the car must stop there as things stand."""
    red_seconds: Array
    """The time for which the car has seen that it must stop at the next traffic light."""
    guessing: Array
    """1 if the car must guess when the red light ahead turns green, and otherwise 0.

    It must guess if the light neither reports its timing nor responds to traffic.
    """
    green_light: Array
    """The distance to the next traffic light, if the car need not stop there."""
    last_light: Array
    """The distance that the car has driven since it passed a traffic light."""
    queue_end: Array
    """The distance to the car's place in the queue at the next light, by the signal timing."""
    queue_seconds: Array
    """The time until the car could move off from its place in that light's queue.

    It is forecast from the signal timing of the next traffic light.
    """
    spare_green: Array
    """The green time left when the car passes the next light in a hurry, by the signal timing."""
    acceleration: Array
    """The largest acceleration of the car's type, which SUMO calls `accel`."""
    braking: Array
    """The usual braking of the car's type, which SUMO calls `decel`."""
    headway: Array
    """The time headway of the car's type, which SUMO calls `tau`."""


def plan_is_due(time: float) -> bool:
    """Return whether the policies choose a new acceleration now, as they do twice a second.

    The time is rounded to ms, in which SUMO counts it.
    """
    return round(1000 * time) % round(1000 * PLAN) < round(1000 * PERIOD)


def follow(
    gap: Array, speed: Array, leader_speed: Array, limit: Array, braking: Array, headway: Array
) -> Array:
    """Return the controller's acceleration, to drive as fast as the limit and the gap allow.

    `headway` is the time headway that the vehicle's type asks for.
    """
    distance = gap - _CLEARANCE + stopping_distance(leader_speed, braking)
    following = highest_speed(distance, braking, np.maximum(headway, PERIOD))
    return (np.minimum(following, limit) - speed) / PERIOD


def rule(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Return the acceleration that `rule`, the simple baseline policy, proposes for each car.

    It accelerates at up to 2 m/s². Towards a red light or a standing car it rolls, which means that
    it slows down gently at the rate `plant.roll`.
    """
    standing = np.where(seen.leader_speed < 1, seen.gap, FAR)
    obstacle = np.minimum(seen.red_light, standing)
    reached = seen.speed**2 > 2 * plant.roll * obstacle
    return np.where(reached & (seen.speed > plant.rolling_speed), -plant.roll, 2.0)


def eco(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Return the acceleration that `eco`, the policy that saves fuel, proposes for each car.

    It gains no speed that would have to be braked away, and loses speed by rolling without power.
    Each of six rules requests an acceleration, and the smallest is taken. The more fuel a second of
    travel time is worth (`plant.time_price`), the later each rule sets in.
    """
    requests = (
        _cruise,
        _approach_leader,
        _approach_lower_limit,
        _approach_red_light,
        _join_queue,
        _brake_in_time,
    )
    smallest = reduce(np.minimum, (request(plant, seen) for request in requests))
    # A standing car is left to the controller, since a light may turn green between two plans.
    return np.where(seen.speed < _STANDING, np.inf, smallest)


def _cruise(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Request a gentle acceleration towards the speed limit, within `eco`'s bound on power.

    The request is infinite, and so no restriction, where easing off could make the car or the queue
    behind it miss a green light.
    """
    power = plant.power * plant.time_price**0.5
    settling = max(_SETTLING / plant.time_price, PLAN)
    gentle = np.minimum((seen.limit - seen.speed) / settling, power / np.maximum(seen.speed, 1.0))
    discharging = (seen.green_light < _APPROACH) | (seen.last_light < _EXIT) | _in_platoon(seen)
    return np.where(discharging | (seen.spare_green < _TIGHT_GREEN), np.inf, gentle)


def _approach_leader(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Request the acceleration with which `eco` closes up on its leader.

    The target is a speed from which the car can roll down to a slow leader's speed, or one that
    slowly closes the gap beyond the headway, whichever is higher.

    The time constant T with which the car reaches that target is at most its time gap, which keeps
    a row of cars string stable. In steady following at the headway h, the target rises at some rate
    k with the gap, and the transfer function from the leader's speed to the car's is
    (s + k) / (T s² + (1 + k h) s + k). Its gain is at most 1 at every frequency if and only if
    T ≤ h + k h² / 2, and T ≤ h ensures that for every k.
    """
    spare = seen.gap - seen.headway * seen.speed
    rolled_away = 2 * _LEADER_BRAKING * plant.time_price * np.maximum(spare, 0.0)
    rolling_out = np.sqrt(
        np.maximum(seen.leader_speed, _lowest_rolling_speed(plant, seen)) ** 2 + rolled_away
    )
    closing = np.minimum(spare * plant.time_price / plant.closing_time, np.sqrt(rolled_away))
    target = np.maximum(rolling_out, seen.leader_speed + closing)
    time_gap = seen.gap / np.maximum(seen.speed, _STANDING)
    response = np.maximum(np.minimum(plant.response * seen.speed / _TOWN_SPEED, time_gap), PLAN)
    requested = np.maximum((target - seen.speed) / response, -plant.roll)
    pulling_away = (seen.green_light < FAR) | _in_platoon(seen)
    return np.where(pulling_away, np.inf, requested)


def _approach_lower_limit(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Request the acceleration with which `eco` coasts down to a lower speed limit just ahead.

    More speed costs fuel in proportion to v, and gains time in proportion to distance / v². So the
    distance at which it stops paying grows with v³, and a queue moves off briskly.
    """
    distance = seen.lower_limit_distance
    seconds = plant.limit_time / plant.time_price * np.minimum(seen.speed / _TOWN_SPEED, 1.0) ** 2
    coasting_out = np.sqrt(seen.lower_limit**2 + 2 * plant.coast * distance)
    target = np.maximum(coasting_out, _lowest_rolling_speed(plant, seen))
    requested = np.maximum((target - seen.speed) / PLAN, -plant.coast)
    return np.where(
        (distance < seconds * seen.speed) & (seen.spare_green >= _TIGHT_GREEN), requested, np.inf
    )


def _approach_red_light(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Request the acceleration with which `eco` approaches a red light.

    The target is a speed from which the car rolls out at the light, and does not get there before
    the time at which it guesses that the light turns green.
    """
    lowest = _lowest_rolling_speed(plant, seen)
    rolling_out = np.sqrt(lowest**2 + 2 * plant.roll * plant.time_price * seen.red_light)
    wait = np.maximum(plant.red_time / plant.time_price - seen.red_seconds, PERIOD)
    target = np.minimum(rolling_out, np.maximum(seen.red_light / wait, lowest))
    requested = np.maximum((target - seen.speed) / _LIGHT_SECONDS, -plant.coast)
    return np.where(seen.guessing, requested, np.inf)


def _join_queue(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Request the acceleration that joins the queue at a traffic light just as it moves off.

    That costs no time, so the price of time plays no part. Let the queue's last car, d ahead, pull
    away in T seconds at the acceleration a. The steady speed u that just touches its path satisfies
    u T + u² / 2a = d. From a little above u, the car can roll.
    """
    distance, wait = np.maximum(seen.queue_end - _STOP_LINE, 0.0), seen.queue_seconds - _EARLY
    if not np.any(wait > 0):
        return np.full_like(wait, np.inf)
    steady = _PULLING_AWAY * (np.sqrt(wait**2 + 2 * distance / _PULLING_AWAY) - wait)
    lowest = _lowest_rolling_speed(plant, seen)
    excess = seen.speed - np.maximum(steady, lowest)
    easing = np.minimum(2 * excess / np.maximum(wait, _LIGHT_SECONDS), plant.roll)
    braking = np.clip(excess - np.minimum(plant.roll * wait, steady) / 2, 0.0, plant.roll)
    # If the car must stop anyway, crawling would only invite others to overtake.
    too_fast = seen.speed**2 > lowest**2 + 2 * plant.roll * distance
    unavoidable = np.where(too_fast, plant.roll, plant.coast)
    slowing = np.where(steady < plant.rolling_speed, unavoidable, easing + braking)
    return np.where(wait > 0, -np.minimum(excess / _LIGHT_SECONDS, slowing), np.inf)


def _brake_in_time(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Request early braking for a leader or a red light, where rolling would not be enough."""
    braking = np.minimum(plant.braking * plant.time_price**0.5, seen.braking)
    ahead = PLAN * seen.speed
    behind_leader = seen.leader_speed**2 + 2 * braking * (seen.gap - ahead)
    in_time = (seen.queue_end < FAR) & (seen.speed * seen.queue_seconds < seen.queue_end)
    before_light = np.where(in_time, FAR, 2 * braking * (seen.red_light - _STOP_LINE - ahead))
    target = np.sqrt(np.maximum(np.minimum(behind_leader, before_light), _LAST_SPEED**2))
    requested = np.maximum((target - seen.speed) / PLAN, -braking)
    return np.where((seen.green_light < FAR) & (seen.leader_speed >= seen.speed), np.inf, requested)


def _in_platoon(seen: Surroundings) -> Mask:
    """Return which cars have just passed a light, close behind a leader that does not slow them."""
    close = seen.gap < 2 * seen.headway * seen.speed
    return (seen.last_light < _WAKE) & close & (seen.leader_speed > seen.speed - _STANDING)


def _lowest_rolling_speed(plant: StoppingPlant, seen: Surroundings) -> Array:
    """Return each car's speed, in m/s, below which `eco` no longer slows down by rolling."""
    return np.maximum(plant.rolling_speed, _EXIT_SPEED * (seen.last_light < _EXIT))


@dataclass(slots=True)
class Wave:
    """What `calm` remembers of the speed of one car's leaders."""

    seconds: float = 0.0
    """The time for which the car has watched a leader without a break."""
    mean: float = 0.0
    """The exponentially weighted mean of the leader's speed."""
    deviation: float = 0.0
    """The exponentially weighted mean of the leader's absolute deviation from its mean speed."""

    def record(self, leader_speed: float, memory: float) -> None:
        """Update the mean and the deviation with the leader's speed in the last half second.

        `memory` is the time, in s, over which both are averaged.
        """
        self.seconds += PLAN
        weight = PLAN / min(self.seconds, memory)
        self.mean += weight * (leader_speed - self.mean)
        self.deviation += weight * (abs(leader_speed - self.mean) - self.deviation)


def calm(plant: StoppingPlant, seen: Surroundings, waves: Sequence[Wave]) -> Array:
    """Return the acceleration of the policy that damps stop-and-go waves, and update `waves`.

    The car drives near its leader's mean speed, and lets the gap absorb the rest. The gap that it
    wants grows with the size of the wave, so behind a steady leader it is the controller's. With no
    leader in sight, and near a traffic light, where stopping and going is no wave, `eco` drives.
    """
    near_light = (np.minimum(seen.red_light, seen.green_light) < FAR) | (seen.last_light < _WAKE)
    following = (seen.gap < FAR) & ~near_light
    for wave, follows, speed in zip(waves, following, seen.leader_speed.tolist(), strict=True):
        if follows:
            wave.record(speed, plant.wave_memory)
        else:
            wave.seconds = 0.0
    mean, deviation = np.array([(wave.mean, wave.deviation) for wave in waves]).T

    beyond_headway = seen.gap - seen.headway * seen.speed
    spare = beyond_headway - plant.wave_buffer * deviation
    target = mean + _LEADER_WEIGHT * (seen.leader_speed - mean) + spare / plant.wave_closing_time
    shortfall = target - seen.speed
    highest = np.maximum(_GENTLE, shortfall / _CATCHING_UP)
    requested = np.clip(shortfall / _CALM_RESPONSE, -_GENTLE, highest)

    # This steady braking reaches the leader's speed just as the gap shrinks to the headway.
    closing = np.maximum(seen.speed - seen.leader_speed, 0.0)
    needed = closing**2 / (2 * np.maximum(beyond_headway, _SHORTEST_APPROACH))
    requested = np.where(needed > _EARLY_BRAKING, np.minimum(requested, -needed), requested)
    return np.where(following, requested, eco(plant, seen))


class Rule(NamedTuple):
    """A shipped policy that proposes accelerations."""

    plan: Callable[..., Array]
    """The function that returns the cars' accelerations.

    It takes the plant, the surroundings and, if the policy has a `memory`, that of each car.
    """
    memory: Callable[[], Any] | None = None
    """The function that creates what the policy remembers for a car that enters the road."""


RULES = {"eco": Rule(eco), "rule": Rule(rule), "calm": Rule(calm, Wave)}


# The typical size of each field of Surroundings, by which its observation is divided.
_METRES, _SPEED, _SECONDS = 300.0, 15.0, 60.0
UNITS = Surroundings(
    **dict.fromkeys(Surroundings._fields, np.array(_METRES))
    | dict.fromkeys(("speed", "leader_speed", "limit", "lower_limit"), np.array(_SPEED))
    | dict.fromkeys(("red_seconds", "queue_seconds", "spare_green"), np.array(_SECONDS))
    | dict.fromkeys(("acceleration", "braking"), np.array(5.0))
    | dict.fromkeys(("guessing", "headway"), np.array(1.0))
)


def observations(seen: Surroundings) -> Observations:
    """Return what a `Planner` is shown, of shape (cars, fields of `Surroundings`).

    Each field is divided by its typical size, which `UNITS` gives, and clipped to ±4 (`BOUND`).
    """
    return np.clip(np.array(seen).T / np.array(UNITS), -BOUND, BOUND).astype(np.float32)


class Planner:
    """A policy for "commute" that proposes accelerations, such as one trained in `parallel_env`.

    The monitor checks the proposed acceleration at every step. Where `plan` raises or returns NaN,
    the controller drives, and the vehicle's log counts a fault.

    Parameters
    ----------
    plan : callable
        It is called twice a second with the observations of `parallel_env`, a float32 array of
        shape (vehicles, observations). It returns the accelerations, of shape (vehicles,), in m/s².
    memory : callable, optional
        It is called with no argument for each vehicle that enters the road, and returns that
        vehicle's memory, such as a `dict`. `plan` then gets a second argument, the list of the
        vehicles' memories in the order of the rows, and may change each in place. A memory outlasts
        handovers, and is dropped when its vehicle leaves the road or is detached.

    Raises
    ------
    InputError
        If `memory` is given and cannot be called.

    Examples
    --------
    >>> import numpy as np
    >>> from safeskip import Planner
    >>> gentle = Planner(lambda observations: np.full(len(observations), 0.5))
    >>> gentle(np.zeros((2, 17), dtype=np.float32))
    array([0.5, 0.5])

    This one raises each vehicle's acceleration by 0.25 m/s² at every call.

    >>> def ramp(observations, memories):
    ...     for memory in memories:
    ...         memory["last"] = memory.get("last", 0.0) + 0.25
    ...     return [memory["last"] for memory in memories]
    >>> Planner(ramp, memory=dict)(np.zeros((2, 17), dtype=np.float32), [{}, {"last": 1.0}])
    [0.25, 1.25]
    """

    memory: Callable[[], Any] | None = None

    def __init__(
        self, plan: Callable[..., ArrayLike], memory: Callable[[], Any] | None = None
    ) -> None:
        if memory is not None and not callable(memory):
            raise InputError(
                f"a Planner's memory is a function that makes one, such as dict, and not {memory!r}"
            )
        self._plan, self.memory = plan, memory

    def __call__(
        self, observations: Observations, memories: Sequence[Any] | None = None
    ) -> ArrayLike:
        if memories is None:
            return self._plan(observations)
        return self._plan(observations, memories)
