"""One case over time."""

import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from safeskip.arrays import Array
from safeskip.driving.models import PERIOD, Car
from safeskip.reports.figures import axis_label, canvas, drawn_states, farthest
from safeskip.scenarios.scenario import Scenario
from safeskip.sweeps.sketch import Sketch

_SHADE = "#e3f1ea"


def time_series(
    scenario: Scenario, sketches: Mapping[str, Sketch], palette: Mapping[str, str]
) -> Figure:
    """The steps that the last policy skipped are shaded."""
    *_, (featured, last) = sketches.items()
    car = scenario.plant if isinstance(scenario.plant, Car) else None
    period, panels = PERIOD if car else 1, _panels(scenario, last)
    figure, grid = canvas(0.5 + 1.2 * len(panels), len(panels), sharex=True)
    time, spans = period * last.steps, period * _skipped_spans(last)
    line = {"lw": 0.5, "alpha": 0.6} if last.thinned else {"lw": 1}  # Dense lines hide each other.
    for (label, field, column), (axes,) in zip(panels, grid, strict=True):
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=_SHADE, lw=0)
        for name, sketch in sketches.items():
            held = "steps-post" if field == "inputs" else "default"
            x, y = period * sketch.steps, getattr(sketch, field)[:, column]
            axes.plot(x, y, color=palette[name], drawstyle=held, label=name, **line)
        axes.set(ylabel=textwrap.fill(label, 16), xlim=(0, time[-1]))
    if car:
        _, speeds, front_speeds = last.cars.T
        grid[1, 0].plot(time, front_speeds, ":", color="#D55E00", label="front car", **line)
        for bound in np.array([*map(car.safe_gaps, speeds)]).T:
            grid[0, 0].plot(time, bound, "--", color="#999999", lw=0.8, zorder=1.5)
    grid[-1, 0].set_xlabel("time (s)" if car else "step")
    skips = f"{featured} mostly skips" if last.thinned else f"{featured} skips"
    handles = [*grid[1, 0].get_lines(), Patch(color=_SHADE, label=skips)]
    figure.legend(handles=handles, loc="outside upper center", ncols=5)
    return figure


def _panels(scenario: Scenario, sketch: Sketch) -> list[tuple[str, str, int]]:
    """Each panel's label, and the field and column of a sketch that it shows."""
    system = scenario.system
    if isinstance(scenario.plant, Car):
        return [("gap (m)", "cars", 0), ("speed (m/s)", "cars", 1), ("input", "inputs", 0)]
    states = drawn_states(system, [sketch.states])
    inputs = farthest((sketch.inputs - system.operating_input) / system.input_scale)
    return [
        *((axis_label(system.state_names[i]), "states", i) for i in states),
        *((f"input {i + 1}" if len(inputs) > 1 else "input", "inputs", i) for i in inputs),
    ]


def _skipped_spans(sketch: Sketch) -> Array:
    """A row (first step, length) for each stretch in which most steps were skipped."""
    changes = np.diff(sketch.skipped_share > 0.5, prepend=False, append=False)
    starts, ends = sketch.steps[changes].reshape(-1, 2).T
    return np.c_[starts, ends - starts]
