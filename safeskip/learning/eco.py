"""`eco`: policy iteration on fuel, with a network for the value and one for the choice.

The front car does not react to the ego car, and the model is known. So each sampled step shows
where *every* action would have led, under the same front speed. Actions are then compared free of
that noise, which at 0.1 s a step is far larger than the differences between them.
"""

import contextlib
import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import trange

from safeskip.arrays import Array
from safeskip.driving.fuel import FuelTable
from safeskip.driving.models import PERIOD, Car
from safeskip.errors import RunError
from safeskip.learning import layers
from safeskip.learning.settings import EcoSettings
from safeskip.learning.training_env import TRAINING, VALIDATION, TrainingEnv, TrainingProblem

EPISODES, STEPS, BATCH, EPOCHS, WIDTH = 128, 32, 256, 2, 64
TRACE_DECAY = 0.9  # The λ of the multi-step returns.
CHECKPOINTS = (0.7, 0.8, 0.9, 1.0)  # The shares of training at which the policy is validated.
_BARRED = -1e9

Cost = Callable[[TrainingEnv, Array], Array]


class Round(NamedTuple):
    """STEPS × EPISODES samples. `cost` and `outcome` have an entry for every action."""

    seen: Tensor
    barred: Tensor
    cost: Tensor
    outcome: Tensor
    taken: Tensor
    ended: Tensor


def train(problem: TrainingProblem, settings: EcoSettings, fuel: FuelTable) -> list[Array]:
    """The layers of the policy that did best on the validation cases."""
    layers.seed_torch(settings.seed)
    rng = np.random.default_rng([TRAINING, settings.seed])
    episodes = TrainingEnv(problem, EPISODES, settings.memory, rng, (1, 2 * settings.episode_steps))
    cost = _cost(problem, settings, fuel)
    features = _features(problem, settings, rng)
    actor = layers.perceptron(len(features), WIDTH, len(problem.skips) + 1)
    critic = layers.perceptron(len(features), WIDTH, 1, nn.SiLU)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], fused=True)
    unit = 20 * float(fuel.per_step(np.array(30.0), np.array(0.0)))  # mg per unit of the critic
    checkpoints = {max(round(share * settings.iterations), 1) for share in CHECKPOINTS}
    best_score, best = np.inf, actor

    for iteration in trange(settings.iterations, desc="training eco", leave=False, mininterval=1):
        remaining = 1 - iteration / settings.iterations
        temperature = settings.temperature * 10**remaining
        optimiser.param_groups[0]["lr"] = settings.learning_rate * min(1.0, 1.5 * remaining)
        with torch.no_grad():
            samples = _collect(episodes, actor, features, cost)
            worth = samples.cost + settings.discount * unit * critic(samples.outcome)[..., 0]
            returns = _returns(samples, worth, unit * critic(samples.seen)[..., 0], actor, settings)
            worth = worth.masked_fill(samples.barred, torch.inf)
            regret = ((worth - worth.amin(-1, keepdim=True)) / temperature).clamp(max=100)
        seen, barred, regret, returns = (
            part.flatten(0, 1) for part in (samples.seen, samples.barred, regret, returns / unit)
        )
        for _ in range(EPOCHS):
            for batch in torch.randperm(len(seen)).split(BATCH):
                log_odds = actor(seen[batch]).masked_fill(barred[batch], _BARRED).log_softmax(-1)
                ideal = (-regret[batch]).masked_fill(barred[batch], _BARRED).softmax(-1)
                # The first term weighs a wrong choice by its cost; the second keeps it learnable.
                loss = (log_odds.exp() * (regret[batch] + log_odds) - ideal * log_odds).sum(-1)
                loss = loss + (critic(seen[batch])[:, 0] - returns[batch]).square()
                optimiser.zero_grad()
                loss.mean().backward()
                optimiser.step()
        if iteration + 1 in checkpoints:
            score = _validate(problem, settings, actor, features, cost)
            if score < best_score:
                best_score, best = score, copy.deepcopy(actor)
    return layers.export(features, best)


