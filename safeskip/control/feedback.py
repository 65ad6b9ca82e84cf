"""Linear state feedback."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_are

from safeskip.arrays import Array, frozen, stacked, weights
from safeskip.errors import InputError
from safeskip.sets.invariant import largest_feedback_invariant, minkowski_invariant
from safeskip.sets.polytope import Polytope
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.scaling import Scaling
from safeskip.sets.system import LinearSystem
from safeskip.storage import cached


def lqr(
    system: LinearSystem,
    state_weight: ArrayLike | None = None,
    input_weight: ArrayLike | None = None,
) -> Array:
    """The gain K that minimises Σ xᵀ P x + uᵀ Q u under u = K x, for diagonal weights P and Q.

    A weight left out is one over the squared half-width of X or U (Bryson's rule).
    """
    scaling = Scaling(system)
    A, B, x, u = scaling.system.A, scaling.system.B, scaling.state.scale, scaling.input.scale
    P = np.diag(weights("state_weight", x**-2 if state_weight is None else state_weight, len(x)))
    Q = np.diag(weights("input_weight", u**-2 if input_weight is None else input_weight, len(u)))
    P, Q = P * x**2, Q * u**2
    try:
        cost = solve_discrete_are(A, B, P, Q)
        gain = -np.linalg.solve(Q + B.T @ cost @ B, B.T @ cost @ A)
        return stabilising(system, gain * u[:, None] / x)
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(
            "there is no stabilising gain: a mode of A that does not decay cannot be reached "
            "through B, or has no weight"
        ) from None


def stabilising(system: LinearSystem, gain: ArrayLike | Literal["lqr"]) -> Array:
    """The gain as a matrix. Raises InputError unless A + B K is stable."""
    if isinstance(gain, str) and gain == "lqr":
        return lqr(system)
    K = frozen("gain", gain, *system.B.T.shape)
    radius = np.abs(np.linalg.eigvals(system.A + system.B @ K)).max()
    if radius >= 1 - 1e-9:
        raise InputError(
            f"the gain does not stabilise the system: A + B K has spectral radius {radius:.4g}. "
            "Mind the sign, u = K x, or use 'lqr'."
        )
    return K


class LinearFeedback:
    """The controller u = ū + K (x − x̄), with its certified `sets`.

    X_I is the "maximal" robust invariant set within X and U, or the paper's "minkowski" sum, which
    is close to the smallest one.
    """

    def __init__(
        self,
        system: LinearSystem,
        gain: ArrayLike | Literal["lqr"] = "lqr",
        *,
        invariant: Literal["maximal", "minkowski"] = "maximal",
    ) -> None:
        if invariant not in ("maximal", "minkowski"):
            raise InputError(f"invariant must be 'maximal' or 'minkowski', not {invariant!r}")
        self.gain = stabilising(system, gain)

        def recipe(scaling: Scaling) -> Polytope:
            plant, margin, K = scaling.system, scaling.margin, scaling.gain(self.gain)

            def compute() -> dict[str, Array]:
                if invariant == "maximal":
                    found = largest_feedback_invariant(plant, margin, K, "the invariant set X_I")
                else:
                    found = minkowski_invariant(plant, margin, K)
                return {"H": found.H, "h": found.h}

            return Polytope(**cached("sets", [invariant, K, margin, *plant.content()], compute))

        self.sets = SafeSets(system, recipe, gain=self.gain)

    def __call__(self, state: ArrayLike) -> Array:
        system = self.sets.system
        deviation = stacked("state", state, len(system.A)) - system.operating_state
        return system.operating_input + deviation @ self.gain.T
