"""The results folder of a network's runs: resuming, shards, reused baselines and old formats."""

import json
import shutil
from pathlib import Path

import pytest
from support.commands import FIXTURES

SHORT = "--seconds", 50, "--jobs", 1, "--out", "out"


@pytest.mark.long
def test_it_resumes_and_refuses_another_experiments_folder(cli, write_configuration, flow):
    electric = '<vType id="DEFAULT_VEHTYPE" emissionClass="Energy/unknown"/>'
    command = "network", write_configuration(electric + flow), "--seeds", 1, "--no-report", *SHORT
    first = cli(*command)
    assert "SUMO Wh/km" in first.out
    kept = Path("out/parts/000000.json").stat().st_mtime_ns
    Path("out/parts/000002.json").write_text("cut short")
    again = cli(*command, "--jobs", 2)
    assert again.out == first.out and "damaged" in again.err
    assert Path("out/parts/000000.json").stat().st_mtime_ns == kept
    write_configuration(flow)
    assert "route-files" in cli(*command, status=2).err


@pytest.mark.long
def test_baselines_are_reused_only_where_they_would_come_out_the_same(cli, write_configuration):
    command = "network", write_configuration(), "--seeds", 1, "--share", 0.5, "--no-report", *SHORT
    command += "--seconds", 8
    cli(*command, "--slower", 0.9, "--out", "first")
    other = *command, "--slower", 0.8, "--policy", "rule"
    cli(*other)
    along_one_edge = "--route", "in", "--baselines-from", "first", "--out", "drawn anew"
    assert "took 1 runs" in cli(*other, *along_one_edge).err
    assert "took 2 runs" in cli(*other, "--baselines-from", "first", "--out", "reused").err
    assert Path("reused/vehicles.csv").read_bytes() == Path("out/vehicles.csv").read_bytes()
    for change, message in (
        (["--warm-up", 1], "warm_up is 0 there, 1 here"),
        (["--set", "vehicle.mass=900"], "vehicle.mass"),
        (["--out", "first", "--overwrite"], "where the results go"),
    ):
        assert message in cli(*other, "--baselines-from", "first", *change, status=2).err


@pytest.mark.long
def test_shards_status_merge_and_resume_give_the_files_of_one_run(cli, write_configuration, flow):
    path = write_configuration()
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
    write_configuration(flow.replace("0.9", "0.8"))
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


def test_an_edit_to_an_included_file_makes_another_experiment(cli, write_configuration, flow):
    path = write_configuration('<include href="demand.xml"/>')
    (demand := path.with_name("demand.xml")).write_text(f"<routes>{flow}</routes>")
    command = "network", path, "--seeds", 1, "--no-report", *SHORT, "--seconds", 3
    cli(*command)
    cli(*command)
    demand.write_text(demand.read_text().replace("0.9", "0.1"))
    assert "route-files" in cli(*command, status=2).err
