"""The summary of a network's runs as tables and sentences, for the terminal and the report."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from safeskip.driving.commute import StoppingPlant
from safeskip.networks.results import harms
from safeskip.reports.tables import Rows, estimate

COUNTS = {
    "not_entered": "not entered",
    "collisions": "collisions",
    "emergency_brakings": "emergency brakings",
}
LEGEND = (
    "The chosen vehicles are driven by their own driver, by that driver with sigma 0, or by the "
    "pilot. Figures per km include unfinished trips, and time includes the wait to enter. Counts "
    "are per run. ± is the 95 % interval over the seeds."
)


def heading(summary: dict[str, Any]) -> str:
    seeds = len(summary["seeds"])
    return f"{summary['name']}: {seeds} seed{'s' * (seeds > 1)} of {summary['seconds']} s"


def tables(summary: dict[str, Any]) -> Iterator[tuple[str, Rows]]:
    """A title and a table for each share and group. With a share of 1, the groups are the same."""
    for (share, group), results in groupby(summary["results"], lambda r: (r["share"], r["group"])):
        if share < 1 or group == "all":
            title = (
                f"{100 * share:g} % chosen: {'all' if group == 'all' else 'the chosen'} vehicles"
            )
            yield title, _table(summary["measures"], list(results))


def _table(measures: dict[str, str], results: list[dict[str, Any]]) -> Rows:
    rows = [["driver", *measures.values(), "jerk m/s³", *COUNTS.values()]]
    for result in results:
        figures = [estimate(result[key], 2 if key.startswith("stops") else 1) for key in measures]
        figures.append(estimate(result["jerk_mps3"]))
        rows.append([result["driver"], *figures, *(_count(result[count]) for count in COUNTS)])
    for result in results:
        for baseline, change in result.get("against", {}).items():
            percent = [_percent(change[key]) for key in measures]
            more = [_count(change[count], signed=True) for count in COUNTS]
            rows.append([f"{result['driver']} against {baseline}", *percent, "", *more])
    return rows


def _percent(change: dict[str, Any]) -> str:
    return "–" if change["value"] is None else f"{_signed(change)} %"


def _count(count: dict[str, Any], signed: bool = False) -> str:
    if not count["value"] and not count["high"]:
        return "0"
    return _signed(count) if signed else estimate(count)


def _signed(change: dict[str, Any]) -> str:
    return "+" * (round(change["value"] or 0, 1) > 0) + estimate(change)


def remarks(summary: dict[str, Any]) -> list[str]:
    """How much the pilot drove, and why it handed vehicles back."""
    found = []
    for result in summary["results"]:
        if result["group"] != "chosen" or "pilot" not in result:
            continue
        pilot, who = result["pilot"], _who(result)
        if not (steps := pilot["pilot_steps"]):
            found.append(f"{who}: no chosen vehicle entered. Raise --share or --seconds.")
            continue
        text = (
            f"{who}: the pilot drove {100 * pilot['driven'] / steps:.1f} % of the steps, and SUMO "
            f"lowered its speed in {100 * pilot['lowered'] / steps:.1f} %."
        )
        if causes := [f"{cause} {count}" for cause, count in result["handovers"].items()]:
            text += f" Handovers to SUMO's driver: {', '.join(causes)}."
        if pilot["faults"]:
            text += f" The monitor overruled {pilot['faults']} steps."
        found.append(text)
    return found


def problems(summary: dict[str, Any]) -> list[str]:
    return [
        f"{_who(result)}: {estimate(result['against']['own'][count])} more {COUNTS[count]} a run "
        "than under the vehicles' own drivers."
        for result, count in harms(summary)
    ]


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


def _who(result: dict[str, Any]) -> str:
    return f"{result['driver']} at {100 * result['share']:g} %"
