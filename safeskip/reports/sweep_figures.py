"""The figures that only a sweep's report has.

They show the policies' trade-off and changes of speed, one case over time, and maps of what each
policy decides. Each function returns its figure and writes nothing.
"""

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.monitor.interface import CONTROL
from safeskip.plants.system import LinearSystem
from safeskip.reports.figures import (
    axis_label,
    canvas,
    drawn_states,
    farthest,
    label_states,
    window,
)
from safeskip.scenarios.scenario import Scenario
from safeskip.simulation.plant import Case
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.steps import Sketch

_SKIP_SHADE = "#e3f1ea"
_MEASURED_STYLE: Any = {"color": "#000000", "ls": "", "marker": ".", "ms": 1.5, "label": "measured"}
_MAP_CELLS = 60  # along each side of a map of decisions


def trade_off(points: Mapping[str, Sequence[float]], palette: Mapping[str, str]) -> Figure:
    """Draw each policy's solves, energy and tracking error against each other, in pairs.

    `points` holds these three numbers for each policy, with the solves in per cent of the steps.
    """
    figure, (row,) = canvas(3.2, 1, 3)
    names = "steps with a solve (%)", "energy per case", "tracking error"
    for axes, (x, y) in zip(row, [(0, 1), (0, 2), (1, 2)], strict=True):
        for (name, point), marker in zip(points.items(), itertools.cycle("os^DvP"), strict=False):
            style: Any = {"color": palette[name], "ms": 8, "alpha": 0.85, "clip_on": False}
            axes.plot(point[x], point[y], marker, label=name, **style)
        axes.update_datalim([(0, 0)])
        axes.set(xlabel=names[x], ylabel=names[y])
        axes.set_xlim(left=0)
        axes.set_ylim(bottom=0)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def speed_changes(changes: Mapping[str, Array], palette: Mapping[str, str]) -> Figure:
    """Draw how each policy's last speed minus its first, in m/s, is spread over the cases."""
    figure, ((axes,),) = canvas(0.9 + 0.4 * len(changes))
    for row, (name, values) in enumerate(changes.items()):
        for span, width in (([5, 95], 1.2), ([25, 75], 8)):
            axes.hlines(row, *np.percentile(values, span), color=palette[name], lw=width)
        axes.plot(values.mean(), row, "o", color="white", mec="black", ms=5)
    axes.axvline(0, color="#999999", lw=0.8, zorder=0)
    axes.set_yticks(range(len(changes)), list(changes))
    axes.set(xlabel="last speed minus first (m/s)", ylim=(len(changes) - 0.5, -0.5))
    return figure


class _Panel(NamedTuple):
    """One panel of a figure over time, which plots this `column` of this `field` of a `Sketch`.

    A `Sketch` holds the series that a report draws of one run.
    """

    label: str
    field: str
    column: int
    measured: int | None = None
    """The column of the run's sensor measurements that is drawn in this panel, if any."""


def time_series(
    scenario: Scenario, sketches: Mapping[str, Sketch], palette: Mapping[str, str]
) -> Figure:
    """Draw one case over time under several policies.

    The steps that the last policy skipped are shaded, and its measurements are dotted.
    """
    *_, (featured, last) = sketches.items()
    car = scenario.car
    panels = _car_panels(last) if car else _plant_panels(scenario, last)
    figure, grid = canvas(0.5 + 1.2 * len(panels), len(panels), sharex=True)
    period = PERIOD if car else 1
    time, spans = period * last.steps, period * _skipped_spans(last)
    line: Any = {"lw": 0.5, "alpha": 0.6} if last.thinned else {"lw": 1}  # Dense lines hide others.
    for panel, (axes,) in zip(panels, grid, strict=True):
        axes.broken_barh(
            spans, (0, 1), transform=axes.get_xaxis_transform(), color=_SKIP_SHADE, lw=0
        )
        drawstyle = "steps-post" if panel.field in ("inputs", "applied") else "default"
        for name, sketch in sketches.items():
            if (values := getattr(sketch, panel.field)).size:  # SUMO's drivers have no sensors.
                x, y = period * sketch.steps, values[:, panel.column]
                axes.plot(x, y, color=palette[name], drawstyle=drawstyle, label=name, **line)
        if last.measured.size and panel.measured is not None:
            axes.plot(time, last.measured[:, panel.measured], zorder=1.8, **_MEASURED_STYLE)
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
    verb = "mostly skips" if last.thinned else "skips"
    skips = Patch(color=_SKIP_SHADE, label=f"{featured} {verb}")
    figure.legend(handles=[*labelled.values(), skips], loc="outside upper center", ncols=5)
    return figure


