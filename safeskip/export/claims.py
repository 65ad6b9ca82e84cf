"""The claims that extend a certificate to the rounded constants in an export's C.

`verifier` proves that an input is safe if the undisturbed next state meets H x ≤ h − worst − ⅝ ε,
where `worst` is the support of the disturbance along each row of H. It also proves that every state
of X_I has an input, called the certified input, that leads further inside. This module sets the
error bounds of `rounding` against both results, and checks five claims:

1. An input that the C accepts leads far enough inside X_I to be safe.
2. The C accepts the certified input, which it finds with no solver.
3. Under noise or an observer, the C's estimate keeps to the certificate's error bounds.
4. The C's tests of its assumptions pass nothing that breaks one by more than a tolerance.
5. An input that the C accepts with no measurement is safe.

Only the test of W in claim 4 takes a solver to check. The rest needs numpy alone. Margins are
fractions of the size of X, and the plant has n states and m inputs. A function named `_check_…`
raises FalseProofError if the property that it describes does not hold.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.certificates import verifier
from safeskip.certificates.certificate import Certificate
from safeskip.certificates.verifier import Ball, Entries, FalseProofError, need
from safeskip.export import unmeasured
from safeskip.export.certificate import ExportCertificate
from safeskip.export.numbers import UNBOUNDED, tightest_bounds
from safeskip.export.rounding import Rounding

HALVINGS = {24: 24, 53: 48}
"""The number of steps of a bisection in the C, by the significand's bits (24 for a float)."""
# What a test of an assumption may pass beyond its rounding error, as a fraction of X.
_TOLERANCE = 2e-8
_SHORTEST_DISTANCE = 1e-12  # The square of a shorter distance might underflow.
# The tables that must have each shape. Numpy would broadcast a wrong shape, but the C would not.
_SHAPES = {
    "NAME_ORDER": (
        "AT_REST FARTHEST DISTANCE_WEIGHT DEEPEST_PUSH PUSH_PER_FRONT_SPEED STATE_BOX "
        "OBSERVER_DRIFT"
    ),
    "NAME_MEASURED": "OUTPUT_AT_REST OUTPUT_REACH",
    "NAME_STATES": "MEASURED_AT_REST NOISE ERROR_BOUND REACH PUSH_LOWER PUSH_UPPER START_ERROR",
    "NAME_INPUTS": "OPERATING_INPUT IDLE_INPUT U_LOWER U_UPPER INPUT_SCALE RATE BLIND_AT_REST",
    "NAME_MEMORY": "MEMORY_BOUND TAIL_FIRST TAIL_END",
    "X_I_ROWS": "X_I_LOWER X_I_UPPER NEXT_LOWER NEXT_UPPER CLEAR_WITHIN",
    "PLAN_ROWS": "PLANS_END PLANS_LOWER PLANS_UPPER NEXT_PLANS_LOWER NEXT_PLANS_UPPER",
    "W_ROWS": "W_FIRST W_END W_LOWER W_UPPER",
    "SIDES": "SIDE_UPPER",
    "NAME_ORDER NAME_ORDER": "A",
    "NAME_ORDER NAME_INPUTS": "B",
    "NAME_INPUTS NAME_ORDER": "GAIN FOLLOWING_GAIN BLIND_GAIN",
    "NAME_MEASURED NAME_ORDER": "OUTPUT",
    "NAME_ORDER NAME_MEASURED": "OBSERVER_GAIN",
    "BLIND_STEPS NAME_ORDER": "BLIND_REACH BLIND_SPREAD",
    "X_ROWS": "X_UPPER",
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
Constants = Mapping[str, Any]
"""The constants of the C, by name."""


class RowBounds(NamedTuple):
    """Bounds on the inequalities of X_I as the C evaluates them, with an entry for each (a row).

    The rows are either those of the explicit X_I or those on a state and its plan. Rows that
    neither the state, the input nor the disturbance can move are left out.
    """

    row_count: int
    """The number of rows in the C's table, each of which has a lower and an upper bound."""
    sides: Indices
    """For each inequality, the index of its bound in the C, as `join_opposite_rows` gives it."""
    error: Array
    """A bound on the rounding error of each inequality's left-hand side, as the C computes it."""
    safe: Array
    """The largest computed left-hand side that is safe, whatever the rounding error."""
    slope: Array
    """Each inequality's absolute coefficient of each input, then of each entry of the next plan."""
    reached: Ball
    """An upper bound on each left-hand side under the input that the certificate proves safe."""


def verify(arrays: Entries, constants: Constants, proved: Mapping[str, float]) -> dict[str, float]:
    """Prove that the C is safe with its rounded constants, or raise FalseProofError.

    Return by name the margin by which each of the five claims of this module holds.

    `arrays` are the entries of a certificate that `verifier` has accepted with margins `proved`.
    """
    try:
        result = margins(ExportCertificate.from_arrays(arrays), constants, proved)
    except FalseProofError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise FalseProofError(f"the C's numbers are malformed: {error!r}") from None
    for claim, margin in result.items():
        need(margin >= 0, f"'{claim}' is not shown: it misses by {-margin:.3g}")
    return result


def margins(
    certificate: ExportCertificate, constants: Constants, proved: Mapping[str, float]
) -> dict[str, float]:
    """Return by name the margin by which each safety claim about the exported C holds.

    A margin is negative if the claim is not shown.

    `proved` holds the margins that `verifier` found. A condition that has no margin raises
    FalseProofError if it fails.
    """
    _check_sizes(certificate, constants)
    rounding, m = Rounding(certificate, constants), len(certificate.operating_input)
    input_errors = certified_input_error(certificate, constants, rounding)
    rows = explicit_rows(certificate, constants, rounding, proved["X_I is robustly invariant"])
    search_margin = 2 * constants["SEARCH_ROOM"] if constants["SEARCHES"] else 0.0
    shift = rows.slope @ input_errors[0 if constants["SEARCHES"] else 1] + search_margin
    result = _acceptance_margins("", rows, constants["NEXT_LOWER"], constants["NEXT_UPPER"], shift)
    _check_rescue(certificate, constants, rows)
    need(constants["CLEAR_WITHIN"] <= clearances(constants), "the C leaves out a row that can fail")
    if certificate.plans:
        plan_margin = proved["with plans: X_I is robustly invariant"]
        rows = plan_rows(certificate, constants, rounding, plan_margin)
        n, box = len(certificate.A), plan_box(certificate)
        table = _nonzero_part(constants["TAIL"], constants["TAIL_FIRST"], constants["TAIL_END"])
        exact = certificate.plans.gain
        need(not exact[m:, :n].any(), "a plan's tail depends on the state")
        tail = rounding.product(table, exact[m:, n:], box, 0.0)
        need(constants["MEMORY_BOUND"] >= box + tail, "the C would refuse a plan for its size")
        bounds = constants["NEXT_PLANS_LOWER"], constants["NEXT_PLANS_UPPER"]
        result |= _acceptance_margins(
            "with plans: ", rows, *bounds, rows.slope @ np.r_[input_errors[-1], tail]
        )
    _check_input_bounds(certificate, constants, rounding)
    if constants["NAME_CAR"]:
        _check_car(certificate, constants)
    if certificate.error_bound is not None:
        estimator_margin = _estimator_margin(certificate, constants, rounding)
        result["the C's estimate keeps to its bounds"] = estimator_margin
    else:
        _check_disturbance_test(certificate, constants, rounding)
    if constants["NAME_OBSERVED"]:
        observer_margin = _observer_margin(certificate, constants, rounding)
        result["the C's observer keeps to its bounds"] = observer_margin
    if constants.get("BLIND_STEPS"):
        blind_margin = _blind_margin(certificate, constants, rounding)
        result["an input that the C accepts with no measurement is safe"] = blind_margin
    _check_state_test(certificate, constants, rounding)
    if constants["NAME_DELAY"]:
        _check_start_test(certificate, constants, rounding)
    return result


def explicit_rows(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding, margin: float = 0.0
) -> RowBounds:
    """Return bounds on how the C evaluates each inequality of the explicit X_I.

    For each, they are the rounding error of the left-hand side that the C computes, and the largest
    computed value that is still safe. `margin` is the margin by which the verifier found X_I to be
    invariant.
    """
    table, sides = constants["X_I"], certificate.explicit_sides
    return _row_bounds(
        certificate, table, sides, rounding, rounding.next, rounding.next_error, margin
    )


def plan_rows(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding, margin: float = 0.0
) -> RowBounds:
    """Return bounds on how the C evaluates the inequalities on (state, plan) of an implicit X_I.

    `margin` is the margin by which the verifier found that set to be invariant.
    """
    n, bound = len(rounding.next), constants["MEMORY_BOUND"]
    table = _nonzero_part(constants["PLANS"], 0 * constants["PLANS_END"], constants["PLANS_END"])
    size, error = np.r_[rounding.next, bound], np.r_[rounding.next_error, 0 * bound]
    need(table.shape[1] == n + constants["NAME_MEMORY"], "the C's plans have another size")
    assert certificate.plans is not None
    return _row_bounds(
        certificate.plans, table, certificate.plan_sides, rounding, size, error, margin
    )


def _row_bounds(
    certificate: Certificate,
    table: Array,
    sides: Indices,
    rounding: Rounding,
    size: Array,
    error: Array,
    margin: float,
) -> RowBounds:
    """Return the rounding error and the safe bound of each inequality in the C's `table`.

    The table multiplies a vector whose entries have the magnitude `size` and the error `error`.
    """
    H, epsilon = certificate.X_I.H, certificate.epsilon
    moving = certificate.moving_rows
    need(sides.shape == moving.shape and sides.min() >= 0, "a row of X_I has none in the C")
    H, sides = H[moving], sides[moving]
    slack = -(Ball(H) @ certificate.operating_state) + certificate.X_I.h[moving]
    slack = slack - certificate.disturbance_support
    error = rounding.product(np.vstack([table, -table])[sides], H, size, error)
    safe = (slack - 0.75 * epsilon - error).lower()
    reached = slack - 2 * epsilon - margin
    return RowBounds(len(table), sides, error, safe, abs(H @ certificate.B), reached)


def clearances(constants: Constants) -> Array:
    """Return for each of the C's inequalities of X_I a squared radius that makes it redundant.

    Within that weighted distance of the operating point, it and all later inequalities hold.

    This follows from the Cauchy–Schwarz inequality, and lets the check stop early near the
    operating point. The result is reduced by a thousandth, which is far more than the distance's
    rounding error.
    """
    slack = np.maximum(np.minimum(constants["NEXT_UPPER"], -constants["NEXT_LOWER"]), 0)
    radii = slack / np.linalg.norm(constants["X_I"] / constants["DISTANCE_WEIGHT"], axis=1)
    radii = np.where(radii > _SHORTEST_DISTANCE, np.minimum(radii, 1 / _SHORTEST_DISTANCE), 0)
    return 0.999 * np.minimum.accumulate(radii[::-1] ** 2)[::-1]


def plan_box(certificate: ExportCertificate) -> Array:
    """Return the half-widths of a box that holds every plan.

    Single precision needs a tighter box than the verifier's, so its certificate has evidence for
    one.
    """
    plans, n = certificate.plans, len(certificate.A)
    assert plans is not None
    if not certificate.has_plan_box:
        return plans.state_box[n:]
    h = -(Ball(plans.X_I.H) @ plans.operating_state) + plans.X_I.h
    return verifier.bounding_box(plans.X_I.H, h, certificate.arrays, "code.plans")[n:]


def slanted_sides(certificate: ExportCertificate) -> tuple[Array, Array]:
    """Return (H, h) for the rows of U that couple several inputs.

    They apply to the deviation from the operating input, and are scaled to fractions of U.
    """
    H = certificate.U.H
    slanted, unit = np.count_nonzero(H, axis=1) > 1, abs(H) @ certificate.input_box
    h = certificate.U.h - H @ certificate.operating_input
    return (H / unit[:, None])[slanted], (h / unit)[slanted]


def certified_input_error(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding
) -> Array:
    """Bound the distance between the input that is proved safe and the C's approximation of it.

    That input is called the certified input. The C's `NAME_rescue` starts from it when it replaces
    an unsafe input.

    The result has m columns. Its first row is for an input that a search finds. A row for the
    gain's input follows if the C does not search, and a row for the plan's input if the sets have
    plans.
    """
    errors = [rounding.resolution]
    if not constants["SEARCHES"]:
        if certificate.gain is None:
            raise FalseProofError("the C does not search, but the certificate has no gain")
        law = constants["GAIN"], certificate.gain, rounding.states, rounding.state_error
        errors.append(rounding.law_error(*law))
    if certificate.plans:
        bound, table = constants["MEMORY_BOUND"], constants["PLANNED_INPUT"]
        size, error = np.r_[rounding.states, bound], np.r_[rounding.state_error, 0 * bound]
        errors.append(rounding.law_error(table, certificate.plans.gain[: len(table)], size, error))
    return np.array(errors)


def side_error(certificate: ExportCertificate, constants: Constants, rounding: Rounding) -> float:
    """Bound how far rounding can make the input that is proved safe seem to lie outside U.

    This concerns only the slanted sides of U, which are those that involve several inputs.
    """
    H, h = slanted_sides(certificate)
    error = (
        certified_input_error(certificate, constants, rounding).max(axis=0) + rounding.input_error
    )
    computed = rounding.product(constants["SIDE"], H, rounding.inputs, error)
    exact = 8 * verifier.EPS * (abs(H) @ abs(certificate.operating_input) + abs(h))
    return float((computed + abs(constants["SIDE_UPPER"] - h) + exact).max())


def noise_bound(certificate: ExportCertificate) -> Array:
    """Return the noise's largest distance from its centre, for each of the plant's own states."""
    plant = certificate.true_plant
    if plant is None or plant.noise is None or plant.bias is None:
        raise FalseProofError("the C has an estimator, but the certificate has no noise")
    H, identity = plant.noise.H, np.eye(len(plant.bias))
    rhs = -(Ball(H) @ plant.bias) + plant.noise.h
    box = verifier.bounding_box(H, rhs, certificate.arrays, "true.noise")
    axes = Ball(np.vstack([identity, -identity]))
    bound = verifier.support(H, rhs, box, axes, certificate.arrays, "true.noise.box")
    return -(-bound).lower().reshape(2, -1).min(axis=0)


def _acceptance_margins(
    prefix: str, rows: RowBounds, lower: Array, upper: Array, shift: Array
) -> dict[str, float]:
    """Return the margins by which the C accepts only safe inputs, and accepts at least one.

    That one is the input which the certificate proves safe, and `shift` bounds how far its rounding
    can move each inequality. `lower` and `upper` are the C's bounds on the next state.
    """
    bounds = np.r_[upper, -lower]
    lowest, highest = tightest_bounds(
        rows.row_count, rows.sides, -(-rows.reached - rows.error - shift).lower()
    )
    needed = np.minimum(np.r_[highest, -lowest], UNBOUNDED / 2)
    safety_margin = (rows.safe - bounds[rows.sides]).min()
    return {
        f"{prefix}an input that the C accepts is safe": float(safety_margin),
        f"{prefix}the C has a safe input with no solver": float((bounds - needed).min()),
    }


def _check_sizes(certificate: ExportCertificate, constants: Constants) -> None:
    """Check that the C's loop bounds, table shapes and optional parts fit the certificate."""
    (n, m), outputs = certificate.B.shape, certificate.output_matrix
    sizes = {
        "NAME_OBSERVED": outputs is not None,
        "NAME_MEASURED": certificate.plant_states if outputs is None else len(outputs),
        "NAME_ORDER": n,
        "NAME_INPUTS": m,
        "NAME_STATES": certificate.plant_states,
        "NAME_DELAY": certificate.true_plant.delay if certificate.true_plant else 0,
        "NAME_NOISY": certificate.error_bound is not None,
        "NAME_MEMORY": len(certificate.plans.memory_bounds) if certificate.plans else 0,
        "NAME_CAR": certificate.is_car,
        "NAME_COMMANDS": certificate.car_offsets.shape[1],
        "X_I_ROWS": len(constants["X_I"]),
        "SIDES": len(slanted_sides(certificate)[1]),
    }
    if certificate.plans:
        sizes["PLAN_ROWS"] = len(constants["PLANS"])
    need(outputs is None or sizes["NAME_NOISY"], "the C has an observer, but no error bound")
    for name, size in sizes.items():
        need(constants[name] == size, f"the C's {name} is not the certificate's")
    for shape, names in _SHAPES.items():
        for name in constants.keys() & names.split():
            expected = tuple(constants[size] for size in shape.split())
            need(constants[name].shape == expected, f"the C would read past the end of {name}")
    if "W" in constants:
        _nonzero_part(constants["W"], constants["W_FIRST"], constants["W_END"])
    if "PLANNED_INPUT" in constants:
        expected = m, n + constants["NAME_MEMORY"]
        need(constants["PLANNED_INPUT"].shape == expected, "the C would misread PLANNED_INPUT")
    need(constants.get("NAME_SIGNALS", 1) > 0, "the C would read past the end of the signal")
    need(
        constants["FARTHEST"] >= certificate.state_box,
        "the C would take a state of X_I to be too far",
    )


def _check_input_bounds(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding
) -> None:
    """Check the C's idle input, rate limit, and inequalities of U on one input or on several."""
    lower, upper = certificate.input_bounds
    c_lower, c_upper, c_idle = constants["U_LOWER"], constants["U_UPPER"], constants["IDLE_INPUT"]
    need((c_lower >= lower) & (c_upper <= upper), "the C's bounds pass those of U")
    idle = certificate.idle_input.clip(c_lower, c_upper)
    is_within = (c_lower <= c_idle) & (c_idle <= c_upper)
    need(is_within & _is_rounded(c_idle, idle, rounding), "the C has another idle input")
    plant_states, m = rounding.plant_states, len(idle)
    need(constants["AT_REST"][:plant_states] == 0, "the C does not begin at the operating point")
    if plant_states < len(certificate.A):
        H, h = (certificate.true_plant or certificate).X
        changes = H[:, plant_states + m :]
        bounds_one = (changes != 0) & (np.count_nonzero(H, axis=1) == 1)[:, None]
        rates = np.where(bounds_one, h[:, None] / np.where(bounds_one, abs(changes), 1), np.inf)
        need(constants["RATE"] <= rates.min(axis=0), "the C's rate limit is wider than the plant's")
        need(constants["RATE"] > 0, "the C's rate limit lets no input change")
    if constants["SIDES"]:
        error, allowed = side_error(certificate, constants, rounding), constants["SIDE_ROUNDING"]
        need(
            error <= allowed <= 1e4 * rounding.unit, "the C's sides of U are not the certificate's"
        )


def _check_rescue(certificate: ExportCertificate, constants: Constants, rows: RowBounds) -> None:
    """Check the constants of a rescue, which finds a safe input in place of an unsafe one.

    It must try as many inputs as it takes to find the one that the certificate proves safe, and may
    attribute only a near miss to rounding.
    """
    halvings, m = HALVINGS[constants["NAME_DIGITS"]], constants["NAME_INPUTS"]
    need(constants["HALVINGS"] == halvings, "the C's HALVINGS is not that of its precision")
    if constants["SEARCHES"]:
        need(
            constants["MAX_TRIALS"] == halvings**m,
            "the C's MAX_TRIALS is not what its search needs",
        )
        need(
            constants["SEARCH_ROOM"] >= 0.99 * rows.error.max(), "the C's SEARCH_ROOM is too small"
        )
    maximum = 1.01 * max(1e-10, 8 * (certificate.plans or certificate).epsilon)
    need(0 <= constants["NEGLIGIBLE"] <= maximum, "the C's NEGLIGIBLE is more than rounding")
    relative_scale = constants["INPUT_SCALE"] / certificate.input_box
    need(
        (relative_scale > 1e-9) & (relative_scale <= 2),
        "the C's INPUT_SCALE is not of the size of U",
    )
    need(constants.get("HORIZON", 1) > 0, "the C would hold no plan")


def _check_state_test(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding
) -> None:
    """Check that a state which the C takes to be in X_I is in it, up to the tolerance."""
    H, h = certificate.X_I.H, certificate.X_I.h - certificate.X_I.H @ certificate.operating_state
    sides, table = certificate.explicit_sides, np.vstack([constants["X_I"], -constants["X_I"]])
    need(_is_rounded(table[sides], H, rounding), "the C's X_I is not the certificate's")
    error = rounding.product(table[sides], H, rounding.states, rounding.state_error)
    bounds = np.r_[constants["X_I_UPPER"], -constants["X_I_LOWER"]][sides]
    maximum = h + _TOLERANCE + 2 * error + 4 * rounding.unit * abs(h)
    need(bounds <= maximum, "the C would not flag a state outside X_I")
    if plans := certificate.plans:
        h = plans.X_I.h - plans.X_I.H @ plans.operating_state
        bounds = np.r_[constants["PLANS_UPPER"], -constants["PLANS_LOWER"]][certificate.plan_sides]
        maximum = h + 3 * plans.epsilon + 4 * rounding.unit * abs(h)
        need(bounds <= maximum, "the C would not flag a state that has no plan")
    if "STATE_BOX" in constants:
        need(constants["STATE_BOX"] <= rounding.states, "the C's STATE_BOX is too large")
    if "X_UPPER" in constants:
        H, h = certificate.X.H, certificate.X.h - certificate.X.H @ certificate.operating_state
        need(constants["X_ROWS"] == len(H), "the C's X_ROWS is not the certificate's")
        need(_is_rounded(constants["X"], H, rounding), "the C's X is not the certificate's")
        error = rounding.product(constants["X"], H, rounding.states, rounding.state_error)
        maximum = h + _TOLERANCE * abs(H) @ certificate.state_box + 2 * error
        need(constants["X_UPPER"] <= maximum, "the C would not flag a state outside X")


def _check_disturbance_test(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding
) -> None:
    """Check that a disturbance which the C accepts is in E W, up to the tolerance.

    Where E W has too many facets to enumerate, this is shown along the axes and the C's own rows.
    """
    from safeskip.polytopes.polytope import Image, Polytope  # Not at the top: it loads a solver.

    scale, centre = certificate.state_box, certificate.operating_disturbance
    E = (certificate.true_plant or certificate).E / scale[:, None]
    disturbances = E @ Polytope(certificate.W.H, certificate.W.h - certificate.W.H @ centre)
    table = _nonzero_part(constants["W"], constants["W_FIRST"], constants["W_END"]) * scale
    H, rhs = np.vstack([table, -table]), np.r_[constants["W_UPPER"], -constants["W_LOWER"]]
    H, rhs = H[rhs < UNBOUNDED / 2], rhs[rhs < UNBOUNDED / 2]

    state_error = rounding.measured_state_error
    innovation_error = 2 * (state_error + rounding.step(constants["FARTHEST"], state_error))
    reach = np.abs(disturbances.bounds).max(axis=0)
    error = 2 * innovation_error / scale + 4 * (len(scale) + 1) * rounding.unit * reach
    allowed = _TOLERANCE * np.maximum(abs(H).sum(axis=1), 1) + abs(H) @ error
    problem = "the C would not flag a disturbance outside W"
    need(rhs <= disturbances.support(H) + allowed, problem)

    # With each bound moved onto E W, the rows must leave nothing else open.
    has_facets = not isinstance(disturbances, Image) or disturbances.can_be_enumerated
    facets = disturbances.H if has_facets else np.vstack([np.eye(len(scale)), -np.eye(len(scale))])
    excess = Polytope(H, disturbances.support(H)).support(facets) - disturbances.support(facets)
    need(excess <= abs(facets) @ (_TOLERANCE + error), problem)


def _check_start_test(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding
) -> None:
    """Check that an initial state which the C accepts stays in X until the first input acts."""
    plant, A, H = certificate.true_plant, certificate.A, certificate.X.H
    assert plant is not None
    need(constants["X_ROWS"] == len(H), "the C's X_ROWS is not the certificate's")
    need(_is_rounded(constants["X"], H, rounding), "the C's X is not the certificate's")
    W_rhs = verifier.around(plant.W.H, plant.W.h, plant.operating_disturbance, "the true W")
    slack = -(Ball(H) @ certificate.operating_state) + plant.X.h
    error = np.zeros(len(A)) if plant.error_bound is None else plant.error_bound
    tolerance = _TOLERANCE * abs(H) @ certificate.state_box
    directions = Ball(H)
    for steps, bounds in enumerate(constants["X_UPPER_AHEAD"]):
        along, evidence = directions @ plant.E, f"true.late{steps}"
        slack = slack - verifier.support(
            plant.W.H, W_rhs, plant.disturbance_box, along, certificate.arrays, evidence
        )
        directions = directions @ A
        maximum = (slack - directions.size() @ error).lower() + tolerance
        need(bounds <= maximum, "the C would not flag a start that leaves X before an input acts")


def _is_rounded(stored: Array, exact: Array, rounding: Rounding) -> Any:
    """Return, for each entry, whether `stored` differs from `exact` by rounding alone."""
    return abs(stored - exact) <= 4 * rounding.unit * abs(exact) + 2 * rounding.tiny


def _check_car(certificate: ExportCertificate, constants: Constants) -> None:
    """Check that the C reads a car's speed as the model does, and models the stated engine."""
    is_relative = certificate.B[1, 0] < 0  # Only a relative speed falls as the car speeds up.
    need(constants["SPEED_IS_RELATIVE"] == is_relative, "the C misreads the car's speed")
    if not is_relative:
        need(not constants["NAME_COMMANDS"], "the C has an engine that this car lacks")
        return
    _check_standstill(certificate, constants)
    minimum = constants["LEAST_SIGNAL"]
    need(
        minimum < -UNBOUNDED / 2 if constants["NAME_COMMANDS"] else minimum == 0,
        "the C misreads a signal",
    )
    if constants["NAME_COMMANDS"]:  # Derive the offsets again, independently of `SensedCar`.
        period, delay = certificate.A[0, 1], constants["NAME_COMMANDS"] - 1
        response, headway = certificate.car_response, -certificate.B[0, 0] / period
        need(0 < response <= 1, "the engine does not follow its commands")
        lag = period * (1 - response) / response
        to_speed = np.r_[lag, np.full(delay, period)]
        to_position = np.r_[lag * period * (delay - 1), period**2 * np.arange(delay)[::-1]]
        offsets = -np.array([to_position + headway * to_speed, to_speed])
        is_same = np.allclose(certificate.car_offsets, offsets, rtol=1e-12, atol=1e-15)
        need(is_same, "the virtual car's lead is not that of the engine's lag and delay")


def _check_standstill(certificate: ExportCertificate, constants: Constants) -> None:
    """Check the constants by which the C narrows W when the front car is nearly at rest.

    The C may omit only the disturbances that would need that car to reverse.
    """
    need(np.array_equal(abs(certificate.W.H), np.tile(np.eye(2), (2, 1))), "a car's W is no box")
    need(
        constants["DEEPEST_PUSH"] <= certificate.W.h @ (certificate.W.H < 0),
        "the C spares too much of W",
    )
    need(constants["PUSH_PER_FRONT_SPEED"] >= certificate.A[:, 1], "the C spares too much of W")


def _estimator_margin(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding
) -> float:
    """Return the margin by which the C's state estimate keeps to the certificate's error bounds.

    The C's box must hold the true state. Its estimate must be within the error bound of every point
    of that box, and yet move by no more than the W for which the sets were computed.
    """
    error, roundoff, scale = (
        certificate.error_bound,
        rounding.estimator_error,
        certificate.state_box,
    )
    assert error is not None
    measured = slice(rounding.plant_states)
    disturbance = unmeasured.disturbance_bounds(certificate)[:, measured]
    # `_observer_margin` compares NOISE with the error of an observer's estimate.
    noise = 0.0 if constants["NAME_OBSERVED"] else noise_bound(certificate)
    estimate_step = certificate.W.h.reshape(
        2, -1
    )  # The sets allow the estimate to be disturbed so far.
    c_disturbance = np.array([constants["PUSH_UPPER"], -constants["PUSH_LOWER"]])
    c_noise, c_reach, c_error = (
        constants["NOISE"],
        constants["REACH"],
        Ball(constants["ERROR_BOUND"]),
    )
    slacks = [
        Ball(c_noise) - noise - roundoff[measured],
        Ball(c_disturbance) - disturbance - roundoff[measured],
        -(Ball(abs(certificate.A)) @ error)[measured] + c_reach,
        c_error - c_noise - roundoff[measured],
        -c_error + error[measured] - roundoff[measured],
        c_error + estimate_step[:, measured] - c_disturbance - c_reach - 2 * roundoff[measured],
    ]
    measured_margins = [(slack.lower() / scale[measured]).min() for slack in slacks]

    # The states that a rate limit adds have no noise, but their rounding must be covered too.
    all_slacks = np.r_[error - rounding.measured_state_error, estimate_step.min(axis=0) - roundoff]
    return float(min((all_slacks / np.tile(scale, 2)).min(), *measured_margins))


def _observer_margin(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding
) -> float:
    """Return the margin by which the observer's error stays within the C's bound on it, NOISE."""
    C, own = certificate.output_matrix, slice(rounding.plant_states)
    assert C is not None
    need(C.shape == constants["OUTPUT"].shape, "the C's outputs are not the certificate's")
    need(certificate.output_noise.shape == (2, len(C)), "the outputs' noise has another size")
    need(not constants["NAME_CAR"] and not np.any(certificate.bias), "the C misreads its observer")
    reach = unmeasured.output_reach(certificate, constants, rounding)
    need(constants["OUTPUT_REACH"] >= reach, "the C would flag outputs that break no assumption")
    need(constants["OUTPUT_REACH"] <= 1.01 * reach, "the C would not flag unexplained outputs")
    need(constants["START_ERROR"] > 0, "the C would not flag a start that is too rough")
    need(constants["START_ERROR"] <= constants["FARTHEST"][own], "the C's START_ERROR is too large")

    # The C accepts the convex hull of the errors that are START_ERROR along one axis.
    bounds = unmeasured.observer_bounds(certificate, constants, rounding)
    of_start = (bounds.of_start[..., own] * constants["START_ERROR"]).max(axis=2)
    error = np.maximum(bounds.settled, (bounds.early + of_start).max(axis=0))
    need(error <= 2 * constants["FARTHEST"], "the observer's error has no bound")
    slack = Ball(constants["NOISE"]) - error[own] - rounding.estimator_error[own]
    return float((slack.lower() / certificate.state_box[own]).min())


def _blind_margin(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding
) -> float:
    """Check that an input which the C accepts with no measurement is safe, and return the margin.

    While measurements are missing, the C bounds the true state by boxes. The margin is the smallest
    amount by which those boxes are wider than they must be, as a fraction of the largest
    deviation of a state in X_I from the operating point.
    """
    reason, steps = unmeasured.why_not_blind(certificate, constants), constants["BLIND_STEPS"]
    need(reason is None, f"the C takes steps with no measurement, although {reason}")
    need(steps <= unmeasured.MAX_BLIND_STEPS, "the C takes too many steps with no measurement")
    reach, spread = unmeasured.blind_bounds(certificate, constants, rounding, steps)
    need(constants["BLIND_REACH"] >= reach, "after a gap, the C would take the state to be nearer")
    need(
        constants["BLIND_REACH"] <= 1.001 * reach + rounding.tiny, "a gap would hide a disturbance"
    )
    if certificate.plans:
        n, table = len(certificate.A), np.vstack([constants["PLANS"], -constants["PLANS"]])
        rows = table[certificate.plan_sides, :n], certificate.plans.X_I.H[:, :n]
        need(_is_rounded(*rows, rounding), "the C's plans are not the certificate's")
    return float(((constants["BLIND_SPREAD"] - spread) / certificate.state_box).min())


def _nonzero_part(table: Array, first: Indices, end: Indices) -> Array:
    """Return the table as the C reads it, with each row zero outside columns `first` to `end`."""
    columns = np.arange(table.shape[1])
    need((first >= 0) & (end <= len(columns)), "the C reads past a row")
    return table * ((first[:, None] <= columns) & (columns < end[:, None]))
