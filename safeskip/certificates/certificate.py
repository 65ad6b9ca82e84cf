"""What a certificate holds, and how one is assembled and checked.

A certificate states a plant, its invariant set X_I and the monitor's margin ε, with the evidence
that they are safe together. Solvers find the evidence, and `verifier` alone decides whether it
proves the claims. Its *entries* are the dictionary of arrays that is stored and verified, and
`Certificate` gives them to the rest of the package as typed attributes.

`inclusion`, `feasibility` and `invariance` use the same kinds of evidence for claims that safety
does not rest on: that X′ is right, and that the MPC always has a solution. Each returns a margin in
scaled units, which is a lower bound on how far the claim holds in the worst direction.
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
    """The contents of a safety certificate, as typed attributes in physical units.

    The plant is x⁺ − x̄ = A (x − x̄) + B (u − ū) + E (w − w̄), with n states, m inputs and p
    disturbances. This object proves nothing by itself: `verifier.verify` decides that from
    `arrays`.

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
        """Build a `Certificate` from its stored arrays by key, which it shares and does not copy.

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
        """The mask of the inequalities of X_I that involve a state that the dynamics can change."""
        return verifier.moving_rows(self.X_I.H, self.A, self.B, self.E)


@dataclass(frozen=True, eq=False)
class PlanCertificate(Certificate):
    """The certificate of an implicit X_I, which treats the MPC's plan as further states.

    The plant is extended by a memory that holds the k numbers of the plan. Its state is (x, plan)
    and its input is (u, next plan), so n and m both grow by k.

    Attributes
    ----------
    gain : ndarray, shape (m + k, n + k)
        The law that applies the plan's first input and keeps the rest of the plan.
    memory_bounds : ndarray, shape (k,)
        The bound on the magnitude of each number in the memory.
    """

    gain: Array
    memory_bounds: Array


class CertificateError(SetError):
    """A certificate fails to prove one of its claims, such as that X_I is invariant.

    `miss` is the amount by which it fails, in scaled units. It is 0 if rounding spoilt the
    evidence.
    """

    def __init__(self, problem: str, miss: float = 0.0) -> None:
        super().__init__(f"the certificate failed: {problem}. The set cannot be used.")
        self.miss = miss


def certify(
    system: LinearSystem, scaling: Scaling, invariant: Polytope, gain: Array | None
) -> tuple[Arrays, dict[str, float]]:
    """Build and verify the certificate that a set is robust control invariant and lies in X.

    Return its arrays by key, and the margin by which each of its claims holds. `invariant` is in
    scaled units. `gain` has shape (m, n) and physical units, or is None if any input in U may be
    used. The evidence is cached, but verified every time. Raises CertificateError if a claim is not
    proved.
    """
    entries = _statement(system, scaling, invariant, gain)
    key = ["with a point", *entries, *entries.values()]
    entries |= sorted(cached("certificates", key, lambda: _evidence(entries)).items())
    return entries, checked(verifier.margins, entries)


def certify_estimate(entries: Arrays, estimation: Estimation) -> tuple[Arrays, dict[str, float]]:
    """Extend a certificate about the state estimate to the true plant, with its noise and delay.

    Return all the certificate's arrays by key, and the margin by which each added claim holds.
    Raises CertificateError if one of them is not proved.
    """
    plant = estimation.plant
    entries = entries | {
        "true.E": Scaling(plant).E,
        "true.W.H": plant.W.H,
        "true.W.h": plant.W.h,
        "true.operating_disturbance": plant.operating_disturbance,
        "true.X.h": plant.X.h,
        "true.delay": np.array([plant.delay]),
    }
    H, h = plant.W.H, plant.W.h - plant.W.H @ plant.operating_disturbance
    entries |= evidence.box(H, h, "true.W")

    def support_evidence(directions: Array, name: str) -> Arrays:
        return evidence.multipliers(
            H, h, entries["true.W.box"], directions @ entries["true.E"], name
        )

    for steps in range(plant.delay):
        entries |= support_evidence(
            entries["X.H"] @ np.linalg.matrix_power(plant.A, steps), f"true.late{steps}"
        )
    if not estimation.is_exact:
        entries["true.error"] = estimation.error
        entries |= support_evidence(
            np.vstack([np.eye(len(plant.A)), -np.eye(len(plant.A))]), "true.pushes"
        )
    if plant.noise is not None and plant.measured is None:
        H, h = plant.noise.H, plant.noise.h - plant.noise.H @ estimation.bias
        entries |= {"true.noise.H": H, "true.noise.h": plant.noise.h, "true.bias": estimation.bias}
        entries |= evidence.box(H, h, "true.noise")
        if h.min() < 0:  # The centre of its bounding box is not in the set.
            entries["true.noise.point"] = plant.noise.vertices.mean(axis=0)
    return entries, checked(verifier.true_margins, entries)


def checked(margins_of: Callable[[Arrays], dict[str, float]], entries: Arrays) -> dict[str, float]:
    """Check a certificate's arrays with `margins_of`, a function of the verifier.

    Return the margin by which each claim holds, or raise CertificateError if one is not proved.
    """
    try:
        return require(margins_of(entries))
    except verifier.FalseProofError as error:
        raise CertificateError(str(error)) from None


def require(margins: dict[str, float], tolerance: float = 0.0) -> dict[str, float]:
    """Return the margin by which each claim of a certificate holds, if all of them do.

    If a margin is below −`tolerance`, raise CertificateError, which names the claim that fails by
    most.
    """
    misses = {claim: -margin for claim, margin in margins.items() if not margin >= -tolerance}
    if misses:
        claim = max(misses, key=lambda claim: misses[claim])
        problem = f"'{claim}' is false by {misses[claim]:.3g} of the half-width of X"
        raise CertificateError(problem, misses[claim])
    return margins


def as_json(entries: Mapping[str, Any], premise: str = "") -> str:
    """Return a certificate as the JSON that `verifier.parse` reads.

    Each array takes one line, and every digit is kept. `premise` says in words what the certificate
    assumes of the real plant.
    """
    values = {name: array.tolist() for name, array in entries.items()}
    values = {"premise": premise, **values} if premise else values
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in values.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _statement(
    system: LinearSystem, scaling: Scaling, invariant: Polytope, gain: Array | None
) -> Arrays:
    """Return a certificate's arrays that state the plant, X_I and ε, without the evidence.

    The rows of X_I take a physical state, and give H x − h in scaled units.
    """
    rows = scaling.state.physical_rows(invariant.H, invariant.h)
    entries: Arrays = {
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
        entries |= {f"{name}.H": S.H, f"{name}.h": S.h}
    return entries if gain is None else entries | {"gain": gain}


def input_and_disturbance_evidence(entries: Arrays) -> Arrays:
    """Return a certificate's evidence about the input set U and the disturbance set W.

    Its arrays bound U and W by boxes, and bound the disturbance's support along each inequality of
    X_I.
    """
    HU, hU = _deviations(entries, "U", "input")
    HW, hW = _deviations(entries, "W", "disturbance")
    added = evidence.box(HU, hU, "U") | evidence.box(HW, hW, "W")
    H, E = entries["X_I.H"], entries["E"]
    normals = H[verifier.moving_rows(H, entries["A"], entries["B"], E)]
    added |= evidence.multipliers(HW, hW, added["W.box"], normals @ E, "worst")
    disturbance_support = (added["worst.multipliers"] * hW[added["worst.rows"]]).sum(axis=1)
    return added | {"worst": disturbance_support + entries["aim"] / 16}


def _deviations(entries: Arrays, name: str, origin: str) -> tuple[Array, Array]:
    """Return H and h of a certificate's set `name`, in deviations from the operating point."""
    H = entries[f"{name}.H"]
    return H, entries[f"{name}.h"] - H @ entries[f"operating_{origin}"]


