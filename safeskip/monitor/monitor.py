"""`Monitor`, the public monitor of one closed loop. It wraps a `BatchMonitor` of one run."""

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
from safeskip.polytopes.operations import has_exact_sets
from safeskip.safety.interface import LimitsAt, SafeInputs, Start
from safeskip.safety.plan import PlanCheck
from safeskip.safety.polytope import Limited, PolytopeCheck
from safeskip.safety.rounded_state import with_rounding_margin
from safeskip.safety.uncertain_state import EstimationCheck
from safeskip.sets.safe_sets import SafeSets, checked_skip

_ONE = np.ones((1, 1))


class Monitor:
    """Lets a policy skip the controller wherever that is proved safe.

    From a state in the robust control invariant set X_I, with disturbances in W, the state stays in
    X_I whatever the policy and the controller do. If either condition breaks, the monitor does its
    best and reports that in `tally`. States and inputs are in the plant's own units.

    Parameters
    ----------
    sets : SafeSets
        The sets and their certificate, such as `mpc.sets`.
    controller : callable
        Maps a state of shape (n,) to an input of shape (m,). An input that fails the check is
        replaced by the nearest safe one, which is called a rescue.
    policy : callable
        Maps a `Situation` to CONTROL, or to the index of a skip.
    skips : sequence, optional
        The inputs that can be applied without running the controller: constants of shape (m,),
        "hold" for the last input, and "replay" for the rest of the controller's last `plan`. By
        default they are the policy's `ways_to_skip`, or else the system's idle input alone.
    limits : callable, optional
        `limits(state, signal)` returns the `Limits` of a step at which the plant can do less than U
        and W allow, and otherwise None.
    precision : {"float64", "float32", "float16"}, optional
        The precision of the measurements. For the last two, X_I is found anew with a margin for
        their rounding. Every measurement is then taken to be rounded, even one that was converted
        to a double. A measurement of a coarser type than was declared gets its margin when it
        comes, which makes that step slow.

    Attributes
    ----------
    controller, policy : callable
        Either may be replaced between steps, because the guarantee depends on neither.
    set_point, reference : ndarray or None
        These are the controller's, so assigning one affects every monitor that uses the controller.
    skips, limits
        The guarantee depends on these and on `sets`, so they cannot be assigned.

    Raises
    ------
    InputError
        If an argument is of the wrong kind, or a skip does not fit the system or the controller.
    SetError
        If no X_I leaves the margin that `precision` needs.

    Examples
    --------
    >>> from safeskip import LinearSystem, Polytope, SafeSets, bang_bang
    >>> X, U, W = Polytope.box(-1, 1), Polytope.box(-1, 1), Polytope.box(-0.25, 0.25)
    >>> sets = SafeSets(LinearSystem([[1.0]], [[1.0]], X, U, W))
    >>> monitor = Monitor(sets, lambda state: -state, bang_bang)
    >>> monitor.step([0.7])  # No disturbance can take the next state out of X.
    Decision(input=array([0.]), action=0, forced=False)
    >>> monitor.step([0.9])  # Here one could, so the controller runs.
    Decision(input=array([-0.9]), action=-1, forced=True)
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
        self._sets = sets
        self._limits = None if limits is None else _checked_callable("limits", limits)
        self._controller = _checked_callable("controller", controller)
        self._policy = _checked_callable("policy", policy)
        if skips is None:
            skips = (
                policy.ways_to_skip if isinstance(policy, Skipping) else [sets.system.idle_input]
            )
        self._skips = tuple(skips)
        self._measurements = Measurements(sets, self._build_check, certify=self._certify)
        self.declare_precision(precision)
        self._batch = batch_monitor(sets, self._skips, self._measurements.check)

        system = self._system = sets.system.linear
        self._is_ideal = self._measurements.is_ideal
        self._to_disturbance = _disturbance_matrix(system)
        self._deciding = self._has_warned_of_start = False
        self._signal: Any = None  # The last signal, in the form in which the user gave it.
        self._observed: list[Observation] = []  # The observations since the last decision.
        self._engage(controller, policy)
        self.reset()

    def step(self, state: ArrayLike | None, signal: ArrayLike | None = None) -> Decision:
        """Decide the input for this state. Call it once a sampling period, and apply the input.

        Parameters
        ----------
        state : array_like of shape (n,), or None
            The state, or its measurement if the system has `noise` or `measured`. With `measured`,
            it has one number for each output. None says that no measurement came: the monitor then
            asks no policy, and goes on safely by itself for `blind_steps` steps.
        signal : array_like, optional
            What is measured of the surroundings, such as the front car's speed, for the policy's
            history. Without it, the history holds the disturbances seen so far.

        Returns
        -------
        Decision
            The checked input, of shape (m,), and how it came about.

        Raises
        ------
        InputError
            If the state has the wrong shape or is not finite, the first step of a run has no
            measurement, the policy needs a signal and gets none, or the monitor is already
            deciding.
        """
        return self._exclusively(self._step, state, signal)

    def _step(self, state: Any, signal: Any) -> Decision:
        return self._act(self._observe(state, signal), None)

    def _observe(self, state: Any, signal: Any) -> Observation:
        """Turn a measurement into the safe inputs and the skip inputs of this step."""
        if state is None:
            self._signal = self._signal if signal is None else signal
            return self._batch.take(*self._safe_inputs_unmeasured())
        self._signal = signal
        batch, measurements = self._batch, self._measurements
        row, precision = measurements.read(state, batch.past)
        signals = self._signals(row, signal)
        safe = measurements.safe_inputs(row, precision, signals, batch.past)
        return batch.take(safe, signals)

    def _act(self, now: Observation, answers: list[Any] | None) -> Decision:
        """Decide by Algorithm 1. The policy is asked unless `answers` holds the action."""
        self._observed = []
        if now.safe.outside and self._batch.past.safe is None and not self._has_warned_of_start:
            self._has_warned_of_start = True
            advice = "Ask sets.advice(state) what would take it in."
            if has_exact_sets(*self._system.B.shape):  # For a large plant, that can take minutes.
                advice = self.sets.advice(now.safe.states[0])
            warnings.warn(f"the start is outside X_I, so nothing is proved. {advice}", stacklevel=5)
        inputs, actions, forced = self._batch.act(now, answers)
        return Decision(inputs[0], actions.item(), forced[0])

    def _signals(self, states: Array, signal: Any) -> Array:
        """Return the signal as a row.

        If none is given, return the last disturbance where the states reveal it, and otherwise the
        operating disturbance.
        """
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

    def _exclusively(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """Call `work`, and refuse any call of the monitor until it returns.

        A policy, controller or limit that called back could change the state that is being checked.
        """
        if self._deciding:
            raise InputError("the monitor was called while it was deciding; use a second Monitor")
        self._deciding = True
        try:
            return work(*arguments)
        finally:
            self._deciding = False

    def observe(self, state: ArrayLike | None, signal: ArrayLike | None = None) -> Situation:
        """Do the first half of `step`: test the assumptions, and find which skips are safe.

        Parameters
        ----------
        state : array_like of shape (n,), or None
            The state or its measurement, as for `step`.
        signal : array_like, optional
            What is measured of the surroundings, as for `step`.

        Returns
        -------
        Situation
            What a policy would be given at this state.

        Raises
        ------
        InputError
            For the same causes as `step`.
        """
        now = self._exclusively(self._observe, state, signal)
        self._observed.append(now)
        return self._batch.situations(now).for_run(0)

    def act(self, action: Any) -> Decision:
        """Do the second half of `step`: decide the input for the state that was last observed.

        Parameters
        ----------
        action : int
            CONTROL, or the index of a skip. The controller runs unless it names an allowed skip.

        Returns
        -------
        Decision
            The checked input, of shape (m,), and how it came about.

        Raises
        ------
        InputError
            If `observe` has not been called since the last decision. Also if it was called for
            several states, and the input is unsafe at one of the earlier ones.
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

    def reset(self, estimate: ArrayLike | None = None, error: ArrayLike = 0.0) -> None:
        """Start a new run. The controller and the policy are reset too, if they have a `reset`.

        Parameters
        ----------
        estimate : array_like of shape (n,), optional
            Where the state starts, if only outputs are measured. By default it is the operating
            state.
        error : float or array_like of shape (n,), optional
            How far each coordinate of the true state may be from `estimate`, in its own unit.

        Raises
        ------
        InputError
            If a shape is wrong, or an estimate is given although the whole state is measured.
        """
        system, start = self._system, None
        if system.measured is not None:
            size = system.plant_states
            given = system.operating_state[:size] if estimate is None else estimate
            start = Start(frozen("estimate", given, size), weights("error", error, size))
        elif estimate is not None:
            raise InputError("a state that is all measured needs no estimate; pass it to step")
        self._exclusively(self._batch.start, [self._controller], [self._policy], start)
        self._signal = None
        self._observed = []

    def blind_steps(self) -> int:
        """Return for how many steps from now `step(None)` is proved to be safe.

        The guarantee then goes on when measurements return. Asking changes nothing.

        Returns
        -------
        int
            The number of steps, at most 64.

        Raises
        ------
        InputError
            If the run has had no step yet.
        """
        return len(self._batch.blind_plan(self._exclusively(self._safe_inputs_unmeasured)[0], 0))

    def sleep(self, limit: int = 1000) -> Array:
        """Decide in advance the steps that can be skipped with no measurement.

        Call it after a `step`. Apply all the inputs in turn, and then call `step` again.

        Parameters
        ----------
        limit : int, optional
            The largest number of steps to decide.

        Returns
        -------
        ndarray of shape (steps, m)
            The input of the first skip at each of those steps. There may be none.

        Raises
        ------
        InputError
            If the run has had no step yet.
        """
        inputs: list[Array] = []
        while len(inputs) < limit:
            safe, signals = self._exclusively(self._safe_inputs_unmeasured)
            now = self._batch.take(safe, signals, asleep=True)
            if not self._batch.situations(now).allowed[0, SKIP]:
                break
            inputs.append(self._exclusively(self._act, now, [SKIP]).input)
            self.tally.slept += 1
        return np.reshape(inputs, (-1, len(self.sets.system.idle_input)))

    def _safe_inputs_unmeasured(self) -> tuple[SafeInputs, Array]:
        """Return the safe inputs of a step with no measurement, and the last signal as a row."""
        signals = self._signals(np.empty(0), self._signal)
        return self._measurements.safe_inputs_unmeasured(signals, self._batch.past), signals

    @property
    def sets(self) -> SafeSets:
        """The sets in use: those given, or those recomputed for rounded measurements."""
        return self._measurements.sets

    @property
    def tally(self) -> Tally:
        """The `Tally` of what has happened since the last reset."""
        return self._batch.tallies[0]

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
        self._engage(_checked_callable("controller", controller), self._policy)

    @property
    def policy(self) -> Policy:
        return self._policy

    @policy.setter
    def policy(self, policy: Policy) -> None:
        self._engage(self._controller, _checked_callable("policy", policy))

    @property
    def set_point(self) -> Array | None:
        """The controller's `set_point`, of shape (n,), or None if the controller has none.

        Assigning it assigns the controller's, and raises InputError if the controller has none.
        """
        return getattr(self._controller, "set_point", None)

    @set_point.setter
    def set_point(self, requested: ArrayLike | None) -> None:
        self._assign_to_controller("set_point", requested)

    @property
    def reference(self) -> Array | None:
        """The controller's `reference`, of shape (steps, n), or None if it follows none.

        Assigning it assigns the controller's, and raises InputError if that cannot follow one.
        """
        return getattr(self._controller, "reference", None)

    @reference.setter
    def reference(self, requested: ArrayLike | None) -> None:
        self._assign_to_controller("reference", requested)

    def _assign_to_controller(self, name: str, requested: ArrayLike | None) -> None:
        """Assign an attribute of the controller, or raise InputError if it would be ignored."""
        if hasattr(self._controller, name):
            setattr(self._controller, name, requested)
        elif requested is not None:
            raise InputError(
                f"this monitor's controller has no `{name}`. Use a RobustMPC, or assign "
                "`monitor.controller` a controller that steers where you want."
            )

    def _engage(self, controller: Controller, policy: Policy) -> None:
        """Use this controller and policy. Neither is trusted, so the guarantee is unaffected."""
        self._exclusively(self._batch.engage, [controller], [policy])
        self._controller, self._policy = controller, policy
        self._needs_signal = isinstance(policy, Signalled) and policy.needs_signal

    def _build_check(self, sets: SafeSets) -> EstimationCheck:
        """Return the run-time check of these sets. A subclass may return another check."""
        return linear_check(sets, self._limits and self._user_limits)

    def _certify(self, sets: SafeSets) -> None:
        """Prove that recomputed sets still hold at a standstill, if the plant is a car.

        The plant counts as one if the monitor's `limits` are those of a car that cannot reverse.
        """
        car = getattr(self._limits, "__self__", None)
        if certify_standstill := getattr(car, "certify_standstill", None):
            certify_standstill(sets)

    def declare_precision(self, precision: DTypeLike | None) -> None:
        """Internal: declare the `precision` of a monitor that a plant has just built."""
        self._measurements.expect(declared_precision(precision), required=True)

    def with_rounding_margin(self, margin: RoundingMargin) -> tuple[SafeSets, Any]:
        """Internal: return the sets and the controller, recomputed to leave this rounding margin.

        The monitor stays as it is. Raises SetError if no X_I leaves the margin.
        """
        return with_rounding_margin(self._sets, margin, self._controller, certify=self._certify)

    @property
    def given_sets(self) -> SafeSets:
        """Internal: the sets that the monitor was built with."""
        return self._sets

    @property
    def measurement_precision(self) -> float:
        """Internal: the machine epsilon of the declared `precision`, or 0 for doubles."""
        return self._measurements.expected

    def _user_limits(self, state: Any, _: Any) -> Any:
        """Call the user's `limits` with the signal in the form in which the user gave it."""
        return self._limits(state, self._signal) if self._limits else None


