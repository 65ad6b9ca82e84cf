"""Recording the trips and the collisions of one simulation of a network.

A `Recorder` follows every motor vehicle, whether or not it enters or arrives, and has the meters
other than SUMO's own score its trip. `Collisions` records each collision once, with its place.
"""

import math
import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast
from xml.etree import ElementTree

import numpy as np

from safeskip.arrays import Array
from safeskip.constants import JUNCTION_PREFIX, PERIOD
from safeskip.errors import RunError
from safeskip.networks.runs import CollisionRow, TripRow, TripStatus
from safeskip.scenarios import meters
from safeskip.scenarios.settings import Settings

NO_MOTOR_VEHICLES = (
    *("pedestrian", "bicycle", "scooter", "wheelchair", "ship", "aircraft", "drone", "container"),
    *("tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"),
)
"""The vehicle classes of SUMO that are neither recorded nor piloted."""
TRIP_OUTPUT = "safeskip-tripinfo.xml"  # The name is unlike those of a user's own outputs.
METERED_EVERY = 10  # steps between two of the speeds that a meter reads
RIVAL_SUFFIX = "@safeskip-rival"  # It marks the copy of a type that has a rival's model.

_METERING_BATCH = 200_000  # steps. SUMO's meters take a while to start on each batch.
_STANDING_SPEED = 0.1  # m/s, as in SUMO's waiting time
_BRAKING_TOLERANCE = 1e-3  # m/s², for rounding
_JUNCTION_COLLISIONS = ("junction", "crossing", "walkingarea", "junctionPedestrian")
_INTERNAL_EDGE_PREFIX = ":"  # It marks the edges inside junctions.

# Every vehicle's time to collision is read twice a second, and at every step while it is short.
_LEADERS_READ_EVERY = 5  # steps
_SHORT_TIME_TO_COLLISION = 3.0  # s
_VIA = 4  # The entry of one of SUMO's links that names its lane inside the junction.
_LEADER_RANGE = 100.0  # m

# The kinds of vehicle that a meter can model. Each but the car has its vehicle classes, and a
# pattern for the names of its emission classes.
_CAR, _HEAVY = "cars", "lorries and buses"
_KINDS = {
    _HEAVY: (("truck", "trailer", "bus", "coach"), r"/(HDV|RT_|TT_|AT_|[LR]B_|\w*Bus|Coach)"),
    "vans": (("delivery", "emergency"), r"/(LDV|LCV)"),
    "two-wheelers": (("motorcycle", "moped"), r"/(MC_|Moped|KKR|MR_)"),
}
_HEAVIEST_CAR = 3500.0  # kg


@dataclass(slots=True)
class _Trip:
    """What has been recorded of one vehicle so far, with a speed and a slope for each step."""

    type: str
    vehicle_class: str
    kind: str
    decel: float
    emergency_decel: float
    has_tripinfo: bool
    """Whether SUMO's trip output will say how the trip ended. A user can switch that off."""
    is_on_last_edge: bool = False
    """Whether the vehicle is on its route's last edge.

    This is kept up to date only for a vehicle that is not in SUMO's trip output.
    """
    steps_waited: int = 0
    """The steps for which the vehicle waited to enter."""
    speeds: "array[float]" = field(default_factory=lambda: array("d"))
    slopes: "array[float]" = field(default_factory=lambda: array("d"))
    teleports: list[int] = field(default_factory=list)
    """The indices in `speeds` at which SUMO teleported the vehicle."""
    fuel_mg: float = 0.0
    electricity_wh: float = 0.0
    co2_mg: float = 0.0
    nox_mg: float = 0.0
    least_ttc: float = math.inf
    """The smallest time to collision so far, in seconds."""


