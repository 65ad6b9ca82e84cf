"""Measure what `calm` does to stop-and-go waves among IDM drivers, on rings and an open road.

    .venv/bin/python runners/calm_waves.py
    .venv/bin/python runners/calm_waves.py drives/waves --smooth 1

Without a folder, it prints the tables of docs/waves.md for the rings and for generated waves. With
a folder, it prints the open road's table for each recorded drive in that folder.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import libsumo
import numpy as np
from small_networks import car, ring_road, straight, world

from safeskip import Autopilot, InputError
from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.commute import Planner
from safeskip.driving.meters import PhysicalMeter, Steps
from safeskip.driving.vehicle import PetrolVehicle
from safeskip.reports.tables import as_markdown
from safeskip.sumo.meters import fuel_table
from safeskip.traces import read_trace

LENGTH, MINIMUM_GAP, LIMIT = 5.0, 2.0, 35.0  # m, m and m/s
DRIVER = f"""<vType id="DEFAULT_VEHTYPE" carFollowModel="IDM" accel="1" decel="1.5" tau="1"
    length="{LENGTH}" minGap="{MINIMUM_GAP}" speedDev="0"/>"""
STEPS_PER_SECOND = round(1 / PERIOD)
SECOND_METER = "PHEMlight5/PC_EU4_G"

RINGS = ((230, 22), (260, 22), (400, 30), (400, 14))  # The length in m, and the number of cars.
CARS, ONE_IN = 100, 20  # On the open road, the first car of each twenty is piloted.
LONGEST_DELAY = 900  # s after the end of the drive, by which every car must have covered it.


class Traffic(NamedTuple):
    """The figures of one simulation."""

    metres: float
    seconds: float
    """The time that all cars together took for `metres`."""
    fuel: Array
    """The fuel of all cars in g, by the physical meter and by `SECOND_METER`."""
    spread: float
    """The standard deviation of all speeds, in m/s."""
    time_gaps: Array
    """The time gaps in s of the cars that are piloted, or would be, whenever they move."""


def simulate(
    names: Sequence[str], piloted: Sequence[str], policy: str | Planner | None, start: int = 0
) -> Iterator[tuple[int, Array, Array]]:
    """Step SUMO for ever, with the pilot driving from the step `start` on.

    Yield each step's number, and the speeds in m/s and the piloted cars' gaps in m. These are read
    once a second, as `safeskip network` does for its meters, and are empty at the other steps.
    """
    vehicle, unread = libsumo.vehicle, np.empty(0)
    pilot = Autopilot(libsumo, "commute", policy) if policy else None
    if pilot:
        pilot.attach(piloted)
    step = 0
    while True:
        libsumo.simulationStep()
        if libsumo.simulation.getCollisions():
            raise RuntimeError(f"a collision at step {step}")
        if pilot and step >= start:
            pilot.step()
        if step % STEPS_PER_SECOND:
            yield step, unread, unread
        else:
            gaps = [vehicle.getLeader(name, 1e5)[1] + MINIMUM_GAP for name in piloted]
            yield step, np.array([vehicle.getSpeed(name) for name in names]), np.array(gaps)
        step += 1


def score(speeds: Array, gaps: Array, piloted: slice, distance: float = math.inf) -> Traffic:
    """Score each car until it has driven `distance` metres. The arrays have a row a second."""
    seconds = np.arange(len(speeds))
    times = np.arange(STEPS_PER_SECOND * seconds[-1] + 1) * PERIOD
    trips = [np.interp(times, seconds, column) for column in speeds.T]
    trips = [trip[PERIOD * np.cumsum(trip) <= distance] for trip in trips]
    steps = Steps(trips)
    rates = fuel_table(SECOND_METER).rate(steps.next_speed, steps.acceleration)
    fuel = [PhysicalMeter(PetrolVehicle()).score(trips).used.sum(), PERIOD * rates.sum() / 1000]
    moving = speeds[:, piloted] > 1
    return Traffic(
        metres=PERIOD * steps.speed.sum(),
        seconds=PERIOD * len(steps.speed),
        fuel=np.array(fuel),
        spread=float(steps.speed.std()),
        time_gaps=gaps[moving] / speeds[:, piloted][moving],
    )


def ring(length: float, cars: int, policy: str | Planner | None, phase: int = 300) -> Traffic:
    """Simulate a ring in three phases of `phase` seconds, and score the last.

    A wave grows in the first phase, and the pilot takes one car over at its end.
    """
    names = [f"car{number}" for number in range(cars)]
    routes = DRIVER
    for number, name in enumerate(names):
        # The first car starts 2 m out of place, which is the seed of the wave.
        edge, position = divmod(length * number / cars if number else 2.0, length / 4)
        laps = " ".join(f"e{(int(edge) + k) % 4}" for k in range(int(12 * phase * LIMIT / length)))
        routes += car(name, position, 0, laps)
    readings, steps = [], STEPS_PER_SECOND * phase
    with world(*ring_road(length, LIMIT), routes, "--no-internal-links"):
        for step, speeds, gaps in simulate(names, names[:1], policy, start=steps):
            if step >= 2 * steps and len(speeds):
                readings.append((speeds, gaps))
            if step == 3 * steps:
                break
    speeds, gaps = map(np.array, zip(*readings, strict=True))
    return score(speeds, gaps, slice(1))


def open_road(drive: Array, policy: str | None, cars: int = CARS) -> Traffic:
    """Simulate a row of cars behind a leader that has these speeds in m/s, one for each step.

    Every car is scored over the leader's distance, so a gap that it leaves open counts as lost
    time. After its drive, the leader changes to its mean speed at 0.5 m/s² and keeps that.
    """
    distance, mean = PERIOD * drive.sum(), drive.mean()
    change = 0.5 * PERIOD * np.arange(STEPS_PER_SECOND * LONGEST_DELAY)
    leader_speeds = np.append(drive, drive[-1] + np.clip(mean - drive[-1], -change, change))
    # The cars start at the gap that IDM keeps at a steady speed.
    first = min(drive[0], 0.95 * LIMIT)
    spacing = LENGTH + (MINIMUM_GAP + first) / math.sqrt(1 - (first / LIMIT) ** 4)
    names, front = [f"car{number}" for number in range(cars)], (cars + 1) * spacing
    routes = DRIVER + car("leader", front, first)
    routes += "".join(car(name, front - (i + 1) * spacing, first) for i, name in enumerate(names))
    readings, driven = [], np.zeros(cars)
    road = straight(front + PERIOD * leader_speeds.sum() + 100, LIMIT)
    with world(*road, routes, "--time-to-teleport=-1"):
        for step, speeds, gaps in simulate(names, names[::ONE_IN], policy):
            if step == len(leader_speeds):
                raise InputError("the drive is too slow for the last car to cover it in time")
            if step == 0:
                libsumo.vehicle.setSpeedMode("leader", 0)
            libsumo.vehicle.setSpeed("leader", leader_speeds[step])
            if len(speeds):
                readings.append((speeds, gaps))
                driven += speeds
                if driven.min() > distance + LIMIT:
                    break
    speeds, gaps = map(np.array, zip(*readings, strict=True))
    return score(speeds, gaps, slice(None, None, ONE_IN), distance)


def generated_drive(seed: int) -> Array:
    """Return ten minutes of speeds in m/s: a changing mean speed, and waves of 20 to 200 s.

    The settings of `calm` were chosen on drives of this kind, with seeds from 1001 up.
    """
    random, times = np.random.default_rng(seed), np.arange(0, 600, PERIOD)
    speeds = np.interp(times, np.linspace(0, 600, 4), random.uniform(3, 32, 4))
    size = 0.6 * random.uniform(0.5, 4) * np.clip((34 - speeds) / 15, 0.2, 1)
    for period in np.exp(random.uniform(math.log(20), math.log(200), 6)):
        angles = 2 * np.pi * (times / period + random.uniform())
        speeds += size * (period / 100) ** 0.6 * np.sin(angles)
    return np.clip(speeds, 0, 31)


def together(runs: Sequence[Traffic]) -> Traffic:
    """Return the figures of several simulations as those of one. The spread is their mean."""
    return Traffic(
        metres=sum(run.metres for run in runs),
        seconds=sum(run.seconds for run in runs),
        fuel=np.sum([run.fuel for run in runs], axis=0),
        spread=float(np.mean([run.spread for run in runs])),
        time_gaps=np.concatenate([run.time_gaps for run in runs]),
    )


def changes(before: Traffic, after: Traffic) -> Array:
    """Return the changes per km in percent: of the fuel by both meters, and of the time."""
    old, new = (np.append(run.fuel, run.seconds) / run.metres for run in (before, after))
    return 100 * (new / old - 1)


def row(label: str, before: Traffic, after: Traffic) -> list[str]:
    """Return the table's row that compares a simulation with `calm` to one without."""
    both = before, after
    return [
        label,
        " → ".join(f"{run.metres / run.seconds:.2f}" for run in both),
        " → ".join(f"{run.spread:.2f}" for run in both),
        *(f"{change:+z.1f}".replace("-", "−") for change in changes(before, after)),
        *(
            " → ".join(f"{np.percentile(run.time_gaps, percent):.1f}" for run in both)
            for percent in (50, 95)
        ),
    ]


