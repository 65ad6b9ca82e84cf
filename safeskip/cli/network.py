"""The command network, which measures what the Autopilot saves in a SUMO road network."""

import contextlib
import math
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from safeskip.cli import say
from safeskip.cli.execution import Claim, Results, Runner, carry_out, wrap
from safeskip.cli.options import combine_overrides, overrides
from safeskip.cli.study import network_study, resolve_grid
from safeskip.errors import InputError
from safeskip.networks.comparison import Comparison
from safeskip.networks.comparison import complete as complete_runs
from safeskip.networks.runs import Design, Run, RunStore, copy_baselines, require_same_baselines
from safeskip.networks.summary import adds_collisions
from safeskip.networks.summary import finish as write_summary
from safeskip.reports import network_tables, tables
from safeskip.results.folder import default_folder
from safeskip.scenarios.loader import load_settings
from safeskip.scenarios.settings import Settings
from safeskip.storage import slug
from safeskip.sumo import simulation
from safeskip.sumo.configuration import Configuration

_DEFAULT_SECONDS = 600  # unless the configuration ends sooner


class _Defaults(NamedTuple):
    """The policy, share, vehicle types and warm-up that are used where no option gives them."""

    policy: str = ""
    """The policy that replaces those of the default scenario, or "" to keep them."""
    share: float = 0.2
    types: Sequence[str] = ()
    warm_up: int = 0


_DEFAULTS_BY_NETWORK = {"ring": _Defaults("calm", share=1.0, types=["av"], warm_up=120)}


def network_command(options: Namespace) -> int:
    """Compare piloted vehicles with their baselines, over several seeds and shares."""
    if not options.vary:
        return carry_out(options, claims(options))
    # A study records its runs' settings before it begins them, so it must know their policy.
    changes = _changes(options)
    _, varied, settings = next(resolve_grid(options, [options.scenario], changes))
    if "policies" not in changes | varied and (policy := _default_policy(options, settings)):
        options = Namespace(**vars(options) | {"policies": [policy]})
    return network_study(options, claims)


class NetworkRunner(Runner[RunStore]):
    """Simulates the runs of a network. Without a `comparison`, it rebuilds the one in the folder.

    With `gui`, the options for sumo-gui, it shows the first piloted run before the others begin.
    """

    def __init__(
        self, store: RunStore, comparison: Comparison | None = None, gui: list[str] | None = None
    ) -> None:
        super().__init__(store)
        self._comparison, self._gui = comparison, gui

    def complete(self, parts: Sequence[int], jobs: int, backend: str) -> None:
        """Simulate the missing runs. They always use libsumo, so `backend` has no effect."""
        if self._comparison is None and not self.store.missing(parts):
            return  # A complete folder can be finished even if its network's files are gone.
        comparison = self._comparison or Comparison.stored_in(self.store)
        if self._gui and not self.store.meters_jitter:
            _watch(comparison, self.store, self._gui)
        complete_runs(comparison, self.store, parts, jobs)

    def write_results(self, jobs: int, *, with_report: bool) -> Results:
        summary = write_summary(self.store)
        if with_report:
            from safeskip.reports.network_page import write_report  # matplotlib is slow to import.

            write_report(self.store.folder, summary, self.store.diagrams())
        lines = [network_tables.heading(summary)]
        for title, rows, labels in network_tables.tables(summary):
            lines += ["", title, tables.as_text(rows, labels)]
        lines += ["", wrap(network_tables.legend(summary))]
        lines += map(wrap, network_tables.remarks(summary))
        lines += ["", *map(wrap, network_tables.findings(summary))]
        problems = list(network_tables.problems(summary))
        return Results("\n".join(lines), problems, adds_collisions(summary))


def claims(options: Namespace) -> Iterator[Claim]:
    """Check the network, and yield the function that opens and locks its results folder.

    This is a generator, so that a bad option is refused before the network is loaded.
    """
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
    def claim(shared: bool) -> Iterator[NetworkRunner]:
        nonlocal source
        with comparison.claim(folder, shared, overwrite=options.overwrite) as store:
            if source:
                say(f"took {copy_baselines(source, store)} runs from {source.folder}")
                source = None  # A study claims each folder twice.
            yield NetworkRunner(store, comparison, gui)

    yield claim


def _comparison(options: Namespace) -> Comparison:
    """Build the comparison that the options describe."""
    defaults = _DEFAULTS_BY_NETWORK.get(options.file, _Defaults())
    changes = _changes(options)
    settings = load_settings(options.scenario, changes)
    if policy := _default_policy(options, settings):
        settings = load_settings(options.scenario, {"policies": [policy]} | changes)
    configuration = Configuration.named(options.file, keep_outputs=options.keep_outputs)
    seeds = range(settings.seed, settings.seed + options.seeds)
    if seeds[-1] >= 2**31:
        raise InputError(f"--seed and --seeds reach {seeds[-1]}, and SUMO's seeds end below 2³¹")
    if options.share or options.classes:  # The user chooses among all types.
        defaults = defaults._replace(types=())
    warm_up = defaults.warm_up if options.warm_up is None else options.warm_up
    design = Design(
        settings.policies,
        options.share or [defaults.share],
        list(seeds),
        options.seconds or _default_seconds(configuration, warm_up),
        warm_up,
        options.types or list(defaults.types),
        options.classes,
        options.slower,
        (options.route or "").replace(",", " ").split(),
    )
    return Comparison(configuration, settings, design)


def _changes(options: Namespace) -> dict[str, Any]:
    """Return the scenario's keys that the options override, with their values."""
    changes = overrides(options, "policies", "seed", "meters")
    pilot = {"plant.time_price": options.time_price, "plant.signal_range": options.signal_range}
    from_flags = [(key, value) for key, value in pilot.items() if value is not None]
    return combine_overrides([*changes.items(), *from_flags])


def _default_policy(options: Namespace, settings: Settings) -> str:
    """Return the policy to run if the user names none, or "" to keep those of the scenario."""
    if settings.plant.command == "sweep":  # Its policies may include SUMO's drivers.
        return "eco"
    if options.scenario == "commute":
        return _DEFAULTS_BY_NETWORK.get(options.file, _Defaults()).policy
    return ""


def _default_seconds(configuration: Configuration, warm_up: int) -> int:
    """Return how many seconds are scored after the warm-up if --seconds is not given."""
    left = (configuration.seconds or math.inf) - warm_up
    if left <= 0:
        raise InputError(
            f"--warm-up {warm_up} leaves nothing of the configuration's "
            f"{configuration.seconds:g} s. Shorten it, or give --seconds."
        )
    return math.ceil(min(left, _DEFAULT_SECONDS))


def _watch(comparison: Comparison, store: RunStore, gui: list[str]) -> None:
    """Show the first piloted run in sumo-gui, and store it if it is watched to its end."""
    design = comparison.design
    run = Run(design.seeds[0], design.shares[0], design.policies[0])
    index = design.runs.index(run)
    try:
        outcome = comparison.simulate(run, gui, keep_in=store.outputs(index))
        store.write_part(index, store.seal_run(index, outcome))
    except simulation.SumoStoppedError as error:
        if error.status:
            raise
        say("the window was closed, so the runs go on without it")
