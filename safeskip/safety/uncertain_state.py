"""The check for measurements that are noisy, partial or missing, and for inputs that act late.

It asks the check of an exactly known plant about the predicted estimate z. While the estimate is
worse than its design allows for, an input must also let it settle: see `settling`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.errors import InputError
from safeskip.plants.estimate import Estimation
from safeskip.safety.belief import Belief, Doubt, Estimator
from safeskip.safety.blind_plan import MAX_STEPS, longest_plan
from safeskip.safety.interface import Past, Rescue, SafeInputs
from safeskip.safety.polytope import PolytopeCheck, PolytopeInputs
from safeskip.safety.search import Search
from safeskip.safety.settling import Settling
from safeskip.sets.safe_sets import SafeSets

_NO_FLOOR, UNROUNDED = np.full(1, -np.inf), np.zeros(1)
_NEGLIGIBLE = 100  # A rescue does not count if the wish missed by fewer aims.


class SensingCheck:
    """The check of every linear plant. It is given measurements, and NaN for one that is missing.

    For a plant that is known exactly it is `exact` itself, until a measurement is missing.
    """

    def __init__(self, sets: SafeSets, exact: PolytopeCheck) -> None:
        """`exact` checks z, as the state of a plant that is known exactly."""
        self._sets, self.exact, self.needs_plan = sets, exact, exact.needs_plan
        plant = self._plant = sets.system.linear
        self.is_ideal = plant.is_ideal
        self.settling = Settling(exact, sets.proof.get("gain"))
        causes = ["a disturbance was outside W"]
        is_exact = plant.noise is None and plant.measured is None
        causes += ["a measurement's error was outside `noise`"] * (not is_exact)
        causes += ["the run did not start where `reset` was told"] * (plant.measured is not None)
        causes += [f"the delay is not {plant.delay} steps", "the model is wrong"]
        self.why_unexplained = f"a measurement cannot be explained: {', or '.join(causes)}"

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self._sets.estimation or Estimation(self._plant))

    def prepare(self) -> None:
        """Build in advance what `roughly_at` needs, so that its first step is not slow."""
        if self.estimator.design.is_exact:
            self.settling.prepared(1)

    def at(self, states: Array, signals: Array, past: Past) -> SafeInputs:
        if self.is_ideal and type(past.safe) is not SensedInputs:
            return self.exact.at(states, signals, past)
        return self.roughly_at(states, signals, past)

    def roughly_at(
        self, states: Array, signals: Array, past: Past, rounding: Array = UNROUNDED
    ) -> SafeInputs:
        """As `at`, for measurements that may be missing, or be off by so much through rounding."""
        safe = self.given(states, signals, past, _NO_FLOOR, rounding)
        if self.is_ideal:
            safe.why_unexplained = self.exact.why_unexplained
        if self.is_ideal and not safe.uncertain:  # All is known again.
            safe.exact.unexplained = safe.unexplained
            return safe.exact
        return safe

    def given(
        self, y: Array, signals: Array, past: Past, floor: Array, rounding: Array = UNROUNDED
    ) -> "SensedInputs":
        """The safe inputs, if the true states are also known to be at least `floor`."""
        estimator, last = self.estimator, past.safe
        if not (np.isfinite(y).all(axis=1) | np.isnan(y).all(axis=1)).all():
            raise InputError("the state must be finite, but holds NaN or infinity")
        before: Belief | None
        suspects = set(past.fresh if past.start and past.start.error.any() else ())
        under_way: set[int] = set()  # Their plans have not yet had to reach X_I.
        if isinstance(last, SensedInputs):
            suspects.update(last.uncertain)
            under_way = {run for run, program in last.uncertain.items() if program.steps > 1}
            before, last = last.belief, last.exact
        else:  # Until now the plant was measured exactly, or the run begins.
            before = None if last is None else estimator.known(last.states)
        belief, unexplained = estimator.update(before, past, y, floor, rounding)

        exact = self.exact.at(
            estimator.predict(belief), signals, Past(last, past.inputs, past.fresh)
        )
        safe = SensedInputs(self, belief, exact)
        safe.unexplained = np.flatnonzero(unexplained).tolist()
        safe.unmeasured = np.flatnonzero(belief.missed).tolist()
        wider = estimator.uncertain(belief)
        for run in sorted(suspects.union(wider)):
            doubt = estimator.doubt(belief, run)
            if run in wider or doubt.steps > 1 or (run in under_way and run not in past.fresh):
                safe.take_in(run, doubt)
        if doomed := [run for run in past.fresh if not self._starts_well(belief, run)]:
            safe.outside = sorted({*safe.outside, *doomed})
        return safe

    def is_within_rounding(self, correction: Array) -> bool:
        """Whether the margin for a measurement's rounding explains this correction of an input.

        The controller was designed without that margin, so such a correction is not its fault.
        """
        plant = self.estimator.design.plant
        if not np.any(plant.room.measurement) or not np.isfinite(correction).all():
            return False
        scale = plant.state_scale[: plant.plant_states]
        if plant.measured is not None:
            scale = np.abs(plant.measured) @ scale
        effect = np.abs(plant.B) @ np.abs(correction) / plant.state_scale
        return bool(effect.max() <= _NEGLIGIBLE * np.max(plant.room.measurement / scale))

    def _starts_well(self, belief: Belief, run: int) -> bool:
        """Whether the state stays in X until the first input acts."""
        design, state = self.estimator.design, belief.estimate[run]
        for steps, idle in enumerate(belief.in_flight[run], start=1):
            state = self.estimator.advance(state, idle)
            if not design.tightened(steps, belief.error[run]).contains(state):
                return False
        return True


class _Program(NamedTuple):
    """An uncertain run's inputs are safe within `room`, by a plan of so many `steps`."""

    search: Search
    room: Array
    tail: Array
    steps: int


