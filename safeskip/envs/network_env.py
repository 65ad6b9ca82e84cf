"""The environments behind `parallel_env`: an Autopilot whose Planner returns the actions.

In `NetworkEnv` each agent is a vehicle, so agents come and go. In `SlotEnv` the agents are a fixed
set of slots that vehicles pass through. Either takes `Accelerations` or `SkipChoices` as actions.
"""

import contextlib
import operator
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from safeskip.arrays import Mask
from safeskip.autopilot.autopilot import Autopilot
from safeskip.autopilot.interface import Log
from safeskip.constants import PERIOD
from safeskip.driving.commute import (
    BOUND,
    PLAN,
    UNITS,
    Observations,
    Planner,
    StoppingPlant,
    Surroundings,
    follow,
    plan_is_due,
)
from safeskip.errors import InputError
from safeskip.networks.runs import is_chosen
from safeskip.networks.trips import NO_MOTOR_VEHICLES
from safeskip.scenarios.scenario import Scenario
from safeskip.sumo import installation
from safeskip.sumo.configuration import Configuration
from safeskip.sumo.simulation import started

_ACCELERATIONS = -4.5, 2.6  # m/s², of SUMO's default car. Each type's own limits apply.
_SEEDS = 2**31  # SUMO's seed must be below this.
Infos = dict[str, dict[str, Any]]
Costs = dict[str, tuple[float, float]]  # Each agent's fuel and lost seconds in one step.


@dataclass(frozen=True)
class EnvSettings:
    """The arguments of `parallel_env`, which describes them. Raises InputError for a bad one."""

    configuration: str
    scenario: Scenario
    share: float
    vehicles: int
    seconds: float
    backend: str
    slots: int | None
    actions: str

    def __post_init__(self) -> None:
        if not 0 < self.share <= 1:
            raise InputError("share must be above 0, and at most 1")
        if not _is_count(self.vehicles):
            raise InputError("vehicles must be 1, 2, …")
        if not (self.slots is None or _is_count(self.slots)):
            raise InputError("slots must be 1, 2, …, or None for an agent for each vehicle")
        if not self.seconds > PLAN:
            raise InputError(f"seconds must be above {PLAN}")
        if self.backend not in ("auto", "libsumo", "traci"):
            raise InputError("backend must be auto, libsumo or traci")
        if self.actions not in ("accelerations", "skips"):
            raise InputError("actions must be accelerations or skips")

    @property
    def plant(self) -> StoppingPlant:
        """The scenario's plant. Raises InputError if the scenario is not one for road networks."""
        if self.scenario.stopping_plant is None:
            raise InputError("parallel_env needs a scenario for networks, such as commute")
        return self.scenario.stopping_plant


def _is_count(value: object) -> bool:
    """Return whether a value is a whole number above 0."""
    return isinstance(value, int | np.integer) and bool(value > 0)


class Accelerations:
    """Each action is an acceleration in m/s², of shape (1,)."""

    def __init__(self) -> None:
        self.space = Box(*_ACCELERATIONS, (1,))

    def acceleration(self, agent: str, action: ArrayLike) -> float:
        """Return the action as one number, or raise InputError that names the agent."""
        try:
            return float(np.asarray(action, float).item())
        except (TypeError, ValueError):
            raise InputError(f"the action of {agent} must be one number, not {action!r}") from None


