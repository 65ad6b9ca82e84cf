"""Print the table of docs/meters.md that compares the physical meter with FASTSim.

The script needs the `fastsim` extra.
"""

import fastsim
import numpy as np

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.fastsim import CARS, FastsimMeter, body
from safeskip.driving.meters import Meter, PhysicalMeter
from safeskip.driving.vehicle import ElectricVehicle, PetrolVehicle
from safeskip.reports.tables import as_markdown


def fusion() -> PetrolVehicle:
    """Return the physical model with the parameters of FASTSim's petrol car, a Ford Fusion."""
    figures = fastsim.Vehicle.from_resource(CARS["fastsim-petrol"]).to_dict()
    powertrain = figures["pt_type"]["Conv"]
    curve = powertrain["fc"]["eff_interp_from_pwr_out"]["data"]
    return PetrolVehicle(
        **body(figures),
        max_power=powertrain["fc"]["pwr_out_max_watts"] / 1000,
        transmission_efficiency=powertrain["transmission"]["eff_interp"],
        auxiliary_power=figures["pwr_aux_base_watts"] / 1000,
        engine_efficiency=[*zip(curve["grid"][0]["data"], curve["values"]["data"], strict=True)][
            1:
        ],
    )


def cycle(name: str) -> Array:
    """Return the speeds in m/s, 0.1 s apart, of an EPA driving cycle that comes with FASTSim."""
    speeds = fastsim.Cycle.from_resource(f"{name}.csv").to_dict()["speed_meters_per_second"]
    return np.interp(np.arange(0, len(speeds) - 1, PERIOD), np.arange(len(speeds)), speeds)


def main() -> None:
    time = np.arange(0, 300, PERIOD)
    wavy = 20 + 3 * np.sin(2 * np.pi * time / 30)
    drives = [cycle("udds"), cycle("hwfet"), wavy, np.full_like(wavy, 20)]
    meters: dict[str, Meter] = {
        "`fastsim-petrol`": FastsimMeter("fastsim-petrol"),
        "`physical`, with that car's figures": PhysicalMeter(fusion()),
        "`physical`, default petrol car": PhysicalMeter(PetrolVehicle()),
        "`fastsim-electric`": FastsimMeter("fastsim-electric"),
        "`physical`, default electric car": PhysicalMeter(ElectricVehicle()),
    }
    rows = [["Meter", "City (UDDS)", "Highway (HWFET)", "Saved by smoothing waves"]]
    for name, meter in meters.items():
        city, highway, waves, steady = meter.score(drives).used
        used = [f"{amount:.0f} {meter.unit}" for amount in (city, highway)]
        rows.append([name, *used, f"{100 * (1 - steady / waves):.1f} %"])
    print(as_markdown(rows))


if __name__ == "__main__":
    main()
