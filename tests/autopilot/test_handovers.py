"""The pilot beside SUMO's own driver, wherever a type or an option changes what that one does."""

from itertools import count

import pytest
from small_networks import straight
from support.roads import crossing, flow, ours, run

from safeskip import Planner

SUBLANES = "--lateral-resolution=0.4"


BICYCLE = """<vType id="bike" vClass="bicycle" latAlignment="right" speedDev="0"/>
    <trip id="b" type="bike" depart="0" departPos="100" departSpeed="max" departPosLat="right"
    from="road" to="road"/>"""
VAN = """<vType id="van" latAlignment="right" speedDev="0"/>
    <trip id="v" type="van" depart="0" departPos="100" departPosLat="right" from="road" to="road">
    <stop lane="road_0" endPos="150" duration="200" posLat="-1.3"/></trip>"""
ALONG = 'from="road" to="road"'
MOVING = f'departSpeed="max" {ALONG}'


@pytest.mark.parametrize("obstacle", [BICYCLE, VAN], ids=["cyclist", "kerbside"])
def test_it_passes_within_its_lane(obstacle):
    nodes, edges = straight(400, 13.89)
    case = (nodes, edges.replace("/>", ' width="4.5"/>')), obstacle + ours(trip=ALONG), SUBLANES
    piloted, unpiloted = run("eco", *case), run(None, *case)
    assert (
        piloted.arrivals == pytest.approx(unpiloted.arrivals, abs=2) and unpiloted.arrivals[0] < 40
    )


def test_it_overtakes_on_the_opposite_lane():
    nodes, edges = straight(900, 20)
    edges = edges.replace("/>", '><lane index="0"><neigh lane="back_0"/></lane></edge>')
    edges += '<edge id="back" from="b" to="a"><lane index="0"><neigh lane="road_0"/></lane></edge>'
    slow = '<vType id="slow" maxSpeed="6"/>'
    slow += f'<trip id="s" type="slow" depart="0" departPos="80" {ALONG}/>'
    case = (nodes, edges), slow + ours(trip=ALONG)
    assert run("no-skip", *case).arrivals == pytest.approx(run(None, *case).arrivals, abs=0.3)
    assert run("eco", *case).arrivals[0] < 60  # Behind the other it would take 137 s.


@pytest.mark.parametrize("option", ["--lanechange.duration=0", "--lanechange.duration=4", SUBLANES])
def test_it_overtakes_on_a_second_lane(option):
    nodes, edges = straight(700, 20)
    slow = f"""<vType id="slow" maxSpeed="6" lcSpeedGain="0"/>
        <trip id="s" type="slow" depart="0" departPos="80" {ALONG}/>"""
    case = (nodes, edges.replace("/>", ' numLanes="2"/>')), slow + ours(trip=ALONG), option
    piloted, unpiloted = run("eco", *case), run(None, *case)
    assert (
        piloted.arrivals == pytest.approx(unpiloted.arrivals, rel=0.08)
        and unpiloted.arrivals[0] < 50
    )


@pytest.mark.parametrize("signal_range", [0, 300])
@pytest.mark.parametrize(
    ("routes", "reason"),
    [
        (ours('vClass="emergency"', "has.bluelight.device"), "bluelight device"),
        (ours('jmDriveAfterRedTime="1000"'), ""),
        (ours('jmDriveAfterRedTime="1000" jmDriveRedSpeed="3"'), ""),
    ],
    ids=["ambulance", "runred", "slowly"],
)
def test_it_runs_a_red_light_that_its_type_may_run(routes, reason, signal_range):
    case, red = (crossing(length=200), routes), [(120, "r"), (60, "G")]
    piloted = run("eco", *case, lights=red, signal_range=signal_range)
    unpiloted = run(None, *case, lights=red)
    assert (
        piloted.arrivals == pytest.approx(unpiloted.arrivals, abs=1.5)
        and unpiloted.arrivals[0] < 40
    )
    assert piloted.logs[0].left_to_sumo == reason and (piloted.logs[0].driven == 0) == bool(reason)


WAYPOINT = '<stop lane="in_0" startPos="40" endPos="90" speed="4"/>'
EARLY = '<stop lane="out_0" endPos="100" duration="1" arrival="90"/>'
TRIP = 'from="in" to="out"'


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "routes"),
    [
        ("priority", ours('maxSpeed="8"')),
        ("priority", ours('desiredMaxSpeed="8"')),
        ("priority", ours('speedFactor="1.4"')),
        ("priority", ours('accel="0.6"')),
        ("priority", ours('speedTable="0 20" maxAccelProfile="1 0.2"')),
        ("priority", ours('speedTable="0 20" desAccelProfile="1 0.2"')),
        ("priority", ours('speedFactorPremature="0.5"', stop=EARLY)),
        ("priority", ours(stop=WAYPOINT)),
        ("priority", ours(trip=f'{TRIP} arrivalSpeed="0"')),
        ("priority_stop", ours('jmStopSignWait="6"')),
        ("allway_stop", ours('jmAllwayStopWait="6"')),
    ],
    ids=count(),
)
def test_an_attribute_changes_the_controllers_trip_as_it_does_the_drivers(kind, routes):
    roads = crossing(kind, 150)
    unpiloted, plain = run(None, roads, routes), run(None, roads, ours())
    assert abs(unpiloted.arrivals[0] - plain.arrivals[0]) > 1
    assert run("no-skip", roads, routes).arrivals == pytest.approx(unpiloted.arrivals, abs=0.35)


