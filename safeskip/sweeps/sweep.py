"""A sweep and its results folder: locking it, running the missing cases and writing the results.

The results are stored in pieces, called parts. Each part holds some consecutive cases under every
policy. inputs/ holds the trace and the trained policies, so that the sweep can be resumed from the
folder alone.
"""

import contextlib
import json
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from safeskip import __version__, storage
from safeskip.errors import InputError, RunError
from safeskip.policies.neural_network import NeuralNetwork
from safeskip.results import migrations, workers
from safeskip.results.folder import FolderOfParts, claim_folder, describe_missing
from safeskip.results.migrations import SweepIdentity
from safeskip.results.workers import RESUME
from safeskip.scenarios import trained_policies
from safeskip.scenarios.scenario import Scenario
from safeskip.scenarios.settings import Settings
from safeskip.storage import as_csv
from safeskip.sweeps.experiment import Experiment, parts
from safeskip.sweeps.metrics import Row, header
from safeskip.sweeps.replay import Replay
from safeskip.sweeps.summary import SweepSummary, Table, summarise

_CASES_PER_READ = 5000  # how many cases a worker reads at a time


class SweepStore(FolderOfParts):
    """The results folder of a sweep.

    Opening one raises InputError if the folder holds no sweep, or if its record is damaged.
    """

    unit, table = "cases", "cases.csv"
    identity: SweepIdentity

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        if "cases" not in self.record:
            raise InputError(f"{folder} holds a network's runs, and no sweep")
        self.name = self.identity["scenario"]["name"]
        self.cases: int = self.record["cases"]
        self.parts = parts(self.cases, self.record["steps"])

    def experiment(self) -> Experiment:
        """Rebuild the experiment from the folder alone."""
        identity, inputs = self.identity, self.folder / "inputs"
        try:
            settings = Settings.model_validate(identity["scenario"])
        except ValidationError:
            raise InputError(
                f"{self.folder} is from a newer safeskip; upgrade to open it"
            ) from None
        replay = Replay.load(inputs / "trace.safetensors") if identity["trace"] else None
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
        """Rebuild the experiment in order to run more cases.

        Raises InputError if it would give other results today than when the sweep was begun.
        """
        experiment = self.experiment()
        self.require_unchanged(experiment.identity)
        if migrations.predates_recovery(self.version) and self.missing():
            parts = (self.read_part(index) or [] for index in range(len(self.parts)))
            if any(row.outside_invariant for rows in parts for row in rows):
                warnings.warn(
                    f"{self.folder} was begun by safeskip {self.version}, and has cases that left "
                    "X_I. The remaining cases return to X_I by another rule, so the table will mix "
                    "the two. Sweep anew into another folder to avoid that.",
                    stacklevel=2,
                )
        return experiment

    def read_part(self, index: int) -> list[Row] | None:
        """Return the cases.csv rows in one stored part of the sweep, or None if missing or damaged.

        A damaged part also gives a warning.
        """
        rows = self.read_rows(index)
        return None if rows is None else [Row(**row) for row in rows]

    def seal_part(self, index: int, rows: list[Row]) -> str:
        """Return these rows of cases.csv as the text, with a checksum, that `write_part` stores."""
        return self.seal_rows(index, [row._asdict() for row in rows])

    def copy_files(self, index: int, folder: Path) -> None:
        """Copy any emission files of one part of the sweep's cases into another folder."""
        if not self.identity["emission_output"]:
            return
        for number in self.parts[index]:
            for path in self.folder.glob(f"emissions/{number}-*.xml"):
                storage.write(folder / "emissions" / path.name, path.read_bytes())


@contextlib.contextmanager
def claim(
    folder: Path, experiment: Experiment, *, overwrite: bool, shared: bool = False, **extra: Any
) -> Iterator[SweepStore]:
    """Lock a results folder for this experiment, and store its trace and trained policies there.

    The shards of one sweep share the lock, and any other command holds it alone. `extra` holds
    further settings on which the results depend, such as the case of a single run. Raises
    InputError if another command is writing there, if the folder is a study's, or if it holds
    another experiment and `overwrite` is false.
    """
    sizes = {"cases": experiment.cases, "steps": experiment.steps}
    identity = {**experiment.identity, **extra}
    with claim_folder(folder, identity, sizes, overwrite=overwrite, shared=shared):
        _save_inputs(folder / "inputs", experiment)
        yield SweepStore(folder)


