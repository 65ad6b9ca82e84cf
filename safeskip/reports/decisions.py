"""Maps of what each policy decides, over the first two states."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from safeskip.arrays import Array
from safeskip.driving.models import Case
from safeskip.monitor.terms import CONTROL
from safeskip.plants.system import LinearSystem
from safeskip.reports.figures import canvas, label_states, window
from safeskip.sweeps.experiment import Experiment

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
