"""The pilot for `commute`: one monitor for all vehicles, which come and go."""

import copy
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.driving.commute import RULES, StoppingPlant, Surroundings, follow
from safeskip.monitor.batch import BatchMonitor
from safeskip.monitor.terms import CONTROL, SKIP, Policy
from safeskip.networks.pilots import NEW_LEADER, OUTSIDE, UNEXPLAINED, Fleet, Proposals
from safeskip.networks.reading import COLUMNS, Reader
from safeskip.policies.rules import no_skip
from safeskip.safety.stopping import StoppingInputs
from safeskip.scenarios.commute import choosing_policy
from safeskip.scenarios.scenario import Scenario


@dataclass(eq=False, slots=True)
class _Run:
    """A vehicle's run in the monitor. It has its own policy, which may keep a memory."""

    policy: Any


class CommutePilot:
    """A rule of `RULES` offers its acceleration as the one way to skip.

    Any other policy chooses among the scenario's `skips`, as in a sweep.
    """

    def __init__(self, connection: Any, scenario: Scenario, policy: str | Policy) -> None:
        settings = scenario.settings
        assert isinstance(settings.plant, StoppingPlant)
        self._plant, self.columns = settings.plant, COLUMNS
        self._check = settings.plant.sensors.stopping_check()
        self._reader = Reader(connection, self._plant, self._check)
        self._rule = RULES.get(policy) if isinstance(policy, str) else None
        self._policy = no_skip if self._rule else choosing_policy(policy, settings)
        skips = [0.0 if skip == "idle" else skip for skip in settings.skips]
        self._monitor = BatchMonitor(self._check, [0.0] if self._rule else skips, np.zeros(1))
        self._monitor.start([None], [self._policy])
        self._runs = [self.new_memory()]

    def new_memory(self) -> _Run:
        return _Run(copy.deepcopy(self._policy))

    def propose(self, fleet: Fleet) -> Proposals:
        self._regroup(fleet["memory"].tolist())
        seen, last_leader_speed = self._reader.surroundings(fleet)
        states = np.array([seen.gap, seen.speed, seen.leader_speed])
        bounds = [seen.acceleration, seen.braking, fleet["leader_braking"], last_leader_speed]
        safe = self._check.at(states.T, np.array(bounds).T)
        inputs, actions = self._decide(fleet, seen, safe)
        new = np.isnan(last_leader_speed)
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

    def _decide(
        self, fleet: Fleet, seen: Surroundings, safe: StoppingInputs
    ) -> tuple[Array, Indices]:
        monitor = self._monitor
        control = np.minimum(follow(seen), safe.highest)[:, None]
        now = monitor.take(safe, np.array([seen.leader_speed, seen.limit, seen.red_light]).T)
        if self._rule:  # It skips where that is slower than the controller, and so is safe too.
            now.skips = self._rule(self._plant, seen)[:, None, None]
            answers = np.where(now.skips[:, 0] < control, SKIP, CONTROL)[:, 0]
            answers[list(safe.outside)] = CONTROL
            return monitor.act(now, answers.tolist(), control)[:2]
        faults = [tally.policy_faults for tally in monitor.tallies]
        inputs, actions, _ = monitor.act(now, wishes=control)
        for log, tally, before in zip(fleet["log"], monitor.tallies, faults, strict=True):
            log.faults += tally.policy_faults > before
        return inputs, actions
