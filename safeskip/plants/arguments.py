"""Checking the matrices, sets and points that a LinearSystem is given."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen
from safeskip.errors import InputError
from safeskip.polytopes.operations import preimage
from safeskip.polytopes.polytope import Polytope

MAX_STATES = 40
MAX_INPUTS = 12


def matrices(A: ArrayLike, B: ArrayLike, E: ArrayLike | None) -> tuple[Array, Array, Array]:
    """A, B and E, whose default is the identity."""
    if hasattr(A, "dt"):
        raise InputError("A must be a matrix; for a model, use LinearSystem.from_state_space")
    n = len(frozen("A", A, None, None))
    A = frozen("A", A, n, n)
    B = frozen(f"B (A has {n} states)", B, n, None)
    require_size(*B.shape)
    return A, B, frozen(f"E (A has {n} states)", np.eye(n) if E is None else E, n, None)


def require_size(states: int, inputs: int) -> None:
    if not (1 <= states <= MAX_STATES and 1 <= inputs <= MAX_INPUTS):
        raise InputError(
            f"the system has {states} states and {inputs} inputs; sets are computed for "
            f"1 to {MAX_STATES} states and 1 to {MAX_INPUTS} inputs"
        )


def named_set(name: str, value: Any, dimension: int, source: str) -> Polytope:
    """The set given, which must not be empty. `source` says what calls for its dimension."""
    try:
        polytope = Polytope.of(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if polytope.dimension != dimension:
        raise InputError(
            f"{name} has {polytope.dimension} coordinates, but {source} for {dimension}"
        )
    if polytope.is_empty:
        raise InputError(f"{name} is empty: its inequalities contradict each other")
    return polytope


def output_limits(outputs: Any, states: int) -> Polytope:
    """{x : C x is in Y}."""
    if not isinstance(outputs, tuple | list) or len(outputs) != 2:
        raise InputError("outputs must be a pair: the matrix C, and the set that C x stays in")
    C = frozen(f"C of outputs (A has {states} states)", outputs[0], None, states)
    return preimage(named_set("the set of outputs", outputs[1], len(C), "C calls"), C)


def point_in(name: str, value: ArrayLike | None, within: Polytope, set_name: str) -> Array:
    """The point given, which must be in the set, or else zero."""
    point = frozen(name, np.zeros(within.dimension) if value is None else value, within.dimension)
    if value is not None and not holds(within, point):
        raise InputError(f"{set_name} must contain the {name.replace('_', ' ')}, {point.tolist()}")
    return point


def holds(polytope: Polytope, point: Array) -> bool:
    """Whether the point is in the set, but for rounding."""
    H, h = polytope.H, polytope.h
    sizes = np.abs(h) + np.abs(H) @ np.abs(point)
    return bool((H @ point - h <= 1e-12 * np.maximum(sizes, np.median(sizes))).all())
