"""Training of the policy `eco`, by gradient descent on its cost, differentiated through the model.

The model is linear and known, so the gradient over a whole stretch of driving is exact. Training
treats the input as continuous, and replaces the monitor by a penalty at the edge of X′.

A stride is one `response_time`. The target input is chosen once a stride instead of once a step,
which divides the work by the steps in a stride. An episode is driven in SEGMENTS segments, and each
gradient is taken over one segment of every episode. The front car does not react to the ego car, so
all that depends on it is computed in advance.

`train` is the loop. `Actor` is the policy, `EcoEpisodes` holds the front cars and the model,
`drive` simulates a segment, and `EcoCost` is what is minimised.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import ndimage
from scipy.linalg import solve_discrete_are
from torch import Tensor, nn
from torch.nn.functional import grid_sample, softplus
from tqdm import trange

from safeskip.arrays import Array, Indices, Mask
from safeskip.constants import PERIOD
from safeskip.driving import front_cars
from safeskip.driving.cars import FLOWING_SPEED, require_car
from safeskip.driving.vehicle import ACCELERATIONS, SPEEDS, FuelTable
from safeskip.errors import RunError
from safeskip.policies import torch_layers
from safeskip.policies.eco import EGO_ENTRIES, FRONT_RMS, INTERVAL, intervals, learned_weight, spans
from safeskip.policies.torch_layers import tensor
from safeskip.policies.training import TRAINING, EcoSettings, TrainingProblem, skipping_region
from safeskip.simulation.plant import Case

EPISODES = 128  # The number of episodes in each gradient.
SEGMENTS = 4  # The number of segments in each episode.
WIDTH = 64  # The number of units in each hidden layer.
_COST_UNIT = 1000.0  # mg/s. The cost is divided by this, so that gradients are of order 1.

_POOL_STEPS = 5000  # Front cars are drawn in advance, with this many steps for each iteration.
_PLATOON_SIZE = 10  # The number of cars in a platoon.
_SINUSOID_FRACTION = 0.1  # The fraction of speed waves that are pure sinusoids.
_FAINT_FRACTION = 0.1  # The fraction of speed waves whose amplitude is scaled down.

_EDGE_WIDTH = 0.01  # The penalty at the edge sets in over this fraction of a half-width of X_I.
_FIRST_BLUR, _LAST_BLUR = 0.08, 0.015  # m/s². The fuel table is smoothed over this width.
_NEGLIGIBLE_RMS = 0.05  # m/s². An RMS acceleration below this is too small to compare with.


def train(problem: TrainingProblem, settings: EcoSettings, fuel: FuelTable) -> list[Array]:
    """Train `eco` to minimise the consumption in the table `fuel`, and return its layers.

    Raises RunError if the gradient stops being finite.
    """
    torch_layers.seed_torch(settings.seed)
    episodes = EcoEpisodes(problem, settings, np.random.default_rng([TRAINING, settings.seed]))
    actor = Actor(*linear_maps(problem, settings, episodes.fronts))
    cost = EcoCost(problem, settings, fuel, episodes.stride)
    optimisers = _optimisers(actor, settings.learning_rate)

    for iteration in trange(settings.iterations, desc="training eco", leave=False, mininterval=1):
        remaining = 1 - iteration / settings.iterations
        if iteration % 20 == 0:
            cost.anneal(min(1.5 * (1 - remaining), 1.0))
        segment = episodes.segment()
        path = drive(actor, episodes, segment, settings)
        costs = cost(path, segment)

        actor.zero_grad()
        (costs.cost.mean() / _COST_UNIT).backward()
        if not nn.utils.clip_grad_norm_(actor.parameters(), 1.0).isfinite():
            raise RunError("training eco diverged: lower eco.learning_rate or eco.episode_steps")
        # The learning rate rises over ten iterations, and falls to zero over the last two thirds.
        rate_factor = min((iteration + 1) / 10, 1.0, 1.5 * remaining)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate_factor * optimiser.defaults["lr"]
            optimiser.step()
        episodes.advance(path[-1].detach().numpy(), costs.speeds.numpy(), costs.lost.numpy())
    return actor.export()


class Actor(nn.Module):
    """The law that gives the input towards which `eco` steers, in torch so that it can be trained.

    `laws` has two linear laws, one that matches the front car's speed and an LQR feedback.
    `features` maps an observation to the perceptron's input. `linear_maps` returns both.
    """

    def __init__(self, laws: Array, features: Array) -> None:
        super().__init__()
        self._laws, self._features = laws, features
        self._linear = tensor(np.vstack([laws, features]).T)
        self.perceptron = torch_layers.perceptron(len(features), WIDTH, 1)
        for parameter in self.perceptron[-1].parameters():
            parameter.data *= 0.1  # At first, the feedback law drives almost alone.

    def forward(self, observation: Tensor, weight_of_learned: Tensor) -> Tensor:
        """Return the input that each episode steers towards, with shape (episodes, 1).

        `weight_of_learned` blends the law that matches the front car's speed, at 0, with the
        learned law, at 1.
        """
        matching, feedback, features = (observation @ self._linear).tensor_split([1, 2], dim=1)
        return torch.lerp(matching, feedback + self.perceptron(features), weight_of_learned)

    def export(self) -> list[Array]:
        """Return the layers of a `NeuralNetwork`, with the map to the features folded into one.

        The first layer holds the linear laws, and the others the perceptron.
        """
        features, first, *others = torch_layers.export(self._features, self.perceptron)
        constant = np.eye(features.shape[1])[-1]
        return [self._laws, first @ np.vstack([features, constant]), *others]


def _optimisers(actor: Actor, rate: float) -> list[torch.optim.Optimizer]:
    """Return two optimisers: Muon for the hidden layers' weights, and Adam for the rest.

    Muon needs far fewer steps than Adam for those weights.
    """
    first, first_bias, second, *others = actor.parameters()
    return [
        torch.optim.Muon([first, second], rate, weight_decay=0, momentum=0.9),
        torch.optim.Adam([first_bias, *others], rate / 6, betas=(0.9, 0.99), fused=True),
    ]


def linear_maps(
    problem: TrainingProblem, settings: EcoSettings, fronts: Array
) -> tuple[Array, Array]:
    """Return `eco`'s two linear laws and its perceptron's input, as matrices on the observation.

    One law matches the front car's speed, and the other is an LQR feedback to the middle of X_I.
    Each is one row. `fronts` holds samples of the front car's part of the observation, by which the
    perceptron's input is scaled.
    """
    car, system = require_car(problem.plant), problem.plant.system
    basis = np.eye(EGO_ENTRIES + fronts.shape[1])
    state, last_input, means, front_rms, one = (
        basis[:2],
        basis[2],
        basis[EGO_ENTRIES:FRONT_RMS],
        *basis[FRONT_RMS:],
    )
    speed = car.gap_and_speed(state.T, means[0])[1]
    lower, upper = problem.sets.invariant.bounds
    half_width = (upper - lower) / 2
    centred = state - np.outer(lower + half_width, one)

    # With this gain the car amplifies no speed change of the car ahead (string stability), even
    # though its input lags behind the target.
    matching = car.drag * speed + 0.45 / settings.response_time * (means[0] - speed)
    weight = np.eye(1) * settings.response_time**2 / 4
    P = solve_discrete_are(system.A, system.B, np.diag(half_width**-2), weight)
    gain = -np.linalg.solve(weight + system.B.T @ P @ system.B, system.B.T @ P @ system.A)
    feedback = system.operating_input * one + gain[0] @ centred

    # The features are the state, the acceleration, and standardised measures of the front car.
    levels = np.array([means[0], front_rms] if settings.steady else [means[0]])
    levels -= np.outer((fronts @ levels[:, EGO_ENTRIES:].T).mean(axis=0), one)
    front_features = np.vstack([levels, means[:-1] - means[1:]])
    spread = (fronts @ front_features[:, EGO_ENTRIES:].T).std(axis=0).clip(min=1e-3)
    ego = [*(centred * ([2, 4] / half_width)[:, None]), car.acceleration(speed, last_input)]
    return np.array([matching, feedback]), np.vstack([ego, front_features / spread[:, None]])


class Segment(NamedTuple):
    """The stretch of every training episode over which one gradient is taken.

    Arrays over time are indexed by stride, then episode. A stride is the few steps for which one
    target input is held.
    """

    start: Array
    """The state and the last input at the start, shape (episodes, 3)."""
    front_speeds: Array
    """The true front speeds in m/s, whenever a target input is chosen and at the segment's end."""
    front: Array
    """What `eco` sees of the front car: (mean speeds, RMS acceleration, 1).

    There is an entry whenever a target input is chosen, and one at the segment's end.
    """
    noise: Array
    """The measurement error of the state and the last input, shape (strides + 1, episodes, 3).

    A stride is the few steps for which one target input is held.
    """
    disturbance_effects: Array
    """What the front car adds to the state while each target input is held.

    The shape is (strides, episodes, 3), where a stride is the time of one such hold.
    """
    earlier_squares: Array
    """The ego and the front car's sums of squared accelerations so far, shape (2, episodes)."""
    earlier_strides: Indices
    """The number of target inputs that each episode has chosen before this segment."""


