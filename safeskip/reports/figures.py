"""The style and the files of all figures, and the figures that several commands draw.

Those are the histogram of savings and the picture of the sets X, X_I and X′. A function that draws
returns its figure and writes nothing.
"""

import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends import backend_agg, backend_pdf  # noqa: F401  Workers inherit them.
from matplotlib.figure import Figure

from safeskip import storage
from safeskip.arrays import Array
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.operations import preimage
from safeskip.polytopes.polytope import Polytope
from safeskip.scenarios.scenario import Scenario

MAX_DRAWN = 4  # A figure shows at most so many states, and so many inputs.

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = {
    "no-skip": "#555555",
    "bang-bang": "#E69F00",
    "dqn": "#0072B2",
    "eco": "#009E73",
    "value-iteration": "#CC79A7",
}
_SPARE_COLOURS = ("#56B4E9", "#D55E00", "#8C6D31", "#7B68EE", "#000000")
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # Users' names stay text.
    "pdf.fonttype": 42,
}
_UNITS_BY_SUFFIX = {"_mps": " (m/s)", "_m": " (m)", "_radps": " (rad/s)", "_rad": " (rad)"}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Apply the project's style to the figures that are drawn and saved within this block."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def render(figure: Figure) -> dict[str, bytes]:
    """Return the content of the figure's PNG and PDF files, by suffix."""
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=140)
    figure.set_layout_engine("none")  # The layout is settled.
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {".png": png.getvalue(), ".pdf": pdf.getvalue()}


def write(rendered: Mapping[str, bytes], stem: Path) -> None:
    """Write a figure's files, whose content is given by suffix, each at `stem` with that suffix."""
    for suffix, content in rendered.items():
        storage.write(stem.with_suffix(suffix), content)


def save(figure: Figure, stem: Path) -> None:
    """Write the figure as PNG and PDF."""
    write(render(figure), stem)


def colours(policies: Sequence[str]) -> dict[str, str]:
    """Return a colour for each policy, which is the same in every figure."""
    others = [name for name in policies if name not in _COLOURS]
    return _COLOURS | {
        name: _SPARE_COLOURS[index % len(_SPARE_COLOURS)] for index, name in enumerate(others)
    }


def canvas(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """Return a figure as wide as a page and `height` inches high, and its axes.

    The axes have the shape (rows, columns). The options go to `Figure.subplots`.
    """
    figure = Figure((8, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def histogram(savings: Mapping[str, Array], palette: Mapping[str, str], measure: str) -> Figure:
    """Draw the paper's histogram of each policy's savings per case, given in per cent.

    The outermost bars also hold all cases that lie beyond them.
    """
    figure, ((axes,),) = canvas(3)
    values = [saved[~np.isnan(saved)] for saved in savings.values()]
    low, high = np.percentile(np.concatenate(values), [2, 100])
    low = max(low, -100.0) if high > -50 else low
    inner = mpl.ticker.MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 1))
    width = inner[1] - inner[0]
    edges = np.append(inner[0] - width, inner)
    clipped = [saved.clip(edges[0] + width / 2, edges[-1]) for saved in values]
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
    """Draw X, X_I and X′, with panels that set one state against each of several others.

    The first of the states that `drawn_states` selects is on every panel's horizontal axis. `paths`
    has some trajectories for each policy, each of the shape (steps, states). A plant with one state
    is drawn against the fraction of the run that has passed. Each set covers part of the one
    before it, so the legend names the part that stays visible.
    """
    system = scenario.system
    first, *others = drawn_states(system, [states for runs in paths.values() for states in runs])
    figure, (row,) = canvas(4 if len(others) < 2 else 3, 1, max(len(others), 1))
    for other, axes in zip(others or [1], row, strict=True):
        pair = [first, other]
        for name, region, shade in (
            ("X outside X_I", system.X, "#f6d9d5"),
            ("X_I outside X′", scenario.sets.invariant, "#fbe7a1"),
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


def drawn_states(system: LinearSystem, paths: Sequence[Array]) -> list[int]:
    """Return the indices of the states to draw.

    Of a large plant, these are the states that went farthest from the operating point, as a
    fraction of the width of X.
    """
    states = np.vstack([system.operating_state, *paths])
    lower, upper = window(system)
    return farthest((states - system.operating_state) / (upper - lower))


def farthest(deviations: Array) -> list[int]:
    """Return the indices, in rising order, of the states or inputs that deviate the most.

    `deviations` has a column for each. No more are returned than a figure shows, `MAX_DRAWN`.
    """
    ranked = np.argsort(-abs(deviations).max(axis=0), kind="stable")
    return sorted(ranked[:MAX_DRAWN].tolist())


def window(system: LinearSystem) -> tuple[Array, Array]:
    """Return the lower and upper limits of a drawing, each of the shape (states,).

    They are the bounds of X. Where X has none, the limit lies at the state's typical magnitude,
    `system.state_scale`, from the operating point.
    """
    (lower, upper), point = system.X.bounds, system.operating_state
    return (
        np.where(np.isfinite(lower), lower, point - system.state_scale),
        np.where(np.isfinite(upper), upper, point + system.state_scale),
    )


def _outline(region: Polytope, system: LinearSystem, pair: list[int]) -> Array:
    """Return the vertices, of shape (vertices, 2), of a set's slice through the operating point.

    A slice is drawn because in a projection X′ would hide the sets around it.
    """
    point, visible = system.operating_state, region.intersection(Polytope.box(*window(system)))
    if region.dimension == 1:
        return Polytope.box([visible.bounds[0][0], 0], [visible.bounds[1][0], 1]).vertices
    plane = np.eye(len(point))[:, pair]
    cut = preimage(visible, plane, point - plane @ plane.T @ point)
    return np.empty((0, 2)) if cut.is_empty else cut.vertices


def label_states(axes: Axes, system: LinearSystem, pair: Sequence[int]) -> None:
    """Label the two axes with the states of these indices."""
    names = (*system.state_names, "fraction of the run")
    axes.set(xlabel=axis_label(names[pair[0]]), ylabel=axis_label(names[pair[1]]))


def axis_label(name: str) -> str:
    """Turn a name such as "gap_m" into a label such as "gap (m)"."""
    for suffix, unit in _UNITS_BY_SUFFIX.items():
        if name.endswith(suffix):
            return name.removesuffix(suffix).replace("_", " ") + unit
    return name
