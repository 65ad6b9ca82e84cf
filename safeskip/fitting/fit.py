"""The most probable car, given its windows.

Logs cannot tell every key from every other: a heavy car with an efficient engine uses what a light
one does. So the usual car is scaled to use what was measured, and each key is drawn towards that
car's, as far as the logs leave it free. Each trip has a headwind of its own, with a mean of 0, or
else a windy day would pass for a trait of the car.

How well a meter agrees with what was measured, on trips that it has not seen.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.meters import Meter, PhysicalMeter
from safeskip.driving.vehicle import AIR_DENSITY, Vehicle
from safeskip.fitting.trips import Windows

# The unknowns count in standard deviations. These are one of each, in the logarithm of a key.
_SPREADS = {
    "mass": 0.3,
    "drag_area": 0.3,
    "rolling_resistance": 0.3,
    "idle_fuel_power": 0.6,
    "auxiliary_power": 1.0,
    "engine_efficiency": 0.1,
    "motor_efficiency": 0.03,
}
_SHARES = ("overrun_cut_off", "regeneration")  # They may be anywhere from 0 to 1.
_SHARE_SPREAD = 1.5  # in their log-odds
_WIND = 3.0  # m/s
_BODY = ("mass", "drag_area", "rolling_resistance")
_SIZES = ("mass", "drag_area", "idle_fuel_power", "auxiliary_power")  # They grow with the car.
_FITTED = {
    "g": (*_BODY, "idle_fuel_power", "engine_efficiency", "overrun_cut_off"),
    "Wh": (*_BODY, "auxiliary_power", "motor_efficiency", "regeneration"),
}
_OTHER_SIZE = 1.5  # A vehicle that uses so many times more or less has another engine too.
_CALM = 5.0  # m/s; errors grow with the speed plus this, as the power of a slope or a gust does
_ALIKE = 6  # windows in a row whose errors count as one: a hill or a gear lasts about a minute
_MOST_WINDOWS = 3000  # More would take longer, and change little.
_MOST_FOLDS = 10
_ROUNDS = 4
_UNUSUAL = 3.0  # standard deviations
_FURTHEST = 20.0  # standard deviations; a trial step must not overflow


class Fit(NamedTuple):
    car: Vehicle
    keys: list[str]  # those that were fitted
    unusual: list[str]  # of them, those that came out far from any usual car's
    headwinds: Array  # m/s, for each trip


def fit(windows: Windows, usual: Vehicle, held: Collection[str] = ()) -> Fit:
    """Fit a car of the `usual` one's kind. Keys that are `held` keep its values."""
    keys = [name for name in _FITTED[usual.unit] if name not in held]
    windows = windows.thinned(_MOST_WINDOWS)
    size, power = _size(usual, windows), usual.max_power
    if other := _other_size(usual, windows, held):
        size = other
        if "max_power" not in held:
            usual = usual.model_copy(update={"max_power": float(f"{size * power:.3g}")})
    trips, trip = np.unique(windows.trip, return_inverse=True)
    winds = _WIND * (np.eye(len(trips)) - 1 / len(trips))  # from their unknowns, to a mean of 0
    count = len(keys)
    scaled = [np.log(size) / _SPREADS[name] if name in _SIZES else 0.0 for name in keys]
    expected = np.append(scaled, np.zeros(len(trips)))
    weights = (_CALM + windows.speeds.mean()) / (_CALM + windows.speeds.mean(axis=1))

    def errors(unknowns: Array, more_wind: float = 0.0) -> Array:
        car = _car(usual, dict(zip(keys, unknowns[:count], strict=True)))
        used = _used(car, windows, (winds @ unknowns[count:])[trip] + more_wind)
        return np.asarray(weights * (used - windows.used))

    def residuals(unknowns: Array, noise: float) -> Array:
        return np.append(errors(unknowns) / noise, unknowns - expected)

    def jacobian(unknowns: Array, noise: float) -> Array:
        step, here, identity = 1e-4, errors(unknowns), np.eye(len(unknowns))
        by_key = [errors(unknowns + step * unit) - here for unit in identity[:count]]
        by_wind = (errors(unknowns, step) - here)[:, None] * winds[trip]
        return np.vstack([np.column_stack([*by_key, by_wind]) / (step * noise), identity])

    # Each round tells the next how large the errors are that no car explains.
    unknowns, typical = expected, np.abs(windows.used).mean()
    noise = 0.1 * typical
    for _ in range(_ROUNDS):
        unknowns = least_squares(residuals, unknowns, jacobian, ftol=1e-3, args=(noise,)).x
        before, noise = noise, np.sqrt(_ALIKE * np.mean(errors(unknowns) ** 2)) + 1e-3 * typical
        if abs(noise / before - 1) < 0.1:
            break
    found = dict(zip(keys, unknowns[:count], strict=True))
    headwinds = np.zeros(len(windows.names))
    headwinds[trips] = winds @ unknowns[count:]
    unusual = [name for name in keys if name in _SPREADS and abs(found[name]) > _UNUSUAL]
    car = _rounded(_car(usual, found), keys)
    return Fit(car, keys + ["max_power"] * (car.max_power != power), unusual, headwinds)


