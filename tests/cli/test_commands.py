"""The command line as such: its messages for bad input, and the commands that only print."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep ex0", "no scenario or file 'ex0'"),
        ("sweep ex1 --policies bangbang", "Did you mean bang-bang"),
        ("sweep ex1 --policies eco,eco", "listed twice"),
        ("sweep ex1 --policies nowhere:f", "cannot be imported"),
        ("sweep ex1 --policies gone.safetensors", "gone.safetensors cannot be read"),
        ("sweep ex1 --policies pathlib:Path", "is a class"),
        ("sweep ex1 --cases 0", "--cases"),
        ("sweep ex1 --shard 0/2", "from 1 to N"),
        ("sweep ex1 --set steps", "KEY=VALUE"),
        ("sweep ex1 --set emission_class=petrol", "SUMO does not know 'petrol'"),
        ("sweep ex1 --set plant.front_speed=[0,80]", "Shrink W, or widen U or X"),
        ("sweep ex1 --set skips=[50] --policies random", "outside U"),
        ("sweep ex1 --unit mph", "goes with --trace"),
        ("sweep ex1 --partition fast", "goes with --cluster"),
        ("sweep ex1 --cluster slurm --partition a;b", "not a partition's name"),
        ("sweep pendulum --policies eco", "needs a car"),
        ("sweep pendulum --set plant.B=[[1]]", "B (A has 2 states) must have shape"),
        ("run pendulum --policy no-skip --gui", "this plant has none"),
        ("merge nowhere", "holds no sweep"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing_behind(cli, arguments, message):
    done = cli(*arguments.split(), status=2)
    assert message in done.err and done.err.count("\n") == 1 and done.out == ""
    assert not list(Path().iterdir())


def test_doctor_and_list(cli):
    assert re.search(r"libsumo +ok +SUMO 1\.\d+", cli("doctor").out)
    assert {"ex10", "road", "eco", "sumo-idm"} <= set(cli("list").out.split())


def test_sets_in_physical_units(cli):
    found = json.loads(cli("sets", "ex1", "--json").out)
    for name, inside, outside in [
        ("safe", [120.1, 54], [119.9, 54]),
        ("invariant", [128, 55 - 1e-6], [127, 54.9]),
        ("strengthened", [130, 55 - 1e-6], [129, 54.9]),
    ]:
        H, h = np.array(found[name]["H"]), found[name]["h"]
        assert (H @ inside <= h).all() and not (H @ outside <= h).all()
    assert "X_I is robustly invariant" in cli("sets", "ex1").out
    assert Path("results/ex1-sets/sets.png").stat().st_size > 10_000


def test_trace_gives_a_terminal_the_first_rows_and_a_pipe_all(cli, monkeypatch):
    rows = ["time_s,speed_mps", *(f"{second}.0,12.5" for second in range(50))]
    Path("drive.csv").write_text("\n".join(rows))
    piped = cli("trace", "drive.csv")
    assert piped.out.splitlines() == rows and "first" not in piped.err
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    shown = cli("trace", "drive.csv")
    assert shown.out.splitlines() == rows[:11] and "the first 10 of 50 rows" in shown.err


def test_readers_get_the_margin_by_its_name_and_programs_by_its_released_key(cli):
    for printed in (cli("sets", "ex1", "--out", "sets").out, cli("verify", "sets").out):
        assert "rounding cannot cross the monitor's margin ε" in printed
        assert not re.search(r"\baim\b", printed)
    margins = json.loads(cli("sets", "ex1", "--json").out)["margins"]
    assert "rounding cannot cross the monitor's aim" in margins
