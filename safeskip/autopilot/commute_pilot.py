"""The pilot for the stopping-distance model of `commute`, and its reading of the road ahead.

One batch monitor serves all vehicles, which come and go. `SurroundingsReader` reads from SUMO what
they see: leaders, traffic lights and speed limits.
"""

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import repeat, takewhile
from typing import Any

import numpy as np

from safeskip.arrays import Array, Indices, Mask
from safeskip.autopilot.fleet import Fleet, Objects, as_objects
from safeskip.autopilot.interface import (
    NEW_LEADER,
    OUTSIDE,
    UNEXPLAINED,
    Log,
    Proposals,
)
from safeskip.autopilot.signal_timing import RED, YELLOW, Slot, TrafficLights
from safeskip.constants import JUNCTION_PREFIX, PERIOD
from safeskip.driving.commute import (
    FAR,
    RULES,
    Planner,
    Rule,
    StoppingPlant,
    Surroundings,
    follow,
    observations,
    plan_is_due,
)
from safeskip.monitor.algorithm import decide
from safeskip.monitor.batch import BatchMonitor
from safeskip.monitor.interface import CONTROL, SKIP, Policy
from safeskip.policies.rules import no_skip
from safeskip.safety.stopping import TOLERANCE, StoppingCheck, StoppingInputs
from safeskip.scenarios.policies import named_policy
from safeskip.scenarios.scenario import Scenario
from safeskip.sumo.simulation import direct_call

_FROM_FLEET = (
    *("gap", "speed", "leader_speed", "limit", "lower_limit", "red_light", "red_seconds"),
    *("last_light", "acceleration", "braking", "headway"),
)
_NO_LEADER = ("", FAR)
_NO_LIGHT = ("", 0, FAR, "G")
_NO_SLOT = Slot(FAR, 0.0, FAR)
_MINIMUM_DROP = 0.5  # m/s. A speed limit counts as lower if it drops by more than this.
_GIVING_WAY = {"m": 6.0, "=": 6.0, "s": 0.0, "w": 0.0}  # m/s at a junction, by link state.
_BRAKES_AT_RED = 16  # The bit of the speed mode that makes a vehicle stop at a red light.


@dataclass(eq=False, slots=True)
class _Run:
    """One vehicle's entry in the monitor that all vehicles share.

    It has the vehicle's own copy of the policy, since a policy may keep state.
    """

    policy: Any
    memory: Any = None
    """What `calm` or a Planner remembers for this vehicle. It is made when it is first needed."""


class CommuteFleet(Fleet):
    """The vehicle table, with what each vehicle last saw of the road.

    A column that has the name of a field of `Surroundings` has that field's meaning.
    """

    def __init__(
        self, connection: Any, names: Sequence[str], logs: Sequence[Log], runs: Sequence[_Run]
    ) -> None:
        super().__init__(connection, names, logs, runs)
        count = len(names)
        # m/s², the policy's acceleration. The controller drives until the policy first gives one.
        self.planned: Array = np.full(count, np.inf)

        self.last_leader_speed: Array = np.zeros(count)  # m/s, or NaN where the leader is new.
        self.leader_braking: Array = np.zeros(count)  # m/s², the leader's usual braking.
        self.hardest_braking: Array = np.zeros(count)  # m/s², the most that its model allows.
        self.hardest_covered: Mask = np.zeros(count, bool)  # Whether the monitor allows for that.

        self.lane: Objects = np.full(count, None)
        self.lower_limit: Array = np.zeros(count)
        self.lower_limit_distance: Array = np.full(count, FAR)

        self.light: Objects = np.full(count, None)  # The name of the next traffic light.
        self.light_distance: Array = np.full(count, FAR)
        self.red_light: Array = np.full(count, FAR)
        self.red_seconds: Array = np.zeros(count)
        self.last_light: Array = np.full(count, FAR)
        self.runs_yellow: Mask = np.zeros(count, bool)
        self.runs_red: Array = np.zeros(count)  # s for which it still passes a red light.
        for row, (name, kind) in enumerate(zip(names, self.type, strict=True)):
            yellow, red = (
                float(connection.vehicletype.getParameter(kind, f"junctionModel.{key}") or -1)
                for key in ("jmDriveAfterYellowTime", "jmDriveAfterRedTime")
            )
            if not connection.vehicle.getSpeedMode(name) & _BRAKES_AT_RED:
                red = np.inf
            self.runs_yellow[row], self.runs_red[row] = yellow > 0 or red >= 0, red


