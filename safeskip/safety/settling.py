"""The safe inputs while the estimate is worse than its design allows for.

The estimate z then moves further than W says, at the next step or, if an observer must settle, for
several. An input is safe if it begins a plan that keeps to X and U through all those moves, and
ends in X_I. The rest of that plan serves at the next step, so the estimate can always settle.
"""

import contextlib
from functools import cached_property

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import InputError
from safeskip.safety.belief import Doubt
from safeskip.safety.polytope import PolytopeCheck
from safeskip.safety.search import Search
from safeskip.sets.gains import suitable_gain

_FREE_STEPS = 20  # After so many, a plan's offset stays as it is.


class Settling:
    """Plans whose first input is u, and whose later ones are ū + K (z − x̄) + c(k)."""

    def __init__(self, check: PolytopeCheck, gain: Array | None) -> None:
        self._check, self._given_gain = check, gain
        self._programs: dict[int, tuple[Search, Array, Array]] = {}

    def program(self, state: Array, doubt: Doubt, lowest: Array) -> tuple[Search, Array, Array]:
        """The search for such a plan, its room, and the tail to begin it from."""
        check, steps = self._check, doubt.steps
        search, of_state, ends = self.prepared(steps)
        floor = np.minimum(-lowest / check.system.input_scale, 1e9)
        room = np.concatenate([ends - of_state @ state - self.tightening(doubt), floor])
        offsets = np.zeros(min(steps - 1, _FREE_STEPS) * len(lowest))
        return search, room, np.r_[offsets, check.plans.resting(state) if check.plans else []]

    def prepared(self, steps: int) -> tuple[Search, Array, Array]:
        """The search for a plan of so many steps, and its constraints. Each is built once."""
        if steps not in self._programs:
            self._programs[steps] = self._built(steps)
        return self._programs[steps]

    def tightening(self, doubt: Doubt) -> Array:
        """How much of each row's room the further moves of z can take."""
        path, end = self._directions(doubt.steps)
        along = np.zeros(path.shape[:2])
        for step in range(doubt.steps - 1):
            along[step:] += doubt.at(step, path[: len(path) - step])
        at_end = sum(doubt.at(step, end[-1 - step]) for step in range(doubt.steps))
        return np.concatenate([along.ravel(), at_end, 0 * self._check.of_U[1]])

    def resting_input(self, state: Array) -> Array:
        """The gain's input. Where plans can end at any steady state, it steers to the nearest."""
        if self._check.plans:
            return self._check.plans.input(state, self._check.plans.resting(state))
        system = self._check.system
        return system.operating_input + self._gain @ (state - system.operating_state)

    def _built(self, steps: int) -> tuple[Search, Array, Array]:
        """Rows on (z, 1, u, offsets, tail): X and U at each later step, X_I at the last, and U."""
        check, system, K = self._check, self._check.system, self._gain
        (n, m), goal, (U, in_U) = system.B.shape, check.goal, check.of_U
        free = min(steps - 1, _FREE_STEPS)
        size = n + 1 + m + free * m + len(goal.tail_scale)
        state, one, first, offsets, tail = np.split(np.eye(size), np.cumsum([n, 1, m, free * m]))
        X, in_X = self._X
        path, end = self._directions(steps)
        pushed = system.disturbances.support(path).cumsum(axis=0) if steps > 1 else path[..., 0]

        rows, input = [], first
        for step in range(1, steps):
            state = system.A @ state + system.B @ input + system.drift[:, None] * one
            offset = offsets[(min(step, free) - 1) * m :][:m]
            input = K @ state + (system.operating_input - K @ system.operating_state)[:, None] * one
            input = input + offset
            room = np.r_[in_X, in_U] - pushed[step - 1] - 4 * step * goal.spare
            rows.append(np.vstack([X @ state, U @ input]) - room[:, None] * one)
        room = goal.room - 4 * (steps - 1) * goal.spare
        room = room - sum(map(system.disturbances.support, end[1:]))
        reached = goal.normals @ (system.A @ state + system.B @ input)
        rows.append(reached + goal.of_tail @ tail - room[:, None] * one)
        rows.append(U @ first - in_U[:, None] * one)

        of_state, constant, G = np.split(np.vstack(rows), [n, n + 1], axis=1)
        G = np.vstack([G, -first[:, n + 1 :] / system.input_scale[:, None]])
        scale = np.r_[np.tile(system.input_scale, free), goal.tail_scale]
        return Search(G, system, scale, len(U) + m, goal.spare), of_state, -constant[:, 0]

    def _directions(self, steps: int) -> tuple[Array, Array]:
        """How a move of z shows, k steps later, in the rows of X and U, and in those of X_I."""
        check, system = self._check, self._check.system
        if steps == 1:
            return np.empty((0, 0, len(system.A))), check.goal.normals[None]
        powers = [np.eye(len(system.A))]
        while len(powers) < steps:
            powers.append((system.A + system.B @ self._gain) @ powers[-1])
        limits = np.vstack([self._X[0], check.of_U[0] @ self._gain])
        return limits @ np.array(powers[:-1]), check.goal.normals @ np.array(powers)

    @cached_property
    def _X(self) -> tuple[Array, Array]:
        """The rows of X and their ends, as shares of its half-widths."""
        X = self._check.scaling.system.X
        rows = self._check.scaling.state.physical_rows(X.H, X.h)
        return rows[:, :-1], -rows[:, -1]

    @cached_property
    def _gain(self) -> Array:
        scaling = self._check.scaling
        if self._given_gain is not None:
            return self._given_gain
        with contextlib.suppress(InputError):
            return scaling.physical_gain(suitable_gain(scaling.system))
        return np.zeros(scaling.system.B.T.shape)
