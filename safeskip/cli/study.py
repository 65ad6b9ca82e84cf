"""What sweep and network do when they are given several runs, and the command compare.

Each run of a study has an ordinary results folder, which `carry_out` fills here, in shards or on a
cluster. The study's own table and report are written afterwards.
"""

import contextlib
import copy
import gc
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from safeskip.cli import say
from safeskip.cli.execution import Claim, Runner, Training, carry_out, missing_trainings, wrap
from safeskip.cli.options import overrides
from safeskip.errors import InputError
from safeskip.networks.runs import RunStore, copy_baselines, require_same_baselines
from safeskip.reports import study_tables, tables
from safeskip.results.folder import holds_study, lock
from safeskip.scenarios.loader import load_settings
from safeskip.scenarios.settings import Settings
from safeskip.storage import digest, slug
from safeskip.studies.plan import (
    Plan,
    PlannedRun,
    assign_folders,
    earlier_plan,
    grid,
    parse_values,
    parse_variations,
    run_label,
)
from safeskip.studies.savings import read_run
from safeskip.studies.study import Study, relative_path

# These options of network are no keys of the scenario, and yet change what its folder holds.
_NETWORK_DESIGN = (
    *("share", "seeds", "seconds", "warm_up", "types", "classes", "slower", "route"),
    "keep_outputs",
)


