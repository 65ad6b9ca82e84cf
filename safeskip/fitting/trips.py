"""From logs to trips: speed and consumption on one clock, in the physical meter's units."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array
from safeskip.driving.vehicle import WATT_HOUR, CombustionVehicle, Vehicle
from safeskip.errors import InputError
from safeskip.period import PERIOD
from safeskip.traces import Run, Trace
from safeskip.traces.names import names_fuel
from safeskip.traces.trace import Readings
from safeskip.traces.units import FUEL_UNITS, LENGTH_UNITS

AIR_PER_PETROL = 14.7  # by mass, in the mixture that a petrol engine keeps to
LONGEST_LAG = 10.0  # s
_DROPOUT = 5.0  # s without a reading, past which nothing is interpolated
_SPIKE = 10  # times the usual high readings; loggers write their largest number for "unknown"
_WEAK = 0.5  # A correlation below this is too weak for a car's consumption.
_STANDING = 0.3  # m/s
_CHARGING = 20.0  # s of standing while the battery gains; no lag of regeneration is as long
_IN_GEAR = 5.0  # m/s
_OVERRUN, _PULLING = -0.15, 0.3  # m/s²: the force at the wheels, over the mass
# The air on overrun, as a share of that under load. A throttle lets by less than the first, and
# between the two there is a warning.
_THROTTLED, _UNTHROTTLED = 0.33, 0.45
_FEWEST_SECONDS = 10.0  # of overrun and of pulling, to compare the two
_CLEARLY = 0.02  # a difference between two correlations


@dataclass(frozen=True, eq=False)
class Trip:
    """One run of a log. `speed` and `grade` have an entry every 0.1 s."""

    name: str
    speed: Array  # m/s; NaN in a dropout
    grade: Array
    rate: Array  # g/s or Wh/s in each step, as logged, and so with its lag; NaN in a dropout

    def motion(self) -> tuple[Array, Array, Array]:
        """The first speed, the acceleration and the grade of each step."""
        return self.speed[:-1], np.diff(self.speed) / PERIOD, self.grade[1:]

    def rate_after(self, lag: float) -> Array:
        """For each step, the rate that was logged `lag` seconds later."""
        steps = np.arange(len(self.rate)) + round(lag / PERIOD)
        inside = (steps >= 0) & (steps < len(self.rate))
        return np.where(inside, self.rate.take(steps, mode="clip"), np.nan)


def is_electric(log: Trace) -> bool:
    """Whether a log holds a power, and not one that it calls the fuel's."""
    fuel = _readings(log)[0]
    return FUEL_UNITS[fuel.unit][0] == "power" and not names_fuel(fuel.name)


def trips_of(log: Trace, car: Vehicle) -> list[Trip]:
    """The runs of a log that was read with its fuel.

    Raises InputError if it is another kind of car's, or if its readings are too far apart.
    """
    readings, trips = _readings(log), []
    values = np.concatenate([fuel.values for fuel in readings])
    if not values.any():
        raise InputError(f"{log.path}: has no fuel readings at the times of its speeds")
    factor = _factor(readings[0], car, log)
    _check_steps(log)
    speeds = log.resampled(PERIOD)
    moving, expected = np.hstack([*map(partial(_driving, car), log.runs, readings, speeds)])
    moving = moving > _STANDING
    # A log may be of a parked car for the most part, so only the driving tells sign and size.
    telling = moving if values[moving].any() else np.ones(len(values), bool)
    usual = _usual_high(values[telling], expected[telling])
    plausible = telling & (np.abs(values) <= _SPIKE * usual)
    if car.unit == "Wh" and values[plausible] @ expected[plausible] < 0:
        warnings.warn(f"{log.path}: took negative power as drawn from the battery", stacklevel=2)
        factor = -factor
    lowest = -_SPIKE * usual if car.unit == "Wh" else -usual / 20  # A flow meter's noise may dip.
    for run, fuel, speed in zip(log.runs, readings, speeds, strict=True):
        charging = _charging(run, fuel, factor * fuel.values) & (car.unit == "Wh")
        for at in np.flatnonzero(charging)[:1]:
            warnings.warn(
                f"{log.path}, line {fuel.lines[at]}: left out {charging.sum()} readings in which "
                "the car stands and its battery is charged",
                stacklevel=2,
            )
        valid = charging | ((lowest <= fuel.values) & (fuel.values <= _SPIKE * usual))
        for at in np.flatnonzero(~valid)[:1]:
            warnings.warn(
                f"{log.path}, line {fuel.lines[at]}: left out {fuel.values[at]:g} {fuel.unit}, as "
                f"no true reading ({np.sum(~valid)} in this run)",
                stacklevel=2,
            )
        valid &= ~charging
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
    lag, correlation = _best_lag(trips, car)
    if correlation < _WEAK or abs(lag) > LONGEST_LAG:
        warnings.warn(
            f"the consumption does not follow the driving at any lag within ±{LONGEST_LAG:g} s, "
            "so the fit means little; check --fuel-column, and that both have one clock",
            stacklevel=2,
        )
        return 0.0
    return round(lag, 1) + 0.0  # never −0


