"""The plans by which a state is shown to be in X_I, where that has too many facets to list.

A plan is a vector (θ, c). Its k-th input is u = ū + K (x − x̄) + L θ + c(k), so it ends at the
steady state that θ names. All the numbers here are the certificate's: see `plan_proof`.

The certificate of a plant whose X_I is too large to list: the set of states with their plans.

A plan is (θ, c), with the inputs u(k) = K x(k) + L θ + c(k). The pairs of a state and a plan that
keep to the tube are a polytope with few facets, and X_I is its shadow. That polytope is invariant
when the plan's first input is applied and c moves up, with a zero after it (Chisci et al., 2001).
So it is proved like any set under a gain, for the plant with a memory that holds the plan.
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
from safeskip.polytopes.least_distance import LeastDistance, TwoSided
from safeskip.polytopes.polytope import Polytope
from safeskip.sets.tube import Tube, predict
from safeskip.storage import Arrays, cached

MEMORY = 100.0  # No number in a plan passes so many of its scales.


class Plans:
    """The pairs of a state and a plan that are safe, and how a plan goes on."""

    def __init__(self, model: LinearSystem, proof: Arrays) -> None:
        self._model, (n, m) = model, model.B.shape
        law = proof["plans.gain"]
        self.gain, self._to_input, self._to_tail = law[:m, :n], law[:m, n:], law[m:, n:]
        self.scale = proof["plans.memory"] / (2 * MEMORY)
        self._of_state, self._of_plan = np.split(proof["plans.X_I.H"], [n], axis=1)
        self._room, self._aim = proof["plans.X_I.h"], proof["plans.aim"].item()

        self._ends = np.count_nonzero(self._to_tail.diagonal())
        settling = np.eye(n) - model.A - model.B @ self.gain
        steady = np.linalg.solve(settling, model.B @ self._to_input[:, : self._ends])
        own = (np.arange(n) < model.plant_states) / model.state_scale
        self._to_end = np.linalg.pinv(steady * own[:, None], rcond=1e-3) * own

    def holds(self, state: Array, plan: Array) -> bool:
        """Whether this plan shows the state to be in X_I."""
        excess = self._of_state @ state + self._of_plan @ plan - self._room
        return bool(excess.max() <= -self._aim / 4)

    def find(self, state: Array) -> Array | None:
        """A plan that does, or None if none is found."""
        plan, rows = self.resting(state), self._rows
        room = self._room - self._of_state @ state - self._of_plan @ plan
        try:
            plan += self.scale * LeastDistance(rows)(room - self._aim / 2 * ~rows.fixed)
        except RunError:
            return None
        return plan if self.holds(state, plan) else None

    def input(self, state: Array, plan: Array | None) -> Array:
        """The plan's first input. With no plan, that of the gain alone."""
        input = self._model.operating_input + self.gain @ (state - self._model.operating_state)
        return input if plan is None else input + self._to_input @ plan

    def tail(self, plan: Array) -> Array:
        """The plan a step later."""
        return self._to_tail @ plan

    def resting(self, state: Array) -> Array:
        """The plan that leaves it to the gain to reach the nearest steady state."""
        plan = np.zeros(len(self.scale))
        plan[: self._ends] = self._to_end @ (state - self._model.operating_state)
        return plan

    def tail_of(self, offsets: Array, end: Array | None) -> Array:
        """The tail of the inputs ū + K (x − x̄) + offsets[k], which go on towards θ = `end`."""
        plan, ends = np.zeros(len(self.scale)), self._ends
        if end is not None and end.shape == (ends,) and ends:
            plan[:ends] = end
            decay = self._to_tail[0, 0] ** np.arange(len(offsets))
            offsets = offsets - np.outer(decay, self._to_input @ plan)
        tail = self.tail(plan)
        later = offsets[1:].ravel()[: len(tail) - ends]
        tail[ends : ends + len(later)] = later
        return tail

    @cached_property
    def _rows(self) -> TwoSided:
        return TwoSided(self._of_plan * self.scale)


