"""The constants of the exported controller: a gain, an explicit MPC law, or the MPC's QP or LP.

Every controller also gets the constants of its set-point, and of the recovery outside X_I.

The explicit law of a plant with two states is piecewise affine, and is stored as a binary search
tree (Tøndel, Johansen and Bemporad, 2003). Regions with the same first input share a leaf's law, so
the tree is far smaller than the table of regions.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.controllers.feedback import Feedback, LinearFeedback
from safeskip.controllers.program import Program
from safeskip.controllers.robust_mpc import RobustMPC
from safeskip.controllers.solvers import ExplicitLaw
from safeskip.controllers.tracking import LoadEstimator, Targets
from safeskip.export.numbers import Numbers, join_opposite_rows, nonzero_ends, tightest_bounds
from safeskip.safety.rescue import Recovery
from safeskip.sets.plans import plan_units
from safeskip.sets.safe_sets import SafeSets
from safeskip.storage import Arrays, cached

Exportable = RobustMPC | LinearFeedback

_CONSTRAINT_PRICE = 1e8  # This is per fraction of X. No term of the cost has a price above 1.
_REQUEST_PRICE = 1e4  # A requested input outweighs the cost, but yields to the constraints.
_TIE_BREAKING = 1e-8  # This curvature makes the optimum of a 1-norm cost unique.
_MIN_TOLERANCE = 1e-12
_SIDE_TOLERANCE = 1e-8  # A piece that crosses a line by less lies on one side of it.
_DECIMALS = 7  # Laws and lines that agree to this many decimals count as equal.
# The weight of a coordinate that a set-point leaves free, by the binary digits of the C's numbers.
_FREE_WEIGHT = {24: 1e-3, 53: 1e-6}


def write(
    constants: Numbers, sets: SafeSets, controller: Exportable, followed_feedback: Feedback | None
) -> str:
    """Add the controller's constants, and return the name of its file in c/controllers.

    `followed_feedback` is the feedback under which a skip follows the controller's plan, if one
    does. Such a skip needs the whole plan, so the explicit law cannot serve it. The law holds for
    one set-point only, so a solver for the others goes with it, unless the plant is a car or the
    user has asked for the explicit solver.
    """
    targets = Targets(sets.scaling.system)
    exported = _add_set_point(constants, sets, controller, targets)
    _add_recovery(constants, sets)
    if isinstance(controller, LinearFeedback):
        constants.add(
            CONTROL_AT_REST=controller(sets.model.operating_state), CONTROL_GAIN=controller.gain
        )
        return "linear"
    has_law = controller.law is not None and not followed_feedback
    if controller.law and has_law:
        _add_explicit_law(constants, sets, controller.law)
        if constants["NAME_CAR"] or controller.solver == "explicit":
            constants.add(CONTROL_GAIN=constants["RECOVERY_GAINS"][0])  # This is the `lqr` gain.
            return "explicit"

    # Without a load, a set-point moves the target only along the steady directions.
    shifts = np.eye(len(exported)) if controller.offset_free else targets.directions
    constants.define(SHIFTS=shifts.shape[1])
    constants.add(SHIFT_OF=shifts.T / constants["STEADY_SCALE"])
    tracking = _Program(sets, controller, controller.tracking_program, exported, shifts)
    programs = [tracking.tables(followed_feedback)]
    if not (controller.is_tracking or has_law or _tracks_as_it_regulates(controller)):
        regulating = _Program(sets, controller, controller.program, controller.target, 0 * shifts)
        programs.insert(0, regulating.tables(followed_feedback))
    _add_programs(constants, programs)
    return "mpc"


def _add_set_point(
    constants: Numbers, sets: SafeSets, controller: Exportable, targets: Targets
) -> Array:
    """Add the constants with which the C tracks a set-point, in c/NAME_tracking.c.

    Return the steady state and input to which the export steers, as one vector in scaled units.
    """
    model, scaling = sets.model, sets.scaling
    own, exported = slice(model.plant_states), np.zeros(sum(model.B.shape))
    load = np.zeros(len(model.A))
    if isinstance(controller, RobustMPC) and controller.is_tracking:
        goal = controller.goal
        exported, load = controller.target, goal.load
        if controller.estimator:
            is_free = np.isnan(goal.wanted)
            constants.add(EXPORTED_GOAL=np.where(is_free, goal.steady, goal.wanted))
            constants.whole(EXPORTED_IS_GIVEN=~is_free[own])
            constants.add(POINT_PER_LOAD=targets.per_load)
            _add_load_estimator(constants, controller.estimator, own)
    constants.define(DIRECTIONS=targets.directions.shape[1])
    constants.add(OPERATING_STATE=model.operating_state[own], EXPORTED_POINT=exported)
    constants.add(STEADY_SCALE=np.r_[scaling.state.scale, scaling.input.scale])
    constants.add(STEADY_DIRECTIONS=targets.directions.T, LOADED_POINT=targets.per_load @ load)
    constants.add(FREE_WEIGHT=_FREE_WEIGHT[constants["NAME_DIGITS"]])
    return exported


def _add_load_estimator(constants: Numbers, estimator: LoadEstimator, own: slice) -> None:
    constants.add(LOAD_RATE=estimator.rate, SENSOR=estimator.C)
    constants.add(SENSOR_ORIGIN=estimator.output_origin, SENSOR_SCALE=estimator.output_scale)
    constants.add(BIAS_PER_OUTPUT=estimator.bias_per_output[own])
    constants.add(BIAS_PER_LOAD=estimator.bias_per_load[own])


def _add_recovery(constants: Numbers, sets: SafeSets) -> None:
    """Add the constants of c/NAME_recovery.c, which steers back into X_I from outside it.

    They apply to deviations from the operating point, in physical units.
    """
    recovery, scaling = Recovery(sets), sets.scaling
    X = scaling.system.X
    constants.define(RECOVERIES=len(recovery.gains), RECOVERY_STEPS=recovery.steps)
    constants.define(RECOVERY_ROWS=len(X.h))
    constants.add(RECOVERY_GAINS=[scaling.physical_gain(gain) for gain in recovery.gains])
    constants.add(RECOVERY_PULLS=[scaling.physical_gain(pull) for pull in recovery.pulls])
    constants.add(RECOVERY_LIMITS=recovery.pull_limits * scaling.input.scale)
    constants.add(RECOVERY_X=X.H / scaling.state.scale, RECOVERY_X_UPPER=X.h)
    constants.add(RECOVERY_PRICE=recovery.price)


def _add_explicit_law(constants: Numbers, sets: SafeSets, law: ExplicitLaw) -> None:
    """Add the explicit law's search tree, which is built in scaled units."""
    model, m = sets.model, len(sets.model.input_scale)
    physical = np.vstack([np.c_[np.diag(model.state_scale), model.operating_state], [0, 0, 1]])
    regions = [np.array(rows) @ physical for rows, _ in law.regions]
    laws = np.array([inputs[:m] for _, inputs in law.regions]) @ physical
    laws[:, :, 2] -= model.operating_input
    laws /= model.input_scale[:, None]
    reach = 2 * float((sets.certified.state_box / model.state_scale).max())
    key = ["tree", np.vstack(regions), laws, reach]
    tree = cached("laws", key, lambda: search_tree(regions, laws, reach))

    scaled = np.r_[1 / model.state_scale, 1]
    constants.define(TREE_DEPTH=tree["depth"].item())
    constants.whole(BRANCHES=tree["branches"], LINE_OF=tree["line_of"])
    constants.add(
        LINES=tree["lines"] * scaled, LAWS=tree["laws"] * scaled * model.input_scale[:, None]
    )


