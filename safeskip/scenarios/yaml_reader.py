"""YAML as people save it, into plain values that remember their lines."""

import re
from typing import Any

import yaml

from safeskip.errors import InputError

MAX_DEPTH = 20
MAX_ALIASES = 100
MAX_VALUES = 20_000  # With every alias written out.

Place = tuple[str | int, ...]
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def parse(text: str, source: str) -> tuple[Any, dict[Place, int]]:
    """The document's value, and the line of each key and item.

    Plain values are read as in YAML 1.2, so 1e-4 is a number, 010 is ten, and 1:30 and "no" are
    text. Raises InputError, naming `source` and the line, for anything that is not plain data.
    """
    text = text.replace("\u00a0", " ")  # No-break spaces come with text copied from the web.
    lines: dict[Place, int] = {}
    count = 0

    def fail(line: int, problem: str) -> InputError:
        return InputError(f"{source}, line {line + 1}: {problem}")

    def convert(node: yaml.Node, place: Place) -> Any:
        nonlocal count
        line, count = node.start_mark.line, count + 1
        if len(place) > MAX_DEPTH or count > MAX_VALUES:
            raise fail(line, f"past the limits of {MAX_DEPTH} levels and {MAX_VALUES} values")
        lines.setdefault(place, line + 1)
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _plain(node.value)
        if isinstance(node, yaml.SequenceNode):
            if problem := _decimal_comma(node, text):
                raise fail(line, problem)
            return [convert(item, (*place, index)) for index, item in enumerate(node.value)]
        assert isinstance(node, yaml.MappingNode)
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line
            if not isinstance(key, yaml.ScalarNode):
                raise fail(line, "a key must be a plain name")
            if key.value in own:
                raise fail(line, f"'{key.value}' is already set on line {lines[*place, key.value]}")
            if node.flow_style and key.value.isdigit():
                raise fail(line, "a number has a comma: write decimals with a point")
            if key.value != "<<":
                lines[*place, key.value] = line + 1
                own[key.value] = convert(value, (*place, key.value))
            elif isinstance(shared := convert(value, (*place, "<<")), dict):
                merged |= shared
            else:
                raise fail(line, "<< takes one mapping")
        return merged | own

    try:
        _check_events(text, fail)
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        written = "".join(text.split("\n")[line : line + 1])
        if written.startswith("```"):
            raise fail(
                line, "``` belongs to the page that this was copied from: delete it"
            ) from None
        if "\t" in written:
            raise fail(line, "YAML does not allow a tab here: use spaces") from None
        raise fail(line, f"not valid YAML: {error.context or ''} {error.problem}") from None
    except yaml.reader.ReaderError as error:
        raise fail(text.count("\n", 0, error.position), "a control character") from None
    except (ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source}: not valid YAML: {error}") from None
    return None if root is None else convert(root, ()), lines


def _check_events(text: str, fail: Any) -> None:
    """Enforce the limits while scanning, before anything is built."""
    depth = aliases = 0
    for count, event in enumerate(yaml.parse(text, yaml.SafeLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        line = event.start_mark.line if event.start_mark else 0
        if getattr(event, "tag", None):
            raise fail(line, "tags (!) are not supported: a scenario is plain data")
        if depth > MAX_DEPTH:
            raise fail(line, f"nested past the limit of {MAX_DEPTH} levels")
        if aliases > MAX_ALIASES:
            raise fail(line, f"past the limit of {MAX_ALIASES} aliases")
        if count > 2 * MAX_VALUES:
            raise fail(line, f"past the limit of {MAX_VALUES} values")


def _plain(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if text.lower().lstrip("+-") in (".nan", ".inf"):
        return float(text.replace(".", ""))
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() and len(text) < 100 else float(text)
    return text


def _decimal_comma(node: yaml.SequenceNode, text: str) -> str | None:
    """[1,5, 2] is three numbers to YAML, but its uneven commas show that two were meant."""
    if not node.flow_style or not all(isinstance(item, yaml.ScalarNode) for item in node.value):
        return None
    written = text[node.start_mark.index : node.end_mark.index]
    if (tight := re.search(r"\d+,\d+", written)) and re.search(r",\s|;", written):
        return f"{tight[0]} looks like a decimal comma: use a point, or a space after each comma"
    return None
