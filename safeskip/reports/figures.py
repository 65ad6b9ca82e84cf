"""The figures of the report. Each function only draws.

One case over time.

Maps of what each policy decides, over the first two states.
"""

import contextlib
import io
import itertools
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends import backend_agg, backend_pdf  # noqa: F401  Once, not in each worker.
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from safeskip import storage
from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.cars import Car
from safeskip.monitor.interface import CONTROL
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.operations import preimage
from safeskip.polytopes.polytope import Polytope
from safeskip.scenarios.scenario import Scenario
from safeskip.simulation.plant import Case
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.steps import Sketch

MOST_DRAWN = 4  # states, and inputs

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = {"no-skip": "#555555", "bang-bang": "#E69F00", "dqn": "#0072B2", "eco": "#009E73"}
_SPARE = ("#CC79A7", "#56B4E9", "#D55E00", "#8C6D31", "#7B68EE", "#000000")
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # Users' names stay text.
    "pdf.fonttype": 42,
}
_UNITS = {"_mps": " (m/s)", "_m": " (m)", "_radps": " (rad/s)", "_rad": " (rad)"}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Draw and save within this block."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def render(figure: Figure) -> dict[str, bytes]:
    """The figure as PNG and PDF, by suffix."""
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=140)
    figure.set_layout_engine("none")  # The layout is settled.
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {".png": png.getvalue(), ".pdf": pdf.getvalue()}


def write(rendered: Mapping[str, bytes], stem: Path) -> None:
    """Write what `render` made."""
    for suffix, content in rendered.items():
        storage.write(stem.with_suffix(suffix), content)


def save(figure: Figure, stem: Path) -> None:
    """Write the figure as PNG and PDF."""
    write(render(figure), stem)


def colours(policies: Sequence[str]) -> dict[str, str]:
    """A colour for each policy, the same in every figure."""
    others = [name for name in policies if name not in _COLOURS]
    return _COLOURS | {name: _SPARE[index % len(_SPARE)] for index, name in enumerate(others)}


