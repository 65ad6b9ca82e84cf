"""Checks and conversions that turn a user's matrices, sets and points into a system's model.

Linear and nonlinear systems share them. Each raises an InputError that names the faulty argument.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, expm

from safeskip.arrays import Array, frozen
from safeskip.errors import InputError
from safeskip.polytopes.operations import preimage
from safeskip.polytopes.polytope import Polytope

MAX_STATES = 40
MAX_INPUTS = 12
MAX_DELAY = 100
NO_BOUND = 1e15  # Solvers and their examples write a number from here up for infinity.


def matrices(A: ArrayLike, B: ArrayLike, E: ArrayLike | None) -> tuple[Array, Array, Array]:
    """Return A, B and E as read-only arrays whose shapes agree. E defaults to the identity."""
    if hasattr(A, "dt"):
        raise InputError("A must be a matrix; for a model, use LinearSystem.from_state_space")
    n = len(frozen("A", A, None, None))
    A = frozen("A", A, n, n)
    B = frozen(f"B (A has {n} states)", B, n, None)
    require_size(*B.shape)
    return A, B, frozen(f"E (A has {n} states)", np.eye(n) if E is None else E, n, None)


def require_size(states: int, inputs: int) -> None:
    """Raise InputError unless sets can be computed for this many states and inputs."""
    if not (1 <= states <= MAX_STATES and 1 <= inputs <= MAX_INPUTS):
        raise InputError(
            f"the system has {states} states and {inputs} inputs; sets are computed for "
            f"1 to {MAX_STATES} states and 1 to {MAX_INPUTS} inputs"
        )


def checked_set(name: str, value: Any, dimension: int, source: str) -> Polytope:
    """Return a user's set as a Polytope, which must be nonempty and of the given dimension.

    `name` and `source` complete the message "X has 3 coordinates, but A calls for 2", in which
    `source` is "A calls".
    """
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


def has_width(name: str, allowed: Polytope) -> Polytope:
    """Return the set without the bounds that are so large that they stand for infinity.

    These are the right-hand sides of `NO_BOUND` or more. Raise InputError if the set has no
    interior.
    """
    is_bound = allowed.h < NO_BOUND
    if not is_bound.any():
        return Polytope.box(*np.outer([-np.inf, np.inf], np.ones(allowed.dimension)))
    if not is_bound.all():
        allowed = Polytope(allowed.H[is_bound], allowed.h[is_bound])
    if not allowed.has_interior:
        problem = "empty" if allowed.is_empty else "flat"
        raise InputError(f"{name} is {problem}: it needs some width in every direction")
    return allowed


def sensing(
    measured: ArrayLike | None, noise: Any, delay: int, states: int
) -> tuple[Array | None, Polytope | None, int]:
    """Return the measurement matrix, the set of measurement errors and the delay, once checked.

    The matrix is None if the whole state is measured, and the set is None if there is no noise.
    """
    C = None if measured is None else frozen("measured", measured, None, states)
    if C is not None and not C.any(axis=1).all():
        raise InputError("measured has a row of zeros")
    if noise is not None:
        noise = checked_set("noise", noise, states if C is None else len(C), "a measurement calls")
        if not noise.is_bounded:
            raise InputError("noise is unbounded: bound each measurement's error on both sides")
    if isinstance(delay, bool) or delay not in range(MAX_DELAY + 1):
        raise InputError(f"delay must be a whole number of steps, from 0 to {MAX_DELAY}")
    return C, noise, int(delay)


def with_rate_limit(
    A: Array, B: Array, E: Array, X: Polytope, input_rate: ArrayLike
) -> tuple[Array, Array, Array, Polytope]:
    """Return A, B, E and X for the state extended by the last input and its last change.

    The extended state has n + 2 m coordinates, and X bounds the change by `input_rate`.
    """
    m = B.shape[1]
    given = frozen("input_rate", input_rate, None, infinite=True)
    rate = frozen("input_rate", given.repeat(m) if len(given) == 1 else given, m, infinite=True)
    if (rate <= 0).any():
        raise InputError("input_rate must be positive")
    free, rate = np.full(m, np.inf), np.where(rate < NO_BOUND, rate, np.inf)
    added = Polytope.box(np.r_[-free, -rate], np.r_[free, rate])
    A, B, E = matrices(
        block_diag(A, -np.eye(2 * m, k=-m)),
        np.vstack([B, np.eye(m), np.eye(m)]),
        np.pad(E, ((0, 2 * m), (0, 0))),
    )
    return A, B, E, Polytope(block_diag(X.H, added.H), np.r_[X.h, added.h])


def output_limits(outputs: Any, states: int) -> Polytope:
    """Return the set {x : C x is in Y}, for `outputs` = (C, Y)."""
    if not isinstance(outputs, tuple | list) or len(outputs) != 2:
        raise InputError("outputs must be a pair: the matrix C, and the set that C x stays in")
    C = frozen(f"C of outputs (A has {states} states)", outputs[0], None, states)
    return preimage(checked_set("the set of outputs", outputs[1], len(C), "C calls"), C)


def checked_point(name: str, value: ArrayLike | None, within: Polytope, set_name: str) -> Array:
    """Return a user's point, which must lie in the set, or zero if none was given."""
    point = frozen(name, np.zeros(within.dimension) if value is None else value, within.dimension)
    if value is not None and not holds(within, point):
        raise InputError(f"{set_name} must contain the {name.replace('_', ' ')}, {point.tolist()}")
    return point


def holds(polytope: Polytope, point: Array) -> bool:
    """Return whether the set contains the point, up to a relative rounding error of 1e-12."""
    H, h = polytope.H, polytope.h
    sizes = np.abs(h) + np.abs(H) @ np.abs(point)
    return bool((H @ point - h <= 1e-12 * np.maximum(sizes, np.median(sizes))).all())


def zero_order_hold(A: Array, period: float) -> tuple[Array, Array]:
    """Discretise dx/dt = A x + v, for a v that is constant over the period.

    Returns
    -------
    transition, integral : ndarray, shape (n, n)
        The matrices of x⁺ = transition x + integral v.
    """
    if not frozen("period", period) > 0:
        raise InputError(f"period must be positive, not {period}")
    n = len(A)
    generator = np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]])
    with np.errstate(all="ignore"):
        flow = expm(generator * float(period))[:n]
    if not np.isfinite(flow).all():
        raise InputError(f"the state grows beyond all numbers in a period of {period}: shorten it")
    return flow[:, :n], flow[:, n:]
