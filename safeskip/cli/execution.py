"""Computing what a results folder lacks and writing its tables, for sweeps and networks alike.

A `Runner` holds all that differs between a sweep and a comparison in a network: how a part (a
separately stored piece of the results) is computed, and which tables are written. The functions
here do the rest. They compute all parts on this machine, or one shard of them, or send them to a
cluster, and then print the results and choose the exit status. They take any number of folders,
which need not be of one kind.
"""

import importlib.util
import textwrap
from abc import ABC, abstractmethod
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, Generic, NamedTuple

from safeskip.cli import say
from safeskip.errors import InputError, RunError
from safeskip.results import cluster
from safeskip.results.folder import FolderOfParts, SomeFolder, holds_study, lock, shard
from safeskip.results.workers import Progress
from safeskip.scenarios import trained_policies
from safeskip.scenarios.scenario import Scenario
from safeskip.scenarios.settings import Settings

_TEXT_WIDTH = 110  # characters, about the width of the main table
_CLUSTER_OPTIONS = (
    *("partition", "time", "memory", "tasks", "account", "qos", "slurm", "setup", "no_wait"),
)
_DEFAULT_TASKS = 10


class Results(NamedTuple):
    """What the user is shown of a finished folder."""

    text: str
    """The tables and their explanations, for stdout."""
    problems: Sequence[str]
    """Violations, collisions and broken assumptions, for stderr."""
    is_unsafe: bool
    """Whether the command must exit with status 1."""


class Runner(ABC, Generic[SomeFolder]):
    """The object that computes what one results folder lacks, and writes its tables.

    A runner can be built from its `store`, the opened folder, alone, as it is on a cluster's node
    and by `resume` and `merge`. It then rebuilds the experiment from the folder when it needs it.
    The caller holds the folder's lock.
    """

    def __init__(self, store: SomeFolder) -> None:
        self.store = store

    @abstractmethod
    def complete(self, parts: Sequence[int], jobs: int, backend: str) -> None:
        """Compute the unfinished parts of the work among these, in at most `jobs` processes."""

    @abstractmethod
    def write_results(self, jobs: int, *, with_report: bool) -> Results:
        """Write the tables and the summary of a complete folder, and report.html if asked."""


Claim = Callable[[bool], AbstractContextManager[Runner[Any]]]
"""A function whose context opens and locks a results folder, creating it if need be.

The context yields the `Runner` that computes the folder's results. The argument says whether other
shards or tasks may work in the folder at the same time.
"""

Finish = Callable[[Namespace, Runner[Any]], int]
"""A function that writes the results of a complete folder, and returns the exit status."""


class Training(NamedTuple):
    """A policy that must be trained before a scenario with these settings can run."""

    settings: Settings
    policy: str

    @property
    def path(self) -> Path:
        """The file in the cache that the training writes."""
        return trained_policies.cached_policy_path(self.settings, self.policy)


def missing_trainings(all_settings: Iterable[Settings]) -> list[Training]:
    """Return the policies that these scenarios still need trained. A shared one is listed once."""
    trainings = {}
    for settings in all_settings:
        for policy in settings.policies:
            if policy in trained_policies.LEARNED and not trained_policies.find(settings, policy):
                training = Training(settings, policy)
                trainings[training.path] = training
    return list(trainings.values())


def carry_out(
    options: Namespace,
    claims: Iterable[Claim],
    *,
    trainings: Sequence[Training] = (),
    finish_folder: Finish | None = None,
) -> int:
    """Fill results folders here, as a shard or on a cluster, and return the exit status.

    Each *claim* is a function that opens and locks one folder. The options are checked before the
    first claim is taken from `claims`. If that is a generator, a bad option is therefore refused
    before any set is computed or any policy is trained.

    On a cluster, the `trainings` run on the nodes before any claim is taken, since a folder's
    experiment.json records the checksums of its trained policies. Elsewhere, taking a claim trains
    them. `finish_folder`, which is `finish` by default, is called for each folder once it is
    complete.
    """
    finish_folder = finish_folder or finish
    if options.cluster:
        return _carry_out_on_cluster(options, claims, trainings, finish_folder)
    for name in _CLUSTER_OPTIONS:
        if getattr(options, name):
            raise InputError(f"--{name.replace('_', '-')} goes with --cluster slurm")
    status, has_done_shard = 0, False
    for claim in claims:
        with claim(options.shard is not None) as runner:
            if options.shard:
                runner.complete(shard(runner.store, *options.shard), options.jobs, options.backend)
                has_done_shard = True
            else:
                runner.complete(range(len(runner.store.parts)), options.jobs, options.backend)
                status |= finish_folder(options, runner)
    if has_done_shard:
        say("this shard is done. Once all are, pass their folders to: safeskip merge")
    return status


def complete_and_finish(options: Namespace, runner: Runner[Any]) -> int:
    """Compute the folder's missing results on this machine, report them, and return the status."""
    runner.complete(range(len(runner.store.parts)), options.jobs, options.backend)
    return finish(options, runner)


def finish(options: Namespace, runner: Runner[Any]) -> int:
    """Write and print the results of a complete folder, and return the exit status."""
    results = runner.write_results(options.jobs, with_report=not options.no_report)
    print(results.text, flush=True)
    for problem in results.problems:
        say(problem)
    say(f"the results are in {runner.store.folder}")
    return int(results.is_unsafe)


