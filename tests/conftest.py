import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from safeskip import LinearSystem, Polytope, RobustMPC
from safeskip.cli import main

ROOT = Path(__file__).parent.parent
FIXTURES = Path(__file__).parent / "fixtures"
COMMAND = [sys.executable, "-m", "safeskip"]

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """Tests never read or fill the user's cache. The workers of one run share theirs."""
    own = tmp_path_factory.getbasetemp()
    run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SAFESKIP_CACHE", str(run / "cache"))
        yield


def cruise_control(**options):
    """The paper's system, written out here so that tests do not rest on the shipped scenario."""
    return LinearSystem(
        [[1, -0.1], [0, 0.98]],
        [[0], [0.1]],
        Polytope.box([120, 25], [180, 55]),
        Polytope.box([-40], [40]),
        Polytope.box([-1, 0], [1, 0]),
        operating_state=[150, 40],
        operating_input=[8],
        **options,
    )


@pytest.fixture(scope="session")
def system():
    return cruise_control()


@pytest.fixture(scope="session")
def mpc(system, cache):
    return RobustMPC(system)


@pytest.fixture(scope="session")
def reference():
    """Sets and inputs from an independent implementation of the paper."""
    return json.loads((FIXTURES / "reference.json").read_text())


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs the command line in this process, in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capfd.readouterr()
        try:
            found = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            found = stop.code
        out, err = capfd.readouterr()
        assert found == status, err
        assert "Traceback" not in err
        return SimpleNamespace(out=out, err=err)

    return run


def long_if(is_slow, *values):
    return pytest.param(*values, marks=[pytest.mark.long] * is_slow)


def shell(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def read_rows(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, name, policy=None):
    return [float(row[name]) for row in rows if policy in (None, row.get("policy"))]
