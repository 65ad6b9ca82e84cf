"""The robust MPC's tube and certified sets: exact for a small plant, by plans for a large one."""

import contextlib
import warnings
from collections.abc import Callable

from safeskip.arrays import Array
from safeskip.certificates import claims
from safeskip.certificates.certificate import CertificateError
from safeskip.controllers.cost import Cost
from safeskip.controllers.feedback import Gain, stabilising
from safeskip.errors import InputError, SetError
from safeskip.plants.scaling import Scaling
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.enumeration import TooLargeError
from safeskip.polytopes.operations import has_exact_sets
from safeskip.sets import finding, gains
from safeskip.sets.finding import Certified
from safeskip.sets.prediction import predict
from safeskip.sets.reach import reaches_far
from safeskip.sets.tube import Tube, tube


def design(
    model: LinearSystem, horizon: int, gain: Gain | None, cost: Callable[[LinearSystem], Cost]
) -> Certified:
    """X_I and the tube under a gain. With none, the tube is the paper's if that exists.

    Otherwise a gain is chosen, the cost's own if that suits, and a warning says so.
    """
    scaling = Scaling(model)
    preferred = cost(model).optimal_gains(scaling.system)
    if isinstance(gain, str) and gain == "auto":
        return _under_own_gain(model, horizon, preferred)
    if gain is not None:
        return _under_gain(model, horizon, scaling.gain(stabilising(model, gain)))
    if not (model.X.is_bounded and model.U.is_bounded):
        reason = "X or U is unbounded"
    elif not has_exact_sets(*model.B.shape):
        reason = "the plant is large"
    else:
        try:
            return _exact(model, horizon, None)
        except SetError as error:
            reason = f"without one, {str(error).split('. ')[0]}"
    found = _under_own_gain(model, horizon, preferred)
    warnings.warn(
        f"the robust MPC chose a gain to tighten its constraints under ({reason}). "
        "Set gain to 'auto' to accept that, or to one of your own.",
        stacklevel=5,
    )
    return found


def _under_own_gain(model: LinearSystem, horizon: int, preferred: list[Array]) -> Certified:
    """An exact X_I if that reaches far. Otherwise plans, under a gain chosen for a large set."""
    scaling, names = Scaling(model), model.state_names
    suitable = gains.suitable_gain(scaling.system, preferred)
    if has_exact_sets(*model.B.shape):
        with contextlib.suppress(SetError):
            if reaches_far(tube(scaling.system, scaling.margin, horizon, suitable, names)):
                return _exact(model, horizon, suitable)
    if horizon <= finding.longest_horizon(model):
        with contextlib.suppress(SetError):
            return _by_plans(model, horizon, gains.roomiest_gain(scaling.system, suitable))
    return _under_gain(model, horizon, suitable)


def _under_gain(model: LinearSystem, horizon: int, gain: Array) -> Certified:
    with gains.advising(Scaling(model), gain):
        if has_exact_sets(*model.B.shape):
            with contextlib.suppress(TooLargeError, CertificateError):
                return _exact(model, horizon, gain)
        return _by_plans(model, horizon, gain)


def _exact(model: LinearSystem, horizon: int, gain: Array | None) -> Certified:
    """X_I is the feasible set, with all its facets."""

    def tube_for(scaling: Scaling) -> Tube:
        return tube(scaling.system, scaling.margin, horizon, gain, model.state_names)

    found = finding.by_recipe(model, lambda scaling: tube_for(scaling).feasible_set())
    plans = tube_for(found.scaling)
    solvable = claims.feasibility(found.invariant, *predict(plans).within(plans))
    margins = claims.require({"the MPC is feasible on all of X_I": solvable}) | plans.margins()
    return found._replace(margins=found.margins | margins, tube=plans)


def _by_plans(model: LinearSystem, horizon: int, gain: Array) -> Certified:
    """X_I is the feasible set too, but a state is shown to be in it by a plan."""
    if horizon > (longest := finding.longest_horizon(model)):
        raise InputError(
            f"a plant this large, with these inputs and modes, takes a horizon of up to {longest}"
        )
    return finding.by_plans(model, horizon, gain)
