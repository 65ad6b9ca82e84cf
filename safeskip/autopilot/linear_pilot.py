"""The pilot for a linear model of following, such as `road`: a monitor for each vehicle."""

import copy
import math
from functools import cache
from typing import Any

import numpy as np

from safeskip.autopilot.interface import (
    NEW_LEADER,
    NO_LEADER,
    OUTSIDE,
    UNEXPLAINED,
    Columns,
    Fleet,
    Proposals,
    Unfit,
)
from safeskip.constants import PERIOD
from safeskip.driving.cars import Car
from safeskip.driving.commute import FAR, Planner, Surroundings
from safeskip.driving.sensed_car import SensedCar
from safeskip.errors import InputError, SetError
from safeskip.monitor.interface import CONTROL, Policy
from safeskip.scenarios.scenario import Scenario

_CLEARANCE = 1.0  # m between the least safe gap and the vehicle's minGap
_ROUNDING = 1e-6  # m/s²
_GRAIN = 0.25  # m/s² to which a decel is rounded down, so that a few sets serve every type
_WEAK_BRAKES = "weak brakes"


class LinearPilot:
    """The model describes one car behind one leader, and the pilot drives only while that holds."""

    def __init__(self, connection: Any, scenario: Scenario, policy: str | Policy | Planner) -> None:
        if not isinstance(scenario.plant, Car):
            raise InputError("an Autopilot needs a scenario with a car, such as commute")
        if isinstance(scenario.plant, SensedCar):
            raise InputError("an Autopilot takes plant.sensors only in the scenario commute")
        if isinstance(policy, Planner):
            raise InputError("a Planner drives only in the scenario commute")
        self._vehicle, self._car, self._scenario = connection.vehicle, scenario.plant, scenario
        self.columns: Columns = [("monitor", object)]
        self._model = scenario.monitor(policy)
        self._weakened = cache(self._certify)

    def new_memory(self, name: str) -> Policy:
        if not self._braking_at(self._vehicle.getDecel(name)):
            raise Unfit(_WEAK_BRAKES)
        return copy.deepcopy(self._model.policy)  # A policy with a memory serves one vehicle.

    def meet(self, rows: Fleet) -> None:
        rows["gap"] = FAR
        for row in rows:
            own = self._braking_at(float(row["braking"]))
            row["monitor"] = own and own.plant.monitor(
                own.sets, own.controller, row["memory"], self._model.skips
            )

    def _braking_at(self, decel: float) -> Scenario | None:
        """The scenario, certified for a vehicle that obeys no command beyond `decel`."""
        car = self._car
        fastest = car.system.X.bounds[1][1] if car.drag else 0.0
        if car.acceleration(fastest, car.system.U.bounds[0].item()) >= -decel:
            return self._scenario
        return self._weakened(_GRAIN * math.floor(decel / _GRAIN))

    def _certify(self, decel: float) -> Scenario | None:
        settings = self._scenario.settings
        if settings.plant.kind != "headway" or decel <= -self._car.front_accelerations[0]:
            return None  # Its leader may brake as hard for ever.
        plant = settings.plant.model_copy(update={"input": (-decel, settings.plant.input[1])})
        try:
            return Scenario(settings.model_copy(update={"plant": plant}))
        except (InputError, SetError):
            return None

    def look(self, fleet: Fleet, names: list[str], now: float) -> None:
        """It makes no plans, and reads each leader when it decides."""

    def propose(self, fleet: Fleet, seen: Surroundings | None) -> Proposals:
        proposals = Proposals(np.zeros(len(fleet)), np.zeros(len(fleet), bool), {})
        for row, piloted in enumerate(fleet):
            if isinstance(answer := self._propose(piloted), str):
                proposals.causes[row] = answer
            else:
                proposals.accelerations[row], proposals.skipped[row] = answer
        return proposals

    def _propose(self, piloted: np.void) -> tuple[float, bool] | str:
        """The acceleration and whether it is a skip, or a cause to hand over."""
        vehicle, car, monitor = self._vehicle, self._car, piloted["monitor"]
        name, speed, log = piloted["name"], float(piloted["speed"]), piloted["log"]
        if monitor is None:
            return _WEAK_BRAKES
        leader, distance = vehicle.getLeader(name, car.safe_gaps(speed)[1] + 10) or ("", 0.0)
        if not leader:
            return NO_LEADER
        if log.driving and leader != piloted["leader"]:
            return NEW_LEADER
        front = vehicle.getSpeed(leader)
        change = (front - piloted["leader_speed"]) / PERIOD
        piloted["leader"], piloted["leader_speed"], piloted["gap"] = leader, front, distance
        # getLeader leaves out minGap. To SUMO, entering it is a collision, so X must lie beyond it.
        gap = distance + min(vehicle.getMinGap(name), car.safe_gaps(0.0)[0] - _CLEARANCE)
        state = car.state(gap + PERIOD * (speed - front), speed, front)
        if piloted["lowered"] or not log.driving:  # The last step was not the model's.
            least, greatest = car.front_accelerations
            if log.driving and not least - _ROUNDING <= change <= greatest + _ROUNDING:
                return UNEXPLAINED
            if not monitor.sets.invariant.contains(np.array(state)):
                return OUTSIDE
            monitor.reset()

        tally = monitor.tally
        faults = tally.policy_faults + tally.rescues
        decision = monitor.step(state, front)
        log.faults += tally.policy_faults + tally.rescues > faults
        if tally.lost_at is not None:
            return OUTSIDE if tally.outside_invariant else UNEXPLAINED
        return car.acceleration(speed, decision.input.item()), decision.action != CONTROL
