"""The monitor of one closed loop. Its decisions are those of `lockstep`, for a single run."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen
from safeskip.control.check import Limits
from safeskip.control.history import History
from safeskip.control.lockstep import Lockstep, Run, ask
from safeskip.control.screen import Skip
from safeskip.control.terms import Controller, Decision, Policy, Situation
from safeskip.errors import InputError
from safeskip.sets.safe_sets import SafeSets


class Monitor(Run):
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
        super().__init__(controller, policy, limits)
        self.sets = sets
        self.skips = (sets.system.idle_input,) if skips is None else tuple(skips)
        self._lockstep, self._shape = Lockstep(sets, self.skips), (len(sets.system.A),)
        self.reset()

    def reset(self) -> None:
        """Start a new run. The controller and the policy are reset too, if they can be."""
        self._history = History(getattr(self.policy, "memory", 1))
        self._lockstep.start([self])

    def step(self, state: ArrayLike, signal: ArrayLike | None = None) -> Decision:
        """Decide the input for this state. Call it once a sampling period, and apply the input.

        `signal` is what is measured of the surroundings, for the policy's history: the front
        car's speed, say. Without it, the history holds the disturbances seen so far.
        """
        return self.act(ask(self, self.observe(state, signal)))

    def observe(self, state: Any, signal: ArrayLike | None = None) -> Situation:
        """The first half of `step`: test the assumptions, and find which skips are safe."""
        try:
            x = np.array(state, dtype=float)
        except (TypeError, ValueError):
            x = np.empty(0)
        if x.shape != self._shape:
            x = frozen("the state", state, *self._shape).copy()
        (allowed,) = self._lockstep.observe(x, (signal,))
        screen, steps = self._lockstep.screen, self.tally.steps
        last_input = screen.last_input.flatten()
        if signal is None:
            if getattr(self.policy, "needs_signal", False):
                raise InputError(
                    "this policy was trained on the front car's speed: pass it as signal"
                )
            signal = (x - self.sets.system.step(screen.last_state[0], last_input)) * (steps > 0)
        return Situation(steps, x, allowed, last_input, self._history.add(signal))

    def act(self, action: Any) -> Decision:
        """The second half: skip if that is asked for and allowed, else run the controller."""
        inputs, (action,), (forced,) = self._lockstep.act((action,))
        return Decision(inputs[0], action, forced)
