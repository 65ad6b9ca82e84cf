"""The sweeps, scenarios and policies that releases stored open with the same figures.

The fixtures were written by those releases. Never regenerate them.
"""

import json
import shutil
from pathlib import Path

import pytest
from support.commands import FIXTURES, column, read_rows

PLAIN = ("--policies", "no-skip,bang-bang", "--jobs", 1)
QUICK = ("--out", "out", "--no-report")


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


def test_files_of_format_1_still_open(cli):
    """These fixtures were written by version 0.1.0. Never regenerate them."""
    stored = FIXTURES / "format-1"
    cli("merge", stored / "results", "--out", "merged", "--no-report")
    expected = read_rows(stored / "results" / "cases.csv")
    for old, new in zip(expected, read_rows("merged/cases.csv"), strict=True):
        assert old.items() <= new.items()
    assert summary(stored / "results").keys() <= summary("merged").keys()

    checksums = json.loads((stored / "results" / "experiment.json").read_text())["identity"][
        "networks"
    ]
    files = {name: f"{stored}/results/inputs/{c[:16]}.safetensors" for name, c in checksums.items()}
    cli("sweep", stored / "scenario.yaml", "--policies", ",".join(files.values()), *QUICK)
    for name, file in files.items():
        fuel = column(read_rows("out/cases.csv"), "fuel_g", file)
        assert fuel == pytest.approx(column(expected, "fuel_g", name), rel=1e-6)


@pytest.mark.long
def test_a_released_folder_resumes_from_what_it_holds(cli):
    stored = FIXTURES / "format-1" / "results"
    shutil.copytree(stored, "out", ignore=shutil.ignore_patterns("parts", "cases.csv"))
    cli("resume", "out", "--jobs", 1)
    expected, rows = read_rows(stored / "cases.csv"), read_rows("out/cases.csv")
    assert column(rows, "fuel_g") == pytest.approx(column(expected, "fuel_g"), rel=1e-6)
    assert summary()["meters"] == {} and Path("out/report.html").exists()


def test_the_same_command_goes_on_with_a_half_done_released_sweep(cli):
    """Version 0.1.0 wrote the first of this sweep's two parts."""
    shutil.copytree(FIXTURES / "half-done", "out")
    first = Path("out/parts/000000.json").read_bytes()
    command = "sweep", "ex1", "--cases", 3, "--steps", 500, *PLAIN, "--no-report"
    assert "different experiment" in cli(*command, "--seed", 1, "--out", "out", status=2).err
    assert "begun without meters" in cli(*command, "--out", "out").err
    cli(*command, "--meters", "none", "--out", "new")
    resumed, new = (column(read_rows(f"{folder}/cases.csv"), "fuel_g") for folder in ("out", "new"))
    assert resumed == pytest.approx(new, rel=1e-6)
    assert Path("out/parts/000000.json").read_bytes() == first


def test_a_sweep_begun_before_gaps_were_measured_goes_on_and_shows_no_partial_figure(cli):
    """The last release wrote the first of this sweep's two parts."""
    shutil.copytree(FIXTURES / "before-gaps", "out")
    command = "sweep", "ex1", "--cases", 3, "--steps", 500, "--policies", "no-skip,bang-bang"
    assert "earlier version" in cli(*command, "--out", "out", "--jobs", 1, "--no-report").err
    assert [bool(row["mean_gap_m"]) for row in read_rows("out/cases.csv")] == [0, 0, 0, 0, 1, 1]
    assert summary()["policies"]["no-skip"]["median_time_gap_s"] is None
    assert summary()["policies"]["bang-bang"]["meters"]["physical"]["cases_not_scored"] == 0
