"""Training `eco`: gradient descent on its cost, differentiated through the model.

The model is linear and known, so the gradient over a whole stretch of driving is exact. Training
takes inputs as continuous, and has a price on the edge of X′ in place of the monitor.

What `eco` is trained to make small. Every term is in mg of fuel per second.

The episodes that `eco` trains on: their front cars, and the model over a stride of steps.

A stride is one `response_time`. The aim is chosen once a stride, which makes training that many
times cheaper. The front car does not react to the ego car, so all that depends on it is computed in
advance. An episode is driven in SEGMENTS parts, and each gradient is taken over one part of each.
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
from safeskip.driving.cars import FLOWING, Car
from safeskip.driving.vehicle import ACCELERATIONS, SPEEDS, FuelTable
from safeskip.errors import RunError
from safeskip.policies import torch_layers
from safeskip.policies.eco import INTERVAL, OWN, UNREST, intervals, network_share, spans
from safeskip.policies.torch_layers import tensor
from safeskip.policies.training import TRAINING, EcoSettings, TrainingProblem, skipping_region
from safeskip.simulation.plant import Case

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
        speeds = front_cars.Town().speeds(rng, steps + 1)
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
        wave = front_cars.Sine(mean=mean, amplitude=amplitude, period=period, noise=0)
        speeds = wave.speeds(rng, steps + 1 + int(rng.integers(int(period / PERIOD))))[-steps - 1 :]
    else:
        speeds = front_cars.Waves(noise=rng.uniform(0, 0.015)).speeds(rng, steps + 1)
    if rng.random() < _FAINT:
        speeds = speeds[0] + 10 ** rng.uniform(-1.5, 0) * (speeds - speeds[0])
    return speeds


_EDGE = 0.01  # Over this share of a half-width of X_I, the price of its edge sets in.
_FIRST_BLUR, _LAST_BLUR = 0.08, 0.015  # m/s²
_CALM = 0.05  # m/s²: an RMS acceleration that is too small to compare another with.


class Costs(NamedTuple):
    """Each episode's mean cost, its speeds, and whether it ended far outside X_I."""

    cost: Tensor
    speeds: Tensor
    lost: Tensor


