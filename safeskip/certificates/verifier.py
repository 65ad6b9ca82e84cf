"""Checks a certificate, with no solver and no other part of safeskip: python verifier.py FILE

The plant is x⁺ − x̄ = A (x − x̄) + B (u − ū) + E (w − w̄). With X_I = {x : H x ≤ h}, an input's
*excess* at x is the greatest entry of H x⁺ − h over all w in W. The monitor accepts an input in U
whose excess, computed in floating point, is at most −aim. The claims are:

1. Rounding changes that excess by at most aim / 4.
2. Every state of X_I has an input in U whose excess is at most −2 aim. By 1, it is accepted.
3. The states with H x − h ≤ −aim / 2, where by 1 an accepted input leads, lie in X.
4. Neither X_I nor W is empty. In states that never change, X_I passes X by rounding at most.

So from a start in X_I and X, the state never leaves them. docs/method.md has the argument in full.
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
ROUNDING = 1e-9  # A point that is meant to lie on a set's edge may miss it by this share.
_DISTURBANCE = ("W.H", "W.h", "operating_disturbance")
Proof = Mapping[str, Any]
"""Arrays by name. A set S is S.H and S.h; the other names with a dot are evidence."""


class FalseProofError(ValueError):
    """The evidence does not show what it must."""


class Ball:
    """Real numbers that lie within `radius` of `centre`, whatever rounding has done."""

    __array_ufunc__ = None  # So that numpy leaves array @ Ball to Ball.

    def __init__(self, centre: Any, radius: Any = 0.0) -> None:
        self.centre = np.asarray(centre, dtype=float)
        self.radius = radius * (1 + 1e-9) + np.full(self.centre.shape, 1e-150)  # Its own rounding.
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
        """A sum of k products errs by at most k EPS times that of their sizes (Higham, 2002)."""
        other = other if isinstance(other, Ball) else Ball(other)
        size, terms = abs(other.centre), self.centre.shape[-1]
        radius = abs(self.centre) @ (other.radius + terms * EPS * size)
        return Ball(self.centre @ other.centre, radius + self.radius @ (size + other.radius))

    def lower(self) -> Any:
        return np.nextafter(self.centre - self.radius, -np.inf)

    def size(self) -> Any:
        return np.nextafter(abs(self.centre) + self.radius, np.inf)


def need(condition: Any, problem: str) -> None:
    if not np.all(condition):
        raise FalseProofError(problem)


def least(slack: Ball, unit: Any = 1.0) -> float:
    """The least slack, each row in its unit. No unit can hide that one is negative."""
    margin = float((slack.lower().T / unit).min(initial=1.0))
    return margin if np.all(slack.lower() >= 0) else min(margin, -1e-300)


def around(H: Any, h: Any, point: Any, name: str) -> Ball:
    """The h of a set that is moved from a point in it to 0. It grows to hold 0 for certain."""
    room = -(Ball(H) @ point - h).lower()
    need(room >= -ROUNDING * (abs(H) @ abs(point) + abs(h)), f"{name} does not hold its own middle")
    return Ball(np.maximum(room, 0))


def support(H: Any, h: Ball, box: Any, directions: Ball, proof: Proof, name: str) -> Ball:
    """An upper bound on d·y over {H y ≤ h}, for each direction d, given that |y| ≤ box there.

    For multipliers λ ≥ 0, d·y = λ H y + (d − λ H) y ≤ λ h + |d − λ H| box.
    """
    rows, multipliers = proof[f"{name}.rows"], proof[f"{name}.multipliers"]
    need(multipliers >= 0, f"{name}: a multiplier is negative")
    need(len(rows) == len(multipliers) == len(directions.centre), f"{name}: a row has no evidence")
    weights = Ball(multipliers[:, None])
    residual = directions - (weights @ H[rows])[:, 0]
    return (weights @ h[rows][..., None])[:, 0, 0] + Ball(residual.size()) @ box


def bounding_box(H: Any, h: Ball, proof: Proof, name: str) -> Any:
    """A box with |y| ≤ box on {H y ≤ h}, in which the bounds of `support` are strict.

    With h raised to at least 0, a point outside the box could be scaled onto its surface and stay
    in the set. There the strict bounds would fail.
    """
    box = proof[f"{name}.box"]
    axes = Ball(np.vstack([np.eye(len(box)), -np.eye(len(box))]))
    reach = support(H, Ball(np.maximum(-(-h).lower(), 0)), box, axes, proof, f"{name}.box")
    need(box > 0, f"{name}: its box is empty")
    need((-reach + np.tile(box, 2)).lower() > 0, f"{name} is not shown to be bounded")
    return box


def corners(H: Any, h: Ball, proof: Proof) -> Any:
    """Points whose convex hull holds {H y ≤ h}. A missing vertex is found out here.

    A cell is n rows of H, with a point that lies on or beyond each of them. In any direction in
    the cone of those rows, no point of the set goes further than that point. So it is enough
    that the cones cover all directions. They do if each face of a cone is shared by an even number
    of cones, since the number that hold a direction then has one parity, and if that is odd once.
    """
    points, cells, owners = proof["cover.points"], proof["cover.cells"], proof["cover.owners"]
    inner, direction = proof["cover.inner"], proof["cover.direction"]
    need(cells.shape == (len(owners), H.shape[1]) and cells.min() >= 0, "the cells are malformed")
    need((h - Ball(H) @ inner).lower() > 0, "the inner point is not inside")  # No cone has a line.
    beyond = (Ball(H[cells]) @ points[owners][..., None])[..., 0] - h[cells]
    need(beyond.lower() >= 0, "a cell's point is short of one of its rows")

    ordered = np.sort(cells, axis=1)
    faces = np.vstack([np.delete(ordered, column, axis=1) for column in range(H.shape[1])])
    _, counts = np.unique(np.c_[faces, np.zeros(len(faces), int)], axis=0, return_counts=True)
    need(counts % 2 == 0, "a vertex is missing: the cones leave a gap")

    # A cone can hold the direction only if its point goes at least as far as the inner one.
    outdone = ((Ball(inner) - points[owners]) @ direction).lower() > 0
    holding = sum(in_cone(H[cell], direction) for cell in cells[~outdone])
    need(holding % 2 == 1, "a vertex is missing: the cones do not go all the way round")
    return points


def in_cone(rows: Any, direction: Any) -> bool:
    """Whether the direction is a positive sum of n independent rows, in exact arithmetic."""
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
    """The rows that involve a state that can change. The others hold for ever, if at the start."""
    constant = (np.eye(len(A)) == A).all(axis=1) & ~B.any(axis=1) & ~E.any(axis=1)
    return H[:, ~constant].any(axis=1)


def margins(proof: Proof) -> dict[str, float]:
    """For each claim, a lower bound on how far it holds. It is proved if that is not negative."""
    A, B, E, aim = proof["A"], proof["B"], proof["E"], proof["aim"].item()
    x0, u0, w0 = (proof[f"operating_{name}"] for name in ("state", "input", "disturbance"))
    need(aim > 0, "the aim must be positive")

    def deviations(name: str, origin: Any) -> tuple[Any, Ball]:
        return proof[f"{name}.H"], -(Ball(proof[f"{name}.H"]) @ origin) + proof[f"{name}.h"]

    (H, h), (HX, hX) = deviations("X_I", x0), deviations("X", x0)
    (HU, hU), HW = deviations("U", u0), proof["W.H"]
    hW = around(HW, proof["W.h"], w0, "W")
    states = bounding_box(H, h, proof, "X_I")
    inputs = bounding_box(HU, hU, proof, "U")
    disturbances = bounding_box(HW, hW, proof, "W")

    moving = moving_rows(H, A, B, E)
    normals, worst = Ball(H[moving]), proof["worst"]  # The monitor takes both from here.
    pushed = support(HW, hW, disturbances, normals @ E, proof, "worst")
    need((-pushed + worst).lower() >= 0, "a disturbance can push further than is allowed for")

    # The monitor's excess is two nested sums, of fewer than `terms` terms in all.
    sizes = abs(A) @ (states + 2 * abs(x0)) + abs(B) @ (inputs + 2 * abs(u0)) + abs(x0)
    terms = 3 * len(A) + 2 * len(u0) + 8
    rounding = terms * EPS * (abs(H[moving]) @ sizes + abs(proof["X_I.h"][moving]) + abs(worst))

    room, limits = h[moving] - worst - 2 * aim, moving_rows(HX, A, B, E)
    constant = Ball(HX[~limits])
    if "gain" in proof:  # The input is u = ū + K (x − x̄).
        closed_loop = Ball(B) @ proof["gain"] + A
        stays = room - support(H, h, states, normals @ closed_loop, proof, "stays")
        in_U = hU - support(H, h, states, Ball(HU) @ proof["gain"], proof, "in_U")
        inner = proof.get("X_I.point", 0 * x0)
        needed = HX[~limits].any()
        reach = support(H, h, states, constant, proof, "still") if needed else constant @ inner
    else:  # Each corner has an input. Between corners, mix their inputs as the state mixes them.
        points, witnesses = corners(H, h, proof), proof["witnesses"]
        need(len(witnesses) == len(points), "a corner has no input")
        stays = room[:, None] - normals @ (Ball(A) @ points.T + Ball(B) @ witnesses.T)
        in_U = hU[:, None] - Ball(HU) @ witnesses.T
        inner, reach = points.mean(axis=0), -Ball((-constant @ points.T).lower().min(axis=1))
    need((h - Ball(H) @ inner).lower() > 0, "X_I is not shown to hold any state")
    size = (hX[~limits] - constant @ inner).size() + abs(HX[~limits]) @ abs(x0)
    still = least(hX[~limits] - reach + ROUNDING * size, size)
    in_X = hX[limits] - support(H, h - moving * aim / 2, states, Ball(HX[limits]), proof, "in_X")

    return {
        "X_I lies in X": least(in_X, abs(HX[limits]) @ states) if still >= 0 else still,
        "X_I is robustly invariant": least(stays),
        "the inputs that keep it so lie in U": least(in_U, abs(HU) @ inputs),
        "rounding cannot cross the monitor's aim": float(aim / 4 - rounding.max(initial=0.0)),
    }


def with_memory(proof: Proof) -> dict[str, Any]:
    """The statement under "plans.", which is about the plant and a memory that holds its plan.

    The memory is more states, which more inputs overwrite. It cannot touch the plant, X or U.
    """
    own = {name.removeprefix("plans."): proof[name] for name in proof if name.startswith("plans.")}
    size = len(own["memory"])
    identity, zeros = np.eye(size), np.zeros(size)

    def beside(plant: Any, memory: Any) -> Any:
        above = np.pad(plant, ((0, 0), (0, memory.shape[1])))
        return np.vstack([above, np.pad(memory, ((0, 0), (plant.shape[1], 0)))])

    return own | {
        "A": beside(proof["A"], 0 * identity),
        "B": beside(proof["B"], identity),
        "E": beside(proof["E"], identity[:, :0]),
        "X.H": beside(proof["X.H"], identity[:0]),
        "U.H": beside(proof["U.H"], np.vstack([identity, -identity])),
        "U.h": np.r_[proof["U.h"], own["memory"], own["memory"]],
        "operating_state": np.r_[proof["operating_state"], zeros],
        "operating_input": np.r_[proof["operating_input"], zeros],
        **{name: proof[name] for name in ("X.h", "W.H", "W.h", "operating_disturbance")},
    }


def plan_margins(proof: Proof) -> dict[str, float]:
    """The same claims for the states with their plans, by which a large plant's X_I is given."""
    return {f"with plans: {claim}": at for claim, at in margins(with_memory(proof)).items()}