def compare_command(options: Namespace) -> int:
    """Write one table and one report for finished folders, and nothing into those folders."""
    folders: list[Path] = []
    for given in options.folders:
        is_study = holds_study(given)
        folders += Plan.load(given).finished_folders() if is_study else [given]
    places = [folder.resolve() for folder in folders]
    for folder, place in zip(folders, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{folder} is given twice. List each folder once.")
    out = options.out or Path("results") / f"compare-{digest(list(map(str, places)))[:6]}"
    for given in [*options.folders, *folders]:
        if out.resolve().is_relative_to(given.resolve()):
            raise InputError(f"--out {out} would write into {given}. Give a folder outside it.")
    study = Study(out, [read_run(folder) for folder in folders])
    runs = [
        PlannedRun(run.scenario, {}, {}, None, study.value(run, "folder")) for run in study.runs
    ]
    if not options.overwrite and (earlier := earlier_plan(out, overwrite=False)):
        kept = {relative_path(folder, out) for folder in folders}
        if earlier.command != "compare" or not kept >= {run.folder for run in earlier.runs}:
            raise InputError(
                f"{out} holds another study. Give another --out, or --overwrite to replace it."
            )
    earlier_plan(out, overwrite=True)  # This refuses what not even --overwrite may replace.
    out.mkdir(parents=True, exist_ok=True)
    with lock(out):
        Plan(out, "compare", runs).save()
        return write_results(options, study)


def network_study(options: Namespace, claims: Callable[[Namespace], Iterable[Claim]]) -> int:
    """Compare piloted vehicles with their baselines once for each combination of --vary's values.

    `claims` checks the network that some options describe, and yields the function that opens and
    locks its results folder.
    """
    if options.gui:
        raise InputError("--gui shows one run; leave out --vary")
    changes = overrides(options, "policies", "seed", "meters")
    flags = {"plant.time_price": options.time_price, "plant.signal_range": options.signal_range}
    changes |= {key: value for key, value in flags.items() if value is not None}
    runs, trained = [], []
    for name, values, settings in resolve_grid(options, [options.scenario], changes):
        runs.append(PlannedRun(name, values, settings.model_dump(mode="json")))
        if settings.plant.command == "sweep":  # Other scenarios have no trained policies.
            is_given = "policies" in changes | values
            trained.append(
                settings if is_given else settings.model_copy(update={"policies": ["eco"]})
            )
    design = [options.file, options.scenario, *(getattr(options, key) for key in _NETWORK_DESIGN)]
    folder = study_folder(options, [Path(options.file).stem, "network"], [changes, design])
    earlier = earlier_plan(folder, overwrite=options.overwrite)
    plan = Plan(folder, "network", assign_folders(runs, earlier))
    refuse_conflicts(options, plan, earlier)
    trainings = missing_trainings(trained)
    announce(options, plan, trainings)

    def all_claims() -> Iterator[Claim]:
        checked: list[Claim] = []
        for run in plan.runs:
            changed = copy.copy(options)
            changed.set = [*options.set, *(f"{key}={text}" for key, text in run.values.items())]
            changed.vary, changed.out = [], plan.path(run)
            with naming_errors(run.label):
                checked += claims(changed)
        for claim in checked:  # With every folder begun, resume needs nothing but the folders.
            with claim(True):
                pass
        plan.save()
        for claim in checked:
            yield _with_baselines_from(plan.path(plan.runs[0]), claim)

    with locked(options, plan):
        return carry_out_study(options, plan, all_claims(), trainings)


def _with_baselines_from(folder: Path, claim: Claim) -> Claim:
    """Wrap `claim`, which opens and locks a results folder, so that it also copies baselines.

    The baselines' runs are copied from `folder`, if they would be the same in both.
    """

    @contextlib.contextmanager
    def claim_and_copy(shared: bool) -> Iterator[Runner[Any]]:
        with claim(shared) as runner:
            source = RunStore(folder)
            with contextlib.suppress(InputError):  # Other baselines are simulated anew.
                require_same_baselines(source, runner.store.identity)
                copy_baselines(source, runner.store)
            yield runner

    return claim_and_copy


def resolve_grid(
    options: Namespace, scenarios: Sequence[str], changes: Mapping[str, Any]
) -> Iterator[tuple[str, dict[str, str], Settings]]:
    """Yield the scenario, the varied values and the checked settings of each run of a study.

    `changes` are the overrides that all runs share. Raises InputError, which names the run, if
    some settings are not valid.
    """
    variations = parse_variations(options.vary)
    for key in variations:
        if key in changes:
            raise InputError(f"{key} is both varied and set to {changes[key]}. Leave one out.")
    for name, values in grid(scenarios, variations, options.max_runs):
        varied = parse_values(values)
        with naming_errors(run_label(name, values)):
            settings = load_settings(name, {**changes, **varied})
        yield name, values, settings


@contextlib.contextmanager
def naming_errors(label: str) -> Iterator[None]:
    """Put a run's label before the message of an InputError in the block, unless it is there."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {str(error).removeprefix(f'{label}: ')}") from None


def study_folder(options: Namespace, names: Sequence[str], fixed: Sequence[Any]) -> Path:
    """Return the study's folder: that of --out, or else one in results/.

    The default name has six hexadecimal digits, which depend on the keys that are varied and on the
    `fixed` options. They do not depend on the varied values, so a study that is given another value
    keeps its folder.
    """
    keys = sorted(parse_variations(options.vary))
    mark = f"-{digest(keys, fixed)[:6]}" if keys or any(fixed) else ""
    return options.out or Path("results") / f"{slug('-'.join(names))}-study{mark}"


def refuse_conflicts(options: Namespace, plan: Plan, earlier: Plan | None) -> None:
    """Raise InputError if the study would replace results in its folder without --overwrite."""
    if options.overwrite:
        return
    conflicts = [plan.conflict(run) for run in plan.runs]
    if earlier and earlier.command != plan.command:
        conflicts.insert(0, f"{plan.folder} holds a study of safeskip {earlier.command}")
    if conflict := next(filter(None, conflicts), None):
        raise InputError(f"{conflict}. Give another --out, or --overwrite to replace it.")


def announce(options: Namespace, plan: Plan, trainings: Sequence[Training]) -> None:
    """Say how many runs and trainings a study needs, and refuse options that do not go together."""
    finished = sum(plan.is_finished(run) for run in plan.runs)
    # Which of a network's runs --overwrite replaces is known only once the network is loaded.
    may_replace = options.overwrite and plan.command == "network"
    done = f" ({finished} finished already)" if finished and not may_replace else ""
    runs = "1 run" if len(plan.runs) == 1 else f"{len(plan.runs)} runs"
    needed = "1 training" if len(trainings) == 1 else f"{len(trainings)} trainings"
    say(f"this study has {runs}{done} and needs {needed}")
    carry_out(options, [])  # With no folder to work on, this only checks the options.


def locked(options: Namespace, plan: Plan) -> AbstractContextManager[None]:
    """Create a study's folder, and return its lock, which is shared under --shard or --cluster."""
    plan.folder.mkdir(parents=True, exist_ok=True)
    return lock(plan.folder, shared=bool(options.shard or options.cluster))


def carry_out_study(
    options: Namespace, plan: Plan, claims: Iterable[Claim], trainings: Sequence[Training] = ()
) -> int:
    """Do a study's runs here, as a shard or on a cluster, write its results, and return the status.

    `claims` yields, for each run in turn, a function that opens and locks its results folder. The
    caller holds the study's lock, and saves the plan no later than the first of these functions is
    taken.
    """

    def one_at_a_time() -> Iterator[Claim]:
        for number, (run, claim) in enumerate(zip(plan.runs, claims, strict=True), start=1):
            if not options.cluster:
                say(f"run {number} of {len(plan.runs)}: {run.label}")
            yield claim

    carry_out(options, one_at_a_time(), trainings=trainings, finish_folder=finish_run)
    if options.shard or options.no_wait:
        return 0
    return write_results(options, Study.read(plan.folder))


def finish_run(options: Namespace, runner: Runner[Any]) -> int:
    """Write the table, summary and report of a study's finished run, unless they all exist.

    Nothing is printed. The exit status is always 0, since the study judges all of its runs at the
    end.
    """
    store = runner.store
    needed = [store.table, "summary.json", *([] if options.no_report else ["report.html"])]
    if not all((store.folder / name).exists() for name in needed):
        runner.write_results(options.jobs, with_report=not options.no_report)
        if not options.no_report:
            gc.collect()  # Figures refer to themselves, and would otherwise pile up over the runs.
    return 0


def write_results(options: Namespace, study: Study) -> int:
    """Write and print the table of a finished study, and return the exit status."""
    study.write_table()
    if not options.no_report:
        from safeskip.reports.study_page import write_report  # matplotlib is slow to import.

        write_report(study)
    lines = [study_tables.title(study), tables.as_text(*study_tables.main_table(study))]
    lines += [wrap(study_tables.legend(study)), ""]
    if differences := study_tables.difference_table(study):
        lines.append(tables.as_text(differences, labels=2))
    lines.append(wrap(study_tables.difference_legend(study)))
    print("\n".join(lines), flush=True)
    for problem in study_tables.problems(study):
        say(problem)
    say(f"the results are in {study.folder}")
    return int(any(run.is_unsafe for run in study.runs))
