"""The certificate's claims for the very numbers in an export's C files.

`verifier` proves that an input is safe if it leads to H x ≤ h − worst − ⅝ aim, and that every state
of X_I has one that leads further in. Here `rounding` is set against both:

1. An input that the C accepts leads that far in.
2. The C accepts the certificate's own input, which it finds with no solver.
3. Under noise, the C's estimate keeps to the bounds that the certificate takes for granted.
4. The C's tests of its assumptions pass nothing that breaks one by more than a tolerance.

Only the test of W in claim 4 takes a solver to check. The rest needs numpy alone.

The certificate's entries under "code." say which row of the C stands for which of its own.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.certificates import verifier
from safeskip.certificates.verifier import Ball, FalseProofError, Proof, need
from safeskip.export.numbers import UNBOUNDED, tightest
from safeskip.export.rounding import Rounding, input_bounds

HALVINGS = {24: 24, 53: 48}
"""The steps of a bisection, by the binary digits of the C's numbers."""
_TOLERANCE = 2e-8  # As a share of X, what a test of an assumption may pass beyond its rounding.
_UNDERFLOWS = 1e-12  # The square of a shorter distance might.
_SHAPES = {  # of the tables that numpy would stretch to fit
    "NAME_ORDER": "AT_REST FARTHEST DISTANCE_WEIGHT DEEPEST_PUSH PUSH_PER_FRONT_SPEED",
    "NAME_STATES": "MEASURED_AT_REST NOISE ERROR_BOUND REACH PUSH_LOWER PUSH_UPPER",
    "NAME_INPUTS": "OPERATING_INPUT IDLE_INPUT U_LOWER U_UPPER INPUT_SCALE RATE",
    "NAME_MEMORY": "MEMORY_BOUND TAIL_FIRST TAIL_END",
    "X_I_ROWS": "X_I_LOWER X_I_UPPER NEXT_LOWER NEXT_UPPER CLEAR_WITHIN",
    "PLAN_ROWS": "PLANS_END PLANS_LOWER PLANS_UPPER NEXT_PLANS_LOWER NEXT_PLANS_UPPER",
    "W_ROWS": "W_FIRST W_END W_LOWER W_UPPER",
    "SIDES": "SIDE_UPPER",
    "NAME_ORDER NAME_ORDER": "A",
    "NAME_ORDER NAME_INPUTS": "B",
    "NAME_INPUTS NAME_ORDER": "GAIN FOLLOWING_GAIN",
    "NAME_MEMORY NAME_MEMORY": "TAIL",
    "X_I_ROWS NAME_ORDER": "X_I",
    "W_ROWS NAME_ORDER": "W",
    "X_ROWS NAME_ORDER": "X",
    "NAME_DELAY X_ROWS": "X_UPPER_AHEAD",
    "SIDES NAME_INPUTS": "SIDE",
    "NAME_ORDER NAME_COMMANDS": "VIRTUAL_OFFSETS",
    "WAYS": "SKIP_HOLDS SKIP_FOLLOWS",
    "WAYS NAME_INPUTS": "SKIP_INPUTS",
    "": "STOPPING_GAIN LEAST_SIGNAL RESPONSE SEARCH_ROOM SIDE_ROUNDING NEGLIGIBLE",
}
Code = Mapping[str, Any]
"""The constants of the C, by name."""


class Rows(NamedTuple):
    """The rows of X_I that can move, or those of its plans, as the C checks them."""

    joined: int
    """How many rows the C has."""
    sides: Indices
    """See `two_sided`."""
    error: Array
    """Of the C's value for each."""
    safe: Array
    """A value up to this is safe, whatever the error."""
    slope: Array
    """How each grows with the input, and then with the next plan."""
    reached: Ball
    """The certificate's own input leads to this or less."""


def listed_rows(proof: Proof, code: Code, rounding: Rounding, margin: float = 0.0) -> Rows:
    table, sides = code["X_I"], proof["code.X_I.rows"]
    return _rows(proof, table, sides, rounding, rounding.next, rounding.next_error, margin)


