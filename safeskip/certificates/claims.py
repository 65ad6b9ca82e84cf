"""Claims that safety does not rest on: that X′ is right, and that the MPC always has a solution.

They are shown with the certificate's kinds of evidence. Each function returns a margin in scaled
units: a lower bound on how far the claim holds in the worst direction.
"""

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates import certificate, evidence, verifier
from safeskip.certificates.verifier import Ball
from safeskip.plants.scaling import SET_TOLERANCE, Scaled
from safeskip.polytopes.polytope import Polytope
from safeskip.storage import Arrays, cached


def require(margins: dict[str, float], size: float = 1.0) -> dict[str, float]:
    """The margins, if all claims hold within SET_TOLERANCE. Raises SetError otherwise.

    The tolerance grows with the `size` of a set that reaches far beyond the scales.
    """
    return certificate.require(margins, SET_TOLERANCE * max(size / 2, 1.0))


def support(polytope: Polytope, directions: Array) -> Array:
    """An upper bound on d·x over the set, for each row d."""
    H, h = polytope.H, polytope.h

    def find() -> Arrays:
        proof = evidence.box(H, h, "the set")
        return proof | evidence.multipliers(H, h, proof["the set.box"], directions, "support")

    proof = cached("certificates", ["support", H, h, directions], find)
    box = verifier.bounding_box(H, Ball(h), proof, "the set")
    return -(-verifier.support(H, Ball(h), box, Ball(directions), proof, "support")).lower()


def inclusion(
    inner: Polytope,
    outer: Polytope,
    matrix: Array | None = None,
    disturbances: Polytope | None = None,
) -> float:
    """The margin of: matrix·inner ⊕ disturbances ⊆ outer. A missing matrix is I."""
    room = outer.h - support(inner, outer.H if matrix is None else outer.H @ matrix)
    if disturbances is not None:
        room -= disturbances.support(outer.H)
    return float(room.min())


def feasibility(states: Polytope, G: Array, g: Array, S: Array) -> float:
    """The margin of: for every x in `states` there is a z with G z ≤ g + S x."""
    H, h = states.H, states.h

    def find() -> Arrays:
        box = np.abs(states.bounds).max(axis=0)
        proof = evidence.cover(H, h, box, 3 * (len(box) + 2) * verifier.EPS * np.abs(H) @ box)
        return proof | {"witnesses": evidence.witnesses(G, g + proof["cover.points"] @ S.T)}

    proof = cached("certificates", ["feasibility", H, h, G, g, S], find)
    try:
        points = verifier.corners(H, Ball(h), proof)
    except verifier.FalseProofError as error:
        raise certificate.CertificateError(str(error)) from None
    slack = Ball(S) @ points.T + g[:, None] - Ball(G) @ proof["witnesses"].T
    return float(slack.lower().min())


def invariance(system: Scaled, candidate: Polytope, gain: Array | None = None) -> float:
    """The margin of: an input in U, K x if there is a gain, keeps x in the set for all w."""
    A, B, U, W = system.A, system.B, system.U, system.W
    if gain is not None:
        return min(inclusion(candidate, candidate, A + B @ gain, W), inclusion(candidate, U, gain))
    H, h = candidate.H, candidate.h
    return feasibility(
        candidate,
        G=np.vstack([H @ B, U.H]),
        g=np.concatenate([h - W.support(H), U.h]),
        S=np.vstack([-H @ A, np.zeros((len(U.h), len(A)))]),
    )
