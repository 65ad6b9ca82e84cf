"""Further meters in a sweep's tables, files and report."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support.commands import column, read_rows

from safeskip.driving.meters import PhysicalMeter
from safeskip.driving.vehicle import ElectricVehicle, PetrolVehicle
from safeskip.reports import sweep_tables
from safeskip.results.statistics import savings_per_km

PLAIN = ("--policies", "no-skip,bang-bang", "--jobs", 1)
QUICK = (*PLAIN, "--out", "out", "--no-report")


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.long
def test_meters_in_the_table_the_files_and_the_report(cli):
    """On the paper's coasting reading, HBEFA3 sees a loss and PHEMlight a saving."""
    options = "--cases", 4, "--set", "plant.zero_input=coast", "--set", "vehicle.mass=2000"
    options += "--meters", "PHEMlight/PC_G_EU4,physical,HBEFA3/PC_G_EU4"
    printed = " ".join(cli("sweep", "sine", *options, *PLAIN, "--out", "out").out.split())
    rows, result = read_rows("out/cases.csv"), summary()["policies"]["bang-bang"]
    assert list(rows[0])[-4:-2] == ["physical_g", "physical_over_limit"]
    assert column(rows, "hbefa3_pc_g_eu4_g") == pytest.approx(column(rows, "fuel_g"))

    def per_km(name, policy):
        return sum(column(rows, name, policy)) / sum(column(rows, "distance_m", policy))

    saved, lost = (
        100 * (1 - per_km(name, "bang-bang") / per_km(name, "no-skip"))
        for name in ("phemlight_pc_g_eu4_g", "fuel_g")
    )
    found = result["meters"]["PHEMlight/PC_G_EU4"]["saving_per_km_percent"]["of_total"]
    assert found["value"] == pytest.approx(saved) and saved > 0 > lost
    for text in (printed, Path("out/report.html").read_text()):
        assert (
            f"disagree in sign on bang-bang (saving per km): it saves {saved:.1f} % under" in text
        )
        assert f"uses {-lost:.1f} % more under HBEFA3" in text and f"{saved:.1f} ±" in text

    (row,) = read_rows_of(cli("run", "sine", *options, "--policy", "no-skip", "--out", "run").out)
    assert row == rows[0]
    speeds = column(read_rows("run/steps.csv"), "speed_mps")
    speeds.append(speeds[0] + float(row["speed_change_mps"]))
    used, over_limit = PhysicalMeter(PetrolVehicle(mass=2000)).score([np.array(speeds)])
    assert float(row["physical_g"]) == pytest.approx(used.item())
    assert int(row["physical_over_limit"]) == over_limit.item()


def read_rows_of(text):
    Path("printed.csv").write_text(text)
    return read_rows("printed.csv")


def test_meters_that_agree_are_not_said_to_disagree(cli):
    options = "--cases", 2, "--meters", "HBEFA3/PC_D_EU4"
    printed = cli("sweep", "sine", *options, *QUICK).out
    assert "HBEFA3/PC_D_EU4" in printed and "disagree" not in printed


@pytest.mark.parametrize(("spread", "said"), [(0.4, True), (0.6, False), (None, True)])
def test_meters_disagree_only_beyond_their_intervals(cli, spread, said):
    """A single case has no interval, and its readings are exact."""
    cli("sweep", "sine", "--cases", 1, *QUICK)
    found = summary()
    result = found["policies"]["bang-bang"]
    ours, theirs = result["meters"]["physical"], result
    loss = {"value": -0.5, "low": spread and -0.5 - spread, "high": spread and -0.5 + spread}
    ours["saving_per_km_percent"]["of_total"] = loss
    theirs["fuel_saving_per_km_percent"]["of_total"] = {"value": 3, "low": 2, "high": 4}
    ours["saving_percent"] = None
    assert any("disagree" in remark for remark in sweep_tables.remarks(found)) == said


def test_an_electric_class_gets_a_figure_and_what_it_cannot_follow_is_left_out(cli):
    options = "--set", "emission_class=Energy/unknown", "--meters", "MMPEVEM/VW_ID3"
    printed = cli("sweep", "ex1", "--cases", 3, *options, *QUICK).out
    rows, meters = read_rows("out/cases.csv"), summary()["policies"]["no-skip"]["meters"]
    total = sum(column(rows, "energy_unknown_wh", "no-skip"))
    assert meters["Energy/unknown"]["used"]["total"] == pytest.approx(total) and total > 0
    missed = [row for row in rows if row["mmpevem_vw_id3_over_limit"] != "0"]
    assert missed and missed == [row for row in rows if not row["mmpevem_vw_id3_wh"]]
    assert meters["MMPEVEM/VW_ID3"]["cases_not_scored"] == len(column(missed, "case", "no-skip"))
    assert "Wh/km" in printed and "could not follow" in printed


