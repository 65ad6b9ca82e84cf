"""The monitor of many runs that take their steps together: what it remembers between steps.

A sliding window over each run's signal.

Asking policies and controllers, which may raise or answer with anything.

A run that an answer for the whole batch fails is asked alone.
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

_SPARE = 256  # Steps between two moves to a new buffer.
_NONE = np.empty((0, 0, 0))


class History:
    """The last `length` signals. A run's first signal stands in for those before it."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._buffer = _NONE
        self._start = 0

    def window(self, signals: Array, fresh: Sequence[int]) -> Array:
        """`window[run, age]`, oldest first, ending with these signals. The `fresh` runs begin."""
        length = self._length
        if length == 1:
            return signals[:, None].astype(float)
        if not len(self._buffer):
            self._buffer = np.empty((len(signals), length + _SPARE, signals.shape[1]))
        window = self._buffer[:, self._start : self._start + length]
        window[:, -1] = signals
        for run in fresh:
            window[run] = signals[run]
        return window

    def regroup(self, kept: list[int], added: int) -> None:
        """Keep these runs, in this order, and make room for more after them."""
        if kept and len(self._buffer):
            self._buffer = np.pad(self._buffer[kept], ((0, added), (0, 0), (0, 0)))
        else:
            self._buffer = _NONE

    def advance(self) -> None:
        """Keep the signals of the last `window`. Windows given out before stay as they are."""
        self._start += 1
        if self._start == _SPARE:
            self._buffer = np.roll(self._buffer, -_SPARE, axis=1)
            self._start = 0


Answers = Sequence[Any] | Indices


def ask_policies(
    policies: Sequence[Policy], at_once: BatchPolicy | None, seen: Situations, tallies: Tallies
) -> Indices:
    """CONTROL, or the number of a way to skip, for each run. Outside X′ nobody is asked."""
    ways = seen.allowed.shape[1]
    if at_once is not None and len(policies) > 1:
        with contextlib.suppress(Exception):
            batch = np.asarray(at_once.batch(seen.copy())).astype(np.intp, casting="safe")
            if len(batch) == len(policies) and _are_actions(batch, ways):
                batch[~seen.allowed.any(axis=1)] = CONTROL
                return batch
    actions = np.empty(len(policies), dtype=np.intp)
    for run, policy in enumerate(policies):
        situation, answer = seen.of(run), CONTROL
        if True in situation.allowed:
            try:
                answer = policy(situation)
            except (Exception, SystemExit) as error:
                tallies.policy_failed(run, f"raised {error!r}")
        actions[run] = _action(answer, ways, run, tallies)
    return actions


def as_actions(answers: Answers, ways: int, tallies: Tallies) -> Indices:
    """Each run's answer if it names an action, and otherwise CONTROL."""
    if isinstance(answers, np.ndarray) and answers.dtype == np.intp and _are_actions(answers, ways):
        return answers.copy()
    return np.array([_action(answer, ways, run, tallies) for run, answer in enumerate(answers)])


def _are_actions(answers: Indices, ways: int) -> bool:
    return set(answers.tolist()).issubset(range(CONTROL, ways))


def _action(answer: Any, ways: int, run: int, tallies: Tallies) -> int:
    if type(answer) is not int and not isinstance(answer, np.integer):
        fault = f"returned a {type(answer).__name__}, not a skip's number or CONTROL"
    elif not CONTROL <= answer < ways:
        fault = "chose a skip that is not allowed"
    else:
        return int(answer)
    tallies.policy_failed(run, fault)
    return CONTROL


def ask_controllers(
    controllers: Sequence[Controller],
    at_once: BatchController | None,
    states: Array,
    runs: Indices,
    size: int,
    tallies: Tallies,
) -> Array:
    """The inputs of these runs' controllers, still unchecked. NaN where one failed."""
    inputs = np.full((len(runs), size), np.nan)
    unanswered: Sequence[int] = range(len(runs))
    if at_once is not None and len(runs) > 1:
        with contextlib.suppress(Exception):
            inputs[:] = at_once.batch(states[runs])
            unanswered = np.isnan(inputs[:, 0]).nonzero()[0].tolist()
    for row in unanswered:
        run = runs.item(row)
        try:
            inputs[row] = np.asarray(controllers[run](states[run].copy()), float).reshape(size)
        except (Exception, SystemExit) as error:
            tallies.note(run, f"the controller raised {error!r}")
    return inputs


def ask_for_plan(controller: Any, state: Array, size: int, run: int, tallies: Tallies) -> Array:
    """The controller's plan, an input a row, still unchecked. One row of NaN if it failed."""
    try:
        plan = frozen("the plan", controller.plan(state.copy()), None, size)
        return np.vstack([plan[0], plan[1:]])  # An empty plan fails here.
    except (Exception, SystemExit) as error:
        tallies.note(run, f"the controller raised {error!r}")
        return np.full((1, size), np.nan)


Step = tuple[Array, Indices, list[bool]]
"""Each run's checked input, its action, and whether the controller was forced."""


@dataclass(slots=True)
class Observation:
    """The safe inputs, the skips' inputs and the signals' history, at one step."""

    safe: SafeInputs
    skips: Array
    histories: Array
    blind_plans: dict[int, Array]
    """For the runs with no measurement. Every way to skip then applies the plan's first input."""


