"""The commands sets, train, trace, list and new."""

import json
import os
import textwrap
from argparse import Namespace
from pathlib import Path

from safeskip import storage
from safeskip.cli import network, say
from safeskip.cli import options as given
from safeskip.errors import InputError
from safeskip.export.audit import names_in
from safeskip.learning.network import SUFFIX
from safeskip.plants.scaling import SET_TOLERANCE
from safeskip.polytopes.polytope import FEW_COORDINATES, Polytope
from safeskip.reports import tables
from safeskip.scenarios import keys, policies, trained
from safeskip.scenarios.loader import load_settings, shipped_scenarios
from safeskip.scenarios.scenario import Scenario
from safeskip.sweeps.experiment import slug


def sets_command(options: Namespace) -> int:
    scenario = Scenario(options.scenario, given.overrides(options))
    if scenario.settings.plant.kind == "stopping":
        return network.print_set(options, scenario.settings)
    folder = options.out or Path("results") / f"{slug(scenario.settings.name)}-sets"
    is_stored = options.out or not options.json
    if is_stored and (exports := names_in(folder)):
        raise InputError(
            f"{folder} holds the export {exports[0]}, whose certificate this would replace: give "
            "another folder in --out"
        )
    sets = scenario.sets
    margins = sets.margins | sets.certified_strengthened()[1]
    named = {"safe": sets.safe, "invariant": sets.invariant, "strengthened": scenario.strengthened}
    if options.json:
        found = {name: {"H": S.H.tolist(), "h": S.h.tolist()} for name, S in named.items()}
        print(json.dumps({**found, "coordinates": sets.system.state_names, "margins": margins}))
    else:
        rows = [
            [f"{name} {letter}", str(len(S.h)), _volume(S)]
            for (name, S), letter in zip(named.items(), ("X", "X_I", "X′"), strict=True)
        ]
        print(textwrap.fill(f"States: {', '.join(sets.system.state_names)}", 100), end="\n\n")
        print(tables.as_text([["set", "facets", "volume"], *rows]), end="\n\n")
        if sets.has_plans:
            print("X_I and X′ also hold every state that the MPC has a plan for.", end="\n\n")
        if sets.system.premise:
            print(textwrap.fill(f"Taken on trust: {sets.system.premise}", 100), end="\n\n")
        claims = [[claim, f"{margin:z.1e}"] for claim, margin in margins.items()]
        print(tables.as_text([["certified", "margin"], *claims]))
        print(
            "Margins are shares of the half-width of X. Safety rests on the first four and those "
            f"with plans,\nwhich must not be negative. The others may fall to {-SET_TOLERANCE:g}."
        )
    if is_stored:
        from safeskip.reports import figures  # matplotlib is slow to import.

        with figures.style():
            figures.save(figures.sets(scenario, {}, {}), folder / "sets")
        storage.write(folder / "certificate.json", sets.certificate())
        say(f"drew {folder / 'sets.png'} and sets.pdf, and stored certificate.json beside them")
    return 0


def _volume(polytope: Polytope) -> str:
    if not polytope.is_bounded:
        return "unbounded"
    return f"{polytope.volume:.6g}" if polytope.dimension <= FEW_COORDINATES else "not computed"


def train_command(options: Namespace) -> int:
    changes, policy = given.overrides(options), options.policy
    if options.seed is not None:
        changes[f"{policy}.seed"] = options.seed
    scenario = Scenario(options.scenario, changes)
    path = options.out or trained.own_path(scenario.settings, policy)
    if path.suffix != SUFFIX:
        path = path / f"{slug(scenario.settings.name)}.{policy}{SUFFIX}"
    path.parent.mkdir(parents=True, exist_ok=True)  # Fail now, not after training.
    trained.train(scenario, policy).save(path)
    print(path)
    return 0


def trace_command(options: Namespace) -> int:
    recording = given.trace(options)
    assert recording is not None
    print(recording.to_csv(), end="")
    return 0


def list_command(options: Namespace) -> int:
    scenarios = {name: load_settings(name).description for name in shipped_scenarios()}
    kinds = {name: kind.description for name, kind in policies.POLICIES.items()}
    for title, entries in (("Scenarios", scenarios), ("Policies", kinds)):
        print(
            title, *(f"  {name:<12} {text}" for name, text in entries.items()), sep="\n", end="\n\n"
        )
    print("In commute, eco and its baseline rule are rules for safeskip network, and not trained.")
    print("A scenario can also be a YAML file, and a policy a trained file or module:name.")
    return 0


def new_command(options: Namespace) -> int:
    path, parent = options.file, options.extends
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; give another name")
    settings = load_settings(parent)
    if parent not in (*shipped_scenarios(), "base"):
        parent = os.path.relpath(parent, path.parent)
    storage.write(path, keys.template(settings, parent))
    say(f"wrote {path}. Edit it, then run: safeskip {settings.plant.command} {path}")
    return 0
