"""Recording every motor vehicle of a simulation, whether or not it enters or arrives."""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.meters import Meter
from safeskip.period import PERIOD

Row = dict[str, Any]
_NO_MOTOR_VEHICLES = (
    *("pedestrian", "bicycle", "scooter", "wheelchair", "ship", "aircraft", "drone", "container"),
    *("tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"),
)
_STANDING = 0.1  # m/s, as in SUMO's waiting time
_ROUNDING = 1e-3  # m/s²
METERED_EVERY = 10  # steps


@dataclass(slots=True)
class _Trip:
    type: str
    braking: float
    emergency_braking: float
    waited: int = 0
    """Steps before it could enter."""
    speeds: "array[float]" = field(default_factory=lambda: array("d"))
    slopes: "array[float]" = field(default_factory=lambda: array("d"))
    jumps: list[int] = field(default_factory=list)
    """Where in `speeds` SUMO teleported it."""
    fuel_mg: float = 0.0
    electricity_wh: float = 0.0
    collisions: int = 0


class Recorder:
    """Call `step` after every simulation step. `meters` are named by their columns."""

    def __init__(self, connection: Any, meters: Mapping[str, Meter]) -> None:
        self._simulation, self._vehicle = connection.simulation, connection.vehicle
        self._meters = meters
        self._trips: dict[str, _Trip | None] = {}  # None is no motor vehicle.
        self._touching: set[frozenset[str]] = set()
        self._rows: list[Row] = []

    def step(self) -> list[str]:
        """Record the last step. Returns the motor vehicles that have entered in it."""
        for name in self._simulation.getPendingVehicles():
            if trip := self._trip(name):
                trip.waited += 1
        for name in self._simulation.getStartingTeleportIDList():
            if trip := self._trips.get(name):
                trip.jumps.append(len(trip.speeds))
        entered = self._record_motion()
        self._record_collisions()
        for name in self._simulation.getArrivedIDList():
            if trip := self._trips.pop(name, None):
                self._rows.append(self._row(name, trip, "arrived"))
        return entered

    def rows(self) -> list[Row]:
        """A row for each vehicle so far."""
        unfinished = [
            self._row(name, trip, "under way" if trip.speeds else "not entered")
            for name, trip in self._trips.items()
            if trip
        ]
        return self._rows + unfinished

    def _trip(self, name: str) -> _Trip | None:
        if name not in self._trips:
            vehicle = self._vehicle
            motorised = vehicle.getVehicleClass(name) not in _NO_MOTOR_VEHICLES
            figures = (
                vehicle.getTypeID(name),
                vehicle.getDecel(name),
                vehicle.getEmergencyDecel(name),
            )
            self._trips[name] = _Trip(*figures) if motorised else None
        return self._trips[name]

    def _record_motion(self) -> list[str]:
        vehicle, entered = self._vehicle, []
        speed_of, slope_of = vehicle.getSpeed, vehicle.getSlope
        fuel_of, electricity_of = vehicle.getFuelConsumption, vehicle.getElectricityConsumption
        for name in vehicle.getIDList():
            if not (trip := self._trips.get(name) or self._trip(name)):
                continue
            speed = speed_of(name)
            if trip.speeds and not (speed or trip.speeds[-1]) and vehicle.isStoppedParking(name):
                continue  # Its engine is off, and it is not travelling.
            if trip.speeds:
                trip.fuel_mg += PERIOD * fuel_of(name)
                trip.electricity_wh += PERIOD * electricity_of(name)
            else:
                entered.append(name)
            trip.speeds.append(speed)
            trip.slopes.append(slope_of(name))
        return entered

    def _record_collisions(self) -> None:
        """SUMO reports a collision for as long as it lasts. It counts once, for the collider."""
        collisions = self._simulation.getCollisions()
        pairs = {frozenset((hit.collider, hit.victim)): hit for hit in collisions}
        for pair in pairs.keys() - self._touching:
            if trip := self._trips.get(pairs[pair].collider) or self._trips.get(pairs[pair].victim):
                trip.collisions += 1
        self._touching = set(pairs)

    def _row(self, name: str, trip: _Trip, status: str) -> Row:
        """A teleport cuts the drive, so that its jump is neither metered nor braking."""
        pieces = np.split(np.array(trip.speeds), trip.jumps)
        grades = np.split(np.tan(np.radians(trip.slopes)), trip.jumps)
        before = np.concatenate([piece[:-1] for piece in pieces])
        after = np.concatenate([piece[1:] for piece in pieces])
        braking = (before - after) / PERIOD
        hard = braking > trip.braking + _ROUNDING
        emergency = hard & (braking > trip.emergency_braking - _ROUNDING)
        drives = [as_metered(piece) for piece in pieces]
        scores = {column: meter.score(drives, grades) for column, meter in self._meters.items()}
        jerks = np.concatenate([np.diff(piece, 2) for piece in pieces]) / PERIOD**2
        return {
            "vehicle": name,
            "type": trip.type,
            "status": status,
            "entry_delay_s": round(PERIOD * trip.waited, 1),
            "time_s": round(PERIOD * len(after), 1),
            "distance_m": float(PERIOD * after.sum()),
            "fuel_g": trip.fuel_mg / 1000,
            "electricity_wh": trip.electricity_wh,
            **{column: _total(score.used) for column, score in scores.items()},
            "stops": int(np.count_nonzero((before >= _STANDING) & (after < _STANDING))),
            "hard_brakings": _onsets(hard),
            "emergency_brakings": _onsets(emergency),
            "collisions": trip.collisions,
            "teleports": len(trip.jumps),
            "jerk_mps3": float(np.sqrt(np.mean(jerks**2))) if len(jerks) else 0.0,
        }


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


def _total(used: Any) -> float | None:
    """None if the meter's car could not follow the drive."""
    return None if np.isnan(used).any() else float(used.sum())


def _onsets(flags: Any) -> int:
    return int(np.count_nonzero(np.diff(flags.astype(int), prepend=0) > 0))
