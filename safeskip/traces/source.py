"""The file being read, and what all stages of reading it share.

`Source` words the errors and notes about the file. `Options` holds the user's choices, and
`Samples` what the reader of each format returns. The limits on a file's size also hold for what a
compressed file unpacks to. `Texts` keeps the lines or cells of a large file in little memory.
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

# This many notes of one kind are shown. Further ones are only counted.
MAX_NOTES_SHOWN = 5

# `Texts` compresses this many strings together.
_STRINGS_PER_BLOCK = 4096
# `Texts` splits this much of a text into lines at a time.
_CHARACTERS_PER_SPLIT = 1 << 20

# The largest file that is read, before and after unpacking.
MAX_BYTES = 500_000_000
# The most lines that are read. A day at 10 Hz has 864,000.
MAX_LINES = 10_000_000


@dataclass
class Source:
    """The file being read, which puts its path in front of errors and collects notes by kind.

    A note tells the user of something odd that did not stop the reading.
    """

    path: Path
    _notes: dict[str, list[tuple[int, str]]] = field(default_factory=dict)
    _counts: dict[str, int] = field(default_factory=dict)

    def error(self, message: str, line: int | None = None) -> InputError:
        """Return an error to raise, with the file and the line in front of the message."""
        where = self.path if line is None else f"{self.path}, line {line}"
        return InputError(f"{where}: {message}")

    def note(self, kind: str, line: int, message: str) -> None:
        """Record a note on a line. `kind` is the plural noun under which such notes are counted."""
        self._counts[kind] = self._counts.get(kind, 0) + 1
        if self._counts[kind] <= MAX_NOTES_SHOWN:
            self._notes.setdefault(kind, []).append((line, message))

    def note_gaps(self, lines: Sequence[int] | np.ndarray) -> None:
        """Record one note on the rows that lack a time or a speed, if there are any."""
        if len(lines):
            message = "the row has no time or no speed and is skipped"
            if len(lines) > 1:
                message += f", as are {len(lines) - 1} more up to line {lines[-1]}"
            self.note("gaps", lines[0], message)

    def notes(self) -> tuple[str, ...]:
        """Return the notes on oddities in the file: the first few of each kind, by line.

        A total follows for each kind that has more notes than are shown.
        """
        first = sorted(note for notes in self._notes.values() for note in notes)
        return (
            *(f"{self.path}, line {line}: {message}" for line, message in first),
            *(
                f"{self.path}: {n} {kind} in all"
                for kind, n in self._counts.items()
                if n > MAX_NOTES_SHOWN
            ),
        )


@dataclass(frozen=True)
class FuelOptions:
    """A request to read the car's consumption too. A field that is None is inferred."""

    column: str | None = None
    unit: str | None = None  # a key of FUEL_UNITS


@dataclass(frozen=True)
class Options:
    """The user's choices, as `read_trace` documents them. One that is None is inferred."""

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
        """Raise InputError if one of the named options was given. `reason` says why it is wrong."""
        for name in names:
            if getattr(self, name) is not None:
                raise source.error(f"{reason}; leave out --{name.replace('_', '-')}")


@dataclass(frozen=True)
class FuelColumn:
    """A fuel rate, air flow or power, shape (samples,), with NaN where a reading is missing.

    `name` is the column's name, and `unit` is a key of FUEL_UNITS, such as "l/h".
    """

    name: str
    unit: str
    values: np.ndarray


@dataclass(frozen=True)
class Leader:
    """The label of the car ahead and the gap to it at each sample, in a log of that car's speed."""

    labels: list[str]  # empty if the log does not say which car it is
    gaps: np.ndarray | None  # m; NaN if missing


