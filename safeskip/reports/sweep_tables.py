"""The summary of a sweep as tables and sentences, for the terminal and the report."""

from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from safeskip.reports.tables import (
    Rows,
    estimate,
    join_with_and,
    main_measure,
    number,
    policy_label,
    share,
    time_gaps,
    unmatched_gaps,
)
from safeskip.results.statistics import Estimate, savings
from safeskip.sweeps.summary import MeterResult, PolicyResult, SweepSummary, Table

# Distances that differ by less than this fraction give the same saving, to the digit shown.
_SAME_DISTANCE = 1e-4

_Average = Literal["per km", "of total", "per case"]
_AVERAGES: tuple[_Average, ...] = ("per km", "of total", "per case")  # The fairest comes first.


def rows(summary: SweepSummary) -> Rows:
    """Tabulate the savings under each meter, with a column for each policy.

    The table is empty if the sweep has no meter beside SUMO's own reading.
    """
    if not summary["meters"]:
        return []
    table = [["meter", "", *summary["policies"]]]
    for meter, readings in _readings(summary).items():
        for index, row in enumerate(_meter_rows(summary, meter, list(readings.values()))):
            table.append(["" if index else meter, *row])
    return [*table, ["time gap s", "median / 95th", *map(time_gaps, summary["policies"].values())]]


def remarks(summary: SweepSummary) -> list[str]:
    """State where the meters disagree in sign, and what they could not score or ignored."""
    if summary["measure"] != "fuel_g":
        return []
    readings = _readings(summary)
    paragraphs = [text for name in summary["policies"] if (text := _disagreement(name, readings))]
    paragraphs += unmatched_gaps(summary)
    for meter in (name for name in readings if name in summary["meters"]):
        if any(reading["cases_not_scored"] for reading in readings[meter].values()):
            paragraphs.append(
                f"The car of {meter} could not follow every case. Those cases are not scored, and "
                "a saving covers only the cases that were scored under no-skip too. The use per km "
                "is over each policy's own cases, so do not compare it between policies."
            )
    if not any(result["fuel_g"]["total"] for result in summary["policies"].values()):
        paragraphs.append(
            "SUMO's car burnt no fuel. The figure of an electric car is its meter's Wh."
        )
    if summary["graded"]:
        paragraphs.append(grade_note(summary["meters"]))
    return paragraphs


def grade_note(meter_names: Iterable[str]) -> str:
    """State that a trace's grade counts in these meters, and nowhere else."""
    return (
        f"The trace's grade counts in {', '.join(meter_names) or 'no meter'}. "
        "It is ignored in SUMO's own reading and in the driving, where the road is level."
    )


def ride_table(summary: SweepSummary) -> Rows:
    """Tabulate how each policy drove the ego car: its comfort, its gaps and its collisions."""
    header = ["policy", "RMS acceleration m/s²", "RMS jerk m/s³", "hardest braking m/s²"]
    header += ["hardest acceleration m/s²", "smallest time gap s", "smallest gap m"]
    header += ["speed change m/s", "implausible steps %", "collisions"]
    return [header] + [
        [
            policy_label(name, result),
            number(result["rms_acceleration_mps2"]),
            number(result["rms_jerk_mps3"]),
            number(result["min_acceleration_mps2"]),
            number(result["max_acceleration_mps2"]),
            number(result["min_time_gap_s"]),
            number(result["min_gap_m"]),
            estimate(result["speed_change_mps"]),
            share(result, "implausible_steps"),
            str(result["collisions"]),
        ]
        for name, result in summary["policies"].items()
    ]


def compiled_rows(table: Table, summary: SweepSummary) -> Rows:
    """Tabulate a sweep under the compiled monitor beside the same cases under Python's."""
    measure, baseline = summary["measure"], summary["baseline"]

    def saving(policy: str, column: str) -> str:
        if baseline is None or baseline == policy:
            return "–"
        value = savings(table[policy, column], table[baseline, column])["per_case"]["value"]
        return "–" if value is None else f"{value:z.2f} %"

    lines = [["policy", "cases unlike Python's", "the first", "saving in C", "in Python"]]
    for policy in (name for name, result in summary["policies"].items() if result["guaranteed"]):
        steps = table[policy, "differs_at"]
        cases = np.flatnonzero(~np.isnan(steps))
        first = f"case {cases[0]}, step {steps[cases[0]]:.0f}" if len(cases) else "–"
        in_c, in_python = saving(policy, measure), saving(policy, f"python_{measure}")
        lines.append([policy, f"{len(cases)} of {len(steps)}", first, in_c, in_python])
    return lines