Tables = dict[str, Any]
"""The constants of one of the MPC's optimisation problems, by name and not yet rounded."""
# Each table with a row for each row of a program, and what fills it up to the longest program.
_ROW_TABLES = {
    "PROGRAM": 0.0,
    "PROGRAM_LOWER": -np.inf,
    "PROGRAM_UPPER": np.inf,
    "PRICE": _CONSTRAINT_PRICE,
    "PROGRAM_TOLERANCE": 1.0,
    "ROW_PER_SHIFT": 0.0,
}


def _tracks_as_it_regulates(mpc: RobustMPC) -> bool:
    """Return whether the paper's MPC problem equals the tracking problem at the operating state.

    If so, the C needs to store only one of the two.
    """
    paper, tracking = (
        [*program.constraints, *program.terms[:2], program.weights]
        for program in (mpc.program, mpc.tracking_program)
    )
    return not mpc.target.any() and all(map(np.array_equal, paper, tracking))


def _add_programs(constants: Numbers, programs: list[Tables]) -> None:
    """Add the constants of the MPC's one or two optimisation problems, stacked end to end.

    The tables that give the effect of a shift of the set-point come from the last problem alone.
    """
    first, rows = programs[0], max(len(program["PROGRAM"]) for program in programs)
    for program in programs:
        for name, filler in _ROW_TABLES.items():
            padding = [(0, rows - len(program[name])), (0, 0)][: program[name].ndim]
            program[name] = np.pad(program[name], padding, constant_values=filler)
    constants.define(PROGRAMS=len(programs), PINNING=first["PINNING"], OPEN_ROWS=first["OPEN_ROWS"])
    constants.define(ITERATIONS=max(program["ITERATIONS"] for program in programs))
    constants.whole(FIRST_CONSTRAINT=[program["FIRST_CONSTRAINT"] for program in programs])
    for name in [name for name in first if name not in constants.values]:
        if name.endswith("_PER_SHIFT"):
            constants.add(**{name: programs[-1][name]})
        elif name in ("CURVATURE", "PINNING_SCALE"):
            constants.add(**{name: first[name]})
        else:
            constants.add(**{name: np.concatenate([program[name] for program in programs])})
    constants.whole(PROGRAM_END=nonzero_ends(constants["PROGRAM"][:, constants["NAME_ORDER"] :]))
    for name, ends in (("PLAN_OF", "PLAN_OF_END"), ("OFFSETS_OF", "OFFSETS_END")):
        if name in constants.values:
            constants.whole(**{ends: nonzero_ends(constants[name])})