def true_margins(proof: Proof) -> dict[str, float]:
    """The claims under "true.": that the plant above is a sound stand-in for a real one.

    The real one's inputs act d steps late, and its state x is known as x̂, within `error`. The plant
    above is that of z, which is x̂ predicted over the inputs in flight. d steps on, x is z plus Aᵈ
    times the error, plus d disturbances. With a step, x̂ must move by at most δ = |A| error + E w −
    error to keep its bound, and so z by Aᵈ δ. If x is measured exactly, δ is E w itself.
    """
    A, E, HX, HW = proof["A"], proof["true.E"], proof["X.H"], proof["true.W.H"]
    hW = around(HW, proof["true.W.h"], proof["true.operating_disturbance"], "the true W")
    delay = proof["true.delay"].item()
    need(delay >= 0 and delay == int(delay), "the delay is not a whole number of steps")
    box, axes = bounding_box(HW, hW, proof, "true.W"), np.vstack([np.eye(len(A)), -np.eye(len(A))])

    def pushed(directions: Ball, name: str) -> Ball:
        return support(HW, hW, box, directions @ E, proof, name)

    room, ahead = Ball(proof["true.X.h"]) - proof["X.h"], Ball(np.eye(len(A)))
    for steps in range(int(delay)):
        room, ahead = room - pushed(Ball(HX) @ ahead, f"true.late{steps}"), ahead @ A
    if "true.error" in proof:
        error, source = proof["true.error"], np.eye(len(A))
        room = room - Ball((Ball(HX) @ ahead).size()) @ error
        growth = (Ball(abs(axes) @ abs(A)) - abs(axes)) @ error
        moves = Ball(proof["W.h"]) - growth - pushed(Ball(axes), "true.pushes")
        need(np.array_equal(proof["W.H"], axes) and error.min() >= 0, "δ has no box")
        need(not proof["operating_disturbance"].any(), "δ must count from 0")
        need(moves.lower() >= 0, "the estimate may have to move further than is allowed for")
    else:
        same = [np.array_equal(proof[name], proof[f"true.{name}"]) for name in _DISTURBANCE]
        need(same, "the disturbances are not the true ones")
        source = E
    if "true.noise.H" in proof:  # The state is measured whole, so the noise bounds the error.
        HV = proof["true.noise.H"]
        hV = -(Ball(HV) @ proof["true.bias"]) + proof["true.noise.h"]
        within, size = bounding_box(HV, hV, proof, "true.noise"), HV.shape[1]
        inner = proof.get("true.noise.point", proof["true.bias"])
        around(HV, proof["true.noise.h"], inner, "the noise")
        sides = Ball(np.vstack([np.eye(size), -np.eye(size)]))
        noise = support(HV, hV, within, sides, proof, "true.noise.box")
        need((-noise + np.tile(proof["true.error"][:size], 2)).lower() >= 0, "the noise is larger")

    rounded = Ball((Ball(proof["X_I.H"]) @ (ahead @ source - proof["E"])).size()) @ proof["W.box"]
    unit = abs(HX) @ proof["X_I.box"] + 1e-150
    assumed = "true.error" in proof and "true.noise.H" not in proof  # An observer must keep to it.
    claim = "the true state is in X" + ", if its estimate errs by at most true.error" * assumed
    return {
        claim: least(room[HX.any(axis=1)], unit[HX.any(axis=1)]),
        "rounding Aᵈ cannot cross the aim": float(proof["aim"].item() / 8 - rounded.size().max()),
    }