def plan_rows(proof: Proof, code: Code, rounding: Rounding, margin: float = 0.0) -> Rows:
    n, bound = len(rounding.next), code["MEMORY_BOUND"]
    table = _within(code["PLANS"], 0 * code["PLANS_END"], code["PLANS_END"])
    size, error = np.r_[rounding.next, bound], np.r_[rounding.next_error, 0 * bound]
    need(table.shape[1] == n + code["NAME_MEMORY"], "the C's plans have another size")
    statement, sides = verifier.with_memory(proof), proof["code.plans.rows"]
    return _rows(statement, table, sides, rounding, size, error, margin)


def _rows(
    proof: Proof,
    table: Array,
    sides: Indices,
    rounding: Rounding,
    size: Array,
    error: Array,
    margin: float,
) -> Rows:
    H, epsilon = proof["X_I.H"], proof["aim"].item()
    moving = verifier.moving_rows(H, proof["A"], proof["B"], proof["E"])
    need(sides.shape == moving.shape and sides.min() >= 0, "a row of X_I has none in the C")
    H, sides = H[moving], sides[moving]
    room = -(Ball(H) @ proof["operating_state"]) + proof["X_I.h"][moving] - proof["worst"]
    error = rounding.product(np.vstack([table, -table])[sides], H, size, error)
    safe = (room - 0.75 * epsilon - error).lower()
    return Rows(len(table), sides, error, safe, abs(H @ proof["B"]), room - 2 * epsilon - margin)


def clearances(code: Code) -> Array:
    """For each row of the C, the squared distance below which it and all later rows hold.

    That is by Cauchy and Schwarz. A thousandth is far more than rounding can do to the distance.
    """
    room = np.maximum(np.minimum(code["NEXT_UPPER"], -code["NEXT_LOWER"]), 0)
    radii = room / np.linalg.norm(code["X_I"] / code["DISTANCE_WEIGHT"], axis=1)
    radii = np.where(radii > _UNDERFLOWS, np.minimum(radii, 1 / _UNDERFLOWS), 0)
    return 0.999 * np.minimum.accumulate(radii[::-1] ** 2)[::-1]


def plan_box(proof: Proof) -> Array:
    """A box around the plans. Single precision needs a closer one than the verifier's."""
    pairs, n = verifier.with_memory(proof), len(proof["A"])
    if "code.plans.box" not in proof:
        return pairs["X_I.box"][n:]
    h = -(Ball(pairs["X_I.H"]) @ pairs["operating_state"]) + pairs["X_I.h"]
    return verifier.bounding_box(pairs["X_I.H"], h, proof, "code.plans")[n:]


def slanted_sides(proof: Proof) -> tuple[Array, Array]:
    """The rows of U that join inputs, on deviations, as shares of U."""
    H = proof["U.H"]
    slanted, unit = np.count_nonzero(H, axis=1) > 1, abs(H) @ proof["U.box"]
    return (H / unit[:, None])[slanted], ((proof["U.h"] - H @ proof["operating_input"]) / unit)[
        slanted
    ]


def own_input_error(proof: Proof, code: Code, rounding: Rounding) -> Array:
    """How far the input that NAME_rescue begins with can be from the certificate's."""
    errors = [rounding.resolution]
    if not code["SEARCHES"]:
        law = code["GAIN"], proof["gain"], rounding.states, rounding.state_error
        errors.append(rounding.law_error(*law))
    if "plans.aim" in proof:
        bound, table = code["MEMORY_BOUND"], code["PLANNED_INPUT"]
        size, error = np.r_[rounding.states, bound], np.r_[rounding.state_error, 0 * bound]
        errors.append(rounding.law_error(table, proof["plans.gain"][: len(table)], size, error))
    return np.array(errors)


def side_error(proof: Proof, code: Code, rounding: Rounding) -> float:
    """By how much the certificate's own input can seem to pass a slanted side of U."""
    H, h = slanted_sides(proof)
    error = own_input_error(proof, code, rounding).max(axis=0) + rounding.input_error
    computed = rounding.product(code["SIDE"], H, rounding.inputs, error)
    exact = 8 * verifier.EPS * (abs(H) @ abs(proof["operating_input"]) + abs(h))
    return float((computed + abs(code["SIDE_UPPER"] - h) + exact).max())


