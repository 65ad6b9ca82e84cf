"""Robust invariant sets, in scaled units. Each function converges or raises SetError."""

from collections.abc import Callable

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import SetError
from safeskip.sets.operations import minkowski_sum, pontryagin_difference, preimage, simplified
from safeskip.sets.polytope import Polytope
from safeskip.sets.scaling import Scaled

MAX_ITERATIONS = 500
_ROUNDING = 1e-11
_MARGIN = 1e-6
_TOO_DISTURBED = "W is too large for it. Shrink W, or widen U or X."


def predecessors(target: Polytope, A: Array, B: Array, inputs: Polytope) -> Polytope:
    """{x : A x + B u is in target for some u in inputs}."""
    if target.is_empty:
        return target
    return preimage(minkowski_sum(target.vertices, -inputs.vertices @ B.T), A)


def largest_control_invariant(system: Scaled, name: str) -> Polytope:
    """The largest subset of X in which some input in U keeps the state, whatever w in W."""
    A, B, X, U, W = system

    def before(target: Polytope, margin: float) -> Polytope:
        return predecessors(pontryagin_difference(target, W.vertices, margin), A, B, U)

    return _fixed_point(X, before, name)


def largest_feedback_invariant(system: Scaled, gain: Array, name: str) -> Polytope:
    """The largest subset of X in which u = K x lies in U and keeps the state, whatever w in W."""
    A, B, X, U, W = system

    def before(target: Polytope, margin: float) -> Polytope:
        return preimage(pontryagin_difference(target, W.vertices, margin), A + B @ gain)

    return _fixed_point(X.intersection(preimage(U, gain)), before, name)


def minkowski_invariant(system: Scaled, gain: Array) -> Polytope:
    """The paper's α (W ⊕ ΦW ⊕ … ⊕ Φˢ⁻¹W) for Φ = A + B K, with α and s that make it invariant.

    It is invariant if Φˢ W lies in (1 − 1/α) W (Raković et al., 2005). No s achieves that for a
    flat W, so W is first widened by a box of a twentieth of its extent.
    """
    A, B, X, U, W = system
    name, closed_loop = "the Minkowski-sum set", A + B @ gain
    width = np.full(len(A), max(np.abs(W.vertices).max() / 20, _MARGIN))
    if W.has_interior and W.h.min() > _MARGIN:
        widened = W
    else:
        widened = minkowski_sum(W.vertices, Polytope.box(-width, width).vertices)
    total, term = widened, widened.vertices
    for _ in range(MAX_ITERATIONS):
        term = term @ closed_loop.T
        contraction = (term @ widened.H.T / widened.h).max()
        if contraction <= 0.05:
            total = Polytope(total.H, total.h / (1 - contraction))
            if X.intersection(preimage(U, gain)).contains(total.vertices).all():
                return total
            raise SetError(f"{name} does not fit in X with its inputs in U: {_TOO_DISTURBED}")
        total = simplified(minkowski_sum(total.vertices, term), name, _TOO_DISTURBED)
    raise SetError(f"{name} did not converge in {MAX_ITERATIONS} terms: use a faster gain")


def _fixed_point(
    start: Polytope, before: Callable[[Polytope, float], Polytope], name: str
) -> Polytope:
    """Remove the states that cannot stay, until none is left to remove.

    Some sets are reached only in the limit. Stopping close to it would leave a set that is not
    quite invariant, and an unstable plant would magnify the error. Once the steps get that
    small, the iteration therefore aims a margin inside and stops when half of it is met.
    """
    current, margin = simplified(start, name, _TOO_DISTURBED), 0.0
    for _ in range(MAX_ITERATIONS):
        kept = before(current, margin / 2)
        if kept.contains(current.vertices, _ROUNDING).all():
            return current
        if margin or kept.contains(current.vertices, _MARGIN).all():
            margin = _MARGIN
            kept = before(current, margin)
        current = simplified(current.intersection(kept), name, _TOO_DISTURBED)
    raise SetError(
        f"{name} did not converge in {MAX_ITERATIONS} iterations: shrink W, widen U, "
        "or take a longer sampling period"
    )
