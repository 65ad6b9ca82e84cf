"""The columns of cases.csv, from the record of a run.

A sweep under the compiled monitor: where its runs differ from those under Python's.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.cars import usual_time_gaps
from safeskip.driving.meters import Meter, Profiles
from safeskip.monitor.interface import Tally
from safeskip.plants.scaling import STATE_TOLERANCE, Scaling
from safeskip.plants.system import LinearSystem
from safeskip.results.migrations import SweepIdentity
from safeskip.sumo.following import LENGTH
from safeskip.sweeps.closed_loop import Trajectory

COMPARED = ("differs_at", "python_skips", "python_energy", "python_fuel_g")
"""The columns that cases.csv then ends with."""
TOLERANCE = 1e-3  # of an input's scale


def actuated_skips(system: LinearSystem, compiled: Trajectory) -> int:
    """In single precision, the idle input is the nearest number to it."""
    idle = system.idle_input
    is_idle = (compiled.inputs == idle) | (compiled.inputs == idle.astype(np.float32))
    return int((compiled.skipped & ~is_idle.all(axis=1)).sum())


def compared(
    system: LinearSystem, compiled: Trajectory, python: Trajectory
) -> dict[str, float | None]:
    """The first step that differs in its skip or input, if any, and Python's totals."""
    apart = np.abs(compiled.inputs - python.inputs) > TOLERANCE * system.input_scale
    steps = np.flatnonzero(apart.any(axis=1) | (compiled.skipped != python.skipped)).tolist()
    fuel = float(python.cars.fuel_mg.sum()) / 1000 if python.cars else None
    totals = int(python.skipped.sum()), float(system.energy(python.inputs).sum()), fuel
    return dict(zip(COMPARED, (min(steps, default=None), *totals), strict=True))


PLAUSIBLE = (-4.5, 2.6)  # m/s²: the deceleration and acceleration of SUMO's default car
_MOVING = 1.0  # m/s: below this speed, a time gap means nothing


class Row(NamedTuple):
    """One case under one policy. What does not apply is None, and an empty cell."""

    case: int
    policy: str
    fuel_g: float | None
    energy: float
    skips: int
    forced: int
    violations: int
    min_gap_m: float | None
    max_gap_m: float | None
    distance_m: float | None
    steps: int
    actuated_skips: int
    speed_change_mps: float | None
    rms_acceleration_mps2: float | None
    rms_jerk_mps3: float | None
    min_acceleration_mps2: float | None
    max_acceleration_mps2: float | None
    implausible_steps: int | None
    min_time_gap_s: float | None
    collisions: int | None
    outside_invariant: int | None
    outside_disturbances: int | None
    guarantee_lost_at: int | None
    rescues: int | None
    policy_faults: int | None
    note: str
    run: str | None = None
    tracking_error: float | None = None
    mean_gap_m: float | None = None
    median_time_gap_s: float | None = None
    p95_time_gap_s: float | None = None
    metered: Mapping[str, float | None] = {}
    """The meters' readings, and any comparison with Python's monitor, by their columns."""
    sketch: dict[str, Any] | None = None
    """For the report, if the case is long."""

    def cells(self) -> list[Any]:
        """The line of cases.csv."""
        return [*self[: len(COLUMNS)], *self.metered.values()]


COLUMNS = Row._fields[: Row._fields.index("metered")]


def header(identity: SweepIdentity) -> list[str]:
    """The columns of cases.csv, for the experiment of this identity."""
    meters = identity["meters"].values()
    metered = (m[key] for m in meters for key in ("column", "over_limit_column"))
    return [*COLUMNS, *metered, *(COMPARED if identity["compiled"] else ())]


