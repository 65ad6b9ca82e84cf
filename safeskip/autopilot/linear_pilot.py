"""The pilot for a linear model of car following, such as `road`. Each vehicle has a monitor."""

import contextlib
import copy
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from safeskip.autopilot.fleet import Fleet, as_objects
from safeskip.autopilot.interface import (
    NEW_LEADER,
    NO_LEADER,
    OUTSIDE,
    UNEXPLAINED,
    Log,
    Proposals,
    UnsuitableVehicle,
)
from safeskip.constants import PERIOD
from safeskip.driving.commute import Planner, Surroundings
from safeskip.errors import InputError, SetError
from safeskip.monitor.interface import CONTROL, Policy
from safeskip.policies.eco import EcoPolicy
from safeskip.scenarios.policies import string_stable
from safeskip.scenarios.scenario import Scenario

_CLEARANCE = 1.0  # m between the smallest safe gap and the vehicle's minGap.
_ACCELERATION_TOLERANCE = 1e-6  # m/s²
_DECEL_RESOLUTION = 0.25  # m/s². A decel is rounded down to this, so few sets serve all types.
_WEAK_BRAKES = "weak brakes"


class LinearFleet(Fleet):
    """The vehicle table, with each vehicle's monitor, or None if its brakes are too weak."""

    def __init__(
        self, connection: Any, names: Sequence[str], logs: Sequence[Log], policies: Sequence[Policy]
    ) -> None:
        super().__init__(connection, names, logs, policies)
        self.monitor = as_objects([None] * len(names))


class LinearPilot:
    """This pilot drives a vehicle only while the model, one car behind one leader, describes it."""

    def __init__(self, connection: Any, scenario: Scenario, policy: str | Policy | Planner) -> None:
        car = scenario.car
        if car is None:
            raise InputError("an Autopilot needs a scenario with a car, such as commute")
        if car.has_sensors:
            raise InputError("an Autopilot takes plant.sensors only in the scenario commute")
        if isinstance(policy, Planner):
            raise InputError("a Planner drives only in the scenario commute")
        self._vehicle, self._car, self._scenario = connection.vehicle, car, scenario
        self._connection, self.fleet = connection, LinearFleet(connection, [], [], [])
        self._template = scenario.monitor(policy)
        self._policy = _for_rows_of_cars(self._template.policy, scenario)
        self._certified_scenario = cache(self._certify_for_braking)

    def new_memory(self, name: str) -> Policy:
        """Return the vehicle's own copy of the policy, or raise if its brakes are too weak."""
        if not self._scenario_for_braking(self._vehicle.getDecel(name)):
            raise UnsuitableVehicle(_WEAK_BRAKES)
        return copy.deepcopy(self._policy)  # A policy with a memory serves one vehicle.

    def add(self, names: Sequence[str], logs: Sequence[Log], memories: Sequence[Policy]) -> None:
        """Add vehicles to the table, each with a monitor that is certified for its own brakes."""
        added = LinearFleet(self._connection, names, logs, memories)
        for row, policy in enumerate(memories):
            if scenario := self._scenario_for_braking(added.braking.item(row)):
                added.monitor[row] = scenario.plant.monitor(
                    scenario.sets, scenario.controller, policy, self._template.skips
                )
        self.fleet.append(added)

    def _scenario_for_braking(self, decel: float) -> Scenario | None:
        """Return the scenario, certified for a vehicle that obeys no command beyond `decel` m/s².

        The result is None if no safe set can be certified for such brakes.
        """
        car = self._car
        fastest = car.system.X.bounds[1][1] if car.drag else 0.0
        if car.acceleration(fastest, car.system.U.bounds[0].item()) >= -decel:
            return self._scenario
        return self._certified_scenario(_DECEL_RESOLUTION * math.floor(decel / _DECEL_RESOLUTION))

    def _certify_for_braking(self, decel: float) -> Scenario | None:
        """Return the scenario with braking limited to `decel` m/s², or None if none is safe."""
        settings = self._scenario.settings
        if settings.plant.kind != "headway" or decel <= -self._car.front_accelerations[0]:
            return None  # No gap is safe if the leader can brake as hard as the vehicle.
        plant = settings.plant.model_copy(update={"input": (-decel, settings.plant.input[1])})
        try:
            return Scenario(settings.model_copy(update={"plant": plant}))
        except (InputError, SetError):
            return None

    def observe(self, names: list[str], now: float) -> None:
        """Do nothing, since this pilot has no Planner and reads each leader when it decides."""

    def propose(self, surroundings: Surroundings | None) -> Proposals:
        """Step each vehicle's monitor, and collect accelerations and causes of handovers."""
        count = len(self.fleet)
        proposals = Proposals(np.zeros(count), np.zeros(count, bool), {})
        for row in range(count):
            if isinstance(answer := self._propose_for_vehicle(row), str):
                proposals.causes[row] = answer
            else:
                proposals.accelerations[row], proposals.skipped[row] = answer
        return proposals

    def _propose_for_vehicle(self, row: int) -> tuple[float, bool] | str:
        """Return one vehicle's acceleration in m/s², and whether that input is a skip.

        If this pilot cannot drive the vehicle, return the reason instead, as text. The vehicle is
        then handed over to SUMO's driver.
        """
        vehicle, car, fleet = self._vehicle, self._car, self.fleet
        name, speed, log = fleet.name[row], fleet.speed.item(row), fleet.log[row]
        if (monitor := fleet.monitor[row]) is None:
            return _WEAK_BRAKES
        leader, distance = vehicle.getLeader(name, car.safe_gaps(speed)[1] + 10) or ("", 0.0)
        if not leader:
            return NO_LEADER
        if log.driving and leader != fleet.leader[row]:
            return NEW_LEADER
        leader_speed = vehicle.getSpeed(leader)
        leader_acceleration = (leader_speed - fleet.leader_speed[row]) / PERIOD
        fleet.leader[row], fleet.leader_speed[row], fleet.gap[row] = leader, leader_speed, distance
        # getLeader leaves out minGap. To SUMO, entering it is a collision, so X must lie beyond it.
        gap = distance + min(vehicle.getMinGap(name), car.safe_gaps(0.0)[0] - _CLEARANCE)
        state = car.state(gap + PERIOD * (speed - leader_speed), speed, leader_speed)
        if fleet.lowered[row] or not log.driving:  # The last step was not the model's.
            lowest, highest = car.front_accelerations
            if (
                log.driving
                and not lowest - _ACCELERATION_TOLERANCE
                <= leader_acceleration
                <= highest + _ACCELERATION_TOLERANCE
            ):
                return UNEXPLAINED
            if not monitor.sets.invariant.contains(np.array(state)):
                return OUTSIDE
            monitor.reset()

        tally = monitor.tally
        faults = tally.policy_faults + tally.rescues
        decision = monitor.step(state, leader_speed)
        log.faults += tally.policy_faults + tally.rescues > faults
        if tally.lost_at is not None:
            return OUTSIDE if tally.outside_invariant else UNEXPLAINED
        return car.acceleration(speed, decision.input.item()), decision.action != CONTROL


def _for_rows_of_cars(policy: Policy, scenario: Scenario) -> Policy:
    """Return the string-stable form of `eco` where it has one, and any other policy as it is."""
    if type(policy) is EcoPolicy:
        with contextlib.suppress(InputError):
            return string_stable(policy, scenario)
    return policy
