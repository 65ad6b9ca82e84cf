"""The pilot for `commute`: one monitor for all vehicles, which come and go."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.driving.commute import RULES, StoppingPlant, Surroundings, follow, plan_is_due
from safeskip.driving.planner import Planner, observations
from safeskip.monitor.batch import BatchMonitor
from safeskip.monitor.terms import CONTROL, SKIP, Policy
from safeskip.networks.pilots import NEW_LEADER, OUTSIDE, UNEXPLAINED, Fleet, Proposals
from safeskip.networks.reading import COLUMNS, Reader
from safeskip.policies.rules import no_skip
from safeskip.safety.stopping import StoppingInputs
from safeskip.scenarios.commute import named_policy
from safeskip.scenarios.scenario import Scenario


@dataclass(eq=False, slots=True)
class _Run:
    """A vehicle's run in the monitor. It has its own policy, which may keep a memory."""

    policy: Any


class CommutePilot:
    """A rule of `RULES` or a Planner offers its acceleration as the one way to skip.

    Any other policy chooses among the scenario's `skips`, as in a sweep.
    """

    def __init__(self, connection: Any, scenario: Scenario, policy: str | Policy | Planner) -> None:
        settings = scenario.settings
        assert isinstance(settings.plant, StoppingPlant)
        self.columns = [*COLUMNS, ("planned", float)]
        self._check = settings.plant.sensors.stopping_check()
        self._reader = Reader(connection, settings.plant, self._check)
        self._plan: Callable[[Surroundings], Array] | None = None
        self._policy: Policy = no_skip
        if isinstance(policy, str) and policy in RULES:
            self._plan = partial(RULES[policy], settings.plant)
        elif isinstance(found := named_policy(policy, settings), Planner):
            self._plan = partial(_ask, found)
        else:
            self._policy = found
        skips = [0.0 if skip == "idle" else skip for skip in settings.skips]
        self._monitor = BatchMonitor(self._check, [0.0] if self._plan else skips, np.zeros(1))
        self._monitor.start([None], [self._policy])
        self._runs = [_Run(self._policy)]
        self._last_leader_speed = np.zeros(0)

    def new_memory(self, name: str) -> _Run:
        return _Run(copy.deepcopy(self._policy))

    def meet(self, rows: Fleet) -> None:
        self._reader.meet(rows)
        rows["planned"] = np.inf

    def look(self, fleet: Fleet, names: list[str], now: float) -> Surroundings | None:
        self._last_leader_speed = self._reader.leaders(fleet, names)
        return self._reader.surroundings(fleet, names, now) if plan_is_due(now) else None

    def propose(self, fleet: Fleet, seen: Surroundings | None) -> Proposals:
        self._regroup(fleet["memory"].tolist())
        states = np.array([fleet["gap"], fleet["speed"], fleet["leader_speed"]])
        bounds = [fleet["acceleration"], fleet["braking"], fleet["leader_braking"]]
        safe = self._check.at(states.T, np.array([*bounds, self._last_leader_speed]).T)
        if seen and self._plan:
            fleet["planned"] = planned = self._plan(seen)
            for log in fleet["log"][np.isnan(planned)]:
                log.faults += 1
        inputs, actions = self._decide(fleet, safe)
        new = np.isnan(self._last_leader_speed)
        causes = {row: NEW_LEADER if new[row] else OUTSIDE for row in safe.outside}
        causes |= dict.fromkeys(safe.unexplained, UNEXPLAINED)
        return Proposals(inputs[:, 0], actions != CONTROL, causes)

    def _regroup(self, runs: list[_Run]) -> None:
        """Follow the fleet, in which new rows come last."""
        if runs != self._runs:
            rows = {run: row for row, run in enumerate(self._runs)}
            kept = [rows[run] for run in takewhile(rows.__contains__, runs)]
            policies = [run.policy for run in runs[len(kept) :]]
            self._monitor.regroup(kept, [None] * len(policies), policies)
            self._runs = runs

    def _decide(self, fleet: Fleet, safe: StoppingInputs) -> tuple[Array, Indices]:
        monitor = self._monitor
        gap, speed, ahead = safe.states.T
        following = follow(gap, speed, ahead, fleet["limit"], fleet["braking"], fleet["headway"])
        control = np.minimum(following, safe.highest)[:, None]
        signals = np.array([fleet["leader_speed"], fleet["limit"], fleet["red_light"]])
        now = monitor.take(safe, signals.T)
        if self._plan:  # It skips where that is slower than the controller, and so is safe too.
            now.skips = fleet["planned"][:, None, None]
            answers = np.where(fleet["planned"] < control[:, 0], SKIP, CONTROL)
            for row in safe.outside:
                answers[row] = CONTROL
            return monitor.act(now, answers, control)[:2]
        faults = [tally.policy_faults for tally in monitor.tallies]
        inputs, actions, _ = monitor.act(now, wishes=control)
        for log, tally, before in zip(fleet["log"], monitor.tallies, faults, strict=True):
            log.faults += tally.policy_faults > before
        return inputs, actions


def _ask(planner: Planner, seen: Surroundings) -> Array:
    """Its accelerations, or NaN if it fails."""
    try:
        return np.asarray(planner(observations(seen)), float).reshape(len(seen.speed))
    except (Exception, SystemExit) as error:
        warnings.warn(f"the Planner failed, so the controller drives: {error!r}", stacklevel=1)
        return np.full(len(seen.speed), np.nan)
