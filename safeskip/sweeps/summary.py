"""The summary of a sweep: each policy's totals and savings, with their 95 % intervals.

`SweepSummary` is the content of summary.json, and `summarise` computes it from the `Table` of
the numbers in cases.csv.
"""

import importlib.metadata
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, Literal, NotRequired, TypedDict

import numpy as np

from safeskip import __version__
from safeskip.arrays import Array
from safeskip.results.migrations import SweepIdentity
from safeskip.results.statistics import Estimate, Savings, mean, savings, savings_per_km
from safeskip.scenarios.policies import BASELINE, FORESIGHTED, SAME_GAP
from safeskip.sweeps.closed_loop import is_same_gap
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import COLUMNS, Row

FORMAT = 1
_NUMERIC_COLUMNS = [name for name in COLUMNS if name not in ("case", "policy", "note", "run")]
_numeric_cells = attrgetter(*_NUMERIC_COLUMNS)
_MAX_NOTES = 5  # for each policy


class Consumption(TypedDict):
    """The fuel or energy that a policy used: the sum over the cases, and the mean of a case."""

    total: float | None
    per_case: Estimate


class MeterRecord(TypedDict):
    """The unit of a meter other than SUMO's own, and the columns of cases.csv with its readings."""

    column: str
    over_limit_column: str
    unit: str


class MeterResult(TypedDict):
    """A policy's consumption and savings by one meter, over the cases that the meter scored.

    The savings cover the cases that were scored under the baseline too. They are None for the
    baseline itself, and in a sweep without it.
    """

    used: Consumption
    used_per_km: float | None
    saving_percent: Savings | None
    saving_per_km_percent: Savings | None
    cases_not_scored: int
    steps_over_limit: NotRequired[int]
    """The number of steps that exceeded the meter's limit. SUMO's own meter has no such count."""


class SameGapMeterResult(TypedDict):
    """A policy's saving per km against idm-same-gap, by one meter other than SUMO's own."""

    saving_per_km_percent: Savings


class SameGapResult(TypedDict):
    """A policy's savings per km against SUMO's IDM, tuned to the policy's mean gap in each case."""

    fuel_saving_per_km_percent: Savings
    meters: dict[str, SameGapMeterResult]
    cases_not_matched: int


class CarResult(TypedDict, total=False):
    """A policy's results on fuel, comfort and gaps, which only a car has.

    The fuel is SUMO's own reading.
    """

    fuel_g: Consumption
    fuel_g_per_km: float | None
    fuel_saving_percent: Savings | None
    fuel_saving_per_km_percent: Savings | None
    distance_m: float
    speed_change_mps: Estimate
    rms_acceleration_mps2: float | None
    rms_jerk_mps3: float | None
    min_gap_m: float | None
    min_acceleration_mps2: float | None
    min_time_gap_s: float | None
    max_gap_m: float | None
    max_acceleration_mps2: float | None
    mean_gap_m: float | None
    median_time_gap_s: float | None
    p95_time_gap_s: float | None
    meters: dict[str, MeterResult]
    same_gap: SameGapResult
    """The savings against idm-same-gap, present only for the policy whose mean gap it kept."""


class PolicyResult(CarResult):
    """One policy's results over all cases. Each count is the sum of a column of cases.csv.

    A count is None if it does not apply, as the monitor's counts do not to SUMO's drivers.
    """

    guaranteed: bool
    """Whether the policy ran behind the monitor."""
    knows_future: bool
    energy: Consumption
    energy_saving_percent: Savings | None
    steps: int
    skips: int | None
    actuated_skips: int | None
    forced: int | None
    violations: int | None
    collisions: int | None
    outside_invariant: int | None
    outside_disturbances: int | None
    rescues: int | None
    policy_faults: int | None
    implausible_steps: int | None
    cases_with_guarantee_lost: int
    notes: list[str]
    """The first few notes of cases.csv, each with its case and step."""
    tracking_error: NotRequired[Estimate | None]
    """The mean scaled distance of the state from the operating point. A car has none."""
    training: NotRequired[dict[str, Any]]
    """A learned policy's record of its training, with the checksum of its weights."""


class SweepSummary(TypedDict):
    """The content of a sweep's summary.json."""

    format: int
    name: str
    seed: int
    cases: int
    steps: int
    """The length of the longest case. The cases of a trace may differ in length."""
    fewest_steps: int
    measure: Literal["fuel_g", "energy"]
    emission_class: str | None
    baseline: str | None
    meters: dict[str, MeterRecord]
    policies: dict[str, PolicyResult]
    trace: dict[str, Any] | None
    graded: bool
    """Whether the replayed trace gives the grade of the road."""
    revision: dict[str, int]
    versions: dict[str, str | None]
    scenario: dict[str, Any]


