"""The monitor of many runs that take their steps together.

`BatchMonitor` holds what Algorithm 1 needs from earlier steps: the last inputs, the plans, the
history of signals and the tallies. It also calls the policies and controllers, which are not
trusted: they may raise, or return anything. If a call for the whole batch fails, each run that it
left without an answer is asked alone.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from safeskip.arrays import Array, Indices, Mask, frozen
from safeskip.controllers.interface import BatchController, Planning, Steering
from safeskip.errors import InputError
from safeskip.monitor.algorithm import Decisions, allowed_skips, decide
from safeskip.monitor.interface import (
    CONTROL,
    SKIP,
    BatchPolicy,
    Controller,
    Policy,
    Remembering,
    Resetting,
    Situations,
    Tally,
)
from safeskip.monitor.skips import Skip, Skips
from safeskip.monitor.tallies import Tallies
from safeskip.safety.interface import Past, SafeInputs, SafetyCheck, Start

_STEPS_PER_BUFFER = 256  # The history moves to a new buffer after this many steps.
_NO_BUFFER = np.empty((0, 0, 0))
Answers = Sequence[Any] | Indices
"""The action that was asked for in each run, before it is checked to be a valid action."""
Step = tuple[Array, Indices, list[bool]]
"""The checked inputs, of shape (runs, m), each run's action, and whether it had no allowed skip."""


@dataclass(slots=True)
class Observation:
    """Everything that is known at one step before the decision is made."""

    safe: SafeInputs
    skips: Array
    """The skip inputs, of shape (runs, skips, m)."""
    histories: Array
    """The latest signals, of shape (runs, memory, signals)."""
    blind_plans: dict[int, Array]
    """For each unmeasured run, the inputs that are safe with no measurement (its blind plan).

    Every skip of such a run applies the first of these inputs.
    """


