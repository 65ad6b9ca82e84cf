"""Running the sweeps, and listing them all in sweeps.csv."""

import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

from benchmarks.timing import experiment
from tqdm import tqdm

from reproduction import one_second
from safeskip.arrays import Array
from safeskip.results.statistics import per_case_savings, savings
from safeskip.sweeps.summary import Table, summarise

SCENARIOS = ["sine", *(f"ex{number}" for number in range(1, 11))]
CLASSES = {
    "HBEFA3": "HBEFA3/PC_G_EU4",
    "HBEFA4": "HBEFA4/PC_petrol_Euro-4",
    "PHEMlight": "PHEMlight/PC_G_EU4",
}
PAPERS = "no-skip,bang-bang,dqn"
SKIPPERS = ("bang-bang", "dqn", "eco")
AVERAGES = ("per_case", "of_total")
_COUNTS = ("skips", "actuated_skips", "forced", "implausible_steps")
_FAULTS = ("violations", "outside_invariant")


class Run(NamedTuple):
    """One sweep. The defaults are the default reading of the paper."""

    scenario: str = "sine"
    steps: int = 100
    cases: int = 500
    emissions: str = "HBEFA3"
    Q: float = 0.1
    zero_input: str = "trim"
    metering_period: float = 0.1
    training_seed: int = 0
    policies: str = f"{PAPERS},eco"

    def long(self) -> "Run":
        """Fewer cases, of five minutes."""
        return self._replace(steps=3000, cases=20)


class Result(NamedTuple):
    """A sweep's summary and cases, and what each case used, by policy and meter."""

    policies: dict[str, Any]
    table: Table
    used: dict[tuple[str, str], Array]

    def savings(self, policy: str) -> Array:
        """Of SUMO's fuel, for each case."""
        return per_case_savings(self.used[policy, "SUMO"], self.used["no-skip", "SUMO"])

    def saving(self, policy: str, average: str = "per_case", meter: str = "SUMO") -> Any:
        return dict(savings(self.used[policy, meter], self.used["no-skip", meter]))[average]

    def fuel(self, policy: str, meter: str = "SUMO") -> float:
        return float(self.used[policy, meter].mean())


Results = dict[Run, Result]


def run_all(runs: Sequence[Run], jobs: int) -> Results:
    """Each of these sweeps, once."""
    runs = list(dict.fromkeys(runs))
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        results = tqdm(pool.map(sweep, runs), total=len(runs), unit="sweep")
        return dict(zip(runs, results, strict=True))


def sweep(run: Run) -> Result:
    changes = {
        "steps": run.steps,
        "cases": run.cases,
        "emission_class": CLASSES[run.emissions],
        "controller.input_weight": run.Q,
        "plant.zero_input": run.zero_input,
        "dqn.validation_period": run.metering_period,
        "dqn.seed": run.training_seed,
        "eco.seed": run.training_seed,
        "policies": run.policies,
    }
    trial = experiment(run.scenario, changes)
    table = Table(trial.policies, trial.cases)
    with trial.world("libsumo") as world:
        table.add(trial.rows(world, range(trial.cases)))
    columns = {"SUMO": "fuel_g", "physical": "physical_g"}
    used = {(p, meter): table[p, c] for p in trial.policies for meter, c in columns.items()}
    if run.metering_period == one_second.PERIOD:
        used |= {(policy, "SUMO"): one_second.fuel(trial, policy) for policy in trial.policies}
    return Result(summarise(table, trial, trial.identity)["policies"], table, used)


def every_run(results: Results) -> Iterator[list[Any]]:
    """The header and rows of sweeps.csv."""
    ends = [(average, end) for average in AVERAGES for end in ("value", "low", "high")]
    named = [f"saving_{average}_{end}" for average, end in ends]
    yield [*Run._fields[:-1], "policy", "fuel_g", *named, *_COUNTS, *_FAULTS, "physical_g"]
    for run, result in sorted(results.items()):
        for name, policy in result.policies.items():
            saved: list[float | None] = [None] * len(ends)
            if name != "no-skip":
                saved = [round(result.saving(name, average)[end], 3) for average, end in ends]
            fuel, physical = (round(result.fuel(name, meter), 4) for meter in ("SUMO", "physical"))
            counts = [policy[count] for count in (*_COUNTS, *_FAULTS)]
            yield [*run[:-1], name, fuel, *saved, *counts, physical]
