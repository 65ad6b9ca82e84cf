"""The commands resume, merge and status, which start from existing results folders or studies."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from safeskip.cli import say, study
from safeskip.cli.execution import Runner, complete_and_finish, finish, missing_trainings
from safeskip.cli.network import NetworkRunner
from safeskip.cli.sweep import SweepRunner, claim_planned
from safeskip.errors import InputError
from safeskip.networks.runs import RunStore, holds_runs
from safeskip.results import cluster
from safeskip.results.folder import (
    FolderOfParts,
    ResultsFolder,
    describe_missing,
    gather,
    holds_study,
    lock,
)
from safeskip.studies.plan import Plan, PlannedRun, earlier_plan
from safeskip.studies.savings import identity_keys
from safeskip.studies.study import Study, as_text, differing_keys
from safeskip.sweeps.sweep import SweepStore


def resume_command(options: Namespace) -> int:
    """Compute what a folder or a study lacks, from the folder alone, and finish it."""
    if holds_study(options.folder):
        return _resume_study(options)
    runner = open_folder(options.folder)
    with lock(options.folder):
        return complete_and_finish(options, runner)


def merge_command(options: Namespace) -> int:
    """Gather the shards of one experiment or of one study in one folder, and finish it."""
    out = options.out or options.folders[0]
    if any(map(holds_study, options.folders)):
        return _merge_studies(options, out)
    _gather(options.folders, out)
    with lock(out, shared=True):
        return finish(options, open_folder(out))


def status_command(options: Namespace) -> int:
    """Print how much of each folder is done, what to do next, and how the folders differ."""
    for folder in options.folders:
        if holds_study(folder):
            _print_study_status(Plan.load(folder))
        elif _holds_single_run(folder):
            print(f"{folder}: a single run")
        else:
            store = open_folder(folder).store
            tasks, missing = cluster.live_tasks(store), store.missing()
            print(f"{folder}: {_progress(store, missing)}, {len(tasks)} Slurm tasks live")
            if missing and not tasks:
                print(f"  {describe_missing([store], missing)}")
            elif not missing and not (folder / store.table).exists():
                print(f"  ready for: safeskip merge {folder}")
    _print_differences([folder for folder in options.folders if not holds_study(folder)])
    return 0


def open_folder(folder: Path) -> Runner[Any]:
    """Return the `Runner` that computes and finishes an existing folder of a sweep or a network.

    Raises InputError if the folder holds no results, or only those of the command run.
    """
    if _holds_single_run(folder):
        raise InputError(f"{folder} holds a single run, not a sweep")
    return (
        NetworkRunner(RunStore(folder)) if holds_runs(folder) else SweepRunner(SweepStore(folder))
    )


def _holds_single_run(folder: Path) -> bool:
    return "run" in ResultsFolder(folder).identity


def _gather(shards: Sequence[Path], out: Path) -> None:
    """Copy the stored results of one experiment's shards into the folder `out`."""
    first = open_folder(shards[0]).store
    # Opening the others as the first one's kind refuses a sweep among networks, and the reverse.
    others = [type(first)(open_folder(folder).store.folder) for folder in shards[1:]]
    gather([first, *others], out)


def _plan_with_own_runs(folder: Path) -> Plan:
    """Return the plan of the study in a folder, in order to resume or merge its runs.

    Raises InputError if there is no study, or if it only compares folders that lie elsewhere.
    """
    if not holds_study(folder):
        raise InputError(f"{folder} holds no study, and cannot be merged with one")
    plan = Plan.load(folder)
    if plan.command == "compare":
        raise InputError(f"{folder} only compares other folders. Repeat safeskip compare instead.")
    return plan


def _resume_study(options: Namespace) -> int:
    """Finish each run of a study in turn, and then the study."""
    plan = _plan_with_own_runs(options.folder)
    with lock(plan.folder):
        for number, run in enumerate(plan.runs, start=1):
            say(f"run {number} of {len(plan.runs)}: {run.label}")
            with _reopen(plan, run) as runner:
                if missing := runner.store.missing():
                    runner.complete(missing, options.jobs, options.backend)
                study.finish_run(options, runner)
        return study.write_results(options, Study.read(plan.folder))


@contextlib.contextmanager
def _reopen(plan: Plan, run: PlannedRun) -> Iterator[Runner[Any]]:
    """Lock the folder of a study's run, and yield the `Runner` that computes what it lacks.

    The folder of a sweep that was never begun is created.
    """
    if plan.is_begun(run):
        with lock(plan.path(run)):
            yield open_folder(plan.path(run))
    elif conflict := plan.conflict(run):
        raise InputError(f"{conflict}. Repeat the study's command with --overwrite to replace it.")
    elif plan.command == "sweep":
        with claim_planned(plan, run, overwrite=False, shared=False) as runner:
            yield runner
    else:
        raise InputError(f"{plan.path(run)} is gone. Repeat the study's command to begin it anew.")


