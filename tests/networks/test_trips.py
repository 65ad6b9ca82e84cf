"""What is read of a vehicle as it drives."""

import libsumo
import pytest
from small_networks import network, world

from safeskip.networks.trips import _gap_ahead
from safeskip.sumo.simulation import started


def test_the_gap_is_read_where_the_lanes_of_a_junction_differ_in_length():
    """In a right turn on two lanes, the way from the left lane is the longer one."""
    nodes = '<node id="w" x="-100" y="0"/><node id="j" x="0" y="0" radius="15"/>'
    nodes += '<node id="s" x="0" y="-100"/><node id="e" x="100" y="0"/>'
    edges = '<edge id="in" from="w" to="j" numLanes="2"/>'
    edges += '<edge id="out" from="j" to="s" numLanes="2"/>'
    routes = '<vType id="car" sigma="0" maxSpeed="5" lcKeepRight="0" lcSpeedGain="0"/>'
    for name, place in (("leader", 60), ("follower", 40)):
        routes += f'<trip id="{name}" type="car" depart="0" from="in" to="out" departLane="1" '
        routes += f'departPos="{place}"/>'
    vehicle, beyond_first_lane = libsumo.vehicle, 0
    with world(nodes, edges, routes):
        for _ in range(180):
            libsumo.simulationStep()
            driven = vehicle.getDistance("leader") - vehicle.getDistance("follower")
            gap = _gap_ahead(libsumo, "follower", "leader")
            assert 0 < gap <= 20 + driven - 5 + 1e-9
            if vehicle.getLaneID("follower") == vehicle.getLaneID("leader"):
                assert gap == pytest.approx(20 + driven - 5)
            first_lane = f"{vehicle.getRoadID('leader')}_0"
            beyond_first_lane += vehicle.getLanePosition("leader") > libsumo.lane.getLength(
                first_lane
            )
    assert beyond_first_lane


def test_the_gap_is_read_where_the_network_file_misnumbers_a_lane(tmp_path):
    """A left turn on two lanes waits inside the junction, and its second part is the edge ":j_4".

    Some published networks give both lanes of such a part the index 0, so the file is edited to
    do the same. The left lane is the longer one, and its end lies beyond that of lane 0.
    """
    nodes = '<node id="w" x="-100" y="0"/><node id="j" x="0" y="0" radius="15"/>'
    nodes += '<node id="n" x="0" y="100"/><node id="e" x="100" y="0"/>'
    edges = '<edge id="in" from="w" to="j" numLanes="2" priority="2"/>'
    edges += '<edge id="out" from="j" to="n" numLanes="2"/>'
    edges += '<edge id="oncoming" from="e" to="j" priority="2"/>'
    edges += '<edge id="back" from="j" to="w" priority="2"/>'
    net = network(tmp_path, nodes, edges)
    net.write_text(net.read_text().replace('id=":j_4_1" index="1"', 'id=":j_4_1" index="0"'))
    routes = '<vType id="car" sigma="0" maxSpeed="5" lcKeepRight="0" lcSpeedGain="0"/>'
    for name, place in (("leader", 60), ("follower", 45)):
        routes += f'<trip id="{name}" type="car" depart="0" from="in" to="out" departLane="1" '
        routes += f'departPos="{place}"/>'
    (demand := tmp_path / "cars.rou.xml").write_text(f"<routes>{routes}</routes>")

    vehicle, beyond_first_lane = libsumo.vehicle, 0
    with started("libsumo", ["-n", str(net), "-r", str(demand), "--step-length=0.1"]):
        for _ in range(180):
            libsumo.simulationStep()
            gap = _gap_ahead(libsumo, "follower", "leader")
            if vehicle.getLaneID("follower") == vehicle.getLaneID("leader") == ":j_4_1":
                driven = vehicle.getDistance("leader") - vehicle.getDistance("follower")
                assert gap == pytest.approx(15 + driven - 5)
                if vehicle.getLanePosition("leader") > libsumo.lane.getLength(":j_4_0"):
                    beyond_first_lane += 1
    assert beyond_first_lane


def test_a_vehicle_that_merges_from_the_next_lane_is_not_ahead():
    """At a zipper, SUMO names as the leader a car that is still beside the path."""
    nodes = '<node id="w" x="-100" y="0"/><node id="j" x="0" y="0" type="zipper" radius="15"/>'
    nodes += '<node id="e" x="100" y="0"/>'
    edges = '<edge id="in" from="w" to="j" numLanes="2"/><edge id="out" from="j" to="e"/>'
    routes = '<vType id="car" sigma="0" maxSpeed="5" lcKeepRight="0" lcSpeedGain="0"/>'
    for name, lane, place in (("leader", 1, 60), ("follower", 0, 45)):
        routes += f'<trip id="{name}" type="car" depart="0" from="in" to="out" '
        routes += f'departLane="{lane}" departPos="{place}"/>'
    vehicle, gaps = libsumo.vehicle, {"junction": [], "out": []}
    with world(nodes, edges, routes):
        for _ in range(200):
            libsumo.simulationStep()
            if (edge := vehicle.getRoadID("leader")) != "in":
                gap = _gap_ahead(libsumo, "follower", "leader")
                gaps["out" if edge == "out" else "junction"].append(gap)
    assert max(gaps["junction"]) < 0 < min(gaps["out"])