def _evidence(entries: Arrays) -> Arrays:
    """Find the arrays that prove a certificate's X_I safe, as `verifier.margins` reads them."""
    A, B, E, epsilon = entries["A"], entries["B"], entries["E"], entries["aim"].item()
    (H, h), (HU, hU) = _deviations(entries, "X_I", "state"), _deviations(entries, "U", "input")
    added = evidence.box(H, h, "X_I") | input_and_disturbance_evidence(entries)
    state_box, input_box = added["X_I.box"], added["U.box"]
    moving = verifier.moving_rows(H, A, B, E)
    normals, moving_in_X = H[moving], verifier.moving_rows(entries["X.H"], A, B, E)

    if "gain" in entries:  # Support functions show that the gain keeps x in X_I and u in U.
        added |= evidence.multipliers(H, h, state_box, normals @ (A + B @ entries["gain"]), "stays")
        added |= evidence.multipliers(H, h, state_box, HU @ entries["gain"], "in_U")
        if entries["X.H"][~moving_in_X].any():
            added |= evidence.multipliers(H, h, state_box, entries["X.H"][~moving_in_X], "still")
        if h.min() <= 0 or not moving_in_X.all():
            added["X_I.point"] = evidence.inner_point(H, h, state_box)
    else:  # Each vertex gets an input, its witness, that keeps it in X_I.
        size = np.abs(H) @ (state_box + 2 * np.abs(entries["operating_state"]))
        added |= evidence.cover(H, h, state_box, 3 * (len(A) + 2) * verifier.EPS * size)
        rhs = h[moving] - added["worst"] - added["cover.points"] @ (normals @ A).T
        # U's rows weigh more, so that a witness stays inside U by far less than inside X_I.
        weight = 10 * max(np.abs(normals @ B * input_box).max(), 1.0) / (np.abs(HU) @ input_box)
        G = np.vstack([normals @ B, HU * weight[:, None]]) * input_box
        rhs = np.c_[rhs, np.tile(hU * weight, (len(rhs), 1))]
        added["witnesses"] = evidence.witnesses(G, rhs) * input_box

    rows_of_X = entries["X.H"][moving_in_X]
    return added | evidence.multipliers(H, h - moving * epsilon / 2, state_box, rows_of_X, "in_X")