def need_shapes(proof: Proof) -> None:
    """The statement must be of one plant. Otherwise numpy would stretch an array to fit."""
    (n, m), p = proof["B"].shape, proof["E"].shape[1]
    shapes = {"A": (n, n), "E": (n, p), "operating_state": (n,), "operating_input": (m,)}
    shapes |= {"operating_disturbance": (p,), "gain": (m, n), "true.error": (n,)}
    shapes |= {"true.X.h": proof["X.h"].shape}
    shapes |= {f"{name[:-1]}h": proof[name].shape[:1] for name in proof if name.endswith(".H")}
    for name in shapes.keys() & proof.keys():
        need(proof[name].shape == shapes[name], f"the certificate is malformed: the size of {name}")


@np.errstate(all="ignore")  # Ball refuses what overflows.
def verify(proof: Proof) -> dict[str, float]:
    """The margins, if all claims are proved. Raises FalseProofError otherwise."""
    try:
        numbers = [array for name, array in proof.items() if name != "premise"]
        need([np.isfinite(array).all() for array in numbers], "a number is not finite")
        need(proof["format"].tolist() == [FORMAT], f"this verifier reads format {FORMAT}")
        need_shapes(proof)
        found = margins(proof)
        if any(name.startswith("plans.") for name in proof):
            found |= plan_margins(proof)
        if any(name.startswith("true.") for name in proof):
            found |= true_margins(proof)
    except FalseProofError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise FalseProofError(f"the certificate is malformed: {error!r}") from None
    for claim, margin in found.items():
        need(margin >= 0, f"'{claim}' is not shown: it misses by {-margin:.3g}")
    return found


