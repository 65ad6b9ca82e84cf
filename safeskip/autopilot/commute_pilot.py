"""The pilot for `commute`: one monitor for all vehicles, which come and go.

Reading from SUMO what the vehicles of `commute` see: leaders, lights and speed limits.
"""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import repeat, takewhile
from typing import Any

import numpy as np

from safeskip.arrays import Array, Indices, Mask
from safeskip.autopilot.interface import NEW_LEADER, OUTSIDE, UNEXPLAINED, Columns, Fleet, Proposals
from safeskip.autopilot.signal_timing import RED, YELLOW, Signals, Slot
from safeskip.constants import PERIOD
from safeskip.driving.commute import (
    FAR,
    RULES,
    Planner,
    StoppingPlant,
    Surroundings,
    follow,
    observations,
    plan_is_due,
)
from safeskip.monitor.batch import BatchMonitor
from safeskip.monitor.interface import CONTROL, SKIP, Policy
from safeskip.policies.rules import no_skip
from safeskip.safety.stopping import StoppingCheck, StoppingInputs
from safeskip.scenarios.policies import named_policy
from safeskip.scenarios.scenario import Scenario

_OUT_OF_SIGHT = ("red_light", "light_distance", "last_light", "lower_limit_distance")
COLUMNS: Columns = [
    *((name, object) for name in ("light", "lane")),
    *((name, float) for name in ("leader_braking", "lower_limit", "red_seconds", *_OUT_OF_SIGHT)),
    ("runs_yellow", bool),
    ("runs_red", float),  # For so many seconds of red, by the type's jmDriveAfterRedTime.
]
"""What a vehicle saw last. Most are fields of `Surroundings`."""

_FROM_FLEET = (
    *("gap", "speed", "leader_speed", "limit", "lower_limit", "red_light", "red_seconds"),
    *("last_light", "acceleration", "braking", "headway"),
)
_NO_LEADER = ("", FAR)
_NO_LIGHT = ("", 0, FAR, "G")
_UNTOLD = Slot(FAR, 0.0, FAR)
_JUNCTION = ":"  # The names of lanes inside junctions begin with it.
_LEAST_DROP = 0.5  # m/s by which a limit counts as lower
_GIVING_WAY = {"m": 6.0, "=": 6.0, "s": 0.0, "w": 0.0}  # m/s, by the state of a link
_BRAKES_AT_RED = 16  # The bit of the speed mode.


