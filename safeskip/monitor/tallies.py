"""Counting what happens in each run. Nothing here bears on a decision."""

import warnings

import numpy as np

from safeskip.arrays import Array
from safeskip.monitor.algorithm import Decisions
from safeskip.monitor.interface import CONTROL, Tally
from safeskip.safety.interface import SafeInputs

PERSISTENT = 10  # So many rescues earn a warning, if they are a tenth of the solves or more.


class RescueWarning(UserWarning):
    """The controller keeps failing, and the monitor steers in its place."""


class Tallies(list[Tally]):
    """A tally for each run."""

    def observed(self, safe: SafeInputs) -> None:
        """Count the assumptions that these states show to be broken."""
        for run in safe.unexplained:
            self[run].outside_disturbances += 1
            self.lose(run, safe.why_unexplained)
        for run in safe.outside:
            if run not in safe.unmeasured:  # That shows nothing, until an input must be proved.
                self[run].outside_invariant += 1
                self.lose(run, safe.why_outside)

    def decided(self, safe: SafeInputs, decisions: Decisions) -> list[bool]:
        """Count a step. Returns whether each run was forced to run its controller."""
        for run, (wish, rescue) in decisions.rescues.items():
            if not rescue.certified:
                self.lose(run, safe.why_uncertified(run))
            if not rescue.negligible:
                self._rescued(run, wish)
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
                self.policy_failed(run, "chose a skip that is not allowed")
        return forced

    def policy_failed(self, run: int, fault: str) -> None:
        self[run].policy_faults += 1
        self.note(run, f"the policy {fault}")

    def note(self, run: int, fault: str) -> None:
        """Keep the run's first fault."""
        self[run].first_fault = self[run].first_fault or fault

    def _rescued(self, run: int, wish: Array) -> None:
        tally = self[run]
        tally.rescues += 1
        self.note(run, f"the controller's input {wish.tolist()} failed the check")
        solves = tally.steps + 1 - tally.skips
        if tally.rescues == PERSISTENT and solves <= 10 * PERSISTENT and tally.lost_at is None:
            warnings.warn(
                f"the monitor has replaced {PERSISTENT} of the controller's inputs in one run. The "
                "plant is safe, but the controller is not steering it: see the tally's first_fault",
                RescueWarning,
                stacklevel=2,
            )

    def lose(self, run: int, cause: str) -> None:
        """Note the first step at which the guarantee does not hold."""
        tally = self[run]
        if tally.lost_at is None:
            tally.lost_at = tally.steps
            tally.lost_because = cause
