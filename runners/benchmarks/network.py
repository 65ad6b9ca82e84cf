"""The benchmark that compares a network's run with every vehicle piloted to SUMO alone."""

import time
from collections.abc import Iterator
from pathlib import Path

from safeskip import Autopilot, Scenario
from safeskip.constants import PERIOD
from safeskip.sumo import installation
from safeskip.sumo.configuration import Configuration
from safeskip.sumo.simulation import files, started

TURNS = 3
Turns = tuple[str, list[float], list[float], str, str]
"""The fields of the benchmark's Ratio."""


def run_seconds(configuration: Configuration, seconds: int, scenario: Scenario | None) -> float:
    """Return the CPU seconds that simulating the network takes, without the time to load it."""
    with configuration.arguments(0) as arguments, started("libsumo", arguments) as sumo:
        pilot = Autopilot(sumo, scenario) if scenario else None
        start = time.process_time()
        for _ in range(round(seconds / PERIOD)):
            sumo.simulationStep()
            if pilot:
                pilot.attach(sumo.simulation.getDepartedIDList())
                pilot.step()
        return time.process_time() - start


def turns(name: str, path: Path, seconds: int, count: int = TURNS) -> Turns:
    configuration, commute = Configuration(path), Scenario("commute")
    piloted, alone = [], []
    for _ in range(count):
        piloted.append(run_seconds(configuration, seconds, commute))
        alone.append(run_seconds(configuration, seconds, None))
    return f"{name} with every vehicle piloted, against SUMO alone", piloted, alone, "≤ 3", "s"


def networks() -> Iterator[Turns]:
    """Yield the timings of the shipped town, and of the motorway junction that comes with SUMO."""
    games = installation.binary("sumo").parent.parent / "tools" / "game"
    yield turns("the town", files() / "town" / "town.sumocfg", 600)
    yield turns("A10KW", games / "A10KW.sumocfg", 200)
