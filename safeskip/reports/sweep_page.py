"""The report of a sweep: which tables and figures it has, and their captions."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates.verifier import describe_claim
from safeskip.reports import figures, sweep_figures, sweep_tables
from safeskip.reports.page import FigurePlan, write_page
from safeskip.reports.sweep_tables import (
    Measure,
    case_lengths,
    legend,
    main_measure,
    main_table,
    own_car_phrase,
    problems,
)
from safeskip.results.statistics import per_case_savings
from safeskip.scenarios.policies import BASELINE, FORESIGHTED, SAME_GAP
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import PLAUSIBLE
from safeskip.sweeps.steps import LONG_RUN_STEPS, Sketch
from safeskip.sweeps.summary import SweepSummary, Table, is_unsafe
from safeskip.sweeps.sweep import SweepStore

# These policies do not decide by the state, so a map of their decisions would show nothing.
_UNMAPPED = (BASELINE, "random", "periodic", *FORESIGHTED)
_MAX_MAPS = 3


def write_report(
    folder: Path, experiment: Experiment, table: Table, summary: SweepSummary, jobs: int
) -> None:
    """Write a sweep's report.html, and its figures as PNG and PDF."""
    margins = experiment.scenario.sets.margins
    write_page(
        folder,
        "sweep.html.jinja",
        _plan_figures(folder, experiment, table, main_measure(summary)),
        jobs=1 if experiment.runs_user_code else jobs,
        summary=summary,
        unsafe=is_unsafe(summary),
        problems=problems(summary),
        main=main_table(summary),
        own_car=own_car_phrase(summary),
        lengths=case_lengths(summary),
        legend=legend(summary),
        meters=sweep_tables.meter_table(summary),
        remarks=sweep_tables.remarks(summary),
        ride=sweep_tables.ride_table(summary) if experiment.scenario.car else None,
        plausible=PLAUSIBLE,
        margins={describe_claim(claim): margin for claim, margin in margins.items()},
    )


def _plan_figures(
    folder: Path, experiment: Experiment, table: Table, measure: Measure
) -> Iterator[FigurePlan]:
    """Yield the figures that apply to this sweep, in the order of the report."""
    scenario, policies = experiment.scenario, experiment.policies
    palette, featured = figures.colours(policies), _featured_policy(experiment)
    if not np.isnan(table[featured, "tracking_error"]).any():
        yield _plan_trade_off(experiment, table)
    savings = {}
    if BASELINE in policies and (table[BASELINE, measure.column] > 0).any():
        savings = {
            name: per_case_savings(table[name, measure.column], table[BASELINE, measure.column])
            for name in policies
            if name != BASELINE
        }
    if savings:
        caption = f"How many cases fall in each range of {measure.quantity} saved."
        draw = partial(figures.histogram, savings, palette, measure.quantity)
        yield FigurePlan("savings", "Savings", caption, draw)

    score = savings.get(featured, -table[featured, measure.column])
    cases = _typical_and_worst(score, table[featured, "violations"])
    shown = [BASELINE, featured] if BASELINE in policies and featured != BASELINE else [featured]
    sketches = _sketches(folder, experiment, table, cases.values(), shown)
    yield _plan_sets(experiment, sketches)
    for kind, number in cases.items():
        yield _plan_case(experiment, table, measure, kind, number, sketches[number])

    mapped = [name for name in experiment.monitored if name not in _UNMAPPED][-_MAX_MAPS:]
    is_small = len(scenario.system.A) <= figures.MAX_DRAWN
    if mapped and is_small and scenario.plant.is_ideal:
        yield _plan_decisions(experiment, mapped, sketches[cases["typical"]][featured])
    if scenario.car:
        changes = {name: table[name, "speed_change_mps"] for name in policies}
        caption = (
            "A policy that ends slower than no-skip has spent kinetic energy, and part of its "
            "saving is borrowed. Dots are means; bars hold half of the cases, lines nine in ten."
        )
        draw = partial(sweep_figures.speed_changes, changes, palette)
        yield FigurePlan("speed-change", "Change in speed", caption, draw)


def _featured_policy(experiment: Experiment) -> str:
    """Return the policy whose typical and worst cases the report draws.

    It is the last monitored policy other than the baseline and `hindsight`. If there is none, it is
    the last policy that can be run again by itself, as `idm-same-gap` cannot.
    """
    monitored = [name for name in experiment.monitored if name not in (BASELINE, "hindsight")]
    rerunnable = [name for name in experiment.policies if name != SAME_GAP]
    return (monitored or rerunnable)[-1]


