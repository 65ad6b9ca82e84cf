"""A trained policy: a small network that runs on numpy, and its file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from safeskip import storage
from safeskip.arrays import Array, Indices, rowwise
from safeskip.errors import InputError
from safeskip.monitor.interface import CONTROL, Situation, Situations

SCORES, TARGET_INPUT = 1, 2
"""The formats: a network that scores each action, and `eco`'s, which gives an input to aim for."""
SUFFIX = ".safetensors"
_ONE = np.ones(1)


@dataclass(frozen=True)
class NeuralNetwork:
    """`layers` are matrices with the bias as last column. The `format` says which policy runs them.

    `record` says what it was trained for, and how.
    """

    layers: list[Array]
    memory: int
    record: dict[str, Any]
    format: int = SCORES

    @property
    def checksum(self) -> str:
        return storage.digest(self.memory, *self.layers)

    def save(self, path: Path) -> None:
        arrays = {f"layer{index}": layer for index, layer in enumerate(self.layers)}
        record = {**self.record, "format": self.format, "memory": self.memory}
        storage.save_arrays(path, arrays, record)

    @classmethod
    def load(cls, path: Path) -> "NeuralNetwork":
        """Raises InputError, naming the file, unless it is a whole policy of a known format."""
        arrays, record = storage.load_arrays(path)
        if "trained_for" not in record:
            raise InputError(f"{path} is not a policy file")
        if (version := record.pop("format", None)) not in (SCORES, TARGET_INPUT):
            raise InputError(f"{path} has policy format {version}: it needs a newer safeskip")
        layers = [arrays[f"layer{index}"] for index in range(len(arrays))]
        return cls(layers, record.pop("memory"), record, version)


class NeuralPolicy:
    """Takes the allowed action with the highest score.

    The network scores each skip and, last, the controller, from (state, last input, history). Its
    first layer makes the features, and the others but the last are followed by a ReLU.
    """

    def __init__(self, network: NeuralNetwork, states: int, inputs: int) -> None:
        self.network, self.memory = network, network.memory
        # With a constant unit that carries the biases, each layer is a single product.
        features, first, *hidden, last = (layer.astype(float) for layer in network.layers)
        hidden = [with_unit(first @ with_unit(features)), *map(with_unit, hidden)]
        self._hidden = [np.ascontiguousarray(layer.T) for layer in hidden]
        self._last, self._zero = last.T, np.zeros(len(first) + 1)
        width = (features.shape[1] - 1 - states - inputs) // self.memory
        self.needs_signal = width != states  # It is not the disturbance.

    def __call__(self, situation: Situation) -> int:
        seen = situation.state, situation.last_input, situation.history.ravel(), _ONE
        return _best(self._scores(np.concatenate(seen), 1), situation.allowed)

    def batch(self, seen: Situations) -> Indices:
        """The answers for several runs, a row each, exactly as if they were asked for in turn."""
        count = len(seen.states)
        parts = (
            seen.states,
            seen.last_inputs,
            seen.histories.reshape(count, -1),
            np.ones((count, 1)),
        )
        scores = self._scores(np.concatenate(parts, axis=1), count)
        scores[:, :-1][~seen.allowed] = -np.inf
        best = scores.argmax(axis=1)
        return np.where(best == seen.allowed.shape[1], CONTROL, best)

    def _scores(self, values: Array, count: int) -> Array:
        times = rowwise(count)
        for layer in self._hidden:
            values = np.maximum(times(values, layer), self._zero)
        return times(values, self._last)


def _best(scores: Array, allowed: tuple[bool, ...]) -> int:
    while (best := int(scores.argmax())) < len(allowed):
        if allowed[best]:
            return best
        scores[best] = -np.inf
        scores[-1] = max(scores[-1], -1e300)
    return CONTROL


def with_unit(layer: Array) -> Array:
    """The layer with one more unit, which passes the constant 1 on."""
    return np.vstack([layer, np.eye(layer.shape[1])[-1]])
