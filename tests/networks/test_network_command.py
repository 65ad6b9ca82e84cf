"""The command network: the vehicles that it chooses, and the results that it reports."""

import json
from pathlib import Path

import numpy as np
import pytest
from small_networks import network, straight
from support.commands import column, read_rows

from safeskip import InputError, Scenario
from safeskip.networks.runs import RunStore, is_chosen
from safeskip.networks.summary import GROUPS, adds_collisions
from safeskip.reports.network_tables import findings, legend, reassurance, remarks
from safeskip.results.statistics import mean
from safeskip.studies.plan import Plan

SHORT = "--seconds", 50, "--jobs", 1, "--out", "out"


@pytest.mark.long
def test_it_pairs_seeds_reports_and_writes_nothing_beside_the_users_files(
    cli, write_configuration, results
):
    path = write_configuration(
        **{"tripinfo": "trips.xml", "log": "log.txt", "step-length": 0.5, "seed": 7}
    )
    before = sorted(path.parent.iterdir())
    done = cli("network", path, "--share", "1,0.5", "--seeds", 2, *SHORT)
    assert sorted(path.parent.iterdir()) == before
    assert {p.name for p in Path().iterdir()} == {"out", path.parent.name}
    for override in ("step-length 0.5 → 0.1", "seed 7", "tripinfo"):
        assert override in done.err and override in Path("out/report.html").read_text()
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


def test_the_report_tells_broken_assumptions_and_changes_that_may_be_chance(cli):
    cli("network", "town", "--seeds", 1, "--no-report", *SHORT, "--seconds", 15)
    summary = json.loads(Path("out/summary.json").read_text())
    piloted = {r["group"]: r for r in summary["results"] if r["driver"] == "eco"}
    assert reassurance(summary) == "The pilot added no collisions or emergency brakings."
    piloted["all"]["against"]["own"]["collisions"] = {"value": 0.4, "low": -0.3, "high": 1.1}
    assert reassurance(summary).startswith("There were more collisions")

    time_change = piloted["chosen"]["against"]["sigma-0"]["time_s_per_km"]
    time_change.update(value=1.0, low=0.5, high=1.5)
    assert findings(summary)[0].endswith("1.0 ± 0.5 % more time.")
    time_change.update(low=-1.0, high=3.0)
    assert findings(summary)[0].endswith("1.0 ± 2.0 % more time (which may be chance).")

    piloted["chosen"]["handovers"] = {"lane change": 7}
    assert "None of them means that an assumption" in remarks(summary)[0]
    piloted["chosen"]["handovers"] |= {"new leader": 2, "outside W": 3}
    assert "In 5 of them (new leader, outside W), an assumption" in remarks(summary)[0]


def test_a_larger_share_holds_the_vehicles_of_a_smaller():
    few, many = ({n for n in range(5000) if is_chosen(3, f"car{n}", f)} for f in (0.2, 0.5))
    assert few < many and len(few) == pytest.approx(1000, abs=90)


def test_the_town_runs_and_the_other_commands_point_to_it(cli):
    assert "the pilot drove" in cli("network", "town", "--seeds", 1, "--no-report", *SHORT).out
    for command in ("sweep", "run --policy eco", "train --policy eco"):
        assert "safeskip network" in cli(*command.split(), "commute", status=2).err
    with pytest.raises(InputError, match="Autopilot"):
        Scenario("commute").monitor("eco")


@pytest.mark.long
def test_the_gui_shows_the_same_run(cli, write_configuration, display):
    command = "network", write_configuration(), "--seeds", 1, "--no-report", *SHORT, "--seconds", 8
    assert cli(*command, "--gui", "--delay", 0, "--out", "shown").out == cli(*command).out


def test_road_is_piloted_by_eco_by_default(cli, write_configuration):
    cli("network", write_configuration(), "--scenario", "road", "--seeds", 1, "--no-report", *SHORT)
    assert {row["driver"] for row in read_rows("out/vehicles.csv")} == {"own", "sigma-0", "eco"}


def test_types_and_classes_a_warm_up_and_the_slower_driver(cli, tmp_path, results):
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


@pytest.mark.parametrize(
    ("excess", "fails"), [([9], False), ([0, 0, 40, 0, 0], False), ([3, 4, 3, 2, 4], True)]
)
def test_only_an_excess_of_collisions_beyond_the_spread_fails_a_run(excess, fails):
    changes = {"collisions": mean(np.array(excess, float)), "emergency_brakings": mean(np.ones(1))}
    result = {"group": "all", "pilot": {}, "against": {"own": changes}}
    assert adds_collisions({"results": [result]}) == fails


def test_the_meter_of_the_users_own_car_comes_first(cli, write_configuration):
    options = "--seeds", 1, "--share", 1, "--no-report", "--set", "vehicle.kind=electric"
    printed = " ".join(
        cli("network", write_configuration(), *options, *SHORT, "--seconds", 8).out.split()
    )
    assert "driver physical Wh/km SUMO g/km" in printed
    assert printed.index("electricity by the physical meter") < printed.index("by SUMO's meter")


@pytest.mark.parametrize(
    ("options", "policy"),
    [
        (["--vary", "plant.time_price=2"], "calm"),
        (["--vary", "plant.time_price=2", "--set", "policies=[rule]"], "rule"),
        (["--vary", "policies=[rule]"], "rule"),
        pytest.param(["--vary", "seed=1", "--scenario", "road"], "eco", marks=pytest.mark.long),
    ],
)
def test_a_study_records_the_policy_that_its_runs_use(cli, options, policy):
    brief = "--seeds", 1, "--warm-up", 0, "--seconds", 2, "--no-report"
    cli("network", "ring", *options, *SHORT, *brief)
    (run,) = Plan.load(Path("out")).runs
    stored = RunStore(Path("out", run.folder)).identity["scenario"]
    assert run.settings == stored and stored["policies"] == [policy]


def test_the_legend_names_each_driver_of_the_tables():
    summary = {"types": ["av"], "classes": [], "slower": None, "policies": ["calm", "glosa", "eco"]}
    text = legend(summary | {"seeds": [0, 1]})
    assert "the type av can be chosen" in text
    assert all(name in text for name in ("(own)", "(sigma-0)", "(glosa)", "pilot (calm, eco)"))


@pytest.mark.long
def test_a_study_takes_earlier_baselines_once_for_each_run(cli):
    command = "network", "ring", *SHORT, "--seeds", 1, "--warm-up", 0, "--seconds", 2, "--no-report"
    cli(*command, "--out", "first")
    said = cli(*command, "--vary", "plant.time_price=2,3", "--baselines-from", "first").err
    assert said.count("took ") == said.count("took 2 runs from first") == 2
