"""The check for a large plant, where a plan shows that a state is in X_I.

An input is safe if it leads into the listed part of X_I, or to states at which a *tail* is a plan.
The rest of the controller's new plan is tried, and that of the plan that showed the present state
safe. The second always allows its own first input, so no step after the first needs a solver to be
safe. Before a controller's input is replaced, a solver looks for another tail (Wabersich and
Zeilinger, 2018).
"""

from functools import cached_property
from typing import Any

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.certificates import verifier
from safeskip.controllers.feedback import Feedback
from safeskip.safety.interface import LimitsAt, Past, Rescue
from safeskip.safety.polytope import Goal, Limited, PolytopeCheck, PolytopeInputs
from safeskip.safety.rescue import Search
from safeskip.sets.plans import Plans
from safeskip.sets.safe_sets import SafeSets


class PlanCheck(PolytopeCheck):
    """Adds the certificate's inequalities on a state with its plan to the check."""

    needs_plan = True
    plans: Plans

    def __init__(
        self, sets: SafeSets, limits: LimitsAt | None = None, limited: Limited | None = None
    ) -> None:
        super().__init__(sets, limits, limited)
        system, proof = sets.model, verifier.with_memory(sets.proof)
        self.feedback, epsilon = Feedback(system, self.plans.gain), proof["aim"].item()

        # The rows of the next state that an input can move, as for the listed part.
        moving = verifier.moving_rows(proof["X_I.H"], proof["A"], proof["B"], proof["E"])
        normals, of_tail = np.split(proof["X_I.H"][moving], [len(system.A)], axis=1)
        stays = proof["X_I.h"][moving] - proof["worst"] - normals @ system.drift - epsilon
        self.goal = Goal(normals, of_tail, stays, self.plans.scale, epsilon / 2)
        self._of_state = normals @ system.A
        self.plan_G = np.vstack([normals @ system.B, self.of_U[0]])
        self._of_tail = np.pad(of_tail, ((0, len(self.of_U[1])), (0, 0)))

    def at(self, states: Array, signals: Array, past: Past) -> "PlanInputs":
        listed = super().at(states, signals, past)
        safe = PlanInputs(self, listed)
        known: Any = past.safe
        tails = {} if known is None else known.tails
        for run in {*tails, *listed.outside}:
            plans = [] if run in past.fresh else tails.get(run, [])
            is_listed = run not in listed.outside
            if not (is_listed and len(plans) == 1):  # Otherwise nothing rests on which it is.
                plans = [plan for plan in plans if self.plans.holds(states[run], plan)]
            plan = plans[0] if plans else None if is_listed else self.plans.find(states[run])
            if plan is not None:
                safe.hold(run, plan)
            elif not is_listed:
                safe.outside = [*safe.outside, run]
        return safe

    def plan_room(self, state: Array, tail: Array | None = None) -> Array:
        """An input is safe with this tail if plan_G u ≤ this. With none, it is `search`'s room."""
        room = np.concatenate([self.goal.room - self._of_state @ state, self.of_U[1]])
        return room if tail is None else room - self._of_tail @ tail

    @cached_property
    def search(self) -> Search:
        G = np.c_[self.plan_G, self._of_tail]
        return Search(G, self.system, self.plans.scale, len(self.of_U[1]), self.goal.spare)


class PlanInputs(PolytopeInputs):
    """The inputs that lead into the listed part of X_I, and those that a run's tails show safe."""

    _check: PlanCheck

    def __init__(self, check: PlanCheck, listed: PolytopeInputs) -> None:
        super().__init__(check, listed.states, listed.room)
        self.unexplained, self.why_unexplained = listed.unexplained, listed.why_unexplained
        self.lowest = listed.lowest
        self.tails: dict[int, list[Array]] = {}
        """By run, the plans that the next state may have, the newest first."""
        self._held: dict[int, Array] = {}

    def hold(self, run: int, plan: Array) -> None:
        """Take this as the plan of the run's present state."""
        if plan.any() or not self._allows(run, self._planned(run)):  # Otherwise it adds nothing.
            self._held[run] = plan
            self.tails[run] = [self._check.plans.tail(plan)]

    def consider(self, run: int, plan: Array, end: Array | None) -> None:
        check = self._check
        if np.isfinite(plan).all():
            offsets = check.feedback.offsets(self.states[run], plan)
            self._offer(run, check.plans.tail_of(offsets - check.feedback.steady_offset(), end))

    def contains(self, inputs: Array) -> Mask:
        check, safe = self._check, super().contains(inputs)
        for run, tails in self.tails.items():
            for tail in tails:
                if not safe[run].all():
                    holds = inputs[run] @ check.plan_G.T <= check.plan_room(self.states[run], tail)
                    safe[run] |= holds.all(axis=1)
        return safe

    def rescue(self, run: int, wish: Array) -> Rescue:
        """The wish if some tail shows it safe, or else the nearest input that one does.

        With no wish, or no solver, it is the held plan's own input.
        """
        check, state, planned = self._check, self.states[run], self._planned(run)
        room, resting = check.plan_room(state), check.plans.resting(state)
        if (tail := check.search.tail(wish, room, resting)) is not None:
            self._offer(run, tail)
            if self._allows(run, wish):
                return Rescue(wish, negligible=True)
        if np.isfinite(wish).all() or not self._allows(run, planned):
            start = wish if np.isfinite(wish).all() else planned
            if found := check.search.nearest(start, room, resting):
                self._offer(run, found[1])
                if self._allows(run, found[0]):
                    moved = np.abs(found[0] - wish) / check.system.input_scale
                    return Rescue(found[0], negligible=bool(moved.max() <= 4 * check.goal.spare))
        if self._allows(run, planned):
            return Rescue(planned)
        return super().rescue(run, wish)

    def _offer(self, run: int, tail: Array) -> None:
        self.tails[run] = [tail, *self.tails.get(run, [])]

    def _planned(self, run: int) -> Array:
        """The first input of the held plan, or with none, that of the gain alone."""
        return self._check.plans.input(self.states[run], self._held.get(run))

    def _allows(self, run: int, input: Array) -> bool:
        inputs = np.full((len(self.states), 1, len(input)), np.nan)
        inputs[run] = input
        return bool(self.contains(inputs)[run, 0] and (input >= self.lowest_input(run)).all())
