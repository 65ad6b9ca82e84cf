"""How the learned policies do on the paper's two main scenarios, in short runs and long ones."""

from collections.abc import Iterator

import numpy as np

from reproduction.sweeps import CLASSES, SKIPPERS, Results, Run
from safeskip.reports.sweep_tables import percent_of_steps
from safeskip.reports.tables import estimate

MAIN = [Run("sine"), Run("ex1"), Run("sine").long(), Run("ex1").long()]
SEEDS = [Run(training_seed=seed) for seed in range(3)]
WEIGHTS = (0.01, 0.1, 1.0)
_METERS = ("SUMO", "physical")


def _bound(run: Run) -> Run:
    """Planning is slow, so it gets a fifth of the cases."""
    return run._replace(cases=run.cases // 5, policies="no-skip,eco,hindsight")


def _rivals(run: Run) -> list[Run]:
    """The controller alone on the same cases, at each Q."""
    return [run if Q == run.Q else run._replace(Q=Q, policies="no-skip") for Q in WEIGHTS]


def _under_each_class(run: Run) -> list[Run]:
    return [run._replace(emissions=name) for name in CLASSES]


RUNS = [
    *SEEDS,
    *map(_bound, MAIN),
    *(rival for main in MAIN for run in _under_each_class(main) for rival in _rivals(run)),
]


def meters(results: Results) -> Iterator[list[str]]:
    yield ["Scenario", "Steps", *(f"{policy}, {meter}" for policy in SKIPPERS for meter in _METERS)]
    for run in MAIN:
        savings = (results[run].saving(p, meter=meter) for p in SKIPPERS for meter in _METERS)
        yield [*_named(run), *map(estimate, savings)]


def ride(results: Results) -> Iterator[list[str]]:
    yield [
        *("Scenario", "Steps", "Solves skipped %", "RMS acceleration m/s²", "RMS jerk m/s³"),
        *("Steps over the power limit %", "Speed change m/s"),
    ]
    for run in MAIN:
        ours, theirs = (results[run].policies[policy] for policy in ("eco", "no-skip"))
        figures = [
            [
                policy["rms_acceleration_mps2"],
                policy["rms_jerk_mps3"],
                100 * policy["meters"]["physical"]["steps_over_limit"] / policy["steps"],
                policy["speed_change_mps"]["value"],
            ]
            for policy in (ours, theirs)
        ]
        pairs = (f"{eco:z.1f} ({no_skip:z.1f})" for eco, no_skip in zip(*figures, strict=True))
        yield [*_named(run), percent_of_steps(ours, "skips"), *pairs]


def bounds(results: Results) -> Iterator[list[str]]:
    compared = ("eco", "hindsight")
    names = (f"{policy}, {what}" for what in ("saving %", "RMS jerk m/s³") for policy in compared)
    yield ["Scenario", "Steps", "Cases", *names]
    for run in map(_bound, MAIN):
        result = results[run]
        savings = (estimate(result.saving(policy, meter="physical")) for policy in compared)
        jerks = (f"{result.policies[policy]['rms_jerk_mps3']:.1f}" for policy in compared)
        yield [*_named(run), str(run.cases), *savings, *jerks]


def against_best_weight(results: Results) -> Iterator[list[str]]:
    def cell(run: Run, meter: str) -> str:
        fuel, Q = min((results[rival].fuel("no-skip", meter), rival.Q) for rival in _rivals(run))
        return f"{100 * (1 - results[run].fuel('eco', meter) / fuel):z.1f} ({Q:g})"

    yield ["Scenario", "Steps", *CLASSES, "physical"]
    for main in MAIN:
        classes = (cell(run, "SUMO") for run in _under_each_class(main))
        yield [*_named(main), *classes, cell(main, "physical")]


def seeds(results: Results) -> Iterator[list[str]]:
    yield ["Policy", *(f"Seed {run.training_seed}" for run in SEEDS), "Mean"]
    for policy in ("dqn", "eco"):
        values = [results[run].saving(policy)["value"] for run in SEEDS]
        yield [policy, *(f"{value:.1f}" for value in (*values, np.mean(values)))]


def _named(run: Run) -> list[str]:
    return [run.scenario, f"{run.steps:,}"]
