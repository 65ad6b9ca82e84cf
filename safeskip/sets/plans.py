"""An implicit X_I, which has too many facets to list: the states that have a plan.

A plan is a vector (θ, c). Its k-th input is u = ū + K (x − x̄) + L θ + c(k), so it ends at the
steady state that θ parametrises: see `tube.py`. The pairs of a state and a plan that keep within
the tube form a polytope with few facets, and X_I is its projection onto the states.

That polytope is invariant when the plan's first input is applied and c shifts forward by a step,
with a zero after it (Chisci et al., 2001). So `certify_plans` certifies it like any set under a
gain, for the plant with a memory that holds the plan. `Plans` uses it at run time.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from safeskip.arrays import Array
from safeskip.certificates import certificate, evidence, verifier
from safeskip.errors import RunError
from safeskip.plants.scaling import Frame, Scaling
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.least_distance import LeastDistance, TwoSidedConstraints
from safeskip.polytopes.polytope import Polytope
from safeskip.sets.tube import Tube, predict
from safeskip.storage import Arrays, cached

_PLAN_BOUND = 100.0  # No offset in a plan is larger than this, in scaled units.

Multipliers = tuple[NDArray[Any], Array]
"""Dual multipliers that bound a polytope's support function in several directions.

For each direction, the first array has the indices of the inequalities that are combined, and the
second has their weights.
"""


class Plans:
    """An implicit X_I at run time: the certified set of pairs of a state and a feasible plan.

    Its methods find and check a plan for a state, and shift a plan on to the next step. All numbers
    come from the certificate. States, of shape (n,), and inputs, of shape (m,), are in physical
    units. A plan begins with θ, which parametrises the steady state at which it ends, in scaled
    units. Then come its offsets from the feedback law, in the inputs' physical units.

    Attributes
    ----------
    gain : ndarray, shape (m, n)
        The feedback gain K.
    scale : ndarray, shape (size of a plan,)
        The typical magnitude of each number in a plan.
    """

    def __init__(self, model: LinearSystem, certified: certificate.PlanCertificate) -> None:
        self._model, (n, m) = model, model.B.shape
        law = certified.gain
        self.gain, self._to_input, self._to_tail = law[:m, :n], law[:m, n:], law[m:, n:]
        self.scale = certified.memory_bounds / (2 * _PLAN_BOUND)
        self._state_rows, self._plan_rows = np.split(certified.X_I.H, [n], axis=1)
        self._rhs, self._epsilon = certified.X_I.h, certified.epsilon

        # Only θ carries over to the same place in the next plan, so the diagonal gives its size.
        self._end_size = np.count_nonzero(self._to_tail.diagonal())
        settling = np.eye(n) - model.A - model.B @ self.gain
        steady = np.linalg.solve(settling, model.B @ self._to_input[:, : self._end_size])
        state_weights = (np.arange(n) < model.plant_states) / model.state_scale
        self._to_end = np.linalg.pinv(steady * state_weights[:, None], rcond=1e-3) * state_weights

    def holds(self, state: Array, plan: Array) -> bool:
        """Return whether the plan meets all constraints from this state, which is then in X_I."""
        excess = self._state_rows @ state + self._plan_rows @ plan - self._rhs
        return bool(excess.max() <= -self._epsilon / 4)

    def find(self, state: Array) -> Array | None:
        """Return a plan that shows the state to be in X_I, or None if none is found."""
        plan, rows = self.resting(state), self._rows
        slack = self._rhs - self._state_rows @ state - self._plan_rows @ plan
        try:
            plan += self.scale * LeastDistance(rows)(slack - self._epsilon / 2 * ~rows.fixed)
        except RunError:
            return None
        return plan if self.holds(state, plan) else None

    def input(self, state: Array, plan: Array | None) -> Array:
        """Return the plan's first input at this state, or ū + K (x − x̄) if there is no plan."""
        input = self._model.operating_input + self.gain @ (state - self._model.operating_state)
        return input if plan is None else input + self._to_input @ plan

    def tail(self, plan: Array) -> Array:
        """Return the rest of the plan after its first input, as a plan for the next step."""
        return self._to_tail @ plan

    def resting(self, state: Array) -> Array:
        """Return the plan in which the feedback gain alone steers to the nearest steady state."""
        plan = np.zeros(len(self.scale))
        plan[: self._end_size] = self._to_end @ (state - self._model.operating_state)
        return plan

    def tail_of(self, offsets: Array, end: Array | None) -> Array:
        """Return the plan for the next step that continues the inputs ū + K (x − x̄) + offsets[k].

        `offsets` has shape (steps, m). After them, the plan goes on toward the steady state whose
        parameter vector θ is `end`.
        """
        plan, end_size = np.zeros(len(self.scale)), self._end_size
        if end is not None and end.shape == (end_size,) and end_size:
            plan[:end_size] = end
            decay = self._to_tail[0, 0] ** np.arange(len(offsets))
            offsets = offsets - np.outer(decay, self._to_input @ plan)
        tail = self.tail(plan)
        later = offsets[1:].ravel()[: len(tail) - end_size]
        tail[end_size : end_size + len(later)] = later
        return tail

    @cached_property
    def _rows(self) -> TwoSidedConstraints:
        """The inequalities on a plan, in the two-sided form that the least-distance solver takes.

        Their variable is the plan with each number divided by its typical magnitude, `scale`.
        """
        return TwoSidedConstraints(self._plan_rows * self.scale)


