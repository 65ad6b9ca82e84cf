"""The episodes that `eco` trains on: their front cars, and the model over a stride of steps.

A stride is one `response_time`. The aim is chosen once a stride, which makes training that many
times cheaper. The front car does not react to the ego car, so all that depends on it is computed in
advance. An episode is driven in SEGMENTS parts, and each gradient is taken over one part of each.
"""

from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array, Indices, Mask
from safeskip.driving import patterns
from safeskip.driving.models import Car, Case
from safeskip.learning.eco_policy import INTERVAL, OWN, intervals, spans
from safeskip.learning.settings import EcoSettings
from safeskip.learning.training_env import TrainingProblem
from safeskip.period import PERIOD

EPISODES, SEGMENTS = 128, 4
_POOL_STEPS = 5000  # The front cars are drawn in advance, so many steps for each iteration.
_ROW = 10  # cars
_REGULAR, _FAINT = 0.1, 0.1  # The shares of waves that are sinusoids, and that are scaled down.


class Segment(NamedTuple):
    """One part of every episode. Arrays have time first, in strides, and then the episode."""

    start: Array
    """The state and the last input."""
    front_speeds: Array
    """The true ones, before each stride and after the last."""
    front: Array
    """What is seen of the front car, (mean speeds, unrest, 1), at those times."""
    noise: Array
    """The error with which the state and the last input are seen."""
    pushes: Array
    """What the front car adds to the state in each stride."""
    earlier_squares: Array
    """For the ego car and the front car, the sum of squared accelerations in earlier parts."""
    earlier_strides: Indices


