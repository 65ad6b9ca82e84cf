"""A results folder. It holds one experiment, and only whole files.

experiment.json says which experiment, and parts/ has the finished work. Each part carries the
experiment's id and a checksum, so nothing foreign or damaged is ever merged.

Work in numbered parts, which shards and a cluster's tasks share out, and gathering it again.

Locks on a results folder. The system releases one when its process ends, however that is.
"""

import contextlib
import json
import shutil
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, Self, TypeVar

from safeskip import __version__, storage
from safeskip.errors import InputError
from safeskip.results import migrations


@contextlib.contextmanager
def lock(
    folder: Path, name: str = ".lock", *, shared: bool = False, wait: bool = False
) -> Iterator[None]:
    """Hold the lock of this name. Unless `wait`, raises InputError if another is in the way."""
    locking = _by_flock if _has_flock() else _by_sqlite
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(locking(folder / name, shared, wait))
        except BlockingIOError:
            raise InputError(
                f"another sweep is writing to {folder}. Wait for it, or give another --out."
            ) from None
        yield


def _has_flock() -> bool:
    try:
        import fcntl
    except ImportError:  # on Windows
        return False
    return hasattr(fcntl, "flock")


@contextlib.contextmanager
def _by_flock(path: Path, shared: bool, wait: bool) -> Iterator[None]:
    import fcntl

    with path.open("a+") as file:
        mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        fcntl.flock(file, mode if wait else mode | fcntl.LOCK_NB)
        yield


@contextlib.contextmanager
def _by_sqlite(path: Path, shared: bool, wait: bool) -> Iterator[None]:
    """A transaction on an empty database, which is Python's only shared lock on Windows."""
    import sqlite3

    begin = "BEGIN" if shared else "BEGIN EXCLUSIVE"
    script = f"PRAGMA journal_mode = OFF; {begin}; SELECT * FROM sqlite_master"
    path.touch()  # A folder that cannot be written to is an OSError, as anywhere else.
    while True:
        with contextlib.closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
            try:
                database.executescript(script)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise OSError(None, f"cannot be locked: {error}", str(path)) from None
                if not wait:
                    raise BlockingIOError from None
            else:
                yield
                return
        time.sleep(0.05)


_SHOWN = 70  # characters of a value in a message
_OURS = (
    *("parts", "shards", "slurm", "inputs", "emissions", "figures", "cases.csv", "steps.csv"),
    *("vehicles.csv", "collisions.csv", "emissions.xml", "summary.json", "report.html"),
    "experiment.json",
)


class ResultsFolder:
    """An existing results folder. Raises InputError if it is none, or its record is damaged."""

    def __init__(self, folder: Path) -> None:
        self.folder, path = folder, folder / "experiment.json"
        if not path.exists():
            raise InputError(f"{folder} holds no sweep: it has no experiment.json")
        stored = _unseal(path)
        self.record = migrations.upgraded(stored, folder)
        self.identity: dict[str, Any] = self.record["identity"]
        """Everything that the results depend on."""
        self.version: str = self.record["safeskip"]
        """The version of safeskip that began the work."""
        self.id = storage.digest(stored["identity"])
        """The digest that each of this folder's parts carries."""

    def read_rows(self, index: int) -> list[dict[str, Any]] | None:
        """The rows of a finished part. One that is damaged is named, and counts as missing."""
        path = self._part(index)
        if not path.exists():
            return None
        try:
            record = _unseal(path)
            if (record.get("experiment"), record.get("part")) == (self.id, index):
                return migrations.upgraded_rows(record["rows"], self.identity)
            problem = f"{path} belongs to another experiment"
        except InputError as error:
            problem = str(error)
        warnings.warn(f"{problem}. It counts as missing.", stacklevel=2)
        return None

    def seal_rows(self, index: int, rows: list[dict[str, Any]]) -> str:
        """The text of a finished part, for `write_part`."""
        return _seal({"experiment": self.id, "part": index, "rows": rows})

    def write_part(self, index: int, text: str) -> None:
        storage.write(self._part(index), text)

    def _part(self, index: int) -> Path:
        return self.folder / "parts" / f"{index:06}.json"


