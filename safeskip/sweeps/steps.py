"""The columns of steps.csv.

What a report draws of a trajectory: all of a short one, and the extremes of a long one.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.cars import Car
from safeskip.simulation.plant import Plant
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


LONG = 20_000  # steps. A longer case is thinned, and its sketch is kept so that it runs only once.
_POINTS = 4000  # The most that are kept of a long case.


class Sketch(NamedTuple):
    """Each array has a row for each step that is kept. The last input is held to the end."""

    steps: Array
    states: Array
    inputs: Array
    cars: Array
    """Gap, speed and front speed. A plant of matrices has no such columns."""
    true: Array
    """What the sensors measure. An ideal plant has no columns here, nor in the next two."""
    measured: Array
    applied: Array
    skips: Array
    """The skips before each step, counted over all steps."""

    @classmethod
    def of(cls, plant: Plant, trajectory: Trajectory) -> "Sketch":
        states, cars, sensed = trajectory.states, trajectory.cars, trajectory.sensed
        driven = true = measured = applied = states[:, :0]
        if cars:
            driven = np.c_[cars.gaps, cars.speeds, trajectory.signals]
        if sensed:
            _, true, measured = measurements(plant, trajectory)
            applied = _held(sensed.applied)
        steps, inputs = np.arange(len(states), dtype=float), _held(trajectory.inputs)
        skips = np.append(0.0, trajectory.skipped.cumsum())
        whole = cls(steps, states, inputs, driven, true, measured, applied, skips)
        if not whole.thinned:
            return whole
        kept = _extremes(np.hstack([states, inputs, driven, whole.errors, applied]))
        return cls(*(array[kept] for array in whole))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Sketch":
        return cls(**{name: np.array(values) for name, values in stored.items()})

    def to_json(self) -> dict[str, Any]:
        """Seven digits hold any step's number, and are more than a figure shows."""
        rounded = np.vectorize(lambda value: float(f"{value:.7g}"), otypes=[float])
        return {name: rounded(array).tolist() for name, array in self._asdict().items()}

    @property
    def thinned(self) -> bool:
        return bool(self.steps[-1] > LONG)

    @property
    def errors(self) -> Array:
        return self.measured - self.true

    @property
    def skipped_share(self) -> Array:
        """The share of the steps skipped between each kept step and the next."""
        return np.diff(self.skips) / np.diff(self.steps)


def _held(inputs: Array) -> Array:
    return np.vstack([inputs, inputs[-1:]])


def _extremes(series: Array) -> list[int]:
    """The first and last rows, and in each stretch the rows of every column's least and most."""
    stretches = max(_POINTS // (2 * series.shape[1]), 1)
    kept = {0, len(series) - 1}
    for rows in np.array_split(np.arange(len(series)), stretches):
        values = series[rows]
        kept.update(rows[values.argmin(axis=0)].tolist(), rows[values.argmax(axis=0)].tolist())
    return sorted(kept)
