"""The MPC's cost, from the weights that a user gives to terms in scaled units."""

import contextlib
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, numbers, weights
from safeskip.errors import InputError
from safeskip.plants.scaling import Scaled, Scaling
from safeskip.plants.system import LinearSystem
from safeskip.sets.gains import riccati


class Terms(NamedTuple):
    """Σ weights · |rows y|ᵖ, for a vector y."""

    rows: Array
    weights: Array

    @property
    def matrix(self) -> Array:
        """M with yᵀ M y equal to the sum, if p is 2."""
        return self.rows.T * self.weights @ self.rows


class Cost(NamedTuple):
    """The terms of each state and input along the horizon, and of the state at its end."""

    state: Terms
    input: Terms
    terminal: Terms
    power: int

    def optimal_gains(self, system: Scaled) -> list[Array]:
        """The gain that is best for this cost where no constraint is active, if there is one."""
        with contextlib.suppress(InputError):
            if self.power == 2:
                return [riccati(system.A, system.B, self.state.matrix, self.input.matrix)[0]]
        return []


def cost_of(
    system: LinearSystem,
    power: int,
    state_weight: ArrayLike,
    input_weight: ArrayLike,
    terminal_weight: ArrayLike | Literal["lqr"] | None,
) -> Cost:
    """The cost in scaled units. A terminal weight of "lqr" is the cost of going on for ever."""
    state = state_terms("state_weight", state_weight, system, power)
    input = terms("input_weight", input_weight, system.input_scale, power)
    if terminal_weight is None:
        terminal = Terms(np.empty((0, len(system.A))), np.empty(0))
    elif not isinstance(terminal_weight, str):
        terminal = state_terms("terminal_weight", terminal_weight, system, power)
    elif terminal_weight == "lqr" and power == 2:
        A, B, *_ = Scaling(system).system
        terminal = _squares("terminal_weight", riccati(A, B, state.matrix, input.matrix)[1])
    else:
        raise InputError("terminal_weight must be numbers, or 'lqr' with cost 'quadratic'")
    return Cost(state, input, terminal, power)


def state_terms(name: str, weight: ArrayLike, system: LinearSystem, power: int) -> Terms:
    """The states that a rate limit adds weigh nothing, unless the weight has entries for them."""
    n = len(system.A)
    size = n if n in numbers(name, weight).shape else system.plant_states
    rows, sizes = terms(name, weight, system.state_scale[:size], power)
    return Terms(np.pad(rows, ((0, 0), (0, n - size))), sizes)


def terms(name: str, weight: ArrayLike, scale: Array, power: int) -> Terms:
    """From one number, one per coordinate, or a matrix M: ‖M y‖₁, or yᵀ M y if the power is 2."""
    given, size = numbers(name, weight), len(scale)
    if given.ndim < 2 or 1 in given.shape:
        return Terms(np.eye(size), weights(name, given, size) * scale**power)
    if power == 2:
        return _squares(name, frozen(name, given, size, size) * scale * scale[:, None])
    rows = frozen(name, given, None, size) * scale
    lengths = np.linalg.norm(rows, axis=1)
    return Terms(rows[lengths > 0] / lengths[lengths > 0, None], lengths[lengths > 0])


def _squares(name: str, matrix: Array) -> Terms:
    """yᵀ M y as a sum of squares. M is first given a diagonal of ones, so units do not matter."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    size[size == 0] = 1.0
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / size / size[:, None])
    if values.min() < -1e-9:
        raise InputError(f"{name} must be positive semidefinite")
    rows = vectors.T * size
    lengths = np.linalg.norm(rows, axis=1)
    return Terms(rows / lengths[:, None], values.clip(0) * lengths**2)