class SkipChoices:
    """Each action is the index of one of the scenario's skips, or one more for the controller."""

    def __init__(self, settings: EnvSettings) -> None:
        skips = [0.0 if skip == "idle" else skip for skip in settings.scenario.settings.skips]
        self._accelerations = np.append(skips, np.inf)
        self._check = settings.plant.sensors.stopping_check()
        self.space = Discrete(len(self._accelerations))

    def acceleration(self, agent: str, action: ArrayLike) -> float:
        """Return the chosen skip in m/s², or raise InputError that names the agent."""
        count = len(self._accelerations)
        with contextlib.suppress(TypeError, ValueError):
            if 0 <= (index := operator.index(np.asarray(action).item())) < count:
                return float(self._accelerations[index])
        raise InputError(
            f"the action of {agent} must be a whole number from 0 to {count - 1}, not {action!r}"
        )

    def masks(self, observations: Observations) -> Mask:
        """Return which actions are allowed, with shape (vehicles, actions).

        The mask is computed from the observation alone, so that a Planner has the same one as the
        learner had. An agent that has no vehicle at present observes zeros, which allow only the
        controller.
        """
        masks = np.zeros((len(observations), len(self._accelerations)), bool)
        occupied = observations.any(axis=1)
        seen = Surroundings(*(observations[occupied] * np.array(UNITS)).T)
        states = np.array([seen.gap, seen.speed, seen.leader_speed])
        bounds = np.array([seen.acceleration, seen.braking, seen.braking, seen.leader_speed])
        safe = self._check.at(states.T, bounds.T)
        following = follow(
            seen.gap, seen.speed, seen.leader_speed, seen.limit, seen.braking, seen.headway
        )
        masks[occupied] = self._accelerations < np.minimum(following, safe.highest)[:, None]
        masks[:, -1] = True
        return masks


@dataclass(slots=True)
class _Agent:
    """An agent's vehicle, its last observation, and its speed in m/s when it last acted."""

    vehicle: str
    observation: Observations
    speed: float


