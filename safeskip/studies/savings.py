"""What each policy saved in one finished run, read from its folder without writing there.

Sweeps and comparisons in a network are read into the same form, so that all that follows serves
both. The figures come from the folder's parts: the files, each with a checksum, in which every
release stores results as they are computed.
"""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import InputError
from safeskip.networks import summary as network_summary
from safeskip.networks.runs import STEADY, Design, RunStore, holds_runs
from safeskip.results.folder import FolderOfParts, describe_missing
from safeskip.results.statistics import Estimate, mean, per_case_savings, savings
from safeskip.scenarios import meters
from safeskip.scenarios.policies import BASELINE, POLICIES
from safeskip.storage import digest
from safeskip.sweeps.summary import Table
from safeskip.sweeps.sweep import SweepStore

# These columns of cases.csv count what went wrong behind the monitor.
_FAULTS = {
    "violations": "states outside X",
    "collisions": "steps in collision",
    "rescues": "steps at which the monitor replaced the controller's input",
    "policy_faults": "steps at which the monitor overruled the policy",
}


@dataclass(frozen=True)
class PolicySaving:
    """What one policy saved in one sweep or network comparison of a study.

    A network comparison has one for each share of piloted vehicles.
    """

    policy: str
    share: float | None
    """The share of piloted vehicles in a network, and None in a sweep."""
    samples: Array
    """The saving in each case or seed in per cent, of shape (cases,), with NaN if it has none."""
    further: dict[str, Estimate]
    """Other figures in per cent, such as the saving by another meter, by their columns' names."""
    counts: dict[str, float | None]
    """The counts that tell whether the run was safe, by their columns' names."""

    @property
    def saving(self) -> Estimate:
        """The mean saving in per cent, with its 95 % interval."""
        return mean(self.samples)


@dataclass(frozen=True)
class FinishedRun:
    """The settings and the savings of one finished sweep, or comparison in a network."""

    folder: Path
    network: str | None
    """The name of the road network, or None for a sweep."""
    scenario: str
    """The scenario's name."""
    keys: dict[str, Any]
    """The value of each dotted key of the scenario, and of all else that fixed the results."""
    measure: str
    """The column of cases.csv or vehicles.csv that the savings are of."""
    meter: str
    """The name of the meter that gives that column, which is "SUMO" for SUMO's own figures."""
    pairing: str
    """A digest of the seeds and the like that fix the cases.

    Two runs with the same digest can be compared case by case.
    """
    savings: list[PolicySaving]
    problems: list[str]
    """Sentences on violations, collisions and broken assumptions.

    The collisions and emergency brakings of a network are in its `summary` instead.
    """
    is_unsafe: bool
    summary: network_summary.NetworkSummary | None = None
    """The summary of a comparison in a network, or None for a sweep."""

    def saving_of(self, policy: str, share: float | None = None) -> PolicySaving | None:
        """Return what a policy saved, or None if the run lacks that policy or share."""
        matching = (each for each in self.savings if (each.policy, each.share) == (policy, share))
        return next(matching, None)


def read_run(folder: Path) -> FinishedRun:
    """Read a finished folder. Raises InputError if it holds no results, or lacks some."""
    if holds_runs(folder):
        return _read_network(RunStore(folder))
    store = SweepStore(folder)
    if "run" in store.identity:
        raise InputError(f"{folder} holds a single run, not a sweep")
    return _read_sweep(store)


