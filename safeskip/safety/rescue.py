"""The rescue: the input nearest to a wish that meets G u ≤ room. It survives a failed LP solver.

What to do outside X_I: keep X for as long as possible first, and approach X_I second.

It is a best effort, with no proof. One linear program looks far ahead, in steps that grow longer.

Looking for an input u, and for the rest t of a plan, that together meet G (u, t) ≤ room.

Solvers only propose. What is returned as safe has been put into the inequalities.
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
from safeskip.polytopes.least_distance import LeastDistance, TwoSided
from safeskip.polytopes.linear_programs import LinearProgram
from safeskip.sets.gains import spectral_radius


def nearest_safe(
    system: LinearSystem,
    G: Array,
    room: Array,
    soft: int,
    epsilon: float,
    lowest: Array,
    wish: Array,
) -> Array:
    """If no input meets all rows, the one in U that misses the first `soft` rows least.

    The other rows are those of U. No input is below `lowest`.
    """
    origin, scale = system.operating_input, system.input_scale
    lower, upper = system.U.bounds
    lower = np.maximum(lower, lowest)
    limited = np.isfinite(lowest)
    rows = np.vstack([G * scale, -np.eye(len(wish))[limited]])
    ends = np.append(room - G @ origin, ((origin - lowest) / scale)[limited])
    is_soft = np.arange(len(rows)) < soft
    moved = np.abs(rows).max(axis=1) > 1e-12  # No input changes the other rows.
    start = ((wish.clip(lower, upper) - origin) / scale).clip(-1e3, 1e3)

    def physical(point: Array) -> Array:
        return np.maximum(np.minimum(origin + scale * point, upper), lower)

    # Aiming a little further in leaves room for the search's own rounding.
    for further in (epsilon, epsilon / 4, 0.0):
        found = nearest(rows[moved], (ends - further * is_soft)[moved], start)
        if found is not None and (G @ physical(found) <= room)[moved[: len(G)]].all():
            return physical(found)
    weight = np.where(is_soft, 1.0, 1e3)[moved]
    with contextlib.suppress(RunError, SetError):
        (start,) = witnesses(rows[moved] * weight[:, None], ends[None, moved] * weight)
    best = nearest(rows[~is_soft], ends[~is_soft], start)
    return physical(np.zeros(len(wish)) if best is None else best)


def nearest(G: Array, g: Array, point: Array) -> Array | None:
    """By Lawson and Hanson's least-distance programming. None if no solution is found."""
    if len(point) == 1:  # The solutions are an interval.
        ends, rising = g / G[:, 0], G[:, 0] > 0
        lower, upper = ends[~rising].max(initial=-np.inf), ends[rising].min(initial=np.inf)
        return point.clip(lower, upper) if lower <= upper else None
    norms = np.linalg.norm(G, axis=1)
    matrix = np.vstack([-G.T, G @ point - g]) / norms
    target = np.eye(len(point) + 1)[-1]
    try:
        residual = matrix @ nnls(matrix, target)[0] - target
    except (RuntimeError, ValueError):
        return None
    return point - residual[:-1] / residual[-1] if residual[-1] < -1e-12 else None


_LENGTHS = np.round(1.25 ** np.arange(20)).astype(int)  # Steps of one input each: 343 in all.
_MAX_GROWTH = 1e4  # An unstable plant is followed only until it has grown so many times.
_RESERVE = 0.1  # The share of U, and at most that of X, that later steps leave for disturbances.
_PRICES = 1e4 * np.r_[100, 0.8 ** np.arange(1, len(_LENGTHS))]  # of leaving X, beside distance
_SPARE = 1e-8


