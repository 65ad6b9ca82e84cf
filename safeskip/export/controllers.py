"""The controller's numbers: a gain, the explicit law's tree, or the program for the C's solver.

A piecewise affine law in the plane, as a search tree (Tøndel, Johansen and Bemporad, 2003).

Regions with the same first input share a leaf's law, so the tree is far smaller than the table.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.controllers.feedback import Feedback, LinearFeedback
from safeskip.controllers.robust_mpc import RobustMPC
from safeskip.controllers.solvers import ExplicitLaw
from safeskip.export.numbers import Numbers, ends_of, tightest, two_sided
from safeskip.sets.plans import plan_units
from safeskip.sets.safe_sets import SafeSets
from safeskip.storage import Arrays, cached

_THIN = 1e-8  # A piece that passes a line by less lies on one side of it.
_ALIKE = 7  # Laws and lines that agree to so many decimals are one.


class _Piece(NamedTuple):
    corners: Array
    """In order around it, each as (x, y, 1)."""
    law: int
    lines: frozenset[int]
    """Those that bound its region."""


def search_tree(regions: Sequence[Array], laws: Array, reach: float) -> Arrays:
    """The tree of regions {rows (x, 1) ≤ 0} within `reach` of 0, whose inputs are laws (x, 1).

    Node k tests `lines[line_of[k]]` (x, 1) > 0, and goes on to `branches[k]`, at 0 or 1. A negative
    branch b is the law −1 − b.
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
    for own, law in zip(places, law_of.tolist(), strict=True):
        corners = square
        for row in rows[own]:
            corners = _clipped(corners, row)
        if len(corners) > 2:
            pieces.append(_Piece(corners, law, frozenset(line_of[own].tolist())))

    nodes: list[tuple[int, int, int]] = []

    def grow(pieces: list[_Piece]) -> tuple[int, int]:
        """The node or leaf for these pieces, and the depth below it."""
        line, sides = _best_line(pieces, lines)
        if line is None:
            return -1 - max(pieces, key=_area).law, 0
        place = len(nodes)
        nodes.append((line, 0, 0))
        (below, depth), (above, other) = (
            grow([p._replace(corners=_clipped(p.corners, sign * lines[line])) for p in side])
            for sign, side in zip((1, -1), sides, strict=True)
        )
        nodes[place] = line, below, above
        return place, 1 + max(depth, other)

    root, depth = grow(pieces)
    table = np.array(nodes or [(0, root, root)])
    used, line_of = np.unique(table[:, 0], return_inverse=True)
    found = {"lines": lines[used], "line_of": line_of, "branches": table[:, 1:], "laws": laws}
    return found | {"depth": np.array([max(depth, 1)])}


def _best_line(pieces: list[_Piece], lines: Array) -> tuple[int | None, list[list[_Piece]]]:
    """The line that leaves the fewest laws on its two sides, and the pieces that reach each."""
    laws = np.unique([piece.law for piece in pieces], return_inverse=True)[1]
    if not laws.any():
        return None, []
    candidates = sorted(frozenset.union(*(piece.lines for piece in pieces)))
    values = lines[candidates] @ np.vstack([piece.corners for piece in pieces]).T
    starts = np.cumsum([0, *(len(piece.corners) for piece in pieces[:-1])])
    below = np.minimum.reduceat(values, starts, axis=1) < -_THIN
    reaches = np.array([below, np.maximum.reduceat(values, starts, axis=1) > _THIN])
    kinds = np.count_nonzero(reaches @ np.eye(laws.max() + 1)[laws], axis=2)
    counts = reaches.sum(axis=2)
    cost = (kinds**1.2).sum(axis=0) + (counts**1.2).sum(axis=0) / len(pieces)
    cost[(counts.min(axis=0) == 0) | (counts.max(axis=0) == len(pieces))] = np.inf
    if np.isinf(cost[best := cost.argmin()]):
        return None, []
    return candidates[best], [
        [pieces[k] for k in np.flatnonzero(side)] for side in reaches[:, best]
    ]


def _clipped(corners: Array, row: Array) -> Array:
    """The part of a convex polygon where row (x, 1) ≤ 0."""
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
    x, y, _ = piece.corners.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1))


def _distinct(items: Array) -> tuple[Array, Indices]:
    """The different items, and which of them each item is."""
    keys = items.reshape(len(items), -1).round(_ALIKE) + 0.0
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return items[first], which


Exportable = RobustMPC | LinearFeedback

_CONSTRAINT_PRICE = 1e8  # for a share of X. No term of the cost has a price above 1.
_WISH_PRICE = 1e4
_TIE_BREAKING = 1e-8  # the curvature under the 1-norm
_LEAST_TOLERANCE = 1e-12


def write(out: Numbers, sets: SafeSets, controller: Exportable, following: Feedback | None) -> str:
    """Returns the file in c/controllers. A skip that follows plans does so under `following`."""
    if isinstance(controller, LinearFeedback):
        out.add(
            CONTROL_AT_REST=controller(sets.model.operating_state), CONTROL_GAIN=controller.gain
        )
        return "linear"
    if controller.law and not following:
        _explicit(out, sets, controller.law)
        return "explicit"
    _Program(sets, controller).write(out, following)
    return "mpc"


