"""The time gap beside each saving, the baseline that is given the same gap, and the gap's price."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support.commands import ROOT, column, read_rows, shell

from safeskip.driving.cars import usual_time_gaps
from safeskip.driving.front_cars import Town

QUICK = ("--jobs", 1, "--no-report")


def results(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())["policies"]


def test_time_gaps_count_only_while_the_traffic_flows():
    speeds = np.r_[np.full(101, 10.0), np.full(500, 8.0)]
    gaps = np.r_[np.linspace(10, 30, 101), np.full(500, 80.0)]
    assert usual_time_gaps(gaps, speeds) == pytest.approx((2.0, 2.9))
    assert usual_time_gaps(gaps[101:], speeds[101:]) == (None, None)


def test_behind_a_steady_car_the_gap_is_the_operating_points_and_nothing_is_saved(cli):
    Path("steady.csv").write_text("time_s,speed_mps\n" + "".join(f"{t},20\n" for t in range(31)))
    options = "--trace", "steady.csv", "--policies", "no-skip,eco,idm-same-gap"
    printed = cli("sweep", "road", *options, "--out", "out", *QUICK).out
    assert printed.count("1.9 / 1.9") == 6  # (4 + 1.2 × 20 + 10) / 20, thrice in each table
    saved = results()["eco"]["same_gap"]["meters"]["physical"]["saving_per_km_percent"]
    assert saved["of_total"]["value"] == pytest.approx(0, abs=0.1)


def test_the_idm_gets_the_mean_gap_of_the_policy_before_it_in_each_case(cli):
    options = "--steps", 600, "--policies", "eco,bang-bang,idm-same-gap"
    printed = cli("sweep", "road", *options, "--cases", 3, "--out", "out", *QUICK).out
    rows = read_rows("out/cases.csv")
    gaps = {name: column(rows, "mean_gap_m", name) for name in results()}
    assert gaps["idm-same-gap"] == pytest.approx(gaps["bang-bang"], rel=0.005)
    assert gaps["idm-same-gap"] != pytest.approx(gaps["eco"], rel=0.05)

    ours, theirs = (
        sum(column(rows, "physical_g", name)) / sum(column(rows, "distance_m", name))
        for name in ("bang-bang", "idm-same-gap")
    )
    (line,) = [line for line in printed.splitlines() if "same gap %" in line][1:]
    assert f" {100 * (1 - ours / theirs):.1f} ±" in line and "no headway" not in printed

    cli("sweep", "road", *options, "--cases", 1, "--out", "alone", *QUICK)
    assert read_rows("alone/cases.csv") == rows[:3]


def test_a_gap_that_the_idm_cannot_be_given_is_reported(cli):
    """Behind a standing car, the IDM closes up whatever its headway."""
    Path("queue.csv").write_text("time_s,speed_mps\n" + "".join(f"{t},0\n" for t in range(31)))
    options = "--trace", "queue.csv", "--policies", "no-skip,idm-same-gap"
    assert "In 1 of 1 cases, no headway" in cli("sweep", "road", *options, *QUICK).out


def test_the_idm_needs_a_policy_to_match(cli):
    assert "listed before it" in cli("run", "road", "--policy", "idm-same-gap", status=2).err


@pytest.mark.parametrize("seed", range(5))
def test_town_driving_stops_and_keeps_its_bounds_and_its_beginning(seed):
    pattern = Town(acceleration=(-1.0, 0.8))
    long, short = (pattern.speeds(np.random.default_rng(seed), count) for count in (9000, 900))
    assert np.array_equal(long[:900], short) and long.min() == 0 and 8 < long.max() < 25
    assert [np.diff(long).min(), np.diff(long).max()] == pytest.approx([-0.1, 0.08])


@pytest.mark.long
def test_recorded_drives_are_scored_although_only_one_loses_the_guarantee(tmp_path):
    pytest.importorskip("fastsim")
    for name, drop in (("calm", 0), ("jolt", 1)):
        lines = (f"{t / 10},{20 - drop * (t >= 100)}\n" for t in range(200))
        (tmp_path / f"{name}.csv").write_text("time_s,speed_mps\n" + "".join(lines))
    printed = shell(sys.executable, ROOT / "runners" / "recorded_drives.py", tmp_path)
    rows = {cells[0]: cells for line in printed.splitlines() if (cells := line[2:-2].split(" | "))}
    assert rows["Mean saving, %"][-1] == "Drives with the guarantee lost" and rows["eco"][-1] == "1"
    assert rows["calm"][-1] == "1.90 / 1.90"


def test_sumos_drivers_start_at_their_own_steady_gap_and_lose_nothing_behind_a_steady_car(cli):
    speeds = (0, 0.5, 3, 12, 14.5, 24, 33, 45)
    lines = [f"{speed},{t},{speed}" for speed in speeds for t in range(13)]
    Path("steady.csv").write_text("\n".join(["run,time_s,speed_mps", *lines]))
    options = "--trace", "steady.csv", "--policies", "no-skip,sumo-acc,sumo-idm"
    cli("sweep", "road", *options, "--out", "out", *QUICK)
    rows = read_rows("out/cases.csv")
    for driver in ("sumo-acc", "sumo-idm"):
        for name in ("fuel_g", "physical_g", "distance_m"):
            steady = column(rows, name, "no-skip")
            assert column(rows, name, driver) == pytest.approx(steady, rel=1e-6)
        assert column(rows, "min_gap_m", driver) == pytest.approx(column(rows, "max_gap_m", driver))
