"""The command network, on a short road with a light."""

import gzip
import hashlib
import json
import shutil
import socket
import subprocess
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
import pytest
from small_networks import car, network, straight
from support.commands import FIXTURES, column, read_rows, shell

from safeskip import InputError, Scenario
from safeskip.networks.comparison import Comparison
from safeskip.networks.runs import Design, is_chosen
from safeskip.networks.summary import GROUPS, adds_collisions
from safeskip.results.statistics import mean
from safeskip.scenarios.loader import load_settings
from safeskip.sumo import installation
from safeskip.sumo.configuration import Configuration
from safeskip.sumo.simulation import started

NODES = """<node id="a" x="0" y="0"/><node id="b" x="150" y="0" type="traffic_light"/>
    <node id="c" x="300" y="0"/>"""
EDGES = '<edge id="in" from="a" to="b"/><edge id="out" from="b" to="c"/>'
LIGHT = """<tlLogic id="b" type="static" programID="mine"><phase duration="25" state="r"/>
    <phase duration="15" state="G"/><phase duration="3" state="y"/></tlLogic>"""
FLOW = '<flow id="wägen" from="in" to="out" period="exp(0.9)" end="99"/>'
SHORT = "--seconds", 50, "--jobs", 1, "--out", "out"


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    return network(tmp_path_factory.mktemp("net"), NODES, EDGES)


@pytest.fixture
def theirs(tmp_path, net):
    """Writes a user's files, which ask for outputs of their own, and gives the configuration."""

    def write(routes=FLOW, **options):
        (folder := tmp_path / "my <tówn> & co").mkdir(exist_ok=True)
        shutil.copy(net, folder / "my.net.xml")
        (folder / "my.rou.xml").write_text(f"<routes>{routes}</routes>")
        (folder / "my.add.xml").write_text(
            f"""<additional>{LIGHT}<edgeData id="e" file="{escape(str(folder))}/edges.xml"/>
            <inductionLoop id="d" lane="in_0" pos="9" period="9" file="loop.xml"/></additional>"""
        )
        options = {"n": "my.net.xml", "r": "my.rou.xml", "a": "my.add.xml", **options}
        lines = [f'<{name} value="{value}"/>' for name, value in options.items()]
        (folder / "my.sumocfg").write_text(f"<configuration>{''.join(lines)}</configuration>")
        return folder / "my.sumocfg"

    return write


def results(group, driver, share):
    found = json.loads(Path("out/summary.json").read_text())["results"]
    (one,) = (r for r in found if (r["group"], r["driver"], r["share"]) == (group, driver, share))
    return one


def test_it_pairs_seeds_reports_and_writes_nothing_beside_the_users_files(cli, theirs):
    path = theirs(**{"tripinfo": "trips.xml", "log": "log.txt", "step-length": 0.5, "seed": 7})
    before = sorted(path.parent.iterdir())
    done = cli("network", path, "--share", "1,0.5", "--seeds", 2, *SHORT)
    assert sorted(path.parent.iterdir()) == before
    assert {p.name for p in Path().iterdir()} == {"out", path.parent.name}
    for told in ("step-length 0.5 → 0.1", "seed 7", "tripinfo"):
        assert told in done.err and told in Path("out/report.html").read_text()
    assert "eco against sigma-0" in done.out and Path("out/figures/changes.pdf").exists()

    rows = read_rows("out/vehicles.csv")

    def chosen(seed, driver):
        place = str(seed), "0.5", driver, "1"
        return [r for r in rows if (r["seed"], r["share"], r["driver"], r["chosen"]) == place]

    def time_per_km(some):
        seconds = sum(column(some, "time_s")) + sum(column(some, "entry_delay_s"))
        return 1000 * seconds / sum(column(some, "distance_m"))

    names = [{row["vehicle"] for row in chosen(0, driver)} for driver in ("own", "sigma-0", "eco")]
    assert names[0] == names[1] == names[2] and min(names[0]).startswith("wägen")
    assert all((row["pilot_steps"] != "0") <= (row["chosen"] == "1") for row in rows)
    assert {row["status"] for row in rows} == {"arrived", "under way", "not entered"}
    changes = [time_per_km(chosen(s, "eco")) / time_per_km(chosen(s, "own")) - 1 for s in (0, 1)]
    change = results("chosen", "eco", 0.5)["against"]["own"]["time_s_per_km"]
    assert change["value"] == pytest.approx(100 * np.mean(changes))
    assert change["high"] - change["value"] == pytest.approx(635.3 * np.ptp(changes), rel=1e-3)
    counts = [results(group, "eco", 0.5)["vehicles"]["value"] for group in GROUPS]
    assert counts[0] + counts[1] == counts[2] and counts[1] > 0
    first_lines = Path("out/report.html").read_text().partition("<h1>")[2].split("</p>")[0]
    cost = results("chosen", "eco", 0.5)["against"]["sigma-0"]["time_s_per_km"]["value"]
    assert "fuel by the physical meter" in first_lines and f"take {abs(cost):.1f} ±" in first_lines
    assert results("all", "eco", 1)["against"]["own"]["physical_g_per_km"]["value"] < 0


