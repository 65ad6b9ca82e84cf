"""The summary of a network's runs. Intervals are over the seeds, at 95 %.

Writing vehicles.csv, collisions.csv and summary.json from a network's runs.
"""

import contextlib
import csv
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from safeskip import storage
from safeskip.arrays import Array
from safeskip.errors import RunError
from safeskip.networks.runs import BASELINES, OWN, SLOWER, Outcome, Row, Run, RunStore
from safeskip.results.migrations import counts_removals
from safeskip.results.statistics import mean
from safeskip.results.workers import RESUME
from safeskip.scenarios.meters import leading
from safeskip.storage import as_inert_cell

FORMAT = 1
GROUPS = ("chosen", "others", "all")
TIME, JERK = "time_s_per_km", "jerk_mps3"
COUNTS = (
    *("not_entered", "collisions", "emergency_brakings", "hard_brakings", "teleports"),
    *("arrived", "removed"),
)
_PILOT = ("pilot_steps", "driven", "lowered", "skips", "faults")
_DISTANCES = {"fuel_g": "fuelled_m", "electricity_wh": "electric_m"}  # Of those that use each.
_BY_CAUSE = ("handovers", "left_to_sumo")  # They are summed as "handovers: CAUSE", and so on.

Result = dict[str, Any]


class Totals:
    """The sums over the vehicles of each run, by share, group and driver."""

    def __init__(self, store: RunStore) -> None:
        self._store = store
        self._sums: dict[tuple[float, str, str], list[Counter[str]]] = defaultdict(list)
        self._hits: dict[tuple[float, str, str], list[tuple[int, Row]]] = defaultdict(list)

    def add(self, run: Run, outcome: Outcome) -> None:
        """Add the runs in the order of their seeds, with the chosen vehicles marked."""
        for group, marks in zip(GROUPS, ([1], [0], [0, 1]), strict=True):
            rows = [row for row in outcome.vehicles if row["chosen"] in marks]
            sums = _sums(rows, counts_removals(self._store.identity))
            self._sums[run.share, group, run.driver].append(sums)
        for hit in outcome.collisions:
            self._hits[run.share, hit["place"], run.driver].append((run.seed, hit))

    def summary(self) -> dict[str, Any]:
        store, design, columns = self._store, self._store.design, self._columns()
        return {
            "format": FORMAT,
            "name": store.name,
            "overridden": store.notes["overridden"],
            "measures": {f"{column}_per_km": label for column, label in columns.items()},
            "results": [
                self._result(share, group, driver, list(columns))
                for share in design.shares
                for group in GROUPS
                if group != "others" or self._of(share, group, OWN, "vehicles").any()
                for driver in design.drivers
            ],
            "collisions": [
                {"share": share, "place": place, "driver": driver, "count": len(hits)}
                | {"chosen_moving": sum(hit["chosen_moving"] for _, hit in hits)}
                | {"seeds": sorted({seed for seed, _ in hits})}
                for (share, place, driver), hits in sorted(self._hits.items())
            ],
            **design._asdict(),
            "meters_jitter": store.meters_jitter,
            "counts_removals": counts_removals(store.identity),
            "scenario": store.identity["scenario"],
            "revision": store.identity["revision"],
            "versions": {"safeskip": store.version, "sumo": store.identity["sumo"]},
        }

    def _columns(self) -> dict[str, str]:
        """Those that are given per km, with their labels. The user's own car comes first."""
        identity = self._store.identity
        columns = {"fuel_g": "SUMO g/km"}
        if any(sums["electricity_wh"] for seeds in self._sums.values() for sums in seeds):
            columns["electricity_wh"] = "SUMO Wh/km"
        for name, meter in identity["meters"].items():
            column = {meter["column"]: f"{name} {meter['unit']}/km"}
            is_first = name == leading(identity["scenario"])
            columns = column | columns if is_first else columns | column
        columns |= {"time_s": "time s/km", "stops": "stops/km"}
        if not self._store.meters_jitter:
            columns |= {"co2_g": "CO₂ g/km", "nox_mg": "NOx mg/km"}
        return columns

    def _of(self, share: float, group: str, driver: str, column: str) -> Array:
        """For each seed."""
        return np.array([sums[column] for sums in self._sums[share, group, driver]], dtype=float)

    def _figures(self, share: float, group: str, driver: str, columns: list[str]) -> Result:
        """For each seed: the columns per km, and the root mean square of the jerk."""

        def per(column: str, other: str, scale: int = 1) -> Array:
            above, below = (self._of(share, group, driver, name) for name in (column, other))
            return scale * above / _positive(below)

        figures = {f"{c}_per_km": per(c, _DISTANCES.get(c, "distance_m"), 1000) for c in columns}
        return figures | {JERK: np.sqrt(per("squared_jerk", "on_road_s"))}

    def _result(self, share: float, group: str, driver: str, columns: list[str]) -> Result:
        """Changes pair the seeds. They are percentages of figures, and differences of counts."""
        figures = self._figures(share, group, driver, columns)

        def of(column: str, who: str = driver) -> Array:
            return self._of(share, group, who, column)

        def change(baseline: str) -> Result:
            theirs = self._figures(share, group, baseline, columns)
            changes = {key: 100 * (figures[key] / _positive(theirs[key]) - 1) for key in figures}
            changes |= {count: of(count) - of(count, baseline) for count in COUNTS}
            return {key: mean(each) | {"by_seed": _listed(each)} for key, each in changes.items()}

        result: Result = {"share": share, "group": group, "driver": driver}
        result |= {key: mean(each) for key, each in figures.items()}
        result |= {count: mean(of(count)) for count in ("vehicles", *COUNTS)}
        if driver == SLOWER or driver not in BASELINES:
            baselines = [name for name in self._store.design.baselines if name != driver]
            result["against"] = {baseline: change(baseline) for baseline in baselines}
        if driver not in BASELINES:
            keys = sorted({key for sums in self._sums[share, group, driver] for key in sums})
            result["pilot"] = {count: int(of(count).sum()) for count in _PILOT}
            for kind in _BY_CAUSE:
                causes = [key.partition(": ")[2] for key in keys if key.startswith(f"{kind}: ")]
                result[kind] = {cause: int(of(f"{kind}: {cause}").sum()) for cause in causes}
        return result