Multipliers = tuple[NDArray[Any], Array]
"""For each direction, the rows that bound it and their weights."""


def certify_plans(proof: Arrays, scaling: Scaling, tube: Tube) -> tuple[Arrays, dict[str, float]]:
    """The certificate with the plans added, and their margins."""
    assert tube.gain is not None
    (H, h), (n, m), ends = _inequalities(tube), tube.system.B.shape, tube.ends
    state, gain = scaling.state, ends.steering(tube.gain)
    units = plan_units(scaling, tube)
    frame = Frame(np.r_[state.origin, 0 * units], np.r_[state.scale, units])
    rows = frame.physical_rows(H, h)

    offsets = len(units) - ends.size
    takes_first = np.c_[gain, np.eye(m, offsets)] * scaling.input.scale[:, None] / frame.scale
    moves_up = block_diag(np.empty((0, n)), ends.decay * np.eye(ends.size), np.eye(offsets, k=m))
    of_end = np.eye(ends.size, n + ends.size, k=n)
    reach = np.abs(tube.terminal.support(np.vstack([of_end, -of_end]))).reshape(2, -1).max(axis=0)
    own = {
        "aim": np.array([scaling.plan_epsilon]),
        "memory": 2 * units * np.r_[np.maximum(reach, MEMORY), np.full(offsets, MEMORY)],
        "X_I.H": rows[:, :-1],
        "X_I.h": -rows[:, -1],
        "gain": np.vstack([takes_first, moves_up]),
    }
    extended = verifier.with_memory(proof | _prefixed(own))

    def find() -> Arrays:
        moving = verifier.moving_rows(*(extended[name] for name in ("X_I.H", "A", "B", "E")))
        found = certificate.input_and_disturbance_evidence(extended)
        for name, (used, weights) in {
            "stays": _stays(tube, gain),
            "in_U": _in_U(scaling, tube, proof["U.H"], len(h)),
            "in_X": _on(tube.states[0], _limits(proof) * state.scale, first=0),
        }.items():
            kept = moving if name == "stays" else slice(None)
            found |= {f"{name}.rows": used[kept], f"{name}.multipliers": weights[kept]}
        return found | _box(H, h, tube, frame.scale)

    own |= cached("certificates", [*own.values(), *proof.values()], find)
    proof = proof | _prefixed(own)
    return proof, certificate.checked(verifier.plan_margins, proof)


def plan_units(scaling: Scaling, tube: Tube) -> Array:
    """What takes a plan from scaled units to the certificate's."""
    return np.r_[np.ones(tube.ends.size), np.tile(scaling.input.scale, len(tube.states) - 1)]


def _prefixed(own: Arrays) -> Arrays:
    return {f"plans.{name}": array for name, array in own.items()}


def _limits(proof: Arrays) -> Array:
    return proof["X.H"][verifier.moving_rows(proof["X.H"], proof["A"], proof["B"], proof["E"])]


def _inequalities(tube: Tube) -> tuple[Array, Array]:
    """H (x, θ, c) ≤ h: the tube's rows, then c's upper bounds, then its lower bounds."""
    horizon, (n, m) = len(tube.states) - 1, tube.system.B.shape
    G, g, S = predict(tube).within(tube)
    of_offsets = np.eye(horizon * m, n + G.shape[1], k=n + tube.ends.size)
    bounds = MEMORY * np.linspace(1, 0.9, horizon).repeat(m)  # Moving up always gains room.
    return np.vstack([np.c_[-S, G], of_offsets, -of_offsets]), np.r_[g, bounds, bounds]


def _stays(tube: Tube, gain: Array) -> Multipliers:
    """A step later, each row is that of the next stage. After the last comes the terminal set."""
    (A, B, X, U, _), terminal = tube.ends.extended(tube.system), tube.terminal
    horizon, m = len(tube.states) - 1, B.shape[1]
    sizes = [horizon * len(X.h), len(terminal.h), horizon * len(U.h), horizon * m]
    _, ends, inputs, uppers, lowers = np.cumsum([0, *sizes])
    return _stacked(
        _next_stage(0, horizon, len(X.h)),
        _on(terminal, np.vstack([X.H, terminal.H @ (A + B @ gain)]), first=ends),
        _next_stage(inputs, horizon, len(U.h)),
        _on(terminal, U.H @ gain, first=ends),
        _next_stage(uppers, horizon, m),
        _none(m),
        _next_stage(lowers, horizon, m),
        _none(m),
    )


