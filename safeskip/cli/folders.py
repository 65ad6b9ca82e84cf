"""The commands resume, merge and status, which start from an existing results folder."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from safeskip.cli.execution import Runner, complete_and_finish, finish
from safeskip.cli.network import NetworkRunner
from safeskip.cli.sweep import SweepRunner
from safeskip.errors import InputError
from safeskip.networks.runs import RunStore, holds_runs
from safeskip.results import cluster
from safeskip.results.folder import ResultsFolder, describe_missing, gather, lock
from safeskip.sweeps.sweep import SweepStore


def resume_command(options: Namespace) -> int:
    """Compute what a folder lacks, from the folder alone, and finish it."""
    runner = open_folder(options.folder)
    with lock(options.folder):
        return complete_and_finish(options, runner)


def merge_command(options: Namespace) -> int:
    """Gather the shards of one experiment in one folder, and finish it."""
    out = options.out or options.folders[0]
    first = open_folder(options.folders[0]).store
    # Opening the others as the first one's kind refuses a sweep among networks, and the reverse.
    others = [type(first)(open_folder(folder).store.folder) for folder in options.folders[1:]]
    gather([first, *others], out)
    with lock(out, shared=True):
        return finish(options, open_folder(out))


def status_command(options: Namespace) -> int:
    """Print how much of each folder is done, and what to do next."""
    for folder in options.folders:
        if _holds_single_run(folder):
            print(f"{folder}: a single run")
            continue
        store = open_folder(folder).store
        tasks, missing = cluster.live_tasks(store), store.missing()
        total = store.parts[-1].stop
        done = total - sum(len(store.parts[index]) for index in missing)
        print(f"{folder}: {done} of {total} {store.unit} done, {len(tasks)} Slurm tasks live")
        if missing and not tasks:
            print(f"  {describe_missing([store], missing)}")
        elif not missing and not (folder / store.table).exists():
            print(f"  ready for: safeskip merge {folder}")
    return 0


def open_folder(folder: Path) -> Runner[Any]:
    """Return the runner of an existing folder. Only this function tells the kinds of folder apart.

    Raises InputError if the folder holds no results, or only those of the command run.
    """
    if _holds_single_run(folder):
        raise InputError(f"{folder} holds a single run, not a sweep")
    return (
        NetworkRunner(RunStore(folder)) if holds_runs(folder) else SweepRunner(SweepStore(folder))
    )


def _holds_single_run(folder: Path) -> bool:
    return "run" in ResultsFolder(folder).identity
