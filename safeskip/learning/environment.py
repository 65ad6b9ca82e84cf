"""A Gymnasium environment for learning when to skip."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from safeskip.arrays import frozen
from safeskip.control.monitor import Monitor
from safeskip.control.policies import no_skip
from safeskip.control.skips import Skip
from safeskip.control.terms import CONTROL, Controller, Situation
from safeskip.driving.patterns import scattered
from safeskip.errors import InputError
from safeskip.sets.operations import uniform_point
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.scaling import Scaling

Observation = NDArray[np.float32]


class SkipEnv(gymnasium.Env[Observation, np.int64]):
    """The system behind its monitor, so that no action is unsafe.

    **Actions:** k takes the k-th way to skip, and the last action runs the controller. With one
    way to skip, that is the paper's z. A skip that is not allowed runs the controller too.
    `action_masks()` and `info["action_mask"]` say which are allowed.

    **Observations:** the state's deviation, then the last disturbance, each divided by the
    half-widths of X.

    **Reward:** the paper's: −0.01 if no skip is allowed at the next state, −0.0001 per unit of
    energy. `info` also has the physical `state` and `input`, and the monitor's `tally`.

    An episode starts uniformly in X_I and is truncated after `steps`. `disturbances(rng, steps)`
    returns its disturbances, one per row. By default they are scattered over W.
    """

    def __init__(
        self,
        sets: SafeSets,
        controller: Controller,
        *,
        skips: Sequence[Skip] | None = None,
        disturbances: Callable[[np.random.Generator, int], ArrayLike] | None = None,
        steps: int = 100,
    ) -> None:
        if steps < 1:
            raise InputError("steps must be at least 1")
        self._monitor = Monitor(sets, controller, no_skip, skips=skips)
        self._system, self._steps = sets.system, steps
        self._draw = disturbances or self._scattered
        self._frame = Scaling(sets.system).state
        self._control = 1 if skips is None else len(skips)
        self.action_space = gymnasium.spaces.Discrete(self._control + 1)
        largest = np.finfo(np.float32).max  # A disturbance outside W can take the state anywhere.
        self.observation_space = gymnasium.spaces.Box(-largest, largest, (2 * len(sets.system.A),))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        drawn = self._draw(self.np_random, self._steps)
        self._disturbances = frozen("disturbances", drawn, self._steps, len(self._system.A))
        self._monitor.reset()
        return self._observe(uniform_point(self._monitor.sets.invariant, self.np_random))

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        now = self._situation
        if now.step == self._steps:
            raise gymnasium.error.ResetNeeded("the episode is over")
        action = np.asarray(action)[()]  # type: ignore[assignment]
        u = self._monitor.act(CONTROL if action == self._control else action).input
        observation, info = self._observe(
            self._system.step(now.state, u, self._disturbances[now.step])
        )
        reward = -0.01 * (not any(self._situation.allowed)) - 0.0001 * float(self._system.energy(u))
        return observation, reward, False, self._situation.step == self._steps, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are allowed now."""
        return np.array([*self._situation.allowed, True])

    def as_policy(self, agent: Callable[[Observation, NDArray[np.bool_]], int]) -> Any:
        """A policy for a Monitor, from an agent that maps observation and mask to an action."""

        def policy(situation: Situation) -> int:
            action = int(agent(self._encode(situation), np.array([*situation.allowed, True])))
            return CONTROL if action == self._control else action

        return policy

    def _scattered(self, rng: np.random.Generator, steps: int) -> ArrayLike:
        return scattered(rng, steps + 1, self._system.W)[1:]

    def _encode(self, situation: Situation) -> Observation:
        parts = self._frame.scaled(situation.state), situation.history[-1] / self._frame.scale
        return np.concatenate(parts).astype(np.float32)

    def _observe(self, state: ArrayLike) -> tuple[Observation, dict[str, Any]]:
        self._situation = now = self._monitor.observe(state)
        return self._encode(now), {
            "action_mask": self.action_masks().astype(np.int8),
            "state": now.state.copy(),
            "input": now.last_input.copy(),
            "tally": asdict(self._monitor.tally),
        }
