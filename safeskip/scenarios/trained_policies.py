"""Finding the trained policy that fits a scenario, and training one if none does."""

import importlib.util
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from safeskip import __version__, storage
from safeskip.constants import SHIPPED
from safeskip.driving.vehicle import FuelTable
from safeskip.errors import InputError
from safeskip.policies.neural_network import SUFFIX, TARGET_INPUT, NeuralNetwork
from safeskip.scenarios import user_code
from safeskip.scenarios.model import Model
from safeskip.scenarios.settings import Settings
from safeskip.sumo.meters import fuel_table

LEARNED = ("dqn", "eco")


def purpose(settings: Settings, policy: str) -> dict[str, Any]:
    """All that training depends on. Cases, steps, seed, emission class and solver do not count."""
    sections = ["plant", "controller", "start", policy]
    sections += ["front"] * settings.plant.reads("front") + [
        "skips" if policy == "dqn" else "vehicle"
    ]
    found = {"policy": policy, **_sections(settings, sections)}
    if settings.controller.kind == "custom":
        found["code"] = user_code.fingerprint(settings.controller.function)
    if settings.plant.kind == "nonlinear":
        found["plant_code"] = user_code.fingerprint(settings.plant.function)
    return found


def find(settings: Settings, policy: str) -> NeuralNetwork | None:
    """The user's own policy for this scenario, or else a shipped one, or None."""
    wanted, own = purpose(settings, policy), own_path(settings, policy)
    for folder in (own.parent, SHIPPED / "policies"):
        for path in sorted(folder.glob(f"*.{policy}{SUFFIX}")):
            try:
                network = _load(path)
            except InputError as error:
                if folder == own.parent and path != own:
                    continue  # It is another scenario's, and is named when that one runs.
                remedy = "Delete it to train anew." if path == own else "Reinstall safeskip."
                raise InputError(f"{error}. {remedy}") from None
            if network.record["trained_for"] == wanted:
                return network
    return None


def own_path(settings: Settings, policy: str) -> Path:
    """Where a policy trained on this machine is kept."""
    key = storage.digest(purpose(settings, policy))[:16]
    return storage.cache_folder() / "policies" / f"{key}.{policy}{SUFFIX}"


def network_for(name: str, scenario: Model) -> NeuralNetwork | None:
    """The trained network that a policy's name stands for, if it stands for one."""
    if name.endswith(SUFFIX):
        return from_file(Path(name), scenario.settings)
    return find_or_train(scenario, name) if name in LEARNED else None


def find_or_train(scenario: Model, policy: str) -> NeuralNetwork:
    """The policy that fits, trained and kept now if need be."""
    scenario.training_problem(policy)
    if network := find(scenario.settings, policy):
        return network
    missing = f"no trained {policy} policy fits {scenario.settings.name} with these settings"
    _require_torch(f"{missing}, and training one")
    print(f"safeskip: {missing}; training one.", file=sys.stderr)
    network = train(scenario, policy)
    try:
        network.save(own_path(scenario.settings, policy))
    except OSError as error:
        print(f"safeskip: the policy is kept with the results only: {error}", file=sys.stderr)
    return network


def train(scenario: Model, policy: str) -> NeuralNetwork:
    """Train `dqn` or `eco` on the scenario's model."""
    settings, problem = scenario.settings, scenario.training_problem(policy)
    _require_torch("training")
    from safeskip.policies import dqn_training
    from safeskip.policies import eco_training as eco

    record = {"trained_for": purpose(settings, policy), "safeskip": __version__}
    if policy == "dqn":
        name = settings.dqn.validation_class
        fuel = fuel_table(name) if name and settings.plant.reads("emission_class") else None
        return NeuralNetwork(
            dqn_training.train(problem, settings.dqn, fuel), settings.dqn.memory, record
        )
    layers = eco.train(problem, settings.eco, consumption(settings))
    return NeuralNetwork(layers, settings.eco.memory, record, TARGET_INPUT)


def consumption(settings: Settings) -> FuelTable:
    """What `eco` is trained to save: a weighted mean of the physical meter and SUMO's classes."""
    physical, eco = FuelTable.of(settings.vehicle), settings.eco
    if settings.vehicle.kind == "electric":
        return physical
    mix = {name: weight for name, weight in eco.emission_mix.items() if weight}
    if not mix and not eco.physical_weight:
        raise InputError("eco.physical_weight or a weight in eco.emission_mix must be above 0")
    rates = [physical.rates, *(fuel_table(name).rates for name in mix)]
    return FuelTable(np.average(rates, axis=0, weights=[eco.physical_weight, *mix.values()]))


def from_file(path: Path, settings: Settings) -> NeuralNetwork:
    """A policy that the user names. It may face another front car, but not another plant."""
    network = _load(path)
    if network.record["trained_for"]["plant"] != settings.plant.model_dump(mode="json"):
        raise InputError(f"{path} was trained for another plant. Train one with 'safeskip train'.")
    return network


def _require_torch(what: str) -> None:
    if importlib.util.find_spec("torch") is None:
        raise InputError(
            f"{what} needs torch. Install it with 'pip install torch', "
            "or with 'pip install \".[train]\"' in safeskip's folder."
        )


def _load(path: Path) -> NeuralNetwork:
    """A policy, with defaults in its record for any keys added since it was trained."""
    network = NeuralNetwork.load(path)
    stored = network.record["trained_for"]
    sections = {name: stored[name] for name in stored.keys() & Settings.model_fields.keys()}
    try:
        stored |= _sections(Settings.model_validate(sections), sections)
    except ValidationError:
        raise InputError(f"{path} has settings that need a newer safeskip") from None
    return network


def _sections(settings: Settings, names: Iterable[str]) -> dict[str, Any]:
    values = settings.model_dump(mode="json", exclude={"controller": {"solver"}})
    return {name: values[name] for name in names}