class EcoEpisodes:
    """The episodes that `eco` trains on: their front cars, and the model that they follow.

    The target input r is held for a few steps, which are called a stride. From one stride to the
    next, the vector z = (state, last input) obeys z⁺ = F z + g r + d, where d is the effect of the
    stride's disturbances.
    """

    def __init__(
        self, problem: TrainingProblem, settings: EcoSettings, rng: np.random.Generator
    ) -> None:
        self._car, self._settings, self._rng = require_car(problem.plant), settings, rng
        self.stride = round(settings.response_time / PERIOD)
        self._length = max(settings.episode_steps // self.stride, 1)
        self._steps = np.arange(SEGMENTS * self._length * self.stride + 1)
        self._times = self._steps[:: self.stride]
        self.F, self.g, self._disturbance_map = self._strided_model()

        count = min(max(_POOL_STEPS * settings.iterations // len(self._steps), EPISODES), 4000)
        self._pool = [
            _draw_case(problem, settings, rng, len(self._steps) - 1) for _ in range(count)
        ]

        self._ego = np.zeros((EPISODES, EGO_ENTRIES))
        self._speeds = np.zeros((EPISODES, len(self._times)))
        self._front_speeds = np.zeros_like(self._speeds)
        self._front = np.zeros((*self._speeds.shape, len(spans(settings.memory)) + 2))
        self._disturbance_effects = np.zeros((EPISODES, len(self._times) - 1, EGO_ENTRIES))
        self._all = np.arange(EPISODES)
        self._followers = np.zeros(EPISODES, dtype=int)  # The cars still to come in each platoon.
        self._start_episodes(self._all)
        self._segment_number = self._all % SEGMENTS  # Every gradient then includes some starts.
        self._reset_to_operating_point(self._segment_number > 0)

    @property
    def fronts(self) -> Array:
        """Samples of the front car's part of the observation, one in each row."""
        return self._front.reshape(-1, self._front.shape[-1])

    def segment(self) -> Segment:
        """Return the next stretch of every episode, over which the next gradient is taken."""
        now = self._segment_indices()
        errors = [self._settings.gap_noise, self._settings.speed_noise, 0.0]
        noise = self._rng.uniform(-1, 1, (*now.shape, EGO_ENTRIES)) * errors
        done = self._segment_number * self._length
        speeds = np.array([self._speeds, self._front_speeds])
        squares = (np.diff(speeds) / (self.stride * PERIOD)) ** 2
        earlier = (squares * (np.arange(squares.shape[-1]) < done[:, None])).sum(axis=-1)
        front_speeds, front = self._front_speeds[self._all, now], self._front[self._all, now]
        disturbance_effects = self._disturbance_effects[self._all, now[:-1]]
        return Segment(
            self._ego.copy(), front_speeds, front, noise, disturbance_effects, earlier, done
        )

    def advance(self, end: Array, speeds: Array, lost: Mask) -> None:
        """Record how the last stretch was driven, and move every episode on to its next one.

        `end` is the final (state, last input), of shape (episodes, 3). `speeds` holds the ego car's
        speeds in m/s, of shape (strides + 1, episodes), where a stride is the steps for which one
        target input is held. `lost` marks the episodes that ended far outside X_I.
        """
        self._ego[:] = end
        self._speeds[self._all, self._segment_indices()] = speeds
        self._reset_to_operating_point(lost)
        self._segment_number = (self._segment_number + 1) % SEGMENTS
        self._start_episodes(np.flatnonzero(self._segment_number == 0))

    def _segment_indices(self) -> Indices:
        """Return the time indices of each episode's current stretch, shape (strides + 1, episodes).

        Time is counted in strides, each of which is the steps for which one target input is held.
        """
        return self._segment_number * self._length + np.arange(self._length + 1)[:, None]

    def _reset_to_operating_point(self, which: Mask) -> None:
        """Put these episodes at the operating point, as if they had kept the front car's speed."""
        system = self._car.system
        self._ego[which] = [*system.operating_state, *system.operating_input]
        self._speeds[which] = self._front_speeds[which]
        self._followers[which] = 0

    def _start_episodes(self, episodes: Indices) -> None:
        """Start new episodes at these indices.

        In a platoon, the new episode's front car drives as the ego car of the episode just ended
        did.
        """
        car, rng, settings = self._car, self._rng, self._settings
        cases = [self._pool[index] for index in rng.integers(len(self._pool), size=len(episodes))]
        signals = np.array([case.signals for case in cases])
        for signal, episode in zip(signals, episodes, strict=True):
            if self._followers[episode]:
                self._followers[episode] -= 1
                speeds = np.interp(self._steps, self._times, self._speeds[episode])
                signal[:, 0] = speeds.clip(*car.front_speeds)
            elif episode < settings.rows * EPISODES:
                self._followers[episode] = _PLATOON_SIZE - 1
        self._ego[episodes] = [[*case.state, *car.system.idle_input] for case in cases]

        drift = car.system.step(np.zeros(2), np.zeros(1))
        disturbances = drift + car.disturbance(signals[:, :-1], signals[:, 1:])
        by_stride = disturbances.reshape(len(episodes), -1, 2 * self.stride)
        self._disturbance_effects[episodes] = by_stride @ self._disturbance_map
        self._front_speeds[episodes] = signals[:, self._times, 0]
        if settings.speed_noise:
            signals += rng.uniform(-settings.speed_noise, settings.speed_noise, signals.shape)
        self._front[episodes] = front_observations(signals[..., 0], self._times, settings.memory)

    def _strided_model(self) -> tuple[Array, Array, Array]:
        """Return the model z⁺ = F z + g r + d over the steps for which a target input r is held.

        Here z is (state, last input). The results are F, g, and the matrix from the disturbances of
        those steps to their effect d.
        """
        # Holding the target input delays it by this mean time, so the lag is shortened to match.
        hold_delay = (self.stride - 1) * PERIOD / 2
        system, fraction = self._car.system, PERIOD / (self._settings.response_time - hold_delay)
        step = np.eye(EGO_ENTRIES + 1)  # One step of (state, last input, target input).
        step[2, 2:] = 1 - fraction, fraction
        step[:2, :2] = system.A
        step[:2, 2:] = system.B * step[2, 2:]
        powers = [np.linalg.matrix_power(step, power) for power in range(self.stride + 1)]
        disturbance_map = np.vstack([power[:EGO_ENTRIES, :2].T for power in reversed(powers[:-1])])
        return (
            powers[-1][:EGO_ENTRIES, :EGO_ENTRIES],
            powers[-1][:EGO_ENTRIES, EGO_ENTRIES],
            disturbance_map,
        )


def front_observations(speeds: Array, times: Indices, memory: int) -> Array:
    """Return the front car's part of the observation, as `EcoPolicy` computes it.

    `speeds` has shape (episodes, steps), in m/s. The result holds (mean speeds, RMS acceleration,
    1) for each episode at each of the steps `times`.
    """
    padded = np.pad(speeds, ((0, 0), (memory, 0)), mode="edge")
    sums, now = padded.cumsum(axis=1), times + memory
    means = [(sums[:, now] - sums[:, now - span]) / span for span in spans(memory)]

    squares = ((padded[:, INTERVAL:] - padded[:, :-INTERVAL]) / (INTERVAL * PERIOD)) ** 2
    total = np.zeros_like(means[0])
    for interval in range(intervals(memory)):
        total += squares[:, now - INTERVAL * (interval + 1)]
    front_rms = np.sqrt(total / max(intervals(memory), 1))
    return np.stack([*means, front_rms, np.ones_like(front_rms)], axis=-1)


def _draw_case(
    problem: TrainingProblem, settings: EcoSettings, rng: np.random.Generator, steps: int
) -> Case:
    """Draw a training case, whose front car is the scenario's, one in town, or one in waves.

    The settings `town` and `waves` say how often the last two are drawn.
    """
    if settings.town and rng.random() < settings.town:
        speeds = front_cars.Town().speeds(rng, steps + 1)
    elif rng.random() < settings.waves:
        speeds = _draw_waves(rng, steps)
    else:
        return problem.draw(rng, steps)
    car = require_car(problem.plant)
    return Case(problem.draw(rng, 1).state, speeds.clip(*car.front_speeds)[:, None])


def _draw_waves(rng: np.random.Generator, steps: int) -> Array:
    """Draw `steps` + 1 front speeds in m/s, as waves of random size, regularity and noise."""
    if rng.random() < _SINUSOID_FRACTION:
        mean, period = rng.uniform(5, 32), 12 * 10 ** rng.random()
        amplitude = min(rng.uniform(0.1, 1.2) * period / (2 * np.pi), mean, 8.0)
        wave = front_cars.Sine(mean=mean, amplitude=amplitude, period=period, noise=0)
        speeds = wave.speeds(rng, steps + 1 + int(rng.integers(int(period / PERIOD))))[-steps - 1 :]
    else:
        speeds = front_cars.Waves(noise=rng.uniform(0, 0.015)).speeds(rng, steps + 1)
    if rng.random() < _FAINT_FRACTION:
        speeds = speeds[0] + 10 ** rng.uniform(-1.5, 0) * (speeds - speeds[0])
    return speeds


def drive(actor: Actor, episodes: EcoEpisodes, segment: Segment, settings: EcoSettings) -> Tensor:
    """Simulate the next stretch of every episode, and return the path of (state, last input).

    The shape is (strides + 1, episodes, 3), where a stride is the steps for which one target input
    is held.
    """
    F, g = tensor(episodes.F.T), tensor(episodes.g)
    weights_of_learned = learned_weight(segment.front[..., FRONT_RMS, None], settings.steady)
    given = map(
        tensor, (segment.disturbance_effects, segment.front, segment.noise, weights_of_learned)
    )
    path = [tensor(segment.start)]
    for disturbance_effect, front, noise, weight_of_learned in zip(*given, strict=False):
        target_input = actor(torch.cat([path[-1] + noise, front], dim=1), weight_of_learned)
        path.append(torch.addmm(disturbance_effect, path[-1], F).addcmul(target_input, g))
    return torch.stack(path)


class Costs(NamedTuple):
    """Each episode's mean cost in mg/s, its speeds in m/s, and whether it ended far outside X_I."""

    cost: Tensor
    speeds: Tensor
    lost: Tensor


class EcoCost:
    """The cost that `eco` is trained to minimise. Every term is in mg of fuel per second.

    It is the consumption plus penalties on discomfort, on the time gap, on nearing the edge of X′,
    and on amplifying the front car's accelerations.
    """

    def __init__(
        self, problem: TrainingProblem, settings: EcoSettings, fuel: FuelTable, stride: int
    ) -> None:
        self._car, self._settings, self._fuel = require_car(problem.plant), settings, fuel
        self._stride, self._seconds = stride, stride * PERIOD
        self._H, self._h = map(tensor, skipping_region(problem))
        self._kinetic_price = fuel.kinetic_price()
        self.anneal(1.0)

    def anneal(self, progress: float) -> None:
        """Move from a cost that is easy to learn, at `progress` 0, to the intended cost, at 1.

        At first, amplifying the front car's accelerations costs nothing, and the fuel rates are
        averaged over nearby accelerations, so that a fuel cut-off has a gradient.
        """
        self._amplifying_cost = progress**3 * self._settings.amplifying_cost
        blur = _FIRST_BLUR * (_LAST_BLUR / _FIRST_BLUR) ** progress
        cells = blur / (ACCELERATIONS[1] - ACCELERATIONS[0])
        blurred = ndimage.gaussian_filter1d(self._fuel.rates[::5], cells, axis=1, mode="nearest")
        self._rates = tensor(blurred)[None, None]

    def __call__(self, path: Tensor, segment: Segment) -> Costs:
        """Return each episode's cost over one stretch, from the `path` that `drive` simulated."""
        settings, seconds = self._settings, self._seconds
        states: Any = path[..., :2]
        front = tensor(segment.front_speeds)
        gaps, speeds = map(torch.as_tensor, self._car.gap_and_speed(states, front))
        acceleration = speeds.diff(dim=0) / seconds
        mean_speed = (speeds[1:] + speeds[:-1]) / 2
        jerk = self._car.acceleration(speeds, path[..., 2]).diff(dim=0) / seconds

        fuel = self._fuel_rate(mean_speed, acceleration)
        discomfort = (acceleration - acceleration.clamp(*settings.comfort)).abs()
        excess = self._excess(states[1:])
        at_edge = softplus(excess / _EDGE_WIDTH + 2) / 2 + torch.relu(-speeds[1:])
        rates = fuel + settings.acceleration_cost * acceleration.square()
        rates += settings.jerk_cost * jerk.square() + settings.change_cost * jerk.abs()
        rates += settings.gap_cost * gaps[1:] / speeds[1:].clamp(min=FLOWING_SPEED)
        rates += (settings.discomfort_cost * discomfort + settings.solve_cost * at_edge) / PERIOD

        # Speed and distance left over at the end are worth the fuel that they would cost later.
        kinetic_energy = (speeds[-1].square() - speeds[0].square()) / 2
        per_metre = (fuel.mean(dim=0) / mean_speed.mean(dim=0).clamp(min=5)).detach()
        credit = self._kinetic_price * kinetic_energy - per_metre * (gaps[-1] - gaps[0])

        weights = settings.discount ** (self._stride * torch.arange(len(path)))
        cost = (weights[:-1] @ rates - weights[-1] * credit / seconds) / weights[:-1].sum()
        cost += self._amplifying_cost * self._amplification(acceleration, front, segment)
        return Costs(cost, speeds.detach(), excess[-1] > 10 * _EDGE_WIDTH)

    def _fuel_rate(self, speed: Tensor, acceleration: Tensor) -> Tensor:
        """Interpolate the fuel table, in mg/s. Past the table's ends, the rate is constant."""
        places = [
            2 * (values - axis[0]) / (axis[-1] - axis[0]) - 1
            for values, axis in ((acceleration, ACCELERATIONS), (speed, SPEEDS))
        ]
        grid = torch.stack(places, dim=-1)[None]
        return grid_sample(self._rates, grid, padding_mode="border", align_corners=True)[0, 0]

    def _excess(self, states: Tensor) -> Tensor:
        """Return how far each state is outside X_I ⊖ W, in half-widths of X_I.

        The distance is that past the most violated facet, and is negative inside the region.
        """
        with torch.no_grad():
            nearest = (states @ self._H.T - self._h).argmax(dim=-1)
        return (self._H[nearest] * states).sum(dim=-1) - self._h[nearest]

    def _amplification(self, acceleration: Tensor, front: Tensor, segment: Segment) -> Tensor:
        """Return the fraction by which the RMS acceleration so far exceeds the front car's."""
        both = torch.stack([acceleration, front.diff(dim=0) / self._seconds])
        strides = tensor(segment.earlier_strides) + len(acceleration)
        squares = tensor(segment.earlier_squares) + both.square().sum(dim=1)
        ego, ahead = (squares / strides + torch.finfo().eps).sqrt()
        parts = strides / len(acceleration)  # A later segment must not count for less.
        return parts * torch.relu(ego - ahead) / (ahead + _NEGLIGIBLE_RMS)
