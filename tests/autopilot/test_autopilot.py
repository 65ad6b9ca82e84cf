"""The Autopilot in SUMO: it keeps the rules of the road and the gap, and hands over if it must."""

import sys
from collections import Counter

import libsumo
import numpy as np
import pytest
import small_networks as small
from small_networks import car, straight, world
from support.commands import ROOT, shell

from safeskip import CONTROL, Autopilot, InputError, Scenario
from safeskip.constants import SHIPPED
from safeskip.sumo.simulation import direct_call

vehicle = libsumo.vehicle
NO_SAFE_SPEED = 0b0011110  # The speed mode in which SUMO does not check a command for a leader.
both = pytest.mark.parametrize("scenario", ["commute", "road"], indirect=True)


@pytest.fixture(scope="module")
def scenario(request):
    return Scenario(request.param)


@pytest.fixture(scope="module")
def road():
    return Scenario("road")


@pytest.fixture
def start():
    def begin(demand="platoon", *options):
        files = "-n", SHIPPED / "highway.net.xml", "-r", SHIPPED / f"{demand}.rou.xml"
        arguments = [*map(str, files), "--no-step-log", *(options or ["--step-length=0.1"])]
        libsumo.start(["sumo", *arguments])
        return arguments

    yield begin
    libsumo.close()


def step(pilot, count=1, attach=None):
    """Step without a collision. Vehicles whose names start with `attach` are attached."""
    for _ in range(count):
        libsumo.simulationStep()
        assert not libsumo.simulation.getCollisions()
        if attach is not None:
            pilot.attach(n for n in libsumo.simulation.getDepartedIDList() if n.startswith(attach))
        pilot.step()


def total(pilot, count):
    return sum(getattr(log, count) for log in pilot.logs.values())


def junction(kind):
    """A main road from west to east, and a side road to the north."""
    places = {"w": (-200, 0), "e": (200, 0), "n": (0, 200)}
    nodes = "".join(f'<node id="{n}" x="{x}" y="{y}"/>' for n, (x, y) in places.items())
    edges = "".join(
        f'<edge id="{a}{b}" from="{a}" to="{b}" priority="{1 if n == "n" else 2}"/>'
        for n in places
        for a, b in ((n, "c"), ("c", n))
    )
    return f'{nodes}<node id="c" x="0" y="0" type="{kind}"/>', edges


@both
@pytest.mark.parametrize("kind", ["priority", "traffic_light"])
@pytest.mark.long
def test_left_turners_give_way(scenario, kind):
    flows = """<vType id="DEFAULT_VEHTYPE" tau="1.5"/>
        <flow id="ours" from="wc" to="cn" probability="0.2" end="120" departSpeed="max"/>
        <flow id="oncoming" from="ec" to="cw" probability="0.12" end="120" departSpeed="max"/>"""
    with world(*junction(kind), flows):
        pilot = Autopilot(libsumo, scenario)
        step(pilot, 1200, attach="ours")
        assert total(pilot, "driven") > 500 and total(pilot, "lowered") > 0
        assert len(set(pilot.logs) - set(vehicle.getIDList())) >= 3  # They did turn.


@both
def test_it_waits_for_a_lorry_that_stands_in_the_junction(scenario):
    """Its leader has passed just before, so that `road` has somebody to follow."""
    routes = '<vType id="lorry" vClass="truck" length="16"/>' + car("leader", 192, 10, "wc ce")
    routes += car("lorry", 185, 0, "nc ce", 'type="lorry"') + car("ours", 145, 10, "wc ce")
    with world(*junction("priority"), routes):
        pilot = Autopilot(libsumo, scenario)
        step(pilot, attach="ours")
        vehicle.setSpeed("leader", 10)
        vehicle.setSpeed("lorry", 0)
        step(pilot, 23)
        via = next(link[4] for link in libsumo.lane.getLinks("nc_0") if link[0] == "ce_0")
        vehicle.moveTo("lorry", via, libsumo.lane.getLength(via) - 1)
        assert pilot.logs["ours"].driving and vehicle.getSpeed("ours") > 9
        step(pilot, 150)
        assert vehicle.getRoadID("ours") != "ce" and vehicle.getSpeed("ours") < 0.01


