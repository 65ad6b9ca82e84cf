"""The commands fit, which fits a car to logs, and trace, which shows how a log is read."""

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any
from warnings import catch_warnings

from safeskip import storage
from safeskip.cli import say
from safeskip.cli.options import overrides, read_recording
from safeskip.cli.parser import TRACE_OPTIONS
from safeskip.driving.meters import Meter, PhysicalMeter
from safeskip.driving.vehicle import Vehicle
from safeskip.errors import InputError
from safeskip.fitting.fit import Agreement, Fit, agreement, calibrated_readings, cross_validate, fit
from safeskip.fitting.trips import (
    PARTS,
    WINDOW,
    Trip,
    Windows,
    check_air_flow,
    checked_grades,
    find_lag,
    is_electric,
    trips_from_log,
)
from safeskip.reports import figures, tables
from safeskip.reports import fit as report
from safeskip.scenarios import meters
from safeskip.scenarios.loader import load_settings, shipped_scenarios
from safeskip.traces import Trace, read_trace
from safeskip.traces.source import FuelOptions

_SMOOTHING = 2.0  # s; without it, speeds in whole km/h give impossible accelerations
_POOR_ERROR = 20.0  # % of error on a trip left out; wind and weather seldom make as much
_POOR_R_SQUARED = 0.5  # Below this R² over the windows, the car explains too little.
_CAR_MASSES = (700.0, 3000.0)  # kg
_VEHICLE_MASSES = (50.0, 100_000.0)  # kg, from a moped to a road train
_ROWS_ON_A_TERMINAL = 10


def fit_command(options: Namespace) -> int:
    """Fit the physical meter's car to logs, write it as a scenario, and print how well it fits."""
    out, parent = options.out, options.extends
    _check_out(options)
    logs = [_read_log(path, options) for path in _require_distinct(options.logs)]
    fixed_keys = _vehicle_keys(options, logs)
    settings = load_settings(
        parent, {f"vehicle.{name}": value for name, value in fixed_keys.items()}
    )
    default_car = settings.vehicle
    others = _meters_to_compare(options.meters, default_car)

    # What the checks of the logs warn of bears on the car too, so it is stored with it.
    with catch_warnings(record=True, action="always") as log_warnings:
        trips = [trip for log in logs for trip in _checked_trips(log, default_car, options)]
        Windows.of(trips, 0.0)  # Too short a log is refused before anything is said of its lag.
        lag = find_lag(trips, default_car)
    windows = Windows.of(trips, lag)
    found = fit(windows, default_car, fixed_keys)
    _check_mass(found)
    predicted = cross_validate(windows, default_car, fixed_keys)
    readings = {name: calibrated_readings(meter, windows) for name, meter in others.items()}
    agreements = {
        name: agreement(values, windows)
        for name, values in {report.FITTED: predicted, **readings}.items()
    }

    minutes, error = len(predicted) * WINDOW / 60, agreements[report.FITTED].mean_error
    description = f"A car fitted to {minutes:.0f} min of logs, {error:.1f} % off on a trip left out"
    if parent not in shipped_scenarios():
        parent = os.path.relpath(parent, out.parent)
    drawing = out.with_name(f"{out.stem}-fit.png")
    with figures.style():
        figures.save(report.figure(windows, predicted, default_car.unit), drawing)
    warnings = [str(warning.message) for warning in log_warnings]
    warnings += _warnings(found, default_car, windows, agreements[report.FITTED])
    storage.write(out, report.scenario(found, parent, fixed_keys, description, warnings))

    print(report.summary(found, trips))
    print(f"Lag of the consumption behind the speed: {lag:.1f} s")
    for rows in (
        report.trip_table(windows, found, agreements[report.FITTED]),
        report.meter_table(agreements),
    ):
        print(f"\n{tables.as_text(rows)}")
    print(
        "\nEach trip is judged by a car fitted, or a meter scaled, to the other trips. R² is over "
        f"windows\nof {WINDOW:g} s, and the last columns are the error in each mode of driving."
    )
    logged = sum(run.time[-1] for log in logs for run in log.runs) / 60
    say(f"used {minutes:.0f} of {logged:.0f} min: the whole windows with no dropout or charging")
    if len(trips) == 1:
        say(f"one trip was cut into {PARTS} parts; expect a larger error on another day")
    for warning in warnings:
        say(f"warning: {warning}")
    say(f"wrote {out} and {drawing}. Next: safeskip {settings.plant.command} {out}")
    if options.extends == "road":
        say("that first trains eco for this car, which needs torch. --trace LOG follows a drive")
        say("for a scenario that scores this car in a road network, fit with --extends commute")
    return 0


