"""Car following in SUMO: an ego car behind a front car, one pair on each of several roads.

SUMO is commanded to move the cars as the model says. Each step is compared with the model, so that
the fuel which SUMO reports is that of the run which the monitor checked.
"""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from safeskip import storage
from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.cars import Car
from safeskip.errors import InputError, RunError
from safeskip.simulation.plant import Case
from safeskip.sumo.simulation import configuration, files, simulation

EGO, FRONT = "ego", "front"  # The cars on the first road. On the others, its number follows.
IDM = "sumo-idm"
DRIVERS = ("sumo-acc", IDM)  # Vehicle types in the route file.
_IDM_EXPONENT = 4  # SUMO's default `delta`
ROADS = 50  # in parallel.net.xml
LENGTH = 5.0  # m, of each car
TOLERANCE = 1e-9  # How far SUMO may differ from the model, in m and m/s.
_START, _END = 6000.0, 19_000.0  # m along the road. Cars that pass the end return to the start.
_MAX_GAP_ON_ROAD = 5000.0  # m
UNCHECKED = 0b1100000  # The speed mode in which SUMO obeys a command as it is.

Numbers = Any
"""One number for each simulated road: an array, or a far quicker float if there is one road."""


class Readings(NamedTuple):
    """What SUMO measured of the ego car on one road, in a run of T steps.

    `gaps` in m and `speeds` in m/s have shape (T + 1,), `fuel_mg` has shape (T,), and `collisions`
    counts the steps in collision.
    """

    gaps: Array
    speeds: Array
    fuel_mg: Array
    collisions: int