def _merge_studies(options: Namespace, out: Path) -> int:
    """Gather the shards of each run of a study, and finish the runs and the study."""
    first, *others = shards = [_plan_with_own_runs(folder) for folder in options.folders]
    earlier = earlier_plan(out, overwrite=False)
    for other in [*others, *([earlier] if earlier else [])]:
        if not other.has_same_runs(first):
            raise InputError(f"{other.folder} is not a shard of {first.folder}: its runs differ")
    merged = earlier or replace(first, folder=out)
    sources = []
    for index, run in enumerate(merged.runs):
        begun = [plan.path(plan.runs[index]) for plan in shards if plan.is_begun(plan.runs[index])]
        if not begun:
            raise InputError(
                f"cannot merge yet: {run.label} is not begun. See: safeskip status {first.folder}"
            )
        sources.append(begun)
    out.mkdir(parents=True, exist_ok=True)
    with lock(out, shared=True):
        if not earlier:
            merged.save(filter(None, map(first.replay, first.runs)))
        for run, folders in zip(merged.runs, sources, strict=True):
            with study.naming_errors(run.label):
                _gather(folders, merged.path(run))
            with lock(merged.path(run), shared=True):
                study.finish_run(options, open_folder(merged.path(run)))
        return study.write_results(options, Study.read(out))


def _progress(store: FolderOfParts, missing: Sequence[int]) -> str:
    """Return a phrase such as "30 of 500 cases done"."""
    total = store.parts[-1].stop
    done = total - sum(len(store.parts[index]) for index in missing)
    return f"{done} of {total} {store.unit} done"


def _print_study_status(plan: Plan) -> None:
    """Print how many runs of a study are done, a line for each other run, and what to do next."""
    if plan.command == "compare":
        print(f"{plan.folder}: a comparison of {len(plan.runs)} folders")
        return
    queue = cluster.read_queue() if any(plan.folder.glob("*/slurm")) else {}
    lines = []
    live: set[str] = set()
    for run in plan.runs:
        if not plan.is_begun(run):
            lines.append(f"{run.label}: {plan.conflict(run) or 'not begun'}")
            continue
        store = open_folder(plan.path(run)).store
        tasks = cluster.live_tasks(store, queue)
        live.update(tasks)
        if missing := store.missing():
            remedy = "" if tasks else f"; {describe_missing([store], missing)}"
            lines.append(f"{run.label}: {_progress(store, missing)}{remedy}")
    total = len(plan.runs)
    print(f"{plan.folder}: {total - len(lines)} of {total} runs done, {len(live)} Slurm tasks live")
    not_begun = [run for run in plan.runs if not plan.is_begun(run)]
    if plan.command == "sweep" and missing_trainings(map(plan.settings, not_begun)):
        # A user who has just submitted the study must not be sent to train on the login node.
        lines.append(
            "some policies are not trained yet. Slurm tasks that train are not counted here: "
            "see squeue. If none is live, repeat the study's command."
        )
    elif lines and not live:
        lines.append(f"to finish it on this machine: safeskip resume {plan.folder}")
    elif not lines and not (plan.folder / "study.csv").exists():
        lines.append(f"ready for: safeskip merge {plan.folder}")
    for line in lines:
        print(f"  {line}")


def _print_differences(folders: Sequence[Path]) -> None:
    """Print every key in which each folder differs from the first."""
    if len(folders) < 2:
        return
    first, *others = folders
    expected = _described_identity(first)
    for folder in others:
        found = _described_identity(folder)
        if holds_runs(folder) != holds_runs(first):
            print(f"of {first} and {folder}, one holds a sweep and the other a network's runs")
        elif keys := differing_keys([expected, found]):
            print(f"{folder} differs from {first}:")
            for key in keys:
                here, there = (as_text(each.get(key)) or "none" for each in (found, expected))
                print(f"  {key} is {here}, against {there}")
        else:
            print(f"{folder} has the same settings as {first}")


def _described_identity(folder: Path) -> Mapping[str, Any]:
    """Return the settings on which a folder's results depend, as a flat mapping for display.

    Nested keys are joined by dots. The scenario's name and description are included, and so is the
    checksum of each trained policy.
    """
    identity = ResultsFolder(folder).identity
    checksums = identity.get("networks", {})
    return {
        "name": identity["scenario"]["name"],
        "description": identity["scenario"]["description"],
        **identity_keys(identity),
        **{f"the checksum of {policy}": checksum[:8] for policy, checksum in checksums.items()},
        "--emission-output": identity.get("emission_output"),
        "--case": identity.get("run", {}).get("case"),
    }
