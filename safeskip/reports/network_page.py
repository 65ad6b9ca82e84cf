"""The report of a comparison in a network, and its figures."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from safeskip.arrays import Array
from safeskip.networks.runs import OWN, SLOWER, STEADY, Diagram
from safeskip.networks.summary import TIME, Change, GroupResult, NetworkSummary, estimate_for
from safeskip.reports import figures, network_diagram, network_tables
from safeskip.reports.page import FigurePlan, write_page
from safeskip.results.statistics import Estimate

_BASELINE_COLOURS = {OWN: "#555555", STEADY: "#E69F00", SLOWER: "#0072B2"}
_STYLE_BY_BASELINE: dict[str, dict[str, Any]] = {
    OWN: {"linestyle": "--", "markerfacecolor": "white"},
    STEADY: {},
    SLOWER: {"linestyle": ":"},
}
_MARKERS: dict[str, Any] = {"marker": "o", "markersize": 4, "linewidth": 1.2}
_ZERO_LINE: dict[str, Any] = {"color": "#999999", "linewidth": 0.8}
_SHARE_LABEL = "vehicles chosen (%)"
_GROUP_TITLES = {
    "chosen": "The chosen vehicles",
    "others": "The other vehicles",
    "all": "All vehicles",
}


def write_report(folder: Path, summary: NetworkSummary, diagrams: Mapping[str, Diagram]) -> None:
    """Write a network's report.html and its figures. `diagrams` has the trajectories by driver."""
    time_space = list(network_diagram.plans(summary, diagrams))
    write_page(
        folder,
        "network.html.jinja",
        [*time_space, *_plan_figures(summary)],
        leading_figures=len(time_space) + 1,
        has_pilot=network_tables.has_pilot(summary),
        summary=summary,
        heading=network_tables.heading(summary),
        findings=network_tables.findings(summary),
        legend=network_tables.legend(summary),
        tables=network_tables.tables(summary),
        remarks=network_tables.remarks(summary),
        reassurance=network_tables.reassurance(summary),
        problems=network_tables.problems(summary),
    )


def _plan_figures(summary: NetworkSummary) -> Iterator[FigurePlan]:
    """Yield the figures, yet to be drawn, of the changes against the baselines and of each group.

    A group is the chosen vehicles, the others, or all. If several shares of vehicles were piloted,
    the figures show curves over the share.
    """
    groups = [
        group for group in _GROUP_TITLES if any(r["group"] == group for r in summary["results"])
    ]
    has_intervals = len(summary["seeds"]) > 1
    if len(summary["shares"]) == 1:
        caption = (
            f"The chosen vehicles against {STEADY}. Lower is less fuel or electricity, and further "
            "left is less travel time."
        )
        if has_intervals:
            caption += " A faint point is one seed, and bars are 95 % intervals."
        title = "Consumption against travel time"
        yield FigurePlan("changes", title, caption, partial(_draw_trade_off, summary))
        for group in groups:
            caption = f"{_GROUP_TITLES[group]}, against each baseline on the same seeds."
            draw = partial(_draw_paired_changes, summary, group)
            yield FigurePlan(group, _GROUP_TITLES[group], caption, draw)
        return
    caption = (
        "Each policy's change for the chosen vehicles, against each baseline on the same seeds. "
        "Below zero is less than the baseline."
    )
    yield FigurePlan("changes", "Paired changes", caption, partial(_draw_changes_by_share, summary))
    for group in groups:
        caption = f"{_GROUP_TITLES[group]}, by the share that is chosen."
        if has_intervals:
            caption += " Bars are 95 % intervals over the seeds."
        draw = partial(_draw_measures_by_share, summary, group)
        yield FigurePlan(group, _GROUP_TITLES[group], caption, draw)


def _draw_trade_off(summary: NetworkSummary) -> Figure:
    """Draw the change in energy against the change in time, with a panel for each meter."""
    energies, palette = network_tables.energy_measures(summary), _palette(summary)
    figure, panels = _panels(len(energies), "time, change in %")
    for axes, (measure, label) in zip(panels, energies.items(), strict=True):
        axes.axhline(0, **_ZERO_LINE)
        axes.axvline(0, **_ZERO_LINE)
        for result in summary["results"]:
            if result["group"] == "chosen" and "against" in result:
                time, used = (result["against"][STEADY][key] for key in (TIME, measure))
                (x, x_error), (y, y_error) = _error_bars([time]), _error_bars([used])
                colour = palette[result["driver"]]
                axes.plot(_by_seed(time), _by_seed(used), ".", color=colour, alpha=0.35)
                axes.errorbar(
                    x, y, y_error, x_error, color=colour, label=result["driver"], **_MARKERS
                )
        axes.set_title(f"{label}, change in %")
    return _with_legend(figure, panels[0])