class Following:
    """A SUMO simulation of one pair of cars on each of several roads, in which a sweep runs.

    Row i of each array belongs to the case on road i. The cars stay from one run to the next and
    are only moved, which is much faster than reloading the simulation. Everything that a run
    depends on is set anew.
    """

    def __init__(
        self, connection: Any, car: Car, emission_class: str, options: list[str] | None = None
    ) -> None:
        self.connection, self._car, self._emission_class = connection, car, emission_class
        self._vehicle = connection.vehicle
        self._arguments = [*configuration(), *(options or [])]
        self._output: list[str] = []
        self._insert_cars(1, None)

    def start(
        self, cases: Sequence[Case], driver: str | None = None, headways: Sequence[float] = ()
    ) -> Array:
        """Place the cars of these cases, and return the initial states, of shape (cases, 2).

        `driver`, if given, is the model of SUMO's that drives the ego cars, "sumo-acc" or
        "sumo-idm". `headways` replace that driver's own time headway, in s, with one for each case.
        """
        needs_reset = self._driver or self._collisions.any()  # Only loading resets these.
        if needs_reset or driver or self._output or len(cases) != len(self.egos):
            self._reload(len(cases), driver)
        for ego, headway in zip(self.egos, headways, strict=False):
            self._vehicle.setTau(ego, headway)
        fronts = np.array([case.signals[0, 0] for case in cases])
        gaps, speeds = self._car.gap_and_speed(np.array([case.state for case in cases]), fronts)
        for road, gap in enumerate((gaps + PERIOD * (fronts - speeds)).tolist()):
            self._place(road, gap)
        for name, speed in zip(self.egos + self.fronts, [*speeds, *fronts], strict=True):
            self._vehicle.setPreviousSpeed(name, float(speed), 0.0)
        self._history: list[tuple[Numbers, Numbers, Numbers]] = []
        self._fuel: list[float] = []
        return self._read_states(*map(_column, (gaps, speeds, fronts)))

    def steady_gap(self, driver: str, speed: float) -> float | None:
        """Return the gap in m that SUMO's ACC or IDM keeps behind a car at a constant speed.

        `speed` is in m/s. The result is None at or above the driver's desired speed, where the
        driver follows nobody.
        """
        types = self.connection.vehicletype
        desired = min(types.getMaxSpeed(driver), self.connection.lane.getMaxSpeed("road_0"))
        if speed >= desired:
            return None
        gap = types.getMinGap(driver) + types.getTau(driver) * speed
        if driver == IDM:  # Its braking term must balance its urge to reach the desired speed.
            return gap / (1 - (speed / desired) ** _IDM_EXPONENT) ** 0.5
        # SUMO's ACC adds a margin at low speed: 2 m up to 10.7 m/s, and none from 15 m/s on.
        return gap + (min(max(75 / speed - 5, 0.0), 2.0) if speed else 2.0)

    def advance(self, inputs: Array | None, signals: Array) -> Array:
        """Take one step, and return the next states, of shape (cases, 2).

        `inputs` has shape (cases, 1), or is None if SUMO's driver drives. `signals` holds the front
        cars' next speeds in m/s. Raises RunError if SUMO departs from the model.
        """
        # This runs at every step, so it uses `map`, which is quicker than a loop.
        vehicle, clock, next_fronts = self._vehicle, self.connection.simulation, _column(signals)
        (gaps, speeds, fronts), commands = self._history[-1], None
        if inputs is not None:
            acceleration = self._car.acceleration(speeds, _column(inputs))
            commands = speeds + PERIOD * acceleration
            # A negative command would hand the car to SUMO's driver. `_read_states` notices
            # if raising it to zero changes more than rounding.
            list(map(vehicle.setSpeed, self.egos, _as_list((commands + abs(commands)) / 2)))
        list(map(vehicle.setSpeed, self.fronts, _as_list(next_fronts)))
        clock.step()
        self._fuel += map(vehicle.getFuelConsumption, self.egos)
        if clock.getCollidingVehiclesNumber():
            self._collisions += np.isin(self.egos, clock.getCollidingVehiclesIDList())
        return self._read_states(gaps + PERIOD * (fronts - speeds), commands, next_fronts)

    def readings(self) -> list[Readings]:
        """Return what has been measured on each road since `start`."""
        seen: Array = np.reshape(self._history, (-1, 3, len(self.egos))).transpose(1, 2, 0).copy()
        fuel = PERIOD * np.reshape(self._fuel, (-1, len(self.egos))).T.copy()
        return list(map(Readings, seen[0], seen[1], fuel, self._collisions.tolist()))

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
            self._reload(1, None)  # This closes the file.
            with storage.atomic(path) as temporary:
                shutil.copyfile(written, temporary)

    def _read_states(self, gap: Numbers, speed: Numbers | None, front_speed: Numbers) -> Array:
        """Read all cars' states from SUMO, record them and return them.

        The arguments are what the model expects, and RunError is raised if SUMO differs from them.
        `speed` is None under SUMO's driver, who chooses it.
        """
        speed_of, place_of = self._vehicle.getSpeed, self._vehicle.getLanePosition
        cars = self.egos + self.fronts
        v, v_front = _split_ego_and_front([*map(speed_of, cars)])
        ego, front = _split_ego_and_front(places := [*map(place_of, cars)])
        between = front - LENGTH - ego + _column(self._excess_gaps)
        # SUMO moves a car by its new speed, and the model by its old one. This undoes that.
        s = between + PERIOD * (v - v_front)
        speed = v if speed is None else speed
        agree = _as_list(abs(s - gap) + abs(v - speed) + abs(v_front - front_speed) <= TOLERANCE)
        if not all(agree):
            road = agree.index(False)
            values = [_as_list(x)[road] for x in (s, v, v_front, gap, speed, front_speed)]
            raise RunError(
                f"SUMO left the model at step {len(self._history)}: gap, speed and front speed are "
                f"{values[:3]}, not {values[3:]}"
            )
        if max(places) > _END:
            for road in np.flatnonzero(np.maximum(ego, front) > _END).tolist():
                self._place(road, _as_list(between)[road])
        self._history.append((s, v, v_front))
        return np.array(self._car.state(s, v, v_front)).reshape(2, -1).T

    def _place(self, road: int, gap: float) -> None:
        """Move a road's cars back to its start, `gap` metres apart.

        If the gap is longer than the road can hold, the excess is remembered and added to every
        reading.
        """
        on_road, lane = min(max(gap, -_MAX_GAP_ON_ROAD), _MAX_GAP_ON_ROAD), f"{self._roads[road]}_0"
        self._excess_gaps[road] = gap - on_road
        self._vehicle.moveTo(self.egos[road], lane, _START)
        self._vehicle.moveTo(self.fronts[road], lane, _START + LENGTH + on_road)

    def _reload(self, count: int, driver: str | None) -> None:
        """Load the simulation anew, with `count` pairs of cars."""
        roads = ["--net-file", str(files() / "parallel.net.xml")] if count > 1 else []
        self.connection.load([*self._arguments, *roads, *self._output])
        self._insert_cars(count, driver)

    def _insert_cars(self, count: int, driver: str | None) -> None:
        """Add a pair of cars on each of `count` roads, and take the step that inserts them."""
        self._driver, vehicle = driver, self._vehicle
        self._roads, self.egos, self.fronts = (
            [f"{name}{road or ''}" for road in range(count)] for name in ("road", EGO, FRONT)
        )
        self._excess_gaps, self._collisions = np.zeros(count), np.zeros(count, dtype=int)
        for road, ego, front in zip(self._roads, self.egos, self.fronts, strict=True):
            self.connection.route.add(road, [road])
            vehicle.add(front, road, "commanded", departPos=str(_START + 100), departSpeed="0")
            vehicle.add(ego, road, driver or "commanded", departPos=str(_START), departSpeed="0")
            for name in (front,) if driver else (front, ego):
                vehicle.setSpeedMode(name, UNCHECKED)
            vehicle.setEmissionClass(ego, self._emission_class)
        self.connection.simulation.step()


def _column(values: Array) -> Numbers:
    """Return one value for each road as a flat array, or as a float if there is one road."""
    return values.item() if values.size == 1 else values.ravel()


def _split_ego_and_front(values: list[float]) -> tuple[Numbers, Numbers]:
    """Split the values of all cars into those of the ego cars and those of the front cars."""
    if len(values) == 2:
        return values[0], values[1]
    both = np.fromiter(values, float, len(values))
    return both[: len(both) // 2], both[len(both) // 2 :]


def _as_list(numbers: Numbers) -> list[Any]:
    """Return a number, or an array of numbers, as a list with one value for each simulated road."""
    return numbers.tolist() if isinstance(numbers, np.ndarray) else [numbers]


def check_installation(emission_class: str, key: str = "emission_class") -> None:
    """Raise RunError if SUMO cannot start, and InputError if it lacks this emission class."""
    with simulation("libsumo") as libsumo:
        try:
            libsumo.vehicletype.setEmissionClass("commanded", emission_class)
        except (libsumo.TraCIException, libsumo.FatalTraCIError):
            raise InputError(
                f"{key}: SUMO does not know {emission_class!r}. Examples are HBEFA3/PC_G_EU4, "
                "HBEFA4/PC_petrol_Euro-4, PHEMlight/PC_G_EU4 and PHEMlight5/PC_EU4_G."
            ) from None
