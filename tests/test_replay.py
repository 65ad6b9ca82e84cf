import json
from pathlib import Path

import numpy as np
import pytest
from conftest import column, read_rows

from safeskip.driving.traces import read_trace
from safeskip.errors import InputError
from safeskip.sweeps.replay import cut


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
