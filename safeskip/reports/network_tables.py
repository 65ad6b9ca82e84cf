"""The summary of a network's runs as tables and sentences, for the terminal and the report."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from safeskip.autopilot.handovers import BROKEN_ASSUMPTIONS
from safeskip.driving.commute import StoppingPlant
from safeskip.networks.runs import GLOSA, OUTPUTS, OWN, RIVAL_MODELS, RIVALS, SLOWER, STEADY
from safeskip.networks.summary import (
    JERK,
    SPEED,
    SPREAD,
    TIME,
    GroupResult,
    NetworkSummary,
    PlaceCollisions,
    added_incidents,
    estimate_for,
)
from safeskip.reports.tables import Rows, estimate, join_with_and, meter_phrase
from safeskip.results.statistics import Estimate, half_width

_COUNT_LABELS = {
    "arrived": "arrived",
    "removed": "removed",
    "not_entered": "not entered",
    "teleports": "teleports",
    "collisions": "collisions",
    "emergency_brakings": "emergency brakings",
}
_EMISSIONS_AND_JERK = ("co2_g_per_km", "nox_mg_per_km", JERK)
_SPEED_LABELS = {SPEED: "mean speed m/s", SPREAD: "spread of speeds m/s"}
_MAX_COLUMNS = 6  # of numbers, so that a table fits a page
_LONG_TIME_TO_COLLISION = 60  # s
_INVISIBLE_INTERVAL = 0.05  # percentage points; a narrower interval is printed as ± 0.0
_MAX_PLACES = 10  # in the table of collisions

_JITTER_WARNING = (
    "These runs are from a version whose further meters charged for the jitter of SUMO's drivers, "
    "so their savings are overstated. safeskip network with --overwrite gives corrected ones."
)
_REMOVALS_WARNING = (
    "These runs are from a version that counted any vehicle that SUMO removed as arrived. "
    "safeskip network with --overwrite tells the two apart."
)

# The bounds of SUMO's default car, in m/s².
_DEFAULT_ACCEL, _DEFAULT_DECEL, _DEFAULT_EMERGENCY_DECEL = 2.6, 4.5, 9.0


class TitledTable(NamedTuple):
    """A table with its title."""

    title: str
    rows: Rows
    labels: int
    """The number of leading columns that hold labels and not numbers."""


def heading(summary: NetworkSummary) -> str:
    """Return the line that names the network and the size of the comparison."""
    count = len(summary["seeds"])
    seeds = "1 seed" if count == 1 else f"{count} seeds"
    warm_up = f", after {summary['warm_up']} s of warm-up" if summary["warm_up"] else ""
    return f"{summary['name']}: {seeds} of {summary['seconds']} s{warm_up}"


def tables(summary: NetworkSummary) -> Iterator[TitledTable]:
    """Yield the tables for each share of piloted vehicles.

    They show fuel and time, speeds, emissions, counts of events, and collisions.
    """
    labels = summary["measures"] | {JERK: "jerk m/s³"}
    fuel_and_time = [item for item in labels.items() if item[0] not in _EMISSIONS_AND_JERK]
    emissions = {key: label for key, label in labels.items() if key in _EMISSIONS_AND_JERK}
    for share in summary["shares"]:
        chosen, results = f"{share_phrase(summary, share)} chosen", _shown_results(summary, share)
        for start in range(0, len(fuel_and_time), _MAX_COLUMNS):
            columns = dict(fuel_and_time[start : start + _MAX_COLUMNS])
            rows = _result_rows(results, columns, _measure_cell, _percent_change_cell)
            yield TitledTable(f"{chosen}: fuel and time", rows, 2)
        results = [result for result in results if result["group"] != "others"]
        if summary["counts_removals"]:  # The first two revisions recorded no such figures.
            yield TitledTable(f"{chosen}: speeds and time to collision", _speed_rows(results), 2)
        if not summary["meters_jitter"]:  # The first revision recorded neither.
            rows = _result_rows(results, emissions, _measure_cell, _percent_change_cell)
            yield TitledTable(f"{chosen}: emissions and jerk", rows, 2)
        rows = _result_rows(results, _COUNT_LABELS, _count_cell, _count_change_cell)
        yield TitledTable(f"{chosen}: counts per run", rows, 2)
        if collisions := [place for place in summary["collisions"] if place["share"] == share]:
            title = f"{chosen}: collisions of all runs, and those with a chosen vehicle moving"
            drivers = list(dict.fromkeys(result["driver"] for result in results))
            yield TitledTable(title, _collision_rows(collisions, drivers), 1)


def legend(summary: NetworkSummary) -> str:
    """Return the paragraph that explains the drivers and the numbers of the tables."""
    filters = {"type": summary["types"], "class": summary["classes"]}
    among = [f"the {kind} {' or '.join(names)}" for kind, names in filters.items() if names]
    drivers = [f"by their own driver ({OWN})", f"by that driver without dawdling ({STEADY})"]
    if slower := summary["slower"]:
        drivers.append(f"by that one at {slower:g} times its speedFactor (slower)")
    for policy in summary["policies"]:
        if policy == GLOSA:
            drivers.append(f"by {STEADY} with SUMO's GLOSA device ({policy})")
        elif policy in RIVAL_MODELS:
            drivers.append(f"by SUMO's {RIVAL_MODELS[policy]} model ({policy})")
    if piloted := [policy for policy in summary["policies"] if policy not in RIVALS]:
        drivers.append(f"by the pilot ({', '.join(piloted)})")
    text = f"Only vehicles of {' and '.join(among)} can be chosen. " if among else ""
    text += (
        f"The chosen vehicles are driven {', '.join(drivers[:-1])}, or {drivers[-1]}. "
        "Dawdling is the random slowing down of SUMO's drivers. "
        "A meter is a model of fuel or electricity, and the first table has a column for "
        "each. Figures per km include unfinished trips, and time includes the wait to "
        "enter. Jerk is a root mean square, and the spread of speeds a standard deviation, over "
        "all vehicles and steps. "
    )
    if len(summary["seeds"]) == 1:
        return f"{text}One seed gives no confidence intervals."
    return f"{text}± is the 95 % interval over the seeds."


def share_phrase(summary: NetworkSummary, share: float) -> str:
    """Return a share as in "20 %", "20 % of the type av" or "1 of 22 vehicles".

    The last form is for all vehicles of some types or classes, which "100 %" would overstate.
    """
    if counts := chosen_counts(summary, share):
        return f"{counts[0]} of {counts[1]} vehicles"
    return percent_phrase(summary, share)


def percent_phrase(summary: NetworkSummary, share: float) -> str:
    """Return a share as in "20 %", or as in "20 % of the type av" if it is not of all vehicles."""
    filters = [*summary["types"], *summary["classes"]]
    if len(filters) > 1:
        return f"{100 * share:g} % of the eligible vehicles"
    kind = "type" if summary["types"] else "class"
    return f"{100 * share:g} %" + (f" of the {kind} {filters[0]}" if filters else "")


def chosen_counts(summary: NetworkSummary, share: float) -> tuple[int, int] | None:
    """Return the numbers of chosen and of all vehicles in a run, where they replace "100 %".

    That is where the share is 1, some vehicles are not chosen, and both numbers are the same on
    every seed. Otherwise the result is None.
    """
    if share != 1:
        return None
    chosen, everyone = (_result(summary, share, g, OWN)["vehicles"] for g in ("chosen", "all"))
    if chosen == everyone or half_width(chosen) or half_width(everyone):
        return None
    return round(chosen["value"] or 0), round(everyone["value"] or 0)


def policy_phrase(summary: NetworkSummary, policy: str, share: float) -> str:
    """Return a policy with its share, as in "eco at 20 %" or "calm in 1 of 22 vehicles"."""
    preposition = "in" if chosen_counts(summary, share) else "at"
    return f"{policy} {preposition} {share_phrase(summary, share)}"


def has_pilot(summary: NetworkSummary) -> bool:
    """Return whether safeskip's pilot drives under any of the compared policies.

    The other policies are SUMO's own models, which are run for comparison.
    """
    return any(policy not in RIVALS for policy in summary["policies"])


def findings(summary: NetworkSummary) -> list[str]:
    """State each policy's saving, its cost in time and its effect on the traffic as a whole.

    Then state what a reader must know to judge these: whether the seeds matter, who knew the
    signal timing, which vehicles the meters left out, and which vehicles SUMO removed.
    """
    sentences = [_JITTER_WARNING] if summary["meters_jitter"] else []
    for result in summary["results"]:
        if result["driver"] not in summary["policies"]:
            continue
        if result["group"] == "all":
            sentences += _traffic_findings(summary, result)
            continue
        changes = result["against"][STEADY]
        if (time_change := _more_or_less(changes[TIME])) is None:
            continue
        used = _energy_phrases(summary, result)
        text = f"use {join_with_and(used)}. They " if used else ""
        text += f"take {time_change} time{_chance_remark(changes[TIME])}"
        policy = _policy_and_share(summary, result)
        if result["group"] == "chosen":
            baseline = f"SUMO's drivers ({STEADY})"
            sentences.append(f"{policy}, per km against {baseline}: the chosen vehicles {text}.")
        else:
            sentences.append(f"Beside {policy}, the others {text}.")
    sentences += _randomness_findings(summary) + _signal_timing_findings(summary)
    sentences += [
        f"The meter {name} left out "
        f"{', '.join(kinds)}, since it models another kind of vehicle. Its figures are per km of "
        "the rest. SUMO's own figures cover every vehicle, by its emission class."
        for name, kinds in summary["not_metered"].items()
    ]
    return sentences + _removal_findings(summary)


def remarks(summary: NetworkSummary) -> list[str]:
    """State how much the pilot drove, and why it handed vehicles over to SUMO's driver."""
    paragraphs = []
    for result in summary["results"]:
        if result["group"] != "chosen" or result["driver"] not in summary["policies"]:
            continue
        policy = _policy_and_share(summary, result)
        if "pilot" not in result:
            if count := sum(result["left_to_sumo"].values()):
                paragraphs.append(f"{policy}: {count} chosen vehicles could not be equipped.")
            continue
        pilot = result["pilot"]
        if not (steps := pilot["pilot_steps"]):
            advice = "Choose more, or raise --seconds."
            paragraphs.append(f"{policy}: no chosen vehicle entered. {advice}")
            continue
        text = (
            f"{policy}: the pilot drove {100 * pilot['driven'] / steps:.1f} % of the steps, and "
            f"SUMO lowered its speed in {100 * pilot['lowered'] / steps:.1f} %."
        )
        if causes := [f"{cause} {count}" for cause, count in result["handovers"].items()]:
            text += f" Handovers to SUMO's driver, over all seeds: {', '.join(causes)}."
            text += f" {_broken_assumptions(result['handovers'])}"
        if causes := [f"{cause} {count}" for cause, count in result["left_to_sumo"].items()]:
            text += f" Vehicles that it left to SUMO's driver throughout: {', '.join(causes)}."
        if pilot["faults"]:
            text += f" The monitor overruled {pilot['faults']} steps."
        paragraphs.append(text)
    if summary["keep_outputs"]:
        paragraphs.append(f"The outputs that the configuration asks for are in {OUTPUTS}/.")
    return paragraphs


