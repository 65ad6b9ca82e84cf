"""The one path by which a results folder is completed and finished, whatever its kind.

A `Runner` holds all that differs between a sweep and a comparison in a network: how a part is
computed, and which tables are written. The functions here do the rest. They compute all parts on
this machine, or one shard of them, or send them to a cluster, and then print the results and
choose the exit status. They take any number of folders, which need not be of one kind.
"""

import contextlib
import textwrap
from abc import ABC, abstractmethod
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, Generic, NamedTuple

from safeskip.cli import say
from safeskip.errors import InputError
from safeskip.results import cluster
from safeskip.results.folder import FolderOfParts, SomeFolder, shard

_TEXT_WIDTH = 110  # characters, about the width of the main table
_CLUSTER_OPTIONS = ("partition", "time", "memory", "tasks", "no_wait")


class Results(NamedTuple):
    """What the user is shown of a finished folder."""

    text: str
    """The tables and their explanations, for stdout."""
    problems: Sequence[str]
    """Violations, collisions and broken assumptions, for stderr."""
    is_unsafe: bool
    """Whether the command must exit with status 1."""


class Runner(ABC, Generic[SomeFolder]):
    """Computes the parts of one results folder, and writes its results.

    A runner can be built from its `store` alone, as it is on a cluster's node and by `resume` and
    `merge`. It then rebuilds the experiment from the folder when it needs it. The caller holds
    the folder's lock.
    """

    def __init__(self, store: SomeFolder) -> None:
        self.store = store

    @abstractmethod
    def complete(self, parts: Sequence[int], jobs: int, backend: str) -> None:
        """Compute those of these parts that the folder lacks, in at most `jobs` processes."""

    @abstractmethod
    def write_results(self, jobs: int, *, with_report: bool) -> Results:
        """Write the tables and the summary of a complete folder, and report.html if asked."""


Claim = Callable[[bool], AbstractContextManager[Runner[Any]]]
"""Creates or reopens a folder, and yields its runner while the folder is locked.

The argument says whether other shards or tasks may work in the folder at the same time.
"""


def carry_out(options: Namespace, claims: Iterable[Claim]) -> int:
    """Do the work of these folders where the options say, and return the exit status.

    The options are checked before the first claim is taken from `claims`. If that is a generator,
    a bad option is therefore refused before any set is computed or any policy is trained.
    """
    if options.cluster:
        return _carry_out_on_cluster(options, claims)
    for name in _CLUSTER_OPTIONS:
        if getattr(options, name):
            raise InputError(f"--{name.replace('_', '-')} goes with --cluster slurm")
    status = 0
    for claim in claims:
        with claim(options.shard is not None) as runner:
            if options.shard:
                runner.complete(shard(runner.store, *options.shard), options.jobs, options.backend)
                say("this shard is done. Once all are, pass their folders to: safeskip merge")
            else:
                status |= complete_and_finish(options, runner)
    return status


def complete_and_finish(options: Namespace, runner: Runner[Any]) -> int:
    """Compute all missing parts on this machine, finish the folder, and return the exit status."""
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


def _carry_out_on_cluster(options: Namespace, claims: Iterable[Claim]) -> int:
    """Submit the missing parts of all folders, and then wait for each folder and finish it."""
    if options.shard:
        raise InputError("--cluster makes its own shards; leave out --shard")
    resources = cluster.Resources(
        options.tasks or 10, options.time or 60, options.memory or "2G", options.partition
    )
    cluster.require_slurm(options.out or Path())
    with contextlib.ExitStack() as locks:
        runners = []
        for claim in claims:
            runner = locks.enter_context(claim(True))
            on_node = partial(_complete_on_node, type(runner), options.backend)
            tasks = cluster.submit(runner.store, resources, on_node)
            folder = runner.store.folder
            say(f"submitted {len(tasks)} tasks. Follow them with: safeskip status {folder}")
            runners.append(runner)
        if options.no_wait:
            return 0
        status = 0
        for runner in runners:
            cluster.wait(runner.store)
            status |= finish(options, runner)
        return status


def _complete_on_node(
    runner_class: type[Runner[Any]], backend: str, store: FolderOfParts, parts: Sequence[int]
) -> None:
    """Compute the parts of one task of a job array, on its one core and from the folder alone."""
    runner_class(store).complete(parts, 1, backend)