class NetworkEnv(ParallelEnv):  # type: ignore[misc]
    """The PettingZoo environment that `parallel_env` builds and describes.

    While SUMO's driver has an agent's vehicle, the agent keeps its last observation.
    """

    metadata = {"name": "safeskip_network_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None
    observation_names = Surroundings._fields

    def __init__(self, settings: EnvSettings) -> None:
        self._settings, self._time_price = settings, settings.plant.time_price
        self._configuration = Configuration.named(settings.configuration)
        self.possible_agents = self._agent_names()
        self.agents: list[str] = []
        # All agents share their spaces, so seeding one also seeds those of agents yet to enter.
        self._observation_space = Box(-BOUND, BOUND, (len(self.observation_names),))
        self._actions = SkipChoices(settings) if settings.actions == "skips" else Accelerations()
        self._alive: dict[str, _Agent] = {}
        self._logs: dict[str, Log] = {}
        self._rng, self._running = np.random.default_rng(), contextlib.ExitStack()

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy the settings alone, since a running SUMO cannot be copied."""
        return type(self), (replace(self._settings, configuration=self._configuration.name),)

    @property
    def vehicles(self) -> dict[str, str]:
        """The name in SUMO of each agent's vehicle. An agent without a vehicle is left out."""
        return {name: agent.vehicle for name, agent in self._alive.items()}

    @property
    def logs(self) -> dict[str, Log]:
        """The Autopilot's log of each vehicle of the latest episode, by its name in SUMO."""
        return self._logs

    def observation_space(self, agent: str) -> Box:
        """Return the agent's observation space, whose entries are `observation_names`."""
        return self._observation_space

    def action_space(self, agent: str) -> Box | Discrete:
        """Return the agent's action space: one acceleration in m/s², or a choice among skips."""
        return self._actions.space

    def allowed_actions(self, observations: ArrayLike) -> Mask:
        """Return which actions each observation allows, as a mask of shape (vehicles, actions).

        `observations` has one observation in each row. Raises InputError if the actions are
        accelerations, which have no mask.
        """
        if not isinstance(self._actions, SkipChoices):
            raise InputError('only a choice among skips has a mask: give actions="skips"')
        rows = np.asarray(observations, np.float32)
        if rows.ndim != 2 or rows.shape[1] != len(self.observation_names):
            shape = f"(vehicles, {len(self.observation_names)})"
            raise InputError(f"observations must have the shape {shape}, not {rows.shape}")
        return self._actions.masks(rows)

    def planner(self, act: Callable[[Observations], Any]) -> Planner:
        """Return a Planner that drives as an agent would here, for `safeskip network`.

        `act` maps observations of shape (vehicles, observations) to an action for each vehicle.
        """

        def plan(observations: Observations) -> list[float]:
            return [self._actions.acceleration("a vehicle", action) for action in act(observations)]

        return Planner(plan)

    def reset(
        self, seed: int | None = None, options: Any = None
    ) -> tuple[dict[str, Observations], Infos]:
        """Start SUMO, run until the first agent enters, and return the observations and infos.

        The seed is that of SUMO and of the choice of vehicles, as in `safeskip network`. Raises
        InputError if no chosen vehicle enters during the episode.
        """
        self.close()
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self._seed = int(self._rng.integers(_SEEDS) if seed is None else seed) % _SEEDS
        arguments = self._running.enter_context(self._configuration.arguments(self._seed))
        self._sumo = self._running.enter_context(started(self._backend(), arguments))
        self._end = self._sumo.simulation.getTime() + self._settings.seconds
        self._requested: dict[str, float] = {}
        planner = Planner(self._requested_accelerations)
        self._pilot = Autopilot(self._sumo, self._settings.scenario, planner)
        self._logs = self._pilot.logs
        self._entered: set[str] = set()
        self._admitted: set[str] = set()
        self._advance()
        self._admit()
        self._wait_for_an_agent()
        if not self._alive or self._is_over():
            self.close()
            raise InputError("no chosen vehicle entered: raise share or seconds")
        self.agents = list(self._alive)
        return self._observations_and_infos(self._alive, {})

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Any], ...]:
        """Drive for half a second, and return PettingZoo's five dictionaries.

        If an agent gives no action, or NaN as its acceleration, the controller drives its vehicle
        and its log counts a fault. Raises InputError if no episode is under way, or if an action is
        not of the environment's kind.
        """
        arrived, costs = self._drive(actions)
        self._wait_for_an_agent()
        reported, is_over = arrived | self._alive, self._is_over()
        self.agents = [] if is_over else list(self._alive)
        observations, infos = self._observations_and_infos(reported, costs)
        terminated = {name: name in arrived for name in reported}
        truncated = {name: is_over and name not in arrived for name in reported}
        return observations, self._rewards(infos), terminated, truncated, infos

    def close(self) -> None:
        """End the episode and stop SUMO."""
        self.agents, self._alive = [], {}
        self._running.close()

    def _agent_names(self) -> list[str]:
        """Return the names of all possible agents."""
        return [f"vehicle_{number}" for number in range(self._settings.vehicles)]

    def _next_agent(self) -> str:
        """Return the name of the agent that is to drive the next new vehicle."""
        return self.possible_agents[len(self._admitted)]

    def _backend(self) -> str:
        """Return how SUMO is to be run. libsumo holds only one simulation in a process."""
        if self._settings.backend != "auto":
            return self._settings.backend
        installation.ignore_other_sumos()
        return "traci" if installation.client("libsumo").simulation.isLoaded() else "libsumo"

    def _drive(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, _Agent], Costs]:
        """Apply the actions for half a second, and return who arrived and each agent's costs.

        The first result holds the agents whose vehicles left the road. The costs are fuel and lost
        time.
        """
        if not self.agents:
            raise InputError("no episode is under way: call reset")
        acted = self._alive
        self._requested = {
            agent.vehicle: self._actions.acceleration(name, actions[name])
            for name, agent in acted.items()
            if name in actions
        }
        self._advance()
        arrived = {
            name: agent for name, agent in acted.items() if agent.vehicle not in self._on_road
        }
        self._alive = {name: agent for name, agent in acted.items() if name not in arrived}
        costs = self._costs()
        self._pilot.detach(agent.vehicle for agent in arrived.values())
        self._admit()
        return arrived, costs

    def _requested_accelerations(self, observations: Observations) -> list[float]:
        """Return the agents' actions in the Autopilot's order, with NaN for a missing one."""
        return [self._requested.get(vehicle, np.nan) for vehicle in self._latest_observations]

    def _advance(self) -> None:
        """Simulate until the agents must act again, which they do twice a second.

        The Autopilot has then read the traffic, but not yet decided the coming step.
        """
        sumo, pilot = self._sumo, self._pilot
        while True:
            pilot.step()
            sumo.simulationStep()
            self._on_road = set(sumo.vehicle.getIDList())
            for vehicle in sorted(self._on_road - self._entered):
                self._entered.add(vehicle)
                if self._is_piloted(vehicle):
                    self._attach(vehicle)
            if plan_is_due(sumo.simulation.getTime()):
                self._latest_observations = pilot.observe()
                return

    def _is_piloted(self, vehicle: str) -> bool:
        """Return whether a vehicle that has just entered is to be attached to the Autopilot."""
        return (
            len(self._logs) < self._settings.vehicles
            and is_chosen(self._seed, vehicle, self._settings.share)
            and self._sumo.vehicle.getVehicleClass(vehicle) not in NO_MOTOR_VEHICLES
        )

    def _attach(self, vehicle: str) -> None:
        """Give a vehicle to the Autopilot. It gets its agent when actions are next due."""
        self._pilot.attach(vehicle)

    def _admit(self) -> None:
        """Give an agent to each vehicle that the Autopilot has observed for the first time."""
        if self._is_over():
            return
        for vehicle, observation in self._latest_observations.items():
            if vehicle not in self._admitted:
                speed = self._sumo.vehicle.getSpeed(vehicle)
                self._alive[self._next_agent()] = _Agent(vehicle, observation, speed)
                self._admitted.add(vehicle)

    def _wait_for_an_agent(self) -> None:
        """Run the simulation on while no agent has a vehicle and one may still enter."""
        while not self._alive and not self._is_over() and self._expects_more():
            self._advance()
            self._admit()

    def _is_over(self) -> bool:
        """Return whether the episode's time is up."""
        return self._sumo.simulation.getTime() > self._end - PERIOD / 2

    def _expects_more(self) -> bool:
        """Return whether another vehicle may still enter and become an agent."""
        below_limit = len(self._admitted) < self._settings.vehicles
        return below_limit and self._sumo.simulation.getMinExpectedNumber() > 0

    def _costs(self) -> Costs:
        """Return each agent's fuel and lost seconds since it acted, at a constant acceleration."""
        vehicle, agents = self._sumo.vehicle, self._alive.values()
        before = np.array([agent.speed for agent in agents])
        after, limit, slope = (
            np.array([get(agent.vehicle) for agent in agents])
            for get in (vehicle.getSpeed, vehicle.getAllowedSpeed, vehicle.getSlope)
        )
        for agent, speed in zip(agents, after.tolist(), strict=True):
            agent.speed = speed
        mean, acceleration = (before + after) / 2, (after - before) / PLAN
        rate = self._settings.scenario.settings.vehicle.rate(
            mean - PERIOD * acceleration / 2, acceleration, np.tan(np.radians(slope))
        )
        lost_fraction = np.maximum(1 - mean / np.maximum(limit, PERIOD), 0.0)
        return dict(
            zip(self._alive, (PLAN * np.array([rate, lost_fraction]).T).tolist(), strict=True)
        )

    def _rewards(self, infos: Infos) -> dict[str, float]:
        """Return each agent's reward, which is minus its fuel and the price of its lost time."""
        return {
            name: -info["fuel"] - self._time_price * info["time_lost"]
            for name, info in infos.items()
        }

    def _observations_and_infos(
        self, agents: dict[str, _Agent], costs: Costs
    ) -> tuple[dict[str, Observations], Infos]:
        """Return the observations and infos of these agents, with their fuel and lost time.

        Both costs are zero for an agent whose vehicle has just entered or left the road.
        """
        for agent in agents.values():
            agent.observation = self._latest_observations.get(agent.vehicle, agent.observation)
        observations, infos = self._describe(agents)
        for name, info in infos.items():
            info["fuel"], info["time_lost"] = costs.get(name, (0.0, 0.0))
        if isinstance(self._actions, SkipChoices) and infos:
            masks = self._actions.masks(np.array([*observations.values()])).astype(np.int8)
            for info, mask in zip(infos.values(), masks, strict=True):
                info["action_mask"] = mask
        return observations, infos

    def _describe(self, agents: dict[str, _Agent]) -> tuple[dict[str, Observations], Infos]:
        """Return copies of these agents' observations, and the infos that name their vehicles."""
        observations = {name: agent.observation.copy() for name, agent in agents.items()}
        return observations, {
            name: {"vehicle": agent.vehicle, "log": self._logs[agent.vehicle]}
            for name, agent in agents.items()
        }


