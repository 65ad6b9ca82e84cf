"""The paper's statements beside ours. A figure holds if it lies in our 95 % interval."""

from collections.abc import Callable, Iterator
from typing import Any

from reproduction.computation import Times
from reproduction.paper_tables import at_one_second
from reproduction.sweeps import Result, Results, Run
from safeskip.reports.tables import estimate
from safeskip.results.statistics import mean

_HEADER = ["Claim", "Paper", "safeskip", "Holds"]


def default_reading(results: Results, times: Times) -> Iterator[list[str]]:
    yield _HEADER
    yield from _of_fuel(lambda scenario: results[Run(scenario)])
    yield _of_computation(times)
    yield _of_safety(results)


def one_second_reading(results: Results) -> Iterator[list[str]]:
    yield _HEADER
    yield from _of_fuel(lambda scenario: results[at_one_second(scenario)])


def _of_fuel(result_of: Callable[[str], Result]) -> Iterator[list[str]]:
    sine = result_of("sine")
    lead = mean(sine.savings("dqn") - sine.savings("bang-bang"))
    ranges = [result_of(f"ex{number}") for number in range(1, 6)]
    regularities = [result_of(f"ex{number}") for number in range(7, 11)]
    yield _figure("Bang-bang saves fuel on `sine`", 16.28, sine.saving("bang-bang"), " %")
    yield _figure("The DQN saves fuel on `sine`", 23.83, sine.saving("dqn"), " %")
    yield _positive("The DQN saves more than bang-bang", lead, " points")
    yield _figure("Steps of 100 that the DQN skips", 79.4, mean(sine.table["dqn", "skips"]), "")
    yield _trend("A narrower speed range saves more, Ex.1 to Ex.5", ranges)
    yield _trend("A more regular front car saves more, Ex.7 to Ex.10", regularities)
    yield _positive("Ex.6 saves although it is random", result_of("ex6").saving("dqn"), " %")


def _of_computation(times: Times) -> list[str]:
    saved = {solver: times.saving(solver, "dqn") for solver in times.solving}
    ours = ", ".join(f"{value:.0f} % ({solver})" for solver, value in saved.items())
    enough = [solver for solver, value in saved.items() if value >= 60]
    verdict = f"with {' and '.join(enough)}" if enough else "no"
    return ["Computation saved", "about 60 %", ours, verdict]


def _of_safety(results: Results) -> list[str]:
    every = [policy for result in results.values() for policy in result.policies.values()]
    bad = sum(policy["violations"] + policy["outside_invariant"] for policy in every)
    ours = f"{bad} in {sum(policy['steps'] for policy in every):,} steps"
    return ["No state leaves X or X_I", "proved", ours, "no" if bad else "yes"]


def _figure(claim: str, paper: float, ours: Any, unit: str) -> list[str]:
    verdict = "yes"
    if paper < ours["low"]:
        verdict = "no: ours is higher"
    elif paper > ours["high"]:
        verdict = "no: ours is lower"
    return [claim, f"{paper}{unit}", estimate(ours) + unit, verdict]


def _positive(claim: str, ours: Any, unit: str) -> list[str]:
    return [claim, "stated", estimate(ours) + unit, "yes" if ours["low"] > 0 else "no"]


def _trend(claim: str, series: list[Result]) -> list[str]:
    savings = [result.saving("dqn") for result in series]
    values = [saving["value"] for saving in savings]
    in_order = values == sorted(values)
    ends_apart = savings[-1]["low"] > savings[0]["high"]
    verdicts = {
        (True, True): "yes",
        (True, False): "in order, but the intervals of the ends overlap",
        (False, True): "only from end to end",
        (False, False): "no",
    }
    ours = ", ".join(f"{value:.1f}" for value in values)
    return [claim, "rises", f"{ours} %", verdicts[in_order, ends_apart]]
