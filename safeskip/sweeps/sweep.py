"""Sweeps: doing the parts that are missing, and writing the results."""

import contextlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from safeskip import storage
from safeskip.errors import RunError
from safeskip.sweeps import workers
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import Row, as_csv, header
from safeskip.sweeps.shards import describe_missing
from safeskip.sweeps.store import Store
from safeskip.sweeps.summary import Table, summarise

RESUME = "Finished work is kept, and the same command resumes."
_CASES_READ = 5000  # at a time, by each worker


class Progress(tqdm):  # type: ignore[type-arg]
    """A progress bar with no thread of its own, which would keep workers from being forked."""

    monitor_interval = 0


def complete(
    store: Store, experiment: Experiment, indices: Sequence[int], jobs: int, backend: str
) -> None:
    """Run those of these parts that are not finished."""
    missing = store.missing(indices)
    total, left = (sum(len(store.parts[i]) for i in some) for some in (indices, missing))
    # A task fills the roads, unless its parts are slow: those are better stored one by one.
    width = min(map(experiment.width, experiment.policies)) if backend == "libsumo" else 1
    tasks = _even_shares(missing, width // len(store.parts[0]), jobs)
    fork = not experiment.runs_user_code and workers.can_fork()
    job = partial(_simulator, store, experiment if fork else None, backend)
    name = experiment.settings.name
    bar = Progress(total=total, initial=total - left, desc=name, unit="case", mininterval=0.5)
    with bar, contextlib.closing(workers.compute(job, tasks, jobs, fork=fork)) as finished:
        try:
            for task, texts in finished:
                for index, text in zip(tasks[task], texts, strict=True):
                    store.write_part(index, text)
                    bar.update(len(store.parts[index]))
        except RunError as error:
            raise RunError(f"{str(error).rstrip('.')}. {RESUME}") from None


def resume(store: Store, indices: Sequence[int], backend: str) -> None:
    """The same in one worker, from the folder alone."""
    complete(store, store.unchanged_experiment(), indices, 1, backend)


def _even_shares(indices: Sequence[int], most: int, jobs: int) -> list[list[int]]:
    """Shares of at most so many, in a number that the jobs can split evenly."""
    count = min(math.ceil(len(indices) / (max(most, 1) * jobs)) * jobs, len(indices))
    return [share.tolist() for share in np.array_split(indices, count)] if count else []


@contextlib.contextmanager
def _simulator(
    store: Store, known: Experiment | None, backend: str
) -> Iterator[Callable[[list[int]], list[str]]]:
    experiment = known or store.unchanged_experiment()

    def simulate(indices: list[int]) -> list[str]:
        numbers = [number for index in indices for number in store.parts[index]]
        rows = experiment.rows(world, numbers, store.folder)
        return [store.seal_part(i, [r for r in rows if r.case in store.parts[i]]) for i in indices]

    with experiment.world(backend) as world:
        yield simulate


def finish(
    store: Store,
    experiment: Experiment,
    jobs: int = 1,
    meanwhile: Callable[[], object] | None = None,
) -> tuple[Table, dict[str, Any]]:
    """Write cases.csv and summary.json of a complete store, and return what they hold."""
    table, most = Table(experiment.policies, store.cases), _CASES_READ // len(store.parts[0])
    shares = _even_shares(range(len(store.parts)), most, jobs)
    read = partial(_read, store, experiment.policies)
    pieces = workers.in_order(read, shares, jobs, meanwhile)
    with (
        storage.atomic(store.folder / "cases.csv") as path,
        path.open("wb") as file,
        contextlib.closing(pieces),
    ):
        file.write(as_csv([header(store.identity)]).encode())
        for numbers, text in pieces:
            file.write(text.encode(errors="backslashreplace"))
            table.include(numbers)
    summary = summarise(table, experiment, store.identity, store.version)
    storage.write(
        store.folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n"
    )
    return table, summary


def _read(store: Store, policies: Sequence[str], indices: list[int]) -> tuple[Table, str]:
    """The numbers and the lines of cases.csv for some consecutive parts."""
    first, last, lines = store.parts[indices[0]].start, store.parts[indices[-1]].stop, []
    table = Table(policies, last - first, first)
    for index in indices:
        if (rows := store.read_part(index)) is None:
            raise RunError(f"{describe_missing([store], [index])}. {RESUME}")
        table.add(rows)
        lines.append(as_csv(map(Row.cells, rows)))
    return table, "".join(lines)
