"""Recording every motor vehicle of a simulation, whether or not it enters or arrives."""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from safeskip.driving.meters import Meter
from safeskip.networks.metering import Metering
from safeskip.networks.store import Row
from safeskip.period import PERIOD

NO_MOTOR_VEHICLES = (
    *("pedestrian", "bicycle", "scooter", "wheelchair", "ship", "aircraft", "drone", "container"),
    *("tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"),
)
_STANDING = 0.1  # m/s, as in SUMO's waiting time
_ROUNDING = 1e-3  # m/s²


@dataclass(slots=True)
class _Trip:
    type: str
    vehicle_class: str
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
        self._rows: list[Row] = []
        self._record_motion()

    def step(self) -> None:
        for name in self._simulation.getPendingVehicles():
            if trip := self._trip(name):
                trip.waited += 1
        for name in self._simulation.getStartingTeleportIDList():
            if trip := self._trips.get(name):
                trip.jumps.append(len(trip.speeds))
        self._record_motion()
        for name in self._simulation.getArrivedIDList():
            if trip := self._trips.pop(name, None):
                self._rows.append(self._row(name, trip, "arrived"))

    def rows(self) -> list[Row]:
        """A row for each vehicle so far."""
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
            self._trips[name] = _Trip(type_, class_, *braking) if motorised else None
        return self._trips[name]

    def _record_motion(self) -> None:
        vehicle = self._vehicle
        speed_of, slope_of = vehicle.getSpeed, vehicle.getSlope
        fuel_of, electricity_of = vehicle.getFuelConsumption, vehicle.getElectricityConsumption
        co2_of, nox_of = vehicle.getCO2Emission, vehicle.getNOxEmission
        for name in vehicle.getIDList():
            if not (trip := self._trips.get(name) or self._trip(name)):
                continue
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

    def _row(self, name: str, trip: _Trip, status: str) -> Row:
        """A teleport cuts the drive, so that its jump is neither metered nor braking."""
        pieces = np.split(np.array(trip.speeds), trip.jumps)
        grades = np.split(np.tan(np.radians(trip.slopes)), trip.jumps)
        before = np.concatenate([piece[:-1] for piece in pieces])
        after = np.concatenate([piece[1:] for piece in pieces])
        braking = (before - after) / PERIOD
        hard = braking > trip.braking + _ROUNDING
        emergency = hard & (braking > trip.emergency_braking - _ROUNDING)
        jerks = np.concatenate([np.diff(piece, 2) for piece in pieces]) / PERIOD**2
        row = {
            "vehicle": name,
            "type": trip.type,
            "status": status,
            "entry_delay_s": round(PERIOD * trip.waited, 1),
            "time_s": round(PERIOD * len(after), 1),
            "distance_m": float(PERIOD * after.sum()),
            "fuel_g": trip.fuel_mg / 1000,
            "electricity_wh": trip.electricity_wh,
            **dict.fromkeys(self._metering.columns),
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


def _onsets(flags: Any) -> int:
    return int(np.count_nonzero(np.diff(flags.astype(int), prepend=0) > 0))
