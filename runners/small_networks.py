"""Compare the pilot's traffic flow with that of SUMO's driver, in four small networks.

    .venv/bin/python runners/small_networks.py

The networks are a ring, a queue at a traffic light, a row of cars in a wave, and a road with a
grade. The script prints the table of docs/pilot.md. The cars are SUMO's default ones.
"""

import contextlib
import functools
import math
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import libsumo
import numpy as np

from safeskip import Autopilot
from safeskip.arrays import Array
from safeskip.driving.meters import PhysicalMeter
from safeskip.driving.vehicle import PetrolVehicle
from safeskip.networks.trips import as_metered
from safeskip.reports.tables import as_markdown
from safeskip.sumo import installation
from safeskip.sumo.simulation import started

DRIVERS = ("own", "sigma-0", "rule", "eco")


def network(folder: Path, nodes: str, edges: str, *options: str) -> Path:
    """Build a network from netconvert's plain XML."""
    (folder / "plain.net.xml").write_bytes(_converted(nodes, edges, *options))
    return folder / "plain.net.xml"


@functools.cache
def _converted(nodes: str, edges: str, *options: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plain.nod.xml").write_text(f"<nodes>{nodes}</nodes>")
        Path(folder, "plain.edg.xml").write_text(f"<edges>{edges}</edges>")
        files = "-n", "plain.nod.xml", "-e", "plain.edg.xml", "-o", "plain.net.xml"
        command = [str(installation.binary("netconvert")), *files, "--no-turnarounds", *options]
        subprocess.run([*command, "-X", "never"], cwd=folder, check=True, capture_output=True)
        return Path(folder, "plain.net.xml").read_bytes()


@contextlib.contextmanager
def world(nodes: str, edges: str, routes: str, *options: str) -> Iterator[None]:
    """Run a simulation of this network in libsumo, with junctions checked for collisions."""
    with tempfile.TemporaryDirectory() as folder:
        (demand := Path(folder, "plain.rou.xml")).write_text(f"<routes>{routes}</routes>")
        files = "-n", str(network(Path(folder), nodes, edges)), "-r", str(demand)
        checks = "--collision.check-junctions", "--collision.action=warn", "--step-length=0.1"
        with started("libsumo", [*files, *checks, "--no-step-log", "--no-warnings", *options]):
            yield


def straight(length: float, limit: float, rise: float = 0.0) -> tuple[str, str]:
    """Return the XML of the nodes and of the one edge, "road", of a straight lane."""
    nodes = f'<node id="a" x="0" y="0" z="0"/><node id="b" x="{length}" y="0" z="{rise}"/>'
    return nodes, f'<edge id="road" from="a" to="b" speed="{limit}"/>'


def ring_road(length: float, limit: float) -> tuple[str, str]:
    """Return the XML of the nodes and of the edges "e0" to "e3" of a ring.

    Simulate the ring with --no-internal-links, so that its corners add no length.
    """
    side = length / 4
    corners = [(0, 0), (side, 0), (side, side), (0, side)]
    nodes = "".join(
        f'<node id="{i}" x="{x}" y="{y}" radius="0"/>' for i, (x, y) in enumerate(corners)
    )
    edges = "".join(
        f'<edge id="e{i}" from="{i}" to="{(i + 1) % 4}" speed="{limit}" length="{side}"/>'
        for i in range(4)
    )
    return nodes, edges


def car(name: str, position: float, speed: float, route: str = "road", more: str = "") -> str:
    place = f'depart="0" departPos="{position}" departSpeed="{speed}" insertionChecks="none"'
    return f'<vehicle id="{name}" {place} {more}><route edges="{route}"/></vehicle>'


def drive(
    driver: str, names: list[str], steps: int, each: Callable[[int], object] | None = None
) -> Array:
    """Drive the named cars, and return their speeds in m/s, of shape (cars, steps).

    `each` is called with the number of every step. Raises RuntimeError if there is a collision.
    """
    pilot = Autopilot(libsumo, "commute", driver) if driver not in DRIVERS[:2] else None
    libsumo.simulationStep()
    if pilot:
        pilot.attach(names)
    for name in names if driver == "sigma-0" else ():
        libsumo.vehicle.setImperfection(name, 0)
    speeds = []
    for step in range(steps):
        speeds.append([libsumo.vehicle.getSpeed(name) for name in names])
        if each:
            each(step)
        if pilot:
            pilot.step()
        libsumo.simulationStep()
        if libsumo.simulation.getCollisions():
            raise RuntimeError(f"a collision under {driver} at step {step}")
    return np.array(speeds).T


def ring_speed(driver: str) -> float:
    """Return the mean speed in m/s of 22 cars on a ring of 800 m, in their second minute.

    The speed limit is so high that only the cars' time headway, `tau` = 1.5 s, holds them back.
    """
    names, routes = [f"car{i}" for i in range(22)], '<vType id="DEFAULT_VEHTYPE" tau="1.5"/>'
    for i, name in enumerate(names):
        edge, position = divmod(800 * i / 22, 200)
        laps = " ".join(f"e{(int(edge) + k) % 4}" for k in range(20))
        routes += car(name, position, 0, laps)
    with world(*ring_road(800, 40), routes, "--no-internal-links"):
        return float(drive(driver, names, 1200)[:, 600:].mean())


def queue(driver: str) -> tuple[float, float]:
    """Return the mean gap in m of ten cars at a red light, and the seconds they take to pass it.

    The time is counted from the moment at which the light turns green.
    """
    nodes = '<node id="a" x="0" y="0"/><node id="c" x="1400" y="0"/>'
    nodes += '<node id="light" x="400" y="0" type="traffic_light"/>'
    edges = '<edge id="in" from="a" to="light"/><edge id="out" from="light" to="c"/>'
    names = [f"car{i}" for i in range(10)]
    gaps: list[float] = []
    passed: list[int] = []
    routes = "".join(car(name, 300 - 30 * i, 10, "in out") for i, name in enumerate(names))
    vehicle, green = libsumo.vehicle, 800

    def watch(step: int) -> None:
        libsumo.trafficlight.setRedYellowGreenState("light", "r" if step < green else "G")
        if step == green:
            gaps.extend(vehicle.getLeader(n, 99)[1] + vehicle.getMinGap(n) for n in names[1:])
        if vehicle.getRoadID(names[-1]) != "in":
            passed.append(step)

    with world(nodes, edges, routes):
        drive(driver, names, green + 300, watch)
    return float(np.mean(gaps)), (passed[0] - green) / 10


def wave(driver: str) -> Array:
    """Return each of ten cars' standard deviation of speed, as a multiple of their leader's.

    The leader's speed is a sine wave of 15 ± 3 m/s, with a period of 30 s.
    """
    names = [f"car{i}" for i in range(10)]
    routes = car("leader", 300, 15) + "".join(car(n, 277 - 23 * i, 15) for i, n in enumerate(names))

    def lead(step: int) -> None:
        libsumo.vehicle.setSpeed("leader", 15 + 3 * math.sin(2 * math.pi * step / 300))

    with world(*straight(3000, 30), routes):
        return drive(driver, names, 1200, lead)[:, 600:].std(axis=1) / (3 / math.sqrt(2))


def fuel_on_grade(driver: str, grade: float) -> tuple[float, float]:
    """Return the fuel in g/km of five cars on a grade, by SUMO's meter and by the physical one.

    The cars follow a leader that SUMO drives at 20 m/s.
    """
    names = [f"car{i}" for i in range(5)]
    fuel: list[float] = []
    routes = car("leader", 300, 20, more='speedFactor="0.8"')
    routes += "".join(car(name, 265 - 35 * i, 20) for i, name in enumerate(names))

    def read(step: int) -> None:
        fuel.extend(map(libsumo.vehicle.getFuelConsumption, names))

    with world(*straight(3000, 25, 3000 * grade), routes):
        speeds = drive(driver, names, 1000, read)
    metered = [as_metered(drive) for drive in speeds]
    physical = PhysicalMeter(PetrolVehicle()).score(metered, np.full_like(speeds, grade)).used
    km = speeds.sum() / 10_000
    return sum(fuel) / 10_000 / km, physical.sum() / km


def column(driver: str) -> dict[str, str]:
    gap, seconds = queue(driver)
    grades = {
        f"Grade of {100 * grade:+.0f} %: g/km by SUMO / physical".replace("-", "−"): " / ".join(
            f"{used:.1f}" for used in fuel_on_grade(driver, grade)
        )
        for grade in (0.02, -0.02)
    }
    return {
        "Ring of 800 m with 22 cars: mean speed, m/s": f"{ring_speed(driver):.2f}",
        "Queue of ten at a light: gap, m": f"{gap:.2f}",
        "The same: time to clear, s": f"{seconds:.1f}",
        "Row of ten: the last car's wave over the leader's": f"{wave(driver)[-1]:.2f}",
        **grades,
    }


if __name__ == "__main__":
    columns = [column(driver) for driver in DRIVERS]
    rows = [[label, *(cells[label] for cells in columns)] for label in columns[0]]
    print(as_markdown([["", *DRIVERS], *rows]))
