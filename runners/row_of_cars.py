"""Ten cars in a row: do they amplify the waves of their leader, and what does `eco` save there?

    .venv/bin/python runners/row_of_cars.py            # what `eco` saves in a row on `road`
    .venv/bin/python runners/row_of_cars.py --waves    # the string stability of each policy

A policy of sweeps drives one car, so each car is driven in SUMO behind the speeds of the one
before. That is exact, since no car reacts to those behind it. An Autopilot drives a whole row.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import libsumo
import numpy as np
import small_networks
from benchmarks.timing import experiment
from tables.pages import ROOT, replace_section

from safeskip import Autopilot
from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.front_cars import Sine, Waves
from safeskip.driving.meters import PhysicalMeter
from safeskip.monitor.interface import Policy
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

WAVE_STEPS = 4400  # The second half is measured, and holds a whole number of each period.
PERIODS = (11, 22, 44, 110, 220)  # s
SIZES = ((8, 0.5), (8, 3), (21, 2), (28, 0.7))  # The mean speed and the amplitude, in m/s.
UNDER_AUTOPILOT = {
    "commute": ["eco", "calm", "rule", "no-skip", "bang-bang", "periodic", "random"],
    "road": ["eco"],
}
STRING_STABLE = "eco.string_stable"
IN_SWEEPS = {  # STRING_STABLE stands for `eco` with that key set.
    "road": [
        *(STRING_STABLE, "eco", "no-skip", "balanced", "periodic", "threshold", "bang-bang"),
        *("random", "sumo-acc", "sumo-idm"),
    ],
    "road-sensors": [STRING_STABLE, "eco"],
}


class Rows(NamedTuple):
    """The results of rows of cars, with one row behind each leader.

    The arrays are indexed by [car, leader]. In `speeds`, index 0 is the leader itself. In the
    consumptions `sumo` and `physical`, it is the first car that follows.
    """

    speeds: Array
    sumo: Array
    physical: Array
    violations: int
    """The number of states outside X, of cars whose front car kept its acceleration within W."""
    outside_w: list[int]
    """The number of states outside X of each car whose front car left W, voiding its guarantee."""


def drive(trial: Experiment, policy: str, leaders: Array, cars: int = CARS) -> Rows:
    """Drive a row behind each of the leaders' speeds, under a policy as sweeps run it.

    Every car is a case of its own, so no two share their sensor errors or random choices.
    """
    speeds, sumo, violations, outside_w = [leaders], [], 0, list[int]()
    with trial.world("libsumo") as world:
        for car in range(cars):
            numbered = enumerate(speeds[-1], start=car * len(leaders))
            cases = {n: trial.scenario.case(n, ahead) for n, ahead in numbered}
            driven = trial.trajectories(world, policy, cases)
            speeds.append(np.array([run.cars.speeds for run in driven if run.cars]))
            rows = [trial.measure(n, policy, run) for n, run in zip(cases, driven, strict=True)]
            sumo.append([row.fuel_g for row in rows])
            if trial.kinds[policy].monitored:
                violations += sum(row.violations for row in rows if not row.outside_disturbances)
                outside_w += [row.violations for row in rows if row.outside_disturbances]
    meter = PhysicalMeter(trial.settings.vehicle)
    physical = [meter.score(drives).used for drives in speeds[1:]]
    return Rows(np.array(speeds), np.array(sumo), np.array(physical), violations, outside_w)


def drive_under_autopilot(
    scenario: str, policy: str | Policy, leaders: Array, cars: int = CARS
) -> tuple[Array, Autopilot]:
    """Return the speeds, indexed by [car, leader, step] with the leaders first, and the Autopilot.

    Each row has a road of its own. Its cars start at the gap that the scenario aims at.
    """
    length = 1000 + PERIOD * leaders.sum(axis=1).max()
    nodes = edges = ""
    routes = '<vType id="DEFAULT_VEHTYPE" speedDev="0"/>'
    names = [[f"{row}.{car}" for car in range(cars + 1)] for row in range(len(leaders))]
    for row, speed in enumerate(leaders[:, 0]):
        nodes += f'<node id="a{row}" x="0" y="{20 * row}"/>'
        nodes += f'<node id="b{row}" x="{length}" y="{20 * row}"/>'
        edges += f'<edge id="road{row}" from="a{row}" to="b{row}" speed="40"/>'
        spacing = 19 + 1.2 * speed if scenario == "road" else 7.5 + speed
        for car, name in enumerate(names[row]):
            routes += small_networks.car(name, 900 - car * spacing, speed, f"road{row}")

    speeds = []
    with small_networks.world(nodes, edges, routes):
        pilot = Autopilot(libsumo, scenario, policy)
        pilot.attach(*(row[1:] for row in names))
        for next_speeds in np.roll(leaders, -1, axis=1).T:
            libsumo.simulationStep()
            if libsumo.simulation.getCollisions():
                raise RuntimeError(f"a collision under {policy} in {scenario}")
            speeds.append([[*map(libsumo.vehicle.getSpeed, row)] for row in names])
            for row_names, speed in zip(names, next_speeds, strict=True):
                libsumo.vehicle.setSpeed(row_names[0], speed)
            pilot.step()
    return np.array(speeds).T, pilot


def sine_waves(waves: Sequence[tuple[float, float, float]], steps: int) -> Array:
    """Return a leader's speeds for each wave, given as (mean in m/s, amplitude, period in s)."""
    means, amplitudes, periods = np.array(waves).T[..., None]
    return means + amplitudes * np.sin(2 * np.pi * PERIOD * np.arange(steps) / periods)


