"""The ways to find and certify X_I, for a plant whose state is known exactly."""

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
"""Computes X_I in scaled units, leaving the scaling's margin."""

_WIDENINGS = (1.0, 1e2, 1e4)  # Of the margin, until it outweighs the rounding in the set.
_THICKNESS = 1e-7  # What a flat set is given, so that it has an inside to aim at.
_HORIZON = 10  # of plans that no MPC asks for
_MAX_PLAN = 300  # inputs over the horizon
_MAX_GROWTH = 1e6  # of an unstable plant over the horizon, which magnifies a plan's rounding
_NAME = "the invariant set X_I"


class Certified(NamedTuple):
    """X_I in scaled units, with its proof and the margin of each claim."""

    scaling: Scaling
    invariant: Polytope
    proof: Arrays
    margins: dict[str, float]
    tube: Tube | None = None
    """The constraints of the plans that X_I comes from, if it does."""


def by_recipe(model: LinearSystem, recipe: Recipe, gain: Array | None = None) -> Certified:
    """Certify the recipe's set, under a physical gain or none, at the least margin that serves."""
    is_small = has_exact_sets(*model.B.shape)  # Larger sets are found less exactly.
    *tight, widest = _WIDENINGS if is_small else _WIDENINGS[1:]
    for widening in tight:
        scaling = Scaling(model, widening)
        try:
            return _certified(model, scaling, recipe(scaling), gain)
        except CertificateError as error:
            if error.miss > 1e-6:  # That is more than rounding.
                raise
    scaling = Scaling(model, widest)
    return _certified(model, scaling, recipe(scaling), gain)


def largest(model: LinearSystem) -> Certified:
    """The largest control-invariant set, or if that is out of reach, the states with a plan."""

    def recipe(scaling: Scaling) -> Polytope:
        plant, margin = scaling.system, scaling.margin
        key = ["largest", margin, *plant.content()]
        return cached_set(key, lambda: largest_control_invariant(plant, margin, _NAME))

    reason = "the plant is large or unbounded"
    if has_exact_sets(*model.B.shape) and model.X.is_bounded and model.U.is_bounded:
        try:
            return by_recipe(model, recipe)
        except TooLargeError as error:
            reason = str(error)
        except CertificateError:
            raise
        except SetError as error:
            raise SetError(f"{error}: {gains.TOO_DISTURBED}") from None
    scaling = Scaling(model)
    gain = gains.gain_with_most_slack(scaling.system, gains.suitable_gain(scaling.system))
    with gains.advising(scaling, gain):
        found = by_plans(model, min(_HORIZON, longest_horizon(model)), gain)
    message = f"X_I is the invariant set of a linear gain with plans, not the largest, as {reason}"
    warnings.warn(message, stacklevel=4)
    return found


def by_plans(model: LinearSystem, horizon: int, gain: Array) -> Certified:
    """The states that have a plan to some steady state, under a gain in scaled units.

    If the set of all those ends has too many facets, plans end at the operating state alone.
    """
    scaling = Scaling(model)
    listed = under_gain(model, scaling.physical_gain(gain))
    spare, names = 8 * scaling.plan_epsilon, model.state_names

    def ending(anywhere: bool) -> Certified:
        plans = tube(scaling.system, scaling.margin, horizon, gain, names, spare, anywhere)
        proof, margins = certify_plans(listed.proof, scaling, plans)
        return listed._replace(proof=proof, margins=listed.margins | margins, tube=plans)

    try:
        return ending(anywhere=True)
    except SetError as error:
        found = ending(anywhere=False)
        warnings.warn(f"plans end at the operating state alone, as otherwise {error}", stacklevel=2)
        return found


def longest_horizon(model: LinearSystem) -> int:
    """For a plant that is checked by its plans."""
    longest = _MAX_PLAN // model.B.shape[1]
    if (growth := gains.spectral_radius(model.A)) > 1.001:
        return max(min(longest, int(np.log(_MAX_GROWTH) / np.log(growth))), 1)
    return longest


def under_gain(model: LinearSystem, gain: Array) -> Certified:
    """The largest set that this physical gain keeps invariant."""

    def recipe(scaling: Scaling) -> Polytope:
        plant, margin, K = scaling.system, scaling.margin, scaling.gain(gain)
        key = ["largest under", K, margin, *plant.content()]
        return cached_set(key, lambda: largest_feedback_invariant(plant, margin, K, _NAME))

    return by_recipe(model, recipe, gain)


def given(model: LinearSystem, invariant: Polytope, gain: Array | None) -> Certified:
    """A user's set, trimmed if all it lacks is room for rounding."""
    if invariant.dimension != len(model.A):
        raise InputError(f"the invariant set must have {len(model.A)} coordinates")
    if gain is None and not has_exact_sets(invariant.dimension, 1):
        raise InputError("a set this large is certified under a gain: give the one that keeps it")
    scaling = Scaling(model)
    scaled = scaling.state.scaled_set(invariant)
    if scaled.is_bounded and not scaled.is_empty and not scaled.has_interior:
        is_pinned = scaled.support(-scaled.H) + scaled.h < _THICKNESS
        scaled = Polytope(scaled.H, scaled.h + _THICKNESS * is_pinned)
    try:
        return _certified(model, scaling, scaled, gain)
    except CertificateError as error:
        if error.miss > INPUT_TOLERANCE + 3 * scaling.epsilon:
            raise

    def trimmed(scaling: Scaling) -> Polytope:
        within = scaling.system._replace(X=scaling.system.X.intersection(scaled))
        margin = scaling.margin
        if gain is None:
            return largest_control_invariant(within, margin, _NAME, coarse=2 * margin.max())
        return largest_feedback_invariant(within, margin, scaling.gain(gain), _NAME)

    return by_recipe(model, trimmed, gain)


def _certified(
    model: LinearSystem, scaling: Scaling, invariant: Polytope, gain: Array | None
) -> Certified:
    return Certified(scaling, invariant, *certificate.certify(model, scaling, invariant, gain))
