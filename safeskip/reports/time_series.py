"""One case over time."""

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from safeskip.arrays import Array
from safeskip.driving.models import Car
from safeskip.period import PERIOD
from safeskip.reports.figures import axis_label, canvas, drawn_states, farthest
from safeskip.scenarios.scenario import Scenario
from safeskip.sweeps.sketch import Sketch

_SHADE = "#e3f1ea"
_MEASURED: Any = {"color": "#000000", "ls": "", "marker": ".", "ms": 1.5, "label": "measured"}


class _Panel(NamedTuple):
    label: str
    field: str  # of a sketch
    column: int
    measured: int | None = None  # the column of the sketch's measurements that belongs here


def time_series(
    scenario: Scenario, sketches: Mapping[str, Sketch], palette: Mapping[str, str]
) -> Figure:
    """The steps that the last policy skipped are shaded, and what it measured is dotted."""
    *_, (featured, last) = sketches.items()
    car = scenario.plant if isinstance(scenario.plant, Car) else None
    panels = _car_panels(last) if car else _plant_panels(scenario, last)
    figure, grid = canvas(0.5 + 1.2 * len(panels), len(panels), sharex=True)
    period = PERIOD if car else 1
    time, spans = period * last.steps, period * _skipped_spans(last)
    line: Any = {"lw": 0.5, "alpha": 0.6} if last.thinned else {"lw": 1}  # Dense lines hide others.
    for panel, (axes,) in zip(panels, grid, strict=True):
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=_SHADE, lw=0)
        held = "steps-post" if panel.field in ("inputs", "applied") else "default"
        for name, sketch in sketches.items():
            if (values := getattr(sketch, panel.field)).size:  # SUMO's drivers have no sensors.
                x, y = period * sketch.steps, values[:, panel.column]
                axes.plot(x, y, color=palette[name], drawstyle=held, label=name, **line)
        if last.measured.size and panel.measured is not None:
            axes.plot(time, last.measured[:, panel.measured], zorder=1.8, **_MEASURED)
        axes.set(ylabel=textwrap.fill(panel.label, 16), xlim=(0, time[-1]))
    if car:
        _, speeds, front_speeds = last.cars.T
        grid[1, 0].plot(
            time, front_speeds, ":", color="#D55E00", label="front car", zorder=3, **line
        )
        for bound in np.array([*map(car.safe_gaps, speeds)]).T:
            grid[0, 0].plot(
                time, bound, "--", color="#999999", lw=0.8, zorder=1.5, label="safe gap"
            )
    grid[-1, 0].set_xlabel("time (s)" if car else "step")
    labelled = {h.get_label(): h for (axes,) in grid for h in axes.get_legend_handles_labels()[0]}
    skips = Patch(color=_SHADE, label=f"{featured} {'mostly ' * last.thinned}skips")
    figure.legend(handles=[*labelled.values(), skips], loc="outside upper center", ncols=5)
    return figure


def _car_panels(sketch: Sketch) -> list[_Panel]:
    panels = [
        _Panel("gap (m)", "cars", 0, measured=0),
        _Panel("speed (m/s)", "cars", 1, measured=1),
        _Panel("input", "inputs", 0),
    ]
    sensed = [
        _Panel("applied input", "applied", 0),
        _Panel("gap error (m)", "errors", 0),
        _Panel("front speed error (m/s)", "errors", 1),
    ]
    return panels + sensed if sketch.measured.size else panels


def _plant_panels(scenario: Scenario, sketch: Sketch) -> list[_Panel]:
    system, panels = scenario.system, []
    for i in drawn_states(system, [sketch.states]):
        seen = i if system.measured is None and i < system.plant_states else None
        panels.append(_Panel(axis_label(system.state_names[i]), "states", i, seen))
    if system.measured is not None:
        panels += [_Panel(f"output {i + 1}", "true", i, i) for i in farthest(sketch.errors)]
    inputs = farthest((sketch.inputs - system.operating_input) / system.input_scale)
    several = len(inputs) > 1
    return panels + [_Panel(f"input {i + 1}" if several else "input", "inputs", i) for i in inputs]


def _skipped_spans(sketch: Sketch) -> Array:
    """A row (first step, length) for each stretch in which most steps were skipped."""
    changes = np.diff(sketch.skipped_share > 0.5, prepend=False, append=False)
    starts, ends = sketch.steps[changes].reshape(-1, 2).T
    return np.c_[starts, ends - starts]
