"""Writing vehicles.csv, collisions.csv and summary.json from a network's runs."""

import contextlib
import csv
import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from safeskip import storage
from safeskip.errors import RunError
from safeskip.networks.design import OWN, Run
from safeskip.networks.store import Outcome, Row, RunStore
from safeskip.networks.summary import Totals
from safeskip.sweeps.metrics import inert
from safeskip.sweeps.sweep import RESUME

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
        yield lambda row: writer.writerow(inert(row[column]) for column in columns)