class EcoCost:
    """Consumption, and the prices of discomfort, the gap, the edge of X′ and amplifying a wave."""

    def __init__(
        self, problem: TrainingProblem, settings: EcoSettings, fuel: FuelTable, stride: int
    ) -> None:
        assert isinstance(problem.plant, Car)
        self._car, self._settings, self._fuel = problem.plant, settings, fuel
        self._stride, self._seconds = stride, stride * PERIOD
        self._H, self._h = map(tensor, skipping_region(problem))
        self._kinetic_price = fuel.kinetic_price()
        self.tighten(1.0)

    def tighten(self, progress: float) -> None:
        """Go from a cost that is easy to learn, at 0, to the one that is meant, at 1.

        At first, amplifying is free, and the rates are averaged over nearby accelerations, so that
        a fuel cut-off has a gradient.
        """
        self._amplifying_cost = progress**3 * self._settings.amplifying_cost
        blur = _FIRST_BLUR * (_LAST_BLUR / _FIRST_BLUR) ** progress
        cells = blur / (ACCELERATIONS[1] - ACCELERATIONS[0])
        blurred = ndimage.gaussian_filter1d(self._fuel.rates[::5], cells, axis=1, mode="nearest")
        self._rates = tensor(blurred)[None, None]

    def __call__(self, path: Tensor, segment: Segment) -> Costs:
        """`path[stride, episode]` is (state, last input)."""
        settings, seconds = self._settings, self._seconds
        states: Any = path[..., :2]
        front = tensor(segment.front_speeds)
        gaps, speeds = map(torch.as_tensor, self._car.gap_and_speed(states, front))
        acceleration = speeds.diff(dim=0) / seconds
        mean_speed = (speeds[1:] + speeds[:-1]) / 2
        jerk = self._car.acceleration(speeds, path[..., 2]).diff(dim=0) / seconds

        fuel = self._rate(mean_speed, acceleration)
        harshness = (acceleration - acceleration.clamp(*settings.comfort)).abs()
        excess = self._excess(states[1:])
        at_edge = softplus(excess / _EDGE + 2) / 2 + torch.relu(-speeds[1:])
        rates = fuel + settings.acceleration_cost * acceleration.square()
        rates += settings.jerk_cost * jerk.square() + settings.change_cost * jerk.abs()
        rates += settings.gap_cost * gaps[1:] / speeds[1:].clamp(min=FLOWING)
        rates += (settings.discomfort_cost * harshness + settings.solve_cost * at_edge) / PERIOD

        # Speed and distance left over at the end are worth the fuel that they would cost later.
        kinetic_energy = (speeds[-1].square() - speeds[0].square()) / 2
        per_metre = (fuel.mean(dim=0) / mean_speed.mean(dim=0).clamp(min=5)).detach()
        credit = self._kinetic_price * kinetic_energy - per_metre * (gaps[-1] - gaps[0])

        weights = settings.discount ** (self._stride * torch.arange(len(path)))
        cost = (weights[:-1] @ rates - weights[-1] * credit / seconds) / weights[:-1].sum()
        cost += self._amplifying_cost * self._amplification(acceleration, front, segment)
        return Costs(cost, speeds.detach(), excess[-1] > 10 * _EDGE)

    def _rate(self, speed: Tensor, acceleration: Tensor) -> Tensor:
        """The table, interpolated. Past its ends, the rate stays as it is there."""
        places = [
            2 * (values - axis[0]) / (axis[-1] - axis[0]) - 1
            for values, axis in ((acceleration, ACCELERATIONS), (speed, SPEEDS))
        ]
        grid = torch.stack(places, dim=-1)[None]
        return grid_sample(self._rates, grid, padding_mode="border", align_corners=True)[0, 0]

    def _excess(self, states: Tensor) -> Tensor:
        """How far each state is past the nearest facet of the region where skips may lead."""
        with torch.no_grad():
            nearest = (states @ self._H.T - self._h).argmax(dim=-1)
        return (self._H[nearest] * states).sum(dim=-1) - self._h[nearest]

    def _amplification(self, acceleration: Tensor, front: Tensor, segment: Segment) -> Tensor:
        """By what share the episode's RMS acceleration so far is above the front car's."""
        both = torch.stack([acceleration, front.diff(dim=0) / self._seconds])
        strides = tensor(segment.earlier_strides) + len(acceleration)
        squares = tensor(segment.earlier_squares) + both.square().sum(dim=1)
        own, ahead = (squares / strides + torch.finfo().eps).sqrt()
        parts = strides / len(acceleration)  # A later part must not count for less.
        return parts * torch.relu(own - ahead) / (ahead + _CALM)


WIDTH = 64
_COST_UNIT = 1000.0  # mg/s, so that gradients are of order 1


class Actor(nn.Module):
    """`EcoPolicy`'s aim, in torch."""

    def __init__(self, laws: Array, features: Array) -> None:
        super().__init__()
        self._laws, self._features = laws, features
        self._linear = tensor(np.vstack([laws, features]).T)
        self.perceptron = torch_layers.perceptron(len(features), WIDTH, 1)
        for parameter in self.perceptron[-1].parameters():
            parameter.data *= 0.1  # At first, the feedback law drives almost alone.

    def forward(self, seen: Tensor, share: Tensor) -> Tensor:
        matching, feedback, features = (seen @ self._linear).tensor_split([1, 2], dim=1)
        return torch.lerp(matching, feedback + self.perceptron(features), share)

    def export(self) -> list[Array]:
        """The layers of a `NeuralNetwork`, with the features folded into the perceptron's first."""
        features, first, *others = torch_layers.export(self._features, self.perceptron)
        constant = np.eye(features.shape[1])[-1]
        return [self._laws, first @ np.vstack([features, constant]), *others]


