"""Millions of short strings in little memory."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Self, overload

_BLOCK = 4096  # strings that are packed together
_PIECE = 1 << 20  # characters of a text that are split at a time


class Texts(Sequence[str]):
    """A list of lines or cells, none with a NUL in it. A plain list takes 60 bytes more for each.

    It is quick to read in order, and slow to read at random.
    """

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._packed: list[bytes] = []
        self._last: list[str] = []
        for text in texts:
            self.append(text)

    @classmethod
    def lines_of(cls, text: str) -> Self:
        """What `text.split("\\n")` would hold."""
        lines, start = cls(), 0
        while start <= len(text):
            end = text.find("\n", start + _PIECE)
            end = len(text) if end < 0 else end
            for line in text[start:end].split("\n"):
                lines.append(line)
            start = end + 1
        return lines

    def append(self, text: str) -> None:
        self._last.append(text)
        if len(self._last) == _BLOCK:
            self._packed.append(zlib.compress("\0".join(self._last).encode(), level=1))
            self._last = []

    def __len__(self) -> int:
        return _BLOCK * len(self._packed) + len(self._last)

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(map(self._block, range(len(self._packed) + 1)))

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice) -> list[str]: ...
    def __getitem__(self, at: int | slice) -> str | list[str]:
        if isinstance(at, slice):
            return list(self)[at]
        block, place = divmod(range(len(self))[at], _BLOCK)
        return self._block(block)[place]

    def _block(self, number: int) -> list[str]:
        if number == len(self._packed):
            return self._last
        return zlib.decompress(self._packed[number]).decode().split("\0")