class _Program:
    """One of the MPC's optimisation problems, in the form that c/NAME_solver.c solves.

    Each quantity is a matrix on (z, y, s, 1), for the state's deviation z, the solver's variables
    y, and the coordinates s of the set-point's shift. The program's target is `target` plus
    `shifts` s.
    """

    def __init__(
        self, sets: SafeSets, mpc: RobustMPC, program: Program, target: Array, shifts: Array
    ) -> None:
        self._sets, self._mpc, self._program = sets, mpc, program
        n, size = len(sets.model.A), program.constraints.G.shape[1]
        ends = np.cumsum([n, size, shifts.shape[1]])
        z, y, s, self._one = np.split(np.eye(ends[-1] + 1), ends)
        self._y, self._s = slice(n, n + size), slice(n + size, ends[-1])
        frame = mpc.scaling.state
        self._state = z / frame.scale[:, None] + self._constant(
            frame.scaled(sets.model.operating_state)
        )
        self._target = self._constant(target) + shifts @ s
        self._variables = y
        if program.cost.power == 2:
            _, optimum, shape = program.least_distance
            # Rotate y so that each stage's rows need only its first entries.
            triangular = np.linalg.qr(shape.T).R.T
            self._variables = optimum @ np.vstack([self._state, self._target]) + triangular @ y
        self._scaled_inputs = program.prediction.inputs @ np.vstack([self._state, self._variables])

    def tables(self, followed_feedback: Feedback | None) -> Tables:
        """Return the constraints, and the maps from a solution to the input and the plan."""
        frame = self._mpc.scaling.input
        inputs = frame.scale[:, None] * self._scaled_inputs + self._constant(frame.origin)
        tables = self._row_tables() | self._affine_tables("CONTROL", inputs[0])
        if self._sets.has_plans:
            plan = plan_units(self._mpc.scaling, self._program.tube)[:, None] * self._variables
            tables |= self._affine_tables("PLAN", plan)
        if followed_feedback:
            frame, predicted = self._mpc.scaling.state, self._program.prediction.states[:-1]
            states = predicted @ np.vstack([self._state, self._variables])
            if self._mpc.offset_free:  # The load moves the state, and the tube's gain the input.
                moved = self._load_response()
                states = states + moved
                inputs = (
                    inputs + self._mpc.scaling.input.scale[:, None] * self._program.gain @ moved
                )
            states = frame.scale[:, None] * states
            states += self._constant(frame.origin - self._sets.model.operating_state)
            tables |= self._affine_tables("OFFSETS", inputs - followed_feedback.gain @ states)
        return tables

    def _affine_tables(self, name: str, values: Array) -> Tables:
        """Split an affine map into its constant, its matrix on (z, y), and its matrix on s.

        Here z is the state's deviation, y the solver's variables, and s the set-point's shift.
        """
        return {
            f"{name}_AT_REST": values[..., -1],
            f"{name}_OF": values[..., : self._y.stop],
            f"{name}_PER_SHIFT": values[..., self._s],
        }

    def _load_response(self) -> Array:
        """Return what a constant disturbance (the load) adds to each scaled state of the plan.

        The load is the one under which the target is a steady state.
        """
        A, B, *_ = self._program.system
        load = np.c_[np.eye(len(A)) - A, -B] @ self._target
        moved = [0 * load]
        while len(moved) < self._program.horizon:
            moved.append((A + B @ self._program.gain) @ moved[-1] + load)
        return np.array(moved)

    def _row_tables(self) -> Tables:
        """Return the solver's inequalities, their bounds, and the price of violating each.

        Each is a row, scaled to unit length in the solver's variables y.

        First come the rows that can pin the first input to a requested one, then the terms of a
        1-norm cost, then the constraints. Those that bind only the present state and input come
        last.
        """
        program, certificate, first = self._program, self._sets.certified, self._scaled_inputs[0]
        G, g, S = program.constraints
        limits = G @ self._variables - S @ self._state
        table, sides = join_opposite_rows(limits[:, :-1], np.float64)
        lower, upper = tightest_bounds(len(table), sides, g - limits[:, -1])
        limits = np.c_[table, lower, upper, np.full(len(table), _CONSTRAINT_PRICE)]
        first_on_y = first[:, self._y]
        beyond_first = (
            table[:, self._y] - table[:, self._y] @ np.linalg.pinv(first_on_y) @ first_on_y
        )
        is_open = np.linalg.norm(beyond_first, axis=1) > 1e-9

        pinning = self._distance_rows(first, _REQUEST_PRICE) if self._sets.has_plans else limits[:0]
        terms = limits[:0]
        if program.cost.power == 1:
            E, F, T = program.terms
            distances = E @ self._variables - F @ self._state - T @ self._target
            terms = self._distance_rows(distances, program.weights)[program.weights > 0]
        rows = np.vstack([pinning, terms, limits[is_open], limits[~is_open]])
        lengths = np.linalg.norm(rows[:, self._y], axis=1)
        rows[lengths < 1e-12, self._y], lengths[lengths < 1e-12] = 0.0, 1.0
        table, (lower, upper) = rows[:, :-3] / lengths[:, None], rows[:, -3:-1].T / lengths
        tolerance = max(
            certificate.plans.epsilon if certificate.plans else certificate.epsilon / 4,
            _MIN_TOLERANCE,
        )

        tables = {
            "PINNING": len(pinning),
            "FIRST_CONSTRAINT": len(pinning) + len(terms),
            "OPEN_ROWS": len(rows) - int((~is_open).sum()),
            "ITERATIONS": 20 + 6 * (len(self._variables) + len(terms)),
            "CURVATURE": 1.0 if program.cost.power == 2 else _TIE_BREAKING,
            "PROGRAM": table[:, : self._y.stop],
            "ROW_PER_SHIFT": table[:, self._s],
            "PROGRAM_LOWER": lower,
            "PROGRAM_UPPER": upper,
            "PRICE": rows[:, -1] * lengths,
            "PROGRAM_TOLERANCE": tolerance / lengths,
        }
        if len(pinning):
            tables["PINNING_SCALE"] = 1 / (lengths[: len(first)] * self._mpc.scaling.input.scale)
        return tables

    def _distance_rows(self, distances: Array, price: Array | float) -> Array:
        """Return rows for the solver that charge `price` per unit of these affine distances.

        Each row ends with its lower bound, its upper bound and its price.
        """
        constant = distances[:, -1]
        return np.c_[distances[:, :-1], -constant, -constant, price + 0 * constant]

    def _constant(self, values: Array) -> Array:
        """Return constant values as an affine map of the state, variables and set-point's shift.

        Like every quantity of this class, it is a matrix on (z, y, s, 1).
        """
        return values[:, None] * self._one


