"""Invariant sets that need vertices, in scaled units. Each function converges or raises SetError.

A `margin` widens W by so much in each state, so that the set is invariant with room to spare.

The largest invariant set under a gain, by linear programs alone (Kolmanovsky and Gilbert, 1998).

Under u = K x and Φ = A + B K, a constraint c·x ≤ d holds k steps on, for every disturbance, if
c Φᵏ x ≤ d − Σⱼ₌₀ᵏ⁻¹ max c Φʲ w. The set is all these inequalities, of which finitely many matter.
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
_COARSE = 1e-6


def predecessors(target: Polytope, A: Array, B: Array, inputs: Polytope) -> Polytope:
    """{x : A x + B u is in target for some u in inputs}."""
    if target.is_empty:
        return target
    return preimage(minkowski_sum(target.vertices, -inputs.vertices @ B.T), A)


def largest_control_invariant(
    system: Scaled, margin: Array, name: str, coarse: float = _COARSE
) -> Polytope:
    """The largest subset of X in which some input in U keeps the state, whatever w in W.

    It removes the states that cannot stay, until none is left to remove. Some sets are reached only
    in the limit. Once the steps are smaller than `coarse`, that becomes the margin, and the
    iteration stops when half of it is met.
    """
    A, B, X, U, W = system

    def before(target: Polytope, margin: Array) -> Polytope:
        return predecessors(pontryagin_difference(target, W, margin), A, B, U)

    current = simplified(X, name)
    rounding, creeping = margin.max() / 8, False
    for _ in range(MAX_ITERATIONS):
        kept = before(current, margin / 2 if creeping else margin)
        if kept.contains(current.vertices, rounding).all():
            return current
        if creeping or kept.contains(current.vertices, coarse).all():
            creeping = True
            margin = np.maximum(margin, coarse * (margin > 0))
            kept = before(current, margin)
        current = simplified(current.intersection(kept), name)
    raise TooLargeError(f"{name} did not converge in {MAX_ITERATIONS} iterations")


def minkowski_invariant(system: Scaled, margin: Array, gain: Array, accuracy: float) -> Polytope:
    """The paper's α (W ⊕ ΦW ⊕ … ⊕ Φˢ⁻¹W) for Φ = A + B K, with α and s that make it invariant.

    It is invariant if Φˢ W lies in (1 − 1/α) W (Raković et al., 2005), and s is the first with
    1 − 1/α ≤ `accuracy`. No s achieves that for a flat W, so W is first widened by a box of
    `accuracy` times its extent.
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
            spare = 1 + margin.sum() / widened.h.min()  # So much more of W holds the margin.
            total = Polytope(total.H, total.h * spare / (1 - contraction))
            if X.intersection(preimage(U, gain)).contains(total.vertices).all():
                return total
            raise SetError(f"{name} does not fit in X with its inputs in U")
        total = simplified(minkowski_sum(total.vertices, term), name)
    raise TooLargeError(f"{name} did not converge in {MAX_ITERATIONS} terms")


MAX_FACETS = 2500


def largest_feedback_invariant(system: Scaled, margin: Array, gain: Array, name: str) -> Polytope:
    """The largest subset of X in which u = K x lies in U and keeps the state, whatever w in W.

    `margin` widens W by so much in each state. Raises SetError if there is no such set.
    """
    A, B, X, U, W = system
    inside_U = Polytope(U.H, U.h - margin.max() * np.maximum(np.abs(U.H @ gain).sum(axis=1), 1))
    found = newest = X.intersection(preimage(inside_U, gain))
    while len(found.h) <= MAX_FACETS:
        # An inequality that cuts nothing off has no successor that does.
        following = preimage(pontryagin_difference(newest, W, margin), A + B @ gain)
        cuts = _cutting(found, following, margin.max() / 8, name)
        if not cuts.any():
            if not found.has_interior:
                raise SetError(f"{name} is flat")
            return found.without_redundancy()
        newest = Polytope(following.H[cuts], following.h[cuts])
        found = found.intersection(newest)
    raise TooLargeError(f"{name} passed the limit of {MAX_FACETS} facets")


def _cutting(polytope: Polytope, rows: Polytope, tolerance: float, name: str) -> Mask:
    """Which of these inequalities some point of the polytope breaks."""
    support = Support(polytope.H, polytope.h)
    cuts = np.zeros(len(rows.h), dtype=bool)
    for index, (normal, offset) in enumerate(zip(rows.H, rows.h, strict=True)):
        farthest = support.farthest(normal)
        if farthest is None:
            raise SetError(f"{name} is empty")
        cuts[index] = normal @ farthest > offset + tolerance
    return cuts