def certify_plans(entries: Arrays, scaling: Scaling, tube: Tube) -> tuple[Arrays, dict[str, float]]:
    """Extend a certificate by the evidence for an implicit X_I, the states that have a plan.

    Return all the certificate's arrays by key, and the margin by which each added claim holds. Most
    dual multipliers follow from the tube's structure, and need no solver. Raises CertificateError
    if a claim is not proved.
    """
    assert tube.gain is not None
    (H, h), (n, m), ends = _inequalities(tube), tube.system.B.shape, tube.ends
    state, gain = scaling.state, ends.steering(tube.gain)
    units = plan_units(scaling, tube)
    frame = Frame(np.r_[state.origin, 0 * units], np.r_[state.scale, units])
    rows = frame.physical_rows(H, h)

    offset_count = len(units) - ends.size
    first_input = np.c_[gain, np.eye(m, offset_count)] * scaling.input.scale[:, None] / frame.scale
    shift = block_diag(np.empty((0, n)), ends.decay * np.eye(ends.size), np.eye(offset_count, k=m))
    end_axes = np.eye(ends.size, n + ends.size, k=n)
    end_bounds = (
        np.abs(tube.terminal.support(np.vstack([end_axes, -end_axes]))).reshape(2, -1).max(axis=0)
    )
    plan_entries = {
        "aim": np.array([scaling.plan_epsilon]),
        "memory": 2
        * units
        * np.r_[np.maximum(end_bounds, _PLAN_BOUND), np.full(offset_count, _PLAN_BOUND)],
        "X_I.H": rows[:, :-1],
        "X_I.h": -rows[:, -1],
        "gain": np.vstack([first_input, shift]),
    }
    extended = verifier.with_memory(entries | _prefixed(plan_entries))

    def find() -> Arrays:
        moving = verifier.moving_rows(*(extended[name] for name in ("X_I.H", "A", "B", "E")))
        added = certificate.input_and_disturbance_evidence(extended)
        for name, (used, weights) in {
            "stays": _invariance_multipliers(tube, gain),
            "in_U": _input_multipliers(scaling, tube, entries["U.H"], len(h)),
            "in_X": _stage_multipliers(
                tube.states[0], _moving_rows_of_X(entries) * state.scale, first=0
            ),
        }.items():
            kept = moving if name == "stays" else slice(None)
            added |= {f"{name}.rows": used[kept], f"{name}.multipliers": weights[kept]}
        return added | _box_evidence(H, h, tube, frame.scale)

    plan_entries |= cached("certificates", [*plan_entries.values(), *entries.values()], find)
    entries = entries | _prefixed(plan_entries)
    return entries, certificate.checked(verifier.plan_margins, entries)