def noise_and_pushes(proof: Proof) -> tuple[Array, Array]:
    """How far the noise is from its middle, and how far a disturbance pushes up and then down."""

    def support(name: str, origin: str, matrix: Array, evidence: str) -> Array:
        H, axes = proof[f"{name}.H"], np.vstack([np.eye(len(matrix)), -np.eye(len(matrix))])
        h = (
            verifier.around(H, proof[f"{name}.h"], proof[origin], name)
            if name == "true.W"
            else None
        )
        h = h or -(Ball(H) @ proof[origin]) + proof[f"{name}.h"]
        box = verifier.bounding_box(H, h, proof, name)
        return -(-verifier.support(H, h, box, Ball(axes) @ matrix, proof, evidence)).lower()

    measured = np.eye(len(proof["true.bias"]))
    noise = support("true.noise", "true.bias", measured, "true.noise.box").reshape(2, -1)
    pushes = support("true.W", "true.operating_disturbance", proof["true.E"], "true.pushes")
    return noise.max(axis=0), pushes.reshape(2, -1)[:, : len(measured)]


def margins(proof: Proof, code: Code, proved: Mapping[str, float]) -> dict[str, float]:
    """For each claim, how far it holds. `proved` has the margins that `verifier` found."""
    _same_plant(proof, code)
    rounding, m = Rounding(proof, code), len(proof["operating_input"])
    own = own_input_error(proof, code, rounding)
    rows = listed_rows(proof, code, rounding, proved["X_I is robustly invariant"])
    searching = 2 * code["SEARCH_ROOM"] if code["SEARCHES"] else 0.0
    moved = rows.slope @ own[0 if code["SEARCHES"] else 1] + searching
    found = _both_ways("", rows, code["NEXT_LOWER"], code["NEXT_UPPER"], moved)
    _rescue(proof, code, rows)
    need(code["CLEAR_WITHIN"] <= clearances(code), "the C leaves out a row that can fail")
    if "plans.aim" in proof:
        rows = plan_rows(proof, code, rounding, proved["with plans: X_I is robustly invariant"])
        n, box = len(proof["A"]), plan_box(proof)
        table, exact = (
            _within(code["TAIL"], code["TAIL_FIRST"], code["TAIL_END"]),
            proof["plans.gain"],
        )
        need(not exact[m:, :n].any(), "a plan's tail depends on the state")
        tail = rounding.product(table, exact[m:, n:], box, 0.0)
        need(code["MEMORY_BOUND"] >= box + tail, "the C would refuse a plan for its size")
        ends = code["NEXT_PLANS_LOWER"], code["NEXT_PLANS_UPPER"]
        found |= _both_ways("with plans: ", rows, *ends, rows.slope @ np.r_[own[-1], tail])
    _in_U(proof, code, rounding)
    if code["NAME_CAR"]:
        _car(proof, code)
    if "true.error" in proof:
        found["the C's estimate keeps to its bounds"] = _estimator(proof, code, rounding)
    else:
        _test_of_W(proof, code, rounding)
    _test_of_X_I(proof, code, rounding)
    if code["NAME_DELAY"]:
        _test_of_start(proof, code, rounding)
    return found


def verify(proof: Proof, code: Code, proved: Mapping[str, float]) -> dict[str, float]:
    """The margins, if all claims hold. Raises FalseProofError otherwise."""
    try:
        found = margins(proof, code, proved)
    except FalseProofError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise FalseProofError(f"the C's numbers are malformed: {error!r}") from None
    for claim, margin in found.items():
        need(margin >= 0, f"'{claim}' is not shown: it misses by {-margin:.3g}")
    return found


def _both_ways(
    prefix: str, rows: Rows, lower: Array, upper: Array, moved: Array
) -> dict[str, float]:
    """Claims 1 and 2. `moved` is how far rounding the certificate's input can move each row."""
    ends = np.r_[upper, -lower]
    lowest, highest = tightest(
        rows.joined, rows.sides, -(-rows.reached - rows.error - moved).lower()
    )
    needed = np.minimum(np.r_[highest, -lowest], UNBOUNDED / 2)
    return {
        f"{prefix}an input that the C accepts is safe": float((rows.safe - ends[rows.sides]).min()),
        f"{prefix}the C has a safe input with no solver": float((ends - needed).min()),
    }


