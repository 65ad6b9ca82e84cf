"""Check a certificate, with no solver and no other part of safeskip: python verifier.py FILE

The plant is x⁺ − x̄ = A (x − x̄) + B (u − ū) + E (w − w̄). With X_I = {x : H x ≤ h}, an input's
*excess* at x is the largest entry of H x⁺ − h over all w in W. The monitor accepts an input in U
whose excess, computed in floating point, is at most −ε. The certificate and the names of its claims
call this margin ε the "aim". The claims are:

1. Rounding changes that excess by at most ε / 4.
2. Every state of X_I has an input in U whose excess is at most −2 ε. By 1, it is accepted.
3. The states with H x − h ≤ −ε / 2, where by 1 an accepted input leads, lie in X.
4. Neither X_I nor W is empty. In states that never change, X_I exceeds X by rounding at most.

So from a start in X_I and X, the state never leaves them. docs/method.md has the argument in full.

Start reading at `verify`. Besides the plant and its sets, a certificate has these entries:

- "S.box" bounds the magnitude of each coordinate over the set S, counted from the operating point.
- "worst" bounds the support of E (W − w̄) along each row of X_I.
- "NAME.rows" and "NAME.multipliers" are dual multipliers that bound a support function.
- "gain" keeps X_I invariant. Without one, "cover.*" gives vertices and "witnesses" their inputs.
- "plans.*" repeats all this for the states with their plans: see `with_memory`.
- "true.*" describes a plant with noise or a delay: see `true_margins`.
"""

import hashlib
import json
import sys
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

FORMAT = 1
EPS = 2.0**-52  # Twice the relative error of one operation.
ROUNDING = 1e-9  # A point that is meant to lie on a set's edge may miss it by this fraction.
_DISTURBANCE = ("W.H", "W.h", "operating_disturbance")
Entries = Mapping[str, Any]
"""A certificate's arrays by key.

A set S = {y : H y ≤ h} has the keys "S.H" and "S.h", and the margin ε has the key "aim".
"""


class FalseProofError(ValueError):
    """The certificate is malformed, or its evidence does not prove one of its claims."""


class Ball:
    """An array of intervals, each of which contains an exact result whatever rounding has done.

    This is midpoint-radius interval arithmetic: each exact number lies within `radius` of `centre`.
    """

    __array_ufunc__ = None  # So that numpy leaves array @ Ball to Ball.

    def __init__(self, centre: Any, radius: Any = 0.0) -> None:
        self.centre = np.asarray(centre, dtype=float)
        # The radius grows a little, to cover the rounding and underflow in its own computation.
        self.radius = radius * (1 + 1e-9) + np.full(self.centre.shape, 1e-150)
        need(
            np.isfinite(self.centre).all() and np.isfinite(self.radius).all(), "a number overflows"
        )

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.centre[index], self.radius[index])

    def __neg__(self) -> "Ball":
        return Ball(-self.centre, self.radius)

    def __add__(self, other: Any) -> "Ball":
        other = other if isinstance(other, Ball) else Ball(other)
        total = self.centre + other.centre
        return Ball(total, self.radius + other.radius + EPS * abs(total))

    def __sub__(self, other: Any) -> "Ball":
        return self + -other

    def __matmul__(self, other: Any) -> "Ball":
        """Multiply as matrices, and bound the rounding.

        A sum of k products errs by at most k times the machine epsilon `EPS` times the sum of their
        magnitudes (Higham, 2002).
        """
        other = other if isinstance(other, Ball) else Ball(other)
        size, terms = abs(other.centre), self.centre.shape[-1]
        radius = abs(self.centre) @ (other.radius + terms * EPS * size)
        return Ball(self.centre @ other.centre, radius + self.radius @ (size + other.radius))

    def lower(self) -> Any:
        """Return the lower end of each interval, rounded downward."""
        return np.nextafter(self.centre - self.radius, -np.inf)

    def size(self) -> Any:
        """Return an upper bound on the magnitude of the numbers in each interval."""
        return np.nextafter(abs(self.centre) + self.radius, np.inf)