def _sums(rows: list[Row], knows_removals: bool) -> Counter[str]:
    """A reading that a meter could not take is NaN, and so leaves the seed out for that meter."""
    sums: Any = Counter(vehicles=len(rows))
    sums["removed"] = sum(row["status"] == "removed" for row in rows) if knows_removals else np.nan
    for row in rows:
        sums["not_entered"] += row["status"] == "not entered"
        sums["arrived"] += row["status"] == "arrived"
        is_electric = row["electricity_wh"] != 0
        sums["electric_m"] += row["distance_m"] * is_electric
        sums["fuelled_m"] += row["distance_m"] * (row["fuel_g"] > 0 or not is_electric)
        sums["squared_jerk"] += row["time_s"] * (np.nan if row[JERK] is None else row[JERK]) ** 2
        sums.update({f"handovers: {cause}": count for cause, count in row["handovers"].items()})
        if cause := row["left_to_sumo"]:
            sums[f"left_to_sumo: {cause}"] += 1
        for column, value in row.items():
            if not isinstance(value, str | dict):
                sums[column] += np.nan if value is None else value
    sums["on_road_s"] = sums["time_s"]
    sums["time_s"] += sums["entry_delay_s"]
    return sums


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def _listed(values: Array) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def excesses(summary: dict[str, Any], bound: str) -> list[tuple[Result, str]]:
    """Each result and count in which the pilot did worse than SUMO's driver.

    That is judged by the change's "value", or by the "low" end of its interval.
    """
    return [
        (result, count)
        for result in summary["results"]
        if result["group"] == "all" and "pilot" in result
        for count in ("collisions", "emergency_brakings")
        if (result["against"][OWN][count][bound] or 0) > 0
    ]


