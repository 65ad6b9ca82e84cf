"""The controller's numbers: a gain, the explicit law's tree, or the program for the C's solver."""

import numpy as np

from safeskip.arrays import Array
from safeskip.controllers.explicit import ExplicitLaw
from safeskip.controllers.feedback import LinearFeedback
from safeskip.controllers.following import Feedback
from safeskip.controllers.rmpc import RobustMPC
from safeskip.export.numbers import Numbers
from safeskip.export.rows import ends_of, tightest, two_sided
from safeskip.export.tree import search_tree
from safeskip.sets.plan_proof import plan_units
from safeskip.sets.safe_sets import SafeSets
from safeskip.storage import cached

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
