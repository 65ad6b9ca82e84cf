"""The pilot for `commute`: all vehicles in one call of Algorithm 1."""

import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from safeskip.arrays import Array, Indices, Mask
from safeskip.driving.commute import RULES, StoppingPlant, Surroundings, follow
from safeskip.monitor.algorithm import Decisions, decide
from safeskip.monitor.asking import ask_policies
from safeskip.monitor.history import History
from safeskip.monitor.skips import Skips
from safeskip.monitor.tallies import Tallies
from safeskip.monitor.terms import CONTROL, SKIP, Policy, Situations, Tally
from safeskip.networks.pilots import NEW_LEADER, OUTSIDE, UNEXPLAINED, Fleet, Proposals
from safeskip.networks.reading import COLUMNS, Reader
from safeskip.safety.stopping import StoppingInputs
from safeskip.scenarios.commute import choosing_policy
from safeskip.scenarios.scenario import Scenario


@dataclass(slots=True)
class _Memory:
    policy: Any
    history: History
    tally: Tally = field(default_factory=Tally)
    last_input: float = 0.0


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
        self._policy = None if self._rule else choosing_policy(policy, settings)
        self._skips = Skips([0.0 if skip == "idle" else skip for skip in settings.skips], 1)

    def new_memory(self) -> _Memory:
        return _Memory(copy.deepcopy(self._policy), History(getattr(self._policy, "memory", 1)))

    def propose(self, fleet: Fleet) -> Proposals:
        seen, last_leader_speed = self._reader.surroundings(fleet)
        states = np.array([seen.gap, seen.speed, seen.leader_speed])
        bounds = [seen.acceleration, seen.braking, fleet["leader_braking"], last_leader_speed]
        safe = self._check.at(states.T, np.array(bounds).T)
        decisions = self._decide(fleet, seen, safe)
        new = np.isnan(last_leader_speed)
        causes = {row: NEW_LEADER if new[row] else OUTSIDE for row in safe.outside}
        causes |= dict.fromkeys(safe.unexplained, UNEXPLAINED)
        return Proposals(decisions.inputs[:, 0], decisions.actions != CONTROL, causes)

    def _decide(self, fleet: Fleet, seen: Surroundings, safe: StoppingInputs) -> Decisions:
        control = np.minimum(follow(seen), safe.highest)[:, None]
        if self._rule is None:
            return self._decide_by_choice(fleet, seen, safe, control)
        offers = self._rule(self._plant, seen)[:, None]
        slower = offers < control

        def skip_if_slower(allowed: Mask) -> Indices:
            return np.where(allowed & slower, SKIP, CONTROL)[:, 0]

        return decide(safe, offers[:, None], skip_if_slower, control.__getitem__)

    def _decide_by_choice(
        self, fleet: Fleet, seen: Surroundings, safe: StoppingInputs, control: Array
    ) -> Decisions:
        memories: list[_Memory] = fleet["memory"].tolist()
        policies = [memory.policy for memory in memories]
        tallies = Tallies(memory.tally for memory in memories)
        faults = [tally.policy_faults for tally in tallies]
        last_inputs = np.array([[memory.last_input] for memory in memories])
        signals = np.column_stack([seen.leader_speed, seen.limit, seen.red_light])
        histories = np.concatenate(list(map(_remembered, memories, signals)))
        situations = partial(Situations, tallies, safe.states.copy())

        def ask(allowed: Mask) -> Indices:
            told = situations(allowed.copy(), last_inputs, histories)
            return ask_policies(policies, told, tallies)

        self._skips.start(len(fleet))
        skips = self._skips.inputs(safe.states, last_inputs)
        decisions = decide(safe, skips, ask, control.__getitem__)
        tallies.decided(decisions)
        for row, log in enumerate(fleet["log"]):
            log.faults += tallies[row].policy_faults > faults[row]
            memories[row].last_input = decisions.inputs.item(row)
        return decisions


def _remembered(memory: _Memory, signal: Array) -> Array:
    """The vehicle's history with this signal added, as a batch of one."""
    window = memory.history.window(signal[None], () if memory.tally.steps else (0,))
    memory.history.advance()
    return window
