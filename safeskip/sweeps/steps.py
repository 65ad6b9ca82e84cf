"""The columns of steps.csv."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.models import Car, Plant
from safeskip.sweeps.closed_loop import Trajectory

Column = tuple[str, Any]  # A name and a value for each step. A user's state may repeat a name.


def step_table(plant: Plant, trajectory: Trajectory) -> Iterator[Sequence[Any]]:
    """The header and rows of steps.csv. A row has the state before its step, and the fuel in it."""
    controlled = np.where(trajectory.forced, "forced", "control") if trajectory.tally else "driver"
    actions = np.where(trajectory.skipped, "skip", controlled).tolist()
    options = [action if action >= 0 else None for action in trajectory.actions.tolist()]
    columns: list[Column] = [("step", range(len(actions)))]
    if cars := trajectory.cars:
        columns += [("gap_m", cars.gaps), ("speed_mps", cars.speeds)]
        columns += [("front_speed_mps", trajectory.signals[:, 0])]
    else:
        columns += zip(plant.system.state_names, trajectory.states.T, strict=True)
    columns += [*_numbered("input", trajectory.inputs), ("action", actions)]
    columns += [("fuel_mg", cars.fuel_mg)] if cars else []
    columns += [("skip_option", options)]
    if trajectory.sensed:
        names, true, measured = measurements(plant, trajectory)
        if plant.system.measured is not None:
            columns += zip(names, true.T, strict=True)
        columns += zip([f"measured_{name}" for name in names], measured.T, strict=True)
        columns += _numbered("applied_input", trajectory.sensed.applied)
    yield [name for name, _ in columns]
    yield from zip(*(values for _, values in columns), strict=False)


def measurements(plant: Plant, trajectory: Trajectory) -> tuple[list[str], Array, Array]:
    """What the sensors measure: its names, and at each state its true and measured values."""
    system, sensed = plant.system, trajectory.sensed
    assert sensed is not None
    if isinstance(plant, Car) and trajectory.cars:
        gaps, _ = plant.gap_and_speed(sensed.measurements, sensed.signals[:, 0])
        true = np.c_[trajectory.cars.gaps, trajectory.signals]
        return ["gap_m", "front_speed_mps"], true, np.c_[gaps, sensed.signals]
    states = trajectory.states[:, : system.plant_states]
    if system.measured is None:
        return list(system.state_names[: system.plant_states]), states, sensed.measurements
    outputs = states @ system.measured.T
    return [name for name, _ in _numbered("output", outputs)], outputs, sensed.measurements


def _numbered(name: str, values: Array) -> list[Column]:
    """The columns of an array, numbered from 1 if there are several."""
    if values.shape[1] == 1:
        return [(name, values[:, 0])]
    return [(f"{name}{number}", column) for number, column in enumerate(values.T, start=1)]
