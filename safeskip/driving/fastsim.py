"""NREL's FASTSim as a meter. It needs the `fastsim` extra."""

import importlib
from pathlib import Path
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.meters import Profiles, Scores, Steps
from safeskip.driving.vehicle import PETROL_ENERGY, WATT_HOUR, Vehicle
from safeskip.errors import InputError

CARS = {
    "fastsim-petrol": "2012_Ford_Fusion.yaml",
    "fastsim-hybrid": "2016_TOYOTA_Prius_Two.yaml",
    "fastsim-electric": "2022_Renault_Zoe_ZE50_R135.yaml",
}
SPEED_TOLERANCE = 2 * 0.44704  # m/s: the 2 mph that a driver may be off in a US emissions test
MISSED_FRACTION = 0.02  # A trip is not scored if more of its steps than this miss the speed.
_RAMP = 0.5  # m/s², from rest to a trip's first speed
_SETTLING_SECONDS = 60  # seconds at that speed, before the trip
_INITIAL_CHARGE = 0.9  # of an electric car's battery at the start, so that it can regenerate
_BRAKING_LOAD = 0.97  # of the motor's power: the most that an electric car is asked to brake with


class FastsimMeter:
    """A meter that drives each trip with a FASTSim vehicle, named in `CARS` or given as a file.

    FASTSim starts at rest, so each trip is preceded by a run-up to its first speed, which is not
    scored. A step counts as beyond the car's ability if the car then misses the trip's speed by
    more than 2 mph (`SPEED_TOLERANCE`). The energy that a hybrid takes from its battery, or leaves
    in it, counts as the fuel that gives this energy at the engine's best efficiency.

    Raises InputError if FASTSim is not installed, or cannot read the vehicle.
    """

    def __init__(self, vehicle: str | Path) -> None:
        fastsim = _import_fastsim()
        try:
            if isinstance(vehicle, Path):
                description = fastsim.Vehicle.from_file(vehicle).to_dict()
            else:
                description = fastsim.Vehicle.from_resource(CARS[vehicle]).to_dict()
        except Exception as error:  # FASTSim raises several kinds.
            raise InputError(
                f"{vehicle} is no FASTSim 3 vehicle: {_short_message(error)}"
            ) from None
        parts = _powertrain(description)
        engine = parts.get("fc")
        self.unit = "g" if engine else "Wh"
        self._body, self._braking_watts = Vehicle(**body(description)), np.inf
        if engine:
            engine["pwr_ramp_lag_seconds"] = _ramp_time(engine, description["pwr_aux_base_watts"])
        else:
            parts["res"]["state"]["soc"] = _INITIAL_CHARGE * parts["res"]["max_soc"]
            weakest = min(parts[name]["pwr_out_max_watts"] for name in ("em", "res"))
            self._braking_watts = _BRAKING_LOAD * weakest
        self._vehicle = _recording_vehicle(description)
        if engine:
            engine["pwr_out_max_init_watts"] = engine["pwr_out_max_watts"]
        self._without_lag = _recording_vehicle(description)
        defaults = fastsim.SimParams.default().to_dict()
        self._parameters = fastsim.SimParams.from_dict(defaults | {"trace_miss_opts": "Allow"})

    def score(self, speeds: Profiles, grades: Profiles | None = None) -> Scores:
        grades = [np.zeros(len(row)) for row in speeds] if grades is None else grades
        trips = list(map(self._score_trip, speeds, grades))
        used = np.array([amount for amount, _ in trips], dtype=float)
        missed = np.array([steps for _, steps in trips], dtype=np.int64)
        allowed = MISSED_FRACTION * np.array([len(row[1:]) for row in speeds])
        return Scores(np.where(missed > allowed, np.nan, used), missed)

    def _score_trip(self, speeds: Array, grades: Array) -> tuple[float, int]:
        """Return one trip's consumption, and the number of steps whose speed the car missed."""
        if len(speeds) < 2:
            return 0.0, 0
        cycle = _with_lead_in(speeds, grades, self._durations(speeds, grades))
        steps = len(speeds) - 1
        try:
            run = self._run(self._vehicle, cycle)
            reached = np.array(run["history"]["speed_ach_meters_per_second"][-steps:])
            missed = int(np.count_nonzero(abs(reached - speeds[1:]) > SPEED_TOLERANCE))
            # After its first miss, however slight, FASTSim 3.1 takes the road as level.
            if not _followed_grades(grades[1:], run):
                run = self._run(self._without_lag, cycle)
        except RuntimeError:  # FASTSim gives up, as when the battery is empty.
            return np.nan, steps
        return _consumption(_powertrain(run), steps) if _followed_grades(
            grades[1:], run
        ) else np.nan, missed

    def _durations(self, speeds: Array, grades: Array) -> Array:
        """Return the duration, in s, that each step of a trip has in FASTSim's driving cycle.

        FASTSim's electric cars have no friction brakes, and fail if the motor cannot brake alone.
        Such a step is made longer until the motor can. Its power still counts for only 0.1 s, so
        the energy that friction would take is lost.
        """
        steps = Steps([speeds], [grades])
        power = self._body.wheel_power(steps.speed, steps.acceleration, steps.grade)
        road_load = self._body.wheel_power((steps.speed + steps.next_speed) / 2, 0.0, steps.grade)
        available = self._braking_watts + road_load
        return PERIOD * np.maximum((road_load - power) / available.clip(min=1), 1)

    def _run(self, vehicle: Any, cycle: dict[str, list[float]]) -> dict[str, Any]:
        """Simulate a driving cycle, and return FASTSim's vehicle with each component's history."""
        fastsim = _import_fastsim()
        simulation = fastsim.SimDrive(vehicle, fastsim.Cycle.from_dict(cycle), self._parameters)
        simulation.run_once()
        return simulation.to_dict()["veh"]