class CommutePilot:
    """This pilot keeps every vehicle able to stop behind its leader, in any road network.

    If the policy proposes accelerations, as `eco`, `rule`, `calm` and a Planner do, its
    acceleration is the only skip input. Any other policy chooses among the scenario's `skips`, as
    in a sweep.
    """

    def __init__(
        self,
        connection: Any,
        scenario: Scenario,
        plant: StoppingPlant,
        policy: str | Policy | Planner,
    ) -> None:
        settings = scenario.settings
        self._connection, self.fleet = connection, CommuteFleet(connection, [], [], [])
        self._check = plant.sensors.stopping_check()
        self._reader = SurroundingsReader(connection, plant, self._check)
        self._plan: Callable[[Surroundings, list[_Run]], Array] | None = None
        self._policy: Policy = no_skip
        if isinstance(policy, str) and policy in RULES:
            self._plan = partial(_call_rule, RULES[policy], plant)
        elif isinstance(found := named_policy(policy, settings), Planner):
            self._plan = partial(_call_planner, found)
        else:
            self._policy = found
        skips = [0.0 if skip == "idle" else skip for skip in settings.skips]
        self._monitor = BatchMonitor(self._check, skips, np.zeros(1))
        self._monitor.start([None], [self._policy])
        self._runs = [_Run(self._policy)]

    def use_ballistic_update(self, ballistic: bool) -> None:
        """Tell the monitor's check whether SUMO integrates positions ballistically or by Euler."""
        self._check.ballistic = ballistic

    def new_memory(self, name: str) -> _Run:
        """Return the monitor's entry for a vehicle that enters the road, with its own policy."""
        return _Run(copy.deepcopy(self._policy))

    def add(self, names: Sequence[str], logs: Sequence[Log], memories: Sequence[_Run]) -> None:
        """Add these vehicles to the vehicle table."""
        added = CommuteFleet(self._connection, names, logs, memories)
        self._reader.look_far_enough_for(added)
        self.fleet.append(added)

    def observe(self, names: list[str], now: float) -> Surroundings | None:
        """Read the leaders, and return the surroundings if the policy is to be asked now."""
        fleet = self.fleet
        self._reader.read_leaders(fleet, names)
        return self._reader.read_surroundings(fleet, names, now) if plan_is_due(now) else None

    def propose(self, surroundings: Surroundings | None) -> Proposals:
        """Return each vehicle's checked acceleration, after asking the policy if that is due."""
        fleet = self.fleet
        safe, causes = self._find_safe_inputs(fleet)
        if surroundings and self._plan:
            fleet.planned = planned = self._plan(surroundings, fleet.memory.tolist())
            for log in fleet.log[np.isnan(planned)]:
                log.faults += 1
        gap, speed, ahead = fleet.gap, fleet.speed, fleet.leader_speed
        following = follow(gap, speed, ahead, fleet.limit, fleet.braking, fleet.headway)
        control = np.minimum(following, safe.highest)[:, None]
        decide_step = self._decide_by_plan if self._plan else self._decide_by_policy
        inputs, actions = decide_step(fleet, safe, control)
        return Proposals(inputs[:, 0], actions != CONTROL, causes)

    def _find_safe_inputs(self, fleet: CommuteFleet) -> tuple[StoppingInputs, dict[int, str]]:
        """Return the safe accelerations, and the cause wherever a vehicle breaks an assumption.

        The causes are keyed by the vehicle's row in `fleet`.
        """
        usual, hardest = fleet.leader_braking, fleet.hardest_braking
        states = np.array([fleet.gap, fleet.speed, fleet.leader_speed]).T
        signals = np.array([fleet.acceleration, fleet.braking, usual, fleet.last_leader_speed])
        if np.count_nonzero(hardest > usual):
            signals[2], fleet.hardest_covered = self._check.leader_bounds(
                states, signals.T, hardest, fleet.hardest_covered
            )
        safe = self._check.at(states, signals.T)
        causes = dict.fromkeys(safe.unexplained, UNEXPLAINED)
        for row in safe.outside:
            if np.isnan(fleet.last_leader_speed[row]):
                causes[row] = NEW_LEADER
            elif signals[2, row] > usual[row] + TOLERANCE and not fleet.hardest_covered[row]:
                causes[row] = UNEXPLAINED  # The gap does not allow for the leader's braking.
            else:
                causes.setdefault(row, OUTSIDE)
        return safe, causes

    def _regroup(self, runs: list[_Run]) -> None:
        """Make the shared monitor hold one run for each vehicle, in the vehicle table's order.

        New vehicles come last in that table.
        """
        if runs != self._runs:
            rows = {run: row for row, run in enumerate(self._runs)}
            kept = [rows[run] for run in takewhile(rows.__contains__, runs)]
            policies = [run.policy for run in runs[len(kept) :]]
            self._monitor.regroup(kept, [None] * len(policies), policies)
            self._runs = runs

    def _decide_by_plan(
        self, fleet: CommuteFleet, safe: StoppingInputs, control: Array
    ) -> tuple[Array, Indices]:
        """Return the checked inputs and the actions, where the policy proposes accelerations.

        `control` has the controller's inputs. The inputs have the shape (vehicles, 1), in m/s². A
        vehicle skips where its proposed acceleration is below the controller's. That needs no
        history, so the paper's Algorithm 1 is called without the batch monitor's records.
        """
        skips = fleet.planned[:, None]
        answers = np.where(skips < control, SKIP, CONTROL)[:, 0]
        decisions = decide(safe, skips[:, None], lambda allowed: answers, control.__getitem__)
        return decisions.inputs, decisions.actions

    def _decide_by_policy(
        self, fleet: CommuteFleet, safe: StoppingInputs, control: Array
    ) -> tuple[Array, Indices]:
        """Return the checked inputs and the actions, where policies choose among fixed skips."""
        self._regroup(fleet.memory.tolist())
        monitor = self._monitor
        signals = np.array([fleet.leader_speed, fleet.limit, fleet.red_light])
        now = monitor.take(safe, signals.T)
        faults = [tally.policy_faults for tally in monitor.tallies]
        inputs, actions, _ = monitor.act(now, requested_inputs=control)
        for log, tally, before in zip(fleet.log, monitor.tallies, faults, strict=True):
            log.faults += tally.policy_faults > before
        return inputs, actions


