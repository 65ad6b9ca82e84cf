import json
import os
import shutil
import subprocess
from types import SimpleNamespace

import pytest
from hypothesis import settings
from support.commands import FIXTURES
from support.plants import cruise_control

from safeskip import RobustMPC
from safeskip.cli import main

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


@pytest.fixture
def display(monkeypatch):
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        assert "CI" not in os.environ
        pytest.skip("needs Xvfb and xdotool")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x720x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        monkeypatch.setenv("DISPLAY", f":{server.stdout.readline().strip()}")
        yield
        server.terminate()