@np.errstate(all="ignore")  # Ball refuses what overflows.
def verify(certificate: Entries) -> dict[str, float]:
    """Check every claim of a certificate, and return the margin by which each holds.

    Raises FalseProofError if the certificate is malformed or a claim is not proved.
    """
    try:
        numbers = [array for name, array in certificate.items() if name != "premise"]
        need([np.isfinite(array).all() for array in numbers], "a number is not finite")
        need(certificate["format"].tolist() == [FORMAT], f"this verifier reads format {FORMAT}")
        check_shapes(certificate)
        proved = margins(certificate)
        if any(name.startswith("plans.") for name in certificate):
            proved |= plan_margins(certificate)
        if any(name.startswith("true.") for name in certificate):
            proved |= true_margins(certificate)
    except FalseProofError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise FalseProofError(f"the certificate is malformed: {error!r}") from None
    for claim, margin in proved.items():
        need(margin >= 0, f"'{describe_claim(claim)}' is not shown: it misses by {-margin:.3g}")
    return proved


def margins(certificate: Entries) -> dict[str, float]:
    """Return, for each claim about X_I, a lower bound on the margin by which it holds.

    The claims are that X_I lies in X, that it is robustly invariant under inputs in U, and that
    rounding cannot use up the monitor's margin ε.

    A claim is proved if its margin is not negative. Raises FalseProofError if the evidence is
    unsound.
    """
    A = certificate["A"]
    B = certificate["B"]
    E = certificate["E"]
    epsilon = certificate["aim"].item()
    x0, u0, w0 = (certificate[f"operating_{name}"] for name in ("state", "input", "disturbance"))
    need(epsilon > 0, "the margin ε must be positive")

    def deviations(name: str, origin: Any) -> tuple[Any, Ball]:
        """Return H and h of the certificate's set `name`, in deviations from `origin`."""
        rows = certificate[f"{name}.H"]
        return rows, -(Ball(rows) @ origin) + certificate[f"{name}.h"]

    (H, h), (HX, hX) = deviations("X_I", x0), deviations("X", x0)
    (HU, hU), HW = deviations("U", u0), certificate["W.H"]
    hW = around(HW, certificate["W.h"], w0, "W")
    state_box = bounding_box(H, h, certificate, "X_I")
    input_box = bounding_box(HU, hU, certificate, "U")
    disturbance_box = bounding_box(HW, hW, certificate, "W")

    moving = moving_rows(H, A, B, E)
    # The monitor takes the same rows and the same bound on the support from the certificate.
    normals, support_bound = Ball(H[moving]), certificate["worst"]
    disturbance_support = support(HW, hW, disturbance_box, normals @ E, certificate, "worst")
    need(
        (-disturbance_support + support_bound).lower() >= 0,
        "the disturbance's support exceeds its stated bound",
    )

    # The monitor's excess is two nested sums, of fewer than `terms` terms in all.
    sizes = abs(A) @ (state_box + 2 * abs(x0)) + abs(B) @ (input_box + 2 * abs(u0)) + abs(x0)
    terms = 3 * len(A) + 2 * len(u0) + 8
    magnitude = abs(H[moving]) @ sizes + abs(certificate["X_I.h"][moving]) + abs(support_bound)
    rounding = terms * EPS * magnitude

    rhs = h[moving] - support_bound - 2 * epsilon
    moving_in_X = moving_rows(HX, A, B, E)
    constant_rows = Ball(HX[~moving_in_X])
    if "gain" in certificate:  # The input is u = ū + K (x − x̄).
        closed_loop = Ball(B) @ certificate["gain"] + A
        stays = rhs - support(H, h, state_box, normals @ closed_loop, certificate, "stays")
        in_U = hU - support(H, h, state_box, Ball(HU) @ certificate["gain"], certificate, "in_U")
        inner = certificate.get("X_I.point", 0 * x0)
        if HX[~moving_in_X].any():
            constant_support = support(H, h, state_box, constant_rows, certificate, "still")
        else:
            constant_support = constant_rows @ inner
    else:  # Each vertex has an input. A convex combination of vertices takes that of the inputs.
        points, witnesses = covering_points(H, h, certificate), certificate["witnesses"]
        need(len(witnesses) == len(points), "a vertex has no input")
        stays = rhs[:, None] - normals @ (Ball(A) @ points.T + Ball(B) @ witnesses.T)
        in_U = hU[:, None] - Ball(HU) @ witnesses.T
        inner = points.mean(axis=0)
        constant_support = -Ball((-constant_rows @ points.T).lower().min(axis=1))
    need((h - Ball(H) @ inner).lower() > 0, "X_I is not shown to hold any state")

    # The rows of X that bound only constant states need no margin, and may be met with equality.
    size = (hX[~moving_in_X] - constant_rows @ inner).size() + abs(HX[~moving_in_X]) @ abs(x0)
    constant_margin = smallest_slack(hX[~moving_in_X] - constant_support + ROUNDING * size, size)

    # An accepted input leads to a state that is at least ε / 2 inside each moving row of X_I.
    accepted = h - moving * epsilon / 2
    rows_of_X = HX[moving_in_X]
    in_X = hX[moving_in_X] - support(H, accepted, state_box, Ball(rows_of_X), certificate, "in_X")
    margin_in_X = smallest_slack(in_X, abs(rows_of_X) @ state_box)

    return {
        "X_I lies in X": margin_in_X if constant_margin >= 0 else constant_margin,
        "X_I is robustly invariant": smallest_slack(stays),
        "the inputs that keep it so lie in U": smallest_slack(in_U, abs(HU) @ input_box),
        "rounding cannot cross the monitor's aim": float(epsilon / 4 - rounding.max(initial=0.0)),
    }


