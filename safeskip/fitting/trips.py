"""From logs to trips: speed and consumption on one clock, in the physical meter's units."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.vehicle import WATT_HOUR, CombustionVehicle, Vehicle
from safeskip.errors import InputError
from safeskip.period import PERIOD
from safeskip.traces import Trace
from safeskip.traces.trace import Readings
from safeskip.traces.units import FUEL_UNITS

AIR_PER_PETROL = 14.7  # by mass, in the mixture that a petrol engine keeps to
LONGEST_LAG = 10.0  # s
_DROPOUT = 5.0  # s without a reading, past which nothing is interpolated
_SPIKE = 10  # times the usual high readings; loggers write their largest number for "unknown"
_WEAK = 0.5  # A correlation below this is too weak for a car's consumption.


@dataclass(frozen=True, eq=False)
class Trip:
    """One run of a log. `speed` and `grade` have an entry every 0.1 s."""

    name: str
    speed: Array  # m/s; NaN in a dropout
    grade: Array
    rate: Array  # g/s or Wh/s in each step, as logged, and so with its lag; NaN in a dropout

    def rate_after(self, lag: float) -> Array:
        """For each step, the rate that was logged `lag` seconds later."""
        steps = np.arange(len(self.rate)) + round(lag / PERIOD)
        inside = (steps >= 0) & (steps < len(self.rate))
        return np.where(inside, self.rate.take(steps, mode="clip"), np.nan)


def is_electric(log: Trace) -> bool:
    """Whether a log holds a power, and not one that it calls the fuel's."""
    fuel = _readings(log)[0]
    return FUEL_UNITS[fuel.unit][0] == "power" and "fuel" not in fuel.name.lower()


def trips_of(log: Trace, car: Vehicle) -> list[Trip]:
    """The runs of a log that was read with its fuel. Raises InputError if it is another kind's."""
    readings, trips = _readings(log), []
    values = np.concatenate([fuel.values for fuel in readings])
    if not values.any():
        raise InputError(f"{log.path}: has no fuel readings at the times of its speeds")
    factor = _factor(readings[0], car, log)
    if car.unit == "Wh" and np.sum(np.sign(values)) < 0:
        warnings.warn(f"{log.path}: took negative power as drawn from the battery", stacklevel=2)
        factor = -factor
    usual = np.quantile(np.abs(values[values != 0]), 0.9)
    lowest = -_SPIKE * usual if car.unit == "Wh" else -usual / 20  # A flow meter's noise may dip.
    for run, fuel, speed in zip(log.runs, readings, log.resampled(PERIOD), strict=True):
        valid = (lowest <= fuel.values) & (fuel.values <= _SPIKE * usual)
        for at in np.flatnonzero(~valid)[:1]:
            warnings.warn(
                f"{log.path}, line {fuel.lines[at]}: left out {fuel.values[at]:g} {fuel.unit}, as "
                f"no true reading ({np.sum(~valid)} in this run)",
                stacklevel=2,
            )
        if np.sum(valid) < 2:
            continue
        time = PERIOD * np.arange(len(speed), dtype=float)
        middles = time[1:] - PERIOD / 2
        rate = factor * np.interp(middles, fuel.time[valid], fuel.values[valid])
        trips.append(
            Trip(
                name=log.path.name + f" {run.name}" * (len(log.runs) > 1),
                speed=np.where(_is_logged(time, run.time), speed, np.nan),
                grade=0 * time if run.grade is None else np.interp(time, run.time, run.grade),
                rate=np.where(_is_logged(middles, fuel.time[valid]), rate, np.nan),
            )
        )
    return trips


def find_lag(trips: Sequence[Trip], car: Vehicle) -> float:
    """The seconds by which the logged rate trails the speed: it then best follows this car's."""
    modelled = np.concatenate(
        [car.rate(trip.speed[:-1], np.diff(trip.speed) / PERIOD, trip.grade[1:]) for trip in trips]
    )

    def correlation(lag: float) -> float:
        pairs = np.array([modelled, np.concatenate([trip.rate_after(lag) for trip in trips])])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        varies = pairs.size and np.all(np.ptp(pairs, axis=1) > 1e-9)
        return float(np.corrcoef(pairs)[0, 1]) if varies else 0.0

    roughly = max(np.arange(-LONGEST_LAG, LONGEST_LAG + 1), key=correlation)
    lag = max(roughly + PERIOD * np.arange(-5, 6), key=correlation)
    if correlation(lag) < _WEAK or abs(lag) > LONGEST_LAG:
        warnings.warn(
            f"the consumption does not follow the driving at any lag within ±{LONGEST_LAG:g} s, "
            "so the fit means little; check --fuel-column, and that both have one clock",
            stacklevel=2,
        )
        return 0.0
    return round(float(lag), 1) + 0.0  # never −0


def _readings(log: Trace) -> list[Readings]:
    return [run.fuel for run in log.runs if run.fuel is not None]


def _factor(fuel: Readings, car: Vehicle, log: Trace) -> float:
    """The car's units per second in one of the log's."""
    measure, size = FUEL_UNITS[fuel.unit]
    if not isinstance(car, CombustionVehicle):
        if measure != "power":
            raise InputError(
                f"{log.path}: {fuel.unit} is no battery's power; check --kind and --fuel-column"
            )
        return size / WATT_HOUR
    if measure == "air" and car.kind != "petrol":
        raise InputError(
            f"{log.path}: a diesel's air flow does not tell its fuel, as its mixture varies; "
            "log the fuel rate"
        )
    grams = {
        "volume": car.fuel_density,
        "mass": 1.0,
        "air": 1 / AIR_PER_PETROL,
        "power": 1 / car.fuel_energy,
    }
    return size * grams[measure]


def _is_logged(time: Array, readings: Array) -> Array:
    """Whether each time lies between two readings with no dropout between them."""
    pauses = np.diff(readings, prepend=-np.inf, append=np.inf)
    before, after = (np.searchsorted(readings, time + nudge) for nudge in (-1e-6, 1e-6))
    return np.asarray(np.minimum(pauses[before], pauses[after]) <= _DROPOUT + 1e-6)