def wrap(paragraph: str) -> str:
    """Break a paragraph into lines as wide as the tables, never inside a name like no-skip."""
    return textwrap.fill(paragraph, _TEXT_WIDTH, break_on_hyphens=False)


def _carry_out_on_cluster(
    options: Namespace,
    claims: Iterable[Claim],
    trainings: Sequence[Training],
    finish_folder: Finish,
) -> int:
    """Train policies and compute all missing work through Slurm, and then write the results.

    The missing work of all folders is submitted as one job array.
    """
    if options.shard:
        raise InputError("--cluster makes its own shards; leave out --shard")
    resources = cluster.Resources(
        tasks=options.tasks or _DEFAULT_TASKS,
        minutes=options.time,
        memory=options.memory,
        partition=options.partition,
        account=options.account,
        qos=options.qos,
        options=options.slurm,
        setup=options.setup,
    )
    cluster.require_slurm(options.out or Path())
    if trainings:
        _train_on_nodes(options, trainings, resources)
        if options.no_wait:
            return 0
    # Each folder is released at once, so that a study holds neither its experiments nor its locks.
    folders: list[tuple[type[Runner[Any]], FolderOfParts]] = []
    for claim in claims:
        with claim(True) as runner:
            folders.append((type(runner), runner.store))
    stores = [store for _, store in folders]
    if not stores:
        return 0
    name = stores[0].name if len(stores) == 1 else "study"
    work = []
    for runner_class, store in folders:
        folder = store.folder.resolve()
        on_node = partial(
            _complete_on_node, runner_class, type(store), folder, store.id, options.backend
        )
        work.append(cluster.Work(store.folder, store.missing, on_node))
    tasks = cluster.submit(name, work, resources).new
    parent = stores[0].folder.parent
    shown = str(parent) if holds_study(parent) else " ".join(str(store.folder) for store in stores)
    say(f"submitted {len(tasks)} tasks. Follow them with: safeskip status {shown}")
    if options.no_wait:
        return 0
    cluster.wait_for_parts(name, stores)
    status = 0
    for runner_class, store in folders:
        with lock(store.folder, shared=True, wait=True):
            status |= finish_folder(options, runner_class(store))
    return status


def _train_on_nodes(
    options: Namespace, trainings: Sequence[Training], resources: cluster.Resources
) -> None:
    """Submit the trainings that are not yet queued or running in Slurm, and wait for them all.

    With --no-wait, a further job waits instead, and then repeats the command on a node. Raises
    RunError if a policy is still missing after its training has ended.
    """
    by_file = {training.path.name: training for training in trainings}
    folder = trainings[0].path.parent
    logs = cluster.log_folder([folder])

    def missing() -> list[str]:
        return [name for name, training in by_file.items() if not training.path.exists()]

    def require_trained(tasks: Sequence[str]) -> None:
        if names := missing():
            settings, policy = by_file[names[0]]
            raise RunError(
                f"the trainings have ended, but {len(names)} of {len(by_file)} left no policy in "
                f"{folder}, such as {policy} for {settings.name}. "
                f"{cluster.describe_logs(logs, tasks)} The same command submits what is missing."
            )

    if hasattr(options, "ended_trainings"):
        require_trained(options.ended_trainings)
    for settings, policy in trainings:  # Refuse here what a node would refuse after the queue.
        Scenario(settings).training_problem(policy)
        if policy in trained_policies.NEED_TORCH and importlib.util.find_spec("torch") is None:
            raise InputError(
                f"no trained {policy} policy fits {settings.name} with these settings, and "
                "training one needs torch. Install it with 'pip install torch'."
            )
    folder.mkdir(parents=True, exist_ok=True)
    work = cluster.Work(folder, missing, partial(_train_on_node, by_file))
    submission = cluster.submit("training", [work], resources)
    tasks = submission.new + submission.earlier
    say(f"submitted {len(submission.new)} tasks to train policies first. Their logs go to {logs}")
    if options.no_wait:
        repeat = partial(_repeat_command, Namespace(**vars(options), ended_trainings=tasks))
        (task,) = cluster.submit_calls("submit", [[repeat]], resources, logs, after=tasks)
        say(f"once they have ended, the job {task} submits the runs")
        return
    with Progress(total=len(by_file), desc="training", unit="policy") as bar:
        cluster.wait(tasks, bar, lambda: len(by_file) - len(missing()))
    require_trained(tasks)


def _train_on_node(by_file: dict[str, Training], names: Sequence[str]) -> None:
    """Train the policies with these file names into the cache, unless they are there already."""
    for name in names:
        settings, policy = training = by_file[name]
        if not training.path.exists():
            trained_policies.train(Scenario(settings), policy).save(training.path)


def _repeat_command(options: Namespace) -> None:
    """Run the command that these options were parsed for."""
    module, function = options.command.split(".")
    getattr(importlib.import_module(f"{__package__}.{module}"), function)(options)


def _complete_on_node(
    runner_class: type[Runner[Any]],
    store_class: type[FolderOfParts],
    folder: Path,
    experiment_id: str,
    backend: str,
    parts: Sequence[int],
) -> None:
    """Compute parts of a folder's results on one core of a cluster's node, from the folder alone.

    Raises InputError if the folder has come to hold another experiment.
    """
    with lock(folder, shared=True, wait=True):
        if (store := store_class(folder)).id != experiment_id:
            raise InputError(f"{folder} now holds another experiment")
        runner_class(store).complete(parts, 1, backend)
