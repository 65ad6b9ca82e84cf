"""A results folder. It holds one experiment, and only whole files.

experiment.json says which experiment, inputs/ keeps its trace and policies, and parts/ has the
finished work. Each part carries the experiment's id and a checksum, so nothing foreign or damaged
is ever merged.
"""

import contextlib
import json
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from safeskip import storage
from safeskip.errors import InputError
from safeskip.learning.network import Network
from safeskip.locks import lock
from safeskip.scenarios.scenario import Scenario
from safeskip.scenarios.settings import Settings
from safeskip.sweeps.experiment import Experiment, parts
from safeskip.sweeps.metrics import Row
from safeskip.sweeps.replay import Replay

FORMAT = 1
_OURS = (
    *("parts", "shards", "slurm", "inputs", "emissions", "figures"),
    *("cases.csv", "steps.csv", "emissions.xml", "summary.json", "report.html", "experiment.json"),
)


class Store:
    """An existing results folder. Raises InputError if it is none, or its record is damaged."""

    def __init__(self, folder: Path) -> None:
        self.folder, path = folder, folder / "experiment.json"
        if not path.exists():
            raise InputError(f"{folder} holds no sweep: it has no experiment.json")
        record = _unseal(path)
        if record["format"] != FORMAT:
            raise InputError(f"{path} has format {record['format']}: it needs a newer safeskip")
        self.identity: dict[str, Any] = record["identity"]
        self.id, self.cases = storage.digest(self.identity), record["cases"]
        self.parts = parts(self.cases, record["steps"])

    def experiment(self) -> Experiment:
        """Rebuild the experiment from the folder alone."""
        identity, inputs, replay = self.identity, self.folder / "inputs", None
        try:
            settings = Settings.model_validate(identity["scenario"])
        except ValidationError:
            raise InputError(
                f"{self.folder} is from a newer safeskip; upgrade to open it"
            ) from None
        if identity["trace"]:
            replay = Replay.load(inputs / "trace.safetensors")
        networks = {
            name: Network.load(inputs / f"{checksum[:16]}.safetensors")
            for name, checksum in identity["networks"].items()
        }
        emissions = identity["emission_output"]
        return Experiment(Scenario(settings), replay, networks, keep_emissions=emissions)

    def unchanged_experiment(self) -> Experiment:
        """The same, to go on with. Raises InputError if it would now give other results."""
        if (experiment := self.experiment()).identity != self.identity:
            raise InputError(f"the code or SUMO has changed since {self.folder} was begun")
        return experiment

    def read_part(self, index: int) -> list[Row] | None:
        """The rows of a finished part. One that is damaged is named, and counts as missing."""
        path = self._part(index)
        if not path.exists():
            return None
        try:
            record = _unseal(path)
            if (record.get("experiment"), record.get("part")) == (self.id, index):
                return [Row(**row) for row in record["rows"]]
            problem = f"{path} belongs to another experiment"
        except InputError as error:
            problem = str(error)
        warnings.warn(f"{problem}. It counts as missing.", stacklevel=2)
        return None

    def seal_part(self, index: int, rows: list[Row]) -> str:
        """The text of a finished part, for `write_part`."""
        record = {"experiment": self.id, "part": index, "rows": [row._asdict() for row in rows]}
        return _seal(record)

    def write_part(self, index: int, text: str) -> None:
        storage.write(self._part(index), text)

    def missing(self, among: range | list[int] | None = None) -> list[int]:
        """The parts that are not finished."""
        indices = range(len(self.parts)) if among is None else among
        return [index for index in indices if self.read_part(index) is None]

    def copy_to(self, folder: Path) -> "Store":
        """A new store for the same experiment, with no part finished."""
        if conflict := _conflict(folder, self.identity):
            raise InputError(f"{conflict}. Give another --out.")
        for path in (self.folder / "experiment.json", *self.folder.glob("inputs/*.safetensors")):
            storage.write(folder / path.relative_to(self.folder), path.read_bytes())
        return Store(folder)

    def copy_emissions(self, index: int, folder: Path) -> None:
        """Copy a part's emission files, if they were kept, into another store's folder."""
        for number in self.parts[index] if self.identity["emission_output"] else ():
            for path in self.folder.glob(f"emissions/{number}-*.xml"):
                storage.write(folder / "emissions" / path.name, path.read_bytes())

    def _part(self, index: int) -> Path:
        return self.folder / "parts" / f"{index:06}.json"


@contextlib.contextmanager
def claim(
    folder: Path, experiment: Experiment, *, overwrite: bool, shared: bool = False, **extra: Any
) -> Iterator[Store]:
    """Lock a folder for this experiment. Shards share the lock; anything else holds it alone.

    `extra` is what else tells this use of the folder from others, as a single run's case does.
    """
    identity = json.loads(json.dumps({**experiment.identity, **extra}))
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(f"--out {folder} is a file, or inside one; give a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as held:
        with lock(folder, ".claim", wait=True):
            conflict = _conflict(folder, identity)
            if conflict and not overwrite:
                raise InputError(f"{conflict}. Give another --out, or --overwrite to replace it.")
            if conflict or not shared:
                with lock(folder):
                    _clear(folder, everything=bool(conflict))
            held.enter_context(lock(folder, shared=shared))
            record = {"identity": identity, "cases": experiment.cases, "steps": experiment.steps}
            storage.write(folder / "experiment.json", _seal({"format": FORMAT, **record}, indent=2))
            _save_inputs(folder / "inputs", experiment)
        yield Store(folder)


def difference(found: Any, wanted: Any, place: str = "") -> str | None:
    """The first key at which two identities differ, with both values."""
    if isinstance(found, dict) and isinstance(wanted, dict):
        keys = dict.fromkeys([*wanted, *found])
        inner = (difference(found.get(k), wanted.get(k), f"{place}.{k}") for k in keys)
        return next(filter(None, inner), None)
    name = place.removeprefix(".scenario")[1:]
    return None if found == wanted else f"{name} is {found!r:.70} there, {wanted!r:.70} here"


def _conflict(folder: Path, identity: dict[str, Any]) -> str | None:
    if not (folder / "experiment.json").exists():
        found = [name for name in _OURS if (folder / name).exists()]
        return f"{folder} already holds {', '.join(found)}, of unknown origin" if found else None
    try:
        change = difference(Store(folder).identity, identity)
    except InputError as error:
        return str(error)
    return change and f"{folder} holds a different experiment: {change}"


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


def _save_inputs(folder: Path, experiment: Experiment) -> None:
    for network in experiment.networks.values():
        network.save(folder / f"{network.checksum[:16]}.safetensors")
    if replay := experiment.replay:
        replay.save(folder / "trace.safetensors")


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
