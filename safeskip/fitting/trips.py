"""Prepare logs for a fit: turn them into trips, check the trips, and cut them into windows.

A trip has speed and consumption on one clock, in the units of the physical meter. Measured and
modelled consumption are compared by their totals over windows of ten seconds. Such a total is
insensitive to what a log cannot show: gear changes, and the noise of an acceleration that is
computed from whole km/h.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.vehicle import WATT_HOUR, CombustionVehicle, Vehicle
from safeskip.errors import InputError
from safeskip.traces import Run, Trace
from safeskip.traces.names import FUEL_UNITS, LENGTH_UNITS, names_fuel
from safeskip.traces.trace import Readings

# The ratio by mass of air to fuel that a petrol engine maintains.
AIR_PER_PETROL = 14.7
LONGEST_LAG = 10.0  # s
# Nothing is interpolated over more than this many seconds without a reading.
_DROPOUT = 5.0
# A reading above this many times the usual high ones is false. Loggers write their largest number
# for "unknown".
_SPIKE_FACTOR = 10
# Readings that correlate less with the modelled rate are hardly a car's consumption.
_MIN_CORRELATION = 0.5
_STANDSTILL_SPEED = 0.3  # m/s
# A car that stands for this many seconds while its battery gains energy is being charged. No lag of
# regeneration is as long.
_MIN_CHARGING_TIME = 20.0
_IN_GEAR_SPEED = 5.0  # m/s
# The force at the wheels over the mass, in m/s², below which the wheels drive the engine (overrun)
# and above which the engine pulls.
_OVERRUN, _PULLING = -0.15, 0.3
# The air flow on overrun, as a fraction of that under load. A petrol engine's throttle passes less
# than the first value. More than the second means a diesel, and between them there is a warning.
_THROTTLED, _UNTHROTTLED = 0.33, 0.45
# Overrun and pulling are compared only if the log has this many seconds of each.
_MIN_COMPARED_TIME = 10.0
# One correlation is clearly better than another if it is larger by this much.
_CLEAR_CORRELATION_GAIN = 0.02

WINDOW = 10.0  # s
# A lone trip is cut into this many parts, so that cross-validation can leave some of it out.
PARTS = 5
_WINDOW_STEPS = round(WINDOW / PERIOD)
# A fit needs at least this many windows.
_MIN_WINDOWS = 10
_STANDING_SPEED, _TOWN_SPEED, _FAST_SPEED = 1.0, 50 / 3.6, 80 / 3.6  # m/s
_STEADY_ACCELERATION = 0.2  # m/s²
# Logs with fewer seconds than these, in all or of one kind of driving, draw a warning.
_ADVISED_TIME, _ADVISED_TIME_PER_MODE = 1200.0, 60.0


@dataclass(frozen=True, eq=False)
class Trip:
    """One run of a log, resampled to steps of 0.1 s.

    Attributes
    ----------
    name : str
        The name of the log, followed by that of the run if the log has several.
    speed : ndarray, shape (steps + 1,)
        The speed in m/s, or NaN in a dropout.
    grade : ndarray, shape (steps + 1,)
        The road's grade, as rise over run.
    rate : ndarray, shape (steps,)
        The consumption in g/s or Wh/s as it was logged, and so with its lag, or NaN in a dropout.
    """

    name: str
    speed: Array
    grade: Array
    rate: Array

    def motion(self) -> tuple[Array, Array, Array]:
        """Return each step's initial speed in m/s, its acceleration in m/s² and its grade."""
        return self.speed[:-1], np.diff(self.speed) / PERIOD, self.grade[1:]

    def rate_after(self, lag: float) -> Array:
        """Return for each step the rate logged `lag` seconds later, or NaN outside the trip."""
        steps = np.arange(len(self.rate)) + round(lag / PERIOD)
        inside = (steps >= 0) & (steps < len(self.rate))
        return np.where(inside, self.rate.take(steps, mode="clip"), np.nan)


