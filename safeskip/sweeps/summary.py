"""summary.json: totals, savings and their 95 % intervals."""

import importlib.metadata
import platform
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from safeskip.arrays import Array
from safeskip.scenarios.policies import BASELINE, FORESIGHTED
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import Row

FORMAT = 1
_NUMBERS = Row._fields[2:-1]
_SHOWN = 5  # notes for each policy
_COUNTED = (
    *("steps", "skips", "actuated_skips", "forced", "violations", "collisions"),
    *("outside_invariant", "outside_disturbances", "rescues", "policy_faults", "implausible_steps"),
)


class Table:
    """The numbers of cases.csv: `table[policy, column]` has a value for each case, or NaN."""

    def __init__(self, policies: Sequence[str], cases: int, first: int = 0) -> None:
        self._values = {policy: np.full((cases, len(_NUMBERS)), np.nan) for policy in policies}
        self.notes: dict[str, list[str]] = {policy: [] for policy in policies}
        self.cases, self._first = cases, first

    def add(self, rows: Iterable[Row]) -> None:
        for row in rows:
            self._values[row.policy][row.case - self._first] = np.array(row[2:-1], dtype=float)
            if row.note and row.rescues is not None and len(self.notes[row.policy]) < _SHOWN:
                self.notes[row.policy].append(describe(row))

    def include(self, other: "Table") -> None:
        """Add the table of the cases that come next."""
        for policy, values in other._values.items():
            self._values[policy][other._first - self._first :][: other.cases] = values
            self.notes[policy] = (self.notes[policy] + other.notes[policy])[:_SHOWN]

    def __getitem__(self, key: tuple[str, str]) -> Array:
        return self._values[key[0]][:, _NUMBERS.index(key[1])]


def describe(row: Row) -> str:
    """A row's note, with its case and step."""
    step = "" if row.guarantee_lost_at is None else f", step {row.guarantee_lost_at}"
    return f"case {row.case}{step}: {row.note}"


def per_case_savings(used: Array, baseline: Array) -> Array:
    """Percentages. A case whose baseline is zero has no relative saving, and gets NaN."""
    return 100 * (1 - used / np.where(baseline > 0, baseline, np.nan))


def mean(values: Array) -> dict[str, float | None]:
    """The mean of those that are numbers, with Student's 95 % interval if there are two or more."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return {"value": float(values[0]) if len(values) else None, "low": None, "high": None}
    centre = float(values.mean())
    half = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))
    return {"value": centre, "low": centre - half, "high": centre + half}


def savings(used: Array, baseline: Array) -> dict[str, Any]:
    """Both averages in per cent. The total's interval is by the delta method, pairing the cases."""
    ratio = used.sum() / baseline.sum() if baseline.sum() > 0 else np.nan
    linearised = ratio + (used - ratio * baseline) / (baseline.mean() or np.nan)
    return {
        "per_case": mean(per_case_savings(used, baseline)),
        "of_total": mean(100 * (1 - linearised)),
        "cases_with_zero_baseline": int((baseline <= 0).sum()),
    }


def summarise(table: Table, experiment: Experiment, identity: dict[str, Any]) -> dict[str, Any]:
    """The content of summary.json."""
    settings, cars = experiment.settings, experiment.has_cars
    versions = {name: importlib.metadata.version(name) for name in ("numpy", "highspy", "osqp")}
    return {
        "format": FORMAT,
        "name": settings.name,
        "seed": settings.seed,
        "cases": experiment.cases,
        "steps": experiment.steps,
        "measure": "fuel_g" if cars else "energy",
        "emission_class": settings.emission_class if cars else None,
        "baseline": BASELINE if BASELINE in experiment.policies else None,
        "policies": {name: _of_policy(table, experiment, name) for name in experiment.policies},
        "trace": identity["trace"],
        "versions": {
            "safeskip": identity["safeskip"],
            "sumo": identity["sumo"],
            "python": platform.python_version(),
            **versions,
        },
        "scenario": identity["scenario"],
    }


def _of_policy(table: Table, experiment: Experiment, name: str) -> dict[str, Any]:
    def over_cases(column: str, reduce: Any) -> float | None:
        values = table[name, column][~np.isnan(table[name, column])]
        return float(reduce(values)) if len(values) else None

    def saving(column: str) -> dict[str, Any] | None:
        compared = name != BASELINE and BASELINE in experiment.policies
        return savings(table[name, column], table[BASELINE, column]) if compared else None

    result: dict[str, Any] = {
        "guaranteed": name in experiment.monitored,
        "knows_future": name in FORESIGHTED,
        "energy": {"total": over_cases("energy", np.sum), "per_case": mean(table[name, "energy"])},
        "energy_saving_percent": saving("energy"),
        **{c: None if (n := over_cases(c, np.sum)) is None else int(n) for c in _COUNTED},
        "cases_with_guarantee_lost": int((~np.isnan(table[name, "guarantee_lost_at"])).sum()),
        "notes": table.notes[name],
    }
    if experiment.has_cars:
        fuel, km = table[name, "fuel_g"], table[name, "distance_m"].sum() / 1000
        result |= {
            "fuel_g": {"total": float(fuel.sum()), "per_case": mean(fuel)},
            "fuel_g_per_km": float(fuel.sum() / km) if km else None,
            "fuel_saving_percent": saving("fuel_g"),
            "speed_change_mps": mean(table[name, "speed_change_mps"]),
            **{c: over_cases(c, _rms) for c in ("rms_acceleration_mps2", "rms_jerk_mps3")},
            **{c: over_cases(c, np.min) for c in _NUMBERS if c.startswith("min_")},
            **{c: over_cases(c, np.max) for c in _NUMBERS if c.startswith("max_")},
        }
    if network := experiment.networks.get(name):
        result["training"] = {**network.record, "sha256": network.checksum}
    return result


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def is_unsafe(summary: dict[str, Any]) -> bool:
    """Whether a policy behind the monitor left X or collided."""
    guarded = (result for result in summary["policies"].values() if result["guaranteed"])
    return any(result["violations"] or result["collisions"] for result in guarded)
