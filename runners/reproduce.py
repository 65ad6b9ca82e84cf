"""Regenerate the paper's experimental results from SUMO runs: `make reproduce`.

It writes results/reproduction/, and the tables of docs/reproduction.md and policies.md. Policies
that are not shipped (other seeds, other readings of the paper) are trained first, and kept.
"""

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from pages import ROOT, replace_section
from timing import closed_loop, experiment, latencies
from tqdm import tqdm

from safeskip import Scenario, storage
from safeskip.arrays import Array
from safeskip.reports import figures
from safeskip.reports.tables import Rows, as_markdown, estimate, share
from safeskip.sweeps.metrics import as_csv
from safeskip.sweeps.summary import Table, mean, per_case_savings, summarise

OUT = ROOT / "results" / "reproduction"
SCENARIOS = ["sine", *(f"ex{number}" for number in range(1, 11))]
CLASSES = {
    "HBEFA3": "HBEFA3/PC_G_EU4",
    "HBEFA4": "HBEFA4/PC_petrol_Euro-4",
    "PHEMlight": "PHEMlight/PC_G_EU4",
}
CASES = {100: 500, 3000: 20}  # by the steps of a case
WEIGHTS = (0.01, 0.1, 1.0)
PAPERS = "no-skip,bang-bang,dqn"
SKIPPERS = ("bang-bang", "dqn", "eco")


class Run(NamedTuple):
    """One sweep. The defaults are the default reading of the paper."""

    scenario: str = "sine"
    steps: int = 100
    emissions: str = "HBEFA3"
    Q: float = 0.1
    zero_input: str = "trim"
    training_seed: int = 0
    policies: str = f"{PAPERS},eco"


class Result(NamedTuple):
    policies: dict[str, Any]
    table: Table

    def savings(self, policy: str) -> Array:
        return per_case_savings(self.table[policy, "fuel_g"], self.table["no-skip", "fuel_g"])

    def saving(self, policy: str, average: str = "per_case") -> dict[str, Any]:
        return self.policies[policy]["fuel_saving_percent"][average]

    def fuel(self, policy: str) -> float:
        return self.policies[policy]["fuel_g"]["per_case"]["value"]


Results = dict[Run, Result]
READINGS = {
    "default": Run(),
    "coast": Run(zero_input="coast", policies=PAPERS),
    "Q = 0.01": Run(Q=0.01, policies=PAPERS),
    "Q = 1": Run(Q=1.0, policies=PAPERS),
    "HBEFA4": Run(emissions="HBEFA4"),
    "PHEMlight": Run(emissions="PHEMlight"),
    "3,000 steps": Run(steps=3000),
}
SEEDS = [Run(training_seed=seed) for seed in range(5)]
BOUNDS = [
    Run(name, steps, policies="no-skip,hindsight") for name in SCENARIOS[:2] for steps in CASES
]
GRID = [
    Run(name, steps, emissions) for name in SCENARIOS for steps in CASES for emissions in CLASSES
]


def rivals(run: Run) -> list[Run]:
    """The controller alone on the same cases, at each Q."""
    return [run if Q == run.Q else run._replace(Q=Q, policies="no-skip") for Q in WEIGHTS]


def sweep(run: Run) -> Result:
    changes = {
        "steps": run.steps,
        "cases": CASES[run.steps],
        "emission_class": CLASSES[run.emissions],
        "controller.input_weight": run.Q,
        "plant.zero_input": run.zero_input,
        "dqn.seed": run.training_seed,
        "eco.seed": run.training_seed,
        "policies": run.policies,
    }
    trial = experiment(run.scenario, changes)
    table = Table(trial.policies, trial.cases)
    with trial.world("libsumo") as world:
        table.add(trial.rows(world, range(trial.cases)))
    return Result(summarise(table, trial, trial.identity)["policies"], table)


def computation(results: Results) -> dict[str, tuple[float, dict[str, tuple[float, float]]]]:
    """Each solver's mean time, with each policy's mean time and saving by the paper's formula."""
    trial, found = experiment("sine"), {}
    states, deciding = [(x,) for x, _ in closed_loop(trial, "no-skip", 10)], {}
    for policy in ("dqn", "eco"):
        monitor = trial.scenario.monitor(policy)
        steps = [(monitor, *step) for step in closed_loop(trial, policy, 50)]
        deciding[policy] = np.mean(latencies(lambda m, x, v: m.policy(m.observe(x, v)), steps))
    for solver in ("cvxpy", "warm", "explicit"):
        controller = Scenario("sine", {"controller.solver": solver}).controller
        controller(states[0][0])  # The first call builds the solver.
        solving, savings = float(np.mean(latencies(controller, states))), {}
        for policy, seconds in deciding.items():
            skipped = float(share(results[Run()].policies[policy], "skips"))
            spent = 100 * seconds + solving * (100 - skipped)
            savings[policy] = float(seconds), float(100 * (1 - spent / (100 * solving)))
        found[solver] = solving, savings
    return found


