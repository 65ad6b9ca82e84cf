"""The summary of a network's runs as tables, for the terminal and the report.

The summary of a network's runs in sentences, for the terminal and the report.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from safeskip.driving.commute import StoppingPlant
from safeskip.networks.runs import OWN, SLOWER, STEADY
from safeskip.networks.summary import JERK, TIME, added_incidents
from safeskip.reports.tables import Rows, estimate

Result = dict[str, Any]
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


_JITTER = (
    "These runs are from a version whose further meters charged for the jitter of SUMO's drivers, "
    "so their savings are overstated. safeskip network with --overwrite gives corrected ones."
)
_REMOVALS_UNKNOWN = (
    "These runs are from a version that counted any vehicle that SUMO removed as arrived. "
    "safeskip network with --overwrite tells the two apart."
)


def heading(summary: dict[str, Any]) -> str:
    seeds = len(summary["seeds"])
    text = f"{summary['name']}: {seeds} seed{'s' * (seeds > 1)} of {summary['seconds']} s"
    return text + (f", after {summary['warm_up']} s of warm-up" if summary["warm_up"] else "")


def energies(summary: dict[str, Any]) -> dict[str, str]:
    """The measures of fuel and electricity, which come before time, with their labels."""
    measures = list(summary["measures"].items())
    return dict(measures[: list(summary["measures"]).index(TIME)])


def findings(summary: dict[str, Any]) -> list[str]:
    """For each share and policy, the saving and its cost in time. Then any vehicles removed."""
    found = [_JITTER] if summary["meters_jitter"] else []
    for result in summary["results"]:
        if "pilot" not in result or result["group"] == "all":
            continue
        changes = result["against"][STEADY]
        if changes[TIME]["value"] is None:
            continue
        used = [
            f"{_more_or_less(changes[key])} {'electricity' if 'Wh/km' in label else 'fuel'} "
            f"by {_meter(label)}"
            for key, label in energies(summary).items()
            if changes[key]["value"] is not None
        ]
        text = f"use {_listed(used)}. They " if used else ""
        text += f"take {_more_or_less(changes[TIME])} time"
        if result["group"] == "chosen":
            found.append(f"{_who(result)}, per km against {STEADY}: the chosen vehicles {text}.")
        else:
            found.append(f"Beside {_who(result)}, the others {text}.")
    return found + _removals(summary)


def _removals(summary: dict[str, Any]) -> list[str]:
    """A driver whose vehicles are removed is spared the rest of their trips, so we say how many."""
    if not summary["counts_removals"]:
        return [_REMOVALS_UNKNOWN]
    found = []
    for share in summary["shares"]:
        results = [r for r in summary["results"] if (r["share"], r["group"]) == (share, "all")]
        if any(result["removed"]["value"] for result in results):
            counts = [f"{estimate(r['removed'])} under {r['driver']}" for r in results]
            found.append(
                f"With {100 * share:g} % chosen, SUMO removed vehicles before their destination. "
                f"A run lost {_listed(counts)}. Their trips count as far as they came, so the "
                "figures leave out the time and fuel that they would still have needed."
            )
    return found


def _listed(phrases: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def _meter(label: str) -> str:
    name = label.rpartition(" ")[0]
    return {"SUMO": "SUMO's meter", "physical": "the physical meter"}.get(name, name)


def _more_or_less(change: Result) -> str:
    size = abs(change["value"])
    high = None if change["high"] is None else size + change["high"] - change["value"]
    direction = "more" if change["value"] > 0 else "less"
    return f"{estimate({'value': size, 'high': high})} % {direction}"


def legend(summary: dict[str, Any]) -> str:
    among = [f"the {key} {', '.join(summary[key])}" for key in ("types", "classes") if summary[key]]
    slower = summary["slower"]
    return (
        (f"The shares are of the vehicles of {' and '.join(among)}. " if among else "")
        + "The chosen vehicles are driven by their own driver, by that driver with sigma 0, "
        + (f"by that one at {slower:g} times its speedFactor (slower), " if slower else "")
        + "or by the pilot. Figures per km include unfinished trips, and time includes the wait to "
        "enter. Jerk is a root mean square over all steps. ± is the 95 % interval over the seeds."
    )


def remarks(summary: dict[str, Any]) -> list[str]:
    """How much the pilot drove, and why it handed vehicles back."""
    found = []
    for result in summary["results"]:
        if result["group"] != "chosen" or "pilot" not in result:
            continue
        pilot, who = result["pilot"], _who(result)
        if not (steps := pilot["pilot_steps"]):
            found.append(f"{who}: no chosen vehicle entered. Choose more, or raise --seconds.")
            continue
        text = (
            f"{who}: the pilot drove {100 * pilot['driven'] / steps:.1f} % of the steps, and SUMO "
            f"lowered its speed in {100 * pilot['lowered'] / steps:.1f} %."
        )
        if causes := [f"{cause} {count}" for cause, count in result["handovers"].items()]:
            text += f" Handovers to SUMO's driver: {', '.join(causes)}."
        if causes := [f"{cause} {count}" for cause, count in result["left_to_sumo"].items()]:
            text += f" Vehicles that it left to SUMO's driver throughout: {', '.join(causes)}."
        if pilot["faults"]:
            text += f" The monitor overruled {pilot['faults']} steps."
        found.append(text)
    return found


def problems(summary: dict[str, Any]) -> list[str]:
    """Collisions and emergency brakings that the pilot added, or may have on the only seed."""
    is_alone = len(summary["seeds"]) == 1
    doubt = " On one seed that may be chance: raise --seeds." * is_alone
    return [
        f"{_who(result)}: {estimate(result['against'][OWN][count])} more {COUNTS[count]} a run "
        f"than under the vehicles' own drivers.{doubt}"
        for result, count in added_incidents(summary, "value" if is_alone else "low")
    ]


def _who(result: Result) -> str:
    return f"{result['driver']} at {100 * result['share']:g} %"
