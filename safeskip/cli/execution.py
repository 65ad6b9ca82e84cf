"""Doing the work of a sweep or a network: all of it here, one shard of it, or on a cluster."""

import contextlib
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

from safeskip.cli import say
from safeskip.errors import InputError
from safeskip.results import cluster
from safeskip.results.folder import SomeWork, shard


@dataclass(frozen=True)
class Steps(Generic[SomeWork]):
    """How one experiment is done."""

    claim: Callable[[bool], AbstractContextManager[SomeWork]]
    """Locks its folder. It is told whether others may work there too."""
    complete: Callable[[SomeWork, Sequence[int]], None]
    """Does these parts here."""
    resume: Callable[[SomeWork, Sequence[int]], None]
    """Does them on a node, from the folder alone."""
    finish: Callable[[SomeWork], int]
    """Writes and prints the results, and gives the exit status."""


def carry_out(options: Namespace, experiments: Iterable[Steps[SomeWork]]) -> int:
    """The options are checked before the first experiment is asked for."""
    if options.cluster:
        return _on_cluster(options, experiments)
    for name in ("partition", "time", "memory", "tasks", "no_wait"):
        if getattr(options, name):
            raise InputError(f"--{name.replace('_', '-')} goes with --cluster slurm")
    status = 0
    for steps in experiments:
        with steps.claim(options.shard is not None) as work:
            if options.shard:
                steps.complete(work, shard(work, *options.shard))
                say("this shard is done. Once all are, pass their folders to: safeskip merge")
            else:
                steps.complete(work, range(len(work.parts)))
                status |= steps.finish(work)
    return status


def _on_cluster(options: Namespace, experiments: Iterable[Steps[SomeWork]]) -> int:
    if options.shard:
        raise InputError("--cluster makes its own shards; leave out --shard")
    resources = cluster.Resources(
        options.tasks or 10, options.time or 60, options.memory or "2G", options.partition
    )
    cluster.require_slurm(options.out or Path())
    status, submitted = 0, []
    with contextlib.ExitStack() as held:
        for steps in experiments:
            work = held.enter_context(steps.claim(True))
            tasks = cluster.submit(work, resources, steps.resume)
            say(f"submitted {len(tasks)} tasks. Follow them with: safeskip status {work.folder}")
            submitted.append((work, steps))
        for work, steps in () if options.no_wait else submitted:
            cluster.wait(work)
            status |= steps.finish(work)
    return status
