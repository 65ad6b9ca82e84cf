"""Locks on a results folder. The system releases one when its process ends, however that is."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

from safeskip.errors import InputError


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