def _memories(new_memory: Callable[[], Any], runs: list[_Run]) -> list[Any]:
    """Return what the policy remembers for each vehicle, creating it where there is none yet."""
    for run in runs:
        if run.memory is None:
            run.memory = new_memory()
    return [run.memory for run in runs]


def _call_rule(
    rule: Rule, plant: StoppingPlant, surroundings: Surroundings, runs: list[_Run]
) -> Array:
    """Return a shipped policy's accelerations in m/s²."""
    if rule.memory is None:
        return rule.plan(plant, surroundings)
    return rule.plan(plant, surroundings, _memories(rule.memory, runs))


def _call_planner(planner: Planner, surroundings: Surroundings, runs: list[_Run]) -> Array:
    """Return the Planner's accelerations in m/s². If it fails, warn and return NaNs."""
    try:
        seen = observations(surroundings)
        if planner.memory is None:
            accelerations = planner(seen)
        else:
            accelerations = planner(seen, _memories(planner.memory, runs))
        return np.array(accelerations, float).reshape(len(runs))
    except (Exception, SystemExit) as error:
        warnings.warn(f"the Planner failed, so the controller drives: {error!r}", stacklevel=1)
        return np.full(len(surroundings.speed), np.nan)


class SurroundingsReader:
    """Reads from SUMO what the vehicles see.

    Leaders are read at every step, because safety rests on them. The road ahead is read only when a
    new acceleration is to be planned.
    """

    def __init__(self, connection: Any, plant: StoppingPlant, check: StoppingCheck) -> None:
        self._vehicle, self._lane = connection.vehicle, connection.lane
        self._get_leader = direct_call(self._vehicle.getLeader)
        self._get_speed = direct_call(self._vehicle.getSpeed)
        self._get_lights = direct_call(self._vehicle.getNextTLS)
        self._get_lane = direct_call(self._vehicle.getLaneID)
        self._traffic_lights = TrafficLights(connection)
        self._sight, self._signal_range, self._check = plant.sight, plant.signal_range, check
        self._expects_emergencies = plant.leader_braking == "emergencyDecel"
        self._last_read_time = 0.0
        self._strongest, self._weakest = 0.0, math.inf  # m/s², the extremes of accel and decel.

    def look_far_enough_for(self, vehicles: Fleet) -> None:
        """Look for leaders as far ahead as the safety of these vehicles requires, from now on."""
        self._strongest = max(self._strongest, vehicles.acceleration.max().item())
        self._weakest = min(self._weakest, vehicles.braking.min().item())

    def read_leaders(self, fleet: CommuteFleet, names: list[str]) -> None:
        """Write each vehicle's leader, the leader's speed and the gap into the table `fleet`."""
        speeds = fleet.speed.tolist()
        reach = max(self._check.reach(max(speeds), self._strongest, self._weakest), self._sight)
        # SUMO gives (name, gap) for a leader, and None or an empty name if there is none.
        found = map(self._get_leader, names, repeat(reach))
        ahead = [pair if pair and pair[0] and pair[1] <= reach else _NO_LEADER for pair in found]
        leaders, gaps = zip(*ahead, strict=True)
        last_leaders, fleet.last_leader_speed = fleet.leader, fleet.leader_speed
        fleet.leader, fleet.gap = as_objects(leaders), np.fromiter(gaps, float, len(gaps))
        for row in ((fleet.leader != last_leaders) | ~fleet.driving).nonzero()[0].tolist():
            fleet.leader_braking[row], fleet.hardest_braking[row] = self._braking_of(leaders[row])
            fleet.last_leader_speed[row] = np.nan
        # The speeds of the vehicles in the table have been read already.
        rows, get_speed = fleet.rows, self._get_speed
        leader_speeds = [
            speeds[rows[leader]] if leader in rows else get_speed(leader) if leader else 0.0
            for leader in leaders
        ]
        fleet.leader_speed = np.fromiter(leader_speeds, float, len(leaders))

    def _braking_of(self, leader: str) -> tuple[float, float]:
        """Return a leader's usual braking and the hardest that its model allows, in m/s².

        The models of the Krauss family plan so as to keep to `decel`. The others, such as IDM,
        brake as hard as their equations say, up to `emergencyDecel`. TraCI does not name a
        vehicle's model, but only those of the Krauss family have a sigma.
        """
        if not leader:
            return 0.0, 0.0
        vehicle = self._vehicle
        usual = (vehicle.getEmergencyDecel if self._expects_emergencies else vehicle.getDecel)(
            leader
        )
        if vehicle.getImperfection(leader) >= 0:
            return usual, usual
        return usual, max(usual, vehicle.getEmergencyDecel(leader))

    def read_surroundings(self, fleet: CommuteFleet, names: list[str], now: float) -> Surroundings:
        """Return what the vehicles' policy sees at the time `now`. Call `read_leaders` first."""
        seconds, self._last_read_time = max(now - self._last_read_time, PERIOD), now
        # Advance these two distances by the way that was driven since the last reading.
        driven = seconds * fleet.speed
        fleet.lower_limit_distance = fleet.lower_limit_distance - driven
        fleet.last_light = fleet.last_light + driven
        self._read_lanes(fleet, names)
        green_light, fixed = self._read_lights(fleet, names, seconds)
        slots = self._traffic_lights.slots(now, self._signal_range) if self._signal_range else {}
        slot_rows = np.full((len(names), len(_NO_SLOT)), _NO_SLOT)
        if slots:
            slot_rows[:] = [slots.get(name, _NO_SLOT) for name in names]
        slot_rows[fleet.runs_red > 0] = _NO_SLOT
        queue_end, queue_seconds, spare_green = slot_rows.T
        red, lower = fleet.red_light < FAR, fleet.lower_limit_distance
        fleet.waiting = red | (queue_seconds > 0)
        return Surroundings(
            lower_limit_distance=np.where((lower >= 0) & (lower <= self._sight), lower, FAR),
            guessing=1.0 * (red & fixed & (queue_end == FAR)),
            green_light=green_light,
            queue_end=queue_end,
            queue_seconds=queue_seconds,
            spare_green=spare_green,
            **{name: getattr(fleet, name) for name in _FROM_FLEET},
        )

    def _read_lights(
        self, fleet: CommuteFleet, names: list[str], seconds: float
    ) -> tuple[Array, Mask]:
        """Record each vehicle's next traffic light in `fleet`, `seconds` after the last reading.

        Return two arrays. The first has the distance in m to that light if it is in sight and the
        vehicle need not stop for it, and otherwise `FAR`. The second says whether the light has a
        fixed programme.
        """
        ahead = [(found or (_NO_LIGHT,))[0] for found in map(self._get_lights, names)]
        lights, _, distances, colours = zip(*ahead, strict=True)
        distance, next_lights = np.array(distances), np.array(lights, object)
        is_new_light = (next_lights != fleet.light) | (distance > fleet.light_distance + 1)
        passed = is_new_light & (fleet.light_distance < seconds * fleet.speed + 1)
        fleet.last_light[passed] = 0.0
        fleet.light, fleet.light_distance = next_lights, distance

        in_sight = distance <= self._sight
        red = np.array([colour in RED for colour in colours]) & in_sight
        yellow = np.array([colour in YELLOW for colour in colours]) & in_sight
        # A yellow light counts only if the vehicle can still stop for it.
        yellow &= distance > fleet.speed**2 / (2 * fleet.braking)
        closed = red | (yellow & ~fleet.runs_yellow)
        fleet.red_seconds = np.where(closed & ~is_new_light, fleet.red_seconds + seconds, 0.0)
        stops = closed & (fleet.red_seconds >= fleet.runs_red)
        fleet.red_light = np.where(stops, distance, FAR)
        fixed = {light: not light or self._traffic_lights.is_fixed(light) for light in set(lights)}
        return np.where(in_sight & ~stops, distance, FAR), np.array(list(map(fixed.get, lights)))

    def _read_lanes(self, fleet: CommuteFleet, names: list[str]) -> None:
        """Find the next lower speed limit for each vehicle that has entered another lane."""
        lanes = as_objects(list(map(self._get_lane, names)))
        for row in (lanes != fleet.lane).nonzero()[0].tolist():
            if (lane := lanes[row]) and not lane.startswith(JUNCTION_PREFIX):
                found = self._next_lower_limit(names[row], lane, fleet.limit.item(row))
                fleet.lower_limit[row], fleet.lower_limit_distance[row] = found
        fleet.lane = lanes

    def _next_lower_limit(self, name: str, lane: str, limit: float) -> tuple[float, float]:
        """Return the next lower limit on the vehicle's route, in m/s, and its distance in m.

        The search ends at the range of sight past the end of this lane. If it finds none, the
        result is (`limit`, FAR).
        """
        lanes, factor = self._lane, self._vehicle.getSpeedFactor(name)
        distance = lanes.getLength(lane) - self._vehicle.getLanePosition(name)
        farthest = distance + self._sight
        for following, _, _, _, via, state, *_ in self._vehicle.getNextLinks(name):
            for ahead in filter(None, (via, following)):
                if distance > farthest:
                    return limit, FAR
                allowed = min(factor * lanes.getMaxSpeed(ahead), _GIVING_WAY.get(state, FAR))
                if allowed < limit - _MINIMUM_DROP:
                    return allowed, distance
                distance += lanes.getLength(ahead)
        return limit, FAR
