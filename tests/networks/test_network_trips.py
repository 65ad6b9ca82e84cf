"""What is recorded of trips, collisions and removals, judged by SUMO's own outputs."""

from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import pytest
from small_networks import car, network, straight
from support.commands import column, read_rows, shell

from safeskip.networks.comparison import Comparison
from safeskip.networks.runs import Design, is_chosen
from safeskip.scenarios.loader import load_settings
from safeskip.sumo import installation
from safeskip.sumo.configuration import Configuration

SHORT = "--seconds", 50, "--jobs", 1, "--out", "out"


def own_statuses():
    rows = read_rows("out/vehicles.csv")
    return {row["vehicle"]: row["status"] for row in rows if row["driver"] == "own"}


def test_the_figures_are_sumos_own(cli, write_configuration, results):
    """Some drivers here cannot see a light in time, and the others then cannot stop for them."""
    rash = '<vType id="DEFAULT_VEHTYPE" tau="0.1" decel="3" emergencyDecel="3.5" sigma="0.9"/>'
    stopper = """<vType id="stopper" decel="9" apparentDecel="1"/>
        <trip id="s" type="stopper" depart="0" from="in" to="out"/>"""
    flow = '<flow id="f" from="in" to="out" period="1" end="99" departSpeed="max"/>'
    path = write_configuration(
        rash + stopper + flow, **{"collision.action": "warn", "time-to-teleport": -1}
    )
    cli("network", path, "--seeds", 1, "--share", 0.0001, "--no-report", *SHORT)
    options = "--step-length=0.1 --end=50 --seed=0 --tripinfo-output.write-unfinished --precision=6"
    outputs = "--tripinfo=trips.xml --statistic-output=all.xml --device.emissions.probability=1"
    shell(installation.binary("sumo"), "-c", path, *options.split(), *outputs.split())
    trips, totals = (ElementTree.parse(name).getroot() for name in ("trips.xml", "all.xml"))
    fuel = sum(float(trip.find("emissions").get("fuel_abs")) for trip in trips)
    metres = sum(float(trip.get("routeLength")) for trip in trips)
    own = results("all", "own", 0.0001)
    for measure, attribute, scale in (("co2_g", "CO2_abs", 1), ("nox_mg", "NOx_abs", 1000)):
        emitted = scale * sum(float(trip.find("emissions").get(attribute)) for trip in trips)
        assert own[f"{measure}_per_km"]["value"] == pytest.approx(emitted / metres, rel=0.01)
    assert own["arrived"]["value"] == sum(float(trip.get("arrival")) > 0 for trip in trips) > 0
    assert own["fuel_g_per_km"]["value"] == pytest.approx(fuel / metres, rel=0.01)
    assert own["not_entered"]["value"] == int(totals.find("vehicles").get("waiting")) > 0
    assert own["collisions"]["value"] == int(totals.find("safety").get("collisions")) > 0
    assert own["emergency_brakings"]["value"] == int(totals.find("safety").get("emergencyBraking"))
    assert own["emergency_brakings"]["value"] > 0


def test_parking_is_no_travel_and_each_energy_is_per_km_of_its_own_vehicles(
    cli, write_configuration, results
):
    routes = """<vType id="battery" emissionClass="Energy/unknown"/>
        <trip id="=parks" depart="0" from="in" to="out">
            <stop lane="in_0" endPos="40" duration="30" parking="true"/></trip>
        <trip id="electric" type="battery" depart="2" from="in" to="out"/>"""
    cli("network", write_configuration(routes), "--seeds", 1, "--share", 1, "--no-report", *SHORT)
    own = {row["vehicle"]: row for row in read_rows("out/vehicles.csv") if row["driver"] == "own"}
    assert float(own["'=parks"]["time_s"]) == pytest.approx(50 - 30, abs=0.5)
    for name, used in (("'=parks", "fuel_g"), ("electric", "electricity_wh")):
        per_km = 1000 * float(own[name][used]) / float(own[name]["distance_m"])
        assert results("all", "own", 1)[f"{used}_per_km"]["value"] == pytest.approx(per_km)


