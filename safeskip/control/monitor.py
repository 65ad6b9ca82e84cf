"""The monitor of one closed loop: a batch of one run, with the public interface."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, numbers
from safeskip.control.batch import BatchMonitor, Observation
from safeskip.control.check import Limited, PolytopeCheck
from safeskip.control.limits import LimitsAt
from safeskip.control.plan_check import PlanCheck
from safeskip.control.skips import Change, Feedback, Skip
from safeskip.control.terms import Controller, Decision, Policy, Situation, Tally
from safeskip.errors import InputError
from safeskip.sets.safe_sets import SafeSets, checked_skip
from safeskip.sets.system import LinearSystem

_ONE = np.ones((1, 1))


def batch_monitor(
    sets: SafeSets,
    skips: Sequence[Skip],
    limits: LimitsAt | None = None,
    limited: Limited | None = None,
) -> BatchMonitor:
    """A monitor for many runs of a linear system."""
    for skip in skips:
        if not isinstance(skip, str | Change | Feedback):
            checked_skip(sets.system, skip)
    check = (PlanCheck if sets._has_plans else PolytopeCheck)(sets, limits, limited)
    return BatchMonitor(check, skips, sets.system.idle_input)


class Monitor:
    """Lets a policy skip the controller wherever that is proved safe.

    From a state in X_I, with disturbances in W, the state stays in X_I whatever the policy and
    the controller do. If either condition breaks, the monitor does its best and says so in `tally`.

    `skips` lists the ways to skip: constant inputs, "hold" for the last input, and "replay" for
    the rest of the controller's last `plan`. By default they are the policy's `ways_to_skip`,
    or else the system's idle input alone.
    `limits(state, signal)` says what the plant can do at a step, if that is less than U and W.
    """

    def __init__(
        self,
        sets: SafeSets,
        controller: Controller,
        policy: Policy,
        *,
        skips: Sequence[Skip] | None = None,
        limits: LimitsAt | None = None,
    ) -> None:
        for name, part in (("controller", controller), ("policy", policy)):
            if not callable(part) or isinstance(part, type):
                raise InputError(
                    f"the {name} must be a function or a callable object, not {part!r}"
                )
        self.sets, self.controller, self.policy, self.limits = sets, controller, policy, limits
        if skips is None:
            skips = getattr(policy, "ways_to_skip", [sets.system.idle_input])
        self.skips = tuple(skips)
        self._to_disturbance = _disturbance_matrix(sets.system)
        self._batch = batch_monitor(sets, self.skips, self._limits_now)
        self._deciding = False
        self.reset()

    @property
    def tally(self) -> Tally:
        """What has happened since the last reset."""
        return self._batch.tallies[0]

    def reset(self) -> None:
        """Start a new run. The controller and the policy are reset too, if they can be."""
        self._exclusively(self._batch.start, [self.controller], [self.policy])
        self._observed: list[Observation] = []

    def step(self, state: ArrayLike, signal: ArrayLike | None = None) -> Decision:
        """Decide the input for this state. Call it once a sampling period, and apply the input.

        `signal` is what is measured of the surroundings, for the policy's history: the front
        car's speed, say. Without it, the history holds the disturbances seen so far.
        """
        now = self._exclusively(self._observe, state, signal)
        return self._exclusively(self._act, now, None)

    def observe(self, state: ArrayLike, signal: ArrayLike | None = None) -> Situation:
        """The first half of `step`: test the assumptions, and find which skips are safe."""
        now = self._exclusively(self._observe, state, signal)
        self._observed.append(now)
        return self._batch.situations(now).of(0)

    def act(self, action: Any) -> Decision:
        """The second half: skip if that is asked for and allowed, else run the controller.

        It decides for the state last observed. If others were observed since the last decision,
        any may be the plant's, so an input that is not safe at one of them raises InputError.
        """
        if not self._observed:
            raise InputError("each call of act needs a call of observe before it")
        *earlier, now = self._observed
        decision = self._exclusively(self._act, now, [action])
        for other in earlier:
            elsewhere = not np.array_equal(other.safe.states, now.safe.states)
            if elsewhere and not other.safe.contains(decision.input[None, None]).item():
                raise InputError(
                    f"the input is not safe at {other.safe.states[0].tolist()}, which was observed "
                    "too since the last decision. To try states out, use a second Monitor."
                )
        return decision

    def _exclusively(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """A policy, controller or limit that called back could swap the state under the check."""
        if self._deciding:
            raise InputError("the monitor was called while it was deciding; use a second Monitor")
        self._deciding = True
        try:
            return work(*arguments)
        finally:
            self._deciding = False

    def _observe(self, state: Any, signal: Any) -> Observation:
        system, past = self.sets.system, self._batch.past
        try:
            states = np.array([state], dtype=float)
        except (TypeError, ValueError):
            states = np.empty(0)
        if states.shape != (1, len(system.A)):
            states = self._whole(state)[None]
        self._signal = signal
        if signal is not None:
            signals = np.array(signal, dtype=float).reshape(1, -1)
        elif getattr(self.policy, "needs_signal", False):
            raise InputError("this policy was trained on the front car's speed: pass it as signal")
        elif past.safe is None:
            signals = system.operating_disturbance[None]
        else:
            step = np.concatenate([states, past.safe.states, past.inputs, _ONE], axis=1)
            signals = step.dot(self._to_disturbance)
        return self._batch.observe(states, signals)

    def _whole(self, state: Any) -> Array:
        """The state as a flat vector, with the last input and its change if the rate is limited."""
        system, past = self.sets.system, self._batch.past
        n, m = system.plant_states, len(system.idle_input)
        if numbers("the state", state).size == len(system.A):
            return frozen("the state", state, len(system.A))
        own, last = frozen("the state", state, n), past.inputs[0]
        before = last if past.safe is None else past.safe.states[0, n : n + m]
        return np.concatenate([own, last, last - before])

    def _limits_now(self, state: Any, _: Any) -> Any:
        """A user's function gets the signal as the user gave it."""
        return self.limits(state, self._signal) if self.limits else None

    def _act(self, now: Observation, answers: list[Any] | None) -> Decision:
        batch = self._batch
        batch.controllers[0], batch.policies[0] = self.controller, self.policy  # Users may swap.
        self._observed = []
        inputs, actions, forced = batch.act(now, answers)
        return Decision(inputs[0], actions.item(), forced[0])


def _disturbance_matrix(system: LinearSystem) -> Array:
    """The matrix from the row (x, last x, last u, 1) to the least w that explains the step."""
    n, m = system.B.shape
    drift = system.step(np.zeros(n), np.zeros(m), system.operating_disturbance)
    matrix = np.linalg.pinv(system.E) @ np.c_[np.eye(n), -system.A, -system.B, -drift]
    matrix[:, -1] += system.operating_disturbance
    return matrix.T.copy()
