"""summary.json: totals, savings and their 95 % intervals."""

import importlib.metadata
import platform
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from safeskip import __version__
from safeskip.arrays import Array
from safeskip.results.statistics import (
    mean,
    savings,
    savings_per_km,
)
from safeskip.scenarios.policies import BASELINE, FORESIGHTED, SAME_GAP
from safeskip.sweeps.closed_loop import is_same_gap
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import COLUMNS, Row

FORMAT = 1
_NUMBERS = [name for name in COLUMNS if name not in ("case", "policy", "note", "run")]
_numbers = attrgetter(*_NUMBERS)
_USUAL_GAPS = ("mean_gap_m", "median_time_gap_s", "p95_time_gap_s")
_SHOWN = 5  # notes for each policy
_COUNTED = (
    *("steps", "skips", "actuated_skips", "forced", "violations", "collisions"),
    *("outside_invariant", "outside_disturbances", "rescues", "policy_faults", "implausible_steps"),
)


class Table:
    """The numbers of cases.csv: `table[policy, column]` has a value for each case, or NaN."""

    def __init__(self, policies: Sequence[str], cases: int, first: int = 0) -> None:
        self.columns: dict[tuple[str, str], Array] = {}
        self.notes: dict[str, list[str]] = {policy: [] for policy in policies}
        self.cases, self.first = cases, first

    def add(self, rows: Iterable[Row]) -> None:
        by_policy: dict[str, list[Row]] = {}
        for row in rows:
            by_policy.setdefault(row.policy, []).append(row)
            if row.note and row.rescues is not None and len(self.notes[row.policy]) < _SHOWN:
                self.notes[row.policy].append(describe(row))
        for policy, some in by_policy.items():
            places = np.array([row.case for row in some]) - self.first
            values = np.array([[*_numbers(row), *row.metered.values()] for row in some], float)
            for column, cells in zip([*_NUMBERS, *some[0].metered], values.T, strict=True):
                self._column(policy, column)[places] = cells

    def include(self, other: "Table") -> None:
        """Add the table of the cases that come next."""
        for key, values in other.columns.items():
            self._column(*key)[other.first - self.first :][: other.cases] = values
        for policy, notes in other.notes.items():
            self.notes[policy] = (self.notes[policy] + notes)[:_SHOWN]

    def __getitem__(self, key: tuple[str, str]) -> Array:
        return self.columns[key]

    def _column(self, policy: str, column: str) -> Array:
        if (policy, column) not in self.columns:
            self.columns[policy, column] = np.full(self.cases, np.nan)
        return self.columns[policy, column]


def describe(row: Row) -> str:
    """A row's note, with its case and step."""
    step = "" if row.guarantee_lost_at is None else f", step {row.guarantee_lost_at}"
    return f"case {row.case}{step}: {row.note}"


def summarise(
    table: Table, experiment: Experiment, identity: dict[str, Any], version: str = __version__
) -> dict[str, Any]:
    """The content of summary.json. `version` is that of the safeskip that began the sweep."""
    settings, cars = experiment.settings, experiment.has_cars
    versions = {name: importlib.metadata.version(name) for name in ("numpy", "highspy", "osqp")}
    meters = identity["meters"]
    results = {name: _of_policy(table, experiment, name, meters) for name in experiment.policies}
    return {
        "format": FORMAT,
        "name": settings.name,
        "seed": settings.seed,
        "cases": experiment.cases,
        "steps": experiment.steps,
        "fewest_steps": int(table[experiment.policies[0], "steps"].min()),
        "measure": "fuel_g" if cars else "energy",
        "emission_class": settings.emission_class if cars else None,
        "baseline": BASELINE if BASELINE in experiment.policies else None,
        "meters": meters,
        "policies": results,
        "trace": identity["trace"],
        "graded": bool(experiment.replay and experiment.replay.grades is not None),
        "revision": identity["revision"],
        "versions": {
            "safeskip": version,
            "sumo": identity["sumo"],
            "python": platform.python_version(),
            **versions,
        },
        "scenario": identity["scenario"],
    }