def require_within_tolerance(margins: dict[str, float], size: float = 1.0) -> dict[str, float]:
    """Return the margins by which claims about sets hold, allowing each a small numerical error.

    Raise CertificateError if a claim fails by more than `SET_TOLERANCE`. That tolerance grows with
    `size`, the set's extent in scaled units, if the set reaches far beyond the states' typical
    sizes.
    """
    return require(margins, SET_TOLERANCE * max(size / 2, 1.0))


def support(polytope: Polytope, directions: Array) -> Array:
    """Return a verified upper bound on the set's support function, for each row of `directions`."""
    H, h = polytope.H, polytope.h

    def find() -> Arrays:
        entries = evidence.box(H, h, "the set")
        return entries | evidence.multipliers(H, h, entries["the set.box"], directions, "support")

    entries = cached("certificates", ["support", H, h, directions], find)
    box = verifier.bounding_box(H, Ball(h), entries, "the set")
    return -(-verifier.support(H, Ball(h), box, Ball(directions), entries, "support")).lower()


def inclusion(
    inner: Polytope,
    outer: Polytope,
    matrix: Array | None = None,
    disturbances: Polytope | None = None,
) -> float:
    """Return the margin by which matrix·inner ⊕ disturbances lies in `outer`.

    Without a matrix, `inner` itself is meant.
    """
    slack = outer.h - support(inner, outer.H if matrix is None else outer.H @ matrix)
    if disturbances is not None:
        slack -= disturbances.support(outer.H)
    return float(slack.min())


def feasibility(states: Polytope, G: Array, g: Array, S: Array) -> float:
    """Return a verified lower bound on the slack with which G z ≤ g + S x can be met.

    If it is not negative, then for every x in `states` some z meets the inequalities.
    """
    H, h = states.H, states.h

    def find() -> Arrays:
        box = np.abs(states.bounds).max(axis=0)
        entries = evidence.cover(H, h, box, 3 * (len(box) + 2) * verifier.EPS * np.abs(H) @ box)
        return entries | {"witnesses": evidence.witnesses(G, g + entries["cover.points"] @ S.T)}

    entries = cached("certificates", ["feasibility", H, h, G, g, S], find)
    try:
        points = verifier.covering_points(H, Ball(h), entries)
    except verifier.FalseProofError as error:
        raise CertificateError(str(error)) from None
    slack = Ball(S) @ points.T + g[:, None] - Ball(G) @ entries["witnesses"].T
    return float(slack.lower().min())


def invariance(system: Scaled, candidate: Polytope, gain: Array | None = None) -> float:
    """Return the margin by which the candidate set is robust control invariant.

    That is, some input in U keeps the state in the set for all w in W. With a gain, that input is K
    x.
    """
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
    """Build the `TruePlant`, with its noise and delay, from a certificate's "true.*" arrays."""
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
