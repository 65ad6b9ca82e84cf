"""A results folder: its record, its numbered parts, its shards and its locks.

A folder holds one experiment, and only whole files. experiment.json records the experiment's
*identity*, which is all that its results depend on. The work is divided into numbered *parts*, and
parts/ has a file for each finished one. Each file is *sealed*: it carries the digest of the
identity and a checksum, so that nothing foreign or damaged is ever merged.

A *shard* is every n-th part. Shards may be computed in separate folders and gathered afterwards. A
command *claims* a folder by checking its identity and locking it. The operating system releases a
lock when its process ends, however that happens. On a file system that has no locks, each holder
leaves a file instead, which counts for as long as its process or its Slurm job lives.
"""

import contextlib
import errno
import json
import os
import random
import shutil
import socket
import subprocess
import time
import uuid
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, Self, TypeVar

from safeskip import __version__, storage
from safeskip.errors import InputError
from safeskip.results import migrations

_SHOWN_CHARACTERS = 70  # characters of a value in a message
_NO_LOCKS = (errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOLCK)
_HOLDER_PATIENCE = 600  # s for which a holder on another machine, who may be dead, is waited for
_RESULT_FILES = (
    *("parts", "shards", "slurm", "inputs", "emissions", "figures", "cases.csv", "steps.csv"),
    *("vehicles.csv", "collisions.csv", "emissions.xml", "summary.json", "report.html"),
    *("sumo-outputs", "experiment.json"),
)
PLAN_FILE = "study.json"
_STUDY_FILES = (PLAN_FILE, "study.csv")  # These mark a folder as taken, but are never cleared.


class ResultsFolder:
    """An existing results folder of any kind.

    Opening one raises InputError if experiment.json is missing, damaged or of a later format.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, path = folder, folder / "experiment.json"
        if not path.exists():
            raise InputError(f"{folder} holds no sweep: it has no experiment.json")
        stored = _unseal(path)
        self.record = migrations.upgraded(stored, folder)
        self.identity: Any = self.record["identity"]
        """Everything that the results depend on. Each kind of folder declares its type."""
        self.version: str = self.record["safeskip"]
        """The version of safeskip that began computing these results."""
        self.id = storage.digest(stored["identity"])
        """The digest of all that the results depend on. Each stored part of them carries it."""

    def require_unchanged(self, identity: Mapping[str, Any]) -> None:
        """Raise InputError if anything that the results depend on differs from what is stored."""
        if change := difference(self.identity, json.loads(json.dumps(identity))):
            raise InputError(
                f"something has changed since {self.folder} was begun, so the remaining work "
                f"would give other figures: {change}. Finish it with safeskip {self.version} and "
                "the files that it was begun with, or start anew in another folder."
            )

    def read_rows(self, index: int) -> list[dict[str, Any]] | None:
        """Return the records in one stored part of the results, or None if missing or damaged.

        A damaged part also gives a warning.
        """
        path = self._part_path(index)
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
        """Return these records as the JSON text, with a checksum, that `write_part` stores."""
        return _seal({"experiment": self.id, "part": index, "rows": rows})

    def write_part(self, index: int, text: str) -> None:
        """Write one part of the results, whose `text` already includes its checksum.

        The file appears whole or not at all.
        """
        storage.write(self._part_path(index), text)

    def _part_path(self, index: int) -> Path:
        return self.folder / "parts" / f"{index:06}.json"


class FolderOfParts(ResultsFolder, ABC):
    """A results folder of a sweep or of a network's runs, which is filled piece by piece.

    Each piece, called a part, holds some cases or runs, and is stored as soon as it is finished.
    """

    name: str
    unit: str
    """The plural noun for what the work consists of, such as "cases", for use in messages."""
    parts: Sequence[range]
    """The numbers of the cases or runs in each part, that is in each separately stored piece."""
    table: str
    """The name of the CSV file into which all results are merged, such as cases.csv."""

    @abstractmethod
    def copy_files(self, index: int, folder: Path) -> None:
        """Copy SUMO's files for one part of the results into another folder of this experiment."""

    def missing(self, among: Iterable[int] | None = None) -> list[int]:
        """Return the indices of the unfinished parts of the work, within `among` if given."""
        indices = range(len(self.parts)) if among is None else among
        return [index for index in indices if self.read_rows(index) is None]

    def copy_to(self, folder: Path) -> Self:
        """Create and return another folder for the same experiment, with no part finished."""
        if found := conflict(folder, self.identity):
            raise InputError(f"{found}. Give another --out.")
        for path in (self.folder / "experiment.json", *self.folder.glob("inputs/*.safetensors")):
            storage.write(folder / path.relative_to(self.folder), path.read_bytes())
        return type(self)(folder)


SomeFolder = TypeVar("SomeFolder", bound=FolderOfParts)


