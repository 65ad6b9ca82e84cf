"""What a policy is trained on: the problem, a batch of episodes, and the trainers' settings.

The settings are sections of a scenario file, and are stored in each trained policy's record. This
module imports no torch, so that running a trained policy needs none.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from safeskip.arrays import Array, Mask
from safeskip.fields import Count, Interval, Number, Positive, Section, Seed, Weight, key
from safeskip.monitor.interface import CONTROL, Controller
from safeskip.monitor.skips import Skip
from safeskip.policies.rules import no_skip
from safeskip.sets.safe_sets import SafeSets
from safeskip.simulation.plant import Case, Plant

# Every seed begins with one of these, so evaluation never meets a case of training or tuning.
EVALUATION, TRAINING, VALIDATION = 0, 1, 2

Discount = Annotated[Number, Field(gt=0, lt=1)]
Rate = Annotated[Number, Field(gt=0, le=1)]
Fraction = Annotated[Weight, Field(le=1)]


@dataclass(frozen=True)
class TrainingProblem:
    """The plant, sets, controller, skips and cases for which a policy is trained or tuned."""

    plant: Plant
    sets: SafeSets
    controller: Controller
    skips: Sequence[Skip]
    draw: Callable[[np.random.Generator, int], Case]
    """The function that draws a random case, from a generator and a number of steps."""


def skipping_region(problem: TrainingProblem) -> tuple[Array, Array]:
    """Return H and h of the Pontryagin difference X_I ⊖ W, into which a skip must lead.

    The rows are scaled so that H x − h is measured in half-widths of X_I.
    """
    invariant = problem.sets.invariant
    lower, upper = invariant.bounds
    lengths = np.linalg.norm(invariant.H * (upper - lower) / 2, axis=1)
    h = invariant.h - problem.sets.model.disturbances.support(invariant.H)
    return invariant.H / lengths[:, None], h / lengths


class TrainingEnv:
    """A batch of `count` training episodes, which run on the model behind the monitor.

    Row i of each array describes episode i at its current step. The length of each episode is drawn
    from the range `steps`, ends included. Action k takes skip k, and the last action runs the
    controller.

    Attributes
    ----------
    observed : array of shape (count, n + m + memory * signals)
        The neural network's input, which is (state, last input, history).
    state, last_input, history : arrays of shape (count, n), (count, m), (count, memory, signals)
        Views of the parts of `observed`.
    next_signal : array of shape (count, signals)
        The signal of the coming step, which the agent does not see.
    allowed : bool array of shape (count, skips + 1)
        Which actions the monitor allows. The last, the controller, is always allowed.
    """

    def __init__(
        self,
        problem: TrainingProblem,
        count: int,
        memory: int,
        rng: np.random.Generator,
        steps: tuple[int, int],
    ) -> None:
        self.problem, self._rng, self._steps = problem, rng, steps
        plant = problem.plant
        self._monitor = plant.batch_monitor(problem.sets, problem.skips)
        # The policy is never asked: `advance` passes the actions.
        self._monitor.start([problem.controller] * count, [no_skip] * count)
        n, m = plant.system.B.shape
        width = problem.draw(rng, 1).signals.shape[1]
        self.observed = np.zeros((count, n + m + memory * width))
        self.state, self.last_input, history = np.split(self.observed, [n, n + m], axis=1)
        self.history = history.reshape(count, memory, width)
        self.next_signal = np.zeros((count, width))
        self.allowed = np.ones((count, len(problem.skips) + 1), dtype=bool)
        self._signals = [np.empty(0)] * count
        self.restart(np.ones(count, dtype=bool))

    def best_actions(self, scores: Array) -> NDArray[np.int64]:
        """Return each episode's allowed action of highest score, from a score per action."""
        return np.where(self.allowed, scores, -np.inf).argmax(axis=1)

    def advance(self, actions: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Take one step in every episode, and return which have ended and need a `restart`."""
        actions = np.where(actions == len(self.problem.skips), CONTROL, actions).tolist()
        self.last_input[:], *_ = self._monitor.act(self._now, actions)
        plant = self.problem.plant
        disturbances = plant.disturbance(self.history[:, -1], self.next_signal)
        self.state[:] = plant.system.step(self.state, self.last_input, disturbances)
        self.history[:] = np.concatenate([self.history[:, 1:], self.next_signal[:, None]], axis=1)
        return self._observe()

    def reward(self, settings: "RewardSettings") -> Array:
        """Return the paper's reward for the last step of each episode, of shape (count,)."""
        left_strengthened_set = np.logical_not(self.allowed[:, :-1].any(axis=1))
        energy = self.problem.plant.system.energy(self.last_input)
        return settings.reward(left_strengthened_set, energy)

    def restart(self, which: NDArray[np.bool_]) -> None:
        """Begin new episodes in place of those that the mask `which` marks."""
        rows = np.flatnonzero(which).tolist()
        for row in rows:
            steps = int(self._rng.integers(*self._steps, endpoint=True))
            self.state[row], self._signals[row] = self.problem.draw(self._rng, steps + 1)[:2]
            self.last_input[row] = self.problem.plant.system.idle_input
            self.history[row] = self._signals[row][0]
        if rows:
            self._monitor.restart(rows)
            self._observe()  # For the other rows, nothing changes.

    def _observe(self) -> NDArray[np.bool_]:
        """Find each episode's allowed actions and next signal, and return which episodes ended."""
        self._now = self._monitor.observe(self.state, self.history[:, -1])
        self.allowed[:, :-1] = self._monitor.situations(self._now).allowed
        runs = zip(self._monitor.tallies, self._signals, strict=True)
        remaining = [signals[tally.steps + 1 :] for tally, signals in runs]
        self.next_signal[:] = [signals[0] for signals in remaining]
        return np.array([len(signals) == 1 for signals in remaining])


class RewardSettings(Section):
    """The weights of the paper's reward, and our discount."""

    exit_weight: Weight = key(0.01, "", "The paper's w₁: the penalty for leaving X′.")
    energy_weight: Weight = key(0.0001, "", "The paper's w₂: the penalty per unit of energy.")
    discount: Discount = key(0.98, "", "The discount per step.")

    def reward(self, left_strengthened_set: Mask | Array, energy: Array) -> Array:
        """Return the paper's reward for steps that use this energy, and leave X′ or do not.

        Given the probability of leaving X′, it returns the expected reward.
        """
        return -(self.exit_weight * left_strengthened_set + self.energy_weight * energy)


class DqnSettings(RewardSettings):
    """The settings of `dqn`, the paper's double deep Q-network.

    The defaults of the two weights and of the memory are the paper's.
    """

    memory: Annotated[Count, Field(le=1000)] = key(
        1,
        "steps",
        "The number of the latest signals, such as the front car's speed, that the policy sees. "
        "It is the paper's r.",
    )
    learning_rate: Rate = key(0.001, "", "The step size of the optimiser, Adam.")
    updates: Count = key(
        24_000,
        "",
        "The number of gradient steps. Before each, 64 parallel episodes advance by one step.",
    )
    episode_steps: Annotated[Count, Field(le=100_000)] = key(
        100, "steps", "The length of a training episode."
    )
    checkpoint: Literal["fuel", "reward"] = key(
        "fuel",
        "",
        "Whether training keeps the neural network that saves the most fuel on validation cases, "
        "or the one with the highest reward there, which is the paper's objective.",
    )
    validation_class: str | None = key(
        "HBEFA3/PC_G_EU4",
        "",
        "SUMO's emission class for the fuel of `checkpoint: fuel`. If it is `null`, the "
        "actuator's energy is used in place of fuel.",
    )
    validation_period: Positive = key(
        0.1,
        "s",
        "For `checkpoint: fuel`, the acceleration is taken as each step's change of speed divided "
        "by this time.",
    )
    seed: Seed = key(0, "", "The training seed.")


class ValueIterationSettings(RewardSettings):
    """The settings of `value-iteration`, which solves the paper's decision problem on a grid."""

    objective: Literal["reward", "fuel"] = key(
        "reward",
        "",
        "Whether to maximise the paper's reward, or to minimise fuel under the scenario's "
        "`emission_class`.",
    )
    discount: Annotated[Number, Field(gt=0, le=0.999)] = key(0.98, "", "The discount per step.")
    points: Annotated[Count, Field(ge=11, le=1001)] = key(
        121, "", "The number of grid points along each of the two states."
    )
    levels: Annotated[Count, Field(le=101)] = key(
        15,
        "",
        "The number of levels into which the front car's speed, or the disturbance, is divided.",
    )
    episodes: Annotated[Count, Field(le=10_000)] = key(
        2000,
        "",
        "The number of training cases from which the probabilities of moving between levels are "
        "estimated.",
    )
    episode_steps: Annotated[Count, Field(le=2000)] = key(
        100, "steps", "The length of a training episode."
    )
    seed: Seed = key(0, "", "The training seed.")


class EcoSettings(Section):
    """The settings of `eco`, the policy that saves fuel or electricity behind one front car.

    Its training minimises a cost in mg of fuel. The keys that end in `_cost` add penalties to it.
    """

    changes: Annotated[list[Positive], Field(min_length=1, max_length=31)] = key(
        [0.03, 0.1, 0.3, 0.8, 2, 5, 12],
        "m/s²",
        "Each of `eco`'s skips holds the last input, or raises or lowers it by one of these "
        "amounts.",
    )
    inputs: Annotated[list[Number], Field(min_length=1, max_length=64)] | None = key(
        None, "m/s²", "Constant skip inputs, to use in place of `changes`."
    )
    response_time: Annotated[Number, Field(ge=0.1, le=2)] = key(
        0.2,
        "s",
        "The time constant with which the input approaches the target input that `eco` computes.",
    )
    memory: Annotated[Count, Field(le=1000)] = key(
        64, "steps", "The number of the front car's latest speeds that `eco` sees."
    )
    steady: Weight = key(
        0,
        "m/s²",
        "If the front car's recent RMS acceleration is well below this, `eco` only matches that "
        "car's speed. That needs a `memory` above 20, and 0 turns it off.",
    )
    string_stable: bool = key(
        False,
        "",
        "Whether `eco` keeps its speed within the front car's recent range, so that waves do not "
        "grow along a row of cars. It needs `plant.kind: headway` and no `inputs`. It applies to "
        "policy files too, and needs no new training. The Autopilot does this whatever the key "
        "says.",
    )
    physical_weight: Weight = key(
        0.5, "", "The weight in the cost of the consumption by the physical meter."
    )
    emission_mix: dict[str, Weight] = key(
        {"HBEFA3/PC_G_EU4": 0.5},
        "",
        "SUMO's emission classes whose fuel enters the cost, each with its weight. They are "
        "ignored for an electric `vehicle`.",
    )
    acceleration_cost: Weight = key(
        0.0, "mg/s per (m/s²)²", "The weight of the squared acceleration."
    )
    jerk_cost: Weight = key(100.0, "mg/s per (m/s³)²", "The weight of the squared jerk.")
    change_cost: Weight = key(
        0.0, "mg per m/s²", "The weight of the absolute change in acceleration."
    )
    comfort: Interval = key(
        (-4.5, 2.6), "m/s²", "The range of accelerations that incur no `discomfort_cost`."
    )
    discomfort_cost: Weight = key(
        100.0,
        "mg per m/s²",
        "The cost, in each step, of each m/s² by which the acceleration lies outside `comfort`.",
    )
    solve_cost: Weight = key(
        300.0, "mg", "The cost of a step at the edge of X′, where the controller may have to run."
    )
    amplifying_cost: Weight = key(
        0.0,
        "mg/s",
        "The weight of the fraction by which the car's RMS acceleration exceeds the front car's.",
    )
    gap_cost: Weight = key(
        0.0,
        "mg/s per s",
        "The weight of the time gap, which is the gap divided by the speed. A speed below 8 m/s "
        "counts as 8 m/s.",
    )
    discount: Annotated[Number, Field(gt=0, le=1)] = key(0.99, "", "The discount per step.")
    town: Fraction = key(
        0,
        "",
        "The fraction of training episodes whose front car is of the kind `town`, in place of the "
        "scenario's `front`.",
    )
    waves: Fraction = key(
        0,
        "",
        "The fraction of the remaining training episodes whose front car is of the kind `waves`.",
    )
    rows: Fraction = key(
        0,
        "",
        "The fraction of training episodes that belong to rows of ten cars, in which one `eco` "
        "car follows another.",
    )
    gap_noise: Weight = key(0, "m", "The largest error of the gap that `eco` sees in training.")
    speed_noise: Weight = key(
        0, "m/s", "The largest error of the speeds that `eco` sees in training."
    )
    learning_rate: Rate = key(
        0.03, "", "The optimiser's largest step size, which falls to 0 by the end of training."
    )
    iterations: Count = key(
        400, "", "The number of gradient steps, each of which uses 128 episodes."
    )
    episode_steps: Annotated[Count, Field(le=100_000)] = key(
        200, "steps", "The number of simulated steps over which each gradient is taken."
    )
    seed: Seed = key(0, "", "The training seed.")
    temperature: Positive = key(
        3.0, "", "This key has no effect. It is accepted so that older files still load."
    )
