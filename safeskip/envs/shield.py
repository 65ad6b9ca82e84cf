"""A Gymnasium wrapper that lets only safe actions through."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike, DTypeLike

from safeskip.arrays import Array, frozen, numbers
from safeskip.errors import InputError, SetError
from safeskip.monitor.batch import Observation
from safeskip.monitor.interface import CONTROL
from safeskip.monitor.measurements import Measurements, declared_precision, precision_of
from safeskip.monitor.monitor import batch_monitor, linear_check
from safeskip.policies.rules import no_skip
from safeskip.polytopes.polytope import Polytope
from safeskip.safety.interface import SafeInputs
from safeskip.sets.safe_sets import SafeSets

_ROUNDINGS = (
    2  # A state that is computed from rounded observations may be off by this many roundings.
)
_NUDGES = np.array([0, 1, 4, 16, 64, 256])[:, None]  # steps from an unsafe action, in roundings
_ROUND_BITS = 12  # A number of this few significant bits, such as 0.5, reveals nothing of its type.
_NO_SIGNAL = np.zeros((1, 1))


class Shield(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Passes a safe action on unchanged, and replaces any other by the nearest safe one.

    From a start in X_I, the state stays in X if the system describes the environment.

    Observations in single or half precision make X_I slightly smaller, by a margin for their
    rounding. So does an action space whose rounded bounds cut a little off U.

    `info` gains `shield_replaced`, the `shield_action` that was applied, and `shield_lost`. The
    last is true for the rest of an episode that began outside X_I or broke the system's bounds. The
    shield then does its best, and warns the first time.

    An environment may cast an action to the type of its action space, so an action counts as safe
    only if its cast is safe too. At the edge of X_I, the safe inputs may lie between two numbers
    of that type. The shield then passes on a safe double, and reports the guarantee as lost.

    Parameters
    ----------
    env : gymnasium.Env
        The environment. Its actions are the m inputs of `sets.system` in the plant's units, and its
        action space is a Box of floats that contains U.
    sets : SafeSets
        The sets and their certificate.
    state : callable, optional
        Maps an observation to the state, of shape (n,), or to what is measured of it. By default
        the observation is the state.
    precision : {"float64", "float32", "float16"}, optional
        The precision of the observations, as for `Monitor`. A coarser type in the observation
        space, in an observation or in its state counts too. With no declaration, so do doubles that
        hold numbers of single precision. What shows only in an observation gets its margin from
        that step on, which is too late if the state is at the edge of X_I by then.

    Raises
    ------
    InputError
        If an argument is of the wrong kind, or the action space does not fit U.
    SetError
        If no X_I leaves the margin that `precision` needs.

    Examples
    --------
    >>> from safeskip import LinearSystem
    >>> class Integrator(gymnasium.Env):
    ...     observation_space = action_space = gymnasium.spaces.Box(-1, 1, (1,), float)
    ...
    ...     def reset(self, *, seed=None, options=None):
    ...         self.state = np.zeros(1)
    ...         return self.state, {}
    ...
    ...     def step(self, action):
    ...         self.state = self.state + action
    ...         return self.state, 0.0, False, False, {}
    >>> X, U, W = Polytope.box(-1, 1), Polytope.box(-1, 1), Polytope.box(-0.25, 0.25)
    >>> env = Shield(Integrator(), SafeSets(LinearSystem([[1.0]], [[1.0]], X, U, W)))
    >>> observation, info = env.reset()
    >>> info = env.step([1.0])[-1]
    >>> info["shield_replaced"], info["shield_action"].round(6)
    (True, array([0.75]))
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        sets: SafeSets,
        state: Callable[[Any], ArrayLike] | None = None,
        *,
        precision: DTypeLike | None = None,
    ) -> None:
        RecordConstructorArgs.__init__(
            self, sets=sets, state=state, precision=precision, _disable_deepcopy=True
        )
        if not isinstance(env, gymnasium.Env):
            raise InputError("a Shield wraps one gymnasium.Env; in a vector, wrap each of them")
        if not isinstance(sets, SafeSets):
            raise InputError(f"a Shield takes SafeSets, not a {type(sets).__name__}")
        if state is not None and not callable(state):
            raise InputError("state must be a function from an observation to the plant's state")
        super().__init__(env)
        self._system, self._state = sets.system.linear, state
        self._actions = _checked_actions(env.action_space, np.array(self._system.U.bounds))
        self._measurements = _measurements_for(sets, self._actions)
        declared = declared_precision(precision)
        self._measurements.expect(_ROUNDINGS * declared, required=True)
        self._measurements.expect(_ROUNDINGS * _space_precision(env.observation_space))
        self._may_hide_rounding = precision is None
        self._monitor = batch_monitor(sets, [self._system.idle_input], self._measurements.check)
        self._now: Observation | None = None
        self._has_warned = False

    @property
    def sets(self) -> SafeSets:
        """The sets in use: those given, or those found anew with a margin for rounding."""
        return self._measurements.sets

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. If only outputs are measured, it must start at the operating state."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._monitor.start([None], [no_skip])
        self._observe(observation)
        return observation, info | {"shield_lost": self._report_loss()}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        now, count = self._now, len(self._system.idle_input)
        if now is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        requested = numbers("the action", action).ravel()
        if len(requested) != count:
            raise InputError(f"an action must have {count} numbers, not {len(requested)}")
        with np.errstate(invalid="ignore"):
            checked = self._checked_input(now, requested)
        self._now, replaced = None, not np.array_equal(checked, requested)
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
            "shield_lost": self._report_loss(),
        }
        return observation, reward, terminated, truncated, info | report

    def _checked_input(self, now: Observation, requested: Array) -> Array:
        """Return the safe input to apply in place of the requested one, which may be that itself.

        The guarantee is reported as lost if the input is unsafe once cast to the action space's
        type.
        """
        safe, tallies = now.safe, self._monitor.tallies
        candidate, step = requested, tallies[0].steps
        if not safe.contains(requested[None, None]).item():
            candidate = self._replacement(safe, requested)
        elif not self._survives_cast(safe, requested):
            candidate = self._replacement(safe, self._cast(requested))
        (checked,), _, _ = self._monitor.act(now, [CONTROL], candidate[None])
        if not self._survives_cast(safe, checked):
            cause = (
                f"no safe action in {self._actions.dtype} was found, so the environment was given "
                "a double that is unsafe if it is cast. Use an action space of doubles"
            )
            tallies.lose(0, cause, step)
        return checked

    def _cast(self, input: Array) -> Array:
        """Return what an environment applies if it casts this input to its action space's type."""
        return input.astype(self._actions.dtype).astype(float)

    def _survives_cast(self, safe: SafeInputs, input: Array) -> bool:
        """Return whether a checked input stays the same or safe when cast to the actions' type."""
        cast = self._cast(input)
        return np.array_equal(cast, input) or safe.contains(cast[None, None]).item()

    def _observe(self, observation: Any) -> None:
        """Find the safe inputs at this observation, for the next call of `step`."""
        system, past = self._system, self._monitor.past
        measured = observation if self._state is None else self._state(observation)
        size = system.plant_states if system.measured is None else len(system.measured)
        name = "the observation, with no `state` given," if self._state is None else "the state"
        state = frozen(name, measured, size)
        measurements = self._measurements
        measurements.expect(_ROUNDINGS * self._precision_shown(observation, measured))
        row, precision = measurements.read(state, past)
        safe = measurements.safe_inputs(row, precision, _NO_SIGNAL, past)
        self._now = self._monitor.take(safe, _NO_SIGNAL)

    def _precision_shown(self, observation: Any, state: Any) -> float:
        """Return the relative rounding error that an observation or its state is seen to have.

        It shows in a type coarser than double, or in doubles that hold single-precision values.
        """
        arrays = [*_float_arrays(observation), *_float_arrays(state)]
        precision = max((precision_of(array.dtype) for array in arrays), default=0.0)
        if precision or not self._may_hide_rounding:
            return precision
        whole = [np.concatenate([[], *_float_arrays(part)]) for part in (observation, state)]
        singles = [values for values in whole if values.size and _fit_in_bits(values, 24)]
        if not singles and self._monitor.past.safe is not None:
            self._may_hide_rounding = False  # The environment's steps are in double precision.
        is_rounded = any(not _fit_in_bits(values, _ROUND_BITS) for values in singles)
        return precision_of(np.float32) if is_rounded else 0.0

    def _replacement(self, safe: SafeInputs, requested: Array) -> Array:
        """Return the nearest safe input, in the action space's precision if such a one is safe."""
        rescue, dtype = safe.rescue(0, requested), self._actions.dtype
        away = rescue.input - np.where(np.isfinite(requested), requested, rescue.input)
        away /= np.abs(away / self._system.input_scale).max() or 1.0
        rounded = rescue.input.astype(dtype)
        nudged = rescue.input + _NUDGES * _space_precision(self._actions) * away
        neighbours = [
            np.nextafter(rounded, np.full_like(rounded, end)) for end in (-np.inf, np.inf)
        ]
        for candidate in np.vstack([nudged.astype(dtype), *neighbours]).astype(float):
            if safe.contains(candidate[None, None]).item():
                return candidate
        return rescue.input

    def _report_loss(self) -> bool:
        """Return whether this episode's guarantee is lost, and warn the first time that one is."""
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
    """Return the action space, or raise InputError unless it is a Box of floats that contains U.

    `inputs` holds the bounds of U, in shape (2, m). An environment that clipped an action would
    apply one that was never checked.
    """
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