class EcoEpisodes:
    """Over a stride the aim is held, and z = (state, last input) obeys z⁺ = F z + g aim + push."""

    def __init__(
        self, problem: TrainingProblem, settings: EcoSettings, rng: np.random.Generator
    ) -> None:
        assert isinstance(problem.plant, Car)
        self._car, self._settings, self._rng = problem.plant, settings, rng
        self.stride = round(settings.response_time / PERIOD)
        self._length = max(settings.episode_steps // self.stride, 1)
        self._steps = np.arange(SEGMENTS * self._length * self.stride + 1)
        self._times = self._steps[:: self.stride]
        self.F, self.g, self._pushing = self._strided_model()

        count = min(max(_POOL_STEPS * settings.iterations // len(self._steps), EPISODES), 4000)
        self._pool = [_draw(problem, settings, rng, len(self._steps) - 1) for _ in range(count)]

        self._own = np.zeros((EPISODES, OWN))
        self._speeds = np.zeros((EPISODES, len(self._times)))
        self._front_speeds = np.zeros_like(self._speeds)
        self._front = np.zeros((*self._speeds.shape, len(spans(settings.memory)) + 2))
        self._pushes = np.zeros((EPISODES, len(self._times) - 1, OWN))
        self._all = np.arange(EPISODES)
        self._followers = np.zeros(EPISODES, dtype=int)  # How many more cars each row is to get.
        self._begin(self._all)
        self._part = self._all % SEGMENTS  # So that every gradient has starts in it.
        self._interrupt(self._part > 0)

    @property
    def fronts(self) -> Array:
        """Samples of what is seen of the front car."""
        return self._front.reshape(-1, self._front.shape[-1])

    def segment(self) -> Segment:
        """The part that each episode has to drive next."""
        now = self._now()
        errors = [self._settings.gap_noise, self._settings.speed_noise, 0.0]
        noise = self._rng.uniform(-1, 1, (*now.shape, OWN)) * errors
        done = self._part * self._length
        speeds = np.array([self._speeds, self._front_speeds])
        squares = (np.diff(speeds) / (self.stride * PERIOD)) ** 2
        earlier = (squares * (np.arange(squares.shape[-1]) < done[:, None])).sum(axis=-1)
        front_speeds, front = self._front_speeds[self._all, now], self._front[self._all, now]
        pushes = self._pushes[self._all, now[:-1]]
        return Segment(self._own.copy(), front_speeds, front, noise, pushes, earlier, done)

    def advance(self, end: Array, speeds: Array, lost: Mask) -> None:
        """Record how the segment was driven. The `lost` episodes ended far outside X_I."""
        self._own[:] = end
        self._speeds[self._all, self._now()] = speeds
        self._interrupt(lost)
        self._part = (self._part + 1) % SEGMENTS
        self._begin(np.flatnonzero(self._part == 0))

    def _now(self) -> Indices:
        return self._part * self._length + np.arange(self._length + 1)[:, None]

    def _interrupt(self, which: Mask) -> None:
        """Let these episodes go on from the operating point, as if they had followed exactly."""
        system = self._car.system
        self._own[which] = [*system.operating_state, *system.operating_input]
        self._speeds[which] = self._front_speeds[which]
        self._followers[which] = 0

    def _begin(self, episodes: Indices) -> None:
        """New episodes. Some follow the ego car of the one just ended, as in a row of cars."""
        car, rng, settings = self._car, self._rng, self._settings
        cases = [self._pool[index] for index in rng.integers(len(self._pool), size=len(episodes))]
        signals = np.array([case.signals for case in cases])
        for signal, episode in zip(signals, episodes, strict=True):
            if self._followers[episode]:
                self._followers[episode] -= 1
                speeds = np.interp(self._steps, self._times, self._speeds[episode])
                signal[:, 0] = speeds.clip(*car.front_speeds)
            elif episode < settings.rows * EPISODES:
                self._followers[episode] = _ROW - 1
        self._own[episodes] = [[*case.state, *car.system.idle_input] for case in cases]

        drift = car.system.step(np.zeros(2), np.zeros(1))
        disturbances = drift + car.disturbance(signals[:, :-1], signals[:, 1:])
        by_stride = disturbances.reshape(len(episodes), -1, 2 * self.stride)
        self._pushes[episodes] = by_stride @ self._pushing
        self._front_speeds[episodes] = signals[:, self._times, 0]
        if settings.speed_noise:
            signals += rng.uniform(-settings.speed_noise, settings.speed_noise, signals.shape)
        self._front[episodes] = front_seen(signals[..., 0], self._times, settings.memory)

    def _strided_model(self) -> tuple[Array, Array, Array]:
        """F, g, and the matrix from a stride's disturbances to its push."""
        holding = (self.stride - 1) * PERIOD / 2  # The held aim is so late, and the lag the less.
        system, share = self._car.system, PERIOD / (self._settings.response_time - holding)
        step = np.eye(OWN + 1)  # of (state, last input, aim)
        step[2, 2:] = 1 - share, share
        step[:2, :2] = system.A
        step[:2, 2:] = system.B * step[2, 2:]
        powers = [np.linalg.matrix_power(step, power) for power in range(self.stride + 1)]
        pushing = np.vstack([power[:OWN, :2].T for power in reversed(powers[:-1])])
        return powers[-1][:OWN, :OWN], powers[-1][:OWN, OWN], pushing


def front_seen(speeds: Array, times: Indices, memory: int) -> Array:
    """(mean speeds, unrest, 1) at these steps of each row of speeds, as `EcoPolicy` sees them."""
    padded = np.pad(speeds, ((0, 0), (memory, 0)), mode="edge")
    sums, now = padded.cumsum(axis=1), times + memory
    means = [(sums[:, now] - sums[:, now - span]) / span for span in spans(memory)]

    squares = ((padded[:, INTERVAL:] - padded[:, :-INTERVAL]) / (INTERVAL * PERIOD)) ** 2
    total = np.zeros_like(means[0])
    for interval in range(intervals(memory)):
        total += squares[:, now - INTERVAL * (interval + 1)]
    unrest = np.sqrt(total / max(intervals(memory), 1))
    return np.stack([*means, unrest, np.ones_like(unrest)], axis=-1)


def _draw(
    problem: TrainingProblem, settings: EcoSettings, rng: np.random.Generator, steps: int
) -> Case:
    """A case of the scenario, or else one in town or behind waves."""
    if settings.town and rng.random() < settings.town:
        speeds = patterns.Town().speeds(rng, steps + 1)
    elif rng.random() < settings.waves:
        speeds = _waves(rng, steps)
    else:
        return problem.draw(rng, steps)
    assert isinstance(problem.plant, Car)
    return Case(problem.draw(rng, 1).state, speeds.clip(*problem.plant.front_speeds)[:, None])


def _waves(rng: np.random.Generator, steps: int) -> Array:
    """Waves of some size, regularity and noise."""
    if rng.random() < _REGULAR:
        mean, period = rng.uniform(5, 32), 12 * 10 ** rng.random()
        amplitude = min(rng.uniform(0.1, 1.2) * period / (2 * np.pi), mean, 8.0)
        wave = patterns.Sine(mean=mean, amplitude=amplitude, period=period, noise=0)
        speeds = wave.speeds(rng, steps + 1 + int(rng.integers(int(period / PERIOD))))[-steps - 1 :]
    else:
        speeds = patterns.Waves(noise=rng.uniform(0, 0.015)).speeds(rng, steps + 1)
    if rng.random() < _FAINT:
        speeds = speeds[0] + 10 ** rng.uniform(-1.5, 0) * (speeds - speeds[0])
    return speeds
