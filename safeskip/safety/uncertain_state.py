"""The check for measurements that are noisy, partial or missing, and for inputs that act late.

It asks the check of an exactly known plant about the predicted estimate z, and leaves more room
while the estimate is worse than its design allows for.
"""

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.errors import InputError
from safeskip.plants.estimate import Estimation
from safeskip.safety.belief import Belief, Estimator
from safeskip.safety.blind_plan import longest_plan
from safeskip.safety.interface import Past, Rescue, SafeInputs, SafetyCheck
from safeskip.safety.polytope import PolytopeCheck, PolytopeInputs
from safeskip.sets.safe_sets import SafeSets


class SensingCheck:
    """`states` are measurements here, and a row of NaN is one that did not come."""

    def __init__(self, sets: SafeSets, exact: SafetyCheck) -> None:
        """`exact` checks z, as the state of a plant that is known exactly."""
        plant = sets.system
        estimation = sets.estimation or Estimation(plant)
        self.estimator, self.exact = Estimator(estimation), exact
        self.needs_plan = exact.needs_plan
        self.polytopes = exact if type(exact) is PolytopeCheck else PolytopeCheck(sets.of_estimate)
        """It checks a z that is in doubt. For a large plant, plans then prove nothing."""
        causes = ["a disturbance was outside W"]
        causes += ["a measurement's error was outside `noise`"] * (not estimation.is_exact)
        causes += ["the run did not start where `reset` was told"] * (plant.measured is not None)
        causes += [f"the delay is not {plant.delay} steps", "the model is wrong"]
        self.why_unexplained = f"a measurement cannot be explained: {', or '.join(causes)}"

    def at(self, states: Array, signals: Array, past: Past) -> "SensedInputs":
        return self.given(states, signals, past, np.full(1, -np.inf))

    def given(self, y: Array, signals: Array, past: Past, floor: Array) -> "SensedInputs":
        """The safe inputs, if the true states are also known to be at least `floor`."""
        estimator, last = self.estimator, past.safe
        if not (np.isfinite(y).all(axis=1) | np.isnan(y).all(axis=1)).all():
            raise InputError("the state must be finite, but holds NaN or infinity")
        before: Belief | None
        if isinstance(last, SensedInputs):
            before, last = last.belief, last.exact
        else:  # Until now the plant was measured exactly, or the run begins.
            before = None if last is None else estimator.known(last.states)
        belief, unexplained = estimator.update(before, past.inputs, past.fresh, y, floor)

        z = estimator.predict(belief)
        safe = SensedInputs(
            self, belief, self.exact.at(z, signals, Past(last, past.inputs, past.fresh))
        )
        safe.unexplained = np.flatnonzero(unexplained).tolist()
        safe.unmeasured = np.flatnonzero(belief.missed).tolist()
        if uncertain := estimator.uncertain(belief):
            safe.doubted = self.polytopes.at(z, signals, Past(None, past.inputs, range(len(z))))
            for run in uncertain:
                safe.doubted.narrow(run, self.doubt(belief, run))
            safe.uncertain = uncertain
        if doomed := [run for run in past.fresh if not self._starts_well(belief, run)]:
            safe.outside = sorted({*safe.outside, *doomed})
        return safe

    def doubt(self, belief: Belief, run: int, later: int = 0) -> Array:
        """The room to leave at each side of X_I, if no measurement comes for `later` steps more."""
        missed = belief.missed.item(run) + later
        return self.estimator.doubt(self.polytopes.normals, belief.error[run], missed)

    def _starts_well(self, belief: Belief, run: int) -> bool:
        """Whether the state stays in X until the first input acts."""
        design, state = self.estimator.design, belief.estimate[run]
        for steps, idle in enumerate(belief.in_flight[run], start=1):
            state = self.estimator.advance(state, idle)
            if not design.tightened(steps, belief.error[run]).contains(state):
                return False
        return True


class SensedInputs(SafeInputs):
    """Each run is answered for by the exact check, or if it is `uncertain` by the doubting one."""

    def __init__(self, check: SensingCheck, belief: Belief, exact: SafeInputs) -> None:
        self._check, self.belief, self.exact = check, belief, exact
        self.states, self.outside = exact.states, exact.outside
        self.why_unexplained = check.why_unexplained
        self.uncertain: list[int] = []
        self.doubted: PolytopeInputs | None = None
        self.own = np.empty(0)
        """What a plant knows of itself without sensors, for a check that builds on this one."""

    def attainable(self, inputs: Array) -> Array:
        return self.exact.attainable(inputs)

    def consider(self, run: int, plan: Array) -> None:
        self.exact.consider(run, plan)

    def contains(self, inputs: Array) -> Mask:
        safe = self.exact.contains(inputs)
        if self.doubted:
            safe[self.uncertain] = self.doubted.contains(inputs)[self.uncertain]
        return safe

    def rescue(self, run: int, wish: Array) -> Rescue:
        if self.doubted and run in self.uncertain:
            return self.doubted.rescue(run, wish)
        return self.exact.rescue(run, wish)

    def blind_plan(self, run: int) -> Array:
        check = self._check
        return longest_plan(
            check.polytopes, self.states[run], lambda later: check.doubt(self.belief, run, later)
        )