@both
def test_it_stays_behind_a_person_on_a_narrow_lane(scenario):
    nodes, edges = straight(600, 13.89)
    routes = car("leader", 90, 10) + car("ours", 50, 10)
    routes += '<person id="p" depart="2" departPos="108"><walk edges="road"/></person>'
    with world(nodes, edges.replace("/>", ' width="2.5"/>'), routes):
        pilot = Autopilot(libsumo, scenario)
        step(pilot, attach="ours")
        vehicle.setSpeed("leader", 12)
        step(pilot, 200)
        person = libsumo.person.getLanePosition("p")
        assert vehicle.getLanePosition("ours") < person < vehicle.getLanePosition("leader")
        assert pilot.logs["ours"].lowered > 0


@pytest.mark.parametrize(
    ("scenario", "figures"),
    [
        ("commute", 'vClass="truck" accel="1.1"'),
        ("commute", 'vClass="bus" decel="2" emergencyDecel="3"'),
        ("road", 'vClass="truck" accel="1.1" decel="4.5"'),
    ],
    indirect=["scenario"],
)
def test_it_keeps_to_the_types_limits(scenario, figures):
    routes = f'<vType id="heavy" {figures}/>' + car("leader", 60, 5)
    with world(*straight(2000, 20), routes + car("ours", 20, 5, more='type="heavy"')):
        pilot, changes = Autopilot(libsumo, scenario, "no-skip"), []
        for number in range(400):
            step(pilot, attach="ours")
            vehicle.setSpeed("leader", 15 if number < 250 else 0)
            changes.append(vehicle.getAcceleration("ours"))
        assert max(changes) == pytest.approx(vehicle.getAccel("ours"))
        assert -vehicle.getEmergencyDecel("ours") - 1e-9 <= min(changes) < -1
        assert pilot.logs["ours"].driven > 100


@both
def test_it_stops_for_a_red_light_that_the_leader_runs(start, scenario):
    start()
    libsumo.trafficlight.setRedYellowGreenState("light", "rrr")
    pilot = Autopilot(libsumo, scenario)
    pilot.attach("auto1")
    step(pilot, 10)
    vehicle.setSpeedMode("leader", 0b00111)  # It ignores the light.
    step(pilot, 2400)
    assert vehicle.getRoadID("auto1") == "slow" and vehicle.getSpeed("auto1") < 0.01
    assert "leader" not in vehicle.getIDList() and vehicle.getSpeedMode("auto1") == 31


def test_a_bus_serves_its_stop():
    stop = '<stop lane="road_0" endPos="200" duration="10"/></vehicle>'
    with world(*straight(900, 13.89), car("ours", 10, 10).replace("</vehicle>", stop)):
        pilot, stopped = Autopilot(libsumo, "commute"), 0
        for _ in range(400):
            step(pilot, attach="ours")
            stopped += vehicle.isStopped("ours") and vehicle.getSpeed("ours") < 0.1
        assert stopped == pytest.approx(100, abs=3) and vehicle.getLanePosition("ours") > 300


@pytest.mark.parametrize("types", [(4.5, 4.5), (2, 7), (7, 2)])
def test_the_monitor_alone_keeps_the_gap_in_a_platoon_behind_the_worst_leader(types):
    """The policy wants full acceleration, and `tau` is one step, so the controller is no help."""
    names, rng = ["ours0", "ours1", "ours2"], np.random.default_rng(0)
    routes = "".join(f'<vType id="{i}" decel="{b}" tau="0.1"/>' for i, b in enumerate(types))
    routes += car("leader", 100, 0, more='type="0" speedFactor="1"')
    for place, name in enumerate(names):
        routes += car(name, 90 - 10 * place, 0, more=f'type="{(place + 1) % 2}" speedFactor="2"')
    with world(*straight(5000, 30), routes):
        greedy = Scenario("commute", {"skips": [9, 1, 0, -1]})
        pilot, braking, gaps = Autopilot(libsumo, greedy, "bang-bang"), False, []
        step(pilot, attach="ours")
        for name in names:
            vehicle.setSpeedMode(name, NO_SAFE_SPEED)
        for _ in range(1200):
            braking ^= rng.random() < 0.012
            vehicle.setSpeed("leader", 0 if braking else 30)
            lowered = [pilot.logs[name].lowered for name in names]
            step(pilot)
            gaps += [vehicle.getLeader(name, 999)[1] for name in names]
            for name, before in zip(names, lowered, strict=True):  # Only in moving off.
                assert pilot.logs[name].lowered == before or vehicle.getSpeed(name) < 0.02
        assert -1e-9 < min(gaps) < 0.05
        assert total(pilot, "driven") == total(pilot, "steps")


