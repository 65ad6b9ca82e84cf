"""A scenario, built: its plant, certified sets, controller and cases."""

from functools import cached_property
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.control.feedback import LinearFeedback
from safeskip.control.rmpc import RobustMPC
from safeskip.control.screen import Skip
from safeskip.control.terms import Controller
from safeskip.driving import patterns
from safeskip.driving.models import Car, Case, HeadwayCar, PaperCar, Plant
from safeskip.errors import InputError
from safeskip.experiments import schema
from safeskip.experiments.user_code import import_callable
from safeskip.learning.episodes import EVALUATION, Task
from safeskip.sets.operations import uniform_point
from safeskip.sets.polytope import Polytope
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.system import LinearSystem

_PATTERNS: dict[str, Any] = {
    "sine": patterns.sine,
    "random-acceleration": patterns.random_acceleration,
    "random-speed": patterns.random_speed,
    "traffic": patterns.traffic,
}
_CRUISING = 20.0  # m/s: where the worst front car starts, if the model names no speed.


class Study:
    """Everything about a scenario but its policies. Raises InputError, naming the section."""

    def __init__(self, settings: schema.Settings) -> None:
        self.settings = settings
        section = "plant"
        try:
            self.plant = _plant(settings.plant)
            section = "controller"
            self.controller, self.sets = _controller(settings.controller, self.plant.system)
            if isinstance(self.plant, HeadwayCar):
                self.plant.certify_standstill(self.sets)
            section = "plant"
            self.strengthened = self.sets.strengthened()
        except InputError as error:
            raise type(error)(f"{settings.name}: {section}: {error}") from None
        idle = self.plant.system.idle_input
        self.skips: list[Skip] = [idle if skip == "idle" else skip for skip in settings.skips]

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
            return Case(self.plant.system.operating_state, signals)
        region = self.strengthened
        if isinstance(self.plant, HeadwayCar):  # The ego car cannot start in reverse: r ≤ v_f.
            region = region.intersection(Polytope([[0, 1]], signals[0]))
        return Case(uniform_point(region, for_start), signals)

    def task(self, policy: str) -> Task:
        """What a learned or planned policy works with."""
        own = policy in ("eco", "hindsight")
        if own and not isinstance(self.plant, Car):
            raise InputError(f"{policy} minimises fuel, so it needs a car; this plant has none")
        skips = self.settings.eco.inputs if own else self.skips
        return Task(self.plant, self.sets, self.controller, skips, self.draw)

    @cached_property
    def _front(self) -> dict[str, Any]:
        return self.settings.front.model_dump(exclude={"kind"})

    def _signals(self, rng: np.random.Generator, count: int) -> Array:
        system = self.plant.system
        if self.pattern in _PATTERNS:
            return _PATTERNS[self.pattern](rng, count, **self._front)[:, None]
        if self.pattern == "scattered":
            return patterns.scattered(rng, count, system.W)
        # The worst case answers the inputs, so a run replaces these. Training makes do with them.
        if isinstance(self.plant, PaperCar):
            first = system.operating_state[1:]
        else:
            first = (
                np.array([_CRUISING]) if isinstance(self.plant, Car) else np.zeros(len(system.A))
            )
        return patterns.extremes(rng, count, self.plant, first)


def _plant(settings: schema.PaperPlant | schema.HeadwayPlant | schema.MatrixPlant) -> Plant:
    values = settings.model_dump(exclude={"kind", "disturbance"}, exclude_none=True)
    if settings.kind != "matrices":
        return PaperCar(**values) if settings.kind == "paper" else HeadwayCar(**values)
    for name in "XUW":
        try:
            values[name] = (Polytope if "H" in values[name] else Polytope.box)(**values[name])
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return Plant(LinearSystem(**values))


def _controller(
    settings: schema.Rmpc | schema.Linear | schema.Custom, system: LinearSystem
) -> tuple[Controller, SafeSets]:
    if settings.kind == "custom":
        return import_callable(settings.function), SafeSets(system)
    values = settings.model_dump(exclude={"kind"})
    built = (RobustMPC if settings.kind == "rmpc" else LinearFeedback)(system, **values)
    return built, built.sets
