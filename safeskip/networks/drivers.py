"""Giving the vehicles chosen in a run to the driver under test: the pilot or one of SUMO's.

SUMO's driver is either a baseline or a *rival* of the pilot, that is its GLOSA device or its ACC,
CACC or IDM model. SUMO can give a vehicle neither a GLOSA device nor a new car-following model once
the vehicle is loaded. `rival_options` therefore prepares both before a run starts, and `Drivers`
does the rest as the vehicles enter.
"""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

from safeskip.autopilot.autopilot import Autopilot
from safeskip.autopilot.interface import Log
from safeskip.constants import PERIOD
from safeskip.networks.runs import (
    BASELINES,
    GLOSA,
    RIVAL_MODELS,
    RIVALS,
    SLOWER,
    Design,
    PilotRow,
    Run,
)
from safeskip.networks.trips import NO_MOTOR_VEHICLES, RIVAL_SUFFIX, type_and_class
from safeskip.scenarios.scenario import Scenario
from safeskip.scenarios.settings import Settings
from safeskip.sumo.configuration import Configuration
from safeskip.sumo.simulation import started

GLOSA_NAMES = "device.glosa.explicit"  # The option that lists the equipped vehicles.

_CHOSEN_COLOUR = (0, 158, 115, 255)  # green, in sumo-gui
_DEFAULT_GLOSA_RANGE = 100.0  # m, as in SUMO
_BUILT_IN_TYPES = {"DEFAULT_VEHTYPE": "passenger", "DEFAULT_TAXITYPE": "taxi"}  # with their classes
_NOT_EQUIPPED = "not equipped"


class Drivers:
    """The assignment of a run's share of vehicles to the driver under test, as they enter.

    Call `step` after every simulation step. With `coloured`, the chosen vehicles are marked green.
    """

    def __init__(
        self, connection: Any, design: Design, run: Run, settings: Settings, coloured: bool
    ) -> None:
        self._simulation, self._vehicle = connection.simulation, connection.vehicle
        self._design, self._run, self._coloured = design, run, coloured
        self._types = set(connection.vehicletype.getIDList())
        piloted = run.driver not in (*BASELINES, *RIVALS)
        self._pilot = Autopilot(connection, Scenario(settings), run.driver) if piloted else None
        self._logs_at_start: dict[str, Log] = {}
        self._not_equipped: set[str] = set()
        self._has_stepped = False
        self.chosen: set[str] = set()
        """The vehicles that have entered so far and were chosen for the driver under test."""

    def step(self) -> None:
        """Give the run's share of the new vehicles to its driver, and let the pilot drive."""
        for name in self._newly_entered():
            if _is_chosen(self._vehicle, name, self._design, self._run):
                self._give_to_driver(name)
        if self._pilot:
            self._pilot.step()

    def count_from_now(self) -> None:
        """Leave the steps so far, which were the warm-up, out of `counts`."""
        self._logs_at_start = copy.deepcopy(self._pilot.logs) if self._pilot else {}

    def counts(self, name: str) -> PilotRow:
        """Return the pilot's steps, skips and handovers for a vehicle since the warm-up."""
        logs = self._pilot.logs if self._pilot else {}
        log, earlier = logs.get(name, Log()), self._logs_at_start.get(name, Log())
        return {
            "pilot_steps": log.steps - earlier.steps,
            "driven": log.driven - earlier.driven,
            "lowered": log.lowered - earlier.lowered,
            "skips": log.skips - earlier.skips,
            "faults": log.faults - earlier.faults,
            "handovers": dict(log.handovers - earlier.handovers),
            "left_to_sumo": _NOT_EQUIPPED if name in self._not_equipped else log.left_to_sumo,
        }

    def _newly_entered(self) -> list[str]:
        """Return the vehicles that entered in the last step and are still on the road."""
        if not self._has_stepped:  # A saved state brings vehicles that never depart.
            self._has_stepped = True
            return list(self._vehicle.getIDList())
        gone = self._simulation.getArrivedIDList()
        return [name for name in self._simulation.getDepartedIDList() if name not in gone]

    def _give_to_driver(self, name: str) -> None:
        """Attach a vehicle to the pilot, or set up the SUMO driver that the pilot is compared with.

        The pilot neither dawdles nor has a reaction time, so SUMO's drivers lose both as well.
        """
        vehicle, driver = self._vehicle, self._run.driver
        self.chosen.add(name)
        if driver in RIVAL_MODELS:
            self._change_model(name)
        if driver == GLOSA and vehicle.getParameter(name, "has.glosa.device") != "true":
            self._not_equipped.add(name)
        if vehicle.getActionStepLength(name) > PERIOD:
            vehicle.setActionStepLength(name, PERIOD)
        if self._pilot:
            self._pilot.attach(name)
        else:
            vehicle.setImperfection(name, 0.0)
        if driver == SLOWER:
            vehicle.setSpeedFactor(name, self._design.slower * vehicle.getSpeedFactor(name))
        if self._coloured:
            vehicle.setColor(name, _CHOSEN_COLOUR)
            vehicle.highlight(name, _CHOSEN_COLOUR)  # A view may colour vehicles by their speed.

    def _change_model(self, name: str) -> None:
        """Give a vehicle the copy of its type that has the run's model: SUMO's ACC, CACC or IDM."""
        vehicle = self._vehicle
        rival_type = type_and_class(vehicle, name)[0] + RIVAL_SUFFIX
        if rival_type not in self._types:
            self._not_equipped.add(name)
            return
        speed_factor = vehicle.getSpeedFactor(name)
        vehicle.setType(name, rival_type)
        vehicle.setSpeedFactor(name, speed_factor)


