"""Training `eco`: gradient descent on its cost, differentiated through the model.

The model is linear and known, so the gradient over a whole stretch of driving is exact. Training
takes inputs as continuous, and has a price on the edge of X′ in place of the monitor.
"""

import numpy as np
import torch
from scipy.linalg import solve_discrete_are
from torch import Tensor, nn
from tqdm import trange

from safeskip.arrays import Array
from safeskip.driving.fuel import FuelTable
from safeskip.driving.models import Car
from safeskip.errors import RunError
from safeskip.learning import layers
from safeskip.learning.eco_cost import EcoCost
from safeskip.learning.eco_episodes import EcoEpisodes, Segment
from safeskip.learning.eco_policy import OWN, UNREST, network_share
from safeskip.learning.layers import tensor
from safeskip.learning.settings import EcoSettings
from safeskip.learning.training_env import TRAINING, TrainingProblem

WIDTH = 64
_COST_UNIT = 1000.0  # mg/s, so that gradients are of order 1


class Actor(nn.Module):
    """`EcoPolicy`'s aim, in torch."""

    def __init__(self, laws: Array, features: Array) -> None:
        super().__init__()
        self._laws, self._features = laws, features
        self._linear = tensor(np.vstack([laws, features]).T)
        self.perceptron = layers.perceptron(len(features), WIDTH, 1)
        for parameter in self.perceptron[-1].parameters():
            parameter.data *= 0.1  # At first, the feedback law drives almost alone.

    def forward(self, seen: Tensor, share: Tensor) -> Tensor:
        matching, feedback, features = (seen @ self._linear).tensor_split([1, 2], dim=1)
        return torch.lerp(matching, feedback + self.perceptron(features), share)

    def export(self) -> list[Array]:
        """The layers of a `Network`, with the features folded into the perceptron's first."""
        features, first, *others = layers.export(self._features, self.perceptron)
        constant = np.eye(features.shape[1])[-1]
        return [self._laws, first @ np.vstack([features, constant]), *others]


def train(problem: TrainingProblem, settings: EcoSettings, fuel: FuelTable) -> list[Array]:
    """The layers of a policy that makes the consumption in this table small."""
    layers.seed_torch(settings.seed)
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
