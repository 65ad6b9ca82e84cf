"""The command verify. It loads no solver, unless it is to compare with a scenario."""

from argparse import Namespace

import numpy as np

from safeskip.certificates import verifier
from safeskip.errors import InputError, RunError
from safeskip.export import audit
from safeskip.text import read_text

MAX_BYTES = 500_000_000
_SAME = 1e-12  # Two machines may sample one plant so differently, in each row.


def verify_command(options: Namespace) -> int:
    if options.set and not options.scenario:
        raise InputError("--set changes the scenario to compare with, so it needs --scenario")
    path = options.file / "certificate.json" if options.file.is_dir() else options.file
    try:
        proof = verifier.parse(read_text(path, MAX_BYTES))
        margins = verifier.verify(proof)
        exports = audit.names_in(path.parent) if "code.format" in proof else []
        for name in exports:
            margins |= audit.audit(path.parent, name, proof, margins)
    except verifier.FalseProofError as error:
        raise RunError(f"{path} proves nothing: {error}") from None
    if options.scenario and (others := _differences(proof, options)):
        raise RunError(
            f"{path} is a proof, but not of the plant of {options.scenario}: they differ in "
            f"{', '.join(others)}"
        )
    for claim, margin in margins.items():
        print(f"proved: {claim}, by {margin:.1e}")
    for name, text in verifier.statement(proof).items():
        print(f"{name}: {text}")
    if "code.format" in proof:
        print(f"C: {', '.join(exports) or 'not checked, as its files are not beside this one'}")
    if options.scenario:
        print(f"scenario: this is the plant of {options.scenario}")
    return 0


def _differences(proof: verifier.Proof, options: Namespace) -> list[str]:
    """The parts in which the proof's plant is not the scenario's."""
    from safeskip.cli.options import overrides  # Not at the top: these load the solvers.
    from safeskip.scenarios.scenario import Scenario

    own = verifier.parse(Scenario(options.scenario, overrides(options)).sets.certificate())
    proved, wanted = verifier.plant(proof), verifier.plant(own)
    names = [name for name in proved | wanted if not _same(proved.get(name), wanted.get(name))]
    return list(dict.fromkeys(name.split(".")[0] for name in names))


def _same(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    if first is None or second is None or first.shape != second.shape:
        return False
    if first.dtype.kind == "U":
        return bool(first == second)
    size = np.abs(second).max(axis=1, keepdims=True) if second.ndim == 2 else np.abs(second)
    return bool((np.abs(first - second) <= _SAME * size).all())
