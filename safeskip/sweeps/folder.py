"""A results folder. It holds one experiment, and only whole files.

experiment.json says which experiment, and parts/ has the finished work. Each part carries the
experiment's id and a checksum, so nothing foreign or damaged is ever merged.
"""

import contextlib
import json
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from safeskip import __version__, storage
from safeskip.errors import InputError
from safeskip.locks import lock
from safeskip.sweeps import migrations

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
