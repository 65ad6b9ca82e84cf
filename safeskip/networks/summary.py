"""The results of a network's runs: vehicles.csv, collisions.csv and summary.json.

`finish` writes the three files, and `NetworkSummary` is the content of the last. Every interval is
a 95 % confidence interval over the seeds.
"""

import contextlib
import csv
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict, cast

import numpy as np

from safeskip import storage
from safeskip.arrays import Array
from safeskip.errors import RunError
from safeskip.networks.drivers import glosa_range
from safeskip.networks.runs import (
    BASELINES,
    GLOSA,
    OWN,
    RIVALS,
    SLOWER,
    CollisionRow,
    Outcome,
    PilotCounts,
    Run,
    RunStore,
    VehicleRow,
)
from safeskip.results.migrations import counts_removals
from safeskip.results.statistics import Estimate, mean
from safeskip.results.workers import RESUME
from safeskip.scenarios.meters import leading
from safeskip.storage import as_inert_cell

FORMAT = 1
GROUPS = ("chosen", "others", "all")
TIME, JERK = "time_s_per_km", "jerk_mps3"
SPEED, SPREAD = "speed_mps", "speed_spread_mps"
_COUNTS = (
    *("not_entered", "collisions", "emergency_brakings", "hard_brakings", "teleports"),
    *("arrived", "removed"),
)
_STANDING_SPEED = 0.1  # m/s
_ROUNDING_METRES = 1e-6  # A shorter distance is what rounding leaves of none.
# Fuel and electricity are each divided by the distance of the vehicles that use them.
_DISTANCE_COLUMNS = {"fuel_g": "fuelled_m", "electricity_wh": "electric_m"}

# The columns of vehicles.csv come in this order, with those of the meters after the first group.
_COLUMNS_BEFORE_METERS = (
    *("seed", "share", "driver", "chosen", "vehicle", "type", "status", "entry_delay_s", "time_s"),
    *("distance_m", "fuel_g", "electricity_wh"),
)
_COLUMNS_AFTER_METERS = (
    *("stops", "hard_brakings", "emergency_brakings", "collisions", "teleports", "pilot_steps"),
    *("driven", "lowered", "skips", "faults", "handovers"),
)
_COLUMNS_SINCE_SECOND_REVISION = ("class", "co2_g", "nox_mg", "jerk_mps3", "left_to_sumo")
_COLUMNS_SINCE_THIRD_REVISION = ("speed_spread_mps", "least_ttc_s")
_COLLISION_COLUMNS = (
    *("seed", "share", "driver", "time_s", "place", "kind", "collider", "victim"),
    *("collider_speed_mps", "victim_speed_mps", "chosen_moving"),
)


class Change(Estimate):
    """A change against a baseline, paired by seed.

    For a measure such as fuel per km it is in per cent, and for a count it is the increase.
    """

    by_seed: list[float | None]


class GroupResult(TypedDict):
    """The results of one group of vehicles, under one driver and at one share.

    The group is "chosen" (the vehicles given to that driver), "others" or "all". Each count is a
    mean over the runs. The record also has an estimate for each of the summary's `measures`. Those
    keys depend on the meters, so `estimate_for` reads them.
    """

    share: float
    group: str
    driver: str
    jerk_mps3: Estimate
    speed_mps: Estimate
    """The distance driven, divided by the time on the road."""
    speed_spread_mps: Estimate
    """The standard deviation of the speeds of all the group's vehicles at all steps."""
    least_ttc_s: float | None
    """The smallest time to collision in any run, or None if no vehicle closed in on a leader."""
    vehicles: Estimate
    not_entered: Estimate
    collisions: Estimate
    emergency_brakings: Estimate
    hard_brakings: Estimate
    teleports: Estimate
    arrived: Estimate
    removed: Estimate
    against: NotRequired[dict[str, dict[str, Change]]]
    """The changes against each baseline, by its name and then by measure or count.

    Only the policies and the slower baseline (see `Design.slower`) have them.
    """
    pilot: NotRequired[PilotCounts]
    """The pilot's counts of steps, summed over all seeds.

    Only the pilot's policies have this key and `handovers`.
    """
    handovers: NotRequired[dict[str, int]]
    left_to_sumo: NotRequired[dict[str, int]]
    """The vehicles that the pilot, or SUMO's GLOSA, ACC, CACC or IDM, never drove, by cause."""


class PlaceCollisions(TypedDict):
    """The collisions at one edge or junction over all seeds, at one share and under one driver."""

    share: float
    place: str
    driver: str
    count: int
    chosen_moving: int
    """The number of these collisions that involved a moving vehicle of the run's share."""
    seeds: list[int]


