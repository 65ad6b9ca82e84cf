"""Recording every motor vehicle of a simulation, whether or not it enters or arrives.

Recording the collisions of a simulation, each once and with its place.

Scoring the drives of a network by the further meters.
"""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast
from xml.etree import ElementTree

import numpy as np

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.meters import Meter
from safeskip.errors import RunError
from safeskip.networks.runs import CollisionRow, TripRow, TripStatus

METERED_EVERY = 10  # steps
_BATCH = 200_000  # steps. SUMO's meters take a while to start on each batch.


def as_metered(speeds: Array) -> Array:
    """The drive through its speed at each whole second and at its end, as a drive cycle gives it.

    SUMO's driver dawdles anew at every step, and a follower copies that. No car changes its
    acceleration ten times a second, and a meter would charge for each change.
    """
    if not len(speeds):
        return speeds
    steps = np.arange(len(speeds))
    kept = np.union1d(steps[::METERED_EVERY], steps[-1])
    return np.interp(steps, kept, speeds[kept])


class Metering:
    """Fills in each meter's column of the rows that it is given, at the latest in `flush`.

    A reading is None if the meter's car could not follow the drive.
    """

    def __init__(self, meters: Mapping[str, Meter]) -> None:
        self.columns, self._meters = list(meters), meters
        self._rows: list[tuple[TripRow, slice]] = []
        self._speeds: list[Array] = []
        self._grades: list[Array] = []
        self._steps = 0

    def add(self, row: TripRow, speeds: list[Array], grades: list[Array]) -> None:
        """A vehicle's row, and the pieces of its drive."""
        self._rows.append((row, slice(len(self._speeds), len(self._speeds) + len(speeds))))
        self._speeds += map(as_metered, speeds)
        self._grades += grades
        self._steps += sum(map(len, speeds))
        if self._steps > _BATCH:
            self.flush()

    def flush(self) -> None:
        for column, meter in self._meters.items() if self._rows else ():
            used = meter.score(self._speeds, self._grades).used
            for row, pieces in self._rows:
                total = float(used[pieces].sum())
                cast("dict[str, Any]", row)[column] = None if np.isnan(total) else total
        self._rows, self._speeds, self._grades, self._steps = [], [], [], 0


_ONLY_BY_JUNCTION_CHECKS = ("junction", "crossing", "walkingarea", "junctionPedestrian")
_INSIDE_JUNCTION = ":"  # The names of edges inside junctions begin with it.


def needs_junction_checks(collision: CollisionRow) -> bool:
    """Whether SUMO finds it only under --collision.check-junctions."""
    return collision["kind"] in _ONLY_BY_JUNCTION_CHECKS


class Collisions:
    """Call `step` after every simulation step."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._touching: set[frozenset[str]] = set()
        self.rows: list[CollisionRow] = []

    def step(self, *, scored: bool) -> None:
        """SUMO reports a collision for as long as it lasts, and names either as the collider."""
        simulation = self._connection.simulation
        pairs = {frozenset((hit.collider, hit.victim)): hit for hit in simulation.getCollisions()}
        self.rows += [
            {
                "time_s": round(simulation.getTime(), 1),
                "place": self._place(hit.lane),
                "kind": hit.type,
                "collider": hit.collider,
                "victim": hit.victim,
                "collider_speed_mps": hit.colliderSpeed,
                "victim_speed_mps": hit.victimSpeed,
                "scored": scored,
            }
            for pair, hit in pairs.items()
            if pair not in self._touching
        ]
        self._touching = set(pairs)

    def _place(self, lane: str) -> str:
        edge = self._connection.lane.getEdgeID(lane)
        if edge.startswith(_INSIDE_JUNCTION):
            return f"junction {self._connection.edge.getFromJunction(edge)}"
        return f"edge {edge}"


NO_MOTOR_VEHICLES = (
    *("pedestrian", "bicycle", "scooter", "wheelchair", "ship", "aircraft", "drone", "container"),
    *("tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"),
)
TRIP_OUTPUT = "safeskip-tripinfo.xml"  # The name is unlike those of a user's own outputs.
_STANDING = 0.1  # m/s, as in SUMO's waiting time
_ROUNDING = 1e-3  # m/s²


@dataclass(slots=True)
class _Trip:
    type: str
    vehicle_class: str
    braking: float
    emergency_braking: float
    has_tripinfo: bool
    """Whether SUMO's trip output will say how the trip ended. A user can switch that off."""
    is_on_last_edge: bool = False
    """It is followed only for a vehicle that has no trip output."""
    waited: int = 0
    """Steps before it could enter."""
    speeds: "array[float]" = field(default_factory=lambda: array("d"))
    slopes: "array[float]" = field(default_factory=lambda: array("d"))
    jumps: list[int] = field(default_factory=list)
    """Where in `speeds` SUMO teleported it."""
    fuel_mg: float = 0.0
    electricity_wh: float = 0.0
    co2_mg: float = 0.0
    nox_mg: float = 0.0


