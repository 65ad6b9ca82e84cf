"""Writing files safely: atomic writes, arrays with a checksum, the disk cache, and CSV."""

import contextlib
import csv
import hashlib
import io
import json
import os
import re
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from safeskip.errors import InputError

Arrays = dict[str, NDArray[Any]]
CACHE_FORMAT = 1  # Part of every key: increment it when a cached computation changes its result.


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` if the block succeeds.

    A reader therefore sees the whole file or none of it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield temporary
        with temporary.open("rb+") as file:  # Windows syncs only a file open for writing.
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def write(path: Path, content: str | bytes) -> None:
    """Write a file atomically. Text is encoded as UTF-8."""
    with atomic(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def digest(*parts: Any) -> str:
    """Return the SHA-256 hash, in hexadecimal, of a sequence of arrays and JSON values."""
    sha = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            sha.update(f"{part.dtype.str}{part.shape}".encode() + part.tobytes())
        else:
            sha.update(json.dumps(part, sort_keys=True).encode())
    return sha.hexdigest()


def save_arrays(path: Path, arrays: Arrays, record: Mapping[str, Any]) -> None:
    """Write arrays and a JSON record as safetensors, with a checksum over both."""
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    header = json.dumps({"record": record, "sha256": _checksum(arrays, record)})
    write(path, safetensors.numpy.save(arrays, {"safeskip": header}))


def load_arrays(path: Path) -> tuple[Arrays, dict[str, Any]]:
    """Return the arrays and the record that `save_arrays` wrote.

    Raise InputError, naming the file, if it is unreadable or damaged.
    """
    try:
        with safetensors.safe_open(path, "numpy") as file:
            header = json.loads(file.metadata()["safeskip"])
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if header["sha256"] == _checksum(arrays, header["record"]):
            return arrays, header["record"]
        cause = "its checksum is wrong"
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError):
        cause = "it is cut short, or safeskip did not write it"
    raise InputError(f"{path} is damaged: {cause}")


def _checksum(arrays: Arrays, record: Mapping[str, Any]) -> str:
    names = sorted(arrays)
    return digest(record, names, *(arrays[name] for name in names))


def cache_folder() -> Path:
    """Return the folder named by $SAFESKIP_CACHE, or else the user's cache folder."""
    return Path(os.environ.get("SAFESKIP_CACHE") or platformdirs.user_cache_dir("safeskip"))


def cached(kind: str, inputs: Sequence[Any], compute: Callable[[], Arrays]) -> Arrays:
    """Return the result of `compute`, cached on disk under a hash of `inputs`.

    `inputs` must hold everything that the result depends on, and `kind` names a subfolder of the
    cache. A damaged entry is computed again, with a warning.
    """
    key = digest(CACHE_FORMAT, *inputs)
    path = cache_folder() / kind / f"{key[:32]}.safetensors"
    if os.access(path, os.F_OK):
        try:
            arrays, record = load_arrays(path)
            if record.get("key") == key:
                return arrays
            problem = f"{path} holds another computation's result"
        except InputError as error:
            problem = str(error)
        warnings.warn(f"{problem}. Computing it again.", stacklevel=2)
    arrays = {name: np.ascontiguousarray(array) for name, array in compute().items()}
    with contextlib.suppress(OSError):  # Without a writable cache, only time is lost.
        save_arrays(path, arrays, {"key": key})
    return arrays


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Return rows as CSV text. Numbers keep every digit, and text cannot run as a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_inert_cell, row) for row in rows)
    return text.getvalue()


def as_inert_cell(cell: Any) -> Any:
    """Return the cell, with an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", " ")
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) else cell


def slug(name: str) -> str:
    """Return a form of a user's name that is safe as the name of a file or a cluster job."""
    return re.sub(r"[^\w-]+", "-", name).strip("-")[:50] or "scenario"
