"""The front cars of car following: random speed profiles for the ego car to follow.

A front car is a section of a scenario that is listed in `Front`. Its method `speeds(rng, count)`
draws `count` speeds in m/s, one every 0.1 s. With the same generator, a longer draw begins with the
shorter one.
"""

import math
from collections.abc import Iterator
from itertools import accumulate, islice
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.fields import Changes, Interval, Number, Positive, Section, Weight, key

Generator = np.random.Generator
MAX_SPEED = 200.0  # m/s


def _check_speed_range(speeds: tuple[float, float]) -> tuple[float, float]:
    if speeds[0] < 0 or speeds[1] > MAX_SPEED:
        raise ValueError(f"must lie between 0 and {MAX_SPEED:g} m/s")
    return speeds


Speeds = Annotated[Interval, AfterValidator(_check_speed_range)]


class Sine(Section):
    """The speed is a sine wave with uniform noise."""

    kind: Literal["sine"] = "sine"
    mean: Number = key(40, "m/s", "The mean speed.")
    amplitude: Weight = key(9, "m/s", "The wave's amplitude.")
    period: Annotated[Number, Field(ge=0.1)] = key(4, "s", "The wave's period.")
    noise: Weight = key(1, "m/s", "The largest magnitude of the noise.")

    @model_validator(mode="after")
    def _is_drivable(self) -> Self:
        reach = self.amplitude + self.noise
        if self.mean - reach < 0 or self.mean + reach > MAX_SPEED:
            raise ValueError(f"mean ± (amplitude + noise) must lie between 0 and {MAX_SPEED:g} m/s")
        return self

    def speeds(self, rng: Generator, count: int) -> Array:
        phase = 2 * np.pi / self.period * PERIOD * np.arange(count)
        wave = self.mean + self.amplitude * np.sin(phase)
        return wave + rng.uniform(-self.noise, self.noise, count)


class RandomAcceleration(Section):
    """The first speed, and the acceleration at each step, are drawn uniformly."""

    kind: Literal["random-acceleration"] = "random-acceleration"
    speed: Speeds = key((30, 50), "m/s", "The range that the speed is kept in.")
    acceleration: Interval = key((-20, 20), "m/s²", "The range of the acceleration.")

    def speeds(self, rng: Generator, count: int) -> Array:
        low, high = self.speed
        now = rng.uniform(low, high)
        speeds = [now]
        for change in (PERIOD * rng.uniform(*self.acceleration, count - 1)).tolist():
            now += change
            now = low if now < low else high if now > high else now
            speeds.append(now)
        return np.array(speeds)


class RandomSpeed(Section):
    """The speed is drawn anew at each step, uniformly."""

    kind: Literal["random-speed"] = "random-speed"
    speed: Speeds = key((30, 50), "m/s", "The range of the speed.")

    def speeds(self, rng: Generator, count: int) -> Array:
        return rng.uniform(*self.speed, count)


class Traffic(Section):
    """The front car alternates between cruising, waves of speed, and stop-and-go."""

    kind: Literal["traffic"] = "traffic"
    top_speed: Annotated[Positive, Field(le=MAX_SPEED)] = key(42, "m/s", "The maximum speed.")
    acceleration: Changes = key((-3.8, 3.8), "m/s²", "The range of the acceleration.")

    def speeds(self, rng: Generator, count: int) -> Array:
        """Draw `count` speeds of a driver who cruises, meets waves, and stops and goes in turn.

        The driver follows the desired speed of each of these phases late and unsteadily.
        """
        top_speed, acceleration = self.top_speed, self.acceleration
        speeds: list[float] = []
        speed = actual_acceleration = waver = 0.0
        for desired, vigour, unsteadiness, shock in islice(_desired_speeds(rng, top_speed), count):
            if not speeds:
                speed = desired * (rng.random() < 0.8)
            speeds.append(speed)
            waver += -0.04 * waver + 0.28 * unsteadiness * shock
            requested = 0.6 * (desired - speed) + waver if desired else -0.3 - 0.6 * speed
            fading = 1 + (speed / 18) ** 2  # Power fades with speed.
            requested = min(
                max(requested, vigour * acceleration[0]), vigour * acceleration[1] / fading
            )
            actual_acceleration += 0.15 * (requested - actual_acceleration)
            speed = min(max(speed + PERIOD * actual_acceleration, 0.0), top_speed)
        return np.array(speeds)


