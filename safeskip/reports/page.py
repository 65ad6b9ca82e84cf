"""The one writer of report.html, a page that embeds its figures and needs no other file.

A kind of report supplies a Jinja template that extends page.html.jinja, the values that the
template shows, and a `FigurePlan` for each figure.
"""

import base64
import json
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from safeskip import storage
from safeskip.reports import figures
from safeskip.results import workers


class FigurePlan(NamedTuple):
    """A figure of a report that is yet to be drawn, so that a worker process can draw it."""

    name: str
    """The name of the figure's PNG and PDF files, without a suffix."""
    title: str
    caption: str
    draw: Callable[[], Figure]


def write_page(
    folder: Path, template: str, plans: Iterable[FigurePlan], jobs: int = 1, **values: Any
) -> None:
    """Write report.html into a folder, and each figure as PNG and PDF into its folder `figures`.

    Parameters
    ----------
    folder : Path
        The results folder.
    template : str
        The file name of a template in this package.
    plans : iterable of FigurePlan
        The figures. The template gets them in this order as `figures`, each as its title, its
        caption and its PNG in base64.
    jobs : int
        The number of processes that draw.
    **values
        The template's other variables, among which `summary["name"]` is the page's title. All text
        is escaped, so users' text stays text.
    """
    embedded = _write_figures(folder / "figures", list(plans), jobs)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["as_json"] = partial(json.dumps, indent=2, ensure_ascii=False)
    page = environment.get_template(template).render(figures=embedded, **values)
    storage.write(folder / "report.html", page.encode(errors="backslashreplace"))


def _write_figures(folder: Path, plans: list[FigurePlan], jobs: int) -> list[tuple[str, str, str]]:
    """Draw and write the figures, and return the title, caption and base64 PNG of each."""

    def render(index: int) -> dict[str, bytes]:
        return figures.render(plans[index].draw())

    last_first = range(len(plans))[::-1]  # The slow figures come late in a report.
    with figures.style():
        images = list(workers.in_order(render, last_first, jobs))
    embedded = []
    for plan, image in zip(plans, reversed(images), strict=True):
        figures.write(image, folder / plan.name)
        embedded.append((plan.title, plan.caption, base64.b64encode(image[".png"]).decode()))
    return embedded
