"""Running the observer of y = C x + v, with a set that is sure to hold its error.

The set is a zonotope: the sums of its generators, each times a number from −1 to 1. So it stays
true through missed measurements, and from a start that is only roughly known.
"""

from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.plants.estimate import Estimation
from safeskip.plants.scaling import STATE_TOLERANCE


class Enclosure(NamedTuple):
    """Each run's true state is `centre[run]` plus a point of the zonotope `generators[run]`."""

    centre: Array
    generators: Array

    @property
    def radius(self) -> Array:
        return np.abs(self.generators).sum(axis=2)


class Observing:
    """Takes enclosures from step to step."""

    def __init__(self, estimation: Estimation) -> None:
        assert estimation.observer is not None
        self._plant = plant = estimation.plant
        self._C, self._L, _, memory = estimation.observer
        least, most = estimation.pushes
        self._push, self._spread = (most - least) / 2, estimation.spread
        self._drift, self._memory = plant.drift + (most + least) / 2, memory
        self._kept = memory * sum(self._L.shape)  # generators, of the latest steps
        self._tolerance = STATE_TOLERANCE * np.abs(self._C) @ plant.state_scale

    def update(
        self,
        last: Enclosure | None,
        acted: Array,
        y: Array,
        rounding: Array,
        begun: Mask,
        start: Array,
        error: Array,
    ) -> tuple[Enclosure, Mask]:
        """The enclosure now, and where y is further from its prediction than it can be.

        Beside its noise, y may be off by `rounding`.
        """
        spread = self._spread + rounding
        A, B, C, count = self._plant.A, self._plant.B, self._C, len(y)
        centre, generators = last or (start, np.zeros((count, len(A), 0)))

        centre = np.matvec(A, centre) + np.matvec(B, acted) + self._drift
        centre = np.where(begun, start, centre)
        added = np.where(begun, error, self._push)[:, None] * np.eye(len(A))
        generators = np.concatenate([A @ generators * ~begun[..., None], added], axis=2)

        innovation = y - np.matvec(C, centre)
        possible = np.abs(C @ generators).sum(axis=2) + spread + self._tolerance
        L = self._L * ~np.isnan(y[:, :1, None])  # With no measurement, nothing is corrected.
        centre = centre + np.matvec(L, np.nan_to_num(innovation))
        generators = np.concatenate([generators - L @ C @ generators, L * spread], axis=2)
        surprised = (np.abs(innovation) > possible).any(axis=1)
        return Enclosure(centre, self._shortened(generators)), surprised

    def settling(self, generators: Array, blind: int, bound: Array) -> Array:
        """By how much the radius will pass `bound` at each coming measurement, until it stays in.

        So many steps go unmeasured first. The radius does not depend on what is measured.
        """
        A, L, pushes = self._plant.A, self._L, np.diag(self._push)
        kept, noise = np.eye(len(A)) - L @ self._C, L * self._spread
        for _ in range(blind):
            generators = self._shortened(np.hstack([A @ generators, pushes, 0 * noise]))
        excess: list[Array] = []
        last = 0
        step, added = kept @ A, np.hstack([kept @ pushes, noise])
        while len(excess) < last + self._memory:
            generators = self._shortened(np.hstack([step @ generators, added]))
            excess.append(np.abs(generators).sum(axis=1) - bound)
            if excess[-1].max() > 0:
                last = len(excess)
        return np.reshape(excess[:last], (-1, len(A))).clip(0)

    def _shortened(self, generators: Array) -> Array:
        """Now and then, put a box around the old generators, which have died away."""
        if generators.shape[-1] < 2 * self._kept + generators.shape[-2]:
            return generators
        old, recent = np.split(generators, [-self._kept], axis=-1)
        box = np.abs(old).sum(axis=-1)[..., None] * np.eye(generators.shape[-2])
        return np.concatenate([box, recent], axis=-1)