def with_memory(certificate: Entries) -> dict[str, Any]:
    """Return the certificate of an implicit X_I, for the plant with a memory for the MPC's plan.

    Its evidence is taken from the arrays whose keys begin with "plans.". The memory consists of
    further states, which further inputs overwrite at each step. The plant, X, U and W are taken
    from the main entries, so that nothing under "plans." can change them.
    """
    plan_entries = {
        name.removeprefix("plans."): certificate[name]
        for name in certificate
        if name.startswith("plans.")
    }
    size = len(plan_entries["memory"])
    identity, zeros = np.eye(size), np.zeros(size)

    def block_diagonal(plant: Any, memory: Any) -> Any:
        above = np.pad(plant, ((0, 0), (0, memory.shape[1])))
        return np.vstack([above, np.pad(memory, ((0, 0), (plant.shape[1], 0)))])

    return plan_entries | {
        "A": block_diagonal(certificate["A"], 0 * identity),
        "B": block_diagonal(certificate["B"], identity),
        "E": block_diagonal(certificate["E"], identity[:, :0]),
        "X.H": block_diagonal(certificate["X.H"], identity[:0]),
        "U.H": block_diagonal(certificate["U.H"], np.vstack([identity, -identity])),
        "U.h": np.r_[certificate["U.h"], plan_entries["memory"], plan_entries["memory"]],
        "operating_state": np.r_[certificate["operating_state"], zeros],
        "operating_input": np.r_[certificate["operating_input"], zeros],
        **{name: certificate[name] for name in ("X.h", "W.H", "W.h", "operating_disturbance")},
    }


def plan_margins(certificate: Entries) -> dict[str, float]:
    """Return the margin by which each claim about an implicit X_I holds.

    The claims are those that `margins` checks, made of the set of pairs of a state and a plan.
    """
    return {
        f"with plans: {claim}": margin
        for claim, margin in margins(with_memory(certificate)).items()
    }


