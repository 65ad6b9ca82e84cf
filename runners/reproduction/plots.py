"""The paper's figures: the histogram of savings, and the two series of scenarios."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from reproduction.sweeps import SCENARIOS, SKIPPERS, Results, Run
from safeskip.reports import figures

_BAR = 0.27


def draw(results: Results, folder: Path) -> None:
    savings = {policy: results[Run()].savings(policy) for policy in SKIPPERS}
    with figures.style():
        histogram = figures.histogram(savings, figures.colours(SKIPPERS), "fuel")
        figures.save(histogram, folder / "histogram")
        figures.save(_bars(results, SCENARIOS[1:6]), folder / "ex1-5")
        figures.save(_bars(results, SCENARIOS[6:]), folder / "ex6-10")


def _bars(results: Results, scenarios: Sequence[str]) -> Figure:
    figure, ((axes,),) = figures.canvas(2.8)
    for offset, (policy, colour) in enumerate(figures.colours(SKIPPERS).items(), start=-1):
        savings = [results[Run(scenario)].saving(policy) for scenario in scenarios]
        values = [saving["value"] for saving in savings]
        halves = [saving["high"] - saving["value"] for saving in savings]
        places = np.arange(len(scenarios)) + _BAR * offset
        axes.bar(places, values, _BAR, yerr=halves, color=colour, label=policy)
    axes.set_xticks(range(len(scenarios)), scenarios)
    axes.set_ylabel("fuel saved per case (%)")
    figure.legend(loc="outside right upper")
    return figure
