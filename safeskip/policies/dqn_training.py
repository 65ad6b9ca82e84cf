"""The paper's double deep Q-learning (van Hasselt, Guez and Silver, 2016).

The paper's reward hardly tells apart policies whose fuel differs by a tenth, so the last network
of a run is a matter of luck. The one kept is the checkpoint that saves most on validation cases.
"""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import nn
from torch.nn.functional import mse_loss
from tqdm import trange

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.cars import Car
from safeskip.driving.vehicle import FuelTable
from safeskip.policies import torch_layers
from safeskip.policies.training import (
    TRAINING,
    VALIDATION,
    DqnSettings,
    TrainingEnv,
    TrainingProblem,
)

EPISODES, WIDTH, BATCH = 64, 64, 256
REPLAY_STEPS = 4000  # of all episodes
TARGET_EVERY = 50
CHECKPOINTS, VALIDATION_CASES = 30, 400


def train(problem: TrainingProblem, settings: DqnSettings, fuel: FuelTable | None) -> list[Array]:
    """The layers of a Q-network. Validation counts `fuel`, or energy if there is no table."""
    torch_layers.seed_torch(settings.seed)
    rng = np.random.default_rng([TRAINING, settings.seed])
    system, length = problem.plant.system, settings.episode_steps
    episodes = TrainingEnv(problem, EPISODES, settings.memory, rng, (length, length))
    features = _features(problem, settings.memory, rng)
    actions = episodes.allowed.shape[1]
    online = torch_layers.perceptron(len(features), WIDTH, actions)
    target = copy.deepcopy(online)
    optimiser = torch.optim.Adam(online.parameters(), settings.learning_rate, fused=True)
    unit = max(settings.exit_weight, 100 * settings.energy_weight) or 1.0  # Rewards of order 1.
    saving = _validation(problem, settings, fuel)
    checkpoints = set(
        np.linspace(settings.updates // 4, settings.updates - 1, CHECKPOINTS, dtype=int)
    )
    best_saving, kept = -np.inf, online

    size = REPLAY_STEPS * EPISODES
    before, after = torch.zeros(size, len(features)), torch.zeros(size, len(features))
    taken, reward = torch.zeros(size, 1, dtype=torch.long), torch.zeros(size)
    barred = torch.zeros(size, actions, dtype=torch.bool)

    for update in trange(settings.updates, desc="training dqn", leave=False, mininterval=1):
        progress = update / settings.updates
        rows = slice(start := update % REPLAY_STEPS * EPISODES, start + EPISODES)

        # Act ε-greedily among the allowed actions: outside X′, that is the controller alone.
        before[rows] = torch_layers.apply(features, episodes.observed)
        scores = torch_layers.scores(online, features, episodes.observed)
        exploring = rng.random((EPISODES, 1)) < max(0.05, 1 - 4 * progress)
        scores = np.where(exploring, rng.random(scores.shape), scores)
        action = episodes.best(scores)
        ended = episodes.advance(action)

        left = ~episodes.allowed[:, :-1].any(axis=1)
        energy = system.energy(episodes.last_input)
        penalty = settings.exit_weight * left + settings.energy_weight * energy
        taken[rows, 0], reward[rows] = torch.from_numpy(action), torch.from_numpy(-penalty / unit)
        after[rows] = torch_layers.apply(features, episodes.observed)
        barred[rows] = torch.from_numpy(~episodes.allowed)
        episodes.restart(ended)  # A time limit is no terminal state: the target still bootstraps.

        # The online network picks the next action, among the allowed, and the target values it.
        batch = torch.randint(min((update + 1) * EPISODES, size), (BATCH,))
        with torch.no_grad():
            best = online(after[batch]).masked_fill(barred[batch], -torch.inf).argmax(1, True)
            aim = reward[batch] + settings.discount * target(after[batch]).gather(1, best)[:, 0]
        loss = mse_loss(online(before[batch]).gather(1, taken[batch])[:, 0], aim)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        if update % TARGET_EVERY == 0:
            target.load_state_dict(online.state_dict())
        if update in checkpoints and (saved := saving(online, features)) > best_saving:
            best_saving, kept = saved, copy.deepcopy(online)
    return torch_layers.export(features, kept)


def _validation(
    problem: TrainingProblem, settings: DqnSettings, fuel: FuelTable | None
) -> Callable[[nn.Module, Array], float]:
    """A network's mean per-case saving against the controller alone, on the validation cases."""
    plant, steps = problem.plant, settings.episode_steps

    def used(score: Callable[[Array], Array]) -> Array:
        rng = np.random.default_rng([VALIDATION, settings.seed])
        episodes = TrainingEnv(problem, VALIDATION_CASES, settings.memory, rng, (steps, steps))
        total = np.zeros(VALIDATION_CASES)
        for _ in range(steps):
            state, signal = episodes.state.copy(), episodes.history[:, -1, 0].copy()
            episodes.advance(episodes.best(score(episodes.observed)))
            if fuel and isinstance(plant, Car):
                speed = plant.gap_and_speed(state, signal)[1]
                change = PERIOD * plant.acceleration(speed, episodes.last_input[:, 0])
                total += fuel.rate(speed + change, change / settings.validation_period)
            else:
                total += plant.system.energy(episodes.last_input)
        return total

    baseline = used(lambda _: np.eye(len(problem.skips) + 1)[-1])
    counted = baseline > 0

    def saving(network: nn.Module, features: Array) -> float:
        ratios = used(partial(torch_layers.scores, network, features))[counted] / baseline[counted]
        return 1 - float(ratios.sum()) / max(len(ratios), 1)

    return saving


def _features(problem: TrainingProblem, memory: int, rng: np.random.Generator) -> Array:
    """The state and the history, standardised. The paper's agent does not see the last input."""
    n, m = problem.plant.system.B.shape
    cases = [problem.draw(rng, memory + int(rng.integers(100))) for _ in range(200)]
    samples = np.array([[*x, *np.zeros(m), *signals[-memory:].ravel()] for x, signals, _ in cases])
    features = np.delete(np.eye(samples.shape[1]), np.s_[n : n + m], axis=0)
    samples[:, :n] = rng.uniform(*problem.sets.invariant.bounds, (len(samples), n))
    return torch_layers.standardised(features, samples)
