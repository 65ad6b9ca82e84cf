"""The package as a stranger gets it: a clean environment, no torch, an unrelated folder."""

import os
import subprocess
import sys
import tomllib
import venv

import pytest
from support.commands import ROOT, read_rows, shell

pytestmark = pytest.mark.wheel


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_from_a_wheel_and_from_git(tmp_path):
    home, work = tmp_path / "clean, env é", tmp_path / "Mes résultats, 1"
    work.mkdir()
    venv.create(home, with_pip=True)
    shell(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    pip, program = [home / "bin" / "python", "-m", "pip", "install"], home / "bin" / "safeskip"
    environment = {"PATH": os.defpath, "HOME": str(tmp_path), "LANG": "C.UTF-8"}

    for index, source in enumerate([next(tmp_path.glob("*.whl")), f"git+{ROOT.as_uri()}"]):
        shell(*pip, *["--force-reinstall", "--no-deps"] * index, source)
        (package,) = home.glob("lib/*/site-packages/safeskip")
        before = snapshot(package)
        shell(program, "sweep", "ex1", "--out", index, cwd=work, env=environment)
        assert len(read_rows(work / str(index) / "cases.csv")) == 2000
        assert (work / str(index) / "report.html").exists() and snapshot(package) == before
    assert (work / "0" / "cases.csv").read_bytes() == (work / "1" / "cases.csv").read_bytes()

    town = "network", "town", "--seeds", 1, "--seconds", 30
    assert "eco against sigma-0" in shell(program, *town, cwd=work, env=environment)

    for arguments in (["train", "ex1", "--policy", "dqn"], ["sweep", "ex1", "--set", "dqn.seed=9"]):
        done = subprocess.run([program, *arguments], cwd=work, env=environment, capture_output=True)
        assert done.returncode == 2 and b"pip install torch" in done.stderr

    # No cache can be written, and the user's variables name some other SUMO.
    environment |= {"SAFESKIP_CACHE": os.devnull, "SUMO_HOME": str(work)}
    options = "--backend", "traci", "--set", "emission_class=PHEMlight/PC_G_EU4", "--cases", 2
    shell(program, "sweep", "ex1", *options, cwd=work, env=environment)
    assert "TraCI    ok" in shell(program, "doctor", env=environment)


def test_the_lowest_versions_that_are_declared_work(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["formats"], *extras["pettingzoo"]]
    venv.create(tmp_path / "lowest", with_pip=True)
    python = tmp_path / "lowest" / "bin" / "python"
    lowest = [requirement.replace(">=", "==") for requirement in declared]
    shell(python, "-m", "pip", "install", *lowest, "pytest", "hypothesis", "control", "xlsxwriter")

    # Between them, these use every dependency.
    files = [
        *("controllers", "polytopes", "safety/test_plan_check.py", "envs/test_shield.py"),
        *("sweeps/test_sweep.py", "traces/test_file_formats.py", "test_text.py"),
    ]
    files = [f"tests/{name}" for name in files]
    shell(python, "-m", "pytest", "--basetemp", tmp_path / "runs", *files, cwd=ROOT)
