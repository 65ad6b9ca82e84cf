"""The evidence of a comparison: kept outputs, trajectories, speeds and times to collision.

SUMO's own outputs of the same runs are the judge.
"""

import gzip
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from small_networks import network, straight
from support.commands import read_rows

from safeskip.networks.runs import RunStore
from safeskip.reports.network_diagram import _segments

ONE_SEED = "--seeds", 1, "--jobs", 1, "--out", "out"
OUTPUTS = Path("out/sumo-outputs/seed-0")
SSM = {"device.ssm.probability": 1, "device.ssm.file": "ssm.xml", "device.ssm.measures": "TTC"}


def samples(path):
    """Read an FCD file as {(step, vehicle): attributes}. SUMO labels the first step 0.0."""
    return {
        (round(10 * float(step.get("time"))) + 1, vehicle.get("id")): vehicle.attrib
        for step in ElementTree.parse(path).getroot()
        for vehicle in step
    }


def kept_files(folder):
    """Read the kept outputs, less the comments in which SUMO notes the date and its options."""
    root = Path(folder, "sumo-outputs")
    return {
        path.relative_to(root): re.sub(r"<!--.*?-->", "", path.read_text(), flags=re.DOTALL)
        for path in root.rglob("*.xml")
    }


def test_outputs_are_kept_for_each_run_and_agree_with_the_figures(
    cli, write_configuration, results
):
    wanted = {"fcd-output": "fcd.xml", "tripinfo-output": "trips.xml.gz", "precision": 6}
    routes = '<flow id="f" from="in" to="out" period="4" end="99" departSpeed="max"/>'
    path = write_configuration(routes, **wanted, **SSM, **{"device.ssm.thresholds": 9})
    before = sorted(path.parent.iterdir())
    command = "network", path, "--share", 1, "--seconds", 45, "--keep-outputs", "--no-report"
    cli(*command, *ONE_SEED)
    assert sorted(path.parent.iterdir()) == before
    rows = read_rows("out/vehicles.csv")
    for driver, name in {"own": "own", "eco": "share-1.0-eco"}.items():
        names = {"fcd.xml", "trips.xml.gz", "ssm.xml", "edges.xml", "loop.xml"}
        assert {file.name for file in (OUTPUTS / name).iterdir()} == names
        trips = ElementTree.parse(gzip.open(OUTPUTS / name / "trips.xml.gz")).getroot()  # noqa: SIM115
        arrived = {r["vehicle"] for r in rows if (r["driver"], r["status"]) == (driver, "arrived")}
        assert arrived == {trip.get("id") for trip in trips} != set()
        fcd = samples(OUTPUTS / name / "fcd.xml")
        moved = [(step, vehicle) for step, vehicle in fcd if (step - 1, vehicle) in fcd]
        speeds = [float(fcd[key]["speed"]) for key in moved]
        result = results("all", driver, 1)
        assert result["speed_mps"]["value"] == pytest.approx(np.mean(speeds), rel=1e-5)
        assert result["speed_spread_mps"]["value"] == pytest.approx(np.std(speeds), rel=1e-5)
        conflicts = ElementTree.parse(OUTPUTS / name / "ssm.xml").iterfind("conflict/minTTC")
        smallest = min(float(conflict.get("value")) for conflict in conflicts)
        assert result["least_ttc_s"] == pytest.approx(smallest, rel=0.01)

    diagram, fcd = RunStore(Path("out")).diagrams()["eco"], samples(OUTPUTS / name / "fcd.xml")
    drawn = {
        (10 * (trajectory["start_s"] + second), trajectory["vehicle"]): position / 10
        for trajectory in diagram["trajectories"]
        for second, position in enumerate(trajectory["positions_dm"])
    }
    straight_on = {key: float(fcd[key]["x"]) for key in fcd if key[0] % 10 == 0}
    assert drawn == pytest.approx(straight_on, abs=0.2)
    (light,) = diagram["lights"]
    assert light["states"] == "r" * 25 + "G" * 15 + "y" * 3 + "r" * 2
    assert light["position_m"] == pytest.approx(150, abs=0.2)


@pytest.mark.long
def test_outputs_follow_their_runs_through_shards_merge_resume_and_reused_baselines(
    cli, write_configuration
):
    path = write_configuration(**{"fcd-output": "fcd.xml", "summary-output": "stdout"})
    plain = "network", path, "--seconds", 6, "--share", 1, "--no-report", *ONE_SEED
    command = *plain, "--keep-outputs"
    assert "summary-output left out" in cli(*command).err
    cli(*command, "--shard", "1/2", "--out", "a")
    cli(*command, "--shard", "2/2", "--out", "b")
    cli("merge", "a", "b", "--out", "merged", "--no-report")
    cli("resume", "a", "--no-report", "--jobs", 1)
    assert "took 2 runs" in cli(*command, "--baselines-from", "out", "--out", "reused").err
    expected = kept_files("out")
    assert len(expected) == 3 * 3
    assert all(kept_files(folder) == expected for folder in ("a", "merged", "reused"))
    assert "both" in cli(*plain, "--baselines-from", "out", "--out", "other", status=2).err
    cli(*plain, "--out", "plain")
    assert not Path("plain/sumo-outputs").exists()
    assert Path("plain/vehicles.csv").read_bytes() == Path("out/vehicles.csv").read_bytes()