def left_out(windows: Windows, usual: Vehicle, held: Collection[str] = ()) -> Array:
    """What each window uses in still air, in a car that was fitted without the window's trip."""
    used, fold = np.empty(len(windows.used)), windows.trip % _MOST_FOLDS
    for rows in (fold == number for number in np.unique(fold)):
        meter = PhysicalMeter(fit(windows.only(~rows), usual, held).car)
        used[rows] = meter.score(windows.speeds[rows], windows.grades[rows]).used
    return used


def _size(car: Vehicle, windows: Windows) -> float:
    """What was measured, as a multiple of what this car would use."""
    modelled = PhysicalMeter(car).score(windows.speeds, windows.grades).used
    return float((np.abs(windows.used).sum() + 1e-9) / (np.abs(modelled).sum() + 1e-9))


def _other_size(usual: Vehicle, windows: Windows, held: Collection[str]) -> float | None:
    """The size of a vehicle that is far larger or smaller than the usual one, or else None.

    A lorry's mass that is `held` does not make its drag and its engine any less a lorry's. So the
    size is judged with such keys at their defaults.
    """
    defaults = type(usual)()
    unheld = {name: getattr(defaults, name) for name in (*_SIZES, "max_power") if name in held}
    size = _size(usual.model_copy(update=unheld), windows)
    return None if 1 / _OTHER_SIZE < size < _OTHER_SIZE else size


def _used(car: Vehicle, windows: Windows, headwind: Array) -> Array:
    """What the physical meter would read in each window, with the drag of its headwind."""
    speed = windows.speeds[:, :-1]
    power = car.wheel_power(speed, np.diff(windows.speeds) / PERIOD, windows.grades[:, 1:])
    airspeed = speed + headwind[:, None]
    power += 0.5 * AIR_DENSITY * car.drag_area * (airspeed * np.abs(airspeed) - speed**2) * speed
    return np.asarray(PERIOD * car.rate_at(power, speed).sum(axis=1))


def _car(usual: Vehicle, deviations: dict[str, float]) -> Vehicle:
    """The car whose keys are so many standard deviations from the usual ones."""
    values = usual.model_dump()
    for name, deviation in deviations.items():
        deviation = np.clip(deviation, -_FURTHEST, _FURTHEST)
        if name in _SHARES:
            values[name] = expit(_SHARE_SPREAD * deviation)
            continue
        factor = np.exp(_SPREADS[name] * deviation)
        if isinstance(values[name], list):  # An efficiency curve keeps its shape.
            values[name] = [(load, min(factor * share, 1)) for load, share in values[name]]
        else:
            values[name] *= factor
    return usual.model_validate(values)


def _rounded(car: Vehicle, keys: list[str]) -> Vehicle:
    """The car as a scenario file will state it."""

    def rounded(value: Any) -> Any:
        if isinstance(value, list):
            return [(load, rounded(share)) for load, share in value]
        return float(f"{value:.3g}")

    values = car.model_dump()
    return car.model_validate(values | {name: rounded(values[name]) for name in keys})


class Agreement(NamedTuple):
    """Errors are in per cent of what was measured, over the windows that the meter scored."""

    trip_errors: Array
    r_squared: float  # over the windows
    biases: dict[str, float]  # for each manner of driving; NaN if there is none of it
    unscored: int  # windows

    @property
    def mean_error(self) -> float:
        """The mean size of a trip's error."""
        errors = self.trip_errors[np.isfinite(self.trip_errors)]
        return float(np.abs(errors).mean()) if len(errors) else np.nan


def scaled(meter: Meter, windows: Windows) -> Array:
    """A meter's reading of each window, scaled so that the other trips' total is right."""
    read = meter.score(windows.speeds, windows.grades).used
    own = windows.by_trip(np.nan_to_num(read))
    measured = windows.by_trip(windows.used * np.isfinite(read))
    return np.asarray(read * _ratio(measured.sum() - measured, own.sum() - own)[windows.trip])


def agreement(modelled: Array, windows: Windows) -> Agreement:
    """Compare a value for each window, or NaN, with the measured one."""
    scored = np.isfinite(modelled)
    windows = windows.only(scored)
    errors, used = modelled[scored] - windows.used, windows.used
    spread = np.sum((used - used.mean()) ** 2) if len(used) else 0.0
    return Agreement(
        trip_errors=100 * _ratio(windows.by_trip(errors), np.abs(windows.by_trip(used))),
        r_squared=float(1 - _ratio(errors @ errors, spread)),
        biases={
            manner: float(100 * _ratio(errors[rows].sum(), abs(used[rows].sum())))
            for manner, rows in windows.manners().items()
        },
        unscored=int(np.sum(~scored)),
    )


def _ratio(above: Array | float, below: Array | float) -> Array:
    """NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(np.abs(below) > 1e-12, below, np.nan))