def test_a_steady_road_has_nothing_to_save(cli, tmp_path, results):
    """The speeds of SUMO's drivers jitter at every step. That shows as jerk, and burns nothing."""
    network(tmp_path, *straight(2000, 20))
    Path("r.xml").write_text(
        """<routes><vType id="car" speedDev="0"/>
        <flow id="v" type="car" number="15" period="1.5" from="road" departSpeed="max"/></routes>"""
    )
    Path("c.sumocfg").write_text('<c><n value="plain.net.xml"/><r value="r.xml"/></c>')
    cli("network", "c.sumocfg", "--seeds", 1, "--no-report", *SHORT, "--seconds", 130)
    eco, own = (results("chosen", driver, 0.2) for driver in ("eco", "own"))
    for baseline in ("own", "sigma-0"):
        assert abs(eco["against"][baseline]["physical_g_per_km"]["value"]) < 2
    # Dawdling takes up to 0.13 m/s off each step's speed: a jerk of √6 · 0.13 / √12 / 0.1² at most.
    assert 5 < own["jerk_mps3"]["value"] < 1.1 * 9.2
    assert eco["jerk_mps3"]["value"] < own["jerk_mps3"]["value"] / 2


def test_a_collision_in_the_warm_up_is_not_scored_but_sumo_acts_on_it(cli, tmp_path):
    """By this configuration SUMO removes both cars. One that only watched would keep them."""
    network(tmp_path, *straight(500, 20))
    too_near = car("ahead", 20, 0, "road") + car("behind", 8, 13, "road")
    Path("r.xml").write_text(f"<routes>{too_near}{car('far', 90, 0, 'road')}</routes>")
    Path("c.sumocfg").write_text(
        '<c><n v="plain.net.xml"/><r v="r.xml"/><collision.action v="remove"/></c>'
    )
    cli("network", "c.sumocfg", "--seeds", 1, "--no-report", *SHORT, "--seconds", 2, "--warm-up", 5)
    own = [row for row in read_rows("out/vehicles.csv") if row["driver"] == "own"]
    assert [row["vehicle"] for row in own] == ["far"] and not read_rows("out/collisions.csv")


@pytest.mark.parametrize("tailgating", [False, True])
@pytest.mark.long
def test_checking_junctions_does_not_change_the_traffic(cli, tmp_path, tailgating):
    """Drivers ignore the right of way. SUMO teleports tailgaters who collide on lanes."""
    places = {"w": (-90, 0), "e": (90, 0), "s": (0, -90), "n": (0, 90), "x": (0, 0)}
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in places.items())
    edges = "".join(f'<edge id="{a}{b}" from="{a}" to="{b}"/>' for a, b in ("wx", "xe", "sx", "xn"))
    network(tmp_path, nodes, edges)
    too_near = car("ahead", 20, 0, "xe") + car("behind", 8, 13, "xe")
    Path("r.xml").write_text(
        f"""<routes><vType id="DEFAULT_VEHTYPE" jmIgnoreJunctionFoeProb="1"
        jmIgnoreFoeProb="1" jmIgnoreFoeSpeed="99"/>{too_near * tailgating}
        <flow id="a" from="wx" to="xe" period="1.7" departSpeed="max"/>
        <flow id="b" from="sx" to="xn" period="2.3" departSpeed="max"/></routes>"""
    )
    Path("c.sumocfg").write_text(
        '<c><n v="plain.net.xml"/><r v="r.xml"/><step-length v="0.1"/></c>'
    )
    done = cli("network", "c.sumocfg", "--seeds", 1, "--share", 0.5, "--no-report", *SHORT)
    options = "-c c.sumocfg --end=50 --seed=0 --tripinfo=trips.xml --statistic-output=all.xml"
    shell(installation.binary("sumo"), *options.split())
    trips, totals = (ElementTree.parse(name).getroot() for name in ("trips.xml", "all.xml"))
    own = [row for row in read_rows("out/vehicles.csv") if row["driver"] == "own"]
    arrived = {r["vehicle"]: float(r["time_s"]) for r in own if r["status"] == "arrived"}
    teleported = {row["vehicle"] for row in own if row["teleports"] != "0"}
    removed = {row["vehicle"] for row in own if row["status"] == "removed"}
    assert removed == ({"behind"} if tailgating else set())  # It is teleported past its last edge.
    assert arrived.keys() | removed == {trip.get("id") for trip in trips}
    for trip in (trip for trip in trips if trip.get("id") not in teleported):
        assert arrived[trip.get("id")] == pytest.approx(float(trip.get("duration")), abs=0.11)
    teleports = int(totals.find("teleports").get("total"))
    assert sum(column(own, "teleports")) == teleports and bool(teleports) == tailgating

    hits = [hit for hit in read_rows("out/collisions.csv") if hit["driver"] == "own"]
    inside = [hit for hit in hits if hit["kind"] == "junction"]
    assert {hit["place"] for hit in inside} == {"junction x"}
    assert len(hits) - len(inside) == int(totals.find("safety").get("collisions"))
    assert sum(column(own, "collisions")) == len(hits)
    for hit in inside:  # Nobody stands in this junction.
        with_chosen = any(is_chosen(0, hit[part], 0.5) for part in ("collider", "victim"))
        assert hit["chosen_moving"] == str(int(with_chosen))
    assert any(line.startswith("junction x") for line in done.out.splitlines())


