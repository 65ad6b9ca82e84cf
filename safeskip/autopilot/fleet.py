"""The vehicle table, which holds the present step of every vehicle that the pilot may drive."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array, Mask
from safeskip.constants import PERIOD
from safeskip.driving.commute import FAR

Objects = NDArray[np.object_]
RELEASE = -1.0  # Setting this speed hands a vehicle back to SUMO's driver.


class Fleet:
    """The vehicle table. Each attribute but `rows` is a column, with an entry for each vehicle.

    A pilot adds columns of its own in a subclass.

    Parameters
    ----------
    connection : module or traci.Connection
        The simulation, from which the vehicles' types are read.
    names : sequence of str
        The vehicles' names.
    logs : sequence of Log
        The vehicles' logs.
    memories : sequence
        Whatever the pilot keeps for each vehicle while it is on the road.
    """

    def __init__(
        self, connection: Any, names: Sequence[str], logs: Sequence[Any], memories: Sequence[Any]
    ) -> None:
        vehicle, count = connection.vehicle, len(names)
        self.name, self.log, self.memory = map(as_objects, (names, logs, memories))
        self.rows = {name: row for row, name in enumerate(names)}  # Each vehicle's row, by name.

        self.type = as_objects([vehicle.getTypeID(name) for name in names])
        self.acceleration = read_values(vehicle.getAccel, names)  # m/s², the type's accel.
        self.braking = read_values(vehicle.getDecel, names)  # m/s², the type's decel.
        self.headway = read_values(vehicle.getTau, names)  # s, the type's tau.
        # SUMO gives −1 for a car-following model that has no sigma.
        sigma = np.maximum(read_values(vehicle.getImperfection, names), 0.0)
        # m/s, the most that SUMO's driver may lose in a step by chance.
        self.dawdling = PERIOD * sigma * self.acceleration

        # The Autopilot keeps these columns.
        self.speed: Array = np.zeros(count)  # m/s
        self.last_speed: Array = np.zeros(count)  # m/s, one step earlier.
        self.limit: Array = np.zeros(count)  # m/s, the speed that the lane and the type allow.
        self.driving: Mask = np.zeros(count, bool)  # Whether the pilot gave the last command.
        self.command: Array = np.zeros(count)  # m/s, the speed that the pilot last proposed.
        self.sent: Array = np.full(count, RELEASE)  # m/s, the speed that SUMO was last given.
        self.lowered: Mask = np.zeros(count, bool)  # Whether SUMO lowered the last command.

        # The pilot keeps these.
        self.leader: Objects = np.full(count, None)  # The name of the vehicle ahead.
        self.leader_speed: Array = np.zeros(count)  # m/s
        self.gap: Array = np.full(count, FAR)  # m, the gap to the leader, less minGap.
        self.waiting: Mask = np.zeros(count, bool)  # Whether a light ahead is a reason to be slow.

        # `DriverWatch` keeps these.
        self.held_seconds: Array = np.zeros(count)  # s for which it has been slow for no reason.
        self.watched_speed: Array = np.zeros(count)  # m/s at the last search for such vehicles.
        self.stood: Mask = np.zeros(count, bool)  # Whether it stood still, two commands ago.
        self.may_delay_start: Mask = np.ones(count, bool)  # Whether it may have a startupDelay.

    def __len__(self) -> int:
        return len(self.rows)

    def append(self, other: Self) -> None:
        """Add the vehicles of another table of the same kind, after those of this one."""
        self._change_columns(lambda name, column: np.concatenate([column, getattr(other, name)]))

    def remove(self, rows: Sequence[int]) -> None:
        """Remove the vehicles in these rows. The others keep their order."""
        kept = np.delete(np.arange(len(self)), rows)
        self._change_columns(lambda _, column: column[kept])

    def _change_columns(self, change: Callable[[str, NDArray[Any]], NDArray[Any]]) -> None:
        """Replace each column by what `change` returns for its name and its present entries."""
        for name, column in list(vars(self).items()):
            if name != "rows":
                setattr(self, name, change(name, column))
        self.rows = dict(zip(self.name.tolist(), range(len(self.name)), strict=True))


def as_objects(items: Sequence[Any]) -> Objects:
    """Return a one-dimensional array that holds these objects, whatever they are."""
    return np.fromiter(items, object, len(items))


def read_values(getter: Callable[[str], float], names: Sequence[str]) -> Array:
    """Return what one of SUMO's getters gives for each of these vehicles, as an array."""
    return np.fromiter(map(getter, names), float, len(names))
