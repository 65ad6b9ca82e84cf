"""All that the monitor asks at each step, answered by one matrix product."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, rowwise
from safeskip.control.check import InputCheck, Limits
from safeskip.errors import InputError
from safeskip.sets.safe_sets import SafeSets, checked_skip
from safeskip.sets.scaling import INPUT_TOLERANCE

Skip = ArrayLike | Literal["hold", "replay"]
Doubt = tuple[int, float, float, tuple[bool, ...]]
"""A row, how far its state is past X_I and its disturbance past W, and which skips pass."""


class Screen:
    """Holds the vector (planned input, state, last state, last input, 1) of each run, in parts.

    Every way to skip applies an input that is linear in this vector. So the check of each, the
    test for X_I and the test of the last disturbance are blocks of one matrix.
    """

    def __init__(self, sets: SafeSets, skips: Sequence[Skip]) -> None:
        self.check = check = InputCheck(sets)
        n, m = sets.system.B.shape
        self._cuts = cuts = np.cumsum([m, n, n, m])
        planned, state, last_state, last_input, one = np.split(np.eye(cuts[-1] + 1), cuts)

        self.constants: list[list[float] | None] = []
        inputs = []
        for skip in skips:
            if not isinstance(skip, str):
                constant = checked_skip(sets.system, skip)
                self.constants.append(constant.tolist())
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
        rows = np.vstack(blocks)
        self._matrix, self._tightest = rows.T.copy(), _tightest(rows).T.copy()
        self._starts = np.cumsum([0] + [len(block) for block in blocks[:-1]])
        self.all_allowed = (True,) * len(inputs)
        self._vectors = np.ones((0, len(self._matrix)))

    def resize(self, count: int) -> None:
        """Make room for so many runs."""
        if count != len(self._vectors):
            self._vectors = np.ones((count, len(self._matrix)))
            self._bind()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._bind()  # In a copy, the parts would no longer be views, and the scan would be blind.

    def _bind(self) -> None:
        parts = np.split(self._vectors, self._cuts, axis=1)
        self.planned, self.state, self.last_state, self.last_input, _ = parts
        self._last, self._times = self._vectors[:, self._cuts[1] :], rowwise(len(self._vectors))

    def doubts(self, limits: Mapping[int, Limits]) -> list[Doubt]:
        """The rows that fail any test, or have limits. In all others, every skip is allowed."""
        values = self._times(self._vectors, self._tightest)
        if values.item(values.argmax()) <= INPUT_TOLERANCE and not limits:
            return []
        found = []
        for row in {*_failing(values), *limits}:
            tests = self._vectors[row].dot(self._matrix)
            state, disturbance, *skips = np.maximum.reduceat(tests, self._starts).tolist()
            if row in limits:
                inputs = self.skip_inputs(row, limits[row])
                skips = self.check.excess(self.state[row], inputs, limits[row]).tolist()
            passing = tuple([excess <= INPUT_TOLERANCE for excess in skips])
            found.append((row, state, disturbance, passing))
        return found

    def skip_inputs(self, row: int, limits: Limits | None) -> Array:
        """The input that each way to skip would apply now in this run."""
        inputs = self._inputs @ self._vectors[row]
        return inputs if limits is None else np.maximum(inputs, limits.lowest_input)

    def remember(self, inputs: Array) -> None:
        """Make the states and these inputs the last ones."""
        self.last_state[...] = self.state
        self.last_input[...] = inputs

    def failing(self, rows: Iterable[int], limits: Mapping[int, Limits]) -> list[int]:
        """Those of these rows whose remembered input fails the check at the remembered state."""
        values = self._times(self._last, self.check.rows.T)
        if values.item(values.argmax()) <= INPUT_TOLERANCE and not limits:
            return []
        worst = values.max(axis=1).tolist()
        for row, limited in limits.items():
            worst[row] = self.check.excess(self.state[row], self.last_input[row], limited)
        return [row for row in rows if not worst[row] <= INPUT_TOLERANCE]


def _tightest(rows: Array) -> Array:
    """Of the rows that differ in their constant alone, the one that fails first."""
    rows = rows[np.argsort(-rows[:, -1], kind="stable")]
    return rows[np.unique(rows[:, :-1], axis=0, return_index=True)[1]]


def _failing(values: Array) -> list[int]:
    """The rows with a value that is too great, or NaN, given that there is one."""
    if len(values) == 1:
        return [0]
    return np.flatnonzero(~(values <= INPUT_TOLERANCE).all(axis=1)).tolist()
