"""Sweeps: doing the parts that are missing, gathering shards, and writing the results."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from tqdm import tqdm

from safeskip import storage
from safeskip.errors import InputError, RunError
from safeskip.experiments import workers
from safeskip.experiments.experiment import Experiment
from safeskip.experiments.metrics import Row, as_csv
from safeskip.experiments.store import Store, difference, lock
from safeskip.experiments.summary import Table, summarise

RESUME = "Finished work is kept, and the same command resumes."


def complete(store: Store, indices: Sequence[int], jobs: int, backend: str) -> None:
    """Run those of these parts that are not finished."""
    missing = store.missing(list(indices))
    total, left = (sum(len(store.parts[i]) for i in some) for some in (indices, missing))
    name = store.identity["scenario"]["name"]
    bar = tqdm(total=total, initial=total - left, desc=name, unit="case", mininterval=0.5)
    with bar, contextlib.closing(workers.compute(store, missing, jobs, backend)) as finished:
        try:
            for index, rows in finished:
                store.write_part(index, rows)
                bar.update(len(store.parts[index]))
        except RunError as error:
            raise RunError(f"{str(error).rstrip('.')}. {RESUME}") from None


def shard(store: Store, number: int, count: int) -> range:
    """The parts of shard `number` of `count`, from 1. The folder notes that it is sharded so."""
    storage.write(store.folder / "shards" / str(count), "")
    return range(number - 1, len(store.parts), count)


def gather(folders: Sequence[Path], out: Path) -> Store:
    """Bring the shards of several folders into one. Raises InputError for any that is amiss."""
    stores = [Store(folder) for folder in folders]
    first, *_ = stores
    if "run" in first.identity:
        raise InputError(f"{first.folder} holds a single run, not a sweep")
    for other in stores + ([Store(out)] if (out / "experiment.json").exists() else []):
        if change := difference(other.identity, first.identity):
            raise InputError(f"{other.folder} is not a shard of {first.folder}: {change}")
    target = Store(out) if (out / "experiment.json").exists() else first.copy_to(out)
    with lock(out, shared=True):
        for index in target.missing():
            for other in (store for store in stores if store.folder != out):
                if (rows := other.read_part(index)) is not None:
                    other.copy_emissions(index, out)
                    target.write_part(index, rows)
                    break
    if missing := target.missing():
        raise InputError(f"cannot merge yet: {describe_missing(stores, missing)}")
    return target


def describe_missing(stores: Sequence[Store], missing: Sequence[int]) -> str:
    """Which cases these parts hold, and which shards they belong to."""
    spans = []
    for _, run in groupby(enumerate(missing), lambda pair: pair[1] - pair[0]):
        parts = [stores[0].parts[index] for _, index in run]
        spans.append(f"{parts[0][0]}–{parts[-1][-1]}")
    text = f"cases {', '.join(spans[:8])}{' …' * (len(spans) > 8)} are missing"
    names = {path.name for store in stores for path in store.folder.glob("shards/*")}
    for count in sorted(int(name) for name in names if name.isdecimal()):
        shards = sorted({index % count + 1 for index in missing})
        text += f"; run --shard {', '.join(f'{number}/{count}' for number in shards)}"
    return text


def finish(store: Store, experiment: Experiment, report: bool = True) -> dict[str, Any]:
    """Write cases.csv, summary.json and the report of a complete store. Returns the summary."""
    table = Table(experiment.policies, store.cases)
    with storage.atomic(store.folder / "cases.csv") as path, path.open("wb") as file:
        file.write(as_csv([Row._fields]).encode())
        for rows in _all_parts(store):
            file.write(as_csv(rows).encode(errors="backslashreplace"))
            table.add(rows)
    summary = summarise(table, experiment, store.identity)
    storage.write(
        store.folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n"
    )
    if report:
        from safeskip.experiments.report import write_report  # matplotlib is slow to import.

        write_report(store.folder, experiment, table, summary)
    return summary


def _all_parts(store: Store) -> Iterator[list[Row]]:
    for index in range(len(store.parts)):
        if (rows := store.read_part(index)) is None:
            raise RunError(f"{describe_missing([store], [index])}. {RESUME}")
        yield rows
