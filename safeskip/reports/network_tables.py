"""The summary of a network's runs as tables, for the terminal and the report."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from safeskip.driving.commute import StoppingPlant
from safeskip.networks.design import OWN, SLOWER
from safeskip.networks.summary import JERK, Result
from safeskip.reports.tables import Rows, estimate

COUNTS = {
    "arrived": "arrived",
    "removed": "removed",
    "not_entered": "not entered",
    "teleports": "teleports",
    "collisions": "collisions",
    "emergency_brakings": "emergency brakings",
}
_EMISSIONS = ("co2_g_per_km", "nox_mg_per_km")
_MOST_COLUMNS = 6  # of figures, so that a table fits a page
_MOST_PLACES = 10


class Table(NamedTuple):
    title: str
    rows: Rows
    labels: int
    """How many of the first columns are no figures."""


def tables(summary: dict[str, Any]) -> Iterator[Table]:
    """For each share: figures, counts and collisions."""
    figures = list((summary["measures"] | {JERK: "jerk m/s³"}).items())
    for share in summary["shares"]:
        chosen, groups = f"{100 * share:g} % chosen", _shown_groups(summary, share)
        results = [r for r in summary["results"] if r["share"] == share and r["group"] in groups]
        main = [pair for pair in figures if pair[0] not in (*_EMISSIONS, JERK)]
        for start in range(0, len(main), _MOST_COLUMNS):
            columns = dict(main[start : start + _MOST_COLUMNS])
            yield Table(f"{chosen}: fuel and time", _rows(results, columns, _figure, _percent), 2)
        results = [result for result in results if result["group"] != "others"]
        if not summary["meters_jitter"]:  # That version recorded neither.
            rows = _rows(results, dict(p for p in figures if p not in main), _figure, _percent)
            yield Table(f"{chosen}: emissions and jerk", rows, 2)
        yield Table(f"{chosen}: counts per run", _rows(results, COUNTS, _count, _more), 2)
        if hits := [place for place in summary["collisions"] if place["share"] == share]:
            title = f"{chosen}: collisions of all runs, and those with a chosen vehicle moving"
            yield Table(title, _places(hits, list(dict.fromkeys(r["driver"] for r in results))), 1)


def _shown_groups(summary: dict[str, Any], share: float) -> list[str]:
    """If every vehicle is chosen, there is one group."""
    mixed = any((r["share"], r["group"]) == (share, "others") for r in summary["results"])
    return ["chosen", "others", "all"] if mixed else ["all"]


def _rows(
    results: list[Result],
    columns: dict[str, str],
    level: Callable[[Result], str],
    change: Callable[[Result], str],
) -> Rows:
    """For each group: a row for each driver, and then one for each change against a baseline."""
    rows = [["vehicles", "driver", *columns.values()]]
    for group in dict.fromkeys(result["group"] for result in results):
        ours = [result for result in results if result["group"] == group]
        lines = [[result["driver"], *(level(result[key]) for key in columns)] for result in ours]
        lines += [
            [f"{result['driver']} against {baseline}", *(change(changes[key]) for key in columns)]
            for result in ours
            for baseline, changes in result.get("against", {}).items()
            if (result["driver"], baseline) != (SLOWER, OWN)
        ]
        rows += [["" if number else group, *line] for number, line in enumerate(lines)]
    return rows


def _places(hits: list[dict[str, Any]], drivers: list[str]) -> Rows:
    """The places with the most collisions first, and the rest in one row."""
    totals: Counter[str] = Counter()
    for hit in hits:
        totals[hit["place"]] += hit["count"]
    places = [place for place, _ in totals.most_common()]
    lines = {place: [place] for place in places[:_MOST_PLACES]}
    if rest := places[_MOST_PLACES:]:
        lines[f"{len(rest)} more"] = rest

    def cell(some: list[str], driver: str) -> str:
        ours = [hit for hit in hits if hit["place"] in some and hit["driver"] == driver]
        count, moving = (sum(hit[key] for hit in ours) for key in ("count", "chosen_moving"))
        return f"{count} ({moving})" if count else "0"

    rows = [[label, *(cell(some, driver) for driver in drivers)] for label, some in lines.items()]
    return [["place", *drivers], *rows]


def _figure(figure: Result) -> str:
    return estimate(figure, 2 if 0 < abs(figure["value"] or 0) < 10 else 1)


def _percent(change: Result) -> str:
    return "–" if change["value"] is None else f"{_signed(change)} %"


def _count(count: Result) -> str:
    return "0" if count["value"] == 0 and not count["high"] else estimate(count)


def _more(change: Result) -> str:
    return "0" if change["value"] == 0 and not change["high"] else _signed(change)


def _signed(change: Result) -> str:
    return "+" * (round(change["value"] or 0, 1) > 0) + estimate(change)


def least_gaps(plant: StoppingPlant) -> Rows:
    """The gap beyond minGap from which SUMO's default car may hold its speed, to 0.1 m."""
    check, gaps = plant.sensors.stopping_check(), np.arange(0, 2000, 0.1)
    leader_braking = 4.5 if plant.leader_braking == "decel" else 9.0
    bounds = np.tile([2.6, 4.5, leader_braking, np.nan], (len(gaps), 1))

    def least(speed: float, leader_speed: float) -> str:
        states = np.column_stack(np.broadcast_arrays(gaps, speed, leader_speed))
        allowed = gaps[check.at(states, bounds).highest >= -1e-9]
        return f"{allowed[0]:.1f}" if len(allowed) else "–"

    speeds = (0, 5, 10, 15, 20, 30, 40)
    rows = [[f"{speed} m/s", *(least(speed, other) for other in speeds)] for speed in speeds]
    return [["own speed \\ leader's", *(f"{speed} m/s" for speed in speeds)], *rows]