@pytest.mark.parametrize(
    ("named", "edges"), [(None, ["out"]), ("through", ["in", "out"]), ("in", ["in"])]
)
def test_the_busiest_route_is_drawn_unless_one_is_named(cli, write_configuration, named, edges):
    routes = """<route id="through" edges="in out"/><vehicle id="v" route="through" depart="0"/>
        <flow id="f" from="out" to="out" period="2" end="99"/>"""
    route = ["--route", named] if named else []
    cli("network", write_configuration(routes), *route, "--seconds", 6, "--no-report", *ONE_SEED)
    diagrams = RunStore(Path("out")).diagrams()
    assert {driver: d["edges"] for driver, d in diagrams.items()} == {
        "sigma-0": edges,
        "eco": edges,
    }


def test_a_line_that_passes_the_end_of_a_ring_leaves_and_enters():
    trajectory = {"start_s": 3, "positions_dm": [900, 980, 60], "speeds_dmps": [70, 90, 70]}
    pieces, speeds = _segments(trajectory, {"length_m": 100.0, "is_ring": True})
    assert pieces.tolist() == [[[3, 90], [4, 98]], [[4, 98], [5, 106]], [[4, -2], [5, 6]]]
    assert speeds == pytest.approx([8, 8, 8])


@pytest.mark.long
def test_one_calm_car_calms_the_shipped_ring(cli, results):
    printed = " ".join(cli("network", "ring", *ONE_SEED).out.split())
    assert results("chosen", "calm", 1)["vehicles"]["value"] == 1
    assert results("all", "calm", 1)["vehicles"]["value"] == 22
    changes = results("all", "calm", 1)["against"]["own"]
    assert changes["speed_spread_mps"]["value"] < -80 and changes["speed_mps"]["value"] > 0
    assert changes["physical_g_per_km"]["value"] < -30
    assert "spread of speeds from" in printed and "used signal timing" not in printed
    assert "calm in 1 of 22 vehicles" in printed and "100 %" not in printed
    assert "own drivers do not dawdle" in printed and "±" not in printed
    diagram = RunStore(Path("out")).diagrams()["calm"]
    assert (diagram["is_ring"], diagram["length_m"], len(diagram["trajectories"])) == (
        True,
        260,
        22,
    )
    assert "The route is a ring" in Path("out/report.html").read_text()
    assert Path("out/figures/time-space.png").exists()


def test_a_share_on_the_ring_is_of_all_its_cars(cli, results):
    options = "--share", 1, "--policy", "sumo-acc", "--warm-up", 0, "--seconds", 2, "--no-report"
    cli("network", "ring", *options, *ONE_SEED)
    assert results("chosen", "sumo-acc", 1)["vehicles"]["value"] == 22


def test_a_meter_leaves_out_vehicles_of_another_kind_and_says_so(cli, tmp_path, results):
    network(tmp_path, *straight(900, 20))
    Path("r.xml").write_text(
        """<routes><vType id="lorry" vClass="trailer"/><vType id="car"/>
        <vType id="bus" vClass="bus" emissionClass="Energy/unknown" mass="14000"/>
        <vType id="battery" emissionClass="Energy/unknown"/>"""
        + "".join(
            f'<trip id="{name}" type="{name}" depart="{4 * place}" from="road"/>'
            for place, name in enumerate(["car", "battery", "lorry", "bus"])
        )
        + "</routes>"
    )
    Path("c.sumocfg").write_text('<c><n v="plain.net.xml"/><r v="r.xml"/></c>')
    meters = "--meters", "physical,Energy/unknown,HBEFA3/HDV_D_EU4"
    done = cli("network", "c.sumocfg", *meters, "--seconds", 20, "--no-report", *ONE_SEED)
    own = {row["vehicle"]: row for row in read_rows("out/vehicles.csv") if row["driver"] == "own"}
    for column, metered in {
        "physical_g": {"car"},
        "energy_unknown_wh": {"car", "battery"},
        "hbefa3_hdv_d_eu4_g": {"lorry"},
    }.items():
        assert {name for name, row in own.items() if row[column]} == metered
        used, metres = (sum(float(own[n][key]) for n in metered) for key in (column, "distance_m"))
        per_km = results("all", "own", 0.2)[f"{column}_per_km"]["value"]
        assert per_km == pytest.approx(1000 * used / metres)
    left_out = json.loads(Path("out/summary.json").read_text())["not_metered"]
    assert left_out["physical"] == ["battery cars", "lorries and buses"]
    assert "physical left out battery cars, lorries and buses" in " ".join(done.out.split())


@pytest.mark.parametrize("is_random", [False, True])
def test_figures_that_do_not_vary_are_explained(cli, write_configuration, is_random):
    spread = 'sigma="0.9" speedDev="0.2"' if is_random else 'sigma="0" speedDev="0"'
    routes = f'<vType id="car" {spread}/><trip id="one" type="car" depart="0" from="in" to="out"/>'
    options = "--share", 1, "--seeds", 2, "--seconds", 20, "--no-report", "--jobs", 1
    printed = " ".join(cli("network", write_configuration(routes), *options).out.split())
    assert ("the intervals round to ± 0.0" in printed) != is_random
    assert ("own drivers do not dawdle" in printed) != is_random
