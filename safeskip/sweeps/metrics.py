"""The columns of cases.csv, and how each is computed from the trajectory of a run."""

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
"""The last columns of cases.csv in a sweep of the exported C, which compare it with Python."""
_INPUT_TOLERANCE = 1e-3  # Inputs count as equal within this fraction of their scale.


PLAUSIBLE = (-4.5, 2.6)  # m/s²: the deceleration and acceleration of SUMO's default car
_MOVING_SPEED = 1.0  # m/s: below this speed, a time gap means nothing


class Row(NamedTuple):
    """One case under one policy, as a line of cases.csv. None stands for an empty cell."""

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
    """The meters' readings, and any comparison of the exported C with Python, by column name."""
    sketch: dict[str, Any] | None = None
    """The thinned series of a long run, stored so that the report need not run it again."""

    def cells(self) -> list[Any]:
        """Return the values of this line of cases.csv, in the order of the file's columns."""
        return [*self[: len(COLUMNS)], *self.metered.values()]


COLUMNS = Row._fields[: Row._fields.index("metered")]


def header(identity: SweepIdentity) -> list[str]:
    """Return the column names of cases.csv, given the record of a sweep's settings and meters."""
    meters = identity["meters"].values()
    metered = (m[key] for m in meters for key in ("column", "over_limit_column"))
    return [*COLUMNS, *metered, *(COMPARED if identity["compiled"] else ())]


class Metrics:
    """Computes the rows of cases.csv for one system's trajectories.

    Violations are counted from the true states, so that they do not rest on the monitor's own
    tally.
    """

    def __init__(self, system: LinearSystem) -> None:
        scaling = Scaling(system)
        rows = scaling.state.physical_rows(scaling.system.X.H, scaling.system.X.h)
        self._system = system
        # X as H x ≤ h for physical states x, widened by the tolerance.
        self._H, self._h = rows[:, :-1], STATE_TOLERANCE - rows[:, -1:]

    def rows(
        self, policy: str, trajectories: Sequence[Trajectory], given: Mapping[str, Sequence[Any]]
    ) -> list[Row]:
        """Return a row of cases.csv for each of these equally long trajectories, measured together.

        `given` has the fields that are known already, such as the case, with a value for each
        trajectory.
        """
        states, inputs, skipped = (
            np.array([getattr(trajectory, name) for trajectory in trajectories])
            for name in ("states", "inputs", "skipped")
        )
        energy = self._system.energy(inputs)
        inside = (self._h >= self._H @ states.mT).all(axis=1)
        measured = {
            "energy": energy.sum(axis=1),
            "violations": (~inside).sum(axis=1),
            "actuated_skips": np.count_nonzero(energy * skipped, axis=1),
        }
        if cars := [trajectory.cars for trajectory in trajectories if trajectory.cars]:
            measured |= _car_columns(*map(np.array, zip(*cars, strict=True)))
        else:
            deviations = (states[:, 1:] - self._system.operating_state) / self._system.state_scale
            plant_deviations = deviations[..., : self._system.plant_states]
            measured["tracking_error"] = np.linalg.norm(plant_deviations, axis=2).mean(axis=1)
        columns = {name: values.tolist() for name, values in measured.items()} | dict(given)
        common: dict[str, Any] = dict.fromkeys(COLUMNS)
        common |= {"policy": policy, "steps": energy.shape[1]}
        table = zip(*columns.values(), strict=True)
        return [
            Row(
                **common
                | dict(zip(columns, values, strict=True))
                | _monitor_columns(trajectory.tally)
            )
            for values, trajectory in zip(table, trajectories, strict=True)
        ]


def metered(
    meters: Iterable[Meter], columns: Sequence[str], speeds: Profiles, grades: Profiles | None
) -> list[dict[str, float | None]]:
    """Return for each run what every meter reads, and how many steps exceed the meter's limit.

    `columns` has two column names for each meter: one for the reading and one for that count. A
    reading is None if the meter cannot score the run.
    """
    readings: list[list[Any]] = []
    for meter in meters:
        used, over_limit = meter.score(speeds, grades)
        readings.append([None if math.isnan(amount) else amount for amount in used.tolist()])
        readings.append(over_limit.tolist())
    return [dict(zip(columns, values, strict=True)) for values in zip(*readings, strict=True)]


def ego_grades(trajectory: Trajectory, front_grades: Array | None) -> Array:
    """Return the grade under the ego car at each state, of shape (T + 1,), as rise over run.

    It is the grade that the front car had at the same place.
    """
    assert trajectory.cars and front_grades is not None
    front_places = PERIOD * trajectory.signals[:, 0].cumsum()
    return np.interp(front_places - LENGTH - trajectory.cars.gaps, front_places, front_grades)


def compared(
    system: LinearSystem, compiled: Trajectory, python: Trajectory
) -> dict[str, float | None]:
    """Compare one case under the exported C and under Python, and return the result by column.

    The columns are the first step at which the skip or the input differs, if any does, and Python's
    total skips, energy and fuel in g.
    """
    inputs_differ = np.abs(compiled.inputs - python.inputs) > _INPUT_TOLERANCE * system.input_scale
    steps = np.flatnonzero(
        inputs_differ.any(axis=1) | (compiled.skipped != python.skipped)
    ).tolist()
    fuel = float(python.cars.fuel_mg.sum()) / 1000 if python.cars else None
    totals = int(python.skipped.sum()), float(system.energy(python.inputs).sum()), fuel
    return dict(zip(COMPARED, (min(steps, default=None), *totals), strict=True))


def actuated_skips(system: LinearSystem, compiled: Trajectory) -> int:
    """Count the skips of a compiled monitor that applied another input than the idle one.

    In single precision, the nearest float32 to the idle input counts as idle.
    """
    idle = system.idle_input
    is_idle = (compiled.inputs == idle) | (compiled.inputs == idle.astype(np.float32))
    return int((compiled.skipped & ~is_idle.all(axis=1)).sum())


def _monitor_columns(tally: Tally | None) -> dict[str, Any]:
    """Return the columns of cases.csv that hold the monitor's counts. SUMO's drivers have none."""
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


def _car_columns(gaps: Array, speeds: Array, fuel_mg: Array, collisions: Array) -> dict[str, Any]:
    """Return the columns of cases.csv that only cars have, each of shape (runs,).

    `gaps` in m and `speeds` in m/s have shape (runs, T + 1), `fuel_mg` has shape (runs, T), and
    `collisions` has shape (runs,).
    """
    acceleration = np.diff(speeds) / PERIOD
    moving = speeds > _MOVING_SPEED
    time_gaps = np.divide(gaps, speeds, out=np.full_like(gaps, np.inf), where=moving)
    implausible = (acceleration < PLAUSIBLE[0] - 1e-9) | (acceleration > PLAUSIBLE[1] + 1e-9)
    medians, percentiles_95 = np.array([*map(usual_time_gaps, gaps, speeds)], dtype=object).T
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
        "p95_time_gap_s": percentiles_95,
    }


def _rms(values: Array) -> Array:
    """Return the root mean square of each row."""
    squares = (values * values).sum(axis=1) / max(values.shape[1], 1)
    return np.array([square**0.5 for square in squares.tolist()])  # np.sqrt may round differently.
