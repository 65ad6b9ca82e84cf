"""The commands sweep, run, merge and status."""

import contextlib
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

from safeskip.cli import options as given
from safeskip.cli import say
from safeskip.errors import InputError
from safeskip.locks import lock
from safeskip.reports import meter_table, tables
from safeskip.scenarios.loader import load_settings, shipped_scenarios
from safeskip.sweeps import cluster, single, sweep
from safeskip.sweeps.earlier import begun_earlier
from safeskip.sweeps.experiment import Experiment, slug
from safeskip.sweeps.metrics import as_csv, header
from safeskip.sweeps.store import Store, claim
from safeskip.sweeps.summary import describe, is_unsafe

_WIDTH = 110  # About that of the main table.


def sweep_command(options: Namespace) -> int:
    if options.cluster:
        return _sweep_on_cluster(options)
    for name in ("partition", "time", "memory", "tasks", "no_wait"):
        if getattr(options, name):
            raise InputError(f"--{name.replace('_', '-')} goes with --cluster slurm")
    status = 0
    for experiment, folder in _prepared(options):
        shared = options.shard is not None
        with claim(folder, experiment, overwrite=options.overwrite, shared=shared) as store:
            parts = sweep.shard(store, *options.shard) if shared else range(len(store.parts))
            sweep.complete(store, experiment, parts, options.jobs, options.backend)
            if shared:
                say("this shard is done. Once all are, pass their folders to: safeskip merge")
            else:
                status |= _finish(options, store, experiment)
    return status


def _sweep_on_cluster(options: Namespace) -> int:
    if options.shard:
        raise InputError("--cluster makes its own shards; leave out --shard")
    resources = cluster.Resources(
        options.tasks or 10, options.time or 60, options.memory or "2G", options.partition
    )
    cluster.require_slurm(options.out or Path())
    status, submitted = 0, []
    with contextlib.ExitStack() as held:
        for experiment, folder in _prepared(options):
            claimed = claim(folder, experiment, overwrite=options.overwrite, shared=True)
            store = held.enter_context(claimed)
            tasks = cluster.submit(store, resources, options.backend)
            say(f"submitted {len(tasks)} tasks. Follow them with: safeskip status {folder}")
            submitted.append((store, experiment))
        for store, experiment in () if options.no_wait else submitted:
            cluster.wait(store)
            status |= _finish(options, store, experiment)
    return status


def _prepared(options: Namespace) -> Iterator[tuple[Experiment, Path]]:
    """Each experiment that the options ask for, with its folder."""
    changes = given.overrides(options, "cases", "steps", "seed", "policies", "meters")
    everything = options.scenario == "all"
    for name in shipped_scenarios() if everything else [options.scenario]:
        if everything and load_settings(name).plant.command != "sweep":
            say(f"{name} has no cases to sweep. Run it with: safeskip network town")
            continue
        experiment = given.experiment(options, name, changes)
        if options.out:
            folder = options.out / name if everything else options.out
        else:
            folder = given.default_folder(experiment, bool(changes))
        yield _as_begun(options, folder, experiment), folder


def _as_begun(options: Namespace, folder: Path, experiment: Experiment) -> Experiment:
    """The experiment, as an earlier version recorded it if one began it in this folder."""
    if options.overwrite or not (begun := begun_earlier(folder, experiment)):
        return experiment
    lacking = " without meters" if experiment.meters and not begun.meters else ""
    say(
        f"{folder} was begun{lacking} by an earlier version. It goes on so, with the "
        "trained policies that it holds. --overwrite starts anew."
    )
    return begun


def _finish(options: Namespace, store: Store, experiment: Experiment) -> int:
    jobs = getattr(options, "jobs", 1)
    table, summary = sweep.finish(store, experiment, jobs, None if options.no_report else _reporter)
    if not options.no_report:
        _reporter()(store.folder, experiment, table, summary, jobs)
    print(tables.heading(summary))
    print(tables.as_text(tables.main_table(summary)))
    print(textwrap.fill(tables.legend(summary), _WIDTH), flush=True)
    if rows := meter_table.rows(summary):
        print(f"\n{tables.as_text(rows, labels=2)}", flush=True)
    for remark in meter_table.remarks(summary):
        print(textwrap.fill(remark, _WIDTH, break_on_hyphens=False), flush=True)
    for problem in tables.problems(summary):
        say(problem)
    say(f"the results are in {store.folder}")
    return int(is_unsafe(summary))


def _reporter() -> Callable[..., None]:
    from safeskip.reports.report import write_report  # matplotlib is slow to import.

    return write_report


def run_command(options: Namespace) -> int:
    changes = given.overrides(options, "cases", "steps", "seed", "meters")
    policy, number = options.policy, options.case
    experiment = given.experiment(options, options.scenario, changes | {"policies": [policy]})
    if experiment.replay and number >= experiment.cases:
        raise InputError(f"--case {number}: the trace has the cases 0 to {experiment.cases - 1}")
    gui = single.gui_options(experiment, options.delay) if options.gui or options.gif else None
    suffix = f"-{slug(policy)}-case{number}"
    folder = options.out or given.default_folder(experiment, bool(changes), suffix)
    experiment = _as_begun(options, folder, experiment)
    with claim(folder, experiment, overwrite=options.overwrite, run={"case": number}):
        row = single.run_case(experiment, number, folder, options.backend, gui, options.gif)
    if row is None:
        say("the window was closed before the end, so no steps were written")
        return 0
    print(as_csv([header(experiment.identity), row.cells()]), end="")
    guaranteed = policy in experiment.monitored
    if row.note:
        say(describe(row) + (f"; {row.violations} states outside X" if row.violations else ""))
    if experiment.replay and experiment.replay.grades is not None:
        say(meter_table.grade_note(experiment.meters))
    if unscored := [column for column, value in row.metered.items() if value is None]:
        say(f"{', '.join(unscored)}: not scored, as that meter's car could not follow this run")
    say(f"the steps are in {folder / 'steps.csv'}")
    return int(guaranteed and bool(row.violations or row.collisions))


def resume_command(options: Namespace) -> int:
    store = Store(options.folder)
    if "run" in store.identity:
        raise InputError(f"{store.folder} holds a single run, not a sweep")
    experiment = store.unchanged_experiment()
    with lock(store.folder):
        sweep.complete(store, experiment, range(len(store.parts)), options.jobs, options.backend)
        return _finish(options, store, experiment)


def merge_command(options: Namespace) -> int:
    store = sweep.gather(options.folders, options.out or options.folders[0])
    with lock(store.folder, shared=True):
        return _finish(options, store, store.experiment())


def status_command(options: Namespace) -> int:
    for store in map(Store, options.folders):
        tasks, missing = cluster.live_tasks(store), store.missing()
        done = store.cases - sum(len(store.parts[index]) for index in missing)
        if "run" in store.identity:
            print(f"{store.folder}: a single run")
            continue
        print(f"{store.folder}: {done} of {store.cases} cases done, {len(tasks)} Slurm tasks live")
        if missing and not tasks:
            print(f"  {sweep.describe_missing([store], missing)}")
        elif not missing and not (store.folder / "cases.csv").exists():
            print(f"  ready for: safeskip merge {store.folder}")
    return 0
