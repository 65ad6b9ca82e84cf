"""Proofs, by linear programs, that a set is what it is claimed to be.

Nothing here uses the set algebra that built the sets. Each function returns a margin in scaled
units: how far the claim holds in the worst direction, negative if it fails.
"""

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import SetError
from safeskip.sets.lp import LinearProgram, UnboundedError, deepest_point_program
from safeskip.sets.polytope import Polytope
from safeskip.sets.scaling import SET_TOLERANCE, Scaled


def require(margins: dict[str, float]) -> dict[str, float]:
    """The margins, if all claims hold. Raises SetError naming the first that does not."""
    for claim, margin in margins.items():
        if not margin >= -SET_TOLERANCE:
            raise SetError(
                f"the certificate failed: '{claim}' is false by {-margin:.3g} of the half-width "
                "of X. The set cannot be used."
            )
    return margins


def support(polytope: Polytope, directions: Array) -> Array:
    """max d·x over the set for each row d, one linear program each."""
    program = LinearProgram(polytope.H, polytope.h)
    values = np.empty(len(directions))
    for index, direction in enumerate(directions):
        try:
            point = program.solve(cost=-direction / (np.abs(direction).max() or 1.0))
        except UnboundedError:
            raise SetError("the certificate failed: the set is unbounded") from None
        if point is None:
            raise SetError("the certificate failed: the set is empty")
        values[index] = direction @ point
    return values


def inclusion(
    inner: Polytope,
    outer: Polytope,
    matrix: Array | None = None,
    disturbances: Polytope | None = None,
    spread: Array | None = None,
) -> float:
    """The margin of: matrix·inner ⊕ spread·disturbances ⊆ outer. A missing matrix is I."""
    room = outer.h - support(inner, outer.H if matrix is None else outer.H @ matrix)
    if disturbances is not None:
        room -= support(disturbances, outer.H if spread is None else outer.H @ spread)
    return float(room.min())


def feasibility(states: Polytope, G: Array, g: Array, S: Array) -> float:
    """The margin of: for every x in `states` there is a z with G z ≤ g + S x.

    By convexity the vertices suffice. Linear programs confirm that none is missing, and each
    solver's z is put back into the inequalities, so the margin does not rest on its tolerance.
    """
    complete = inclusion(states, Polytope.from_vertices(states.vertices))
    margin = complete if complete < -SET_TOLERANCE else np.inf
    program = deepest_point_program(G, g)
    for vertex in states.vertices:
        room = g + S @ vertex
        witness = program.solve(g=np.append(room, 1.0))
        margin = min(margin, -np.inf if witness is None else (room - G @ witness[:-1]).min())
    return float(margin)


def invariance(system: Scaled, candidate: Polytope, gain: Array | None = None) -> float:
    """The margin of: an input in U, K x if there is a gain, keeps x in the set for all w."""
    A, B, _, U, W = system
    if gain is not None:
        return min(inclusion(candidate, candidate, A + B @ gain, W), inclusion(candidate, U, gain))
    H, h = candidate.H, candidate.h
    return feasibility(
        candidate,
        G=np.vstack([H @ B, U.H]),
        g=np.concatenate([h - support(W, H), U.h]),
        S=np.vstack([-H @ A, np.zeros((len(U.h), len(A)))]),
    )