@contextlib.contextmanager
def claim_folder(
    folder: Path,
    identity: dict[str, Any],
    notes: dict[str, Any],
    *,
    overwrite: bool,
    shared: bool = False,
) -> Iterator[ResultsFolder]:
    """Lock a folder for the experiment of this identity. `notes` go into its record too."""
    identity = json.loads(json.dumps(identity))
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(f"--out {folder} is a file, or inside one; give a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as held:
        with lock(folder, ".claim", wait=True):
            found = conflict(folder, identity)
            if found and not overwrite:
                raise InputError(f"{found}. Give another --out, or --overwrite to replace it.")
            if found or not shared:
                with lock(folder):
                    _clear(folder, everything=bool(found))
            held.enter_context(lock(folder, shared=shared))
            path = folder / "experiment.json"
            new = {"format": migrations.FORMAT, "safeskip": __version__, "identity": identity}
            # Finished parts carry the digest of the stored identity, so that stays as it is.
            storage.write(path, _seal((_unseal(path) if path.exists() else new) | notes, indent=2))
        yield ResultsFolder(folder)


def difference(found: Any, wanted: Any, place: str = "") -> str | None:
    """The first key at which two identities differ, with both values."""
    if isinstance(found, dict) and isinstance(wanted, dict):
        keys = dict.fromkeys([*wanted, *found])
        inner = (difference(found.get(k), wanted.get(k), f"{place}.{k}") for k in keys)
        return next(filter(None, inner), None)
    if isinstance(found, list) and isinstance(wanted, list) and len(found) == len(wanted):
        # A long list would be cut before the item that differs, so that item is shown alone.
        for pair in zip(found, wanted, strict=True):
            if pair[0] != pair[1] and len(repr(found)) > _SHOWN:
                return difference(*pair, place)
    name = place.removeprefix(".scenario")[1:]
    if found == wanted:
        return None
    return f"{name} is {found!r:.{_SHOWN}} there, {wanted!r:.{_SHOWN}} here"


def conflict(folder: Path, identity: dict[str, Any]) -> str | None:
    """Why this experiment may not write to the folder, or None."""
    if not (folder / "experiment.json").exists():
        found = [name for name in _OURS if (folder / name).exists()]
        return f"{folder} already holds {', '.join(found)}, of unknown origin" if found else None
    try:
        change = difference(ResultsFolder(folder).identity, identity)
    except InputError as error:
        return str(error)
    return change and f"{folder} holds a different experiment: {change}"


def default_folder(prefix: str, identity: dict[str, Any]) -> Path:
    """Return results/PREFIX-MARK, where six hexadecimal digits tell experiments apart.

    An earlier release may have given the same experiment another mark. Its folder is then used.
    """
    folder = Path("results") / f"{prefix}-{storage.digest(identity)[:6]}"
    identity = json.loads(json.dumps(identity))
    for other in () if folder.exists() else sorted(folder.parent.glob(f"{prefix}-{'?' * 6}")):
        with contextlib.suppress(InputError):
            if ResultsFolder(other).identity | {"run": None} == identity | {"run": None}:
                return other
    return folder


def _clear(folder: Path, everything: bool) -> None:
    """Remove what a killed run left half written, and if asked all results, but no other file."""
    for pattern in (".*.part", "*/.*.part"):
        for leftover in folder.glob(pattern.replace(".*.", f".{'[0-9a-f]' * 32}.")):
            leftover.unlink()
    for path in (folder / name for name in _OURS if everything):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def _seal(record: dict[str, Any], indent: int | None = None) -> str:
    return json.dumps({**record, "sha256": storage.digest(record)}, indent=indent)


def _unseal(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        if record.pop("sha256") == storage.digest(record):
            return record
    except (ValueError, KeyError, AttributeError, TypeError, RecursionError):
        pass
    raise InputError(f"{path} is damaged")


class Work(ResultsFolder, ABC):
    """The folder of a sweep, or of a network's runs."""

    name: str
    unit: str
    """What the parts hold, in the plural."""
    parts: Sequence[range]
    """The numbers of the cases or runs in each part."""
    table: str
    """The file that has the rows of all parts, once they are merged."""

    @abstractmethod
    def copy_files(self, index: int, folder: Path) -> None:
        """Copy what belongs to a part beside its rows into another folder of this work."""

    def missing(self, among: Iterable[int] | None = None) -> list[int]:
        """The parts that are not finished."""
        indices = range(len(self.parts)) if among is None else among
        return [index for index in indices if self.read_rows(index) is None]

    def copy_to(self, folder: Path) -> Self:
        """A new folder for the same experiment, with no part finished."""
        if found := conflict(folder, self.identity):
            raise InputError(f"{found}. Give another --out.")
        for path in (self.folder / "experiment.json", *self.folder.glob("inputs/*.safetensors")):
            storage.write(folder / path.relative_to(self.folder), path.read_bytes())
        return type(self)(folder)


SomeWork = TypeVar("SomeWork", bound=Work)


def shard(work: Work, number: int, count: int) -> range:
    """The parts of shard `number` of `count`, from 1. The folder notes that it is sharded so."""
    storage.write(work.folder / "shards" / str(count), "")
    return range(number - 1, len(work.parts), count)


def gather(shards: Sequence[SomeWork], out: Path) -> SomeWork:
    """Bring the shards of several folders into one. Raises InputError for any that is amiss."""
    first, *_ = shards
    is_begun = (out / "experiment.json").exists()
    folders: list[ResultsFolder] = [*shards]
    for given in folders + ([ResultsFolder(out)] if is_begun else []):
        if change := difference(given.identity, first.identity):
            raise InputError(f"{given.folder} is not a shard of {first.folder}: {change}")
    target = type(first)(out) if is_begun else first.copy_to(out)
    with lock(out, shared=True):
        for index in target.missing():
            for other in (work for work in shards if work.folder != out):
                if (rows := other.read_rows(index)) is not None:
                    other.copy_files(index, out)
                    target.write_part(index, target.seal_rows(index, rows))
                    break
    if missing := target.missing():
        raise InputError(f"cannot merge yet: {describe_missing(shards, missing)}")
    return target


def describe_missing(shards: Sequence[Work], missing: Sequence[int]) -> str:
    """Which cases or runs these parts hold, and which shards they belong to."""
    first, spans = shards[0], []
    for _, run in groupby(enumerate(missing), lambda pair: pair[1] - pair[0]):
        parts = [first.parts[index] for _, index in run]
        spans.append("–".join(map(str, sorted({parts[0][0], parts[-1][-1]}))))
    text = f"{first.unit} {', '.join(spans[:8])}{' …' * (len(spans) > 8)} are missing"
    names = {path.name for work in shards for path in work.folder.glob("shards/*")}
    for count in sorted(int(name) for name in names if name.isdecimal()):
        numbers = sorted({index % count + 1 for index in missing})
        text += f"; run --shard {', '.join(f'{number}/{count}' for number in numbers)}"
    return text