def test_a_startup_delay_is_kept():
    def clearing(driver, delay):
        routes = f'<vType id="car" speedDev="0" startupDelay="{delay}"/>'
        routes += flow(rate='period="2" number="6"')
        return run(driver, crossing(length=100), routes, lights=[(35, "r"), (99, "G")])

    piloted, unpiloted = clearing("eco", 1.5), clearing(None, 1.5)
    assert unpiloted.arrivals[-1] > clearing(None, 0).arrivals[-1] + 4
    assert piloted.arrivals == pytest.approx(unpiloted.arrivals, abs=1) and not piloted.handovers


def test_dawdling_in_long_steps_is_not_taken_for_a_lane_change():
    routes = '<vType id="car" speedDev="0" sigmaStep="1"/>'
    routes += flow(route=ALONG, rate='period="1.5" number="8"')
    assert not run("eco", straight(500, 20), routes).handovers


def test_a_vehicle_that_is_held_back_for_no_reason_is_handed_over():
    crawling = Planner(lambda seen: 2 - 15 * seen[:, 1])  # towards 2 m/s
    piloted = run(crawling, straight(300, 13.89), ours(trip=ALONG))
    assert piloted.handovers["held back"] > 0 and piloted.arrivals[0] < 60


def test_a_gap_kept_on_purpose_is_not_held_back():
    slow = '<vType id="slow" maxSpeed="3" sigma="0"/>'
    slow += f'<trip id="s" type="slow" depart="0" departPos="90" departSpeed="max" {ALONG}/>'
    pacing = Planner(lambda seen: 3 - 15 * seen[:, 1])  # towards 3 m/s
    piloted = run(pacing, straight(300, 13.89), slow + ours(trip=ALONG), seconds=40)
    assert not piloted.handovers and piloted.speeds[0][-1] == pytest.approx(3)


def test_a_vehicle_that_gains_speed_slowly_is_not_held_back():
    bus = ours('vClass="bus" accel="0.6"', trip=ALONG)
    assert not run("eco", straight(600, 27), bus).handovers


def two_lanes(length):
    nodes, edges = straight(length, 27.8)
    return nodes, edges.replace("/>", ' numLanes="2"/>')


def side_by_side(attributes):
    """A fast car on the right closes up on a slower one on the left. Neither changes lanes."""
    staying = 'lcSpeedGain="0" lcKeepRight="0" lcCooperative="-1"'
    slow = f'<vType id="slow" maxSpeed="20" sigma="0" {staying}/>'
    slow += f'<trip id="s" type="slow" depart="0" departPos="80" departLane="1" {MOVING}/>'
    return slow + ours(f"{staying} {attributes}", trip=f'departLane="0" {MOVING}')


def test_the_ban_on_passing_on_the_right_is_named_once_and_then_kept():
    case = two_lanes(1000), side_by_side("")
    piloted = run("eco", *case)
    assert piloted.handovers == {"no passing on right": 1}
    assert piloted.arrivals == pytest.approx(run(None, *case).arrivals, abs=1.5)
    assert piloted.arrivals[0] > (1000 - 80) / 20


@pytest.mark.parametrize("model", ["Krauss", "EIDM"])
def test_a_driver_that_may_pass_on_the_right_is_no_cause(model):
    routes = side_by_side(f'lcOvertakeRight="1" carFollowModel="{model}"')
    piloted = run("eco", two_lanes(1000), routes)
    assert not piloted.handovers and piloted.arrivals[0] < 40


@pytest.mark.long
@pytest.mark.parametrize("model", ["Krauss", "IDM", "EIDM"])
def test_it_drives_nearly_every_step_on_a_two_lane_road(model):
    rate = 'period="exp(0.6)" end="80" departLane="random"'
    routes = f'<vType id="car" carFollowModel="{model}"/>' + flow(route=ALONG, rate=rate)
    logs = run("eco", two_lanes(1500), routes, seconds=100).logs
    assert sum(log.driven for log in logs) > 0.95 * sum(log.steps for log in logs) > 10_000


@pytest.mark.long
@pytest.mark.parametrize("signal_range", [0, 300])
def test_an_actuated_light_costs_little_time(signal_range):
    rate = 'period="exp(0.17)" end="600"'
    routes = '<vType id="car"/>' + flow(rate=rate) + flow("ours2", 'from="nin" to="sout"', rate)
    cases = [(crossing(more='tlType="actuated"'), routes, f"--seed={seed}") for seed in range(3)]
    piloted = [run("eco", *case, seconds=600, signal_range=signal_range) for case in cases]
    unpiloted = [run(None, *case, seconds=600) for case in cases]
    assert sum(one.time for one in piloted) < 1.03 * sum(one.time for one in unpiloted)
    assert sum(one.physical for one in piloted) < sum(one.physical for one in unpiloted)


@pytest.mark.long
def test_a_saturated_light_passes_as_many_for_no_more_fuel():
    case = crossing(), '<vType id="car"/>' + flow()
    how = {"lights": [(30, "G"), (3, "y"), (37, "r")], "seconds": 900}
    piloted, unpiloted = run("eco", *case, **how), run(None, *case, **how)
    assert len(piloted.arrivals) >= len(unpiloted.arrivals) and piloted.fuel <= unpiloted.fuel
