"""The figures of the report. Each function only draws."""

import contextlib
import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends import backend_agg, backend_pdf  # noqa: F401  Once, not in each worker.
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from safeskip import storage
from safeskip.arrays import Array
from safeskip.driving.models import PERIOD
from safeskip.scenarios.scenario import Scenario
from safeskip.sets.operations import preimage
from safeskip.sets.polytope import Polytope
from safeskip.sweeps.closed_loop import Trajectory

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
_UNITS = {"_mps": " (m/s)", "_m": " (m)"}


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
    axes.set_xticks([edges[0] + width / 2, *inner], ["\nless", *(f"{edge:zg}" for edge in inner)])
    axes.set(xlabel=f"{measure} saved against no-skip (%)", ylabel="cases")
    axes.yaxis.set_major_locator(mpl.ticker.MaxNLocator(integer=True))
    figure.legend(loc="outside right upper")
    return figure


def sets(
    scenario: Scenario, paths: Mapping[str, Sequence[Array]], palette: Mapping[str, str]
) -> Figure:
    """X, X_I and X′ over the first state and each other one, with trajectories over them."""
    point = scenario.plant.system.operating_state
    figure, (row,) = canvas(4 if len(point) < 3 else 3, 1, max(len(point) - 1, 1))
    for other, axes in enumerate(row, start=1):
        for name, region, shade in (
            ("X, safe", scenario.sets.safe, "#f6d9d5"),
            ("X_I, invariant", scenario.sets.invariant, "#fbe7a1"),
            ("X′, skip allowed", scenario.strengthened, "#e3f1ea"),
        ):
            axes.fill(*_outline(region, point, other).T, fc=shade, ec="#999999", lw=0.5, label=name)
        for name, runs in paths.items():
            for index, states in enumerate(runs):
                x, y = states[:, 0], np.c_[states, np.linspace(0, 1, len(states))][:, other]
                label = None if index else name
                axes.plot(x, y, "-o", color=palette[name], lw=0.9, ms=3, markevery=[0], label=label)
        _label_states(axes, scenario, other)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def time_series(
    scenario: Scenario, trajectories: Mapping[str, Trajectory], palette: Mapping[str, str]
) -> Figure:
    """One case. The steps that the last policy skipped are shaded."""
    *_, (featured, last) = trajectories.items()
    system, time = scenario.plant.system, np.arange(len(last.states)) * (PERIOD if last.cars else 1)
    labels = ["gap (m)", "speed (m/s)"] if last.cars else [*map(_axis, system.state_names)]
    inputs = [f"input {i + 1}" for i in range(last.inputs.shape[1])]
    labels += inputs if len(inputs) > 1 else ["input"]
    figure, grid = canvas(0.5 + 1.2 * len(labels), len(labels), sharex=True)
    edges = time[np.flatnonzero(np.diff(last.skipped, prepend=False, append=False))].reshape(-1, 2)
    for row, (axes,) in enumerate(grid):
        spans = np.c_[edges[:, 0], edges[:, 1] - edges[:, 0]]
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color="#e3f1ea", lw=0)
        for name, trajectory in trajectories.items():
            series = [
                *(trajectory.cars[:2] if trajectory.cars else trajectory.states.T),
                *trajectory.inputs.T,
            ]
            held = "steps-post" if len(series[row]) < len(time) else "default"
            values = np.append(series[row], series[row][-1])[: len(time)]
            axes.plot(time, values, color=palette[name], lw=1, drawstyle=held, label=name)
        axes.set(ylabel=textwrap.fill(labels[row], 16), xlim=(0, time[-1]))
    if last.cars:
        grid[1, 0].plot(time, last.signals, ":", color="#D55E00", lw=1, label="front car")
        for bound in np.array([*map(scenario.plant.safe_gaps, last.cars.speeds)]).T:  # type: ignore[attr-defined]
            grid[0, 0].plot(time, bound, "--", color="#999999", lw=0.8)
    grid[-1, 0].set_xlabel("time (s)" if last.cars else "step")
    handles = [*grid[1, 0].get_lines(), Patch(color="#e3f1ea", label=f"{featured} skips")]
    figure.legend(handles=handles, loc="outside upper center", ncols=4)
    return figure


def decision_maps(scenario: Scenario, maps: Mapping[str, Array]) -> Figure:
    """Each map holds, over X, a skip's first input less the idle one, +inf where the policy
    chose the controller, −inf where the monitor forced it, and NaN outside X_I."""
    figure, (row,) = canvas(3.6, 1, len(maps), sharey=True)
    lower, upper = scenario.sets.safe.bounds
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
        _label_states(axes, scenario)
        axes.set_title(name)
        axes.label_outer()
        axes.yaxis.set_visible(len(lower) > 1)
    handles = [Patch(color=colour, label=kind) for kind, colour in kinds.items()]
    handles.append(Patch(color=image.cmap(0.5), label="skip on the idle input"))
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    if reach:
        figure.colorbar(image, ax=row, label="skip input minus idle input")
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


def _outline(region: Polytope, point: Array, other: int) -> Array:
    """The slice through the point. In a projection, X′ would hide the sets around it."""
    if region.dimension == 1:
        return Polytope.box([region.bounds[0][0], 0], [region.bounds[1][0], 1]).vertices
    plane = np.eye(len(point))[:, [0, other]]
    cut = preimage(region, plane, point - plane @ plane.T @ point)
    return np.empty((0, 2)) if cut.is_empty else cut.vertices


def _label_states(axes: Axes, scenario: Scenario, other: int = 1) -> None:
    names = (*scenario.plant.system.state_names, "share of the run")
    axes.set(xlabel=_axis(names[0]), ylabel=_axis(names[other]))


def _axis(name: str) -> str:
    for suffix, unit in _UNITS.items():
        if name.endswith(suffix):
            return name.removesuffix(suffix).replace("_", " ") + unit
    return name