def _broken_assumptions(handovers: Mapping[str, int]) -> str:
    """State how many of the handovers, which are counted by cause, broke an assumption."""
    causes = [cause for cause in handovers if cause in BROKEN_ASSUMPTIONS]
    if not causes:
        return "None of them means that an assumption of the guarantee was broken."
    count = sum(handovers[cause] for cause in causes)
    return f"In {count} of them ({', '.join(causes)}), an assumption of the guarantee was broken."


def reassurance(summary: NetworkSummary) -> str:
    """State what the runs show of collisions and emergency brakings, if there is no problem."""
    if added_incidents(summary, "value"):
        return (
            "There were more collisions or emergency brakings with the pilot than under the "
            "vehicles' own drivers, but the increase is within the spread between seeds."
        )
    return "The pilot added no collisions or emergency brakings."


def problems(summary: NetworkSummary) -> list[str]:
    """State the collisions and emergency brakings that the pilot added.

    A single seed gives no interval, so then any increase is stated, with a caveat.
    """
    has_one_seed = len(summary["seeds"]) == 1
    caveat = " On one seed that may be chance: raise --seeds." if has_one_seed else ""
    return [
        f"{_policy_and_share(summary, result)}: {estimate(result['against'][OWN][count])} more "
        f"{_COUNT_LABELS[count]} a run than under the vehicles' own drivers.{caveat}"
        for result, count in added_incidents(summary, "value" if has_one_seed else "low")
    ]


