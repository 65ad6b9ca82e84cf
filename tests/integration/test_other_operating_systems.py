"""Systems other than Linux, imitated by taking away what they lack, and machines that fail."""

import os
import subprocess
import sys
import threading
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import pytest
from support.commands import COMMAND, shell, until

from safeskip.errors import InputError, RunError
from safeskip.results import cluster, workers
from safeskip.results.folder import lock
from safeskip.sweeps.sweep import SweepStore
from safeskip.traces import reader

SWEEP = ["sweep", "ex1", "--cases", "4", "--steps", "20", "--policies", "no-skip,bang-bang"]
AS_ON_WINDOWS = """
import os, signal, subprocess, sys
import platformdirs  # It would choose its Windows code there.

for module in ("fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"):
    sys.modules[module] = None
for name in "fork getuid geteuid killpg mkfifo nice sched_getaffinity setpgid setsid".split():
    delattr(os, name)
for name in "alarm pause pthread_sigmask SIGCONT SIGHUP SIGKILL SIGPIPE SIGUSR1 SIGUSR2".split():
    delattr(signal, name)


def fsync(descriptor, real=os.fsync):
    os.write(descriptor, b"")  # Windows refuses a file that is only open for reading.
    real(descriptor)


def start(self, *arguments, real=subprocess.Popen.__init__, **options):
    assert not options.get("preexec_fn") and not options.get("pass_fds")
    real(self, *arguments, **options)


def kill(self):  # Windows ends a process without a signal.
    if self.returncode is None and self.poll() is None:
        os.kill(self.pid, 9)


import multiprocessing.popen_fork

os.fsync, subprocess.Popen.__init__ = fsync, start
subprocess.Popen.kill = multiprocessing.popen_fork.Popen.kill = kill
"""


@pytest.fixture
def windows(tmp_path):
    """The environment of a Python without POSIX's modules and calls, which its workers inherit."""
    (folder := tmp_path / "site").mkdir()
    (folder / "sitecustomize.py").write_text(AS_ON_WINDOWS)
    paths = [str(folder), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths))}


@pytest.mark.long
def test_a_sweep_needs_nothing_of_posix(cli, windows):
    assert subprocess.run([sys.executable, "-c", "import fcntl"], env=windows).returncode
    cli(*SWEEP, "--no-report", "--out", "linux")
    shell(*COMMAND, *SWEEP, "--backend", "traci", "--out", "other", env=windows)
    assert Path("other/cases.csv").read_bytes() == Path("linux/cases.csv").read_bytes()
    assert "workers  ok      they start afresh" in shell(*COMMAND, "doctor", env=windows)


def test_workers_end_with_their_parent_there_too(tmp_path, windows):
    code = """if True:
        import contextlib, functools, time
        from safeskip.results.workers import compute

        job = functools.partial(contextlib.nullcontext, time.sleep)
        answers = compute(job, [0, 100], 1, fork=False)
        print(next(answers), flush=True)
        time.sleep(100)
    """
    with subprocess.Popen(
        [sys.executable, "-c", code], env=windows, stdout=-1, stderr=-1
    ) as parent:
        assert parent.stdout.readline() == b"(0, None)\n"
        parent.kill()
        parent.communicate(timeout=60)  # The pipes close when the worker has ended too.


@pytest.mark.parametrize("with_fcntl", [True, False])
def test_locks_are_shared_or_held_alone(tmp_path, monkeypatch, with_fcntl):
    if not with_fcntl:
        monkeypatch.setitem(sys.modules, "fcntl", None)
    for first, second in ((False, False), (False, True), (True, False)):
        refused = pytest.raises(InputError, match="another sweep")
        with lock(tmp_path, shared=first), refused, lock(tmp_path, shared=second):
            pass
    order = []

    def queue():
        order.append("asked")
        with lock(tmp_path, wait=True):
            order.append("taken")

    with lock(tmp_path, shared=True), lock(tmp_path, shared=True):
        (waiting := threading.Thread(target=queue)).start()
        until(lambda: order)
        waiting.join(0.2)
        order.append("released")
    waiting.join()
    assert order == ["asked", "released", "taken"]
    assert [path.name for path in tmp_path.iterdir()] == [".lock"]


def test_running_out_of_memory_is_one_message(cli, monkeypatch):
    with pytest.raises(MemoryError):  # A worker hands it on.
        list(workers.compute(partial(nullcontext, bytes), [1 << 60], 1, fork=False))
    monkeypatch.setattr(reader, "read_bytes", lambda *_: bytes(1 << 60))
    assert "out of memory" in cli("trace", "drive.csv", status=1).err


@pytest.fixture
def submitted(cli, monkeypatch, tmp_path):
    """A sweep whose one task is live, and an squeue that answers by the lines of `answers`."""
    cli(*SWEEP, "--no-report", "--out", "out")
    Path("out/slurm").mkdir()
    Path("out/slurm/7_0.task").write_text("[0]")
    Path("out/parts/000000.json").rename("part")
    Path("squeue").write_text(
        '#!/bin/sh\nanswer=$(head -n 1 answers); sed -i 1d answers\neval "${answer:-exit 1}"\n'
    )
    Path("squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(cluster.time, "sleep", lambda seconds: None)
    return SweepStore(Path("out"))


def test_a_passing_failure_of_squeue_does_not_end_the_wait(submitted):
    fail, finish = "echo timed out >&2; exit 1", "mv part out/parts/000000.json"
    live = "echo '7_0|main|None'"
    Path("answers").write_text("\n".join([live, fail, fail, live, finish, "unasked"]))
    with pytest.warns(UserWarning, match="squeue failed: timed out. Still waiting") as said:
        cluster.wait_for_parts("ex1", [submitted])
    assert len(said) == 1 and Path("answers").read_text() == "unasked"


@pytest.mark.filterwarnings("ignore:squeue failed")
def test_a_lasting_failure_does_unless_the_work_is_done(submitted):
    Path("answers").touch()
    with pytest.raises(RunError, match="has not answered for 30 minutes"):
        cluster.wait_for_parts("ex1", [submitted])
    Path("part").rename("out/parts/000000.json")
    cluster.wait_for_parts("ex1", [submitted])
