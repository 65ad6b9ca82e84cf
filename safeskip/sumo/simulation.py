"""Starting and ending SUMO: in this process by libsumo, or as a child by TraCI."""

import atexit
import contextlib
import functools
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from safeskip.constants import SHIPPED
from safeskip.errors import InputError, RunError
from safeskip.processes import child_options
from safeskip.sumo import installation

_START_SECONDS = 60
_LOADING_SCRIPT = """
import sys, libsumo
try:
    libsumo.start(["sumo", *sys.argv[1:]])
except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
    sys.exit(f"Error: {error}")
libsumo.close()
"""


class SumoStoppedError(RunError):
    """SUMO ended in the middle of a run. `status` is its exit status, if that is known."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


@functools.cache
def files() -> Path:
    """Return the folder of the shipped SUMO files.

    SUMO splits paths at commas and decodes %, so a path with such characters is replaced by a link.
    """
    if not set(str(SHIPPED)) & set(",%$"):
        return SHIPPED
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    (link := Path(folder, "files")).symlink_to(SHIPPED)
    return link


def configuration() -> list[str]:
    """Return the options that load the road for car following."""
    return ["-c", str(files() / "following.sumocfg")]


def gui_options(delay_ms: float, remedy: str = "") -> list[str]:
    """Return the options for sumo-gui, with a pause of `delay_ms` after each step.

    Raises InputError if there is no display. `remedy` is added to that message.
    """
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError(
            "sumo-gui needs a display, and DISPLAY is not set. "
            f"Run it on a desktop or with ssh -X{remedy}"
        )
    return ["--start", "--quit-on-end", "--delay", str(delay_ms)]


@contextlib.contextmanager
def simulation(backend: str, options: list[str] | None = None) -> Iterator[Any]:
    """Start SUMO on the road for car following, with further `options`, as `started` does."""
    with started(backend, [*configuration(), *(options or [])]) as connection:
        yield connection


@contextlib.contextmanager
def started(backend: str, arguments: list[str]) -> Iterator[Any]:
    """Start SUMO with these arguments, yield the connection, and end SUMO with the block.

    `backend` is "libsumo", "traci" or "gui". Only "libsumo" opens no port. Raises RunError if SUMO
    cannot start, is too old, or fails.
    """
    installation.ignore_other_sumos()
    program = "sumo-gui" if backend == "gui" else "sumo"
    with _libsumo(arguments) if backend == "libsumo" else _traci(program, arguments) as connection:
        installation.require_version(connection, installation.OTHER_SUMO)
        yield connection


def direct_call(method: Callable[..., Any]) -> Callable[..., Any]:
    """Return the compiled function behind a method of libsumo's `vehicle`, or else the method.

    libsumo wraps each compiled function in one of Python, which takes a third of a call's time.
    The compiled `getLeader` gives an empty name where the method may give None.
    """
    if getattr(method, "__module__", None) != "libsumo.libsumo":
        return method
    compiled = getattr(sys.modules["libsumo.libsumo"], "_libsumo", None)
    return getattr(compiled, f"vehicle_{method.__name__}", method)


def loading_error(arguments: list[str]) -> str | None:
    """Return the errors that SUMO reports as it loads this simulation, or None if there are none.

    Another process loads it, since a damaged file can crash SUMO. No port is opened.
    """
    installation.ignore_other_sumos()
    installation.client("libsumo")  # A fault of the installation is no fault of the files.
    command = [sys.executable, "-P", "-c", _LOADING_SCRIPT, *arguments]
    done = subprocess.run(
        command, capture_output=True, text=True, errors="replace", **child_options()
    )
    if errors := done.stderr.partition("Error: ")[2].replace("Error: Process Error", ""):
        return " ".join(errors.split())
    return "it crashed, as it may on a damaged network" if done.returncode else None


@contextlib.contextmanager
def _libsumo(arguments: list[str]) -> Iterator[Any]:
    """Run SUMO inside this process, which can hold only one simulation at a time."""
    libsumo = installation.client("libsumo")
    if libsumo.simulation.isLoaded():  # A second start would silently replace the first.
        raise RunError("libsumo already runs a simulation in this process; use the traci backend")
    try:
        libsumo.start(["sumo", *arguments])
        yield libsumo
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        raise RunError(f"SUMO failed: {error}") from None
    finally:
        libsumo.close()


@contextlib.contextmanager
def _traci(program: str, arguments: list[str]) -> Iterator[Any]:
    """Run sumo or sumo-gui as a child process, and connect to it on a free local port."""
    traci = installation.client("traci")
    with tempfile.TemporaryFile() as log, socket.socket() as reserved:
        # Bound but not listening: SUMO can take this port, and no parallel start is offered it.
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        process = subprocess.Popen(
            [installation.binary(program), *arguments, "--remote-port", str(port)],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            **child_options(),
        )

        def output() -> str:
            log.seek(0)
            return log.read().decode(errors="replace")

        try:
            deadline = time.monotonic() + _START_SECONDS
            while (connection := _connect(traci, port)) is None:
                if process.poll() is not None or time.monotonic() > deadline:
                    raise installation.failure(output())
                time.sleep(0.02)
            yield connection
            connection.close(wait=False)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(5)
        except traci.TraCIException as error:
            raise RunError(f"SUMO failed: {error}") from None
        except (traci.FatalTraCIError, ConnectionError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(2)
            errors = " ".join(line for line in output().splitlines() if line.startswith("Error"))
            message = f"SUMO stopped in the middle of a run. {errors}".strip()
            raise SumoStoppedError(message, process.poll()) from None
        finally:
            process.kill()
            process.wait()


def _connect(traci: Any, port: int) -> Any:
    """Return a TraCI connection, or None if SUMO does not listen yet."""
    try:
        return traci.connect(port, numRetries=0, host="127.0.0.1")
    except (traci.FatalTraCIError, traci.TraCIException):
        return None
