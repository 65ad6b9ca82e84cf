"""A summary as tables of text, for the terminal and the report."""

import math
from typing import Any, NamedTuple

from safeskip.driving.cars import FLOWING
from safeskip.scenarios import meters
from safeskip.scenarios.policies import SAME_GAP

Rows = list[list[str]]


class Measure(NamedTuple):
    """What the main table and the figures show the use of."""

    meter: str | None
    """None for SUMO's own reading, and for the energy of a plant that is no car."""
    column: str
    quantity: str
    unit: str


def main_measure(summary: dict[str, Any]) -> Measure:
    """The meter of the user's own car if there is one, and otherwise the sweep's own measure."""
    if summary["measure"] == "energy":
        return Measure(None, "energy", "energy", "")
    if not (name := meters.leading(summary["scenario"])):
        return Measure(None, "fuel_g", "fuel", "g")
    column, unit = (summary["meters"][name][key] for key in ("column", "unit"))
    return Measure(name, column, "electricity" if unit == "Wh" else "fuel", unit)


def estimate(value: dict[str, float | None] | None, digits: int = 1) -> str:
    """A mean and the half-width of its interval."""
    if not value or value["value"] is None:
        return "–"
    if 0 < abs(value["value"]) < 0.1 and digits > 1:  # An energy in small units keeps its digits.
        digits = 2 - math.floor(math.log10(abs(value["value"])))
    half = "" if value["high"] is None else f" ± {value['high'] - value['value']:.{digits}f}"
    return f"{value['value']:z.{digits}f}{half}"


def main_table(summary: dict[str, Any]) -> Rows:
    """Fuel or energy, savings, skips and safety. The first row is the header."""
    cars = summary["measure"] == "fuel_g"
    meter, column, quantity, unit = main_measure(summary)
    rows = [["policy", *([f"{quantity} {unit}/case", f"{unit}/km"] if cars else ["energy/case"])]]
    rows[0] += ["saving/case %", "saving of total %", "skips %", "actuated %", "forced %"]
    rows[0] += ["violations", "time gap s" if cars else "tracking error"]
    for name, result in summary["policies"].items():
        if meter:
            reading = result["meters"][meter]
            used, per_km = reading["used"], reading["used_per_km"]
            saving = reading["saving_percent"] or {}
        else:
            used, per_km = result[column], result["fuel_g_per_km"] if cars else None
            saving = result[f"{quantity}_saving_percent"] or {}
        rows.append(
            [
                label(name, result),
                estimate(used["per_case"], 2),
                *([number(per_km)] if cars else []),
                *(estimate(saving.get(average)) for average in ("per_case", "of_total")),
                *(share(result, count) for count in ("skips", "actuated_skips", "forced")),
                str(result["violations"]),
                time_gaps(result) if cars else estimate(result["tracking_error"], 3),
            ]
        )
    return rows


def heading(summary: dict[str, Any]) -> str:
    """The line above the main table."""
    meter = own_car(summary) or summary["emission_class"]
    size = f"{summary['cases']} × {lengths(summary)} steps"
    metered = f", {meter}" if meter else ""
    return f"{summary['name']}: {size}, seed {summary['seed']}{metered}; ± is the 95 % interval"


def own_car(summary: dict[str, Any]) -> str | None:
    """A phrase for the meter of the user's own car, if the main table shows that."""
    if not (meter := main_measure(summary).meter):
        return None
    return f"the {meter} meter of your {summary['scenario']['vehicle']['kind']} car"


def lengths(summary: dict[str, Any]) -> str:
    """The steps of a case, or their range."""
    fewest, most = summary["fewest_steps"], summary["steps"]
    return str(most) if fewest == most else f"{fewest} to {most}"


def legend(summary: dict[str, Any]) -> str:
    """What the main table's columns mean."""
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


def ride_table(summary: dict[str, Any]) -> Rows:
    """How the ego car was driven."""
    columns = {
        "RMS acceleration m/s²": "rms_acceleration_mps2",
        "RMS jerk m/s³": "rms_jerk_mps3",
        "hardest braking m/s²": "min_acceleration_mps2",
        "hardest acceleration m/s²": "max_acceleration_mps2",
        "least time gap s": "min_time_gap_s",
        "least gap m": "min_gap_m",
    }
    rows = [["policy", *columns, "speed change m/s", "implausible steps %", "collisions"]]
    for name, result in summary["policies"].items():
        numbers = [number(result[column]) for column in columns.values()]
        change, implausible = (
            estimate(result["speed_change_mps"]),
            share(result, "implausible_steps"),
        )
        rows.append([label(name, result), *numbers, change, implausible, str(result["collisions"])])
    return rows


def problems(summary: dict[str, Any]) -> list[str]:
    """Everything that went wrong or was assumed in vain, a sentence each."""
    found = []
    for name, result in summary["policies"].items():
        counts = {
            "violations": "states outside X",
            "collisions": "steps in collision",
            "cases_with_guarantee_lost": "cases in which the guarantee was lost",
            "rescues": "steps at which the monitor replaced the controller's input",
            "policy_faults": "steps at which the monitor overruled the policy",
        }
        listed = [f"{result[count]} {text}" for count, text in counts.items() if result[count]]
        if listed and result["guaranteed"]:
            first = f" First in {result['notes'][0]}." if result["notes"] else ""
            found.append(f"{name}: {', '.join(listed)}.{first}")
    return found


def unmatched_gaps(summary: dict[str, Any]) -> list[str]:
    """A sentence, if in some case the baseline at the same gap could not be given that gap."""
    return [
        f"In {missed} of {summary['cases']} cases, no headway was found that gives {SAME_GAP} the "
        f"mean gap of {name}. They count all the same: see mean_gap_m."
        for name, result in summary["policies"].items()
        if (missed := result.get("same_gap", {}).get("cases_not_matched"))
    ]


def label(name: str, result: dict[str, Any]) -> str:
    if not result["guaranteed"]:
        return f"{name} (no guarantee)"
    return f"{name} (approximate bound)" if name == "hindsight" else name


def time_gaps(result: dict[str, Any]) -> str:
    """The median and the 95th percentile."""
    median, high = result["median_time_gap_s"], result["p95_time_gap_s"]
    return "–" if median is None else f"{median:.1f} / {high:.1f}"


def share(result: dict[str, Any], count: str) -> str:
    """A count as a percentage of the steps."""
    return f"{100 * result[count] / result['steps']:.1f}"


def as_text(rows: Rows, labels: int = 1) -> str:
    """Aligned columns: so many of labels, and then figures."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        left = map(str.ljust, row[:labels], widths)
        return "  ".join([*left, *map(str.rjust, row[labels:], widths[labels:])])

    return "\n".join(map(line, rows))


def as_markdown(rows: Rows) -> str:
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def number(value: float | None) -> str:
    return "–" if value is None else f"{value:z.2f}"
