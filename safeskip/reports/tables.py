"""Tables of text: the formats of their cells, and their layout for a terminal or for Markdown."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from safeskip.driving.cars import FLOWING
from safeskip.results.statistics import Estimate
from safeskip.scenarios import meters
from safeskip.scenarios.policies import SAME_GAP
from safeskip.sweeps.summary import PolicyResult, SweepSummary

Rows = list[list[str]]
"""The cells of a table, row by row. The first row is the header."""


def as_text(rows: Rows, labels: int = 1) -> str:
    """Lay a table out in columns, with the first `labels` aligned left and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        left = map(str.ljust, row[:labels], widths)
        right = map(str.rjust, row[labels:], widths[labels:])
        return "  ".join([*left, *right])

    return "\n".join(map(line, rows))


def as_markdown(rows: Rows) -> str:
    """Lay a table out in Markdown."""
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def estimate(mean: Estimate | None, digits: int = 1) -> str:
    """Format a mean and the half-width of its interval, or a dash if there is no mean.

    If more than one decimal is asked for, a mean below 0.1 gets three significant digits, so that
    an energy in small units can still be read.

    Examples
    --------
    >>> estimate({"value": 12.34, "low": 11.84, "high": 12.84})
    '12.3 ± 0.5'
    """
    if not mean or (value := mean["value"]) is None:
        return "–"
    if 0 < abs(value) < 0.1 and digits > 1:
        digits = 2 - math.floor(math.log10(abs(value)))
    half_width = "" if mean["high"] is None else f" ± {mean['high'] - value:.{digits}f}"
    return f"{value:z.{digits}f}{half_width}"


def number(value: float | None) -> str:
    """Format a number with two decimals, or a dash for None."""
    return "–" if value is None else f"{value:z.2f}"


def join_with_and(phrases: Sequence[str]) -> str:
    """Join one or more phrases as in "a, b and c"."""
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last


class Measure(NamedTuple):
    """The fuel, electricity or energy whose use a sweep's main table and figures show."""

    meter: str | None
    """None for SUMO's own reading, and for the energy of a plant that is not a car."""
    column: str
    """Its column in cases.csv."""
    quantity: str
    unit: str


def main_measure(summary: SweepSummary) -> Measure:
    """Return the meter of the user's own car if there is one, and otherwise the sweep's measure."""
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
    return f"{summary['name']}: {size}, seed {summary['seed']}{metered}; ± is the 95 % interval"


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
                share(result, "skips"),
                share(result, "actuated_skips"),
                share(result, "forced"),
                str(result["violations"]),
                time_gaps(result) if has_cars else estimate(result["tracking_error"], 3),
            ]
        )
    return table


def legend(summary: SweepSummary) -> str:
    """Return the paragraph that explains the columns of a sweep's main table."""
    text = (
        "Savings are against no-skip, the controller at every step. A skip is a step without it, "
        "actuated if it still applies an input. A forced step allows no skip. A violation is a "
        "state outside the safe set."
    )
    if summary["measure"] == "energy":
        text += (
            " Energy sums the inputs' sizes, and the tracking error is the mean distance from the "
            "operating point, with each state in its own scale."
        )
    else:
        text += (
            f" The time gap is a case's median / 95th percentile above {FLOWING:g} m/s, averaged "
            "over the cases. A longer gap saves fuel by itself."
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
    """State in how many cases SAME_GAP could not be given a policy's mean gap, if in any."""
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


def share(
    result: PolicyResult, count: Literal["skips", "actuated_skips", "forced", "implausible_steps"]
) -> str:
    """Format one of a policy's counts as a percentage of its steps."""
    steps = result[count]
    return "–" if steps is None else f"{100 * steps / result['steps']:.1f}"
