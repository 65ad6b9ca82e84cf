"""The paper's figures: the histogram of savings, and the two series of scenarios."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from reproduction.claims import RANGES, REGULARITIES
from reproduction.studies import Results
from safeskip.reports import figures
from safeskip.reports.study_page import saving_figure
from safeskip.studies.savings import FinishedRun, PolicySaving
from safeskip.studies.study import Study


def draw(results: Results, folder: Path) -> None:
    """Draw bang-bang, the paper's DQN and the optimum side by side."""
    savings = {each.policy: each.samples for each in _side_by_side(results, "sine").savings}
    with figures.style():
        histogram = figures.histogram(savings, figures.colours([*savings]), "fuel")
        figures.save(histogram, folder / "histogram")
        for name, scenarios in {"ex1-5": RANGES, "ex6-10": ("ex6", *REGULARITIES)}.items():
            study = Study(folder, [_side_by_side(results, scenario) for scenario in scenarios])
            figures.save(saving_figure(study, "scenario", {"": study.rows}), folder / name)


def _side_by_side(results: Results, scenario: str) -> FinishedRun:
    """Return a scenario's run of the optimum, with the DQN's mean over its seeds added to it."""
    run = results.one("optimum", scenario).run
    by_seed = [sweep.savings("dqn") for sweep in results.select("paper-dqn", scenario)]
    dqn = PolicySaving("dqn", None, np.mean(by_seed, axis=0), {}, {})
    _, bang_bang, optimum = run.savings
    return replace(run, scenario=scenario, savings=[bang_bang, dqn, optimum])
