"""A trained `eco`, on numpy: what it sees, the input that it aims for, and the skip it takes.

It sees the vector (state, last input, mean front speeds, unrest, 1). The means are over the last
1, 4, 8, 16 … steps. The *unrest* is the front car's RMS acceleration, over intervals of 2 s.

Behind a steady front car it aims for the input of a linear law that matches that car's speed. As
the unrest grows, a network takes over. So it cannot start an oscillation of its own.
"""

from bisect import bisect_left
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from safeskip.arrays import Array, Indices, rowwise
from safeskip.constants import PERIOD
from safeskip.monitor.interface import CONTROL, Situation, Situations
from safeskip.monitor.skips import Change, Skip
from safeskip.policies.neural_network import NeuralNetwork, with_unit
from safeskip.policies.training import EcoSettings

OWN = 3  # The entries of the state and the last input, with which the vector seen begins.
UNREST = -2  # The place of the unrest in it.
INTERVAL = 20  # steps
_ONE = np.ones(1)


def spans(memory: int) -> list[int]:
    """The numbers of steps over which the front speed is averaged."""
    doubling = (min(2**power, memory) for power in range(2, (memory - 1).bit_length() + 1))
    return [1, *doubling]


def intervals(memory: int) -> int:
    """How many intervals the unrest is measured over."""
    return (memory - 1) // INTERVAL


def network_share(unrest: Any, steady: float) -> Any:
    """The network's weight beside the matching law: 0 behind a steady car, and rising to 1."""
    if not steady:
        return np.ones_like(unrest)
    square = unrest * unrest
    return square / (square + steady**2)


def skips_of(settings: EcoSettings) -> list[Skip]:
    """The ways to skip: changes of the last input, unless constant inputs are given."""
    return [option if settings.inputs else Change([option]) for option in _options(settings)]


class SkipChooser:
    """Finds, among `skips_of(settings)`, the allowed skip that best moves the input to an aim.

    A change of the input is to cover the given `share` of the way there.
    """

    def __init__(self, settings: EcoSettings, share: float) -> None:
        self._of_aim, self._of_last = (1.0, 0.0) if settings.inputs else (share, -share)
        self._options = np.array(_options(settings))
        self._midpoints = ((self._options[1:] + self._options[:-1]) / 2).tolist()

    def one(self, aim: float, situation: Situation) -> int:
        wish = self._of_aim * aim + self._of_last * situation.last_input.item()
        if situation.allowed[nearest := bisect_left(self._midpoints, wish)]:
            return nearest
        if True not in situation.allowed:
            return CONTROL
        return int(self._nearest_allowed(np.array(wish), situation.allowed))

    def each(self, aims: Array, seen: Situations) -> Indices:
        wishes = self._of_aim * aims + self._of_last * seen.last_inputs[:, 0]
        nearest = np.searchsorted(self._midpoints, wishes)
        if seen.allowed.all():
            return nearest
        allowed = seen.allowed[np.arange(len(nearest)), nearest]
        return np.where(allowed, nearest, self._nearest_allowed(wishes, seen.allowed))

    def _nearest_allowed(self, wishes: Array, allowed: Any) -> Indices:
        return np.where(allowed, np.abs(self._options - wishes[..., None]), np.inf).argmin(axis=-1)


class EcoPolicy:
    """Takes the allowed skip that best moves the input toward its aim.

    The first of the network's layers holds two linear laws of the vector seen: the one that matches
    speed, and the feedback to which the network adds. The others are a perceptron on that vector.
    """

    needs_signal = True

    def __init__(self, network: NeuralNetwork, settings: EcoSettings) -> None:
        self.network, self.settings = network, settings
        self.memory, self._steady = network.memory, settings.steady
        self._chooser = SkipChooser(settings, PERIOD / settings.response_time)
        self._seeing = _seeing(self.memory).T.copy()
        self._per_interval = 1 / (max(intervals(self.memory), 1) * (INTERVAL * PERIOD) ** 2)
        *self._hidden, self._last = (layer.T.copy() for layer in _one_perceptron(network))
        if not self._steady:  # The unrest is then unused, and the vector seen is linear.
            self._hidden[0] = self._seeing @ self._hidden[0]
        self._zero = np.zeros(len(self._last))

    def __call__(self, situation: Situation) -> int:
        seen = situation.state, situation.last_input, situation.history.ravel(), _ONE
        return self._chooser.one(float(self.aims(np.concatenate(seen), 1)), situation)

    def batch(self, seen: Situations) -> Indices:
        """The answers for several runs, a row each, exactly as if they were asked for in turn."""
        count = len(seen.states)
        parts = seen.states, seen.last_inputs, seen.histories[..., 0], np.ones((count, 1))
        return self._chooser.each(self.aims(np.concatenate(parts, axis=1), count), seen)

    def aims(self, known: Array, count: int) -> Any:
        """The input aimed for, from (state, last input, front speeds, 1) of `count` runs."""
        if not self._steady:
            return self._laws(known, count)[1]
        speeds = known[..., -2 : OWN - 1 : -INTERVAL]
        changes = speeds[..., 1:] - speeds[..., :-1]
        unrest = np.sqrt(self._per_interval * np.vecdot(changes, changes))
        seen = rowwise(count)(known, self._seeing)
        seen[..., UNREST] = unrest
        laws = self._laws(seen, count)
        return laws[0] + network_share(unrest, self._steady) * (laws[1] - laws[0])

    def _laws(self, values: Array, count: int) -> Array:
        """The matching law's input, and the learned one."""
        times = rowwise(count)
        for layer in self._hidden:
            values = np.maximum(times(values, layer), self._zero)
        return times(values, self._last).T


def _options(settings: EcoSettings) -> list[float]:
    changes = [0.0, *settings.changes, *(-size for size in settings.changes)]
    return sorted(set(settings.inputs or changes))


def _one_perceptron(network: NeuralNetwork) -> list[Array]:
    """Layers whose two outputs are the matching law and the learned one.

    Further units carry the constant 1 past the ReLUs, and each law x as max(x, 0) − max(−x, 0).
    """
    laws, first, *hidden, last = (layer.astype(float) for layer in network.layers)
    outputs = np.vstack([np.zeros_like(last), last])
    return [
        np.vstack([with_unit(first), laws, -laws]),
        *(block_diag(with_unit(layer), np.eye(4)) for layer in hidden),
        np.hstack([outputs, np.eye(2), -np.eye(2)]),
    ]


def _seeing(memory: int) -> Array:
    """The matrix from (state, last input, front speeds, 1) to the vector seen, but for unrest."""
    matrix = np.zeros((OWN + len(spans(memory)) + 2, OWN + memory + 1))
    matrix[:OWN, :OWN] = np.eye(OWN)
    for row, span in enumerate(spans(memory), start=OWN):
        matrix[row, -1 - span : -1] = 1 / span
    matrix[-1, -1] = 1.0
    return matrix
