"""Reading a fuel table off SUMO's emission models."""

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.fuel import ACCELERATIONS, SPEEDS, FuelTable
from safeskip.storage import cached
from safeskip.sumo import installation
from safeskip.sumo.following import EGO, check_installation
from safeskip.sumo.simulation import simulation


def fuel_table(emission_class: str) -> FuelTable:
    """This class's fuel rates."""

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
    return FuelTable(cached("fuel", inputs, measure)["rates"])
