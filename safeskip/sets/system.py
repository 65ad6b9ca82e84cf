"""The constrained linear system."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, stacked
from safeskip.errors import InputError
from safeskip.sets.operations import MAX_INPUTS, MAX_STATES
from safeskip.sets.polytope import Polytope


class LinearSystem:
    """x⁺ − x̄ = A (x − x̄) + B (u − ū) + w, with x in X, u in U and w in W.

    X and U are in physical units and hold the operating point (x̄, ū), zero by default. W holds 0
    and may be flat. Each set is a Polytope, a `polytope.Polytope` or a pair (H, h).
    `idle_input` is the paper's "zero input": energy counts from it, and a skip applies it unless
    told otherwise. It defaults to ū.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        X: Any,
        U: Any,
        W: Any,
        *,
        operating_state: ArrayLike | None = None,
        operating_input: ArrayLike | None = None,
        idle_input: ArrayLike | None = None,
        state_names: Sequence[str] | None = None,
    ) -> None:
        n = len(frozen("A", A, None, None))
        self.A = frozen("A", A, n, n)
        self.B = frozen(f"B (A has {n} states)", B, n, None)
        m = self.B.shape[1]
        if not (1 <= n <= MAX_STATES and 1 <= m <= MAX_INPUTS):
            raise InputError(
                f"the system has {n} states and {m} inputs; sets are computed for "
                f"1 to {MAX_STATES} states and 1 to {MAX_INPUTS} inputs"
            )
        self.state_names = tuple(state_names or (f"x{i + 1}" for i in range(n)))
        if len(set(self.state_names)) != n or len(self.state_names) != n:
            raise InputError(f"state_names must be {n} different names")
        self.operating_state = _point("operating_state", operating_state, np.zeros(n))
        self.operating_input = _point("operating_input", operating_input, np.zeros(m))
        self.idle_input = _point("idle_input", idle_input, self.operating_input)
        self.X = _constraint("X", X, self.operating_state, "the operating state")
        self.U = _constraint("U", U, self.operating_input, "the operating input")
        self.W = _constraint("W", W, np.zeros(n), "the zero disturbance")
        _constraint("U", self.U, self.idle_input, "the idle input")
        for name, allowed in (("X", self.X), ("U", self.U)):
            if not allowed.has_interior:
                raise InputError(f"{name} is flat: every direction needs some room")

    def step(self, state: ArrayLike, input: ArrayLike, disturbance: ArrayLike = 0.0) -> Array:
        """The next state. Arguments may be stacked along leading axes."""
        x = stacked("state", state, len(self.A)) - self.operating_state
        u = stacked("input", input, self.B.shape[1]) - self.operating_input
        if np.ndim(disturbance):
            disturbance = stacked("disturbance", disturbance, len(self.A))
        return self.operating_state + x @ self.A.T + u @ self.B.T + np.asarray(disturbance)

    def energy(self, input: ArrayLike) -> Array:
        """The paper's cost of an input, ‖u − idle input‖₁."""
        return np.abs(np.asarray(input) - self.idle_input).sum(axis=-1)


def _point(name: str, value: ArrayLike | None, default: Array) -> Array:
    return frozen(name, default if value is None else value, len(default))


def _constraint(name: str, value: Any, point: Array, point_name: str) -> Polytope:
    try:
        polytope = Polytope.of(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if polytope.dimension != len(point):
        raise InputError(
            f"{name} has {polytope.dimension} coordinates, but A and B call for {len(point)}"
        )
    if polytope.is_empty:
        raise InputError(f"{name} is empty: its inequalities contradict each other")
    for axis in np.flatnonzero(~np.isfinite(polytope.bounds).all(axis=0)):
        raise InputError(f"{name} is unbounded in coordinate {axis + 1}: bound it on both sides")
    if not polytope.contains(point, 1e-12 * np.abs(polytope.bounds).max()):
        raise InputError(f"{name} must contain {point_name}, {point.tolist()}")
    return polytope
