"""report.html: one file that needs nothing else."""

import base64
import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from safeskip.arrays import Array
from safeskip.reports import figures, sweep_tables, tables
from safeskip.reports.figures import decision_maps, time_series
from safeskip.reports.page import write_page
from safeskip.results import workers
from safeskip.results.statistics import per_case_savings
from safeskip.scenarios.policies import BASELINE, FORESIGHTED, SAME_GAP
from safeskip.simulation.hardware import is_ideal
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import PLAUSIBLE
from safeskip.sweeps.steps import LONG, Sketch
from safeskip.sweeps.summary import Table, is_unsafe
from safeskip.sweeps.sweep import Store

_UNMAPPED = (BASELINE, "random", "periodic", *FORESIGHTED)  # They do not choose by the state.

Plan = tuple[str, str, str, Callable[[], Figure]]
"""A figure's file name, title and caption, and what draws it."""


def write_report(
    folder: Path, experiment: Experiment, table: Table, summary: dict[str, Any], jobs: int
) -> None:
    """Write the report, and its figures as PNG and PDF."""
    plans, drawn = list(_figures(folder, experiment, table, tables.main_measure(summary))), []
    with figures.style():
        jobs = 1 if experiment.runs_user_code else jobs
        order = range(len(plans))[::-1]  # The slow ones come late in the report.
        images = [*workers.in_order(lambda i: figures.render(plans[i][3]()), order, jobs)]
        for (name, title, caption, _), image in zip(plans, reversed(images), strict=True):
            figures.write(image, folder / "figures" / name)
            drawn.append((title, caption, base64.b64encode(image[".png"])))
    write_page(
        folder / "report.html",
        "report.html.jinja",
        summary=summary,
        unsafe=is_unsafe(summary),
        problems=tables.problems(summary),
        main=tables.main_table(summary),
        own_car=tables.own_car(summary),
        lengths=tables.lengths(summary),
        legend=tables.legend(summary),
        meters=sweep_tables.rows(summary),
        remarks=sweep_tables.remarks(summary),
        ride=tables.ride_table(summary) if experiment.has_cars else None,
        plausible=PLAUSIBLE,
        figures=drawn,
        margins=experiment.scenario.sets.margins,
        scenario=json.dumps(summary["scenario"], indent=2, ensure_ascii=False),
    )


def _figures(
    folder: Path, experiment: Experiment, table: Table, main: tables.Measure
) -> Iterator[Plan]:
    policies, guarded = experiment.policies, list(experiment.monitored)
    palette, measure, what = figures.colours(policies), main.column, main.quantity
    rerunnable = [name for name in policies if name != SAME_GAP]
    featured = ([name for name in guarded if name not in (BASELINE, "hindsight")] or rerunnable)[-1]
    if not np.isnan(table[featured, "tracking_error"]).any():
        yield _trade_off(experiment, table)
    savings = {
        name: per_case_savings(table[name, measure], table[BASELINE, measure])
        for name in policies
        if name != BASELINE and BASELINE in policies and (table[BASELINE, measure] > 0).any()
    }
    if savings:
        caption = f"How many cases fall in each range of {what} saved."
        yield "savings", "Savings", caption, partial(figures.histogram, savings, palette, what)

    score = savings.get(featured, -table[featured, measure])
    chosen = _typical_and_worst(score, table[featured, "violations"])
    shown = [*dict.fromkeys([BASELINE, featured] if BASELINE in policies else [featured])]
    sketches = _sketches(folder, experiment, table, chosen.values(), shown)
    yield _sets(experiment, sketches)
    for kind, number in chosen.items():
        used = " and ".join(f"{table[name, measure][number]:.4g} under {name}" for name in shown)
        rank = "the median" if kind == "typical" else "the worst"
        caption = f"Case {number}, {rank} for {featured}. Its {what} is {used}"
        unit = "grams" if main.unit == "g" else main.unit
        caption += f", in {unit}. Dashed lines bound the safe gap." if experiment.has_cars else "."
        if sketches[number][featured].measured.size:
            caption += f" Lines are true values, and black dots what {featured} was told."
        if sketches[number][featured].thinned:
            caption += " The lines are thinned, and keep each stretch's extremes."
        figure = partial(time_series, experiment.scenario, sketches[number], palette)
        yield f"{kind}-case", f"The {kind} case", caption, figure

    mapped = [name for name in guarded if name not in _UNMAPPED][-3:]
    small = len(experiment.scenario.system.A) <= figures.MOST_DRAWN
    if mapped and small and is_ideal(experiment.scenario.plant):
        yield _decisions(experiment, mapped, sketches[chosen["typical"]][featured])
    if experiment.has_cars:
        changes = {name: table[name, "speed_change_mps"] for name in policies}
        caption = (
            "A policy that ends slower than no-skip has spent kinetic energy, and part of its "
            "saving is borrowed. Dots are means; bars hold half of the cases, lines nine in ten."
        )
        draw = partial(figures.speed_changes, changes, palette)
        yield "speed-change", "Change in speed", caption, draw


