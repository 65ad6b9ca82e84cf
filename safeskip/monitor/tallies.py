"""The counts of what happens in each run. Nothing here affects a decision."""

import warnings

import numpy as np

from safeskip.arrays import Array
from safeskip.monitor.algorithm import Decisions
from safeskip.monitor.interface import CONTROL, Tally
from safeskip.safety.interface import SafeInputs

# This many rescues in a run cause a warning, if they are a tenth or more of the controller's calls.
_RESCUES_BEFORE_WARNING = 10


class RescueWarning(UserWarning):
    """The controller keeps failing, and the monitor steers in its place."""


class Tallies(list[Tally]):
    """The list of the runs' tallies, with the methods that update them."""

    def count_broken_assumptions(self, safe: SafeInputs) -> None:
        """Count the states outside X_I, and the steps that no disturbance in W explains."""
        for run in safe.unexplained:
            self[run].outside_disturbances += 1
            self.lose(run, safe.why_unexplained)
        for run in safe.outside:
            if run not in safe.unmeasured:  # A mere prediction outside X_I breaks no assumption.
                self[run].outside_invariant += 1
                self.lose(run, safe.why_outside)

    def count_step(self, safe: SafeInputs, decisions: Decisions) -> list[bool]:
        """Count a decided step, and return for each run whether no skip was allowed."""
        for run, (requested, rescue) in decisions.rescues.items():
            if not rescue.certified:
                self.lose(run, safe.why_uncertified(run))
            if not rescue.negligible:
                self._count_rescue(run, requested)
        actions, chosen = decisions.actions.tolist(), decisions.chosen.tolist()
        forced = [False] * len(actions)
        if CONTROL in actions:
            forced = np.logical_not(decisions.allowed.any(axis=1)).tolist()
        for run, tally in enumerate(self):
            tally.steps += 1
            if actions[run] != CONTROL:
                tally.skips += 1
                continue
            if forced[run]:
                tally.forced += 1
            if chosen[run] != CONTROL:
                self.count_policy_fault(run, "chose a skip that is not allowed")
        return forced

    def count_policy_fault(self, run: int, fault: str) -> None:
        """Count a fault of a run's policy. `fault` completes the sentence "the policy …"."""
        self[run].policy_faults += 1
        self.note(run, f"the policy {fault}")

    def note(self, run: int, fault: str) -> None:
        """Record the description of a fault, if it is the run's first."""
        self[run].first_fault = self[run].first_fault or fault

    def _count_rescue(self, run: int, requested: Array) -> None:
        """Count the replacement of a requested input, and warn if the controller keeps failing."""
        tally = self[run]
        tally.rescues += 1
        self.note(run, f"the controller's input {requested.tolist()} failed the check")
        controller_calls = tally.steps + 1 - tally.skips
        if (
            tally.rescues == _RESCUES_BEFORE_WARNING
            and controller_calls <= 10 * _RESCUES_BEFORE_WARNING
            and tally.lost_at is None
        ):
            warnings.warn(
                f"the monitor has replaced {_RESCUES_BEFORE_WARNING} of the controller's inputs "
                "in one run. The plant is safe, but the controller is not steering it: see the "
                "tally's first_fault",
                RescueWarning,
                stacklevel=2,
            )

    def lose(self, run: int, cause: str, step: int | None = None) -> None:
        """Record the loss of a run's guarantee at `step`, by default this one, if it still held."""
        tally = self[run]
        if tally.lost_at is None:
            tally.lost_at = tally.steps if step is None else step
            tally.lost_because = cause