def claims(results: Results, times: dict[str, Any]) -> Iterator[list[str]]:
    """The paper's statements beside ours. A figure holds if it lies in our 95 % interval."""

    def figure(claim: str, paper: float, ours: dict[str, Any], unit: str) -> list[str]:
        verdict = "ours is higher" if paper < ours["low"] else "ours is lower"
        holds = ours["low"] <= paper <= ours["high"]
        return [
            claim,
            f"{paper}{unit}",
            estimate(ours) + unit,
            "yes" if holds else f"no: {verdict}",
        ]

    def positive(claim: str, ours: dict[str, Any], unit: str) -> list[str]:
        return [claim, "stated", estimate(ours) + unit, "yes" if ours["low"] > 0 else "no"]

    def trend(claim: str, numbers: range) -> list[str]:
        savings = [results[Run(f"ex{number}")].saving("dqn") for number in numbers]
        values = [saving["value"] for saving in savings]
        rises, clearly = values == sorted(values), savings[-1]["low"] > savings[0]["high"]
        verdict = {
            (True, True): "yes",
            (True, False): "in order, but the intervals of the ends overlap",
            (False, True): "from end to end, but not at every step",
            (False, False): "no",
        }
        return [
            claim,
            "rises",
            ", ".join(f"{v:.1f}" for v in values) + " %",
            verdict[rises, clearly],
        ]

    sine = results[Run()]
    yield ["Claim", "Paper", "safeskip", "Holds"]
    yield figure("Bang-bang saves fuel on `sine`", 16.28, sine.saving("bang-bang"), " %")
    yield figure("The DQN saves fuel on `sine`", 23.83, sine.saving("dqn"), " %")
    lead = mean(sine.savings("dqn") - sine.savings("bang-bang"))
    yield positive("The DQN saves more than bang-bang", lead, " points")
    yield figure("Steps of 100 that the DQN skips", 79.4, mean(sine.table["dqn", "skips"]), "")
    saved = [times[solver][1]["dqn"][1] for solver in times]
    ours = ", ".join(
        f"{value:.0f} % ({solver})" for value, solver in zip(saved, times, strict=True)
    )
    enough = [solver for value, solver in zip(saved, times, strict=True) if value >= 60]
    yield [
        "Computation saved",
        "about 60 %",
        ours,
        f"with {' and '.join(enough)}" if enough else "no",
    ]
    yield trend("A narrower speed range saves more, Ex.1 to Ex.5", range(1, 6))
    yield trend("A more regular front car saves more, Ex.7 to Ex.10", range(7, 11))
    yield positive("Ex.6 saves although it is random", results[Run("ex6")].saving("dqn"), " %")
    every = [policy for result in results.values() for policy in result.policies.values()]
    bad = sum(policy["violations"] + policy["outside_invariant"] for policy in every)
    steps = sum(policy["steps"] for policy in every)
    yield [
        "No state leaves X or X_I",
        "proved",
        f"{bad} in {steps:,} steps",
        "no" if bad else "yes",
    ]


def series(results: Results) -> Iterator[list[str]]:
    yield [
        "Scenario",
        "no-skip g",
        *(f"{p} {a} %" for p in SKIPPERS for a in ("per case", "total")),
    ]
    for name in SCENARIOS:
        result = results[Run(name)]
        savings = (result.saving(p, a) for p in SKIPPERS for a in ("per_case", "of_total"))
        yield [name, f"{result.fuel('no-skip'):.1f}", *map(estimate, savings)]


def readings(results: Results) -> Iterator[list[str]]:
    compared = ("bang-bang", "dqn")
    yield [
        *("Reading", "no-skip g"),
        *(f"{p} {what}" for p in compared for what in ("per case %", "total %", "skips %")),
        "implausible steps %",
    ]
    for name, run in READINGS.items():
        result, row = results[run], []
        for policy in compared:
            row += [
                estimate(result.saving(policy, average)) for average in ("per_case", "of_total")
            ]
            row.append(share(result.policies[policy], "skips"))
        implausible = (share(result.policies[p], "implausible_steps") for p in PAPERS.split(","))
        yield [name, f"{result.fuel('no-skip'):.1f}", *row, " / ".join(implausible)]


def solvers(times: dict[str, Any]) -> Iterator[list[str]]:
    yield ["Solver", "RMPC µs", *(f"{p} {x}" for p in ("dqn", "eco") for x in ("µs", "saving %"))]
    for solver, (solving, savings) in times.items():
        cells = (
            cell for t, saved in savings.values() for cell in (f"{1e6 * t:.1f}", f"{saved:.0f}")
        )
        yield [solver, f"{1e6 * solving:,.1f}", *cells]