def body(description: dict[str, Any]) -> dict[str, Any]:
    """Return a FASTSim vehicle's masses, drag and rolling resistance, as keys of `Vehicle`.

    `description` is the FASTSim vehicle as a dictionary.
    """
    chassis = description["chassis"]
    inertia = chassis["num_wheels"] * chassis["wheel_inertia_kilogram_square_meters"]
    return {
        "mass": description["mass_kilograms"],
        "rotating_mass": inertia / chassis["wheel_radius_meters"] ** 2,
        "drag_area": chassis["drag_coef"] * chassis["frontal_area_square_meters"],
        "rolling_resistance": chassis["wheel_rr_coef"],
    }


def _recording_vehicle(description: dict[str, Any]) -> Any:
    """Build a FASTSim vehicle that records its history at every step."""
    vehicle = _import_fastsim().Vehicle.from_dict(description)
    vehicle.set_save_interval(1)
    return vehicle


def _followed_grades(grades: Array, run: dict[str, Any]) -> bool:
    """Return whether the last steps of FASTSim's simulation had these road grades."""
    return np.allclose(run["history"]["grade_curr"][-len(grades) :], grades)


def _ramp_time(engine: dict[str, Any], auxiliary_watts: float) -> float:
    """Return the seconds that FASTSim's engine should take to reach full power, at a 0.1 s step.

    They are chosen so that the power rises as fast as at FASTSim's usual step of 1 s. FASTSim
    subtracts the auxiliary load from the rise in power at every step, however short. Uncorrected,
    that leaves the hybrid's engine a tenth of its rise, and the car falls behind in mild traffic.
    """
    watts_per_second = engine["pwr_out_max_watts"] / max(engine["pwr_ramp_lag_seconds"], PERIOD)
    watts_per_second += auxiliary_watts * (1 / PERIOD - 1)
    return engine["pwr_out_max_watts"] / watts_per_second


def _with_lead_in(speeds: Array, grades: Array, durations: Array) -> dict[str, list[float]]:
    """Return FASTSim's driving cycle for a trip, with a run-up from rest before it.

    The run-up is on a level road, in steps of 1 s. It accelerates to the trip's first speed and
    then holds it.
    """
    lead_in = np.concatenate(
        [np.arange(0, speeds[0], _RAMP), np.full(_SETTLING_SECONDS, speeds[0])]
    )
    times = [np.arange(len(lead_in)), len(lead_in) + np.append(0, durations.cumsum())]
    return {
        "time_seconds": np.concatenate(times).tolist(),
        "speed_meters_per_second": np.concatenate([lead_in, speeds.clip(min=0)]).tolist(),
        "grade": np.concatenate([np.zeros(len(lead_in)), grades]).tolist(),
    }


def _consumption(parts: dict[str, Any], steps: int) -> float:
    """Return the g of fuel or the Wh used in the last `steps` steps of a run.

    FASTSim calls the engine `fc` and the battery `res`.
    """

    def joules(part: str, name: str) -> float:
        return PERIOD * sum(parts[part]["history"][name][-steps:]) if part in parts else 0.0

    battery = joules("res", "pwr_out_chemical_watts")
    if "fc" not in parts:
        return battery / WATT_HOUR
    best = max(parts["fc"]["eff_interp_from_pwr_out"]["data"]["values"]["data"])
    return (joules("fc", "pwr_fuel_watts") + battery / best) / PETROL_ENERGY


def _powertrain(vehicle: dict[str, Any]) -> dict[str, Any]:
    """Return the parts of a vehicle's powertrain, by FASTSim's names for them."""
    (parts,) = vehicle["pt_type"].values()
    return parts


def _short_message(error: Exception) -> str:
    """Return the message of one of FASTSim's errors as a short line, without its backtrace."""
    return " ".join(str(error).partition("Stack backtrace")[0].split())[:200]


def _import_fastsim() -> Any:
    """Import FASTSim, or raise InputError that says how to install it."""
    try:
        return importlib.import_module("fastsim")
    except ImportError:
        raise InputError(
            "FASTSim is not installed. In a clone: .venv/bin/pip install --editable '.[fastsim]'. "
            "Otherwise install safeskip with its extra `fastsim`."
        ) from None