@dataclass(frozen=True, eq=False)
class Windows:
    """Windows of ten seconds from several trips, with the consumption measured in each.

    Attributes
    ----------
    speeds : ndarray, shape (windows, 101)
        The speed in m/s, every 0.1 s from the start of a window to its end.
    grades : ndarray, shape (windows, 101)
        The road's grade at the same times, as rise over run.
    used : ndarray, shape (windows,)
        The measured consumption in g or Wh.
    trip : ndarray, shape (windows,)
        The index in `names` of each window's trip.
    names : list of str
        The names of the trips.
    """

    speeds: Array
    grades: Array
    used: Array
    trip: NDArray[np.intp]
    names: list[str]

    @classmethod
    def of(cls, trips: Sequence[Trip], lag: float) -> Self:
        """Cut trips into windows, with the consumption shifted back by `lag` seconds.

        Windows with a dropout and those of a parked car are left out. Raises InputError if too few
        remain, or if the car never moves.
        """
        speeds, grades, used, names = [], [], [], []
        for trip in trips:
            rate = trip.rate_after(lag)
            steps = _WINDOW_STEPS * np.arange(len(rate) // _WINDOW_STEPS)[:, None] + np.arange(
                _WINDOW_STEPS + 1
            )
            totals = PERIOD * rate[steps[:, :-1]].sum(axis=1)
            usable = np.isfinite(totals + trip.speed[steps].sum(axis=1))
            usable &= ~_is_parked(totals, trip.speed[steps])
            if totals[usable].any():
                speeds.append(trip.speed[steps[usable]])
                grades.append(trip.grade[steps[usable]])
                used.append(totals[usable])
                names.append(trip.name)
        counts = [len(totals) for totals in used]
        if sum(counts) < _MIN_WINDOWS:
            raise InputError(
                f"the logs have {sum(counts) * WINDOW:g} s with both speed and fuel read at least "
                f"every 5 s, and a fit needs {_MIN_WINDOWS * WINDOW:g} s; log a longer drive"
            )
        if not any(np.any(rows.mean(axis=1) > _STANDING_SPEED) for rows in speeds):
            raise InputError("the car stands throughout the logs; check --speed-column and --unit")
        trip_index = np.repeat(np.arange(len(names)), counts)
        if len(names) == 1:
            moving = speeds[0].mean(axis=1) > _STANDING_SPEED  # The parts have equal driving.
            counted = moving if moving.sum() >= PARTS else np.ones(len(moving), bool)
            trip_index = PARTS * (np.cumsum(counted) - 1).clip(min=0) // counted.sum()
            names = [f"{names[0]}, part {part + 1}" for part in range(PARTS)]
        return cls(np.vstack(speeds), np.vstack(grades), np.concatenate(used), trip_index, names)

    def only(self, rows: Any) -> Self:
        """Return the windows that an index array or a mask selects."""
        return replace(
            self,
            speeds=self.speeds[rows],
            grades=self.grades[rows],
            used=self.used[rows],
            trip=self.trip[rows],
        )

    def thinned(self, max_windows: int) -> Self:
        """Return at most `max_windows` evenly spread windows, with no more standing than moving."""
        standing = self.driving_modes()["standing"]
        kept = ~standing
        kept[np.flatnonzero(standing)[:: 1 + standing.sum() // max(kept.sum(), _MIN_WINDOWS)]] = (
            True
        )
        return self.only(np.flatnonzero(kept)[:: 1 + kept.sum() // max_windows])

    def by_trip(self, values: Array) -> Array:
        """Sum values of shape (windows,) over each trip, giving shape (trips,)."""
        return np.bincount(self.trip, values, len(self.names)).astype(float)

    def driving_modes(self) -> dict[str, NDArray[np.bool_]]:
        """Return a mask of the windows in each driving mode. Every window is in exactly one."""
        moving = self.speeds.mean(axis=1) > _STANDING_SPEED
        acceleration = (self.speeds[:, -1] - self.speeds[:, 0]) / WINDOW
        return {
            "standing": ~moving,
            "slowing": moving & (acceleration < -_STEADY_ACCELERATION),
            "steady": moving & (np.abs(acceleration) <= _STEADY_ACCELERATION),
            "speeding up": moving & (acceleration > _STEADY_ACCELERATION),
        }

    def shortfalls(self) -> list[str]:
        """List the kinds of driving of which the logs have too little for a general fit."""
        speed = self.speeds.mean(axis=1)
        kinds = self.driving_modes() | {
            "below 50 km/h": (speed > _STANDING_SPEED) & (speed < _TOWN_SPEED),
            "above 80 km/h": speed > _FAST_SPEED,
        }
        lacking = [
            f"{WINDOW * rows.sum():g} s {kind}"
            for kind, rows in kinds.items()
            if WINDOW * rows.sum() < _ADVISED_TIME_PER_MODE
        ]
        if (seconds := WINDOW * len(speed)) < _ADVISED_TIME:
            lacking.insert(0, f"{seconds / 60:.0f} min in all")
        return lacking


def is_electric(log: Trace) -> bool:
    """Return whether a log holds a power, and does not call it the power of a fuel."""
    fuel = _fuel_readings(log)[0]
    return FUEL_UNITS[fuel.unit][0] == "power" and not names_fuel(fuel.name)


def trips_from_log(log: Trace, car: Vehicle) -> list[Trip]:
    """Convert the runs of a log, which was read with its consumption, to trips in `car`'s units.

    False readings and readings taken while the battery is charged are left out, with a warning.
    Raises InputError if the log is of another kind of car, or if its readings are too far apart.
    """
    readings, trips = _fuel_readings(log), []
    values = np.concatenate([fuel.values for fuel in readings])
    if not values.any():
        raise InputError(f"{log.path}: has no fuel readings at the times of its speeds")
    factor = _unit_factor(readings[0], car, log)
    _check_steps(log)
    speeds = log.resampled(PERIOD)
    per_run = map(partial(_speed_and_model_rate, car), log.runs, readings, speeds)
    speed_at_readings, expected = np.hstack(list(per_run))
    moving = speed_at_readings > _STANDSTILL_SPEED
    # The car may be parked for most of a log, so sign and size are judged only while it moves.
    informative = moving if values[moving].any() else np.ones(len(values), bool)
    usual = _usual_high_reading(values[informative], expected[informative])
    plausible = informative & (np.abs(values) <= _SPIKE_FACTOR * usual)
    if car.unit == "Wh" and values[plausible] @ expected[plausible] < 0:
        warnings.warn(f"{log.path}: took negative power as drawn from the battery", stacklevel=2)
        factor = -factor
    lowest = (
        -_SPIKE_FACTOR * usual if car.unit == "Wh" else -usual / 20
    )  # A flow meter's noise may dip.
    for run, fuel, speed in zip(log.runs, readings, speeds, strict=True):
        charging = _is_charging(run, fuel, factor * fuel.values) & (car.unit == "Wh")
        if charging.any():
            at = np.argmax(charging)
            warnings.warn(
                f"{log.path}, line {fuel.lines[at]}: left out {charging.sum()} readings in which "
                "the car stands and its battery is charged",
                stacklevel=2,
            )
        valid = charging | ((lowest <= fuel.values) & (fuel.values <= _SPIKE_FACTOR * usual))
        if not valid.all():
            at = np.argmax(~valid)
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
                name=f"{log.path.name} {run.name}" if len(log.runs) > 1 else log.path.name,
                speed=np.where(_is_logged(time, run.time), speed, np.nan),
                grade=0 * time if run.grade is None else np.interp(time, run.time, run.grade),
                rate=np.where(_is_logged(middles, fuel.time[valid]), rate, np.nan),
            )
        )
    return trips


def find_lag(trips: Sequence[Trip], car: Vehicle) -> float:
    """Return the time in s by which the logged consumption trails the speed.

    It is the lag at which the logged rate correlates best with the rate modelled for `car`. If they
    correlate poorly at every lag, a warning is given and the result is 0.
    """
    lag, correlation = _best_lag(trips, car)
    if correlation < _MIN_CORRELATION or abs(lag) > LONGEST_LAG:
        warnings.warn(
            f"the consumption does not follow the driving at any lag within ±{LONGEST_LAG:g} s, "
            "so the fit means little; check --fuel-column, and that both have one clock",
            stacklevel=2,
        )
        return 0.0
    return round(lag, 1) + 0.0  # Adding 0 turns −0 into 0.


def checked_grades(trips: Sequence[Trip], car: Vehicle, keep: bool) -> list[Trip]:
    """Return one log's trips, made level if that explains their consumption better.

    Heights from GPS may be mostly noise, and a grade may have the wrong sign. A warning says if the
    grades are dropped. With `keep`, the grades stay and there is only the warning.
    """
    if not any(trip.grade.any() for trip in trips):
        return list(trips)
    level = [replace(trip, grade=0 * trip.grade) for trip in trips]
    with_grades, without_grades = (_best_lag(each, car)[1] for each in (trips, level))
    if without_grades <= with_grades + _CLEAR_CORRELATION_GAIN:
        in_feet = [replace(trip, grade=LENGTH_UNITS["ft"] * trip.grade) for trip in trips]
        if _best_lag(in_feet, car)[1] > with_grades + _CLEAR_CORRELATION_GAIN:
            warnings.warn(
                f"{trips[0].name}: the consumption follows gentler hills better than the logged "
                "ones, which may be noisy; if they are heights in feet, say so in the header",
                stacklevel=2,
            )
        return list(trips)
    warnings.warn(
        f"{trips[0].name}: the consumption follows a level road better than the logged grades or "
        f"heights (a correlation of {without_grades:.2f} against {with_grades:.2f}); "
        + ("check their unit and sign" if keep else "they are ignored, unless --grade-column asks"),
        stacklevel=2,
    )
    return list(trips) if keep else level


def check_air_flow(log: Trace, trips: Sequence[Trip], car: Vehicle, is_known_petrol: bool) -> None:
    """Raise InputError if the engine's logged air flow looks like a diesel's.

    With `is_known_petrol`, there is only a warning. A petrol engine's throttle shuts when the
    wheels drive the engine. A diesel goes on pumping air, so its air flow does not determine its
    fuel rate.
    """
    if not trips or FUEL_UNITS[_fuel_readings(log)[0].unit][0] != "air":
        return
    lag, _ = _best_lag(trips, car)
    speed = np.concatenate([trip.speed[:-1] for trip in trips])
    power = np.concatenate([car.wheel_power(*trip.motion()) for trip in trips])
    rate = np.concatenate([trip.rate_after(lag) for trip in trips])
    in_gear = (speed > _IN_GEAR_SPEED) & np.isfinite(rate)
    overrun = rate[in_gear & (power < _OVERRUN * car.mass * speed)]
    pulling = rate[in_gear & (power > _PULLING * car.mass * speed)]
    if PERIOD * min(len(overrun), len(pulling)) < _MIN_COMPARED_TIME or not np.median(pulling) > 0:
        message = (
            "has too little slowing and speeding up to tell a petrol engine's air from a diesel's"
        )
        if not is_known_petrol:
            warnings.warn(f"{log.path}: {message}", stacklevel=2)
    elif (fraction := np.median(overrun) / np.median(pulling)) > _THROTTLED:
        finding = (
            f"{log.path}: the air flow stays high on overrun, at {100 * fraction:.0f} % of "
            "that under load, as a diesel's does, and a diesel's air flow does not tell its fuel"
        )
        if fraction > _UNTHROTTLED and not is_known_petrol:
            raise InputError(f"{finding}; log the fuel rate, or give --kind petrol if it is one")
        warnings.warn(f"{finding}; it is read as a petrol engine's all the same", stacklevel=2)


def _best_lag(trips: Sequence[Trip], car: Vehicle) -> tuple[float, float]:
    """Return the lag in s at which logged and modelled rates agree best, and their correlation."""
    modelled = np.concatenate([car.rate(*trip.motion()) for trip in trips])

    def correlation(lag: float) -> float:
        pairs = np.array([modelled, np.concatenate([trip.rate_after(lag) for trip in trips])])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        varies = pairs.size and np.all(np.ptp(pairs, axis=1) > 1e-9)
        return float(np.corrcoef(pairs)[0, 1]) if varies else 0.0

    coarse_lag = max(np.arange(-LONGEST_LAG, LONGEST_LAG + 1), key=correlation)
    lag = max(coarse_lag + PERIOD * np.arange(-5, 6), key=correlation)
    return float(lag), correlation(lag)


def _check_steps(log: Trace) -> None:
    """Raise InputError if every run is logged so rarely that each step counts as a dropout."""
    steps = []  # For each run, the longer of its two usual steps, and the quantity that has it.
    for run, fuel in zip(log.runs, _fuel_readings(log), strict=True):
        if len(fuel.time) > 1:
            speed_step = float(np.median(np.diff(run.time)))
            fuel_step = float(np.median(np.diff(fuel.time)))
            steps.append(max((speed_step, "speed"), (fuel_step, "consumption")))
    if steps and min(steps)[0] > _DROPOUT + 1e-6:
        step, quantity = min(steps)
        raise InputError(
            f"{log.path}: the {quantity} is logged every {step:.3g} s, and that step is too long "
            f"to show the accelerations; a fit needs a reading at least every {_DROPOUT:g} s"
        )


def _speed_and_model_rate(car: Vehicle, run: Run, fuel: Readings, speed: Array) -> Array:
    """Return the speed and the modelled rate at each fuel reading, shape (2, readings)."""
    time = PERIOD * np.arange(len(speed))
    grade = 0.0 if run.grade is None else np.interp(time, run.time, run.grade)
    rate = car.rate(speed, np.diff(speed, append=speed[-1]) / PERIOD, grade)
    return np.array([np.interp(fuel.time, time, values) for values in (speed, rate)])


def _usual_high_reading(values: Array, expected: Array) -> float:
    """Return the usual magnitude of a log's high readings of consumption, to judge spikes by.

    It is the larger of the 90th percentile of the nonzero readings, and the median of the readings
    taken where the modelled rate, `expected`, is highest.
    """
    demanding = values[expected >= np.quantile(expected, 0.98)]
    return float(max(np.quantile(np.abs(values[values != 0]), 0.9), np.median(np.abs(demanding))))


def _is_charging(run: Run, fuel: Readings, drawn: Array) -> NDArray[np.bool_]:
    """Return a mask of the long stretches in which the car stands and `drawn` is negative.

    `drawn` is the power drawn from the battery at each reading.
    """
    gaining = (np.interp(fuel.time, run.time, run.speed) < _STANDSTILL_SPEED) & (drawn < 0)
    edges = np.flatnonzero(np.diff(gaining, prepend=False, append=False))
    for start, end in edges.reshape(-1, 2):
        gaining[start:end] = fuel.time[end - 1] - fuel.time[start] >= _MIN_CHARGING_TIME
    return np.asarray(gaining)


def _fuel_readings(log: Trace) -> list[Readings]:
    """Return the readings of consumption of each run."""
    return [run.fuel for run in log.runs if run.fuel is not None]


def _unit_factor(fuel: Readings, car: Vehicle, log: Trace) -> float:
    """Return the factor that converts a log's readings to the car's g/s or Wh/s.

    Raises InputError if the readings cannot give the consumption of this kind of car.
    """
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
    """Return whether each time lies between two logged readings with no dropout between them.

    `readings` holds the times of the readings in s. A dropout is a long pause in the log.
    """
    pauses = np.diff(readings, prepend=-np.inf, append=np.inf)
    before, after = (np.searchsorted(readings, time + nudge) for nudge in (-1e-6, 1e-6))
    return np.asarray(np.minimum(pauses[before], pauses[after]) <= _DROPOUT + 1e-6)


def _is_parked(used: Array, speeds: Array) -> NDArray[np.bool_]:
    """Return a mask of the windows at a trip's ends in which the car stands and uses nothing."""
    active = (np.abs(used) > 0) | (speeds > 0).any(axis=1)
    return np.asarray((np.cumsum(active) == 0) | (np.cumsum(active[::-1])[::-1] == 0))
