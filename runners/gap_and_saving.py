"""Draw the figure of docs/road.md that shows how the saving depends on the gap.

    .venv/bin/python runners/gap_and_saving.py

The script needs the `fastsim` and `train` extras. It trains `eco` for `road` at several prices of
the gap, which takes minutes for each price but that of the shipped policy. Each policy then drives
in generated traffic, and so does an IDM driver at the same mean gap.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tables.pages import ROOT

from safeskip import Scenario
from safeskip.reports import figures
from safeskip.reports.sweep_tables import time_gaps
from safeskip.reports.tables import as_markdown, estimate
from safeskip.scenarios import trained_policies
from safeskip.scenarios.policies import BASELINE, SAME_GAP
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.summary import Table, summarise

PRICES = (0, 10, 20, 40)  # The prices of the gap, in mg/s of fuel for each second of time gap.
FRONTS = {"town": "In town", "waves": "In motorway waves"}
POLICIES = (BASELINE, "eco", SAME_GAP)
METER, CASES, STEPS = "fastsim-petrol", 30, 5000
Results = dict[str, Any]
"""The part `policies` of a summary."""


def driven(price: float, front: str) -> Results:
    network = trained_policies.find_or_train(Scenario("road", {"eco.gap_cost": price}), "eco")
    keys = {"front.kind": front, "policies": POLICIES, "meters": [METER]}
    scenario = Scenario("road", keys | {"cases": CASES, "steps": STEPS})
    trial, table = Experiment(scenario, networks={"eco": network}), Table(POLICIES, CASES)
    with trial.world("libsumo") as world:
        table.add(trial.rows(world, range(CASES)))
    return summarise(table, trial, trial.identity)["policies"]


def saving(result: dict[str, Any]) -> Any:
    return result["meters"][METER]["saving_per_km_percent"]["of_total"]


def rows(results: dict[str, list[Results]]) -> Iterator[list[str]]:
    yield ["Front", "Price", "Time gap s", "Saving %", "At the same gap %", "HBEFA4 %"]
    for front, by_price in results.items():
        for price, ours in zip(PRICES, (result["eco"] for result in by_price), strict=True):
            savings = saving(ours), saving(ours["same_gap"])
            by_sumo = ours["fuel_saving_per_km_percent"]["of_total"]
            yield [front, str(price), time_gaps(ours), *map(estimate, (*savings, by_sumo))]


def draw(results: dict[str, list[Results]]) -> Figure:
    figure, ((*panels,),) = figures.canvas(3.4, 1, len(results), sharey=True)
    for panel, (front, by_price) in zip(panels, results.items(), strict=True):
        _panel(panel, by_price)
        panel.set(title=FRONTS[front], xlabel="Median time gap above 8 m/s (s)")
    panels[0].set_ylabel("Saving per km, FASTSim's petrol car (%)")
    panels[-1].legend(loc="upper left")
    return figure


def _panel(panel: Axes, by_price: list[Results]) -> None:
    palette, shipped = figures.colours(POLICIES), Scenario("road").settings.eco.gap_cost
    labels = {"eco": "eco, at each price of the gap", SAME_GAP: "IDM at the same mean gap"}
    for policy, label in labels.items():
        gaps = [result[policy]["median_time_gap_s"] for result in by_price]
        savings = [saving(result[policy]) for result in by_price]
        values = [each["value"] for each in savings]
        errors = [each["high"] - each["value"] for each in savings]
        panel.errorbar(gaps, values, errors, fmt="o-", color=palette[policy], label=label)
    for price, ours in zip(PRICES, (result["eco"] for result in by_price), strict=True):
        text = f"{price}, shipped" if price == shipped else str(price)
        place = ours["median_time_gap_s"], saving(ours)["high"]
        panel.annotate(text, place, (0, 3), textcoords="offset points", ha="center")
    baseline = by_price[0][BASELINE]["median_time_gap_s"]
    panel.plot(baseline, 0, "s", color=palette[BASELINE], label=BASELINE)
    panel.axhline(0, color="0.85", zorder=0)
    panel.margins(0.08)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "gap-and-saving.png")
    options = parser.parse_args()
    results = {front: [driven(price, front) for price in PRICES] for front in FRONTS}
    print(as_markdown([*rows(results)]))
    with figures.style():
        options.out.write_bytes(figures.render(draw(results))[".png"])


if __name__ == "__main__":
    main()
