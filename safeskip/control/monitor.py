"""The paper's Algorithm 1."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen
from safeskip.control.check import Limits
from safeskip.control.history import History
from safeskip.control.screen import Screen, Skip
from safeskip.errors import InputError
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.scaling import STATE_TOLERANCE

SKIP = 0
"""The action that takes the first way to skip. Action k takes the k-th."""
CONTROL = -1
"""The action that runs the controller."""


@dataclass(slots=True)
class Situation:
    """What a policy is told. It holds nothing of the future."""

    step: int
    state: Array
    allowed: tuple[bool, ...]
    """For each way to skip, whether the monitor would let it through."""
    last_input: Array
    history: Array
    """The latest signals, oldest first, as many rows as the policy's `memory` (default 1)."""


@dataclass(slots=True)
class Decision:
    """The checked input, and how it came about."""

    input: Array
    action: int
    forced: bool
    """No skip was allowed, so the policy was not asked."""


@dataclass(slots=True)
class Tally:
    """What has happened since the last reset."""

    steps: int = 0
    skips: int = 0
    forced: int = 0
    policy_faults: int = 0
    """The policy raised, or answered with anything but CONTROL or an allowed skip."""
    rescues: int = 0
    """The controller raised or failed the check, and the monitor found an input itself."""
    first_fault: str | None = None
    outside_invariant: int = 0
    outside_disturbances: int = 0
    lost_at: int | None = None
    """The first step at which an assumption of the guarantee was seen to be broken."""
    lost_because: str | None = None


Controller = Callable[[Array], ArrayLike]
Policy = Callable[[Situation], int]


