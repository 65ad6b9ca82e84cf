"""The time-space diagrams of a network's report, which set a policy beside its baseline."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from safeskip.arrays import Array
from safeskip.networks.runs import STEADY, Diagram, Trajectory
from safeskip.networks.summary import NetworkSummary
from safeskip.reports import figures, network_tables
from safeskip.reports.page import FigurePlan

# Slow is red and fast is blue, which colour-blind readers can tell apart.
_SPEED_COLOURS = LinearSegmentedColormap.from_list(
    "speed", ["#a50026", "#f46d43", "#f5c35b", "#74add1", "#313695"]
)
_RED, _YELLOW, _GREEN = "#d7191c", "#f0c000", "#1a9641"
_LIGHT_COLOURS = {"r": _RED, "u": _RED, "y": _YELLOW, "Y": _YELLOW, "g": _GREEN, "G": _GREEN}
_MAX_MARKED_FRACTION = 1 / 3  # If more of the vehicles are chosen, marks would hide the speeds.
_MAX_EDGES_NAMED = 8


def plans(summary: NetworkSummary, diagrams: Mapping[str, Diagram]) -> Iterator[FigurePlan]:
    """Yield a time-space diagram, yet to be drawn, of each policy beside its baseline.

    `diagrams` holds the recorded trajectories by driver. A policy without any is left out.
    """
    for number, policy in enumerate(summary["policies"], 1):
        if not {STEADY, policy} <= diagrams.keys():
            continue
        pair = {f"SUMO's drivers ({STEADY})": diagrams[STEADY], f"With {policy}": diagrams[policy]}
        name = "time-space" if number == 1 else f"time-space-{number}"
        title = f"Time and space under {policy}"
        caption = _caption(summary, diagrams[policy])
        yield FigurePlan(name, title, caption, partial(_draw_pair, pair, summary["warm_up"]))


def _caption(summary: NetworkSummary, diagram: Diagram) -> str:
    """Return a time-space diagram's caption: its run, its route, and how to read it."""
    edges = diagram["edges"]
    if len(edges) > _MAX_EDGES_NAMED:
        edges = [*edges[: _MAX_EDGES_NAMED - 1], "…", edges[-1]]
    route = "the route that was named" if summary["route"] else "the busiest route"
    share = network_tables.share_phrase(summary, summary["shares"][0])
    text = (
        f"Each line is a vehicle on {route} (edges: {', '.join(edges)}), in any of its lanes, on "
        f"seed {summary['seeds'][0]} with {share} chosen. A flat line is a standing vehicle."
    )
    unseen = summary["warm_up"] + summary["seconds"] - diagram["end_s"]
    if unseen > 0:
        text += f" The run goes on for {unseen:g} s after the diagram ends."
    if diagram["is_ring"]:
        text += " The route is a ring, so a line that leaves at the top returns at the bottom."
    if diagram["lights"]:
        text += " Each bar is a traffic light, in the colour that it shows to this route."
    return text


def _draw_pair(pair: Mapping[str, Diagram], warm_up: int) -> Figure:
    """Draw diagrams side by side under these titles, on one scale of colours for the speed."""
    figure, (panels,) = figures.canvas(3.6, 1, len(pair), sharex=True, sharey=True)
    trajectories = [t for diagram in pair.values() for t in diagram["trajectories"]]
    fastest = max((max(t["speeds_dmps"]) for t in trajectories), default=0) / 10
    scale = Normalize(0, max(fastest, 1))
    chosen = {t["vehicle"] for t in trajectories if t["chosen"]}
    vehicles = {t["vehicle"] for t in trajectories}
    marks_chosen = 0 < len(chosen) <= _MAX_MARKED_FRACTION * len(vehicles)
    for axes, (title, diagram) in zip(panels, pair.items(), strict=True):
        lines = _draw_trajectories(axes, diagram, scale, marks_chosen)
        _draw_lights(axes, diagram)
        axes.set(title=title, xlabel="time (s)", ylim=(0, diagram["length_m"]))
        axes.set_xlim(diagram["start_s"] - 1, diagram["end_s"])
    handles = []
    if marks_chosen:
        label = "the chosen vehicle" if len(chosen) == 1 else "chosen vehicles"
        handles.append(Line2D([], [], color="black", linewidth=1, label=label))
    if warm_up:
        for axes in panels:
            line = axes.axvline(warm_up, color="#444444", linewidth=0.8, linestyle="--")
        line.set_label("end of the warm-up")
        handles.append(line)
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=2)
    panels[0].set_ylabel(f"position along the {'ring' if diagram['is_ring'] else 'route'} (m)")
    figure.colorbar(lines, ax=panels, label="speed (m/s)", pad=0.02, aspect=30)
    return figure


def _draw_trajectories(
    axes: Axes, diagram: Diagram, scale: Normalize, marks_chosen: bool
) -> LineCollection:
    """Draw every vehicle's trajectory, coloured by its speed, and return the drawn lines."""
    segments, speeds = [np.empty((0, 2, 2))], [np.empty(0)]
    for trajectory in diagram["trajectories"]:
        pieces, piece_speeds = _segments(trajectory, diagram)
        segments.append(pieces)
        speeds.append(piece_speeds)
        if marks_chosen and trajectory["chosen"]:
            axes.add_collection(LineCollection([*pieces], colors="black", linewidths=1, zorder=2))
    lines = LineCollection(
        [*np.concatenate(segments)],
        array=np.concatenate(speeds),
        cmap=_SPEED_COLOURS,
        norm=scale,
        linewidths=0.8,
        capstyle="round",
        zorder=1,
    )
    axes.add_collection(lines)
    return lines


def _segments(trajectory: Trajectory, diagram: Diagram) -> tuple[Array, Array]:
    """Return a trajectory's straight pieces, and the speed along each in m/s.

    The pieces have the shape (pieces, 2, 2), with a time and a position for either end. A piece
    that passes a ring's end comes twice, once leaving the diagram and once entering it.
    """
    positions = np.array(trajectory["positions_dm"]) / 10
    points = np.column_stack([trajectory["start_s"] + np.arange(len(positions)), positions])
    pieces = np.stack([points[:-1], points[1:]], axis=1)
    speeds = np.convolve(trajectory["speeds_dmps"], [0.05, 0.05])[1:-1]
    wraps = np.diff(positions) < -diagram["length_m"] / 2
    if not diagram["is_ring"]:
        return pieces[~wraps], speeds[~wraps]
    entering = pieces[wraps]
    entering[:, 0, 1] -= diagram["length_m"]
    pieces[wraps, 1, 1] += diagram["length_m"]
    return np.concatenate([pieces, entering]), np.concatenate([speeds, speeds[wraps]])


def _draw_lights(axes: Axes, diagram: Diagram) -> None:
    """Draw each traffic light as a bar at its stop line. A light that is off leaves a gap."""
    for light in diagram["lights"]:
        start = diagram["start_s"]
        for colour, seconds in groupby(light["states"], _LIGHT_COLOURS.get):
            end = start + len(list(seconds))
            if colour:
                axes.hlines(light["position_m"], start, end, colors=colour, linewidth=2.5, zorder=3)
            start = end