class Table:
    """The numbers of cases.csv, for `cases` consecutive cases beginning with the case `first`.

    `table[policy, column]` has the shape (cases,), with NaN for an empty cell.
    """

    def __init__(self, policies: Sequence[str], cases: int, first: int = 0) -> None:
        self.columns: dict[tuple[str, str], Array] = {}
        self.notes: dict[str, list[str]] = {policy: [] for policy in policies}
        self.cases, self.first = cases, first

    def add(self, rows: Iterable[Row]) -> None:
        """Enter these rows of cases.csv, and keep each monitored policy's first few notes."""
        by_policy: dict[str, list[Row]] = {}
        for row in rows:
            by_policy.setdefault(row.policy, []).append(row)
            if row.note and row.rescues is not None and len(self.notes[row.policy]) < _MAX_NOTES:
                self.notes[row.policy].append(describe(row))
        for policy, policy_rows in by_policy.items():
            indices = np.array([row.case for row in policy_rows]) - self.first
            columns = [*_NUMERIC_COLUMNS, *policy_rows[0].metered]
            values = [[*_numeric_cells(row), *row.metered.values()] for row in policy_rows]
            for column, cells in zip(columns, np.array(values, float).T, strict=True):
                self._column(policy, column)[indices] = cells

    def include(self, other: "Table") -> None:
        """Copy into this table the numbers and notes of another, which holds the next cases."""
        start = other.first - self.first
        for key, values in other.columns.items():
            self._column(*key)[start : start + other.cases] = values
        for policy, notes in other.notes.items():
            self.notes[policy] = (self.notes[policy] + notes)[:_MAX_NOTES]

    def __getitem__(self, key: tuple[str, str]) -> Array:
        return self.columns[key]

    def _column(self, policy: str, column: str) -> Array:
        """Return a column, which is created empty if it is new."""
        if (policy, column) not in self.columns:
            self.columns[policy, column] = np.full(self.cases, np.nan)
        return self.columns[policy, column]


def describe(row: Row) -> str:
    """Return the note in a cases.csv row, after its case and the step that lost the guarantee."""
    step = "" if row.guarantee_lost_at is None else f", step {row.guarantee_lost_at}"
    return f"case {row.case}{step}: {row.note}"


def summarise(
    table: Table, experiment: Experiment, identity: SweepIdentity, version: str = __version__
) -> SweepSummary:
    """Compute the summary of a finished sweep.

    `identity` is the results folder's record of everything that fixes the results, and `version`
    is the version of safeskip that began the sweep.
    """
    settings, has_cars = experiment.settings, experiment.has_cars
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "highspy", "osqp")}
    meters = identity["meters"]
    return {
        "format": FORMAT,
        "name": settings.name,
        "seed": settings.seed,
        "cases": experiment.cases,
        "steps": experiment.steps,
        "fewest_steps": int(table[experiment.policies[0], "steps"].min()),
        "measure": "fuel_g" if has_cars else "energy",
        "emission_class": settings.emission_class if has_cars else None,
        "baseline": BASELINE if BASELINE in experiment.policies else None,
        "meters": meters,
        "policies": {
            policy: _policy_result(table, experiment, policy, meters)
            for policy in experiment.policies
        },
        "trace": identity["trace"],
        "graded": bool(experiment.replay and experiment.replay.grades is not None),
        "revision": identity["revision"],
        "versions": {
            "safeskip": version,
            "sumo": identity["sumo"],
            "python": platform.python_version(),
            **libraries,
        },
        "scenario": identity["scenario"],
    }


def is_unsafe(summary: SweepSummary) -> bool:
    """Return whether a policy behind the monitor left the safe set X or collided."""
    monitored = (result for result in summary["policies"].values() if result["guaranteed"])
    return any(result["violations"] or result["collisions"] for result in monitored)


def _policy_result(
    table: Table, experiment: Experiment, policy: str, meters: Mapping[str, MeterRecord]
) -> PolicyResult:
    """Compute one policy's totals and savings over all cases from its columns of cases.csv."""

    def count(column: str) -> int | None:
        total = _reduce(table[policy, column], np.sum)
        return None if total is None else int(total)

    has_baseline = policy != BASELINE and BASELINE in experiment.policies
    energy = table[policy, "energy"]
    energy_saving = savings(energy, table[BASELINE, "energy"]) if has_baseline else None
    result: PolicyResult = {
        "guaranteed": policy in experiment.monitored,
        "knows_future": policy in FORESIGHTED,
        "energy": {"total": _reduce(energy, np.sum), "per_case": mean(energy)},
        "energy_saving_percent": energy_saving,
        "steps": int(table[policy, "steps"].sum()),
        "skips": count("skips"),
        "actuated_skips": count("actuated_skips"),
        "forced": count("forced"),
        "violations": count("violations"),
        "collisions": count("collisions"),
        "outside_invariant": count("outside_invariant"),
        "outside_disturbances": count("outside_disturbances"),
        "rescues": count("rescues"),
        "policy_faults": count("policy_faults"),
        "implausible_steps": count("implausible_steps"),
        "cases_with_guarantee_lost": int((~np.isnan(table[policy, "guarantee_lost_at"])).sum()),
        "notes": table.notes[policy],
    }
    if experiment.has_cars:
        result = {**result, **_car_result(table, policy, meters, has_baseline)}
        if policy == experiment.matched:
            result["same_gap"] = _same_gap_result(table, policy, meters)
    else:
        errors = table[policy, "tracking_error"]  # Parts stored by earlier versions may lack it.
        result["tracking_error"] = None if np.isnan(errors).any() else mean(errors)
    if neural_network := experiment.networks.get(policy):
        result["training"] = {**neural_network.record, "sha256": neural_network.checksum}
    return result


