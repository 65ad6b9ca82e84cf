"""What the surroundings do: front-car speeds, and disturbances for a plain plant.

Each function returns `count` signals, and a longer draw begins with the shorter one.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.models import PERIOD, Plant, Range
from safeskip.sets.polytope import Polytope
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.scaling import Scaling

Generator = np.random.Generator


def sine(
    rng: Generator, count: int, *, mean: float, amplitude: float, period: float, noise: float
) -> Array:
    """A sine wave that starts at its mean, plus uniform noise."""
    phase = 2 * np.pi / period * PERIOD * np.arange(count)
    return mean + amplitude * np.sin(phase) + rng.uniform(-noise, noise, count)


def random_speed(rng: Generator, count: int, *, speed: Range) -> Array:
    """A new uniform speed at every step."""
    return rng.uniform(*speed, count)


def random_acceleration(rng: Generator, count: int, *, speed: Range, acceleration: Range) -> Array:
    """A uniform first speed, then a uniform acceleration at every step, within the speed range."""
    low, high = speed
    speeds = [now := rng.uniform(low, high)]
    for change in (PERIOD * rng.uniform(*acceleration, count - 1)).tolist():
        now += change
        speeds.append(now := low if now < low else high if now > high else now)
    return np.array(speeds)


def traffic(rng: Generator, count: int, *, top_speed: float, acceleration: Range) -> Array:
    """A driver who follows spells of cruising, waves and stop-and-go, with a lag and a waver."""
    speeds: list[float] = []
    speed = accelerating = waver = 0.0
    for wish, vigour, unsteadiness, shock in islice(_wishes(rng, top_speed), count):
        if not speeds:
            speed = wish * (rng.random() < 0.8)
        speeds.append(speed)
        waver += -0.04 * waver + 0.28 * unsteadiness * shock
        pull = 0.6 * (wish - speed) + waver if wish else -0.3 - 0.6 * speed
        strongest = vigour * acceleration[1] / (1 + (speed / 18) ** 2)  # Power fades with speed.
        accelerating += 0.15 * (min(max(pull, vigour * acceleration[0]), strongest) - accelerating)
        speed = min(max(speed + PERIOD * accelerating, 0.0), top_speed)
    return np.array(speeds)


def _wishes(rng: Generator, top_speed: float) -> Iterator[tuple[float, float, float, float]]:
    """For each step, the speed wished for, the driver's vigour and unsteadiness, and a shock."""
    level = rng.uniform(0.2, 0.95) * top_speed
    while True:
        kind = rng.choice(["cruise", "waves", "stop-and-go"], p=[0.45, 0.3, 0.25])
        seconds = PERIOD * np.arange(rng.integers(200, 900))
        if rng.random() < 0.4:
            level = rng.uniform(0.2, 0.95) * top_speed
        level = min(max(level + rng.normal(0, 2), 0.15 * top_speed), 0.95 * top_speed)
        if kind == "cruise":
            wish = level + rng.normal(0, 0.03) * seconds
        elif kind == "waves":
            wish = level + rng.uniform(0.5, 5) * np.sin(math.tau * seconds / rng.uniform(12, 70))
        else:
            going = np.sin(math.tau * seconds / rng.uniform(15, 50)) < rng.uniform(0, 0.7)
            wish = going * rng.uniform(0.1, 0.5) * top_speed
        style = rng.uniform(0.15, 1.0), rng.uniform(0.02, 0.3)
        shocks = rng.normal(size=len(wish)).tolist()
        for speed, shock in zip(wish.clip(0).tolist(), shocks, strict=True):
            yield speed, *style, shock


def extremes(rng: Generator, count: int, plant: Plant, first: Array) -> Array:
    """Signals that put the disturbance at a random vertex of W at every step."""
    signals = [first]
    for draw in rng.random(count - 1):
        choices = plant.extreme_signals(signals[-1])
        signals.append(choices[int(draw * len(choices))])
    return np.array(signals)


def scattered(rng: Generator, count: int, W: Polytope) -> Array:
    """Disturbances anywhere in W: random convex combinations of its vertices, after a first 0."""
    mixtures = rng.dirichlet(np.full(len(W.vertices), 2 / len(W.vertices)), count - 1)
    return np.vstack([np.zeros(W.dimension), mixtures @ W.vertices])


def adversary(plant: Plant, sets: SafeSets) -> Callable[[Array, Array, Array], Array]:
    """A rule that sees state, input and signal, and picks the worst next signal.

    Worst is what pushes the next two states hardest against the facets of X_I. Two, because a
    front speed in the paper's model moves the gap only one step later.
    """
    scaling, step = Scaling(plant.system), plant.system.step
    invariant = scaling.state.scaled_set(sets.invariant)

    def worst(state: Array, input: Array, signal: Array) -> Array:
        choices = plant.extreme_signals(signal)
        first = step(state, input, plant.disturbance(signal + 0 * choices, choices))
        second = step(first, input, plant.disturbance(choices, choices))
        excess = scaling.state.scaled(np.array([first, second])) @ invariant.H.T - invariant.h
        return choices[np.exp(20 * (excess - excess.max())).sum(axis=(0, 2)).argmax()]

    return worst
