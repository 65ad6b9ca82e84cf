"""Finding SUMO, saying what to do when it cannot run, and giving it the libraries that it links.

`python -m safeskip.sumo.installation` runs `supply_libraries`, which needs no root.
"""

import argparse
import contextlib
import importlib
import importlib.metadata
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from safeskip import storage
from safeskip.errors import RunError

OLDEST = (1, 28)
SYSTEM_PACKAGES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1 libexpat1"
# The libraries that SUMO links, directly or not, and a small system lacks, with Debian's packages.
_LIBRARIES = {
    "libGL.so.1": "libgl1",
    "libGLX.so.0": "libglx0",
    "libGLdispatch.so.0": "libglvnd0",
    "libX11.so.6": "libx11-6",
    "libXau.so.6": "libxau6",
    "libXdmcp.so.6": "libxdmcp6",
    "libXext.so.6": "libxext6",
    "libXrender.so.1": "libxrender1",
    "libatomic.so.1": "libatomic1",
    "libbsd.so.0": "libbsd0",
    "libexpat.so.1": "libexpat1",
    "libmd.so.0": "libmd0",
    "libxcb.so.1": "libxcb1",
}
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
            f"sudo apt-get update && sudo apt-get install {SYSTEM_PACKAGES}. Without root, or for "
            f"a cluster's nodes: {sys.executable} -m safeskip.sumo.installation"
        )
    return RunError(f"SUMO did not start: {' '.join(output.split()) or 'it gave no reason'}")


def require_version(connection: Any, remedy: str) -> None:
    """Raise RunError if a running SUMO is older than any that safeskip is tested with."""
    name = connection.getVersion()[1]
    numbers = re.search(r"(\d+)[._](\d+)", name)
    if not numbers or (int(numbers[1]), int(numbers[2])) < OLDEST:
        raise RunError(f"{name} is too old: {OLDEST[0]}.{OLDEST[1]} or later is needed. {remedy}")


def supply_libraries(source: Path | None = None, *, only_missing: bool = False) -> list[str]:
    """Copy the system libraries that SUMO links in among its own, and return their names.

    SUMO's programs and libsumo look there first, so no variable has to be set, on any machine that
    sees this environment. A library comes from this machine if it has it, and otherwise from the
    folder `source`, or else from the distribution's package. With `only_missing`, those that this
    machine has are not copied. Raises RunError if a library cannot be had.
    """
    if sys.platform != "linux":
        return []
    libsumo = Path(str(importlib.metadata.distribution("libsumo").locate_file("libsumo")))
    linkers = {
        _home().with_name("eclipse_sumo.libs"): binary("sumo-gui"),
        libsumo.with_name("libsumo.libs"): next(libsumo.glob("_libsumo*.so")),
    }
    supplied = set()
    with tempfile.TemporaryDirectory() as scratch:
        for folder, linker in linkers.items():
            # A library that is supplied may link further ones, so this repeats until none is left.
            while wanted := _libraries_outside(folder, linker, only_missing):
                for name, found in wanted.items():
                    original = found or _obtain(name, source, Path(scratch))
                    with storage.atomic(folder / name) as copy:
                        shutil.copyfile(original, copy)
                    supplied.add(name)
    return sorted(supplied)


def _libraries_outside(folder: Path, linker: Path, only_missing: bool) -> dict[str, Path | None]:
    """Return the system libraries that the binary `linker` needs and `folder` should get.

    Each name maps to the library's path on this machine, or to None if it is missing.
    """
    environment = {**os.environ, "LC_ALL": "C"}
    listing = subprocess.run(
        ["ldd", linker], capture_output=True, text=True, env=environment
    ).stdout
    wanted: dict[str, Path | None] = {}
    for name, place in re.findall(r"^\s*(\S+) => (.+?)(?: \(0x\w+\))?$", listing, re.MULTILINE):
        is_missing = place == "not found"
        if (folder / name).exists():
            if is_missing:
                raise RunError(f"{folder / name} does not suit this machine; delete it")
        elif is_missing:
            wanted[name] = None
        elif name in _LIBRARIES and not only_missing:
            wanted[name] = Path(place)
    return wanted


def _obtain(name: str, source: Path | None, scratch: Path) -> Path:
    """Return the file of a library that this machine lacks. Packages are unpacked in `scratch`."""
    if source:
        if not (source / name).exists():
            raise RunError(f"SUMO needs {name}, which is not in {source}")
        return source / name
    remedy = "Name a folder that has it, as docs/installing.md describes."
    if name not in _LIBRARIES or not shutil.which("apt-get"):
        raise RunError(f"SUMO needs {name}, which cannot be downloaded here. {remedy}")

    def run(*command: str | Path) -> None:
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if done.returncode:
            cause = " ".join(done.stderr.split()).rstrip(".")
            raise RunError(f"SUMO needs {name}, and {command[0]} failed: {cause}. {remedy}")

    # The system's lists of packages may be stale or absent, and only root can update those.
    apt = ["apt-get", "-qq", f"-oDir::State::Lists={scratch}/lists", f"-oDir::Cache={scratch}"]
    if not (scratch / "lists").exists():
        (scratch / "lists" / "partial").mkdir(parents=True)
        run(*apt, "update")
    package = _LIBRARIES[name]
    if not (scratch / package).exists():
        run(*apt, "download", package)
        run("dpkg", "--extract", next(scratch.glob(f"{package}_*.deb")), package)
    return next((scratch / package).rglob(name))


def _main() -> None:
    parser = argparse.ArgumentParser(description="Give SUMO its system libraries, without root.")
    parser.add_argument("--source", type=Path, metavar="DIR", help="take missing ones from here")
    parser.add_argument("--only-missing", action="store_true", help="copy none from this machine")
    options = parser.parse_args()
    try:
        supplied = supply_libraries(options.source, only_missing=options.only_missing)
    except (RunError, OSError) as error:
        sys.exit(f"safeskip: {error}")
    if supplied:
        print(f"safeskip: gave SUMO its own {', '.join(supplied)}", file=sys.stderr)


def _home() -> Path:
    return Path(str(importlib.metadata.distribution("eclipse-sumo").locate_file("sumo")))


if __name__ == "__main__":
    _main()
