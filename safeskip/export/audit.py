"""Checking an export's folder: that its C files are those which its certificate is about."""

from collections.abc import Mapping
from pathlib import Path

from safeskip.certificates.verifier import FalseProofError, Proof, need
from safeskip.export import numbers, sources
from safeskip.export import proof as claims
from safeskip.text import read_text

_MAX_BYTES = 500_000_000
_MARK = "_numbers.h"


def names_in(folder: Path) -> list[str]:
    """The names of the exports in a folder."""
    return sorted(path.name.removesuffix(_MARK) for path in folder.glob(f"?*{_MARK}"))


def audit(folder: Path, name: str, proof: Proof, proved: Mapping[str, float]) -> dict[str, float]:
    """The margins of the claims about the C. Raises FalseProofError unless all hold.

    The policy, the controller and its solver are left out, since their answers are checked.
    """

    def read(file: str) -> str:
        return read_text(folder / sources.renamed(file, name), _MAX_BYTES)

    generated = {file: read(file) for file in numbers.GENERATED}
    try:
        constants = numbers.parse(generated, name)
        logic = sources.trusted(constants)
    except (KeyError, TypeError, ValueError) as error:
        raise FalseProofError(f"the C's numbers are malformed: {error}") from None
    for file, text in logic.items():
        is_same = (
            numbers.plain(read(file)).split() == numbers.plain(sources.renamed(text, name)).split()
        )
        need(is_same, f"{sources.renamed(file, name)} is not the code that the proof is about")
    return claims.verify(proof, constants, proved)
