"""Locks on a results folder."""

import contextlib
import fcntl
from collections.abc import Iterator
from pathlib import Path

from safeskip.errors import InputError


@contextlib.contextmanager
def lock(
    folder: Path, name: str = ".lock", *, shared: bool = False, wait: bool = False
) -> Iterator[None]:
    """A lock that the system releases when its process ends, however that happens."""
    with (folder / name).open("a+") as file:
        mode = (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB)
        try:
            fcntl.flock(file, mode)
        except BlockingIOError:
            raise InputError(
                f"another sweep is writing to {folder}. Wait for it, or give another --out."
            ) from None
        yield
