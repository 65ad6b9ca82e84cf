"""The searches for a rescue, which is the input that replaces an unsafe one.

`nearest_safe` serves an explicit X_I, and `InputSearch` the checks in which an input needs the rest
of a plan to be safe. Solvers only propose: an input counts as safe only after it has been put into
the inequalities. Outside X_I, where no input may be safe, `recovery_input` makes a best effort.
"""

import contextlib
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from safeskip.arrays import Array, Mask
from safeskip.certificates.evidence import witnesses
from safeskip.errors import RunError, SetError
from safeskip.plants.scaling import Scaled, Scaling
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.least_distance import LeastDistance, TwoSidedConstraints
from safeskip.polytopes.linear_programs import LinearProgram
from safeskip.sets.gains import spectral_radius

_STAGE_LENGTHS = np.round(1.25 ** np.arange(20)).astype(int)  # steps per stage, 343 in all
_MAX_GROWTH = 1e4  # An unstable plant is predicted only until it has grown by this factor.
_RESERVE = 0.1  # Later stages leave this fraction of U, and at most this of X, for disturbances.
_VIOLATION_COSTS = 1e4 * np.r_[100, 0.8 ** np.arange(1, len(_STAGE_LENGTHS))]
"""The cost of leaving X at each stage, relative to that of distance from the operating state."""
_SOLVER_MARGIN = 1e-8  # A fraction of the half-width of X that exceeds the solver's tolerance.
_TAIL_REACH = 1e3  # In the search for the nearest input, moving the tail is this much cheaper.
_HARD_ROW_WEIGHT = (
    1e3  # The rows of U weigh this much more than the others if no input meets all rows.
)


def nearest_safe(
    system: LinearSystem,
    G: Array,
    rhs: Array,
    soft_rows: int,
    epsilon: float,
    lowest: Array,
    requested: Array,
) -> Array:
    """Return the input nearest to `requested` with G u ≤ rhs, even if the LP solver fails.

    `G` has shape (rows, m). Its first `soft_rows` rows are those of X_I, and the others those of U.
    If no input meets all rows, return the input in U that violates the soft rows least. The result
    is never below `lowest`. Distances are measured in units of the input's scale.
    """
    origin, scale = system.operating_input, system.input_scale
    lower, upper = system.U.bounds
    lower = np.maximum(lower, lowest)
    limited = np.isfinite(lowest)
    rows = np.vstack([G * scale, -np.eye(len(requested))[limited]])
    scaled_rhs = np.append(rhs - G @ origin, ((origin - lowest) / scale)[limited])
    is_soft = np.arange(len(rows)) < soft_rows
    moved = np.abs(rows).max(axis=1) > 1e-12  # No input changes the other rows.
    start = ((requested.clip(lower, upper) - origin) / scale).clip(-1e3, 1e3)

    def physical(point: Array) -> Array:
        return np.maximum(np.minimum(origin + scale * point, upper), lower)

    # Searching a little further inside leaves slack for the search's own rounding.
    for margin in (epsilon, epsilon / 4, 0.0):
        candidate = _projection(rows[moved], (scaled_rhs - margin * is_soft)[moved], start)
        if candidate is not None and (G @ physical(candidate) <= rhs)[moved[: len(G)]].all():
            return physical(candidate)
    weight = np.where(is_soft, 1.0, 1e3)[moved]
    with contextlib.suppress(RunError, SetError):
        (start,) = witnesses(rows[moved] * weight[:, None], scaled_rhs[None, moved] * weight)
    best = _projection(rows[~is_soft], scaled_rhs[~is_soft], start)
    return physical(np.zeros(len(requested)) if best is None else best)


def _projection(G: Array, g: Array, point: Array) -> Array | None:
    """Return the projection of `point` onto G x ≤ g, or None if none is found.

    The method is Lawson and Hanson's least-distance programming.
    """
    if len(point) == 1:  # The solutions are an interval.
        scaled_rhs, rising = g / G[:, 0], G[:, 0] > 0
        lower, upper = (
            scaled_rhs[~rising].max(initial=-np.inf),
            scaled_rhs[rising].min(initial=np.inf),
        )
        return point.clip(lower, upper) if lower <= upper else None
    norms = np.linalg.norm(G, axis=1)
    matrix = np.vstack([-G.T, G @ point - g]) / norms
    target = np.eye(len(point) + 1)[-1]
    try:
        residual = matrix @ nnls(matrix, target)[0] - target
    except (RuntimeError, ValueError):
        return None
    return point - residual[:-1] / residual[-1] if residual[-1] < -1e-12 else None


