"""The paper's three sets: the safe set X, the invariant set X_I and the strengthened set X′."""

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
from safeskip.sets.construction import CertifiedSet
from safeskip.sets.diagnosis import advice_for_state, find_for_estimate
from safeskip.sets.plans import Plans

Finder = Callable[[LinearSystem], CertifiedSet]
"""A function that finds and certifies X_I for a plant whose state is known exactly."""
_ADVICE_FOR_A_LINEAR_FIT = (
    "X_I is that of a linear fit, which can do less than the plant. A wider U may take it in, or a "
    "narrower X, over which the fit is closer."
)


class SafeSets(Immutable):
    """A system with a set X_I that is proved to lie in X and to be robust control invariant.

    From every state of X_I, some input in U keeps the next state in X_I for every disturbance in W.

    For a plant that is large or unbounded, X_I is implicit: it is the set of states that have a
    plan that ends at a steady state. `invariant` is then only a part of it, so use `contains`.

    Under noise or a delay, X_I and X′ are sets of the estimate of the state at the time when the
    next input acts.

    Parameters
    ----------
    system : LinearSystem
        The plant, with n states and m inputs, and its sets X, U and W.
    invariant : Polytope, optional
        A set of states, in physical units, to certify as X_I. By default X_I is the largest such
        set. The monitor needs a rounding margin, so a set that is invariant with no slack is
        trimmed, by about 10⁻¹⁰ of X.
    gain : array_like, shape (m, n), optional
        A feedback gain K in physical units. The set and its certificate are then for the inputs u =
        ū + K (x − x̄).

    Attributes
    ----------
    system : LinearSystem
        The plant as it was given.
    safe : Polytope
        The safe set X, in physical units.
    invariant : Polytope
        The invariant set X_I, or its explicit part, in physical units.

    Raises
    ------
    SetError
        If no invariant set is found, or its certificate fails.
    InputError
        If an argument has the wrong type or shape.

    Examples
    --------
    For x⁺ = x + u + w with w within ±0.25, a step with u = 0 is safe for x within ±0.75.

    >>> from safeskip import LinearSystem, Polytope, SafeSets
    >>> unit = Polytope.box([-1], [1])
    >>> system = LinearSystem([[1]], [[1]], X=unit, U=unit, W=Polytope.box([-0.25], [0.25]))
    >>> sets = SafeSets(system)
    >>> sets.contains([0.9])
    True
    >>> [round(float(bound[0]), 6) for bound in sets.strengthened().bounds]
    [-0.75, 0.75]
    >>> sets.skip_budget([0.1])
    3
    """

    def __init__(
        self, system: LinearSystem, invariant: Any = None, *, gain: ArrayLike | None = None
    ) -> None:
        self.system, self.safe = checked_system(system), system.X
        K = None if gain is None else checked_gain(system, gain)
        self._find: Finder = _finder(invariant, K)
        try:
            self.estimation, found = find_for_estimate(system.linear, self._find)
        except SetError:
            is_given = invariant is not None and not callable(invariant)
            if is_given or not system.remedy:
                raise
            raise SetError(
                "no safe set was found: the inputs cannot compensate for the disturbances and the "
                f"error of a linear fit to f. {system.remedy}"
            ) from None
        self.model = self.estimation.system if self.estimation else system.linear
        """The linear plant for which X_I is invariant.

        Under noise or a delay, it is the model of the state estimate, which is known exactly.
        """
        self.scaling, self._scaled_invariant, entries, margins, self.tube = found
        self._certified_set = found
        self.invariant = self.scaling.state.physical_set(self._scaled_invariant)
        if self.estimation:
            entries, true_margins = certificate.certify_estimate(entries, self.estimation)
            margins = margins | true_margins
        arrays = {name: array.copy() for name, array in entries.items()}
        for array in arrays.values():
            array.flags.writeable = False
        self.certified = Certificate.from_arrays(arrays)
        """Internal: the contents of the certificate, as typed attributes."""
        self._margins = margins
        plans = self.certified.plans
        self.plans = None if plans is None else Plans(self.model, plans)

    @property
    def margins(self) -> dict[str, float]:
        """The margin by which each claim of the certificate holds, such as "X_I lies in X".

        The keys name the claims. Each margin is a fraction of the half-width of X.
        """
        return dict(self._margins)

    @property
    def has_plans(self) -> bool:
        """Internal: whether X_I is implicit, so that a plan shows a state to be in it."""
        return self.certified.plans is not None

    @property
    def of_estimate(self) -> "SafeSets":
        """Internal: these sets, with the state estimate treated as an exactly known state.

        Under noise or a delay, the result's `system` is the model that the estimate obeys.
        """
        if self.estimation is None:
            return self
        return self._replaced(system=self.model, safe=self.model.X, estimation=None)

    def rebuilt(self, linear: LinearSystem) -> "SafeSets":
        """Internal: compute safe sets for another linear model, by the method that found these."""
        sets = SafeSets(linear, self._find)
        if self.system is self.system.linear:
            return sets
        return self._replaced(**vars(sets) | {"system": self.system})

    def contains(self, state: ArrayLike) -> bool:
        """Return whether a state is in X_I.

        Parameters
        ----------
        state : array_like, shape (n,)
            The state, in physical units.

        Returns
        -------
        bool
            True if the state is in `invariant`, or if X_I is implicit and a plan is found for it.

        Raises
        ------
        InputError
            If the state is not n finite numbers.
        """
        x = checked_state(self.model, state)
        if self._scaled_invariant.contains(self.scaling.state.scaled(x), STATE_TOLERANCE):
            return True
        return self.plans is not None and self.plans.find(x) is not None

    def advice(self, state: ArrayLike) -> str:
        """Say which change to the plant or the controller would bring a state into X_I.

        Parameters
        ----------
        state : array_like, shape (n,)
            The state, in physical units.

        Returns
        -------
        str
            The advice in words. It is empty for a state that is in X_I.

        Raises
        ------
        InputError
            If the state is not n finite numbers.
        """
        x = checked_state(self.model, state)
        if self.contains(x):
            return ""
        if self.system.premise and self.safe.contains(x):
            return _ADVICE_FOR_A_LINEAR_FIT
        return advice_for_state(self.model, self._certified_set, x)

    def certificate(self) -> str:
        """Return the certificate of the safety guarantee.

        Returns
        -------
        str
            The JSON that `safeskip verify` checks.
        """
        return certificate.as_json(self.certified.arrays, self.system.premise)

    def strengthened(self, input: ArrayLike | None = None) -> Polytope:
        """Compute the strengthened set X′ of a skip input.

        Parameters
        ----------
        input : array_like, shape (m,), optional
            The skip input, in physical units. The default is the system's idle input.

        Returns
        -------
        Polytope
            The states of X_I, in physical units, from which this input keeps the next state in X_I
            for every disturbance.

        Raises
        ------
        InputError
            If the input has the wrong shape or lies outside U.
        SetError
            If X′ is empty.
        """
        return self.certified_strengthened(input)[0]

    def certified_strengthened(
        self, input: ArrayLike | None = None
    ) -> tuple[Polytope, dict[str, float]]:
        """Internal: return the strengthened set X′ of a skip input, and its verified margins.

        These are the margins by which X′ lies in X_I, and a skip from X′ stays in X_I. They are not
        computed for a large plant.
        """
        A, B, _, _, W = self.scaling.system
        invariant, input_effect = self._scaled_invariant, B @ self._scaled_skip_input(input)
        stays = preimage(pontryagin_difference(invariant, W), A, input_effect)
        strengthened, margins = invariant.intersection(stays), {}
        if not strengthened.has_interior:
            raise SetError(
                "the strengthened set X′ is empty: no state lets this input be applied. "
                "Shrink W, or skip with another input."
            )
        if has_exact_sets(*B.shape):  # For a large plant, this takes as long as finding X_I.
            strengthened = strengthened.without_redundancy()
            shifted = Polytope(invariant.H, invariant.h - invariant.H @ input_effect)
            claims = {
                "X′ lies in X_I": certificate.inclusion(strengthened, invariant),
                "a skip from X′ stays in X_I": certificate.inclusion(strengthened, shifted, A, W),
            }
            margins = certificate.require_within_tolerance(
                claims, size=np.abs(invariant.bounds).max()
            )
        return self.scaling.state.physical_set(strengthened), margins

    def skip_budget(
        self, state: ArrayLike, input: ArrayLike | None = None, *, limit: int = 1000
    ) -> int:
        """Count the steps in a row for which a skip input is safe without a measurement.

        Parameters
        ----------
        state : array_like, shape (n,)
            The state at the first step, in physical units.
        input : array_like, shape (m,), optional
            The skip input, in physical units. The default is the system's idle input.
        limit : int, optional
            The largest number of steps to count.

        Returns
        -------
        int
            The number of steps after each of which the state is in X_I, for every disturbance. It
            is 0 outside X′.

        Raises
        ------
        InputError
            If the state or the input has the wrong shape, or the input lies outside U.
        """
        A, B, _, _, W = self.scaling.system
        H, rhs = self._scaled_invariant.H, self._scaled_invariant.h
        x = self.scaling.state.scaled(frozen("state", state, len(A)))
        if not self._scaled_invariant.contains(x, INPUT_TOLERANCE):
            return 0
        input_effect, directions = B @ self._scaled_skip_input(input), H
        for steps in range(limit):
            x = A @ x + input_effect
            # Each step's rounding is a disturbance too, which an unstable plant magnifies.
            rhs = rhs - W.support(directions) - np.abs(directions) @ self.scaling.margin / 8
            directions = directions @ A
            if not np.all(H @ x <= rhs):
                return steps
        return limit

    def _scaled_skip_input(self, input: ArrayLike | None) -> Array:
        physical = self.system.idle_input if input is None else checked_skip(self.system, input)
        return self.scaling.input.scaled(physical)


def _finder(invariant: Any, gain: Array | None) -> Finder:
    """Return the function that finds X_I for these arguments of `SafeSets`.

    Within the package, `invariant` may be such a function itself.
    """
    if callable(invariant):
        return invariant
    if invariant is not None:
        return partial(construction.given, invariant=Polytope.of(invariant), gain=gain)
    return construction.largest if gain is None else partial(construction.under_gain, gain=gain)


def checked_system(system: Any) -> LinearSystem:
    """Return the argument if it is a LinearSystem, and raise InputError otherwise."""
    if not isinstance(system, LinearSystem):
        kind = type(system).__name__
        raise InputError(f"a controller or SafeSets takes a LinearSystem first, not a {kind}")
    return system


def checked_skip(system: LinearSystem, input: ArrayLike) -> Array:
    """Return a constant skip input as a read-only array. Raises InputError if it is not in U."""
    constant = frozen("a skip input", input, len(system.idle_input))
    for U, name in ((system.U, "U"), (system.linear.U, "the part of U in `fitted_on`")):
        if not U.contains(constant, INPUT_TOLERANCE * system.input_scale.min()):
            raise InputError(f"the skip input {constant.tolist()} lies outside {name}")
    return constant