def energy_measures(summary: NetworkSummary) -> dict[str, str]:
    """Return the labels of a network's measures of fuel and electricity, by their keys.

    In the summary, these are the measures that precede the travel time.
    """
    measures = list(summary["measures"].items())
    return dict(measures[: list(summary["measures"]).index(TIME)])


def smallest_gaps_table(plant: StoppingPlant) -> Rows:
    """Tabulate the smallest gap at which the monitor lets SUMO's default car hold its speed.

    There is a row for each speed of the car, and a column for each speed of its leader. The gaps
    are in metres beyond minGap, to 0.1 m.
    """
    check, gaps = plant.sensors.stopping_check(), np.arange(0, 2000, 0.1)
    leader_decel = _DEFAULT_DECEL if plant.leader_braking == "decel" else _DEFAULT_EMERGENCY_DECEL
    bounds = np.tile([_DEFAULT_ACCEL, _DEFAULT_DECEL, leader_decel, np.nan], (len(gaps), 1))

    def smallest_gap(speed: float, leader_speed: float) -> str:
        states = np.column_stack(np.broadcast_arrays(gaps, speed, leader_speed))
        allowed = gaps[check.at(states, bounds).highest >= -1e-9]
        return f"{allowed[0]:.1f}" if len(allowed) else "–"

    speeds = (0, 5, 10, 15, 20, 30, 40)
    rows = [["own speed \\ leader's", *(f"{speed} m/s" for speed in speeds)]]
    for speed in speeds:
        rows.append([f"{speed} m/s", *(smallest_gap(speed, leader) for leader in speeds)])
    return rows


