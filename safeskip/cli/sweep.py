"""The commands sweep, which runs many cases of a scenario, and run, which records one case."""

import contextlib
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from safeskip.cli import say
from safeskip.cli.execution import Results, Runner, carry_out, wrap
from safeskip.cli.options import experiment_folder, overrides, prepare_experiment
from safeskip.errors import InputError
from safeskip.reports import sweep_tables, tables
from safeskip.reports.sweep_tables import heading, legend, main_table, problems
from safeskip.scenarios.loader import load_settings, shipped_scenarios
from safeskip.storage import as_csv, slug
from safeskip.sweeps import single_case, sweep
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import header
from safeskip.sweeps.summary import describe, is_unsafe
from safeskip.sweeps.sweep import SweepStore, begun_earlier, claim


def sweep_command(options: Namespace) -> int:
    """Compare policies over the cases of one scenario, or of every shipped one."""
    claims = (
        partial(_claim_for_sweep, folder, experiment, options.overwrite)
        for experiment, folder in _experiments(options)
    )
    return carry_out(options, claims)


def run_command(options: Namespace) -> int:
    """Run one case under one policy, write steps.csv, and print the case's row of cases.csv."""
    changes = overrides(options, "cases", "steps", "seed", "meters")
    policy, number = options.policy, options.case
    experiment = prepare_experiment(options, options.scenario, changes | {"policies": [policy]})
    if experiment.replay and number >= experiment.cases:
        raise InputError(f"--case {number}: the trace has the cases 0 to {experiment.cases - 1}")
    gui = single_case.gui_options(experiment, options.delay) if options.gui or options.gif else None
    suffix = f"-{slug(policy)}-case{number}"
    folder = options.out or experiment_folder(experiment, bool(changes), suffix)
    experiment = _experiment_to_continue(options, folder, experiment)
    with claim(folder, experiment, overwrite=options.overwrite, run={"case": number}):
        row = single_case.run_case(experiment, number, folder, options.backend, gui, options.gif)
    if row is None:
        say("the window was closed before the end, so no steps were written")
        return 0
    print(as_csv([header(experiment.identity), row.cells()]), end="")
    is_monitored = policy in experiment.monitored
    if row.note:
        say(describe(row) + (f"; {row.violations} states outside X" if row.violations else ""))
    if experiment.replay and experiment.replay.grades is not None:
        say(sweep_tables.grade_note(experiment.meters))
    if unscored := [column for column, value in row.metered.items() if value is None]:
        say(f"{', '.join(unscored)}: not scored, as that meter's car could not follow this run")
    say(f"the steps are in {folder / 'steps.csv'}")
    return int(is_monitored and bool(row.violations or row.collisions))


class SweepRunner(Runner[SweepStore]):
    """Runs the cases of a sweep. Without an `experiment`, it rebuilds the one in the folder."""

    def __init__(self, store: SweepStore, experiment: Experiment | None = None) -> None:
        super().__init__(store)
        self._experiment = experiment

    def complete(self, parts: Sequence[int], jobs: int, backend: str) -> None:
        self._experiment = self._experiment or self.store.unchanged_experiment()
        sweep.complete(self.store, self._experiment, parts, jobs, backend)

    def write_results(self, jobs: int, *, with_report: bool) -> Results:
        # No case is run here, so the code and SUMO need not be those that began the sweep.
        experiment = self._experiment or self.store.experiment()
        meanwhile = _import_report_writer if with_report else None
        table, summary = sweep.finish(self.store, experiment, jobs, meanwhile)
        if with_report:
            _import_report_writer()(self.store.folder, experiment, table, summary, jobs)
        lines = [
            heading(summary),
            tables.as_text(main_table(summary)),
            wrap(legend(summary)),
        ]
        if rows := sweep_tables.meter_table(summary):
            lines += ["", tables.as_text(rows, labels=2)]
        lines += map(wrap, sweep_tables.remarks(summary))
        if experiment.compiled:
            lines += ["", tables.as_text(sweep_tables.compiled_table(table, summary))]
        return Results("\n".join(lines), list(problems(summary)), is_unsafe(summary))


def _experiments(options: Namespace) -> Iterator[tuple[Experiment, Path]]:
    """Yield each experiment that the options ask for, with its results folder."""
    changes = overrides(options, "cases", "steps", "seed", "policies", "meters")
    is_all = options.scenario == "all"
    for name in shipped_scenarios() if is_all else [options.scenario]:
        if is_all and load_settings(name).plant.command != "sweep":
            say(f"{name} has no cases to sweep. Run it with: safeskip network town")
            continue
        experiment = prepare_experiment(options, name, changes)
        if options.out:
            folder = options.out / name if is_all else options.out
        else:
            folder = experiment_folder(experiment, bool(changes))
        yield _experiment_to_continue(options, folder, experiment), folder


def _experiment_to_continue(options: Namespace, folder: Path, experiment: Experiment) -> Experiment:
    """Return the folder's own experiment if an earlier version began it, or else this one."""
    if options.overwrite or not (begun := begun_earlier(folder, experiment)):
        return experiment
    lacking = " without meters" if experiment.meters and not begun.meters else ""
    say(
        f"{folder} was begun{lacking} by an earlier version. It goes on so, with the "
        "trained policies that it holds. --overwrite starts anew."
    )
    return begun


@contextlib.contextmanager
def _claim_for_sweep(
    folder: Path, experiment: Experiment, overwrite: bool, shared: bool
) -> Iterator[SweepRunner]:
    with claim(folder, experiment, overwrite=overwrite, shared=shared) as store:
        yield SweepRunner(store, experiment)


def _import_report_writer() -> Callable[..., None]:
    """Import the writer of report.html only when it is needed, as matplotlib is slow to import."""
    from safeskip.reports.sweep_page import write_report

    return write_report