@dataclass(frozen=True)
class Samples:
    """All samples of a file in the file's order, before they are checked and cut into runs.

    Every array has shape (samples,). A speed, grade or height is NaN where the file has none.

    Attributes
    ----------
    time : ndarray
        The times in s, from any origin.
    speed : ndarray
        The speeds in m/s.
    lines : ndarray
        The number of each sample's line in the file.
    labels : list of str
        The run or vehicle of each sample. The list is empty if the file has no labels.
    description : list of str
        Lines that tell the user how the file was read.
    grade : ndarray or None
        The road's grade, as rise over run.
    fuel : FuelColumn or None
        The car's consumption, if it was requested.
    height : ndarray or None
        The heights in m, from which each run's grade is still to be computed.
    leader : Leader or None
        What the file says of the car ahead, if the speeds are that car's.
    other_readings : sequence of int
        The indices of the samples that hold a reading other than the speed, and so may lack a speed
        without being faulty.
    """

    time: np.ndarray
    speed: np.ndarray
    lines: np.ndarray
    labels: list[str]
    description: list[str]
    grade: np.ndarray | None = None
    fuel: FuelColumn | None = None
    height: np.ndarray | None = None
    leader: Leader | None = None
    other_readings: Sequence[int] = ()


@dataclass(frozen=True)
class Sheet:
    """One of the tables in a file that is not text, as lines with tabs between the cells."""

    name: str
    lines: Sequence[str]


def quote(text: str) -> str:
    """Return text from a file in quotation marks, shortened and made safe to print."""
    return repr(text if len(text) <= 50 else text[:47] + "...")


def listing(items: Sequence[str], most: int = 20) -> str:
    """Join the first `most` items with commas, and say how many more there are."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


class Texts(Sequence[str]):
    """A sequence of lines or cells, compressed in blocks so that millions fit in little memory.

    A plain list takes 60 bytes more for each string. No string may contain NUL, which separates
    them in a block. Reading in order is fast, but each random access decompresses a block.
    """

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._compressed: list[bytes] = []
        self._open_block: list[str] = []
        for text in texts:
            self.append(text)

    @classmethod
    def lines_of(cls, text: str) -> Self:
        """Return the lines of a text, split at every newline, without building a plain list."""
        lines, start = cls(), 0
        while start <= len(text):
            end = text.find("\n", start + _CHARACTERS_PER_SPLIT)
            end = len(text) if end < 0 else end
            for line in text[start:end].split("\n"):
                lines.append(line)
            start = end + 1
        return lines

    def append(self, text: str) -> None:
        """Add a string at the end, and compress the last block once it is full."""
        self._open_block.append(text)
        if len(self._open_block) == _STRINGS_PER_BLOCK:
            self._compressed.append(zlib.compress("\0".join(self._open_block).encode(), level=1))
            self._open_block = []

    def __len__(self) -> int:
        return _STRINGS_PER_BLOCK * len(self._compressed) + len(self._open_block)

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(map(self._block, range(len(self._compressed) + 1)))

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return list(self)[index]
        block, offset = divmod(range(len(self))[index], _STRINGS_PER_BLOCK)
        return self._block(block)[offset]

    def _block(self, number: int) -> list[str]:
        """Return the strings that are stored in the block of this number, decompressed."""
        if number == len(self._compressed):
            return self._open_block
        return zlib.decompress(self._compressed[number]).decode().split("\0")


def byte_limit() -> int:
    """Return the largest size in bytes that a file may have or unpack to.

    Other modules call this, so that they keep no copy of `MAX_BYTES`.
    """
    return MAX_BYTES


def check_unpacked_size(size: int, source: Source) -> None:
    """Raise InputError if a file unpacks to more bytes than the limit on a file's size."""
    if size > MAX_BYTES:
        raise source.error(f"unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB")


def check_line_count(count: int, source: Source) -> None:
    """Raise InputError if a file has more lines than the most that are read."""
    if count > MAX_LINES:
        raise source.error(f"has more than the limit of {MAX_LINES:,} lines; split it")


def collect_lines(lines: Iterable[str], source: Source) -> Texts:
    """Collect a file's lines, and raise InputError as soon as they are too large or too many."""
    kept, size = Texts(), 0
    for line in lines:
        kept.append(line)
        size += len(line) + 1
        check_unpacked_size(size, source)
        check_line_count(len(kept), source)
    return kept


def gunzip(data: bytes, source: Source) -> bytes:
    """Unpack gzipped data. Raises InputError if it is damaged or unpacks to too many bytes."""
    try:
        data = read_up_to(gzip.GzipFile(fileobj=io.BytesIO(data)), MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise source.error("the gzip data is damaged or unfinished; pack it again") from None
    check_unpacked_size(len(data), source)
    return data
