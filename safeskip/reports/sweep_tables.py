"""The summary of a sweep as tables and sentences, for the terminal and the report."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from safeskip.driving.cars import FLOWING_SPEED
from safeskip.reports.tables import Rows, estimate, join_with_and, number
from safeskip.results.statistics import Estimate, savings
from safeskip.scenarios import meters
from safeskip.scenarios.policies import SAME_GAP
from safeskip.sweeps.summary import MeterResult, PolicyResult, SweepSummary, Table


class Measure(NamedTuple):
    """The fuel, electricity or energy whose use a sweep's main table and figures show."""

    meter: str | None
    """The meter's name, or None for SUMO's own reading and for a plant that is not a car."""
    column: str
    """The column of cases.csv that holds the amount used in each case."""
    quantity: str
    unit: str


def main_measure(summary: SweepSummary) -> Measure:
    """Return what a sweep's main table shows the use of: fuel, electricity or energy.

    It is read by the meter of the user's own car if there is one, and by SUMO for other cars.
    """
    if summary["measure"] == "energy":
        return Measure(None, "energy", "energy", "")
    if not (name := meters.leading(summary["scenario"])):
        return Measure(None, "fuel_g", "fuel", "g")
    meter = summary["meters"][name]
    quantity = "electricity" if meter["unit"] == "Wh" else "fuel"
    return Measure(name, meter["column"], quantity, meter["unit"])


def heading(summary: SweepSummary) -> str:
    """Return the line above a sweep's main table."""
    meter = own_car_phrase(summary) or summary["emission_class"]
    size = f"{summary['cases']} × {case_lengths(summary)} steps"
    metered = f", {meter}" if meter else ""
    intervals = "; ± is the 95 % interval" if summary["cases"] > 1 else ""
    return f"{summary['name']}: {size}, seed {summary['seed']}{metered}{intervals}"


def main_table(summary: SweepSummary) -> Rows:
    """Tabulate each policy's fuel or energy, savings, skips and violations."""
    has_cars = summary["measure"] == "fuel_g"
    meter, _, quantity, unit = main_measure(summary)
    header = ["policy"]
    header += [f"{quantity} {unit}/case", f"{unit}/km"] if has_cars else ["energy/case"]
    header += ["saving/case %", "saving of total %", "skips %", "actuated %", "forced %"]
    header += ["violations", "time gap s" if has_cars else "tracking error"]
    table = [header]
    for name, result in summary["policies"].items():
        if meter:
            reading = result["meters"][meter]
            used, saving = reading["used"], reading["saving_percent"]
            per_km = [number(reading["used_per_km"])]
        elif has_cars:
            used, saving = result["fuel_g"], result["fuel_saving_percent"]
            per_km = [number(result["fuel_g_per_km"])]
        else:
            used, saving = result["energy"], result["energy_saving_percent"]
            per_km = []
        table.append(
            [
                policy_label(name, result),
                estimate(used["per_case"], 2),
                *per_km,
                estimate(saving["per_case"] if saving else None),
                estimate(saving["of_total"] if saving else None),
                percent_of_steps(result, "skips"),
                percent_of_steps(result, "actuated_skips"),
                percent_of_steps(result, "forced"),
                str(result["violations"]),
                time_gaps(result) if has_cars else estimate(result["tracking_error"], 3),
            ]
        )
    return table


def legend(summary: SweepSummary) -> str:
    """Return the paragraph that explains the columns of a sweep's main table."""
    text = (
        "Savings are against no-skip, which runs the controller at every step. In a skip the "
        "controller does not run, and the skip is actuated if its input is not the idle one. A "
        "forced step allows no skip. A violation is a state outside the safe set."
    )
    if summary["measure"] == "energy":
        text += (
            " Energy sums the inputs' sizes, and the tracking error is the mean distance from the "
            "operating point, with each state in its own scale."
        )
    else:
        text += (
            f" The time gap is a case's median / 95th percentile above {FLOWING_SPEED:g} m/s, "
            "averaged over the cases. A longer gap saves fuel by itself."
        )
    return text


def problems(summary: SweepSummary) -> list[str]:
    """State each monitored policy's violations, collisions, broken assumptions and faults."""
    sentences = []
    for name, result in summary["policies"].items():
        counts = {
            "states outside X": result["violations"],
            "steps in collision": result["collisions"],
            "cases in which the guarantee was lost": result["cases_with_guarantee_lost"],
            "steps at which the monitor replaced the controller's input": result["rescues"],
            "steps at which the monitor overruled the policy": result["policy_faults"],
        }
        phrases = [f"{count} {text}" for text, count in counts.items() if count]
        if phrases and result["guaranteed"]:
            first = f" First in {result['notes'][0]}." if result["notes"] else ""
            sentences.append(f"{name}: {', '.join(phrases)}.{first}")
    return sentences


