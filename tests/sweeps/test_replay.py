"""A recorded drive is cut into cases, and replayed as the front car of a sweep."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.commands import column, read_rows

from safeskip import storage
from safeskip.errors import InputError
from safeskip.sweeps.replay import Replay, cut
from safeskip.traces import read_trace


def write(path, *runs):
    rows = [f"{t},{speed}" for speeds in runs for t, speed in enumerate(speeds)]
    Path(path).write_text("\n".join(["time,speed (m/s)", *rows]))
    return Path(path)


STOP_AND_GO = np.interp(range(121), [0, 5, 25, 50, 70, 80, 100, 120], [0, 0, 30, 30, 0, 0, 15, 15])


@pytest.mark.parametrize(
    ("cases", "steps", "windows"),
    [
        (None, None, [[0, 100], [101, 50]]),
        (None, 40, [[0, 40], [40, 40], [101, 40]]),
        (3, None, [[0, 50], [50, 50], [101, 50]]),
        (2, 25, [[0, 25], [126, 25]]),
    ],
)
def test_windows_never_cross_from_one_run_to_the_next(tmp_path, cases, steps, windows):
    trace = read_trace(write(tmp_path / "two.csv", range(11), range(20, 26)))
    assert cut(trace, cases, steps).windows.tolist() == windows
    with pytest.raises(InputError, match="holds 3 windows of 40 steps"):
        cut(trace, 4, 40)


def test_cases_keep_their_runs_names_and_grades(tmp_path):
    rows = [
        f"{run},{t},{10 + t},{t * up}" for run, up in (("up", 1), ("down", -1)) for t in range(5)
    ]
    (tmp_path / "hill.csv").write_text("\n".join(["trip,t,v_mps,grade (%)", *rows]))
    made = cut(read_trace(tmp_path / "hill.csv"), None, 20)
    made.save(tmp_path / "stored")
    replay = Replay.load(tmp_path / "stored")
    assert [replay.run_name(case) for case in range(4)] == ["up", "up", "down", "down"]
    assert replay.case_grades(3) == pytest.approx(np.linspace(-0.02, -0.04, 21))
    assert replay.identity == made.identity != replace(made, grades=-made.grades).identity


def test_a_trace_stored_without_names_or_grades_is_the_same_experiment(tmp_path):
    made = cut(read_trace(write(tmp_path / "one.csv", range(5))), None, None)
    storage.save_arrays(
        tmp_path / "old", {"speeds": made.speeds, "windows": made.windows}, made.record
    )
    old = Replay.load(tmp_path / "old")
    assert (old.run_name(0), old.case_grades(0)) == ("", None)
    assert old.identity == made.identity
    assert old.identity["sha256"] == storage.digest(made.speeds, made.windows)


def test_fragments_are_left_out_with_a_note(tmp_path):
    path = write(tmp_path / "parked.csv", [0, 0, 0], [15] * 200, [15] * 12)
    with pytest.warns(UserWarning, match=r"too short.*run '1' \(2 s\)"):
        replay = cut(read_trace(path), None, None)
    assert replay.run_names == ("2", "3") and replay.windows.tolist() == [[0, 1990], [1991, 110]]
    assert cut(read_trace(path, run="1"), None, None).windows.tolist() == [[0, 20]]
    with pytest.raises(InputError, match="no run lasts one step"):
        cut(read_trace(write(path, [1] * 50), time_unit="ms"), None, None)


@pytest.mark.long
def test_a_recording_is_replayed_whole_beside_sumos_own_drivers(cli):
    printed = cli("trace", write("drive.csv", STOP_AND_GO)).out.splitlines()
    assert printed[0] == "time_s,speed_mps" and printed[26] == "25.0,30.0"
    cli("run", "road", "--policy", "eco", "--trace", "drive.csv", "--out", "run")
    expected = np.interp(np.arange(1200) / 10, range(121), STOP_AND_GO)
    assert column(read_rows("run/steps.csv"), "front_speed_mps") == pytest.approx(expected)

    done = cli("sweep", "road", "--trace", "drive.csv", "--smooth", 0.5, "--out", "out")
    rows = {row["policy"]: row for row in read_rows("out/cases.csv")}
    assert {(row["steps"], row["collisions"]) for row in rows.values()} == {("1200", "0")}
    assert rows["eco"]["violations"] == "0" and int(rows["eco"]["skips"]) > 0.9 * 1200
    assert int(rows["sumo-idm"]["violations"]) + int(rows["sumo-acc"]["violations"]) > 0
    assert "sumo-acc (no guarantee)" in done.out
    assert json.loads(Path("out/summary.json").read_text())["trace"]["smooth_s"] == 0.5


def test_what_the_guarantee_does_not_cover_is_said_first(cli):
    write("jolt.csv", [20] * 5 + [25] * 5)
    said = cli("run", "road", "--policy", "no-skip", "--trace", "jolt.csv").err
    assert said.index("line 7: acceleration of 5.00") < said.index("step 41: guarantee lost")
    said = cli("run", "ex1", "--policy", "no-skip", "--trace", "jolt.csv", status=1).err
    assert "line 2: 20.00 m/s is outside this model's 30 to 50" in said