def _car_panels(sketch: Sketch) -> list[_Panel]:
    """Return the panels of a car's figure over time: its gap, its speed and its input.

    A car with sensors also has panels for the applied input and for the errors in the gap and in
    the front car's speed.
    """
    panels = [
        _Panel("gap (m)", "cars", 0, measured=0),
        _Panel("speed (m/s)", "cars", 1, measured=1),
        _Panel("input (m/s²)", "inputs", 0),
    ]
    sensed = [
        _Panel("applied input (m/s²)", "applied", 0),
        _Panel("gap error (m)", "errors", 0),
        _Panel("front speed error (m/s)", "errors", 1),
    ]
    return panels + sensed if sketch.measured.size else panels


def _plant_panels(scenario: Scenario, sketch: Sketch) -> list[_Panel]:
    """Return the panels of a plant that is not a car: states, measured outputs and inputs."""
    system, panels = scenario.system, []
    for i in drawn_states(system, [sketch.states]):
        measured = i if system.measured is None and i < system.plant_states else None
        panels.append(_Panel(axis_label(system.state_names[i]), "states", i, measured))
    if system.measured is not None:
        panels += [_Panel(f"output {i + 1}", "true", i, i) for i in farthest(sketch.errors)]
    inputs = farthest((sketch.inputs - system.operating_input) / system.input_scale)
    several = len(inputs) > 1
    return panels + [_Panel(f"input {i + 1}" if several else "input", "inputs", i) for i in inputs]


def _skipped_spans(sketch: Sketch) -> Array:
    """Return a row (first step, length) for each stretch in which most steps were skipped."""
    changes = np.diff(sketch.skipped_fraction > 0.5, prepend=False, append=False)
    starts, ends = sketch.steps[changes].reshape(-1, 2).T
    return np.c_[starts, ends - starts]


def decision_maps(experiment: Experiment, policies: list[str], signal: Array) -> Figure:
    """Draw a map of each policy's decisions over the plane of the first two states.

    `signal` is what the policies see of the surroundings, such as the front car's speed.
    """
    maps = {name: _decision_map(experiment, name, signal) for name in policies}
    unit = " (m/s²)" if experiment.scenario.car else ""  # Other plants do not state their units.
    return _draw_maps(experiment.scenario.system, maps, unit)


def _decision_map(experiment: Experiment, policy: str, signal: Array) -> Array:
    """Return what a policy decides in a run's first step, on a grid over the first two states.

    A cell holds the first component of the skip input minus that of the idle input. It holds +inf
    where the policy chose the controller, −inf where the monitor forced it, and NaN outside X_I.
    """
    system, width = experiment.scenario.system, experiment.width(policy)
    lower, upper = (bound[:2] for bound in window(system))
    values = np.full((_MAP_CELLS if len(lower) > 1 else 1, _MAP_CELLS), np.nan)
    cells = np.indices(values.shape).reshape(2, -1)[::-1].T[:, : len(lower)]
    states = np.tile(system.operating_state, (values.size, 1))
    states[:, :2] = lower + (upper - lower) * (cells + 0.5) / _MAP_CELLS
    inside = np.flatnonzero(experiment.scenario.sets.invariant.contains(states))
    for first in range(0, len(inside), width):
        batch = inside[first : first + width]
        monitor = experiment.start(policy, {i: Case(states[i], signal[None]) for i in batch})
        inputs, actions, forced = monitor.step(states[batch], np.tile(signal, (len(batch), 1)))
        offsets = (inputs - system.idle_input)[:, 0]
        controlled = np.where(forced, -np.inf, np.inf)
        values.flat[batch] = np.where(np.equal(actions, CONTROL), controlled, offsets)
    return values


def _draw_maps(system: LinearSystem, maps: Mapping[str, Array], unit: str) -> Figure:
    """Draw the policies' grids of decisions side by side, on one colour scale with this unit."""
    figure, (row,) = canvas(3.6, 1, len(maps), sharey=True)
    lower, upper = window(system)
    extent = (lower[0], upper[0], *((lower[1], upper[1]) if len(lower) > 1 else (0, 1)))
    options: Any = {"origin": "lower", "extent": extent, "aspect": "auto", "interpolation": "none"}
    kinds = {"chosen control": "#222222", "forced control": "#E69F00"}
    largest = max(np.abs(values[np.isfinite(values)]).max(initial=0) for values in maps.values())
    for axes, (name, values) in zip(row, maps.items(), strict=True):
        skips = np.ma.masked_invalid(values)
        image = axes.imshow(skips, "coolwarm", vmin=-(largest or 1), vmax=largest or 1, **options)
        controlled = np.ma.masked_array(values < 0, ~np.isinf(values))
        axes.imshow(
            controlled, mpl.colors.ListedColormap([*kinds.values()]), vmin=0, vmax=1, **options
        )
        label_states(axes, system, [0, 1])
        axes.set_title(name)
        axes.label_outer()
        axes.yaxis.set_visible(len(lower) > 1)
    handles = [Patch(color=colour, label=kind) for kind, colour in kinds.items()]
    handles.append(Patch(color=image.cmap(0.5), label="skip on the idle input"))
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    if largest:
        figure.colorbar(image, ax=row, label=f"skip input minus idle input{unit}")
    return figure