def type_and_class(vehicle: Any, name: str) -> tuple[str, str]:
    """As in the user's files. SUMO gives a vehicle that we change a type of its own, TYPE@NAME."""
    return vehicle.getTypeID(name).removesuffix(f"@{name}"), vehicle.getVehicleClass(name)


class Recorder:
    """Records from now on: call `step` after every simulation step.

    `meters` are named by their columns.
    """

    def __init__(self, connection: Any, meters: Mapping[str, Meter]) -> None:
        self._simulation, self._vehicle = connection.simulation, connection.vehicle
        self._metering = Metering(meters)
        self._trips: dict[str, _Trip | None] = {}  # None is no motor vehicle.
        self._rows: list[TripRow] = []
        self._waiting: set[str] = set()
        self._record_motion()

    def step(self) -> None:
        simulation = self._simulation
        waiting, left = simulation.getPendingVehicles(), simulation.getArrivedIDList()
        for name in waiting:
            if trip := self._trip(name):
                trip.waited += 1
        for name in (entered := simulation.getDepartedIDList()):
            if name not in left:  # One that collides as it enters is never listed on the road.
                self._trip(name)
        for name in (teleported := simulation.getStartingTeleportIDList()):
            if trip := self._trips.get(name):
                trip.jumps.append(len(trip.speeds))
        self._record_motion()
        for name in left:  # SUMO lists a vehicle as arrived for whatever reason it has left.
            if trip := self._trips.pop(name, None):
                may_have_arrived = trip.has_tripinfo or (
                    trip.is_on_last_edge
                    and name not in (*teleported, *simulation.getCollidingVehiclesIDList())
                )
                status: TripStatus = "arrived" if may_have_arrived else "removed"
                self._rows.append(self._row(name, trip, status))
        if given_up := self._waiting.difference(waiting, entered):
            for name in sorted(given_up.difference(self._vehicle.getLoadedIDList())):
                if trip := self._trips.pop(name, None):
                    self._rows.append(self._row(name, trip, "removed"))
        self._waiting = set(waiting)

    def rows(self, trip_output: Path) -> list[TripRow]:
        """A row for each vehicle, once SUMO has ended and closed its `--tripinfo-output`.

        Raises RunError if that file is incomplete.
        """
        removed = _removed(trip_output)
        for row in self._rows:
            if row["vehicle"] in removed:
                row["status"] = "removed"
        unfinished = [
            self._row(name, trip, "under way" if trip.speeds else "not entered")
            for name, trip in self._trips.items()
            if trip
        ]
        self._metering.flush()
        return self._rows + unfinished

    def _trip(self, name: str) -> _Trip | None:
        if name not in self._trips:
            vehicle = self._vehicle
            type_, class_ = type_and_class(vehicle, name)
            braking = vehicle.getDecel(name), vehicle.getEmergencyDecel(name)
            motorised = class_ not in NO_MOTOR_VEHICLES
            has_tripinfo = vehicle.getParameter(name, "has.tripinfo.device") == "true"
            self._trips[name] = _Trip(type_, class_, *braking, has_tripinfo) if motorised else None
        return self._trips[name]

    def _record_motion(self) -> None:
        vehicle = self._vehicle
        speed_of, slope_of = vehicle.getSpeed, vehicle.getSlope
        fuel_of, electricity_of = vehicle.getFuelConsumption, vehicle.getElectricityConsumption
        co2_of, nox_of = vehicle.getCO2Emission, vehicle.getNOxEmission
        for name in vehicle.getIDList():
            if not (trip := self._trips.get(name) or self._trip(name)):
                continue
            if not trip.has_tripinfo:
                trip.is_on_last_edge = vehicle.getRoadID(name) == vehicle.getRoute(name)[-1]
            speed = speed_of(name)
            if trip.speeds and not (speed or trip.speeds[-1]) and vehicle.isStoppedParking(name):
                continue  # Its engine is off, and it is not travelling.
            if trip.speeds:
                trip.fuel_mg += PERIOD * fuel_of(name)
                trip.electricity_wh += PERIOD * electricity_of(name)
                trip.co2_mg += PERIOD * co2_of(name)
                trip.nox_mg += PERIOD * nox_of(name)
            trip.speeds.append(speed)
            trip.slopes.append(slope_of(name))

    def _row(self, name: str, trip: _Trip, status: TripStatus) -> TripRow:
        """A teleport cuts the drive, so that its jump is neither metered nor braking."""
        pieces = np.split(np.array(trip.speeds), trip.jumps)
        grades = np.split(np.tan(np.radians(trip.slopes)), trip.jumps)
        before = np.concatenate([piece[:-1] for piece in pieces])
        after = np.concatenate([piece[1:] for piece in pieces])
        braking = (before - after) / PERIOD
        hard = braking > trip.braking + _ROUNDING
        emergency = hard & (braking > trip.emergency_braking - _ROUNDING)
        jerks = np.concatenate([np.diff(piece, 2) for piece in pieces]) / PERIOD**2
        readings: Any = dict.fromkeys(self._metering.columns)  # The metering fills them in.
        row: TripRow = {
            "vehicle": name,
            "type": trip.type,
            "status": status,
            "entry_delay_s": round(PERIOD * trip.waited, 1),
            "time_s": round(PERIOD * len(after), 1),
            "distance_m": float(PERIOD * after.sum()),
            "fuel_g": trip.fuel_mg / 1000,
            "electricity_wh": trip.electricity_wh,
            **readings,
            "stops": int(np.count_nonzero((before >= _STANDING) & (after < _STANDING))),
            "hard_brakings": _onsets(hard),
            "emergency_brakings": _onsets(emergency),
            "teleports": len(trip.jumps),
            "class": trip.vehicle_class,
            "co2_g": trip.co2_mg / 1000,
            "nox_mg": trip.nox_mg,
            "jerk_mps3": float(np.sqrt(np.mean(jerks**2))) if len(jerks) else 0.0,
        }
        self._metering.add(row, pieces, grades)
        return row


def _removed(trip_output: Path) -> set[str]:
    """The vehicles that SUMO took off the road before they had driven to their destination.

    The attribute `vaporized` has the cause, such as a teleport, a collision or a calibrator.
    """
    removed = set()
    try:
        for _, element in ElementTree.iterparse(trip_output):
            if element.tag == "tripinfo" and element.get("vaporized"):
                removed.add(element.attrib["id"])
            element.clear()
    except ElementTree.ParseError:
        raise RunError(
            f"SUMO could not finish {trip_output}. Is there space left in that folder?"
        ) from None
    return removed


def _onsets(flags: Any) -> int:
    return int(np.count_nonzero(np.diff(flags.astype(int), prepend=0) > 0))