def _of_policy(
    table: Table, experiment: Experiment, name: str, meters: Mapping[str, Any]
) -> dict[str, Any]:
    def over_cases(column: str, reduce: Any) -> float | None:
        values = table[name, column][~np.isnan(table[name, column])]
        return float(reduce(values)) if len(values) else None

    compared = name != BASELINE and BASELINE in experiment.policies
    energy_saving = savings(table[name, "energy"], table[BASELINE, "energy"]) if compared else None
    result: dict[str, Any] = {
        "guaranteed": name in experiment.monitored,
        "knows_future": name in FORESIGHTED,
        "energy": {"total": over_cases("energy", np.sum), "per_case": mean(table[name, "energy"])},
        "energy_saving_percent": energy_saving,
        **{c: None if (n := over_cases(c, np.sum)) is None else int(n) for c in _COUNTED},
        "cases_with_guarantee_lost": int((~np.isnan(table[name, "guarantee_lost_at"])).sum()),
        "notes": table.notes[name],
    }
    if experiment.has_cars:
        fuel = _of_meter(table, name, "fuel_g", compared)
        result |= {
            "fuel_g": fuel["used"],
            "fuel_g_per_km": fuel["used_per_km"],
            "fuel_saving_percent": fuel["saving_percent"],
            "fuel_saving_per_km_percent": fuel["saving_per_km_percent"],
            "distance_m": over_cases("distance_m", np.sum),
            "speed_change_mps": mean(table[name, "speed_change_mps"]),
            **{c: over_cases(c, _rms) for c in ("rms_acceleration_mps2", "rms_jerk_mps3")},
            **{c: over_cases(c, np.min) for c in _NUMBERS if c.startswith("min_")},
            **{c: over_cases(c, np.max) for c in _NUMBERS if c.startswith("max_")},
        }
        measured = not np.isnan(table[name, "mean_gap_m"]).any()  # Not in every stored part.
        result |= {c: over_cases(c, np.mean) if measured else None for c in _USUAL_GAPS}
        result["meters"] = {
            meter: _of_meter(table, name, record["column"], compared)
            | {"steps_over_limit": int(table[name, record["over_limit_column"]].sum())}
            for meter, record in meters.items()
        }
        if name == experiment.matched:
            columns = {meter: record["column"] for meter, record in meters.items()}
            result["same_gap"] = _against_same_gap(table, name, columns)
    else:
        errors = table[name, "tracking_error"]  # Not in every stored part.
        result["tracking_error"] = None if np.isnan(errors).any() else mean(errors)
    if network := experiment.networks.get(name):
        result["training"] = {**network.record, "sha256": network.checksum}
    return result


def _of_meter(table: Table, name: str, column: str, compared: bool) -> dict[str, Any]:
    """Over the cases that were scored. A saving is over those scored under the baseline too."""
    used, distance = table[name, column], table[name, "distance_m"]
    scored = ~np.isnan(used)
    total, km = float(used[scored].sum()), float(distance[scored].sum() / 1000)
    result = {
        "used": {"total": total if scored.any() else None, "per_case": mean(used)},
        "used_per_km": total / km if km else None,
        "saving_percent": None,
        "saving_per_km_percent": None,
        "cases_not_scored": int((~scored).sum()),
    }
    if compared:
        paired = _paired(table, name, BASELINE, column)
        result["saving_percent"] = savings(*paired[:2])
        result["saving_per_km_percent"] = savings_per_km(*paired)
    return result


def _against_same_gap(table: Table, name: str, columns: Mapping[str, str]) -> dict[str, Any]:
    """The savings per km against SAME_GAP: by SUMO's reading, and by the meters' `columns`."""

    def saved(column: str) -> dict[str, Any]:
        return savings_per_km(*_paired(table, name, SAME_GAP, column))

    met = is_same_gap(table[SAME_GAP, "mean_gap_m"], table[name, "mean_gap_m"])
    return {
        "fuel_saving_per_km_percent": saved("fuel_g"),
        "meters": {meter: {"saving_per_km_percent": saved(c)} for meter, c in columns.items()},
        "cases_not_matched": int((~met).sum()),
    }


def _paired(table: Table, name: str, baseline: str, column: str) -> list[Array]:
    """The use of each and then the distance of each, in the cases scored under both."""
    both = ~np.isnan(table[name, column] + table[baseline, column])
    return [table[policy, c][both] for c in (column, "distance_m") for policy in (name, baseline)]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def is_unsafe(summary: dict[str, Any]) -> bool:
    """Whether a policy behind the monitor left X or collided."""
    guarded = (result for result in summary["policies"].values() if result["guaranteed"])
    return any(result["violations"] or result["collisions"] for result in guarded)
