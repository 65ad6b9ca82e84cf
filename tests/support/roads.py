"""A crossing with a few vehicles, and a run on it with or without the Autopilot."""

from collections import Counter, defaultdict
from types import SimpleNamespace

import libsumo
import numpy as np
from small_networks import world

from safeskip import Autopilot, Scenario
from safeskip.driving.meters import PhysicalMeter
from safeskip.driving.vehicle import PetrolVehicle
from safeskip.networks.trips import as_metered

vehicle, simulation = libsumo.vehicle, libsumo.simulation


def crossing(kind="traffic_light", length=400, more=""):
    """The roads "in" and "out" run east, and the main road "nin" and "sout" crosses them."""
    places = {"w": (-length, 0), "e": (150, 0), "n": (0, length), "s": (0, -150)}
    nodes = "".join(f'<node id="{n}" x="{x}" y="{y}"/>' for n, (x, y) in places.items())
    edges = '<edge id="in" from="w" to="j"/><edge id="out" from="j" to="e"/>'
    edges += '<edge id="nin" from="n" to="j" priority="2"/>'
    edges += '<edge id="sout" from="j" to="s" priority="2"/>'
    return f'{nodes}<node id="j" x="0" y="0" type="{kind}" {more}/>', edges


def ours(attributes="", parameter="", trip='from="in" to="out"', stop=""):
    inside = f'<param key="{parameter}" value="true"/>' if parameter else ""
    return f"""<vType id="car" speedDev="0" {attributes}>{inside}</vType>
        <trip id="ours" type="car" depart="0" {trip}>{stop}</trip>"""


def flow(name="ours", route='from="in" to="out"', rate='period="3"'):
    return f'<flow id="{name}" type="car" {route} {rate} departSpeed="max"/>'


def run(driver, roads, routes, *options, lights=(), seconds=300, **keys):
    """The vehicles named "ours…" under a policy, or with sigma 0 if `driver` is None.

    `lights` are the phases of a fixed programme, as pairs of seconds and a colour.
    """
    with world(*roads, routes, *options):
        if lights:
            links = len(libsumo.trafficlight.getRedYellowGreenState("j"))
            phases = [libsumo.trafficlight.Phase(time, colour * links) for time, colour in lights]
            libsumo.trafficlight.setProgramLogic("j", libsumo.trafficlight.Logic("p", 0, 0, phases))
        scenario = Scenario("commute", {f"plant.{key}": value for key, value in keys.items()})
        pilot = driver and Autopilot(libsumo, scenario, driver)
        speeds, fuel, arrivals, waited = defaultdict(list), 0.0, [], 0
        for _ in range(10 * seconds):
            libsumo.simulationStep()
            assert not simulation.getCollisions()
            for name in simulation.getDepartedIDList():
                if pilot and name.startswith("ours"):
                    pilot.attach(name)
                else:
                    vehicle.setImperfection(name, 0)
            if pilot:
                pilot.step()
            for name in vehicle.getIDList():
                if name.startswith("ours"):
                    speeds[name].append(vehicle.getSpeed(name))
                    fuel += vehicle.getFuelConsumption(name)
            waited += len(simulation.getPendingVehicles())
            arrived = [name for name in simulation.getArrivedIDList() if name.startswith("ours")]
            arrivals += [simulation.getTime()] * len(arrived)
            if "ours" in arrived or not simulation.getMinExpectedNumber():
                break
    drives = [np.array(drive) for drive in speeds.values()]
    way = sum(map(np.sum, drives))
    logs = list(pilot.logs.values()) if pilot else []
    return SimpleNamespace(
        arrivals=arrivals,
        speeds=drives,
        time=(sum(map(len, drives)) + waited) / way,
        fuel=fuel / way,
        physical=PhysicalMeter(PetrolVehicle()).score([*map(as_metered, drives)]).used.sum() / way,
        logs=logs,
        handovers=sum((log.handovers for log in logs), Counter()),
    )