def wave_sizes(speeds: Array) -> Array:
    """Return each car's standard deviation of speed in the second half, over its row's leader's."""
    deviations = speeds[..., speeds.shape[-1] // 2 :].std(axis=-1)
    return deviations / deviations[0]


def wave_table() -> tuple[list[list[str]], int]:
    """Return the table of string stability, and the number of violations in the sweeps' rows."""
    waves = [(*size, period) for size, period in product(SIZES, PERIODS)]
    leaders, violations = sine_waves(waves, WAVE_STEPS + 1), 0
    table = [["Scenario", "Policy", *(f"{period} s" for period in PERIODS), "Largest rise"]]

    def add_row(scenario: str, policy: str, speeds: Array) -> None:
        sizes = wave_sizes(speeds)
        last_car = sizes[-1].reshape(len(SIZES), len(PERIODS)).max(axis=0)
        rise = max(np.diff(sizes, axis=0).max(), 0)
        cells = [f"**{size:.2f}**" if round(size, 2) > 1 else f"{size:.2f}" for size in last_car]
        table.append([scenario, policy, *cells, f"{rise:.2f}"])
        print(*table[-1], file=sys.stderr)

    for scenario, policies in UNDER_AUTOPILOT.items():
        for policy in policies:
            speeds, _ = drive_under_autopilot(scenario, policy, leaders)
            add_row(f"`{scenario}`, Autopilot", f"`{policy}`", speeds)
    for scenario, names in IN_SWEEPS.items():
        for name in names:
            is_limited = name == STRING_STABLE
            policy = "eco" if is_limited else name
            keys = {"policies": [policy], "steps": WAVE_STEPS, STRING_STABLE: is_limited}
            rows = drive(experiment(scenario, keys), policy, leaders)
            violations += rows.violations
            label = "`eco`, string stable" if is_limited else f"`{policy}`"
            add_row(f"`{scenario}`, sweep", label, rows.speeds)
            if rows.outside_w:
                print(
                    f"{len(rows.outside_w)} cars met an acceleration outside W, and had "
                    f"{sum(rows.outside_w)} violations, which the total leaves out",
                    file=sys.stderr,
                )
    return table, violations


def saving_table(policy: str) -> tuple[list[list[str]], int]:
    """Return the table of a policy's savings in a row on `road`, and its number of violations."""
    policies = [*dict.fromkeys(["no-skip", policy])]
    trial = experiment("road", {"policies": policies, "steps": STEPS})
    rng = np.random.default_rng([EVALUATION, trial.settings.seed])
    leaders = np.array([leader.speeds(rng, STEPS + 1) for leader in LEADERS.values()])
    ours, baseline = (drive(trial, name, leaders) for name in (policy, "no-skip"))
    return [*_saving_rows(ours, baseline)], ours.violations


def _saving_rows(ours: Rows, baseline: Rows) -> Iterator[list[str]]:
    """Yield the heading, and for each leader the RMS accelerations and the savings per km."""
    rms = np.sqrt(np.mean((np.diff(ours.speeds) / PERIOD) ** 2, axis=-1))
    distances = ours.speeds[1:].sum(axis=-1) / baseline.speeds[1:].sum(axis=-1)
    savings = [
        100 * (1 - ours.sumo / baseline.sumo / distances),
        100 * (1 - ours.physical / baseline.physical / distances),
    ]
    yield [
        *("Leader", "Its RMS acceleration", *(f"Car {car}" for car in SHOWN), "Largest rise"),
        *("SUMO's saving %", "Physical saving %"),
    ]
    for n, name in enumerate(LEADERS):
        accelerations = [*rms[[0, *SHOWN], n], np.diff(rms[:, n]).max().clip(min=0)]
        ranges = (f"{saved[:, n].min():z.1f} to {saved[:, n].max():z.1f}" for saved in savings)
        yield [name, *(f"{value:.3f}" for value in accelerations), *ranges]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--policy", default="eco", help="the policy whose saving is measured")
    choice.add_argument("--waves", action="store_true", help="measure string stability instead")
    parser.add_argument("--write", action="store_true", help="put the table in docs/road.md")
    options = parser.parse_args()

    table, violations = wave_table() if options.waves else saving_table(options.policy)
    print(text := as_markdown(table))
    print(f"{violations} violations", file=sys.stderr)
    if options.write:
        replace_section(ROOT / "docs" / "road.md", "waves" if options.waves else "row", text)
    return bool(violations)


if __name__ == "__main__":
    sys.exit(main())