def _collect(episodes: TrainingEnv, actor: nn.Module, features: Array, cost: Cost) -> Round:
    """Drive on, sampling the actor's choices, and note what each action would have done."""
    step, steps = episodes.problem.plant.system.step, []
    for _ in range(STEPS):
        seen, barred = layers.apply(features, episodes.observed), torch.tensor(~episodes.allowed)
        taken = torch.multinomial(actor(seen).masked_fill(barred, _BARRED).softmax(-1), 1)
        inputs = _inputs(episodes)
        costs = torch.from_numpy(cost(episodes, inputs)).float()
        states = step(episodes.state[:, None], inputs[..., None], episodes.disturbance[:, None])
        ended = episodes.advance(taken[:, 0].numpy())
        # Features are linear, so another action's differ only by its state and input.
        change = np.dstack([states, inputs]) - episodes.observed[:, None, :3]
        outcome = layers.apply(features, episodes.observed)[:, None]
        outcome = outcome + torch.from_numpy(change @ features[:, :3].T).float()
        steps.append((seen, barred, costs, outcome, taken, torch.from_numpy(ended)))
        episodes.restart(ended)
    return Round(*map(torch.stack, zip(*steps, strict=True)))


def _returns(
    samples: Round, worth: Tensor, value: Tensor, actor: nn.Module, settings: EcoSettings
) -> Tensor:
    """λ-returns of the actor's best choice, with each step's sampled action averaged out."""
    odds = (2 * actor(samples.seen)).masked_fill(samples.barred, _BARRED).softmax(-1)
    error = (odds * worth).sum(-1) - value
    carried = settings.discount * TRACE_DECAY * ~samples.ended
    for t in reversed(range(STEPS - 1)):
        error[t] += carried[t] * error[t + 1]
    return value + error


def _validate(
    problem: TrainingProblem, settings: EcoSettings, actor: nn.Module, features: Array, cost: Cost
) -> float:
    """The total cost of the actor's best choices, on cases that training never sees."""
    rng, steps = np.random.default_rng([VALIDATION, settings.seed]), settings.episode_steps
    episodes, total = TrainingEnv(problem, EPISODES, settings.memory, rng, (steps, steps)), 0.0
    for _ in range(steps):
        actions = episodes.best(layers.scores(actor, features, episodes.observed))
        total += cost(episodes, _inputs(episodes))[np.arange(EPISODES), actions].sum()
        episodes.advance(actions)
    return total


def _speed(episodes: TrainingEnv) -> Array:
    car = episodes.problem.plant
    assert isinstance(car, Car)
    return car.gap_and_speed(episodes.state, episodes.history[:, -1, 0])[1][:, None]


def _inputs(episodes: TrainingEnv) -> Array:
    """The input that each action would give, for the targets only: the monitor decides the real."""
    problem = episodes.problem
    inputs = np.tile(
        np.append(np.array(problem.skips), problem.plant.system.operating_input), (EPISODES, 1)
    )
    for row, state in enumerate(episodes.state):
        with contextlib.suppress(RunError):
            inputs[row, -1:] = problem.controller(state.copy())
    return np.maximum(inputs, -_speed(episodes) / PERIOD)


def _cost(problem: TrainingProblem, settings: EcoSettings, fuel: FuelTable) -> Cost:
    """Fuel, plus the prices of a solve, of a change of input and of discomfort."""
    car = problem.plant
    assert isinstance(car, Car)

    def cost(episodes: TrainingEnv, inputs: Array) -> Array:
        speed = _speed(episodes)
        acceleration = car.acceleration(speed, inputs)
        total = fuel.per_step(speed, acceleration)
        total += settings.change_cost * np.abs(inputs - episodes.last_input)
        total += settings.discomfort_cost * np.abs(
            acceleration - acceleration.clip(*settings.comfort)
        )
        total[:, -1] += settings.solve_cost
        return total

    return cost


def _features(problem: TrainingProblem, settings: EcoSettings, rng: np.random.Generator) -> Array:
    """State, last input, front speed, and its lead over its means across 2, 4, 8 … steps."""
    memory = settings.memory
    spans = [min(2**power, memory) for power in range(1, (memory - 1).bit_length() + 1)]
    features = np.zeros((4 + len(spans), 3 + memory))
    features[:3, :3], features[3:, -1] = np.eye(3), 1.0
    for row, span in enumerate(spans, start=4):
        features[row, -span:] -= 1 / span
    histories = [problem.draw(rng, memory + int(rng.integers(600))).signals for _ in range(300)]
    states = rng.uniform(*problem.sets.invariant.bounds, (len(histories), 2))
    inputs = rng.choice(settings.inputs, len(histories))
    samples = np.c_[states, inputs, [history[-memory:, 0] for history in histories]]
    return layers.standardised(features, samples)
