"""The paper's three sets: X, X_I and X′."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen
from safeskip.certificates import certificate, claims
from safeskip.certificates.certificate import CertificateError
from safeskip.errors import InputError, SetError
from safeskip.plants.estimate import Estimation
from safeskip.plants.scaling import INPUT_TOLERANCE, Scaling
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.enumeration import TooLargeError
from safeskip.polytopes.operations import (
    cached_set,
    has_exact_sets,
    pontryagin_difference,
    preimage,
)
from safeskip.polytopes.polytope import Polytope
from safeskip.sets import gains
from safeskip.sets.advice import for_the_estimate
from safeskip.sets.by_vertices import largest_control_invariant
from safeskip.sets.plans import certify_plans
from safeskip.sets.tube import Tube
from safeskip.sets.under_gain import largest_feedback_invariant
from safeskip.storage import Arrays

Recipe = Callable[[Scaling], Polytope]
"""Computes X_I in scaled units, leaving the scaling's margin."""

_WIDENINGS = (1.0, 1e2, 1e4)  # Of the margin, until it outweighs the rounding in the set.
_THICKNESS = 1e-7  # What a flat set is given, so that it has an inside to aim at.
_NAME = "the invariant set X_I"


class SafeSets:
    """A system with a set X_I that is proved to lie in X and to be robustly control-invariant.

    Without `invariant`, X_I is the largest such set. With `gain`, the set and its proof are for the
    inputs u = ū + K (x − x̄). A plant that is large or unbounded needs one, and one is chosen if
    none is given. Raises SetError if the proof fails. `margins` maps each claim proved to how far
    it holds, as a share of the half-width of X.

    A large plant's MPC has more states in X_I than `invariant` lists: all that have a plan.

    Under noise or a delay, X_I and X′ hold the estimate of the state when the next input acts.

    The monitor needs room for rounding. A given set that is invariant with none to spare is
    therefore trimmed, by about 10⁻¹⁰ of X.
    """

    @for_the_estimate
    def __init__(
        self, system: LinearSystem, invariant: Any = None, *, gain: ArrayLike | None = None
    ) -> None:
        self.system, self.safe = system, system.X
        self.estimation: Estimation | None = None
        self.proof: Arrays
        self.margins: dict[str, float]
        self._gain = None if gain is None else system._gain(gain)
        if callable(invariant):
            self._find(invariant)
        elif invariant is not None:
            self._accept(Polytope.of(invariant))
        elif gain is None:
            self._find_largest()
        else:
            self._find(self._largest_under_gain)

    def _estimate_by(self, estimation: Estimation) -> None:
        """Make these sets, built for the plant of an estimate, those of the true plant."""
        self._exact = copy.copy(self)
        self.estimation, self.system, self.safe = estimation, estimation.plant, estimation.plant.X
        self.proof, margins = certificate.certify_estimate(self.proof, estimation)
        self.margins = self.margins | margins

    @property
    def of_estimate(self) -> "SafeSets":
        """Internal: the same sets, as those of a plant that is known exactly."""
        return self if self.estimation is None else self._exact

    def _add_plans(self, tube: Tube) -> None:
        """Extend X_I to the states that have a plan in this tube, which is under the same gain."""
        assert tube.gain is not None
        self.proof, margins = certify_plans(self.proof, Scaling(self.system), tube, tube.gain)
        self.margins |= margins

    @property
    def has_plans(self) -> bool:
        return "plans.aim" in self.proof

    def certificate(self) -> str:
        """The proof of the guarantee, as the JSON that `safeskip verify` checks."""
        return certificate.as_json(self.proof)

    def strengthened(self, input: ArrayLike | None = None) -> Polytope:
        """X′: the states of X_I from which this input, the idle one by default, stays in X_I."""
        A, B, _, _, W = self.scaling.system
        invariant, push = self._scaled, B @ self._skip_input(input)
        stays = preimage(pontryagin_difference(invariant, W), A, push)
        result = invariant.intersection(stays)
        if not result.has_interior:
            raise SetError(
                "the strengthened set X′ is empty: no state lets this input be applied. "
                "Shrink W, or skip with another input."
            )
        if not has_exact_sets(*B.shape):  # Removing rows would take as long as finding X_I did.
            return self.scaling.state.physical_set(result)
        result = result.without_redundancy()
        shifted = Polytope(invariant.H, invariant.h - invariant.H @ push)
        margins = claims.require(
            {
                "X′ lies in X_I": claims.inclusion(result, invariant),
                "a skip from X′ stays in X_I": claims.inclusion(result, shifted, A, W),
            },
            size=np.abs(invariant.bounds).max(),
        )
        if input is None:
            self.margins |= margins
        return self.scaling.state.physical_set(result)

    def skip_budget(
        self, state: ArrayLike, input: ArrayLike | None = None, *, limit: int = 1000
    ) -> int:
        """How many steps in a row, up to `limit`, this input can be applied with no sensing.

        The state is then in X_I after each of them, for every disturbance. It is 0 outside X′.
        """
        A, B, _, _, W = self.scaling.system
        H, room = self._scaled.H, self._scaled.h
        x = self.scaling.state.scaled(frozen("state", state, len(A)))
        if not self._scaled.contains(x, INPUT_TOLERANCE):
            return 0
        push, directions = B @ self._skip_input(input), H
        for steps in range(limit):
            x = A @ x + push
            # Each step's rounding is a disturbance too, which an unstable plant magnifies.
            room = room - W.support(directions) - np.abs(directions) @ self.scaling.margin / 8
            directions = directions @ A
            if not np.all(H @ x <= room):
                return steps
        return limit

    def _certify(self, scaling: Scaling, scaled: Polytope) -> None:
        self.proof, self.margins = certificate.certify(self.system, scaling, scaled, self._gain)
        self.scaling, self._scaled = scaling, scaled
        self.invariant = scaling.state.physical_set(scaled)

    def _find(self, recipe: Recipe) -> None:
        """Certify the recipe's set, at the least margin that allows it."""
        is_small = has_exact_sets(*self.system.B.shape)  # Larger sets are found less exactly.
        for widening in _WIDENINGS if is_small else _WIDENINGS[1:]:
            scaling = Scaling(self.system, widening)
            try:
                return self._certify(scaling, recipe(scaling))
            except CertificateError as error:
                if error.miss > 1e-6 or widening == _WIDENINGS[-1]:  # That is more than rounding.
                    raise
        return None

    def _find_largest(self) -> None:
        """The largest control-invariant set, or if that is out of reach, that of a gain."""
        system, reason = self.system, "the plant is large or unbounded"
        if has_exact_sets(*system.B.shape) and system.X.is_bounded and system.U.is_bounded:
            try:
                return self._find(_largest)
            except TooLargeError as error:
                reason = str(error)
            except CertificateError:
                raise
            except SetError as error:
                raise SetError(f"{error}: {gains.TOO_DISTURBED}") from None
        scaling = Scaling(system)
        gain = gains.suitable_gain(scaling.system)
        self._gain = scaling.physical_gain(gain)
        with gains.advising(scaling, gain):
            self._find(self._largest_under_gain)
        message = f"X_I is the invariant set of a linear gain, and not the largest, as {reason}"
        return warnings.warn(message, stacklevel=3)

    def _largest_under_gain(self, scaling: Scaling) -> Polytope:
        assert self._gain is not None
        plant, margin, gain = scaling.system, scaling.margin, scaling.gain(self._gain)
        key = ["largest under", gain, margin, *plant.content()]
        return cached_set(key, lambda: largest_feedback_invariant(plant, margin, gain, _NAME))

    def _accept(self, given: Polytope) -> None:
        """Certify a user's set, trimmed if all it lacks is room for rounding."""
        if given.dimension != len(self.system.A):
            raise InputError(f"the invariant set must have {len(self.system.A)} coordinates")
        if self._gain is None and not has_exact_sets(given.dimension, 1):
            raise InputError(
                "a set this large is certified under a gain: give the one that keeps it"
            )
        scaling = Scaling(self.system)
        scaled = scaling.state.scaled_set(given)
        if scaled.is_bounded and not scaled.is_empty and not scaled.has_interior:
            is_pinned = scaled.support(-scaled.H) + scaled.h < _THICKNESS
            scaled = Polytope(scaled.H, scaled.h + _THICKNESS * is_pinned)
        try:
            self._certify(scaling, scaled)
        except CertificateError as error:
            if error.miss > INPUT_TOLERANCE + 3 * scaling.aim:
                raise
            self._find(lambda scaling: self._trimmed(scaling, scaled))

    def _trimmed(self, scaling: Scaling, scaled: Polytope) -> Polytope:
        within = scaling.system._replace(X=scaling.system.X.intersection(scaled))
        margin = scaling.margin
        if self._gain is None:
            return largest_control_invariant(within, margin, _NAME, coarse=2 * margin.max())
        return largest_feedback_invariant(within, margin, scaling.gain(self._gain), _NAME)

    def _skip_input(self, input: ArrayLike | None) -> Array:
        physical = self.system.idle_input if input is None else checked_skip(self.system, input)
        return self.scaling.input.scaled(physical)


def _largest(scaling: Scaling) -> Polytope:
    plant, margin = scaling.system, scaling.margin
    key = ["largest", margin, *plant.content()]
    return cached_set(key, lambda: largest_control_invariant(plant, margin, _NAME))


def checked_skip(system: LinearSystem, input: ArrayLike) -> Array:
    """A constant input to skip with. Raises InputError if it is not in U."""
    constant = frozen("a skip input", input, len(system.idle_input))
    if not system.U.contains(constant, INPUT_TOLERANCE * system.input_scale.min()):
        raise InputError(f"the skip input {constant.tolist()} lies outside U")
    return constant