class SlotEnv(NetworkEnv):
    """The form of `parallel_env` with a fixed set of agents, which last for the whole episode.

    Each agent is a slot, which drives one vehicle after another. A slot is empty for at least one
    step between two vehicles, so that a learner can tell trips apart. Its `info` holds only
    numbers, because TorchRL makes a tensor of every entry.
    """

    metadata = {"name": "safeskip_network_slots_v0", "render_modes": []}  # noqa: RUF012

    def reset(
        self, seed: int | None = None, options: Any = None
    ) -> tuple[dict[str, Observations], Infos]:
        """Start SUMO, run until an agent has a vehicle, and return the observations and infos.

        The seed is that of SUMO and of the choice of vehicles, as in `safeskip network`. Raises
        InputError if no chosen vehicle enters during the episode.
        """
        self._empty_slots = deque(self.possible_agents)
        self._expected: set[str] = set()  # The attached vehicles for which a slot is kept empty.
        observations, infos = super().reset(seed, options)
        self.agents = list(self.possible_agents)
        return observations, infos

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Any], ...]:
        """Drive for half a second, and return PettingZoo's five dictionaries.

        The action of an agent that has no vehicle is ignored. All agents are truncated when the
        time is up, and are terminated if none has a vehicle and no further vehicle can come. Raises
        InputError if no episode is under way, or if an action is not of the environment's kind.
        """
        arrived, costs = self._drive(actions)
        self._empty_slots.extend(arrived)
        has_ended = not (self._alive or self._expects_more())
        is_cut_short = self._is_over() and not has_ended
        if has_ended or is_cut_short:
            self.agents = []
        observations, infos = self._observations_and_infos(self._alive, costs)
        terminated = dict.fromkeys(self.possible_agents, has_ended)
        truncated = dict.fromkeys(self.possible_agents, is_cut_short)
        return observations, self._rewards(infos), terminated, truncated, infos

    def _agent_names(self) -> list[str]:
        return [f"slot_{number}" for number in range(self._settings.slots or 0)]

    def _next_agent(self) -> str:
        return self._empty_slots.popleft()

    def _is_piloted(self, vehicle: str) -> bool:
        return len(self._expected) < len(self._empty_slots) and super()._is_piloted(vehicle)

    def _attach(self, vehicle: str) -> None:
        super()._attach(vehicle)
        self._expected.add(vehicle)

    def _admit(self) -> None:
        """Give each new vehicle to one of the environment's fixed agents.

        An agent that was reserved for a vehicle is freed if that vehicle has left the road, or has
        been left to SUMO's driver.
        """
        super()._admit()
        self._expected -= self._admitted
        lost = {
            vehicle
            for vehicle in self._expected
            if vehicle not in self._on_road or self._logs[vehicle].left_to_sumo
        }
        self._pilot.detach(lost)
        self._expected -= lost

    def _describe(self, agents: dict[str, _Agent]) -> tuple[dict[str, Observations], Infos]:
        """Return every agent's observation, which is zero if it has no vehicle, and the infos."""
        rows = np.zeros((len(self.possible_agents), len(self.observation_names)), np.float32)
        observations = dict(zip(self.possible_agents, rows, strict=True))
        for name, agent in agents.items():
            observations[name][:] = agent.observation
        return observations, {name: {"occupied": name in agents} for name in observations}
