"""The text of docs/api.md, from the docstrings of the public names."""

import ast
import inspect
import re
import sys
from collections.abc import Iterator
from itertools import pairwise
from textwrap import indent
from typing import Any

import safeskip
from safeskip.monitor import interface as terms

Definition = ast.FunctionDef | ast.ClassDef
_ONLY = {"Scenario": {"monitor"}}  # Its other members serve sweeps and training.


def reference() -> str:
    """A section for each public name, and for the two kinds of record that are only returned."""
    named: dict[str, Any] = {name: getattr(safeskip, name) for name in dir(safeskip)}
    named |= {"Tally": terms.Tally, "Log": sys.modules[safeskip.Autopilot.__module__].Log}
    names = sorted(named, key=str.lower)
    return "\n\n".join(part for name in names for part in _entry(name, named[name]))


def _entry(name: str, value: Any) -> Iterator[str]:
    yield f"## {name}"
    if isinstance(value, int):
        yield f"`{name} = {value}`. {dict(_fields(ast.parse(inspect.getsource(terms))))[name]}"
        return
    (node,) = ast.parse(inspect.getsource(value)).body
    assert isinstance(node, Definition)
    members = {item.name: item for item in node.body[::-1] if isinstance(item, ast.FunctionDef)}
    if isinstance(node, ast.FunctionDef) or "__init__" in members:
        yield f"```text\n{_call(name, members.get('__init__', node))}\n```"
    yield from _paragraphs(node)
    if isinstance(node, ast.ClassDef):
        listed = [f"- `{field}`{' ' * bool(text)}{text}" for field, text in _fields(node)]
        if "\nAttributes\n" in (ast.get_docstring(node) or ""):
            listed = [
                line for line in listed if not line.endswith("`")
            ]  # They are described there.
        listed += [
            _member(member)
            for member in sorted(members.values(), key=lambda member: member.lineno)
            if member.name in _ONLY.get(name, members) and _is_public(member)
        ]
        if listed:
            yield "\n".join(listed)


def _is_public(member: ast.FunctionDef) -> bool:
    text = ast.get_docstring(member) or ""
    return bool(text) and not _is_internal(member.name, text)


def _is_internal(name: str, docstring: str) -> bool:
    return name.startswith("_") or docstring.startswith("Internal")


def _member(member: ast.FunctionDef) -> str:
    is_value = any("property" in ast.unparse(mark) for mark in member.decorator_list)
    title = member.name if is_value else _call(member.name, member)
    summary, *sections = _paragraphs(member)
    return "\n".join(
        [f"- `{title}` {' '.join(summary.split())}", *(indent(s, "  ") for s in sections)]
    )


def _paragraphs(node: Definition) -> list[str]:
    """Return a docstring's description, and then its numpydoc sections as preformatted text."""
    description, *sections = re.split(
        r"\n\n(?=.+\n-{3,}\n)", ast.get_docstring(node) or "", maxsplit=1
    )
    return [description, *(f"```text\n{text}\n```" for text in sections)]


def _call(name: str, function: Any) -> str:
    """The signature, without annotations."""
    arguments = function.args
    arguments.args = [
        argument for argument in arguments.args if argument.arg not in ("self", "cls")
    ]
    for argument in ast.walk(arguments):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    return f"{name}({ast.unparse(arguments)})"


def _fields(node: ast.ClassDef | ast.Module) -> Iterator[tuple[str, str]]:
    """The public names that a body assigns or declares, each with the docstring below it."""
    for statement, following in pairwise([*node.body, None]):
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
            below = following.value if isinstance(following, ast.Expr) else None
            text = " ".join(str(below.value).split()) if isinstance(below, ast.Constant) else ""
            if not _is_internal(name := ast.unparse(target), text):
                yield name, text