def plan_units(scaling: Scaling, tube: Tube) -> Array:
    """Return the factors that convert a plan from scaled units to those of the certificate.

    The certificate keeps the parameters of the plan's final steady state scaled, and has the
    offsets of its inputs in physical units.
    """
    return np.r_[np.ones(tube.ends.size), np.tile(scaling.input.scale, len(tube.states) - 1)]


def _prefixed(entries: Arrays) -> Arrays:
    """Return the arrays with "plans." before each key, as the whole certificate stores them."""
    return {f"plans.{name}": array for name, array in entries.items()}


def _moving_rows_of_X(entries: Arrays) -> Array:
    """Return the rows of X's matrix H that involve a state that the dynamics can change."""
    return entries["X.H"][
        verifier.moving_rows(entries["X.H"], entries["A"], entries["B"], entries["E"])
    ]


def _inequalities(tube: Tube) -> tuple[Array, Array]:
    """Return H and h of the set of feasible pairs of a state and a plan, in scaled units.

    The set is H (x, θ, c) ≤ h, where θ parametrises the steady state at which the plan ends, and c
    holds the offsets of its inputs from the feedback law. The tube's rows come first, then the
    upper bounds of c, and then its lower bounds.
    """
    horizon, (n, m) = len(tube.states) - 1, tube.system.B.shape
    G, g, S = predict(tube).within(tube)
    offset_axes = np.eye(horizon * m, n + G.shape[1], k=n + tube.ends.size)
    # Earlier offsets have wider bounds, so that an offset gains slack as the plan shifts.
    bounds = _PLAN_BOUND * np.linspace(1, 0.9, horizon).repeat(m)
    return np.vstack([np.c_[-S, G], offset_axes, -offset_axes]), np.r_[g, bounds, bounds]


def _invariance_multipliers(tube: Tube, gain: Array) -> Multipliers:
    """Return the dual multipliers that show the feasible (state, plan) pairs to stay feasible.

    After a step, each constraint on step k of the plan is implied by the same constraint on step
    k + 1 of the plan before. The terminal set implies the constraints on the last step, and its
    own.
    """
    (A, B, X, U, _), terminal = tube.ends.extended(tube.system), tube.terminal
    horizon, m = len(tube.states) - 1, B.shape[1]
    sizes = [horizon * len(X.h), len(terminal.h), horizon * len(U.h), horizon * m]
    _, first_terminal, first_input, first_upper, first_lower = np.cumsum([0, *sizes])
    return _stacked(
        _next_stage(0, horizon, len(X.h)),
        _stage_multipliers(
            terminal, np.vstack([X.H, terminal.H @ (A + B @ gain)]), first=first_terminal
        ),
        _next_stage(first_input, horizon, len(U.h)),
        _stage_multipliers(terminal, U.H @ gain, first=first_terminal),
        _next_stage(first_upper, horizon, m),
        _zero_multipliers(m),
        _next_stage(first_lower, horizon, m),
        _zero_multipliers(m),
    )


def _input_multipliers(scaling: Scaling, tube: Tube, U: Array, row_count: int) -> Multipliers:
    """Return the dual multipliers that show a plan's first input to lie in U, and its rest bounded.

    The certificate treats the plan as further states, a memory, whose bounds the next plan must
    meet. That plan consists of θ, which parametrises the final steady state, and the later inputs'
    offsets from the feedback law.
    """
    horizon, scale = len(tube.states) - 1, scaling.input.scale
    m, units = len(scale), np.tile(scale, horizon - 1)[:, None]
    first_lower = row_count - horizon * m
    first_upper = first_lower - horizon * m
    return _stacked(
        _stage_multipliers(
            tube.inputs[0], U * scale, first=first_upper - horizon * len(tube.inputs[0].h)
        ),
        _end_multipliers(tube, tube.ends.decay),
        (_next_stage(first_upper, horizon, m)[0], units),
        _zero_multipliers(m),
        _end_multipliers(tube, -tube.ends.decay),
        (_next_stage(first_lower, horizon, m)[0], units),
        _zero_multipliers(m),
    )


