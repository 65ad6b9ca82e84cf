"""report.html: one file that needs nothing else."""

import base64
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from safeskip import storage
from safeskip.arrays import Array
from safeskip.control.terms import CONTROL
from safeskip.experiments import figures, tables
from safeskip.experiments.experiment import Experiment
from safeskip.experiments.metrics import PLAUSIBLE
from safeskip.experiments.roster import BASELINE, FORESIGHTED
from safeskip.experiments.summary import Table, is_unsafe, per_case_savings

_MAP_SIDE = 60
_UNMAPPED = (BASELINE, "random", "periodic", *FORESIGHTED)  # They do not choose by the state.


def write_report(
    folder: Path, experiment: Experiment, table: Table, summary: dict[str, Any]
) -> None:
    """Write the report, and its figures as PNG and PDF. The cases that it shows are run again."""
    with figures.style():
        drawn = [
            (title, caption, base64.b64encode(figures.save(figure, folder / "figures" / name)))
            for name, title, caption, figure in _figures(experiment, table, summary["measure"])
        ]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("report.html.jinja").render(
        summary=summary,
        unsafe=is_unsafe(summary),
        problems=tables.problems(summary),
        main=tables.main_table(summary),
        ride=tables.ride_table(summary) if experiment.has_cars else None,
        plausible=PLAUSIBLE,
        figures=drawn,
        margins=experiment.study.sets.margins,
        scenario=json.dumps(summary["scenario"], indent=2, ensure_ascii=False),
    )
    storage.write(folder / "report.html", page)


def _figures(
    experiment: Experiment, table: Table, measure: str
) -> Iterator[tuple[str, str, str, Figure]]:
    study, policies = experiment.study, experiment.policies
    palette, what = figures.colours(policies), measure.removesuffix("_g")
    guarded = list(experiment.entries)
    featured = ([name for name in guarded if name not in (BASELINE, "hindsight")] or policies)[-1]
    savings = {
        name: per_case_savings(table[name, measure], table[BASELINE, measure])
        for name in policies
        if name != BASELINE and BASELINE in policies and table[BASELINE, measure].any()
    }
    if savings:
        caption = f"How many cases fall in each range of {what} saved."
        yield "savings", "Savings", caption, figures.histogram(savings, palette, what)

    score = savings.get(featured, -table[featured, measure])
    ranked = np.argsort(score, kind="stable")[: np.count_nonzero(~np.isnan(score))]
    violations = table[featured, "violations"]
    worst = violations.argmax() if violations.any() else ranked[0]
    chosen = {"typical": int(ranked[len(ranked) // 2]), "worst": int(worst)}
    shown = dict.fromkeys([BASELINE, featured] if BASELINE in policies else [featured])
    with experiment.world("libsumo") as world:
        runs = {
            number: {
                p: experiment.episode(world, p, number, experiment.case(number)) for p in shown
            }
            for number in set(chosen.values())
        }
    paths = {name: [run[name].states for run in runs.values()] for name in shown}
    caption = "The certified sets, with the cases below drawn over them. A dot marks each start."
    caption += " The sets are cut at the operating point, and the paths are projected." * (
        len(study.plant.system.A) > 2
    )
    yield "sets", "The three sets", caption, figures.sets(study, paths, palette)
    for kind, number in chosen.items() if len(runs) > 1 else [("typical", chosen["typical"])]:
        used = " and ".join(f"{table[name, measure][number]:.4g} under {name}" for name in shown)
        rank = "the median" if kind == "typical" else "the worst"
        caption = f"Case {number}, {rank} for {featured}. Its {what} is {used}"
        caption += ", in grams. Dashed lines bound the safe gap." if experiment.has_cars else "."
        figure = figures.time_series(study, runs[number], palette)
        yield f"{kind}-case", f"The {kind} case", caption, figure

    if mapped := [name for name in guarded if name not in _UNMAPPED][-3:]:
        signals = runs[chosen["typical"]][featured].signals
        steady = np.median(signals, axis=0) * experiment.has_cars
        maps = {name: _decision_map(experiment, name, steady) for name in mapped}
        caption = "What each policy does at a state, after the idle input"
        if experiment.has_cars:
            caption += f", behind a front car that holds {steady[0]:.1f} m/s"
        caption += ", with the other states at the operating point" * (len(study.sets.system.A) > 2)
        yield "decisions", "Decisions", f"{caption}.", figures.decision_maps(study, maps)
    if experiment.has_cars:
        changes = {name: table[name, "speed_change_mps"] for name in policies}
        caption = (
            "A policy that ends slower than no-skip has spent kinetic energy, and part of its "
            "saving is borrowed. Dots are means; bars hold half of the cases, lines nine in ten."
        )
        yield "speed-change", "Change in speed", caption, figures.speed_changes(changes, palette)


def _decision_map(experiment: Experiment, policy: str, signal: Array) -> Array:
    monitor, plant = experiment.entries[policy].monitor, experiment.study.plant
    lower, upper = (bound[:2] for bound in plant.system.X.bounds)
    values = np.full((_MAP_SIDE if len(lower) > 1 else 1, _MAP_SIDE), np.nan)
    for row, column in np.ndindex(values.shape):
        state = plant.system.operating_state.copy()
        state[:2] = (
            lower + (upper - lower) * (np.array([column, row])[: len(lower)] + 0.5) / _MAP_SIDE
        )
        monitor.reset()
        situation = monitor.observe(state, signal)
        if monitor.tally.outside_invariant:
            continue
        if not any(situation.allowed):
            values[row, column] = -np.inf
            continue
        decision = monitor.step(state, signal)
        offset = (decision.input - plant.system.idle_input)[0]
        values[row, column] = np.inf if decision.action == CONTROL else offset
    return values
