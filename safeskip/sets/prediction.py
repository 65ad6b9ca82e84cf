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
    """x(k) = states[k] (x, z) and u(k) = inputs[k] (x, z), for the plan z = (θ, c)."""

    states: Array
    inputs: Array

    def within(self, tube: Tube) -> Inequalities:
        """The tube, in this order: X(0) … X(N−1), the terminal set, U(0) … U(N−1)."""
        n = self.states.shape[1]
        sets = [*tube.states[:-1], tube.terminal, *tube.inputs[:-1]]
        end = np.eye(tube.ends.size, self.states.shape[2], k=n)
        end *= tube.ends.decay ** len(self.inputs)
        rows = block_diag(*(S.H for S in sets)) @ np.vstack([*self.states, end, *self.inputs])
        return Inequalities(rows[:, n:], np.concatenate([S.h for S in sets]), -rows[:, :n])


def predict(tube: Tube) -> Prediction:
    """The prediction with no disturbances, under u(k) = K x(k) + L θ + c(k).

    With no gain, K is 0. θ names the steady state at which the plan ends: see `tracking`.
    """
    system, horizon, ends = tube.system, len(tube.states) - 1, tube.ends
    n, m = system.B.shape
    gain = ends.steering(np.zeros((m, n)) if tube.gain is None else tube.gain)
    start = n + ends.size
    first, end, *offsets = np.split(
        np.eye(start + horizon * m), [n, *range(start, start + horizon * m, m)]
    )
    states, inputs = [first], []
    for k, offset in enumerate(offsets):
        inputs.append(gain @ np.vstack([states[-1], ends.decay**k * end]) + offset)
        states.append(system.A @ states[-1] + system.B @ inputs[-1])
    return Prediction(np.array(states), np.array(inputs))