def test_sumos_driver_takes_a_cut_in_and_the_pilot_resumes():
    with world(*straight(3000, 20), car("ours", 10, 20, more='speedFactor="1"')):
        pilot = Autopilot(libsumo, "commute")
        step(pilot, 20, attach="ours")
        vehicle.add("intruder", vehicle.getRouteID("ours"))
        vehicle.moveTo("intruder", "road_0", vehicle.getLanePosition("ours") + 19)
        vehicle.setPreviousSpeed("intruder", 10, 0)
        vehicle.setSpeed("intruder", 10)
        log, changes = pilot.logs["ours"], []
        for _ in range(200):
            step(pilot)
            changes.append(vehicle.getAcceleration("ours"))
        assert min(changes) < -4.6  # Only SUMO's driver brakes beyond decel.
        assert log.driving and log.handovers.total() == 1
        assert vehicle.getSpeed("ours") == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize(("bound", "handovers"), [("decel", 1), ("emergencyDecel", 0)])
def test_a_leaders_emergency_stop_is_reported_unless_it_was_allowed_for(bound, handovers):
    routes = car("leader", 100, 20, more='speedFactor="1"') + car(
        "ours", 60, 20, more='speedFactor="2"'
    )
    with world(*straight(3000, 20), routes):
        pilot = Autopilot(libsumo, Scenario("commute", {"plant.leader_braking": bound}), "no-skip")
        step(pilot, 100, attach="ours")
        vehicle.setSpeedMode("leader", 0)
        for _ in range(80):
            vehicle.setSpeed("leader", max(vehicle.getSpeed("leader") - 0.8, 0))
            step(pilot)
        assert min(pilot.logs["ours"].handovers["outside W"], 1) == handovers


@pytest.mark.parametrize(("decel", "handovers"), [(4.5, {}), (1.5, {"outside W": 1})])
def test_an_idm_leaders_hardest_braking_is_covered_unless_the_brakes_are_weak(decel, handovers):
    routes = f'<vType id="idm" carFollowModel="IDM" decel="{decel}" speedDev="0"/>'
    routes += f'<vType id="ours" decel="{decel}" tau="0.1" speedFactor="2" speedDev="0"/>'
    routes += car("leader", 120, 20, more='type="idm"') + car("ours", 60, 20, more='type="ours"')
    with world(*straight(3000, 20), routes):
        pilot = Autopilot(libsumo, "commute", "no-skip")
        step(pilot, attach="ours")
        vehicle.setSpeedMode("ours", NO_SAFE_SPEED)
        step(pilot, 200)
        vehicle.setSpeedMode("leader", 0)
        while pilot.logs["ours"].driving and vehicle.getSpeed("ours") > 0.01:
            vehicle.setSpeed("leader", max(vehicle.getSpeed("leader") - 0.9, 0))
            step(pilot)
        assert pilot.logs["ours"].handovers == handovers
        assert vehicle.getLeader("ours", 99)[1] > -1e-9


def test_the_sensor_keys_widen_the_gap():
    def gap(**sensors):
        routes = (
            '<vType id="DEFAULT_VEHTYPE" tau="0.1"/>' + car("leader", 40, 0) + car("ours", 10, 0)
        )
        with world(*straight(900, 20), routes):
            pilot = Autopilot(libsumo, Scenario("commute", {"plant.sensors": sensors}), "no-skip")
            step(pilot, attach="ours")
            vehicle.setSpeed("leader", 10)
            step(pilot, 300)
            return vehicle.getLeader("ours", 99)[1]

    assert gap(gap_error=2) - gap() == pytest.approx(2, abs=0.02)
    assert gap(delay=0.2, lag=0.3) - gap() > 0.5 * 10


def test_cars_on_a_slip_road_still_merge():
    """A commanded car neither seeks a gap nor opens one, so SUMO's driver takes those moments."""
    nodes = "".join(
        f'<node id="{n}" x="{x}" y="0"/>' for n, x in zip("abcd", (0, 200, 350, 600), strict=True)
    )
    nodes += '<node id="r" x="50" y="-40"/>'
    edges = '<edge id="ab" from="a" to="b" speed="25"/><edge id="rb" from="r" to="b" speed="20"/>'
    edges += '<edge id="bc" from="b" to="c" speed="25" numLanes="2"/>'
    edges += '<edge id="cd" from="c" to="d" speed="25"/>'
    flows = """<flow id="main" from="ab" to="cd" period="2.6" end="60" departSpeed="max"/>
        <flow id="slip" from="rb" to="cd" period="5" end="60" departSpeed="max"/>"""
    with world(nodes, edges, flows):
        pilot, slowest = Autopilot(libsumo, "commute", "rule"), np.inf
        for _ in range(600):
            step(pilot, attach="")
            slowest = min(slowest, *map(vehicle.getSpeed, vehicle.getIDList()))
        assert slowest > 2
        assert sum(log.handovers["lane change"] for log in pilot.logs.values()) > 0