class BatchMonitor:
    """Monitors many runs at once. The runs share matrix products, and nothing else.

    Row i of every array belongs to run i. Call `start`, and then `step` once a sampling period.

    Parameters
    ----------
    check : SafetyCheck
        Finds the safe inputs at each step.
    skips : sequence of Skip
        The skips among which the policies choose.
    idle_input : ndarray of shape (m,)
        The input that counts as the last one when a run begins.

    Attributes
    ----------
    tallies : Tallies
        The counts of each run.
    past : Past
        The safe inputs and the applied inputs of the previous step.
    """

    def __init__(self, check: SafetyCheck, skips: Sequence[Skip], idle_input: Array) -> None:
        self._check = check
        self._skips = Skips(skips, len(idle_input))
        self._idle_input = idle_input

    @property
    def check(self) -> SafetyCheck:
        """The check that finds the safe inputs."""
        return self._check

    def start(
        self,
        controllers: Sequence[Controller | None],
        policies: Sequence[Policy],
        start: Start | None = None,
    ) -> None:
        """Begin one run for each pair of a controller and a policy.

        The controllers must all be of one kind, and so must the policies. A controller is None if
        `act` will be given its inputs. `start` says where runs begin whose state is not all
        measured.
        """
        self.engage(controllers, policies)
        self.tallies = Tallies(Tally() for _ in policies)
        self.past = Past(None, np.tile(self._idle_input, (len(policies), 1)), [], start)
        memory = policies[0].memory if isinstance(policies[0], Remembering) else 1
        self._history = History(memory)
        self._blind_plans: dict[int, Array] = {}
        self._skips.start(len(policies))
        self.restart(range(len(policies)))

    def step(self, states: Array, signals: Array) -> Step:
        """Decide the inputs for states of shape (runs, n) and signals of shape (runs, signals)."""
        return self.act(self.observe(states, signals))

    def observe(self, states: Array, signals: Array) -> Observation:
        """Test the assumptions and find the safe inputs, without advancing time."""
        return self.take(self._check.at(states, signals, self.past), signals)

    def take(self, safe: SafeInputs, signals: Array, asleep: bool = False) -> Observation:
        """Build the observation of a step from the safe inputs that the check has found.

        If the runs are `asleep`, their measurements are left out on purpose. No broken assumption
        is then counted, and they keep their usual skips instead of following a blind plan, which is
        a sequence of inputs that is safe with no measurement.
        """
        if not asleep:
            self.tallies.count_broken_assumptions(safe)
        skips = self._skips.inputs(safe.states, self.past.inputs)
        plans = {}
        if not asleep:
            for run in safe.unmeasured:
                plans[run] = plan = self.blind_plan(safe, run)
                skips[run] = plan[0] if len(plan) else np.nan
        return Observation(safe, skips, self._history.window(signals, self.past.fresh), plans)

    def act(
        self,
        now: Observation,
        answers: Answers | None = None,
        requested_inputs: Array | None = None,
    ) -> Step:
        """Decide the inputs by Algorithm 1, and advance time.

        If `answers` holds an action for each run, the policies are not asked. If `requested_inputs`
        holds the requested inputs, of shape (runs, m), the controllers are not run. Both are
        checked.
        """
        policy = partial(self._choose_actions, now, answers)
        controller = (
            partial(self._run_controllers, now.safe)
            if requested_inputs is None
            else requested_inputs.__getitem__
        )
        decisions = decide(now.safe, now.skips, policy, controller)
        self.past = Past(now.safe, decisions.inputs.copy(), (), self.past.start)
        self._history.advance()
        if now.blind_plans or self._blind_plans:
            self._advance_blind_plans(now, decisions)
        if self._is_adaptive():
            self._record_steps(now.safe, decisions.inputs)
        if self._planning:
            self._advance_plans(decisions)
        return decisions.inputs, decisions.actions, self.tallies.count_step(now.safe, decisions)

    def _choose_actions(self, now: Observation, answers: Answers | None, allowed: Mask) -> Indices:
        """Return each run's chosen action. This is the `policy` that `decide` calls."""
        tallies = self.tallies
        if answers is None:
            choices = allowed.copy() if now.blind_plans else allowed
            for run in now.blind_plans:
                choices[run] = False  # The blind plan decides, so the policy is not asked.
            situations = Situations(
                tallies, now.safe.states, choices, self.past.inputs, now.histories
            )
            actions = _ask_policies(self._policies, self._batch_policy, situations, tallies)
        else:
            actions = _checked_actions(answers, allowed.shape[1], tallies)
        for run in now.blind_plans:
            actions[run] = SKIP if allowed[run, SKIP] else CONTROL
        return actions

    def _run_controllers(self, safe: SafeInputs, runs: Indices) -> Array:
        """Return these runs' requested inputs. This is the `controller` that `decide` calls."""
        input_size, tallies = len(self._idle_input), self.tallies
        if not self._planning and not self._is_adaptive():
            return _ask_controllers(
                self._controllers, self._batch_controller, safe.states, runs, input_size, tallies
            )
        inputs = np.empty((len(runs), input_size))
        for row, run in enumerate(runs.tolist()):
            controller, state = self._controllers[run], safe.states[run]
            plan = _ask_for_plan(controller, state, input_size, run, tallies)
            steering = controller if self._steering else None
            safe.consider_plan(run, plan, steering and steering.plan_end)
            self._skips.follow(run, state, plan, steering)
            inputs[row] = plan[0]
        return inputs

    def _is_adaptive(self) -> bool:
        """Return whether the controllers must be told of every step, even of one they skip."""
        return self._steering and self._controllers[0].is_adaptive

    def _record_steps(self, safe: SafeInputs, inputs: Array) -> None:
        """Tell each controller the state and input of this step, and update the skips' target.

        That target is the steady state to which the controller steers.
        """
        for run, controller in enumerate(self._controllers):
            measurement = None if safe.measurements is None else safe.measurements[run].copy()
            try:
                controller.record_step(safe.states[run].copy(), measurement, inputs[run].copy())
                self._skips.retarget(run, controller)
            except (Exception, SystemExit) as error:
                self.tallies.note(run, f"the controller raised {error!r}")

    def _advance_blind_plans(self, now: Observation, decisions: Decisions) -> None:
        """Count the unmeasured steps, and keep the rest of the inputs planned for them."""
        self._blind_plans = {}
        for run, plan in now.blind_plans.items():
            self.tallies[run].unmeasured += 1
            if decisions.actions[run] == SKIP and len(plan) > 1:
                self._blind_plans[run] = plan[1:]

    def _advance_plans(self, decisions: Decisions) -> None:
        """Move the controllers' plans on by a step, and abandon any whose input was replaced."""
        for run, (_, rescue) in decisions.rescues.items():
            if not rescue.negligible:
                self._skips.abandon(run)
        self._skips.advance()

    def situations(self, now: Observation) -> Situations:
        """Return what the policies would be given at this observation."""
        _, allowed = allowed_skips(now.safe, now.skips)
        return Situations(self.tallies, now.safe.states, allowed, self.past.inputs, now.histories)

    def blind_plan(self, safe: SafeInputs, run: int) -> Array:
        """Return a sequence of inputs that is safe for this run with no measurement.

        It is the rest of the sequence that the run already follows, or else a new one.
        """
        return self._blind_plans[run] if run in self._blind_plans else safe.blind_plan(run)

    def engage(self, controllers: Sequence[Controller | None], policies: Sequence[Policy]) -> None:
        """Use these controllers and policies from this step on, and find their optional methods.

        Raises InputError if a skip replays a plan and the controllers make none.
        """
        controller, policy = controllers[0], policies[0]
        has_plan = isinstance(controller, Planning)
        if self._skips.replays and not has_plan:
            raise InputError("'replay' needs a controller with a plan, such as the robust MPC")
        uses_plan = self._check.needs_plan or self._skips.replays or self._skips.feedbacks
        self._planning = has_plan and bool(uses_plan)
        self._steering = isinstance(controller, Steering)
        self._batch_controller = controller if isinstance(controller, BatchController) else None
        self._batch_policy = policy if isinstance(policy, BatchPolicy) else None
        self._resetting = [isinstance(part, Resetting) for part in (controller, policy)]
        self._controllers: list[Any] = list(controllers)
        self._policies: list[Any] = list(policies)

    def regroup(
        self, kept: list[int], controllers: Sequence[Controller | None], policies: Sequence[Policy]
    ) -> None:
        """Continue the `kept` runs, in this order, and after them begin a run for each policy.

        The check must need nothing of the previous step, and the skips must follow no plan.
        """
        self._controllers = [*(self._controllers[run] for run in kept), *controllers]
        self._policies = [*(self._policies[run] for run in kept), *policies]
        self.tallies = Tallies([*(self.tallies[run] for run in kept), *(Tally() for _ in policies)])
        inputs = self.past.inputs[kept + [0] * len(policies)]  # `restart` sets the new rows.
        fresh = [kept.index(run) for run in self.past.fresh if run in kept]
        self.past = Past(None, inputs, fresh)
        self._history.regroup(kept, len(policies))
        self._skips.start(len(inputs))
        self.restart(range(len(kept), len(inputs)))

    def restart(self, runs: Sequence[int]) -> None:
        """Begin these runs anew. Their controllers and policies are reset too, if they can be."""
        inputs = self.past.inputs.copy()
        for run in runs:
            self.tallies[run] = Tally()
            inputs[run] = self._idle_input
            self._skips.restart(run)
            self._blind_plans.pop(run, None)
            for part in compress((self._controllers[run], self._policies[run]), self._resetting):
                part.reset()
        self.past = Past(self.past.safe, inputs, [*self.past.fresh, *runs], self.past.start)