def keeping_X(system: Scaled, state: Array, lowest: Array, firm: Mask) -> Array | None:
    """The input, not below `lowest`, all in scaled units. None if the solver fails.

    The rows of X that are `firm` limit the actuator, and are the last to be given up.
    """
    A, B, X, U, W = system
    (n, m), growth = B.shape, np.log(max(spectral_radius(A), 1.0))
    lengths = _LENGTHS[: max(np.count_nonzero(_LENGTHS.cumsum() * growth < np.log(_MAX_GROWTH)), 2)]
    stages = len(lengths)

    # The state at the end of each stage is free + forced · inputs.
    hold = np.block([[A, B], [np.zeros((m, n)), np.eye(m)]])
    path = [np.c_[state, np.zeros((n, stages * m))]]
    for stage, length in enumerate(lengths):
        input = np.eye(m, 1 + stages * m, k=1 + stage * m)
        path.append(np.linalg.matrix_power(hold, length)[:n] @ np.vstack([path[-1], input]))
    ends = np.array(path[1:])

    pushed = W.support(X.H) + _SPARE
    later = np.minimum(2 * pushed + X.h.clip(max=1) / 100, _RESERVE * X.h)
    room = X.h - pushed - later * (np.arange(stages) > 0)[:, None]
    limits, places = np.vstack([*(X.H @ ends)]), np.vstack([*ends])
    shares = np.where(np.arange(stages) > 0, 1 - _RESERVE, 1.0)

    # The variables: the inputs, by how much each row of X is missed, and each state's distance.
    inputs, misses, distances = np.split(
        np.eye(stages * (m + len(X.h) + n)), [stages * m, stages * (m + len(X.h))]
    )
    limited = np.isfinite(lowest)
    rows = [
        (np.kron(np.eye(stages), U.H) @ inputs, np.outer(shares, U.h).ravel()),
        (-inputs[:m][limited], -lowest[limited]),
        (limits[:, 1:] @ inputs - misses, room.ravel() - limits[:, 0]),
        (-misses, np.zeros(len(misses))),
        (places[:, 1:] @ inputs - distances, -places[:, 0]),
        (-places[:, 1:] @ inputs - distances, places[:, 0]),
    ]
    cost = np.outer(_PRICES[:stages], np.where(firm, 100.0, 1.0)).ravel() @ misses
    cost += distances.sum(axis=0) / stages
    G, g = map(np.concatenate, zip(*rows, strict=True))
    try:
        solution = LinearProgram(G, g, cost / _PRICES[1]).solve()
    except RunError:
        return None
    return None if solution is None else solution[:m]


_TAIL_REACH = 1e3  # In the search for the nearest input, the tail moves so much more freely.
_FIRM = 1e3  # the weight of U's rows, if no input meets all rows


class Search:
    """The rows give shares of X or U, and the last `firm` are U's."""

    def __init__(
        self, G: Array, system: LinearSystem, tail_scale: Array, firm: int, spare: float
    ) -> None:
        self.G, self._inputs, self._firm = G, len(system.input_scale), firm
        self._scale = np.r_[system.input_scale, tail_scale]
        self._bounds = Scaling(system).input.within_reach(system.U).bounds
        self._spare = spare  # What a solver must leave of each row that it can change.
        self._reach = np.r_[system.input_scale, _TAIL_REACH * tail_scale]

    def tail(self, input: Array, room: Array, near: Array) -> Array | None:
        """A tail that proves this input safe, near a given one. None if none is found."""
        point, m = np.concatenate([input, near]), self._inputs
        if not np.isfinite(input).all():
            return None
        if len(near) and not self._holds(point, room):
            point[m:] += self._scale[m:] * self._move(self._of_tail, point, room, self._spare)
        return point[m:] if self._holds(point, room) else None

    def nearest(self, wish: Array, room: Array, near: Array) -> tuple[Array, Array] | None:
        """The safe input nearest to a wish, and its tail. `tail` will find one for it again."""
        point = np.concatenate([wish.clip(*self._bounds), near])
        for spare in (2 * self._spare, self._spare / 2):
            moved = point + self._reach * self._move(self._of_both, point, room, spare)
            if self._holds(moved, room):
                return moved[: self._inputs], moved[self._inputs :]
        return None

    def least_miss(self, room: Array) -> Array | None:
        """The input that meets the rows by most, or misses them by least."""
        weight = np.where(np.arange(len(room)) < len(room) - self._firm, 1.0, _FIRM)
        with contextlib.suppress(RunError, SetError):
            (point,) = witnesses(self.G * self._scale * weight[:, None], room[None] * weight)
            return (self._scale * point)[: self._inputs].clip(*self._bounds)
        return None

    def _holds(self, point: Array, room: Array) -> bool:
        return bool((self.G @ point <= room).all())

    def _move(self, rows: TwoSided, point: Array, room: Array, spare: float) -> Array:
        """The least move that meets the rows, or none if the solvers find none."""
        try:
            return LeastDistance(rows, thorough=False)(room - self.G @ point - spare * ~rows.fixed)
        except RunError:
            return np.zeros(rows.rows.shape[1])

    @cached_property
    def _of_tail(self) -> TwoSided:
        return TwoSided((self.G * self._scale)[:, self._inputs :])

    @cached_property
    def _of_both(self) -> TwoSided:
        return TwoSided(self.G * self._reach)
