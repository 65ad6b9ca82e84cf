"""Write four made-up logs of speed and fuel rate, on which docs/guide-car.md practises.

No car was measured. The speeds are random, and the fuel comes from a simple engine model (a
Willans line) that differs from the physical meter, so that a fit is close but not exact.

    python runners/example_logs.py FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

TRIPS = ("monday", "tuesday", "wednesday", "thursday")
SECONDS = 480
MASS = 1500.0  # kg
DRAG = 0.42  # N per (m/s)²
ROLLING_FORCE = 150.0  # N
IDLE_FUEL = 0.17  # g/s
FUEL_PER_JOULE = 1 / (0.31 * 43_200)  # g for each joule at the wheels
PETROL_DENSITY = 745.0  # g/l


def draw_speeds(rng: np.random.Generator) -> NDArray[np.float64]:
    """Return a speed in m/s for each second of a trip with stops, town roads and faster roads."""
    speeds = [0.0] * 5
    while len(speeds) < SECONDS:
        cruising_speed = rng.choice([9.0, 14.0, 19.0, 26.0])
        for _ in range(rng.integers(3, 8)):
            target = cruising_speed * rng.uniform(0.8, 1.15)
            for _ in range(rng.integers(8, 18)):
                speeds.append(speeds[-1] + np.clip(0.25 * (target - speeds[-1]), -1.2, 1.2))
        while speeds[-1] > 0:
            speeds.append(max(speeds[-1] - 1.3, 0.0))
        speeds += [0.0] * int(rng.integers(10, 25))
    return np.array(speeds[:SECONDS])


def compute_fuel_rates(speeds: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the fuel rate in g/s at each of the speeds, which are one second apart."""
    force = MASS * np.gradient(speeds) + DRAG * speeds**2 + ROLLING_FORCE
    return np.asarray(IDLE_FUEL + FUEL_PER_JOULE * np.maximum(force * speeds, 0))


def main() -> None:
    """Write one CSV file for each trip into the folder that the command line names."""
    parser = argparse.ArgumentParser(description="Write four made-up logs of a petrol car.")
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    for trip in TRIPS:
        speeds = draw_speeds(rng)
        grams_per_second = compute_fuel_rates(speeds) * rng.normal(1, 0.05, SECONDS)
        litres_per_hour = grams_per_second * 3600 / PETROL_DENSITY
        np.savetxt(
            folder / f"{trip}.csv",
            np.column_stack([np.arange(SECONDS), 3.6 * speeds, litres_per_hour]),
            fmt=["%d", "%.1f", "%.2f"],
            delimiter=",",
            header="Time [s],Speed [km/h],Fuel rate [l/h]",
            comments="",
        )


if __name__ == "__main__":
    main()
