"""A guess at the paper's metering: SUMO steps 1 s, its default, and gets a speed for each step."""

from functools import cache

import numpy as np

from reproduction.studies import Sweep, model_runs
from safeskip.arrays import Array
from safeskip.results.statistics import per_case_savings
from safeskip.sumo.following import EGO, UNCHECKED
from safeskip.sumo.simulation import simulation

PERIOD = 1.0


def savings(sweep: Sweep, policy: str) -> Array:
    """Return each case's saving of `fuel` against no-skip, in per cent."""
    return per_case_savings(fuel(sweep, policy), fuel(sweep, "no-skip"))


@cache
def fuel(sweep: Sweep, policy: str) -> Array:
    """Return the grams that each case burns if its speeds are driven ten times too slowly."""
    experiment = sweep.experiment()
    drives = [run.states[:, 1].tolist() for run in model_runs(experiment, policy)]
    with simulation("libsumo", ["--step-length", str(PERIOD)]) as sumo:
        car = sumo.vehicle
        car.add(EGO, "along", "commanded")
        car.setEmissionClass(EGO, experiment.settings.emission_class)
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
