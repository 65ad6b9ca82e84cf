"""The pilot for a linear model of following, such as `road`: a monitor for each vehicle."""

import copy
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.models import Car
from safeskip.driving.virtual_car import SensedCar
from safeskip.errors import InputError
from safeskip.monitor.single import Monitor
from safeskip.monitor.terms import CONTROL, Policy
from safeskip.networks.pilots import (
    NEW_LEADER,
    NO_LEADER,
    OUTSIDE,
    UNEXPLAINED,
    Columns,
    Fleet,
    Proposals,
)
from safeskip.period import PERIOD
from safeskip.safety.limits import Limits
from safeskip.scenarios.scenario import Scenario

_CLEARANCE = 1.0  # m between the least safe gap and the vehicle's minGap
_ROUNDING = 1e-6  # m/s²


class LinearPilot:
    """The model describes one car behind one leader, and the pilot drives only while that holds."""

    def __init__(self, connection: Any, scenario: Scenario, policy: str | Policy) -> None:
        if not isinstance(scenario.plant, Car):
            raise InputError("an Autopilot needs a scenario with a car, such as commute")
        if isinstance(scenario.plant, SensedCar):
            raise InputError("an Autopilot takes plant.sensors only in the scenario commute")
        self._vehicle, self._car = connection.vehicle, scenario.plant
        self.columns: Columns = [("leader", object), ("leader_speed", float)]
        self._model = scenario.monitor(policy)

    def new_memory(self) -> Monitor:
        model = self._model
        policy = copy.deepcopy(model.policy)  # A policy with a memory serves one vehicle.
        return Monitor(model.sets, model.controller, policy, skips=model.skips, limits=self._limits)

    def propose(self, fleet: Fleet) -> Proposals:
        proposals = Proposals(np.zeros(len(fleet)), np.zeros(len(fleet), bool), {})
        for row, piloted in enumerate(fleet):
            if isinstance(answer := self._propose(piloted), str):
                proposals.causes[row] = answer
            else:
                proposals.accelerations[row], proposals.skipped[row] = answer
        return proposals

    def _propose(self, piloted: np.void) -> tuple[float, bool] | str:
        """The acceleration and whether it is a skip, or a cause to hand over."""
        vehicle, car, monitor = self._vehicle, self._car, piloted["memory"]
        name, speed, log = piloted["name"], float(piloted["speed"]), piloted["log"]
        leader, distance = vehicle.getLeader(name, car.safe_gaps(speed)[1] + 10) or ("", 0.0)
        if not leader:
            return NO_LEADER
        if log.driving and leader != piloted["leader"]:
            return NEW_LEADER
        front = vehicle.getSpeed(leader)
        change = (front - piloted["leader_speed"]) / PERIOD
        piloted["leader"], piloted["leader_speed"] = leader, front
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

        self._piloted = piloted
        tally = monitor.tally
        faults = tally.policy_faults + tally.rescues
        decision = monitor.step(state, front)
        log.faults += tally.policy_faults + tally.rescues > faults
        if tally.lost_at is not None:
            return OUTSIDE if tally.outside_invariant else UNEXPLAINED
        return car.acceleration(speed, decision.input.item()), decision.action != CONTROL

    def _limits(self, state: Array, signal: Any) -> Limits:
        """The model's own limits, and the type's `decel`, beyond which SUMO obeys no command."""
        car, piloted = self._car, self._piloted
        weakest = np.array([car.drag * piloted["speed"] - piloted["braking"]])
        own = car.limits(state, signal) if car.limits else None
        if own is None:
            return Limits(weakest, car.system.W.vertices)
        return Limits(np.maximum(own.lowest_input, weakest), own.disturbances)