class Reader:
    """Leaders are read at every step. The road ahead only when a plan is due."""

    def __init__(self, connection: Any, plant: StoppingPlant, check: StoppingCheck) -> None:
        self._vehicle, self._lane = connection.vehicle, connection.lane
        self._type, self._signals = connection.vehicletype, Signals(connection)
        self._sight, self._signal_range, self._check = plant.sight, plant.signal_range, check
        usual = plant.leader_braking == "decel"
        self._braking_of = self._vehicle.getDecel if usual else self._vehicle.getEmergencyDecel
        self._last_look = 0.0

    def meet(self, rows: Fleet) -> None:
        """Fill in new rows of the fleet."""
        for column in _OUT_OF_SIGHT:
            rows[column] = FAR
        for row in rows:
            kind = row["type"]
            yellow, red = (
                float(self._type.getParameter(kind, f"junctionModel.jmDriveAfter{c}Time") or -1)
                for c in ("Yellow", "Red")
            )
            if not self._vehicle.getSpeedMode(row["name"]) & _BRAKES_AT_RED:
                red = np.inf
            row["runs_yellow"], row["runs_red"] = yellow > 0 or red >= 0, red

    def leaders(self, fleet: Fleet, names: list[str]) -> Array:
        """Fill in the gaps and the leaders. Returns the leaders' last speeds, NaN for a new one."""
        speed, braking = fleet["speed"].max(), fleet["braking"].min()
        needed = self._check.reach(speed, fleet["acceleration"].max(), braking)
        reach = max(float(needed), self._sight)
        find_leader, speed_of = self._vehicle.getLeader, self._vehicle.getSpeed
        found = map(find_leader, names, repeat(reach))
        ahead = [one if one and one[0] and one[1] <= reach else _NO_LEADER for one in found]
        leaders, gaps = zip(*ahead, strict=True)
        new = (fleet["leader"] != np.array(leaders, object)) | ~fleet["driving"]
        for row in new.nonzero()[0].tolist():
            fleet["leader"][row] = leader = leaders[row]
            fleet["leader_braking"][row] = self._braking_of(leader) if leader else 0.0
        last_speeds = np.where(new, np.nan, fleet["leader_speed"])
        known = dict(zip(names, fleet["speed"].tolist(), strict=True))
        known[""] = 0.0
        fleet["leader_speed"] = [known[n] if n in known else speed_of(n) for n in leaders]
        fleet["gap"] = gaps
        return last_speeds

    def surroundings(self, fleet: Fleet, names: list[str], now: float) -> Surroundings:
        """All that a plan may rest on. Call `leaders` first."""
        seconds, self._last_look = max(now - self._last_look, PERIOD), now
        for column, sign in (("lower_limit_distance", -1), ("last_light", 1)):
            fleet[column] += sign * seconds * fleet["speed"]
        self._look_at_lanes(fleet, names)
        green_light, fixed = self._look_at_lights(fleet, names, seconds)
        slots = self._signals.slots(now, self._signal_range) if self._signal_range else {}
        told = np.full((len(names), len(_UNTOLD)), _UNTOLD)
        if slots:
            told[:] = [slots.get(name, _UNTOLD) for name in names]
        told[fleet["runs_red"] > 0] = _UNTOLD
        queue_end, queue_seconds, spare_green = told.T
        red, lower = fleet["red_light"] < FAR, fleet["lower_limit_distance"]
        fleet["waiting"] = red | (queue_seconds > 0)
        return Surroundings(
            lower_limit_distance=np.where((lower >= 0) & (lower <= self._sight), lower, FAR),
            guessing=1.0 * (red & fixed & (queue_end == FAR)),
            green_light=green_light,
            queue_end=queue_end,
            queue_seconds=queue_seconds,
            spare_green=spare_green,
            **{name: fleet[name] for name in _FROM_FLEET},
        )

    def _look_at_lights(self, fleet: Fleet, names: list[str], seconds: float) -> tuple[Array, Mask]:
        """Returns the distances to green lights, and whether each light has a fixed programme."""
        ahead = [(found or (_NO_LIGHT,))[0] for found in map(self._vehicle.getNextTLS, names)]
        lights, _, distances, colours = zip(*ahead, strict=True)
        distance, seen_light = np.array(distances), np.array(lights, object)
        other = (seen_light != fleet["light"]) | (distance > fleet["light_distance"] + 1)
        passed = other & (fleet["light_distance"] < seconds * fleet["speed"] + 1)
        fleet["last_light"][passed] = 0.0
        fleet["light"], fleet["light_distance"] = seen_light, distance

        in_sight = distance <= self._sight
        red = np.array([colour in RED for colour in colours]) & in_sight
        yellow = np.array([colour in YELLOW for colour in colours]) & in_sight
        yellow &= distance > fleet["speed"] ** 2 / (2 * fleet["braking"])
        closed = red | (yellow & ~fleet["runs_yellow"])
        fleet["red_seconds"] = np.where(closed & ~other, fleet["red_seconds"] + seconds, 0.0)
        stops = closed & (fleet["red_seconds"] >= fleet["runs_red"])
        fleet["red_light"] = np.where(stops, distance, FAR)
        fixed = {light: not light or self._signals.is_fixed(light) for light in set(lights)}
        return np.where(in_sight & ~stops, distance, FAR), np.array(list(map(fixed.get, lights)))

    def _look_at_lanes(self, fleet: Fleet, names: list[str]) -> None:
        lanes = np.array(list(map(self._vehicle.getLaneID, names)), object)
        for row in (lanes != fleet["lane"]).nonzero()[0].tolist():
            piloted, lane = fleet[row], lanes[row]
            piloted["lane"] = lane
            if lane and not lane.startswith(_JUNCTION):
                found = self._next_lower_limit(names[row], lane, float(piloted["limit"]))
                piloted["lower_limit"], piloted["lower_limit_distance"] = found

    def _next_lower_limit(self, name: str, lane: str, limit: float) -> tuple[float, float]:
        """On the vehicle's route, up to the sight's distance past the end of this lane."""
        lanes, factor = self._lane, self._vehicle.getSpeedFactor(name)
        distance = lanes.getLength(lane) - self._vehicle.getLanePosition(name)
        farthest = distance + self._sight
        for following, _, _, _, via, state, *_ in self._vehicle.getNextLinks(name):
            for ahead in filter(None, (via, following)):
                if distance > farthest:
                    return limit, FAR
                allowed = min(factor * lanes.getMaxSpeed(ahead), _GIVING_WAY.get(state, FAR))
                if allowed < limit - _LEAST_DROP:
                    return allowed, distance
                distance += lanes.getLength(ahead)
        return limit, FAR


@dataclass(eq=False, slots=True)
class _Run:
    """A vehicle's run in the monitor. It has its own policy, which may keep a memory."""

    policy: Any