def _typical_and_worst(score: Array, violations: Array) -> dict[str, int]:
    """The median case, and if it is another, that with the most violations or the lowest score."""
    ranked = np.argsort(score, kind="stable")[: np.count_nonzero(~np.isnan(score))]
    typical = int(ranked[len(ranked) // 2])
    worst = int(violations.argmax() if violations.any() else ranked[0])
    return {"typical": typical} | ({} if worst == typical else {"worst": worst})


def _sketches(
    folder: Path, experiment: Experiment, table: Table, numbers: Iterable[int], policies: list[str]
) -> dict[int, dict[str, Sketch]]:
    """By case and policy. Those of a long case are in the store, and any other is run again."""
    found: dict[int, dict[str, Sketch]] = {}

    def run_again(policy: str, number: int) -> Sketch:
        trajectory = experiment.trajectory(world, policy, number, experiment.case(number))
        return Sketch.of(experiment.scenario.plant, trajectory)

    with experiment.world("libsumo") as world:
        for number in numbers:
            stored = {}
            if table[policies[0], "steps"][number] > LONG:
                rows = Store(folder).read_part(number) or []  # Such a case is a part of its own.
                stored = {row.policy: Sketch.from_json(row.sketch) for row in rows if row.sketch}
            found[number] = {p: stored.get(p) or run_again(p, number) for p in policies}
    return found


def _trade_off(experiment: Experiment, table: Table) -> Plan:
    points = {
        name: [
            100 * (1 - table[name, "skips"].sum() / table[name, "steps"].sum()),
            table[name, "energy"].mean(),
            table[name, "tracking_error"].mean(),
        ]
        for name in experiment.policies
    }
    caption = "What each policy pays in solves, energy and tracking error. Lower is better in each."
    draw = partial(figures.trade_off, points, figures.colours(experiment.policies))
    return "trade-off", "The trade-off", caption, draw


def _sets(experiment: Experiment, sketches: dict[int, dict[str, Sketch]]) -> Plan:
    paths: dict[str, list[Array]] = {}
    for by_policy in sketches.values():
        for name, sketch in by_policy.items():
            paths.setdefault(name, []).append(sketch.states)
    states = len(experiment.scenario.system.A)
    caption = "The certified sets, with the cases below drawn over them. A dot marks each start."
    if states > 2:
        caption += " The sets are cut at the operating point, and the paths are projected."
    if not is_ideal(experiment.scenario.plant):
        caption += (
            " The paths are the true states, which must stay in X. X_I and X′ hold the monitor's "
            "estimate or prediction of the state, so a path may leave them."
        )
    if not np.isfinite(experiment.scenario.system.X.bounds).all():
        caption += " Where X has no bound, the drawing is cut off."
    if experiment.scenario.sets.has_plans:
        caption += " X_I and X′ are drawn in part: beyond, the controller's plan proves safety."
    if states > figures.MOST_DRAWN:
        caption += f" Of {states} states, these figures show those that went farthest."
    draw = partial(figures.sets, experiment.scenario, paths, figures.colours(experiment.policies))
    return "sets", "The three sets", caption, draw


def _decisions(experiment: Experiment, policies: list[str], typical: Sketch) -> Plan:
    caption = "What each policy does at a state, after the idle input"
    signal = np.zeros_like(experiment.case(0).signals[0])
    if experiment.has_cars:
        signal += np.median(typical.cars[:, 2])
        caption += f", behind a front car that holds {signal[0]:.1f} m/s"
    if len(experiment.scenario.system.A) > 2:
        caption += ", with the other states at the operating point"
    draw = partial(decision_maps, experiment, policies, signal)
    return "decisions", "Decisions", f"{caption}.", draw
