"""A study gives the figures of its runs, and resumes, grows, merges and compares."""

import hashlib
import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.commands import FIXTURES, column, read_rows

from safeskip.cli import sweep as sweep_command
from safeskip.reports.study_page import saving_figure
from safeskip.studies.study import Study

QUICK = "--jobs", 1, "--no-report"
SMALL = "--cases", 4, "--steps", 20, "--policies", "no-skip,periodic", *QUICK
PERIODS = "sweep", "pendulum", "--vary", "periodic.period=2,3"


def savings_by_case(folder, policy, measure):
    rows = read_rows(Path(folder, "cases.csv"))
    return 100 * (1 - np.divide(column(rows, measure, policy), column(rows, measure, "no-skip")))


def mean_and_half_width(samples):
    low, high = stats.ttest_1samp(samples, 0).confidence_interval()
    return pytest.approx([np.mean(samples), (high - low) / 2])


def files(folder):
    """Return the checksum and the time of every file below a folder."""
    return {
        path: (hashlib.sha256(path.read_bytes()).digest(), path.stat().st_mtime_ns)
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def test_the_table_has_the_savings_and_paired_differences_of_sweeps_run_alone(cli):
    options = "--cases", 5, "--steps", 30, "--policies", "no-skip,bang-bang", *QUICK
    done = cli("sweep", "ex1", "--vary", "front.speed=[30,50],[39,41]", *options, "--out", "out")
    assert done.err.splitlines()[0] == "safeskip: this study has 2 runs and needs 0 trainings"
    cli("sweep", "ex5", *options, "--out", "alone")  # ex5 is ex1 at 39 to 41 m/s.

    rows = read_rows("out/study.csv")
    assert [(row["scenario"], row["front.speed"], row["policy"]) for row in rows] == [
        ("ex1", speed, policy)
        for speed in ("[30, 50]", "[39, 41]")
        for policy in ("no-skip", "bang-bang")
    ]
    first, second = rows[1], rows[3]
    in_study = Path("out", second["folder"], "cases.csv")
    assert in_study.read_bytes() == Path("alone/cases.csv").read_bytes()
    wide = savings_by_case(Path("out", first["folder"]), "bang-bang", "fuel_g")
    narrow = savings_by_case("alone", "bang-bang", "fuel_g")
    saving = [float(second[name]) for name in ("saving_percent", "interval")]
    assert saving == mean_and_half_width(narrow)
    difference = [float(second[name]) for name in ("difference_points", "difference_interval")]
    assert difference == mean_and_half_width(narrow - wide)
    assert (first["difference_from"], second["difference_from"]) == ("", first["folder"])


@pytest.mark.long
def test_a_difference_is_taken_from_the_neighbour_that_has_the_same_cases(cli):
    cli(*PERIODS, "--vary", "seed=0,1", *SMALL, "--out", "out")
    rows = [row for row in read_rows("out/study.csv") if row["policy"] == "periodic"]
    places = {row["folder"]: (row["periodic.period"], row["seed"]) for row in rows}
    assert {places[row["folder"]]: places.get(row["difference_from"]) for row in rows} == {
        ("2", "0"): None,
        ("2", "1"): None,
        ("3", "0"): ("2", "0"),
        ("3", "1"): ("2", "1"),
    }


def test_a_weight_is_a_number_although_the_settings_keep_it_as_a_vector(cli):
    cli("sweep", "pendulum", "--vary", "controller.input_weight=0.5,2", *SMALL, "--out", "out")
    assert column(read_rows("out/study.csv"), "controller.input_weight", "periodic") == [0.5, 2]


@pytest.mark.long
def test_a_study_grows_by_a_value_and_by_a_key_without_repeating_a_run(cli):
    cli(*PERIODS, *SMALL)
    (folder,) = Path("results").iterdir()

    def results():
        return {path: stamp for path, stamp in files(folder).items() if "parts" in path.parts}

    before = results()
    grown = "sweep", "pendulum", "--vary", "periodic.period=4,3,2"
    assert "3 runs (2 finished already)" in cli(*grown, *SMALL).err
    done = cli(*grown, "--vary", "seed=0,1", *SMALL, "--out", folder)
    assert "6 runs (3 finished already)" in done.err
    assert results().items() > before.items() != set()
    assert len(read_rows(folder / "study.csv")) == 12


@pytest.mark.long
def test_every_way_to_finish_a_study_prints_and_writes_the_same(cli, monkeypatch):
    Path("mine.yaml").write_text("extends: pendulum")
    command = "sweep", "mine.yaml", "--vary", "periodic.period=2,3", "--cases", 2, "--steps", 501
    command += ("--policies", "no-skip,periodic", *QUICK)
    whole = cli(*command, "--out", "whole")
    for number in (1, 2):
        assert cli(*command, "--shard", f"{number}/2", "--out", f"shard{number}").out == ""
    assert "run --shard 2/2" in cli("status", "shard1").out
    assert "cannot merge yet" in cli("merge", "shard1", status=2).err
    assert "is not finished" in cli("compare", "shard1", status=2).err

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(sweep_command.SweepRunner, "write_results", interrupt)
        cli(*command, "--out", "cut", status=130)
    status = cli("status", "cut").out
    assert "1 of 2 runs done" in status
    assert "mine.yaml with periodic.period=3: not begun" in status
    shutil.copytree("cut", "repeated")

    finished = {"repeated": cli(*command, "--out", "repeated")}
    Path("mine.yaml").unlink()
    finished["cut"] = cli("resume", "cut", *QUICK)
    finished["merged"] = cli("merge", "shard1", "shard2", "--out", "merged", "--no-report")
    for folder, done in finished.items():
        assert done.out == whole.out != ""
        assert Path(folder, "study.csv").read_bytes() == Path("whole/study.csv").read_bytes()


@pytest.mark.long
def test_a_study_of_a_trace_resumes_without_the_trace(cli):
    lines = [f"{second},{40 + second % 3}" for second in range(20)]
    Path("drive.csv").write_text("\n".join(["time_s,speed_mps", *lines]))
    command = "sweep", "ex1", "--trace", "drive.csv", "--vary", "steps=20,40", "--cases", 2
    whole = cli(*command, "--policies", "no-skip,bang-bang", *QUICK, "--out", "out")
    Path("drive.csv").unlink()
    shutil.rmtree("out/ex1+steps=40")
    assert cli("resume", "out", *QUICK).out == whole.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("pendulum,nowhere", "nowhere: there is no scenario"),
        ("pendulum,", "lacks a scenario"),
        ("pendulum,pendulum", "are the same run"),
        ("pendulum,commute", "commute is for SUMO networks"),
        ("pendulum --vary seed", "write KEY=V1,V2"),
        ("pendulum --vary seed=1,,2", "write KEY=V1,V2"),
        ("pendulum --vary seed=1 --vary seed=2", "given twice"),
        ("pendulum --vary seed=1,2 --seed 3", "both varied and set"),
        ("pendulum --vary sede=1,2", "Did you mean 'seed'?"),
        ("pendulum --vary seed=1,-1", "pendulum with seed=-1: "),
        ("pendulum --vary threshold.level=1,1.0", "are the same run"),
        ("pendulum --vary policies=no-skip,bangbang", "Did you mean bang-bang?"),
        ("pendulum --vary policies=no-skip,eco", "needs a car"),
        ("pendulum --vary policies=no-skip,absent:policy", "policies=absent:policy: "),
        ("ex1 --policies no-skip --vary emission_class=HBEFA3/PC_G_EU4,steam", "steam"),
        ("pendulum --vary seed=1,2,3 --vary steps=4,5 --max-runs 5", "6 runs (3 × 2), past"),
        ("pendulum --vary seed=1,2 --partition short", "goes with --cluster"),
    ],
)
def test_a_fault_in_any_run_is_refused_before_anything_is_written(cli, arguments, message):
    assert message in cli("sweep", *arguments.split(), "--out", "out", status=2).err
    assert not Path("out").exists()


