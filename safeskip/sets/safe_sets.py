"""The paper's three sets: X, X_I and X′."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen
from safeskip.errors import InputError
from safeskip.sets import certificate
from safeskip.sets.invariant import largest_control_invariant
from safeskip.sets.operations import pontryagin_difference, preimage, simplified
from safeskip.sets.polytope import Polytope
from safeskip.sets.scaling import INPUT_TOLERANCE, Scaling
from safeskip.sets.system import LinearSystem
from safeskip.storage import cached


class SafeSets:
    """A system with a set X_I that is proved to lie in X and to be robustly control-invariant.

    Without `invariant`, X_I is the largest such set. With `gain`, the proof is for the inputs
    u = ū + K (x − x̄). Raises SetError if the proof fails. `margins` maps each claim proved to how
    far it holds, as a share of the half-width of X.
    """

    def __init__(
        self, system: LinearSystem, invariant: Any = None, *, gain: ArrayLike | None = None
    ) -> None:
        self.system = system
        self._scaling = scaling = Scaling(system)
        plant = scaling.system
        if invariant is None:

            def compute() -> dict[str, Array]:
                largest = largest_control_invariant(plant, "the invariant set X_I")
                return {"H": largest.H, "h": largest.h}

            invariant = scaling.state.physical_set(
                Polytope(**cached("sets", ["largest", *plant.content()], compute))
            )
        self.safe = system.X
        self.invariant = Polytope.of(invariant)
        if self.invariant.dimension != len(system.A):
            raise InputError(f"the invariant set must have {len(system.A)} coordinates")
        if gain is not None:
            gain = scaling.gain(frozen("gain", gain, *system.B.T.shape))
        self._scaled = scaled = scaling.state.scaled_set(self.invariant)
        self.margins = certificate.require(
            {"X_I lies in X": certificate.inclusion(scaled, plant.X)}
        )
        self.margins |= certificate.require(
            {"X_I is robustly invariant": certificate.invariance(plant, scaled, gain)}
        )

    def strengthened(self, input: ArrayLike | None = None) -> Polytope:
        """X′: the states of X_I from which this input, the idle one by default, stays in X_I."""
        A, B, _, _, W = self._scaling.system
        invariant, push = self._scaled, B @ self._skip_input(input)
        stays = preimage(pontryagin_difference(invariant, W.vertices), A, push)
        remedy = "no state lets this input be applied. Shrink W, or skip with another input."
        result = simplified(invariant.intersection(stays), "the strengthened set X′", remedy)
        shifted = Polytope(invariant.H, invariant.h - invariant.H @ push)
        margins = certificate.require(
            {
                "X′ lies in X_I": certificate.inclusion(result, invariant),
                "a skip from X′ stays in X_I": certificate.inclusion(result, shifted, A, W),
            }
        )
        if input is None:
            self.margins |= margins
        return self._scaling.state.physical_set(result)

    def skip_budget(
        self, state: ArrayLike, input: ArrayLike | None = None, *, limit: int = 1000
    ) -> int:
        """How many steps in a row, up to `limit`, this input can be applied with no sensing.

        The state is then in X_I after each of them, for every disturbance. It is 0 outside X′.
        """
        A, B, _, _, W = self._scaling.system
        H, room = self._scaled.H, self._scaled.h + INPUT_TOLERANCE
        x = self._scaling.state.scaled(frozen("state", state, len(A)))
        push, directions = B @ self._skip_input(input), H
        for steps in range(limit + 1):
            if not np.all(H @ x <= room):
                return max(steps - 1, 0)
            x = A @ x + push
            room = room - W.support(directions)
            directions = directions @ A
        return limit

    def _skip_input(self, input: ArrayLike | None) -> Array:
        physical = self.system.idle_input if input is None else checked_skip(self.system, input)
        return self._scaling.input.scaled(physical)


def checked_skip(system: LinearSystem, input: ArrayLike) -> Array:
    """A constant input to skip with. Raises InputError if it is not in U."""
    constant = frozen("a skip input", input, len(system.idle_input))
    if not system.U.contains(constant, INPUT_TOLERANCE * np.ptp(system.U.bounds, axis=0).min() / 2):
        raise InputError(f"the skip input {constant.tolist()} lies outside U")
    return constant
