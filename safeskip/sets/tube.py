"""The robust MPC's sets: tightened constraints, terminal set and feasible set, in scaled units.

Letting a plan end at any admissible steady state (Limon, Alvarado, Alamo and Camacho, 2008).

θ names the steady state (Mₓ θ, Mᵤ θ), and the gain steers to it: u = Mᵤ θ + K (x − Mₓ θ). The
terminal set is the largest invariant set of the pairs (x, θ). θ shrinks by a few parts in ten
million a step, since the certificate wants room for rounding on every side of a set.

The states and inputs along a plan, as linear functions of the state and the plan's offsets.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from safeskip.arrays import Array
from safeskip.certificates import certificate
from safeskip.errors import SetError
from safeskip.plants.scaling import Scaled
from safeskip.polytopes.operations import cached_set, pontryagin_difference, simplified
from safeskip.polytopes.polytope import Polytope
from safeskip.sets.gains import constraints_under, shares_taken
from safeskip.sets.invariant_sets import (
    largest_control_invariant,
    largest_feedback_invariant,
    predecessors,
)

_ADMITTED = 0.97  # The share of the room that W leaves. The whole would take endless facets.


class Ends(NamedTuple):
    """The steady states (`states` θ, `inputs` θ) at which a plan may end, in scaled units."""

    states: Array
    inputs: Array
    decay: float = 1.0

    @property
    def size(self) -> int:
        return self.states.shape[1]

    def steering(self, gain: Array) -> Array:
        """The gain on (x, θ)."""
        return np.c_[gain, self.inputs - gain @ self.states]

    def extended(self, system: Scaled) -> Scaled:
        """The system with θ as further states, which nothing bounds or disturbs."""
        (A, B, X, U, W), size = system, self.size
        if not size:
            return system
        return Scaled(
            block_diag(A, self.decay * np.eye(size)),
            np.pad(B, ((0, size), (0, 0))),
            Polytope(np.pad(X.H, ((0, 0), (0, size))), X.h),
            U,
            np.eye(len(A) + size, len(A)) @ W,
        )


def only_the_origin(system: Scaled) -> Ends:
    n, m = system.B.shape
    return Ends(np.empty((n, 0)), np.empty((m, 0)))


def steady_ends(system: Scaled, gain: Array, spare: float) -> tuple[Ends, Polytope]:
    """All steady states, and the pairs (x, θ) whose θ the gain can hold against W."""
    (A, B, X, U, _), n = system, len(system.A)
    room = _ADMITTED * (1 - shares_taken(system, gain)) * constraints_under(system, gain)[1]
    decay = 1 - 4 * spare / room.min()
    steady = null_space(np.c_[A - decay * np.eye(n), B])
    rows = block_diag(X.H, U.H) @ steady
    binding = np.linalg.norm(rows, axis=1) > 1e-9
    admitted = Polytope(rows[binding], room[binding]).without_redundancy()
    pairs = Polytope(np.pad(admitted.H, ((0, 0), (n, 0))), admitted.h)
    return Ends(steady[:n], steady[n:], decay), pairs


@dataclass(frozen=True)
class Tube:
    """X(0) … X(N), U(0) … U(N) and the terminal set, for a system and a gain, which may be None."""

    system: Scaled
    gain: Array | None
    states: list[Polytope]
    inputs: list[Polytope]
    terminal: Polytope
    """Of the pairs (x, θ). If plans end at the origin alone, θ has no coordinates."""
    ends: Ends

    def lengthened(self, horizon: int) -> "Tube":
        """Nearly the tube of a longer horizon, found at once. Its sets may be empty."""
        system, n = self.system, len(self.system.A)
        K = np.zeros(system.B.T.shape) if self.gain is None else self.gain
        states, inputs, terminals = [*self.states], [*self.inputs], [self.terminal]
        for spread in _spreads(system, self.gain, horizon)[len(states) - 1 : horizon]:
            of_pair = np.eye(n + self.ends.size, n) @ spread
            for sets, matrix in ((states, spread), (inputs, K @ spread), (terminals, of_pair)):
                H, h = sets[-1].H, sets[-1].h
                sets.append(Polytope(H, h - system.W.support(H @ matrix)))
        return Tube(system, self.gain, states, inputs, terminals[-1], self.ends)

    def feasible_set(self) -> Polytope:
        """The states that have a plan, by N steps back from the terminal set. It needs vertices."""
        A, B = self.system.A, self.system.B
        stages = [*zip(self.states[:-1], self.inputs[:-1], strict=True)]

        def compute() -> Polytope:
            feasible = self.terminal
            for states, inputs in reversed(stages):
                reach = states.intersection(predecessors(feasible, A, B, inputs))
                feasible = simplified(reach, "the feasible set X_I")
            return feasible

        sets = [self.terminal, *self.states, *self.inputs]
        return cached_set(["feasible", A, B, *(S.H for S in sets), *(S.h for S in sets)], compute)

    def margins(self) -> dict[str, float]:
        """The claims by which a plan leaves one for the next step. Raises SetError if one fails."""
        spreads = _spreads(self.system, self.gain, len(self.states) - 1)
        K = np.zeros(self.system.B.T.shape) if self.gain is None else self.gain
        directions, rooms = [], []
        for k, spread in enumerate(spreads[:-1]):
            for sets, matrix in ((self.states, spread), (self.inputs, K @ spread)):
                directions.append(sets[k].H @ matrix)
                rooms.append(sets[k].h - sets[k + 1].h)
        room = np.concatenate(rooms) - self.system.W.support(np.vstack(directions))
        end = _end(self.system, self.states, self.inputs, spreads[-1])
        found = {
            "each X(k) and U(k) leaves room for one more disturbance": float(room.min()),
            "the terminal set lies in X(N)": certificate.inclusion(self.terminal, end.X),
            "the terminal set is robustly invariant": certificate.invariance(
                end, self.terminal, self.gain
            ),
        }
        return certificate.require_within_tolerance(found)


def tube(
    system: Scaled,
    margin: Array,
    horizon: int,
    gain: Array | None,
    names: tuple[str, ...],
    spare: float = 0.0,
    tracking: bool = False,
) -> Tube:
    """Tighten by the disturbances that Φ = A + B K lets accumulate (Chisci et al., 2001).

    X(k+1) = X(k) ⊖ Φᵏ W and U(k+1) = U(k) ⊖ K Φᵏ W. Without a gain K is 0, as in the paper, and
    the terminal set is the largest control-invariant subset of X(N) for the disturbance Φᴺ W.
    With one, it is the largest that K itself keeps invariant. W is widened by `margin` throughout,
    and every inequality gives up `spare` at every step. With `tracking`, the gain may steer to any
    steady state.
    """
    K = np.zeros(system.B.T.shape) if gain is None else gain
    spreads = _spreads(system, gain, horizon)
    states, inputs = [system.X], [Polytope(system.U.H, system.U.h - spare)]
    for k, spread in enumerate(spreads[:-1], start=1):
        for sets, matrix, letter in ((states, spread, "X"), (inputs, K @ spread, "U")):
            tighter = pontryagin_difference(sets[-1], system.W, margin, matrix)
            if not tighter.has_interior:
                taken = (sets[0].h - tighter.h) / np.maximum(sets[0].h, 1e-12)
                axis = int(np.abs(tighter.H[taken.argmax()]).argmax())
                bound = names[axis] if letter == "X" else f"input {axis + 1}"
                raise SetError(
                    f"the tightened set {letter}({k}) is empty, in the bounds of {bound}"
                )
            sets.append(Polytope(tighter.H, tighter.h - spare))
    end = _end(system, states, inputs, spreads[-1])
    end_margin = np.maximum(np.abs(spreads[-1]) @ margin, margin) + spare

    ends, limits = only_the_origin(system), None
    if tracking and gain is not None:
        ends, limits = steady_ends(end, gain, end_margin.max())

    def terminal() -> Polytope:
        if gain is None:
            return largest_control_invariant(end, end_margin, "the terminal set")
        pairs, of_pairs = ends.extended(end), np.r_[end_margin, np.full(ends.size, spare)]
        if limits is not None:
            pairs = pairs._replace(X=pairs.X.intersection(limits))
        return largest_feedback_invariant(pairs, of_pairs, ends.steering(gain), "the terminal set")

    key = ["terminal", horizon, gain, margin, spare, *system.content(), *ends[: 2 * tracking]]
    return Tube(system, gain, states, inputs, cached_set(key, terminal), ends)


def _spreads(system: Scaled, gain: Array | None, horizon: int) -> list[Array]:
    """I, Φ, … Φᴺ."""
    closed_loop = system.A if gain is None else system.A + system.B @ gain
    powers = [np.eye(len(closed_loop))]
    for _ in range(horizon):
        powers.append(closed_loop @ powers[-1])
    return powers


def _end(system: Scaled, states: list[Polytope], inputs: list[Polytope], spread: Array) -> Scaled:
    """The system that the terminal set is invariant for."""
    return Scaled(system.A, system.B, states[-1], inputs[-1], spread @ system.W)


class Inequalities(NamedTuple):
    """G z ≤ g + S x, for the variables z at the state x."""

    G: Array
    g: Array
    S: Array


class Prediction(NamedTuple):
    """x(k) = states[k] (x, z) and u(k) = inputs[k] (x, z), for the plan z = (θ, c)."""

    states: Array
    inputs: Array

    def within(self, tube: Tube) -> Inequalities:
        """The tube, in this order: X(0) … X(N−1), the terminal set, U(0) … U(N−1)."""
        n = self.states.shape[1]
        sets = [*tube.states[:-1], tube.terminal, *tube.inputs[:-1]]
        end = np.eye(tube.ends.size, self.states.shape[2], k=n)
        end *= tube.ends.decay ** len(self.inputs)
        rows = block_diag(*(S.H for S in sets)) @ np.vstack([*self.states, end, *self.inputs])
        return Inequalities(rows[:, n:], np.concatenate([S.h for S in sets]), -rows[:, :n])


def predict(tube: Tube) -> Prediction:
    """The prediction with no disturbances, under u(k) = K x(k) + L θ + c(k).

    With no gain, K is 0. θ names the steady state at which the plan ends: see `tracking`.
    """
    system, horizon, ends = tube.system, len(tube.states) - 1, tube.ends
    n, m = system.B.shape
    gain = ends.steering(np.zeros((m, n)) if tube.gain is None else tube.gain)
    start = n + ends.size
    first, end, *offsets = np.split(
        np.eye(start + horizon * m), [n, *range(start, start + horizon * m, m)]
    )
    states, inputs = [first], []
    for k, offset in enumerate(offsets):
        inputs.append(gain @ np.vstack([states[-1], ends.decay**k * end]) + offset)
        states.append(system.A @ states[-1] + system.B @ inputs[-1])
    return Prediction(np.array(states), np.array(inputs))