class Recorder:
    """A record of every motor vehicle's trip, from the moment of its creation on.

    Call `step` after every simulation step, and `rows` at the end. `connection` is libsumo or a
    TraCI connection, and `metering` scores the trips with the meters other than SUMO's own.
    """

    def __init__(self, connection: Any, metering: "Metering") -> None:
        self._connection = connection
        self._simulation, self._vehicle = connection.simulation, connection.vehicle
        self._metering = metering
        self._trips: dict[str, _Trip | None] = {}  # None marks what is not a motor vehicle.
        self._rows: list[TripRow] = []
        self._waiting: set[str] = set()
        self._closing_in: list[str] = []  # The vehicles whose time to collision is short.
        self._steps = 0
        self._record_motion()

    def step(self) -> None:
        """Record the last step, and close the trips of the vehicles that have left."""
        simulation = self._simulation
        waiting, left = simulation.getPendingVehicles(), simulation.getArrivedIDList()
        for name in waiting:
            if trip := self._trip(name):
                trip.steps_waited += 1
        for name in (entered := simulation.getDepartedIDList()):
            if name not in left:  # One that collides as it enters is never listed on the road.
                self._trip(name)
        for name in (teleported := simulation.getStartingTeleportIDList()):
            if trip := self._trips.get(name):
                trip.teleports.append(len(trip.speeds))
        self._record_motion()
        for name in left:  # SUMO lists a vehicle as arrived for whatever reason it has left.
            if trip := self._trips.pop(name, None):
                may_have_arrived = trip.has_tripinfo or (
                    trip.is_on_last_edge
                    and name not in (*teleported, *simulation.getCollidingVehiclesIDList())
                )
                status: TripStatus = "arrived" if may_have_arrived else "removed"
                self._rows.append(self._row(name, trip, status))
        self._record_times_to_collision()
        if no_longer_waiting := self._waiting.difference(waiting, entered):
            for name in sorted(no_longer_waiting.difference(self._vehicle.getLoadedIDList())):
                if trip := self._trips.pop(name, None):
                    self._rows.append(self._row(name, trip, "removed"))
        self._waiting = set(waiting)

    def rows(self, trip_output: Path) -> list[TripRow]:
        """Return each vehicle's row of vehicles.csv, once SUMO has closed its `--tripinfo-output`.

        Raises RunError if that file is incomplete.
        """
        removed = _removed_vehicles(trip_output)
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
        """Return a vehicle's trip record, created if new, or None if it is no motor vehicle."""
        if name not in self._trips:
            vehicle = self._vehicle
            type_, class_ = type_and_class(vehicle, name)
            braking = vehicle.getDecel(name), vehicle.getEmergencyDecel(name)
            motorised = class_ not in NO_MOTOR_VEHICLES
            has_tripinfo = vehicle.getParameter(name, "has.tripinfo.device") == "true"
            kind = _kind(class_, vehicle.getEmissionClass(name))
            trip = _Trip(type_, class_, kind, *braking, has_tripinfo)
            self._trips[name] = trip if motorised else None
        return self._trips[name]

    def _record_motion(self) -> None:
        """Add the last step's speed, slope, consumption and emissions to each trip."""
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

    def _record_times_to_collision(self) -> None:
        """Update each moving vehicle's smallest time to collision with its leader.

        That is the gap between the bumpers, divided by the speed at which the gap closes.
        """
        vehicle, is_full_scan = self._vehicle, self._steps % _LEADERS_READ_EVERY == 0
        names = vehicle.getIDList() if is_full_scan else self._closing_in
        self._steps, self._closing_in = self._steps + 1, []
        for name in names:
            if not (trip := self._trips.get(name)) or not (speed := trip.speeds[-1]):
                continue
            leader, gap = vehicle.getLeader(name, _LEADER_RANGE) or ("", 0.0)
            if not leader or (closing := speed - vehicle.getSpeed(leader)) <= 0:
                continue
            seconds = (gap + vehicle.getMinGap(name)) / closing
            if seconds < _SHORT_TIME_TO_COLLISION:
                self._closing_in.append(name)
            if seconds < trip.least_ttc and (gap := _gap_ahead(self._connection, name, leader)) > 0:
                trip.least_ttc = min(trip.least_ttc, gap / closing)

    def _row(self, name: str, trip: _Trip, status: TripStatus) -> TripRow:
        """Compute a trip's row of vehicles.csv, and queue the trip for the meters.

        A teleport cuts the trip in two, so that its jump is neither metered nor taken for braking.
        """
        pieces = np.split(np.array(trip.speeds), trip.teleports)
        grades = np.split(np.tan(np.radians(trip.slopes)), trip.teleports)
        before = np.concatenate([piece[:-1] for piece in pieces])
        after = np.concatenate([piece[1:] for piece in pieces])
        braking = (before - after) / PERIOD
        hard = braking > trip.decel + _BRAKING_TOLERANCE
        emergency = hard & (braking > trip.emergency_decel - _BRAKING_TOLERANCE)
        jerks = np.concatenate([np.diff(piece, 2) for piece in pieces]) / PERIOD**2
        readings: Any = dict.fromkeys(self._metering.columns)  # The metering fills them in.
        row: TripRow = {
            "vehicle": name,
            "type": trip.type,
            "status": status,
            "entry_delay_s": round(PERIOD * trip.steps_waited, 1),
            "time_s": round(PERIOD * len(after), 1),
            "distance_m": float(PERIOD * after.sum()),
            "fuel_g": trip.fuel_mg / 1000,
            "electricity_wh": trip.electricity_wh,
            **readings,
            "stops": int(np.count_nonzero((before >= _STANDING_SPEED) & (after < _STANDING_SPEED))),
            "hard_brakings": _count_onsets(hard),
            "emergency_brakings": _count_onsets(emergency),
            "teleports": len(trip.teleports),
            "class": trip.vehicle_class,
            "co2_g": trip.co2_mg / 1000,
            "nox_mg": trip.nox_mg,
            "jerk_mps3": float(np.sqrt(np.mean(jerks**2))) if len(jerks) else 0.0,
            "speed_spread_mps": float(after.std()) if len(after) else 0.0,
            "least_ttc_s": trip.least_ttc if trip.least_ttc < math.inf else None,
            "not_metered": {},
        }
        self._metering.add(row, trip.kind, pieces, grades)
        return row