def _ask_policies(
    policies: Sequence[Policy],
    batched: BatchPolicy | None,
    situations: Situations,
    tallies: Tallies,
) -> Indices:
    """Return each run's action: CONTROL, or the index of a skip.

    A policy is not asked where no skip is allowed. `batched` answers for all runs, if it is given.
    """
    skip_count = situations.allowed.shape[1]
    if batched is not None and len(policies) > 1:
        with contextlib.suppress(Exception):
            batch = np.asarray(batched.batch(situations.copy())).astype(np.intp, casting="safe")
            if len(batch) == len(policies) and _are_actions(batch, skip_count):
                batch[~situations.allowed.any(axis=1)] = CONTROL
                return batch
    actions = np.empty(len(policies), dtype=np.intp)
    for run, policy in enumerate(policies):
        situation, answer = situations.for_run(run), CONTROL
        if True in situation.allowed:
            try:
                answer = policy(situation)
            except (Exception, SystemExit) as error:
                tallies.count_policy_fault(run, f"raised {error!r}")
        actions[run] = _checked_action(answer, skip_count, run, tallies)
    return actions


def _checked_actions(answers: Answers, skip_count: int, tallies: Tallies) -> Indices:
    """Return the answers as actions, with CONTROL in place of any that names no action."""
    if (
        isinstance(answers, np.ndarray)
        and answers.dtype == np.intp
        and _are_actions(answers, skip_count)
    ):
        return answers.copy()
    return np.array(
        [_checked_action(answer, skip_count, run, tallies) for run, answer in enumerate(answers)]
    )


