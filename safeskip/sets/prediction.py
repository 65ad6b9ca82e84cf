"""The states and inputs along a plan, as linear functions of the state and the plan's offsets."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from safeskip.arrays import Array
from safeskip.sets.tube import Tube


class Inequalities(NamedTuple):
    """G z ≤ g + S x, for the variables z at the state x."""

    G: Array
    g: Array
    S: Array


class Prediction(NamedTuple):
    """x(k) = states[k] (x, z) and u(k) = inputs[k] (x, z), where z stacks each u(k) − K x(k)."""

    states: Array
    inputs: Array

    def within(self, tube: Tube) -> Inequalities:
        """The tube, in this order: X(0) … X(N−1), the terminal set, U(0) … U(N−1)."""
        n = self.states.shape[1]
        sets = [*tube.states[:-1], tube.terminal, *tube.inputs[:-1]]
        rows = block_diag(*(S.H for S in sets)) @ np.vstack([*self.states, *self.inputs])
        return Inequalities(rows[:, n:], np.concatenate([S.h for S in sets]), -rows[:, :n])


def predict(tube: Tube) -> Prediction:
    """The prediction with no disturbances, under u(k) = K x(k) + z(k). With no gain, K is 0."""
    system, horizon = tube.system, len(tube.states) - 1
    n, m = system.B.shape
    gain = np.zeros((m, n)) if tube.gain is None else tube.gain
    first, *offsets = np.split(np.eye(n + horizon * m), n + m * np.arange(horizon))
    states, inputs = [first], []
    for offset in offsets:
        inputs.append(gain @ states[-1] + offset)
        states.append(system.A @ states[-1] + system.B @ inputs[-1])
    return Prediction(np.array(states), np.array(inputs))
