"""A guess at the paper's metering: SUMO steps 1 s, its default, and gets a speed for each step."""

from itertools import islice

import numpy as np

from safeskip.arrays import Array
from safeskip.sumo.following import EGO, UNCHECKED
from safeskip.sumo.simulation import simulation
from safeskip.sweeps.experiment import Experiment

PERIOD = 1.0


def fuel(trial: Experiment, policy: str) -> Array:
    """The g that each case burns, if its speeds are driven ten times more slowly than meant."""
    drives = _speeds(trial, policy)
    with simulation("libsumo", ["--step-length", str(PERIOD)]) as sumo:
        car = sumo.vehicle
        car.add(EGO, "along", "commanded")
        car.setEmissionClass(EGO, trial.settings.emission_class)
        car.setSpeedMode(EGO, UNCHECKED)
        sumo.simulation.step()
        grams = np.zeros(len(drives))
        for case, (first, *speeds) in enumerate(drives):
            car.moveTo(EGO, car.getLaneID(EGO), 10.0)
            car.setPreviousSpeed(EGO, first, 0.0)
            for speed in speeds:
                car.setSpeed(EGO, speed)
                sumo.simulation.step()
                grams[case] += PERIOD * car.getFuelConsumption(EGO) / 1000
    return grams


def _speeds(trial: Experiment, policy: str) -> list[list[float]]:
    numbers, drives = iter(range(trial.cases)), []
    with trial.world("libsumo") as world:
        while cases := {n: trial.case(n) for n in islice(numbers, trial.width(policy))}:
            driven = trial.trajectories(world, policy, cases)
            drives += [run.cars.speeds.tolist() for run in driven if run.cars]
    return drives
