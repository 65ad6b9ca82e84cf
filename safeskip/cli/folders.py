"""The commands resume, merge and status, for the folders of sweeps and of networks."""

from argparse import Namespace
from pathlib import Path

from safeskip.cli import network
from safeskip.cli.sweep import finish
from safeskip.errors import InputError
from safeskip.networks.runs import RunStore, holds_runs
from safeskip.results import cluster
from safeskip.results.folder import describe_missing, gather, lock
from safeskip.sweeps import sweep
from safeskip.sweeps.sweep import Store


def resume_command(options: Namespace) -> int:
    if holds_runs(options.folder):
        return network.resume(options)
    store = _sweep(options.folder)
    experiment = store.unchanged_experiment()
    with lock(store.folder):
        sweep.complete(store, experiment, range(len(store.parts)), options.jobs, options.backend)
        return finish(options, store, experiment)


def merge_command(options: Namespace) -> int:
    out = options.out or options.folders[0]
    if holds_runs(options.folders[0]):
        runs = gather([RunStore(folder) for folder in options.folders], out)
        with lock(out, shared=True):
            return network.finish(options, runs)
    store = gather([_sweep(folder) for folder in options.folders], out)
    with lock(out, shared=True):
        return finish(options, store, store.experiment())


def status_command(options: Namespace) -> int:
    for folder in options.folders:
        work = RunStore(folder) if holds_runs(folder) else Store(folder)
        if "run" in work.identity:
            print(f"{folder}: a single run")
            continue
        tasks, missing = cluster.live_tasks(work), work.missing()
        total = work.parts[-1].stop
        done = total - sum(len(work.parts[index]) for index in missing)
        print(f"{folder}: {done} of {total} {work.unit} done, {len(tasks)} Slurm tasks live")
        if missing and not tasks:
            print(f"  {describe_missing([work], missing)}")
        elif not missing and not (folder / work.table).exists():
            print(f"  ready for: safeskip merge {folder}")
    return 0


def _sweep(folder: Path) -> Store:
    if "run" in (store := Store(folder)).identity:
        raise InputError(f"{folder} holds a single run, not a sweep")
    return store
