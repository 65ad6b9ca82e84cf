"""The plans by which a state is shown to be in X_I, where that has too many facets to list.

A plan is a vector (θ, c). Its k-th input is u = ū + K (x − x̄) + L θ + c(k), so it ends at the
steady state that θ names. All the numbers here are the certificate's: see `plan_proof`.
"""

from functools import cached_property

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import RunError
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.least_distance import LeastDistance, TwoSided
from safeskip.storage import Arrays

MEMORY = 100.0  # No number in a plan passes so many of its scales.


class Plans:
    """The pairs of a state and a plan that are safe, and how a plan goes on."""

    def __init__(self, model: LinearSystem, proof: Arrays) -> None:
        self._model, (n, m) = model, model.B.shape
        law = proof["plans.gain"]
        self.gain, self._to_input, self._to_tail = law[:m, :n], law[:m, n:], law[m:, n:]
        self.scale = proof["plans.memory"] / (2 * MEMORY)
        self._of_state, self._of_plan = np.split(proof["plans.X_I.H"], [n], axis=1)
        self._room, self._aim = proof["plans.X_I.h"], proof["plans.aim"].item()

        self._ends = np.count_nonzero(self._to_tail.diagonal())
        settling = np.eye(n) - model.A - model.B @ self.gain
        steady = np.linalg.solve(settling, model.B @ self._to_input[:, : self._ends])
        own = (np.arange(n) < model.plant_states) / model.state_scale
        self._to_end = np.linalg.pinv(steady * own[:, None], rcond=1e-3) * own

    def holds(self, state: Array, plan: Array) -> bool:
        """Whether this plan shows the state to be in X_I."""
        excess = self._of_state @ state + self._of_plan @ plan - self._room
        return bool(excess.max() <= -self._aim / 4)

    def find(self, state: Array) -> Array | None:
        """A plan that does, or None if none is found."""
        plan, rows = self.resting(state), self._rows
        room = self._room - self._of_state @ state - self._of_plan @ plan
        try:
            plan += self.scale * LeastDistance(rows)(room - self._aim / 2 * ~rows.fixed)
        except RunError:
            return None
        return plan if self.holds(state, plan) else None

    def input(self, state: Array, plan: Array | None) -> Array:
        """The plan's first input. With no plan, that of the gain alone."""
        input = self._model.operating_input + self.gain @ (state - self._model.operating_state)
        return input if plan is None else input + self._to_input @ plan

    def tail(self, plan: Array) -> Array:
        """The plan a step later."""
        return self._to_tail @ plan

    def resting(self, state: Array) -> Array:
        """The plan that leaves it to the gain to reach the nearest steady state."""
        plan = np.zeros(len(self.scale))
        plan[: self._ends] = self._to_end @ (state - self._model.operating_state)
        return plan

    def tail_of(self, offsets: Array, end: Array | None) -> Array:
        """The tail of the inputs ū + K (x − x̄) + offsets[k], which go on towards θ = `end`."""
        plan, ends = np.zeros(len(self.scale)), self._ends
        if end is not None and end.shape == (ends,) and ends:
            plan[:ends] = end
            decay = self._to_tail[0, 0] ** np.arange(len(offsets))
            offsets = offsets - np.outer(decay, self._to_input @ plan)
        tail = self.tail(plan)
        later = offsets[1:].ravel()[: len(tail) - ends]
        tail[ends : ends + len(later)] = later
        return tail

    @cached_property
    def _rows(self) -> TwoSided:
        return TwoSided(self._of_plan * self.scale)
