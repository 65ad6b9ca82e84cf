"""Sweeps: doing the parts that are missing, and writing the results.

The results folder of a sweep. Its parts hold cases, and inputs/ its trace and policies.
"""

import contextlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from safeskip import __version__, storage
from safeskip.errors import InputError, RunError
from safeskip.policies.neural_network import NeuralNetwork
from safeskip.results import workers
from safeskip.results.folder import Work, claim_folder, describe_missing, difference
from safeskip.results.workers import RESUME, Progress
from safeskip.scenarios import trained_policies
from safeskip.scenarios.scenario import Scenario
from safeskip.scenarios.settings import Settings
from safeskip.storage import as_csv
from safeskip.sweeps.experiment import Experiment, parts
from safeskip.sweeps.metrics import Row, header
from safeskip.sweeps.replay import Replay
from safeskip.sweeps.summary import Table, summarise


class Store(Work):
    """An existing sweep. Raises InputError if the folder holds none, or its record is damaged."""

    unit, table = "cases", "cases.csv"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        if "cases" not in self.record:
            raise InputError(f"{folder} holds a network's runs, and no sweep")
        self.name = self.identity["scenario"]["name"]
        self.cases: int = self.record["cases"]
        self.parts = parts(self.cases, self.record["steps"])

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
            name: NeuralNetwork.load(inputs / f"{checksum[:16]}.safetensors")
            for name, checksum in identity["networks"].items()
        }
        return Experiment(
            Scenario(settings),
            replay,
            networks,
            keep_emissions=identity["emission_output"],
            compiled=identity["compiled"],
        )

    def unchanged_experiment(self) -> Experiment:
        """The same, to go on with. Raises InputError if it would now give other results."""
        experiment = self.experiment()
        if change := difference(self.identity, json.loads(json.dumps(experiment.identity))):
            raise InputError(
                f"the code or SUMO has changed since {self.folder} was begun, so the remaining "
                f"cases would give other figures: {change}. Finish it with safeskip "
                f"{self.version}, or sweep anew into another folder."
            )
        return experiment

    def read_part(self, index: int) -> list[Row] | None:
        """The rows of a finished part. One that is damaged is named, and counts as missing."""
        rows = self.read_rows(index)
        return None if rows is None else [Row(**row) for row in rows]

    def seal_part(self, index: int, rows: list[Row]) -> str:
        """The text of a finished part, for `write_part`."""
        return self.seal_rows(index, [row._asdict() for row in rows])

    def copy_files(self, index: int, folder: Path) -> None:
        """Copy a part's emission files, if they were kept, into another store's folder."""
        for number in self.parts[index] if self.identity["emission_output"] else ():
            for path in self.folder.glob(f"emissions/{number}-*.xml"):
                storage.write(folder / "emissions" / path.name, path.read_bytes())


@contextlib.contextmanager
def claim(
    folder: Path, experiment: Experiment, *, overwrite: bool, shared: bool = False, **extra: Any
) -> Iterator[Store]:
    """Lock a folder for this experiment. Shards share the lock; anything else holds it alone.

    `extra` is what else tells this use of the folder from others, as a single run's case does.
    """
    sizes = {"cases": experiment.cases, "steps": experiment.steps}
    identity = {**experiment.identity, **extra}
    with claim_folder(folder, identity, sizes, overwrite=overwrite, shared=shared):
        _save_inputs(folder / "inputs", experiment)
        yield Store(folder)


def begun_earlier(folder: Path, wanted: Experiment) -> Experiment | None:
    """Return the folder's experiment, if an earlier version began it on the same command.

    A version without meters goes on without them. It shipped another `eco` too, so `eco` is then
    compared only if the user has trained it.
    """
    try:
        store, ignored = Store(folder), set()
        if store.version == __version__:
            return None
        if store.record.get("predates_meters"):
            is_own = trained_policies.own_path(wanted.settings, "eco").exists()
            ignored = {"meters"} if is_own else {"meters", "eco"}
        begun = store.unchanged_experiment()
    except InputError:
        return None  # Claiming the folder says what is wrong with it.
    return begun if _as_asked(begun, ignored) == _as_asked(wanted, ignored) else None


def _as_asked(experiment: Experiment, ignored: set[str]) -> dict[str, Any]:
    """The identity without what is ignored, and with a trace's speeds for its description."""
    replay, networks = experiment.replay, experiment.identity["networks"]
    return experiment.identity | {
        "scenario": experiment.settings.model_dump(exclude=ignored),
        "networks": {name: networks[name] for name in networks.keys() - ignored},
        "trace": replay and (replay.speeds.tobytes(), replay.windows.tobytes()),
        "meters": None if "meters" in ignored else experiment.identity["meters"],
    }


def _save_inputs(folder: Path, experiment: Experiment) -> None:
    for network in experiment.networks.values():
        network.save(folder / f"{network.checksum[:16]}.safetensors")
    if replay := experiment.replay:
        replay.save(folder / "trace.safetensors")


_CASES_READ = 5000  # at a time, by each worker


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
