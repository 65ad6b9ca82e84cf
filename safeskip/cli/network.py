"""The command network, and the command sets for a scenario that drives in networks."""

import math
import textwrap
from argparse import Namespace
from pathlib import Path

from safeskip import storage
from safeskip.cli import options as given
from safeskip.cli import say
from safeskip.driving.commute import StoppingPlant
from safeskip.errors import InputError
from safeskip.networks import results
from safeskip.networks.comparison import Comparison, Run, complete
from safeskip.networks.configuration import Configuration
from safeskip.reports import network_tables, tables
from safeskip.scenarios.loader import load_settings
from safeskip.scenarios.settings import Settings
from safeskip.sumo import simulation
from safeskip.sweeps.experiment import slug
from safeskip.sweeps.folder import ResultsFolder, claim_folder

_SECONDS = 600  # unless the configuration ends sooner
_WIDTH = 110


def network_command(options: Namespace) -> int:
    comparison = _comparison(options)
    gui = simulation.gui_options(options.delay) if options.gui else None
    comparison.check()
    configuration, identity = comparison.configuration, comparison.identity()
    say(f"overrode for every run: {'; '.join(configuration.overridden) or 'nothing'}")
    name = f"{slug(configuration.path.stem)}-network-{storage.digest(identity)[:6]}"
    path = options.out or Path("results") / name
    with claim_folder(path, identity, {}, overwrite=options.overwrite) as folder:
        if gui:
            _watch(comparison, folder, gui)
        complete(comparison, folder, options.jobs)
        summary = results.finish(comparison, folder)
        if not options.no_report:
            from safeskip.reports.network import write_report  # matplotlib is slow to import.

            write_report(path, summary)
    print(network_tables.heading(summary))
    for title, rows in network_tables.tables(summary):
        print(f"\n{title}\n{tables.as_text(rows)}")
    print()
    for text in (network_tables.LEGEND, *network_tables.remarks(summary)):
        print(textwrap.fill(text, _WIDTH), flush=True)
    for problem in network_tables.problems(summary):
        say(problem)
    say(f"the results are in {path}")
    return int(any(count == "collisions" for _, count in results.harms(summary)))


def print_set(options: Namespace, settings: Settings) -> int:
    assert isinstance(settings.plant, StoppingPlant)
    if options.json or options.out:
        raise InputError(f"the set of {settings.name} is no polytope; leave out --json and --out")
    print("The safe states are those from which the car can stop behind a leader that brakes.")
    print("SUMO's default car may hold its speed from these gaps on, in m beyond its minGap:\n")
    print(tables.as_text(network_tables.least_gaps(settings.plant)))
    return 0


def _comparison(options: Namespace) -> Comparison:
    changes = given.overrides(options, "policies", "seed", "meters")
    settings = load_settings(options.scenario, changes)
    if settings.plant.command == "sweep":  # Its own list may hold SUMO's drivers.
        settings = load_settings(options.scenario, {"policies": ["eco"]} | changes)
    town = simulation.files() / "town" / "town.sumocfg"
    configuration = Configuration(town if options.file == "town" else Path(options.file))
    seconds = options.seconds or math.ceil(min(configuration.seconds or _SECONDS, _SECONDS))
    seeds = range(settings.seed, settings.seed + options.seeds)
    if seeds[-1] >= 2**31:
        raise InputError(f"--seed and --seeds reach {seeds[-1]}, and SUMO's seeds end below 2³¹")
    return Comparison(configuration, settings, options.share, seeds, seconds)


def _watch(comparison: Comparison, folder: ResultsFolder, gui: list[str]) -> None:
    """Show the first piloted run, and keep it if it is watched to its end."""
    run = Run(comparison.seeds[0], comparison.shares[0], comparison.settings.policies[0])
    index = comparison.runs.index(run)
    try:
        folder.write_part(index, folder.seal_rows(index, comparison.simulate(run, gui)))
    except simulation.SumoStoppedError as error:
        if error.status:
            raise
        say("the window was closed, so the runs go on without it")
