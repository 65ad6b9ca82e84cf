"""The robust MPC's tube and certified sets: exact for a small plant, by plans for a large one."""

import contextlib
import warnings
from collections.abc import Sequence

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates import claims
from safeskip.certificates.certificate import CertificateError
from safeskip.errors import InputError, SetError
from safeskip.plants.scaling import Scaling
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.enumeration import TooLargeError
from safeskip.polytopes.operations import has_exact_sets
from safeskip.polytopes.polytope import Polytope
from safeskip.sets import gains
from safeskip.sets.plans import aim_of_plans
from safeskip.sets.prediction import predict
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.tube import Tube, tube

MAX_PLAN = 300  # inputs over the horizon, for a plant that is checked by its plans
_MAX_GROWTH = 1e6  # of an unstable plant over the horizon, which magnifies a plan's rounding


def design(
    system: LinearSystem, horizon: int, gain: Array | None, preferred: Sequence[Array]
) -> tuple[Tube, SafeSets]:
    """The tube under a gain in scaled units. With none, it is the paper's if that exists.

    Otherwise a gain is chosen, from `preferred` if one of them suits, and a warning says so.
    """
    scaling = Scaling(system)
    if gain is not None:
        with gains.advising(scaling, gain):
            return _under_gain(system, horizon, gain)
    if not (system.X.is_bounded and system.U.is_bounded):
        reason = "X or U is unbounded"
    elif not has_exact_sets(*system.B.shape):
        reason = "the plant is large"
    else:
        try:
            return _exact(system, horizon, None)
        except SetError as error:
            reason = f"without one, {str(error).split('. ')[0]}"
    gain = gains.suitable_gain(scaling.system, preferred)
    with gains.advising(scaling, gain):
        found = _under_gain(system, horizon, gain)
    warnings.warn(
        f"the robust MPC chose a gain to tighten its constraints under ({reason}). "
        "Set gain to 'auto' to accept that, or to one of your own.",
        stacklevel=4,
    )
    return found


def _under_gain(system: LinearSystem, horizon: int, gain: Array) -> tuple[Tube, SafeSets]:
    if has_exact_sets(*system.B.shape):
        with contextlib.suppress(TooLargeError, CertificateError):
            return _exact(system, horizon, gain)
    return _by_plans(system, horizon, gain)


def _exact(system: LinearSystem, horizon: int, gain: Array | None) -> tuple[Tube, SafeSets]:
    """X_I is the feasible set, with all its facets."""
    tubes = []

    def feasible_set(scaling: Scaling) -> Polytope:
        tubes.append(tube(scaling.system, scaling.margin, horizon, gain, system.state_names))
        return tubes[-1].feasible_set()

    sets = SafeSets(system, feasible_set)
    found = tubes[-1]
    constraints = predict(found).within(found)
    solvable = claims.feasibility(found.feasible_set(), *constraints)
    sets.margins |= claims.require({"the MPC is feasible on all of X_I": solvable})
    sets.margins |= found.margins()
    return found, sets


def _by_plans(system: LinearSystem, horizon: int, gain: Array) -> tuple[Tube, SafeSets]:
    """X_I is the feasible set too, but a state is shown to be in it by a plan."""
    longest = MAX_PLAN // system.B.shape[1]
    if (growth := gains.spectral_radius(system.A)) > 1.001:
        longest = max(min(longest, int(np.log(_MAX_GROWTH) / np.log(growth))), 1)
    if horizon > longest:
        raise InputError(
            f"a plant this large, with these inputs and modes, takes a horizon of up to {longest}"
        )
    scaling = Scaling(system)
    spare = 8 * aim_of_plans(scaling)
    found = tube(scaling.system, scaling.margin, horizon, gain, system.state_names, spare)
    sets = SafeSets(system, gain=scaling.physical_gain(gain))
    sets._add_plans(found)
    return found, sets