def true_margins(certificate: Entries) -> dict[str, float]:
    """Return the margins by which a proof about the state estimate carries over to the true plant.

    The true plant's inputs act d steps late, and its state x is known as an estimate x̂, within the
    bound `error`. The certified plant is that of z, which is x̂ predicted over the inputs that have
    not yet acted. After d steps, x is z plus Aᵈ times the error, plus d disturbances. In one step,
    x̂ has to move by at most δ = |A| error + E w − error to keep its bound, and so z by Aᵈ δ. If x
    is measured exactly, δ is E w itself.
    """
    A = certificate["A"]
    E = certificate["true.E"]
    HX = certificate["X.H"]
    HW = certificate["true.W.H"]
    hW = around(
        HW, certificate["true.W.h"], certificate["true.operating_disturbance"], "the true W"
    )
    delay = certificate["true.delay"].item()
    need(delay >= 0 and delay == int(delay), "the delay is not a whole number of steps")
    box = bounding_box(HW, hW, certificate, "true.W")
    axes = np.vstack([np.eye(len(A)), -np.eye(len(A))])

    def disturbance_support(directions: Ball, name: str) -> Ball:
        return support(HW, hW, box, directions @ E, certificate, name)

    # X was tightened by enough to cover the disturbances of d steps and the estimate's error.
    slack = Ball(certificate["true.X.h"]) - certificate["X.h"]
    power_of_A = Ball(np.eye(len(A)))
    for steps in range(int(delay)):
        slack = slack - disturbance_support(Ball(HX) @ power_of_A, f"true.late{steps}")
        power_of_A = power_of_A @ A
    if "true.error" in certificate:
        error, source = certificate["true.error"], np.eye(len(A))
        slack = slack - Ball((Ball(HX) @ power_of_A).size()) @ error
        growth = (Ball(abs(axes) @ abs(A)) - abs(axes)) @ error
        move_slack = (
            Ball(certificate["W.h"]) - growth - disturbance_support(Ball(axes), "true.pushes")
        )
        need(
            np.array_equal(certificate["W.H"], axes) and error.min() >= 0,
            "δ has no box: W must be a box, and the error bound must not be negative",
        )
        need(not certificate["operating_disturbance"].any(), "δ must count from 0")
        need(move_slack.lower() >= 0, "the estimate may have to move further than is allowed for")
    else:
        same = [
            np.array_equal(certificate[name], certificate[f"true.{name}"]) for name in _DISTURBANCE
        ]
        need(same, "the disturbances are not the true ones")
        source = E
    if "true.noise.H" in certificate:  # The state is measured whole, so the noise bounds the error.
        HV = certificate["true.noise.H"]
        hV = -(Ball(HV) @ certificate["true.bias"]) + certificate["true.noise.h"]
        noise_box, size = bounding_box(HV, hV, certificate, "true.noise"), HV.shape[1]
        inner = certificate.get("true.noise.point", certificate["true.bias"])
        around(HV, certificate["true.noise.h"], inner, "the noise")
        noise_axes = Ball(np.vstack([np.eye(size), -np.eye(size)]))
        noise = support(HV, hV, noise_box, noise_axes, certificate, "true.noise.box")
        need(
            (-noise + np.tile(certificate["true.error"][:size], 2)).lower() >= 0,
            "the noise is larger",
        )

    rounded = (
        Ball((Ball(certificate["X_I.H"]) @ (power_of_A @ source - certificate["E"])).size())
        @ certificate["W.box"]
    )
    unit = abs(HX) @ certificate["X_I.box"] + 1e-150
    claim = "the true state is in X"
    if (
        "true.error" in certificate and "true.noise.H" not in certificate
    ):  # An observer's bound is assumed.
        claim += ", if its estimate errs by at most true.error"
    return {
        claim: smallest_slack(slack[HX.any(axis=1)], unit[HX.any(axis=1)]),
        "rounding Aᵈ cannot cross the aim": float(
            certificate["aim"].item() / 8 - rounded.size().max()
        ),
    }


