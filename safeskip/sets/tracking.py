"""Letting a plan end at any admissible steady state (Limon, Alvarado, Alamo and Camacho, 2008).

θ names the steady state (Mₓ θ, Mᵤ θ), and the gain steers to it: u = Mᵤ θ + K (x − Mₓ θ). The
terminal set is the largest invariant set of the pairs (x, θ). θ shrinks by a few parts in ten
million a step, since the certificate wants room for rounding on every side of a set.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from safeskip.arrays import Array
from safeskip.plants.scaling import Scaled
from safeskip.polytopes.polytope import Polytope
from safeskip.sets.gains import constraints_under, shares_taken

_ADMITTED = 0.97  # The share of the room that W leaves. The whole would take endless facets.


class Ends(NamedTuple):
    """The steady states (`states` θ, `inputs` θ) at which a plan may end, in scaled units."""

    states: Array
    inputs: Array
    decay: float = 1.0

    @property
    def size(self) -> int:
        return self.states.shape[1]

    def steering(self, gain: Array) -> Array:
        """The gain on (x, θ)."""
        return np.c_[gain, self.inputs - gain @ self.states]

    def extended(self, system: Scaled) -> Scaled:
        """The system with θ as further states, which nothing bounds or disturbs."""
        (A, B, X, U, W), size = system, self.size
        if not size:
            return system
        return Scaled(
            block_diag(A, self.decay * np.eye(size)),
            np.pad(B, ((0, size), (0, 0))),
            Polytope(np.pad(X.H, ((0, 0), (0, size))), X.h),
            U,
            np.eye(len(A) + size, len(A)) @ W,
        )


def only_the_origin(system: Scaled) -> Ends:
    n, m = system.B.shape
    return Ends(np.empty((n, 0)), np.empty((m, 0)))


def steady_ends(system: Scaled, gain: Array, spare: float) -> tuple[Ends, Polytope]:
    """All steady states, and the pairs (x, θ) whose θ the gain can hold against W."""
    (A, B, X, U, _), n = system, len(system.A)
    room = _ADMITTED * (1 - shares_taken(system, gain)) * constraints_under(system, gain)[1]
    decay = 1 - 4 * spare / room.min()
    steady = null_space(np.c_[A - decay * np.eye(n), B])
    rows = block_diag(X.H, U.H) @ steady
    binding = np.linalg.norm(rows, axis=1) > 1e-9
    admitted = Polytope(rows[binding], room[binding]).without_redundancy()
    pairs = Polytope(np.pad(admitted.H, ((0, 0), (n, 0))), admitted.h)
    return Ends(steady[:n], steady[n:], decay), pairs
