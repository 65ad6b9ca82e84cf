"""A scenario, built: its plant, certified sets, controller and cases.

From checked settings to a plant, its controller and their certified sets.
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving import front_cars
from safeskip.driving.cars import Car, HeadwayCar, PaperCar
from safeskip.driving.sensed_car import Sensors
from safeskip.errors import InputError, SetError
from safeskip.monitor.interface import Controller
from safeskip.monitor.skips import Skip
from safeskip.nonlinear.system import NonlinearSystem
from safeskip.plants.system import LinearSystem
from safeskip.policies.eco import skips_of
from safeskip.policies.training import EVALUATION, TrainingProblem
from safeskip.polytopes.operations import uniform_point
from safeskip.polytopes.polytope import Polytope
from safeskip.scenarios.plant_sections import HeadwayPlant, OwnPlant
from safeskip.scenarios.settings import Settings
from safeskip.sets.diagnosis import advice, without_advice
from safeskip.sets.safe_sets import SafeSets
from safeskip.simulation.disturbances import extremes, scattered
from safeskip.simulation.plant import Case, Plant


def build(settings: Settings) -> tuple[Plant, Controller, SafeSets]:
    """Raises InputError, naming the section at fault, or the sensor's bound to relax."""
    plant = settings.plant
    if not isinstance(plant, HeadwayPlant) or plant.sensors == Sensors():
        return _build(settings)

    def relaxed(name: str, share: float) -> None:
        value = share * getattr(plant.sensors, name)
        value = PERIOD * int(value / PERIOD + 1e-9) if name == "delay" else value
        changed = plant.model_copy(
            update={"sensors": plant.sensors.model_copy(update={name: value})}
        )
        _build(settings.model_copy(update={"plant": changed}))

    with without_advice():
        try:
            return _build(settings)
        except SetError as error:
            names = [name for name, value in plant.sensors if value]
            attempts = {f"plant.sensors.{name}": partial(relaxed, name) for name in names}
            raise SetError(f"{settings.name}: {advice(error, attempts)}") from None


@contextlib.contextmanager
def section(settings: Settings, name: str) -> Iterator[None]:
    """Errors in this block are put down to a section of the scenario."""
    try:
        yield
    except InputError as error:
        kind = SetError if isinstance(error, SetError) else InputError
        raise kind(f"{settings.name}: {name}: {error}") from None


def _build(settings: Settings) -> tuple[Plant, Controller, SafeSets]:
    assert settings.plant.kind != "stopping"
    with section(settings, "plant"):
        plant = settings.plant.build()
    with section(settings, "controller"):
        guarded = plant.guarded
        controller, sets = settings.controller.build(guarded.system)
        if isinstance(guarded, HeadwayCar):
            guarded.certify_standstill(sets)
    return plant, controller, sets


_CRUISING = 20.0  # m/s: where the worst front car starts, if the model names no speed.
_LINEAR_PARTS = ("plant", "system", "controller", "sets", "strengthened", "skips")


class Model:
    """What policies are built and trained for. A scenario for networks has only its `settings`."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        if settings.plant.kind == "stopping":
            return
        self.plant, self.controller, self.sets = build(settings)
        self.system: LinearSystem = self.plant.system
        with section(settings, "plant"):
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

    @property
    def pattern(self) -> str:
        """The name of what the surroundings do."""
        plant = self.settings.plant
        return plant.disturbance if isinstance(plant, OwnPlant) else self.settings.front.kind

    def case(self, number: int, speeds: Array | None = None) -> Case:
        """An evaluation case, fixed by the seed and its number. `speeds` replay a front car."""
        rng = np.random.default_rng([EVALUATION, self.settings.seed, number])
        return self.draw(rng, self.settings.steps, speeds)

    def draw(self, rng: np.random.Generator, steps: int, speeds: Array | None = None) -> Case:
        """A random case. Its front car does not depend on the sets, nor its start on `steps`."""
        for_start = np.random.default_rng(rng.integers(2**63))
        signals = self._signals(rng, steps + 1) if speeds is None else speeds[:, None]
        step = self._true_step(for_start)
        if self.settings.start == "operating-point":
            return Case(self.system.operating_state, signals, step)
        region = self._starts
        if isinstance(self.plant, HeadwayCar):  # The ego car cannot start in reverse: r ≤ v_f.
            region = region.intersection(Polytope([[0, 1]], signals[0]))
        start, estimation = uniform_point(region, for_start), self.sets.estimation
        return Case(estimation.at_rest(start) if estimation else start, signals, step)

    def training_problem(self, policy: str) -> TrainingProblem:
        """What a learned or planned policy works with."""
        own = policy in ("eco", "hindsight")
        if own and not isinstance(self.plant, Car):
            raise InputError(f"{policy} minimises fuel, so it needs a car; this plant has none")
        skips = skips_of(self.settings.eco) if own else self.skips
        if not self.system.is_ideal:
            raise InputError(f"{policy} is trained on exact states, so not under noise or a delay")
        plant, sets = self.plant.guarded, self.sets.of_estimate
        return TrainingProblem(plant, sets, self.controller, skips, self.draw)

    @cached_property
    def _starts(self) -> Polytope:
        """X′, or the true states whose first estimate is sure to be in it."""
        estimation = self.sets.estimation
        return estimation.starts(self.strengthened) if estimation else self.strengthened

    def _true_step(self, rng: np.random.Generator) -> Callable[..., Array] | None:
        """Uncertain parameters are drawn like disturbances: anywhere, or at their ends."""
        if not isinstance(self.system, NonlinearSystem):
            return None
        draw = rng.uniform if self.pattern == "scattered" else lambda *ends: rng.choice(ends)
        values = {name: draw(*ends) for name, ends in self.system.parameters.items()}
        return partial(self.system.step, parameters=values)

    def _signals(self, rng: np.random.Generator, count: int) -> Array:
        front = self.settings.front
        if isinstance(self.plant, Car) and not isinstance(front, front_cars.Worst):
            return front.speeds(rng, count)[:, None]
        if self.pattern == "scattered":
            return scattered(rng, count, self.system.W)
        # The worst case answers the inputs, so a run replaces these. Training makes do with them.
        if isinstance(self.plant, PaperCar):
            first = self.system.operating_state[1:]
        elif isinstance(self.plant, Car):
            first = np.array([_CRUISING])
        else:
            first = np.zeros(self.system.W.dimension)
        return extremes(rng, count, self.plant, first)
