"""What version 0.1.0 began goes on under later versions. Never regenerate its fixtures."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest
from support.commands import FIXTURES, ROOT, read_rows

import safeskip
from safeskip.results import folder, migrations

STORED = FIXTURES / "format-1"
SWEEP = "sweep", "ex1", "--cases", 3, "--steps", 500, "--policies", "no-skip,bang-bang"
QUICK = "--no-report", "--jobs", 1


def assert_same_cells(path, released):
    """Later versions may add columns, and another machine may round in another way."""
    for new, old in zip(read_rows(path), read_rows(released), strict=True):
        for name, cell in old.items():
            assert new[name] == cell or float(new[name]) == pytest.approx(float(cell), rel=1e-6)


def test_resume_finishes_the_releases_sweep_with_the_releases_figures(cli):
    shutil.copytree(STORED / "unfinished-sweep", "out")
    assert "2 of 3 cases done" in cli("status", "out").out
    cli("resume", "out", *QUICK)
    assert_same_cells("out/cases.csv", STORED / "unfinished-sweep.csv")
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["versions"]["safeskip"] == "0.1.0" != safeskip.__version__


def test_the_same_command_finds_the_folder_that_the_release_named(cli):
    begun = Path("results/ex1-361f30")
    shutil.copytree(STORED / "unfinished-sweep", begun)
    first = (begun / "parts/000000.json").stat().st_mtime_ns
    cli(*SWEEP, *QUICK)
    assert list(Path("results").iterdir()) == [begun]
    assert (begun / "parts/000000.json").stat().st_mtime_ns == first
    assert_same_cells(begun / "cases.csv", STORED / "unfinished-sweep.csv")


@pytest.mark.parametrize("order", [("old", "new"), ("new", "old")])
def test_shards_of_two_versions_merge(cli, order):
    shutil.copytree(STORED / "unfinished-sweep", "old")
    cli(*SWEEP, *QUICK, "--shard", "2/2", "--out", "new")
    cli("merge", *order, "--out", "out", "--no-report")
    assert_same_cells("out/cases.csv", STORED / "unfinished-sweep.csv")


@pytest.mark.long
def test_a_new_version_resumes_and_a_new_revision_does_not(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(folder, "__version__", "0.1.5")
        cli(*SWEEP, *QUICK, "--shard", "1/2", "--out", "out")
    with monkeypatch.context() as patch:
        patch.setitem(migrations.REVISIONS, "bang-bang", 2)
        said = cli("resume", "out", *QUICK, status=2).err
        assert "from revision 2 on, bang-bang" in said and "safeskip 0.1.5" in said
        assert "start anew" in said
        said = cli(*SWEEP, *QUICK, "--out", "out", status=2).err
        assert "from revision 2 on, bang-bang" in said and "safeskip 0.1.5" in said
        assert "--overwrite" in said
    monkeypatch.setitem(migrations.REVISIONS, "mip", 2)  # This sweep does not have that policy.
    cli("resume", "out", *QUICK)
    assert_same_cells("out/cases.csv", STORED / "unfinished-sweep.csv")


def test_the_releases_runs_in_a_network_open_and_go_on_unless_their_revision_is_past(cli):
    shutil.copytree(STORED / "unfinished-network", "out")
    assert "2 of 3 runs done" in cli("status", "out").out
    if migrations.revision("network", ["eco"]) == {"network": 2}:
        cli("resume", "out", *QUICK)
        assert_same_cells("out/vehicles.csv", STORED / "unfinished-network.csv")
    else:
        assert "revision" in cli("resume", "out", *QUICK, status=2).err


@pytest.mark.long
def test_the_releases_runs_in_a_network_give_their_figures_and_a_report(cli):
    shutil.copytree(STORED / "finished-network", "out")
    printed = cli("merge", "out").out
    assert "counted any vehicle that SUMO removed as arrived" in " ".join(printed.split())
    assert "spread of speeds m/s" not in printed and Path("out/report.html").exists()
    released = STORED / "finished-network"
    assert Path("out/vehicles.csv").read_bytes() == (released / "vehicles.csv").read_bytes()
    old, new = (json.loads(Path(each, "summary.json").read_text()) for each in (released, "out"))
    for before, after in zip(old["results"], new["results"], strict=True):
        assert all(before[measure] == after[measure] for measure in old["measures"])


def test_only_a_sweep_with_a_set_point_is_held_to_the_revision_of_set_points(cli, monkeypatch):
    plain = "sweep", "pendulum", "--policies", "no-skip", "--cases", 2, "--steps", 600, *QUICK
    with monkeypatch.context() as patch:
        # This shard has no parts, so it begins the folder and needs no worker.
        patch.delitem(migrations.REVISIONS, "set-point")
        cli(*plain, "--shard", "3/3", "--out", "plain")
        cli(*plain, "--shard", "3/3", "--out", "set", "--set", "controller.set_point=[0.01, 0]")
    cli("resume", "plain", *QUICK)
    assert "terminal cost" in cli("resume", "set", *QUICK, status=2).err


@pytest.mark.parametrize(("speeds", "is_warned"), [("[30, 50]", False), ("[10, 20]", True)])
@pytest.mark.long
def test_an_old_sweep_that_left_the_invariant_set_is_warned_of(cli, monkeypatch, speeds, is_warned):
    command = "sweep", "ex1", "--policies", "no-skip", "--cases", 2, "--steps", 600, *QUICK
    with monkeypatch.context() as patch:
        patch.setattr(folder, "__version__", "0.1.0")
        cli(*command, "--set", f"front.speed={speeds}", "--shard", "1/2", "--out", "out")
    said = cli("resume", "out", *QUICK, status=int(is_warned)).err
    assert ("by another rule" in said) == is_warned


def test_a_later_format_is_refused_by_name(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(migrations, "FORMAT", 99)
        cli(*SWEEP, *QUICK, "--shard", "2/2", "--out", "out")
    assert "format 99: it needs a newer safeskip" in cli("status", "out", status=2).err


def test_the_version_is_the_same_wherever_it_is_stated():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["version"] == safeskip.__version__
    assert f"\nversion: {safeskip.__version__}\n" in (ROOT / "CITATION.cff").read_text()
