"""The constants of the exported controller: a gain, an explicit law, or the MPC's program.

The explicit law of a plant with two states is piecewise affine, and is stored as a binary search
tree (Tøndel, Johansen and Bemporad, 2003). Regions with the same first input share a leaf's law, so
the tree is far smaller than the table of regions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.controllers.feedback import Feedback, LinearFeedback
from safeskip.controllers.robust_mpc import RobustMPC
from safeskip.controllers.solvers import ExplicitLaw
from safeskip.export.numbers import Numbers, join_opposite_rows, nonzero_ends, tightest_bounds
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


def write(
    constants: Numbers, sets: SafeSets, controller: Exportable, followed_feedback: Feedback | None
) -> str:
    """Add the controller's constants, and return the name of its file in c/controllers.

    `followed_feedback` is the feedback under which a skip follows the controller's plan, if one
    does. Such a skip needs the whole plan, so the explicit law cannot serve it.
    """
    if isinstance(controller, LinearFeedback):
        constants.add(
            CONTROL_AT_REST=controller(sets.model.operating_state), CONTROL_GAIN=controller.gain
        )
        return "linear"
    if controller.law and not followed_feedback:
        _add_explicit_law(constants, sets, controller.law)
        return "explicit"
    _Program(sets, controller).write(constants, followed_feedback)
    return "mpc"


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


class _Program:
    """The MPC's optimisation problem in the form that c/NAME_solver.c solves.

    Each quantity is a matrix on (z, y, 1), for the state's deviation z and the solver's variables
    y.
    """

    def __init__(self, sets: SafeSets, mpc: RobustMPC) -> None:
        self._sets, self._mpc, program = sets, mpc, mpc.program
        n, size = len(sets.model.A), program.constraints.G.shape[1]
        z, y, self._one = np.split(np.eye(n + size + 1), [n, n + size])
        self._y = slice(n, n + size)
        frame = mpc.scaling.state
        self._state = z / frame.scale[:, None] + self._constant(
            frame.scaled(sets.model.operating_state)
        )
        self._variables = y
        if program.cost.power == 2:
            _, optimum, shape = program.least_distance
            # Rotate y so that each stage's rows need only its first entries.
            triangular = np.linalg.qr(shape.T).R.T
            self._variables = (
                optimum @ np.vstack([self._state, self._constant(mpc.target)]) + triangular @ y
            )
        self._scaled_inputs = program.prediction.inputs @ np.vstack([self._state, self._variables])

    def write(self, constants: Numbers, followed_feedback: Feedback | None) -> None:
        """Add the program's rows, and the maps from its solution to the input and the plan."""
        self._add_rows(constants)
        frame = self._mpc.scaling.input
        inputs = frame.scale[:, None] * self._scaled_inputs + self._constant(frame.origin)
        constants.add(CONTROL_AT_REST=inputs[0, :, -1], CONTROL_OF=inputs[0, :, :-1])
        if self._sets.has_plans:
            plan = plan_units(self._mpc.scaling, self._mpc.program.tube)[:, None] * self._variables
            constants.add(PLAN_AT_REST=plan[:, -1], PLAN_OF=plan[:, :-1])
        if followed_feedback:
            frame, predicted = self._mpc.scaling.state, self._mpc.program.prediction.states[:-1]
            states = frame.scale[:, None] * (predicted @ np.vstack([self._state, self._variables]))
            states += self._constant(frame.origin - self._sets.model.operating_state)
            offsets = inputs - followed_feedback.gain @ states
            constants.add(OFFSETS_AT_REST=offsets[..., -1], OFFSETS_OF=offsets[..., :-1])

    def _add_rows(self, constants: Numbers) -> None:
        """Add the rows with their bounds and prices, each scaled to unit length in y.

        First come the rows that can pin the first input to a requested one, then the terms of a
        1-norm cost, then the constraints. Those that bind only the present state and input come
        last.
        """
        program, certificate, first = (
            self._mpc.program,
            self._sets.certified,
            self._scaled_inputs[0],
        )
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
            distances = E @ self._variables - F @ self._state - self._constant(T @ self._mpc.target)
            terms = self._distance_rows(distances, program.weights)[program.weights > 0]
        rows = np.vstack([pinning, terms, limits[is_open], limits[~is_open]])
        lengths = np.linalg.norm(rows[:, self._y], axis=1)
        rows[lengths < 1e-12, self._y], lengths[lengths < 1e-12] = 0.0, 1.0
        table, (lower, upper) = rows[:, :-3] / lengths[:, None], rows[:, -3:-1].T / lengths
        tolerance = max(
            certificate.plans.epsilon if certificate.plans else certificate.epsilon / 4,
            _MIN_TOLERANCE,
        )

        size = len(self._variables)
        constants.define(PINNING=len(pinning), OPEN_ROWS=len(rows) - int((~is_open).sum()))
        constants.define(ITERATIONS=20 + 6 * (size + len(terms)))
        constants.add(CURVATURE=1.0 if program.cost.power == 2 else _TIE_BREAKING)
        constants.add(PROGRAM=table, PROGRAM_LOWER=lower, PROGRAM_UPPER=upper)
        constants.whole(PROGRAM_END=nonzero_ends(constants["PROGRAM"][:, self._y]))
        constants.add(PRICE=rows[:, -1] * lengths, PROGRAM_TOLERANCE=tolerance / lengths)
        if len(pinning):
            constants.add(PINNING_SCALE=1 / (lengths[: len(first)] * self._mpc.scaling.input.scale))

    def _distance_rows(self, distances: Array, price: Array | float) -> Array:
        """Return rows, followed by their bounds and price, that penalise these distances."""
        constant = distances[:, -1]
        return np.c_[distances[:, :-1], -constant, -constant, price + 0 * constant]

    def _constant(self, values: Array) -> Array:
        """Return constant values as a matrix on (z, y, 1)."""
        return values[:, None] * self._one


class _Piece(NamedTuple):
    """The convex part of one region of the explicit law that reaches a node of the tree."""

    corners: Array
    """The corners in order around the piece, each as (x, y, 1)."""
    law: int
    lines: frozenset[int]
    """The indices of the lines that bound the piece's region."""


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
        """Return the node or leaf for these pieces, and the depth of the tree below it."""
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
    """Return the line that leaves the fewest laws on its two sides, and each side's pieces.

    The line is None if the pieces share one law, or if no line separates them.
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
    """Return twice the area of a piece, by the shoelace formula."""
    x, y, _ = piece.corners.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1))


def _distinct(items: Array) -> tuple[Array, Indices]:
    """Return the distinct items, and for each item its index among them."""
    keys = items.reshape(len(items), -1).round(_DECIMALS) + 0.0
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return items[first], which