def _explicit(out: Numbers, sets: SafeSets, law: ExplicitLaw) -> None:
    """The tree is grown in scaled units."""
    model, m = sets.model, len(sets.model.input_scale)
    physical = np.vstack([np.c_[np.diag(model.state_scale), model.operating_state], [0, 0, 1]])
    regions = [np.array(rows) @ physical for rows, _ in law.regions]
    laws = np.array([inputs[:m] for _, inputs in law.regions]) @ physical
    laws[:, :, 2] -= model.operating_input
    laws /= model.input_scale[:, None]
    reach = 2 * float((sets.proof["X_I.box"] / model.state_scale).max())
    key = ["tree", np.vstack(regions), laws, reach]
    tree = cached("laws", key, lambda: search_tree(regions, laws, reach))

    scaled = np.r_[1 / model.state_scale, 1]
    out.define(TREE_DEPTH=tree["depth"].item())
    out.whole(BRANCHES=tree["branches"], LINE_OF=tree["line_of"])
    out.add(LINES=tree["lines"] * scaled, LAWS=tree["laws"] * scaled * model.input_scale[:, None])


class _Program:
    """The MPC's quantities, each as a matrix on (z, y, 1), for the solver's variables y."""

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
            # Turned so that each stage's rows need only the first entries of y.
            triangular = np.linalg.qr(shape.T).R.T
            self._variables = (
                optimum @ np.vstack([self._state, self._constant(mpc.target)]) + triangular @ y
            )
        self._scaled_inputs = program.prediction.inputs @ np.vstack([self._state, self._variables])

    def write(self, out: Numbers, following: Feedback | None) -> None:
        self._rows(out)
        frame = self._mpc.scaling.input
        inputs = frame.scale[:, None] * self._scaled_inputs + self._constant(frame.origin)
        out.add(CONTROL_AT_REST=inputs[0, :, -1], CONTROL_OF=inputs[0, :, :-1])
        if self._sets.has_plans:
            plan = plan_units(self._mpc.scaling, self._mpc.program.tube)[:, None] * self._variables
            out.add(PLAN_AT_REST=plan[:, -1], PLAN_OF=plan[:, :-1])
        if following:
            frame, predicted = self._mpc.scaling.state, self._mpc.program.prediction.states[:-1]
            states = frame.scale[:, None] * (predicted @ np.vstack([self._state, self._variables]))
            states += self._constant(frame.origin - self._sets.model.operating_state)
            offsets = inputs - following.gain @ states
            out.add(OFFSETS_AT_REST=offsets[..., -1], OFFSETS_OF=offsets[..., :-1])

    def _rows(self, out: Numbers) -> None:
        program, proof, first = self._mpc.program, self._sets.proof, self._scaled_inputs[0]
        G, g, S = program.constraints
        limits = G @ self._variables - S @ self._state
        table, sides = two_sided(limits[:, :-1], np.float64)
        lower, upper = tightest(len(table), sides, g - limits[:, -1])
        limits = np.c_[table, lower, upper, np.full(len(table), _CONSTRAINT_PRICE)]
        of_y = first[:, self._y]
        beyond_first = table[:, self._y] - table[:, self._y] @ np.linalg.pinv(of_y) @ of_y
        is_open = np.linalg.norm(beyond_first, axis=1) > 1e-9

        pinning = self._terms(first, _WISH_PRICE)[: len(first) * self._sets.has_plans]
        terms = limits[:0]
        if program.cost.power == 1:
            E, F, T = program.terms
            distances = E @ self._variables - F @ self._state - self._constant(T @ self._mpc.target)
            terms = self._terms(distances, program.weights)[program.weights > 0]
        rows = np.vstack([pinning, terms, limits[is_open], limits[~is_open]])
        lengths = np.linalg.norm(rows[:, self._y], axis=1)
        rows[lengths < 1e-12, self._y], lengths[lengths < 1e-12] = 0.0, 1.0
        table, (lower, upper) = rows[:, :-3] / lengths[:, None], rows[:, -3:-1].T / lengths
        tolerance = max(proof.get("plans.aim", proof["aim"] / 4).item(), _LEAST_TOLERANCE)

        size = len(self._variables)
        out.define(PINNING=len(pinning), OPEN_ROWS=len(rows) - int((~is_open).sum()))
        out.define(ITERATIONS=20 + 6 * (size + len(terms)))
        out.add(CURVATURE=1.0 if program.cost.power == 2 else _TIE_BREAKING)
        out.add(PROGRAM=table, PROGRAM_LOWER=lower, PROGRAM_UPPER=upper)
        out.whole(PROGRAM_END=ends_of(out["PROGRAM"][:, self._y]))
        out.add(PRICE=rows[:, -1] * lengths, PROGRAM_TOLERANCE=tolerance / lengths)
        if len(pinning):
            out.add(PINNING_SCALE=1 / (lengths[: len(first)] * self._mpc.scaling.input.scale))

    def _terms(self, distances: Array, price: Array | float) -> Array:
        """Rows, with their bounds and their price, that ask for these distances to be 0."""
        constant = distances[:, -1]
        return np.c_[distances[:, :-1], -constant, -constant, price + 0 * constant]

    def _constant(self, values: Array) -> Array:
        return values[:, None] * self._one
