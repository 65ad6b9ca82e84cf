"""The studies that the reproduction consists of, and access to their finished runs."""

import contextlib
import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from safeskip import cli
from safeskip.arrays import Array
from safeskip.results.statistics import per_case_savings
from safeskip.studies.savings import FinishedRun
from safeskip.studies.study import Study
from safeskip.sweeps.closed_loop import ModelWorld, Trajectory
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.sweep import SweepStore

SCENARIOS = ("sine", "ex1", "ex2", "ex3", "ex4", "ex5", "ex6", "ex8", "ex9")
SAME_SETTING = {"ex7": "ex1", "ex10": "sine"}
"""The paper's two other experiments, each with the scenario that it repeats."""
MAIN_SCENARIOS = ("sine", "ex1")
CASES_BY_STEPS = {100: 500, 3000: 20}
CLASSES = {
    "HBEFA3": "HBEFA3/PC_G_EU4",
    "HBEFA4": "HBEFA4/PC_petrol_Euro-4",
    "PHEMlight": "PHEMlight/PC_G_EU4",
}
INPUT_WEIGHTS = (0.01, 0.1, 1)
OPTIMUM = "value-iteration"
UNTRAINED = f"no-skip,bang-bang,{OPTIMUM}"
"""The policies that no luck of training affects."""


class Design(NamedTuple):
    """The arguments of one study: its scenarios, its policies, and its set and varied keys."""

    scenarios: Sequence[str]
    policies: str
    fixed: Mapping[str, Any] = {}
    varied: Mapping[str, Sequence[Any]] = {}

    def command(self) -> list[str]:
        """Return the arguments of the safeskip command that runs this study."""
        command = ["sweep", ",".join(self.scenarios), "--policies", self.policies]
        for key, value in self.fixed.items():
            command += ["--set", f"{key}={value}"]
        for key, values in self.varied.items():
            command += ["--vary", f"{key}={','.join(map(str, values))}"]
        return command


def designs(seeds: Sequence[int]) -> dict[str, Design]:
    """Return every study by its name. Those that train neural networks come last."""
    classes, weights = list(CLASSES.values()), {"controller.input_weight": INPUT_WEIGHTS}
    studies = {
        "optimum": Design(SCENARIOS, UNTRAINED),
        "shipped": Design(SCENARIOS, "no-skip,dqn,eco"),
        "coast": Design(SCENARIOS, UNTRAINED, {"plant.zero_input": "coast"}),
        "other-weights": Design(["sine"], UNTRAINED, {}, {"controller.input_weight": [0.01, 1]}),
        "other-classes": Design(["sine"], UNTRAINED, {}, {"emission_class": classes[1:]}),
    }
    for steps, cases in CASES_BY_STEPS.items():
        size, each_class = {"steps": steps, "cases": cases}, {"emission_class": classes}
        fifth = {"steps": steps, "cases": cases // 5}  # Planning in hindsight is slow.
        studies |= {
            f"main-{steps}": Design(MAIN_SCENARIOS, f"{UNTRAINED},dqn,eco", size),
            f"eco-{steps}": Design(MAIN_SCENARIOS, "eco", size, each_class),
            f"mpc-alone-{steps}": Design(MAIN_SCENARIOS, "no-skip", size, each_class | weights),
            f"hindsight-{steps}": Design(MAIN_SCENARIOS, "no-skip,eco,hindsight", fifth),
        }
    by_reward = {"dqn.checkpoint": "reward"}
    return studies | {
        "paper-dqn": Design(SCENARIOS, "no-skip,dqn", by_reward, {"dqn.seed": seeds}),
        "dqn-seeds": Design(["sine"], "no-skip,dqn", {}, {"dqn.seed": seeds}),
        "eco-seeds": Design(["sine"], "no-skip,eco", {}, {"eco.seed": seeds}),
    }


class Sweep:
    """One finished run of a study."""

    def __init__(self, run: FinishedRun) -> None:
        self.run = run

    @cached_property
    def policies(self) -> Any:
        """Each policy's results in summary.json, by its name."""
        return json.loads((self.run.folder / "summary.json").read_bytes())["policies"]

    @property
    def input_weight(self) -> float:
        """The MPC's weight Q on the input."""
        return float(np.squeeze(self.run.keys["controller.input_weight"]))

    def experiment(self) -> Experiment:
        """Rebuild the run's experiment from its folder."""
        return SweepStore(self.run.folder).experiment()

    def column(self, policy: str, name: str = "fuel_g") -> Array:
        """Return a column of cases.csv under one policy, with an entry for each case."""
        with (self.run.folder / "cases.csv").open(newline="", encoding="utf-8") as file:
            rows = [row for row in csv.DictReader(file) if row["policy"] == policy]
        return np.array([float(row[name]) for row in rows])

    def savings(self, policy: str, name: str = "fuel_g") -> Array:
        """Return each case's saving of a column against no-skip, in per cent."""
        return per_case_savings(self.column(policy, name), self.column("no-skip", name))


class Results:
    """The finished studies, by their names."""

    def __init__(self, studies: Mapping[str, Study]) -> None:
        self.studies = studies
        self.sweeps = {name: [*map(Sweep, study.runs)] for name, study in studies.items()}

    def select(
        self, study: str, scenario: str = "sine", keys: Mapping[str, Any] | None = None
    ) -> list[Sweep]:
        """Return a study's runs of one of the paper's scenarios that have these values of keys."""
        scenario = SAME_SETTING.get(scenario, scenario)
        return [
            sweep
            for sweep in self.sweeps[study]
            if sweep.run.scenario == scenario
            and all(sweep.run.keys[key] == value for key, value in (keys or {}).items())
        ]

    def one(
        self, study: str, scenario: str = "sine", keys: Mapping[str, Any] | None = None
    ) -> Sweep:
        """Return the only run that `select` finds."""
        (sweep,) = self.select(study, scenario, keys)
        return sweep


def model_runs(experiment: Experiment, policy: str) -> Iterator[Trajectory]:
    """Drive an experiment's cases again on the model, since a sweep keeps no single steps."""
    world, numbers = ModelWorld(experiment.scenario.plant), iter(range(experiment.cases))
    while batch := list(islice(numbers, experiment.width(policy))):
        cases = {number: experiment.case(number) for number in batch}
        yield from experiment.trajectories(world, policy, cases)


def run_all(folder: Path, seeds: Sequence[int], jobs: int) -> Results:
    """Carry out every study in a folder of its own. Runs that are finished are not repeated."""
    studies = {}
    for name, design in designs(seeds).items():
        cli.say(f"the study {name}: safeskip {' '.join(design.command())}")
        options = ["--out", str(folder / name), "--jobs", str(jobs), "--no-report", "--overwrite"]
        with contextlib.redirect_stdout(io.StringIO()):
            status = cli.main([*design.command(), *options])
        if status > 1:  # Status 1 may mean a safety violation, which the claims must report.
            raise SystemExit(status)
        studies[name] = Study.read(folder / name)
    return Results(studies)
