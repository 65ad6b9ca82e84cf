"""Finding SUMO, and saying what to do when it cannot run."""

import contextlib
import importlib
import importlib.metadata
import importlib.util
import os
import re
import sys
from pathlib import Path
from typing import Any

from safeskip.errors import RunError

OLDEST = (1, 28)
SYSTEM_PACKAGES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1"
OTHER_SUMO = "Take that SUMO's tools off PYTHONPATH, or reinstall safeskip."


def version() -> str:
    """Return the version of the SUMO that was installed with safeskip."""
    return importlib.metadata.version("eclipse-sumo")


def binary(name: str) -> Path:
    """Return the path of a program of safeskip's own SUMO, never of another on the machine."""
    return _home() / "bin" / name


def ignore_other_sumos() -> None:
    """Reset the environment variables by which a user picks another SUMO's data or client."""
    os.environ["SUMO_HOME"] = str(_home())
    for name in ("PHEMLIGHT_PATH", "LIBSUMO_AS_TRACI", "LIBTRACI_AS_TRACI"):
        os.environ.pop(name, None)


def client(name: str) -> Any:
    """Import libsumo or traci. Raises RunError, with the remedy, if that fails."""
    try:
        with contextlib.redirect_stdout(sys.stderr):  # libsumo prints its warnings.
            return importlib.import_module(name)
    except ImportError as error:
        found = importlib.util.find_spec(name)
        installed = str(importlib.metadata.distribution(name).locate_file(name))
        if found and found.origin and ".so" not in str(error) and installed not in found.origin:
            raise RunError(f"{found.origin} belongs to another SUMO. {OTHER_SUMO}") from None
        raise failure(str(error)) from None


def failure(output: str) -> RunError:
    """Return the error for a SUMO that did not start, with the remedy for a missing library."""
    if missing := re.search(r"(lib[\w+.-]+\.so[\d.]*): cannot open shared object", output):
        return RunError(
            f"SUMO needs the system library {missing[1]}. On Debian or Ubuntu: "
            f"sudo apt-get update && sudo apt-get install {SYSTEM_PACKAGES}"
        )
    return RunError(f"SUMO did not start: {' '.join(output.split()) or 'it gave no reason'}")


def require_version(connection: Any, remedy: str) -> None:
    """Raise RunError if a running SUMO is older than any that safeskip is tested with."""
    name = connection.getVersion()[1]
    numbers = re.search(r"(\d+)[._](\d+)", name)
    if not numbers or (int(numbers[1]), int(numbers[2])) < OLDEST:
        raise RunError(f"{name} is too old: {OLDEST[0]}.{OLDEST[1]} or later is needed. {remedy}")


def _home() -> Path:
    return Path(str(importlib.metadata.distribution("eclipse-sumo").locate_file("sumo")))
