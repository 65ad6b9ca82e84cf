"""The size of each state and input, which scales and tolerances are taken from.

It is the half-width of X or U, unless that says nothing of the plant: a bound may be missing, or be
a huge number that stands for none. It is then what the state can really reach.
"""

import numpy as np

from safeskip.arrays import Array
from safeskip.polytopes.polytope import Polytope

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
