"""The certificate: the plant, X_I, the monitor's aim, and the evidence that they are safe together.

Solvers find the evidence, and `verifier` alone decides whether it is a proof.

Claims that safety does not rest on: that X′ is right, and that the MPC always has a solution.

They are shown with the certificate's kinds of evidence. Each function returns a margin in scaled
units: a lower bound on how far the claim holds in the worst direction.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.certificates import evidence, verifier
from safeskip.certificates.verifier import Ball
from safeskip.errors import SetError
from safeskip.plants.estimation import Estimation
from safeskip.plants.scaling import SET_TOLERANCE, Scaled, Scaling
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.polytope import Polytope
from safeskip.storage import Arrays, cached


class HalfSpaces(NamedTuple):
    """The set {y : H y ≤ h}, with its rows exactly as the certificate stores them."""

    H: Array
    h: Array


@dataclass(frozen=True, eq=False)
class TruePlant:
    """The plant with noise or a delay, for which a certificate's model of the estimate stands in.

    Its A, B and U are those of the model. All numbers are in physical units.

    Attributes
    ----------
    E : ndarray, shape (n, q)
        The matrix through which the true disturbance enters.
    operating_disturbance : ndarray, shape (q,)
        The disturbance w̄ from which the true one is counted.
    X, W : HalfSpaces
        The true safe set and the true disturbance set.
    disturbance_box : ndarray, shape (q,)
        A bound on |w − w̄| over W.
    delay : int
        The number of steps after which an input acts.
    error_bound : ndarray, shape (n,), or None
        The bound on the estimate's error. It is None if the state is measured exactly.
    noise : HalfSpaces or None
        The set of the measurement noise. It is None unless the whole state is measured with noise.
    bias : ndarray or None
        The centre of the box around `noise`, which is taken off each measurement.
    """

    E: Array
    operating_disturbance: Array
    X: HalfSpaces
    W: HalfSpaces
    disturbance_box: Array
    delay: int
    error_bound: Array | None
    noise: HalfSpaces | None
    bias: Array | None


@dataclass(frozen=True, eq=False)
class Certificate:
    """The parts of a certificate, as typed attributes in physical units.

    The plant is x⁺ − x̄ = A (x − x̄) + B (u − ū) + E (w − w̄), with n states, m inputs and p
    disturbances. A record proves nothing by itself: `verifier.verify` decides that from `arrays`.

    Attributes
    ----------
    A, B, E : ndarray, shapes (n, n), (n, m) and (n, p)
        The plant's matrices.
    operating_state, operating_input, operating_disturbance : ndarray, shapes (n,), (m,) and (p,)
        The operating point x̄, ū and w̄.
    X, U, W : HalfSpaces
        The safe set, the input set and the disturbance set.
    X_I : HalfSpaces
        The robust control invariant set. Its rows are scaled so that H x − h has no unit.
    epsilon : float
        The margin ε by which an accepted input keeps the next state inside each row of X_I.
    state_box, input_box, disturbance_box : ndarray, shapes (n,), (m,) and (p,)
        Bounds on |x − x̄| over X_I, on |u − ū| over U, and on |w − w̄| over W.
    disturbance_support : ndarray, shape (number of moving rows,)
        An upper bound on H E (w − w̄) over W, for each of the `verifier.moving_rows` of X_I.
    gain : ndarray, shape (m, n), or None
        The K with which u = ū + K (x − x̄) keeps X_I invariant. It is None if invariance is shown
        by an input for each vertex.
    plans : PlanCertificate or None
        The certificate of the states with their plans, if X_I is implicit.
    true_plant : TruePlant or None
        The plant with noise or a delay, if the plant above is the model of its estimate.
    arrays : mapping of str to ndarray
        All entries under their stored keys, with the evidence that only the verifier reads.
    """

    A: Array
    B: Array
    E: Array
    operating_state: Array
    operating_input: Array
    operating_disturbance: Array
    X: HalfSpaces
    U: HalfSpaces
    W: HalfSpaces
    X_I: HalfSpaces
    epsilon: float
    state_box: Array
    input_box: Array
    disturbance_box: Array
    disturbance_support: Array
    gain: Array | None
    plans: "PlanCertificate | None"
    true_plant: TruePlant | None
    arrays: Mapping[str, Any]

    @staticmethod
    def from_arrays(arrays: Mapping[str, Any]) -> "Certificate":
        """Return the record of a certificate's entries, which it shares and does not copy.

        Raises KeyError if an entry is missing, which it is not in a verified certificate.
        """
        plans = None
        if "plans.aim" in arrays:
            pairs = verifier.with_memory(arrays)
            plans = PlanCertificate(
                **_common_fields(pairs), plans=None, true_plant=None, memory_bounds=pairs["memory"]
            )
        true_plant = _true_plant(arrays) if "true.delay" in arrays else None
        return Certificate(**_common_fields(arrays), plans=plans, true_plant=true_plant)

    @property
    def moving_rows(self) -> Mask:
        """The mask of the rows of X_I that involve a state that can change."""
        return verifier.moving_rows(self.X_I.H, self.A, self.B, self.E)


@dataclass(frozen=True, eq=False)
class PlanCertificate(Certificate):
    """The certificate of the plant together with a memory that holds its plan of k numbers.

    Its state is (x, plan) and its input is (u, next plan), so n and m both grow by k.

    Attributes
    ----------
    gain : ndarray, shape (m + k, n + k)
        The law that applies the plan's first input and keeps the rest of the plan.
    memory_bounds : ndarray, shape (k,)
        The bound on the magnitude of each number in the memory.
    """

    gain: Array
    memory_bounds: Array


def _common_fields(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields that a `Certificate` and a `PlanCertificate` read from the same keys."""
    same_name = ("A", "B", "E", "operating_state", "operating_input", "operating_disturbance")
    return {
        **{name: arrays[name] for name in same_name},
        **{name: _half_spaces(arrays, name) for name in ("X", "U", "W", "X_I")},
        "epsilon": arrays["aim"].item(),
        "state_box": arrays["X_I.box"],
        "input_box": arrays["U.box"],
        "disturbance_box": arrays["W.box"],
        "disturbance_support": arrays["worst"],
        "gain": arrays.get("gain"),
        "arrays": arrays,
    }


def _true_plant(arrays: Mapping[str, Any]) -> TruePlant:
    return TruePlant(
        E=arrays["true.E"],
        operating_disturbance=arrays["true.operating_disturbance"],
        X=HalfSpaces(arrays["X.H"], arrays["true.X.h"]),
        W=_half_spaces(arrays, "true.W"),
        disturbance_box=arrays["true.W.box"],
        delay=int(arrays["true.delay"].item()),
        error_bound=arrays.get("true.error"),
        noise=_half_spaces(arrays, "true.noise") if "true.noise.H" in arrays else None,
        bias=arrays.get("true.bias"),
    )


def _half_spaces(arrays: Mapping[str, Any], name: str) -> HalfSpaces:
    return HalfSpaces(arrays[f"{name}.H"], arrays[f"{name}.h"])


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


def as_json(proof: Mapping[str, Any], premise: str = "") -> str:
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