def test_the_figures_are_sumos_own(cli, theirs):
    """Some drivers here cannot see a light in time, and the others then cannot stop for them."""
    rash = '<vType id="DEFAULT_VEHTYPE" tau="0.1" decel="3" emergencyDecel="3.5" sigma="0.9"/>'
    stopper = """<vType id="stopper" decel="9" apparentDecel="1"/>
        <trip id="s" type="stopper" depart="0" from="in" to="out"/>"""
    flow = '<flow id="f" from="in" to="out" period="1" end="99" departSpeed="max"/>'
    path = theirs(rash + stopper + flow, **{"collision.action": "warn", "time-to-teleport": -1})
    cli("network", path, "--seeds", 1, "--share", 0.0001, "--no-report", *SHORT)
    options = "--step-length=0.1 --end=50 --seed=0 --tripinfo-output.write-unfinished --precision=6"
    outputs = "--tripinfo=trips.xml --statistic-output=all.xml --device.emissions.probability=1"
    shell(installation.binary("sumo"), "-c", path, *options.split(), *outputs.split())
    trips, totals = (ElementTree.parse(name).getroot() for name in ("trips.xml", "all.xml"))
    fuel = sum(float(trip.find("emissions").get("fuel_abs")) for trip in trips)
    metres = sum(float(trip.get("routeLength")) for trip in trips)
    own = results("all", "own", 0.0001)
    for measure, theirs_, scale in (("co2_g", "CO2_abs", 1), ("nox_mg", "NOx_abs", 1000)):
        emitted = scale * sum(float(trip.find("emissions").get(theirs_)) for trip in trips)
        assert own[f"{measure}_per_km"]["value"] == pytest.approx(emitted / metres, rel=0.01)
    assert own["arrived"]["value"] == sum(float(trip.get("arrival")) > 0 for trip in trips) > 0
    assert own["fuel_g_per_km"]["value"] == pytest.approx(fuel / metres, rel=0.01)
    assert own["not_entered"]["value"] == int(totals.find("vehicles").get("waiting")) > 0
    assert own["collisions"]["value"] == int(totals.find("safety").get("collisions")) > 0
    assert own["emergency_brakings"]["value"] == int(totals.find("safety").get("emergencyBraking"))
    assert own["emergency_brakings"]["value"] > 0


def test_it_resumes_and_refuses_another_experiments_folder(cli, theirs):
    electric = '<vType id="DEFAULT_VEHTYPE" emissionClass="Energy/unknown"/>'
    command = "network", theirs(electric + FLOW), "--seeds", 1, "--no-report", *SHORT
    first = cli(*command)
    assert "SUMO Wh/km" in first.out
    kept = Path("out/parts/000000.json").stat().st_mtime_ns
    Path("out/parts/000002.json").write_text("cut short")
    again = cli(*command, "--jobs", 2)
    assert again.out == first.out and "damaged" in again.err
    assert Path("out/parts/000000.json").stat().st_mtime_ns == kept
    theirs(FLOW)
    assert "route-files" in cli(*command, status=2).err


