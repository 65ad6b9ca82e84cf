"""Checking the matrices, sets and points that a LinearSystem is given.

From continuous time, and from other libraries' models, to discrete matrices.

The size of each state and input, which scales and tolerances are taken from.

It is the half-width of X or U, unless that says nothing of the plant: a bound may be missing, or be
a huge number that stands for none. It is then what the state can really reach.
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


def has_width(name: str, allowed: Polytope) -> Polytope:
    """The set, which must have an interior, without the bounds that stand for none."""
    real = allowed.h < NO_BOUND
    if not real.any():
        return Polytope.box(*np.outer([-np.inf, np.inf], np.ones(allowed.dimension)))
    if not real.all():
        allowed = Polytope(allowed.H[real], allowed.h[real])
    if not allowed.has_interior:
        problem = "empty" if allowed.is_empty else "flat"
        raise InputError(f"{name} is {problem}: every direction needs some room")
    return allowed


def sensing(
    measured: ArrayLike | None, noise: Any, delay: int, states: int
) -> tuple[Array | None, Polytope | None, int]:
    """The matrix of what is measured, the set of its errors, and the delay."""
    C = None if measured is None else frozen("measured", measured, None, states)
    if C is not None and not C.any(axis=1).all():
        raise InputError("measured has a row of zeros")
    if noise is not None:
        noise = named_set("noise", noise, states if C is None else len(C), "a measurement calls")
        if not noise.is_bounded:
            raise InputError("noise is unbounded: bound each measurement's error on both sides")
    if isinstance(delay, bool) or delay not in range(MAX_DELAY + 1):
        raise InputError(f"delay must be a whole number of steps, from 0 to {MAX_DELAY}")
    return C, noise, int(delay)


def with_rate_limit(
    A: Array, B: Array, E: Array, X: Polytope, input_rate: ArrayLike
) -> tuple[Array, Array, Array, Polytope]:
    """Add the last input and its last change to the state, and bound the change in X."""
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


def zero_order_hold(A: Array, period: float) -> tuple[Array, Array]:
    """For dx/dt = A x + v with v held over a period: the matrices of x⁺ = transition x + held v."""
    if not frozen("period", period) > 0:
        raise InputError(f"period must be positive, not {period}")
    n = len(A)
    generator = np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]])
    with np.errstate(all="ignore"):
        flow = expm(generator * float(period))[:n]
    if not np.isfinite(flow).all():
        raise InputError(f"the state grows beyond all numbers in a period of {period}: shorten it")
    return flow[:, :n], flow[:, n:]


def period_to_sample(model: Any, period: float | None) -> float | None:
    """The period at which to sample a python-control or scipy model. None if it is discrete."""
    if not all(hasattr(model, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(
            "the model must be a StateSpace of python-control or scipy.signal. Convert a transfer "
            "function first, with control.ss(model) or model.to_ss(), since X bounds its states"
        )
    if not model.dt:  # Continuous time is 0 in python-control, and None in scipy.
        if period is None:
            raise InputError("the model is in continuous time, so it needs a period")
        return period
    if period is not None and model.dt is not True and not np.isclose(period, model.dt):
        raise InputError(f"the model is already sampled every {model.dt}, not every {period}")
    return None


_STEPS = 20  # over which inputs and disturbances add up
_GROWTH = 10.0  # An unstable plant is followed only until it has grown so many times.
_WIDE = 100.0  # A half-width this many times the reach stands for no bound.


def scales(A: Array, B: Array, X: Polytope, U: Polytope, W: Polytope) -> tuple[Array, Array]:
    """A positive, finite size for each state and each input.

    X is in deviations from the operating state, and W is in the state's coordinates.
    """
    state_width, input_width = _half_widths(X), _half_widths(U)
    powers = _powers(A)
    per_input = np.abs(powers @ B).sum(axis=0)  # How far each state is moved by inputs up to 1.
    disturbed = np.maximum(W.support(powers), W.support(-powers)).sum(axis=0)

    limited = np.isfinite(input_width)
    reach = disturbed + per_input[:, limited] @ input_width[limited]
    reach[reach <= 1e-13 * reach.max()] = 0.0  # Rounding, as sampling leaves it.
    unlimited = per_input[:, ~limited].any(axis=1) & np.isfinite(state_width)
    reach[unlimited] = np.inf
    # Beside a bound that is near, the other stands for none much sooner.
    lopsided = state_width > _WIDE * np.abs(X.bounds).min(axis=0)
    state = _narrowed(state_width, reach, np.where(lopsided, _WIDE / 10, _WIDE))

    # No use can be made of an input that moves a state across all its range in one step.
    with np.errstate(divide="ignore"):
        useful = (2 * state[:, None] / np.abs(B)).min(axis=0)
    input = _narrowed(input_width, useful, _WIDE)
    if (input < input_width).any():  # Then a state's huge bound may have hidden behind the input's.
        state = _narrowed(state, disturbed + per_input @ input, _WIDE)
    return state, input


def _half_widths(polytope: Polytope) -> Array:
    lower, upper = polytope.bounds
    return (upper - lower) / 2


def _powers(A: Array) -> Array:
    """I, A, A², …: at least as many as there are states, so that every state is reached."""
    radius = np.abs(np.linalg.eigvals(A)).max()
    steps = _STEPS if radius <= 1 else min(_STEPS, int(np.log(_GROWTH) / np.log(radius)))
    powers = [np.eye(len(A))]
    while len(powers) < max(steps, len(A)):
        powers.append(A @ powers[-1])
    return np.array(powers)


def _narrowed(width: Array, reach: Array, wide: Array | float) -> Array:
    size = np.where((reach > 0) & (width > wide * reach), reach, width)
    size = np.where(np.isfinite(size), size, 1.0)
    size.flags.writeable = False
    return size