class BatchMonitor:
    """Row i of every array is run i. The runs share the matrix products, and nothing else."""

    def __init__(self, check: SafetyCheck, skips: Sequence[Skip], idle_input: Array) -> None:
        self._check = check
        self._skips = Skips(skips, len(idle_input))
        self._idle_input = idle_input

    @property
    def check(self) -> SafetyCheck:
        """The proof of safety."""
        return self._check

    def start(
        self,
        controllers: Sequence[Controller | None],
        policies: Sequence[Policy],
        start: Start | None = None,
    ) -> None:
        """Begin a run for each controller and policy, of which all are of one kind.

        A controller is None if `act` will be given its inputs.
        """
        self.engage(controllers, policies)
        self.tallies = Tallies(Tally() for _ in policies)
        self.past = Past(None, np.tile(self._idle_input, (len(policies), 1)), [], start)
        self._history = History(policies[0].memory if isinstance(policies[0], Remembering) else 1)
        self._blind_plans: dict[int, Array] = {}
        self._skips.start(len(policies))
        self.restart(range(len(policies)))

    def engage(self, controllers: Sequence[Controller | None], policies: Sequence[Policy]) -> None:
        """Let these answer for the runs, and note what they offer. Neither kind is trusted."""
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
        """Go on with the `kept` runs, in this order, and after them begin one for each policy.

        It is for a check that needs nothing of the step before, and for skips that follow no plan.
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

    def step(self, states: Array, signals: Array) -> Step:
        """Decide the inputs for these states, by the runs' own policies."""
        return self.act(self.observe(states, signals))

    def observe(self, states: Array, signals: Array) -> Observation:
        """Test the assumptions, and find the safe inputs. Time does not advance."""
        return self.take(self._check.at(states, signals, self.past), signals)

    def take(self, safe: SafeInputs, signals: Array, asleep: bool = False) -> Observation:
        """The rest of `observe`, from the check's answer. Runs `asleep` keep their usual skips."""
        if not asleep:
            self.tallies.observed(safe)
        skips = self._skips.inputs(safe.states, self.past.inputs)
        plans = {}
        for run in () if asleep else safe.unmeasured:
            plans[run] = plan = self.blind_plan(safe, run)
            skips[run] = plan[0] if len(plan) else np.nan
        return Observation(safe, skips, self._history.window(signals, self.past.fresh), plans)

    def blind_plan(self, safe: SafeInputs, run: int) -> Array:
        """What is left of the plan that an unmeasured run follows, or else a new one."""
        return self._blind_plans[run] if run in self._blind_plans else safe.blind_plan(run)

    def situations(self, now: Observation) -> Situations:
        """What the policies would be told."""
        _, allowed = allowed_skips(now.safe, now.skips)
        return Situations(self.tallies, now.safe.states, allowed, self.past.inputs, now.histories)

    def act(
        self, now: Observation, answers: Answers | None = None, wishes: Array | None = None
    ) -> Step:
        """Decide, and advance time. `answers` replace the policies, `wishes` the controllers."""
        policy = partial(self._choose, now, answers)
        controller = partial(self._control, now.safe) if wishes is None else wishes.__getitem__
        decisions = decide(now.safe, now.skips, policy, controller)
        self.past = Past(now.safe, decisions.inputs.copy(), (), self.past.start)
        self._history.advance()
        if now.blind_plans or self._blind_plans:
            self._advance_blind_plans(now, decisions)
        if self._planning:
            self._advance_plans(decisions)
        return decisions.inputs, decisions.actions, self.tallies.decided(now.safe, decisions)

    def _choose(self, now: Observation, answers: Answers | None, allowed: Mask) -> Indices:
        tallies = self.tallies
        if answers is None:
            offered = allowed.copy() if now.blind_plans else allowed
            for run in now.blind_plans:
                offered[run] = False  # There is nothing to choose, so nobody is asked.
            seen = Situations(tallies, now.safe.states, offered, self.past.inputs, now.histories)
            actions = ask_policies(self._policies, self._batch_policy, seen, tallies)
        else:
            actions = as_actions(answers, allowed.shape[1], tallies)
        for run in now.blind_plans:
            actions[run] = SKIP if allowed[run, SKIP] else CONTROL
        return actions

    def _control(self, safe: SafeInputs, runs: Indices) -> Array:
        size, tallies = len(self._idle_input), self.tallies
        if not self._planning:
            asked = self._controllers, self._batch_controller
            return ask_controllers(*asked, safe.states, runs, size, tallies)
        inputs = np.empty((len(runs), size))
        for row, run in enumerate(runs.tolist()):
            controller, state = self._controllers[run], safe.states[run]
            plan = ask_for_plan(controller, state, size, run, tallies)
            steering = controller if self._steering else None
            safe.consider(run, plan, steering and steering.plan_end)
            self._skips.follow(run, state, plan, steering)
            inputs[row] = plan[0]
        return inputs

    def _advance_blind_plans(self, now: Observation, decisions: Decisions) -> None:
        self._blind_plans = {}
        for run, plan in now.blind_plans.items():
            self.tallies[run].unmeasured += 1
            if decisions.actions[run] == SKIP and len(plan) > 1:
                self._blind_plans[run] = plan[1:]

    def _advance_plans(self, decisions: Decisions) -> None:
        """A plan ends when it is used up, or its input had to be replaced."""
        for run, (_, rescue) in decisions.rescues.items():
            if not rescue.negligible:
                self._skips.abandon(run)
        self._skips.advance()
