"""The logic in c/: which of its files a monitor needs, and their text under its name."""

import re
from collections.abc import Iterable, Mapping
from importlib import resources
from typing import Any

from safeskip.errors import InputError

_ALWAYS = ("NAME.h", "NAME_internal.h", "NAME_monitor.c", "NAME_estimate.c", "NAME_safety.c")
_TRUSTED = {"NAME_search.c": "SEARCHES", "NAME_plans.c": "NAME_MEMORY", "NAME_car.c": "NAME_CAR"}
_UNTRUSTED = {"NAME_solver.c": "NAME_VARIABLES", "NAME_network.c": "NAME_HISTORY"}
OPTIONAL = (*_TRUSTED, *_UNTRUSTED)
TRUSTED = (*_ALWAYS, "NAME_rescue.c", *_TRUSTED)
REPLACEABLE = ("NAME_policy.c", "NAME_controller.c", *_UNTRUSTED)
_LONGEST_NAME = 40
_HEADERS = (  # of the C library, which NAME.h would hide
    "alloca assert complex ctype endian errno features fenv float inttypes iso646 limits locale "
    "malloc math memory newlib setjmp signal stdarg stdbool stddef stdint stdio stdlib string "
    "strings tgmath time unistd wchar wctype"
)


def source(file: str) -> str:
    return (resources.files(__package__) / "c" / file).read_text("utf-8")


def trusted(constants: Mapping[str, Any]) -> dict[str, str]:
    """The logic that safety rests on."""
    return {file: source(file) for file in (*_ALWAYS, "NAME_rescue.c", *_used(_TRUSTED, constants))}


def untrusted(constants: Mapping[str, Any], controller: str, policy: str) -> dict[str, str]:
    """The logic whose answers are checked."""
    return {file: source(file) for file in _used(_UNTRUSTED, constants)} | {
        "NAME_controller.c": source(f"controllers/{controller}.c"),
        "NAME_policy.c": source(f"policies/{policy}.c"),
    }


def _used(files: Mapping[str, str], constants: Mapping[str, Any]) -> list[str]:
    return [file for file, size in files.items() if constants.get(size)]


def renamed(text: str, name: str) -> str:
    return re.sub(r"\bNAME(?=_|\.h\b)", name, text)


def check_name(name: str, files: Mapping[str, str] | None = None) -> None:
    """Raises InputError unless the name can begin the identifiers of these files."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(
            f"the name {name!r} is no C identifier: use a letter, then letters, digits or _"
        )
    if len(name) > _LONGEST_NAME:
        raise InputError(f"the name {name} has more than {_LONGEST_NAME} characters: shorten it")
    files = files or {}
    words, numbered = _words(files.values()), _words([files.get("NAME_numbers.h", "")])
    is_taken = any(renamed(word, name) in words - {word} for word in words if "NAME_" in word)
    is_taken |= name != "NAME" and any(word.startswith(f"{name}_") for word in numbered)
    if is_taken or name.lower() in _HEADERS.split():
        raise InputError(f"the name {name} is taken, by the C library or the monitor: give another")


def _words(texts: Iterable[str]) -> set[str]:
    code = (re.sub(r"/\*.*?\*/", " ", text, flags=re.DOTALL) for text in texts)
    return {word for text in code for word in re.findall(r"\b[A-Za-z]\w*", text)}
