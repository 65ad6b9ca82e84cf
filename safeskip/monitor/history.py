"""A sliding window over each run's signal."""

from collections.abc import Sequence

import numpy as np

from safeskip.arrays import Array

_SPARE = 256  # Steps between two moves to a new buffer.
_NONE = np.empty((0, 0, 0))


class History:
    """The last `length` signals. A run's first signal stands in for those before it."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._buffer = _NONE
        self._start = 0

    def window(self, signals: Array, fresh: Sequence[int]) -> Array:
        """`window[run, age]`, oldest first, ending with these signals. The `fresh` runs begin."""
        length = self._length
        if length == 1:
            return signals[:, None].astype(float)
        if not len(self._buffer):
            self._buffer = np.empty((len(signals), length + _SPARE, signals.shape[1]))
        window = self._buffer[:, self._start : self._start + length]
        window[:, -1] = signals
        for run in fresh:
            window[run] = signals[run]
        return window

    def regroup(self, kept: list[int], added: int) -> None:
        """Keep these runs, in this order, and make room for more after them."""
        if kept and len(self._buffer):
            self._buffer = np.pad(self._buffer[kept], ((0, added), (0, 0), (0, 0)))
        else:
            self._buffer = _NONE

    def advance(self) -> None:
        """Keep the signals of the last `window`. Windows given out before stay as they are."""
        self._start += 1
        if self._start == _SPARE:
            self._buffer = np.roll(self._buffer, -_SPARE, axis=1)
            self._start = 0
