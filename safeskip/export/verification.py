"""The check that the C in an export's folder is exactly the C that its certificate covers."""

import os
import warnings
from collections.abc import Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from safeskip.certificates.verifier import Entries, FalseProofError, need
from safeskip.errors import RunError
from safeskip.export import numbers, releases, sources
from safeskip.text import read_bytes

_MAX_BYTES = 500_000_000
_MARKER_SUFFIX = "_numbers.h"
_C_SUFFIXES = (".c", ".h", ".cc", ".cpp", ".cxx", ".hpp", ".inc", ".gch", ".pch")
_EXAMPLE = "example/main.c"
_NEEDED_TO_LINK = ("NAME_policy.c", "NAME_controller.c")


class Audit(NamedTuple):
    """The findings about a folder whose C is covered by its certificate."""

    names: list[str]
    """The names of the exports in the folder."""
    margins: dict[str, float]
    """The margin by which each safety claim about the C holds, by the claim's name."""
    version: str
    """The version of safeskip that wrote this C."""
    replaceable: list[str]
    """The C files that were not verified, because the monitor checks their answers at run time."""
    faults: list[str]
    """The known faults that affect this C, which have been fixed since its release."""


def names_in(folder: Path) -> list[str]:
    """Return the names of the exports in a folder, each known by its NAME_numbers.h."""
    names = {path.name.removesuffix(_MARKER_SUFFIX) for path in folder.glob(f"?*{_MARKER_SUFFIX}")}
    # The public header of an export named a_numbers is not the mark of one named a.
    return sorted(name for name in names if f"{name}_numbers" not in names)


def audit(folder: Path, arrays: Entries, proved: Mapping[str, float]) -> Audit:
    """Check the exports in a folder against a verified certificate, whose margins are `proved`.

    This raises FalseProofError if a claim about the C fails. It also does if a file differs from
    what the certificate gives, and safety or the status flags that the C returns depend on that
    file. It raises RunError if the export is sound but the folder also holds other C. It warns of
    each known fault, and of a missing policy or controller.
    """
    from safeskip.export import claims  # Not at the top: a bare certificate needs no solver loaded.

    formats = [key for key in releases.recorded() if arrays["code.format"].tolist() == [key]]
    need(bool(formats), "its C is of a format that this safeskip does not know: update safeskip")
    format, names = formats[0], names_in(folder)
    margins: dict[str, float] = {}
    checked, faults = [], []
    for name in names:
        constants = _read_constants(folder, name, arrays, format)
        checked += _compare_files(folder, name, constants, format)
        margins |= claims.verify(arrays, constants, proved)
        faults += releases.faults(format, constants)
    replaceable = [sources.renamed(file, name) for name in names for file in sources.REPLACEABLE]
    replaceable = [file for file in replaceable if (folder / file).exists()]

    # A header in any folder below could stand in for one of the C library's.
    below = _files_below(folder)
    refuse_c([path for path in below if path.as_posix() not in (*checked, *replaceable, _EXAMPLE)])

    version = releases.recorded()[format].version
    for fault in faults:
        warnings.warn(
            f"the C in {folder}, which safeskip {version} wrote, has a known fault: {fault}. "
            "Export again to fix it.",
            stacklevel=2,
        )
    for file in (sources.renamed(file, name) for name in names for file in _NEEDED_TO_LINK):
        if not (folder / file).is_file():
            warnings.warn(
                f"{folder / file} is missing, so the monitor will not link unless your build has "
                "its own. Export again to restore it.",
                stacklevel=2,
            )
    return Audit(names, margins, version, replaceable, faults)


def _files_below(folder: Path) -> list[Path]:
    """Return the relative paths of all files below a folder, also through symbolic links."""
    paths = []
    for root, subfolders, files in os.walk(folder, followlinks=True):
        relative = Path(root).relative_to(folder)
        if any((folder / parent).samefile(root) for parent in relative.parents):
            subfolders.clear()  # A link has led back to a folder that is being listed.
        else:
            paths += [relative / file for file in files]
    return paths


def refuse_c(paths: list[Path]) -> None:
    """Raise RunError if any of these files is C, except for those that CMake makes.

    Call this only once the certificate has been verified, as the message says that it holds.
    """
    files = [path for path in sorted(paths) if "CMakeFiles" not in path.parts]
    unchecked = [path.as_posix() for path in files if path.suffix.lower() in _C_SUFFIXES]
    if unchecked:
        others = f" and {len(unchecked) - 3} more" if len(unchecked) > 3 else ""
        raise RunError(
            f"the certificate holds, but it does not cover the C in {', '.join(unchecked[:3])}"
            f"{others}, which is therefore unchecked. Keep your own C in another folder, and "
            "export again if the certificate was replaced."
        )


def _read_constants(folder: Path, name: str, arrays: Entries, format: int) -> dict[str, Any]:
    """Return an export's constants, or raise FalseProofError if its C and certificate disagree.

    `format` is the version number of the C. The constants are parsed from the C, and compared, only
    for an earlier format. A certificate of format 1 holds no constants, so they are read from its C
    alone.
    """
    if format == max(releases.recorded()):
        return numbers.constants_of(arrays)
    texts = {file: _read(folder, file, name) for file in numbers.GENERATED}
    constants = releases.read_constants(texts, name)
    if format > 1:
        stored = numbers.constants_of(arrays)
        for key in stored | constants:
            both = key in stored and key in constants
            is_same = both and np.array_equal(stored[key], constants[key], equal_nan=True)
            need(is_same, f"the C's {key} is not the certificate's")
    return constants


def _compare_files(folder: Path, name: str, constants: Mapping[str, Any], format: int) -> list[str]:
    """Check that each safety-critical C file is unchanged, and return the names of those files."""
    release = releases.recorded()[format]
    hand_written = [file for file in sources.trusted(constants) if file in release.digests]
    if format == max(releases.recorded()):
        for file, text in (numbers.files(constants) | sources.trusted(constants)).items():
            found, expected = _read(folder, file, name), sources.renamed(text, name)
            pairs = zip_longest(found.split("\n"), expected.split("\n"))
            if line := next((at for at, (a, b) in enumerate(pairs, start=1) if a != b), 0):
                raise FalseProofError(
                    f"{sources.renamed(file, name)} is not the code that the proof is about: "
                    f"line {line} differs"
                )
    else:
        for file in hand_written:
            need(
                release.wrote(file, _read(folder, file, name), name),
                f"{sources.renamed(file, name)} is not the code that the proof is about: safeskip "
                f"{release.version} wrote another",
            )
    return [sources.renamed(file, name) for file in (*numbers.GENERATED, *hand_written)]


def _read(folder: Path, file: str, name: str) -> str:
    """Return a file's text, without guessing or dropping anything that a compiler would see."""
    path = folder / sources.renamed(file, name)
    need(path.is_file(), f"{path.name} is missing")
    text = read_bytes(path, _MAX_BYTES).decode("utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