class NetworkSummary(TypedDict):
    """The content of a network's summary.json. It includes the fields of the `Design`."""

    format: int
    name: str
    overridden: list[str]
    """The options of the user's configuration that were overridden in every run."""
    measures: dict[str, str]
    """The label of each quantity that is given per km, by its key in the results."""
    results: list[GroupResult]
    collisions: list[PlaceCollisions]
    policies: Sequence[str]
    shares: Sequence[float]
    seeds: Sequence[int]
    seconds: int
    warm_up: int
    types: Sequence[str]
    classes: Sequence[str]
    slower: float | None
    route: Sequence[str]
    keep_outputs: bool
    not_metered: dict[str, list[str]]
    """The kinds of vehicle that a meter left out, by the meter's name."""
    glosa_range_m: float | None
    """The range in m within which SUMO's GLOSA device, if compared, knew the signal timing."""
    meters_jitter: bool
    """Whether these are early runs, whose meters read the unsmoothed speed at every step."""
    counts_removals: bool
    """Whether the runs tell a vehicle that SUMO removed from one that arrived."""
    scenario: dict[str, Any]
    revision: dict[str, int]
    versions: dict[str, str]


def estimate_for(result: GroupResult, key: str) -> Estimate:
    """Return a group's mean and interval for a measure or count whose key is not a fixed one."""
    return cast("Mapping[str, Estimate]", result)[key]


def finish(store: RunStore) -> NetworkSummary:
    """Write a complete folder's vehicles.csv, collisions.csv and summary.json; return the last."""
    totals = _Totals(store)
    meter_columns = [meter["column"] for meter in store.identity["meters"].values()]
    columns = [*_COLUMNS_BEFORE_METERS, *meter_columns, *_COLUMNS_AFTER_METERS]
    with contextlib.ExitStack() as files:
        if not store.meters_jitter:  # The first revision recorded no places of collisions.
            columns += _COLUMNS_SINCE_SECOND_REVISION
            path = store.folder / "collisions.csv"
            write_collision = files.enter_context(_csv_writer(path, _COLLISION_COLUMNS))
        if counts_removals(store.identity):
            columns += _COLUMNS_SINCE_THIRD_REVISION
        write_vehicle = files.enter_context(_csv_writer(store.folder / "vehicles.csv", columns))
        for run, outcome in _marked_outcomes(store):
            totals.add(run, outcome)
            for row in outcome.vehicles:
                write_vehicle({**run._asdict(), **row, "handovers": sum(row["handovers"].values())})
            for collision in outcome.collisions:
                write_collision({**run._asdict(), **collision})
    summary = totals.summary()
    text = json.dumps(summary, indent=2, allow_nan=False, ensure_ascii=False)
    storage.write(store.folder / "summary.json", text.encode(errors="backslashreplace") + b"\n")
    return summary


def added_incidents(
    summary: NetworkSummary, judged_by: Literal["value", "low"]
) -> list[tuple[GroupResult, str]]:
    """List where the pilot had more collisions or emergency brakings than SUMO's own drivers.

    Each item is a result for all vehicles and the key of the count. The increase is judged by its
    mean ("value"), or by the lower end of its interval ("low").
    """
    return [
        (result, count)
        for result in summary["results"]
        if result["group"] == "all" and "pilot" in result
        for count in ("collisions", "emergency_brakings")
        if (result["against"][OWN][count][judged_by] or 0) > 0
    ]


def adds_collisions(summary: NetworkSummary) -> bool:
    """Return whether the pilot added collisions beyond the spread between seeds.

    Collisions come in clusters, so a single seed shows nothing.
    """
    return any(count == "collisions" for _, count in added_incidents(summary, "low"))


