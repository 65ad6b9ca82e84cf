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
from safeskip.policies import value_iteration
from safeskip.policies.neural_network import SUFFIX, TABLE, TARGET_INPUT, NeuralNetwork
from safeskip.scenarios import user_code
from safeskip.scenarios.model import Model
from safeskip.scenarios.settings import Settings
from safeskip.sumo.meters import fuel_table

NEED_TORCH = ("dqn", "eco")
LEARNED = (*NEED_TORCH, "value-iteration")


def section_of(policy: str) -> str:
    """Return the name of the scenario's section that holds a learned policy's keys."""
    return policy.replace("-", "_")


def purpose(settings: Settings, policy: str) -> dict[str, Any]:
    """Return all that the training of a policy depends on, which its file records as "trained_for".

    The numbers of cases and steps, the seed, the solver and `eco.string_stable` do not count. The
    emission class counts only if value iteration minimises its fuel.
    """
    sections = ["plant", "controller", "start", section_of(policy)]
    if settings.plant.reads("front"):
        sections.append("front")
    sections.append("vehicle" if policy == "eco" else "skips")
    if policy == "value-iteration" and settings.value_iteration.objective == "fuel":
        sections.append("emission_class")
    trained_for = {"policy": policy, **_section_values(settings, sections)}
    if settings.controller.kind == "custom":
        trained_for["code"] = user_code.fingerprint(settings.controller.function)
    if settings.plant.kind == "nonlinear":
        trained_for["plant_code"] = user_code.fingerprint(settings.plant.function)
    return trained_for


def find(settings: Settings, policy: str) -> NeuralNetwork | None:
    """Return the user's own trained policy for the scenario, or else a shipped one, or None.

    Raises InputError if a shipped file, or the user's own file for this scenario, cannot be read.
    """
    wanted, own_file = purpose(settings, policy), cached_policy_path(settings, policy)
    for folder in (own_file.parent, SHIPPED / "policies"):
        for path in sorted(folder.glob(f"*.{policy}{SUFFIX}")):
            try:
                neural_network = _load_with_defaults(path)
            except InputError as error:
                if folder == own_file.parent and path != own_file:
                    continue  # The file is another scenario's, which reports it when it runs.
                remedy = "Delete it to train anew." if path == own_file else "Reinstall safeskip."
                raise InputError(f"{error}. {remedy}") from None
            if neural_network.record["trained_for"] == wanted:
                return neural_network
    return None


def cached_policy_path(settings: Settings, policy: str) -> Path:
    """Return the path in the user's cache at which a policy trained for this scenario is kept."""
    key = storage.digest(purpose(settings, policy))[:16]
    return storage.cache_folder() / "policies" / f"{key}.{policy}{SUFFIX}"


def neural_network_for(name: str, scenario: Model) -> NeuralNetwork | None:
    """Return the neural network of a learned policy or a policy file, and None for other names."""
    if name.endswith(SUFFIX):
        return from_file(Path(name), scenario.settings)
    return find_or_train(scenario, name) if name in LEARNED else None


def find_or_train(scenario: Model, policy: str) -> NeuralNetwork:
    """Return the trained policy that fits the scenario. If there is none, train one and keep it."""
    scenario.training_problem(policy)  # This raises if the policy does not suit the plant.
    if neural_network := find(scenario.settings, policy):
        return neural_network
    missing = f"no trained {policy} policy fits {scenario.settings.name} with these settings"
    if policy in NEED_TORCH:
        _require_torch(f"{missing}, and training one")
    print(f"safeskip: {missing}; training one.", file=sys.stderr)
    neural_network = train(scenario, policy)
    try:
        neural_network.save(cached_policy_path(scenario.settings, policy))
    except OSError as error:
        print(f"safeskip: the policy is kept with the results only: {error}", file=sys.stderr)
    return neural_network


def train(scenario: Model, policy: str) -> NeuralNetwork:
    """Train `dqn`, `eco` or `value-iteration` on the scenario's model.

    Raises InputError if the policy does not suit the plant, or needs torch and that is missing.
    """
    settings, problem = scenario.settings, scenario.training_problem(policy)
    record = {"trained_for": purpose(settings, policy), "safeskip": __version__}
    if policy == "value-iteration":
        minimises_fuel = settings.value_iteration.objective == "fuel"
        fuel = fuel_table(settings.emission_class) if minimises_fuel else None
        table = value_iteration.solve(problem, settings.value_iteration, fuel)
        return NeuralNetwork(list(table), 1, record, TABLE)

    _require_torch("training")
    from safeskip.policies import dqn_training, eco_training

    if policy == "dqn":
        name = settings.dqn.validation_class if settings.dqn.checkpoint == "fuel" else None
        fuel = fuel_table(name) if name and settings.plant.reads("emission_class") else None
        return NeuralNetwork(
            dqn_training.train(problem, settings.dqn, fuel), settings.dqn.memory, record
        )
    layers = eco_training.train(problem, settings.eco, consumption(settings))
    return NeuralNetwork(layers, settings.eco.memory, record, TARGET_INPUT)


def consumption(settings: Settings) -> FuelTable:
    """Return the consumption that `eco` is trained to save.

    It is a weighted mean of the physical meter and SUMO's emission classes. For an electric car it
    is the physical meter alone.
    """
    physical, eco = FuelTable.of(settings.vehicle), settings.eco
    if settings.vehicle.kind == "electric":
        return physical
    mix = {name: weight for name, weight in eco.emission_mix.items() if weight}
    if not mix and not eco.physical_weight:
        raise InputError("eco.physical_weight or a weight in eco.emission_mix must be above 0")
    rates = [physical.rates, *(fuel_table(name).rates for name in mix)]
    return FuelTable(np.average(rates, axis=0, weights=[eco.physical_weight, *mix.values()]))


def from_file(path: Path, settings: Settings) -> NeuralNetwork:
    """Load a policy file that the user names.

    The policy may have been trained for another front car. Raises InputError if it was trained for
    another plant.
    """
    neural_network = _load_with_defaults(path)
    if neural_network.record["trained_for"]["plant"] != settings.plant.model_dump(mode="json"):
        raise InputError(f"{path} was trained for another plant. Train one with 'safeskip train'.")
    return neural_network


def _require_torch(what: str) -> None:
    """Raise InputError, which says that `what` needs torch, unless torch is installed."""
    if importlib.util.find_spec("torch") is None:
        raise InputError(
            f"{what} needs torch. Install it with 'pip install torch', "
            "or with 'pip install \".[train]\"' in safeskip's folder."
        )


def _load_with_defaults(path: Path) -> NeuralNetwork:
    """Load a policy file, and complete the settings that it was trained for.

    Any key that was added to safeskip after the file was written gets its default.
    """
    neural_network = NeuralNetwork.load(path)
    stored = neural_network.record["trained_for"]
    sections = {name: stored[name] for name in stored.keys() & Settings.model_fields.keys()}
    try:
        stored |= _section_values(Settings.model_validate(sections), sections)
    except ValidationError:
        raise InputError(f"{path} has settings that need a newer safeskip") from None
    return neural_network


def _section_values(settings: Settings, names: Iterable[str]) -> dict[str, Any]:
    """Return these sections of the settings as plain values, without keys that training ignores."""
    ignored = {"controller": {"solver"}, "eco": {"string_stable"}}
    values = settings.model_dump(mode="json", exclude=ignored)
    return {name: values[name] for name in names}