def test_a_ring_flows_as_under_sumos_driver():
    assert small.ring_speed("eco") > 0.97 * small.ring_speed("sigma-0")


def test_a_queue_is_as_tight_and_clears_as_fast():
    (gap, seconds), (own_gap, own_seconds) = small.queue("eco"), small.queue("sigma-0")
    assert gap == pytest.approx(own_gap, abs=0.05) and seconds < 1.15 * own_seconds


def test_a_platoon_of_ten_damps_a_wave():
    waves = small.wave("eco")
    assert waves.max() < 1 and waves[-1] < 0.8 * waves[0]


@pytest.mark.parametrize("grade", [0.02, -0.02])
def test_it_burns_no_more_on_a_grade(grade):
    assert np.less(small.fuel_on_grade("eco", grade), small.fuel_on_grade("own", grade)).all()


def test_a_policy_of_ones_own_sees_its_history_and_may_fail(start):
    situations = []

    def policy(situation):
        situations.append(situation)
        return {3: "nonsense", 4: CONTROL}.get(situation.step, 2)

    policy.memory = 3
    start()
    pilot = Autopilot(libsumo, "commute", policy)
    step(pilot, 6, attach="auto1")
    log, last = pilot.logs["auto1"], situations[-1]
    assert (log.driven, log.skips, log.faults) == (6, 4, 1)
    assert last.state[1:].tolist() == [vehicle.getSpeed("auto1"), vehicle.getSpeed("leader")]
    assert last.history[:, 0].tolist() == [situation.state[2] for situation in situations[-3:]]
    with pytest.raises(InputError, match="commute has no policy 'dqn'"):
        Autopilot(libsumo, "commute", "dqn")


@both
def test_attaching_a_list_removing_and_loading_again(start, scenario):
    arguments = start()
    pilot = Autopilot(libsumo, scenario, "no-skip")
    step(pilot, 5)
    pilot.attach(vehicle.getIDList())
    step(pilot, 50)
    first, last = pilot.logs["auto1"], pilot.logs["auto5"]
    assert first.driving and last.driving
    vehicle.remove("auto5")
    step(pilot)
    assert not last.driving
    libsumo.load(arguments)
    step(pilot, 50)
    assert first.driving and last.driving and first.steps == 101
    pilot.detach(["auto1"])
    assert (first.driving, first.handovers["detached"]) == (False, 1)
    libsumo.simulationStep()
    step(pilot)
    assert (last.driving, last.handovers["missed step"]) == (False, 1)
    with pytest.raises(InputError, match="by its name"):
        pilot.attach(7)


def test_road_hands_over_on_a_cut_in_and_with_no_leader_and_takes_over_again(start, road):
    start()
    pilot = Autopilot(libsumo, road, "no-skip")
    pilot.attach("auto1")
    step(pilot, 100)
    log = pilot.logs["auto1"]
    assert (log.driving, log.takeovers) == (True, 1)

    vehicle.add("intruder", "through", "leader")
    vehicle.moveTo("intruder", "first_0", vehicle.getLanePosition("auto1") + 20)
    vehicle.setPreviousSpeed("intruder", vehicle.getSpeed("auto1"), 0)
    step(pilot)
    assert not log.driving and log.handovers.total() == 1
    step(pilot, 15)
    assert not log.driving  # The gap is too short for X_I.

    vehicle.remove("intruder")
    step(pilot, 50)
    assert (log.driving, log.takeovers) == (True, 2)
    vehicle.setSpeedMode("leader", 0)
    vehicle.setSpeed("leader", vehicle.getSpeed("leader") - 1)  # 10 m/s² for one step
    step(pilot, 40)
    assert (log.handovers["outside W"], log.driving) == (1, True)
    vehicle.remove("leader")
    step(pilot, 2)
    assert (log.handovers["no leader"], log.driving) == (1, False)


