"""Linear state feedback: as a controller, as a skip that follows a plan, and the LQR gain."""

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
from safeskip.sets.construction import CertifiedSet
from safeskip.sets.invariant_sets import minkowski_invariant
from safeskip.sets.safe_sets import SafeSets

Gain = ArrayLike | Literal["lqr", "auto"]
MIN_ACCURACY = 1e-6
_ADVICE = "use invariant 'maximal'"


class LinearFeedback:
    """The controller u = ū + K (x − x̄), with its certified safe sets.

    Call it with a state of shape (n,), or a stack of states, to get the input in physical units.

    Parameters
    ----------
    system : LinearSystem
        The system to control.
    gain : array_like, shape (m, n), or {"lqr", "auto"}, default "lqr"
        The gain K, in physical units. "lqr" is `lqr(system)`, and "auto" chooses a gain that suits
        X, U and W.
    invariant : {"maximal", "minkowski"}, default "maximal"
        Whether X_I is the maximal robust invariant set within X and U, or the paper's Minkowski
        sum.
    accuracy : float, default 0.05
        The Minkowski sum is at most 1 / (1 − `accuracy`) times the minimal robust invariant set. A
        flat W is first widened by this fraction. It must be at least 1e-6, and below 1.

    Attributes
    ----------
    sets : SafeSets
        The certified sets.
    gain : ndarray, shape (m, n)
        The gain in use.

    Raises
    ------
    InputError
        If an argument is invalid, or the gain does not stabilise the system.
    SetError
        If no robust invariant set within X and U is found under the gain.

    Examples
    --------
    >>> from safeskip import LinearFeedback, LinearSystem, Polytope
    >>> X, U, W = Polytope.box(-4, 4), Polytope.box(-1, 1), Polytope.box(-0.1, 0.1)
    >>> controller = LinearFeedback(LinearSystem([[1.0]], [[1.0]], X, U, W), [[-0.5]])
    >>> controller([1.0])
    array([-0.5])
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
        if not MIN_ACCURACY <= frozen("accuracy", accuracy) < 1:
            raise InputError(f"accuracy must be at least {MIN_ACCURACY:g}, and below 1")
        self._options: dict[str, Any] = {"gain": gain, "invariant": invariant, "accuracy": accuracy}
        self.sets = SafeSets(system, partial(_certified_sets, **self._options))
        certified_gain = self.sets.certified.gain
        assert certified_gain is not None
        self.gain: Array = certified_gain

    def rebuilt(self, system: LinearSystem) -> "LinearFeedback":
        """Internal: build a controller with the same options for another system."""
        return LinearFeedback(system, **self._options)

    def __call__(self, state: ArrayLike) -> Array:
        system = self.sets.model
        deviation = stacked("state", state, len(system.A)) - system.operating_state
        return system.operating_input + deviation @ self.gain.T


def _certified_sets(
    model: LinearSystem, gain: Gain, invariant: str, accuracy: float
) -> CertifiedSet:
    """Compute and certify the robust invariant set X_I of the closed loop under a gain."""
    physical, scaling = stabilising(model, gain), Scaling(model)
    K = scaling.gain(physical)

    def minkowski(scaling: Scaling) -> Polytope:
        plant, margin = scaling.system, scaling.margin
        if len(plant.A) > MAX_STATES:
            raise InputError(f"a Minkowski sum takes up to {MAX_STATES} states; {_ADVICE}")
        key = ["minkowski", K, margin, float(accuracy), *plant.content()]
        try:
            return cached_set(key, lambda: minkowski_invariant(plant, margin, K, accuracy))
        except TooLargeError as error:
            raise TooLargeError(f"{error} (take a coarser accuracy, or {_ADVICE})") from None

    with gains.advising(scaling, K):
        if invariant == "minkowski":
            return construction.certify_computed_set(model, minkowski, physical)
        return construction.under_gain(model, physical)


@dataclass(frozen=True)
class Feedback:
    """The skip that follows the controller's last plan, and corrects it by a gain.

    At k steps after a solve it applies plan[k] + K (x − x̂[k]), where x̂[k] is the state that the
    plan predicted. Once the plan is used up, or if there is none, it steers to a steady state
    instead. The gain K has shape (m, n), in physical units.
    """

    system: LinearSystem
    gain: Array

    def offsets(self, state: Array, plan: Array) -> Array:
        """Return the feedforward term u − K x of each step of a plan that was made at `state`.

        u is the planned input and x the predicted state. The result has shape (N, m).
        """
        system = self.system
        predicted = [state - system.operating_state]
        for input_effect in (plan[:-1] - system.operating_input) @ system.B.T:
            predicted.append(system.A @ predicted[-1] + input_effect)
        return plan - (system.operating_state + predicted) @ self.gain.T

    def steady_offset(self, controller: Steering | None = None) -> Array:
        """Return the feedforward term u − K x that holds a steady state x with its input u.

        The steady state is the controller's set-point, or else the operating point.
        """
        operating_point = self.system.operating_state, self.system.operating_input
        state, input = controller.steady if controller else operating_point
        return input - self.gain @ state


def lqr(
    system: LinearSystem,
    state_weight: ArrayLike | None = None,
    input_weight: ArrayLike | None = None,
) -> Array:
    """Compute the gain K that minimises Σ xᵀ P x + uᵀ Q u under u = K x.

    Parameters
    ----------
    system : LinearSystem
        The system, with n states and m inputs.
    state_weight, input_weight : float or array_like, optional
        The weights P and Q, in physical units. Each is one number, one number per coordinate, or a
        matrix. The default is one over the squared scale of each coordinate, which is normally the
        half-width of X or U (Bryson's rule).

    Returns
    -------
    ndarray, shape (m, n)
        The gain, in physical units. Note the sign: u = K x.

    Raises
    ------
    InputError
        If a weight has the wrong shape or is not positive semidefinite, or no gain stabilises the
        system.

    Examples
    --------
    >>> from safeskip import LinearSystem, Polytope, lqr
    >>> X, U, W = Polytope.box(-4, 4), Polytope.box(-1, 1), Polytope.box(-0.1, 0.1)
    >>> lqr(LinearSystem([[1.0]], [[1.0]], X, U, W), 1, 1).round(3)
    array([[-0.618]])
    """
    system = system.linear
    scaling = Scaling(system)
    x, u = _tolerable_deviations(system), system.input_scale
    P = state_terms("state_weight", x**-2 if state_weight is None else state_weight, system, 2)
    Q = terms("input_weight", u**-2 if input_weight is None else input_weight, u, 2)
    gain, _ = gains.riccati(scaling.system.A, scaling.system.B, P.matrix, Q.matrix)
    return scaling.physical_gain(gain)


def bryson_gain(system: LinearSystem, input_factor: float) -> Array:
    """Return the LQR gain for Bryson's weights, with the input weight times `input_factor`."""
    return lqr(system, input_weight=input_factor / system.input_scale**2)


def _tolerable_deviations(system: LinearSystem) -> Array:
    """Return the deviation of each state that Bryson's rule takes as the largest tolerable.

    It is the state's scale, or the distance to its nearer bound if the other bound is too far away
    to have set the scale.
    """
    bounds, scale = np.array(system.X.bounds) - system.operating_state, system.state_scale
    nearest = np.abs(bounds).min(axis=0).clip(scale / 100, scale)
    return np.where(np.ptp(bounds, axis=0) > 4 * scale, nearest, scale)


def stabilising(system: LinearSystem, gain: Gain) -> Array:
    """Return the gain as a matrix of shape (m, n), or raise InputError if A + B K is unstable.

    "lqr" gives the LQR gain with the default weights, and "auto" a gain that suits X, U and W.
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
