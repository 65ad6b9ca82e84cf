"""The methods that find and certify X_I, for a plant whose state is known exactly.

Each takes the plant in physical units, returns a `CertifiedSet`, and raises SetError if it fails.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates import certificate
from safeskip.certificates.certificate import CertificateError
from safeskip.errors import InputError, SetError
from safeskip.plants.scaling import INPUT_TOLERANCE, Scaling
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.enumeration import TooLargeError
from safeskip.polytopes.operations import cached_set, has_exact_sets
from safeskip.polytopes.polytope import Polytope
from safeskip.sets import gains
from safeskip.sets.invariant_sets import largest_control_invariant, largest_feedback_invariant
from safeskip.sets.plans import certify_plans
from safeskip.sets.tube import Tube, tube
from safeskip.storage import Arrays

Recipe = Callable[[Scaling], Polytope]
"""A function that computes X_I in scaled units, with the rounding margin of a `Scaling`."""

# The rounding margin is multiplied by each in turn, until it outweighs the rounding in the set.
_WIDENINGS = (1.0, 1e2, 1e4)
_THICKNESS = 1e-7  # A flat set is widened by this, so that the margin ε fits inside it.
_DEFAULT_HORIZON = 10  # Plans have this many steps where no MPC sets a horizon.
_MAX_PLAN_SIZE = 300  # A plan has at most this many numbers: the horizon times the inputs.
# An unstable plant magnifies a plan's rounding, so it may grow only by this over the horizon.
_MAX_GROWTH = 1e6
_NAME = "the invariant set X_I"


class CertifiedSet(NamedTuple):
    """X_I in scaled units, with its certificate's arrays and the margin of each proved claim."""

    scaling: Scaling
    invariant: Polytope
    entries: Arrays
    margins: dict[str, float]
    tube: Tube | None = None
    """The MPC's tightened constraints from which X_I is derived, or None if it has no plans."""


def certify_computed_set(
    model: LinearSystem, recipe: Recipe, gain: Array | None = None
) -> CertifiedSet:
    """Compute X_I by calling `recipe`, and certify it with the smallest rounding margin that works.

    `gain` has shape (m, n) and physical units, or is None if any input in U may be used.
    """
    is_small = has_exact_sets(*model.B.shape)  # The sets of larger plants are less accurate.
    *narrower, widest = _WIDENINGS if is_small else _WIDENINGS[1:]
    for widening in narrower:
        scaling = Scaling(model, widening)
        try:
            return _certify(model, scaling, recipe(scaling), gain)
        except CertificateError as error:
            if error.miss > 1e-6:  # That is more than rounding.
                raise
    scaling = Scaling(model, widest)
    return _certify(model, scaling, recipe(scaling), gain)


def largest(model: LinearSystem) -> CertifiedSet:
    """Return the largest robust control invariant set.

    If that is too large to compute, warn and return an implicit X_I: the states from which some
    plan of inputs meets all constraints.
    """

    def recipe(scaling: Scaling) -> Polytope:
        plant, margin = scaling.system, scaling.margin
        key = ["largest", margin, *plant.content()]
        return cached_set(key, lambda: largest_control_invariant(plant, margin, _NAME))

    reason = "the plant is large or unbounded"
    if has_exact_sets(*model.B.shape) and model.X.is_bounded and model.U.is_bounded:
        try:
            return certify_computed_set(model, recipe)
        except TooLargeError as error:
            reason = str(error)
        except CertificateError:
            raise
        except SetError as error:
            raise SetError(f"{error}: {gains.TOO_DISTURBED}") from None
    scaling = Scaling(model)
    gain = gains.gain_with_largest_set(scaling.system, gains.suitable_gain(scaling.system))
    with gains.advising(scaling, gain):
        implicit = implicit_set(model, min(_DEFAULT_HORIZON, longest_horizon(model)), gain)
    message = f"X_I is the invariant set of a linear gain with plans, not the largest, as {reason}"
    warnings.warn(message, stacklevel=4)
    return implicit


def implicit_set(model: LinearSystem, horizon: int, gain: Array) -> CertifiedSet:
    """Return an implicit X_I: the states from which a feasible plan leads to some steady state.

    `gain` has shape (m, n) and scaled units. If the terminal set for all steady states has too many
    facets, warn and let plans end at the operating state alone.
    """
    scaling = Scaling(model)
    explicit = under_gain(model, scaling.physical_gain(gain))
    step_margin, names = 8 * scaling.plan_epsilon, model.state_names

    def with_plans(anywhere: bool) -> CertifiedSet:
        plans = tube(scaling.system, scaling.margin, horizon, gain, names, step_margin, anywhere)
        entries, margins = certify_plans(explicit.entries, scaling, plans)
        return explicit._replace(entries=entries, margins=explicit.margins | margins, tube=plans)

    try:
        return with_plans(anywhere=True)
    except SetError as error:
        to_origin = with_plans(anywhere=False)
        warnings.warn(f"plans end at the operating state alone, as otherwise {error}", stacklevel=2)
        return to_origin


def longest_horizon(model: LinearSystem) -> int:
    """Return the longest horizon, in steps, that the plans of an implicit X_I may have."""
    longest = _MAX_PLAN_SIZE // model.B.shape[1]
    if (growth := gains.spectral_radius(model.A)) > 1.001:
        return max(min(longest, int(np.log(_MAX_GROWTH) / np.log(growth))), 1)
    return longest


def under_gain(model: LinearSystem, gain: Array) -> CertifiedSet:
    """Return the largest set that a gain of shape (m, n), in physical units, keeps invariant."""

    def recipe(scaling: Scaling) -> Polytope:
        plant, margin, K = scaling.system, scaling.margin, scaling.gain(gain)
        key = ["largest under", K, margin, *plant.content()]
        return cached_set(key, lambda: largest_feedback_invariant(plant, margin, K, _NAME))

    return certify_computed_set(model, recipe, gain)


def given(model: LinearSystem, invariant: Polytope, gain: Array | None) -> CertifiedSet:
    """Certify a user's set, in physical units, and trim it if it lacks only the rounding margin.

    Raises InputError if the set has the wrong dimension, or is too large to certify without a gain.
    """
    if invariant.dimension != len(model.A):
        raise InputError(f"the invariant set must have {len(model.A)} coordinates")
    if gain is None and not has_exact_sets(invariant.dimension, 1):
        raise InputError("a set this large is certified under a gain: give the one that keeps it")
    scaling = Scaling(model)
    scaled = scaling.state.scaled_set(invariant)
    if scaled.is_bounded and not scaled.is_empty and not scaled.has_interior:
        is_flat = scaled.support(-scaled.H) + scaled.h < _THICKNESS
        scaled = Polytope(scaled.H, scaled.h + _THICKNESS * is_flat)
    try:
        return _certify(model, scaling, scaled, gain)
    except CertificateError as error:
        if error.miss > INPUT_TOLERANCE + 3 * scaling.epsilon:
            raise

    def trimmed(scaling: Scaling) -> Polytope:
        within = scaling.system._replace(X=scaling.system.X.intersection(scaled))
        margin = scaling.margin
        if gain is None:
            return largest_control_invariant(within, margin, _NAME, coarse=2 * margin.max())
        return largest_feedback_invariant(within, margin, scaling.gain(gain), _NAME)

    return certify_computed_set(model, trimmed, gain)


def _certify(
    model: LinearSystem, scaling: Scaling, invariant: Polytope, gain: Array | None
) -> CertifiedSet:
    return CertifiedSet(scaling, invariant, *certificate.certify(model, scaling, invariant, gain))
