"""From parsed options to settings, traces and experiments."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from safeskip.cli import say
from safeskip.cli.trace_options import TRACE_OPTIONS
from safeskip.driving.models import Car
from safeskip.errors import InputError
from safeskip.scenarios import meters, yaml_reader
from safeskip.scenarios.loader import load_settings
from safeskip.scenarios.scenario import Scenario
from safeskip.sumo.following import check_installation
from safeskip.sweeps import folder, replay
from safeskip.sweeps.experiment import Experiment, slug
from safeskip.traces import Trace, read_trace


def overrides(options: Namespace, *flags: str) -> dict[str, Any]:
    """The values of --set, and of these flags, by dotted key."""
    values = {}
    for setting in options.set:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, as in controller.horizon=5")
        values[key.strip()] = yaml_reader.parse(text, f"--set {key}")[0]
    return values | {f: getattr(options, f) for f in flags if getattr(options, f) is not None}


def trace(options: Namespace) -> Trace | None:
    """The recording that the options name, with what was understood of it said."""
    given = {name: getattr(options, name) for name in TRACE_OPTIONS}
    given = {name: value for name, value in given.items() if value is not None}
    if options.trace is None:
        for name in given:
            raise InputError(f"--{name.replace('_', '-')} goes with --trace FILE")
        return None
    recording = read_trace(options.trace, **given)
    for line in (*recording.description.splitlines(), *recording.notes):
        say(line)
    return recording


def experiment(options: Namespace, name: str, changes: dict[str, Any]) -> Experiment:
    """The prepared experiment. Assumptions that it is known to break are said first."""
    settings = load_settings(name, changes)
    recording, scenario, cases = trace(options), Scenario(settings), None
    if recording:
        for note in replay.broken_assumptions(recording, scenario.plant):
            say(note)
        sizes = (getattr(settings, key) if key in changes else None for key in ("cases", "steps"))
        cases = replay.cut(recording, *sizes)
    if isinstance(scenario.plant, Car):
        check_installation(settings.emission_class)  # Before any training, or any file is touched.
        meters.chosen(settings)
    compiled = getattr(options, "compiled", None)
    prepared = Experiment(
        scenario, cases, keep_emissions=options.emission_output, compiled=compiled
    )
    if prepared.in_c:
        say(f"the monitor is C in {compiled}, and each case also runs under Python's")
    return prepared


def default_folder(experiment: Experiment, changed: bool, suffix: str = "") -> Path:
    """results/NAME. Options that change the experiment add a mark, so variants lie side by side."""
    varied = changed or experiment.replay or experiment.keep_emissions or experiment.compiled
    name = f"{slug(experiment.settings.name)}{suffix}"
    return folder.default_folder(name, experiment.identity) if varied else Path("results") / name