@pytest.mark.parametrize(
    ("files", "arguments", "message"),
    [
        ({"mesosim": "true"}, [], "mesosim"),
        ({"routes": '<vType id="slow" actionStepLength="1"/>' + FLOW}, [], "'slow'"),
        ({"routes": '<trip id="t" depart="0" from="nowhere" to="out"/>'}, [], "nowhere"),
        ({"no-such-option": 1}, [], "no-such-option"),
        ({"r": "gone.xml"}, [], "gone.xml"),
        ({}, ["--policy", "dqn"], "no policy 'dqn'"),
        ({}, ["--share", "20"], "at most 1"),
        ({}, ["--slower", "90"], "such as 0.9"),
        ({}, ["--types", "lorry*"], "There are DEFAULT_"),
        ({}, ["--classes", "bicycle"], "no motor vehicle has 'bicycle'"),
        ({}, ["--gui", "--shard", "1/2"], "leave out --cluster and --shard"),
    ],
)
def test_what_cannot_run_is_refused_at_the_start(cli, theirs, files, arguments, message):
    assert message in cli("network", theirs(**files), *arguments, *SHORT, status=2).err
    assert not Path("out").exists()


def test_a_greater_share_holds_the_vehicles_of_a_smaller():
    few, many = ({n for n in range(5000) if is_chosen(3, f"car{n}", f)} for f in (0.2, 0.5))
    assert few < many and len(few) == pytest.approx(1000, abs=90)


def test_the_town_runs_and_the_other_commands_point_to_it(cli):
    assert "the pilot drove" in cli("network", "town", "--seeds", 1, "--no-report", *SHORT).out
    for command in ("sweep", "run --policy eco", "train --policy eco"):
        assert "safeskip network" in cli(*command.split(), "commute", status=2).err
    with pytest.raises(InputError, match="Autopilot"):
        Scenario("commute").monitor("eco")


@pytest.mark.long
def test_the_gui_shows_the_same_run(cli, theirs, display):
    command = "network", theirs(), "--seeds", 1, "--no-report", *SHORT, "--seconds", 8
    assert cli(*command, "--gui", "--delay", 0, "--out", "shown").out == cli(*command).out


def test_parking_is_no_travel_and_each_energy_is_per_km_of_its_own_vehicles(cli, theirs):
    routes = """<vType id="battery" emissionClass="Energy/unknown"/>
        <trip id="=parks" depart="0" from="in" to="out">
            <stop lane="in_0" endPos="40" duration="30" parking="true"/></trip>
        <trip id="electric" type="battery" depart="2" from="in" to="out"/>"""
    cli("network", theirs(routes), "--seeds", 1, "--share", 1, "--no-report", *SHORT)
    own = {row["vehicle"]: row for row in read_rows("out/vehicles.csv") if row["driver"] == "own"}
    assert float(own["'=parks"]["time_s"]) == pytest.approx(50 - 30, abs=0.5)
    for name, used in (("'=parks", "fuel_g"), ("electric", "electricity_wh")):
        per_km = 1000 * float(own[name][used]) / float(own[name]["distance_m"])
        assert results("all", "own", 1)[f"{used}_per_km"]["value"] == pytest.approx(per_km)


def test_road_is_piloted_by_eco_unless_told_otherwise(cli, theirs):
    cli("network", theirs(), "--scenario", "road", "--seeds", 1, "--no-report", *SHORT)
    assert {row["driver"] for row in read_rows("out/vehicles.csv")} == {"own", "sigma-0", "eco"}


def test_a_comma_in_the_path_is_named_as_the_cause(theirs):
    path = theirs()
    with pytest.raises(InputError, match="splits paths at commas"):
        Configuration(path.parent.rename(path.parent.with_name("a, b")) / path.name)


def test_a_steady_road_has_nothing_to_save(cli, tmp_path):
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