class InputSearch:
    """Searches for an input u and a tail t, the rest of a plan, with G (u, t) ≤ rhs.

    Parameters
    ----------
    G : ndarray of shape (rows, m + tail)
        The constraints, whose rows give fractions of the half-widths of X or U.
    system : LinearSystem
        The plant, which gives the scale and the bounds of the input.
    tail_scale : ndarray of shape (tail,)
        The typical size of each entry of the tail.
    hard_rows : int
        The number of rows at the end of G that are those of U.
    solver_margin : float
        The slack that a solution must leave, to cover the solver's errors.
    """

    def __init__(
        self,
        G: Array,
        system: LinearSystem,
        tail_scale: Array,
        hard_rows: int,
        solver_margin: float,
    ) -> None:
        self.G, self._input_size, self._hard_rows = G, len(system.input_scale), hard_rows
        self._scale = np.r_[system.input_scale, tail_scale]
        self._bounds = Scaling(system).input.within_reach(system.U).bounds
        self._solver_margin = (
            solver_margin  # The slack that a solver must leave in each row it can change.
        )
        self._reach = np.r_[system.input_scale, _TAIL_REACH * tail_scale]

    def find_tail(self, input: Array, rhs: Array, tail_guess: Array) -> Array | None:
        """Return a tail near `tail_guess` that shows this input safe, or None if none is found."""
        point, m = np.concatenate([input, tail_guess]), self._input_size
        if not np.isfinite(input).all():
            return None
        if len(tail_guess) and not self._holds(point, rhs):
            point[m:] += self._scale[m:] * self._smallest_move(
                self._tail_constraints, point, rhs, self._solver_margin
            )
        return point[m:] if self._holds(point, rhs) else None

    def nearest(
        self, requested: Array, rhs: Array, tail_guess: Array
    ) -> tuple[Array, Array] | None:
        """Return the safe input nearest to `requested` and its tail, or None if none is found.

        The input has enough slack for `find_tail` to find a tail for it again.
        """
        point = np.concatenate([requested.clip(*self._bounds), tail_guess])
        for solver_margin in (2 * self._solver_margin, self._solver_margin / 2):
            moved = point + self._reach * self._smallest_move(
                self._joint_constraints, point, rhs, solver_margin
            )
            if self._holds(moved, rhs):
                return moved[: self._input_size], moved[self._input_size :]
        return None

    def least_violation(self, rhs: Array) -> Array | None:
        """Return the input that minimises the largest violation, or None if the solver fails."""
        weight = np.where(np.arange(len(rhs)) < len(rhs) - self._hard_rows, 1.0, _HARD_ROW_WEIGHT)
        with contextlib.suppress(RunError, SetError):
            (point,) = witnesses(self.G * self._scale * weight[:, None], rhs[None] * weight)
            return (self._scale * point)[: self._input_size].clip(*self._bounds)
        return None

    def _holds(self, point: Array, rhs: Array) -> bool:
        return bool((self.G @ point <= rhs).all())

    def _smallest_move(
        self, rows: TwoSidedConstraints, point: Array, rhs: Array, solver_margin: float
    ) -> Array:
        """Return the smallest move of `point` that meets the rows, or zero if none is found."""
        try:
            return LeastDistance(rows, thorough=False)(
                rhs - self.G @ point - solver_margin * ~rows.fixed
            )
        except RunError:
            return np.zeros(rows.rows.shape[1])

    @cached_property
    def _tail_constraints(self) -> TwoSidedConstraints:
        return TwoSidedConstraints((self.G * self._scale)[:, self._input_size :])

    @cached_property
    def _joint_constraints(self) -> TwoSidedConstraints:
        return TwoSidedConstraints(self.G * self._reach)


def recovery_input(system: Scaled, state: Array, lowest: Array, hard_rows: Mask) -> Array | None:
    """Return an input that first keeps the state in X as long as possible, then approaches X_I.

    This is a best effort with no proof, for a state outside X_I. One linear program looks far
    ahead, over stages of constant input that grow longer. All quantities are in scaled units, and
    the input is not below `lowest`. The rows of X that `hard_rows` marks limit the actuator, and
    are the last to be given up. The result is None if the solver fails.
    """
    A, B, X, U, W = system
    (n, m), growth = B.shape, np.log(max(spectral_radius(A), 1.0))
    lengths = _STAGE_LENGTHS[
        : max(np.count_nonzero(_STAGE_LENGTHS.cumsum() * growth < np.log(_MAX_GROWTH)), 2)
    ]
    stages = len(lengths)

    # The state at the end of each stage is affine in the inputs, with the constant in column 0.
    hold = np.block([[A, B], [np.zeros((m, n)), np.eye(m)]])
    path = [np.c_[state, np.zeros((n, stages * m))]]
    for stage, length in enumerate(lengths):
        input = np.eye(m, 1 + stages * m, k=1 + stage * m)
        path.append(np.linalg.matrix_power(hold, length)[:n] @ np.vstack([path[-1], input]))
    stage_ends = np.array(path[1:])

    support = W.support(X.H) + _SOLVER_MARGIN
    reserve = np.minimum(2 * support + X.h.clip(max=1) / 100, _RESERVE * X.h)
    rhs = X.h - support - reserve * (np.arange(stages) > 0)[:, None]
    X_rows, states = np.vstack([*(X.H @ stage_ends)]), np.vstack([*stage_ends])
    fractions = np.where(np.arange(stages) > 0, 1 - _RESERVE, 1.0)

    # The variables: the inputs, by how much each row of X is missed, and each state's distance.
    inputs, violations, distances = np.split(
        np.eye(stages * (m + len(X.h) + n)), [stages * m, stages * (m + len(X.h))]
    )
    limited = np.isfinite(lowest)
    rows = [
        (np.kron(np.eye(stages), U.H) @ inputs, np.outer(fractions, U.h).ravel()),
        (-inputs[:m][limited], -lowest[limited]),
        (X_rows[:, 1:] @ inputs - violations, rhs.ravel() - X_rows[:, 0]),
        (-violations, np.zeros(len(violations))),
        (states[:, 1:] @ inputs - distances, -states[:, 0]),
        (-states[:, 1:] @ inputs - distances, states[:, 0]),
    ]
    cost = np.outer(_VIOLATION_COSTS[:stages], np.where(hard_rows, 100.0, 1.0)).ravel() @ violations
    cost += distances.sum(axis=0) / stages
    G, g = map(np.concatenate, zip(*rows, strict=True))
    try:
        solution = LinearProgram(G, g, cost / _VIOLATION_COSTS[1]).solve()
    except RunError:
        return None
    return None if solution is None else solution[:m]
