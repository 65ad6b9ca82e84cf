import sys
from collections import Counter
from itertools import product

import libsumo
import pytest
from conftest import ROOT, shell

from safeskip import Autopilot, InputError, Scenario
from safeskip.data import SHIPPED


@pytest.fixture(scope="module")
def road():
    return Scenario("road")


@pytest.fixture
def start():
    def begin(demand="platoon", *options):
        files = "-n", SHIPPED / "highway.net.xml", "-r", SHIPPED / f"{demand}.rou.xml"
        libsumo.start(
            ["sumo", *map(str, files), "--no-step-log", *(options or ["--step-length=0.1"])]
        )

    yield begin
    libsumo.close()


def step(pilot, count=1):
    for _ in range(count):
        libsumo.simulationStep()
        assert not libsumo.simulation.getCollisions()
        pilot.step()


@pytest.mark.parametrize(
    ("demand", "policy"), [*product(["traffic", "platoon"], ["eco", "bang-bang"])]
)
def test_no_collision_no_red_light_and_no_speeding(start, road, demand, policy):
    start(demand)
    pilot, car, edges, crossings = Autopilot(libsumo, road, policy), libsumo.vehicle, {}, 0
    while libsumo.simulation.getMinExpectedNumber():
        step(pilot)
        pilot.attach(*(name for name in libsumo.simulation.getDepartedIDList() if "auto" in name))
        for name in set(pilot.logs) & set(car.getIDList()):
            edge, before = car.getRoadID(name), edges.get(name)
            if before == "slow" != edge:
                assert "r" not in libsumo.trafficlight.getRedYellowGreenState("light")
            if pilot.logs[name].driving:
                assert car.getSpeed(name) <= car.getAllowedSpeed(name) + 1e-9
                assert car.getLeader(name, 200)[1] + car.getMinGap(name) > 4 - 1e-6
                crossings += car.getRoadID(car.getLeader(name, 200)[0]) != edge
            edges[name] = edge
    logs = pilot.logs.values()
    causes = sum((log.handovers for log in logs), Counter())
    assert len(logs) >= 5 and crossings > 0
    assert sum(log.driven for log in logs) > 0.25 * sum(log.steps for log in logs)
    assert demand == "platoon" or causes["new leader"] > 0 < causes["speed limit"]


def test_it_stops_for_a_red_light_that_the_leader_runs(start, road):
    start()
    libsumo.trafficlight.setRedYellowGreenState("light", "rrr")
    pilot, car = Autopilot(libsumo, road), libsumo.vehicle
    pilot.attach("auto1")
    step(pilot, 10)
    car.setSpeedMode("leader", 0b00111)  # It ignores the light.
    step(pilot, 3000)
    assert "leader" not in car.getIDList()
    assert (car.getRoadID("auto1"), car.getSpeed("auto1")) == ("slow", pytest.approx(0, abs=0.01))
    assert pilot.logs["auto1"].handovers["traffic light"] == 1


def test_it_hands_over_on_a_cut_in_and_with_no_leader_and_takes_over_again(start, road):
    start()
    pilot, car = Autopilot(libsumo, road, "no-skip"), libsumo.vehicle
    pilot.attach("auto1")
    step(pilot, 100)
    log = pilot.logs["auto1"]
    assert (log.driving, log.takeovers) == (True, 1)

    car.add("intruder", "through", "leader")
    car.moveTo("intruder", "first_0", car.getLanePosition("auto1") + 20)
    car.setPreviousSpeed("intruder", car.getSpeed("auto1"), 0)
    step(pilot)
    assert (log.driving, log.handovers, car.getSpeedMode("auto1")) == (False, {"new leader": 1}, 31)
    step(pilot, 15)
    assert not log.driving  # The gap is too short for X_I.

    car.remove("intruder")
    step(pilot, 50)
    assert (log.driving, log.takeovers) == (True, 2)
    car.setSpeedMode("leader", 0)
    car.setSpeed("leader", car.getSpeed("leader") - 1)  # 10 m/s² for one step
    step(pilot, 40)
    assert (log.handovers["outside W"], log.driving) == (1, True)
    car.remove("leader")
    step(pilot, 2)
    assert (log.handovers["no leader"], log.driving) == (1, False)


@pytest.mark.parametrize(
    "options",
    [
        ["--step-length=1"],
        ["--step-length=0.1", "--step-method.ballistic=1"],
        ["--step-length=0.1", "--default.action-step-length=1"],
    ],
)
def test_a_simulation_that_the_model_does_not_describe_is_refused(start, road, options):
    start("platoon", *options)
    with pytest.raises(InputError, match="--step-"):
        pilot = Autopilot(libsumo, road, "no-skip")
        pilot.attach("auto1")
        step(pilot, 50)


def test_the_scenarios_own_monitor_never_reverses_a_stopped_car(road):
    monitor = road.monitor("no-skip")
    assert road.controller([5, 0]) < 0 and monitor.step([5, 0], 0).input == [0]
    with pytest.raises(InputError, match="front car's speed"):
        monitor.step([5, 0])


@pytest.mark.parametrize(
    ("script", "ending"),
    [
        ("traci_loop.py", "the guarantee held"),
        ("own_simulation.py platoon", "0 collisions"),
    ],
)
def test_the_runners_run(script, ending):
    name, *arguments = script.split()
    assert shell(sys.executable, ROOT / "runners" / name, *arguments).splitlines()[-1] == ending
