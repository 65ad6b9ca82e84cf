"""The command sets, which certifies, prints and draws the sets of a scenario."""

import json
import textwrap
from argparse import Namespace
from pathlib import Path

from safeskip import storage
from safeskip.certificates.verifier import describe_claim
from safeskip.cli import say
from safeskip.cli.options import overrides
from safeskip.driving.commute import StoppingPlant
from safeskip.errors import InputError
from safeskip.export.verification import names_in
from safeskip.plants.scaling import SET_TOLERANCE
from safeskip.polytopes.polytope import FEW_COORDINATES, Polytope
from safeskip.reports import network_tables, tables
from safeskip.scenarios.scenario import Scenario
from safeskip.storage import slug


def sets_command(options: Namespace) -> int:
    """Print X, X_I and X′ with their certified margins, and store a drawing and the certificate."""
    scenario = Scenario(options.scenario, overrides(options))
    if (plant := scenario.stopping_plant) is not None:
        return _print_stopping_set(options, scenario.settings.name, plant)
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
        halfspaces = {name: {"H": S.H.tolist(), "h": S.h.tolist()} for name, S in named.items()}
        print(
            json.dumps({**halfspaces, "coordinates": sets.system.state_names, "margins": margins})
        )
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
        claims = [[describe_claim(claim), f"{margin:z.1e}"] for claim, margin in margins.items()]
        print(tables.as_text([["certified", "margin"], *claims]))
        print(
            "Margins are fractions of the half-width of X. Safety rests on the first four and "
            "those with plans,\nwhich must not be negative. "
            f"The others may fall to {-SET_TOLERANCE:g}."
        )
    if is_stored:
        from safeskip.reports import figures  # matplotlib is slow to import.

        with figures.style():
            figures.save(figures.sets(scenario, {}, {}), folder / "sets")
        storage.write(folder / "certificate.json", sets.certificate())
        say(f"drew {folder / 'sets.png'} and sets.pdf, and stored certificate.json beside them")
    return 0


def _volume(polytope: Polytope) -> str:
    """Return the text for a polytope's volume, which is computed only in few dimensions."""
    if not polytope.is_bounded:
        return "unbounded"
    return f"{polytope.volume:.6g}" if polytope.dimension <= FEW_COORDINATES else "not computed"


def _print_stopping_set(options: Namespace, name: str, plant: StoppingPlant) -> int:
    """Print the pilot's safe set, from which a car can stop behind its leader, as a table of gaps.

    The set is no polytope, so --json and --out raise InputError.
    """
    if options.json or options.out:
        raise InputError(f"the set of {name} is no polytope; leave out --json and --out")
    print("The safe states are those from which the car can stop behind a leader that brakes.")
    print("SUMO's default car may hold its speed from these gaps on, in m beyond its minGap:\n")
    print(tables.as_text(network_tables.smallest_gaps_table(plant)))
    return 0
