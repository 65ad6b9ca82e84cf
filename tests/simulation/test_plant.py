"""A plant's own methods are all that a simulation needs to know of it."""

import numpy as np
import pytest

from safeskip import InputError, LinearSystem, Monitor, Polytope, SafeSets, Scenario, bang_bang
from safeskip.driving.cars import as_car, require_car
from safeskip.simulation.hardware import Hardware
from safeskip.simulation.plant import Plant, plant_of


def integrator():
    box = Polytope.box
    return LinearSystem([[1.0]], [[1.0]], box(-5, 5), box(-1, 1), box(-0.1, 0.1))


def test_hardware_simulates_the_actuator_of_a_new_kind_of_plant():
    class LateAndWeak(Plant):
        delay = 2

        def applied_inputs(self, previous, commands):
            return commands / 2

    hardware = Hardware(LateAndWeak(integrator()), [np.random.default_rng(0)], 5, False)
    applied = [hardware.actuate(np.array([[u]])).item() for u in (1.0, -1.0, 0.5, 0.0)]
    assert applied == [0.0, 0.0, 0.5, -0.5]


@pytest.mark.parametrize("name", ["ex1", "road"])
def test_a_monitor_knows_the_plant_that_made_it_or_lent_it_its_limits(name):
    scenario = Scenario(name)
    monitor = scenario.monitor(bang_bang)
    assert monitor.plant is plant_of(monitor) is scenario.car is require_car(scenario.plant)
    parts = scenario.sets, scenario.controller, bang_bang
    assert plant_of(Monitor(*parts, limits=monitor.limits)) is scenario.plant
    assert plant_of(Monitor(*parts, limits=lambda state, signal: None)) is None
    assert plant_of(Monitor(*parts)) is None


def test_a_plain_plant_is_no_car():
    plant = Plant(integrator())
    monitor = plant.monitor(SafeSets(plant.system), lambda x: -x / 5, bang_bang, [np.zeros(1)])
    assert as_car(plant_of(monitor)) is None
    with pytest.raises(InputError, match="fuel needs a car, and this plant has none"):
        require_car(plant, "fuel needs a car")


@pytest.mark.parametrize("part", ["plant", "system", "controller", "sets", "strengthened", "skips"])
def test_a_scenario_for_networks_lacks_the_parts_of_a_system_and_says_why(part):
    scenario = Scenario("commute")
    assert not hasattr(scenario, part)
    assert scenario.car is None and scenario.stopping_plant is scenario.settings.plant
    with pytest.raises(InputError, match="commute is for SUMO networks"):
        getattr(scenario, part)
