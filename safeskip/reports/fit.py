"""What `safeskip fit` shows and writes: the tables, figure and scenario file of a fitted car."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import yaml
from matplotlib.figure import Figure

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.vehicle import CombustionVehicle
from safeskip.fitting.fit import Agreement, Fit
from safeskip.fitting.trips import WINDOW, Trip, Windows
from safeskip.reports.tables import Rows
from safeskip.scenarios.settings import FORMAT

FITTED = "fitted"  # the name of the fitted car among the meters
_DIESEL_CLASS = "HBEFA4/PC_diesel_Euro-4"
_LORRY_CLASS = "HBEFA3/HDV_D_EU4"
_HEAVIEST_VAN = 3500.0  # kg
_MEASURED_COLOUR, _MODELLED_COLOUR = "#555555", "#0072B2"
_MAX_WINDOWS_SHOWN = 240  # windows along the time axis


def summary(fit: Fit, trips: Sequence[Trip]) -> str:
    """State the logged consumption and the fitted car's main parameters.

    By these, a reader who knows the car can tell whether the logs were read correctly.
    """
    steps = np.hstack([[trip.rate, trip.speed[:-1] / 1000] for trip in trips])
    car = fit.car
    used, km = PERIOD * steps[:, np.isfinite(steps).all(axis=0)].sum(axis=1)
    if isinstance(car, CombustionVehicle):
        amount, unit = used / (1000 * car.fuel_density), "l"
    else:
        amount, unit = used / 1000, "kWh"
    return (
        f"Logged: {used:,.0f} {car.unit} over {km:.1f} km"
        + (f", or {100 * amount / km:.1f} {unit}/100 km" if km > 0 else "")
        + f"\nFitted vehicle: {car.mass:,.0f} kg, a drag area of {car.drag_area:g} m², "
        f"{car.max_power:g} kW"
    )


def trip_table(windows: Windows, fit: Fit, fitted: Agreement) -> Rows:
    """Tabulate each trip, with the error of the car that was fitted without it."""
    minutes = windows.by_trip(np.full(len(windows.used), WINDOW / 60))
    km = windows.by_trip(WINDOW * windows.speeds.mean(axis=1) / 1000)
    columns = (minutes, km, windows.by_trip(windows.used), fit.headwinds, fitted.trip_errors)
    formats = (".0f", ".1f", ".0f", "+z.1f", "+z.1f")
    return [
        ["trip", "min", "km", f"measured {fit.car.unit}", "headwind m/s", "error %, left out"],
        *(
            [name, *map(_cell, values, formats)]
            for name, *values in zip(windows.names, *columns, strict=True)
        ),
    ]


def meter_table(agreements: Mapping[str, Agreement]) -> Rows:
    """Tabulate how well each meter agrees with the logs, overall and by kind of driving."""
    any_unscored = any(agreement.unscored for agreement in agreements.values())
    kinds = [f"{kind} %" for kind in agreements[FITTED].biases]
    rows = [["meter", "mean trip error %", "R²", *kinds]]
    if any_unscored:
        rows[0].append("windows not scored")
    for name, agreement in agreements.items():
        errors = [_cell(agreement.mean_error, ".1f"), _cell(agreement.r_squared, "z.2f")]
        biases = [_cell(bias, "+z.0f") for bias in agreement.biases.values()]
        unscored = [str(agreement.unscored)] if any_unscored else []
        rows.append([name, *errors, *biases, *unscored])
    return rows


def figure(windows: Windows, modelled: Array, unit: str) -> Figure:
    """Draw measured against modelled consumption: by window, by trip, and along the longest trip.

    `modelled` has the shape (windows,), and is in `unit`, which is "g" or "Wh".
    """
    drawing = Figure((8, 6), layout="constrained")
    by_window, by_trip, along = drawing.subplot_mosaic("ab;cc", height_ratios=(3, 2)).values()
    factor, rate = (1 / WINDOW, "g/s") if unit == "g" else (3.6 / WINDOW, "kW")
    measured, modelled = factor * windows.used, factor * modelled
    counts = windows.by_trip(np.ones(len(measured)))
    means = [windows.by_trip(values) / counts for values in (measured, modelled)]

    by_window.scatter(
        measured, modelled, s=5, color=_MODELLED_COLOUR, alpha=0.4, lw=0, rasterized=True
    )
    by_trip.scatter(means[0], means[1], s=25, color=_MODELLED_COLOUR)
    for axes, title in ((by_window, f"Windows of {WINDOW:g} s"), (by_trip, "Means of trips")):
        ends = [0, *axes.get_xlim(), *axes.get_ylim()]
        ends = [min(ends), max(ends)]
        axes.plot(ends, ends, color=_MEASURED_COLOUR, lw=0.8, zorder=0)
        axes.set(title=title, xlim=ends, ylim=ends, xlabel=f"measured ({rate})")
        axes.set(ylabel=f"fitted without that trip ({rate})")

    longest = int(counts.argmax())
    rows = np.flatnonzero(windows.trip == longest)[:_MAX_WINDOWS_SHOWN]
    minutes = WINDOW / 60 * np.arange(len(rows) + 1)
    along.stairs(
        measured[rows], minutes, color=_MEASURED_COLOUR, alpha=0.3, fill=True, label="measured"
    )
    along.stairs(
        modelled[rows], minutes, color=_MODELLED_COLOUR, baseline=None, label="fitted without it"
    )
    along.set(xlabel="time without dropouts (min)", ylabel=rate, xlim=minutes[[0, -1]])
    along.set_title(windows.names[longest], loc="left")
    along.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.98))
    return drawing


def scenario(
    fit: Fit, parent: str, given: Mapping[str, Any], description: str, warnings: Sequence[str]
) -> str:
    """Return the text of a scenario file that extends `parent` by the fitted car.

    Its section `vehicle` states the fitted parameters and those that the user has `given`. The
    `warnings` stand at the top of the file as comments.
    """
    car = fit.car.model_dump(mode="json")
    stated = {"kind", *fit.keys, *given}
    values = {"format": FORMAT, "extends": parent, "description": description}
    if car["kind"] == "diesel":
        values["emission_class"] = _LORRY_CLASS if car["mass"] > _HEAVIEST_VAN else _DIESEL_CLASS
    values["vehicle"] = {"kind": car["kind"]} | {name: car[name] for name in car if name in stated}
    values["eco"] = {"emission_mix": {}}
    text = yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True)
    comments = "".join(
        textwrap.fill(f"Warning: {warning}.", 100, initial_indent="# ", subsequent_indent="# ")
        + "\n"
        for warning in warnings
    )
    return (
        "# Written by safeskip fit. Trust the keys of vehicle together, not one by one.\n"
        "# The empty emission_mix makes eco train on this car's model alone, and on none of SUMO's."
        f"\n{comments}{text}"
    )


def _cell(value: float, specification: str) -> str:
    """Format a number, or a dash if it is not finite."""
    return format(value, specification) if np.isfinite(value) else "–"