def checked_grades(trips: Sequence[Trip], car: Vehicle, keep: bool) -> list[Trip]:
    """One log's trips, on a level road if that explains their consumption better than their grades.

    Heights from GPS may be mostly noise, and a grade may have the wrong sign. With `keep`, the
    grades stay and there is only the warning.
    """
    if not any(trip.grade.any() for trip in trips):
        return list(trips)
    level = [replace(trip, grade=0 * trip.grade) for trip in trips]
    with_grades, without = (_best_lag(each, car)[1] for each in (trips, level))
    if without <= with_grades + _CLEARLY:
        in_feet = [replace(trip, grade=LENGTH_UNITS["ft"] * trip.grade) for trip in trips]
        if _best_lag(in_feet, car)[1] > with_grades + _CLEARLY:
            warnings.warn(
                f"{trips[0].name}: the consumption follows gentler hills better than the logged "
                "ones, which may be noisy; if they are heights in feet, say so in the header",
                stacklevel=2,
            )
        return list(trips)
    warnings.warn(
        f"{trips[0].name}: the consumption follows a level road better than the logged grades or "
        f"heights (a correlation of {without:.2f} against {with_grades:.2f}); "
        + ("check their unit and sign" if keep else "they are ignored, unless --grade-column asks"),
        stacklevel=2,
    )
    return list(trips) if keep else level


def check_air_flow(log: Trace, trips: Sequence[Trip], car: Vehicle, is_known_petrol: bool) -> None:
    """Raise InputError if a log's air flow is a diesel's, or only warn if the user says petrol.

    A petrol engine's throttle shuts when the wheels drive it. A diesel goes on pumping air, so its
    air flow does not tell its fuel.
    """
    if not trips or FUEL_UNITS[_readings(log)[0].unit][0] != "air":
        return
    lag, _ = _best_lag(trips, car)
    speed = np.concatenate([trip.speed[:-1] for trip in trips])
    power = np.concatenate([car.wheel_power(*trip.motion()) for trip in trips])
    rate = np.concatenate([trip.rate_after(lag) for trip in trips])
    in_gear = (speed > _IN_GEAR) & np.isfinite(rate)
    overrun = rate[in_gear & (power < _OVERRUN * car.mass * speed)]
    pulling = rate[in_gear & (power > _PULLING * car.mass * speed)]
    if PERIOD * min(len(overrun), len(pulling)) < _FEWEST_SECONDS or not np.median(pulling) > 0:
        doubt = (
            "has too little slowing and speeding up to tell a petrol engine's air from a diesel's"
        )
        if not is_known_petrol:
            warnings.warn(f"{log.path}: {doubt}", stacklevel=2)
    elif (share := np.median(overrun) / np.median(pulling)) > _THROTTLED:
        finding = (
            f"{log.path}: the air flow stays high on overrun, at {100 * share:.0f} % of that under "
            "load, as a diesel's does, and a diesel's air flow does not tell its fuel"
        )
        if share > _UNTHROTTLED and not is_known_petrol:
            raise InputError(f"{finding}; log the fuel rate, or give --kind petrol if it is one")
        warnings.warn(f"{finding}; it is read as a petrol engine's all the same", stacklevel=2)


def _best_lag(trips: Sequence[Trip], car: Vehicle) -> tuple[float, float]:
    """The lag at which the logged rate best follows this car's, and their correlation there."""
    modelled = np.concatenate([car.rate(*trip.motion()) for trip in trips])

    def correlation(lag: float) -> float:
        pairs = np.array([modelled, np.concatenate([trip.rate_after(lag) for trip in trips])])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        varies = pairs.size and np.all(np.ptp(pairs, axis=1) > 1e-9)
        return float(np.corrcoef(pairs)[0, 1]) if varies else 0.0

    roughly = max(np.arange(-LONGEST_LAG, LONGEST_LAG + 1), key=correlation)
    lag = max(roughly + PERIOD * np.arange(-5, 6), key=correlation)
    return float(lag), correlation(lag)


def _check_steps(log: Trace) -> None:
    """Raise InputError if every run's usual step is a dropout, so that a fit would use nothing."""
    steps = [
        max((float(np.median(np.diff(time))), what) for what, time in clocks.items())
        for run, fuel in zip(log.runs, _readings(log), strict=True)
        if len(fuel.time) > 1 and (clocks := {"speed": run.time, "consumption": fuel.time})
    ]
    if steps and min(steps)[0] > _DROPOUT + 1e-6:
        step, what = min(steps)
        raise InputError(
            f"{log.path}: the {what} is logged every {step:.3g} s, and that step is too long to "
            f"show the accelerations; a fit needs a reading at least every {_DROPOUT:g} s"
        )


def _driving(car: Vehicle, run: Run, fuel: Readings, speed: Array) -> Array:
    """Two rows: the speed at each reading of the fuel, and what the car would use there."""
    time = PERIOD * np.arange(len(speed))
    grade = 0.0 if run.grade is None else np.interp(time, run.time, run.grade)
    rate = car.rate(speed, np.diff(speed, append=speed[-1]) / PERIOD, grade)
    return np.array([np.interp(fuel.time, time, values) for values in (speed, rate)])


def _usual_high(values: Array, expected: Array) -> float:
    """The size of the high readings: of the top tenth, or of those at the greatest demand."""
    demanding = values[expected >= np.quantile(expected, 0.98)]
    return float(max(np.quantile(np.abs(values[values != 0]), 0.9), np.median(np.abs(demanding))))


def _charging(run: Run, fuel: Readings, drawn: Array) -> NDArray[np.bool_]:
    """The readings of long stretches in which the car stands and the power `drawn` is below 0."""
    gaining = (np.interp(fuel.time, run.time, run.speed) < _STANDING) & (drawn < 0)
    edges = np.flatnonzero(np.diff(gaining, prepend=False, append=False))
    for start, end in edges.reshape(-1, 2):
        gaining[start:end] = fuel.time[end - 1] - fuel.time[start] >= _CHARGING
    return np.asarray(gaining)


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