def canvas(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((8, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def histogram(savings: Mapping[str, Array], palette: Mapping[str, str], measure: str) -> Figure:
    """The paper's histogram of per-case savings. The outer bars hold all that lies beyond."""
    figure, ((axes,),) = canvas(3)
    values = [some[~np.isnan(some)] for some in savings.values()]
    low, high = np.percentile(np.concatenate(values), [2, 100])
    low = max(low, -100.0) if high > -50 else low
    inner = mpl.ticker.MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 1))
    width = inner[1] - inner[0]
    edges = np.append(inner[0] - width, inner)
    clipped = [some.clip(edges[0] + width / 2, edges[-1]) for some in values]
    axes.hist(clipped, edges, label=list(savings), color=[palette[name] for name in savings])
    axes.set_xticks(
        [edges[0] + width / 2, *inner],
        [f"\nunder {inner[0]:zg}", *(f"{edge:zg}" for edge in inner)],
    )
    axes.set(xlabel=f"{measure} saved against no-skip (%)", ylabel="cases")
    axes.yaxis.set_major_locator(mpl.ticker.MaxNLocator(integer=True))
    figure.legend(loc="outside right upper")
    return figure


def sets(
    scenario: Scenario, paths: Mapping[str, Sequence[Array]], palette: Mapping[str, str]
) -> Figure:
    """X, X_I and X′ over one state and each other drawn one, with trajectories over them."""
    system = scenario.system
    first, *others = drawn_states(system, [states for runs in paths.values() for states in runs])
    figure, (row,) = canvas(4 if len(others) < 2 else 3, 1, max(len(others), 1))
    for other, axes in zip(others or [1], row, strict=True):
        pair = [first, other]
        for name, region, shade in (
            ("X, safe", system.X, "#f6d9d5"),
            ("X_I, invariant", scenario.sets.invariant, "#fbe7a1"),
            ("X′, skip allowed", scenario.strengthened, "#e3f1ea"),
        ):
            axes.fill(*_outline(region, system, pair).T, fc=shade, ec="#999999", lw=0.5, label=name)
        for name, runs in paths.items():
            for index, states in enumerate(runs):
                x, y = np.c_[states, np.linspace(0, 1, len(states))][:, pair].T
                label = None if index else name
                axes.plot(x, y, "-o", color=palette[name], lw=0.9, ms=3, markevery=[0], label=label)
        label_states(axes, system, pair)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def trade_off(points: Mapping[str, Sequence[float]], palette: Mapping[str, str]) -> Figure:
    """Each policy's solves in per cent of the steps, its energy and its tracking error."""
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
    """Last speed minus first, over the cases."""
    figure, ((axes,),) = canvas(0.9 + 0.4 * len(changes))
    for row, (name, values) in enumerate(changes.items()):
        for span, width in (([5, 95], 1.2), ([25, 75], 8)):
            axes.hlines(row, *np.percentile(values, span), color=palette[name], lw=width)
        axes.plot(values.mean(), row, "o", color="white", mec="black", ms=5)
    axes.axvline(0, color="#999999", lw=0.8, zorder=0)
    axes.set_yticks(range(len(changes)), list(changes))
    axes.set(xlabel="last speed minus first (m/s)", ylim=(len(changes) - 0.5, -0.5))
    return figure


def drawn_states(system: LinearSystem, paths: Sequence[Array]) -> list[int]:
    """All states, or of a large plant those that went farthest, as a share of X's width."""
    states = np.vstack([system.operating_state, *paths])
    lower, upper = window(system)
    return farthest((states - system.operating_state) / (upper - lower))


def farthest(deviations: Array) -> list[int]:
    """The MOST_DRAWN columns with the greatest deviations, in their own order."""
    ranked = np.argsort(-abs(deviations).max(axis=0), kind="stable")
    return sorted(ranked[:MOST_DRAWN].tolist())


def window(system: LinearSystem) -> tuple[Array, Array]:
    """The bounds of X, and a state's scale from the operating point where it has none."""
    (lower, upper), point = system.X.bounds, system.operating_state
    return (
        np.where(np.isfinite(lower), lower, point - system.state_scale),
        np.where(np.isfinite(upper), upper, point + system.state_scale),
    )


def _outline(region: Polytope, system: LinearSystem, pair: list[int]) -> Array:
    """The slice through the operating point. In a projection, X′ would hide the sets around it."""
    point, visible = system.operating_state, region.intersection(Polytope.box(*window(system)))
    if region.dimension == 1:
        return Polytope.box([visible.bounds[0][0], 0], [visible.bounds[1][0], 1]).vertices
    plane = np.eye(len(point))[:, pair]
    cut = preimage(visible, plane, point - plane @ plane.T @ point)
    return np.empty((0, 2)) if cut.is_empty else cut.vertices


def label_states(axes: Axes, system: LinearSystem, pair: Sequence[int]) -> None:
    names = (*system.state_names, "share of the run")
    axes.set(xlabel=axis_label(names[pair[0]]), ylabel=axis_label(names[pair[1]]))


def axis_label(name: str) -> str:
    for suffix, unit in _UNITS.items():
        if name.endswith(suffix):
            return name.removesuffix(suffix).replace("_", " ") + unit
    return name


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


_MAP_SIDE = 60


def decision_maps(experiment: Experiment, policies: list[str], signal: Array) -> Figure:
    """A map for each policy, under this signal."""
    maps = {name: _decision_map(experiment, name, signal) for name in policies}
    return _draw(experiment.scenario.system, maps)


def _decision_map(experiment: Experiment, policy: str, signal: Array) -> Array:
    """The first decision of a run from each cell of a grid, as `_draw` wants it."""
    system, width = experiment.scenario.system, experiment.width(policy)
    lower, upper = (bound[:2] for bound in window(system))
    values = np.full((_MAP_SIDE if len(lower) > 1 else 1, _MAP_SIDE), np.nan)
    cells = np.indices(values.shape).reshape(2, -1)[::-1].T[:, : len(lower)]
    states = np.tile(system.operating_state, (values.size, 1))
    states[:, :2] = lower + (upper - lower) * (cells + 0.5) / _MAP_SIDE
    inside = np.flatnonzero(experiment.scenario.sets.invariant.contains(states))
    for first in range(0, len(inside), width):
        some = inside[first : first + width]
        monitor = experiment.start(policy, {i: Case(states[i], signal[None]) for i in some})
        inputs, actions, forced = monitor.step(states[some], np.tile(signal, (len(some), 1)))
        offsets = (inputs - system.idle_input)[:, 0]
        controlled = np.where(forced, -np.inf, np.inf)
        values.flat[some] = np.where(np.equal(actions, CONTROL), controlled, offsets)
    return values


def _draw(system: LinearSystem, maps: Mapping[str, Array]) -> Figure:
    """Each map holds, over X, a skip's first input less the idle one, +inf where the policy
    chose the controller, −inf where the monitor forced it, and NaN outside X_I."""
    figure, (row,) = canvas(3.6, 1, len(maps), sharey=True)
    lower, upper = window(system)
    extent = (lower[0], upper[0], *((lower[1], upper[1]) if len(lower) > 1 else (0, 1)))
    options: Any = {"origin": "lower", "extent": extent, "aspect": "auto", "interpolation": "none"}
    kinds = {"chosen control": "#222222", "forced control": "#E69F00"}
    reach = max(np.abs(values[np.isfinite(values)]).max(initial=0) for values in maps.values())
    for axes, (name, values) in zip(row, maps.items(), strict=True):
        skips = np.ma.masked_invalid(values)
        image = axes.imshow(skips, "coolwarm", vmin=-(reach or 1), vmax=reach or 1, **options)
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
    if reach:
        figure.colorbar(image, ax=row, label="skip input minus idle input")
    return figure