def type_and_class(vehicle: Any, name: str) -> tuple[str, str]:
    """Return a vehicle's type and class, as the user's files name them.

    SUMO gives a vehicle whose parameters we change a type of its own, named TYPE@NAME.
    """
    type_ = vehicle.getTypeID(name).removesuffix(f"@{name}").removesuffix(RIVAL_SUFFIX)
    return type_, vehicle.getVehicleClass(name)


def _kind(vehicle_class: str, emission_class: str) -> str:
    """Return a vehicle's kind, such as "cars" or "vans", which decides what meters score it.

    The kind follows from SUMO's vehicle class, or otherwise from the emission class.
    """
    by_class = (kind for kind, (classes, _) in _KINDS.items() if vehicle_class in classes)
    by_name = (
        kind for kind, (_, names) in _KINDS.items() if re.search(names, emission_class, re.I)
    )
    return next(by_class, None) or next(by_name, _CAR)


def _gap_ahead(connection: Any, name: str, leader: str) -> float:
    """Return the gap in metres between a vehicle and its leader, if that is in the vehicle's path.

    SUMO also names as leaders the vehicles that cross or merge inside a junction, and those that
    share the lane side by side. For these the result is negative. Across a junction, SUMO measures
    along the first lane, so the gap may be off by the difference between the lanes' lengths.
    """
    vehicle, lane = connection.vehicle, connection.vehicle.getLaneID(leader)
    if vehicle.getLaneID(name) == lane:
        offset = vehicle.getLateralLanePosition(name) - vehicle.getLateralLanePosition(leader)
        if 2 * abs(offset) > vehicle.getWidth(name) + vehicle.getWidth(leader):
            return -1.0
    elif lane.startswith(JUNCTION_PREFIX) and lane not in _junction_lanes_ahead(connection, name):
        return -1.0
    # SUMO refuses a place off the lane, and the lanes of a junction's edge differ in length.
    # `getLaneIndex` repeats the network file's `index`, which some files give as 0 for every lane
    # that follows a waiting place in a junction. So it is read from the lane's id, EDGE_INDEX.
    edge, _, index = lane.rpartition("_")
    position = min(max(vehicle.getLanePosition(leader), 0.0), connection.lane.getLength(lane))
    place = edge, position, int(index)
    return float(vehicle.getDrivingDistance(name, *place) - vehicle.getLength(leader))


def _junction_lanes_ahead(connection: Any, name: str) -> set[str]:
    """Return the lanes inside junctions that a vehicle is on, or will take next on its route."""
    first_lanes = [link[_VIA] for link in connection.vehicle.getNextLinks(name)]
    lanes = set()
    for lane in (connection.vehicle.getLaneID(name), *first_lanes):
        while lane.startswith(JUNCTION_PREFIX):  # A junction with a waiting place has two in a row.
            lanes.add(lane)
            links = connection.lane.getLinks(lane)
            lane = links[0][_VIA] if links else ""
    return lanes


