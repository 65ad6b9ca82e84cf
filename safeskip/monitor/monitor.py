"""The monitor of one closed loop: a batch of one run, with the public interface."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from safeskip.arrays import Array, frozen, numbers, weights
from safeskip.controllers.feedback import Feedback
from safeskip.errors import InputError
from safeskip.monitor.batch import BatchMonitor, Observation
from safeskip.monitor.interface import (
    SKIP,
    Controller,
    Decision,
    Policy,
    Signalled,
    Situation,
    Skipping,
    Tally,
)
from safeskip.monitor.measurements import Measurements, declared_precision
from safeskip.monitor.skips import Change, Skip
from safeskip.plants.system import LinearSystem, RoundingMargin
from safeskip.safety.interface import LimitsAt, SafeInputs, Start
from safeskip.safety.plan import PlanCheck
from safeskip.safety.polytope import Limited, PolytopeCheck
from safeskip.safety.rounded_state import with_rounding_margin
from safeskip.safety.uncertain_state import SensingCheck
from safeskip.sets.safe_sets import SafeSets, checked_skip

_ONE = np.ones((1, 1))


def linear_check(
    sets: SafeSets, limits: LimitsAt | None = None, limited: Limited | None = None
) -> SensingCheck:
    """The proof of safety that goes with these sets."""
    kind = PlanCheck if sets.has_plans else PolytopeCheck
    return SensingCheck(sets, kind(sets, limits, limited))


def batch_monitor(
    sets: SafeSets, skips: Sequence[Skip], check: SensingCheck | None = None
) -> BatchMonitor:
    """A monitor for many runs of a linear system."""
    for skip in skips:
        if not isinstance(skip, str | Change | Feedback):
            checked_skip(sets.system, skip)
    return BatchMonitor(check or linear_check(sets), skips, sets.system.idle_input)


class Monitor:
    """Lets a policy skip the controller wherever that is proved safe.

    From a state in X_I, with disturbances in W, the state stays in X_I whatever the policy and
    the controller do. If either condition breaks, the monitor does its best and says so in `tally`.

    `skips` lists the ways to skip: constant inputs, "hold" for the last input, and "replay" for
    the rest of the controller's last `plan`. By default they are the policy's `ways_to_skip`,
    or else the system's idle input alone.
    `limits(state, signal)` says what the plant can do at a step, if that is less than U and W.

    `precision` is that of the measurements: "float64", "float32" or "float16". For the last two,
    X_I is found anew with a margin for their rounding, or SetError says that none leaves it. Every
    measurement is then taken to be rounded, even one that was converted to a double. A measurement
    of a coarser type than was declared gets its margin when it comes, which makes that step slow.

    What the proof rests on is fixed: `sets`, `skips` and `limits` cannot be assigned.
    """

    def __init__(
        self,
        sets: SafeSets,
        controller: Controller,
        policy: Policy,
        *,
        skips: Sequence[Skip] | None = None,
        limits: LimitsAt | None = None,
        precision: DTypeLike | None = None,
    ) -> None:
        if not isinstance(sets, SafeSets):
            kind = type(sets).__name__
            raise InputError(f"a monitor takes SafeSets first, such as `mpc.sets`, not a {kind}")
        self._sets, self._limits = sets, None if limits is None else _callable("limits", limits)
        self._controller = _callable("controller", controller)
        self._policy = _callable("policy", policy)
        if skips is None:
            skips = (
                policy.ways_to_skip if isinstance(policy, Skipping) else [sets.system.idle_input]
            )
        self._skips = tuple(skips)
        self._measurements = Measurements(sets, self._proof, certify=self._certify)
        self.declare_precision(precision)
        self._batch = batch_monitor(sets, self._skips, self._measurements.check)

        system = self._system = sets.system.linear
        self._is_ideal = self._measurements.is_ideal
        self._to_disturbance = _disturbance_matrix(system)
        self._deciding = self._has_advised = False
        self._engage(controller, policy)
        self.reset()

    def _proof(self, sets: SafeSets) -> SensingCheck:
        return linear_check(sets, self._limits and self._limits_now)

    def _certify(self, sets: SafeSets) -> None:
        """If the limits are those of a car that cannot reverse, prove that new sets allow them."""
        car = getattr(self._limits, "__self__", None)
        if certify_standstill := getattr(car, "certify_standstill", None):
            certify_standstill(sets)

    def declare_precision(self, precision: DTypeLike | None) -> None:
        """Internal: declare the `precision` of a monitor that a plant has just built."""
        self._measurements.expect(declared_precision(precision), required=True)

    def with_rounding_margin(self, margin: RoundingMargin) -> tuple[SafeSets, Any]:
        """Internal: `given_sets` and the controller, found anew so that they leave this margin.

        The monitor stays as it is. Raises SetError if no X_I leaves the margin.
        """
        return with_rounding_margin(self._sets, margin, self._controller, certify=self._certify)

    @property
    def sets(self) -> SafeSets:
        """The sets in use: those given, or those found anew for rounded measurements."""
        return self._measurements.sets

    @property
    def given_sets(self) -> SafeSets:
        """Internal: the sets that the monitor was built with."""
        return self._sets

    @property
    def measurement_precision(self) -> float:
        """Internal: the machine epsilon of the declared `precision`, or 0 for doubles."""
        return self._measurements.expected

    @property
    def skips(self) -> tuple[Skip, ...]:
        return self._skips

    @property
    def limits(self) -> LimitsAt | None:
        return self._limits

    @property
    def controller(self) -> Controller:
        return self._controller

    @controller.setter
    def controller(self, controller: Controller) -> None:
        self._engage(_callable("controller", controller), self._policy)

    @property
    def policy(self) -> Policy:
        return self._policy

    @policy.setter
    def policy(self, policy: Policy) -> None:
        self._engage(self._controller, _callable("policy", policy))

    @property
    def tally(self) -> Tally:
        """What has happened since the last reset."""
        return self._batch.tallies[0]

    def reset(self, estimate: ArrayLike | None = None, error: ArrayLike = 0.0) -> None:
        """Start a new run. The controller and the policy are reset too, if they can be.

        If only outputs are measured, say where the state starts: within `error`, in each
        coordinate, of `estimate`, which by default is the operating state.
        """
        system, start = self._system, None
        if system.measured is not None:
            own = system.plant_states
            given = system.operating_state[:own] if estimate is None else estimate
            start = Start(frozen("estimate", given, own), weights("error", error, own))
        elif estimate is not None:
            raise InputError("a state that is all measured needs no estimate; pass it to step")
        self._exclusively(self._batch.start, [self._controller], [self._policy], start)
        self._signal: Any = None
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
        """For how many steps from now, up to 64, `step(None)` is proved to be safe.

        The guarantee then goes on when measurements return. Asking changes nothing.
        """
        return len(self._batch.blind_plan(self._exclusively(self._unseen)[0], 0))

    def sleep(self, limit: int = 1000) -> Array:
        """Decide in advance the steps, up to `limit`, that can be skipped with no measurement.

        Call it after a `step`. It returns their inputs, one a row, each of the first way to skip.
        Apply them all in turn, and then call `step` again.
        """
        inputs: list[Array] = []
        while len(inputs) < limit:
            safe, signals = self._exclusively(self._unseen)
            now = self._batch.take(safe, signals, asleep=True)
            if not self._batch.situations(now).allowed[0, SKIP]:
                break
            inputs.append(self._exclusively(self._act, now, [SKIP]).input)
            self.tally.slept += 1
        return np.reshape(inputs, (-1, len(self.sets.system.idle_input)))

    def _engage(self, controller: Controller, policy: Policy) -> None:
        """Neither is trusted, so the proof does not depend on which they are."""
        self._exclusively(self._batch.engage, [controller], [policy])
        self._controller, self._policy = controller, policy
        self._needs_signal = isinstance(policy, Signalled) and policy.needs_signal

    def _unseen(self) -> tuple[SafeInputs, Array]:
        """The safe inputs and the signals of a step without sensing. The last signal is held."""
        signals = self._signals(np.empty(0), self._signal)
        return self._measurements.safe_inputs_unmeasured(signals, self._batch.past), signals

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
            self._signal = self._signal if signal is None else signal
            return self._batch.take(*self._unseen())
        self._signal, batch, measurements = signal, self._batch, self._measurements
        row, precision = measurements.read(state, batch.past)
        signals = self._signals(row, signal)
        return batch.take(measurements.safe_inputs(row, precision, signals, batch.past), signals)

    def _signals(self, states: Array, signal: Any) -> Array:
        """The signal as a row. If none is given, the last disturbance, where that can be told."""
        if signal is not None:
            signals = numbers("the signal", signal, 2)
            return signals if len(signals) == 1 else signals.reshape(1, -1)
        if self._needs_signal:
            raise InputError("this policy was trained on the front car's speed: pass it as signal")
        past = self._batch.past
        if past.safe is None or not self._is_ideal or past.safe.unmeasured or not states.size:
            return self._system.operating_disturbance[None]
        step = np.concatenate([states, past.safe.states, past.inputs, _ONE], axis=1)
        return step.dot(self._to_disturbance)

    def _limits_now(self, state: Any, _: Any) -> Any:
        """A user's function gets the signal as the user gave it."""
        return self._limits(state, self._signal) if self._limits else None

    def _act(self, now: Observation, answers: list[Any] | None) -> Decision:
        self._observed = []
        if now.safe.outside and self._batch.past.safe is None and not self._has_advised:
            self._has_advised, advice = True, self.sets.advice(now.safe.states[0])
            warnings.warn(f"the start is outside X_I, so nothing is proved. {advice}", stacklevel=5)
        inputs, actions, forced = self._batch.act(now, answers)
        return Decision(inputs[0], actions.item(), forced[0])


def _callable(name: str, part: Any) -> Any:
    if not callable(part) or isinstance(part, type):
        raise InputError(f"the {name} must be a function or a callable object, not {part!r}")
    return part


def _disturbance_matrix(system: LinearSystem) -> Array:
    """The matrix from the row (x, last x, last u, 1) to the least w that explains the step."""
    step = np.c_[np.eye(len(system.A)), -system.A, -system.B, -system.drift]
    matrix = np.linalg.pinv(system.E) @ step
    matrix[:, -1] += system.operating_disturbance
    return matrix.T.copy()