def _are_actions(answers: Indices, skip_count: int) -> bool:
    return set(answers.tolist()).issubset(range(CONTROL, skip_count))


def _checked_action(answer: Any, skip_count: int, run: int, tallies: Tallies) -> int:
    """Return the answer if it names an action. Otherwise count a fault and return CONTROL."""
    if type(answer) is not int and not isinstance(answer, np.integer):
        fault = f"returned a {type(answer).__name__}, not a skip's number or CONTROL"
    elif not CONTROL <= answer < skip_count:
        fault = "chose a skip that is not allowed"
    else:
        return int(answer)
    tallies.count_policy_fault(run, fault)
    return CONTROL


def _ask_controllers(
    controllers: Sequence[Controller],
    batched: BatchController | None,
    states: Array,
    runs: Indices,
    input_size: int,
    tallies: Tallies,
) -> Array:
    """Return the unchecked inputs of these runs' controllers, with NaN where one failed."""
    inputs = np.full((len(runs), input_size), np.nan)
    unanswered: Sequence[int] = range(len(runs))
    if batched is not None and len(runs) > 1:
        with contextlib.suppress(Exception):
            inputs[:] = batched.batch(states[runs])
            unanswered = np.isnan(inputs[:, 0]).nonzero()[0].tolist()
    for row in unanswered:
        run = runs.item(row)
        try:
            inputs[row] = np.asarray(controllers[run](states[run].copy()), float).reshape(
                input_size
            )
        except (Exception, SystemExit) as error:
            tallies.note(run, f"the controller raised {error!r}")
    return inputs


def _ask_for_plan(
    controller: Any, state: Array, input_size: int, run: int, tallies: Tallies
) -> Array:
    """Return the controller's unchecked plan, of shape (steps, m), or a row of NaN if it failed."""
    try:
        plan = frozen("the plan", controller.plan(state.copy()), None, input_size)
        return np.vstack([plan[0], plan[1:]])  # An empty plan fails here.
    except (Exception, SystemExit) as error:
        tallies.note(run, f"the controller raised {error!r}")
        return np.full((1, input_size), np.nan)


class History:
    """A sliding window over the last `length` signals of each run.

    A run's first signal stands in for the signals before it.
    """

    def __init__(self, length: int) -> None:
        self._length = length
        self._buffer = _NO_BUFFER
        self._start = 0

    def window(self, signals: Array, fresh: Sequence[int]) -> Array:
        """Return the windows that end with these signals, of shape (runs, length, signals).

        The oldest signal comes first. The `fresh` runs begin at this step.
        """
        length = self._length
        if length == 1:
            return signals[:, None].astype(float)
        if not len(self._buffer):
            self._buffer = np.empty((len(signals), length + _STEPS_PER_BUFFER, signals.shape[1]))
        window = self._buffer[:, self._start : self._start + length]
        window[:, -1] = signals
        for run in fresh:
            window[run] = signals[run]
        return window

    def regroup(self, kept: list[int], added: int) -> None:
        """Keep the histories of the `kept` runs, in this order, and append `added` empty ones."""
        if kept and len(self._buffer):
            self._buffer = np.pad(self._buffer[kept], ((0, added), (0, 0), (0, 0)))
        else:
            self._buffer = _NO_BUFFER

    def advance(self) -> None:
        """Move the window on by a step. Windows that were returned earlier stay intact."""
        self._start += 1
        if self._start == _STEPS_PER_BUFFER:
            self._buffer = np.roll(self._buffer, -_STEPS_PER_BUFFER, axis=1)
            self._start = 0