class _Piece(NamedTuple):
    """A convex polygon: the part of a region of the explicit MPC that reaches a tree's node."""

    corners: Array
    """The corners in order around the polygon, each as (x, y, 1)."""
    law: int
    lines: frozenset[int]
    """The indices of the lines that bound the explicit MPC's region in which this polygon lies."""


def search_tree(regions: Sequence[Array], laws: Array, reach: float) -> Arrays:
    """Build the search tree of a piecewise affine law, within `reach` of the origin.

    Region i is {x : regions[i] (x, 1) ≤ 0}, and its input is laws[i] (x, 1), where `laws` has shape
    (regions, m, 3). In the result, node k tests whether `lines[line_of[k]]` (x, 1) > 0, and goes on
    to `branches[k, 1]` if so and to `branches[k, 0]` if not. A negative branch b is a leaf with the
    law −1 − b.
    """
    rows = np.vstack(regions)
    rows = rows / np.linalg.norm(rows[:, :2], axis=1)[:, None]
    lines, line_of = _distinct(rows * np.sign(rows[:, :2] @ [1, np.pi])[:, None])
    laws, law_of = _distinct(laws)
    square = np.array(
        [[-reach, -reach, 1], [reach, -reach, 1], [reach, reach, 1], [-reach, reach, 1]]
    )
    pieces = []
    places = np.split(np.arange(len(rows)), np.cumsum([len(region) for region in regions])[:-1])
    for region_rows, law in zip(places, law_of.tolist(), strict=True):
        corners = square
        for row in rows[region_rows]:
            corners = _clipped(corners, row)
        if len(corners) > 2:
            pieces.append(_Piece(corners, law, frozenset(line_of[region_rows].tolist())))

    nodes: list[tuple[int, int, int]] = []

    def grow(pieces: list[_Piece]) -> tuple[int, int]:
        """Return the tree's node or leaf for these polygons, and the depth of the tree below it."""
        line, sides = _best_line(pieces, lines)
        if line is None:
            return -1 - max(pieces, key=_area).law, 0
        place = len(nodes)
        nodes.append((line, 0, 0))
        (below, depth), (above, depth_above) = (
            grow([p._replace(corners=_clipped(p.corners, sign * lines[line])) for p in side])
            for sign, side in zip((1, -1), sides, strict=True)
        )
        nodes[place] = line, below, above
        return place, 1 + max(depth, depth_above)

    root, depth = grow(pieces)
    table = np.array(nodes or [(0, root, root)])
    used, line_of = np.unique(table[:, 0], return_inverse=True)
    tree = {"lines": lines[used], "line_of": line_of, "branches": table[:, 1:], "laws": laws}
    return tree | {"depth": np.array([max(depth, 1)])}


