"""Reading a fuel table off SUMO's emission models."""

from collections.abc import Mapping

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.fuel import ACCELERATIONS, SPEEDS, FuelTable
from safeskip.errors import InputError
from safeskip.storage import cached
from safeskip.sumo import installation
from safeskip.sumo.following import EGO, check_installation
from safeskip.sumo.simulation import simulation


def fuel_table(mix: Mapping[str, float]) -> FuelTable:
    """The weighted mean of these emission classes' fuel rates."""
    if not sum(mix.values()):
        raise InputError("eco.emission_mix: at least one weight must be above 0")
    rates = np.average([_rates(name) for name in mix], axis=0, weights=list(mix.values()))
    return FuelTable(rates)


def _rates(emission_class: str) -> Array:
    def measure() -> dict[str, Array]:
        check_installation(emission_class, "the emission class for training")
        with simulation("libsumo") as sumo:
            sumo.vehicle.add(EGO, "along", "commanded")
            sumo.vehicle.setEmissionClass(EGO, emission_class)
            sumo.simulation.step()

            def rate(speed: float, acceleration: float) -> float:
                sumo.vehicle.setPreviousSpeed(EGO, speed, acceleration)
                return sumo.vehicle.getFuelConsumption(EGO)

            return {"rates": np.vectorize(rate)(SPEEDS[:, None], ACCELERATIONS)}

    inputs = [emission_class, installation.version(), SPEEDS, ACCELERATIONS]
    return cached("fuel", inputs, measure)["rates"]
