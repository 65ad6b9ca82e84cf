"""The policy `calm`, and the memory that it and a Planner keep for each vehicle."""

import calm_waves
import libsumo
import numpy as np
import pytest
from small_networks import car, straight, world
from support.roads import crossing, flow, ours, run

from safeskip import Autopilot, InputError, Planner


@pytest.mark.long
def test_one_car_calms_a_ring():
    wave, calmed = (calm_waves.ring(230, 22, policy, phase=200) for policy in (None, "calm"))
    physical, second_meter, time = calm_waves.changes(wave, calmed)
    assert wave.spread > 2 and calmed.spread < 0.2 * wave.spread
    assert physical < -30 and second_meter < -20 and time < 0


@pytest.mark.long
def test_it_damps_a_wave_for_the_cars_behind():
    drive = 10 + 4 * np.sin(2 * np.pi * np.arange(2400) / 400)
    wave, calmed = (calm_waves.open_road(drive, policy, cars=10) for policy in (None, "calm"))
    assert calmed.spread < 0.7 * wave.spread and (calmed.fuel < wave.fuel).all()


def test_it_changes_nothing_behind_a_steady_leader():
    drive = np.full(400, 25.0)
    plain, calmed = (calm_waves.open_road(drive, policy, cars=3) for policy in (None, "calm"))
    assert calm_waves.changes(plain, calmed) == pytest.approx(0, abs=0.1)
    assert calmed.time_gaps == pytest.approx(plain.time_gaps, abs=0.01)


def test_it_loses_no_time_on_a_free_road():
    case = straight(600, 25), ours(trip='from="road" to="road"')
    assert run("calm", *case).arrivals == run("eco", *case).arrivals
    assert run("calm", *case).arrivals == pytest.approx(run(None, *case).arrivals, abs=2)


def test_a_queue_at_a_light_is_not_taken_for_a_wave():
    routes = '<vType id="car" speedDev="0"/>' + flow(rate='period="2" number="6"')
    case, lights = (crossing(length=150), routes), [(30, "r"), (99, "G")]
    assert run("calm", *case, lights=lights).arrivals == run("eco", *case, lights=lights).arrivals


def test_a_planner_keeps_a_memory_for_each_vehicle_through_handovers():
    def plan(observations, memories):
        for observation, memory in zip(observations, memories, strict=True):
            memory.append(round(5 * float(observation[14]), 2))  # The accel of the vehicle's type.
        return np.full(len(memories), np.inf)

    def new_memory():
        made.append([])
        return made[-1]

    made, routes = [], '<vType id="1" accel="1"/><vType id="2" accel="2"/>'
    routes += car("first", 200, 10, more='type="1"') + car("second", 10, 10, more='type="2"')
    with world(*straight(2000, 15), routes):
        pilot = Autopilot(libsumo, "commute", Planner(plan, memory=new_memory))
        pilot.attach("first", "second")
        for step in range(100):
            libsumo.simulationStep()
            if step == 70:
                pilot.detach("first")
            if step != 30:
                pilot.step()
    assert pilot.logs["second"].handovers == {"missed step": 1}
    assert [set(memory) for memory in made] == [{1}, {2}]
    assert len(made[1]) == len(made[0]) + 6 > 15


def test_a_memory_that_cannot_be_made_is_a_fault_of_the_planner():
    with pytest.raises(InputError, match="such as dict"):
        Planner(np.zeros, memory={})
    failing = Planner(lambda seen, memories: np.zeros(len(seen)), memory=lambda: 1 / 0)
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        piloted = run(failing, straight(100, 14), ours(trip='from="road" to="road"'))
    assert piloted.arrivals and piloted.logs[0].faults > 0


def test_the_runner_reads_a_folder_of_drives(tmp_path):
    with pytest.raises(InputError, match="no CSV file"):
        calm_waves.recorded_drives(tmp_path, 0)
    rows = "".join(f"{second},{10 + second / 10}\n" for second in range(31))
    (tmp_path / "ramp.csv").write_text(f"time_s,speed_mps\n{rows}")
    drives = calm_waves.recorded_drives(tmp_path, 0)
    assert drives["ramp"] == pytest.approx(np.linspace(10, 13, 301))
