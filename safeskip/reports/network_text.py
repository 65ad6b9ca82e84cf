"""The summary of a network's runs in sentences, for the terminal and the report."""

from typing import Any

from safeskip.networks.design import OWN, STEADY
from safeskip.networks.summary import TIME, Result, excesses
from safeskip.reports.network_tables import COUNTS
from safeskip.reports.tables import estimate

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
        for result, count in excesses(summary, "value" if is_alone else "low")
    ]


def _who(result: Result) -> str:
    return f"{result['driver']} at {100 * result['share']:g} %"