@pytest.mark.parametrize(
    "files",
    [
        "my.rou.xml, more/b.xml",
        " my.rou.xml ,\n  {folder}/more/b.xml",
        "{folder}/my.rou.xml , {folder}/more/b.xml",
    ],
)
def test_a_list_of_files_may_have_spaces(theirs, files, tmp_path):
    folder = theirs().parent
    (folder / "more").mkdir()
    (folder / "more/b.xml").write_text('<routes><trip id="b" depart="0" from="out"/></routes>')
    configuration = Configuration(theirs(r=files.format(folder=escape(str(folder)))))
    assert len(configuration.checksums()["route-files"]) == 2
    with configuration.arguments(0) as arguments, started("libsumo", arguments) as sumo:
        sumo.simulationStep()
        assert "b" in sumo.vehicle.getIDList()


def test_types_and_classes_a_warm_up_and_the_slower_driver(cli, tmp_path):
    """One vehicle on each of four lanes, all at the limit of 20 m/s but for the slower driver."""
    nodes, edge = straight(3000, 20)
    network(tmp_path, nodes, edge.replace("/>", ' numLanes="4"/>'))
    kinds = {"van1": "delivery", "van[2]": "passenger", "car": "passenger", "van4": "passenger"}
    routes = [
        f"""<vType id="{name}" vClass="{kind}" sigma="0" speedDev="0" lcKeepRight="0"/>
        <trip id="{lane}" type="{name}" depart="0" from="road" departLane="{lane}" departSpeed="20"
            arrivalPos="{50 if name == "van4" else 3000}"/>"""
        for lane, (name, kind) in enumerate(kinds.items())
    ]
    Path("r.xml").write_text(f"<routes>{''.join(routes)}</routes>")
    Path("c.sumocfg").write_text('<c><n v="plain.net.xml"/><r v="r.xml"/><end v="15"/></c>')
    command = "network", "c.sumocfg", "--seeds", 1, "--share", 1, "--jobs", 1, "--out", "out"
    choice = "--types", "van*", "--classes", "passenger", "--slower", 0.9, "--no-report"
    assert "eco against slower" in cli(*command, *choice, "--warm-up", 10).out
    rows = read_rows("out/vehicles.csv")
    assert len(rows) == 4 * 3  # van4 arrived during the warm-up.
    for row in rows:
        is_chosen_ = row["type"] == "van[2]"
        speed = 18 if is_chosen_ and row["driver"] == "slower" else 20
        assert (row["chosen"], row["time_s"]) == (str(int(is_chosen_)), "5.0")
        assert float(row["distance_m"]) == pytest.approx(5 * speed, rel=0.01)
        assert row["pilot_steps"] == ("50" if is_chosen_ and row["driver"] == "eco" else "0")
    assert results("others", "slower", 1)["against"]["sigma-0"]["time_s_per_km"]["value"] == 0
    assert "leaves nothing" in cli(*command, "--warm-up", 15, status=2).err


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


@pytest.mark.long
def test_baselines_are_reused_only_where_they_would_come_out_the_same(cli, theirs):
    command = "network", theirs(), "--seeds", 1, "--share", 0.5, "--no-report", *SHORT
    command += "--seconds", 8
    cli(*command, "--slower", 0.9, "--out", "first")
    other = *command, "--slower", 0.8, "--policy", "rule"
    cli(*other)
    assert "took 2 runs" in cli(*other, "--baselines-from", "first", "--out", "reused").err
    assert Path("reused/vehicles.csv").read_bytes() == Path("out/vehicles.csv").read_bytes()
    for change, message in (
        (["--warm-up", 1], "warm_up is 0 there, 1 here"),
        (["--set", "vehicle.mass=900"], "vehicle.mass"),
        (["--out", "first", "--overwrite"], "where the results go"),
    ):
        assert message in cli(*other, "--baselines-from", "first", *change, status=2).err


@pytest.mark.parametrize("tailgating", [False, True])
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


@pytest.mark.parametrize(
    ("excess", "fails"), [([9], False), ([0, 0, 40, 0, 0], False), ([3, 4, 3, 2, 4], True)]
)
def test_only_an_excess_of_collisions_beyond_the_spread_fails_a_run(excess, fails):
    changes = {"collisions": mean(np.array(excess, float)), "emergency_brakings": mean(np.ones(1))}
    result = {"group": "all", "pilot": {}, "against": {"own": changes}}
    assert adds_collisions({"results": [result]}) == fails


