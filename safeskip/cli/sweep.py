"""The commands sweep, which runs many cases of a scenario, and run, which records one case."""

import contextlib
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from safeskip.cli import say, study
from safeskip.cli.execution import Results, Runner, carry_out, missing_trainings, wrap
from safeskip.cli.options import (
    build_experiment,
    check_experiment,
    experiment_folder,
    overrides,
    prepare_experiment,
    read_recording,
    replay_sizes,
)
from safeskip.errors import InputError
from safeskip.reports import sweep_tables, tables
from safeskip.reports.sweep_tables import heading, legend, main_table, problems
from safeskip.scenarios.loader import load_settings, shipped_scenarios
from safeskip.scenarios.scenario import Scenario
from safeskip.storage import as_csv, slug
from safeskip.studies.plan import Plan, PlannedRun, assign_folders, earlier_plan, split_scenarios
from safeskip.sweeps import replay, single_case, sweep
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import header
from safeskip.sweeps.summary import describe, is_unsafe
from safeskip.sweeps.sweep import SweepStore, begun_earlier, claim


def sweep_command(options: Namespace) -> int:
    """Compare policies over the cases of one scenario, of every shipped one, or of a study."""
    changes = overrides(options, "cases", "steps", "seed", "policies", "meters")
    names = (
        _sweepable_scenarios() if options.scenario == "all" else split_scenarios(options.scenario)
    )
    if options.vary or (len(names) > 1 and options.scenario != "all"):
        return _sweep_study(options, names, changes)
    claims = (
        partial(_claim_for_sweep, folder, experiment, options.overwrite)
        for experiment, folder in _experiments(options, names, changes)
    )
    on_nodes = [load_settings(name, changes) for name in names] if options.cluster else []
    return carry_out(options, claims, trainings=missing_trainings(on_nodes))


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
    experiment = _experiment_to_continue(folder, experiment, options.overwrite)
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
    used = f"{row.energy:.4g} of energy" if row.fuel_g is None else f"{row.fuel_g:.1f} g of fuel"
    say(f"{policy} used {used} and skipped {row.skips} of {row.steps} steps")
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


@contextlib.contextmanager
def claim_planned(
    plan: Plan, run: PlannedRun, overwrite: bool, shared: bool
) -> Iterator[SweepRunner]:
    """Build one sweep of a study from study.json alone, lock its folder, and yield its runner.

    The runner is the object that computes the missing cases. The sweep's missing policies are
    trained first.
    """
    with study.naming_errors(run.label):
        scenario = Scenario(plan.settings(run))
        experiment = build_experiment(
            scenario, plan.replay(run), plan.emission_output, plan.compiled
        )
    folder = plan.path(run)
    experiment = _experiment_to_continue(folder, experiment, overwrite)
    with _claim_for_sweep(folder, experiment, overwrite, shared) as runner:
        yield runner


def _sweep_study(options: Namespace, names: Sequence[str], changes: dict[str, Any]) -> int:
    """Plan a study of sweeps, check every run before any work, and carry the study out."""
    resolved = list(study.resolve_grid(options, names, changes))
    recording = read_recording(options)
    runs, replays = [], {}
    for name, values, settings in resolved:
        sizes = replay_sizes(settings, changes | values)
        if recording and sizes not in replays:
            replays[sizes] = replay.cut(recording, *sizes)
        trace = replays[sizes].identity if recording else None
        runs.append(PlannedRun(name, values, settings.model_dump(mode="json"), trace))

    stems = ["all"] if options.scenario == "all" else [Path(name).stem for name in names]
    fixed = [changes, runs[0].trace, options.compiled, options.emission_output]
    folder = study.study_folder(options, stems, fixed)
    earlier = earlier_plan(folder, overwrite=options.overwrite)
    runs = assign_folders(runs, earlier)
    plan = Plan(folder, "sweep", runs, options.compiled, options.emission_output)
    study.refuse_conflicts(options, plan, earlier)
    trainings = missing_trainings(settings for _, _, settings in resolved)
    study.announce(options, plan, trainings)

    notes: dict[str, None] = {}  # Each broken assumption is said once, and in order.
    for run, (_, _, settings) in zip(runs, resolved, strict=True):
        if not plan.is_begun(run):
            cases = replays.get(replay_sizes(settings, changes | run.values))
            with study.naming_errors(run.label):
                scenario = check_experiment(settings, cases, plan.emission_output, plan.compiled)
                if recording:
                    notes |= dict.fromkeys(replay.broken_assumptions(recording, scenario.plant))
    for note in notes:
        say(note)

    with study.locked(options, plan):
        plan.save(replays.values())
        claims = (partial(claim_planned, plan, run, options.overwrite) for run in runs)
        return study.carry_out_study(options, plan, claims, trainings)


def _sweepable_scenarios() -> list[str]:
    """Return the shipped scenarios that have cases, and say which others there are."""
    names = []
    for name in shipped_scenarios():
        if load_settings(name).plant.command == "sweep":
            names.append(name)
        else:
            say(f"{name} has no cases to sweep. Run it with: safeskip network town")
    return names


def _experiments(
    options: Namespace, names: Sequence[str], changes: dict[str, Any]
) -> Iterator[tuple[Experiment, Path]]:
    """Yield the experiment of each scenario, with its results folder."""
    is_all = options.scenario == "all"
    for name in names:
        experiment = prepare_experiment(options, name, changes)
        if options.out:
            folder = options.out / name if is_all else options.out
        else:
            folder = experiment_folder(experiment, bool(changes))
        yield _experiment_to_continue(folder, experiment, options.overwrite), folder


def _experiment_to_continue(folder: Path, experiment: Experiment, overwrite: bool) -> Experiment:
    """Return the folder's own experiment if an earlier version began it, or else this one."""
    if overwrite or not (begun := begun_earlier(folder, experiment)):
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