def plant(proof: Proof) -> dict[str, Any]:
    """What the proof is about: the true plant, where another stands in for it."""
    names = ["A", "B", "E", "X.H", "X.h", "U.H", "U.h", *_DISTURBANCE]
    found = {name: proof.get(name) for name in [*names, "operating_state", "operating_input"]}
    found |= {"premise": proof.get("premise"), "delay": np.zeros(1)}
    for name in ("E", "X.h", *_DISTURBANCE, "delay", "noise.H", "noise.h"):
        found[name] = proof.get(f"true.{name}", found.get(name))
    if "true.noise.H" not in proof:
        found["error"] = proof.get("true.error")
    return {name: array for name, array in found.items() if array is not None}


def statement(proof: Proof) -> dict[str, str]:
    """What a verified proof is about, in words. The digest changes with any number in it."""
    about = plant(proof)
    (n, m), p = about["B"].shape, about["E"].shape[1]
    lines = {"plant": f"{n} states, {m} inputs, {p} disturbances"}
    lines |= {name: sides(about[f"{name}.H"], about[f"{name}.h"]) for name in "XUW"}
    lines["noise"] = sides(about["noise.H"], about["noise.h"]) if "noise.H" in about else "none"
    if "error" in about:
        lines["noise"] = f"an observer is taken to err by at most {about['error'].tolist()}"
    lines["delay"] = f"{about['delay'].item():g} steps"
    if "code.car.offsets" in proof and "code.car.response" in proof:  # The plant is a virtual car.
        delay, response = proof["code.car.offsets"].T.shape[:1], proof["code.car.response"]
        lines["delay"] = f"{sum(delay) - 1} steps in the engine, which the virtual car allows for"
        lines["lag"] = f"the engine goes {response.sum():.6g} of the way to a command in a step"
    if "premise" in about:
        lines["taken on trust"] = json.dumps(about["premise"].item(), ensure_ascii=False)
    content = [(name, (a if name == "premise" else 1.0 * a).tolist()) for name, a in proof.items()]
    return lines | {"digest": hashlib.sha256(json.dumps(sorted(content)).encode()).hexdigest()}


