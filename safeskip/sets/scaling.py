"""Scaled units: deviations from the operating point, divided by the half-widths of X and U.

Sets are computed and tolerances are stated in these units, so neither depends on the user's.
"""

from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.sets.operations import preimage
from safeskip.sets.polytope import Polytope
from safeskip.sets.system import LinearSystem

# States ride the edge of X_I, so each tolerance leaves room for the one before it.
INPUT_TOLERANCE = 1e-10  # An input may aim this far past X_I. It is also HiGHS's tolerance.
SET_TOLERANCE = 1e-9  # A certificate's margin may be this far below zero.
STATE_TOLERANCE = 1e-8  # A state or disturbance farther out than this has left its set.


class Scaled(NamedTuple):
    """x⁺ = A x + B u + w, with x in X, u in U and w in W, all in scaled units."""

    A: Array
    B: Array
    X: Polytope
    U: Polytope
    W: Polytope

    def content(self) -> list[Array]:
        """All its numbers, as a key for the cache."""
        return [self.A, self.B, *(part for S in (self.X, self.U, self.W) for part in (S.H, S.h))]


class Frame:
    """The map y = (x − origin) / scale, for points and sets."""

    def __init__(self, origin: Array, scale: Array) -> None:
        self.origin, self.scale = origin, scale

    def scaled(self, point: Array) -> Array:
        return (point - self.origin) / self.scale

    def physical(self, point: Array) -> Array:
        return self.origin + point * self.scale

    def scaled_set(self, polytope: Polytope) -> Polytope:
        return preimage(polytope, np.diag(self.scale), self.origin)

    def physical_set(self, polytope: Polytope) -> Polytope:
        return preimage(polytope, np.diag(1 / self.scale), -self.origin / self.scale)

    def physical_rows(self, H: Array, h: Array) -> Array:
        """The matrix that maps a physical (x, 1) to H y − h."""
        return np.c_[H / self.scale, -h - H @ (self.origin / self.scale)]


class Scaling:
    """A system in scaled units, with the frames of its states and inputs."""

    def __init__(self, system: LinearSystem) -> None:
        x, u = np.ptp(system.X.bounds, axis=0) / 2, np.ptp(system.U.bounds, axis=0) / 2
        self.state = Frame(system.operating_state, x)
        self.input = Frame(system.operating_input, u)
        self.system = Scaled(
            system.A * x / x[:, None],
            system.B * u / x[:, None],
            self.state.scaled_set(system.X),
            self.input.scaled_set(system.U),
            preimage(system.W, np.diag(x)),
        )

    def gain(self, gain: Array) -> Array:
        """A feedback gain in scaled units."""
        return gain * self.state.scale / self.input.scale[:, None]
