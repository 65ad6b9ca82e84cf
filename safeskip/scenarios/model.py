"""The model that a scenario describes: its plant, controller, certified sets and cases."""

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving import front_cars
from safeskip.driving.cars import Car, as_car, require_car
from safeskip.driving.commute import StoppingPlant
from safeskip.driving.sensed_car import Sensors
from safeskip.errors import InputError, SetError
from safeskip.monitor.interface import Controller
from safeskip.monitor.skips import Skip
from safeskip.nonlinear.system import NonlinearSystem
from safeskip.plants.system import LinearSystem
from safeskip.policies import value_iteration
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


class NoSystemError(InputError, AttributeError):
    """This error says that a scenario for SUMO networks has no system, polytopes or cases.

    It is an AttributeError too, so that `hasattr` answers False.
    """


class ControlledPlant(NamedTuple):
    """A plant with its safe controller and their certified sets."""

    plant: Plant
    controller: Controller
    sets: SafeSets


class Model:
    """The objects that a scenario's settings describe, for which policies are built and trained.

    A scenario for SUMO networks has a `stopping_plant`, and no system, polytopes or cases. Asking
    it for one of those raises `NoSystemError`.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._parts: tuple[ControlledPlant, Polytope] | None = None
        if self.stopping_plant is None:
            controlled = build(settings)
            with section(settings, "plant"):
                self._parts = controlled, controlled.sets.strengthened()

    @property
    def stopping_plant(self) -> StoppingPlant | None:
        """Internal: the stopping-distance model of a scenario for SUMO networks, or else None."""
        plant = self.settings.plant
        return plant if isinstance(plant, StoppingPlant) else None

    @property
    def car(self) -> Car | None:
        """Internal: the plant if it is a car behind a front car, or else None."""
        return None if self._parts is None else as_car(self.plant)

    @cached_property
    def plant(self) -> Plant:
        """Internal: the plant that is simulated."""
        return self._require_parts()[0].plant

    @cached_property
    def system(self) -> LinearSystem:
        return self.plant.system

    @cached_property
    def controller(self) -> Controller:
        return self._require_parts()[0].controller

    @cached_property
    def sets(self) -> SafeSets:
        return self._require_parts()[0].sets

    @cached_property
    def strengthened(self) -> Polytope:
        """Internal: X′, the states from which the idle input is safe for one step."""
        return self._require_parts()[1]

    @cached_property
    def skips(self) -> list[Skip]:
        """Internal: the scenario's skips, with the idle input in place of the word "idle"."""
        idle = self.system.idle_input
        return [idle if skip == "idle" else skip for skip in self.settings.skips]

    @property
    def pattern(self) -> str:
        """Internal: the kind of the front car, or of the disturbances of a plant without one."""
        plant = self.settings.plant
        return plant.disturbance if isinstance(plant, OwnPlant) else self.settings.front.kind

    def case(self, number: int, speeds: Array | None = None) -> Case:
        """Internal: return the evaluation case that the scenario's seed and this number fix.

        `speeds`, of shape (steps + 1,) in m/s, replays a recorded front car.
        """
        rng = np.random.default_rng([EVALUATION, self.settings.seed, number])
        return self.draw(rng, self.settings.steps, speeds)

    def draw(self, rng: np.random.Generator, steps: int, speeds: Array | None = None) -> Case:
        """Internal: draw a random case of this many steps.

        The front car that is drawn does not depend on the safe sets, and the initial state does not
        depend on `steps`.
        """
        start_rng = np.random.default_rng(rng.integers(2**63))
        signals = self._draw_signals(rng, steps + 1) if speeds is None else speeds[:, None]
        step = self._draw_dynamics(start_rng)
        if self.settings.start == "operating-point":
            return Case(self.system.operating_state, signals, step)
        start = uniform_point(self.plant.initial_states(self._starts, signals[0]), start_rng)
        estimation = self.sets.estimation
        return Case(estimation.at_rest(start) if estimation else start, signals, step)

    def training_problem(self, policy: str) -> TrainingProblem:
        """Internal: return the plant, sets, skips and cases to train, tune or plan a policy on.

        Raises InputError if the policy does not suit the plant.
        """
        minimises_fuel = policy in ("eco", "hindsight")
        if minimises_fuel:
            require_car(self.plant, f"{policy} minimises fuel, so it needs a car")
        skips = skips_of(self.settings.eco) if minimises_fuel else self.skips
        if not self.system.is_ideal:
            raise InputError(f"{policy} is trained on exact states, so not under noise or a delay")
        if policy == "value-iteration":
            value_iteration.require_solvable(self.plant, skips, self.settings.value_iteration)
        plant, sets = self.plant.guarded, self.sets.of_estimate
        return TrainingProblem(plant, sets, self.controller, skips, self.draw)

    def _require_parts(self) -> tuple[ControlledPlant, Polytope]:
        """Return the plant with its controller and sets, and X′.

        Raises NoSystemError if the scenario is for SUMO networks, and so has none of these.
        """
        if self._parts is None:
            raise NoSystemError(
                f"{self.settings.name} is for SUMO networks, and has no linear system, polytopes "
                "or cases. Use it with an Autopilot, or run: safeskip network town"
            )
        return self._parts

    @cached_property
    def _starts(self) -> Polytope:
        """The set from which initial states are drawn, which is normally X′.

        With a state estimator, it holds the true states whose first estimate is surely in X′.
        """
        estimation = self.sets.estimation
        return estimation.starts(self.strengthened) if estimation else self.strengthened

    def _draw_dynamics(self, rng: np.random.Generator) -> Callable[..., Array] | None:
        """Return the step function of a non-linear plant, with its uncertain parameters drawn.

        Like the disturbances, they are drawn anywhere in their ranges or at their ends.
        """
        if not isinstance(self.system, NonlinearSystem):
            return None
        draw = rng.uniform if self.pattern == "scattered" else lambda *ends: rng.choice(ends)
        values = {name: draw(*ends) for name, ends in self.system.parameters.items()}
        return partial(self.system.step, parameters=values)

    def _draw_signals(self, rng: np.random.Generator, count: int) -> Array:
        """Draw `count` signals, one to a row, from the scenario's front car or disturbances."""
        front = self.settings.front
        if self.car is not None and not isinstance(front, front_cars.Worst):
            return front.speeds(rng, count)[:, None]
        if self.pattern == "scattered":
            return scattered(rng, count, self.system.W)
        # The worst case reacts to the inputs, so a run replaces these signals. Training uses them.
        return extremes(rng, count, self.plant, self.plant.first_signal())


