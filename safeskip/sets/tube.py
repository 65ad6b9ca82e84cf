"""The robust MPC's sets: tightened constraints, terminal set and feasible set, in scaled units."""

from dataclasses import dataclass

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import SetError
from safeskip.sets import claims
from safeskip.sets.invariant import (
    largest_control_invariant,
    largest_feedback_invariant,
    predecessors,
)
from safeskip.sets.operations import pontryagin_difference, simplified
from safeskip.sets.polytope import Polytope
from safeskip.sets.scaling import Scaled
from safeskip.storage import cached


@dataclass(frozen=True)
class Tube:
    """X(0) … X(N), U(0) … U(N), the terminal set, the feasible set, and what is proved of them."""

    states: list[Polytope]
    inputs: list[Polytope]
    terminal: Polytope
    feasible: Polytope
    margins: dict[str, float]


def tube(
    system: Scaled, margin: Array, horizon: int, gain: Array | None, names: tuple[str, ...]
) -> Tube:
    """Tighten by the disturbances that Φ = A + B K lets accumulate (Chisci et al., 2001).

    X(k+1) = X(k) ⊖ Φᵏ W and U(k+1) = U(k) ⊖ K Φᵏ W. Without a gain K is 0, as in the paper, and
    the terminal set is the largest control-invariant subset of X(N) for the disturbance Φᴺ W.
    With one, it is the largest that K itself keeps invariant. W is widened by `margin` throughout.
    """
    A, B, X, U, W = system
    K = np.zeros(B.T.shape) if gain is None else gain
    remedy, hint = "shrink W or shorten the horizon", "A shorter horizon helps too."
    if gain is None and np.abs(np.linalg.eigvals(A)).max() > 1:
        hint = "A is unstable, so above all tighten under a stabilising gain (gain 'lqr')."
        remedy += f". {hint}"
    states, inputs, spread = [X], [U], np.eye(len(A))
    directions, rooms = [], []
    for k in range(1, horizon + 1):
        for sets, matrix, letter in ((states, spread, "X"), (inputs, K @ spread, "U")):
            tighter = pontryagin_difference(sets[-1], W, margin, matrix)
            if not tighter.has_interior:
                axis = int(np.abs(sets[0].H[(sets[0].h - tighter.h).argmax()]).argmax())
                bound = names[axis] if letter == "X" else f"input {axis + 1}"
                raise SetError(
                    f"the tightened set {letter}({k}) is empty: "
                    f"widen the bounds of {bound}, {remedy}"
                )
            directions.append(tighter.H @ matrix)
            rooms.append(sets[-1].h - tighter.h)
            sets.append(tighter)
        spread = (A + B @ K) @ spread
    end = Scaled(A, B, states[-1], inputs[-1], spread @ W)
    end_margin = np.maximum(np.abs(spread) @ margin, margin)

    def compute() -> dict[str, Array]:
        try:
            if gain is None:
                terminal = largest_control_invariant(end, end_margin, "the terminal set")
            else:
                terminal = largest_feedback_invariant(end, end_margin, gain, "the terminal set")
        except SetError as error:
            raise SetError(
                f"{str(error).rstrip('.')}. {hint * ('horizon' not in str(error))}".strip()
            ) from None
        feasible = terminal
        for k in reversed(range(horizon)):
            reach = states[k].intersection(predecessors(feasible, A, B, inputs[k]))
            feasible = simplified(reach, "the feasible set X_I", f"widen U or X, {remedy}")
        return {"Ht": terminal.H, "ht": terminal.h, "H": feasible.H, "h": feasible.h}

    found = cached("sets", ["tube", horizon, gain, margin, *system.content()], compute)
    terminal = Polytope(found["Ht"], found["ht"])
    room = np.concatenate(rooms) - claims.support(W, np.vstack(directions))
    margins = {
        "each X(k) and U(k) leaves room for one more disturbance": float(room.min()),
        "the terminal set lies in X(N)": claims.inclusion(terminal, end.X),
        "the terminal set is robustly invariant": claims.invariance(end, terminal, gain),
    }
    feasible = Polytope(found["H"], found["h"])
    return Tube(states, inputs, terminal, feasible, claims.require(margins))
