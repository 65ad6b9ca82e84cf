"""The check for an implicit X_I, in which a state lies if it has a plan. Large plants need it.

A plan's *tail* is what is left of it after its first input. An input is safe if it leads into the
explicit part of X_I, or to states from which some tail still meets all constraints. Two tails are
tried: that of the controller's new plan, and that of the plan which showed the present state to be
in X_I. The second always allows its own plan's first input, so no step after the first needs a
solver to be safe. Before a controller's input is replaced, a solver looks for another tail
(Wabersich and Zeilinger, 2018).
"""

from functools import cached_property
from typing import Any

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.controllers.feedback import Feedback
from safeskip.safety.interface import LimitsAt, Past, Rescue
from safeskip.safety.polytope import Limited, PolytopeCheck, PolytopeInputs, Target
from safeskip.safety.rescue import InputSearch
from safeskip.sets.plans import Plans
from safeskip.sets.safe_sets import SafeSets


class PlanCheck(PolytopeCheck):
    """The check for an implicit X_I, in which a state lies if it has a feasible plan.

    It extends the check of X_I's facets by the certificate's inequalities on a state and its plan.
    """

    needs_plan = True
    plans: Plans

    def __init__(
        self, sets: SafeSets, limits: LimitsAt | None = None, limited: Limited | None = None
    ) -> None:
        super().__init__(sets, limits, limited)
        system, certificate = sets.model, sets.certified.plans
        assert certificate is not None
        self.feedback = Feedback(system, self.plans.gain)
        epsilon, support = certificate.epsilon, certificate.disturbance_support

        # Only the rows that a step can change are checked, as for the explicit part.
        H, h = certificate.X_I
        moving = certificate.moving_rows
        normals, tail_normals = np.split(H[moving], [len(system.A)], axis=1)
        invariant_rhs = h[moving] - support - normals @ system.drift - epsilon
        self.target = Target(normals, tail_normals, invariant_rhs, self.plans.scale, epsilon / 2)
        self._state_columns = normals @ system.A
        self.plan_G = np.vstack([normals @ system.B, self.input_constraints[0]])
        self._tail_columns = np.pad(tail_normals, ((0, len(self.input_constraints[1])), (0, 0)))

    def at(self, states: Array, signals: Array, past: Past) -> "PlanInputs":
        """Return the safe inputs at these states.

        The candidates for each state's plan are the previous step's plans without their first
        inputs. A solver looks for a plan only if none of them holds and the state is outside the
        explicit part.
        """
        explicit = super().at(states, signals, past)
        safe = PlanInputs(self, explicit)
        previous: Any = past.safe
        tails = {} if previous is None else previous.tails
        for run in {*tails, *explicit.outside}:
            plans = [] if run in past.fresh else tails.get(run, [])
            in_explicit_part = run not in explicit.outside
            # In the explicit part the state is safe anyway, so a lone plan needs no test.
            if not (in_explicit_part and len(plans) == 1):
                plans = [plan for plan in plans if self.plans.holds(states[run], plan)]
            if plans:
                safe.set_current_plan(run, plans[0])
            elif not in_explicit_part:
                plan = self.plans.find(states[run])
                if plan is None:
                    safe.outside = [*safe.outside, run]
                else:
                    safe.set_current_plan(run, plan)
        return safe

    def plan_rhs(self, state: Array, tail: Array | None = None) -> Array:
        """Return the right-hand side of the inequalities plan_G u ≤ rhs that show an input u safe.

        `tail` is the rest of the plan after u. If it is None, return the right-hand side for
        `search`, in which the tail is a variable.
        """
        rhs = np.concatenate(
            [self.target.rhs - self._state_columns @ state, self.input_constraints[1]]
        )
        return rhs if tail is None else rhs - self._tail_columns @ tail

    @cached_property
    def search(self) -> InputSearch:
        """The search for a safe input and the rest of its plan, which is built on first use."""
        G = np.c_[self.plan_G, self._tail_columns]
        return InputSearch(
            G,
            self.system,
            self.plans.scale,
            len(self.input_constraints[1]),
            self.target.solver_margin,
        )


class PlanInputs(PolytopeInputs):
    """The inputs that lead into the explicit part of X_I, or that begin a feasible plan."""

    _check: PlanCheck

    def __init__(self, check: PlanCheck, explicit: PolytopeInputs) -> None:
        super().__init__(check, explicit.states, explicit.rhs)
        self.unexplained, self.why_unexplained = explicit.unexplained, explicit.why_unexplained
        self.lowest = explicit.lowest
        self.tails: dict[int, list[Array]] = {}
        """By run, the candidate plans for the next state (called tails), the newest first."""
        self._current_plans: dict[int, Array] = {}

    def set_current_plan(self, run: int, plan: Array) -> None:
        """Record the plan that shows a run's present state to be in X_I."""
        # A plan of zeros adds nothing if the gain's own input is safe without it.
        if plan.any() or not self._is_safe(run, self._planned_input(run)):
            self._current_plans[run] = plan
            self.tails[run] = [self._check.plans.tail(plan)]

    def consider_plan(self, run: int, plan: Array, end: Array | None) -> None:
        """Keep the controller's plan, less its first input, as a way to show an input safe."""
        check = self._check
        if np.isfinite(plan).all():
            offsets = check.feedback.offsets(self.states[run], plan)
            self._add_tail(run, check.plans.tail_of(offsets - check.feedback.steady_offset(), end))

    def contains(self, inputs: Array) -> Mask:
        check, safe = self._check, super().contains(inputs)
        for run, tails in self.tails.items():
            for tail in tails:
                if not safe[run].all():
                    holds = inputs[run] @ check.plan_G.T <= check.plan_rhs(self.states[run], tail)
                    safe[run] |= holds.all(axis=1)
        return safe

    def rescue(self, run: int, requested: Array) -> Rescue:
        """Return the requested input if it begins a feasible plan, or else the nearest that does.

        If the request is not finite or the solvers fail, return the first input of the plan that
        shows the present state to be in X_I.
        """
        check, state, planned = self._check, self.states[run], self._planned_input(run)
        rhs, resting = check.plan_rhs(state), check.plans.resting(state)
        if (tail := check.search.find_tail(requested, rhs, resting)) is not None:
            self._add_tail(run, tail)
            if self._is_safe(run, requested):
                return Rescue(requested, negligible=True)
        if np.isfinite(requested).all() or not self._is_safe(run, planned):
            start = requested if np.isfinite(requested).all() else planned
            if solution := check.search.nearest(start, rhs, resting):
                input, tail = solution
                self._add_tail(run, tail)
                if self._is_safe(run, input):
                    moved = np.abs(input - requested) / check.system.input_scale
                    return Rescue(
                        input, negligible=bool(moved.max() <= 4 * check.target.solver_margin)
                    )
        if self._is_safe(run, planned):
            return Rescue(planned)
        return super().rescue(run, requested)

    def _add_tail(self, run: int, tail: Array) -> None:
        self.tails[run] = [tail, *self.tails.get(run, [])]

    def _planned_input(self, run: int) -> Array:
        """Return the first input of a run's current plan, or with no plan the linear feedback's."""
        return self._check.plans.input(self.states[run], self._current_plans.get(run))

    def _is_safe(self, run: int, input: Array) -> bool:
        """Return whether one input passes a run's check and is not below the step's limit."""
        inputs = np.full((len(self.states), 1, len(input)), np.nan)
        inputs[run] = input
        return bool(self.contains(inputs)[run, 0] and (input >= self.lowest_input(run)).all())
