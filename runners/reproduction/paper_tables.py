"""The paper's experiments: their savings and rewards, and the readings of what it leaves open."""

from collections.abc import Callable, Iterator

import numpy as np

from reproduction import one_second
from reproduction.studies import CLASSES, OPTIMUM, SCENARIOS, Results, Sweep, model_runs
from safeskip.arrays import Array
from safeskip.reports.sweep_tables import percent_of_steps
from safeskip.reports.tables import estimate
from safeskip.results.statistics import mean, savings


def series(results: Results, average: str) -> Iterator[list[str]]:
    """Tabulate each policy's saving in each scenario. `average` is "per_case" or "of_total"."""
    papers = "Bang-bang", "The paper's DQN", "Its seeds", "The optimum"
    yield ["Scenario", "no-skip g", *papers, "Our `dqn`", "`eco`"]
    for scenario in SCENARIOS:
        untrained, shipped = results.one("optimum", scenario), results.one("shipped", scenario)
        baseline = untrained.column("no-skip")
        by_seed = [sweep.column("dqn") for sweep in results.select("paper-dqn", scenario)]
        fuels = [untrained.column("bang-bang"), np.mean(by_seed, axis=0), untrained.column(OPTIMUM)]
        fuels += [shipped.column("dqn"), shipped.column("eco")]
        bang_bang, dqn, *others = (_saving(fuel, baseline, average) for fuel in fuels)
        seeds = ", ".join(_saving(fuel, baseline, average).split()[0] for fuel in by_seed)
        yield [scenario, f"{baseline.mean():.1f}", bang_bang, dqn, seeds, *others]


def _saving(fuel: Array, baseline: Array, average: str) -> str:
    saved = savings(fuel, baseline)
    return estimate(saved["per_case"] if average == "per_case" else saved["of_total"])


def rewards(results: Results) -> Iterator[list[str]]:
    """Tabulate the discounted penalties, and by how much the DQN's exceeds the optimum's."""
    policies = "Bang-bang", "The paper's DQN, by seed", "The optimum"
    yield ["Scenario", *policies, "The DQN's excess over the optimum %"]
    for scenario in SCENARIOS:
        untrained = results.one("optimum", scenario)
        bang_bang, optimum = _penalties(untrained, "bang-bang"), _penalties(untrained, OPTIMUM)
        by_seed = [_penalties(sweep, "dqn") for sweep in results.select("paper-dqn", scenario)]
        excess = mean(100 * (np.mean(by_seed, axis=0) - optimum) / optimum.mean())
        cells = [
            ", ".join(f"{1000 * penalties.mean():.2f}" for penalties in group)
            for group in ([bang_bang], by_seed, [optimum])
        ]
        yield [scenario, *cells, estimate(excess)]


def _penalties(sweep: Sweep, policy: str) -> Array:
    """Return each case's discounted sum of the paper's reward, with its sign reversed."""
    experiment = sweep.experiment()
    scenario, settings = experiment.scenario, experiment.settings.dqn
    discounts = settings.discount ** np.arange(experiment.steps)
    penalties = []
    for run in model_runs(experiment, policy):
        left_strengthened_set = ~scenario.strengthened.contains(run.states[1:])
        reward = settings.reward(left_strengthened_set, scenario.system.energy(run.inputs))
        penalties.append(-discounts @ reward)
    return np.array(penalties)


def readings(results: Results) -> Iterator[list[str]]:
    """Tabulate bang-bang and the optimum on `sine`, under each reading of the paper."""
    columns = [
        f"{policy} {what} %"
        for policy in ("bang-bang", "optimum")
        for what in ("per case", "total", "skips")
    ]
    yield ["Reading", "no-skip g", *columns, "implausible steps %"]
    yield _reading("default", results.one("optimum"))
    yield _reading("coast", results.one("coast"))
    yield _reading("coast, metered at 1 s", results.one("coast"), one_second.fuel)
    for sweep in results.select("other-weights"):
        yield _reading(f"Q = {sweep.input_weight:g}", sweep)
    for name, emission_class in CLASSES.items():
        for sweep in results.select("other-classes", keys={"emission_class": emission_class}):
            yield _reading(name, sweep)
    yield _reading("3,000 steps", results.one("main-3000"))


def _reading(
    name: str, sweep: Sweep, fuel: Callable[[Sweep, str], Array] = Sweep.column
) -> list[str]:
    """Return the row of one reading. `fuel` gives the grams of each case under a policy."""
    baseline = fuel(sweep, "no-skip")
    row = [name, f"{baseline.mean():.1f}"]
    for policy in ("bang-bang", OPTIMUM):
        saved = savings(fuel(sweep, policy), baseline)
        row += [estimate(saved["per_case"]), estimate(saved["of_total"])]
        row.append(percent_of_steps(sweep.policies[policy], "skips"))
    implausible = [
        percent_of_steps(sweep.policies[policy], "implausible_steps")
        for policy in ("no-skip", "bang-bang", OPTIMUM)
    ]
    return [*row, " / ".join(implausible)]
