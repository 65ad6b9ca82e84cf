"""A trained neural network, its file, and the policy that runs a Q-network on numpy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from safeskip import storage
from safeskip.arrays import Array, Indices, rowwise
from safeskip.errors import InputError
from safeskip.monitor.interface import CONTROL, Situation, Situations

SCORES, TARGET_INPUT, TABLE = 1, 2, 3
"""The formats of a policy's file. It holds a neural network that scores each action (`dqn`), one
that gives a target input (`eco`), or a table of decisions (`value-iteration`)."""
SUFFIX = ".safetensors"
_ONE = np.ones(1)


@dataclass(frozen=True)
class NeuralNetwork:
    """The weights of a trained policy, with the record of its training.

    Attributes
    ----------
    layers : list of arrays of shape (outputs, inputs + 1)
        The weight matrices. The last column of each is the bias. In the format TABLE, the arrays
        of a `DecisionTable` take their place.
    memory : int
        The number of past signals that the policy sees.
    record : dict
        What the policy was trained for, and with which settings.
    format : int
        SCORES if `NeuralPolicy` runs the layers, TARGET_INPUT if `EcoPolicy` does, and TABLE if
        `TablePolicy` does.
    """

    layers: list[Array]
    memory: int
    record: dict[str, Any]
    format: int = SCORES

    @property
    def checksum(self) -> str:
        """A hash of the weights and the history's length, which names the policy in results."""
        return storage.digest(self.memory, *self.layers)

    def save(self, path: Path) -> None:
        """Write the weights and the record of their training to a safetensors file."""
        arrays = {f"layer{index}": layer for index, layer in enumerate(self.layers)}
        record = {**self.record, "format": self.format, "memory": self.memory}
        storage.save_arrays(path, arrays, record)

    @classmethod
    def load(cls, path: Path) -> "NeuralNetwork":
        """Read a neural network from a file that `save` wrote.

        Raises InputError, naming the file, unless it holds a whole policy of a known format.
        """
        arrays, record = storage.load_arrays(path)
        if "trained_for" not in record:
            raise InputError(f"{path} is not a policy file")
        if (version := record.pop("format", None)) not in (SCORES, TARGET_INPUT, TABLE):
            raise InputError(f"{path} has policy format {version}: it needs a newer safeskip")
        layers = [arrays[f"layer{index}"] for index in range(len(arrays))]
        return cls(layers, record.pop("memory"), record, version)


class NeuralPolicy:
    """This policy takes the allowed action to which a Q-network gives the highest score.

    The neural network maps (state, last input, history of signals) to a score for each skip and,
    last, one for the controller. Its first layer is an affine map that standardises what it sees.
    Each later layer except the last is followed by a ReLU. `states` and `inputs` are the plant's
    dimensions n and m.
    """

    def __init__(self, network: NeuralNetwork, states: int, inputs: int) -> None:
        self.network, self.memory = network, network.memory
        # With a constant unit that carries the biases, each layer is a single product.
        features, first, *hidden, last = (layer.astype(float) for layer in network.layers)
        hidden = [with_unit(first @ with_unit(features)), *map(with_unit, hidden)]
        self._hidden = [np.ascontiguousarray(layer.T) for layer in hidden]
        self._last, self._zero = last.T, np.zeros(len(first) + 1)
        width = (features.shape[1] - 1 - states - inputs) // self.memory
        # A history as wide as the state holds disturbances, which the monitor finds by itself.
        self.needs_signal = width != states

    def __call__(self, situation: Situation) -> int:
        parts = situation.state, situation.last_input, situation.history.ravel(), _ONE
        return _best_allowed(self._scores(np.concatenate(parts), 1), situation.allowed)

    def batch(self, situations: Situations) -> Indices:
        """Return the actions of many runs, exactly as one call for each run would."""
        count = len(situations.states)
        parts = (
            situations.states,
            situations.last_inputs,
            situations.histories.reshape(count, -1),
            np.ones((count, 1)),
        )
        scores = self._scores(np.concatenate(parts, axis=1), count)
        scores[:, :-1][~situations.allowed] = -np.inf
        best = scores.argmax(axis=1)
        return np.where(best == situations.allowed.shape[1], CONTROL, best)

    def _scores(self, values: Array, count: int) -> Array:
        """Return the actions' scores from (state, last input, history, 1) of `count` runs."""
        multiply = rowwise(count)
        for layer in self._hidden:
            values = np.maximum(multiply(values, layer), self._zero)
        return multiply(values, self._last)


def _best_allowed(scores: Array, allowed: tuple[bool, ...]) -> int:
    """Return the allowed action with the highest score. This overwrites `scores`."""
    while (best := int(scores.argmax())) < len(allowed):
        if allowed[best]:
            return best
        scores[best] = -np.inf
        scores[-1] = max(scores[-1], -1e300)  # The controller must win once all skips are out.
    return CONTROL


def with_unit(layer: Array) -> Array:
    """Return the layer's weights with one more output, which passes on the constant input 1.

    That constant is the layer's last input, and lets the next layer add its bias by a product.
    """
    return np.vstack([layer, np.eye(layer.shape[1])[-1]])
