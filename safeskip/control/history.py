"""A sliding window over a signal."""

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array


class History:
    """The last `length` values. The first value stands in for those before it."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._buffer = np.empty((0, 0))
        self._end = 0

    def add(self, value: ArrayLike) -> Array:
        """Append a value and return the window, oldest first. Earlier windows stay valid."""
        end, length = self._end, self._length
        if end == len(self._buffer):
            recent = self._buffer[end - length :] if end else np.ravel(value)
            self._buffer, end = np.empty((length + 256, recent.shape[-1])), length
            self._buffer[:length] = recent
        self._buffer[end] = value
        self._end = end = end + 1
        return self._buffer[end - length : end]
