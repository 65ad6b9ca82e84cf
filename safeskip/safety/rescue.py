"""The searches for a rescue, which is the input that replaces an unsafe one.

`nearest_safe` serves an explicit X_I, and `InputSearch` the checks in which an input needs the rest
of a plan to be safe. Solvers only propose: an input counts as safe only after it has been put into
the inequalities. Outside X_I, where no input may be safe, `Recovery` makes a best effort.
"""

import contextlib
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from safeskip.arrays import Array
from safeskip.certificates.evidence import witnesses
from safeskip.controllers.feedback import bryson_gain
from safeskip.controllers.tracking import Targets
from safeskip.errors import InputError, RunError, SetError
from safeskip.plants.scaling import Scaling
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.least_distance import LeastDistance, TwoSidedConstraints
from safeskip.sets.gains import spectral_radius
from safeskip.sets.safe_sets import SafeSets

# The recovery's LQR gains weigh the input by these multiples of Bryson's rule.
_INPUT_WEIGHTS = (1.0, 1e-2, 1e2)
_PULL_LIMITS = (
    0.25,
    0.05,
)  # Its cautious laws pull back with these fractions of the input's scale.
_MAX_RECOVERY_STEPS = 400  # The recovery simulates at most this many steps of each gain.
_DIVERGED = 1e6  # A simulated state is cut off at this many scales, so that nothing overflows.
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
        """Return the rest of a plan that shows this input safe, or None if none is found.

        The result is near `tail_guess`.
        """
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
        """Return the safe input nearest to `requested` and the rest of its plan, or else None.

        None says that no safe input was found. An input that is returned has enough slack for
        `find_tail` to find the rest of a plan for it again.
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
        """Return the input that minimises the largest violation of the constraints.

        The result is None if the solver fails.
        """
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
        """Return the smallest move of `point` into the constraints, or zero if none is found."""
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


class Recovery:
    """Steers a state from outside X_I back into it. This is a best effort with no proof.

    A few feedback laws are simulated on the undisturbed model, each with its input clipped, and the
    best is followed for one step. The score of a law adds up, over its steps, the state's distance
    from the operating state and, at a far higher price, its excess over each bound of X. So X is
    kept if a law can keep it and return, and a law that diverges loses to one that returns.

    Each law is u = K x + clip(P x, ±limit). The first is the default `lqr` gain, and others are
    firmer or gentler gains, all with P = 0. In the cautious laws, K holds the plant at the nearest
    steady state and P pulls that toward the operating state, so that a plant far out comes back
    at a bounded speed (after Teel, 1992).

    Attributes
    ----------
    gains, pulls : ndarray, shape (count, m, n)
        K and P of each law. Like the other attributes, they are in scaled units.
    pull_limits : ndarray, shape (count, 1)
        The limit of each law.
    steps : int
        The number of steps for which each law is simulated.
    lower, upper, rate : ndarray, shape (m,)
        The bounds on each input, and on its change in a step, which may be infinite.
    """

    price = 100.0
    """The weight of a violation of X in a law's score, relative to that of the state's distance.

    That distance is measured from the operating state.
    """

    def __init__(self, sets: SafeSets) -> None:
        model, scaling = sets.model, sets.scaling
        (A, B, _, U, _), (n, m) = scaling.system, model.B.shape
        self._scaling, self._plant_states = scaling, model.plant_states
        candidates = []
        for weight in _INPUT_WEIGHTS:
            with contextlib.suppress(InputError):
                candidates.append(bryson_gain(model, weight))
        if sets.certified.gain is not None:
            candidates.append(sets.certified.gain)
        gains = [scaling.gain(K) for K in candidates or [np.zeros((m, n))]]
        states, inputs = np.split(Targets(scaling.system).directions, [n])
        pull = (gains[0] @ states - inputs) @ np.linalg.pinv(states, rcond=1e-6)
        self.gains = np.array(gains + [gains[0] - pull] * len(_PULL_LIMITS))
        self.pulls = np.array([0 * pull] * len(gains) + [pull] * len(_PULL_LIMITS))
        self.pull_limits = np.r_[np.zeros(len(gains)), _PULL_LIMITS][:, None]
        radius = min(max(spectral_radius(A + B @ self.gains[0]), 0.9), 0.999)
        self.steps = min(int(10 / (1 - radius)), _MAX_RECOVERY_STEPS)
        self.lower, self.upper = U.bounds
        self.rate = np.full(m, np.inf)
        if n > model.plant_states:
            self.rate = sets.system.linear.X.bounds[1][-m:] / model.input_scale

    def input(self, state: Array, lowest: Array) -> Array:
        """Return an input in U that steers this state back toward X_I, and is not below `lowest`.

        The arguments and the result are in physical units.
        """
        scaling, size = self._scaling, self._plant_states
        A, B, X, U, _ = scaling.system
        x = np.tile(scaling.state.scaled(state).clip(-_DIVERGED, _DIVERGED), (len(self.gains), 1))
        last = scaling.input.scaled(state[size:][: B.shape[1]]) if size < len(A) else 0.0
        first = self._inputs(x, last)
        first = u = np.maximum(first, scaling.input.scaled(lowest))
        path = np.empty((self.steps, *x.shape))
        for k in range(self.steps):
            x = path[k] = (x @ A.T + u @ B.T).clip(-_DIVERGED, _DIVERGED)
            u = self._inputs(x, u)
        distance = np.abs(path[..., :size]).max(axis=2)
        excess = (path @ X.H.T - X.h).clip(0).sum(axis=2)
        best = first[(distance + self.price * excess).sum(axis=0).argmin()]

        # If U has slanted sides, the input moves toward one that is allowed until it meets them.
        allowed = last + np.zeros(len(best))
        slack, needed = (U.h - U.H @ allowed).clip(0), U.H @ (best - allowed)
        crossed = (needed > slack) & (np.count_nonzero(U.H, axis=1) > 1)
        fraction = (slack[crossed] / needed[crossed] * (1 - 1e-9)).min(initial=1.0)
        return scaling.input.physical(allowed + fraction * (best - allowed))

    def _inputs(self, states: Array, last: Array | float) -> Array:
        """Return each feedback law's input at its simulated state, within the rate limit and U."""
        pulls, limits = np.matvec(self.pulls, states), self.pull_limits
        inputs = np.matvec(self.gains, states) + np.minimum(np.maximum(pulls, -limits), limits)
        within_rate = np.minimum(np.maximum(inputs, last - self.rate), last + self.rate)
        return np.minimum(np.maximum(within_rate, self.lower), self.upper)