def test_the_trainings_are_counted_first_and_a_shared_one_counts_once(cli):
    varied = "--vary", "dqn.seed=901,902", "--vary", "seed=0,1", "--vary", "meters=none,wrong"
    done = cli("sweep", "ex1", "--policies", "no-skip,dqn", *varied, status=2)
    assert done.err.splitlines()[0] == "safeskip: this study has 8 runs and needs 2 trainings"
    assert "training one" not in done.err


def test_the_want_of_torch_stops_a_study_before_its_first_run(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    command = "sweep", "ex1", "--policies", "no-skip,dqn", "--vary", "dqn.seed=0,901"
    assert "needs torch" in cli(*command, "--out", "out", status=2).err
    assert not Path("out").exists()


def test_status_does_not_advise_resuming_while_a_policy_awaits_its_training(cli, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(sweep_command, "claim_planned", interrupt)
    cli(*PERIODS, *SMALL, "--out", "ready", status=130)
    untrained = "--policies", "value-iteration", "--vary", "value_iteration.points=12,13"
    cli("sweep", "ex1", *untrained, "--out", "waiting", status=130)
    ready, waiting = cli("status", "ready").out, cli("status", "waiting").out
    assert "safeskip resume" in ready and "not trained yet" not in ready
    assert "not trained yet" in waiting and "safeskip resume" not in waiting


@pytest.mark.long
def test_other_results_are_replaced_only_with_overwrite(cli):
    cli(*PERIODS, *SMALL, "--out", "out")
    before = files("out")
    longer = *PERIODS, *SMALL, "--steps", 21, "--out", "out"
    assert "steps is 20 there, 21 here" in cli(*longer, status=2).err
    inside = "out/pendulum+periodic.period=2"
    assert "holds one experiment" in cli(*PERIODS, *SMALL, "--out", inside, status=2).err
    assert "would write into" in cli("compare", "out", "--out", "out", status=2).err
    assert "holds a study" in cli("sweep", "pendulum", *SMALL, "--out", "out", status=2).err
    assert files("out") == before
    cli(*longer, "--overwrite")
    assert {row["steps"] for row in read_rows(f"{inside}/cases.csv")} == {"21"}


@pytest.mark.parametrize(
    "command",
    [
        "network town --seeds 1 --seconds 5",
        "network town --seeds 1 --seconds 5 --overwrite",
        "sweep pendulum --cases 1 --overwrite",
        "run pendulum --policy no-skip --overwrite",
        "merge out/pendulum+periodic.period=2",
    ],
)
def test_no_single_experiment_is_written_into_the_folder_of_a_study(cli, command):
    cli(*PERIODS, *SMALL, "--out", "out")
    before = files("out")
    assert "out holds a study" in cli(*command.split(), "--out", "out", status=2).err
    assert files("out") == before


def test_the_table_of_a_study_marks_a_folder_as_taken_and_outlasts_overwrite(cli):
    Path("out").mkdir()
    Path("out/study.csv").write_text("mine")
    command = "sweep", "pendulum", *SMALL, "--out", "out"
    assert "already holds study.csv" in cli(*command, status=2).err
    cli(*command, "--overwrite")
    assert Path("out/study.csv").read_text() == "mine"


def test_a_damaged_plan_is_named_and_costs_no_run(cli):
    whole = cli(*PERIODS, *SMALL, "--out", "out")
    plan = Path("out/study.json")
    plan.write_text(plan.read_text().replace('"period": 3', '"period": 4'))
    assert "study.json is damaged" in cli("resume", "out", status=2).err
    plan.unlink()
    again = cli(*PERIODS, *SMALL, "--out", "out", "--overwrite")
    assert "(2 finished already)" in again.err
    assert again.out == whole.out


@pytest.mark.long
def test_compare_gives_the_table_of_the_study_and_status_names_the_difference(cli):
    whole = cli(*PERIODS, *SMALL, "--out", "out")
    for period in (2, 3):
        cli("sweep", "pendulum", "--set", f"periodic.period={period}", *SMALL, "--out", period)
    assert cli("compare", 2, 3, "--out", "both", "--no-report").out == whole.out
    assert cli("compare", "out", "--no-report").out == whole.out
    assert "holds another study" in cli("compare", 2, "--out", "both", status=2).err
    assert "only compares" in cli("resume", "both", status=2).err
    assert cli("status", 2, 3).out.endswith(
        "3 differs from 2:\n  periodic.period is 3, against 2\n"
    )


def test_compare_names_every_key_that_differs(cli):
    changes = "--seed", 1, "--set", "periodic.period=2", "--set", "threshold.level=1"
    cli("sweep", "pendulum", *SMALL, "--out", "a")
    cli("sweep", "pendulum", *SMALL, "--steps", 21, *changes, "--out", "b")
    printed = " ".join(cli("compare", "a", "b", "--out", "out", "--no-report").out.split())
    assert printed.startswith("pendulum, by steps")
    assert "also differ in seed, periodic.period and threshold.level." in printed
    assert "No differences are given" in printed
    assert read_rows("out/study.csv")[-1]["threshold.level"] == "1"


def test_released_folders_are_compared_without_being_written_to(cli):
    for name in ("results", "network", "unfinished-sweep"):
        shutil.copytree(FIXTURES / "format-1" / name, Path("old", name))
    before = files("old")
    cli("compare", "old/results", "--out", "sweep", "--no-report")
    stored = json.loads(Path("old/results/summary.json").read_text())["policies"]
    for row in read_rows("sweep/study.csv")[1:]:
        expected = stored[row["policy"]]["fuel_saving_percent"]["per_case"]
        assert float(row["saving_percent"]) == pytest.approx(expected["value"])
        assert float(row["interval"]) == pytest.approx(expected["high"] - expected["value"])
    assert "overstated" in cli("compare", "old/network", "--out", "town", "--no-report").err
    assert "are not compared" in cli("compare", "old/results", "old/network", status=2).err
    assert "safeskip resume" in cli("compare", "old/unfinished-sweep", status=2).err
    assert files("old") == before


def test_an_unsafe_run_fails_the_study_and_is_named(cli):
    lines = [f"{second},{40 if second < 2 else 0}" for second in range(20)]
    Path("stop.csv").write_text("\n".join(["time_s,speed_mps", *lines]))
    command = "sweep", "ex1", "--trace", "stop.csv", "--vary", "seed=0,1", "--policies", "no-skip"
    for _ in ("computed", "found finished"):
        done = cli(*command, *QUICK, "--out", "out", status=1)
        violations = int(read_rows("out/ex1+seed=1/cases.csv")[0]["violations"])
        assert f"seed=1: no-skip: {violations} states outside X" in done.err
    cli("compare", "out", "--no-report", status=1)


@pytest.mark.long
def test_the_report_draws_the_savings_and_keeps_users_text_as_text(cli):
    Path("odd, one.yaml").write_text("extends: ex5\nname: '=<b>$x^$'")
    options = "--cases", 3, "--steps", 20, "--policies", "no-skip,bang-bang", "--jobs", 1
    cli("sweep", "odd, one.yaml", *options, "--no-report", "--out", "single")
    assert Path("single/cases.csv").exists()
    cli("sweep", "ex1,odd, one.yaml", *options, "--out", "out")
    page = Path("out/report.html").read_text()
    assert "=&lt;b&gt;$x^$" in page
    assert "<b>" not in page
    assert 'href="ex1/report.html"' in page
    assert Path("out/figures/study-saving.png").read_bytes().startswith(b"\x89PNG")
    assert Path("out/figures/study-saving.pdf").read_bytes().startswith(b"%PDF")
    rows = read_rows("out/study.csv")[1::2]
    assert rows[1]["scenario"] == "'=<b>$x^$"

    study = Study.read(Path("out"))
    (axes,) = saving_figure(study, "scenario", {"": study.rows[1::2]}).axes
    assert [bar.get_height() for bar in axes.patches] == column(rows, "saving_percent")
    assert axes.get_xticklabels()[0].get_text() == "ex1\n[30, 50]"


@pytest.mark.long
def test_a_study_in_a_network_has_the_figures_of_its_runs_alone(cli):
    command = "network", "town", "--seeds", 2, "--seconds", 40, "--share", 1, *QUICK
    whole = cli(*command, "--vary", "plant.time_price=0.2,3", "--out", "out")
    cli(*command, "--time-price", 3, "--out", "alone")
    first, second = read_rows("out/study.csv")
    assert (first["plant.time_price"], second["plant.time_price"]) == ("0.2", "3")
    in_study = Path("out", second["folder"], "vehicles.csv")
    assert in_study.read_bytes() == Path("alone/vehicles.csv").read_bytes()

    def savings_by_seed(folder):
        results = json.loads(Path("out", folder, "summary.json").read_text())["results"]
        (eco,) = (each for each in results if (each["group"], each["driver"]) == ("chosen", "eco"))
        return -np.array(eco["against"]["sigma-0"]["fuel_g_per_km"]["by_seed"])

    cheap, expensive = savings_by_seed(first["folder"]), savings_by_seed(second["folder"])
    saving = [float(second[name]) for name in ("saving_percent", "interval")]
    assert saving == mean_and_half_width(expensive)
    assert float(second["difference_points"]) == pytest.approx(np.mean(expensive - cheap))
    next(Path("out", second["folder"], "parts").iterdir()).unlink()
    assert cli("resume", "out", *QUICK).out == whole.out


@pytest.mark.long
def test_a_study_of_the_ring_says_that_one_car_is_piloted_on_one_seed(cli):
    command = "network", "ring", "--seeds", 1, "--warm-up", 0, "--seconds", 50, *QUICK
    printed = cli(*command, "--vary", "plant.wave_buffer=3.5,3.51", "--out", "out").out
    assert printed.startswith("ring, by plant.wave_buffer\n")
    table = " ".join(printed.partition("\n")[2].split())
    assert "calm in 1 of 22 vehicles" in table and "fuel by SUMO's meter" in table
    assert not any(text in table for text in ("100 %", "fuel_g", "±", "interval"))
    assert not re.search(r"\.\d{3}", table)
    row = read_rows("out/study.csv")[1]
    assert (row["share"], row["measure"]) == ("1.0", "fuel_g")
    assert 0 < abs(float(row["difference_points"])) < 0.1
