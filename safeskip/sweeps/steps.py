"""A trajectory step by step: the table steps.csv, and the series that a report draws."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.cars import as_car
from safeskip.simulation.plant import Plant
from safeskip.sweeps.closed_loop import Trajectory

Column = tuple[str, Any]  # A name and a value for each step. A user's state may repeat a name.


LONG_RUN_STEPS = (
    20_000  # steps. A longer case is thinned, and its sketch is kept so that it runs only once.
)
_MAX_POINTS = 4000  # At most this many steps of a long case are kept.


def step_table(plant: Plant, trajectory: Trajectory) -> Iterator[Sequence[Any]]:
    """Yield the header and the rows of steps.csv.

    A row has the state before its step, and the input and the fuel during that step.
    """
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


class Sketch(NamedTuple):
    """The series that a report draws of a run: all steps if it is short, and else the extremes.

    Each array has a row for each step that is kept. The last input is held until the last state.
    """

    steps: Array
    states: Array
    inputs: Array
    cars: Array
    """The gap in m, and the ego and front speeds in m/s. A plant that is no car has none."""
    true: Array
    """The true values of the measured quantities. It has no columns if the hardware is ideal.

    Ideal hardware measures the state exactly and applies each input at once.
    """
    measured: Array
    """The values that the sensors reported. There are none if sensors and actuators are ideal."""
    applied: Array
    """The inputs that reached the plant. It has no columns if sensors and actuators are ideal."""
    skips: Array
    """The number of skips so far at each step that is drawn, counting the steps left out too."""

    @classmethod
    def of(cls, plant: Plant, trajectory: Trajectory) -> "Sketch":
        """Return a trajectory's series for drawing, thinned if over `LONG_RUN_STEPS` steps."""
        states, cars, sensed = trajectory.states, trajectory.cars, trajectory.sensed
        car_series = true = measured = applied = states[:, :0]
        if cars:
            car_series = np.c_[cars.gaps, cars.speeds, trajectory.signals]
        if sensed:
            _, true, measured = measurements(plant, trajectory)
            applied = _repeat_last(sensed.applied)
        steps, inputs = np.arange(len(states), dtype=float), _repeat_last(trajectory.inputs)
        skips = np.append(0.0, trajectory.skipped.cumsum())
        whole = cls(steps, states, inputs, car_series, true, measured, applied, skips)
        if not whole.thinned:
            return whole
        kept = _extremes(np.hstack([states, inputs, car_series, whole.errors, applied]))
        return cls(*(array[kept] for array in whole))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Sketch":
        """Rebuild a run's series for drawing from the lists that `to_json` returned."""
        return cls(**{name: np.array(values) for name, values in stored.items()})

    def to_json(self) -> dict[str, Any]:
        """Return the arrays as lists, to seven digits, which hold any step's number exactly."""
        rounded = np.vectorize(lambda value: float(f"{value:.7g}"), otypes=[float])
        return {name: rounded(array).tolist() for name, array in self._asdict().items()}

    @property
    def thinned(self) -> bool:
        """Whether the run is so long that only some of its steps are kept for drawing."""
        return bool(self.steps[-1] > LONG_RUN_STEPS)

    @property
    def errors(self) -> Array:
        """The measured values minus the true ones."""
        return self.measured - self.true

    @property
    def skipped_fraction(self) -> Array:
        """The fraction of the steps that were skipped between each drawn step and the next."""
        return np.diff(self.skips) / np.diff(self.steps)


def measurements(plant: Plant, trajectory: Trajectory) -> tuple[list[str], Array, Array]:
    """Return the names of the p measured quantities, their true values and their measured values.

    Both arrays have shape (T + 1, p). The trajectory must be that of a plant with sensors.
    """
    system, sensed = plant.system, trajectory.sensed
    assert sensed is not None
    if (car := as_car(plant)) is not None and trajectory.cars:
        gaps, _ = car.gap_and_speed(sensed.measurements, sensed.signals[:, 0])
        true = np.c_[trajectory.cars.gaps, trajectory.signals]
        return ["gap_m", "front_speed_mps"], true, np.c_[gaps, sensed.signals]
    states = trajectory.states[:, : system.plant_states]
    if system.measured is None:
        return list(system.state_names[: system.plant_states]), states, sensed.measurements
    outputs = states @ system.measured.T
    return [name for name, _ in _numbered("output", outputs)], outputs, sensed.measurements


def _numbered(name: str, values: Array) -> list[Column]:
    """Return the columns of an array with their names, numbered from 1 if there are several."""
    if values.shape[1] == 1:
        return [(name, values[:, 0])]
    return [(f"{name}{number}", column) for number, column in enumerate(values.T, start=1)]


def _repeat_last(inputs: Array) -> Array:
    """Repeat the last input, so that there are as many inputs as states."""
    return np.vstack([inputs, inputs[-1:]])


def _extremes(series: Array) -> list[int]:
    """Return the indices of the steps to keep of a long run, so that a figure shows every peak.

    The array has a row for each step. The first and last rows are kept, and in each stretch of time
    the rows with every column's minimum and maximum.
    """
    stretches = max(_MAX_POINTS // (2 * series.shape[1]), 1)
    kept = {0, len(series) - 1}
    for rows in np.array_split(np.arange(len(series)), stretches):
        values = series[rows]
        kept.update(rows[values.argmin(axis=0)].tolist(), rows[values.argmax(axis=0)].tolist())
    return sorted(kept)
