"""The command doctor, which tries each thing that safeskip depends on.

Each check returns a line that describes what it found, or raises an error that gives the remedy.
"""

import contextlib
import importlib.metadata
import importlib.util
import os
import platform
import shutil
import tempfile
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from safeskip import __version__, storage
from safeskip.errors import InputError, RunError
from safeskip.results import workers
from safeskip.results.folder import lock
from safeskip.sumo import installation, viewer
from safeskip.sumo.simulation import simulation


def doctor_command(options: Namespace) -> int:
    """Print the result of every check. The status is 1 only if one that sweeps need has failed."""
    print(f"safeskip {__version__} on Python {platform.python_version()}, {platform.platform()}")
    needed: dict[str, Callable[[], str]] = {
        "libsumo": lambda: _check_sumo("libsumo"),
        "TraCI": lambda: f"{_check_sumo('traci')} at {installation.binary('sumo')}",
        "HiGHS": lambda: _check_solver("HIGHS", "highspy"),
        "OSQP": lambda: _check_solver("OSQP", "osqp"),
        "workers": _check_workers,
        "files": _check_files,
    }
    optional = {
        "display": _check_display,
        "torch": _check_torch,
        "formats": _check_formats,
        "Slurm": _check_slurm,
        "cache": _check_cache,
    }
    status = 0
    for name, check in (needed | optional).items():
        try:
            verdict, text = "ok", check()
        except (InputError, RunError, ImportError, OSError) as error:
            verdict, text = "FAILED" if name in needed else "absent", str(error)
            status |= name in needed
        print(f"{name:<8} {verdict:<7} {text}")
    return status


def _check_sumo(backend: str) -> str:
    with simulation(backend) as connection:
        return connection.getVersion()[1]


def _check_solver(name: str, package: str) -> str:
    """Solve a small linear program with this solver, and compare with the known optimum."""
    import cvxpy as cp

    x = cp.Variable()
    try:
        optimum = cp.Problem(cp.Minimize(cp.abs(x - 3)), [x <= 1]).solve(name)
    except cp.SolverError as error:
        raise RunError(str(error)) from None
    if abs(optimum - 2) > 1e-3:
        raise RunError(f"it gave {optimum} for a program whose optimum is 2")
    return f"{package} {importlib.metadata.version(package)}, with cvxpy {cp.__version__}"


def _check_workers() -> str:
    """Start a worker process, and have it answer one task."""
    fork = workers.can_fork()
    if (answers := list(workers.compute(_absolute_value_job, [-2], 1, fork=fork))) != [(0, 2)]:
        raise RunError(f"a worker answered {answers} when asked for |-2|")
    return "they start as copies of this process" if fork else "they start afresh"


def _absolute_value_job() -> contextlib.AbstractContextManager[Callable[[int], int]]:
    """Set up the worker of `_check_workers`, whose task is to take an absolute value."""
    return contextlib.nullcontext(abs)


def _check_files() -> str:
    """Write into a locked folder where results go, and make sure that a second writer is kept out.

    The place tried is results/, or the current folder if there is none. /tmp may be another file
    system.
    """
    parent = Path("results" if Path("results").is_dir() else ".").resolve()
    with tempfile.TemporaryDirectory(prefix=".doctor-", dir=parent) as name, lock(Path(name)):
        storage.write(Path(name, "part"), "whole")
        with contextlib.suppress(InputError), lock(Path(name)):
            raise RunError(f"a lock in {parent} does not keep a second sweep out")
    return f"folders in {parent} can be locked and written to"


def _check_display() -> str:
    viewer.options(0)
    return f"DISPLAY is {os.environ.get('DISPLAY', 'not needed here')}"


def _check_torch() -> str:
    if importlib.util.find_spec("torch") is None:
        raise InputError("only training needs it: make torch, or pip install torch")
    return f"torch {importlib.metadata.version('torch')}"


def _check_formats() -> str:
    names = ("polars", "h5py")
    if not all(map(importlib.util.find_spec, names)):
        raise InputError("only Parquet and MATLAB 7.3 need it: pip install 'safeskip[formats]'")
    return ", ".join(f"{name} {importlib.metadata.version(name)}" for name in names)


def _check_slurm() -> str:
    if not (path := shutil.which("sbatch")):
        raise InputError("only --cluster slurm needs it")
    return f"{path}; whether a cluster answers was not tried"


def _check_cache() -> str:
    folder = storage.cache_folder()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder):
        return str(folder)