def _same_plant(proof: Proof, code: Code) -> None:
    """The sizes that the C's loops run to, and the parts that it compiles."""
    n, m = proof["B"].shape
    sizes = {
        "NAME_ORDER": n,
        "NAME_INPUTS": m,
        "NAME_STATES": proof["code.states"].item(),
        "NAME_DELAY": proof["true.delay"].item() if "true.delay" in proof else 0,
        "NAME_NOISY": "true.error" in proof,
        "NAME_MEMORY": len(proof.get("plans.memory", ())),
        "NAME_CAR": "code.car" in proof,
        "NAME_COMMANDS": proof["code.car.offsets"].shape[1] if "code.car.offsets" in proof else 0,
        "X_I_ROWS": len(code["X_I"]),
        "SIDES": len(slanted_sides(proof)[1]),
    }
    if "plans.aim" in proof:
        sizes["PLAN_ROWS"] = len(code["PLANS"])
    for name, size in sizes.items():
        need(code[name] == size, f"the C's {name} is not the certificate's")
    for shape, names in _SHAPES.items():
        for name in code.keys() & names.split():
            expected = tuple(code[size] for size in shape.split())
            need(code[name].shape == expected, f"the C would read past the end of {name}")
    if "W" in code:
        _within(code["W"], code["W_FIRST"], code["W_END"])
    if "PLANNED_INPUT" in code:
        expected = m, n + code["NAME_MEMORY"]
        need(code["PLANNED_INPUT"].shape == expected, "the C would misread PLANNED_INPUT")
    need(code.get("NAME_SIGNALS", 1) > 0, "the C would read past the end of the signal")
    need(code["FARTHEST"] >= proof["X_I.box"], "the C would take a state of X_I to be too far")


def _in_U(proof: Proof, code: Code, rounding: Rounding) -> None:
    lower, upper = input_bounds(proof)
    need((code["U_LOWER"] >= lower) & (code["U_UPPER"] <= upper), "the C's bounds pass those of U")
    idle = proof["code.idle_input"].clip(code["U_LOWER"], code["U_UPPER"])
    is_within = (code["U_LOWER"] <= code["IDLE_INPUT"]) & (code["IDLE_INPUT"] <= code["U_UPPER"])
    need(
        is_within & _is_rounded(code["IDLE_INPUT"], idle, rounding), "the C has another idle input"
    )
    own, m = rounding.own, len(idle)
    need(code["AT_REST"][:own] == 0, "the C does not begin at the operating point")
    if own < len(proof["A"]):
        H, h = proof["X.H"], proof.get("true.X.h", proof["X.h"])
        changes = H[:, own + m :]
        bounds_one = (changes != 0) & (np.count_nonzero(H, axis=1) == 1)[:, None]
        rates = np.where(bounds_one, h[:, None] / np.where(bounds_one, abs(changes), 1), np.inf)
        need(code["RATE"] <= rates.min(axis=0), "the C's rate limit is wider than the plant's")
        need(code["RATE"] > 0, "the C's rate limit lets no input change")
    if code["SIDES"]:
        error, allowed = side_error(proof, code, rounding), code["SIDE_ROUNDING"]
        need(
            error <= allowed <= 1e4 * rounding.unit, "the C's sides of U are not the certificate's"
        )


def _rescue(proof: Proof, code: Code, rows: Rows) -> None:
    """A rescue tries as many inputs as claim 2 needs, and takes only a near miss for rounding."""
    halvings, m = HALVINGS[code["NAME_DIGITS"]], code["NAME_INPUTS"]
    need(code["HALVINGS"] == halvings, "the C's HALVINGS is not that of its precision")
    if code["SEARCHES"]:
        need(code["MAX_TRIALS"] == halvings**m, "the C's MAX_TRIALS is not what its search needs")
        need(code["SEARCH_ROOM"] >= 0.99 * rows.error.max(), "the C's SEARCH_ROOM is too small")
    most = 1.01 * max(1e-10, 8 * proof.get("plans.aim", proof["aim"]).item())
    need(0 <= code["NEGLIGIBLE"] <= most, "the C's NEGLIGIBLE is more than rounding")
    share = code["INPUT_SCALE"] / proof["U.box"]
    need((share > 1e-9) & (share <= 2), "the C's INPUT_SCALE is not of the size of U")
    need(code.get("HORIZON", 1) > 0, "the C would hold no plan")


