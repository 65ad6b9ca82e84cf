"""The commands sweep and run."""

import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from safeskip.cli import options as given
from safeskip.cli import say
from safeskip.cli.execution import Steps, carry_out
from safeskip.errors import InputError
from safeskip.reports import sweep_tables, tables
from safeskip.scenarios.loader import load_settings, shipped_scenarios
from safeskip.storage import as_csv, slug
from safeskip.sweeps import single_case, sweep
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import header
from safeskip.sweeps.summary import describe, is_unsafe
from safeskip.sweeps.sweep import Store, begun_earlier, claim

_WIDTH = 110  # About that of the main table.


def sweep_command(options: Namespace) -> int:
    return carry_out(options, (_steps(options, *each) for each in _prepared(options)))


def _steps(options: Namespace, experiment: Experiment, folder: Path) -> Steps[Store]:
    jobs, backend = options.jobs, options.backend
    return Steps(
        claim=lambda shared: claim(folder, experiment, overwrite=options.overwrite, shared=shared),
        complete=lambda store, parts: sweep.complete(store, experiment, parts, jobs, backend),
        resume=partial(sweep.resume, backend=backend),
        finish=lambda store: finish(options, store, experiment),
    )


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


def finish(options: Namespace, store: Store, experiment: Experiment) -> int:
    jobs = getattr(options, "jobs", 1)
    table, summary = sweep.finish(store, experiment, jobs, None if options.no_report else _reporter)
    if not options.no_report:
        _reporter()(store.folder, experiment, table, summary, jobs)
    print(tables.heading(summary))
    print(tables.as_text(tables.main_table(summary)))
    print(textwrap.fill(tables.legend(summary), _WIDTH), flush=True)
    if rows := sweep_tables.rows(summary):
        print(f"\n{tables.as_text(rows, labels=2)}", flush=True)
    for remark in sweep_tables.remarks(summary):
        print(textwrap.fill(remark, _WIDTH, break_on_hyphens=False), flush=True)
    if experiment.compiled:
        print(f"\n{tables.as_text(sweep_tables.compiled_rows(table, summary))}", flush=True)
    for problem in tables.problems(summary):
        say(problem)
    say(f"the results are in {store.folder}")
    return int(is_unsafe(summary))


def _reporter() -> Callable[..., None]:
    from safeskip.reports.sweep_page import write_report  # matplotlib is slow to import.

    return write_report


def run_command(options: Namespace) -> int:
    changes = given.overrides(options, "cases", "steps", "seed", "meters")
    policy, number = options.policy, options.case
    experiment = given.experiment(options, options.scenario, changes | {"policies": [policy]})
    if experiment.replay and number >= experiment.cases:
        raise InputError(f"--case {number}: the trace has the cases 0 to {experiment.cases - 1}")
    gui = single_case.gui_options(experiment, options.delay) if options.gui or options.gif else None
    suffix = f"-{slug(policy)}-case{number}"
    folder = options.out or given.default_folder(experiment, bool(changes), suffix)
    experiment = _as_begun(options, folder, experiment)
    with claim(folder, experiment, overwrite=options.overwrite, run={"case": number}):
        row = single_case.run_case(experiment, number, folder, options.backend, gui, options.gif)
    if row is None:
        say("the window was closed before the end, so no steps were written")
        return 0
    print(as_csv([header(experiment.identity), row.cells()]), end="")
    guaranteed = policy in experiment.monitored
    if row.note:
        say(describe(row) + (f"; {row.violations} states outside X" if row.violations else ""))
    if experiment.replay and experiment.replay.grades is not None:
        say(sweep_tables.grade_note(experiment.meters))
    if unscored := [column for column, value in row.metered.items() if value is None]:
        say(f"{', '.join(unscored)}: not scored, as that meter's car could not follow this run")
    say(f"the steps are in {folder / 'steps.csv'}")
    return int(guaranteed and bool(row.violations or row.collisions))
