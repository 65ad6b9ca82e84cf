"""A program written against a release keeps working: its names, arguments and flags remain."""

import inspect
import json

import pytest
from support.commands import FIXTURES

import safeskip
from safeskip.cli.parser import parser

RELEASED = json.loads((FIXTURES / "format-1" / "interface.json").read_text())
# A default may change only to one that does the same wherever the old one did not raise.
NEW_DEFAULTS = {("parallel_env", "backend"): "'auto'"}


def parameters(function):
    """Each parameter as its name, its kind and its default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_released_call_takes_the_same_arguments(name):
    target = safeskip
    for part in name.split("."):
        target = getattr(target, part)
    released, present = RELEASED["calls"][name], parameters(target)
    released = [[n, kind, NEW_DEFAULTS.get((name, n), default)] for n, kind, default in released]
    positional = [each for each in released if "POSITIONAL" in each[1]]
    assert present[: len(positional)] == positional
    assert [each for each in present if each in released] == released
    assert all(each[2] is not None for each in present if each not in released)


def test_every_released_attribute_is_still_declared():
    for name in RELEASED["attributes"]:
        owner, attribute = name.split(".")
        classes = getattr(safeskip, owner).__mro__
        assert any(attribute in {**vars(c), **inspect.get_annotations(c)} for c in classes), name


def test_every_released_flag_is_still_taken():
    commands = parser()._subparsers._group_actions[0].choices
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= commands[command]._option_string_actions.keys(), command