def train(problem: TrainingProblem, settings: EcoSettings, fuel: FuelTable) -> list[Array]:
    """The layers of a policy that makes the consumption in this table small."""
    torch_layers.seed_torch(settings.seed)
    episodes = EcoEpisodes(problem, settings, np.random.default_rng([TRAINING, settings.seed]))
    actor = Actor(*linear_maps(problem, settings, episodes.fronts))
    cost = EcoCost(problem, settings, fuel, episodes.stride)
    optimisers = _optimisers(actor, settings.learning_rate)

    for iteration in trange(settings.iterations, desc="training eco", leave=False, mininterval=1):
        remaining = 1 - iteration / settings.iterations
        if iteration % 20 == 0:
            cost.tighten(min(1.5 * (1 - remaining), 1.0))
        segment = episodes.segment()
        path = drive(actor, episodes, segment, settings)
        costs = cost(path, segment)

        actor.zero_grad()
        (costs.cost.mean() / _COST_UNIT).backward()
        if not nn.utils.clip_grad_norm_(actor.parameters(), 1.0).isfinite():
            raise RunError("training eco diverged: lower eco.learning_rate or eco.episode_steps")
        pace = min((iteration + 1) / 10, 1.0, 1.5 * remaining)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = pace * optimiser.defaults["lr"]
            optimiser.step()
        episodes.advance(path[-1].detach().numpy(), costs.speeds.numpy(), costs.lost.numpy())
    return actor.export()


def drive(actor: Actor, episodes: EcoEpisodes, segment: Segment, settings: EcoSettings) -> Tensor:
    """`path[stride, episode]`, of (state, last input)."""
    F, g = tensor(episodes.F.T), tensor(episodes.g)
    shares = network_share(segment.front[..., UNREST, None], settings.steady)
    given = map(tensor, (segment.pushes, segment.front, segment.noise, shares))
    path = [tensor(segment.start)]
    for push, front, noise, share in zip(*given, strict=False):
        aim = actor(torch.cat([path[-1] + noise, front], dim=1), share)
        path.append(torch.addmm(push, path[-1], F).addcmul(aim, g))
    return torch.stack(path)


def _optimisers(actor: Actor, rate: float) -> list[torch.optim.Optimizer]:
    """Muon for the hidden layers, on which it needs far fewer steps, and Adam for the rest."""
    first, first_bias, second, *others = actor.parameters()
    return [
        torch.optim.Muon([first, second], rate, weight_decay=0, momentum=0.9),
        torch.optim.Adam([first_bias, *others], rate / 6, betas=(0.9, 0.99), fused=True),
    ]


def linear_maps(
    problem: TrainingProblem, settings: EcoSettings, fronts: Array
) -> tuple[Array, Array]:
    """The two linear laws and the network's features. Each row is a function of the vector seen."""
    car, system = problem.plant, problem.plant.system
    assert isinstance(car, Car)
    basis = np.eye(OWN + fronts.shape[1])
    state, last_input, means, unrest, one = basis[:2], basis[2], basis[OWN:UNREST], *basis[UNREST:]
    speed = car.gap_and_speed(state.T, means[0])[1]
    lower, upper = problem.sets.invariant.bounds
    half_width = (upper - lower) / 2
    centred = state - np.outer(lower + half_width, one)

    # With this gain, the lagging input still passes on no wave larger than it came.
    matching = car.drag * speed + 0.45 / settings.response_time * (means[0] - speed)
    weight = np.eye(1) * settings.response_time**2 / 4
    P = solve_discrete_are(system.A, system.B, np.diag(half_width**-2), weight)
    gain = -np.linalg.solve(weight + system.B.T @ P @ system.B, system.B.T @ P @ system.A)
    feedback = system.operating_input * one + gain[0] @ centred

    levels = np.array([means[0], unrest] if settings.steady else [means[0]])
    levels -= np.outer((fronts @ levels[:, OWN:].T).mean(axis=0), one)
    of_front = np.vstack([levels, means[:-1] - means[1:]])
    spread = (fronts @ of_front[:, OWN:].T).std(axis=0).clip(min=1e-3)
    own = [*(centred * ([2, 4] / half_width)[:, None]), car.acceleration(speed, last_input)]
    return np.array([matching, feedback]), np.vstack([own, of_front / spread[:, None]])
