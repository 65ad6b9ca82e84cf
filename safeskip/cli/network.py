"""The command network, and the command sets for a scenario that drives in networks."""

import contextlib
import math
import textwrap
from argparse import Namespace
from collections.abc import Iterator, Sequence
from functools import partial

from safeskip.cli import options as given
from safeskip.cli import say
from safeskip.cli.execution import Steps, carry_out
from safeskip.errors import InputError
from safeskip.networks import comparison as runs
from safeskip.networks import summary as results
from safeskip.networks.comparison import Comparison
from safeskip.networks.runs import Design, Run, RunStore, copy_baselines, require_same_baselines
from safeskip.networks.summary import adds_collisions
from safeskip.reports import network_tables, tables
from safeskip.results.folder import default_folder, lock
from safeskip.scenarios.loader import load_settings
from safeskip.storage import slug
from safeskip.sumo import simulation
from safeskip.sumo.configuration import Configuration

_SECONDS = 600  # unless the configuration ends sooner
_WIDTH = 110


def network_command(options: Namespace) -> int:
    return carry_out(options, _prepared(options))


def _prepared(options: Namespace) -> Iterator[Steps[RunStore]]:
    if options.gui and (options.cluster or options.shard):
        raise InputError("--gui shows a run here; leave out --cluster and --shard")
    comparison = _comparison(options)
    gui = simulation.gui_options(options.delay) if options.gui else None
    if source := options.baselines_from and RunStore(options.baselines_from):
        require_same_baselines(source, comparison.identity())
    comparison.check()
    configuration = comparison.configuration
    say(f"overrode for every run: {'; '.join(configuration.overridden) or 'nothing'}")
    name = f"{slug(configuration.path.stem)}-network"
    folder = options.out or default_folder(name, comparison.identity())
    if source and source.folder.resolve() == folder.resolve():
        raise InputError(f"--baselines-from {folder} is where the results go; give another --out")

    @contextlib.contextmanager
    def claim(shared: bool) -> Iterator[RunStore]:
        with comparison.claim(folder, shared, overwrite=options.overwrite) as store:
            if source:
                say(f"took {copy_baselines(source, store)} runs from {source.folder}")
            yield store

    def complete(store: RunStore, parts: Sequence[int]) -> None:
        if gui and not store.meters_jitter:
            _watch(comparison, store, gui)
        runs.complete(comparison, store, parts, options.jobs)

    yield Steps(claim, complete, runs.resume, partial(finish, options))


def resume(options: Namespace) -> int:
    store = RunStore(options.folder)
    with lock(store.folder):
        runs.resume(store, range(len(store.parts)), options.jobs)
        return finish(options, store)


def finish(options: Namespace, store: RunStore) -> int:
    """Write and print the results of a complete folder, and give the exit status."""
    summary = results.finish(store)
    if not options.no_report:
        from safeskip.reports.network_page import write_report  # matplotlib is slow to import.

        write_report(store.folder, summary)
    print(network_tables.heading(summary))
    for title, rows, labels in network_tables.tables(summary):
        print(f"\n{title}\n{tables.as_text(rows, labels)}")
    print()
    _print_wrapped([network_tables.legend(summary), *network_tables.remarks(summary)])
    print()
    _print_wrapped(network_tables.findings(summary))
    for problem in network_tables.problems(summary):
        say(problem)
    say(f"the results are in {store.folder}")
    return int(adds_collisions(summary))


def _print_wrapped(paragraphs: list[str]) -> None:
    for text in paragraphs:
        print(textwrap.fill(text, _WIDTH, break_on_hyphens=False), flush=True)


def _comparison(options: Namespace) -> Comparison:
    changes = given.overrides(options, "policies", "seed", "meters")
    pilot = {"plant.time_price": options.time_price, "plant.signal_range": options.signal_range}
    flagged = [(key, value) for key, value in pilot.items() if value is not None]
    changes = given.combined([*changes.items(), *flagged])
    settings = load_settings(options.scenario, changes)
    if settings.plant.command == "sweep":  # Its own list may hold SUMO's drivers.
        settings = load_settings(options.scenario, {"policies": ["eco"]} | changes)
    configuration = Configuration.named(options.file)
    seeds = range(settings.seed, settings.seed + options.seeds)
    if seeds[-1] >= 2**31:
        raise InputError(f"--seed and --seeds reach {seeds[-1]}, and SUMO's seeds end below 2³¹")
    design = Design(
        settings.policies,
        options.share,
        list(seeds),
        options.seconds or _seconds_left(configuration, options.warm_up),
        options.warm_up,
        options.types,
        options.classes,
        options.slower,
    )
    return Comparison(configuration, settings, design)


def _seconds_left(configuration: Configuration, warm_up: int) -> int:
    left = (configuration.seconds or math.inf) - warm_up
    if left <= 0:
        raise InputError(
            f"--warm-up {warm_up} leaves nothing of the configuration's "
            f"{configuration.seconds:g} s. Shorten it, or give --seconds."
        )
    return math.ceil(min(left, _SECONDS))


def _watch(comparison: Comparison, store: RunStore, gui: list[str]) -> None:
    """Show the first piloted run, and keep it if it is watched to its end."""
    design = comparison.design
    run = Run(design.seeds[0], design.shares[0], design.policies[0])
    index = design.runs.index(run)
    try:
        store.write_part(index, store.seal_run(index, comparison.simulate(run, gui)))
    except simulation.SumoStoppedError as error:
        if error.status:
            raise
        say("the window was closed, so the runs go on without it")
