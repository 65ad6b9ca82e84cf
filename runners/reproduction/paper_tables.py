"""The paper's experiments, under each reading of what it leaves open."""

from collections.abc import Iterator

from reproduction import one_second
from reproduction.sweeps import AVERAGES, PAPERS, SCENARIOS, SKIPPERS, Results, Run
from safeskip.reports.sweep_tables import percent_of_steps
from safeskip.reports.tables import estimate

_SAME_SETTING = {"ex7": "ex1", "ex10": "sine"}


def at_one_second(scenario: str) -> Run:
    """`coast`, metered as by a SUMO that steps 1 s."""
    scenario = _SAME_SETTING.get(scenario, scenario)  # So that no DQN is trained twice at once.
    return Run(scenario, zero_input="coast", metering_period=one_second.PERIOD, policies=PAPERS)


READINGS = {
    "default": Run(),
    "coast": Run(zero_input="coast", policies=PAPERS),
    "coast, metered at 1 s": at_one_second("sine"),
    "Q = 0.01": Run(Q=0.01, policies=PAPERS),
    "Q = 1": Run(Q=1.0, policies=PAPERS),
    "HBEFA4": Run(emissions="HBEFA4"),
    "PHEMlight": Run(emissions="PHEMlight"),
    "3,000 steps": Run().long(),
}
RUNS = [*READINGS.values(), *map(Run, SCENARIOS), *map(at_one_second, SCENARIOS)]


def series(results: Results) -> Iterator[list[str]]:
    names = (f"{policy} {average} %" for policy in SKIPPERS for average in ("per case", "total"))
    yield ["Scenario", "no-skip g", *names]
    for scenario in (name for name in SCENARIOS if name not in _SAME_SETTING):
        result = results[Run(scenario)]
        savings = (result.saving(policy, average) for policy in SKIPPERS for average in AVERAGES)
        yield [scenario, f"{result.fuel('no-skip'):.1f}", *map(estimate, savings)]


def readings(results: Results) -> Iterator[list[str]]:
    compared = ("bang-bang", "dqn")
    names = (f"{policy} {what} %" for policy in compared for what in ("per case", "total", "skips"))
    yield ["Reading", "no-skip g", *names, "implausible steps %"]
    for name, run in READINGS.items():
        result = results[run]
        row = [name, f"{result.fuel('no-skip'):.1f}"]
        for policy in compared:
            row += [estimate(result.saving(policy, average)) for average in AVERAGES]
            row.append(percent_of_steps(result.policies[policy], "skips"))
        implausible = (
            percent_of_steps(result.policies[p], "implausible_steps") for p in PAPERS.split(",")
        )
        yield [*row, " / ".join(implausible)]
