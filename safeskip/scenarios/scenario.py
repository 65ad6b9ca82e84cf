"""A scenario, built: its plant, certified sets, controller and cases."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from safeskip.arrays import Array
from safeskip.control.monitor import Monitor
from safeskip.control.skips import Skip
from safeskip.control.terms import Policy
from safeskip.driving import patterns
from safeskip.driving.models import Car, Case, HeadwayCar, PaperCar
from safeskip.errors import InputError
from safeskip.learning.eco_policy import skips_of
from safeskip.learning.training_env import EVALUATION, TrainingProblem
from safeskip.scenarios import building, policies, trained
from safeskip.scenarios.loader import load_settings
from safeskip.scenarios.settings import Settings
from safeskip.sets.operations import uniform_point
from safeskip.sets.polytope import Polytope
from safeskip.sets.system import LinearSystem

_CRUISING = 20.0  # m/s: where the worst front car starts, if the model names no speed.
_LINEAR_PARTS = ("plant", "system", "controller", "sets", "strengthened", "skips")


class Scenario:
    """A shipped scenario or a scenario file, with its `system`, certified `sets` and `controller`.

    `overrides` maps dotted keys to values, as --set does: {"controller.horizon": 5}. Those three
    attributes and `monitor` are public; the rest serves safeskip's own sweeps and training.
    "commute" is for an Autopilot, and has none of them.
    """

    def __init__(
        self, name: str | Path | Settings, overrides: Mapping[str, Any] | None = None
    ) -> None:
        settings = name if isinstance(name, Settings) else load_settings(name, overrides)
        self.settings: Settings = settings
        if settings.for_networks:
            return
        self.plant, self.controller, self.sets = building.build(settings)
        self.system: LinearSystem = self.plant.system
        with building.section(settings, "plant"):
            self.strengthened = self.sets.strengthened()
        idle = self.system.idle_input
        self.skips: list[Skip] = [idle if skip == "idle" else skip for skip in settings.skips]

    if not TYPE_CHECKING:  # A type checker would take every attribute for granted.

        def __getattr__(self, name):
            if name not in _LINEAR_PARTS:
                raise AttributeError(f"a Scenario has no attribute {name!r}")
            raise InputError(
                f"{self.settings.name} is for SUMO networks, and has no linear system, polytopes "
                "or cases. Use it with an Autopilot, or run: safeskip network town"
            )

    def monitor(self, policy: str | Policy) -> Monitor:
        """A new monitor around a policy, named as on the command line or given as a callable.

        For a car, pass the front speed to each `step` as its signal. Learned policies read it,
        and `road` needs it to keep the car from reversing.
        """
        if callable(policy):
            return self.plant.monitor(self.sets, self.controller, policy, self.skips)
        plant, kind = self.plant, policies.kind_of(policy, self)
        if kind.knows_future:
            raise InputError(f"{policy} needs the future, which only a sweep can give it")
        if not kind.monitored:
            raise InputError(f"{policy} is SUMO's own driver, and has no monitor")
        built = policies.build(policy, self, trained.network_for(policy, self))
        return plant.monitor(self.sets, self.controller, built.policy, built.skips)

    @property
    def pattern(self) -> str:
        """The name of what the surroundings do."""
        plant = self.settings.plant
        return plant.disturbance if plant.kind == "matrices" else self.settings.front.kind

    def case(self, number: int, speeds: Array | None = None) -> Case:
        """An evaluation case, fixed by the seed and its number. `speeds` replay a front car."""
        rng = np.random.default_rng([EVALUATION, self.settings.seed, number])
        return self.draw(rng, self.settings.steps, speeds)

    def draw(self, rng: np.random.Generator, steps: int, speeds: Array | None = None) -> Case:
        """A random case. Its front car does not depend on the sets, nor its start on `steps`."""
        for_start = np.random.default_rng(rng.integers(2**63))
        signals = self._signals(rng, steps + 1) if speeds is None else speeds[:, None]
        if self.settings.start == "operating-point":
            return Case(self.system.operating_state, signals)
        region = self._starts
        if isinstance(self.plant, HeadwayCar):  # The ego car cannot start in reverse: r ≤ v_f.
            region = region.intersection(Polytope([[0, 1]], signals[0]))
        start, estimation = uniform_point(region, for_start), self.sets._estimation
        return Case(estimation.at_rest(start) if estimation else start, signals)

    def training_problem(self, policy: str) -> TrainingProblem:
        """What a learned or planned policy works with."""
        own = policy in ("eco", "hindsight")
        if own and not isinstance(self.plant, Car):
            raise InputError(f"{policy} minimises fuel, so it needs a car; this plant has none")
        skips = skips_of(self.settings.eco) if own else self.skips
        if not self.system._is_ideal:
            raise InputError(f"{policy} is trained on exact states, so not under noise or a delay")
        plant, sets = self.plant.guarded, self.sets._of_estimate
        return TrainingProblem(plant, sets, self.controller, skips, self.draw)

    @cached_property
    def _starts(self) -> Polytope:
        """X′, or the true states whose first estimate is sure to be in it."""
        estimation = self.sets._estimation
        return estimation.starts(self.strengthened) if estimation else self.strengthened

    def _signals(self, rng: np.random.Generator, count: int) -> Array:
        front = self.settings.front
        if isinstance(self.plant, Car) and not isinstance(front, patterns.Worst):
            return front.speeds(rng, count)[:, None]
        if self.pattern == "scattered":
            return patterns.scattered(rng, count, self.system.W)
        # The worst case answers the inputs, so a run replaces these. Training makes do with them.
        if isinstance(self.plant, PaperCar):
            first = self.system.operating_state[1:]
        elif isinstance(self.plant, Car):
            first = np.array([_CRUISING])
        else:
            first = np.zeros(self.system.W.dimension)
        return patterns.extremes(rng, count, self.plant, first)
