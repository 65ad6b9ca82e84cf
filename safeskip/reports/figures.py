"""The figures of the report. Each function only draws."""

import contextlib
import io
import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends import backend_agg, backend_pdf  # noqa: F401  Once, not in each worker.
from matplotlib.figure import Figure

from safeskip import storage
from safeskip.arrays import Array
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.operations import preimage
from safeskip.polytopes.polytope import Polytope
from safeskip.scenarios.scenario import Scenario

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