def build(settings: Settings) -> ControlledPlant:
    """Build a scenario's plant and controller, and compute and certify their sets.

    Raises InputError, which names the section at fault. If the sensors' errors or delay leave no
    safe set, it names the one to reduce.
    """
    plant = settings.plant
    if not isinstance(plant, HeadwayPlant) or plant.sensors == Sensors():
        return _build_once(settings)

    def build_relaxed(name: str, fraction: float) -> None:
        """Build the scenario with one sensor error, the delay or the lag scaled by `fraction`."""
        value = fraction * getattr(plant.sensors, name)
        if name == "delay":
            value = PERIOD * int(value / PERIOD + 1e-9)
        sensors = plant.sensors.model_copy(update={name: value})
        relaxed_plant = plant.model_copy(update={"sensors": sensors})
        _build_once(settings.model_copy(update={"plant": relaxed_plant}))

    with without_advice():
        try:
            return _build_once(settings)
        except SetError as error:
            names = [name for name, value in plant.sensors if value]
            attempts = {f"plant.sensors.{name}": partial(build_relaxed, name) for name in names}
            raise SetError(f"{settings.name}: {advice(error, attempts)}") from None


def _build_once(settings: Settings) -> ControlledPlant:
    """Build the plant, controller and sets, with no search for milder sensors if that fails."""
    assert not isinstance(settings.plant, StoppingPlant)
    with section(settings, "plant"):
        plant = settings.plant.build()
    with section(settings, "controller"):
        controller, sets = settings.controller.build(plant.guarded.system)
        plant.guarded.certify(sets)
    return ControlledPlant(plant, controller, sets)


@contextlib.contextmanager
def section(settings: Settings, name: str) -> Iterator[None]:
    """Prefix any InputError raised in the `with` block with the scenario and this section."""
    try:
        yield
    except InputError as error:
        kind = SetError if isinstance(error, SetError) else InputError
        raise kind(f"{settings.name}: {name}: {error}") from None
