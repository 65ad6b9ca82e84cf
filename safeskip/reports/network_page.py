"""report.html of a network's runs, and its figures."""

import base64
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from safeskip.arrays import Array
from safeskip.networks.runs import OWN, SLOWER, STEADY
from safeskip.networks.summary import TIME
from safeskip.reports import figures, network_tables
from safeskip.reports.network_tables import Result
from safeskip.reports.page import write_page

_BASELINE_COLOURS = {OWN: "#555555", STEADY: "#E69F00", SLOWER: "#0072B2"}
_AGAINST: dict[str, dict[str, Any]] = {
    OWN: {"linestyle": "--", "markerfacecolor": "white"},
    STEADY: {},
    SLOWER: {"linestyle": ":"},
}
_MARK: dict[str, Any] = {"marker": "o", "markersize": 4, "linewidth": 1.2}
_ZERO: dict[str, Any] = {"color": "#999999", "linewidth": 0.8}
_SHARE = "vehicles chosen (%)"
_WHO = {"chosen": "The chosen vehicles", "others": "The other vehicles", "all": "All vehicles"}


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
        findings=network_tables.findings(summary),
        legend=network_tables.legend(summary),
        tables=network_tables.tables(summary),
        remarks=network_tables.remarks(summary),
        problems=network_tables.problems(summary),
        figures=drawn,
        scenario=json.dumps(summary["scenario"], indent=2, ensure_ascii=False),
    )


def _figures(summary: dict[str, Any]) -> Iterator[tuple[str, str, str, Figure]]:
    """Each figure's file name, title and caption."""
    groups = [group for group in _WHO if any(r["group"] == group for r in summary["results"])]
    if len(summary["shares"]) == 1:
        caption = (
            f"The chosen vehicles against {STEADY}. A faint point is one seed, and bars are 95 % "
            "intervals. Lower is less energy, and further left less time."
        )
        yield "changes", "The saving, and its cost in time", caption, _trade_off(summary)
        for group in groups:
            caption = f"{_WHO[group]}, against each baseline on the same seeds."
            yield group, _WHO[group], caption, _paired(summary, group)
        return
    caption = (
        "The pilot's change for the chosen vehicles, against each baseline on the same seeds. "
        "Below zero is less than the baseline."
    )
    yield "changes", "Paired changes", caption, _changes(summary)
    for group in groups:
        caption = (
            f"{_WHO[group]}, by the share that is chosen. Bars are 95 % intervals over the seeds."
        )
        yield group, _WHO[group], caption, _by_share(summary, group)


def _trade_off(summary: dict[str, Any]) -> Figure:
    """A panel for each meter."""
    energies, palette = network_tables.energies(summary), _palette(summary)
    figure, panels = _panels(len(energies), "time, change in %")
    for axes, (measure, label) in zip(panels, energies.items(), strict=True):
        axes.axhline(0, **_ZERO)
        axes.axvline(0, **_ZERO)
        for result in summary["results"]:
            if result["group"] == "chosen" and "against" in result:
                time, used = (result["against"][STEADY][key] for key in (TIME, measure))
                (x, x_error), (y, y_error) = _spread([time]), _spread([used])
                colour = palette[result["driver"]]
                axes.plot(_by_seed(time), _by_seed(used), ".", color=colour, alpha=0.35)
                axes.errorbar(x, y, y_error, x_error, color=colour, label=result["driver"], **_MARK)
        axes.set_title(f"{label}, change in %")
    return _with_legend(figure, panels[0])


