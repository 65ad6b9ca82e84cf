"""Many training episodes at once, on the model, each behind its own monitor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array
from safeskip.control.monitor import CONTROL, Controller
from safeskip.control.policies import no_skip
from safeskip.control.screen import Skip
from safeskip.driving.models import Case, Plant
from safeskip.sets.safe_sets import SafeSets

# The first word of every seed. Evaluation never meets a case that training or tuning used.
EVALUATION, TRAINING, VALIDATION = 0, 1, 2


@dataclass(frozen=True)
class Task:
    """What a policy is trained for."""

    plant: Plant
    sets: SafeSets
    controller: Controller
    skips: Sequence[Skip]
    draw: Callable[[np.random.Generator, int], Case]
    """A random case of so many steps."""


class Episodes:
    """Row i of each array describes episode i now. Column −1 of `allowed` is the controller.

    `observed` is a network's input, (state, last input, history), and `disturbance` the one that
    the coming step will bring, which only the trainer may use.
    """

    def __init__(
        self, task: Task, count: int, memory: int, rng: np.random.Generator, steps: tuple[int, int]
    ) -> None:
        self.task, self._rng, self._steps = task, rng, steps
        self._monitors = [  # Their policy is never asked: `advance` passes the actions.
            task.plant.monitor(task.sets, task.controller, no_skip, task.skips)
            for _ in range(count)
        ]
        n, m = task.plant.system.B.shape
        width = task.draw(rng, 1).signals.shape[1]
        self.observed = np.zeros((count, n + m + memory * width))
        self.state, self.last_input, history = np.split(self.observed, [n, n + m], axis=1)
        self.history = history.reshape(count, memory, width)
        self.next_signal = np.zeros((count, width))
        self.allowed = np.ones((count, len(task.skips) + 1), dtype=bool)
        self._signals = [np.empty(0)] * count
        self.restart(np.ones(count, dtype=bool))

    @property
    def disturbance(self) -> Array:
        return self.task.plant.disturbance(self.history[:, -1], self.next_signal)

    def best(self, scores: Array) -> NDArray[np.int64]:
        """Each episode's allowed action of highest score."""
        return np.where(self.allowed, scores, -np.inf).argmax(axis=1)

    def advance(self, actions: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Take one step everywhere. Returns which episodes have ended and need a `restart`."""
        actions = np.where(actions == len(self.task.skips), CONTROL, actions).tolist()
        inputs = [m.act(action).input for m, action in zip(self._monitors, actions, strict=True)]
        self.last_input[:] = inputs
        self.state[:] = self.task.plant.system.step(self.state, self.last_input, self.disturbance)
        self.history[:] = np.concatenate([self.history[:, 1:], self.next_signal[:, None]], axis=1)
        return self._observe(list(range(len(actions))))

    def restart(self, which: NDArray[np.bool_]) -> None:
        """Begin new episodes in these rows."""
        rows = np.flatnonzero(which).tolist()
        for row in rows:
            steps = int(self._rng.integers(*self._steps, endpoint=True))
            self.state[row], self._signals[row] = self.task.draw(self._rng, steps + 1)
            self.last_input[row] = self.task.plant.system.idle_input
            self.history[row] = self._signals[row][0]
            self._monitors[row].reset()
        if rows:
            self._observe(rows)

    def _observe(self, rows: list[int]) -> NDArray[np.bool_]:
        allowed, coming, ended = [], [], []
        states, now = self.state[rows].tolist(), self.history[rows, -1]
        signals = now.ravel().tolist() if now.shape[1] == 1 else now
        for row, state, signal in zip(rows, states, signals, strict=True):
            situation = self._monitors[row].observe(state, signal)
            allowed.append(situation.allowed)
            coming.append(self._signals[row][situation.step + 1])
            ended.append(situation.step + 2 == len(self._signals[row]))
        self.allowed[rows, :-1], self.next_signal[rows] = allowed, coming
        return np.array(ended)
