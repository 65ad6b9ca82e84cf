"""The monitor of one closed loop: a batch of one run, with the public interface."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, numbers
from safeskip.controllers.following import Feedback
from safeskip.errors import InputError
from safeskip.monitor.batch import BatchMonitor, Observation
from safeskip.monitor.skips import Change, Skip
from safeskip.monitor.terms import SKIP, Controller, Decision, Policy, Situation, Tally
from safeskip.plants.system import LinearSystem
from safeskip.safety.limits import LimitsAt
from safeskip.safety.plan import PlanCheck
from safeskip.safety.polytope import Limited, PolytopeCheck
from safeskip.safety.uncertain_state import SensingCheck
from safeskip.sets.safe_sets import SafeSets, checked_skip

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
    kind = PlanCheck if sets.has_plans else PolytopeCheck
    check = kind(sets.of_estimate, limits, limited)
    if sets.system.is_ideal:
        return BatchMonitor(check, skips, sets.system.idle_input)
    check.narrows_W = False  # What moves the estimate is more than the true disturbance.
    return BatchMonitor(SensingCheck(sets, check), skips, sets.system.idle_input)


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
        if not isinstance(sets, SafeSets):
            kind = type(sets).__name__
            raise InputError(f"a monitor takes SafeSets first, such as `mpc.sets`, not a {kind}")
        called = {"controller": controller, "policy": policy}
        for name, part in (called if limits is None else called | {"limits": limits}).items():
            if not callable(part) or isinstance(part, type):
                raise InputError(
                    f"the {name} must be a function or a callable object, not {part!r}"
                )
        self.sets, self.controller, self.policy, self.limits = sets, controller, policy, limits
        if skips is None:
            skips = getattr(policy, "ways_to_skip", [sets.system.idle_input])
        self.skips = tuple(skips)
        self._to_disturbance = _disturbance_matrix(sets.system)
        self._deciding = False
        self._use(batch_monitor(sets, self.skips, self._limits_now))

    def _use(self, batch: BatchMonitor) -> None:
        system = self.sets.system
        self._batch, self._estimates = batch, isinstance(batch.check, SensingCheck)
        outputs = system.plant_states if system.measured is None else len(system.measured)
        self._plain = None if self._estimates else type(batch.check)
        """The kind of check that refuses NaN by itself. To others, NaN means no measurement."""
        self._shape = (1, outputs if self._estimates else len(system.A))
        self.reset()

    @property
    def tally(self) -> Tally:
        """What has happened since the last reset."""
        return self._batch.tallies[0]

    def reset(self, estimate: ArrayLike | None = None, error: ArrayLike = 0.0) -> None:
        """Start a new run. The controller and the policy are reset too, if they can be.

        If only outputs are measured, say where the state starts: within `error`, in each
        coordinate, of `estimate`, which by default is the operating state.
        """
        if self.sets.system.measured is not None:
            self._exclusively(self._sensing().estimator.begin_at, estimate, error)
        elif estimate is not None:
            raise InputError("a state that is all measured needs no estimate; pass it to step")
        self._signal: Any = None
        self._exclusively(self._batch.start, [self.controller], [self.policy])
        self._observed: list[Observation] = []

    def step(self, state: ArrayLike | None, signal: ArrayLike | None = None) -> Decision:
        """Decide the input for this state. Call it once a sampling period, and apply the input.

        `signal` is what is measured of the surroundings, for the policy's history: the front
        car's speed, say. Without it, the history holds the disturbances seen so far.

        `state` is the measurement, if the system has `noise` or `measured`. None says that none
        came: the monitor then goes on by itself for `blind_steps`, and asks no policy.
        """
        return self._exclusively(self._step, state, signal)

    def observe(self, state: ArrayLike | None, signal: ArrayLike | None = None) -> Situation:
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

    def blind_steps(self) -> int:
        """For how many steps from now, up to 64, `step(None)` is proved to be safe."""
        return len(self._batch.blind_plan(self._exclusively(self._unseen).safe, 0))

    def sleep(self, limit: int = 1000) -> Array:
        """Decide in advance the steps, up to `limit`, that can be skipped with no measurement.

        Call it after a `step`. It returns their inputs, one a row, each of the first way to skip.
        Apply them all in turn, and then call `step` again.
        """
        inputs: list[Array] = []
        while len(inputs) < limit:
            now = self._exclusively(self._unseen)
            if not self._batch.situations(now).allowed[0, SKIP]:
                break
            inputs.append(self._exclusively(self._act, now, [SKIP]).input)
            self.tally.slept += 1
        return np.reshape(inputs, (-1, len(self.sets.system.idle_input)))

    def _unseen(self) -> Observation:
        return self._batch.asleep(*self._nothing(None))

    def _nothing(self, signal: Any) -> tuple[Array, Array]:
        """The measurement and the signals of a step without sensing. The last signal is held."""
        self._sensing()
        self._signal = self._signal if signal is None else signal
        return np.full(self._shape, np.nan), self._signals(np.empty(0), self._signal)

    def _sensing(self) -> SensingCheck:
        """The check that takes missing measurements. A plant needs none until one is missing."""
        check = self._batch.check
        if not isinstance(check, SensingCheck):
            check = self._batch.check = SensingCheck(self.sets, check)
        return check

    def _exclusively(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """A policy, controller or limit that called back could swap the state under the check."""
        if self._deciding:
            raise InputError("the monitor was called while it was deciding; use a second Monitor")
        self._deciding = True
        try:
            return work(*arguments)
        finally:
            self._deciding = False

    def _step(self, state: Any, signal: Any) -> Decision:
        return self._act(self._observe(state, signal), None)

    def _observe(self, state: Any, signal: Any) -> Observation:
        if state is None:
            return self._batch.observe(*self._nothing(signal))
        try:
            states = np.array(state, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            states = np.empty(0)
        if states.shape != self._shape or type(self._batch.check) is not self._plain:
            states = self._whole(state)[None]
        self._signal = signal
        return self._batch.observe(states, self._signals(states, signal))

    def _signals(self, states: Array, signal: Any) -> Array:
        """The signal as a row. If none is given, the last disturbance, where that can be told."""
        if signal is not None:
            signals = numbers("the signal", signal, 2)
            return signals if len(signals) == 1 else signals.reshape(1, -1)
        if getattr(self.policy, "needs_signal", False):
            raise InputError("this policy was trained on the front car's speed: pass it as signal")
        past = self._batch.past
        if past.safe is None or self._estimates or past.safe.unmeasured or not states.size:
            return self.sets.system.operating_disturbance[None]
        step = np.concatenate([states, past.safe.states, past.inputs, _ONE], axis=1)
        return step.dot(self._to_disturbance)

    def _whole(self, state: Any) -> Array:
        """The state as a flat vector, with the last input and its change if the rate is limited."""
        system, past = self.sets.system, self._batch.past
        n, m = system.plant_states, len(system.idle_input)
        if self._estimates or numbers("the state", state).size == len(system.A):
            return frozen("the state", state, self._shape[1])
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
