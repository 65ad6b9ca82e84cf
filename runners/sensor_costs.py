"""Print the table of docs/road.md on what imperfect hardware costs the car of `road`.

Every row drives the same generated traffic. `eco` is the policy shipped for road-sensors in all of
them, so that the rows differ in the hardware alone.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from tables.pages import ROOT, replace_section

from safeskip import Scenario
from safeskip.reports.tables import as_markdown
from safeskip.scenarios import trained_policies
from safeskip.scenarios.loader import load_settings
from safeskip.sweeps.experiment import Experiment

CASES = 30
HARDWARE = {
    "ideal": {},
    "radar ±0.3 m, ±0.15 m/s": {"gap_error": 0.3, "speed_error": 0.15},
    "delay 0.2 s": {"delay": 0.2},
    "lag 0.4 s": {"lag": 0.4},
    "all three: `road-sensors`": {"gap_error": 0.3, "speed_error": 0.15, "delay": 0.2, "lag": 0.4},
}
POLICIES = ["no-skip", "bang-bang", "eco"]


def row(name: str, sensors: dict[str, float]) -> list[str]:
    scenario = Scenario("road", {"plant.sensors": sensors, "policies": POLICIES, "cases": CASES})
    eco = trained_policies.find(load_settings("road-sensors"), "eco")
    assert eco is not None
    experiment = Experiment(scenario, networks={"eco": eco})
    with experiment.world("libsumo") as world:
        rows = experiment.rows(world, range(CASES))
    cells = [name, f"{scenario.sets.invariant.volume:.0f}"]
    for policy in POLICIES:
        own = [
            [r.distance_m, r.fuel_g, r.metered["physical_g"]] for r in rows if r.policy == policy
        ]
        metres, sumo, physical = np.array(own, dtype=float).sum(axis=0)
        cells.append(f"{1000 * sumo / metres:.1f} / {1000 * physical / metres:.1f}")
    return [*cells, str(sum(r.violations for r in rows))]


if __name__ == "__main__":
    header = ["Hardware", "Area of X_I, m²/s", *(f"`{p}`, g/km" for p in POLICIES), "Violations"]
    table = as_markdown([header, *(row(*item) for item in HARDWARE.items())])
    replace_section(ROOT / "docs" / "road.md", "costs", table)
    print(table)