def test_the_interval_per_km_against_the_bootstrap():
    rng = np.random.default_rng(0)
    far = rng.gamma(3, 1, 400)
    near, baseline = far * rng.normal(0.95, 0.05, 400), far * rng.gamma(9, 5, 400)
    used, draws = baseline * rng.normal(0.8, 0.2, 400), rng.integers(400, size=(5000, 400))
    u, b, n, f = (values[draws].sum(1) for values in (used, baseline, near, far))
    expected = np.percentile(100 * (1 - (u / n) / (b / f)), [2.5, 97.5])
    found = savings_per_km(used, baseline, near, far)["of_total"]
    assert [found["low"], found["high"]] == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ex1 --meters fysical", "Did you mean physical?"),
        ("ex1 --meters physical,physical", "listed twice"),
        ("ex1 --meters fastsim:gone.yaml", "no file 'gone.yaml'"),
        ("ex1 --meters fastsim-hybrid", "'.[fastsim]'"),
        ("ex1 --set vehicle.mass=0", "vehicle.mass"),
        ("ex1 --set vehicle.regeneration=0.5", "add 'kind: electric'"),
        ("ex1 --set vehicle.engine_efficiency=[[0.5,0.3]]", "end at 1"),
        ("pendulum --meters physical", "a plant of matrices has none"),
    ],
)
def test_bad_meters_get_one_message(cli, monkeypatch, arguments, message):
    monkeypatch.setitem(sys.modules, "fastsim", None)
    done = cli("sweep", *arguments.split(), status=2)
    assert message in done.err and done.err.count("\n") == 1 and not list(Path().iterdir())


def test_a_traces_runs_are_named_and_its_grade_is_metered(cli):
    """The front car holds 20 m/s, 33 m ahead of the ego car, and meets a slope of 4 % at 10 s."""
    lines = ["run,time_s,speed_mps,grade_percent"]
    for name, steps, grade in (("level", 300, 0), ("=hill", 200, 4)):
        lines += [f"{name},{t / 10},20,{grade * (t >= 100)}" for t in range(steps + 1)]
    Path("drive.csv").write_text("\n".join(lines))
    options = "--trace", "drive.csv", "--set", "plant.operating_spare_gap=0.001"
    printed = cli("sweep", "road", *options, "--set", "vehicle.kind=electric", *QUICK).out
    assert "2 × 200 to 300 steps" in printed and "grade counts in physical" in printed
    level, hill = read_rows("out/cases.csv")[1::2]
    assert (level["run"], hill["run"]) == ("level", "'=hill")
    assert float(hill["fuel_g"]) == pytest.approx(float(level["fuel_g"]) * 2 / 3, rel=1e-3)
    climbing = ElectricVehicle().rate(np.full(2, 20.0), 0, np.array([0, 0.04]))
    expected = climbing @ [9.9 + 33 / 20, 10.1 - 33 / 20]  # A step has the grade at its end.
    assert float(hill["physical_wh"]) == pytest.approx(expected, rel=0.001)


@pytest.mark.long
def test_the_meter_of_the_users_own_car_leads_the_tables_and_the_report(cli):
    Path("car.yaml").write_text("extends: sine\nvehicle: {kind: electric, mass: 1750}")
    heading, header, _, row, *rest = cli(
        "sweep", "car.yaml", "--cases", 3, *PLAIN, "--out", "out"
    ).out.splitlines()
    rows = read_rows("out/cases.csv")
    used, baseline = (column(rows, "physical_wh", name) for name in ("bang-bang", "no-skip"))
    mean, saving = f"{np.mean(used):.2f} ±", f"{100 * (1 - sum(used) / sum(baseline)):.1f} ±"
    assert "physical meter of your electric car" in heading and "electricity Wh/case" in header
    assert mean in row and saving in row
    meters = [line.split()[0] for line in rest if line.startswith(("physical", "HBEFA3"))]
    assert meters[:2] == ["physical", "HBEFA3/PC_G_EU4"]
    report = Path("out/report.html").read_text()
    assert mean in report.partition("Under each meter")[0] and "electricity saved" in report
    assert any(f"{case:.4g} under bang-bang, in Wh" in report for case in used)
    assert "fuel g/case" in cli("sweep", "sine", "--cases", 1, *QUICK, "--overwrite").out