def _typical_and_worst(score: Array, violations: Array) -> dict[str, int]:
    """Return the number of the case with the median score, and of the worst if that is another.

    The worst case has the most violations or, if there are none, the lowest score. Both arrays
    have the shape (cases,).
    """
    ranked = np.argsort(score, kind="stable")[: np.count_nonzero(~np.isnan(score))]
    typical = int(ranked[len(ranked) // 2])
    worst = int(violations.argmax() if violations.any() else ranked[0])
    return {"typical": typical} | ({} if worst == typical else {"worst": worst})


def _sketches(
    folder: Path, experiment: Experiment, table: Table, numbers: Iterable[int], policies: list[str]
) -> dict[int, dict[str, Sketch]]:
    """Return the time series to draw of the cases with these numbers, by case and policy.

    The series of a long case were stored with its results. Any other case is run again.
    """
    sketches: dict[int, dict[str, Sketch]] = {}

    def run_again(policy: str, number: int) -> Sketch:
        trajectory = experiment.trajectory(world, policy, number, experiment.case(number))
        return Sketch.of(experiment.scenario.plant, trajectory)

    with experiment.world("libsumo") as world:
        for number in numbers:
            stored = {}
            if table[policies[0], "steps"][number] > LONG_RUN_STEPS:
                rows = (
                    SweepStore(folder).read_part(number) or []
                )  # Such a case is a part of its own.
                stored = {row.policy: Sketch.from_json(row.sketch) for row in rows if row.sketch}
            sketches[number] = {p: stored.get(p) or run_again(p, number) for p in policies}
    return sketches


def _plan_case(
    experiment: Experiment,
    table: Table,
    measure: Measure,
    kind: str,
    number: int,
    sketches: dict[str, Sketch],
) -> FigurePlan:
    """Describe the figure, yet to be drawn, of the "typical" or "worst" case over time.

    `sketches` holds the case's time series by policy. The last policy is the one for which the case
    is typical or worst.
    """
    *_, (featured, sketch) = sketches.items()
    used = [f"{table[name, measure.column][number]:.4g} under {name}" for name in sketches]
    rank = "the median" if kind == "typical" else "the worst"
    caption = f"Case {number}, {rank} for {featured}. "
    caption += f"Its {measure.quantity} is {' and '.join(used)}"
    unit = "grams" if measure.unit == "g" else measure.unit
    caption += f", in {unit}. Dashed lines bound the safe gap." if experiment.scenario.car else "."
    if sketch.measured.size:
        caption += f" Lines are true values, and black dots the measurements under {featured}."
    if sketch.thinned:
        caption += " The lines are thinned, and keep each stretch's extremes."
    palette = figures.colours(experiment.policies)
    draw = partial(sweep_figures.time_series, experiment.scenario, sketches, palette)
    return FigurePlan(f"{kind}-case", f"The {kind} case", caption, draw)


def _plan_trade_off(experiment: Experiment, table: Table) -> FigurePlan:
    """Describe the figure that sets solves, energy and tracking error against each other."""
    points = {
        name: [
            100 * (1 - table[name, "skips"].sum() / table[name, "steps"].sum()),
            table[name, "energy"].mean(),
            table[name, "tracking_error"].mean(),
        ]
        for name in experiment.policies
    }
    caption = "What each policy pays in solves, energy and tracking error. Lower is better in each."
    draw = partial(sweep_figures.trade_off, points, figures.colours(experiment.policies))
    return FigurePlan("trade-off", "The trade-off", caption, draw)


def _plan_sets(experiment: Experiment, sketches: dict[int, dict[str, Sketch]]) -> FigurePlan:
    """Describe the figure of X, X_I and X′, with the state paths of the runs kept for plotting."""
    paths: dict[str, list[Array]] = {}
    for by_policy in sketches.values():
        for name, sketch in by_policy.items():
            paths.setdefault(name, []).append(sketch.states)
    states = len(experiment.scenario.system.A)
    caption = (
        "The certified sets, with the cases below drawn over them. A dot marks each start. X′ is "
        "drawn for the idle input. A policy with other skip inputs, such as eco, can skip outside "
        "it too."
    )
    if states > 2:
        caption += " The sets are cut at the operating point, and the paths are projected."
    if not experiment.scenario.plant.is_ideal:
        caption += (
            " The paths are the true states, which must stay in X. X_I and X′ hold the monitor's "
            "estimate or prediction of the state, so a path may leave them."
        )
    if not np.isfinite(experiment.scenario.system.X.bounds).all():
        caption += " Where X has no bound, the drawing is cut off."
    if experiment.scenario.sets.has_plans:
        caption += " X_I and X′ are drawn in part: beyond, the controller's plan proves safety."
    if states > figures.MAX_DRAWN:
        caption += f" Of {states} states, these figures show those that went farthest."
    draw = partial(figures.sets, experiment.scenario, paths, figures.colours(experiment.policies))
    return FigurePlan("sets", "The three sets", caption, draw)


def _plan_decisions(experiment: Experiment, policies: list[str], typical: Sketch) -> FigurePlan:
    """Describe the figure that maps each policy's decisions over the states.

    A front car, if there is one, is taken to hold its median speed in the typical case.
    """
    caption = "What each policy does at a state, after the idle input"
    signal = np.zeros_like(experiment.case(0).signals[0])
    if experiment.scenario.car:
        signal += np.median(typical.cars[:, 2])
        caption += f", behind a front car that holds {signal[0]:.1f} m/s"
    if len(experiment.scenario.system.A) > 2:
        caption += ", with the other states at the operating point"
    draw = partial(sweep_figures.decision_maps, experiment, policies, signal)
    return FigurePlan("decisions", "Decisions", f"{caption}.", draw)