def _shown_results(summary: NetworkSummary, share: float) -> list[GroupResult]:
    """Return the results to show for one share of piloted vehicles.

    If every vehicle is chosen, they are only those of the group "all".
    """
    results = [result for result in summary["results"] if result["share"] == share]
    if any(result["group"] == "others" for result in results):
        return results
    return [result for result in results if result["group"] == "all"]


def _result_rows(
    results: list[GroupResult],
    columns: dict[str, str],
    value_cell: Callable[[Estimate], str],
    change_cell: Callable[[Estimate], str],
) -> Rows:
    """Tabulate each group of vehicles: a row for each driver, then its changes from baselines.

    `columns` maps the key of each measure to its label. `value_cell` formats a driver's value, and
    `change_cell` a change against a baseline.
    """
    rows = [["vehicles", "driver", *columns.values()]]
    for group in dict.fromkeys(result["group"] for result in results):
        in_group = [result for result in results if result["group"] == group]
        lines = [
            [result["driver"], *(value_cell(estimate_for(result, key)) for key in columns)]
            for result in in_group
        ]
        for result in in_group:
            for baseline, changes in result.get("against", {}).items():
                if (result["driver"], baseline) != (SLOWER, OWN):
                    cells = [change_cell(changes[key]) for key in columns]
                    lines.append([f"{result['driver']} against {baseline}", *cells])
        rows += [["" if index else group, *line] for index, line in enumerate(lines)]
    return rows


