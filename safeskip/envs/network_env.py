"""The environment behind `parallel_env`: an Autopilot whose Planner returns the actions."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from safeskip.autopilot.autopilot import Autopilot
from safeskip.constants import PERIOD
from safeskip.driving.commute import BOUND, PLAN, Observations, Planner, Surroundings, plan_is_due
from safeskip.errors import InputError
from safeskip.networks.runs import is_chosen
from safeskip.networks.trips import NO_MOTOR_VEHICLES
from safeskip.scenarios.scenario import Scenario
from safeskip.sumo.configuration import Configuration
from safeskip.sumo.simulation import started

_ACCELERATIONS = -4.5, 2.6  # m/s², of SUMO's default car. Each type's own limits apply.
_SEEDS = 2**31  # SUMO's seed must be below this.
Infos = dict[str, dict[str, Any]]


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

    def __init__(
        self, name: str, scenario: Scenario, share: float, count: int, seconds: float, backend: str
    ) -> None:
        plant = scenario.stopping_plant
        if plant is None:
            raise InputError("parallel_env needs a scenario for networks, such as commute")
        if not 0 < share <= 1:
            raise InputError("share must be above 0, and at most 1")
        if not (isinstance(count, int | np.integer) and count > 0):
            raise InputError("vehicles must be 1, 2, …")
        if not seconds > PLAN:
            raise InputError(f"seconds must be above {PLAN}")
        if backend not in ("libsumo", "traci"):
            raise InputError("backend must be libsumo or traci")
        self._configuration, self._scenario = Configuration.named(name), scenario
        self._share, self._seconds, self._backend = share, seconds, backend
        self._time_price = plant.time_price
        self.possible_agents = [f"vehicle_{number}" for number in range(count)]
        self.agents: list[str] = []
        shape = (len(self.observation_names),)
        self._observation_space = cache(lambda agent: Box(-BOUND, BOUND, shape))
        self._action_space = cache(lambda agent: Box(*_ACCELERATIONS, (1,)))
        self._rng, self._running = np.random.default_rng(), contextlib.ExitStack()

    def observation_space(self, agent: str) -> Box:
        """Return the agent's observation space, whose entries are `observation_names`."""
        return self._observation_space(agent)

    def action_space(self, agent: str) -> Box:
        """Return the agent's action space, which is one acceleration in m/s²."""
        return self._action_space(agent)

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
        self._sumo = self._running.enter_context(started(self._backend, arguments))
        self._end = self._sumo.simulation.getTime() + self._seconds
        self._requested: dict[str, float] = {}
        self._pilot = Autopilot(self._sumo, self._scenario, Planner(self._requested_accelerations))
        self._entered: set[str] = set()
        self._admitted: set[str] = set()
        self._alive: dict[str, _Agent] = {}
        self._advance()
        self._admit()
        if not self.agents:
            self.close()
            raise InputError("no chosen vehicle entered: raise share or seconds")
        return self._observations(self._alive), self._infos(self._alive, {})

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Any], ...]:
        """Drive for half a second, and return PettingZoo's five dictionaries.

        If an agent gives no action, or NaN, the controller drives its vehicle and its log counts a
        fault. Raises InputError if no episode is under way, or if an action is not one number.
        """
        if not self.agents:
            raise InputError("no episode is under way: call reset")
        acted = self._alive
        self._requested = {
            acted[name].vehicle: _acceleration(name, actions[name])
            for name in acted.keys() & actions.keys()
        }
        self._advance()
        self._alive = {
            name: agent for name, agent in acted.items() if agent.vehicle in self._on_road
        }
        arrived, costs = acted.keys() - self._alive.keys(), self._costs()
        self._pilot.detach(acted[name].vehicle for name in arrived)
        self._admit()
        reported, is_over = acted | self._alive, self._is_over()
        infos = self._infos(reported, costs)
        rewards = {
            name: -info["fuel"] - self._time_price * info["time_lost"]
            for name, info in infos.items()
        }
        terminated = {name: name in arrived for name in reported}
        truncated = {name: is_over and name not in arrived for name in reported}
        return self._observations(reported), rewards, terminated, truncated, infos

    def close(self) -> None:
        """End the episode and stop SUMO."""
        self.agents = []
        self._running.close()

    def _requested_accelerations(self, observations: Observations) -> list[float]:
        """Return the agents' actions in the Autopilot's order, with NaN for a missing one."""
        return [self._requested.get(vehicle, np.nan) for vehicle in self._latest_observations]

    def _advance(self) -> None:
        """Simulate until actions are due. The Autopilot has then observed, but not decided."""
        sumo, pilot = self._sumo, self._pilot
        while True:
            pilot.step()
            sumo.simulationStep()
            self._on_road = set(sumo.vehicle.getIDList())
            for vehicle in sorted(self._on_road - self._entered):
                self._entered.add(vehicle)
                if self._is_piloted(vehicle):
                    pilot.attach(vehicle)
            if plan_is_due(sumo.simulation.getTime()):
                self._latest_observations = pilot.observe()
                return

    def _is_piloted(self, vehicle: str) -> bool:
        """Return whether a vehicle that has just entered is to be attached to the Autopilot."""
        return (
            len(self._pilot.logs) < len(self.possible_agents)
            and is_chosen(self._seed, vehicle, self._share)
            and self._sumo.vehicle.getVehicleClass(vehicle) not in NO_MOTOR_VEHICLES
        )

    def _admit(self) -> None:
        """Make agents of the new vehicles. While there is no agent, the simulation runs on."""
        while not self._is_over():
            for vehicle in (
                vehicle for vehicle in self._latest_observations if vehicle not in self._admitted
            ):
                agent = _Agent(
                    vehicle,
                    self._latest_observations[vehicle],
                    self._sumo.vehicle.getSpeed(vehicle),
                )
                self._alive[self.possible_agents[len(self._admitted)]] = agent
                self._admitted.add(vehicle)
            if self._alive or not self._expects_more():
                break
            self._advance()
        self.agents = [] if self._is_over() else list(self._alive)

    def _is_over(self) -> bool:
        """Return whether the episode's time is up."""
        return self._sumo.simulation.getTime() > self._end - PERIOD / 2

    def _expects_more(self) -> bool:
        """Return whether another vehicle may still enter and become an agent."""
        has_free_agent = len(self._admitted) < len(self.possible_agents)
        return has_free_agent and self._sumo.simulation.getMinExpectedNumber() > 0

    def _costs(self) -> dict[str, tuple[float, float]]:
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
        rate = self._scenario.settings.vehicle.rate(
            mean - PERIOD * acceleration / 2, acceleration, np.tan(np.radians(slope))
        )
        lost_fraction = np.maximum(1 - mean / np.maximum(limit, PERIOD), 0.0)
        return dict(
            zip(self._alive, (PLAN * np.array([rate, lost_fraction]).T).tolist(), strict=True)
        )

    def _observations(self, agents: dict[str, _Agent]) -> dict[str, Observations]:
        """Update these agents' observations where there are new ones, and return copies."""
        for agent in agents.values():
            agent.observation = self._latest_observations.get(agent.vehicle, agent.observation)
        return {name: agent.observation.copy() for name, agent in agents.items()}

    def _infos(self, agents: dict[str, _Agent], costs: dict[str, tuple[float, float]]) -> Infos:
        """Return each agent's `info`. An agent that has just entered or arrived has no costs."""
        return {
            name: {"vehicle": agent.vehicle, "log": self._pilot.logs[agent.vehicle]}
            | dict(zip(("fuel", "time_lost"), costs.get(name, (0.0, 0.0)), strict=True))
            for name, agent in agents.items()
        }


def _acceleration(agent: str, action: ArrayLike) -> float:
    """Return the action as one number, or raise InputError that names the agent."""
    try:
        return float(np.asarray(action, float).item())
    except (TypeError, ValueError):
        raise InputError(f"the action of {agent} must be one number, not {action!r}") from None