def check_shapes(certificate: Entries) -> None:
    """Raise FalseProofError unless the shapes of a certificate's arrays fit one plant.

    Without this check, numpy would silently broadcast an array of the wrong shape.
    """
    (n, m), p = certificate["B"].shape, certificate["E"].shape[1]
    shapes = {"A": (n, n), "E": (n, p), "operating_state": (n,), "operating_input": (m,)}
    shapes |= {"operating_disturbance": (p,), "gain": (m, n), "true.error": (n,)}
    shapes |= {"true.X.h": certificate["X.h"].shape}
    shapes |= {
        f"{name[:-1]}h": certificate[name].shape[:1] for name in certificate if name.endswith(".H")
    }
    for name in shapes.keys() & certificate.keys():
        need(
            certificate[name].shape == shapes[name],
            f"the certificate is malformed: the size of {name}",
        )


def around(H: Any, h: Any, point: Any, name: str) -> Ball:
    """Return the right-hand side of {H y ≤ h} with its origin moved to a point of the set.

    It is rounded upward, so that the moved set contains 0 for certain.
    """
    slack = -(Ball(H) @ point - h).lower()
    need(
        slack >= -ROUNDING * (abs(H) @ abs(point) + abs(h)),
        f"{name} does not contain its own centre",
    )
    return Ball(np.maximum(slack, 0))


def support(H: Any, h: Ball, box: Any, directions: Ball, certificate: Entries, name: str) -> Ball:
    """Bound the support function of {H y ≤ h} from above, in each direction d (a row).

    It is given that |y| ≤ box on the set. The dual multipliers λ ≥ 0 are the certificate's entries
    under `name`, and d·y = λ H y + (d − λ H) y ≤ λ h + |d − λ H| box.
    """
    rows, multipliers = certificate[f"{name}.rows"], certificate[f"{name}.multipliers"]
    need(multipliers >= 0, f"{name}: a multiplier is negative")
    need(len(rows) == len(multipliers) == len(directions.centre), f"{name}: a row has no evidence")
    weights = Ball(multipliers[:, None])
    residual = directions - (weights @ H[rows])[:, 0]
    return (weights @ h[rows][..., None])[:, 0, 0] + Ball(residual.size()) @ box


def bounding_box(H: Any, h: Ball, certificate: Entries, name: str) -> Any:
    """Return the certificate's box for the set {H y ≤ h}, having proved that |y| ≤ box there.

    The bounds that `support` derives from the box must lie strictly inside it. That is not
    circular: with h raised to at least 0, a point of the set outside the box could be scaled onto
    the box's surface and stay in the set, and there the strict bounds would fail.
    """
    box = certificate[f"{name}.box"]
    axes = Ball(np.vstack([np.eye(len(box)), -np.eye(len(box))]))
    extent = support(H, Ball(np.maximum(-(-h).lower(), 0)), box, axes, certificate, f"{name}.box")
    need(box > 0, f"{name}: its box is empty")
    need((-extent + np.tile(box, 2)).lower() > 0, f"{name} is not shown to be bounded")
    return box