@contextlib.contextmanager
def claim_folder(
    folder: Path,
    identity: Mapping[str, Any],
    notes: dict[str, Any],
    *,
    overwrite: bool,
    shared: bool = False,
) -> Iterator[ResultsFolder]:
    """Create or reopen an experiment's results folder, and lock it.

    `identity` is the record of all that the results depend on. `notes` are further keys for
    experiment.json, on which no result depends. With `shared`, other shards may hold the folder
    too. Raises InputError if another command is writing there, if the folder is a study's, or if it
    holds another experiment and `overwrite` is false.
    """
    identity = json.loads(json.dumps(identity))
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(f"--out {folder} is a file, or inside one; give a folder")
    if holds_study(folder):
        raise InputError(f"{conflict(folder, identity)}. Give another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as locks:
        with lock(folder, ".claim", wait=True):
            found = conflict(folder, identity)
            if found and not overwrite:
                raise InputError(f"{found}. Give another --out, or --overwrite to replace it.")
            if found or not shared:
                with lock(folder):
                    _clear(folder, everything=bool(found))
            locks.enter_context(lock(folder, shared=shared))
            path = folder / "experiment.json"
            new = {"format": migrations.FORMAT, "safeskip": __version__, "identity": identity}
            # Finished parts carry the digest of the stored identity, so that stays as it is.
            storage.write(path, _seal((_unseal(path) if path.exists() else new) | notes, indent=2))
        yield ResultsFolder(folder)


def holds_study(folder: Path) -> bool:
    """Return whether a folder is that of a study, whose runs have results folders of their own."""
    return (folder / PLAN_FILE).is_file() and not (folder / "experiment.json").exists()


def conflict(folder: Path, identity: Mapping[str, Any]) -> str | None:
    """Return the reason why this experiment may not write to the folder, or None if it may."""
    if holds_study(folder):
        return f"{folder} holds a study, and not one experiment"
    if not (folder / "experiment.json").exists():
        found = [name for name in (*_RESULT_FILES, *_STUDY_FILES) if (folder / name).exists()]
        return f"{folder} already holds {', '.join(found)}, of unknown origin" if found else None
    try:
        stored = ResultsFolder(folder)
    except InputError as error:
        return str(error)
    change = difference(stored.identity, identity)
    if change and stored.identity | {"revision": identity.get("revision")} == identity:
        return f"{folder} can be finished only with safeskip {stored.version}: {change}"
    return change and f"{folder} holds a different experiment: {change}"


def difference(found: Any, wanted: Any, place: str = "") -> str | None:
    """Describe the first key at which an experiment's stored and wanted settings differ.

    The result is None if they agree. `place` is the dotted path of these two values inside the
    whole record of what the results depend on.
    """
    if isinstance(found, dict) and isinstance(wanted, dict):
        if place == ".revision" and found != wanted:
            return migrations.describe_revisions(found, wanted)
        keys = dict.fromkeys([*wanted, *found])
        inner = (difference(found.get(k), wanted.get(k), f"{place}.{k}") for k in keys)
        return next(filter(None, inner), None)
    if isinstance(found, list) and isinstance(wanted, list) and len(found) == len(wanted):
        # A long list would be cut before the item that differs, so that item is shown alone.
        for pair in zip(found, wanted, strict=True):
            if pair[0] != pair[1] and len(repr(found)) > _SHOWN_CHARACTERS:
                return difference(*pair, place)
    name = place.removeprefix(".scenario")[1:]
    if found == wanted:
        return None
    return f"{name} is {found!r:.{_SHOWN_CHARACTERS}} there, {wanted!r:.{_SHOWN_CHARACTERS}} here"


def default_folder(prefix: str, identity: Mapping[str, Any]) -> Path:
    """Return the default results folder, results/PREFIX-MARK.

    MARK is six hexadecimal digits of the digest of `identity`, the record of all that the results
    depend on. An earlier release may have given the same experiment another mark. Its folder is
    then used.
    """
    folder = Path("results") / f"{prefix}-{storage.digest(identity)[:6]}"
    if folder.exists():
        return folder
    wanted = json.loads(json.dumps(identity))
    for other in sorted(folder.parent.glob(f"{prefix}-{'?' * 6}")):
        with contextlib.suppress(InputError):
            if ResultsFolder(other).identity | {"run": None} == wanted | {"run": None}:
                return other
    return folder


def shard(work: FolderOfParts, number: int, count: int) -> range:
    """Return the indices of the parts in one shard: every `count`-th, from the `number`-th on.

    Shards are counted from 1. The folder remembers `count`, so that `describe_missing` can name the
    shards that are missing.
    """
    storage.write(work.folder / "shards" / str(count), "")
    return range(number - 1, len(work.parts), count)


def gather(shards: Sequence[SomeFolder], out: Path) -> SomeFolder:
    """Copy the stored results of several shards' folders into `out`, and return that folder.

    Raises InputError if the folders hold different experiments, or if a part is in none of them.
    """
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


def describe_missing(shards: Sequence[FolderOfParts], missing: Sequence[int]) -> str:
    """Say which cases or runs a results folder still lacks, and which shards would compute them."""
    first, spans = shards[0], []
    # Consecutive indices keep the same distance from their positions in the list.
    for _, consecutive in groupby(enumerate(missing), lambda pair: pair[1] - pair[0]):
        parts = [first.parts[index] for _, index in consecutive]
        spans.append("–".join(map(str, sorted({parts[0][0], parts[-1][-1]}))))
    ellipsis = " …" if len(spans) > 8 else ""
    text = f"{first.unit} {', '.join(spans[:8])}{ellipsis} are missing"
    names = {path.name for work in shards for path in work.folder.glob("shards/*")}
    for count in sorted(int(name) for name in names if name.isdecimal()):
        numbers = sorted({index % count + 1 for index in missing})
        text += f"; run --shard {', '.join(f'{number}/{count}' for number in numbers)}"
    return text


@contextlib.contextmanager
def lock(
    folder: Path, name: str = ".lock", *, shared: bool = False, wait: bool = False
) -> Iterator[None]:
    """Hold the folder's lock of this name. Any number of processes may hold it as `shared`.

    Raises InputError if another process is in the way, unless `wait` is true.
    """
    locking = _lock_by_flock if _has_flock() else _lock_by_sqlite
    with contextlib.ExitStack() as locks:
        try:
            locks.enter_context(locking(folder / name, shared, wait))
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
def _lock_by_flock(path: Path, shared: bool, wait: bool) -> Iterator[None]:
    import fcntl

    with path.open("a+") as file:
        mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        try:
            fcntl.flock(file, mode if wait else mode | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        else:
            yield
            return
    with _lock_by_files(path, shared, wait):
        yield


@contextlib.contextmanager
def _lock_by_files(path: Path, shared: bool, wait: bool) -> Iterator[None]:
    """Lock on a file system without locks, as Lustre or NFS may be mounted.

    A process first writes a file that names it, and then looks for those of others. Of two that
    come at once, at least one therefore sees the other, and withdraws for a random time.
    """
    host = socket.gethostname()
    holder = {"host": host, "process": os.getpid(), "job": os.environ.get("SLURM_JOB_ID")}
    own_file = path.with_name(f"{path.name}-{'shared' if shared else 'alone'}-{uuid.uuid4().hex}")
    pattern = f"{path.name}-{'alone' if shared else '*'}-*"
    deadline, pause = time.monotonic() + _HOLDER_PATIENCE, 0.05  # s
    try:
        while True:
            own_file.write_text(json.dumps(holder))
            others = (file for file in path.parent.glob(pattern) if file != own_file)
            if not (rival := next(filter(_is_held, others), None)):
                break
            own_file.unlink()
            if not wait or time.monotonic() > deadline:
                raise InputError(
                    f"another sweep is writing to {path.parent}. Wait for it, or give another "
                    f"--out. If it was killed on another machine, delete {rival}"
                )
            time.sleep(random.SystemRandom().uniform(0, pause))
            pause = min(2 * pause, 5)
        yield
    finally:
        own_file.unlink(missing_ok=True)


def _is_held(file: Path) -> bool:
    """Return whether the process that wrote a lock file may be alive. If not, delete the file."""
    try:
        holder = json.loads(file.read_bytes())
    except FileNotFoundError:
        return False
    except ValueError:  # The holder is still writing it.
        return True
    has_ended = False
    if holder["host"] == socket.gethostname():
        try:
            os.kill(holder["process"], 0)  # Signal 0 only asks whether the process exists.
        except OSError as error:
            has_ended = isinstance(error, ProcessLookupError)
    elif holder["job"] and shutil.which("squeue"):
        command = ["squeue", "--noheader", "--format=%i", f"--jobs={holder['job']}"]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
        answer = subprocess.run(command, capture_output=True, text=True, env=environment)
        is_unlisted = answer.returncode == 0 and not answer.stdout.strip()
        has_ended = is_unlisted or "Invalid job id" in answer.stderr
    if has_ended:
        file.unlink(missing_ok=True)
    return not has_ended


@contextlib.contextmanager
def _lock_by_sqlite(path: Path, shared: bool, wait: bool) -> Iterator[None]:
    """Lock by a transaction on an empty database, which is Python's only shared lock on Windows."""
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


def _clear(folder: Path, everything: bool) -> None:
    """Remove the files that a killed command left half written, and with `everything` all results.

    Files that safeskip did not write are left alone.
    """
    for pattern in (".*.part", "*/.*.part"):
        for leftover in folder.glob(pattern.replace(".*.", f".{'[0-9a-f]' * 32}.")):
            leftover.unlink()
    if not everything:
        return
    for path in (folder / name for name in _RESULT_FILES):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def _seal(record: dict[str, Any], indent: int | None = None) -> str:
    """Return the record as JSON, with its checksum added."""
    return json.dumps({**record, "sha256": storage.digest(record)}, indent=indent)


def _unseal(path: Path) -> dict[str, Any]:
    """Read a JSON record with a checksum. Raises InputError if the two do not match."""
    try:
        record = json.loads(path.read_bytes())
        if record.pop("sha256") == storage.digest(record):
            return record
    except (ValueError, KeyError, AttributeError, TypeError, RecursionError):
        pass
    raise InputError(f"{path} is damaged")