def _speed_rows(results: list[GroupResult]) -> Rows:
    """Tabulate the mean and the spread of the speeds, and the smallest time to collision."""
    heads, *lines = _result_rows(results, _SPEED_LABELS, _measure_cell, _percent_change_cell)
    times = (_seconds(r["least_ttc_s"]) if r["speed_mps"]["value"] else "–" for r in results)
    drivers = {result["driver"] for result in results}
    lines = [[*line, next(times) if line[1] in drivers else ""] for line in lines]
    return [[*heads, "least time to collision s"], *lines]


def _seconds(value: float | None) -> str:
    """Format a time to collision. A long one means only that speeds were almost equal."""
    if value is None or value > _LONG_TIME_TO_COLLISION:
        return f"over {_LONG_TIME_TO_COLLISION}"
    return f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def _collision_rows(collisions: list[PlaceCollisions], drivers: list[str]) -> Rows:
    """Tabulate the places with the most collisions, and sum the other places in a last row."""
    totals: Counter[str] = Counter()
    for record in collisions:
        totals[record["place"]] += record["count"]
    ranked = [place for place, _ in totals.most_common()]
    places_by_label = {place: [place] for place in ranked[:_MAX_PLACES]}
    if rest := ranked[_MAX_PLACES:]:
        places_by_label[f"{len(rest)} more"] = rest

    def cell(places: list[str], driver: str) -> str:
        records = [r for r in collisions if r["place"] in places and r["driver"] == driver]
        count = sum(record["count"] for record in records)
        moving = sum(record["chosen_moving"] for record in records)
        return f"{count} ({moving})" if count else "0"

    rows = [["place", *drivers]]
    for label, places in places_by_label.items():
        rows.append([label, *(cell(places, driver) for driver in drivers)])
    return rows


def _measure_cell(measure: Estimate) -> str:
    return estimate(measure, 2 if 0 < abs(measure["value"] or 0) < 10 else 1)


def _percent_change_cell(change: Estimate) -> str:
    return "–" if change["value"] is None else f"{_with_sign(change)} %"


def _count_cell(count: Estimate) -> str:
    return "0" if count["value"] == 0 and not count["high"] else estimate(count)


def _count_change_cell(change: Estimate) -> str:
    return "0" if change["value"] == 0 and not change["high"] else _with_sign(change)


def _with_sign(change: Estimate) -> str:
    """Format a change, with a plus sign if it is positive as rounded."""
    sign = "+" if round(change["value"] or 0, 1) > 0 else ""
    return sign + estimate(change)


def _traffic_findings(summary: NetworkSummary, result: GroupResult) -> list[str]:
    """State how a policy changes the speeds and the fuel of all vehicles together."""
    steady = _result(summary, result["share"], "all", STEADY)
    if None in (result["speed_spread_mps"]["value"], steady["speed_spread_mps"]["value"]):
        return []
    speed, spread = (
        f"from {estimate_for(steady, k)['value']:.2f} to {estimate_for(result, k)['value']:.2f} m/s"
        for k in (SPEED, SPREAD)
    )
    text = (
        f"Under {_policy_and_share(summary, result)}, the mean speed of all vehicles goes {speed}, "
        f"and the spread of speeds {spread}."
    )
    if used := _energy_phrases(summary, result):
        text += f" Together they use {join_with_and(used)}."
    if result["least_ttc_s"] and steady["least_ttc_s"]:
        text += (
            f" The least time to collision is {_seconds(result['least_ttc_s'])} s, against "
            f"{_seconds(steady['least_ttc_s'])} s under {STEADY}."
        )
    return [text]


