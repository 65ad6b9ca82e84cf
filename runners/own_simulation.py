"""Use an Autopilot in two simulations that you step yourself: mixed traffic, and a platoon.

    .venv/bin/python runners/own_simulation.py traffic
    .venv/bin/python runners/own_simulation.py platoon --gui

The road has three lanes, a slower stretch and a traffic light. The Autopilot drives the vehicles
whose names begin with "auto".
"""

import argparse
import sys
from pathlib import Path

import libsumo
import sumo
import traci

from safeskip import Autopilot

FILES = Path(__file__).resolve().parent.parent / "sumo_scenarios"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("demand", choices=["traffic", "platoon"])
parser.add_argument("--scenario", default="commute")
parser.add_argument("--policy", default="eco")
parser.add_argument("--seed", default="1")
parser.add_argument("--gui", action="store_true")
options = parser.parse_args()

connection = traci if options.gui else libsumo
connection.start(
    [
        str(Path(sumo.SUMO_HOME, "bin", "sumo-gui" if options.gui else "sumo")),
        *("--net-file", str(FILES / "highway.net.xml")),
        *("--route-files", str(FILES / f"{options.demand}.rou.xml")),
        *("--step-length", "0.1", "--seed", options.seed, "--no-step-log"),
    ]
)
try:
    pilot, collisions = Autopilot(connection, options.scenario, options.policy), 0
    while connection.simulation.getMinExpectedNumber():
        connection.simulationStep()
        collisions += len(connection.simulation.getCollisions())
        pilot.attach(
            *(v for v in connection.simulation.getDepartedIDList() if v.startswith("auto"))
        )
        pilot.step()
finally:
    connection.close()

for name, log in pilot.logs.items():
    print(
        f"{name}: driven for {log.driven} of {log.steps} steps, lowered by SUMO in {log.lowered}; "
        f"handed back for {dict(log.handovers)}"
    )
print(f"{collisions} collisions")
sys.exit(bool(collisions))