def _end_multipliers(tube: Tube, factor: float) -> Multipliers:
    """Return the dual multipliers that bound each coordinate of θ, times `factor`.

    θ parametrises the steady state at which a plan ends. The multipliers combine the rows of the
    terminal set, which bounds θ as it is after N steps.
    """
    horizon, n, ends = len(tube.states) - 1, len(tube.system.A), tube.ends
    axes = np.eye(ends.size, n + ends.size, k=n) * factor / ends.decay**horizon
    return _stage_multipliers(tube.terminal, axes, first=horizon * len(tube.system.X.h))


def _box_evidence(H: Array, h: Array, tube: Tube, scale: Array) -> Arrays:
    """Return the certificate's arrays that bound the set of feasible (state, plan) pairs by a box.

    The state's bounds come from X, unless X is far wider than X_I can be. Then they come from
    linear programs over all the set's inequalities.
    """
    X, n = tube.states[0], len(tube.system.A)
    offset_count = len(scale) - n - tube.ends.size
    axes = np.vstack([np.eye(n), -np.eye(n)])
    if np.abs(X.bounds).max() < 10:
        used, weights = _stage_multipliers(X, axes, first=0)
    else:
        used, weights = _solve_multipliers(H, h, np.pad(axes, ((0, 0), (0, len(scale) - n))))
    offset_rows = np.arange(len(h) - 2 * offset_count, len(h))[:, None]
    used, weights = _stacked(
        (used[:n], weights[:n]),
        _end_multipliers(tube, 1.0),
        (offset_rows[:offset_count], np.ones((offset_count, 1))),
        (used[n:], weights[n:]),
        _end_multipliers(tube, -1.0),
        (offset_rows[offset_count:], np.ones((offset_count, 1))),
    )
    weights = weights * np.tile(scale, 2)[:, None]
    half_widths = (weights * h[used]).sum(axis=1).reshape(2, -1).max(axis=0)
    return {"X_I.box": 1.01 * half_widths, "X_I.box.rows": used, "X_I.box.multipliers": weights}


def _next_stage(first: int, horizon: int, size: int) -> Multipliers:
    """Return the dual multipliers that bound each constraint of a plan by that of the next step.

    Each step of the horizon has `size` inequalities, and those of step 0 begin at row `first`. The
    last step gets no multipliers.
    """
    used = first + np.arange(size, horizon * size)[:, None]
    return used, np.ones(used.shape)


def _zero_multipliers(count: int) -> Multipliers:
    """Return dual multipliers of zero, which bound the support in `count` zero directions."""
    return np.zeros((count, 1)), np.zeros((count, 1))


def _stage_multipliers(polytope: Polytope, directions: Array, first: int) -> Multipliers:
    """Return the dual multipliers that bound each direction over one of the tube's sets.

    Their row indices refer to the list of all inequalities on a state and its plan, in which the
    rows of this set begin at `first`.
    """
    used, weights = _solve_multipliers(polytope.H, polytope.h, directions)
    return first + used, weights


def _solve_multipliers(H: Array, h: Array, directions: Array) -> Multipliers:
    """Find by linear programs the dual multipliers that bound the support of {y : H y ≤ h}."""
    entries = evidence.multipliers(H, h, np.ones(H.shape[1]), directions, "")
    return entries[".rows"], entries[".multipliers"]


def _stacked(*parts: Multipliers) -> Multipliers:
    """Concatenate lists of dual multipliers, padded to one width with weights of zero."""
    width = max(used.shape[1] for used, _ in parts)
    used, weights = (
        np.vstack([np.pad(array, ((0, 0), (0, width - array.shape[1]))) for array in arrays])
        for arrays in zip(*parts, strict=True)
    )
    return used.astype(np.int64), weights
