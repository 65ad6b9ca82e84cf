"""Settings, traces and experiments, built from the options that several commands share."""

import importlib.util
from argparse import Namespace
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from typing import Any

from safeskip.cli import say
from safeskip.cli.parser import TRACE_OPTIONS
from safeskip.errors import InputError
from safeskip.results import folder
from safeskip.scenarios import loader, meters, policies, trained_policies
from safeskip.scenarios.loader import load_settings
from safeskip.scenarios.scenario import Scenario
from safeskip.scenarios.settings import Settings
from safeskip.storage import slug
from safeskip.sumo.following import check_installation
from safeskip.sweeps import replay
from safeskip.sweeps.experiment import Experiment
from safeskip.traces import Trace, read_trace


def overrides(options: Namespace, *flags: str) -> dict[str, Any]:
    """Return the values of --set and of these flags, by dotted key.

    If a key is given twice, the later value holds, and a flag counts as later than every --set. The
    user is warned if the two values differ.
    """
    given = []
    for setting in options.set:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, as in controller.horizon=5")
        given.append((key.strip(), loader.parse(text, f"--set {key}")[0]))
    given += [(f, getattr(options, f)) for f in flags if getattr(options, f) is not None]
    return combine_overrides(given)


def combine_overrides(given: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Return the last value of each dotted key, and warn of each value that is replaced."""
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
    """Yield the dotted keys and values inside a section, or the key and value if it is none."""
    if not isinstance(value, dict):
        yield key, value
        return
    for name, inner in value.items():
        yield from _leaves(f"{key}.{name}", inner)


def read_recording(options: Namespace) -> Trace | None:
    """Read the recording that the options name, if any, and say how it was understood."""
    given = {name: getattr(options, name) for name in TRACE_OPTIONS}
    given = {name: value for name, value in given.items() if value is not None}
    if options.trace is None:
        if given:
            first = next(iter(given))
            raise InputError(f"--{first.replace('_', '-')} goes with --trace FILE")
        return None
    recording = read_trace(options.trace, **given)
    for line in (*recording.description.splitlines(), *recording.notes):
        say(line)
    return recording


def prepare_experiment(options: Namespace, name: str, changes: dict[str, Any]) -> Experiment:
    """Prepare the experiment of a scenario. First say which assumptions its trace breaks."""
    settings = load_settings(name, changes)
    recording = read_recording(options)
    scenario, cases = Scenario(settings), None
    if recording:
        for note in replay.broken_assumptions(recording, scenario.plant):
            say(note)
        cases = replay.cut(recording, *replay_sizes(settings, changes))
    return build_experiment(
        scenario, cases, options.emission_output, getattr(options, "compiled", None)
    )


def replay_sizes(settings: Settings, given: Container[str]) -> tuple[int | None, int | None]:
    """Return the numbers of cases and of steps to cut a trace into, each None if not given."""
    return (
        settings.cases if "cases" in given else None,
        settings.steps if "steps" in given else None,
    )


def build_experiment(
    scenario: Scenario, cases: replay.Replay | None, keep_emissions: bool, compiled: str | None
) -> Experiment:
    """Build an experiment. Its meters are checked first, before any policy is trained."""
    _check_meters(scenario)
    prepared = Experiment(scenario, cases, keep_emissions=keep_emissions, compiled=compiled)
    if prepared.in_c:
        say(f"the monitor is C in {compiled}, and each case also runs under Python's")
    return prepared


def check_experiment(
    settings: Settings, cases: replay.Replay | None, keep_emissions: bool, compiled: str | None
) -> Scenario:
    """Raise InputError if this experiment cannot be built, without training or tuning a policy.

    The scenario that is returned has the experiment's plant and sets, and fewer policies.
    """
    names, slow = settings.policies, (*trained_policies.LEARNED, "balanced")
    policies.matched_policy(names)
    quick = [name for name in names if name not in (*slow, policies.SAME_GAP)]
    scenario = Scenario(settings.model_copy(update={"policies": quick or [policies.BASELINE]}))
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"policies: {name} is listed twice")
        policies.kind_of(name, scenario)
        if name in trained_policies.LEARNED:
            scenario.training_problem(name)
        if name in trained_policies.NEED_TORCH and importlib.util.find_spec("torch") is None:
            trained_policies.find_or_train(scenario, name)  # Without torch, this finds or raises.
    _check_meters(scenario)
    Experiment(scenario, cases, keep_emissions=keep_emissions, compiled=compiled)
    return scenario


def _check_meters(scenario: Scenario) -> None:
    """Raise InputError if a car's emission class or one of its meters cannot be used."""
    if scenario.car is not None:
        check_installation(scenario.settings.emission_class)
        meters.chosen(scenario.settings)


def experiment_folder(experiment: Experiment, changed: bool, suffix: str = "") -> Path:
    """Return results/NAME, with a digest added if options change the experiment.

    Variants of one scenario thus get folders of their own.
    """
    varied = changed or experiment.replay or experiment.keep_emissions or experiment.compiled
    name = f"{slug(experiment.settings.name)}{suffix}"
    return folder.default_folder(name, experiment.identity) if varied else Path("results") / name
