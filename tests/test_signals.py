"""What a light tells a car, beside what then happens. And the price of time."""

import libsumo
import numpy as np
import pytest
from small_networks import car, world
from test_manners import crossing, flow, ours, run

from safeskip.networks.signals import Signals

LIGHTS = [(38, "r"), (30, "G"), (3, "y")]


def test_a_fixed_lights_forecast_is_when_each_car_of_a_queue_moves_off():
    names = [f"car{i}" for i in range(5)]
    routes = "".join(car(name, 380 - 8 * i, 0, "in out") for i, name in enumerate(names))
    with world(*crossing(), '<vType id="DEFAULT_VEHTYPE" sigma="0"/>' + routes):
        lights, links = libsumo.trafficlight, 4
        phases = [lights.Phase(seconds, colour * links) for seconds, colour in LIGHTS]
        lights.setProgramLogic("j", lights.Logic("p", 0, 0, phases))
        libsumo.simulationStep(20)
        told, near = (Signals(libsumo).slots(20, reach) for reach in (300, 12))
        moved = {}
        while len(moved) < len(names):
            libsumo.simulationStep()
            for name in (name for name in names if libsumo.vehicle.getSpeed(name) > 0.5):
                moved.setdefault(name, libsumo.simulation.getTime() - 20)
    assert [told[name].queue_seconds for name in names] == pytest.approx([*moved.values()], abs=2)
    assert told["car0"].queue_seconds == 18 and list(near) == names[:2]


def test_told_the_timing_a_car_does_not_stop_and_loses_no_time():
    case = crossing(), ours(trip='from="in" to="out" departSpeed="max"')
    own, told = (run(driver, *case, lights=LIGHTS, signal_range=400) for driver in (None, "eco"))
    assert own.speeds[0].min() == 0 and told.speeds[0].min() > 5
    assert told.arrivals <= own.arrivals and told.physical < 0.8 * own.physical


def test_it_plans_around_a_queue():
    queue = "".join(car(f"car{i}", 385 - 7.5 * i, 0, "in out") for i in range(6))
    case = crossing(), queue + ours(trip='from="in" to="out" departSpeed="max"')
    own, told = (run(driver, *case, lights=LIGHTS, signal_range=400) for driver in (None, "eco"))
    assert own.speeds[0].min() < 0.1 and told.speeds[0].min() > 3
    assert told.arrivals[0] < own.arrivals[0] + 0.5


def test_dearer_time_buys_less_time_for_more_fuel():
    case = crossing(), '<vType id="car"/>' + flow(rate='period="13" end="140"')
    runs = [run("eco", *case, lights=LIGHTS, time_price=price) for price in (0.3, 1, 10)]
    assert (np.diff([one.time for one in runs]) < 0).all()
    assert runs[1].physical < runs[2].physical
