"""The columns of cases.csv and steps.csv, from the record of a run."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from safeskip.driving.models import PERIOD
from safeskip.experiments.episode import Episode
from safeskip.sets.scaling import STATE_TOLERANCE, Scaling
from safeskip.sets.system import LinearSystem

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


class Meter:
    """Measures episodes of one system. Violations are counted from the states, not the monitor."""

    def __init__(self, system: LinearSystem) -> None:
        scaling = Scaling(system)
        rows = scaling.state.physical_rows(scaling.system.X.H, scaling.system.X.h)
        self._system, self._H, self._h = system, rows[:, :-1], STATE_TOLERANCE - rows[:, -1:]

    def row(self, number: int, policy: str, episode: Episode) -> Row:
        values: dict[str, Any] = dict.fromkeys(Row._fields)
        energy, tally = self._system.energy(episode.inputs), episode.tally
        inside = (self._h >= self._H @ episode.states.T).all(axis=0)
        values.update(
            case=number,
            policy=policy,
            energy=float(energy.sum()),
            skips=tally.skips if tally else 0,
            forced=tally.forced if tally else 0,
            violations=int(np.count_nonzero(~inside)),
            steps=len(energy),
            actuated_skips=int(np.count_nonzero(energy[episode.skipped])),
            note="no guarantee",
        )
        if tally:
            lost = tally.lost_because and f"guarantee lost: {tally.lost_because}"
            values.update(
                outside_invariant=tally.outside_invariant,
                outside_disturbances=tally.outside_disturbances,
                guarantee_lost_at=tally.lost_at,
                rescues=tally.rescues,
                policy_faults=tally.policy_faults,
                note="; ".join(filter(None, (lost, tally.first_fault)))[:300],
            )
        if episode.cars:
            values.update(_of_cars(*episode.cars))
        return Row(**values)


def _of_cars(gaps: Any, speeds: Any, fuel_mg: Any, collisions: int) -> dict[str, Any]:
    acceleration = (speeds[1:] - speeds[:-1]) / PERIOD
    jerk = (acceleration[1:] - acceleration[:-1]) / PERIOD
    moving = speeds > _MOVING
    time_gaps = gaps[moving] / speeds[moving]
    implausible = (acceleration < PLAUSIBLE[0] - 1e-9) | (acceleration > PLAUSIBLE[1] + 1e-9)
    return {
        "fuel_g": float(fuel_mg.sum()) / 1000,
        "min_gap_m": float(gaps.min()),
        "max_gap_m": float(gaps.max()),
        "distance_m": PERIOD * float(speeds[1:].sum()),
        "speed_change_mps": float(speeds[-1] - speeds[0]),
        "rms_acceleration_mps2": _rms(acceleration),
        "rms_jerk_mps3": _rms(jerk),
        "min_acceleration_mps2": float(acceleration.min()),
        "max_acceleration_mps2": float(acceleration.max()),
        "implausible_steps": int(np.count_nonzero(implausible)),
        "min_time_gap_s": float(time_gaps.min()) if len(time_gaps) else None,
        "collisions": collisions,
    }


def _rms(values: Any) -> float:
    return (float((values * values).sum()) / max(len(values), 1)) ** 0.5


def step_table(system: LinearSystem, episode: Episode) -> Iterator[Sequence[Any]]:
    """The header and rows of steps.csv. A row has the state before its step, and the fuel in it."""
    actions: list[tuple[str, int | None]] = [
        ("skip", d.action) if d.action >= 0 else ("forced" if d.forced else "control", None)
        for d in episode.decisions
    ] or [("driver", None)] * len(episode.inputs)
    names, numbers = zip(*actions, strict=True)
    if episode.cars:
        gaps, speeds, fuel_mg, _ = episode.cars
        header = ["gap_m", "speed_mps", "front_speed_mps", "input", "action", "fuel_mg"]
        columns: list[Any] = [
            gaps,
            speeds,
            episode.signals[:, 0],
            episode.inputs[:, 0],
            names,
            fuel_mg,
        ]
    else:
        inputs = [f"input{i + 1}" for i in range(episode.inputs.shape[1])]
        header = [*system.state_names, *(inputs if len(inputs) > 1 else ["input"]), "action"]
        columns = [*episode.states.T, *episode.inputs.T, names]
    yield ["step", *header, "skip_option"]
    yield from zip(range(len(names)), *columns, numbers, strict=False)


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Numbers keep every digit. Text that a spreadsheet would run gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", " ")
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) else cell