def print_table(title: str, rows: list[list[str]]) -> None:
    """Print these rows as a Markdown table."""
    headings = ["Mean speed, m/s", "Spread, m/s", "Physical fuel, %", "PHEMlight5, %", "Time, %"]
    gaps = ["Median time gap, s", "95th percentile, s"]
    print(as_markdown([[title, *headings, *gaps], *rows]), end="\n\n", flush=True)


def open_road_rows(drives: dict[str, Array]) -> list[list[str]]:
    """Return a row for each drive, and one for all of them if there are several."""
    before = [open_road(drive, None) for drive in drives.values()]
    after = [open_road(drive, "calm") for drive in drives.values()]
    rows = [row(*compared) for compared in zip(drives, before, after, strict=True)]
    return [*rows, row("All", together(before), together(after))] if len(rows) > 1 else rows


def recorded_drives(folder: Path, smooth: float) -> dict[str, Array]:
    """Return the longest continuous stretch of each CSV file in a folder, by the file's name."""
    if not (files := sorted(folder.glob("*.csv"))):
        raise InputError(f"there is no CSV file in {folder}")
    return {
        file.stem: max(read_trace(file, smooth=smooth).resampled(PERIOD), key=len) for file in files
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="a folder of recorded drives")
    parser.add_argument("--smooth", type=float, default=0.0, help="a moving average's width in s")
    options = parser.parse_args()
    if options.folder:
        try:
            print_table("Drive", open_road_rows(recorded_drives(options.folder, options.smooth)))
        except InputError as error:
            parser.error(str(error))
        return
    rings = [
        row(f"{length} m, {cars} cars", ring(length, cars, None), ring(length, cars, "calm"))
        for length, cars in RINGS
    ]
    print_table("Ring", rings)
    generated = {f"Generated waves, seed {seed}": generated_drive(seed) for seed in range(4)}
    steady = {"A steady 25 m/s": np.full(3000, 25.0)}
    print_table("Drive", open_road_rows(generated) + open_road_rows(steady))


if __name__ == "__main__":
    main()