def complete(
    store: SweepStore, experiment: Experiment, indices: Sequence[int], jobs: int, backend: str
) -> None:
    """Run and store the sweep's unfinished parts among `indices`, in at most `jobs` processes."""
    missing = store.missing(indices)
    # A task has as many cases as run side by side. Slow parts are stored one by one.
    width = min(map(experiment.width, experiment.policies)) if backend == "libsumo" else 1
    tasks = _split_evenly(missing, width // len(store.parts[0]), jobs)
    fork = not experiment.runs_user_code and workers.can_fork()
    job = partial(_simulator, store, experiment if fork else None, backend)
    workers.complete_parts(store, indices, tasks, job, jobs, fork=fork)


def finish(
    store: SweepStore,
    experiment: Experiment,
    jobs: int = 1,
    meanwhile: Callable[[], object] | None = None,
) -> tuple[Table, SweepSummary]:
    """Write cases.csv and summary.json of a complete sweep, and return the table and the summary.

    `meanwhile` is called if this process has to wait for workers. Raises RunError if a part is
    missing.
    """
    table = Table(experiment.policies, store.cases)
    parts_per_read = _CASES_PER_READ // len(store.parts[0])
    groups = _split_evenly(range(len(store.parts)), parts_per_read, jobs)
    read = partial(_read_parts, store, experiment.policies)
    pieces = workers.in_order(read, groups, jobs, meanwhile)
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


def begun_earlier(folder: Path, wanted: Experiment) -> Experiment | None:
    """Return the folder's experiment if an earlier safeskip began it for this command, or None.

    A sweep begun by a version without meters goes on without them. That version shipped another
    `eco` too, so `eco` is then compared only if the user has trained it.
    """
    try:
        store, ignored = SweepStore(folder), set()
        if store.version == __version__:
            return None
        if store.record.get("predates_meters"):
            is_trained_by_user = trained_policies.cached_policy_path(
                wanted.settings, "eco"
            ).exists()
            ignored = {"meters"} if is_trained_by_user else {"meters", "eco"}
        begun = store.unchanged_experiment()
    except InputError:
        return None  # Claiming the folder says what is wrong with it.
    return (
        begun
        if _comparable_identity(begun, ignored) == _comparable_identity(wanted, ignored)
        else None
    )


def _comparable_identity(experiment: Experiment, ignored: set[str]) -> dict[str, Any]:
    """Return all that a sweep's results depend on, except `ignored`, to compare across versions.

    A trace is represented by its speeds and windows, since its description may be worded otherwise.
    """
    replay, networks = experiment.replay, experiment.identity["networks"]
    return {
        **experiment.identity,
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


def _split_evenly(indices: Sequence[int], largest: int, jobs: int) -> list[list[int]]:
    """Split indices into groups of at most `largest`, to be shared evenly by `jobs` processes."""
    count = min(math.ceil(len(indices) / (max(largest, 1) * jobs)) * jobs, len(indices))
    return [group.tolist() for group in np.array_split(indices, count)] if count else []


@contextlib.contextmanager
def _simulator(
    store: SweepStore, inherited: Experiment | None, backend: str
) -> Iterator[Callable[[list[int]], list[str]]]:
    """Start a worker's simulator, and yield a function that runs parts of the sweep.

    The function takes the parts' indices, and returns the text to store for each, with its
    checksum. A forked worker inherits the experiment as `inherited`. Any other rebuilds it from the
    folder.
    """
    experiment = inherited or store.unchanged_experiment()

    def simulate(indices: list[int]) -> list[str]:
        numbers = [number for index in indices for number in store.parts[index]]
        rows = experiment.rows(world, numbers, store.folder)
        return [store.seal_part(i, [r for r in rows if r.case in store.parts[i]]) for i in indices]

    with experiment.world(backend) as world:
        yield simulate


def _read_parts(
    store: SweepStore, policies: Sequence[str], indices: list[int]
) -> tuple[Table, str]:
    """Read consecutive stored parts of a sweep, and return their figures and cases.csv lines."""
    first, last, lines = store.parts[indices[0]].start, store.parts[indices[-1]].stop, []
    table = Table(policies, last - first, first)
    for index in indices:
        if (rows := store.read_part(index)) is None:
            raise RunError(f"{describe_missing([store], [index])}. {RESUME}")
        table.add(rows)
        lines.append(as_csv(map(Row.cells, rows)))
    return table, "".join(lines)