def covering_points(H: Any, h: Ball, certificate: Entries) -> Any:
    """Return the certificate's points, having proved that their convex hull contains {H y ≤ h}.

    This is where a missing vertex is detected. A cell is n rows of H, with a point (its owner) that
    lies on or beyond each of them. In any direction in the cone of those rows, no point of the set
    goes further than that point. So it is enough that the cones cover all directions. If each face
    of a cone is shared by an even number of cones, the number of cones that contain a direction has
    the same parity for all directions. So they cover all if that number is odd for one direction.
    """
    points = certificate["cover.points"]
    cells = certificate["cover.cells"]
    owners = certificate["cover.owners"]
    inner, direction = certificate["cover.inner"], certificate["cover.direction"]
    need(cells.shape == (len(owners), H.shape[1]) and cells.min() >= 0, "the cells are malformed")
    # If the set has an interior, no cone contains a whole line.
    need((h - Ball(H) @ inner).lower() > 0, "the inner point is not inside")
    beyond = (Ball(H[cells]) @ points[owners][..., None])[..., 0] - h[cells]
    need(beyond.lower() >= 0, "a cell's point is short of one of its rows")

    ordered = np.sort(cells, axis=1)
    faces = np.vstack([np.delete(ordered, column, axis=1) for column in range(H.shape[1])])
    _, counts = np.unique(np.c_[faces, np.zeros(len(faces), int)], axis=0, return_counts=True)
    need(counts % 2 == 0, "a vertex is missing: the cones leave a gap")

    # A cone can contain the direction only if its point goes at least as far as the inner one.
    falls_short = ((Ball(inner) - points[owners]) @ direction).lower() > 0
    containing = sum(in_cone(H[cell], direction) for cell in cells[~falls_short])
    need(containing % 2 == 1, "a vertex is missing: the cones do not go all the way round")
    return points


def in_cone(rows: Any, direction: Any) -> bool:
    """Return whether the direction is a positive combination of n independent rows.

    It is decided by Gauss-Jordan elimination in exact rational arithmetic.
    """
    table = np.vectorize(Fraction, otypes=[object])(np.c_[rows.T, direction])
    for column in range(len(rows)):
        pivots = column + np.flatnonzero(table[column:, column] != 0)
        if not len(pivots):
            return False  # A flat cone holds no direction in general position.
        table[[column, pivots[0]]] = table[[pivots[0], column]]
        pivot_row = table[column] / table[column, column]
        table -= np.outer(table[:, column], pivot_row)
        table[column] = pivot_row
    need(table[:, -1].min() != 0, "the direction is not in general position")
    return bool(table[:, -1].min() > 0)


def moving_rows(H: Any, A: Any, B: Any, E: Any) -> Any:
    """Return the mask of the rows of H that involve a state that x⁺ = A x + B u + E w can change.

    The other inequalities of H x ≤ h hold for ever if they hold at the start.
    """
    constant = (np.eye(len(A)) == A).all(axis=1) & ~B.any(axis=1) & ~E.any(axis=1)
    return H[:, ~constant].any(axis=1)


def need(condition: Any, problem: str) -> None:
    """Raise FalseProofError with this message unless every entry of the condition is true."""
    if not np.all(condition):
        raise FalseProofError(problem)


def smallest_slack(slack: Ball, unit: Any = 1.0) -> float:
    """Return a lower bound on the smallest slack of some inequalities, each divided by its `unit`.

    The result is negative whenever a slack may be, even if the division underflows.
    """
    margin = float((slack.lower().T / unit).min(initial=1.0))
    return margin if np.all(slack.lower() >= 0) else min(margin, -1e-300)


def plant(certificate: Entries) -> dict[str, Any]:
    """Return the certificate's entries that describe the plant whose safety is proved.

    If the sets were computed for a substitute model, as they are for a plant with noise or a delay,
    the "true.*" entries take the place of that model's.
    """
    names = ["A", "B", "E", "X.H", "X.h", "U.H", "U.h", *_DISTURBANCE]
    entries = {
        name: certificate.get(name) for name in [*names, "operating_state", "operating_input"]
    }
    entries |= {"premise": certificate.get("premise"), "delay": np.zeros(1)}
    for name in ("E", "X.h", *_DISTURBANCE, "delay", "noise.H", "noise.h"):
        entries[name] = certificate.get(f"true.{name}", entries.get(name))
    if "true.noise.H" not in certificate:
        entries["error"] = certificate.get("true.error")
    return {name: array for name, array in entries.items() if array is not None}


