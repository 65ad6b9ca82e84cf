"""Two cars in SUMO, stepped as the model says and checked against it."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from safeskip import storage
from safeskip.arrays import Array
from safeskip.driving.models import PERIOD, Car, Case
from safeskip.errors import InputError, RunError
from safeskip.sumo.simulation import configuration, simulation

EGO, FRONT = "ego", "front"
DRIVERS = ("sumo-acc", "sumo-idm")  # Vehicle types in the route file.
LENGTH = 5.0
TOLERANCE = 1e-9  # How far SUMO may differ from the model, in m and m/s.
_LANE, _START, _END, _FARTHEST = "road_0", 6000.0, 19_000.0, 5000.0
UNCHECKED = 0b1100000  # The speed mode in which SUMO obeys a command as it is.


class Following:
    """A world for `drive`. After a run, `gaps`, `speeds` and `fuel` (mg/s) hold SUMO's readings.

    The cars stay from one run to the next, and are only moved, which is much faster than
    loading. Everything that a run depends on is set anew.
    """

    def __init__(
        self, connection: Any, car: Car, emission_class: str, options: list[str] | None = None
    ) -> None:
        self.connection, self._car, self._emission_class = connection, car, emission_class
        self._vehicle = connection.vehicle
        self._arguments = [*configuration(), *(options or [])]
        self._output: list[str] = []
        self.gaps: list[float] = []
        self.speeds: list[float] = []
        self.fuel: list[float] = []
        self.collisions = 0
        self._insert(None)

    def start(self, case: Case, driver: str | None = None) -> tuple[float, float]:
        """Place the cars, with one of SUMO's `DRIVERS` at the wheel if asked. Returns the state."""
        if driver or self._driver or self.collisions or self._output:  # Only loading resets these.
            self._reload(driver)
        front = float(case.signals[0, 0])
        gap, speed = map(float, self._car.gap_and_speed(case.state, front))
        self._place(gap + PERIOD * (front - speed))
        for name, value in ((EGO, speed), (FRONT, front)):
            self._vehicle.setPreviousSpeed(name, value, 0.0)
        self.gaps, self.speeds, self.fuel, self.collisions = [], [], [], 0
        return self._read(gap, speed, front)

    def advance(self, input: Array | None, front_speed: float) -> tuple[float, float]:
        """Command both speeds, or the front car's alone, and step. Returns the state."""
        vehicle, connection, speed = self._vehicle, self.connection, self._speed
        gap, command = self._gap + PERIOD * (self._front_speed - speed), None
        if input is not None:
            command = speed + PERIOD * self._car.acceleration(speed, input.item())
            # A negative command would hand the car to SUMO's driver. `_read` sees any real change.
            vehicle.setSpeed(EGO, command if command > 0 else 0.0)
        vehicle.setSpeed(FRONT, front_speed)
        connection.simulation.step()
        self.fuel.append(vehicle.getFuelConsumption(EGO))
        if connection.simulation.getCollidingVehiclesNumber():
            self.collisions += 1
        return self._read(gap, command, front_speed)

    @contextlib.contextmanager
    def emission_output(self, path: Path) -> Iterator[None]:
        """Keep SUMO's own emission file for the one run in this block."""
        # SUMO reads a colon in a file name as a socket, so it never sees the user's path.
        with tempfile.TemporaryDirectory() as folder:
            written = Path(folder) / "emissions.xml"
            self._output = [
                *("--emission-output", str(written), "--emission-output.precision", "8"),
                *("--device.emissions.explicit", EGO, "--device.emissions.begin", str(PERIOD)),
            ]
            yield
            self._output = []
            self._reload(None)  # This closes the file.
            with storage.atomic(path) as temporary:
                shutil.copyfile(written, temporary)

    def _read(self, gap: float, speed: float | None, front_speed: float) -> tuple[float, float]:
        """Read both cars, and compare with what the model expects."""
        vehicle = self._vehicle
        v, v_front = vehicle.getSpeed(EGO), vehicle.getSpeed(FRONT)
        ego, front = vehicle.getLanePosition(EGO), vehicle.getLanePosition(FRONT)
        between = front - LENGTH - ego + self._beyond
        s = between + PERIOD * (v - v_front)
        error = abs(s - gap) + abs(v_front - front_speed) + (0 if speed is None else abs(v - speed))
        if not error <= TOLERANCE:
            raise RunError(
                f"SUMO left the model at step {len(self.gaps)}: gap, speed and front speed are "
                f"{s}, {v} and {v_front}, not {gap}, {speed} and {front_speed}"
            )
        if front > _END or ego > _END:
            self._place(between)
        self._gap, self._speed, self._front_speed = s, v, v_front
        self.gaps.append(s)
        self.speeds.append(v)
        return self._car.state(s, v, v_front)

    def _place(self, gap: float) -> None:
        """Move both cars to the start. The part of a gap that no road holds is kept aside."""
        on_road = min(max(gap, -_FARTHEST), _FARTHEST)
        self._beyond = gap - on_road
        self._vehicle.moveTo(EGO, _LANE, _START)
        self._vehicle.moveTo(FRONT, _LANE, _START + LENGTH + on_road)

    def _reload(self, driver: str | None) -> None:
        self.connection.load([*self._arguments, *self._output])
        self._insert(driver)

    def _insert(self, driver: str | None) -> None:
        self._driver, vehicle = driver, self._vehicle
        vehicle.add(FRONT, "along", "commanded", departPos=str(_START + 100), departSpeed="0")
        vehicle.add(EGO, "along", driver or "commanded", departPos=str(_START), departSpeed="0")
        for name in (FRONT,) if driver else (FRONT, EGO):
            vehicle.setSpeedMode(name, UNCHECKED)
        vehicle.setEmissionClass(EGO, self._emission_class)
        self.connection.simulation.step()


def check_installation(emission_class: str, key: str = "emission_class") -> None:
    """Raise RunError if SUMO cannot start, and InputError if it does not know this class."""
    with simulation("libsumo") as libsumo:
        try:
            libsumo.vehicletype.setEmissionClass("commanded", emission_class)
        except (libsumo.TraCIException, libsumo.FatalTraCIError):
            raise InputError(
                f"{key}: SUMO does not know {emission_class!r}. Examples are HBEFA3/PC_G_EU4, "
                "HBEFA4/PC_petrol_Euro-4, PHEMlight/PC_G_EU4 and PHEMlight5/PC_EU4_G."
            ) from None