def _car_result(
    table: Table, policy: str, meters: Mapping[str, MeterRecord], has_baseline: bool
) -> CarResult:
    """Compute one policy's results on fuel, comfort and gaps over all cases of a car."""

    def over_cases(column: str, reduction: Callable[[Array], Any]) -> float | None:
        return _reduce(table[policy, column], reduction)

    def mean_of_gaps(column: str) -> float | None:
        # Parts stored by earlier versions may lack these columns.
        is_complete = not np.isnan(table[policy, "mean_gap_m"]).any()
        return over_cases(column, np.mean) if is_complete else None

    fuel = _meter_result(table, policy, "fuel_g", has_baseline)
    by_meter = {}
    for name, meter in meters.items():
        by_meter[name] = _meter_result(table, policy, meter["column"], has_baseline)
        by_meter[name]["steps_over_limit"] = int(table[policy, meter["over_limit_column"]].sum())
    return {
        "fuel_g": fuel["used"],
        "fuel_g_per_km": fuel["used_per_km"],
        "fuel_saving_percent": fuel["saving_percent"],
        "fuel_saving_per_km_percent": fuel["saving_per_km_percent"],
        "distance_m": float(table[policy, "distance_m"].sum()),
        "speed_change_mps": mean(table[policy, "speed_change_mps"]),
        "rms_acceleration_mps2": over_cases("rms_acceleration_mps2", _root_mean_square),
        "rms_jerk_mps3": over_cases("rms_jerk_mps3", _root_mean_square),
        "min_gap_m": over_cases("min_gap_m", np.min),
        "min_acceleration_mps2": over_cases("min_acceleration_mps2", np.min),
        "min_time_gap_s": over_cases("min_time_gap_s", np.min),
        "max_gap_m": over_cases("max_gap_m", np.max),
        "max_acceleration_mps2": over_cases("max_acceleration_mps2", np.max),
        "mean_gap_m": mean_of_gaps("mean_gap_m"),
        "median_time_gap_s": mean_of_gaps("median_time_gap_s"),
        "p95_time_gap_s": mean_of_gaps("p95_time_gap_s"),
        "meters": by_meter,
    }


def _meter_result(table: Table, policy: str, column: str, has_baseline: bool) -> MeterResult:
    """Compute a policy's consumption and savings from the column of one meter."""
    used, distance = table[policy, column], table[policy, "distance_m"]
    scored = ~np.isnan(used)
    total, km = float(used[scored].sum()), float(distance[scored].sum() / 1000)
    result: MeterResult = {
        "used": {"total": total if scored.any() else None, "per_case": mean(used)},
        "used_per_km": total / km if km else None,
        "saving_percent": None,
        "saving_per_km_percent": None,
        "cases_not_scored": int((~scored).sum()),
    }
    if has_baseline:
        paired = _paired_columns(table, policy, BASELINE, column)
        result["saving_percent"] = savings(*paired[:2])
        result["saving_per_km_percent"] = savings_per_km(*paired)
    return result


def _same_gap_result(table: Table, policy: str, meters: Mapping[str, MeterRecord]) -> SameGapResult:
    """Compute a policy's savings per km against idm-same-gap, by SUMO's meter and by each other."""

    def saving(column: str) -> Savings:
        return savings_per_km(*_paired_columns(table, policy, SAME_GAP, column))

    matched = is_same_gap(table[SAME_GAP, "mean_gap_m"], table[policy, "mean_gap_m"])
    return {
        "fuel_saving_per_km_percent": saving("fuel_g"),
        "meters": {
            name: {"saving_per_km_percent": saving(meter["column"])}
            for name, meter in meters.items()
        },
        "cases_not_matched": int((~matched).sum()),
    }


def _paired_columns(table: Table, policy: str, baseline: str, column: str) -> list[Array]:
    """Return the policy's and the baseline's consumption, and then their distances, by case.

    Only the cases that the meter scored under both are included.
    """
    scored = ~np.isnan(table[policy, column] + table[baseline, column])
    return [
        table[policy, column][scored],
        table[baseline, column][scored],
        table[policy, "distance_m"][scored],
        table[baseline, "distance_m"][scored],
    ]


def _reduce(values: Array, reduction: Callable[[Array], Any]) -> float | None:
    """Reduce the values that are not NaN to one number, or return None if there are none."""
    values = values[~np.isnan(values)]
    return float(reduction(values)) if len(values) else None


def _root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