def _in_U(scaling: Scaling, tube: Tube, U: Array, count: int) -> Multipliers:
    """The input is that of stage 0, and what goes into the memory is θ and the later offsets."""
    horizon, scale = len(tube.states) - 1, scaling.input.scale
    m, units = len(scale), np.tile(scale, horizon - 1)[:, None]
    lowers = count - horizon * m
    uppers = lowers - horizon * m
    return _stacked(
        _on(tube.inputs[0], U * scale, first=uppers - horizon * len(tube.inputs[0].h)),
        _of_end(tube, tube.ends.decay),
        (_next_stage(uppers, horizon, m)[0], units),
        _none(m),
        _of_end(tube, -tube.ends.decay),
        (_next_stage(lowers, horizon, m)[0], units),
        _none(m),
    )


def _of_end(tube: Tube, factor: float) -> Multipliers:
    """For each coordinate of θ, times a factor. The terminal set bounds it, N steps on."""
    horizon, n, ends = len(tube.states) - 1, len(tube.system.A), tube.ends
    axes = np.eye(ends.size, n + ends.size, k=n) * factor / ends.decay**horizon
    return _on(tube.terminal, axes, first=horizon * len(tube.system.X.h))


def _box(H: Array, h: Array, tube: Tube, scale: Array) -> Arrays:
    """A box around the pairs. X bounds the state, unless it is far wider than X_I can be."""
    X, n = tube.states[0], len(tube.system.A)
    offsets = len(scale) - n - tube.ends.size
    axes = np.vstack([np.eye(n), -np.eye(n)])
    if np.abs(X.bounds).max() < 10:
        used, weights = _on(X, axes, first=0)
    else:
        used, weights = _on_rows(H, h, np.pad(axes, ((0, 0), (0, len(scale) - n))))
    own = np.arange(len(h) - 2 * offsets, len(h))[:, None]
    used, weights = _stacked(
        (used[:n], weights[:n]),
        _of_end(tube, 1.0),
        (own[:offsets], np.ones((offsets, 1))),
        (used[n:], weights[n:]),
        _of_end(tube, -1.0),
        (own[offsets:], np.ones((offsets, 1))),
    )
    weights = weights * np.tile(scale, 2)[:, None]
    reach = (weights * h[used]).sum(axis=1).reshape(2, -1).max(axis=0)
    return {"X_I.box": 1.01 * reach, "X_I.box.rows": used, "X_I.box.multipliers": weights}


def _next_stage(first: int, horizon: int, size: int) -> Multipliers:
    """For stages of `size` rows from row `first` on: each row but the last stage's, a stage on."""
    used = first + np.arange(size, horizon * size)[:, None]
    return used, np.ones(used.shape)


def _none(count: int) -> Multipliers:
    """For directions that are zero."""
    return np.zeros((count, 1)), np.zeros((count, 1))


def _on(polytope: Polytope, directions: Array, first: int) -> Multipliers:
    """By linear programs on one stage's set, whose rows begin at `first`."""
    used, weights = _on_rows(polytope.H, polytope.h, directions)
    return first + used, weights


def _on_rows(H: Array, h: Array, directions: Array) -> Multipliers:
    found = evidence.multipliers(H, h, np.ones(H.shape[1]), directions, "")
    return found[".rows"], found[".multipliers"]


def _stacked(*parts: Multipliers) -> Multipliers:
    """One list of directions after another, padded to one width with weights of zero."""
    width = max(used.shape[1] for used, _ in parts)
    used, weights = (
        np.vstack([np.pad(array, ((0, 0), (0, width - array.shape[1]))) for array in arrays])
        for arrays in zip(*parts, strict=True)
    )
    return used.astype(np.int64), weights