def trace_command(options: Namespace) -> int:
    """Print a recording as safeskip reads it, as CSV. A terminal gets only the first rows."""
    recording = read_recording(options)
    assert recording is not None
    table = recording.to_csv()
    rows = table.count("\n") - 1
    if sys.stdout.isatty() and rows > _ROWS_ON_A_TERMINAL:
        *shown, _ = table.split("\n", 1 + _ROWS_ON_A_TERMINAL)
        print("\n".join(shown))
        say(
            f"these are the first {_ROWS_ON_A_TERMINAL} of {rows:,} rows. For all of them, add "
            "'> speeds.csv' or '| less'."
        )
    else:
        print(table, end="")
    return 0


def _check_out(options: Namespace) -> None:
    """Raise InputError unless --out names a scenario file that may be written."""
    out = options.out
    if out.suffix.lower() not in (".yaml", ".yml") or out.is_dir():
        raise InputError(f"--out {out}: name a scenario file, such as car.yaml")
    if os.path.lexists(out) and not options.overwrite:
        raise InputError(f"{out} exists already; give another --out, or --overwrite")
    parents = (Path(options.extends + end).resolve() for end in ("", ".yaml"))
    if options.extends not in shipped_scenarios() and out.resolve() in parents:
        raise InputError(f"{out} cannot extend itself; give another --out")