@pytest.mark.parametrize("decel", [4.5, 4.6, 6])
def test_road_is_certified_for_the_vehicles_own_brakes(decel):
    """The policy closes in as fast as it may, and the leader then brakes as hard as W allows."""
    routes = f'<vType id="ours" decel="{decel}" accel="4.5" tau="0.1" speedFactor="2"/>'
    routes += car("leader", 100, 20) + car("ours", 45, 20, more='type="ours"')
    rushing = Scenario("road", {"skips": [4.5, 2, 0, -2, -4]})
    with world(*straight(3000, 20), routes):
        pilot, gaps = Autopilot(libsumo, rushing, "bang-bang"), []
        step(pilot, attach="ours")
        vehicle.setSpeedMode("ours", NO_SAFE_SPEED)
        for number in range(120):
            vehicle.setSpeed("leader", np.clip(20 - 0.4 * (number - 15), 0, 20))
            step(pilot)
            gap = vehicle.getLeader("ours", 999)[1] + vehicle.getMinGap("ours")
            speed, front = map(vehicle.getSpeed, ("ours", "leader"))
            gaps.append(gap + 0.1 * (speed - front) - 4 - 1.2 * speed)
        log = pilot.logs["ours"]
        assert not log.handovers and log.driven == log.steps and -1e-6 < min(gaps) < 1


@pytest.mark.parametrize(("name", "decel"), [("road", 4), ("sine", 4.5)])
def test_brakes_for_which_nothing_can_be_certified_are_left_to_sumo(name, decel):
    routes = f'<vType id="DEFAULT_VEHTYPE" decel="{decel}"/>' + car("leader", 60, 10)
    with world(*straight(900, 20), routes + car("ours", 20, 10)):
        pilot = Autopilot(libsumo, name, "no-skip")
        step(pilot, 20, attach="ours")
        assert (pilot.logs["ours"].driven, pilot.logs["ours"].left_to_sumo) == (0, "weak brakes")


def test_a_command_that_is_not_obeyed_is_named():
    with world(*straight(900, 20), car("ours", 10, 20, more='speedFactor="1"')):
        pilot = Autopilot(libsumo, Scenario("commute", {"skips": [-3]}), "bang-bang")
        step(pilot, 5, attach="ours")
        assert not pilot.logs["ours"].handovers
        vehicle.setDecel("ours", 1)
        step(pilot, 2)
        assert pilot.logs["ours"].handovers == {"not obeyed": 1}


def test_road_keeps_its_gap_and_the_limits_in_traffic(start, road):
    start("traffic")
    pilot = Autopilot(libsumo, road, "bang-bang")
    for _ in range(1200):
        step(pilot, attach="auto")
        for name in (name for name, log in pilot.logs.items() if log.driving):
            assert vehicle.getSpeed(name) <= vehicle.getAllowedSpeed(name) + 1e-9
            assert vehicle.getLeader(name, 200)[1] + vehicle.getMinGap(name) > 4 - 1e-6
    assert total(pilot, "driven") > 0.25 * total(pilot, "steps")
    assert sum((log.handovers for log in pilot.logs.values()), Counter())["new leader"] > 0


@pytest.mark.parametrize(
    "option",
    ["--step-length=1", "--step-method.ballistic=1", "--default.action-step-length=1", "--mesosim"],
)
def test_a_simulation_that_the_model_does_not_describe_is_refused(start, option):
    start("platoon", option, *["--step-length=0.1"] * (option != "--step-length=1"))
    with pytest.raises(InputError, match=r"--step-|mesosim"):
        step(Autopilot(libsumo, "commute"), 50, attach="auto")


@pytest.mark.parametrize("name", ["road-sensors", "pendulum"])
def test_a_scenario_that_cannot_drive_there_points_to_commute(start, name):
    start()
    with pytest.raises(InputError, match="commute"):
        Autopilot(libsumo, name)


REACTING = '<vType id="slow" actionStepLength="0.8" speedDev="0"/>'


@pytest.mark.parametrize("options", [(), ("--step-method.ballistic=false",)], ids=["own", "Euler"])
def test_the_gap_holds_behind_a_leader_with_a_reaction_time(options):
    """Such a type switches SUMO to its ballistic update, unless the option forbids that."""
    routes = REACTING + '<vType id="ours" tau="0.1" speedFactor="2" decel="3"/>'
    stops = "".join(f'<stop lane="road_0" endPos="{end}" duration="3"/>' for end in (200, 400))
    routes += car("leader", 30, 0, more='type="slow"').replace("</vehicle>", f"{stops}</vehicle>")
    with world(*straight(900, 20), routes + car("ours", 10, 0, more='type="ours"'), *options):
        pilot, gaps = Autopilot(libsumo, "commute", "no-skip"), []
        step(pilot, attach="ours")
        vehicle.setSpeedMode("ours", NO_SAFE_SPEED)
        for _ in range(450):
            step(pilot)
            gaps.append(vehicle.getLeader("ours", 999)[1])
        assert -1e-9 < min(gaps) < 0.05 and not pilot.logs["ours"].handovers


