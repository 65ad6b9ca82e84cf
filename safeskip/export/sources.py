"""The hand-written C in c/: which files a monitor needs, and their text under its name.

A file is trusted if safety rests on it, so `verify` requires it to be unchanged. The files of the
policy, the controller and the recovery are untrusted: the monitor checks their answers, and users
may replace them.
"""

import re
from collections.abc import Iterable, Mapping
from importlib import resources
from typing import Any

from safeskip.errors import InputError

_ALWAYS = (
    "NAME.h",
    "NAME_internal.h",
    "NAME_monitor.c",
    "NAME_estimate.c",
    "NAME_safety.c",
    "NAME_rescue.c",
    "NAME_blind.c",
)
# An optional file is exported only if the constant beside it is not zero.
_OPTIONAL_TRUSTED = {
    "NAME_search.c": "SEARCHES",
    "NAME_plans.c": "NAME_MEMORY",
    "NAME_car.c": "NAME_CAR",
    "NAME_observer.c": "NAME_OBSERVED",
}
_ALWAYS_UNTRUSTED = ("NAME_tracking.c", "NAME_recovery.c")
_OPTIONAL_UNTRUSTED = {
    "NAME_solver.c": "NAME_VARIABLES",
    "NAME_law.c": "TREE_DEPTH",
    "NAME_network.c": "NAME_HISTORY",
}
OPTIONAL = (*_OPTIONAL_TRUSTED, *_OPTIONAL_UNTRUSTED)
TRUSTED = (*_ALWAYS, *_OPTIONAL_TRUSTED)
REPLACEABLE = ("NAME_policy.c", "NAME_controller.c", *_ALWAYS_UNTRUSTED, *_OPTIONAL_UNTRUSTED)
_LONGEST_NAME = 40
_HEADERS = (  # NAME.h would hide the C library's header of any of these names.
    "alloca assert complex ctype endian errno features fenv float inttypes iso646 limits locale "
    "malloc math memory newlib setjmp signal stdarg stdbool stddef stdint stdio stdlib string "
    "strings tgmath time unistd wchar wctype"
)


def source(file: str) -> str:
    """Return the text of a file in c/."""
    return (resources.files(__package__) / "c" / file).read_text("utf-8")


def trusted(constants: Mapping[str, Any]) -> dict[str, str]:
    """Return the texts, by file name, of the safety-critical C files that these constants need."""
    return {file: source(file) for file in (*_ALWAYS, *_needed(_OPTIONAL_TRUSTED, constants))}


def untrusted(constants: Mapping[str, Any], controller: str, policy: str) -> dict[str, str]:
    """Return the texts, by file name, of this controller and policy and of what they call."""
    files = *_ALWAYS_UNTRUSTED, *_needed(_OPTIONAL_UNTRUSTED, constants)
    return {file: source(file) for file in files} | {
        "NAME_controller.c": source(f"controllers/{controller}.c"),
        "NAME_policy.c": source(f"policies/{policy}.c"),
    }


def _needed(files: Mapping[str, str], constants: Mapping[str, Any]) -> list[str]:
    """Return those optional C files that the export needs.

    `files` maps each file to a constant, and the file is needed if that is present and not zero.
    """
    return [file for file, size in files.items() if constants.get(size)]


def renamed(text: str, name: str) -> str:
    """Return C text or a file name with the monitor's name in place of the prefix NAME."""
    return re.sub(r"\bNAME(?=_|\.h\b)", name, text)


def check_name(name: str, files: Mapping[str, str] | None = None) -> None:
    """Raise InputError unless the name can be the prefix of the identifiers in these files."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(
            f"the name {name!r} is no C identifier: use a letter, then letters, digits or _"
        )
    if len(name) > _LONGEST_NAME:
        raise InputError(f"the name {name} has more than {_LONGEST_NAME} characters: shorten it")
    files = files or {}
    words, constant_names = (
        _identifiers(files.values()),
        _identifiers([files.get("NAME_numbers.h", "")]),
    )
    is_taken = any(renamed(word, name) in words - {word} for word in words if "NAME_" in word)
    is_taken |= name != "NAME" and any(word.startswith(f"{name}_") for word in constant_names)
    if is_taken or name.lower() in _HEADERS.split():
        raise InputError(f"the name {name} is taken, by the C library or the monitor: give another")


def _identifiers(texts: Iterable[str]) -> set[str]:
    """Return the words of C texts, outside their comments."""
    code = (re.sub(r"/\*.*?\*/", " ", text, flags=re.DOTALL) for text in texts)
    return {word for text in code for word in re.findall(r"\b[A-Za-z]\w*", text)}
