"""Refusing a simulation that does not move its vehicles as the models say."""

import itertools
from typing import Any

from safeskip.arrays import Array
from safeskip.errors import InputError
from safeskip.period import PERIOD

MESOSCOPIC = "mesosim moves vehicles in queues, with no gaps or speeds to control; switch it off"
_NOT_EULER = (
    "the model needs SUMO's Euler update: drop --step-method.ballistic, and any action step "
    "length above the step length, which switches it on"
)


def is_true(value: str) -> bool:
    """Whether SUMO reads an option's value as true."""
    return value.lower() not in ("false", "f", "0", "no", "off", "-")


def require_model_steps(connection: Any) -> None:
    """Raises InputError for what SUMO's options give away."""
    simulation = connection.simulation
    if is_true(simulation.getOption("mesosim")):
        raise InputError(MESOSCOPIC)
    if (period := simulation.getDeltaT()) != PERIOD:
        raise InputError(f"SUMO steps {period} s; start it with --step-length {PERIOD}")
    if is_true(simulation.getOption("step-method.ballistic")):
        raise InputError(_NOT_EULER)


def require_own_steps(connection: Any, name: str) -> None:
    """Raises InputError if SUMO does not check this vehicle's speed at every step."""
    if (seconds := connection.vehicle.getActionStepLength(name)) > PERIOD:
        raise InputError(
            f"the vehicle {name!r} has an actionStepLength of {seconds} s; {_NOT_EULER}"
        )


def require_type_steps(connection: Any) -> None:
    """The same for every vehicle type that SUMO has loaded so far."""
    for name in connection.vehicletype.getIDList():
        if (seconds := connection.vehicletype.getActionStepLength(name)) > PERIOD:
            raise InputError(f"the type {name!r} has an actionStepLength of {seconds} s: remove it")


class EulerProbe:
    """Any vehicle type can switch the update to ballistic, and only an odometer shows that."""

    def __init__(self, connection: Any) -> None:
        self._vehicle = connection.vehicle
        self._turns = itertools.count()
        self._watched = "", 0.0, 0.0

    def check(self, names: list[str], speeds: Array) -> None:
        """Call it at each step. It watches the vehicles in turn."""
        name, last_speed, last_distance = self._watched
        if name in names:
            speed = speeds.item(names.index(name))
            moved = self._vehicle.getDistance(name) - last_distance
            ballistic = PERIOD * (speed + last_speed) / 2
            if abs(moved - ballistic) < 1e-7 and abs(speed - last_speed) > 1e-3:
                raise InputError(_NOT_EULER)
        row = next(self._turns) % len(names)
        self._watched = names[row], speeds.item(row), self._vehicle.getDistance(names[row])
