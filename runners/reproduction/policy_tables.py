"""How the shipped policies do on the paper's two main scenarios, in short runs and long ones."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from reproduction.studies import CASES_BY_STEPS, CLASSES, MAIN_SCENARIOS, Results
from safeskip.reports.sweep_tables import percent_of_steps
from safeskip.reports.tables import estimate
from safeskip.results.statistics import mean

_ROWS = list(product(CASES_BY_STEPS, MAIN_SCENARIOS))
_METERS = {"SUMO": "fuel_g", "physical": "physical_g"}


def meters(results: Results) -> Iterator[list[str]]:
    """Tabulate the savings per case by SUMO's reading and by the physical meter."""
    columns = list(product(("bang-bang", "dqn", "eco"), _METERS))
    yield ["Scenario", "Steps", *(f"{policy}, {meter}" for policy, meter in columns)]
    for steps, scenario in _ROWS:
        sweep = results.one(f"main-{steps}", scenario)
        savings = (mean(sweep.savings(policy, _METERS[meter])) for policy, meter in columns)
        yield [scenario, f"{steps:,}", *map(estimate, savings)]


def ride(results: Results) -> Iterator[list[str]]:
    """Tabulate the comfort of `eco`, with that of the MPC alone in brackets."""
    yield [
        *("Scenario", "Steps", "Solves skipped %", "RMS acceleration m/s²", "RMS jerk m/s³"),
        *("Steps over the power limit %", "Speed change m/s"),
    ]
    for steps, scenario in _ROWS:
        policies = results.one(f"main-{steps}", scenario).policies
        figures = [
            [
                policy["rms_acceleration_mps2"],
                policy["rms_jerk_mps3"],
                100 * policy["meters"]["physical"]["steps_over_limit"] / policy["steps"],
                policy["speed_change_mps"]["value"],
            ]
            for policy in (policies["eco"], policies["no-skip"])
        ]
        pairs = (f"{eco:z.1f} ({no_skip:z.1f})" for eco, no_skip in zip(*figures, strict=True))
        yield [scenario, f"{steps:,}", percent_of_steps(policies["eco"], "skips"), *pairs]


def bounds(results: Results) -> Iterator[list[str]]:
    """Tabulate `eco` beside `hindsight`, under the physical meter."""
    compared = ("eco", "hindsight")
    names = (f"{policy}, {what}" for what in ("saving %", "RMS jerk m/s³") for policy in compared)
    yield ["Scenario", "Steps", "Cases", *names]
    for steps, scenario in _ROWS:
        sweep = results.one(f"hindsight-{steps}", scenario)
        savings = (estimate(mean(sweep.savings(policy, "physical_g"))) for policy in compared)
        jerks = (f"{sweep.policies[policy]['rms_jerk_mps3']:.1f}" for policy in compared)
        yield [scenario, f"{steps:,}", str(sweep.run.keys["cases"]), *savings, *jerks]


def against_best_weight(results: Results) -> Iterator[list[str]]:
    """Tabulate `eco`'s saving against the MPC alone, at the input weight Q that burns least."""

    def cell(steps: int, scenario: str, emission_class: str, column: str) -> str:
        keys = {"emission_class": emission_class}
        least, weight = min(
            (sweep.column("no-skip", column).mean(), sweep.input_weight)
            for sweep in results.select(f"mpc-alone-{steps}", scenario, keys)
        )
        used = results.one(f"eco-{steps}", scenario, keys).column("eco", column).mean()
        return f"{100 * (1 - used / least):z.1f} ({weight:g})"

    yield ["Scenario", "Steps", *CLASSES, "physical"]
    for steps, scenario in _ROWS:
        by_class = [cell(steps, scenario, name, "fuel_g") for name in CLASSES.values()]
        physical = cell(steps, scenario, CLASSES["HBEFA3"], "physical_g")
        yield [scenario, f"{steps:,}", *by_class, physical]


def seeds(results: Results) -> Iterator[list[str]]:
    """Tabulate the saving per case on `sine` for each training seed."""
    numbers = [sweep.run.keys["dqn.seed"] for sweep in results.select("dqn-seeds")]
    yield ["Policy", *(f"Seed {number}" for number in numbers), "Mean"]
    for policy in ("dqn", "eco"):
        values = [np.nanmean(sweep.savings(policy)) for sweep in results.select(f"{policy}-seeds")]
        yield [policy, *(f"{value:.1f}" for value in (*values, np.mean(values)))]