def test_an_attached_vehicles_reaction_time_is_refused():
    routes = REACTING + car("ours", 10, 0, more='type="slow"')
    with world(*straight(900, 20), routes), pytest.raises(InputError, match="'ours' has an action"):
        step(Autopilot(libsumo, "commute"), attach="ours")


def test_road_refuses_the_ballistic_update_that_another_type_switches_on(road):
    routes = REACTING + car("other", 500, 0, more='type="slow"')
    with world(*straight(900, 20), routes + car("ours", 10, 0)):
        pilot = Autopilot(libsumo, road)
        with pytest.raises(InputError, match="Euler"):
            step(pilot, 20, attach="ours")
        assert not pilot.logs["ours"].driving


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
@pytest.mark.long
def test_the_runners_run(script, ending):
    name, *arguments = script.split()
    assert shell(sys.executable, ROOT / "runners" / name, *arguments).splitlines()[-1] == ending


def test_a_drivers_own_errors_are_not_taken_for_a_lane_change():
    flow = """<vType id="DEFAULT_VEHTYPE" carFollowModel="EIDM"/>
        <flow id="ours" from="wc" to="ce" period="4" end="60"/>"""
    with world(*junction("traffic_light"), flow):
        pilot = Autopilot(libsumo, "commute")
        step(pilot, 600, attach="ours")
    assert total(pilot, "driven") > 0.98 * total(pilot, "steps")


def test_a_vehicle_that_takes_anothers_name_is_treated_as_new(start):
    start()
    pilot = Autopilot(libsumo, "commute")
    step(pilot, 20, attach="auto5")
    route = vehicle.getRouteID("auto5")
    vehicle.remove("auto5")
    vehicle.add("auto5", route, departPos="2000")
    step(pilot, 2)
    assert pilot.logs["auto5"].handovers == {"reloaded": 1} and pilot.logs["auto5"].driving


def test_libsumos_compiled_functions_drive_as_its_wrapped_methods_do(start, monkeypatch):
    def distances_after_a_drive():
        start("traffic")
        pilot = Autopilot(libsumo, "commute")
        step(pilot, 300, attach="")
        return {name: vehicle.getDistance(name) for name in vehicle.getIDList()}

    assert direct_call(vehicle.getLeader) is not vehicle.getLeader
    direct = distances_after_a_drive()
    libsumo.close()

    # A method that the user has replaced is called as it is, and so are those of TraCI.
    calls = Counter()
    for name in ("getLeader", "getSpeed", "getAllowedSpeed", "getNextTLS", "setSpeed"):

        def counted(*arguments, name=name, method=getattr(vehicle, name)):  # noqa: B008
            calls[name] += 1
            return method(*arguments)

        monkeypatch.setattr(vehicle, name, counted)
    assert distances_after_a_drive() == direct
    assert len(direct) > 5
    assert len(calls) == 5


@pytest.mark.parametrize("steps", [100, 104])
def test_a_vehicle_may_be_detached_between_observe_and_step(start, steps):
    def speeds_after(detach_first):
        start("traffic")
        pilot = Autopilot(libsumo, "commute")
        step(pilot, steps, attach="")
        libsumo.simulationStep()
        name = vehicle.getIDList()[0]
        if detach_first:
            pilot.detach(name)
        else:
            assert bool(pilot.observe()) == (steps == 104)  # The policy is asked twice a second.
            pilot.detach(name)
            assert name not in pilot.observe()
        pilot.step()
        step(pilot, 10)
        assert pilot.logs[name].handovers == {"detached": 1}
        return {name: vehicle.getSpeed(name) for name in vehicle.getIDList()}

    expected = speeds_after(detach_first=True)
    libsumo.close()
    assert speeds_after(detach_first=False) == expected and len(expected) > 2


def test_loading_another_step_length_is_refused(start):
    arguments = start()
    pilot = Autopilot(libsumo, "commute")
    step(pilot, 5, attach="auto")
    libsumo.load([*arguments[:-1], "--step-length=1"])
    with pytest.raises(InputError, match="SUMO steps 1"):
        step(pilot)
