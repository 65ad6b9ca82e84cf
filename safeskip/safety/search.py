"""Looking for an input u, and for the rest t of a plan, that together meet G (u, t) ≤ room.

Solvers only propose. What is returned as safe has been put into the inequalities.
"""

import contextlib
from functools import cached_property

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates.evidence import witnesses
from safeskip.errors import RunError, SetError
from safeskip.plants.scaling import Scaling
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.least_distance import LeastDistance, TwoSided

_TAIL_REACH = 1e3  # In the search for the nearest input, the tail moves so much more freely.
_FIRM = 1e3  # the weight of U's rows, if no input meets all rows


class Search:
    """The rows give shares of X or U, and the last `firm` are U's."""

    def __init__(
        self, G: Array, system: LinearSystem, tail_scale: Array, firm: int, spare: float
    ) -> None:
        self.G, self._inputs, self._firm = G, len(system.input_scale), firm
        self._scale = np.r_[system.input_scale, tail_scale]
        self._bounds = Scaling(system).input.within_reach(system.U).bounds
        self._spare = spare  # What a solver must leave of each row that it can change.
        self._reach = np.r_[system.input_scale, _TAIL_REACH * tail_scale]

    def tail(self, input: Array, room: Array, near: Array) -> Array | None:
        """A tail that proves this input safe, near a given one. None if none is found."""
        point, m = np.concatenate([input, near]), self._inputs
        if not np.isfinite(input).all():
            return None
        if len(near) and not self._holds(point, room):
            point[m:] += self._scale[m:] * self._move(self._of_tail, point, room, self._spare)
        return point[m:] if self._holds(point, room) else None

    def nearest(self, wish: Array, room: Array, near: Array) -> tuple[Array, Array] | None:
        """The safe input nearest to a wish, and its tail. `tail` will find one for it again."""
        point = np.concatenate([wish.clip(*self._bounds), near])
        for spare in (2 * self._spare, self._spare / 2):
            moved = point + self._reach * self._move(self._of_both, point, room, spare)
            if self._holds(moved, room):
                return moved[: self._inputs], moved[self._inputs :]
        return None

    def least_miss(self, room: Array) -> Array | None:
        """The input that meets the rows by most, or misses them by least."""
        weight = np.where(np.arange(len(room)) < len(room) - self._firm, 1.0, _FIRM)
        with contextlib.suppress(RunError, SetError):
            (point,) = witnesses(self.G * self._scale * weight[:, None], room[None] * weight)
            return (self._scale * point)[: self._inputs].clip(*self._bounds)
        return None

    def _holds(self, point: Array, room: Array) -> bool:
        return bool((self.G @ point <= room).all())

    def _move(self, rows: TwoSided, point: Array, room: Array, spare: float) -> Array:
        """The least move that meets the rows, or none if the solvers find none."""
        try:
            return LeastDistance(rows, thorough=False)(room - self.G @ point - spare * ~rows.fixed)
        except RunError:
            return np.zeros(rows.rows.shape[1])

    @cached_property
    def _of_tail(self) -> TwoSided:
        return TwoSided((self.G * self._scale)[:, self._inputs :])

    @cached_property
    def _of_both(self) -> TwoSided:
        return TwoSided(self.G * self._reach)
