"""What the stages of reading share: the options, the samples, and the wording of messages."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from safeskip.errors import InputError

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
