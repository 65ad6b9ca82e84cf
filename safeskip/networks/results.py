"""vehicles.csv and summary.json of a network's runs. Intervals are over the seeds, at 95 %."""

import csv
import json
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from safeskip import storage
from safeskip.arrays import Array
from safeskip.errors import RunError
from safeskip.networks.comparison import BASELINES, OWN, Comparison, is_chosen
from safeskip.networks.trips import Row
from safeskip.sweeps.folder import ResultsFolder
from safeskip.sweeps.metrics import inert
from safeskip.sweeps.summary import mean
from safeskip.sweeps.sweep import RESUME

FORMAT = 1
GROUPS = ("chosen", "all")
TIME = "time_s_per_km"
COUNTS = ("not_entered", "collisions", "emergency_brakings", "hard_brakings", "teleports")
_PILOT = ("pilot_steps", "driven", "lowered", "skips", "faults")
_DISTANCES = {"fuel_g": "fuelled_m", "electricity_wh": "electric_m"}  # Of those that use each.

Totals = dict[tuple[float, str, str], list[Counter[str]]]
"""By share, group and driver: the sums over the vehicles, for each seed."""


def finish(comparison: Comparison, folder: ResultsFolder) -> dict[str, Any]:
    """Write both files from a complete folder, and return the summary."""
    totals: Totals = defaultdict(list)
    with (
        storage.atomic(folder.folder / "vehicles.csv") as path,
        path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        for index, (seed, run_share, driver) in enumerate(comparison.runs):
            if (rows := folder.read_rows(index)) is None:
                raise RunError(f"run {index} is missing. {RESUME}")
            for share in comparison.shares if driver == OWN else [run_share]:
                chosen = [is_chosen(seed, row["vehicle"], share) for row in rows]
                for row, lot in zip(rows, chosen, strict=True):
                    cells = {"seed": seed, "share": share, "driver": driver, "chosen": int(lot)}
                    cells |= row | {"handovers": sum(row["handovers"].values())}
                    if not file.tell():
                        writer.writerow(cells)
                    writer.writerow(map(inert, cells.values()))
                ours = [row for row, lot in zip(rows, chosen, strict=True) if lot]
                totals[share, "chosen", driver].append(_sums(ours))
                totals[share, "all", driver].append(_sums(rows))
    summary = _summary(comparison, folder.identity, totals)
    text = json.dumps(summary, indent=2, allow_nan=False, ensure_ascii=False)
    storage.write(folder.folder / "summary.json", text.encode(errors="backslashreplace") + b"\n")
    return summary


def _sums(rows: list[Row]) -> Counter[str]:
    """A reading that a meter could not take is NaN, and so leaves the seed out for that meter."""
    sums: Any = Counter(vehicles=len(rows))
    for row in rows:
        sums["not_entered"] += row["status"] == "not entered"
        is_electric = row["electricity_wh"] != 0
        sums["electric_m"] += row["distance_m"] * is_electric
        sums["fuelled_m"] += row["distance_m"] * (row["fuel_g"] > 0 or not is_electric)
        sums["squared_jerk"] += row["time_s"] * row["jerk_mps3"] ** 2
        sums["driven_s"] += row["time_s"]
        sums.update({f"handover {cause}": count for cause, count in row["handovers"].items()})
        for column, value in row.items():
            if not isinstance(value, str | dict):
                sums[column] += np.nan if value is None else value
    sums["time_s"] += sums["entry_delay_s"]
    return sums


def _summary(comparison: Comparison, identity: dict[str, Any], totals: Totals) -> dict[str, Any]:
    columns = {"fuel_g": "SUMO g/km"}
    if any(sums["electricity_wh"] for seeds in totals.values() for sums in seeds):
        columns["electricity_wh"] = "SUMO Wh/km"
    for name, meter in identity["meters"].items():
        columns[meter["column"]] = f"{name} {meter['unit']}/km"
    columns |= {"time_s": "time s/km", "stops": "stops/km"}
    return {
        "format": FORMAT,
        "name": comparison.configuration.path.stem,
        "overridden": comparison.configuration.overridden,
        "measures": {f"{column}_per_km": label for column, label in columns.items()},
        "results": [
            _result(totals, share, group, driver, list(columns))
            for share in comparison.shares
            for group in GROUPS
            for driver in comparison.drivers
        ],
        **{key: identity[key] for key in ("shares", "seeds", "seconds", "scenario")},
        "versions": {key: identity[key] for key in ("safeskip", "sumo")},
    }


def _result(
    totals: Totals, share: float, group: str, driver: str, columns: list[str]
) -> dict[str, Any]:
    """Changes pair the seeds. They are percentages of figures, and differences of counts."""

    def of(who: str, column: str) -> Array:
        return np.array([sums[column] for sums in totals[share, group, who]], dtype=float)

    def per_km(who: str, column: str) -> Array:
        return 1000 * of(who, column) / _positive(of(who, _DISTANCES.get(column, "distance_m")))

    def change(baseline: str) -> dict[str, Any]:
        ratios = {c: per_km(driver, c) / _positive(per_km(baseline, c)) for c in columns}
        percent = {f"{column}_per_km": mean(100 * (ratio - 1)) for column, ratio in ratios.items()}
        return percent | {count: mean(of(driver, count) - of(baseline, count)) for count in COUNTS}

    result = {"share": share, "group": group, "driver": driver}
    result |= {f"{column}_per_km": mean(per_km(driver, column)) for column in columns}
    squared_jerk = of(driver, "squared_jerk") / _positive(of(driver, "driven_s"))
    result["jerk_mps3"] = mean(np.sqrt(squared_jerk))
    result |= {count: mean(of(driver, count)) for count in ("vehicles", *COUNTS)}
    if driver not in BASELINES:
        result["against"] = {baseline: change(baseline) for baseline in BASELINES}
        result["pilot"] = {count: int(of(driver, count).sum()) for count in _PILOT}
        keys = {key for sums in totals[share, group, driver] for key in sums}
        result["handovers"] = {
            key.removeprefix("handover "): int(of(driver, key).sum())
            for key in sorted(keys)
            if key.startswith("handover ")
        }
    return result


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def harms(summary: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Each result and count in which the pilot did worse than SUMO's driver, beyond the spread."""
    found = []
    for result in summary["results"]:
        for count in ("collisions", "emergency_brakings"):
            if result["group"] == "all" and "against" in result:
                more = result["against"][OWN][count]
                if (more["value"] if more["low"] is None else more["low"]) > 0:
                    found.append((result, count))
    return found
