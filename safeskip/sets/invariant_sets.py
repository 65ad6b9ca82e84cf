"""The algorithms that compute explicit invariant sets, in scaled units.

Each converges or raises SetError, whose message calls the set by `name`. The rounding `margin`, of
shape (n,), widens W by that much in each state, so that the set is invariant with some slack.
`largest_feedback_invariant` needs only linear programs. The others enumerate vertices, and so suit
only small plants.
"""

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.errors import SetError
from safeskip.plants.scaling import Scaled
from safeskip.polytopes.enumeration import TooLargeError
from safeskip.polytopes.linear_programs import Support
from safeskip.polytopes.operations import minkowski_sum, pontryagin_difference, preimage, simplified
from safeskip.polytopes.polytope import Polytope

MAX_ITERATIONS = 500
MAX_FACETS = 2500
_COARSE = 1e-6  # A set that shrinks by less than this in an iteration has nearly converged.


def largest_control_invariant(
    system: Scaled, margin: Array, name: str, coarse: float = _COARSE
) -> Polytope:
    """Compute the largest robust control invariant subset of X.

    The iteration removes the states that no input in U keeps in the set for all w in W, until none
    is left to remove. Some sets are reached only in the limit. So once an iteration changes the set
    by less than `coarse`, that becomes the margin, and the iteration stops when half of it is met.
    """
    A, B, X, U, W = system

    def robust_predecessors(target: Polytope, margin: Array) -> Polytope:
        return predecessors(pontryagin_difference(target, W, margin), A, B, U)

    current = simplified(X, name)
    rounding, is_converging_slowly = margin.max() / 8, False
    for _ in range(MAX_ITERATIONS):
        kept = robust_predecessors(current, margin / 2 if is_converging_slowly else margin)
        if kept.contains(current.vertices, rounding).all():
            return current
        if is_converging_slowly or kept.contains(current.vertices, coarse).all():
            is_converging_slowly = True
            margin = np.maximum(margin, coarse * (margin > 0))
            kept = robust_predecessors(current, margin)
        current = simplified(current.intersection(kept), name)
    raise TooLargeError(f"{name} did not converge in {MAX_ITERATIONS} iterations")


def largest_feedback_invariant(system: Scaled, margin: Array, gain: Array, name: str) -> Polytope:
    """Compute the largest subset of X that u = K x keeps robustly invariant, with u in U.

    With Φ = A + B K, a constraint c·x ≤ d holds after k steps, for every disturbance, if c Φᵏ x ≤ d
    − Σⱼ₌₀ᵏ⁻¹ max c Φʲ w. The set is given by all these inequalities, of which finitely many matter
    (Kolmanovsky and Gilbert, 1998). Raises SetError if there is no such set.
    """
    A, B, X, U, W = system
    inside_U = Polytope(U.H, U.h - margin.max() * np.maximum(np.abs(U.H @ gain).sum(axis=1), 1))
    current = newest = X.intersection(preimage(inside_U, gain))
    while len(current.h) <= MAX_FACETS:
        # An inequality that cuts nothing off has no successor that does.
        following = preimage(pontryagin_difference(newest, W, margin), A + B @ gain)
        cuts = _cutting_rows(current, following, margin.max() / 8, name)
        if not cuts.any():
            if not current.has_interior:
                raise SetError(f"{name} is flat")
            return current.without_redundancy()
        newest = Polytope(following.H[cuts], following.h[cuts])
        current = current.intersection(newest)
    raise TooLargeError(f"{name} passed the limit of {MAX_FACETS} facets")


def minkowski_invariant(system: Scaled, margin: Array, gain: Array, accuracy: float) -> Polytope:
    """Compute the paper's invariant set α (W ⊕ ΦW ⊕ … ⊕ Φˢ⁻¹W), where Φ = A + B K.

    The set is invariant if Φˢ W lies in (1 − 1/α) W (Raković et al., 2005), and s is the first
    number with 1 − 1/α ≤ `accuracy`. No s achieves that for a flat W, so such a W is first widened
    by a box of `accuracy` times its extent.
    """
    A, B, X, U, W = system
    name, closed_loop = "the Minkowski-sum set", A + B @ gain
    extent = np.abs(W.bounds).max() or _COARSE
    width = np.full(len(A), max(accuracy * extent, 100 * margin.max()))
    if W.has_interior and W.h.min() > _COARSE * extent:
        widened = W
    else:
        widened = minkowski_sum(W.vertices, Polytope.box(-width, width).vertices)
    total, term = widened, widened.vertices
    for _ in range(MAX_ITERATIONS):
        term = term @ closed_loop.T
        contraction = (term @ widened.H.T / widened.h).max()
        if contraction <= accuracy:
            enlargement = 1 + margin.sum() / widened.h.min()  # W, so enlarged, covers the margin.
            total = Polytope(total.H, total.h * enlargement / (1 - contraction))
            if X.intersection(preimage(U, gain)).contains(total.vertices).all():
                return total
            raise SetError(f"{name} does not fit in X with its inputs in U")
        total = simplified(minkowski_sum(total.vertices, term), name)
    raise TooLargeError(f"{name} did not converge in {MAX_ITERATIONS} terms")


def predecessors(target: Polytope, A: Array, B: Array, inputs: Polytope) -> Polytope:
    """Return the one-step backward reachable set {x : A x + B u ∈ target for some u ∈ inputs}."""
    if target.is_empty:
        return target
    return preimage(minkowski_sum(target.vertices, -inputs.vertices @ B.T), A)


def _cutting_rows(polytope: Polytope, rows: Polytope, tolerance: float, name: str) -> Mask:
    """Return the mask of the inequalities in `rows` that some point of the polytope violates."""
    support = Support(polytope.H, polytope.h)
    cuts = np.zeros(len(rows.h), dtype=bool)
    for index, (normal, offset) in enumerate(zip(rows.H, rows.h, strict=True)):
        farthest = support.farthest(normal)
        if farthest is None:
            raise SetError(f"{name} is empty")
        cuts[index] = normal @ farthest > offset + tolerance
    return cuts