def _best_line(pieces: list[_Piece], lines: Array) -> tuple[int | None, list[list[_Piece]]]:
    """Return the line at which the search tree best splits these polygons, and those on each side.

    The best line leaves the fewest affine control laws on its two sides. It is None if the polygons
    share one law, or if no line separates them.
    """
    laws = np.unique([piece.law for piece in pieces], return_inverse=True)[1]
    if not laws.any():
        return None, []
    candidates = sorted(frozenset.union(*(piece.lines for piece in pieces)))
    values = lines[candidates] @ np.vstack([piece.corners for piece in pieces]).T
    starts = np.cumsum([0, *(len(piece.corners) for piece in pieces[:-1])])
    below = np.minimum.reduceat(values, starts, axis=1) < -_SIDE_TOLERANCE
    reaches = np.array([below, np.maximum.reduceat(values, starts, axis=1) > _SIDE_TOLERANCE])
    law_counts = np.count_nonzero(reaches @ np.eye(laws.max() + 1)[laws], axis=2)
    counts = reaches.sum(axis=2)
    cost = (law_counts**1.2).sum(axis=0) + (counts**1.2).sum(axis=0) / len(pieces)
    cost[(counts.min(axis=0) == 0) | (counts.max(axis=0) == len(pieces))] = np.inf
    best = cost.argmin()
    if np.isinf(cost[best]):
        return None, []
    return candidates[best], [
        [pieces[k] for k in np.flatnonzero(side)] for side in reaches[:, best]
    ]


def _clipped(corners: Array, row: Array) -> Array:
    """Return the corners of the part of a convex polygon where row (x, 1) ≤ 0."""
    values, kept = (corners @ row).tolist(), []
    if max(values, default=0) <= 0:
        return corners
    for k, (before, value) in enumerate(zip(values[-1:] + values[:-1], values, strict=True)):
        if before * value < 0:
            kept.append((before * corners[k] - value * corners[k - 1]) / (before - value))
        if value <= 0:
            kept.append(corners[k])
    return np.reshape(kept, (-1, 3))


def _area(piece: _Piece) -> float:
    """Return twice the area of a polygon, by the shoelace formula."""
    x, y, _ = piece.corners.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1))


def _distinct(items: Array) -> tuple[Array, Indices]:
    """Return the distinct items, and for each item its index among them."""
    keys = items.reshape(len(items), -1).round(_DECIMALS) + 0.0
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return items[first], which
