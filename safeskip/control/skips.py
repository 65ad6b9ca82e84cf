"""The ways to skip, and the input that each would apply now."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen
from safeskip.errors import InputError


@dataclass(frozen=True)
class Change:
    """The skip that applies the last input plus `step`."""

    step: ArrayLike


Skip = ArrayLike | Change | Literal["hold", "replay"]


class Skips:
    """Constant inputs, changes of the last input, and the replay of the controller's plan."""

    def __init__(self, skips: Sequence[Skip], size: int) -> None:
        if not len(skips):
            raise InputError("skips must list at least one way to skip")
        self._constants = np.zeros((1, len(skips), size))
        self._holds = np.zeros((len(skips), 1))
        self.replays: list[int] = []
        for way, skip in enumerate(skips):
            if isinstance(skip, Change):
                self._constants[0, way] = frozen("a change of input", skip.step, size)
                self._holds[way] = 1.0
            elif not isinstance(skip, str):
                self._constants[0, way] = frozen("a skip input", skip, size)
            elif skip == "hold":
                self._holds[way] = 1.0
            elif skip == "replay":
                self._constants[0, way] = np.nan
                self.replays.append(way)
            else:
                raise InputError(f"a skip is an input, 'hold' or 'replay', not {skip!r}")
        self._holding = bool(self._holds.any())

    def inputs(self, last_inputs: Array, plans: Mapping[int, Array]) -> Array:
        """`inputs[run, way]`. With no plan left, a replay is NaN, and so is never safe."""
        if self._holding:
            inputs = self._constants + self._holds * last_inputs[:, None]
        else:
            inputs = self._constants.repeat(len(last_inputs), axis=0)
        for run, plan in plans.items():
            inputs[run, self.replays] = plan[0]
        return inputs
