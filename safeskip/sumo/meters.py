"""SUMO's emission classes and electric models, as meters and as fuel tables for training.

A meter's rates come from libsumo in a child process, which runs this module, because the parent may
hold a simulation already. SUMO's emissionsDrivingCycle tool will not do: it takes a step as 1 s
long, which makes the electric models understate the work of every change of speed.
"""

import atexit
import contextlib
import functools
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.meters import Profiles, Scores, Steps
from safeskip.driving.vehicle import ACCELERATIONS, GRAVITY, SPEEDS, FuelTable
from safeskip.errors import InputError, RunError
from safeskip.processes import child_options
from safeskip.storage import cached
from safeskip.sumo import installation
from safeskip.sumo.following import EGO, check_installation
from safeskip.sumo.simulation import configuration, simulation

_CAR = "metered"
_CRUISING = np.array([[20.0, 0.5]])  # A speed and an acceleration at which any car consumes.


class SumoMeter:
    """A meter for an emission class, or for `MMPEVEM/NAME`, an electric car that comes with SUMO.

    Its `unit` is "g" of fuel or "Wh". A grade counts as the acceleration that takes the same force.
    A drive is not scored if a step is beyond the model, which MMPEVEM reports when the motor is too
    weak. Raises InputError if SUMO does not know the name, or if the class consumes nothing.
    """

    def __init__(self, name: str) -> None:
        self._name, self.unit = name, "g"
        if not self._rates(_CRUISING).any():
            self.unit = "Wh"
        if not self._rates(_CRUISING).any():
            raise InputError(f"SUMO's class {name!r} uses neither fuel nor electricity")

    def score(self, speeds: Profiles, grades: Profiles | None = None) -> Scores:
        """Return each drive's consumption, and the number of steps that the model cannot score.

        An electric model cannot score a step for which its motor is too weak.
        """
        steps = Steps(speeds, grades)
        climbing = GRAVITY * np.sin(np.arctan(steps.grade))
        rates = self._rates(np.column_stack([steps.next_speed, steps.acceleration + climbing]))
        return Scores(steps.integral(rates), steps.count(np.isnan(rates)))

    def _rates(self, points: Array) -> Array:
        """Return the consumption per second at each row (speed in m/s, acceleration in m/s²)."""
        child = _child(os.getpid())
        assert child.stdin and child.stdout
        try:
            _send(child.stdin, {"name": self._name, "unit": self.unit}, points)
            answer, rates = _receive(child.stdout)
        except BaseException as error:
            _child.cache_clear()  # It may be in the middle of an answer.
            _end_child(child)
            if isinstance(error, EOFError | OSError):
                raise RunError(f"SUMO stopped while it metered {self._name}") from None
            raise
        if "error" in answer:
            raise InputError(answer["error"])
        return rates


def fuel_table(emission_class: str) -> FuelTable:
    """Return an emission class's fuel rates in mg/s on the grid of speeds and accelerations.

    The table is cached. Raises InputError if SUMO does not know the class.
    """

    def measure() -> dict[str, Array]:
        check_installation(emission_class, "the emission class for training")
        with simulation("libsumo") as sumo:
            sumo.vehicle.add(EGO, "along", "commanded")
            sumo.vehicle.setEmissionClass(EGO, emission_class)
            sumo.simulation.step()

            def rate(speed: float, acceleration: float) -> float:
                sumo.vehicle.setPreviousSpeed(EGO, speed, acceleration)
                return sumo.vehicle.getFuelConsumption(EGO)

            return {"rates": np.vectorize(rate)(SPEEDS[:, None], ACCELERATIONS)}

    inputs = [emission_class, installation.version(), SPEEDS, ACCELERATIONS]
    return FuelTable(cached("fuel", inputs, measure)["rates"])


def electric_cars() -> dict[str, Path]:
    """Return the files of the MMPEVEM cars that come with SUMO, by the name of their meter."""
    folder = installation.binary("sumo").parent.parent / "data" / "emissions" / "MMPEVEM"
    return {f"MMPEVEM/{path.name.split('.')[0]}": path for path in sorted(folder.glob("*.xml"))}


@functools.cache
def _child(parent: int) -> subprocess.Popen[bytes]:
    """Return the child process that serves the process `parent`, and start it at first use.

    A forked process thus gets a child of its own. A child also ends when its input is closed.
    """
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        **child_options(),
    )
    atexit.register(lambda: _end_child(child) if os.getpid() == parent else None)
    return child


def _end_child(child: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError), child:
        child.kill()


def _send(pipe: IO[bytes], header: dict[str, Any], values: Array) -> None:
    """Write one message: a line of JSON, followed by the bytes of an array."""
    pipe.write(json.dumps({**header, "bytes": values.nbytes}).encode() + b"\n")
    pipe.write(values.tobytes())
    pipe.flush()


def _receive(pipe: IO[bytes]) -> tuple[dict[str, Any], Array]:
    """Read a message that `_send` wrote. Raises EOFError if the pipe closes before its end."""
    header = json.loads(pipe.readline() or "null")
    if header is None or len(data := pipe.read(header["bytes"])) < header["bytes"]:
        raise EOFError
    return header, np.frombuffer(data)


def _measure_rates(sumo: Any, name: str, unit: str, points: Array) -> Array:
    """Return the rates in g/s or Wh/s at `points`, in which speeds and accelerations alternate."""
    vehicle = sumo.vehicle
    if file := electric_cars().get(name):
        sumo.load([*configuration(), "--additional-files", str(file)])
        vehicle.add(_CAR, "along", ElementTree.parse(file).findall("vType")[0].get("id"))
    else:
        sumo.load(configuration())
        vehicle.add(_CAR, "along", "commanded")
        try:
            vehicle.setEmissionClass(_CAR, name)
        except (sumo.TraCIException, sumo.FatalTraCIError):
            raise InputError(f"SUMO does not know {name!r}") from None
    sumo.simulation.step()
    read = vehicle.getFuelConsumption if unit == "g" else vehicle.getElectricityConsumption

    def rate(speed: float, acceleration: float) -> float:
        vehicle.setPreviousSpeed(_CAR, speed, acceleration)
        return read(_CAR)

    rates = np.fromiter(map(rate, points[0::2], points[1::2]), float)
    return rates / 1000 if unit == "g" else rates  # SUMO gives mg/s and Wh/s.


def _serve() -> None:
    """Answer the parent's requests until its pipe closes. This is the child's main loop."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever SUMO prints must stay out of the answers.
    with simulation("libsumo") as sumo, contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            request, points = _receive(sys.stdin.buffer)
            try:
                _send(answers, {}, _measure_rates(sumo, request["name"], request["unit"], points))
            except InputError as error:
                _send(answers, {"error": str(error)}, np.empty(0))


if __name__ == "__main__":
    _serve()
