"""The paper's Algorithm 1, for any number of runs that take their steps together.

The runs share each matrix product, which is what makes a sweep fast, and nothing else.
"""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array, frozen
from safeskip.control.check import Limits
from safeskip.control.explicit import ExplicitLaw
from safeskip.control.history import History
from safeskip.control.screen import Screen, Skip
from safeskip.control.terms import CONTROL, Controller, Policy, Situation, Tally, Together
from safeskip.errors import InputError
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.scaling import STATE_TOLERANCE

Decisions = tuple[Array, list[int], list[bool]]
"""Each run's checked input, its action, and whether that was forced."""


class Run:
    """What decides in one closed loop, and the tally of what has happened there."""

    def __init__(
        self,
        controller: Controller,
        policy: Policy,
        limits: Callable[[Array, Any], Limits | None] | None,
    ) -> None:
        self.controller, self.policy, self.limits, self.tally = controller, policy, limits, Tally()


class Shortcuts(NamedTuple):
    """Quicker ways to ask the controller, policy and limits that all runs have in common."""

    law: ExplicitLaw | None = None
    policy: Together | None = None
    limited: Callable[[Array, Array], Iterable[int]] | None = None
    """From states and signals, the rows outside which there are no limits."""


class Lockstep:
    """Monitors the runs given to `start`. Row i of every array, and of every list, is run i."""

    def __init__(
        self, sets: SafeSets, skips: Sequence[Skip], shortcuts: Shortcuts | None = None
    ) -> None:
        self._system, self.screen = sets.system, Screen(sets, skips)
        self._replays = [isinstance(skip, str) and skip == "replay" for skip in skips]
        self._planning, self._inputs = any(self._replays), len(sets.system.idle_input)
        self._shortcuts = shortcuts or Shortcuts()

    def start(self, runs: Sequence[Run]) -> None:
        """Begin these runs."""
        if self._planning and not hasattr(runs[0].controller, "plan"):
            raise InputError("'replay' needs a controller with a plan, such as the robust MPC")
        self.runs, self._history = runs, History(getattr(runs[0].policy, "memory", 1))
        self._plans: dict[int, list[Array]] = {}
        self._law, self._together, self._limited = self._shortcuts
        if len(runs) == 1:  # Asking directly is then quicker.
            self._together = self._limited = None
        self.screen.resize(len(runs))
        for row in range(len(runs)):
            self.restart(row)

    def restart(self, row: int) -> None:
        """Begin one run anew. Its controller and its policy are reset too, if they can be."""
        run = self.runs[row]
        run.tally, self.screen.last_input[row] = Tally(), self._system.idle_input
        self._allowed: list[tuple[bool, ...]] | None = None
        self._plans.pop(row, None)
        for part in (run.controller, run.policy):
            if hasattr(part, "reset"):
                part.reset()

    def step(self, states: Array, signals: Array) -> Decisions:
        """Observe, ask the policies, and act."""
        allowed = self.observe(states, signals)
        window = self._history.add(signals.ravel()).reshape(-1, *signals.shape).swapaxes(0, 1)
        seen = states.copy(), allowed, self.screen.last_input.copy(), window
        actions = None
        if self._together:
            with contextlib.suppress(Exception):  # Asked one by one, each run counts its fault.
                actions = self._together(*seen)
        if actions is None:
            step = repeat(self.runs[0].tally.steps)
            actions = list(map(ask, self.runs, map(Situation, step, *seen)))
        return self.act(actions)

    def observe(self, states: Array, signals: Any) -> list[tuple[bool, ...]]:
        """Test the assumptions, and find which skips are safe."""
        screen, self._allowed, limits = self.screen, None, {}
        screen.state[...] = states
        for row in self._limited(states, signals) if self._limited else range(len(self.runs)):
            limit = self.runs[row].limits
            if limit and (found := limit(screen.state[row].copy(), signals[row])) is not None:
                limits[row] = found
        allowed = [screen.all_allowed] * len(self.runs)
        for row, past_invariant, past_disturbances, passing in screen.doubts(limits):
            tally, allowed[row] = self.runs[row].tally, passing
            if not past_invariant <= STATE_TOLERANCE:
                frozen("the state", screen.state[row], None)  # NaN is bad input, not a state.
            if past_disturbances > STATE_TOLERANCE and tally.steps:
                tally.outside_disturbances += 1
                _lose(tally, "a disturbance was outside W")
            if past_invariant > STATE_TOLERANCE:
                tally.outside_invariant += 1
                _lose(tally, "the state was outside X_I")
                allowed[row] = (False,) * len(passing)
        for row, passing in enumerate(allowed) if self._planning else ():
            if not self._plans.get(row):
                allowed[row] = tuple(map(bool.__gt__, passing, self._replays))
        self._allowed, self._limits = allowed, limits
        return allowed

    def act(self, actions: Sequence[Any]) -> Decisions:
        """Skip where that is asked for and allowed, and run the controller elsewhere."""
        if self._allowed is None:
            raise InputError("each call of act needs a call of observe before it")
        screen, limits, constants = self.screen, self._limits, self.screen.constants
        wishes: list[float] = []
        taken, forced, faults = list(actions), [False] * len(actions), {}
        for row, run in enumerate(self.runs):
            action, allowed = taken[row], self._allowed[row]
            if type(action) is not int:
                action = int(action) if isinstance(action, np.integer) else _nonsense(run, action)
                taken[row] = action
            if action != CONTROL and not (0 <= action < len(allowed) and allowed[action]):
                taken[row] = action = _overrule(run, "chose a skip that is not allowed")
            if action == CONTROL:
                if True not in allowed:
                    forced[row] = True
                    run.tally.forced += 1
                wish, faults[row] = self._control(row)
                wishes += wish
            else:
                run.tally.skips += 1
                if row in limits or (skip := constants[action]) is None:
                    skip = screen.skip_inputs(row, limits.get(row))[action].tolist()
                wishes += skip
        screen.remember(inputs := np.array(wishes).reshape(len(taken), -1))
        for row in screen.failing(faults, limits) if faults else ():
            inputs[row] = screen.last_input[row] = self._rescue(row, inputs[row], faults[row])
        for row, plan in self._plans.items():
            del plan[:1]
            screen.planned[row] = plan[0] if plan else inputs[row]
        for run in self.runs:
            run.tally.steps += 1
        self._allowed = None
        return inputs, taken, forced

    def _control(self, row: int) -> tuple[list[float], str | None]:
        """The controller's input, still unchecked. If it raises, NaN and the fault."""
        states, m = self.screen.state, self._inputs
        law = None if self._planning or row in self._limits else self._law
        if law and (found := law(states.item(row, 0), states.item(row, 1), m)):
            return found, None
        controller: Any = self.runs[row].controller
        try:
            if self._planning:
                plan = frozen("the plan", controller.plan(states[row].copy()), None, m)
                self._plans[row], u = list(plan), plan[0]
            else:
                u = np.asarray(controller(states[row].copy()), dtype=float).reshape(m)
            if row in self._limits:
                u = np.maximum(u, self._limits[row].lowest_input)
            return u.reshape(m).tolist(), None
        except (Exception, SystemExit) as error:
            return [np.nan] * m, f"the controller raised {error!r}"

    def _rescue(self, row: int, wish: Array, fault: str | None) -> Array:
        """The input nearest to the controller's that passes the check."""
        check, tally = self.screen.check, self.runs[row].tally
        state, limits = self.screen.state[row], self._limits.get(row)
        fault = fault or f"the controller's input {wish.tolist()} failed the check"
        tally.rescues += 1
        tally.first_fault = tally.first_fault or fault
        self._plans.pop(row, None)
        wish = wish if np.isfinite(wish).all() else self._system.operating_input
        u = check.rescue(state, wish, limits)
        if not check.excess(state, u, limits) <= STATE_TOLERANCE:
            _lose(tally, "no input could be certified")
        return u


def ask(run: Run, situation: Situation) -> Any:
    """What the run's policy answers. Outside X′ it is not asked."""
    if True not in situation.allowed:
        return CONTROL
    try:
        return run.policy(situation)
    except (Exception, SystemExit) as error:
        return _overrule(run, f"raised {error!r}")


def _nonsense(run: Run, action: Any) -> int:
    return _overrule(run, f"returned a {type(action).__name__}, not a skip's number or CONTROL")


def _overrule(run: Run, fault: str) -> int:
    run.tally.policy_faults += 1
    run.tally.first_fault = run.tally.first_fault or f"the policy {fault}"
    return CONTROL


def _lose(tally: Tally, cause: str) -> None:
    if tally.lost_at is None:
        tally.lost_at, tally.lost_because = tally.steps, cause
