"""Work in numbered parts, which shards and a cluster's tasks share out, and gathering it again."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path
from typing import Self, TypeVar

from safeskip import storage
from safeskip.errors import InputError
from safeskip.locks import lock
from safeskip.sweeps.folder import ResultsFolder, conflict, difference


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