def _draw_paired_changes(summary: NetworkSummary, group: str) -> Figure:
    """Draw how the policies change the measures of a group of vehicles, in per cent.

    There is a panel for each baseline, and a line for each measure, such as fuel or time.
    """
    measures, palette = summary["measures"], _palette(summary)
    results = [r for policy in summary["policies"] for r in _results(summary, group, policy)]
    baselines, lines = list(results[0]["against"]), np.arange(len(measures))
    height = 1 + len(measures) * (0.14 + 0.12 * len(results))
    figure, (panels,) = figures.canvas(height, 1, len(baselines), sharex=True, sharey=True)
    for axes, baseline in zip(panels, baselines, strict=True):
        axes.axvline(0, **_ZERO_LINE)
        for position, result in enumerate(results):
            means, error = _error_bars([result["against"][baseline][key] for key in measures])
            heights = lines + 0.7 * ((position + 0.5) / len(results) - 0.5)
            style = {"color": palette[result["driver"]], "label": result["driver"], **_MARKERS}
            axes.errorbar(means, heights, xerr=error, linestyle="none", **style)
        axes.set(title=f"against {baseline}", xlabel="change in %")
        axes.grid(axis="y", color="#eeeeee")
    panels[0].set_yticks(lines, measures.values())
    panels[0].set_ylim(len(measures) - 0.5, -0.5)
    return _with_legend(figure, panels[0])


def _draw_measures_by_share(summary: NetworkSummary, group: str) -> Figure:
    """Draw each measure of a group of vehicles against the share of piloted vehicles.

    A measure, such as fuel or time, has a panel with a curve for each driver.
    """
    figure, panels = _panels(len(summary["measures"]), _SHARE_LABEL)
    for axes, (measure, label) in zip(panels, summary["measures"].items(), strict=True):
        for position, (driver, colour) in enumerate(_palette(summary).items()):
            results = _results(summary, group, driver)
            values = {result["share"]: estimate_for(result, measure) for result in results}
            _draw_curve(axes, values, position, color=colour, label=driver)
        axes.set_title(label)
        if "Wh" not in label:  # An interval may reach below 0, but only electricity can.
            axes.set_ylim(bottom=max(axes.get_ylim()[0], 0))
    return _with_legend(figure, panels[0])


def _draw_changes_by_share(summary: NetworkSummary) -> Figure:
    """Draw the change in each measure of the chosen vehicles against the share that is chosen.

    There is a curve for each pair of a policy and a baseline.
    """
    figure, panels = _panels(len(summary["measures"]), _SHARE_LABEL)
    palette = _palette(summary)
    baselines = [driver for driver in palette if driver not in summary["policies"]]
    pairs = [(policy, baseline) for policy in summary["policies"] for baseline in baselines]
    for axes, (measure, label) in zip(panels, summary["measures"].items(), strict=True):
        axes.axhline(0, **_ZERO_LINE)
        for position, (policy, baseline) in enumerate(pairs):
            results = _results(summary, "chosen", policy)
            values = {r["share"]: r["against"][baseline][measure] for r in results}
            style = {"color": palette[policy], "label": f"{policy} against {baseline}"}
            _draw_curve(axes, values, position, **style, **_STYLE_BY_BASELINE[baseline])
        axes.set_title(f"{label}, change in %")
    return _with_legend(figure, panels[0])


def _palette(summary: NetworkSummary) -> dict[str, str]:
    """Return a colour for each driver."""
    colours = figures.colours(summary["policies"]) | _BASELINE_COLOURS
    return {result["driver"]: colours[result["driver"]] for result in summary["results"]}


def _results(summary: NetworkSummary, group: str, driver: str) -> list[GroupResult]:
    """Return the results of one group of vehicles under one driver, for each piloted share."""
    return [r for r in summary["results"] if (r["group"], r["driver"]) == (group, driver)]


def _panels(count: int, x_label: str) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, two to a row, and the list of those panels."""
    rows = (count + 1) // 2
    figure, grid = figures.canvas(2.2 * rows + 0.5, rows, 2)
    panels = list(np.ravel(grid))
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[:count]:
        axes.set_xlabel(x_label)
    return figure, panels[:count]


def _draw_curve(
    axes: Axes, by_share: Mapping[float, Estimate], position: int, **style: Any
) -> None:
    """Draw means and their confidence intervals against the share of piloted vehicles.

    The curve is shifted sideways by its `position` among the curves, so that no interval hides
    another.
    """
    percents = 100 * np.array(list(by_share)) + 1.2 * (position - 1)
    means, error = _error_bars(list(by_share.values()))
    axes.errorbar(percents, means, error, **_MARKERS, **style)
    axes.set_xlim(0, 108)


def _error_bars(values: Sequence[Estimate]) -> tuple[Array, Array]:
    """Return the means and the half-widths of their intervals, with NaN for what is missing."""
    means = np.array([estimate["value"] for estimate in values], dtype=float)
    high = np.array([estimate["high"] for estimate in values], dtype=float)
    return means, high - means


def _by_seed(change: Change) -> Array:
    return np.array(change["by_seed"], dtype=float)


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    """Put the legend of one panel above the whole figure, and return the figure."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
