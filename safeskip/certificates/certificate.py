"""The certificate: the plant, X_I, the monitor's aim, and the evidence that they are safe together.

Solvers find the evidence, and `verifier` alone decides whether it is a proof.

Claims that safety does not rest on: that X′ is right, and that the MPC always has a solution.

They are shown with the certificate's kinds of evidence. Each function returns a margin in scaled
units: a lower bound on how far the claim holds in the worst direction.
"""

import json
from collections.abc import Callable

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates import evidence, verifier
from safeskip.certificates.verifier import Ball
from safeskip.errors import SetError
from safeskip.plants.estimation import Estimation
from safeskip.plants.scaling import SET_TOLERANCE, Scaled, Scaling
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.polytope import Polytope
from safeskip.storage import Arrays, cached


class CertificateError(SetError):
    """A claim is not proved. It misses by `miss`, which is 0 if rounding spoilt the evidence."""

    def __init__(self, problem: str, miss: float = 0.0) -> None:
        super().__init__(f"the certificate failed: {problem}. The set cannot be used.")
        self.miss = miss


def certify(
    system: LinearSystem, scaling: Scaling, invariant: Polytope, gain: Array | None
) -> tuple[Arrays, dict[str, float]]:
    """The certificate of a set in scaled units, under a physical gain, and its margins.

    The evidence is cached, and verified every time. Raises CertificateError if it is no proof.
    """
    proof = _statement(system, scaling, invariant, gain)
    key = ["with a point", *proof, *proof.values()]
    proof |= sorted(cached("certificates", key, lambda: _evidence(proof)).items())
    return proof, checked(verifier.margins, proof)


def checked(margins_of: Callable[[Arrays], dict[str, float]], proof: Arrays) -> dict[str, float]:
    """The margins that the verifier finds. Raises CertificateError unless all claims hold."""
    try:
        return require(margins_of(proof))
    except verifier.FalseProofError as error:
        raise CertificateError(str(error)) from None


def certify_estimate(proof: Arrays, estimation: Estimation) -> tuple[Arrays, dict[str, float]]:
    """Extend the certificate of an estimate's plant to the true one."""
    plant = estimation.plant
    proof = proof | {
        "true.E": Scaling(plant).E,
        "true.W.H": plant.W.H,
        "true.W.h": plant.W.h,
        "true.operating_disturbance": plant.operating_disturbance,
        "true.X.h": plant.X.h,
        "true.delay": np.array([plant.delay]),
    }
    H, h = plant.W.H, plant.W.h - plant.W.H @ plant.operating_disturbance
    proof |= evidence.box(H, h, "true.W")

    def bound(directions: Array, name: str) -> Arrays:
        return evidence.multipliers(H, h, proof["true.W.box"], directions @ proof["true.E"], name)

    for steps in range(plant.delay):
        proof |= bound(proof["X.H"] @ np.linalg.matrix_power(plant.A, steps), f"true.late{steps}")
    if not estimation.is_exact:
        proof["true.error"] = estimation.error
        proof |= bound(np.vstack([np.eye(len(plant.A)), -np.eye(len(plant.A))]), "true.pushes")
    if plant.noise is not None and plant.measured is None:
        H, h = plant.noise.H, plant.noise.h - plant.noise.H @ estimation.bias
        proof |= {"true.noise.H": H, "true.noise.h": plant.noise.h, "true.bias": estimation.bias}
        proof |= evidence.box(H, h, "true.noise")
        if h.min() < 0:  # The middle of its box is not in the set.
            proof["true.noise.point"] = plant.noise.vertices.mean(axis=0)
    try:
        return proof, require(verifier.true_margins(proof))
    except verifier.FalseProofError as error:
        raise CertificateError(str(error)) from None


def require(margins: dict[str, float], tolerance: float = 0.0) -> dict[str, float]:
    """The margins, if all claims hold. Raises CertificateError naming one that does not."""
    misses = {claim: -margin for claim, margin in margins.items() if not margin >= -tolerance}
    if misses:
        claim = max(misses, key=lambda claim: misses[claim])
        problem = f"'{claim}' is false by {misses[claim]:.3g} of the half-width of X"
        raise CertificateError(problem, misses[claim])
    return margins


