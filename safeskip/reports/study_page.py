"""The report of a study, and its figure of the saving against what varies."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from urllib.parse import quote

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from safeskip import __version__
from safeskip.reports import figures, study_tables
from safeskip.reports.page import FigurePlan, write_page
from safeskip.results.statistics import half_width
from safeskip.studies.study import Study, StudyRow, is_number

_MAX_PANELS = 9  # in one figure
_MAX_COLUMNS = 3  # of panels
_MAX_LABEL = 28  # characters of a value on an axis
_AXIS_CHARACTERS = 100  # so many fit side by side under a figure
_LINE_SHIFT = 3  # points
_LOGARITHMIC_RATIO = 100  # Values that span this factor get a logarithmic axis.


def write_report(study: Study) -> None:
    """Write a study's report.html, and its figures as PNG and PDF."""
    main, labels = study_tables.main_table(study)
    links = []
    for run in study.runs:
        folder = study.value(run, "folder")
        has_report = (run.folder / "report.html").exists()
        address = quote(f"{folder}/report.html", errors="surrogateescape") if has_report else None
        links.append((study.label(run), folder, address))
    write_page(
        study.folder,
        "study.html.jinja",
        _plan_figures(study),
        summary={"name": study_tables.title(study)},
        is_network=study.is_network,
        has_intervals=study_tables.has_intervals(study),
        unsafe=any(run.is_unsafe for run in study.runs),
        problems=study_tables.problems(study),
        main=main,
        labels=labels,
        legend=study_tables.legend(study),
        differences=study_tables.difference_table(study),
        difference_legend=study_tables.difference_legend(study),
        keys=study_tables.key_table(study) if study.keys else None,
        links=links,
        version=__version__,
    )


def _plan_figures(study: Study) -> Iterator[FigurePlan]:
    """Yield the figures, yet to be drawn, of the saving against a setting that the study varies.

    That setting is the one with the most values. Each combination of values of the other varied
    settings has a panel. A seed shows no trend, so the saving is drawn against a seed only if
    nothing else varies.
    """
    candidates = [key for key in study.axes if not key.endswith("seed")] or study.axes
    axis = max(candidates, key=lambda key: len({study.text(run, key) for run in study.runs}))
    others = [key for key in study.axes if key != axis]
    panels: dict[str, list[StudyRow]] = {}
    for row in study.rows:
        if row.result.saving["value"] is not None:
            panels.setdefault(study.label(row.run, others), []).append(row)
    interval = ", with its 95 % interval" if study_tables.has_intervals(study) else ""
    caption = (
        f"The mean {study_tables.quantity(study)} saved against {study_tables.baseline(study)}"
        f"{interval}.{study_tables.other_keys_remark(study)}"
    )
    titles = list(panels)
    for number, first in enumerate(range(0, len(titles), _MAX_PANELS), start=1):
        shown = {title: panels[title] for title in titles[first : first + _MAX_PANELS]}
        name = "study-saving" if number == 1 else f"study-saving-{number}"
        draw = partial(saving_figure, study, axis, shown)
        yield FigurePlan(name, f"The saving by {axis}", caption, draw)