def linear_check(
    sets: SafeSets, limits: LimitsAt | None = None, limited: Limited | None = None
) -> EstimationCheck:
    """Return the run-time check that belongs to these sets.

    `limits` and `limited` are passed on to `PolytopeCheck`.
    """
    kind = PlanCheck if sets.has_plans else PolytopeCheck
    return EstimationCheck(sets, kind(sets, limits, limited))


def batch_monitor(
    sets: SafeSets, skips: Sequence[Skip], check: EstimationCheck | None = None
) -> BatchMonitor:
    """Return a monitor for many runs of a linear system, by default with its `linear_check`.

    Raises InputError for a skip that does not fit the system.
    """
    for skip in skips:
        if not isinstance(skip, str | Change | Feedback):
            checked_skip(sets.system, skip)
    return BatchMonitor(check or linear_check(sets), skips, sets.system.idle_input)


def _checked_callable(name: str, part: Any) -> Any:
    """Return this controller or policy, or raise InputError unless it can be called."""
    if not callable(part) or isinstance(part, type):
        raise InputError(f"the {name} must be a function or a callable object, not {part!r}")
    return part


def _disturbance_matrix(system: LinearSystem) -> Array:
    """Return the matrix from (x, last x, last u, 1) to the smallest w that explains the step."""
    step = np.c_[np.eye(len(system.A)), -system.A, -system.B, -system.drift]
    matrix = np.linalg.pinv(system.E) @ step
    matrix[:, -1] += system.operating_disturbance
    return matrix.T.copy()