def _removed_vehicles(trip_output: Path) -> set[str]:
    """Return the vehicles that SUMO took off the road before they reached their destination.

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


def _count_onsets(flags: Any) -> int:
    """Count the stretches in which a Boolean array of the shape (steps,) is true."""
    return int(np.count_nonzero(np.diff(flags.astype(int), prepend=0) > 0))


class Metering:
    """A queue of trips that the scenario's meters, other than SUMO's own, score in batches.

    Each meter's column in a queued trip's row of vehicles.csv is filled in by the next `flush` at
    the latest. A reading is None if the meter's car could not follow the trip, or if the meter
    leaves the vehicle out. A meter leaves out the vehicles of another kind than its own, and a
    meter of fuel leaves out battery vehicles. A meter of electricity scores cars that burn fuel
    too, as if they had its drive.
    """

    def __init__(self, settings: Settings) -> None:
        self._meters, self._kinds = {}, {}
        for name, meter in meters.chosen(settings).items():
            column = meters.record(name, meter)["column"]
            is_heavy = name == meters.PHYSICAL and settings.vehicle.mass > _HEAVIEST_CAR
            self._meters[column] = meter
            self._kinds[column] = _HEAVY if is_heavy else _kind("", name)
        self.columns = list(self._meters)
        self._rows: list[tuple[TripRow, slice]] = []
        self._speeds: list[Array] = []
        self._grades: list[Array] = []
        self._steps = 0

    def add(self, row: TripRow, kind: str, speeds: list[Array], grades: list[Array]) -> None:
        """Queue a trip to be scored, so that the meters' readings are entered in its `row`.

        `speeds` (m/s) and `grades` have a value for each step, in one array for each stretch of the
        trip between teleports.
        """
        has_battery = row["electricity_wh"] != 0 and row["fuel_g"] == 0
        for column, meter in self._meters.items():
            if kind != self._kinds[column]:
                row["not_metered"][column] = kind
            elif has_battery and meter.unit == "g":
                row["not_metered"][column] = f"battery {kind}"
        self._rows.append((row, slice(len(self._speeds), len(self._speeds) + len(speeds))))
        self._speeds += map(as_metered, speeds)
        self._grades += grades
        self._steps += sum(map(len, speeds))
        if self._steps > _METERING_BATCH:
            self.flush()

    def flush(self) -> None:
        """Score the queued trips, and empty the queue."""
        if not self._rows:
            return
        for column, meter in self._meters.items():
            used = meter.score(self._speeds, self._grades).used
            for row, pieces in self._rows:
                total = float(used[pieces].sum())
                has_reading = not np.isnan(total) and column not in row["not_metered"]
                cast("dict[str, Any]", row)[column] = total if has_reading else None
        self._rows, self._speeds, self._grades, self._steps = [], [], [], 0


def as_metered(speeds: Array) -> Array:
    """Return a trip's speeds smoothed for the meters, with one sample a second as in a drive cycle.

    The speeds are interpolated between the whole seconds and the trip's end. SUMO's driver dawdles
    anew at every step, and a follower copies that. No car changes its acceleration ten times a
    second, and a meter would charge for each change. The speeds and the result have the shape
    (steps,), in m/s.
    """
    if not len(speeds):
        return speeds
    steps = np.arange(len(speeds))
    kept = np.union1d(steps[::METERED_EVERY], steps[-1])
    return np.interp(steps, kept, speeds[kept])


class Collisions:
    """A record of each collision and its place. Call `step` after every simulation step."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._pairs_in_contact: set[frozenset[str]] = set()
        self.rows: list[CollisionRow] = []

    def step(self, *, scored: bool) -> None:
        """Record the collisions that began in this step. `scored` is False during the warm-up.

        SUMO reports a collision for as long as it lasts, and may name either vehicle as the
        collider, so a collision is identified by its pair of vehicles.
        """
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
            if pair not in self._pairs_in_contact
        ]
        self._pairs_in_contact = set(pairs)

    def _place(self, lane: str) -> str:
        """Name the junction or the edge that a lane belongs to."""
        edge = self._connection.lane.getEdgeID(lane)
        if edge.startswith(_INTERNAL_EDGE_PREFIX):
            return f"junction {self._connection.edge.getFromJunction(edge)}"
        return f"edge {edge}"


def needs_junction_checks(collision: CollisionRow) -> bool:
    """Return whether SUMO finds this collision only under --collision.check-junctions."""
    return collision["kind"] in _JUNCTION_COLLISIONS
