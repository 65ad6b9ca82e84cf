"""Ten cars in a row on `road`, behind each of several leaders, under `eco` and under no-skip.

    .venv/bin/python runners/row_of_cars.py

No car reacts to those behind it. So each is driven in SUMO behind the speeds of the one before.
"""

import argparse
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from benchmarks.timing import experiment
from tables.pages import ROOT, replace_section

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.front_cars import Sine, Waves
from safeskip.driving.meters import PhysicalMeter
from safeskip.policies.training import EVALUATION
from safeskip.reports.tables import as_markdown
from safeskip.sweeps.experiment import Experiment

CARS, STEPS, SHOWN = 10, 3000, (1, 2, 5, 10)
LEADERS: dict[str, Sine | Waves] = {
    "Steady 25 m/s": Sine(mean=25, amplitude=0, noise=0),
    "25 ± 1 m/s every 20 s": Sine(mean=25, amplitude=1, period=20, noise=0),
    "20 ± 3 m/s every 30 s": Sine(mean=20, amplitude=3, period=30, noise=0),
    "15 ± 5 m/s every 60 s": Sine(mean=15, amplitude=5, period=60, noise=0),
    "`waves`": Waves(),
}


class Rows(NamedTuple):
    """Arrays of [car, leader]. `speeds` begin with the leaders, and the others with car 1."""

    speeds: Array
    sumo: Array
    physical: Array
    violations: int


def drive(trial: Experiment, policy: str, leaders: Array) -> Rows:
    speeds, sumo, violations = [leaders], [], 0
    with trial.world("libsumo") as world:
        for _ in range(CARS):
            cases = {n: trial.scenario.case(n, ahead) for n, ahead in enumerate(speeds[-1])}
            driven = trial.trajectories(world, policy, cases)
            speeds.append(np.array([run.cars.speeds for run in driven if run.cars]))
            rows = [trial.measure(n, policy, run) for n, run in enumerate(driven)]
            sumo.append([row.fuel_g for row in rows])
            violations += sum(row.violations for row in rows)
    meter = PhysicalMeter(trial.settings.vehicle)
    physical = [meter.score(drives).used for drives in speeds[1:]]
    return Rows(np.array(speeds), np.array(sumo), np.array(physical), violations)


def table(ours: Rows, theirs: Rows) -> Iterator[list[str]]:
    rms = np.sqrt(np.mean((np.diff(ours.speeds) / PERIOD) ** 2, axis=-1))
    distances = ours.speeds[1:].sum(axis=-1) / theirs.speeds[1:].sum(axis=-1)
    savings = [
        100 * (1 - ours.sumo / theirs.sumo / distances),
        100 * (1 - ours.physical / theirs.physical / distances),
    ]
    yield [
        *("Leader", "Its RMS acceleration", *(f"Car {car}" for car in SHOWN), "Greatest rise"),
        *("SUMO's saving %", "Physical saving %"),
    ]
    for n, name in enumerate(LEADERS):
        accelerations = [*rms[[0, *SHOWN], n], np.diff(rms[:, n]).max().clip(min=0)]
        ranges = (f"{saved[:, n].min():z.1f} to {saved[:, n].max():z.1f}" for saved in savings)
        yield [name, *(f"{value:.3f}" for value in accelerations), *ranges]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", default="eco")
    parser.add_argument("--write", action="store_true", help="put the table in docs/road.md")
    options = parser.parse_args()

    policies = [*dict.fromkeys(["no-skip", options.policy])]
    trial = experiment("road", {"policies": policies, "steps": STEPS})
    rng = np.random.default_rng([EVALUATION, trial.settings.seed])
    leaders = np.array([leader.speeds(rng, STEPS + 1) for leader in LEADERS.values()])
    ours, theirs = (drive(trial, policy, leaders) for policy in (options.policy, "no-skip"))
    print(text := as_markdown([*table(ours, theirs)]))
    print(f"{ours.violations} violations", file=sys.stderr)
    if options.write:
        replace_section(ROOT / "docs" / "road.md", "row", text)
    return bool(ours.violations)


if __name__ == "__main__":
    sys.exit(main())
