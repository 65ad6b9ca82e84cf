"""Sweeps and networks are sharded, merged, resumed and finished by the same commands."""

import os
import shutil
from pathlib import Path

import pytest
from support.commands import FIXTURES

COMMANDS = {
    "cases.csv": "sweep ex1 --cases 2 --steps 600 --policies no-skip,bang-bang",
    "vehicles.csv": "network town --seeds 1 --seconds 10",
}
QUICK = "--jobs", 1, "--no-report"


@pytest.mark.parametrize(
    "table", ["cases.csv", pytest.param("vehicles.csv", marks=pytest.mark.long)]
)
@pytest.mark.long
def test_every_way_to_finish_a_folder_prints_and_writes_the_same(cli, table):
    command = *COMMANDS[table].split(), *QUICK
    whole = cli(*command, "--out", "whole")
    for number in (1, 2):
        assert cli(*command, "--shard", f"{number}/2", "--out", f"shard{number}").out == ""
    assert "run --shard 2/2" in cli("status", "shard1").out

    merged = cli("merge", "shard1", "shard2", "--out", "merged", "--no-report")
    resumed = cli("resume", "shard1", *QUICK)
    for folder, done in {"merged": merged, "shard1": resumed}.items():
        assert done.out == whole.out != ""
        assert f"the results are in {folder}" in done.err
        assert Path(folder, table).read_bytes() == Path("whole", table).read_bytes()


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [("sweep", "network", "holds a network's runs"), ("network", "sweep", "holds a sweep")],
)
def test_folders_of_two_kinds_are_not_merged(cli, first, second, message):
    for kind in (first, second):
        shutil.copytree(FIXTURES / "format-1" / f"unfinished-{kind}", kind)
    assert f"{second} {message}" in cli("merge", first, second, "--out", "out", status=2).err
    assert not Path("out").exists()


def test_a_single_run_has_a_status_but_is_neither_resumed_nor_merged(cli):
    cli("run", "pendulum", "--policy", "no-skip", "--steps", 5, "--out", "out")
    assert cli("status", "out").out == "out: a single run\n"
    for command in ("resume", "merge"):
        assert "holds a single run" in cli(command, "out", status=2).err


def test_a_slurm_that_does_not_answer_is_named_and_the_sweep_can_go_on_here(cli, monkeypatch):
    (programs := Path("programs").resolve()).mkdir()
    for name in ("sbatch", "squeue", "scontrol", "scancel"):
        (programs / name).write_text("#!/bin/sh\necho 'Unable to contact it' >&2\nexit 1\n")
        (programs / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(programs), prepend=os.pathsep)
    sweep = "sweep", "ex1", "--cases", 2, "--policies", "no-skip", "--out", "out", "--no-report"
    message = cli(*sweep, "--cluster", "slurm", status=1).err
    assert "Slurm does not answer" in message and "Unable to contact it" in message
    cli(*sweep, "--jobs", 1)
    assert Path("out/cases.csv").exists()
