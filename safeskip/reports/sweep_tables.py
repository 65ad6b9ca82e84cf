"""The savings under each meter, and what must be said about them.

The table that sets a sweep under the compiled monitor beside the same under Python's.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from safeskip.reports.tables import Rows, estimate, main_measure, number, time_gaps, unmatched_gaps
from safeskip.results.statistics import savings
from safeskip.sweeps.summary import Table

_SAME_DISTANCE = 1e-4  # Distances this near, as a share, give the same saving to the digit shown.
_SAVINGS = {  # The fairest comes first.
    "per km": ("saving_per_km_percent", "of_total"),
    "of total": ("saving_percent", "of_total"),
    "per case": ("saving_percent", "per_case"),
}


def rows(summary: dict[str, Any]) -> Rows:
    """A column for each policy, and a few rows for each meter. Empty if there is no meter."""
    if not summary["meters"]:
        return []
    table = [["meter", "", *summary["policies"]]]
    for meter, readings in _readings(summary).items():
        for index, figures in enumerate(_figures(summary, meter, [*readings.values()])):
            table.append(["" if index else meter, *figures])
    return [*table, ["time gap s", "median / 95th", *map(time_gaps, summary["policies"].values())]]


def remarks(summary: dict[str, Any]) -> list[str]:
    """Where the meters disagree in sign, and what they could not score, a sentence or two each."""
    if summary["measure"] != "fuel_g":
        return []
    readings = _readings(summary)
    found = [_disagreement(name, readings) for name in summary["policies"]]
    found += unmatched_gaps(summary)
    for meter, by_policy in readings.items():
        if any(reading.get("cases_not_scored") for reading in by_policy.values()):
            found.append(
                f"The car of {meter} could not follow every case. Those cases are not scored, and "
                "a saving covers only the cases that were scored under no-skip too. The use per km "
                "is over each policy's own cases, so do not compare it between policies."
            )
    if not any(result["fuel_g"]["total"] for result in summary["policies"].values()):
        found.append("SUMO's car burnt no fuel. The figure of an electric car is its meter's Wh.")
    if summary["graded"]:
        found.append(grade_note(summary["meters"]))
    return [remark for remark in found if remark]


def grade_note(meters: Iterable[str]) -> str:
    """Where a trace's grade counts, and where it does not."""
    return (
        f"The trace's grade counts in {', '.join(meters) or 'no meter'}. "
        "It is ignored in SUMO's own reading and in the driving, where the road is level."
    )


def _readings(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By meter and policy. That of the main table comes first, and then SUMO's own reading."""
    results = summary["policies"].items()
    own = {
        name: {
            "saving_percent": result["fuel_saving_percent"],
            "saving_per_km_percent": result["fuel_saving_per_km_percent"],
        }
        for name, result in results
    }
    further = {m: {name: r["meters"][m] for name, r in results} for m in summary["meters"]}
    first = {meter: further[meter]} if (meter := main_measure(summary).meter) else {}
    return first | {summary["emission_class"]: own} | further


def _figures(summary: dict[str, Any], meter: str, readings: list[Any]) -> Iterator[list[str]]:
    """A meter's rows, each a label and a cell for each policy."""
    results = summary["policies"].values()
    if meter in summary["meters"]:
        unit = summary["meters"][meter]["unit"]
        yield [f"{unit}/km", *(number(reading["used_per_km"]) for reading in readings)]
    distances = [result["distance_m"] for result in results]
    unequal = max(distances) - min(distances) > _SAME_DISTANCE * max(distances)
    for average, (kind, key) in reversed(_SAVINGS.items()):
        savings = [reading[kind] and reading[kind][key] for reading in readings]
        if any(savings) and (unequal or average != "per km"):
            yield [f"saving {average} %", *map(estimate, savings)]
    if any(savings := [_at_same_gap(result, meter) for result in results]):
        yield ["per km, same gap %", *map(estimate, savings)]
    if any(counts := [reading.get("steps_over_limit") for reading in readings]):
        shares = (100 * n / result["steps"] for n, result in zip(counts, results, strict=True))
        yield ["steps over limit %", *("< 0.1" if 0 < x < 0.1 else f"{x:.1f}" for x in shares)]
    if any(counts := [reading.get("cases_not_scored") for reading in readings]):
        yield ["cases not scored", *map(str, counts)]


def _at_same_gap(result: dict[str, Any], meter: str) -> dict[str, Any] | None:
    """The saving per km against the driver who was given this policy's mean gap, if one was."""
    if not (against := result.get("same_gap")):
        return None
    if meter in against["meters"]:
        return against["meters"][meter]["saving_per_km_percent"]["of_total"]
    return against["fuel_saving_per_km_percent"]["of_total"]


def _disagreement(policy: str, readings: dict[str, dict[str, Any]]) -> str | None:
    """By the first average on which one meter shows a saving and another a loss."""
    for average, (kind, key) in _SAVINGS.items():
        savings = {meter: by_policy[policy][kind] for meter, by_policy in readings.items()}
        shown = {meter: _clear_of_zero(saving[key]) for meter, saving in savings.items() if saving}
        wins = [f"{value:.1f} % under {meter}" for meter, value in shown.items() if value > 0]
        losses = [f"{-value:.1f} % more under {m}" for m, value in shown.items() if value < 0]
        if wins and losses:
            return (
                f"The meters disagree in sign on {policy} (saving {average}): it saves "
                f"{_listed(wins)}, but uses {_listed(losses)}."
            )
    return None


def _clear_of_zero(saving: dict[str, Any]) -> float:
    """The saving as shown, or 0 if its interval holds 0. A single case has no interval."""
    if saving["value"] is None:
        return 0.0
    if saving["low"] is not None and saving["low"] <= 0 <= saving["high"]:
        return 0.0
    return round(saving["value"], 1)


def _listed(phrases: list[str]) -> str:
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last


def compiled_rows(table: Table, summary: dict[str, Any]) -> list[list[str]]:
    measure, baseline = summary["measure"], summary["baseline"]

    def saving(policy: str, column: str) -> str:
        if baseline in (None, policy):
            return "–"
        value = savings(table[policy, column], table[baseline, column])["per_case"]["value"]
        return "–" if value is None else f"{value:z.2f} %"

    found = [["policy", "cases unlike Python's", "the first", "saving in C", "in Python"]]
    for policy in (name for name, result in summary["policies"].items() if result["guaranteed"]):
        steps = table[policy, "differs_at"]
        cases = np.flatnonzero(~np.isnan(steps))
        first = f"case {cases[0]}, step {steps[cases[0]]:.0f}" if len(cases) else "–"
        saved = saving(policy, measure), saving(policy, f"python_{measure}")
        found.append([policy, f"{len(cases)} of {len(steps)}", first, *saved])
    return found
