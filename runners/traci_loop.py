"""Run the paper's cruise control behind a sinusoidal car, in a TraCI loop on the public API.

Copy this script to start your own. Run it from the repository:

    .venv/bin/python runners/traci_loop.py
"""

import math
from pathlib import Path

import sumo
import traci

from safeskip import Scenario

CONFIGURATION = Path(__file__).resolve().parent.parent / "sumo_scenarios" / "following.sumocfg"
PERIOD, DRAG, LENGTH = 0.1, 0.2, 5.0

monitor = Scenario("sine").monitor("eco")
traci.start([str(Path(sumo.SUMO_HOME, "bin", "sumo")), "-c", str(CONFIGURATION)])
try:
    for name, position in (("front", 165), ("ego", 10)):
        traci.vehicle.add(name, "along", "commanded", departPos=str(position), departSpeed="40")
        traci.vehicle.setSpeedMode(name, 0b1100000)  # Otherwise SUMO silently limits each command.
    traci.vehicle.setEmissionClass("ego", "HBEFA3/PC_G_EU4")
    traci.simulationStep()

    fuel_mg = 0.0
    for step in range(1, 301):
        speed, front_speed = (traci.vehicle.getSpeed(name) for name in ("ego", "front"))
        ego, front = (traci.vehicle.getLanePosition(name) for name in ("ego", "front"))
        # SUMO moves a car with its new speed, the model with its old one. This gap matches them.
        gap = front - LENGTH - ego + PERIOD * (speed - front_speed)

        (u,) = monitor.step([gap, speed], signal=front_speed).input

        traci.vehicle.setSpeed("ego", speed + PERIOD * (u - DRAG * speed))
        traci.vehicle.setSpeed("front", 40 + 9 * math.sin(math.pi / 2 * PERIOD * step))
        traci.simulationStep()
        fuel_mg += PERIOD * traci.vehicle.getFuelConsumption("ego")
finally:
    traci.close()

tally = monitor.tally
print(f"{fuel_mg / 1000:.1f} g of fuel; {tally.skips} of {tally.steps} steps skipped")
print("the guarantee held" if tally.lost_at is None else f"guarantee lost at step {tally.lost_at}")
