"""The paper's three sets: X, X_I and X′."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, Immutable, frozen
from safeskip.certificates import certificate
from safeskip.certificates.certificate import Certificate
from safeskip.errors import InputError, SetError
from safeskip.plants.scaling import INPUT_TOLERANCE, STATE_TOLERANCE
from safeskip.plants.system import LinearSystem, checked_gain, checked_state
from safeskip.polytopes.operations import has_exact_sets, pontryagin_difference, preimage
from safeskip.polytopes.polytope import Polytope
from safeskip.sets import construction
from safeskip.sets.construction import Certified
from safeskip.sets.diagnosis import for_the_estimate, taking_in
from safeskip.sets.plans import Plans
from safeskip.storage import Arrays

Finder = Callable[[LinearSystem], Certified]
"""Finds X_I for a plant whose state is known exactly."""
_OF_A_FIT = (
    "X_I is that of a linear fit, which can do less than the plant. A wider U may take it in, or a "
    "narrower X, over which the fit is closer."
)


class SafeSets(Immutable):
    """A system with a set X_I that is proved to lie in X and to be robustly control-invariant.

    Without `invariant`, X_I is the largest such set. With `gain`, the set and its proof are for the
    inputs u = ū + K (x − x̄). Raises SetError if the proof fails.

    For a plant that is large or unbounded, X_I is the states with a plan that ends at a steady
    state. `invariant` then lists only a part of it: ask `contains`.

    Under noise or a delay, X_I and X′ hold the estimate of the state when the next input acts.

    The monitor needs room for rounding. A given set that is invariant with none to spare is
    therefore trimmed, by about 10⁻¹⁰ of X.
    """

    def __init__(
        self, system: LinearSystem, invariant: Any = None, *, gain: ArrayLike | None = None
    ) -> None:
        self.system, self.safe = checked_system(system), system.X
        K = None if gain is None else checked_gain(system, gain)
        self._find: Finder = _finder(invariant, K)
        self.estimation, found = for_the_estimate(system.linear, self._find)
        self.model = self.estimation.system if self.estimation else system.linear
        """The linear plant, known exactly, that X_I is invariant for."""
        self.scaling, self._scaled, proof, margins, self.tube = found
        self._found = found
        self.invariant = self.scaling.state.physical_set(self._scaled)
        if self.estimation:
            proof, more = certificate.certify_estimate(proof, self.estimation)
            margins = margins | more
        arrays = {name: array.copy() for name, array in proof.items()}
        for array in arrays.values():
            array.flags.writeable = False
        self.certified = Certificate.from_arrays(arrays)
        """Internal: the parts of the certificate, as typed attributes."""
        self._margins = margins
        self.plans = Plans(self.model, arrays) if self.has_plans else None

    @property
    def margins(self) -> dict[str, float]:
        """For each claim proved, how far it holds, as a share of the half-width of X."""
        return dict(self._margins)

    @property
    def proof(self) -> Arrays:
        """Internal: the certificate's arrays."""
        return dict(self.certified.arrays)

    @property
    def has_plans(self) -> bool:
        return self.certified.plans is not None

    @property
    def of_estimate(self) -> "SafeSets":
        """Internal: the same sets, as those of a plant that is known exactly."""
        if self.estimation is None:
            return self
        return self._replaced(system=self.model, safe=self.model.X, estimation=None)

    def rebuilt(self, linear: LinearSystem) -> "SafeSets":
        """Internal: the same plant's sets, found in the same way for a variant of its model."""
        sets = SafeSets(linear, self._find)
        if self.system is self.system.linear:
            return sets
        return self._replaced(**vars(sets) | {"system": self.system})

    def contains(self, state: ArrayLike) -> bool:
        """Whether the state is in X_I: in `invariant`, or for a large plant, if it has a plan."""
        x = checked_state(self.model, state)
        if self._scaled.contains(self.scaling.state.scaled(x), STATE_TOLERANCE):
            return True
        return self.plans is not None and self.plans.find(x) is not None

    def advice(self, state: ArrayLike) -> str:
        """For a state outside X_I, what would take it in. For one inside, nothing."""
        x = checked_state(self.model, state)
        if self.contains(x):
            return ""
        if self.system.premise and self.safe.contains(x):  # The fit can do less than the plant.
            return _OF_A_FIT
        return taking_in(self.model, self._found, x)

    def certificate(self) -> str:
        """The proof of the guarantee, as the JSON that `safeskip verify` checks."""
        return certificate.as_json(self.certified.arrays, self.system.premise)

    def strengthened(self, input: ArrayLike | None = None) -> Polytope:
        """X′: the states of X_I from which this input, the idle one by default, stays in X_I."""
        return self.certified_strengthened(input)[0]

    def certified_strengthened(
        self, input: ArrayLike | None = None
    ) -> tuple[Polytope, dict[str, float]]:
        """Internal: X′, and the margins of the claims about it."""
        A, B, _, _, W = self.scaling.system
        invariant, push = self._scaled, B @ self._skip_input(input)
        stays = preimage(pontryagin_difference(invariant, W), A, push)
        result, margins = invariant.intersection(stays), {}
        if not result.has_interior:
            raise SetError(
                "the strengthened set X′ is empty: no state lets this input be applied. "
                "Shrink W, or skip with another input."
            )
        if has_exact_sets(*B.shape):  # Otherwise removing rows takes as long as finding X_I did.
            result = result.without_redundancy()
            shifted = Polytope(invariant.H, invariant.h - invariant.H @ push)
            found = {
                "X′ lies in X_I": certificate.inclusion(result, invariant),
                "a skip from X′ stays in X_I": certificate.inclusion(result, shifted, A, W),
            }
            margins = certificate.require_within_tolerance(
                found, size=np.abs(invariant.bounds).max()
            )
        return self.scaling.state.physical_set(result), margins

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

    def _skip_input(self, input: ArrayLike | None) -> Array:
        physical = self.system.idle_input if input is None else checked_skip(self.system, input)
        return self.scaling.input.scaled(physical)


def _finder(invariant: Any, gain: Array | None) -> Finder:
    if callable(invariant):
        return invariant
    if invariant is not None:
        return partial(construction.given, invariant=Polytope.of(invariant), gain=gain)
    return construction.largest if gain is None else partial(construction.under_gain, gain=gain)


def checked_system(system: Any) -> LinearSystem:
    if not isinstance(system, LinearSystem):
        kind = type(system).__name__
        raise InputError(f"a controller or SafeSets takes a LinearSystem first, not a {kind}")
    return system


def checked_skip(system: LinearSystem, input: ArrayLike) -> Array:
    """A constant input to skip with. Raises InputError if it is not in U."""
    constant = frozen("a skip input", input, len(system.idle_input))
    for U, name in ((system.U, "U"), (system.linear.U, "the part of U in `fitted_on`")):
        if not U.contains(constant, INPUT_TOLERANCE * system.input_scale.min()):
            raise InputError(f"the skip input {constant.tolist()} lies outside {name}")
    return constant