class _Totals:
    """The sums over the vehicles of each run, by share, group and driver."""

    def __init__(self, store: RunStore) -> None:
        self._store = store
        self._sums: dict[tuple[float, str, str], list[Counter[str]]] = defaultdict(list)
        self._collisions: dict[tuple[float, str, str], list[tuple[int, CollisionRow]]]
        self._collisions = defaultdict(list)  # with their seeds, by share, place and driver
        self._times_to_collision: dict[tuple[float, str, str], float] = {}
        self._kinds_left_out: dict[str, set[str]] = defaultdict(set)  # by a meter's column

    def add(self, run: Run, outcome: Outcome) -> None:
        """Add one run's vehicles and collisions to the sums. Runs must come in order of seed.

        Each vehicle's row must already say whether it was `chosen` for the driver under test.
        """
        for group, marks in zip(GROUPS, ([1], [0], [0, 1]), strict=True):
            rows = [row for row in outcome.vehicles if row["chosen"] in marks]
            sums = _sum_vehicles(rows, counts_removals(self._store.identity))
            self._sums[key := (run.share, group, run.driver)].append(sums)
            if times := [row["least_ttc_s"] for row in rows if row["least_ttc_s"] is not None]:
                self._times_to_collision[key] = min(
                    self._times_to_collision.get(key, np.inf), *times
                )
        for vehicle in outcome.vehicles:
            for column, kind in vehicle["not_metered"].items():
                self._kinds_left_out[column].add(kind)
        for row in outcome.collisions:
            self._collisions[run.share, row["place"], run.driver].append((run.seed, row))

    def summary(self) -> NetworkSummary:
        """Return the summary of the runs that were added."""
        store, design, columns = self._store, self._store.design, self._columns_per_km()
        identity = store.identity
        signal_range = identity["scenario"]["plant"].get("signal_range")
        return {
            "format": FORMAT,
            "name": store.name,
            "overridden": store.notes["overridden"],
            "measures": {f"{column}_per_km": label for column, label in columns.items()},
            "results": [
                self._result(share, group, driver, list(columns))
                for share in design.shares
                for group in GROUPS
                if group != "others" or self._by_seed(share, group, OWN, "vehicles").any()
                for driver in design.drivers
            ],
            "collisions": [
                {
                    "share": share,
                    "place": place,
                    "driver": driver,
                    "count": len(collisions),
                    "chosen_moving": sum(row["chosen_moving"] for _, row in collisions),
                    "seeds": sorted({seed for seed, _ in collisions}),
                }
                for (share, place, driver), collisions in sorted(self._collisions.items())
            ],
            "policies": design.policies,
            "shares": design.shares,
            "seeds": design.seeds,
            "seconds": design.seconds,
            "warm_up": design.warm_up,
            "types": design.types,
            "classes": design.classes,
            "slower": design.slower,
            "route": design.route,
            "keep_outputs": identity.get("keep_outputs", False),
            "not_metered": {
                name: sorted(kinds)
                for name, meter in identity["meters"].items()
                if (kinds := self._kinds_left_out.get(meter["column"]))
            },
            "glosa_range_m": (
                glosa_range(identity["network"], signal_range) if GLOSA in design.policies else None
            ),
            "meters_jitter": store.meters_jitter,
            "counts_removals": counts_removals(store.identity),
            "scenario": store.identity["scenario"],
            "revision": store.identity["revision"],
            "versions": {"safeskip": store.version, "sumo": store.identity["sumo"]},
        }

    def _columns_per_km(self) -> dict[str, str]:
        """Return the label of each quantity that is reported per km, by its column in vehicles.csv.

        The meter of the user's own car comes first.
        """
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

    def _by_seed(self, share: float, group: str, driver: str, column: str) -> Array:
        """Return a column's sum over the group's vehicles, with the shape (seeds,)."""
        return np.array([sums[column] for sums in self._sums[share, group, driver]], dtype=float)

    def _measures(
        self, share: float, group: str, driver: str, columns: list[str]
    ) -> dict[str, Array]:
        """Return a group's quantities per km, jerk, mean speed and spread of speeds, by seed."""

        def total(column: str) -> Array:
            return self._by_seed(share, group, driver, column)

        def per_km(column: str) -> Array:
            metres = total(_DISTANCE_COLUMNS.get(column, "distance_m"))
            metres = metres - total(f"not_metered_m: {column}")
            return 1000 * total(column) / np.where(metres > _ROUNDING_METRES, metres, np.nan)

        seconds = _nan_unless_positive(total("on_road_s"))
        speed = total("distance_m") / seconds
        return {f"{column}_per_km": per_km(column) for column in columns} | {
            JERK: np.sqrt(total("squared_jerk") / seconds),
            SPEED: speed,
            SPREAD: np.sqrt(np.maximum(total("squared_speed") / seconds - speed**2, 0)),
        }

    def _result(self, share: float, group: str, driver: str, columns: list[str]) -> GroupResult:
        """Return one driver's means over the seeds, and its changes against the baselines."""
        measures = self._measures(share, group, driver, columns)

        def counts(column: str, driver: str = driver) -> Array:
            return self._by_seed(share, group, driver, column)

        def changes_against(baseline: str) -> dict[str, Change]:
            reference = self._measures(share, group, baseline, columns)
            changes = {
                key: 100 * (values / _nan_unless_positive(reference[key]) - 1)
                for key, values in measures.items()
            }
            changes |= {count: counts(count) - counts(count, baseline) for count in _COUNTS}
            return {key: _change(by_seed) for key, by_seed in changes.items()}

        def totals_by_cause(kind: str) -> dict[str, int]:
            keys = sorted({key for sums in self._sums[share, group, driver] for key in sums})
            causes = [key.partition(": ")[2] for key in keys if key.startswith(f"{kind}: ")]
            return {cause: int(counts(f"{kind}: {cause}").sum()) for cause in causes}

        estimates = {key: mean(values) for key, values in measures.items()}
        estimates |= {count: mean(counts(count)) for count in ("vehicles", *_COUNTS)}
        result = cast(GroupResult, {"share": share, "group": group, "driver": driver, **estimates})
        result["least_ttc_s"] = self._times_to_collision.get((share, group, driver))
        if driver == SLOWER or driver not in BASELINES:
            baselines = [name for name in self._store.design.baselines if name != driver]
            result["against"] = {baseline: changes_against(baseline) for baseline in baselines}
        if driver not in (*BASELINES, *RIVALS):
            result["pilot"] = {
                "pilot_steps": int(counts("pilot_steps").sum()),
                "driven": int(counts("driven").sum()),
                "lowered": int(counts("lowered").sum()),
                "skips": int(counts("skips").sum()),
                "faults": int(counts("faults").sum()),
            }
            result["handovers"] = totals_by_cause("handovers")
        if driver not in BASELINES:
            result["left_to_sumo"] = totals_by_cause("left_to_sumo")
        return result