def bounds(results: Results) -> Iterator[list[str]]:
    yield [
        *("Scenario", "Steps", "eco per case %", "eco total %", "Skips %", "Actuated skips %"),
        *("Implausible steps %", "Speed change m/s, eco / no-skip", "Hindsight per case %"),
    ]
    for bound in BOUNDS:
        result = results[Run(bound.scenario, bound.steps)]
        counts = (
            share(result.policies["eco"], c)
            for c in ("skips", "actuated_skips", "implausible_steps")
        )
        changes = (result.policies[p]["speed_change_mps"]["value"] for p in ("eco", "no-skip"))
        yield [
            *(bound.scenario, f"{bound.steps:,}"),
            *(estimate(result.saving("eco", average)) for average in ("per_case", "of_total")),
            *counts,
            " / ".join(f"{change:z.1f}" for change in changes),
            estimate(results[bound].saving("hindsight")),
        ]


def against_best_weight(results: Results) -> Iterator[list[str]]:
    yield ["Scenario", *(f"{emissions}, {steps:,}" for steps in CASES for emissions in CLASSES)]
    for name in SCENARIOS:
        row = [name]
        for run in (run for run in GRID if run.scenario == name):
            fuel, Q = min((results[rival].fuel("no-skip"), rival.Q) for rival in rivals(run))
            row.append(f"{100 * (1 - results[run].fuel('eco') / fuel):.1f} ({Q:g})")
        yield row


def seeds(results: Results) -> Iterator[list[str]]:
    yield ["Policy", *(f"Seed {run.training_seed}" for run in SEEDS), "Mean", "Standard deviation"]
    for policy in ("dqn", "eco"):
        values = [results[run].saving(policy)["value"] for run in SEEDS]
        yield [policy, *(f"{x:.1f}" for x in (*values, np.mean(values), np.std(values, ddof=1)))]


def every_run(results: Results) -> Iterator[list[Any]]:
    ends = [
        (average, end) for average in ("per_case", "of_total") for end in ("value", "low", "high")
    ]
    counts = (
        "skips",
        "actuated_skips",
        "forced",
        "implausible_steps",
        "violations",
        "outside_invariant",
    )
    yield [
        *Run._fields[:-1],
        "cases",
        "policy",
        "fuel_g",
        *(f"saving_{a}_{e}" for a, e in ends),
        *counts,
    ]
    for run, result in sorted(results.items()):
        for name, policy in result.policies.items():
            saved = [
                None if name == "no-skip" else round(result.saving(name, a)[e], 3) for a, e in ends
            ]
            fuel = round(result.fuel(name), 4)
            yield [*run[:-1], CASES[run.steps], name, fuel, *saved, *map(policy.get, counts)]


def draw(results: Results) -> None:
    palette = figures.colours(SKIPPERS)
    with figures.style():
        savings = {policy: results[Run()].savings(policy) for policy in SKIPPERS}
        figures.save(figures.histogram(savings, palette, "fuel"), OUT / "histogram")
        for stem, names in (("ex1-5", SCENARIOS[1:6]), ("ex6-10", SCENARIOS[6:])):
            figure, ((axes,),) = figures.canvas(2.8)
            for offset, policy in enumerate(SKIPPERS, start=-1):
                found = [results[Run(name)].saving(policy) for name in names]
                values, halves = zip(
                    *((s["value"], s["high"] - s["value"]) for s in found), strict=True
                )
                places = np.arange(len(names)) + 0.27 * offset
                axes.bar(places, values, 0.27, yerr=halves, color=palette[policy], label=policy)
            axes.set_xticks(range(len(names)), names)
            axes.set_ylabel("fuel saved per case (%)")
            figure.legend(loc="outside right upper")
            figures.save(figure, OUT / stem)


def main() -> None:
    runs = [*READINGS.values(), *SEEDS, *BOUNDS, *(rival for run in GRID for rival in rivals(run))]
    runs = list(dict.fromkeys(runs))
    with ProcessPoolExecutor(
        min(os.cpu_count() or 1, 8), multiprocessing.get_context("spawn")
    ) as pool:
        results = dict(
            zip(runs, tqdm(pool.map(sweep, runs), total=len(runs), unit="sweep"), strict=True)
        )
    times = computation(results)
    pages: dict[str, dict[str, Rows]] = {
        "reproduction": {
            "claims": [*claims(results, times)],
            "series": [*series(results)],
            "readings": [*readings(results)],
            "computation": [*solvers(times)],
        },
        "policies": {
            "bounds": [*bounds(results)],
            "best-weight": [*against_best_weight(results)],
            "seeds": [*seeds(results)],
        },
    }
    storage.write(OUT / "sweeps.csv", as_csv(every_run(results)))
    draw(results)
    for page, tables in pages.items():
        for name, rows in tables.items():
            replace_section(ROOT / "docs" / f"{page}.md", name, as_markdown(rows))
    print(as_markdown(pages["reproduction"]["claims"]))


if __name__ == "__main__":
    main()