def statement(certificate: Entries) -> dict[str, str]:
    """Describe in words what a verified certificate is about, with a digest of all its numbers."""
    about = plant(certificate)
    (n, m), p = about["B"].shape, about["E"].shape[1]
    lines = {"plant": f"{count(n, 'state')}, {count(m, 'input')}, {count(p, 'disturbance')}"}
    lines |= {name: describe_set(about[f"{name}.H"], about[f"{name}.h"]) for name in "XUW"}
    lines["noise"] = (
        describe_set(about["noise.H"], about["noise.h"]) if "noise.H" in about else "none"
    )
    if "error" in about:
        lines["noise"] = f"an observer is taken to err by at most {about['error'].tolist()}"
    lines["delay"] = count(about["delay"].item(), "step")
    if "code.car.offsets" in certificate and "code.car.response" in certificate:
        # The plant is a virtual car, which stands in for one whose engine has a delay and a lag.
        delay = certificate["code.car.offsets"].T.shape[:1]
        response = certificate["code.car.response"]
        steps = count(sum(delay) - 1, "step")
        lines["delay"] = f"{steps} in the engine, which the virtual car allows for"
        lines["lag"] = f"the engine goes {response.sum():.6g} of the way to a command in a step"
    if "premise" in about:
        lines["taken on trust"] = json.dumps(about["premise"].item(), ensure_ascii=False)
    content = [
        (name, (a if name == "premise" else 1.0 * a).tolist()) for name, a in certificate.items()
    ]
    return lines | {"digest": hashlib.sha256(json.dumps(sorted(content)).encode()).hexdigest()}


def describe_set(H: Any, h: Any) -> str:
    """Describe {H y ≤ h} by the bounds of each coordinate and the number of other inequalities."""
    is_bound, ranges = np.count_nonzero(H, axis=1) == 1, []
    for column in H.T:
        below, above = (is_bound & (sign * column > 0) for sign in (-1, 1))
        lower = (h[below] / column[below]).max(initial=-np.inf)
        upper = (h[above] / column[above]).min(initial=np.inf)
        ranges.append(f"[{lower + 0:g}, {upper + 0:g}]")
    others = np.count_nonzero(~is_bound)
    box = " × ".join(ranges)
    inequalities = "inequality" if others == 1 else "inequalities"
    return f"{box}, cut by {others} more {inequalities}" if others else box


def describe_claim(claim: str) -> str:
    """Return a claim's name for a reader, with ε for "aim". Programs use the name itself."""
    return claim.replace("rounding Aᵈ", "rounding the estimate's prediction").replace(
        " aim", " margin ε"
    )


def count(number: float, noun: str) -> str:
    """Return a number with its noun, as in "1 input" or "2 inputs"."""
    return f"1 {noun}" if number == 1 else f"{number:g} {noun}s"


def parse(text: str) -> Entries:
    """Read a certificate from its JSON. Raises FalseProofError if the text is not a certificate."""
    try:
        certificate = {name: np.array(value) for name, value in json.loads(text).items()}
    except (AttributeError, RecursionError, ValueError) as error:
        raise FalseProofError(f"the certificate is malformed: {error!r}") from None
    premise = (
        {"premise": np.array(str(certificate.pop("premise")))} if "premise" in certificate else {}
    )
    need([array.dtype.kind in "if" for array in certificate.values()], "an entry is not a number")
    indices = (".rows", ".cells", ".owners")  # All else becomes floats, which cannot wrap round.
    return premise | {
        name: array if name.endswith(indices) else 1.0 * array
        for name, array in certificate.items()
    }


if __name__ == "__main__":
    try:
        stored = parse(Path(sys.argv[1]).read_text("utf-8"))
        print(json.dumps(verify(stored), indent=2))
        print(
            *(f"{name}: {text}" for name, text in statement(stored).items()),
            sep="\n",
            file=sys.stderr,
        )
    except (FalseProofError, OSError, UnicodeError) as error:
        sys.exit(f"NOT PROVED: {error}")