def as_json(proof: Arrays, premise: str = "") -> str:
    """The text that `verifier.parse` reads, a name a line. Every number keeps all its digits."""
    entries = {name: array.tolist() for name, array in proof.items()}
    entries = {"premise": premise, **entries} if premise else entries
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _statement(
    system: LinearSystem, scaling: Scaling, invariant: Polytope, gain: Array | None
) -> Arrays:
    """What is to be proved. The rows of X_I are physical, and give shares of the scales."""
    rows = scaling.state.physical_rows(invariant.H, invariant.h)
    proof: Arrays = {
        "format": np.array([verifier.FORMAT]),
        "A": system.A,
        "B": system.B,
        "E": scaling.E,
        "operating_state": system.operating_state,
        "operating_input": system.operating_input,
        "operating_disturbance": system.operating_disturbance,
        "aim": np.array([scaling.epsilon]),
        "X_I.H": rows[:, :-1],
        "X_I.h": -rows[:, -1],
    }
    for name, S in (("X", system.X), ("U", scaling.input.within_reach(system.U)), ("W", system.W)):
        proof |= {f"{name}.H": S.H, f"{name}.h": S.h}
    return proof if gain is None else proof | {"gain": gain}


def input_and_disturbance_evidence(proof: Arrays) -> Arrays:
    """The boxes of U and W, and how far a disturbance can push each row of X_I."""
    HU, hU = _deviations(proof, "U", "input")
    HW, hW = _deviations(proof, "W", "disturbance")
    found = evidence.box(HU, hU, "U") | evidence.box(HW, hW, "W")
    H, E = proof["X_I.H"], proof["E"]
    normals = H[verifier.moving_rows(H, proof["A"], proof["B"], E)]
    found |= evidence.multipliers(HW, hW, found["W.box"], normals @ E, "worst")
    pushed = (found["worst.multipliers"] * hW[found["worst.rows"]]).sum(axis=1)
    return found | {"worst": pushed + proof["aim"] / 16}


def _deviations(proof: Arrays, name: str, origin: str) -> tuple[Array, Array]:
    H = proof[f"{name}.H"]
    return H, proof[f"{name}.h"] - H @ proof[f"operating_{origin}"]


def _evidence(proof: Arrays) -> Arrays:
    """All that `verifier.margins` asks for."""
    A, B, E, epsilon = proof["A"], proof["B"], proof["E"], proof["aim"].item()
    (H, h), (HU, hU) = _deviations(proof, "X_I", "state"), _deviations(proof, "U", "input")
    found = evidence.box(H, h, "X_I") | input_and_disturbance_evidence(proof)
    states, inputs = found["X_I.box"], found["U.box"]
    moving = verifier.moving_rows(H, A, B, E)
    normals, limiting = H[moving], verifier.moving_rows(proof["X.H"], A, B, E)

    if "gain" in proof:
        found |= evidence.multipliers(H, h, states, normals @ (A + B @ proof["gain"]), "stays")
        found |= evidence.multipliers(H, h, states, HU @ proof["gain"], "in_U")
        if proof["X.H"][~limiting].any():
            found |= evidence.multipliers(H, h, states, proof["X.H"][~limiting], "still")
        if h.min() <= 0 or not limiting.all():
            found["X_I.point"] = evidence.inner_point(H, h, states)
    else:
        size = np.abs(H) @ (states + 2 * np.abs(proof["operating_state"]))
        found |= evidence.cover(H, h, states, 3 * (len(A) + 2) * verifier.EPS * size)
        rooms = h[moving] - found["worst"] - found["cover.points"] @ (normals @ A).T
        # U's rows weigh more, so that a witness stays inside U by far less than inside X_I.
        weight = 10 * max(np.abs(normals @ B * inputs).max(), 1.0) / (np.abs(HU) @ inputs)
        G = np.vstack([normals @ B, HU * weight[:, None]]) * inputs
        rooms = np.c_[rooms, np.tile(hU * weight, (len(rooms), 1))]
        found["witnesses"] = evidence.witnesses(G, rooms) * inputs

    limits = proof["X.H"][limiting]
    return found | evidence.multipliers(H, h - moving * epsilon / 2, states, limits, "in_X")


def require_within_tolerance(margins: dict[str, float], size: float = 1.0) -> dict[str, float]:
    """The margins, if all claims hold within SET_TOLERANCE. Raises SetError otherwise.

    The tolerance grows with the `size` of a set that reaches far beyond the scales.
    """
    return require(margins, SET_TOLERANCE * max(size / 2, 1.0))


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
        raise CertificateError(str(error)) from None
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
