"""The robust MPC's optimisation problem and its cost, in scaled units.

The predicted states are substituted out, so that the plan is the only variable.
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
from safeskip.polytopes.least_distance import TwoSidedConstraints
from safeskip.sets.gains import riccati
from safeskip.sets.tube import Inequalities, Prediction, Tube, predict

# A direction of z counts as having no cost below this fraction of the largest singular value.
_NEGLIGIBLE_COST = 1e-13
# Such a direction is given this fraction of the smallest other one, to make the optimum unique.
_REGULARISATION = 1e-4
# The distance of a plan's end from the target weighs this many times the plan's largest term.
_END_WEIGHT = 10.0


class Terms(NamedTuple):
    """A cost Σᵢ weights[i] |rows[i]·y|ᵖ of a vector y: a weighted sum of terms, with p = 1 or 2.

    `rows` has shape (k, len(y)), and `weights` has shape (k,).
    """

    rows: Array
    weights: Array

    @property
    def matrix(self) -> Array:
        """The matrix M for which yᵀ M y equals this cost of y, if the cost is quadratic."""
        return self.rows.T * self.weights @ self.rows


class Cost(NamedTuple):
    """The MPC's cost: the terms of each predicted state and input, and of the terminal state.

    `power` is 1 for the 1-norm, and 2 for a quadratic cost.
    """

    state: Terms
    input: Terms
    terminal: Terms
    power: int

    def optimal_gains(self, system: Scaled) -> list[Array]:
        """Return a list with the LQR gain of this cost, or an empty list if it has none."""
        with contextlib.suppress(InputError):
            if self.power == 2:
                return [riccati(system.A, system.B, self.state.matrix, self.input.matrix)[0]]
        return []


class Solution(NamedTuple):
    """A solution of the MPC: the plan's inputs, of shape (N, m), and where the plan ends.

    `end` is the vector θ that parametrises the plan's final steady state.
    """

    inputs: Array
    end: Array


@dataclass(frozen=True)
class Program:
    """The MPC's problem of minimising deviations from a target under tightened constraints.

    The variables z = (θ, c) describe the plan: θ is the steady state at which it ends, and c holds
    the inputs' offsets from the tube's feedback. That keeps the numbers small however unstable the
    plant is. A target, of shape (n + m,), is a state followed by an input.
    """

    tube: Tube
    cost: Cost

    @property
    def system(self) -> Scaled:
        return self.tube.system

    @property
    def horizon(self) -> int:
        return len(self.tube.states) - 1

    @property
    def target_size(self) -> int:
        return sum(self.system.B.shape)

    @property
    def gain(self) -> Array:
        """The tube's gain K, which is zero if the constraints are tightened in open loop."""
        return np.zeros(self.system.B.T.shape) if self.tube.gain is None else self.tube.gain

    @cached_property
    def prediction(self) -> Prediction:
        """The predicted states and inputs, as linear maps of the state and decision variables."""
        return predict(self.tube)

    @cached_property
    def constraints(self) -> Inequalities:
        """The tightened constraints on the decision variables z at the state x: G z ≤ g + S x."""
        return self.prediction.within(self.tube)

    def inputs(self, state: Array, variables: Array) -> Array:
        """Return the plan's inputs, of shape (N, m), given the state and decision variables."""
        return self.prediction.inputs @ np.concatenate([state, variables])

    def solution(self, state: Array, variables: Array) -> Solution:
        """Return the plan's inputs and final steady state, given the decision variables."""
        return Solution(self.inputs(state, variables), variables[: self.tube.ends.size])

    @cached_property
    def end_of_target(self) -> Array:
        """The matrix that maps a target (x, u) to the steady state at which a plan should end.

        The result is the parameter vector θ of the steady state nearest to the target's state.
        """
        ends = self.tube.ends
        return np.c_[np.linalg.pinv(ends.states, rcond=1e-9), 0 * ends.inputs.T]

    @cached_property
    def end_weight(self) -> float:
        """The cost's weight on the distance between a plan's final steady state and the target's.

        It exceeds all others, so that the plan ends at the target wherever it can.
        """
        state, input, terminal, _ = self.cost
        stage_weight = self.horizon * np.r_[state.weights, input.weights].max()
        return float(_END_WEIGHT * (stage_weight + terminal.weights.max(initial=0.0)))

    @cached_property
    def weights(self) -> Array:
        """The weight of each term of the cost, scaled so that the largest is 1.

        The initial state x(0) has no term, because the plan cannot change it.
        """
        (state, input, terminal, _), N = self.cost, self.horizon
        weights = np.r_[np.tile(state.weights, N - 1), terminal.weights, np.tile(input.weights, N)]
        weights = np.r_[weights, np.full(self.tube.ends.size, self.end_weight)]
        return weights / (weights.max() or 1.0)

    @cached_property
    def terms(self) -> tuple[Array, Array, Array]:
        """The matrices E, F and T that give the terms of the cost as E z − F x − T target.

        z holds the decision variables, x is the state, and the target is the state and input to
        steer to.
        """
        (state, input, terminal, _), N = self.cost, self.horizon
        n, (states, inputs) = len(self.system.A), self.prediction
        predicted = np.vstack(
            [*(state.rows @ states[1:N]), terminal.rows @ states[N], *(input.rows @ inputs)]
        )
        targeted = np.vstack([self._targeted(predicted), self.end_of_target])
        predicted = np.vstack([predicted, np.eye(self.tube.ends.size, predicted.shape[1], k=n)])
        return predicted[:, n:], -predicted[:, :n], targeted

    def _targeted(self, predicted: Array) -> Array:
        """Return the matrix that maps a target to the desired value of each term of the cost.

        `predicted` maps the state and the decision variables to the terms' predicted values.
        """
        (state, input, terminal, _), N = self.cost, self.horizon
        of_state, of_input = np.split(np.eye(self.target_size), [len(self.system.A)])
        states, inputs = [state.rows @ of_state] * (N - 1), [input.rows @ of_input] * N
        return np.vstack([*states, terminal.rows @ of_state, *inputs])

    def linear(self, target: Array) -> tuple[Inequalities, Array]:
        """Return the inequalities and the cost vector of the 1-norm problem as a linear program.

        Its variables are the plan's decision variables z, followed by one bound on the absolute
        value of each term.
        """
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
        """The quadratic program as the least-distance problem min ‖y‖², its best scaled form.

        The tuple holds the inequalities on y, whose S multiplies p = (x, target), and the matrices
        `optimum` and `shape` of z = optimum p + shape y. So y = 0 is the unconstrained optimum.
        """
        (G, g, S), (E, F, T) = self.constraints, self.terms
        root = np.sqrt(self.weights)[:, None]
        left, lengths, right = np.linalg.svd(root * E, full_matrices=False)
        has_cost = lengths > _NEGLIGIBLE_COST * lengths.max()
        smallest = lengths[has_cost].min() if has_cost.any() else 1.0
        optimum = right[has_cost].T / lengths[has_cost] @ left[:, has_cost].T @ (root * np.c_[F, T])
        shape = right.T / np.where(has_cost, lengths, _REGULARISATION * smallest)
        shape /= np.linalg.norm(G @ shape, axis=1).max()
        parameters = np.c_[S, np.zeros((len(S), T.shape[1]))] - G @ optimum
        return Inequalities(G @ shape, g, parameters), optimum, shape

    @cached_property
    def two_sided(self) -> TwoSidedConstraints:
        """The constraints of the MPC's least-distance problem, as lower ≤ rows y ≤ upper."""
        return TwoSidedConstraints(self.least_distance[0].G)


