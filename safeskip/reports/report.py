"""report.html: one file that needs nothing else."""

import base64
import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from safeskip import storage
from safeskip.arrays import Array
from safeskip.control.terms import CONTROL
from safeskip.driving.models import Case
from safeskip.reports import figures, tables
from safeskip.scenarios.policies import BASELINE, FORESIGHTED
from safeskip.sweeps import workers
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import PLAUSIBLE
from safeskip.sweeps.summary import Table, is_unsafe, per_case_savings

_MAP_SIDE = 60
_UNMAPPED = (BASELINE, "random", "periodic", *FORESIGHTED)  # They do not choose by the state.


def write_report(
    folder: Path, experiment: Experiment, table: Table, summary: dict[str, Any], jobs: int
) -> None:
    """Write the report, and its figures as PNG and PDF. The cases that it shows are run again."""
    plans, drawn = list(_figures(experiment, table, summary["measure"])), []
    with figures.style():
        jobs = 1 if experiment.runs_user_code else jobs
        order = range(len(plans))[::-1]  # The slow ones come late in the report.
        images = [*workers.in_order(lambda i: figures.render(plans[i][3]()), order, jobs)]
        for (name, title, caption, _), image in zip(plans, reversed(images), strict=True):
            figures.write(image, folder / "figures" / name)
            drawn.append((title, caption, base64.b64encode(image[".png"])))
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
        margins=experiment.scenario.sets.margins,
        scenario=json.dumps(summary["scenario"], indent=2, ensure_ascii=False),
    )
    storage.write(folder / "report.html", page)


def _figures(
    experiment: Experiment, table: Table, measure: str
) -> Iterator[tuple[str, str, str, Callable[[], Figure]]]:
    """Each figure's file name, title and caption, and what draws it."""
    scenario, policies = experiment.scenario, experiment.policies
    palette, what = figures.colours(policies), measure.removesuffix("_g")
    guarded = list(experiment.monitored)
    featured = ([name for name in guarded if name not in (BASELINE, "hindsight")] or policies)[-1]
    savings = {
        name: per_case_savings(table[name, measure], table[BASELINE, measure])
        for name in policies
        if name != BASELINE and BASELINE in policies and table[BASELINE, measure].any()
    }
    if savings:
        caption = f"How many cases fall in each range of {what} saved."
        yield "savings", "Savings", caption, partial(figures.histogram, savings, palette, what)

    score = savings.get(featured, -table[featured, measure])
    ranked = np.argsort(score, kind="stable")[: np.count_nonzero(~np.isnan(score))]
    violations = table[featured, "violations"]
    worst = violations.argmax() if violations.any() else ranked[0]
    chosen = {"typical": int(ranked[len(ranked) // 2]), "worst": int(worst)}
    shown = dict.fromkeys([BASELINE, featured] if BASELINE in policies else [featured])
    with experiment.world("libsumo") as world:
        runs = {
            number: {
                p: experiment.trajectory(world, p, number, experiment.case(number)) for p in shown
            }
            for number in set(chosen.values())
        }
    paths = {name: [run[name].states for run in runs.values()] for name in shown}
    caption = "The certified sets, with the cases below drawn over them. A dot marks each start."
    caption += " The sets are cut at the operating point, and the paths are projected." * (
        len(scenario.plant.system.A) > 2
    )
    yield "sets", "The three sets", caption, partial(figures.sets, scenario, paths, palette)
    for kind, number in chosen.items() if len(runs) > 1 else [("typical", chosen["typical"])]:
        used = " and ".join(f"{table[name, measure][number]:.4g} under {name}" for name in shown)
        rank = "the median" if kind == "typical" else "the worst"
        caption = f"Case {number}, {rank} for {featured}. Its {what} is {used}"
        caption += ", in grams. Dashed lines bound the safe gap." if experiment.has_cars else "."
        figure = partial(figures.time_series, scenario, runs[number], palette)
        yield f"{kind}-case", f"The {kind} case", caption, figure

    if mapped := [name for name in guarded if name not in _UNMAPPED][-3:]:
        signals = runs[chosen["typical"]][featured].signals
        steady = np.median(signals, axis=0) * experiment.has_cars
        caption = "What each policy does at a state, after the idle input"
        if experiment.has_cars:
            caption += f", behind a front car that holds {steady[0]:.1f} m/s"
        caption += ", with the other states at the operating point" * (
            len(scenario.sets.system.A) > 2
        )
        draw = partial(_decisions, experiment, mapped, steady)
        yield "decisions", "Decisions", f"{caption}.", draw
    if experiment.has_cars:
        changes = {name: table[name, "speed_change_mps"] for name in policies}
        caption = (
            "A policy that ends slower than no-skip has spent kinetic energy, and part of its "
            "saving is borrowed. Dots are means; bars hold half of the cases, lines nine in ten."
        )
        draw = partial(figures.speed_changes, changes, palette)
        yield "speed-change", "Change in speed", caption, draw


def _decisions(experiment: Experiment, policies: list[str], signal: Array) -> Figure:
    maps = {name: _decision_map(experiment, name, signal) for name in policies}
    return figures.decision_maps(experiment.scenario, maps)


def _decision_map(experiment: Experiment, policy: str, signal: Array) -> Array:
    """The first decision of a run from each cell of a grid, as `decision_maps` wants it."""
    system, width = experiment.scenario.plant.system, experiment.width(policy)
    lower, upper = (bound[:2] for bound in system.X.bounds)
    values = np.full((_MAP_SIDE if len(lower) > 1 else 1, _MAP_SIDE), np.nan)
    cells = np.indices(values.shape).reshape(2, -1)[::-1].T[:, : len(lower)]
    states = np.tile(system.operating_state, (values.size, 1))
    states[:, :2] = lower + (upper - lower) * (cells + 0.5) / _MAP_SIDE
    inside = np.flatnonzero(experiment.scenario.sets.invariant.contains(states))
    for first in range(0, len(inside), width):
        some = inside[first : first + width]
        monitor = experiment.start(policy, {i: Case(states[i], signal[None]) for i in some})
        inputs, actions, forced = monitor.step(states[some], np.tile(signal, (len(some), 1)))
        offsets = (inputs - system.idle_input)[:, 0]
        controlled = np.where(forced, -np.inf, np.inf)
        values.flat[some] = np.where(np.equal(actions, CONTROL), controlled, offsets)
    return values
