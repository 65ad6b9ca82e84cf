"""Whatever stops a sweep, the same command finishes it, with the bytes of an unbroken run."""

import os
import resource
import signal
import subprocess
from pathlib import Path

import pytest
from support.commands import COMMAND, shell, until

SWEEP = ["sweep", "ex1", "--cases", "300", "--policies", "no-skip,random,eco", "--no-report"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    shell(*COMMAND, *SWEEP, "--out", folder, "--jobs", 1)
    return (folder / "cases.csv").read_bytes()


def descendants(pid):
    found = [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
    return found + [further for child in found for further in descendants(child)]


def command_line(pid):
    """Empty once the process has ended."""
    try:
        return Path(f"/proc/{pid}/cmdline").read_text()
    except OSError:
        return ""


@pytest.fixture
def running(cli):
    """A sweep by TraCI, which is slow enough to be caught, with its first part on disk."""
    command = [*COMMAND, *SWEEP, "--out", "out", "--jobs", "2", "--backend", "traci"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        until(lambda: list(Path("out").glob("parts/*.json")))
        yield process
        process.kill()


@pytest.mark.parametrize(
    ("victim", "sent", "status", "message"),
    [
        ("group", signal.SIGINT, 130, "interrupted"),
        ("parent", signal.SIGKILL, -signal.SIGKILL, ""),
        ("worker", signal.SIGKILL, 1, "a worker died"),
        ("--remote-port", signal.SIGKILL, 1, "SUMO stopped"),
    ],
)
@pytest.mark.long
def test_a_sweep_that_is_interrupted_or_killed_resumes(
    cli, unbroken, running, victim, sent, status, message
):
    family = descendants(running.pid)
    assert any("--remote-port" in command_line(pid) for pid in family)
    targets = {"group": -running.pid, "parent": running.pid, "worker": family[0]}
    os.kill(targets.get(victim) or next(p for p in family if victim in command_line(p)), sent)
    said = running.communicate(timeout=60)[1]
    assert running.returncode == status and message in said and "Traceback" not in said
    until(lambda: not any(map(command_line, family)))

    kept = {path: path.stat().st_mtime_ns for path in Path("out").glob("parts/*.json")}
    assert 0 < len(kept) < 30 and not Path("out/cases.csv").exists()
    cli(*SWEEP, "--out", "out")
    assert Path("out/cases.csv").read_bytes() == unbroken
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())


@pytest.mark.long
def test_a_killed_sweep_by_libsumo_resumes(cli, unbroken):
    long = [*SWEEP[:3], "1200", *SWEEP[4:]]
    with subprocess.Popen([*COMMAND, *long, "--out", "out", "--jobs", "2"]) as process:
        until(lambda: list(Path("out").glob("parts/*.json")))
        family = descendants(process.pid)
        process.kill()
    until(lambda: not any(map(command_line, family)))
    Path("out/parts/000001.json").unlink(missing_ok=True)  # Other cases now share the roads.
    assert family and not Path("out/cases.csv").exists()
    shell(*COMMAND, *long, "--out", "out", "--jobs", 3)
    resumed = Path("out/cases.csv").read_bytes()
    assert resumed.startswith(unbroken) and resumed.count(b"\n") == 1 + 3 * 1200


def test_a_second_sweep_cannot_disturb_a_running_one(cli, running):
    os.kill(running.pid, signal.SIGSTOP)
    assert "another sweep is writing" in cli(*SWEEP, "--out", "out", status=2).err
    assert "another sweep" in cli(*SWEEP, "--seed", 1, "--out", "out", "--overwrite", status=2).err
    assert list(Path("out").glob("parts/*.json"))


@pytest.mark.long
def test_a_disk_that_fills(cli, unbroken):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    command = [*COMMAND, *SWEEP, "--out", "out"]
    done = subprocess.run(command, preexec_fn=little_room, capture_output=True, text=True)
    assert done.returncode == 1 and "cases.csv" in done.stderr and "Traceback" not in done.stderr
    assert not Path("out/cases.csv").exists() and not list(Path("out").rglob("*.part"))
    cli(*SWEEP, "--out", "out")
    assert Path("out/cases.csv").read_bytes() == unbroken


@pytest.mark.long
def test_shards_and_damage(cli, unbroken):
    shards = [
        subprocess.Popen([*COMMAND, *SWEEP, "--out", "a", "--shard", f"{i}/3", "--jobs", "1"])
        for i in (1, 3)
    ]
    assert [shard.wait() for shard in shards] == [0, 0]
    assert "run --shard 2/3" in cli("merge", "a", status=2).err
    assert "200 of 300 cases done" in cli("status", "a").out
    cli(*SWEEP, "--out", "other", "--shard", "2/30", "--seed", 1)
    assert "other is not a shard of a: seed is 1" in cli("merge", "a", "other", status=2).err
    cli(*SWEEP, "--out", "b", "--shard", "2/3")
    cli("merge", "a", "b", "--out", "out", "--no-report")
    assert Path("out/cases.csv").read_bytes() == unbroken

    part = Path("out/parts/000004.json")
    part.write_text(part.read_text().replace('"violations": 0', '"violations": 9', 1))
    Path("out/parts/000005.json").write_bytes(Path("other/parts/000001.json").read_bytes())
    said = cli(*SWEEP, "--out", "out").err
    assert "000004.json is damaged" in said and "000005.json belongs to another" in said
    assert Path("out/cases.csv").read_bytes() == unbroken


@pytest.mark.long
def test_another_experiment_is_replaced_only_when_asked(cli):
    small = "sweep", "ex1", "--policies", "no-skip", "--no-report", "--out", "out", "--cases"
    Path("out").mkdir()
    for name in ("cases.csv", "notes.txt"):
        Path("out", name).write_text("mine")
    assert "unknown origin" in cli(*small, 20, status=2).err
    cli(*small, 20, "--overwrite")
    before = Path("out/cases.csv").read_bytes()
    assert "cases is 20 there, 2 here" in cli(*small, 2, status=2).err
    assert "different" in cli("run", "ex1", "--policy", "no-skip", "--out", "out", status=2).err
    assert Path("out/cases.csv").read_bytes() == before
    Path("out/experiment.json").write_text("{")
    assert "experiment.json is damaged" in cli(*small, 20, status=2).err
    cli(*small, 2, "--overwrite")
    assert (
        len(list(Path("out/parts").iterdir())) == 1 and Path("out/notes.txt").read_text() == "mine"
    )
