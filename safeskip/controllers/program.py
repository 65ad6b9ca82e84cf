"""The robust MPC's optimisation, in scaled units, with the predicted states substituted out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.controllers.cost import Cost
from safeskip.plants.scaling import Scaled
from safeskip.polytopes.least_distance import TwoSided
from safeskip.sets.prediction import Inequalities, Prediction, predict
from safeskip.sets.tube import Tube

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
