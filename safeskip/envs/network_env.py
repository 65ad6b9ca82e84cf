"""The environment behind `parallel_env`: an Autopilot whose Planner repeats the agents' actions."""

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
from safeskip.driving.commute import (
    BOUND,
    PLAN,
    Observations,
    Planner,
    StoppingPlant,
    Surroundings,
    plan_is_due,
)
from safeskip.errors import InputError
from safeskip.networks.runs import is_chosen
from safeskip.networks.trips import NO_MOTOR_VEHICLES
from safeskip.scenarios.scenario import Scenario
from safeskip.sumo.configuration import Configuration
from safeskip.sumo.simulation import started

_ACCELERATIONS = -4.5, 2.6  # m/s², of SUMO's default car. Each type's own limits apply.
_SEEDS = 2**31
Infos = dict[str, dict[str, Any]]


@dataclass(slots=True)
class _Agent:
    vehicle: str
    observation: Observations
    speed: float


class NetworkEnv(ParallelEnv):  # type: ignore[misc]
    """An agent whose vehicle SUMO's driver has for the moment keeps its last observation."""

    metadata = {"name": "safeskip_network_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None
    observation_names = Surroundings._fields

    def __init__(
        self, name: str, scenario: Scenario, share: float, count: int, seconds: float, backend: str
    ) -> None:
        plant = scenario.settings.plant
        if not isinstance(plant, StoppingPlant):
            raise InputError("parallel_env needs a scenario for networks, such as commute")
        for holds, fault in (
            (0 < share <= 1, "share must be above 0, and at most 1"),
            (isinstance(count, int | np.integer) and count > 0, "vehicles must be 1, 2, …"),
            (seconds > PLAN, f"seconds must be above {PLAN}"),
            (backend in ("libsumo", "traci"), "backend must be libsumo or traci"),
        ):
            if not holds:
                raise InputError(fault)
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
        return self._observation_space(agent)

    def action_space(self, agent: str) -> Box:
        return self._action_space(agent)

    def reset(
        self, seed: int | None = None, options: Any = None
    ) -> tuple[dict[str, Observations], Infos]:
        """The seed is SUMO's and the lot's, as in `safeskip network`."""
        self.close()
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self._seed = int(self._rng.integers(_SEEDS) if seed is None else seed) % _SEEDS
        arguments = self._running.enter_context(self._configuration.arguments(self._seed))
        self._sumo = self._running.enter_context(started(self._backend, arguments))
        self._end = self._sumo.simulation.getTime() + self._seconds
        self._wishes: dict[str, float] = {}
        self._pilot = Autopilot(self._sumo, self._scenario, Planner(self._plan))
        self._met: set[str] = set()
        self._named: set[str] = set()
        self._alive: dict[str, _Agent] = {}
        self._advance()
        self._admit()
        if not self.agents:
            self.close()
            raise InputError("no chosen vehicle entered: raise share or seconds")
        return self._observations(self._alive), self._infos(self._alive, {})

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Any], ...]:
        """An agent with no action, or NaN, is driven by the controller, and its log has a fault."""
        if not self.agents:
            raise InputError("no episode is under way: call reset")
        acted = self._alive
        self._wishes = {
            acted[name].vehicle: _acceleration(name, actions[name])
            for name in acted.keys() & actions.keys()
        }
        self._advance()
        self._alive = {name: a for name, a in acted.items() if a.vehicle in self._on_road}
        gone, costs = acted.keys() - self._alive.keys(), self._costs()
        self._pilot.detach(acted[name].vehicle for name in gone)
        self._admit()
        told, is_over = acted | self._alive, self._is_over()
        infos = self._infos(told, costs)
        return (
            self._observations(told),
            {name: -i["fuel"] - self._time_price * i["time_lost"] for name, i in infos.items()},
            {name: name in gone for name in told},
            {name: is_over and name not in gone for name in told},
            infos,
        )

    def close(self) -> None:
        self.agents = []
        self._running.close()

    def _plan(self, observations: Observations) -> list[float]:
        return [self._wishes.get(vehicle, np.nan) for vehicle in self._seen]

    def _advance(self) -> None:
        """To the next plan. The pilot has then looked, and waits for the actions."""
        sumo, pilot = self._sumo, self._pilot
        while True:
            pilot.step()
            sumo.simulationStep()
            self._on_road = set(sumo.vehicle.getIDList())
            for vehicle in sorted(self._on_road - self._met):
                self._met.add(vehicle)
                if self._chooses(vehicle):
                    pilot.attach(vehicle)
            if plan_is_due(sumo.simulation.getTime()):
                self._seen = pilot.observe()
                return

    def _chooses(self, vehicle: str) -> bool:
        return (
            len(self._pilot.logs) < len(self.possible_agents)
            and is_chosen(self._seed, vehicle, self._share)
            and self._sumo.vehicle.getVehicleClass(vehicle) not in NO_MOTOR_VEHICLES
        )

    def _admit(self) -> None:
        """Make agents of the vehicles that are new. While there is no agent, time runs on."""
        while not self._is_over():
            for vehicle in (vehicle for vehicle in self._seen if vehicle not in self._named):
                agent = _Agent(vehicle, self._seen[vehicle], self._sumo.vehicle.getSpeed(vehicle))
                self._alive[self.possible_agents[len(self._named)]] = agent
                self._named.add(vehicle)
            if self._alive or not self._expects_more():
                break
            self._advance()
        self.agents = [] if self._is_over() else list(self._alive)

    def _is_over(self) -> bool:
        return self._sumo.simulation.getTime() > self._end - PERIOD / 2

    def _expects_more(self) -> bool:
        has_room = len(self._named) < len(self.possible_agents)
        return has_room and self._sumo.simulation.getMinExpectedNumber() > 0

    def _costs(self) -> dict[str, tuple[float, float]]:
        """The fuel and the seconds lost since the last plan, as if at one acceleration."""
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
        lost = np.maximum(1 - mean / np.maximum(limit, PERIOD), 0.0)
        return dict(zip(self._alive, (PLAN * np.array([rate, lost]).T).tolist(), strict=True))

    def _observations(self, agents: dict[str, _Agent]) -> dict[str, Observations]:
        for agent in agents.values():
            agent.observation = self._seen.get(agent.vehicle, agent.observation)
        return {name: agent.observation.copy() for name, agent in agents.items()}

    def _infos(self, agents: dict[str, _Agent], costs: dict[str, tuple[float, float]]) -> Infos:
        return {
            name: {"vehicle": agent.vehicle, "log": self._pilot.logs[agent.vehicle]}
            | dict(zip(("fuel", "time_lost"), costs.get(name, (0.0, 0.0)), strict=True))
            for name, agent in agents.items()
        }


def _acceleration(agent: str, action: ArrayLike) -> float:
    try:
        return float(np.asarray(action, float).item())
    except (TypeError, ValueError):
        raise InputError(f"the action of {agent} must be one number, not {action!r}") from None