def test_shards_status_merge_and_resume_give_the_files_of_one_run(cli, theirs):
    path = theirs()
    command = "network", path, "--seeds", 1, "--no-report", *SHORT, "--seconds", 8
    whole = cli(*command).out
    cli(*command, "--shard", "1/2", "--out", "a")
    assert "2 of 3 runs done" in cli("status", "a").out
    assert "run --shard 2/2" in cli("merge", "a", status=2).err
    cli(*command, "--shard", "2/2", "--out", "b")
    assert cli("merge", "a", "b", "--out", "merged", "--no-report").out == whole
    assert cli("resume", "a", "--no-report", "--jobs", 1).out == whole
    for name in ("vehicles.csv", "collisions.csv", "summary.json"):
        assert len({Path(folder, name).read_bytes() for folder in ("out", "a", "merged")}) == 1
    assert "holds a sweep" in cli("merge", "a", FIXTURES / "format-1/results", status=2).err
    theirs(FLOW.replace("0.9", "0.8"))
    assert "route-files" in cli("resume", "b", status=2).err


def test_the_runs_of_the_first_format_open_as_they_were(cli):
    stored = FIXTURES / "format-1" / "network"
    shutil.copytree(stored, "out")
    assert "6 of 6 runs done" in cli("status", "out").out
    same = "network", "town", "--seeds", 2, "--share", 0.5, *SHORT, "--seconds", 6, "--no-report"
    assert "overstated" in (said := cli("merge", "out").out) and Path("out/report.html").exists()
    assert cli(*same).out == said
    assert "earlier version" in cli(*same, "--slower", 0.9, status=2).err
    assert Path("out/vehicles.csv").read_bytes() == (stored / "vehicles.csv").read_bytes()

    def holds(new, old):
        if not isinstance(old, dict):
            return new == old
        return all(holds(new[key], value) for key, value in old.items())

    old, new = (json.loads(Path(folder, "summary.json").read_text()) for folder in (stored, "out"))
    new["results"] = [result for result in new["results"] if result["group"] != "others"]
    assert all(holds(*pair) for pair in zip(new.pop("results"), old.pop("results"), strict=True))
    assert holds(new, old)
    Path("out/parts/000002.json").unlink()
    for command in (["resume", "out"], same):
        assert "earlier version" in cli(*command, status=2).err
    assert len(list(Path("out/parts").iterdir())) == 5


def own_statuses():
    rows = read_rows("out/vehicles.csv")
    return {row["vehicle"]: row["status"] for row in rows if row["driver"] == "own"}


def test_an_edit_to_an_included_file_makes_another_experiment(cli, theirs):
    path = theirs('<include href="demand.xml"/>')
    (demand := path.with_name("demand.xml")).write_text(f"<routes>{FLOW}</routes>")
    command = "network", path, "--seeds", 1, "--no-report", *SHORT, "--seconds", 3
    cli(*command)
    cli(*command)
    demand.write_text(demand.read_text().replace("0.9", "0.1"))
    assert "route-files" in cli(*command, status=2).err


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("demand.xml", '<routes><trip id="t" depart="999" from="nowhere"/></routes>', "nowhere"),
        ("demand.xml", "<routes><trip", "demand.xml"),
        ("my.net.xml", "<net><edge", "SUMO cannot load"),
    ],
)
def test_an_error_that_sumo_would_pass_over_or_crash_on_is_refused(
    cli, theirs, name, text, message
):
    path = theirs('<trip id="late" depart="900" from="in"/><include href="demand.xml"/>')
    path.with_name("demand.xml").write_text("<routes/>")
    path.with_name(name).write_text(text)
    said = cli("network", path, *SHORT, status=2).err
    assert message in said and len(said.splitlines()) == 1


