"""Estimate a car's parameters from windows of its logs, and measure how well the result agrees.

The fit is a maximum a posteriori estimate. Logs cannot identify every parameter: a heavy car with
an efficient engine consumes as much as a light one. So a default car is scaled to the measured
consumption and serves as the prior, towards which each parameter is drawn as far as the logs leave
it free. Each trip has a headwind of its own, and the headwinds have a mean of 0. Otherwise a windy
day would pass for a property of the car.

A parameter is named by its key in a scenario file. Agreement is measured by cross-validation, on
trips that the fit has not seen.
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

# The prior's standard deviation of the logarithm of each parameter. The unknowns of the fit are
# measured in these standard deviations.
_PRIOR_LOG_STD = {
    "mass": 0.3,
    "drag_area": 0.3,
    "rolling_resistance": 0.3,
    "idle_fuel_power": 0.6,
    "auxiliary_power": 1.0,
    "engine_efficiency": 0.1,
    "motor_efficiency": 0.03,
}
# These parameters may lie anywhere from 0 to 1, so their prior is on their log-odds.
_FRACTION_KEYS = ("overrun_cut_off", "regeneration")
# The prior's standard deviation of those log-odds.
_PRIOR_LOG_ODDS_STD = 1.5
_PRIOR_WIND_STD = 3.0  # m/s
_BODY_KEYS = ("mass", "drag_area", "rolling_resistance")
# These parameters grow with the size of the car.
_SIZE_KEYS = ("mass", "drag_area", "idle_fuel_power", "auxiliary_power")
# The parameters that are fitted for a car that consumes fuel (g) or electricity (Wh).
_FITTED_KEYS = {
    "g": (*_BODY_KEYS, "idle_fuel_power", "engine_efficiency", "overrun_cut_off"),
    "Wh": (*_BODY_KEYS, "auxiliary_power", "motor_efficiency", "regeneration"),
}
# A vehicle that consumes this many times more or less than the prior car has another engine too.
_OTHER_CLASS_RATIO = 1.5
# Errors grow with the speed plus this many m/s, as the power of a slope or a gust does.
_ERROR_SPEED_OFFSET = 5.0
# The errors of this many successive windows count as one, as a hill or a gear lasts about a minute.
_CORRELATED_WINDOWS = 6
# More windows than this would take longer, and change the fit little.
_MAX_WINDOWS = 3000
_MAX_FOLDS = 10
_MAX_ROUNDS = 4
# A parameter is reported as unusual beyond this many standard deviations.
_UNUSUAL_DEVIATION = 3.0
# Deviations are limited to this many standard deviations, so that a trial step cannot overflow.
_MAX_DEVIATION = 20.0


class Fit(NamedTuple):
    """The result of a fit.

    Attributes
    ----------
    car : Vehicle
        The fitted car, with its parameters rounded to three significant digits.
    keys : list of str
        The parameters that were fitted.
    unusual : list of str
        The fitted parameters that came out far from those of any usual car.
    headwinds : ndarray, shape (trips,)
        The estimated headwind of each trip in m/s.
    """

    car: Vehicle
    keys: list[str]
    unusual: list[str]
    headwinds: Array


class Agreement(NamedTuple):
    """How well a model agrees with the measured consumption, over the windows that it scored.

    Attributes
    ----------
    trip_errors : ndarray, shape (trips,)
        The error of each trip's total, in per cent of the measured total.
    r_squared : float
        The coefficient of determination over the windows.
    biases : dict of str to float
        The error in per cent for each driving mode, or NaN if no window has that mode.
    unscored : int
        The number of windows for which the model gave no value.
    """

    trip_errors: Array
    r_squared: float
    biases: dict[str, float]
    unscored: int

    @property
    def mean_error(self) -> float:
        """The mean absolute error of a trip, in per cent."""
        errors = self.trip_errors[np.isfinite(self.trip_errors)]
        return float(np.abs(errors).mean()) if len(errors) else np.nan


def fit(windows: Windows, prior_car: Vehicle, fixed_keys: Collection[str] = ()) -> Fit:
    """Fit a car's parameters to the consumption measured in the windows.

    Parameters
    ----------
    windows : Windows
        The driving and its measured consumption.
    prior_car : Vehicle
        A usual car of the kind to fit, on which the prior is centred.
    fixed_keys : collection of str
        The parameters that keep the values of `prior_car`.

    Returns
    -------
    Fit
        The most probable car, and the headwind of each trip.
    """
    keys = [name for name in _FITTED_KEYS[prior_car.unit] if name not in fixed_keys]
    windows = windows.thinned(_MAX_WINDOWS)
    size, prior_power = _consumption_ratio(prior_car, windows), prior_car.max_power
    if other_size := _size_of_other_class(prior_car, windows, fixed_keys):
        size = other_size
        if "max_power" not in fixed_keys:
            prior_car = prior_car.model_copy(
                update={"max_power": float(f"{size * prior_power:.3g}")}
            )
    trips, trip_index = np.unique(windows.trip, return_inverse=True)
    # The unknowns are one for each parameter, followed by one for each trip. This matrix maps the
    # trips' unknowns to headwinds in m/s that have a mean of 0.
    to_headwinds = _PRIOR_WIND_STD * (np.eye(len(trips)) - 1 / len(trips))
    key_count = len(keys)
    key_means = [
        np.log(size) / _PRIOR_LOG_STD[name] if name in _SIZE_KEYS else 0.0 for name in keys
    ]
    prior_mean = np.append(key_means, np.zeros(len(trips)))
    weights = (_ERROR_SPEED_OFFSET + windows.speeds.mean()) / (
        _ERROR_SPEED_OFFSET + windows.speeds.mean(axis=1)
    )

    def errors(unknowns: Array, extra_wind: float = 0.0) -> Array:
        """Return the weighted error of the modelled consumption in each window."""
        car = _car_with_deviations(prior_car, dict(zip(keys, unknowns[:key_count], strict=True)))
        used = _modelled_consumption(
            car, windows, (to_headwinds @ unknowns[key_count:])[trip_index] + extra_wind
        )
        return np.asarray(weights * (used - windows.used))

    def residuals(unknowns: Array, noise: float) -> Array:
        """Return the least-squares residuals of the fit.

        They are each window's weighted error in units of `noise`, followed by the deviations of the
        unknowns from the prior's mean.
        """
        return np.append(errors(unknowns) / noise, unknowns - prior_mean)

    def jacobian(unknowns: Array, noise: float) -> Array:
        """Return the Jacobian of the fit's residuals, by forward differences.

        One difference serves all headwinds, since a window depends only on that of its own trip.
        """
        step = 1e-4
        base_errors = errors(unknowns)
        identity = np.eye(len(unknowns))
        by_key = [errors(unknowns + step * unit) - base_errors for unit in identity[:key_count]]
        by_wind = (errors(unknowns, step) - base_errors)[:, None] * to_headwinds[trip_index]
        return np.vstack([np.column_stack([*by_key, by_wind]) / (step * noise), identity])

    # Each round estimates the noise, which is the error that no car explains, for the next round.
    unknowns, typical = prior_mean, np.abs(windows.used).mean()
    noise = 0.1 * typical
    for _ in range(_MAX_ROUNDS):
        unknowns = least_squares(residuals, unknowns, jacobian, ftol=1e-3, args=(noise,)).x
        previous_noise = noise
        noise = np.sqrt(_CORRELATED_WINDOWS * np.mean(errors(unknowns) ** 2)) + 1e-3 * typical
        if abs(noise / previous_noise - 1) < 0.1:
            break
    deviations = dict(zip(keys, unknowns[:key_count], strict=True))
    headwinds = np.zeros(len(windows.names))
    headwinds[trips] = to_headwinds @ unknowns[key_count:]
    unusual = [
        name
        for name in keys
        if name in _PRIOR_LOG_STD and abs(deviations[name]) > _UNUSUAL_DEVIATION
    ]
    car = _round_parameters(_car_with_deviations(prior_car, deviations), keys)
    if car.max_power != prior_power:
        keys = [*keys, "max_power"]
    return Fit(car, keys, unusual, headwinds)


def cross_validate(windows: Windows, prior_car: Vehicle, fixed_keys: Collection[str] = ()) -> Array:
    """Predict each window's consumption with a car that was fitted without the window's trip.

    The prediction is for still air, in g or Wh, with shape (windows,). The arguments are those of
    `fit`.
    """
    used, fold = np.empty(len(windows.used)), windows.trip % _MAX_FOLDS
    for rows in (fold == number for number in np.unique(fold)):
        meter = PhysicalMeter(fit(windows.only(~rows), prior_car, fixed_keys).car)
        used[rows] = meter.score(windows.speeds[rows], windows.grades[rows]).used
    return used


def calibrated_readings(meter: Meter, windows: Windows) -> Array:
    """Return a meter's reading of each window, scaled so that the other trips' total is right.

    This calibrates the meter without the window's own trip. The result has shape (windows,).
    """
    readings = meter.score(windows.speeds, windows.grades).used
    trip_readings = windows.by_trip(np.nan_to_num(readings))
    measured = windows.by_trip(windows.used * np.isfinite(readings))
    return np.asarray(
        readings
        * _ratio(measured.sum() - measured, trip_readings.sum() - trip_readings)[windows.trip]
    )


def agreement(modelled: Array, windows: Windows) -> Agreement:
    """Compare the modelled consumption, shape (windows,), with the measured consumption.

    A window whose modelled value is NaN is left out, and counted as unscored.
    """
    scored = np.isfinite(modelled)
    windows = windows.only(scored)
    errors, used = modelled[scored] - windows.used, windows.used
    total_variation = np.sum((used - used.mean()) ** 2) if len(used) else 0.0
    return Agreement(
        trip_errors=100 * _ratio(windows.by_trip(errors), np.abs(windows.by_trip(used))),
        r_squared=float(1 - _ratio(errors @ errors, total_variation)),
        biases={
            mode: float(100 * _ratio(errors[rows].sum(), abs(used[rows].sum())))
            for mode, rows in windows.driving_modes().items()
        },
        unscored=int(np.sum(~scored)),
    )


def _consumption_ratio(car: Vehicle, windows: Windows) -> float:
    """Return the measured consumption as a multiple of what this car would consume."""
    modelled = PhysicalMeter(car).score(windows.speeds, windows.grades).used
    return float((np.abs(windows.used).sum() + 1e-9) / (np.abs(modelled).sum() + 1e-9))


def _size_of_other_class(
    prior_car: Vehicle, windows: Windows, fixed_keys: Collection[str]
) -> float | None:
    """Return the ratio of the measured consumption to the prior car's, if it is far from 1.

    Such a ratio shows a far larger or smaller vehicle. Otherwise the result is None. Fixing a
    lorry's mass does not make its drag and its engine any less a lorry's. So the size is judged
    with the fixed parameters at their defaults.
    """
    defaults = type(prior_car)()
    default_values = {
        name: getattr(defaults, name) for name in (*_SIZE_KEYS, "max_power") if name in fixed_keys
    }
    size = _consumption_ratio(prior_car.model_copy(update=default_values), windows)
    return None if 1 / _OTHER_CLASS_RATIO < size < _OTHER_CLASS_RATIO else size


def _modelled_consumption(car: Vehicle, windows: Windows, headwind: Array) -> Array:
    """Return the physical meter's reading of each window in g or Wh, with a headwind's drag.

    `headwind` is in m/s. It and the result have shape (windows,).
    """
    speed = windows.speeds[:, :-1]
    power = car.wheel_power(speed, np.diff(windows.speeds) / PERIOD, windows.grades[:, 1:])
    airspeed = speed + headwind[:, None]
    power += 0.5 * AIR_DENSITY * car.drag_area * (airspeed * np.abs(airspeed) - speed**2) * speed
    return np.asarray(PERIOD * car.rate_at(power, speed).sum(axis=1))


def _car_with_deviations(prior_car: Vehicle, deviations: dict[str, float]) -> Vehicle:
    """Return the car whose parameters lie the given standard deviations from the prior car's."""
    values = prior_car.model_dump()
    for name, deviation in deviations.items():
        deviation = np.clip(deviation, -_MAX_DEVIATION, _MAX_DEVIATION)
        if name in _FRACTION_KEYS:
            values[name] = expit(_PRIOR_LOG_ODDS_STD * deviation)
            continue
        factor = np.exp(_PRIOR_LOG_STD[name] * deviation)
        if isinstance(values[name], list):  # An efficiency curve keeps its shape.
            values[name] = [
                (load, min(factor * efficiency, 1)) for load, efficiency in values[name]
            ]
        else:
            values[name] *= factor
    return prior_car.model_validate(values)


def _round_parameters(car: Vehicle, keys: list[str]) -> Vehicle:
    """Round the named parameters to three significant digits, as a scenario file states them."""

    def rounded(value: Any) -> Any:
        if isinstance(value, list):
            return [(load, rounded(efficiency)) for load, efficiency in value]
        return float(f"{value:.3g}")

    values = car.model_dump()
    return car.model_validate(values | {name: rounded(values[name]) for name in keys})


def _ratio(numerator: Array | float, denominator: Array | float) -> Array:
    """Divide elementwise, with NaN where the denominator is nearly 0."""
    return np.asarray(numerator / np.where(np.abs(denominator) > 1e-12, denominator, np.nan))