class Waves(Section):
    """A motorway that drifts between free flow and congestion, with irregular waves of speed."""

    kind: Literal["waves"] = "waves"
    noise: Annotated[Weight, Field(le=1)] = key(
        0.01, "m/s", "The standard deviation of the speed's noise, as in a recording."
    )
    acceleration: Changes = key((-3.8, 3.8), "m/s²", "The range of the acceleration.")

    def speeds(self, rng: Generator, count: int) -> Array:
        """Draw speeds whose acceleration is smooth noise plus a pull to the traffic's speed."""
        level_rng, strength_rng, shock_rng, noise_rng = rng.spawn(4)
        free_speed, middle = rng.uniform(31, 36), rng.normal(0.6, 0.6)
        levels = free_speed / (1 + np.exp(-middle - 1.6 * _slow_drift(level_rng, count, 350, 1500)))
        strengths = np.exp(0.3 * _slow_drift(strength_rng, count, 60, 400))
        shocks = _lagged(_lagged(shock_rng.normal(size=count), 2.8), 0.9) / 0.118  # Variance 1.
        shocks -= 0.13 * (shocks * shocks - 1)  # Drivers brake harder than they speed up.

        speeds = [speed := levels.item(0)]
        for level, shock in zip(levels[1:].tolist(), (strengths * shocks).tolist(), strict=False):
            spread = 0.38 / (1 + (speed / 30) ** 6)  # Free flow is calmer than congestion.
            acceleration = spread * shock + (level - speed) / 60
            if acceleration < 0 and speed < 1:  # It comes to rest gently.
                acceleration = max(acceleration, -5.0) * speed
            speeds.append(speed := speed + PERIOD * acceleration)
        noisy = np.array(speeds) + noise_rng.normal(0, self.noise, count)
        return _limit_acceleration(noisy.clip(min=0), self.acceleration)


class Town(Section):
    """Streets with speed limits of 30 to 70 km/h, between stops, turns and slower traffic."""

    kind: Literal["town"] = "town"
    acceleration: Changes = key((-3.8, 3.8), "m/s²", "The range of the acceleration.")

    def speeds(self, rng: Generator, count: int) -> Array:
        """Simulate a driver who wavers about each street's speed, and brakes evenly for its end."""
        street_rng, waver_rng = rng.spawn(2)
        unsteadiness, lag = rng.uniform(0.1, 0.5), rng.uniform(0.4, 1.2)
        wavers = _lagged(_lagged(waver_rng.normal(size=count), 2.8), 0.9) / 0.118  # Variance 1.
        streets = _streets(street_rng)
        street = next(streets)
        speed = street.speed * rng.random() * (rng.random() < 0.7)
        speeds, actual_acceleration, distance_left, wait = [], 0.0, street.length, street.wait
        for waver in (unsteadiness * wavers).tolist():
            speeds.append(speed)
            braking_distance = (speed**2 - street.end_speed**2) / (2 * street.braking)
            if distance_left > max(braking_distance + lag * speed, 0.0):
                requested = min(
                    0.25 * (street.speed - speed), street.vigour / (1 + (speed / 16) ** 2)
                )
                requested = max(requested, -street.braking) + waver
            else:
                distance_left = 0.0
                requested = max(-street.braking, 0.7 * (street.end_speed - speed) - 0.3) + waver / 2
                wait -= PERIOD * (speed <= street.end_speed)
                if wait < 0:
                    street = next(streets)
                    distance_left, wait = street.length, street.wait
                elif not speed:
                    requested = actual_acceleration = 0.0
            actual_acceleration += PERIOD / lag * (requested - actual_acceleration)
            speed = max(speed + PERIOD * actual_acceleration, 0.0)
            distance_left -= PERIOD * speed
        return _limit_acceleration(np.array(speeds), self.acceleration)