def _require_distinct(paths: list[Path]) -> list[Path]:
    """Return the paths, or raise InputError if one is repeated.

    Cross-validation judges a fit on a trip that was left out of it, and a second copy would stay
    in.
    """
    places = [path.resolve() for path in paths]
    for path, place in zip(paths, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{path} is listed twice")
    return paths


def _read_log(path: Path, options: Namespace) -> Trace:
    """Read a log with its consumption, and say which columns were taken."""
    chosen = {name: getattr(options, name) for name in TRACE_OPTIONS}
    chosen["smooth"] = _SMOOTHING if options.smooth is None else options.smooth
    log = read_trace(path, fuel=FuelOptions(options.fuel_column, options.fuel_unit), **chosen)
    for line in log.description.splitlines():
        if line.startswith(("speed:", "fuel:", "grade:")):
            say(f"{path}: {line}")
    for note in log.notes:
        if not note.endswith(("over the dropout", "dropouts in all")):  # Their sum is said later.
            say(note)
    return log


def _checked_trips(log: Trace, default_car: Vehicle, options: Namespace) -> list[Trip]:
    """Return a log's trips, after checking their grades and any mass air flow."""
    trips = checked_grades(
        trips_from_log(log, default_car), default_car, keep=options.grade_column is not None
    )
    is_known = bool(options.kind) or "vehicle.kind" in overrides(options)
    check_air_flow(log, trips, default_car, is_known)
    return trips


def _vehicle_keys(options: Namespace, logs: list[Trace]) -> dict[str, Any]:
    """Return the vehicle's settings that are not fitted: its kind, and all that --set gives."""
    values = overrides(options)
    for name in values:
        if not name.startswith("vehicle."):
            raise InputError(f"--set {name}: fit takes only keys of vehicle, such as vehicle.mass")
    keys = {name.removeprefix("vehicle."): value for name, value in values.items()}
    if options.kind:
        keys["kind"] = options.kind
    if "kind" not in keys:
        electric = {is_electric(log) for log in logs}
        if len(electric) > 1:
            raise InputError("some logs hold fuel and others a battery's power; give one car's")
        burnt = "diesel" if any(map(_names_diesel, logs)) else "petrol"
        keys["kind"] = "electric" if electric.pop() else burnt
        say(f"took the car to be {keys['kind']}; if it is not, give --kind")
    return keys


def _names_diesel(log: Trace) -> bool:
    """Return whether the header of the log's fuel column says that the fuel is diesel."""
    lines = log.description.lower().splitlines()
    return any(line.startswith("fuel:") and "diesel" in line for line in lines)


def _meters_to_compare(names: str, default_car: Vehicle) -> dict[str, Meter]:
    """Return the physical meter with the car before the fit, and any meters that --meters adds."""
    requested = [name.strip() for name in names.split(",") if name.strip() not in ("", "none")]
    found = {name: meters.meter(name, default_car) for name in (meters.PHYSICAL, *requested)}
    for name, meter in found.items():
        if meter.unit != default_car.unit:
            raise InputError(
                f"--meters: {name} reads {meter.unit}, and the logs {default_car.unit}"
            )
    return found


def _check_mass(found: Fit) -> None:
    """Raise InputError if no road vehicle has the fitted mass.

    A log read in the wrong unit gives a car of the wrong size. Cross-validation cannot reveal that,
    because the trips that it leaves out have the same wrong unit.
    """
    if "mass" in found.keys and not _VEHICLE_MASSES[0] <= found.car.mass <= _VEHICLE_MASSES[1]:
        raise InputError(
            f"the logs would be those of a vehicle of {found.car.mass:,.0f} kg; check --fuel-unit "
            "and --unit, or give the true mass, as in --set vehicle.mass=1450"
        )


def _warnings(found: Fit, default_car: Vehicle, windows: Windows, fitted: Agreement) -> list[str]:
    """Return the reasons not to trust the fitted car, each with what the user can do."""
    warnings, mass, error = [], found.car.mass, fitted.mean_error
    if not error < _POOR_ERROR:
        warnings.append(
            f"the fit is {error:.0f} % off; check that the logs are of one car and unit"
        )
    if fitted.r_squared < _POOR_R_SQUARED:
        warnings.append(
            f"the car follows the windows poorly (R² is {fitted.r_squared:z.2f}), whatever the "
            "error of a trip; hills that were not logged, or a hybrid's battery, may be the cause"
        )
    if (
        default_car.unit == "Wh"
        and windows.driving_modes()["slowing"].any()
        and windows.used.min() >= 0
    ):
        warnings.append("the battery never gains as the car slows; check that the power has a sign")
    if shortfalls := windows.shortfalls():
        warnings.append(f"the logs cover too little ({', '.join(shortfalls)}); add more drives")
    unusual = found.unusual
    was_a_car, is_a_car = (
        _CAR_MASSES[0] <= kg <= _CAR_MASSES[1] for kg in (default_car.mass, mass)
    )
    if was_a_car and not is_a_car and "mass" not in unusual:
        unusual = ["mass", *unusual]
    if unusual:
        warnings.append(
            f"the fitted {', '.join(unusual)} would be far from a mid-size car's, in a vehicle of "
            f"{mass:,.0f} kg, and a wrong unit fits a trip left out just as well; check the units, "
            f"or give what you know, as in --set vehicle.{unusual[0]}=VALUE"
        )
    over = PhysicalMeter(found.car).score(windows.speeds, windows.grades).over_limit
    if over.sum() > 0.001 * windows.speeds.size:
        warnings.append("the logs need more than vehicle.max_power; give the car's with --set")
    return warnings