class Monitor:
    """Lets a policy skip the controller wherever that is proved safe.

    From a state in X_I, with disturbances in W, the state stays in X_I whatever the policy and
    the controller do. If either condition breaks, the monitor does its best and says so in `tally`.

    `skips` lists the ways to skip: constant inputs, "hold" for the last input, and "replay" for
    the rest of the controller's last `plan`. By default it is the system's idle input alone.
    `limits(state, signal)` says what the plant can do at a step, if that is less than U and W.
    """

    def __init__(
        self,
        sets: SafeSets,
        controller: Controller,
        policy: Policy,
        *,
        skips: Sequence[Skip] | None = None,
        limits: Callable[[Array, Any], Limits | None] | None = None,
    ) -> None:
        for name, part in (("controller", controller), ("policy", policy)):
            if not callable(part) or isinstance(part, type):
                raise InputError(
                    f"the {name} must be a function or a callable object, not {part!r}"
                )
        self.skips = skips = (sets.system.idle_input,) if skips is None else tuple(skips)
        self.sets, self.controller, self.policy, self.limits = sets, controller, policy, limits
        self._screen, self._states = Screen(sets, skips), len(sets.system.A)
        self._replays = [isinstance(skip, str) and skip == "replay" for skip in skips]
        self._planning = any(self._replays)
        if self._planning and not hasattr(controller, "plan"):
            raise InputError("'replay' needs a controller with a plan, such as the robust MPC")
        self._none_allowed = (False,) * len(skips)
        self.reset()

    def reset(self) -> None:
        """Start a new run. The controller and the policy are reset too, if they can be."""
        self.tally = Tally()
        self._history = History(getattr(self.policy, "memory", 1))
        self._last_input = self._screen.last_input[...] = self.sets.system.idle_input.copy()
        self._plan: list[Array] = []
        self._allowed: tuple[bool, ...] | None = None
        for part in (self.controller, self.policy):
            if hasattr(part, "reset"):
                part.reset()

    def step(self, state: ArrayLike, signal: ArrayLike | None = None) -> Decision:
        """Decide the input for this state. Call it once a sampling period, and apply the input.

        `signal` is what is measured of the surroundings, for the policy's history: the front
        car's speed, say. Without it, the history holds the disturbances seen so far.
        """
        situation = self.observe(state, signal)
        if True not in situation.allowed:  # x is outside X′
            return self.act(CONTROL)
        try:
            action = self.policy(situation)
        except (Exception, SystemExit) as error:
            action = self._overrule(f"raised {error!r}")
        return self.act(action)

    def observe(self, state: Any, signal: ArrayLike | None = None) -> Situation:
        """The first half of `step`: test the assumptions, and find which skips are safe."""
        screen, tally, self._allowed = self._screen, self.tally, None
        try:
            screen.state[...] = state if len(state) == self._states else self._state(state)
        except (TypeError, ValueError):
            screen.state[...] = self._state(state)
        limits = None if self.limits is None else self.limits(screen.state.copy(), signal)
        past_invariant, past_disturbances, allowed = screen.scan(limits)
        if not past_invariant <= STATE_TOLERANCE:
            self._state(state)  # NaN is bad input, not a state.
        if past_disturbances > STATE_TOLERANCE and tally.steps:
            tally.outside_disturbances += 1
            self._lose("a disturbance was outside W")
        if past_invariant > STATE_TOLERANCE:
            tally.outside_invariant += 1
            self._lose("the state was outside X_I")
            allowed = self._none_allowed
        if self._planning and not self._plan:
            allowed = tuple(ok > replay for ok, replay in zip(allowed, self._replays, strict=True))
        if signal is None:
            if getattr(self.policy, "needs_signal", False):
                raise InputError(
                    "this policy was trained on the front car's speed: pass it as signal"
                )
            expected = self.sets.system.step(screen.last_state, screen.last_input)
            signal = (screen.state - expected) * (tally.steps > 0)
        self._allowed, self._limited = allowed, limits
        history = self._history.add(signal)
        return Situation(tally.steps, screen.state.copy(), allowed, self._last_input, history)

    def act(self, action: Any) -> Decision:
        """The second half: skip if that is asked for and allowed, else run the controller."""
        screen, tally, allowed = self._screen, self.tally, self._allowed
        if allowed is None:
            raise InputError("each call of act needs a call of observe before it")
        if type(action) is not int:
            action = int(action) if isinstance(action, np.integer) else self._nonsense(action)
        if action != CONTROL and not (0 <= action < len(allowed) and allowed[action]):
            action = self._overrule("chose a skip that is not allowed")
        forced = True not in allowed
        if action == CONTROL:
            u = self._control()
            tally.forced += forced
        else:
            constant = screen.constants[action]
            if constant is None or self._limited is not None:
                constant = screen.skip_inputs(self._limited)[action]
            screen.remember(u := constant)
            tally.skips += 1
        if self._plan:
            del self._plan[0]
            screen.planned[...] = self._plan[0] if self._plan else u
        tally.steps += 1
        self._last_input, self._allowed = u.copy(), None
        return Decision(u, action, forced)

    def _control(self) -> Array:
        """The controller's input if it passes the check, or else the nearest that does."""
        screen, limits = self._screen, self._limited
        wish = self.sets.system.operating_input
        try:
            if self._planning:
                plan = self.controller.plan(screen.state.copy())  # type: ignore[attr-defined]
                self._plan = list(frozen("the plan", plan, None, len(wish)))
            answer = self._plan[0] if self._planning else self.controller(screen.state.copy())
            u = np.array(answer, dtype=float)
            if u.shape != wish.shape:
                u = u.reshape(wish.shape)
            if limits is not None:
                u = np.maximum(u, limits.lowest_input)
            screen.remember(u)
            if screen.passes(limits):
                return u
            fault = f"the controller's input {u.tolist()} failed the check"
            wish = u if np.isfinite(u).all() else wish
        except (Exception, SystemExit) as error:
            fault = f"the controller raised {error!r}"
        self.tally.rescues += 1
        self.tally.first_fault = self.tally.first_fault or fault
        self._plan = []
        u = screen.check.rescue(screen.state, wish, limits)
        if not screen.check.excess(screen.state, u, limits) <= STATE_TOLERANCE:
            self._lose("no input could be certified")
        screen.remember(u)
        return u

    def _state(self, state: ArrayLike) -> Array:
        return frozen("the state", state, self._states)

    def _nonsense(self, action: Any) -> int:
        return self._overrule(f"returned a {type(action).__name__}, not a skip's number or CONTROL")

    def _overrule(self, fault: str) -> int:
        self.tally.policy_faults += 1
        self.tally.first_fault = self.tally.first_fault or f"the policy {fault}"
        return CONTROL

    def _lose(self, cause: str) -> None:
        if self.tally.lost_at is None:
            self.tally.lost_at, self.tally.lost_because = self.tally.steps, cause
