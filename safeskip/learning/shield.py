"""A Gymnasium wrapper that lets only safe actions through."""

import warnings
from collections.abc import Callable
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, numbers
from safeskip.errors import InputError
from safeskip.monitor.batch import Observation
from safeskip.monitor.single import batch_monitor, linear_check
from safeskip.monitor.terms import CONTROL
from safeskip.policies.rules import no_skip
from safeskip.safety.interface import SafeInputs
from safeskip.safety.rounded_state import rounding_of, sets_for
from safeskip.sets.safe_sets import SafeSets

_ROUNDINGS = 2  # A state from single precision may be off by so many, of its size or its scale.
_NUDGES = np.array([0, 1, 4, 16, 64, 256])[:, None]  # roundings, away from an unsafe action
_NO_SIGNAL = np.zeros((1, 1))


class Shield(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Passes a safe action on unchanged, and replaces any other by the nearest safe one.

    The environment's actions are the inputs of `sets.system`, and `state` maps an observation to
    its state, or to what is measured of it. By default the observation is the state. From a start
    in X_I, the state stays in X if the system describes the environment. Observations in single
    precision make X_I slightly smaller.

    `info` gains `shield_replaced`, the `shield_action` that was applied, and `shield_lost`. That
    is true for the rest of an episode that began outside X_I or broke the system's bounds. The
    shield then does its best, and warns the first time.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        sets: SafeSets,
        state: Callable[[Any], ArrayLike] | None = None,
    ) -> None:
        RecordConstructorArgs.__init__(self, sets=sets, state=state, _disable_deepcopy=True)
        if not isinstance(env, gymnasium.Env):
            raise InputError("a Shield wraps one gymnasium.Env; in a vector, wrap each of them")
        if not isinstance(sets, SafeSets):
            raise InputError(f"a Shield takes SafeSets, not a {type(sets).__name__}")
        if state is not None and not callable(state):
            raise InputError("state must be a function from an observation to the plant's state")
        super().__init__(env)
        self._system, self._state = sets.system.linear, state
        self._actions = _checked_actions(env.action_space, np.array(self._system.U.bounds))
        self._precision = _ROUNDINGS * _precision(env.observation_space)
        self._check = linear_check(sets_for(self._precision, sets))
        self._monitor = batch_monitor(sets, [self._system.idle_input], self._check)
        self._now: Observation | None = None
        self._has_warned = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. If only outputs are measured, it must start at the operating state."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._monitor.start([None], [no_skip])
        self._observe(observation)
        return observation, info | {"shield_lost": self._is_lost()}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        now, count = self._now, len(self._system.idle_input)
        if now is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        wish = numbers("the action", action).ravel()
        if len(wish) != count:
            raise InputError(f"an action must have {count} numbers, not {len(wish)}")
        with np.errstate(invalid="ignore"):
            is_safe = now.safe.contains(wish[None, None]).item()
            offer = wish if is_safe else self._replacement(now.safe, wish)
            (checked,), _, _ = self._monitor.act(now, [CONTROL], offer[None])
        self._now, replaced = None, not np.array_equal(checked, wish)
        if replaced:
            rounded = checked.astype(self._actions.dtype)
            action = (rounded if (rounded == checked).all() else checked).reshape(
                self._actions.shape
            )
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._observe(observation)
        report = {
            "shield_replaced": replaced,
            "shield_action": checked.reshape(self._actions.shape),
            "shield_lost": self._is_lost(),
        }
        return observation, reward, terminated, truncated, info | report

    def _observe(self, observation: Any) -> None:
        system, past = self._system, self._monitor.past
        told = observation if self._state is None else self._state(observation)
        size = system.plant_states if system.measured is None else len(system.measured)
        name = "the observation, with no `state` given," if self._state is None else "the state"
        state = frozen(name, told, size)
        rounding = rounding_of(system, state, self._precision)
        if self._check.is_ideal and len(system.A) > len(state):  # The input's rate is limited.
            last = past.inputs[0]
            before = last if past.safe is None else past.safe.states[0, len(state) : -len(last)]
            state, rounding = (
                np.r_[state, last, last - before],
                np.pad(rounding, (0, 2 * len(last))),
            )
        if self._precision:
            safe = self._check.roughly_at(state[None], _NO_SIGNAL, past, rounding)
        else:
            safe = self._check.at(state[None], _NO_SIGNAL, past)
        self._now = self._monitor.take(safe, _NO_SIGNAL)

    def _replacement(self, safe: SafeInputs, wish: Array) -> Array:
        """The nearest safe input, in the action space's precision if one such is safe too."""
        rescue, dtype = safe.rescue(0, wish), self._actions.dtype
        away = rescue.input - np.where(np.isfinite(wish), wish, rescue.input)
        away /= np.abs(away / self._system.input_scale).max() or 1.0
        rounded = rescue.input.astype(dtype)
        nudged = rescue.input + _NUDGES * _precision(self._actions) * away
        neighbours = [
            np.nextafter(rounded, np.full_like(rounded, end)) for end in (-np.inf, np.inf)
        ]
        for offer in np.vstack([nudged.astype(dtype), *neighbours]).astype(float):
            if safe.contains(offer[None, None]).item():
                return offer
        return rescue.input

    def _is_lost(self) -> bool:
        tally = self._monitor.tallies[0]
        if tally.lost_at is not None and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"the shield's guarantee was lost at step {tally.lost_at} of an episode: "
                f"{tally.lost_because}. From now on only info['shield_lost'] says so",
                stacklevel=3,
            )
        return tally.lost_at is not None


def _checked_actions(space: Any, inputs: Array) -> gymnasium.spaces.Box:
    """An environment that clipped an action would apply one that was never checked."""
    count = inputs.shape[1]
    if (
        not isinstance(space, gymnasium.spaces.Box)
        or space.dtype is None
        or space.dtype.kind != "f"
    ):
        raise InputError(f"a Shield needs continuous actions, a Box of floats, not {space}")
    if space.low.size != count:
        raise InputError(f"an action has {space.low.size} numbers, but the system {count} inputs")
    lower, upper = inputs.astype(space.dtype)
    if (lower < space.low.ravel()).any() or (upper > space.high.ravel()).any():
        raise InputError(f"U must lie within the action space, {space}: narrow U")
    return space


def _precision(space: Any) -> float:
    """The relative rounding of the coarsest floats in a space, or 0 if all are doubles."""
    if isinstance(space, gymnasium.spaces.Dict):
        return max(map(_precision, space.values()), default=0.0)
    if isinstance(space, gymnasium.spaces.Tuple):
        return max(map(_precision, space), default=0.0)
    return float(np.finfo(space.dtype).eps) if space.dtype in (np.float16, np.float32) else 0.0
