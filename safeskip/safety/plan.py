"""The check for a large plant, where a plan shows that a state is in X_I.

An input is safe if it leads into the listed part of X_I, or to states at which a known *tail* is a
plan: the rest of the controller's new plan, or of the plan that showed the present state safe. The
second always allows its own first input, so no step after the first needs a solver to be safe.
"""

from typing import Any

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.certificates import verifier
from safeskip.controllers.following import Feedback
from safeskip.controllers.least_distance import LeastDistance, TwoSided
from safeskip.errors import InputError, RunError
from safeskip.safety.interface import Past, Rescue
from safeskip.safety.limits import LimitsAt
from safeskip.safety.nearest import nearest_safe
from safeskip.safety.polytope import Limited, PolytopeCheck, PolytopeInputs
from safeskip.sets.safe_sets import SafeSets


class PlanCheck(PolytopeCheck):
    """Adds the certificate's inequalities on a state with its plan, H (x, c) ≤ h, to the check."""

    needs_plan = True

    def __init__(
        self, sets: SafeSets, limits: LimitsAt | None = None, limited: Limited | None = None
    ) -> None:
        super().__init__(sets, limits, limited)
        system, proof = sets.system, verifier.with_memory(sets.proof)
        n, m = system.B.shape
        self.feedback = Feedback(system, proof["gain"][:m, :n])
        self.plan_aim = proof["aim"].item()
        H, self._h = proof["X_I.H"], proof["X_I.h"]
        self._of_state, self._of_plan = H[:, :n].copy(), H[:, n:].copy()
        self._plan_scale = np.resize(system.input_scale, self._of_plan.shape[1])
        self._search = TwoSided(self._of_plan * self._plan_scale)

        # The rows of the next state that an input can move, as for the listed part.
        self._moving = verifier.moving_rows(H, proof["A"], proof["B"], proof["E"])
        normals = self._of_state[self._moving]
        drift = system.step(np.zeros(n), np.zeros(m), system.operating_disturbance)
        self._stays = self._h[self._moving] - proof["worst"] - normals @ drift - self.plan_aim
        self._next = np.c_[normals @ system.A, self._of_plan[self._moving]]
        self.plan_G = np.vstack([normals @ system.B, self.G[len(self.normals) :]])

    def at(self, states: Array, signals: Array, past: Past) -> "PlanInputs":
        listed = super().at(states, signals, past)
        if listed._lowest is not None:
            raise InputError("limits need an exact X_I, and this plant is too large for one")
        safe = PlanInputs(self, listed)
        known: Any = past.safe
        tails = {} if known is None else known.tails
        for run in {*tails, *listed.outside}:
            plans = [] if run in past.fresh else tails.get(run, [])
            is_listed = run not in listed.outside
            if not (is_listed and len(plans) == 1):  # Otherwise nothing rests on which it is.
                plans = [plan for plan in plans if self._is_plan(states[run], plan)]
            if not plans and not is_listed:
                plans = self._searched(states[run])
            if plans:
                safe.hold(run, plans[0])
            elif not is_listed:
                safe.outside = [*safe.outside, run]
        return safe

    def room(self, state: Array, tail: Array) -> Array:
        """An input leads to states at which the tail is a plan if the top rows of G u ≤ this."""
        return self._stays - self._next @ np.concatenate([state, tail])

    def _is_plan(self, state: Array, plan: Array) -> bool:
        excess = self._of_state @ state + self._of_plan @ plan - self._h
        return bool(excess.max() <= -self.plan_aim / 4)  # Rounding is no more than that.

    def _searched(self, state: Array) -> list[Array]:
        """A plan for a state that has come with none, as a run's first does. Empty if none is."""
        room = self._h - self._of_state @ state - self.plan_aim / 2
        try:
            plan = self._plan_scale * LeastDistance(self._search)(room)
        except RunError:
            return []
        return [plan] if self._is_plan(state, plan) else []


class PlanInputs(PolytopeInputs):
    """The inputs that lead into the listed part of X_I, and those that a run's tails show safe."""

    _check: PlanCheck

    def __init__(self, check: PlanCheck, listed: PolytopeInputs) -> None:
        super().__init__(check, listed.states, listed._room)
        self.unexplained = listed.unexplained
        self.tails: dict[int, list[Array]] = {}
        """By run, the plans that the next state may have, the newest first."""
        self._first: dict[int, Array] = {}

    def hold(self, run: int, plan: Array) -> None:
        """Take this as the plan of the run's present state."""
        m = self._check.G.shape[1]
        if plan.any() or not self._allows(run, self._planned(run)):  # Otherwise it adds nothing.
            self._first[run] = plan[:m]
            self.tails[run] = [np.concatenate([plan[m:], np.zeros(m)])]

    def consider(self, run: int, plan: Array) -> None:
        check = self._check
        if np.isfinite(plan).all():
            tail = np.zeros(check._of_plan.shape[1])
            offsets = (
                check.feedback.offsets(self.states[run], plan) - check.feedback.steady_offset()
            )
            later = offsets[1:].ravel()[: len(tail)]
            tail[: len(later)] = later
            self.tails[run] = [tail, *self.tails.get(run, [])]

    def contains(self, inputs: Array) -> Mask:
        safe = super().contains(inputs)
        for run, tails in self.tails.items():
            for tail in tails:
                if not safe[run].all():
                    holds = inputs[run] @ self._check.plan_G.T <= self._room_with(run, tail)
                    safe[run] |= holds.all(axis=1)
        return safe

    def rescue(self, run: int, wish: Array) -> Rescue:
        """The nearest input that a tail shows safe. With no wish, that is the held plan's own."""
        check, planned = self._check, self._planned(run)
        start = wish if np.isfinite(wish).all() else planned
        if self._allows(run, start):
            return Rescue(start)
        lowest, soft = np.full(len(wish), -np.inf), len(check.plan_G) - self._input_rows
        for tail in self.tails.get(run, []):
            room = self._room_with(run, tail)
            u = nearest_safe(check.system, check.plan_G, room, soft, check.plan_aim, lowest, start)
            if self._allows(run, u):
                return Rescue(u)
        listed = super().rescue(run, start)
        if not listed.certified and self._allows(run, planned):
            return Rescue(planned)
        return listed._replace(negligible=listed.negligible and start is wish)

    def _planned(self, run: int) -> Array:
        """The first input of the held plan, or with none, that of the gain alone."""
        feedback = self._check.feedback
        return feedback.gain @ self.states[run] + feedback.steady_offset() + self._first.get(run, 0)

    @property
    def _input_rows(self) -> int:
        return len(self._check.G) - len(self._check.normals)

    def _room_with(self, run: int, tail: Array) -> Array:
        of_U = self._room[run, -self._input_rows :]
        return np.concatenate([self._check.room(self.states[run], tail), of_U])

    def _allows(self, run: int, input: Array) -> bool:
        inputs = np.full((len(self.states), 1, len(input)), np.nan)
        inputs[run] = input
        return bool(self.contains(inputs)[run, 0])