def adds_collisions(summary: dict[str, Any]) -> bool:
    """Beyond the spread between seeds. They come in clusters, so one seed shows nothing."""
    return any(count == "collisions" for _, count in excesses(summary, "low"))


_FIRST = (
    *("seed", "share", "driver", "chosen", "vehicle", "type", "status", "entry_delay_s", "time_s"),
    *("distance_m", "fuel_g", "electricity_wh"),
)
_AFTER_METERS = (
    *("stops", "hard_brakings", "emergency_brakings", "collisions", "teleports", "pilot_steps"),
    *("driven", "lowered", "skips", "faults", "handovers"),
)
_SINCE_METERED = ("class", "co2_g", "nox_mg", "jerk_mps3", "left_to_sumo")
_COLLISION = (
    *("seed", "share", "driver", "time_s", "place", "kind", "collider", "victim"),
    *("collider_speed_mps", "victim_speed_mps", "chosen_moving"),
)
_STANDING = 0.1  # m/s


def finish(store: RunStore) -> dict[str, Any]:
    """Write the files from a complete folder, and return the summary."""
    totals = Totals(store)
    columns = [*_FIRST, *(m["column"] for m in store.identity["meters"].values()), *_AFTER_METERS]
    columns += () if store.meters_jitter else _SINCE_METERED
    with contextlib.ExitStack() as files:
        write_vehicle = files.enter_context(_table(store.folder / "vehicles.csv", columns))
        if not store.meters_jitter:  # That version did not record their places.
            write_hit = files.enter_context(_table(store.folder / "collisions.csv", _COLLISION))
        for run, outcome in _marked_outcomes(store):
            totals.add(run, outcome)
            for row in outcome.vehicles:
                write_vehicle(run._asdict() | row | {"handovers": sum(row["handovers"].values())})
            for hit in outcome.collisions:
                write_hit(run._asdict() | hit)
    summary = totals.summary()
    text = json.dumps(summary, indent=2, allow_nan=False, ensure_ascii=False)
    storage.write(store.folder / "summary.json", text.encode(errors="backslashreplace") + b"\n")
    return summary


def _marked_outcomes(store: RunStore) -> Iterator[tuple[Run, Outcome]]:
    """With the chosen vehicles marked. The run under their own drivers comes for each share."""
    design = store.design
    for index, (seed, its_share, driver) in enumerate(design.runs):
        if (outcome := store.read_run(index)) is None:
            raise RunError(f"run {index} is missing. {RESUME}")
        for share in design.shares if driver == OWN else [its_share]:
            chosen = {
                row["vehicle"]
                for row in outcome.vehicles
                if design.chooses(seed, share, row["vehicle"], row["type"], row["class"])
            }
            vehicles = [row | {"chosen": int(row["vehicle"] in chosen)} for row in outcome.vehicles]
            hits = [hit | {"chosen_moving": _moves(chosen, hit)} for hit in outcome.collisions]
            yield Run(seed, share, driver), Outcome(vehicles, hits)


def _moves(chosen: set[str], hit: Row) -> int:
    """1 if a chosen vehicle had a part in this collision, and did not stand."""
    parts = ("collider", "victim")
    return int(any(hit[p] in chosen and hit[f"{p}_speed_mps"] >= _STANDING for p in parts))


@contextlib.contextmanager
def _table(path: Path, columns: Iterable[str]) -> Iterator[Callable[[Row], None]]:
    """Gives the function that writes a row."""
    with (
        storage.atomic(path) as partial,
        partial.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        yield lambda row: writer.writerow(as_inert_cell(row[column]) for column in columns)
