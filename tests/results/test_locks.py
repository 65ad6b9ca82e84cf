"""Locks on a file system that has none, imitated by an flock that is not implemented."""

import errno
import fcntl
import multiprocessing
import os
import signal
from pathlib import Path

import pytest

from safeskip.errors import InputError
from safeskip.results.folder import lock


@pytest.fixture(autouse=True)
def no_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)


def run_forked(function, count):
    processes = [multiprocessing.get_context("fork").Process(target=function) for _ in range(count)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    return [process.exitcode for process in processes]


def test_only_shared_holders_tolerate_each_other(tmp_path):
    for first, second in ((False, False), (False, True), (True, False)):
        refused = pytest.raises(InputError, match="another sweep")
        with lock(tmp_path, shared=first), refused, lock(tmp_path, shared=second):
            pass
    with lock(tmp_path, shared=True), lock(tmp_path, shared=True), lock(tmp_path, ".claim"):
        pass
    assert {path.name for path in tmp_path.iterdir()} == {".lock", ".claim"}


def test_no_increment_is_lost_among_rivals(tmp_path):
    (counter := tmp_path / "counter").write_text("0")

    def count():
        for _ in range(25):
            with lock(tmp_path, wait=True):
                counter.write_text(str(int(counter.read_text()) + 1))

    assert run_forked(count, 4) == [0] * 4 and counter.read_text() == "100"


def test_a_killed_holder_is_no_obstacle(tmp_path):
    def die():
        with lock(tmp_path):
            os.kill(os.getpid(), signal.SIGKILL)

    assert run_forked(die, 1) == [-signal.SIGKILL]
    (left,) = tmp_path.glob(".lock-*")
    with lock(tmp_path):
        assert not left.exists()


def test_a_sweep_runs_and_doctor_tries_where_results_go(cli):
    cli("sweep", "ex1", "--cases", 2, "--policies", "no-skip", "--no-report")
    assert f"folders in {Path('results').resolve()} can be locked" in cli("doctor").out