def saving_figure(study: Study, axis: str, panels: Mapping[str, Sequence[StudyRow]]) -> Figure:
    """Draw each policy's saving against one setting: as lines if it is numeric, else as bars.

    `panels` has the rows of each panel, by its title.
    """
    columns = 2 if len(panels) == 4 else min(len(panels), _MAX_COLUMNS)
    rows = math.ceil(len(panels) / columns)
    figure, grid = figures.canvas(1 + 2.4 * rows, rows, columns, sharey=True)
    drawn = [row for row in study.rows if row.result.saving["value"] is not None]
    series = list(dict.fromkeys(study_tables.series_label(study, row) for row in drawn))
    palette = figures.colours(series)
    is_numeric = all(is_number(study.value(run, axis)) for run in study.runs)
    handles: dict[str, Artist] = {}
    for axes, (title, panel) in zip(grid.flat, panels.items(), strict=False):
        by_series: dict[str, list[StudyRow]] = {}
        for row in panel:
            by_series.setdefault(study_tables.series_label(study, row), []).append(row)
        if is_numeric:
            _draw_lines(axes, study, axis, by_series, palette)
        else:
            _draw_bars(axes, study, axis, by_series, palette, _AXIS_CHARACTERS // columns)
        axes.axhline(0, color="#999999", lw=0.6)
        axes.set_title(title.replace(", ", ",\n") if len(title) > 40 else title, fontsize=9)
        handles |= {
            name: handle for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
        }
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    saved = f"{study_tables.quantity(study)} saved against {study_tables.baseline(study)} (%)"
    figure.supylabel(saved, fontsize=9)
    figure.legend(
        handles.values(), handles.keys(), loc="outside upper center", ncols=min(len(handles), 5)
    )
    return figure


def _draw_lines(
    axes: Axes,
    study: Study,
    axis: str,
    by_series: Mapping[str, list[StudyRow]],
    palette: Mapping[str, str],
) -> None:
    """Draw a line for each policy, through its savings at the values of a numeric setting.

    The lines are shifted sideways by a few points, so that their intervals do not hide each other.
    """
    for index, (name, rows) in enumerate(by_series.items()):
        in_order = sorted(rows, key=lambda row: study.value(row.run, axis))
        positions = [study.value(row.run, axis) for row in in_order]
        heights, errors = _heights_and_errors(in_order)
        line = axes.errorbar(
            positions, heights, errors, fmt="-o", ms=3, capsize=2, color=palette[name], label=name
        )
        points = _LINE_SHIFT * (index - (len(by_series) - 1) / 2)
        shift = ScaledTranslation(points / 72, 0, axes.figure.dpi_scale_trans)
        for artist in line.get_children():
            artist.set_transform(axes.transData + shift)
    values = sorted({study.value(run, axis) for run in study.runs})
    if values[0] > 0 and values[-1] >= _LOGARITHMIC_RATIO * values[0]:
        axes.set_xscale("log")
        axes.minorticks_off()
        axes.xaxis.set_major_formatter("{x:g}")
    if len(values) <= 8:
        axes.set_xticks(values, [f"{value:g}" for value in values])
    axes.set_xlabel(axis)


def _draw_bars(
    axes: Axes,
    study: Study,
    axis: str,
    by_series: Mapping[str, list[StudyRow]],
    palette: Mapping[str, str],
    characters: int,
) -> None:
    """Draw a group of bars for each value of a setting, as the paper does for its experiments.

    A group's label also gives the settings that change along with that one, such as a scenario's
    range of speeds. The labels are rotated if they need more than `characters` characters side by
    side.
    """
    runs = {study.text(run, axis): run for run in study.runs}
    companions = [
        key
        for key in study_tables.keys_beside_axes(study)
        if len({study.label(run, [axis, key]) for run in study.runs}) == len(runs)
    ]
    width = 0.8 / len(by_series)
    for index, (name, rows) in enumerate(by_series.items()):
        groups = np.array([list(runs).index(study.text(row.run, axis)) for row in rows])
        heights, errors = _heights_and_errors(rows)
        positions = groups - 0.4 + (index + 0.5) * width
        style = {"lw": 0.8, "capsize": 2}
        axes.bar(
            positions, heights, width, yerr=errors, error_kw=style, color=palette[name], label=name
        )
    keys = [axis, *companions]
    labels = [[_shortened(study.text(run, key)) for key in keys] for run in runs.values()]
    longest = max(len(line) for lines in labels for line in lines)
    is_crowded = (longest + 1) * len(labels) > characters
    texts = [(" " if is_crowded else "\n").join(lines) for lines in labels]
    axes.set_xticks(range(len(texts)), texts, rotation=90 if is_crowded else 0)
    axes.set_xlabel(" and ".join(keys))


def _heights_and_errors(rows: Sequence[StudyRow]) -> tuple[list[float], list[float]]:
    """Return the mean saving in each row of a study, and the half-width of its interval."""
    savings = [row.result.saving for row in rows]
    heights = [saving["value"] or 0.0 for saving in savings]
    return heights, [half_width(saving) or 0.0 for saving in savings]


def _shortened(text: str) -> str:
    """Cut the middle out of a text that is too long for an axis."""
    half = _MAX_LABEL // 2
    return text if len(text) <= _MAX_LABEL else f"{text[:half]}…{text[-half:]}"