def _readings(summary: SweepSummary) -> dict[str, dict[str, MeterResult]]:
    """Return the results by meter and policy.

    The meter of the main table comes first, and then SUMO's own reading, which is named by its
    emission class.
    """
    results = summary["policies"].items()
    by_sumo = {policy: _sumo_reading(result) for policy, result in results}
    further = {
        meter: {policy: result["meters"][meter] for policy, result in results}
        for meter in summary["meters"]
    }
    first = {leading: further[leading]} if (leading := main_measure(summary).meter) else {}
    return first | {str(summary["emission_class"]): by_sumo} | further


def _sumo_reading(result: PolicyResult) -> MeterResult:
    """Return SUMO's own reading, which scores every case, in the form of a further meter's."""
    return {
        "used": result["fuel_g"],
        "used_per_km": result["fuel_g_per_km"],
        "saving_percent": result["fuel_saving_percent"],
        "saving_per_km_percent": result["fuel_saving_per_km_percent"],
        "cases_not_scored": 0,
    }


def _meter_rows(
    summary: SweepSummary, meter: str, readings: list[MeterResult]
) -> Iterator[list[str]]:
    """Yield one meter's rows, each with a label and a cell for each policy."""
    results = summary["policies"].values()
    if meter in summary["meters"]:
        unit = summary["meters"][meter]["unit"]
        yield [f"{unit}/km", *(number(reading["used_per_km"]) for reading in readings)]
    distances = [result["distance_m"] for result in results]
    distances_differ = max(distances) - min(distances) > _SAME_DISTANCE * max(distances)
    for average in reversed(_AVERAGES):
        saved = [_saving(reading, average) for reading in readings]
        if any(saved) and (distances_differ or average != "per km"):
            yield [f"saving {average} %", *map(estimate, saved)]
    if any(saved := [_saving_at_same_gap(result, meter) for result in results]):
        yield ["per km, same gap %", *map(estimate, saved)]
    if any(counts := [reading.get("steps_over_limit", 0) for reading in readings]):
        percents = (100 * n / result["steps"] for n, result in zip(counts, results, strict=True))
        yield ["steps over limit %", *("< 0.1" if 0 < x < 0.1 else f"{x:.1f}" for x in percents)]
    if any(counts := [reading["cases_not_scored"] for reading in readings]):
        yield ["cases not scored", *map(str, counts)]


def _saving(reading: MeterResult, average: _Average) -> Estimate | None:
    """Return a meter's saving by one of the averages, or None if there is no baseline for it."""
    saved = reading["saving_per_km_percent"] if average == "per km" else reading["saving_percent"]
    if saved is None:
        return None
    return saved["per_case"] if average == "per case" else saved["of_total"]


def _saving_at_same_gap(result: PolicyResult, meter: str) -> Estimate | None:
    """Return the saving per km against the driver who was given this policy's mean gap, if any."""
    if not (same_gap := result.get("same_gap")):
        return None
    if meter in same_gap["meters"]:
        return same_gap["meters"][meter]["saving_per_km_percent"]["of_total"]
    return same_gap["fuel_saving_per_km_percent"]["of_total"]


def _disagreement(policy: str, readings: dict[str, dict[str, MeterResult]]) -> str | None:
    """State the first average, if any, by which one meter shows a saving and another a loss."""
    for average in _AVERAGES:
        shown = {
            meter: _significant_saving(_saving(by_policy[policy], average))
            for meter, by_policy in readings.items()
        }
        wins = [f"{value:.1f} % under {meter}" for meter, value in shown.items() if value > 0]
        losses = [f"{-value:.1f} % more under {m}" for m, value in shown.items() if value < 0]
        if wins and losses:
            return (
                f"The meters disagree in sign on {policy} (saving {average}): it saves "
                f"{join_with_and(wins)}, but uses {join_with_and(losses)}."
            )
    return None


def _significant_saving(saving: Estimate | None) -> float:
    """Return a saving as it is shown, or 0 if it is missing or its interval contains 0.

    A single case has no interval, so its saving always counts.
    """
    if saving is None or saving["value"] is None:
        return 0.0
    low, high = saving["low"], saving["high"]
    if low is not None and high is not None and low <= 0 <= high:
        return 0.0
    return round(saving["value"], 1)