class Metrics:
    """Measures one system's trajectories. Violations come from the states, not the monitor."""

    def __init__(self, system: LinearSystem) -> None:
        scaling = Scaling(system)
        rows = scaling.state.physical_rows(scaling.system.X.H, scaling.system.X.h)
        self._system, self._H, self._h = system, rows[:, :-1], STATE_TOLERANCE - rows[:, -1:]

    def rows(
        self, policy: str, trajectories: Sequence[Trajectory], given: Mapping[str, Sequence[Any]]
    ) -> list[Row]:
        """Measure equally long trajectories together. Each array here has a row per trajectory.

        `given` has the fields that are known already, such as the case, with a value for each.
        """
        states, inputs, skipped = (
            np.array([getattr(trajectory, name) for trajectory in trajectories])
            for name in ("states", "inputs", "skipped")
        )
        energy, inside = self._system.energy(inputs), (self._h >= self._H @ states.mT).all(axis=1)
        measured = {
            "energy": energy.sum(axis=1),
            "violations": (~inside).sum(axis=1),
            "actuated_skips": np.count_nonzero(energy * skipped, axis=1),
        }
        if cars := [trajectory.cars for trajectory in trajectories if trajectory.cars]:
            measured |= _of_cars(*map(np.array, zip(*cars, strict=True)))
        else:
            deviations = (states[:, 1:] - self._system.operating_state) / self._system.state_scale
            own = deviations[..., : self._system.plant_states]
            measured["tracking_error"] = np.linalg.norm(own, axis=2).mean(axis=1)
        columns = {name: values.tolist() for name, values in measured.items()} | dict(given)
        common: dict[str, Any] = dict.fromkeys(COLUMNS)
        common |= {"policy": policy, "steps": energy.shape[1]}
        table = zip(*columns.values(), strict=True)
        return [
            Row(**common | dict(zip(columns, values, strict=True)) | _of_monitor(trajectory.tally))
            for values, trajectory in zip(table, trajectories, strict=True)
        ]


def metered(
    meters: Iterable[Meter], columns: Sequence[str], speeds: Profiles, grades: Profiles | None
) -> list[dict[str, float | None]]:
    """For each drive, each meter's use and steps over its limit, under these column names."""
    readings: list[list[Any]] = []
    for meter in meters:
        used, over_limit = meter.score(speeds, grades)
        readings.append([None if math.isnan(amount) else amount for amount in used.tolist()])
        readings.append(over_limit.tolist())
    return [dict(zip(columns, values, strict=True)) for values in zip(*readings, strict=True)]


def ego_grades(trajectory: Trajectory, front_grades: Array | None) -> Array:
    """The grade under the ego car at each state: that which the front car had at the same place."""
    assert trajectory.cars and front_grades is not None
    front_places = PERIOD * trajectory.signals[:, 0].cumsum()
    return np.interp(front_places - LENGTH - trajectory.cars.gaps, front_places, front_grades)


def _of_monitor(tally: Tally | None) -> dict[str, Any]:
    if tally is None:
        return {"skips": 0, "forced": 0, "note": "no guarantee"}
    lost = tally.lost_because and f"guarantee lost: {tally.lost_because}"
    return {
        "skips": tally.skips,
        "forced": tally.forced,
        "outside_invariant": tally.outside_invariant,
        "outside_disturbances": tally.outside_disturbances,
        "guarantee_lost_at": tally.lost_at,
        "rescues": tally.rescues,
        "policy_faults": tally.policy_faults,
        "note": "; ".join(filter(None, (lost, tally.first_fault)))[:300],
    }


def _of_cars(gaps: Array, speeds: Array, fuel_mg: Array, collisions: Array) -> dict[str, Any]:
    acceleration = np.diff(speeds) / PERIOD
    moving = speeds > _MOVING
    time_gaps = np.divide(gaps, speeds, out=np.full_like(gaps, np.inf), where=moving)
    implausible = (acceleration < PLAUSIBLE[0] - 1e-9) | (acceleration > PLAUSIBLE[1] + 1e-9)
    medians, highs = np.array([*map(usual_time_gaps, gaps, speeds)], dtype=object).T
    return {
        "fuel_g": fuel_mg.sum(axis=1) / 1000,
        "min_gap_m": gaps.min(axis=1),
        "max_gap_m": gaps.max(axis=1),
        "distance_m": PERIOD * speeds[:, 1:].sum(axis=1),
        "speed_change_mps": speeds[:, -1] - speeds[:, 0],
        "rms_acceleration_mps2": _rms(acceleration),
        "rms_jerk_mps3": _rms(np.diff(acceleration) / PERIOD),
        "min_acceleration_mps2": acceleration.min(axis=1),
        "max_acceleration_mps2": acceleration.max(axis=1),
        "implausible_steps": implausible.sum(axis=1),
        "min_time_gap_s": np.where(moving.any(axis=1), time_gaps.min(axis=1), np.array(None)),
        "collisions": collisions,
        "mean_gap_m": gaps.mean(axis=1),
        "median_time_gap_s": medians,
        "p95_time_gap_s": highs,
    }


def _rms(values: Array) -> Array:
    squares = (values * values).sum(axis=1) / max(values.shape[1], 1)
    return np.array([square**0.5 for square in squares.tolist()])  # numpy may round otherwise.
