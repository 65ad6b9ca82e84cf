"""What the stages of reading share: the options, the samples, and the wording of messages.

The limits on a trace's size. They hold for what a packed file unpacks to as well.

Millions of short strings in little memory.
"""

import gzip
import io
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Self, overload

import numpy as np

from safeskip.errors import InputError
from safeskip.text import read_up_to

SHOWN = 5  # messages of one kind, before the rest are only counted


@dataclass(frozen=True)
class FuelOptions:
    """Asks for what the car used, too. None leaves a choice to the file."""

    column: str | None = None
    unit: str | None = None  # a key of FUEL_UNITS


@dataclass(frozen=True)
class FuelColumn:
    """A fuel rate, air flow or power for each sample, in a unit of FUEL_UNITS. NaN if missing."""

    name: str
    unit: str
    values: np.ndarray


@dataclass(frozen=True)
class Leader:
    """What a log of the speed of the car ahead also says of that car, for each sample."""

    labels: list[str]  # empty if the log does not say which car it is
    gaps: np.ndarray | None  # m; NaN if missing


@dataclass(frozen=True)
class Options:
    """The user's choices; None leaves one to the file."""

    time_column: str | None
    speed_column: str | None
    run_column: str | None
    unit: str | None
    time_unit: str | None
    time_step: float | None
    sheet: str | None
    grade_column: str | None
    grade_unit: str | None
    fuel: FuelOptions | None

    def refuse(self, names: Sequence[str], reason: str, source: "Source") -> None:
        """Raise InputError if one of these options was given."""
        for name in names:
            if getattr(self, name) is not None:
                raise source.error(f"{reason}; leave out --{name.replace('_', '-')}")


@dataclass(frozen=True)
class Samples:
    """Seconds, m/s, line and run label (empty for none) of each sample, in the file's order.

    A speed or grade is NaN where the file has none.
    """

    time: np.ndarray
    speed: np.ndarray
    lines: np.ndarray
    labels: list[str]
    description: list[str]
    grade: np.ndarray | None = None  # rise over run
    fuel: FuelColumn | None = None
    height: np.ndarray | None = None  # m, from which each run's grade is still to be taken
    leader: Leader | None = None
    other_readings: Sequence[int] = ()  # the samples that hold some reading, but not the speed


@dataclass(frozen=True)
class Sheet:
    """One of the tables in a file that is not text, as lines with tabs between the cells."""

    name: str
    lines: Sequence[str]


@dataclass
class Source:
    """The file being read. It words errors, and gathers notes by kind."""

    path: Path
    _notes: dict[str, list[tuple[int, str]]] = field(default_factory=dict)
    _counts: dict[str, int] = field(default_factory=dict)

    def error(self, message: str, line: int | None = None) -> InputError:
        """An error to raise, with the file and line in front."""
        where = self.path if line is None else f"{self.path}, line {line}"
        return InputError(f"{where}: {message}")

    def note(self, kind: str, line: int, message: str) -> None:
        """Record a remark. `kind` is the plural noun by which its like are counted."""
        self._counts[kind] = self._counts.get(kind, 0) + 1
        if self._counts[kind] <= SHOWN:
            self._notes.setdefault(kind, []).append((line, message))

    def note_gaps(self, lines: Sequence[int] | np.ndarray) -> None:
        """Record the rows that lack a time or a speed, if there are any."""
        if len(lines):
            rest = f", as are {len(lines) - 1} more up to line {lines[-1]}" * (len(lines) > 1)
            self.note("gaps", lines[0], f"the row has no time or no speed and is skipped{rest}")

    def notes(self) -> tuple[str, ...]:
        """The first remarks of each kind in the file's order, then the totals."""
        first = sorted(note for notes in self._notes.values() for note in notes)
        return (
            *(f"{self.path}, line {line}: {message}" for line, message in first),
            *(f"{self.path}: {n} {kind} in all" for kind, n in self._counts.items() if n > SHOWN),
        )


def quote(text: str) -> str:
    """Text from a file, made short and safe to print."""
    return repr(text if len(text) <= 50 else text[:47] + "...")


def listing(items: Sequence[str], most: int = 20) -> str:
    """The first items, with commas between them."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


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


BYTES = 500_000_000
LINES = 10_000_000  # a day at 10 Hz is 864,000 rows


def check_unpacked(size: int, source: Source) -> None:
    """Raise InputError if so many bytes are too many."""
    if size > BYTES:
        raise source.error(f"unpacks to more than the limit of {BYTES / 1e6:g} MB")


def check_lines(count: int, source: Source) -> None:
    """Raise InputError if so many lines are too many."""
    if count > LINES:
        raise source.error(f"has more than the limit of {LINES:,} lines; split it")


def limited(lines: Iterable[str], source: Source) -> Texts:
    """All of these lines, unless they pass a limit on the way."""
    kept, size = Texts(), 0
    for line in lines:
        kept.append(line)
        size += len(line) + 1
        check_unpacked(size, source)
        check_lines(len(kept), source)
    return kept


def gunzip(data: bytes, source: Source) -> bytes:
    """What gzipped data unpacks to."""
    try:
        data = read_up_to(gzip.GzipFile(fileobj=io.BytesIO(data)), BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise source.error("the gzip data is damaged or unfinished; pack it again") from None
    check_unpacked(len(data), source)
    return data
