"""From parsed options to settings, traces and experiments."""

from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from safeskip.cli import say
from safeskip.cli.parser import TRACE_OPTIONS
from safeskip.driving.cars import Car
from safeskip.errors import InputError
from safeskip.results import folder
from safeskip.scenarios import loader, meters
from safeskip.scenarios.loader import load_settings
from safeskip.scenarios.scenario import Scenario
from safeskip.storage import slug
from safeskip.sumo.following import check_installation
from safeskip.sweeps import replay
from safeskip.sweeps.experiment import Experiment
from safeskip.traces import Trace, read_trace


def overrides(options: Namespace, *flags: str) -> dict[str, Any]:
    """The values of --set, and of these flags, by dotted key.

    Of two values for one key the later holds, and a flag comes after every --set. The user is
    warned if they differ.
    """
    given = []
    for setting in options.set:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, as in controller.horizon=5")
        given.append((key.strip(), loader.parse(text, f"--set {key}")[0]))
    given += [(f, getattr(options, f)) for f in flags if getattr(options, f) is not None]
    return combined(given)


def combined(given: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The last value of each dotted key, with a warning for each key that had another before."""
    values: dict[str, Any] = {}
    for key, value in given:
        earlier = {name: old for pair in values.items() for name, old in _leaves(*pair)}
        for name, new in _leaves(key, value):
            if name in earlier and earlier[name] != new:
                say(f"warning: {name} is set to {earlier[name]} and to {new}; {new} is used")
        if isinstance(value, dict) and isinstance(values.get(key), dict):
            for name, old in _leaves(key, values[key]):
                if name not in dict(_leaves(key, value)):
                    say(f"warning: {key} is set twice, and the second drops {name}={old}")
        values.pop(key, None)  # The later one must also come after a section that holds this key.
        values[key] = value
    return values


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The dotted keys and values inside a section, or else the key and value themselves."""
    if not isinstance(value, dict):
        yield key, value
        return
    for name, inner in value.items():
        yield from _leaves(f"{key}.{name}", inner)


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
