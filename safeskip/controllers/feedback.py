"""Linear state feedback."""

from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, stacked
from safeskip.controllers.cost import state_terms, terms
from safeskip.errors import InputError
from safeskip.plants.scaling import Scaling
from safeskip.plants.system import LinearSystem, checked_gain
from safeskip.polytopes.enumeration import TooLargeError
from safeskip.polytopes.operations import MAX_STATES, cached_set
from safeskip.polytopes.polytope import Polytope
from safeskip.sets import finding, gains
from safeskip.sets.by_vertices import minkowski_invariant
from safeskip.sets.finding import Certified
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
            return finding.by_recipe(model, minkowski, physical)
        return finding.under_gain(model, physical)
