"""A Gymnasium environment for learning when to skip."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from safeskip.arrays import Array, frozen
from safeskip.errors import InputError
from safeskip.monitor.interface import CONTROL, Controller, Situation
from safeskip.monitor.monitor import Monitor
from safeskip.monitor.skips import Skip
from safeskip.plants.scaling import Frame, Scaling
from safeskip.plants.system import LinearSystem
from safeskip.policies.rules import no_skip
from safeskip.polytopes.operations import uniform_point
from safeskip.sets.safe_sets import SafeSets
from safeskip.simulation.disturbances import scattered
from safeskip.simulation.hardware import Hardware
from safeskip.simulation.plant import Plant

Observation = NDArray[np.float32]
Agent = Callable[[Observation, NDArray[np.bool_]], int]


class SkipEnv(gymnasium.Env[Observation, np.int64]):
    """A Gymnasium environment of a system behind its monitor, so that no action is unsafe.

    **Actions:** action k applies the skip with index k, and the last action runs the controller.
    With one skip, the action is the paper's z. A skip that is not allowed runs the controller too.
    `action_masks()` and `info["action_mask"]` say which actions are allowed.

    **Observations:** the state's deviation, then what the last disturbance added to the state, each
    divided by the half-widths of X, in shape (2 n,). Under noise or a delay, the environment
    simulates both, with errors scattered over `noise`. The agent then sees the monitor's estimate,
    and no disturbance.

    **Reward:** the paper's, which is −0.01 if no skip is allowed at the next state, and −0.0001 per
    unit of energy. `info` also has the true, physical `state` and `input`, and the monitor's
    `tally`.

    An episode starts uniformly in X_I, or where `reset(options={"state": x})` says. The id for
    `gymnasium.make` is "safeskip/Skip-v0".

    Parameters
    ----------
    sets : SafeSets
        The sets, whose system is simulated.
    controller : callable
        Maps a state of shape (n,) to an input of shape (m,).
    skips : sequence, optional
        The skip inputs, as for `Monitor`. By default the idle input is the only one.
    disturbances : callable, optional
        `disturbances(rng, steps)` returns an episode's disturbances, one to a row, in the units of
        W. By default they are scattered over W.
    steps : int, optional
        The number of steps after which an episode is truncated.
    render_mode : None
        The environment draws nothing.

    Raises
    ------
    InputError
        If `steps` is not a positive whole number, a render mode is given, or `Monitor` refuses an
        argument.

    Examples
    --------
    >>> from safeskip import LinearSystem, Polytope
    >>> X, U, W = Polytope.box(-1, 1), Polytope.box(-1, 1), Polytope.box(-0.25, 0.25)
    >>> sets = SafeSets(LinearSystem([[1.0]], [[1.0]], X, U, W))
    >>> env = SkipEnv(sets, lambda state: -state)
    >>> observation, info = env.reset(seed=0, options={"state": [0.9]})
    >>> env.action_masks().tolist()  # So near the edge, only the controller is allowed.
    [False, True]
    """

    def __init__(
        self,
        sets: SafeSets,
        controller: Controller,
        *,
        skips: Sequence[Skip] | None = None,
        disturbances: Callable[[np.random.Generator, int], ArrayLike] | None = None,
        steps: int = 100,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("SkipEnv draws nothing: render_mode must be None")
        if not isinstance(steps, int | np.integer) or steps < 1:
            raise InputError("steps must be a whole number, and at least 1")
        self._monitor = Monitor(sets, controller, no_skip, skips=skips)
        self._system, self._steps = sets.system, steps
        self._situation: Situation | None = None
        self._draw_disturbances = disturbances or self._scattered_disturbances
        self._encoder = _Encoder(sets.system, Scaling(sets.system).state)
        self._estimation = estimation = sets.estimation
        self._starts = estimation.starts(sets.invariant) if estimation else sets.invariant
        self._control_action = 1 if skips is None else len(skips)
        self.action_space = gymnasium.spaces.Discrete(self._control_action + 1)
        largest = np.finfo(np.float32).max  # A disturbance outside W can take the state anywhere.
        self.observation_space = gymnasium.spaces.Box(-largest, largest, (2 * len(sets.system.A),))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        drawn = self._draw_disturbances(self.np_random, self._steps)
        self._disturbances = frozen("disturbances", drawn, self._steps, self._system.W.dimension)
        system, state = self._system, (options or {}).get("state")
        if state is None:
            state = uniform_point(self._starts, self.np_random)
        self._monitor.reset(None if system.measured is None else state)
        self._hardware = None
        if self._estimation:
            state = self._estimation.at_rest(frozen("state", state, system.plant_states))
            self._hardware = Hardware(Plant(system), [self.np_random], self._steps + 1, False)
        return self._observe(state)

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        now = self._current_situation()
        if now.step == self._steps:
            raise gymnasium.error.ResetNeeded("the episode is over")
        action = np.asarray(action).squeeze()[()]  # type: ignore[assignment]
        u = self._monitor.act(CONTROL if action == self._control_action else action).input
        applied = self._hardware.actuate(u[None])[0] if self._hardware else u
        observation, info = self._observe(
            self._system.step(self._state, applied, self._disturbances[now.step])
        )
        reward = -0.01 * (not any(self._current_situation().allowed)) - 0.0001 * float(
            self._system.energy(u)
        )
        return observation, reward, False, self._current_situation().step == self._steps, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which actions are allowed at the present state.

        Returns
        -------
        ndarray of bool, of shape (skips + 1,)
            The last entry stands for the controller, and is always true.

        Raises
        ------
        gymnasium.error.ResetNeeded
            If no episode has begun.
        """
        return np.array([*self._current_situation().allowed, True])

    def as_policy(self, agent: Agent) -> Any:
        """Turn an agent that was trained here into a policy for a `Monitor`.

        Parameters
        ----------
        agent : callable
            Maps an observation of shape (2 n,) and the mask of allowed actions to an action.

        Returns
        -------
        callable
            The policy, which can be pickled if the agent can. Give its monitor no signal.
        """
        return _AgentPolicy(agent, self._encoder)

    def _current_situation(self) -> Situation:
        if self._situation is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        return self._situation

    def _scattered_disturbances(self, rng: np.random.Generator, steps: int) -> ArrayLike:
        return scattered(rng, steps + 1, self._system.W)[1:]

    def _observe(self, state: Any) -> tuple[Observation, dict[str, Any]]:
        """Measure the true state for the monitor, and return the agent's observation and `info`."""
        measurement = (
            self._hardware.measure(state[None], np.empty(0))[0][0] if self._hardware else state
        )
        self._situation = now = self._monitor.observe(measurement)
        self._state: Array = state if self._hardware else now.state
        tally = asdict(self._monitor.tally)
        if tally["lost_at"] is not None:
            tally["lost_at"] = _StepOrNone(tally["lost_at"])
        return self._encoder(now), {
            "action_mask": self.action_masks().astype(np.int8),
            "state": self._state.copy(),
            "input": now.last_input.copy(),
            "tally": tally,
        }


class _StepOrNone(int):
    """A step number that a vector environment keeps in an array of objects, beside None.

    A plain int would go into an integer array, which has no place for None.
    """


@dataclass(frozen=True)
class _Encoder:
    """This callable turns what the monitor knows at a step into the agent's observation."""

    system: LinearSystem
    frame: Frame

    def __call__(self, situation: Situation) -> Observation:
        system, w = self.system, situation.history[-1]
        if w.shape != system.operating_disturbance.shape:
            raise InputError("this agent was trained on disturbances: give the monitor no signal")
        disturbance = system.E @ (w - system.operating_disturbance)
        parts = self.frame.scaled(situation.state), disturbance / self.frame.scale
        return np.concatenate(parts).astype(np.float32)


@dataclass(frozen=True)
class _AgentPolicy:
    """The policy that asks an agent. It is a class so that it can be pickled."""

    agent: Agent
    encoder: _Encoder

    def __call__(self, situation: Situation) -> int:
        mask = np.array([*situation.allowed, True])
        action = int(self.agent(self.encoder(situation), mask))
        return CONTROL if action == len(situation.allowed) else action
