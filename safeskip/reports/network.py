"""report.html of a network's runs, and its figures."""

import base64
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from safeskip.networks.comparison import BASELINES, OWN, STEADY
from safeskip.reports import figures, network_tables
from safeskip.reports.page import write_page

_BASELINE_COLOURS = {OWN: "#555555", STEADY: "#E69F00"}


def write_report(folder: Path, summary: dict[str, Any]) -> None:
    """Write the report, and its figures as PNG and PDF."""
    drawn = []
    with figures.style():
        for name, title, caption, figure in _figures(summary):
            image = figures.render(figure)
            figures.write(image, folder / "figures" / name)
            drawn.append((title, caption, base64.b64encode(image[".png"])))
    write_page(
        folder / "report.html",
        "network.html.jinja",
        summary=summary,
        heading=network_tables.heading(summary),
        legend=network_tables.LEGEND,
        tables=network_tables.tables(summary),
        remarks=network_tables.remarks(summary),
        problems=network_tables.problems(summary),
        figures=drawn,
        scenario=json.dumps(summary["scenario"], indent=2, ensure_ascii=False),
    )


def _figures(summary: dict[str, Any]) -> Iterator[tuple[str, str, str, Figure]]:
    """Each figure's file name, title and caption."""
    for group, who in (("chosen", "The chosen vehicles"), ("all", "All vehicles")):
        caption = f"{who}, by the share that is chosen. Bars are 95 % intervals over the seeds."
        yield group, who, caption, _by_share(summary, group)
    caption = (
        "The pilot's change for the chosen vehicles, against each baseline on the same seeds. "
        "Below zero is less than the baseline."
    )
    yield "changes", "Paired changes", caption, _changes(summary)


def _by_share(summary: dict[str, Any], group: str) -> Figure:
    figure, panels = _panels(summary)
    palette = _BASELINE_COLOURS | _colours(summary)
    for axes, (measure, label) in zip(panels, summary["measures"].items(), strict=True):
        for place, (driver, colour) in enumerate(palette.items()):
            values = [result[measure] for result in _results(summary, group, driver)]
            _curve(axes, summary["shares"], values, place, color=colour, label=driver)
        axes.set_title(label)
        if "Wh" not in label:  # An interval may reach below 0, but only electricity can.
            axes.set_ylim(bottom=max(axes.get_ylim()[0], 0))
    return _with_legend(figure, panels[0])


def _changes(summary: dict[str, Any]) -> Figure:
    figure, panels = _panels(summary)
    palette = _colours(summary)
    pairs = [(policy, baseline) for policy in palette for baseline in BASELINES]
    for axes, (measure, label) in zip(panels, summary["measures"].items(), strict=True):
        axes.axhline(0, color="#999999", linewidth=0.8)
        for place, (policy, baseline) in enumerate(pairs):
            values = [r["against"][baseline][measure] for r in _results(summary, "chosen", policy)]
            look = {"linestyle": "--", "markerfacecolor": "white"} if baseline == OWN else {}
            look |= {"color": palette[policy], "label": f"{policy} against {baseline}"}
            _curve(axes, summary["shares"], values, place, **look)
        axes.set_title(f"{label}, change in %")
    return _with_legend(figure, panels[0])


def _colours(summary: dict[str, Any]) -> dict[str, str]:
    policies = summary["scenario"]["policies"]
    return {policy: figures.colours(policies)[policy] for policy in policies}


def _results(summary: dict[str, Any], group: str, driver: str) -> list[dict[str, Any]]:
    return [r for r in summary["results"] if (r["group"], r["driver"]) == (group, driver)]


def _panels(summary: dict[str, Any]) -> tuple[Figure, list[Axes]]:
    """A panel for each measure, two in a row."""
    count = len(summary["measures"])
    rows = (count + 1) // 2
    figure, grid = figures.canvas(2.2 * rows + 0.3, rows, 2)
    panels = list(np.ravel(grid))
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[:count]:
        axes.set(xlabel="vehicles chosen (%)", xlim=(0, 108))
    return figure, panels[:count]


def _curve(
    axes: Axes, shares: list[float], values: list[dict[str, Any]], place: int, **look: Any
) -> None:
    """Curves are set slightly apart by their `place`, so that no interval hides another."""
    middle, high = (np.array([v[key] for v in values], dtype=float) for key in ("value", "high"))
    across = 100 * np.array(shares) + 1.2 * (place - 1)
    axes.errorbar(across, middle, high - middle, marker="o", markersize=4, linewidth=1.2, **look)


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