def _measurements_for(sets: SafeSets, actions: gymnasium.spaces.Box) -> Measurements:
    """Return the object that turns measurements into safe inputs, allowing for their rounding.

    Its sets are those for the part of U that lies within the action space.
    """
    low, high = (bound.ravel().astype(float) for bound in (actions.low, actions.high))
    lower, upper = sets.system.linear.U.bounds
    if (low <= lower).all() and (upper <= high).all():
        return Measurements(sets, linear_check)
    try:
        return Measurements(sets, linear_check, inputs=Polytope.box(low, high))
    except SetError:
        raise InputError(
            f"X_I needs all of U, but in {actions.dtype} the action space reaches only from "
            f"{low.tolist()} to {high.tolist()}: narrow U to that"
        ) from None


def _float_arrays(value: Any) -> Iterator[Array]:
    """Yield the floats in an observation or a state, as flat arrays that keep their own types."""
    if isinstance(value, Mapping | tuple | list):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _float_arrays(part)
    elif isinstance(value, np.ndarray | np.floating | float):
        array = np.ravel(value)
        if array.dtype.kind == "f":
            yield array


def _fit_in_bits(values: Array, bits: int) -> bool:
    """Return whether each value has at most this many significant bits."""
    significands = np.ldexp(np.frexp(values)[0], bits)
    return bool((significands == np.round(significands)).all())


def _space_precision(space: Any) -> float:
    """Return the relative precision of the coarsest floats in a space, or 0 if all are doubles."""
    if isinstance(space, gymnasium.spaces.Dict):
        return max(map(_space_precision, space.values()), default=0.0)
    if isinstance(space, gymnasium.spaces.Tuple):
        return max(map(_space_precision, space), default=0.0)
    return precision_of(space.dtype)