def cost_of(
    system: LinearSystem,
    power: int,
    state_weight: ArrayLike,
    input_weight: ArrayLike,
    terminal_weight: ArrayLike | Literal["lqr"] | None,
) -> Cost:
    """Convert a user's weights to the cost in scaled units.

    A terminal weight of "lqr" is the infinite-horizon cost, from the Riccati equation.
    """
    state = state_terms("state_weight", state_weight, system, power)
    input = terms("input_weight", input_weight, system.input_scale, power)
    if terminal_weight is None:
        terminal = Terms(np.empty((0, len(system.A))), np.empty(0))
    elif not isinstance(terminal_weight, str):
        terminal = state_terms("terminal_weight", terminal_weight, system, power)
    elif terminal_weight == "lqr" and power == 2:
        A, B, *_ = Scaling(system).system
        terminal = sum_of_squares("terminal_weight", riccati(A, B, state.matrix, input.matrix)[1])
    else:
        raise InputError("terminal_weight must be numbers, or 'lqr' with cost 'quadratic'")
    return Cost(state, input, terminal, power)


def state_terms(name: str, weight: ArrayLike, system: LinearSystem, power: int) -> Terms:
    """Convert a user's weight on the state to the `Terms` of a cost in scaled units.

    The states that a rate limit adds have no cost, unless the weight has entries for them.
    """
    n = len(system.A)
    size = n if n in numbers(name, weight).shape else system.plant_states
    rows, sizes = terms(name, weight, system.state_scale[:size], power)
    return Terms(np.pad(rows, ((0, 0), (0, n - size))), sizes)


def terms(name: str, weight: ArrayLike, scale: Array, power: int) -> Terms:
    """Convert a user's weight on a vector y to the `Terms` of a cost in scaled units.

    `name` is used in error messages. The weight is one number, one number per coordinate, or a
    matrix M. A matrix stands for ‖M y‖₁, or for yᵀ M y if the power is 2.
    """
    given, size = numbers(name, weight), len(scale)
    if given.ndim < 2 or 1 in given.shape:
        return Terms(np.eye(size), weights(name, given, size) * scale**power)
    if power == 2:
        return sum_of_squares(name, frozen(name, given, size, size) * scale * scale[:, None])
    rows = frozen(name, given, None, size) * scale
    lengths = np.linalg.norm(rows, axis=1)
    return Terms(rows[lengths > 0] / lengths[lengths > 0, None], lengths[lengths > 0])


def sum_of_squares(name: str, matrix: Array) -> Terms:
    """Write yᵀ M y as a weighted sum of squares, or raise InputError if it can be negative.

    M is first scaled to a diagonal of ones, so that the units of y do not matter.
    """
    size = np.sqrt(np.abs(np.diag(matrix)))
    size[size == 0] = 1.0
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / size / size[:, None])
    if values.min() < -1e-9:
        raise InputError(f"{name} must be positive semidefinite")
    rows = vectors.T * size
    lengths = np.linalg.norm(rows, axis=1)
    return Terms(rows / lengths[:, None], values.clip(0) * lengths**2)