def test_a_saved_state_is_run_on_and_its_vehicles_arrive(cli, theirs):
    path = theirs(car("a", 10, 13, "out"))
    saving = "--step-length=0.1", "--save-state.times=2", "--save-state.files=state.xml"
    shell(installation.binary("sumo"), "-c", path, *saving)
    path = theirs("", **{"load-state": escape(str(Path("state.xml").absolute()))})
    cli("network", path, "--seeds", 1, "--no-report", *SHORT, "--seconds", 20)
    assert own_statuses() == {"a": "arrived"}


@pytest.mark.parametrize(
    ("option", "name", "reference"),
    [
        ("net-file", "my.net.xml", '<include href="more/a.xml"/>'),
        ("route-files", "my.rou.xml", "<include\n href = 'more/&#97;.xml'/>"),
        ("additional-files", "my.add.xml", '<calibrator id="c" edge="in" file="more/a.xml"/>'),
    ],
)
def test_files_are_followed_to_any_depth_from_any_input(theirs, option, name, reference):
    """The middle file is compressed, and names the last one relative to its own folder."""
    path = theirs()
    (more := path.with_name("more")).mkdir()
    path.with_name(name).write_text(f'<a><!-- <include href="none.xml"/> -->{reference}</a>')
    (more / "a.xml").write_bytes(gzip.compress('<a><include href="b.xml"/></a>'.encode("utf-16")))
    (more / "b.xml").write_text("<a/>")
    files = path.with_name(name), more / "a.xml", more / "b.xml"
    expected = [hashlib.sha256(file.read_bytes()).hexdigest() for file in files]
    assert Configuration(path).checksums()[option] == expected
    (more / "b.xml").write_text('<a><include href="../more/a.xml"/></a>')
    with pytest.raises(InputError, match=r"in a circle: .* → a\.xml → b\.xml → a\.xml"):
        Configuration(path).checksums()
    (more / "b.xml").unlink()
    with pytest.raises(InputError, match=r"a\.xml needs .*b\.xml"):
        Configuration(path).checksums()


def test_vehicles_that_sumo_removes_at_a_red_light_are_counted_as_removed(cli, theirs):
    """The light is red for 25 s. The first car waits there, and the second meets the green."""
    trips = [f'<trip id="at{t}" depart="{t}" from="in" to="out"/>' for t in (0, 18)]
    path = theirs("".join(trips), **{"time-to-teleport": 3, "time-to-teleport.remove": "true"})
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
def test_each_way_in_which_sumo_removes_a_vehicle(theirs, cause):
    routes, additional, options, statuses = REMOVALS[cause]
    path = theirs(routes, **options)
    path.with_name("my.add.xml").write_text(f"<additional>{additional}</additional>")
    design = Design(["eco"], [1.0], [0], seconds=6)
    comparison = Comparison(Configuration(path), load_settings("commute"), design)
    rows = comparison.simulate(design.runs[0]).vehicles
    found = {row["vehicle"]: row["status"].replace(" ", "-") for row in rows}
    assert found == dict(zip("ab", statuses.split(), strict=False))


def test_no_port_is_opened(cli, theirs, monkeypatch):
    """SUMO listens only if it is given a port, and ours would be one that we had bound."""
    commands, start = [], subprocess.Popen.__init__

    def record(process, command, *arguments, **options):
        commands.append(" ".join(map(str, command)))
        start(process, command, *arguments, **options)

    monkeypatch.setattr(subprocess.Popen, "__init__", record)
    monkeypatch.setattr(socket.socket, "bind", lambda *_: pytest.fail("a port was bound"))
    path = theirs(**{"remote-port": 8813})
    assert "remote-port left out" in cli("network", path, "--no-report", *SHORT, "--seconds", 1).err
    cli("sweep", "ex1", "--cases", 1, "--policies", "no-skip", "--jobs", 1, "--no-report")
    assert commands and not any("remote-port" in command for command in commands)


def test_the_meter_of_the_users_own_car_comes_first(cli, theirs):
    options = "--seeds", 1, "--share", 1, "--no-report", "--set", "vehicle.kind=electric"
    printed = " ".join(cli("network", theirs(), *options, *SHORT, "--seconds", 8).out.split())
    assert "driver physical Wh/km SUMO g/km" in printed
    assert printed.index("electricity by the physical meter") < printed.index("by SUMO's meter")