def _paired(summary: dict[str, Any], group: str) -> Figure:
    """A panel for each baseline, with a line for each measure."""
    measures, palette = summary["measures"], _palette(summary)
    results = [r for r in summary["results"] if r["group"] == group and "pilot" in r]
    baselines, lines = list(results[0]["against"]), np.arange(len(measures))
    height = 1 + len(measures) * (0.14 + 0.12 * len(results))
    figure, (panels,) = figures.canvas(height, 1, len(baselines), sharex=True, sharey=True)
    for axes, baseline in zip(panels, baselines, strict=True):
        axes.axvline(0, **_ZERO)
        for place, result in enumerate(results):
            middle, error = _spread([result["against"][baseline][key] for key in measures])
            down = lines + 0.7 * ((place + 0.5) / len(results) - 0.5)
            look = {"color": palette[result["driver"]], "label": result["driver"], **_MARK}
            axes.errorbar(middle, down, xerr=error, linestyle="none", **look)
        axes.set(title=f"against {baseline}", xlabel="change in %")
        axes.grid(axis="y", color="#eeeeee")
    panels[0].set_yticks(lines, measures.values())
    panels[0].set_ylim(len(measures) - 0.5, -0.5)
    return _with_legend(figure, panels[0])


def _by_share(summary: dict[str, Any], group: str) -> Figure:
    figure, panels = _panels(len(summary["measures"]), _SHARE)
    for axes, (measure, label) in zip(panels, summary["measures"].items(), strict=True):
        for place, (driver, colour) in enumerate(_palette(summary).items()):
            values = {r["share"]: r[measure] for r in _results(summary, group, driver)}
            _curve(axes, values, place, color=colour, label=driver)
        axes.set_title(label)
        if "Wh" not in label:  # An interval may reach below 0, but only electricity can.
            axes.set_ylim(bottom=max(axes.get_ylim()[0], 0))
    return _with_legend(figure, panels[0])


def _changes(summary: dict[str, Any]) -> Figure:
    figure, panels = _panels(len(summary["measures"]), _SHARE)
    palette = _palette(summary)
    baselines = [driver for driver in palette if driver not in summary["policies"]]
    pairs = [(policy, baseline) for policy in summary["policies"] for baseline in baselines]
    for axes, (measure, label) in zip(panels, summary["measures"].items(), strict=True):
        axes.axhline(0, **_ZERO)
        for place, (policy, baseline) in enumerate(pairs):
            results = _results(summary, "chosen", policy)
            values = {r["share"]: r["against"][baseline][measure] for r in results}
            look = {"color": palette[policy], "label": f"{policy} against {baseline}"}
            _curve(axes, values, place, **look, **_AGAINST[baseline])
        axes.set_title(f"{label}, change in %")
    return _with_legend(figure, panels[0])


def _palette(summary: dict[str, Any]) -> dict[str, str]:
    """A colour for each driver."""
    colours = figures.colours(summary["policies"]) | _BASELINE_COLOURS
    return {result["driver"]: colours[result["driver"]] for result in summary["results"]}


def _results(summary: dict[str, Any], group: str, driver: str) -> list[Result]:
    return [r for r in summary["results"] if (r["group"], r["driver"]) == (group, driver)]


def _panels(count: int, across: str) -> tuple[Figure, list[Axes]]:
    """Two in a row."""
    rows = (count + 1) // 2
    figure, grid = figures.canvas(2.2 * rows + 0.5, rows, 2)
    panels = list(np.ravel(grid))
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[:count]:
        axes.set_xlabel(across)
    return figure, panels[:count]


def _curve(axes: Axes, by_share: dict[float, Result], place: int, **look: Any) -> None:
    """Curves are set slightly apart by their `place`, so that no interval hides another."""
    across = 100 * np.array(list(by_share)) + 1.2 * (place - 1)
    middle, error = _spread(list(by_share.values()))
    axes.errorbar(across, middle, error, **_MARK, **look)
    axes.set_xlim(0, 108)


def _spread(values: list[Result]) -> tuple[Array, Array]:
    """The means, and half the widths of their intervals."""
    middle, high = (np.array([v[key] for v in values], dtype=float) for key in ("value", "high"))
    return middle, high - middle


def _by_seed(change: Result) -> Array:
    return np.array(change["by_seed"], dtype=float)


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
