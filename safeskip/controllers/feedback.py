"""Linear state feedback.

Following a plan with linear feedback, in place of solving for a new one.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, stacked
from safeskip.controllers.interface import Steering
from safeskip.controllers.program import state_terms, terms
from safeskip.errors import InputError
from safeskip.plants.scaling import Scaling
from safeskip.plants.system import LinearSystem, checked_gain
from safeskip.polytopes.enumeration import TooLargeError
from safeskip.polytopes.operations import MAX_STATES, cached_set
from safeskip.polytopes.polytope import Polytope
from safeskip.sets import construction, gains
from safeskip.sets.construction import Certified
from safeskip.sets.invariant_sets import minkowski_invariant
from safeskip.sets.safe_sets import SafeSets

Gain = ArrayLike | Literal["lqr", "auto"]
LEAST_ACCURACY = 1e-6
_MAXIMAL = "use invariant 'maximal'"


def lqr(
    system: LinearSystem,
    state_weight: ArrayLike | None = None,
    input_weight: ArrayLike | None = None,
) -> Array:
    """The gain K that minimises Σ xᵀ P x + uᵀ Q u under u = K x.

    A weight is one number, one per coordinate, or a matrix. One that is left out is one over the
    squared scale of each coordinate, normally the half-width of X or U (Bryson's rule).
    """
    system = system.linear
    scaling = Scaling(system)
    x, u = _tolerable(system), system.input_scale
    P = state_terms("state_weight", x**-2 if state_weight is None else state_weight, system, 2)
    Q = terms("input_weight", u**-2 if input_weight is None else input_weight, u, 2)
    gain, _ = gains.riccati(scaling.system.A, scaling.system.B, P.matrix, Q.matrix)
    return scaling.physical_gain(gain)


def _tolerable(system: LinearSystem) -> Array:
    """Each state's scale, or its near bound if the other is too far away to set the scale."""
    bounds, scale = np.array(system.X.bounds) - system.operating_state, system.state_scale
    nearest = np.abs(bounds).min(axis=0).clip(scale / 100, scale)
    return np.where(np.ptp(bounds, axis=0) > 4 * scale, nearest, scale)


def stabilising(system: LinearSystem, gain: Gain) -> Array:
    """The gain as a matrix. Raises InputError unless A + B K is stable.

    "auto" chooses one that suits X, U and W.
    """
    if isinstance(gain, str):
        if gain not in ("lqr", "auto"):
            raise InputError(f"gain must be a matrix, 'lqr' or 'auto', not {gain!r}")
        if gain == "lqr":
            return lqr(system)
        scaling = Scaling(system)
        return scaling.physical_gain(gains.suitable_gain(scaling.system))
    K = checked_gain(system, gain)
    radius = gains.spectral_radius(system.A + system.B @ K)
    if radius >= gains.STABLE:
        raise InputError(
            f"the gain does not stabilise the system: A + B K has spectral radius {radius:.4g}. "
            "Mind the sign, u = K x, or use 'lqr'."
        )
    return K


class LinearFeedback:
    """The controller u = ū + K (x − x̄), with its certified `sets`.

    X_I is the "maximal" robust invariant set within X and U, or the paper's "minkowski" sum, which
    is at most 1 / (1 − `accuracy`) times the smallest one. A flat W is first widened by that share.
    """

    def __init__(
        self,
        system: LinearSystem,
        gain: Gain = "lqr",
        *,
        invariant: Literal["maximal", "minkowski"] = "maximal",
        accuracy: float = 0.05,
    ) -> None:
        if invariant not in ("maximal", "minkowski"):
            raise InputError(f"invariant must be 'maximal' or 'minkowski', not {invariant!r}")
        if not LEAST_ACCURACY <= frozen("accuracy", accuracy) < 1:
            raise InputError(f"accuracy must be at least {LEAST_ACCURACY:g}, and below 1")
        self._options: dict[str, Any] = {"gain": gain, "invariant": invariant, "accuracy": accuracy}
        self.sets = SafeSets(system, partial(_sets_under, **self._options))
        self.gain: Array = self.sets.proof["gain"]

    def rebuilt(self, system: LinearSystem) -> "LinearFeedback":
        """Internal: the same controller for another system."""
        return LinearFeedback(system, **self._options)

    def __call__(self, state: ArrayLike) -> Array:
        system = self.sets.model
        deviation = stacked("state", state, len(system.A)) - system.operating_state
        return system.operating_input + deviation @ self.gain.T


def _sets_under(model: LinearSystem, gain: Gain, invariant: str, accuracy: float) -> Certified:
    physical, scaling = stabilising(model, gain), Scaling(model)
    K = scaling.gain(physical)

    def minkowski(scaling: Scaling) -> Polytope:
        plant, margin = scaling.system, scaling.margin
        if len(plant.A) > MAX_STATES:
            raise InputError(f"a Minkowski sum takes up to {MAX_STATES} states; {_MAXIMAL}")
        key = ["minkowski", K, margin, float(accuracy), *plant.content()]
        try:
            return cached_set(key, lambda: minkowski_invariant(plant, margin, K, accuracy))
        except TooLargeError as error:
            raise TooLargeError(f"{error} (take a coarser accuracy, or {_MAXIMAL})") from None

    with gains.advising(scaling, K):
        if invariant == "minkowski":
            return construction.by_recipe(model, minkowski, physical)
        return construction.under_gain(model, physical)


@dataclass(frozen=True)
class Feedback:
    """The skip that follows the controller's last plan, and corrects it by a gain.

    k steps after a solve it applies plan[k] + K (x − x̂[k]), where x̂[k] is the state that the plan
    foresaw. Once the plan is used up, or if there is none, it steers to a steady state instead.
    """

    system: LinearSystem
    gain: Array

    def offsets(self, state: Array, plan: Array) -> Array:
        """u − K x for each step of a plan that was made at this state."""
        system = self.system
        foreseen = [state - system.operating_state]
        for push in (plan[:-1] - system.operating_input) @ system.B.T:
            foreseen.append(system.A @ foreseen[-1] + push)
        return plan - (system.operating_state + foreseen) @ self.gain.T

    def steady_offset(self, controller: Steering | None = None) -> Array:
        """u − K x at the controller's set-point, or else at the operating point."""
        operating_point = self.system.operating_state, self.system.operating_input
        state, input = controller.steady if controller else operating_point
        return input - self.gain @ state
