"""A trained policy: a small network that runs on numpy, and its file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from safeskip import storage
from safeskip.arrays import Array
from safeskip.control.monitor import CONTROL, Situation
from safeskip.errors import InputError

FORMAT = 1


@dataclass(frozen=True)
class Network:
    """Scores for each skip and, last, for the controller.

    Its input is (state, last input, history). `layers` are matrices with the bias as last column.
    The first makes the features, and the others but the last are followed by a ReLU. `record` says
    what it was trained for, and how.
    """

    layers: list[Array]
    memory: int
    record: dict[str, Any]

    @property
    def checksum(self) -> str:
        return storage.digest(self.memory, *self.layers)

    def save(self, path: Path) -> None:
        arrays = {f"layer{index}": layer for index, layer in enumerate(self.layers)}
        storage.save_arrays(path, arrays, {**self.record, "format": FORMAT, "memory": self.memory})

    @classmethod
    def load(cls, path: Path) -> "Network":
        """Raises InputError, naming the file, unless it is a whole policy of a known format."""
        arrays, record = storage.load_arrays(path)
        if "trained_for" not in record:
            raise InputError(f"{path} is not a policy file")
        if (version := record.pop("format", None)) != FORMAT:
            raise InputError(f"{path} has policy format {version}: it needs a newer safeskip")
        layers = [arrays[f"layer{index}"] for index in range(len(arrays))]
        return cls(layers, record.pop("memory"), record)


class NetworkPolicy:
    """Takes the allowed action with the highest score."""

    def __init__(self, network: Network, states: int, inputs: int) -> None:
        self.memory = network.memory
        # With a constant unit that carries the biases, each layer is a single product.
        features, first, *hidden, last = (layer.astype(float) for layer in network.layers)
        self._hidden = [_with_unit(first @ _with_unit(features)), *map(_with_unit, hidden)]
        self._hidden = [np.asfortranarray(layer) for layer in self._hidden]
        self._last, self._zero = last, np.zeros(len(first) + 1)
        self._arguments = network, states, inputs
        self._vector = np.ones(features.shape[1])
        self._state, self._input, history = np.split(self._vector[:-1], [states, states + inputs])
        self._history = history.reshape(self.memory, -1)
        self.needs_signal = self._history.shape[1] != states  # It is not the disturbance.

    def __reduce__(self) -> tuple[Any, ...]:
        return NetworkPolicy, self._arguments  # A plain copy would part the views from the vector.

    def __call__(self, situation: Situation) -> int:
        self._state[...] = situation.state
        self._input[...] = situation.last_input
        self._history[...] = situation.history
        values = self._vector
        for layer in self._hidden:
            values = np.maximum(layer.dot(values), self._zero)
        scores, allowed = self._last.dot(values), situation.allowed
        while (best := int(scores.argmax())) < len(allowed):
            if allowed[best]:
                return best
            scores[best] = -np.inf
            scores[-1] = max(scores[-1], -1e300)
        return CONTROL


def _with_unit(layer: Array) -> Array:
    return np.vstack([layer, np.eye(layer.shape[1])[-1]])