def _energy_phrases(summary: NetworkSummary, result: GroupResult) -> list[str]:
    """Return a phrase for each meter, such as "3.1 % less fuel by SUMO's meter".

    The change is against the baseline `sigma-0`, which is SUMO's driver without dawdling.
    """
    return [
        f"{change} {'electricity' if 'Wh/km' in label else 'fuel'} by "
        f"{meter_phrase(label.rpartition(' ')[0])}{_chance_remark(result['against'][STEADY][key])}"
        for key, label in energy_measures(summary).items()
        if (change := _more_or_less(result["against"][STEADY][key]))
    ]


def _randomness_findings(summary: NetworkSummary) -> list[str]:
    """Explain intervals of ± 0.0, and two baselines with the same figures, where they occur."""
    sentences, measures = [], [*energy_measures(summary), TIME]
    widths = [
        width
        for result in summary["results"]
        if result["driver"] in summary["policies"]
        for key in measures
        if (width := half_width(result["against"][STEADY][key])) is not None
    ]
    if widths and max(widths) < _INVISIBLE_INTERVAL:
        sentences.append(
            "The seeds give almost the same changes, so the intervals round to ± 0.0. They cover "
            "only SUMO's random numbers, and say nothing about other traffic or other drivers."
        )
    own, steady = (
        [
            estimate_for(_result(summary, share, "chosen", driver), key)["value"]
            for share in summary["shares"]
            for key in measures
        ]
        for driver in (OWN, STEADY)
    )
    if any(own) and own == steady:
        sentences.append(
            f"The baselines {OWN} and {STEADY} have the same figures, because the chosen "
            "vehicles' own drivers do not dawdle."
        )
    return sentences


def _signal_timing_findings(summary: NetworkSummary) -> list[str]:
    """State which drivers knew when the traffic lights would switch, since the baselines do not."""
    ranges = {}
    if has_pilot(summary):
        ranges["The pilot"] = summary["scenario"]["plant"].get("signal_range")
    ranges["SUMO's GLOSA device"] = summary["glosa_range_m"]
    return [
        f"{driver} used signal timing: it knew when a traffic light within {metres:g} m would "
        "switch. A real car needs a radio link to the lights for that."
        for driver, metres in ranges.items()
        if metres
    ]


def _removal_findings(summary: NetworkSummary) -> list[str]:
    """State how many vehicles SUMO removed, since that spares a driver the rest of their trips."""
    if not summary["counts_removals"]:
        return [_REMOVALS_WARNING]
    sentences = []
    for share in summary["shares"]:
        results = [r for r in summary["results"] if (r["share"], r["group"]) == (share, "all")]
        if any(result["removed"]["value"] for result in results):
            counts = [f"{estimate(r['removed'])} under {r['driver']}" for r in results]
            sentences.append(
                f"With {share_phrase(summary, share)} chosen, SUMO removed vehicles before their "
                f"destination. A run lost {join_with_and(counts)}. Their trips count as far as "
                "they came, so the figures leave out the time and fuel that they would still have "
                "needed."
            )
    return sentences


def _more_or_less(change: Estimate) -> str | None:
    """Return a change as a phrase such as "3.1 ± 0.4 % less", or None if it has no value."""
    if (value := change["value"]) is None:
        return None
    size = abs(value)
    high = None if change["high"] is None else size + change["high"] - value
    direction = "more" if value > 0 else "less"
    return f"{estimate({'value': size, 'low': None, 'high': high})} % {direction}"


def _chance_remark(change: Estimate) -> str:
    """Return a remark in brackets if the change's interval includes zero, and otherwise ""."""
    low, high = change["low"], change["high"]
    includes_zero = low is not None and high is not None and low < 0 < high
    return " (which may be chance)" if includes_zero else ""


def _policy_and_share(summary: NetworkSummary, result: GroupResult) -> str:
    return policy_phrase(summary, result["driver"], result["share"])


def _result(summary: NetworkSummary, share: float, group: str, driver: str) -> GroupResult:
    """Return the result of one group of vehicles, under one driver and at one share."""
    key = share, group, driver
    return next(r for r in summary["results"] if (r["share"], r["group"], r["driver"]) == key)
