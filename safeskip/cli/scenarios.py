"""The commands train, list and new, which prepare scenarios and their policies."""

import os
from argparse import Namespace

from safeskip import storage
from safeskip.cli import say
from safeskip.cli.options import overrides
from safeskip.errors import InputError
from safeskip.policies.neural_network import SUFFIX
from safeskip.scenarios import keys, policies, trained_policies
from safeskip.scenarios.loader import load_settings, shipped_scenarios
from safeskip.scenarios.scenario import Scenario
from safeskip.storage import slug


def train_command(options: Namespace) -> int:
    """Train a policy for a scenario, save it, and print the file's path."""
    changes, policy = overrides(options), options.policy
    if options.seed is not None:
        changes[f"{trained_policies.section_of(policy)}.seed"] = options.seed
    scenario = Scenario(options.scenario, changes)
    path = options.out or trained_policies.cached_policy_path(scenario.settings, policy)
    if path.suffix != SUFFIX:
        path = path / f"{slug(scenario.settings.name)}.{policy}{SUFFIX}"
    path.parent.mkdir(parents=True, exist_ok=True)  # Fail now, not after training.
    trained_policies.train(scenario, policy).save(path)
    print(path)
    return 0


def list_command(options: Namespace) -> int:
    """Print the shipped scenarios and the policies, each with its description."""
    scenarios = {name: load_settings(name).description for name in shipped_scenarios()}
    kinds = {name: kind.description for name, kind in policies.POLICIES.items()}
    for title, entries in (("Scenarios", scenarios), ("Policies", kinds)):
        print(title)
        for name, text in entries.items():
            print(f"  {name:<15} {text}")
        print()
    print("In commute, eco and its baseline rule are rules for safeskip network, and not trained.")
    print("A scenario can also be a YAML file, and a policy a trained file or module:name.")
    return 0


def new_command(options: Namespace) -> int:
    """Write a commented scenario file that extends another scenario."""
    path, parent = options.file, options.extends
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; give another name")
    settings = load_settings(parent)
    if parent not in (*shipped_scenarios(), "base"):
        parent = os.path.relpath(parent, path.parent)
    storage.write(path, keys.template(settings, parent))
    say(f"wrote {path}. Edit it, then run: safeskip {settings.plant.command} {path}")
    return 0