def identity_keys(identity: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings on which a folder's results depend, with nested keys joined by dots.

    The scenario's name and description are left out. Files and a user's code are represented by a
    few digits of their checksums.
    """
    keys = dict(_leaves(identity["scenario"]))
    keys = {key: value for key, value in keys.items() if key not in ("name", "description")}
    if "network" in identity:
        keys["network"] = digest(identity["network"])[:8]
        keys |= {name: identity[name] for name in Design._fields}
    else:
        trace = identity["trace"]
        keys["trace"] = trace and f"{trace['file']} ({trace['sha256'][:8]})"
        keys["compiled"] = identity["compiled"]
    keys |= {f"code.{name}": digest(code)[:8] for name, code in identity["code"].items()}
    keys |= {f"revision.{name}": number for name, number in identity["revision"].items()}
    return keys | {"sumo": identity["sumo"]}


def _leaves(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted key and the value of each single setting in a nested mapping."""
    for name, value in section.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", _unwrapped(value)


def _unwrapped(value: Any) -> Any:
    """Return a vector or matrix of one number as that number, which is how users write it."""
    inner = value
    while isinstance(inner, list) and len(inner) == 1:
        inner = inner[0]
    return inner if isinstance(inner, int | float) else value


def _unfinished_error(store: FolderOfParts) -> InputError:
    missing = describe_missing([store], store.missing())
    return InputError(
        f"{store.folder} is not finished: {missing}. Finish it with: safeskip resume {store.folder}"
    )


def _read_sweep(store: SweepStore) -> FinishedRun:
    """Read a finished sweep's savings against no-skip, by the same measure as its main table."""
    identity, scenario = store.identity, store.identity["scenario"]
    policies = scenario["policies"]
    table = Table(policies, store.cases)
    for index in range(len(store.parts)):
        if (rows := store.read_part(index)) is None:
            raise _unfinished_error(store)
        table.add(rows)

    has_cars = not np.isnan(table[policies[0], "fuel_g"]).all()
    columns = ["fuel_g" if has_cars else "energy"]
    for name, meter in identity["meters"].items():
        columns.insert(0 if name == meters.leading(scenario) else len(columns), meter["column"])

    monitored = [name for name in policies if name not in POLICIES or POLICIES[name].monitored]
    faults = {name: _count_faults(table, name) for name in monitored}
    problems = [
        f"{name}: {', '.join(f'{count} {text}' for text, count in counts.items() if count)}."
        for name, counts in faults.items()
        if any(counts.values())
    ]
    unsafe_counts = (_FAULTS["violations"], _FAULTS["collisions"])
    trace = identity["trace"] and identity["trace"]["sha256"]
    return FinishedRun(
        folder=store.folder,
        network=None,
        scenario=store.name,
        keys=identity_keys(identity),
        measure=columns[0],
        meter=_meter_of(columns[0], identity),
        pairing=digest(scenario["seed"], store.cases, trace, scenario["plant"]["kind"]),
        savings=[_sweep_saving(table, policy, columns) for policy in policies],
        problems=problems,
        is_unsafe=any(counts[text] for counts in faults.values() for text in unsafe_counts),
    )


def _count_faults(table: Table, policy: str) -> dict[str, int]:
    """Count a policy's violations, collisions and other faults, keyed by their descriptions."""
    counts = {text: int(np.nansum(table[policy, column])) for column, text in _FAULTS.items()}
    lost = ~np.isnan(table[policy, "guarantee_lost_at"])
    return counts | {"cases in which the guarantee was lost": int(lost.sum())}


def _sweep_saving(table: Table, policy: str, columns: list[str]) -> PolicySaving:
    """Compute a policy's savings from these columns of cases.csv. The first is the main measure."""
    counts: dict[str, float | None] = {"violations": int(np.nansum(table[policy, "violations"]))}
    if policy == BASELINE or (BASELINE, columns[0]) not in table.columns:
        return PolicySaving(policy, None, np.full(table.cases, np.nan), {}, counts)
    used, baseline = table[policy, columns[0]], table[BASELINE, columns[0]]
    scored = ~np.isnan(used + baseline)
    further = {"saving_of_total": savings(used[scored], baseline[scored])["of_total"]}
    for column in columns[1:]:
        by_case = per_case_savings(table[policy, column], table[BASELINE, column])
        further[f"{column}_saving"] = mean(by_case)
    return PolicySaving(policy, None, per_case_savings(used, baseline), further, counts)


def _read_network(store: RunStore) -> FinishedRun:
    """Read a finished comparison in a network, with the piloted share's savings against sigma-0."""
    if store.missing():
        raise _unfinished_error(store)
    with tempfile.TemporaryDirectory() as scratch:  # Summarising writes files, so a copy is used.
        copy = store.copy_to(Path(scratch))
        shutil.copytree(store.folder / "parts", copy.folder / "parts")
        summary = network_summary.finish(copy)
    measures = list(summary["measures"])
    measures = measures[: measures.index(network_summary.TIME)]  # fuel and electricity
    results = {(each["group"], each["driver"], each["share"]): each for each in summary["results"]}

    found = []
    for share in store.design.shares:
        for policy in store.design.policies:
            chosen, everyone = results["chosen", policy, share], results["all", policy, share]
            changes = chosen["against"][STEADY]
            further = {
                f"{key.removesuffix('_per_km')}_saving": mean(-_by_seed(changes[key]))
                for key in measures[1:]
            }
            further["saving_of_all"] = mean(-_by_seed(everyone["against"][STEADY][measures[0]]))
            further["added_time"] = mean(_by_seed(changes[network_summary.TIME]))
            counts = {"collisions": everyone["collisions"]["value"]}
            samples = -_by_seed(changes[measures[0]])
            found.append(PolicySaving(policy, share, samples, further, counts))

    problems = []
    if store.meters_jitter:
        problems.append(
            "its further meters charged for the jitter of SUMO's drivers, so their savings are "
            "overstated."
        )
    keys = identity_keys(store.identity)
    pairing = digest(keys["network"], store.design.seeds)
    keys["network"] = f"{store.name} ({keys['network']})"
    measure = measures[0].removesuffix("_per_km")
    return FinishedRun(
        folder=store.folder,
        network=store.name,
        scenario=store.identity["scenario"]["name"],
        keys=keys,
        measure=measure,
        meter=_meter_of(measure, store.identity),
        pairing=pairing,
        savings=found,
        problems=problems,
        is_unsafe=network_summary.adds_collisions(summary),
        summary=summary,
    )


def _meter_of(column: str, identity: Mapping[str, Any]) -> str:
    """Return the name of the folder's meter that fills a column, or "SUMO" if none does."""
    names = (name for name, meter in identity["meters"].items() if meter["column"] == column)
    return next(names, "SUMO")


def _by_seed(change: network_summary.Change) -> Array:
    """Return the change against a baseline in each seed, of shape (seeds,), with NaN for none."""
    return np.array(change["by_seed"], dtype=float)
