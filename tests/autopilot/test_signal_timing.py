"""The forecast of a traffic light agrees with what then happens, and the price of time acts."""

import libsumo
import numpy as np
import pytest
from small_networks import car, network, straight, world
from support.roads import crossing, flow, ours, run

from safeskip import Autopilot, Scenario
from safeskip.autopilot.signal_timing import TrafficLights

LIGHTS = [(38, "r"), (30, "G"), (3, "y")]


def test_a_fixed_lights_forecast_is_when_each_car_of_a_queue_moves_off():
    names = [f"car{i}" for i in range(5)]
    routes = "".join(car(name, 380 - 8 * i, 0, "in out") for i, name in enumerate(names))
    with world(*crossing(), '<vType id="DEFAULT_VEHTYPE" sigma="0"/>' + routes):
        lights, links = libsumo.trafficlight, 4
        phases = [lights.Phase(seconds, colour * links) for seconds, colour in LIGHTS]
        lights.setProgramLogic("j", lights.Logic("p", 0, 0, phases))
        libsumo.simulationStep(20)
        slots, near = (TrafficLights(libsumo).slots(20, reach) for reach in (300, 12))
        moved = {}
        while len(moved) < len(names):
            libsumo.simulationStep()
            for name in (name for name in names if libsumo.vehicle.getSpeed(name) > 0.5):
                moved.setdefault(name, libsumo.simulation.getTime() - 20)
    assert [slots[name].queue_seconds for name in names] == pytest.approx([*moved.values()], abs=2)
    assert slots["car0"].queue_seconds == 18 and list(near) == names[:2]


def test_given_the_signal_timing_a_car_does_not_stop_and_loses_no_time():
    case = crossing(), ours(trip='from="in" to="out" departSpeed="max"')
    unpiloted, piloted = (
        run(driver, *case, lights=LIGHTS, signal_range=400) for driver in (None, "eco")
    )
    assert unpiloted.speeds[0].min() == 0 and piloted.speeds[0].min() > 5
    assert piloted.arrivals <= unpiloted.arrivals and piloted.physical < 0.8 * unpiloted.physical


def test_it_plans_around_a_queue():
    queue = "".join(car(f"car{i}", 385 - 7.5 * i, 0, "in out") for i in range(6))
    case = crossing(), queue + ours(trip='from="in" to="out" departSpeed="max"')
    unpiloted, piloted = (
        run(driver, *case, lights=LIGHTS, signal_range=400) for driver in (None, "eco")
    )
    assert unpiloted.speeds[0].min() < 0.1 and piloted.speeds[0].min() > 3
    assert piloted.arrivals[0] < unpiloted.arrivals[0] + 0.5


def test_a_higher_time_price_gives_shorter_trips_for_more_fuel():
    case = crossing(), '<vType id="car"/>' + flow(rate='period="13" end="140"')
    runs = [run("eco", *case, lights=LIGHTS, time_price=price) for price in (0.3, 1, 10)]
    assert (np.diff([one.time for one in runs]) < 0).all()
    assert runs[1].physical < runs[2].physical


def test_a_programme_that_is_edited_under_its_name_is_read_anew():
    """Only the phase after the present one changes, so the light shows no sign of it."""
    with world(*crossing(), car("car", 390, 0, "in out")):
        lights, traffic_lights = libsumo.trafficlight, TrafficLights(libsumo)
        libsumo.simulationStep()
        for second_red in (5, 20):
            phases = [lights.Phase(*p) for p in ((10, "rrrr"), (second_red, "rrrr"), (9, "GGGG"))]
            lights.setProgramLogic("j", lights.Logic("p", 0, 0, phases))
            now = libsumo.simulation.getTime()
            expected = lights.getNextSwitch("j") - now + second_red
            assert traffic_lights.slots(now, 300)["car"].queue_seconds == pytest.approx(expected)


def test_a_switch_by_a_schedule_or_by_the_user_is_seen_without_a_signal_range(tmp_path):
    (schedule := tmp_path / "schedule.xml").write_text(
        """<additional><tlLogic id="j" programID="night" type="actuated">
            <phase duration="9" minDur="5" maxDur="20" state="GGrr"/>
            <phase duration="9" minDur="5" maxDur="20" state="rrGG"/></tlLogic>
        <WAUT id="w" refTime="0" startProg="0"><wautSwitch time="5" to="night"/></WAUT>
        <wautJunction wautID="w" junctionID="j"/></additional>"""
    )
    with world(*crossing(), "", "-a", str(schedule)):
        traffic_lights = TrafficLights(libsumo)
        assert traffic_lights.is_fixed("j")
        libsumo.simulationStep(6)
        assert not traffic_lights.is_fixed("j")
        libsumo.trafficlight.setProgram("j", "0")
        assert traffic_lights.is_fixed("j")


def test_the_pilot_drives_on_after_a_network_without_that_light_is_loaded(tmp_path):
    (routes := tmp_path / "r.xml").write_text(f"<routes>{car('car', 10, 5)}</routes>")
    other = "-n", str(network(tmp_path, *straight(500, 20))), "-r", str(routes)
    with world(*crossing(more='tlType="actuated"'), car("car", 300, 5, "in out")):
        pilot = Autopilot(libsumo, Scenario("commute", {"plant.signal_range": 300}))
        pilot.attach("car")
        for _ in range(2):
            driven = pilot.logs["car"].driven
            for _ in range(40):
                libsumo.simulationStep()
                pilot.step()
            assert pilot.logs["car"].driven > driven + 20
            libsumo.load([*other, "--step-length=0.1", "--no-step-log"])