class SensedInputs(SafeInputs):
    """The exact check answers for each run, unless its estimate has yet to settle."""

    def __init__(self, check: SensingCheck, belief: Belief, exact: PolytopeInputs) -> None:
        self.check, self.belief, self.exact = check, belief, exact
        self.states, self.outside = exact.states, exact.outside
        self.why_unexplained = check.why_unexplained
        self.uncertain: dict[int, _Program] = {}
        self.own = np.empty(0)
        """What a plant knows of itself without sensors, for a check that builds on this one."""

    def take_in(self, run: int, doubt: Doubt) -> None:
        """Let a run's inputs be judged under this doubt."""
        settling, state = self.check.settling, self.states[run]
        search, room, tail = settling.program(state, doubt, self._lowest(run))
        self.uncertain[run] = _Program(search, room, tail, doubt.steps)
        # On its way back, an observer's estimate has only to keep to X.
        may_be_back = run in self.outside and self.belief.enclosure is not None
        if may_be_back and search.nearest(settling.resting_input(state), room, tail):
            self.outside = [other for other in self.outside if other != run]

    def attainable(self, inputs: Array) -> Array:
        return self.exact.attainable(inputs)

    def consider(self, run: int, plan: Array, end: Array | None) -> None:
        self.exact.consider(run, plan, end)

    def contains(self, inputs: Array) -> Mask:
        safe = self.exact.contains(inputs)
        for run, (search, room, tail, _) in self.uncertain.items():
            safe[run] = [search.tail(input, room, tail) is not None for input in inputs[run]]
        return safe

    def rescue(self, run: int, wish: Array) -> Rescue:
        rescue = (self._settling_rescue if run in self.uncertain else self.exact.rescue)(run, wish)
        if rescue.certified and self.check.is_within_rounding(rescue.input - wish):
            return rescue._replace(negligible=True)
        return rescue

    def _settling_rescue(self, run: int, wish: Array) -> Rescue:
        search, room, tail, _ = self.uncertain[run]
        resting = self.check.settling.resting_input(self.states[run])
        if found := search.nearest(wish if np.isfinite(wish).all() else resting, room, tail):
            input: Array | None = found[0]
        elif run in self.outside:
            input = self.exact.rescue(run, wish).input
        else:
            input = search.least_miss(room)
        input = np.maximum(resting if input is None else input, self._lowest(run))
        certified = bool(found) or search.tail(input, room, tail) is not None
        negligible = search.tail(wish, room + _NEGLIGIBLE * self.check.exact.aim, tail) is not None
        return Rescue(input, certified, certified and negligible)

    def why_uncertified(self, run: int) -> str:
        if run in self.unmeasured:
            return "no measurement came, and no input is safe without one"
        if run in self.uncertain and self.belief.enclosure:
            return "the estimate is too uncertain for any input to be proved safe"
        return super().why_uncertified(run)

    def blind_plan(self, run: int) -> Array:
        check, estimator, state = self.check, self.check.estimator, self.states[run]

        def doubt(blind: int) -> Doubt:
            return estimator.doubt(self.belief, run, blind)

        if not self.belief.enclosure and not check.exact.plans:
            return longest_plan(check.exact, state, lambda k: doubt(k).at(0, check.exact.normals))
        # Each step needs a plan of its own, so the inputs are found one by one.
        inputs: list[Array] = []
        while len(inputs) < MAX_STEPS:
            search, room, tail = check.settling.program(
                state, doubt(len(inputs)), self._lowest(run)
            )
            found = search.nearest(check.settling.resting_input(state), room, tail)
            if not found or search.tail(found[0], room, tail) is None:
                break
            inputs.append(found[0])
            state = estimator.advance(state, found[0])
        return np.reshape(inputs, (-1, len(check.exact.system.idle_input)))

    def _lowest(self, run: int) -> Array:
        return self.exact.lowest_input(run)