@pytest.mark.long
def test_a_saved_state_is_run_on_and_its_vehicles_arrive(cli, write_configuration):
    path = write_configuration(car("a", 10, 13, "out"))
    saving = "--step-length=0.1", "--save-state.times=2", "--save-state.files=state.xml"
    shell(installation.binary("sumo"), "-c", path, *saving)
    path = write_configuration("", **{"load-state": escape(str(Path("state.xml").absolute()))})
    cli("network", path, "--seeds", 1, "--no-report", *SHORT, "--seconds", 20)
    assert own_statuses() == {"a": "arrived"}


@pytest.mark.long
def test_vehicles_that_sumo_removes_at_a_red_light_are_counted_as_removed(
    cli, write_configuration, results
):
    """The light is red for 25 s. The first car waits there, and the second meets the green."""
    trips = [f'<trip id="at{t}" depart="{t}" from="in" to="out"/>' for t in (0, 18)]
    path = write_configuration(
        "".join(trips), **{"time-to-teleport": 3, "time-to-teleport.remove": "true"}
    )
    printed = cli("network", path, "--seeds", 1, "--share", 1, *SHORT).out
    assert own_statuses() == {"at0": "removed", "at18": "arrived"}
    own = results("all", "own", 1)
    assert (own["arrived"]["value"], own["removed"]["value"]) == (1, 1)
    for text in (printed, Path("out/report.html").read_text()):
        assert "A run lost 1.0 under own" in " ".join(text.split())


CRASH = car("a", 20, 0, "out") + car("b", 8, 13, "out")
DRIVING = car("a", 100, 13, "out")
STUCK = '<vType id="stuck" maxSpeed="0.01"/>' + car("a", 100, 0, "out", 'type="stuck"')
CALIBRATOR = """<calibrator id="c" edge="out" pos="0" period="1">
    <flow begin="0" end="99" vehsPerHour="0"/></calibrator>"""
QUEUED = "".join(f'<trip id="{name}" depart="0" from="out"/>' for name in "ab")
REMOVALS = {
    "a collision": (CRASH, "", {"collision.action": "remove"}, "removed removed"),
    "a collision on entering": (
        car("a", 20, 0, "out") + car("b", 19, 0, "out"),
        "",
        {"collision.action": "remove"},
        "removed removed",
    ),
    "a teleport past the destination": (STUCK, "", {"time-to-teleport": 1}, "removed"),
    "a calibrator on the last edge": (
        car("a", 130, 13, "in out"),
        CALIBRATOR,
        {"tls.all-off": "true"},
        "removed",
    ),
    "a vaporizer": (
        car("a", 130, 13, "in out"),
        '<vaporizer id="out" begin="0" end="99"/>',
        {"tls.all-off": "true"},
        "removed",
    ),
    "too long a wait to enter": (QUEUED, "", {"max-depart-delay": 0}, "under-way removed"),
    "none": (DRIVING, "", {}, "arrived"),
    "a collision, with no trip output": (
        CRASH,
        "",
        {"collision.action": "remove", "device.tripinfo.probability": 0},
        "removed removed",
    ),
    "none, with no trip output": (DRIVING, "", {"device.tripinfo.probability": 0}, "arrived"),
}


@pytest.mark.parametrize("cause", REMOVALS)
def test_each_way_in_which_sumo_removes_a_vehicle(write_configuration, cause):
    routes, additional, options, statuses = REMOVALS[cause]
    path = write_configuration(routes, **options)
    path.with_name("my.add.xml").write_text(f"<additional>{additional}</additional>")
    design = Design(["eco"], [1.0], [0], seconds=6)
    comparison = Comparison(Configuration(path), load_settings("commute"), design)
    rows = comparison.simulate(design.runs[0]).vehicles
    found = {row["vehicle"]: row["status"].replace(" ", "-") for row in rows}
    assert found == dict(zip("ab", statuses.split(), strict=False))
