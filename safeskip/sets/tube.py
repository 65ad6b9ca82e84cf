"""The robust MPC's sets: tightened constraints, terminal set and feasible set, in scaled units."""

from dataclasses import dataclass

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates import claims
from safeskip.errors import SetError
from safeskip.plants.scaling import Scaled
from safeskip.polytopes.operations import cached_set, pontryagin_difference, simplified
from safeskip.polytopes.polytope import Polytope
from safeskip.sets.by_vertices import largest_control_invariant, predecessors
from safeskip.sets.tracking import Ends, only_the_origin, steady_ends
from safeskip.sets.under_gain import largest_feedback_invariant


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
            "the terminal set lies in X(N)": claims.inclusion(self.terminal, end.X),
            "the terminal set is robustly invariant": claims.invariance(
                end, self.terminal, self.gain
            ),
        }
        return claims.require(found)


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