def sides(H: Any, h: Any) -> str:
    """Each coordinate's own bounds, and how many inequalities join coordinates."""
    is_bound, ranges = np.count_nonzero(H, axis=1) == 1, []
    for column in H.T:
        below, above = (is_bound & (sign * column > 0) for sign in (-1, 1))
        lower = (h[below] / column[below]).max(initial=-np.inf)
        upper = (h[above] / column[above]).min(initial=np.inf)
        ranges.append(f"[{lower + 0:g}, {upper + 0:g}]")
    others = np.count_nonzero(~is_bound)
    return " × ".join(ranges) + f", cut by {others} more inequalities" * bool(others)


def parse(text: str) -> Proof:
    """A certificate from its JSON. Raises FalseProofError if it is none."""
    try:
        proof = {name: np.array(value) for name, value in json.loads(text).items()}
    except (AttributeError, RecursionError, ValueError) as error:
        raise FalseProofError(f"the certificate is malformed: {error!r}") from None
    premise = {"premise": np.array(str(proof.pop("premise")))} if "premise" in proof else {}
    need([array.dtype.kind in "if" for array in proof.values()], "an entry is not a number")
    indices = (".rows", ".cells", ".owners")  # All else is floating point, which cannot wrap round.
    return premise | {name: a if name.endswith(indices) else 1.0 * a for name, a in proof.items()}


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
