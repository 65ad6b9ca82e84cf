"""The robust MPC's optimisation, in scaled units, with the predicted states substituted out.

The MPC's cost, from the weights that a user gives to terms in scaled units.
"""

import contextlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, numbers, weights
from safeskip.errors import InputError
from safeskip.plants.scaling import Scaled, Scaling
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.least_distance import TwoSided
from safeskip.sets.gains import riccati
from safeskip.sets.tube import Inequalities, Prediction, Tube, predict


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


_UNWEIGHED = 1e-13  # A direction of z this much cheaper than the dearest has no cost at all.
_SLIGHT = 1e-4  # It is then given this share of the cheapest, to make the optimum unique.
_END = 10.0  # How many times the dearest term of a whole plan its end's distance costs.


class Solution(NamedTuple):
    """The inputs, one a row, and the θ of the steady state that they end at."""

    inputs: Array
    end: Array


@dataclass(frozen=True)
class Program:
    """Minimise the cost of the states' and inputs' distances from a target, within the tube.

    The variables z are the plan (θ, c): its end, and its offsets from the tube's gain. That keeps
    the numbers small however unstable the plant. A target is a state followed by an input.
    """

    tube: Tube
    cost: Cost

    @property
    def system(self) -> Scaled:
        return self.tube.system

    @property
    def horizon(self) -> int:
        return len(self.tube.states) - 1

    @cached_property
    def prediction(self) -> Prediction:
        return predict(self.tube)

    @cached_property
    def constraints(self) -> Inequalities:
        return self.prediction.within(self.tube)

    def inputs(self, state: Array, variables: Array) -> Array:
        """The plan that these variables stand for, an input a row."""
        return self.prediction.inputs @ np.concatenate([state, variables])

    def solution(self, state: Array, variables: Array) -> Solution:
        return Solution(self.inputs(state, variables), variables[: self.tube.ends.size])

    @cached_property
    def end_cost(self) -> tuple[Array, float]:
        """The matrix from a target to its θ, and the weight of the plan's end's distance from that.

        It outweighs the rest, so that the end is the target's wherever that can be.
        """
        (state, input, terminal, _), ends = self.cost, self.tube.ends
        along = self.horizon * np.r_[state.weights, input.weights].max()
        weight = _END * (along + terminal.weights.max(initial=0.0))
        return np.c_[np.linalg.pinv(ends.states, rcond=1e-9), 0 * ends.inputs.T], weight

    @cached_property
    def weights(self) -> Array:
        """The weight of each term of the cost, at most 1. x(0) is no choice, and has none."""
        (state, input, terminal, _), N = self.cost, self.horizon
        weights = np.r_[np.tile(state.weights, N - 1), terminal.weights, np.tile(input.weights, N)]
        weights = np.r_[weights, np.full(self.tube.ends.size, self.end_cost[1])]
        return weights / (weights.max() or 1.0)

    @cached_property
    def terms(self) -> tuple[Array, Array, Array]:
        """E, F and T, such that the terms of the cost are E z − F x − T target."""
        (state, input, terminal, _), N = self.cost, self.horizon
        (n, m), (states, inputs) = self.system.B.shape, self.prediction
        of_state, of_input = np.split(np.eye(n + m), [n])
        parts = [
            *((state.rows, states[k], of_state) for k in range(1, N)),
            (terminal.rows, states[N], of_state),
            *((input.rows, inputs[k], of_input) for k in range(N)),
        ]
        predicted = np.vstack([rows @ value for rows, value, _ in parts])
        targeted = np.vstack([rows @ target for rows, _, target in parts])
        predicted = np.vstack([predicted, np.eye(self.tube.ends.size, predicted.shape[1], k=n)])
        return predicted[:, n:], -predicted[:, :n], np.vstack([targeted, self.end_cost[0]])

    def linear(self, target: Array) -> tuple[Inequalities, Array]:
        """The 1-norm program as a linear one: a variable bounds each term's absolute value."""
        (G, g, S), (E, F, T) = self.constraints, self.terms
        bound = -np.eye(len(E))
        rows = Inequalities(
            np.block([[G, np.zeros((len(g), len(E)))], [E, bound], [-E, bound]]),
            np.concatenate([g, T @ target, -T @ target]),
            np.vstack([S, F, -F]),
        )
        return rows, np.concatenate([np.zeros(G.shape[1]), self.weights])

    @cached_property
    def least_distance(self) -> tuple[Inequalities, Array, Array]:
        """The quadratic program as min ‖y‖², the best scaled form that it has.

        Returns the inequalities on y, whose S multiplies p = (x, target), and the matrices of
        z = optimum p + shape y. So y = 0 is the plan that would be best with no constraints.
        """
        (G, g, S), (E, F, T) = self.constraints, self.terms
        root = np.sqrt(self.weights)[:, None]
        left, lengths, right = np.linalg.svd(root * E, full_matrices=False)
        weighed = lengths > _UNWEIGHED * lengths.max()
        least = lengths[weighed].min() if weighed.any() else 1.0
        optimum = right[weighed].T / lengths[weighed] @ left[:, weighed].T @ (root * np.c_[F, T])
        shape = right.T / np.where(weighed, lengths, _SLIGHT * least)
        shape /= np.linalg.norm(G @ shape, axis=1).max()
        parameters = np.c_[S, np.zeros((len(S), T.shape[1]))] - G @ optimum
        return Inequalities(G @ shape, g, parameters), optimum, shape

    @cached_property
    def two_sided(self) -> TwoSided:
        """The rows of `least_distance`, as its solvers take them."""
        return TwoSided(self.least_distance[0].G)