def _test_of_X_I(proof: Proof, code: Code, rounding: Rounding) -> None:
    """A state that the C takes to be in X_I is so, but for the tolerance."""
    H, h = proof["X_I.H"], proof["X_I.h"] - proof["X_I.H"] @ proof["operating_state"]
    sides, table = proof["code.X_I.rows"], np.vstack([code["X_I"], -code["X_I"]])
    need(_is_rounded(table[sides], H, rounding), "the C's X_I is not the certificate's")
    error = rounding.product(table[sides], H, rounding.states, rounding.state_error)
    ends = np.r_[code["X_I_UPPER"], -code["X_I_LOWER"]][sides]
    most = h + _TOLERANCE + 2 * error + 4 * rounding.unit * abs(h)
    need(ends <= most, "the C would not flag a state outside X_I")
    if "plans.aim" in proof:
        pairs = verifier.with_memory(proof)
        h = pairs["X_I.h"] - pairs["X_I.H"] @ pairs["operating_state"]
        ends = np.r_[code["PLANS_UPPER"], -code["PLANS_LOWER"]][proof["code.plans.rows"]]
        most = h + 3 * pairs["aim"] + 4 * rounding.unit * abs(h)
        need(ends <= most, "the C would not flag a state that has no plan")


def _test_of_W(proof: Proof, code: Code, rounding: Rounding) -> None:
    """What the C takes for a disturbance is one, but for the tolerance.

    Where E W has too many facets to list, that is shown along the axes and the C's own rows.
    """
    from safeskip.polytopes.polytope import Image, Polytope  # Not at the top: it loads a solver.

    scale, centre = proof["X_I.box"], proof["operating_disturbance"]
    E = proof.get("true.E", proof["E"]) / scale[:, None]
    pushes = E @ Polytope(proof["W.H"], proof["W.h"] - proof["W.H"] @ centre)
    table = _within(code["W"], code["W_FIRST"], code["W_END"]) * scale
    H, ends = np.vstack([table, -table]), np.r_[code["W_UPPER"], -code["W_LOWER"]]
    H, ends = H[ends < UNBOUNDED / 2], ends[ends < UNBOUNDED / 2]

    unsure = 2 * (rounding.told_error + rounding.step(code["FARTHEST"], rounding.told_error))
    reach = np.abs(pushes.bounds).max(axis=0)
    error = 2 * unsure / scale + 4 * (len(scale) + 1) * rounding.unit * reach
    allowed = _TOLERANCE * np.maximum(abs(H).sum(axis=1), 1) + abs(H) @ error
    problem = "the C would not flag a disturbance outside W"
    need(ends <= pushes.support(H) + allowed, problem)

    # With each bound moved onto E W, the rows must leave nothing else open.
    is_listed = not isinstance(pushes, Image) or pushes.can_be_enumerated
    facets = pushes.H if is_listed else np.vstack([np.eye(len(scale)), -np.eye(len(scale))])
    passed = Polytope(H, pushes.support(H)).support(facets) - pushes.support(facets)
    need(passed <= abs(facets) @ (_TOLERANCE + error), problem)


def _test_of_start(proof: Proof, code: Code, rounding: Rounding) -> None:
    """A start that the C does not flag stays in X until the first input acts."""
    A, H, HW = proof["A"], proof["X.H"], proof["true.W.H"]
    need(code["X_ROWS"] == len(H), "the C's X_ROWS is not the certificate's")
    need(_is_rounded(code["X"], H, rounding), "the C's X is not the certificate's")
    hW = verifier.around(HW, proof["true.W.h"], proof["true.operating_disturbance"], "the true W")
    room = -(Ball(H) @ proof["operating_state"]) + proof["true.X.h"]
    directions, error = Ball(H), proof.get("true.error", np.zeros(len(A)))
    for steps, ends in enumerate(code["X_UPPER_AHEAD"]):
        pushed, evidence = directions @ proof["true.E"], f"true.late{steps}"
        room = room - verifier.support(HW, hW, proof["true.W.box"], pushed, proof, evidence)
        directions = directions @ A
        most = (room - directions.size() @ error).lower() + _TOLERANCE * abs(H) @ proof["X_I.box"]
        need(ends <= most, "the C would not flag a start that leaves X before an input acts")


