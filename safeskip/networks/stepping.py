"""Refusing a simulation that does not move its vehicles as the models say."""

from typing import Any

from safeskip.driving.models import PERIOD
from safeskip.errors import InputError
from safeskip.networks.pilots import Piloted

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
        self._watched: tuple[Piloted, float, float] | None = None

    def check(self, vehicles: list[Piloted]) -> None:
        """Call it at each step, with vehicles whose speeds were just read."""
        if self._watched and any(piloted is self._watched[0] for piloted in vehicles):
            piloted, last_speed, last_distance = self._watched
            moved = self._vehicle.getDistance(piloted.name) - last_distance
            ballistic = PERIOD * (piloted.speed + last_speed) / 2
            if abs(moved - ballistic) < 1e-7 and abs(piloted.speed - last_speed) > 1e-3:
                raise InputError(_NOT_EULER)
        self._watched = None
        if vehicles:
            newest = min(vehicles, key=lambda piloted: piloted.log.steps)
            self._watched = newest, newest.speed, self._vehicle.getDistance(newest.name)
