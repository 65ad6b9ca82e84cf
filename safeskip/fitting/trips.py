"""From logs to trips: speed and consumption on one clock, in the physical meter's units.

Trips cut into windows, in which measured and modelled consumption are compared.

A window's total is blind to what a log cannot tell: gear changes, and the noise of an acceleration
that is taken from whole km/h.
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

AIR_PER_PETROL = 14.7  # by mass, in the mixture that a petrol engine keeps to
LONGEST_LAG = 10.0  # s
_DROPOUT = 5.0  # s without a reading, past which nothing is interpolated
_SPIKE = 10  # times the usual high readings; loggers write their largest number for "unknown"
_WEAK = 0.5  # A correlation below this is too weak for a car's consumption.
_STANDSTILL_SPEED = 0.3  # m/s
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
    moving = moving > _STANDSTILL_SPEED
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
    gaining = (np.interp(fuel.time, run.time, run.speed) < _STANDSTILL_SPEED) & (drawn < 0)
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


WINDOW = 10.0  # s
PARTS = 5  # into which a lone trip is cut, so that some of it can be left out
_STEPS = round(WINDOW / PERIOD)
_FEWEST = 10  # windows
_STANDING, _TOWN, _FAST = 1.0, 50 / 3.6, 80 / 3.6  # m/s
_STEADY = 0.2  # m/s²
_ENOUGH, _ENOUGH_OF_EACH = 1200.0, 60.0  # s


@dataclass(frozen=True, eq=False)
class Windows:
    """A row for each window."""

    speeds: Array  # m/s, every 0.1 s from its start to its end
    grades: Array
    used: Array  # g or Wh, as measured
    trip: NDArray[np.intp]  # its place in `names`
    names: list[str]

    @classmethod
    def of(cls, trips: Sequence[Trip], lag: float) -> Self:
        """Every window of driving without a dropout. Raises InputError if there are too few."""
        speeds, grades, used, names = [], [], [], []
        for trip in trips:
            rate = trip.rate_after(lag)
            steps = _STEPS * np.arange(len(rate) // _STEPS)[:, None] + np.arange(_STEPS + 1)
            totals = PERIOD * rate[steps[:, :-1]].sum(axis=1)
            whole = np.isfinite(totals + trip.speed[steps].sum(axis=1))
            whole &= ~_parked(totals, trip.speed[steps])
            if totals[whole].any():
                speeds.append(trip.speed[steps[whole]])
                grades.append(trip.grade[steps[whole]])
                used.append(totals[whole])
                names.append(trip.name)
        counts = [len(totals) for totals in used]
        if sum(counts) < _FEWEST:
            raise InputError(
                f"the logs have {sum(counts) * WINDOW:g} s with both speed and fuel read at least "
                f"every 5 s, and a fit needs {_FEWEST * WINDOW:g} s; log a longer drive"
            )
        if not any(np.any(rows.mean(axis=1) > _STANDING) for rows in speeds):
            raise InputError("the car stands throughout the logs; check --speed-column and --unit")
        place = np.repeat(np.arange(len(names)), counts)
        if len(names) == 1:
            moving = speeds[0].mean(axis=1) > _STANDING  # Each part gets its share of the driving.
            shares = moving if moving.sum() >= PARTS else np.ones(len(moving), bool)
            place = PARTS * (np.cumsum(shares) - 1).clip(min=0) // shares.sum()
            names = [f"{names[0]}, part {part + 1}" for part in range(PARTS)]
        return cls(np.vstack(speeds), np.vstack(grades), np.concatenate(used), place, names)

    def only(self, rows: Any) -> Self:
        """The windows that an index or a mask picks."""
        return replace(
            self,
            speeds=self.speeds[rows],
            grades=self.grades[rows],
            used=self.used[rows],
            trip=self.trip[rows],
        )

    def thinned(self, most: int) -> Self:
        """At most so many windows, evenly spread, of which no more stand than move."""
        standing = self.manners()["standing"]
        kept = ~standing
        kept[np.flatnonzero(standing)[:: 1 + standing.sum() // max(kept.sum(), _FEWEST)]] = True
        return self.only(np.flatnonzero(kept)[:: 1 + kept.sum() // most])

    def by_trip(self, values: Array) -> Array:
        """Each trip's sum of a value for each window."""
        return np.bincount(self.trip, values, len(self.names)).astype(float)

    def manners(self) -> dict[str, NDArray[np.bool_]]:
        """The windows of each manner of driving. Every window has one."""
        moving = self.speeds.mean(axis=1) > _STANDING
        acceleration = (self.speeds[:, -1] - self.speeds[:, 0]) / WINDOW
        return {
            "standing": ~moving,
            "slowing": moving & (acceleration < -_STEADY),
            "steady": moving & (np.abs(acceleration) <= _STEADY),
            "speeding up": moving & (acceleration > _STEADY),
        }

    def shortfalls(self) -> list[str]:
        """What the logs have too little of for the fit to hold on any road."""
        speed = self.speeds.mean(axis=1)
        kinds = self.manners() | {
            "below 50 km/h": (speed > _STANDING) & (speed < _TOWN),
            "above 80 km/h": speed > _FAST,
        }
        found = [
            f"{WINDOW * rows.sum():g} s {kind}"
            for kind, rows in kinds.items()
            if WINDOW * rows.sum() < _ENOUGH_OF_EACH
        ]
        if (seconds := WINDOW * len(speed)) < _ENOUGH:
            found.insert(0, f"{seconds / 60:.0f} min in all")
        return found


def _parked(used: Array, speeds: Array) -> NDArray[np.bool_]:
    """The windows at either end of a trip in which the car stands and uses nothing."""
    awake = (np.abs(used) > 0) | (speeds > 0).any(axis=1)
    return np.asarray((np.cumsum(awake) == 0) | (np.cumsum(awake[::-1])[::-1] == 0))
