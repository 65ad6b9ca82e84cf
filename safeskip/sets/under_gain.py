"""The largest invariant set under a gain, by linear programs alone (Kolmanovsky and Gilbert, 1998).

Under u = K x and Φ = A + B K, a constraint c·x ≤ d holds k steps on, for every disturbance, if
c Φᵏ x ≤ d − Σⱼ₌₀ᵏ⁻¹ max c Φʲ w. The set is all these inequalities, of which finitely many matter.
"""

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.errors import SetError
from safeskip.plants.scaling import Scaled
from safeskip.polytopes.enumeration import TooLargeError
from safeskip.polytopes.operations import pontryagin_difference, preimage
from safeskip.polytopes.polytope import Polytope
from safeskip.polytopes.support import Support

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