def unmatched_gaps(summary: SweepSummary) -> list[str]:
    """State in how many cases `idm-same-gap` could not match a policy's mean gap, if in any."""
    return [
        f"In {missed} of {summary['cases']} cases, no headway was found that gives {SAME_GAP} the "
        f"mean gap of {name}. They count all the same: see mean_gap_m."
        for name, result in summary["policies"].items()
        if "same_gap" in result and (missed := result["same_gap"]["cases_not_matched"])
    ]


def own_car_phrase(summary: SweepSummary) -> str | None:
    """Name the meter of the user's own car, or return None if the main table does not show it."""
    if not (meter := main_measure(summary).meter):
        return None
    return f"the {meter} meter of your {summary['scenario']['vehicle']['kind']} car"


def case_lengths(summary: SweepSummary) -> str:
    """Format the number of steps of a case, or its range if the cases differ."""
    shortest, longest = summary["fewest_steps"], summary["steps"]
    return str(longest) if shortest == longest else f"{shortest} to {longest}"


def policy_label(name: str, result: PolicyResult) -> str:
    """Return a policy's name, with a caveat if it has no guarantee or is only a bound."""
    if not result["guaranteed"]:
        return f"{name} (no guarantee)"
    return f"{name} (approximate bound)" if name == "hindsight" else name


def time_gaps(result: PolicyResult) -> str:
    """Format the median and the 95th percentile of a policy's time gap, in seconds."""
    median, high = result["median_time_gap_s"], result["p95_time_gap_s"]
    return "–" if median is None else f"{median:.1f} / {high:.1f}"


def percent_of_steps(
    result: PolicyResult, count: Literal["skips", "actuated_skips", "forced", "implausible_steps"]
) -> str:
    """Format one of a policy's counts, such as its skips, as a percentage of all its steps."""
    steps = result[count]
    return "–" if steps is None else f"{100 * steps / result['steps']:.1f}"


# Distances that differ by less than this fraction give the same saving, to the digit shown.
_SAME_DISTANCE = 1e-4

_Average = Literal["per km", "of total", "per case"]
_AVERAGES: tuple[_Average, ...] = ("per km", "of total", "per case")  # The fairest comes first.


def meter_table(summary: SweepSummary) -> Rows:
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
    """State where one meter shows a saving and another a loss, and what the meters left out."""
    if summary["measure"] != "fuel_g":
        return []
    readings = _readings(summary)
    paragraphs = [text for name in summary["policies"] if (text := _disagreement(name, readings))]
    paragraphs += unmatched_gaps(summary)
    if any(
        r.get("steps_over_limit") for by_policy in readings.values() for r in by_policy.values()
    ):
        paragraphs.append("A step is over the limit if it asks more than the meter's car can do.")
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
    """State that the road's grade in a trace affects only these meters' readings."""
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
            percent_of_steps(result, "implausible_steps"),
            str(result["collisions"]),
        ]
        for name, result in summary["policies"].items()
    ]


def compiled_table(table: Table, summary: SweepSummary) -> Rows:
    """Tabulate a sweep run with the exported C monitor beside the same cases run in Python."""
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
    """Return a policy's fuel by SUMO's own reading, in the form of any other meter's result.

    SUMO's reading scores every case.
    """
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
    """Return a meter's saving, or None if there is no baseline to measure it against.

    `average` says whether it is the saving per case, of the total or per km.
    """
    saved = reading["saving_per_km_percent"] if average == "per km" else reading["saving_percent"]
    if saved is None:
        return None
    return saved["per_case"] if average == "per case" else saved["of_total"]


def _saving_at_same_gap(result: PolicyResult, meter: str) -> Estimate | None:
    """Return a policy's saving per km against an IDM tuned to its mean gap, if that was run."""
    if not (same_gap := result.get("same_gap")):
        return None
    if meter in same_gap["meters"]:
        return same_gap["meters"][meter]["saving_per_km_percent"]["of_total"]
    return same_gap["fuel_saving_per_km_percent"]["of_total"]


def _disagreement(policy: str, readings: dict[str, dict[str, MeterResult]]) -> str | None:
    """Return a sentence if one meter shows a saving for this policy and another a loss.

    It concerns the first kind of saving (per case, of the total or per km) for which that happens.
    If there is none, the result is None.
    """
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
