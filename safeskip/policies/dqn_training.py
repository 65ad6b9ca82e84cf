"""Training of `dqn` by the paper's double Q-learning (van Hasselt, Guez and Silver, 2016).

The quality of the last network is a matter of luck, so training keeps the checkpoint that does best
on validation cases. With `checkpoint: reward`, that is the one with the highest reward, and nothing
but the paper's reward shapes the policy. With `checkpoint: fuel`, which is our addition and the
default, it is the one that saves most fuel: the reward hardly distinguishes policies whose fuel
differs by a tenth.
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
from safeskip.driving.cars import as_car
from safeskip.driving.vehicle import FuelTable
from safeskip.policies import torch_layers
from safeskip.policies.training import (
    TRAINING,
    VALIDATION,
    DqnSettings,
    TrainingEnv,
    TrainingProblem,
)

EPISODES = 64  # The number of episodes that run side by side.
WIDTH = 64  # The number of units in each hidden layer.
BATCH = 256  # The number of transitions in each gradient step.
REPLAY_STEPS = 4000  # The replay buffer holds this many steps of every episode.
TARGET_EVERY = 50  # The number of updates between two copies to the target network.
CHECKPOINTS = 30  # The number of networks that are compared on the validation cases.
VALIDATION_CASES = 400


def train(problem: TrainingProblem, settings: DqnSettings, fuel: FuelTable | None) -> list[Array]:
    """Train a Q-network, and return its layers as a `NeuralNetwork` holds them.

    Unless the settings choose the checkpoint by reward, it is chosen by the consumption in the
    table `fuel`, or by the paper's energy if there is no table.
    """
    torch_layers.seed_torch(settings.seed)
    rng = np.random.default_rng([TRAINING, settings.seed])
    length = settings.episode_steps
    episodes = TrainingEnv(problem, EPISODES, settings.memory, rng, (length, length))
    features = _feature_map(problem, settings.memory, rng)
    actions = episodes.allowed.shape[1]
    online = torch_layers.perceptron(len(features), WIDTH, actions)
    target = copy.deepcopy(online)
    optimiser = torch.optim.Adam(online.parameters(), settings.learning_rate, fused=True)
    # Rewards are divided by this, so that they are of order 1.
    reward_unit = max(settings.exit_weight, 100 * settings.energy_weight) or 1.0
    if settings.checkpoint == "reward":
        validate = _validation_reward(problem, settings)
    else:
        validate = _validation_saving(problem, settings, fuel)
    checkpoints = set(
        np.linspace(settings.updates // 4, settings.updates - 1, CHECKPOINTS, dtype=int)
    )
    best_score, best_network = -np.inf, online

    # The replay buffer has a row for each transition, and is overwritten in a circle.
    size = REPLAY_STEPS * EPISODES
    features_before, features_after = (
        torch.zeros(size, len(features)),
        torch.zeros(size, len(features)),
    )
    taken, reward = torch.zeros(size, 1, dtype=torch.long), torch.zeros(size)
    forbidden = torch.zeros(size, actions, dtype=torch.bool)

    for update in trange(settings.updates, desc="training dqn", leave=False, mininterval=1):
        progress = update / settings.updates
        start = update % REPLAY_STEPS * EPISODES
        rows = slice(start, start + EPISODES)

        # Act ε-greedily among the allowed actions: outside X′, that is the controller alone.
        features_before[rows] = torch_layers.apply(features, episodes.observed)
        scores = torch_layers.scores(online, features, episodes.observed)
        exploring = rng.random((EPISODES, 1)) < max(0.05, 1 - 4 * progress)
        scores = np.where(exploring, rng.random(scores.shape), scores)
        action = episodes.best_actions(scores)
        ended = episodes.advance(action)

        taken[rows, 0] = torch.from_numpy(action)
        reward[rows] = torch.from_numpy(episodes.reward(settings) / reward_unit)
        features_after[rows] = torch_layers.apply(features, episodes.observed)
        forbidden[rows] = torch.from_numpy(~episodes.allowed)
        episodes.restart(ended)  # A time limit is no terminal state: the target still bootstraps.

        # The online network picks the next action, among the allowed, and the target values it.
        batch = torch.randint(min((update + 1) * EPISODES, size), (BATCH,))
        with torch.no_grad():
            next_action = (
                online(features_after[batch])
                .masked_fill(forbidden[batch], -torch.inf)
                .argmax(1, True)
            )
            target_value = (
                reward[batch]
                + settings.discount * target(features_after[batch]).gather(1, next_action)[:, 0]
            )
        loss = mse_loss(online(features_before[batch]).gather(1, taken[batch])[:, 0], target_value)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        if update % TARGET_EVERY == 0:
            target.load_state_dict(online.state_dict())
        if update in checkpoints and (score := validate(online, features)) > best_score:
            best_score, best_network = score, copy.deepcopy(online)
    return torch_layers.export(features, best_network)


def _validation_reward(
    problem: TrainingProblem, settings: DqnSettings
) -> Callable[[nn.Module, Array], float]:
    """Return a function that gives a Q-network's mean discounted reward on validation cases.

    The function takes the neural network and its feature map, the affine map from an observation to
    that network's input.
    """
    steps = settings.episode_steps

    def mean_reward(network: nn.Module, features: Array) -> float:
        rng = np.random.default_rng([VALIDATION, settings.seed])
        episodes = TrainingEnv(problem, VALIDATION_CASES, settings.memory, rng, (steps, steps))
        total = 0.0
        for step in range(steps):
            scores = torch_layers.scores(network, features, episodes.observed)
            episodes.advance(episodes.best_actions(scores))
            total += settings.discount**step * float(episodes.reward(settings).mean())
        return total

    return mean_reward


def _validation_saving(
    problem: TrainingProblem, settings: DqnSettings, fuel: FuelTable | None
) -> Callable[[nn.Module, Array], float]:
    """Return a function that gives a Q-network's saving on the validation cases.

    The function takes the neural network and its feature map, the affine map from an observation to
    that network's input. The saving is the mean, over the cases, of the fraction of the consumption
    with no skipping that is saved.
    """
    plant, steps = problem.plant, settings.episode_steps
    car = as_car(plant)

    def consumption(score: Callable[[Array], Array]) -> Array:
        """Return each case's consumption when `score` maps observations to the actions' scores."""
        rng = np.random.default_rng([VALIDATION, settings.seed])
        episodes = TrainingEnv(problem, VALIDATION_CASES, settings.memory, rng, (steps, steps))
        total = np.zeros(VALIDATION_CASES)
        for _ in range(steps):
            state, signal = episodes.state.copy(), episodes.history[:, -1, 0].copy()
            episodes.advance(episodes.best_actions(score(episodes.observed)))
            if fuel and car is not None:
                speed = car.gap_and_speed(state, signal)[1]
                change = PERIOD * car.acceleration(speed, episodes.last_input[:, 0])
                total += fuel.rate(speed + change, change / settings.validation_period)
            else:
                total += plant.system.energy(episodes.last_input)
        return total

    # The baseline gives the highest score to the last action, which runs the controller.
    baseline = consumption(lambda _: np.eye(len(problem.skips) + 1)[-1])
    counted = baseline > 0

    def saving(network: nn.Module, features: Array) -> float:
        ratios = (
            consumption(partial(torch_layers.scores, network, features))[counted]
            / baseline[counted]
        )
        return 1 - float(ratios.sum()) / max(len(ratios), 1)

    return saving


def _feature_map(problem: TrainingProblem, memory: int, rng: np.random.Generator) -> Array:
    """Return the affine map from an observation to the standardised state and history.

    The map leaves out the last input, which the paper's agent does not see.
    """
    n, m = problem.plant.system.B.shape
    cases = [problem.draw(rng, memory + int(rng.integers(100))) for _ in range(200)]
    samples = np.array([[*x, *np.zeros(m), *signals[-memory:].ravel()] for x, signals, _ in cases])
    features = np.delete(np.eye(samples.shape[1]), np.s_[n : n + m], axis=0)
    samples[:, :n] = rng.uniform(*problem.sets.invariant.bounds, (len(samples), n))
    return torch_layers.standardised(features, samples)