def _sum_vehicles(rows: list[VehicleRow], knows_removals: bool) -> Counter[str]:
    """Sum each numeric column over some vehicles of one run.

    A reading that a meter could not take makes the sum NaN, which leaves the seed out for that
    meter. The distance of the vehicles that a meter leaves out is "not_metered_m: COLUMN". The
    counts by cause get the keys "handovers: CAUSE" and "left_to_sumo: CAUSE". The sum
    "time_s" includes the wait to enter, and "on_road_s" does not.
    """
    sums: Any = Counter(vehicles=len(rows))
    sums["removed"] = sum(row["status"] == "removed" for row in rows) if knows_removals else np.nan
    for row in rows:
        sums["not_entered"] += row["status"] == "not entered"
        sums["arrived"] += row["status"] == "arrived"
        is_electric = row["electricity_wh"] != 0
        sums["electric_m"] += row["distance_m"] * is_electric
        sums["fuelled_m"] += row["distance_m"] * (row["fuel_g"] > 0 or not is_electric)
        jerk = np.nan if row["jerk_mps3"] is None else row["jerk_mps3"]
        sums["squared_jerk"] += row["time_s"] * jerk**2
        spread = np.nan if row["speed_spread_mps"] is None else row["speed_spread_mps"]
        if seconds := row["time_s"]:
            sums["squared_speed"] += seconds * spread**2 + row["distance_m"] ** 2 / seconds
        sums.update({f"handovers: {cause}": count for cause, count in row["handovers"].items()})
        if cause := row["left_to_sumo"]:
            sums[f"left_to_sumo: {cause}"] += 1
        for column, value in row.items():
            if column in row["not_metered"]:
                sums[f"not_metered_m: {column}"] += row["distance_m"]
            elif not isinstance(value, str | dict):
                sums[column] += np.nan if value is None else value
    sums["on_road_s"] = sums["time_s"]
    sums["time_s"] += sums["entry_delay_s"]
    return sums


def _nan_unless_positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def _change(by_seed: Array) -> Change:
    """Return the mean of the seeds' changes, and the changes themselves with None for NaN."""
    values = [None if np.isnan(value) else value for value in by_seed.tolist()]
    return {**mean(by_seed), "by_seed": values}


def _marked_outcomes(store: RunStore) -> Iterator[tuple[Run, Outcome]]:
    """Yield each run with its results, marking the vehicles chosen for the driver under test.

    The run under the vehicles' own drivers is yielded once for each share.
    """
    design = store.design
    for index, run in enumerate(design.runs):
        if (outcome := store.read_run(index)) is None:
            raise RunError(f"run {index} is missing. {RESUME}")
        for share in design.shares if run.driver == OWN else [run.share]:
            chosen = {
                row["vehicle"]
                for row in outcome.vehicles
                if design.chooses(run.seed, share, row["vehicle"], row["type"], row["class"])
            }
            marked = Outcome(
                [{**row, "chosen": int(row["vehicle"] in chosen)} for row in outcome.vehicles],
                [
                    {**row, "chosen_moving": int(_involves_moving(chosen, row))}
                    for row in outcome.collisions
                ],
            )
            yield Run(run.seed, share, run.driver), marked


def _involves_moving(vehicles: set[str], collision: CollisionRow) -> bool:
    """Return whether one of these vehicles took part in a collision while it was moving."""
    parties = (
        (collision["collider"], collision["collider_speed_mps"]),
        (collision["victim"], collision["victim_speed_mps"]),
    )
    return any(name in vehicles and speed >= _STANDING_SPEED for name, speed in parties)


@contextlib.contextmanager
def _csv_writer(
    path: Path, columns: Sequence[str]
) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """Yield a function that writes a row to a CSV file, which appears only once it is complete."""
    with (
        storage.atomic(path) as partial,
        partial.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        yield lambda row: writer.writerow(as_inert_cell(row[column]) for column in columns)