class CommutePilot:
    """A rule of `RULES` or a Planner offers its acceleration as the one way to skip.

    Any other policy chooses among the scenario's `skips`, as in a sweep.
    """

    def __init__(self, connection: Any, scenario: Scenario, policy: str | Policy | Planner) -> None:
        settings = scenario.settings
        assert isinstance(settings.plant, StoppingPlant)
        self.columns = [*COLUMNS, ("planned", float)]
        self._check = settings.plant.sensors.stopping_check()
        self._reader = Reader(connection, settings.plant, self._check)
        self._plan: Callable[[Surroundings], Array] | None = None
        self._policy: Policy = no_skip
        if isinstance(policy, str) and policy in RULES:
            self._plan = partial(RULES[policy], settings.plant)
        elif isinstance(found := named_policy(policy, settings), Planner):
            self._plan = partial(_ask, found)
        else:
            self._policy = found
        skips = [0.0 if skip == "idle" else skip for skip in settings.skips]
        self._monitor = BatchMonitor(self._check, [0.0] if self._plan else skips, np.zeros(1))
        self._monitor.start([None], [self._policy])
        self._runs = [_Run(self._policy)]
        self._last_leader_speed = np.zeros(0)

    def new_memory(self, name: str) -> _Run:
        return _Run(copy.deepcopy(self._policy))

    def meet(self, rows: Fleet) -> None:
        self._reader.meet(rows)
        rows["planned"] = np.inf

    def look(self, fleet: Fleet, names: list[str], now: float) -> Surroundings | None:
        self._last_leader_speed = self._reader.leaders(fleet, names)
        return self._reader.surroundings(fleet, names, now) if plan_is_due(now) else None

    def propose(self, fleet: Fleet, seen: Surroundings | None) -> Proposals:
        self._regroup(fleet["memory"].tolist())
        states = np.array([fleet["gap"], fleet["speed"], fleet["leader_speed"]])
        bounds = [fleet["acceleration"], fleet["braking"], fleet["leader_braking"]]
        safe = self._check.at(states.T, np.array([*bounds, self._last_leader_speed]).T)
        if seen and self._plan:
            fleet["planned"] = planned = self._plan(seen)
            for log in fleet["log"][np.isnan(planned)]:
                log.faults += 1
        inputs, actions = self._decide(fleet, safe)
        new = np.isnan(self._last_leader_speed)
        causes = {row: NEW_LEADER if new[row] else OUTSIDE for row in safe.outside}
        causes |= dict.fromkeys(safe.unexplained, UNEXPLAINED)
        return Proposals(inputs[:, 0], actions != CONTROL, causes)

    def _regroup(self, runs: list[_Run]) -> None:
        """Follow the fleet, in which new rows come last."""
        if runs != self._runs:
            rows = {run: row for row, run in enumerate(self._runs)}
            kept = [rows[run] for run in takewhile(rows.__contains__, runs)]
            policies = [run.policy for run in runs[len(kept) :]]
            self._monitor.regroup(kept, [None] * len(policies), policies)
            self._runs = runs

    def _decide(self, fleet: Fleet, safe: StoppingInputs) -> tuple[Array, Indices]:
        monitor = self._monitor
        gap, speed, ahead = safe.states.T
        following = follow(gap, speed, ahead, fleet["limit"], fleet["braking"], fleet["headway"])
        control = np.minimum(following, safe.highest)[:, None]
        signals = np.array([fleet["leader_speed"], fleet["limit"], fleet["red_light"]])
        now = monitor.take(safe, signals.T)
        if self._plan:  # It skips where that is slower than the controller, and so is safe too.
            now.skips = fleet["planned"][:, None, None]
            answers = np.where(fleet["planned"] < control[:, 0], SKIP, CONTROL)
            for row in safe.outside:
                answers[row] = CONTROL
            return monitor.act(now, answers, control)[:2]
        faults = [tally.policy_faults for tally in monitor.tallies]
        inputs, actions, _ = monitor.act(now, wishes=control)
        for log, tally, before in zip(fleet["log"], monitor.tallies, faults, strict=True):
            log.faults += tally.policy_faults > before
        return inputs, actions


def _ask(planner: Planner, seen: Surroundings) -> Array:
    """Its accelerations, or NaN if it fails."""
    try:
        return np.asarray(planner(observations(seen)), float).reshape(len(seen.speed))
    except (Exception, SystemExit) as error:
        warnings.warn(f"the Planner failed, so the controller drives: {error!r}", stacklevel=1)
        return np.full(len(seen.speed), np.nan)