def _is_rounded(held: Array, exact: Array, rounding: Rounding) -> Any:
    return abs(held - exact) <= 4 * rounding.unit * abs(exact) + 2 * rounding.tiny


def _car(proof: Proof, code: Code) -> None:
    """The C reads a car's speed as the model has it, and allows for the engine that it names."""
    is_relative = proof["B"][1, 0] < 0  # Only a relative speed falls as the car speeds up.
    need(code["SPEED_IS_RELATIVE"] == is_relative, "the C misreads the car's speed")
    if not is_relative:
        need(not code["NAME_COMMANDS"], "the C has an engine that this car lacks")
        return
    _standstill(proof, code)
    least = code["LEAST_SIGNAL"]
    need(least < -UNBOUNDED / 2 if code["NAME_COMMANDS"] else least == 0, "the C misreads a signal")
    if code["NAME_COMMANDS"]:  # As in driving/virtual_car.py, whose headway this model has.
        period, delay = proof["A"][0, 1], code["NAME_COMMANDS"] - 1
        response, headway = proof["code.car.response"].item(), -proof["B"][0, 0] / period
        need(0 < response <= 1, "the engine does not follow its commands")
        lag = period * (1 - response) / response
        to_speed = np.r_[lag, np.full(delay, period)]
        to_place = np.r_[lag * period * (delay - 1), period**2 * np.arange(delay)[::-1]]
        offsets = -np.array([to_place + headway * to_speed, to_speed])
        is_same = np.allclose(proof["code.car.offsets"], offsets, rtol=1e-12, atol=1e-15)
        need(is_same, "the virtual car's lead is not that of the engine's lag and delay")


def _standstill(proof: Proof, code: Code) -> None:
    """The C spares no more of W than a front car that stops in one step leaves unused."""
    need(np.array_equal(abs(proof["W.H"]), np.tile(np.eye(2), (2, 1))), "a car's W is no box")
    need(code["DEEPEST_PUSH"] <= proof["W.h"] @ (proof["W.H"] < 0), "the C spares too much of W")
    need(code["PUSH_PER_FRONT_SPEED"] >= proof["A"][:, 1], "the C spares too much of W")


def _estimator(proof: Proof, code: Code, rounding: Rounding) -> float:
    """The boxes hold the true state, and the estimate is near all of them but moves within W."""
    own, error, slip = rounding.own, proof["true.error"], rounding.estimator_error
    (noise, pushes), moves = noise_and_pushes(proof), proof["W.h"].reshape(2, -1)
    ends, bound = np.array([code["PUSH_UPPER"], -code["PUSH_LOWER"]]), Ball(code["ERROR_BOUND"])
    slacks = [
        Ball(code["NOISE"]) - noise - slip[:own],
        Ball(ends) - pushes - slip[:own],
        -(Ball(abs(proof["A"])) @ error)[:own] + code["REACH"],
        bound - code["NOISE"] - slip[:own],
        -bound + error[:own] - slip[:own],
        bound + moves[:, :own] - ends - code["REACH"] - 2 * slip[:own],
    ]
    scale = proof["X_I.box"]
    added = np.r_[error - rounding.told_error, moves.min(axis=0) - slip] / np.tile(scale, 2)
    return float(min(added.min(), *((slack.lower() / scale[:own]).min() for slack in slacks)))


def _within(table: Array, first: Indices, end: Indices) -> Array:
    """The table as the C reads it: each row from `first` up to `end`."""
    columns = np.arange(table.shape[1])
    need((first >= 0) & (end <= len(columns)), "the C reads past a row")
    return table * ((first[:, None] <= columns) & (columns < end[:, None]))
