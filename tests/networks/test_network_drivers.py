"""The drivers of chosen vehicles: SUMO's rivals to the pilot, and drivers with a reaction time."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support.commands import read_rows, shell

from safeskip.networks.comparison import Comparison
from safeskip.networks.runs import Design, Run
from safeskip.scenarios.loader import load_settings
from safeskip.sumo import installation
from safeskip.sumo.configuration import Configuration

ONE_SEED = "--seeds", 1, "--jobs", 1, "--no-report", "--out", "out"


def traffic(attributes="", children=""):
    """Return the routes of a car that is not chosen, and of a flow of the type av behind it."""
    return f"""<vType id="human" sigma="0" speedDev="0"/>
        <vType id="av" sigma="0" speedDev="0" accel="1.7" length="7" {attributes}>{children}</vType>
        <trip id="human" type="human" depart="0" from="in" to="out"/>
        <flow id="av" type="av" begin="6" from="in" to="out" period="8" end="99"/>"""


@pytest.mark.parametrize(
    ("rival", "routes"),
    [
        ("glosa", traffic(children='<param key="has.glosa.device" value="true"/>')),
        ("sumo-acc", traffic('carFollowModel="ACC"')),
        ("sumo-cacc", traffic('carFollowModel="CACC"')),
        ("sumo-idm", traffic('carFollowModel="IDM"')),
    ],
    ids=["glosa", "sumo-acc", "sumo-cacc", "sumo-idm"],
)
def test_a_rival_drives_as_if_the_users_files_had_named_it(write_configuration, rival, routes):
    options = "--step-length=0.1 --end=35 --precision=6 --tripinfo-output.write-unfinished"
    path = write_configuration(routes)
    shell(
        installation.binary("sumo"), "-c", path, *options.split(), "--tripinfo", path.parent / "t"
    )
    trips = ElementTree.parse(path.parent / "t").getroot()
    expected = {trip.get("id"): float(trip.get("routeLength")) for trip in trips}

    design = Design([rival], [1.0], [0], seconds=35, types=["av"])
    configuration = Configuration(write_configuration(traffic()))
    comparison = Comparison(configuration, load_settings("commute"), design)

    def distances(driver):
        rows = comparison.simulate(Run(0, 1.0, driver)).vehicles
        assert {row["type"] for row in rows} == {"human", "av"}
        assert not any(row["left_to_sumo"] for row in rows)
        return {row["vehicle"]: row["distance_m"] for row in rows}

    assert distances(rival) == pytest.approx(expected, abs=0.01)
    assert distances("sigma-0") != pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(
    "equipped", [{}, pytest.param({"device.glosa.explicit": "human"}, marks=pytest.mark.long)]
)
def test_each_run_of_a_process_equips_its_own_vehicles(write_configuration, equipped):
    design = Design(["glosa"], [1.0], [0], seconds=8)
    configuration = Configuration(write_configuration(traffic(), **equipped))
    for types in (["human"], ["av"]):
        chosen = design._replace(types=types)
        comparison = Comparison(configuration, load_settings("commute"), chosen)
        rows = comparison.simulate(Run(0, 1.0, "glosa")).vehicles
        assert [row["left_to_sumo"] for row in rows] == ["", ""]


def test_the_report_names_the_rivals_and_who_knew_the_signal_timing(
    cli, write_configuration, results
):
    policies = "--policy", "eco,glosa,sumo-idm", "--signal-range", 120, "--share", 0.5
    done = cli("network", write_configuration(), *policies, "--seconds", 9, *ONE_SEED)
    printed = " ".join(done.out.split())
    for driver in ("The pilot", "SUMO's GLOSA device"):
        assert f"{driver} used signal timing: it knew when a traffic light within 120 m" in printed
    assert (
        "glosa at 50 %, per km against SUMO's drivers" in printed and "SUMO's IDM model" in printed
    )
    assert results("chosen", "glosa", 0.5)["left_to_sumo"] == {}
    assert "pilot" not in results("chosen", "glosa", 0.5)


@pytest.mark.parametrize("types", [["--types", "av"], []], ids=["not chosen", "chosen"])
def test_drivers_keep_their_reaction_time_unless_they_are_chosen(cli, write_configuration, types):
    routes = """<vType id="human" actionStepLength="0.8"/><vType id="av"/>
        <trip id="human" type="human" depart="0" from="in" to="out"/>
        <trip id="av" type="av" depart="3" from="in" to="out"/>"""
    path = write_configuration(routes, **{"fcd-output": "fcd.xml", "precision": 6})
    done = cli("network", path, *types, "--share", 1, "--seconds", 16, "--keep-outputs", *ONE_SEED)
    assert "the ballistic update, which an actionStepLength switches on" in done.err
    piloted = {r["vehicle"]: r for r in read_rows("out/vehicles.csv") if r["driver"] == "eco"}
    assert int(piloted["av"]["driven"]) > 100
    assert (int(piloted["human"]["driven"]) > 100) == (not types)
    fcd = ElementTree.parse(Path("out/sumo-outputs/seed-0/share-1.0-eco/fcd.xml"))
    speeds = [float(sample.get("speed")) for sample in fcd.iterfind("*/vehicle[@id='human']")]
    decisions = np.flatnonzero(abs(np.diff(speeds[:100], 2)) > 1e-4)
    assert (set(np.diff(decisions) % 8) == {0}) == bool(types)
