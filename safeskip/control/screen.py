"""All that the monitor asks at each step, answered by one matrix product."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array
from safeskip.control.check import InputCheck, Limits
from safeskip.errors import InputError
from safeskip.sets.safe_sets import SafeSets, checked_skip
from safeskip.sets.scaling import INPUT_TOLERANCE

Skip = ArrayLike | Literal["hold", "replay"]


class Screen:
    """Holds the vector (planned input, state, last state, last input, 1), in named parts.

    Every way to skip applies an input that is linear in this vector. So the check of each, the
    test for X_I and the test of the last disturbance are blocks of one matrix.
    """

    def __init__(self, sets: SafeSets, skips: Sequence[Skip]) -> None:
        self.check = check = InputCheck(sets)
        n, m = sets.system.B.shape
        self._vector = np.ones(2 * n + 2 * m + 1)
        self._cuts = cuts = np.cumsum([m, n, n, m])
        planned, state, last_state, last_input, one = np.split(np.eye(len(self._vector)), cuts)

        self.constants: list[Array | None] = []
        inputs = []
        for skip in skips:
            if not isinstance(skip, str):
                constant = checked_skip(sets.system, skip)
                self.constants.append(constant)
                inputs.append(constant[:, None] * one)
            elif skip in ("hold", "replay"):
                self.constants.append(None)
                inputs.append(last_input if skip == "hold" else planned)
            else:
                raise InputError(f"a skip is an input, 'hold' or 'replay', not {skip!r}")
        if not inputs:
            raise InputError("skips must list at least one way to skip")
        self._inputs = np.array(inputs)

        blocks = [
            check.inside @ np.vstack([state, one]),
            check.explained @ np.vstack([state, last_state, last_input, one]),
            *(check.rows @ np.vstack([state, u, one]) for u in inputs),
        ]
        self._matrix = np.asfortranarray(np.vstack(blocks))
        self._starts = np.cumsum([0] + [len(block) for block in blocks[:-1]])
        self._all_allowed = (True,) * len(inputs)
        self._bind()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._bind()  # In a copy, the parts would no longer be views, and the scan would be blind.

    def _bind(self) -> None:
        parts = np.split(self._vector, self._cuts)
        self.planned, self.state, self.last_state, self.last_input, _ = parts
        self._last = self._vector[self._cuts[1] :]
        for constant in self.constants:
            if constant is not None:
                constant.flags.writeable = False

    def scan(self, limits: Limits | None) -> tuple[float, float, tuple[bool, ...]]:
        """How far the state is past X_I and the disturbance past W, and which skips pass."""
        values = self._matrix.dot(self._vector)
        worst = values.item(values.argmax())
        if worst <= INPUT_TOLERANCE and limits is None:
            return worst, worst, self._all_allowed
        state, disturbance, *skips = np.maximum.reduceat(values, self._starts).tolist()
        if limits is not None:
            skips = self.check.excess(self.state, self.skip_inputs(limits), limits).tolist()
        return state, disturbance, tuple([excess <= INPUT_TOLERANCE for excess in skips])

    def skip_inputs(self, limits: Limits | None) -> Array:
        """The input that each way to skip would apply now, one per row."""
        inputs = self._inputs @ self._vector
        return inputs if limits is None else np.maximum(inputs, limits.lowest_input)

    def remember(self, input: Array) -> None:
        """Make the state and this input the last ones."""
        self.last_state[...] = self.state
        self.last_input[...] = input

    def passes(self, limits: Limits | None) -> bool:
        """Whether the remembered input passes the check at the remembered state."""
        if limits is not None:
            return bool(self.check.excess(self.state, self.last_input, limits) <= INPUT_TOLERANCE)
        values = self.check.rows.dot(self._last)
        return values.item(values.argmax()) <= INPUT_TOLERANCE