def rival_options(
    configuration: Configuration, design: Design, run: Run, settings: Settings, folder: Path
) -> dict[str, str]:
    """Return the SUMO options for a run under GLOSA, ACC, CACC or IDM, and none for other drivers.

    A file of vehicle types may be written into `folder`.
    """
    options = configuration.options

    def extended(option: str, values: list[str]) -> dict[str, str]:
        joined = ",".join(filter(None, [options.get(option), *values]))
        return {option: joined} if joined else {}

    if run.driver == GLOSA:
        metres = glosa_range(options, getattr(settings.plant, "signal_range", None))
        equipped = extended(GLOSA_NAMES, _chosen_names(configuration, design, run))
        return equipped | {"device.glosa.range": str(metres)}
    if run.driver in RIVAL_MODELS:
        types = _types_with_model(configuration.vehicle_types(), RIVAL_MODELS[run.driver])
        ElementTree.ElementTree(types).write(file := folder / "rivals.add.xml", "utf-8")
        return extended("additional-files", [quote(str(file))])
    return {}


def glosa_range(options: Mapping[str, Any], signal_range: float | None) -> float:
    """Return the GLOSA device's range in m: the pilot's `signal_range`, or else SUMO's option."""
    return signal_range or float(options.get("device.glosa.range", _DEFAULT_GLOSA_RANGE))


def _is_chosen(vehicle: Any, name: str, design: Design, run: Run) -> bool:
    """Return whether a vehicle of the running simulation is chosen for the driver under test."""
    type_, class_ = type_and_class(vehicle, name)
    is_motor_vehicle = class_ not in NO_MOTOR_VEHICLES
    return is_motor_vehicle and design.chooses(run.seed, run.share, name, type_, class_)


def _chosen_names(configuration: Configuration, design: Design, run: Run) -> list[str]:
    """Return the names of the vehicles chosen for a run's driver, by simulating the network.

    The network is simulated as it is. Only a simulation shows which vehicles a random flow yields.
    """
    chosen = []
    with configuration.arguments(run.seed) as arguments, started("libsumo", arguments) as sumo:
        known: set[str] = set()
        for _ in range(round((design.warm_up + design.seconds) / PERIOD)):
            sumo.simulationStep()
            if not known or sumo.simulation.getLoadedNumber():
                new = set(sumo.vehicle.getLoadedIDList()) - known
                chosen += [name for name in new if _is_chosen(sumo.vehicle, name, design, run)]
                known |= new
    return sorted(chosen)


def _types_with_model(types: Mapping[str, ElementTree.Element], model: str) -> ElementTree.Element:
    """Return the XML root of a SUMO additional file with each vehicle type under another model."""
    built_in = {
        name: ElementTree.Element("vType", vClass=class_)
        for name, class_ in _BUILT_IN_TYPES.items()
    }
    types, root = {**built_in, **types}, ElementTree.Element("additional")
    for name, element in types.items():
        # A type takes its defaults from its refId, which SUMO may load only after this file.
        lineage = [element]
        while (base := types.get(lineage[0].get("refId", ""))) is not None and base not in lineage:
            lineage.insert(0, base)
        rival = ElementTree.SubElement(root, "vType")
        for ancestor in lineage:
            rival.attrib |= ancestor.attrib
            for child in ancestor:
                if child.tag.startswith("carFollowing-"):  # The older way to name a model.
                    rival.attrib |= child.attrib
                else:
                    rival.append(child)
        rival.attrib.pop("refId", None)
        rival.attrib |= {"id": name + RIVAL_SUFFIX, "carFollowModel": model}
    return root
