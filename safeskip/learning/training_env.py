"""Many training episodes at once, on the model, behind the monitor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array
from safeskip.driving.models import Case, Plant
from safeskip.monitor.skips import Skip
from safeskip.monitor.terms import CONTROL, Controller
from safeskip.policies.rules import no_skip
from safeskip.sets.safe_sets import SafeSets

# The first word of every seed. Evaluation never meets a case that training or tuning used.
EVALUATION, TRAINING, VALIDATION = 0, 1, 2


@dataclass(frozen=True)
class TrainingProblem:
    """What a policy is trained for."""

    plant: Plant
    sets: SafeSets
    controller: Controller
    skips: Sequence[Skip]
    draw: Callable[[np.random.Generator, int], Case]
    """A random case of so many steps."""


def skipping_region(problem: TrainingProblem) -> tuple[Array, Array]:
    """H and h of X_I ⊖ W, where skips may lead. H x − h is in half-widths of X_I."""
    invariant = problem.sets.invariant
    lower, upper = invariant.bounds
    lengths = np.linalg.norm(invariant.H * (upper - lower) / 2, axis=1)
    h = invariant.h - problem.sets.model.disturbances.support(invariant.H)
    return invariant.H / lengths[:, None], h / lengths


class TrainingEnv:
    """Row i of each array describes episode i now. Column −1 of `allowed` is the controller.

    `observed` is a network's input, (state, last input, history).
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

    def best(self, scores: Array) -> NDArray[np.int64]:
        """Each episode's allowed action of highest score."""
        return np.where(self.allowed, scores, -np.inf).argmax(axis=1)

    def advance(self, actions: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Take one step everywhere. Returns which episodes have ended and need a `restart`."""
        actions = np.where(actions == len(self.problem.skips), CONTROL, actions).tolist()
        self.last_input[:], *_ = self._monitor.act(self._now, actions)
        plant = self.problem.plant
        disturbances = plant.disturbance(self.history[:, -1], self.next_signal)
        self.state[:] = plant.system.step(self.state, self.last_input, disturbances)
        self.history[:] = np.concatenate([self.history[:, 1:], self.next_signal[:, None]], axis=1)
        return self._observe()

    def restart(self, which: NDArray[np.bool_]) -> None:
        """Begin new episodes in these rows."""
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
        self._now = self._monitor.observe(self.state, self.history[:, -1])
        self.allowed[:, :-1] = self._monitor.situations(self._now).allowed
        runs = zip(self._monitor.tallies, self._signals, strict=True)
        coming = [signals[tally.steps + 1 :] for tally, signals in runs]
        self.next_signal[:] = [signals[0] for signals in coming]
        return np.array([len(signals) == 1 for signals in coming])