class Worst(Section):
    """At each step, the front car tries to drive the state out of X_I.

    It uses only the disturbances in W, which the guarantee covers.
    """

    kind: Literal["worst"] = "worst"


Front = Sine | RandomAcceleration | RandomSpeed | Traffic | Waves | Town | Worst


def _slow_drift(rng: Generator, count: int, shortest: float, longest: float) -> Array:
    """Draw a sum of sinusoids of variance 1, with periods from `shortest` to `longest` seconds."""
    periods = shortest * (longest / shortest) ** rng.random(8)
    phases = math.tau * (PERIOD * np.arange(count)[:, None] / periods + rng.random(8))
    return np.sin(phases).sum(axis=1) / 2


def _lagged(values: Array, seconds: float) -> Array:
    """Return the values after a first-order lag that starts at 0 and has this time constant."""
    fraction = PERIOD / seconds
    lagged = accumulate(values.tolist(), lambda now, new: now + fraction * (new - now), initial=0.0)
    return np.array([*lagged][1:])


def _limit_acceleration(speeds: Array, acceleration: tuple[float, float]) -> Array:
    """Return the speeds of a car that follows these as closely as its acceleration allows."""
    fall, rise = (PERIOD * end for end in acceleration)
    changes = np.diff(speeds)
    if ((fall <= changes) & (changes <= rise)).all():
        return speeds
    reached = accumulate(
        speeds.tolist(), lambda now, desired: min(max(desired, now + fall), now + rise)
    )
    return np.array([*reached])


def _desired_speeds(
    rng: Generator, top_speed: float
) -> Iterator[tuple[float, float, float, float]]:
    """Yield for each step the desired speed, the driver's vigour and unsteadiness, and a shock.

    The vigour is the fraction of the range of acceleration that the driver uses. The shock is a
    standard normal number, which the unsteadiness scales.
    """
    level = rng.uniform(0.2, 0.95) * top_speed
    while True:
        kind = rng.choice(["cruise", "waves", "stop-and-go"], p=[0.45, 0.3, 0.25])
        seconds = PERIOD * np.arange(rng.integers(200, 900))
        if rng.random() < 0.4:
            level = rng.uniform(0.2, 0.95) * top_speed
        level = min(max(level + rng.normal(0, 2), 0.15 * top_speed), 0.95 * top_speed)
        if kind == "cruise":
            desired = level + rng.normal(0, 0.03) * seconds
        elif kind == "waves":
            desired = level + rng.uniform(0.5, 5) * np.sin(math.tau * seconds / rng.uniform(12, 70))
        else:
            going = np.sin(math.tau * seconds / rng.uniform(15, 50)) < rng.uniform(0, 0.7)
            desired = going * rng.uniform(0.1, 0.5) * top_speed
        style = rng.uniform(0.15, 1.0), rng.uniform(0.02, 0.3)
        shocks = rng.normal(size=len(desired)).tolist()
        for speed, shock in zip(desired.clip(0).tolist(), shocks, strict=True):
            yield speed, *style, shock


class _Street(NamedTuple):
    """A stretch of a trip in town, and how it is driven. Units are m and s."""

    length: float
    speed: float
    vigour: float
    """The driver's acceleration from rest on this street, in m/s²."""
    braking: float
    end_speed: float
    wait: float
    """The seconds for which the car stands at the end of the street."""


def _streets(rng: Generator) -> Iterator[_Street]:
    """Yield streets. Four in ten end at a stop, and the rest at a turn or in slower traffic."""
    while True:
        limit = rng.choice([30, 50, 60, 70], p=[0.2, 0.5, 0.15, 0.15]) / 3.6
        for _ in range(rng.integers(1, 5)):
            speed, stops = limit * rng.uniform(0.75, 1.1), rng.random() < 0.4
            yield _Street(
                length=speed * rng.lognormal(math.log(24), 0.6),
                speed=speed,
                vigour=rng.uniform(0.8, 2.4),
                braking=rng.uniform(0.5, 2.0) if stops else rng.uniform(0.3, 1.5),
                end_speed=0.0 if stops else speed * rng.uniform(0.25, 0.85),
                wait=rng.exponential(12) if stops else 0.0,
            )
