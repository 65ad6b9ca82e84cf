"""The command verify. It loads a solver only to compare with a scenario, or for an export's W."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from safeskip.certificates import verifier
from safeskip.errors import InputError, RunError
from safeskip.export import verification
from safeskip.text import read_text

MAX_BYTES = 500_000_000
_ASSUMED = {  # by an export's C, beyond the model
    "code.states": "the measured states",
    "code.idle_input": "the idle input",
    "code.car": "whether it is a car",
    "code.car.response": "the engine's lag",
    "code.car.offsets": "the engine's delay or lag",
}
_SAME = 1e-12  # Two machines may sample one plant so differently, in each row.


def verify_command(options: Namespace) -> int:
    if options.set and not options.scenario:
        raise InputError("--set changes the scenario to compare with, so it needs --scenario")
    path = options.file / "certificate.json" if options.file.is_dir() else options.file
    try:
        proof = verifier.parse(read_text(path, MAX_BYTES))
        margins = verifier.verify(proof)
        export = _export_beside(path, proof, margins, is_named=path == options.file)
    except verifier.FalseProofError as error:
        raise RunError(f"{path} proves nothing: {error}") from None
    if options.scenario and (others := _differences(proof, options)):
        raise RunError(
            f"{path} is a proof, but not of the plant of {options.scenario}: they differ in "
            f"{', '.join(others)}"
        )
    for claim, margin in (margins | (export.margins if export else {})).items():
        print(f"proved: {claim}, by {margin:.1e}")
    for name, text in verifier.statement(proof).items():
        print(f"{name}: {text}")
    if export:
        _describe(export)
    elif "code.format" in proof:
        print("C: not checked, as its files are not beside this one")
    if options.scenario:
        print(f"scenario: this is the plant of {options.scenario}")
    return 0


def _export_beside(
    path: Path, proof: verifier.Proof, margins: dict[str, float], *, is_named: bool
) -> verification.Audit | None:
    """Check the C beside a certificate. Raises FalseProofError if any of it is not covered.

    A certificate that is about no C, and is named as a file, may lie beside C that is no export.
    """
    has_export, is_about_c = bool(verification.names_in(path.parent)), "code.format" in proof
    if has_export and is_about_c:
        return verification.audit(path.parent, proof, margins)
    if has_export or is_about_c or not is_named:
        verification.refuse_c([Path(other.name) for other in path.parent.iterdir()])
    return None


def _describe(export: verification.Audit) -> None:
    print(f"C: {', '.join(export.names)}")
    print(f"release: this is the C of safeskip {export.version}")
    if export.replaceable:
        print(
            f"not checked: {', '.join(export.replaceable)}, since the monitor checks their "
            "answers. They share its memory, and are trusted to write only to their own part."
        )
    print("not checked either: example/main.c and CMakeLists.txt, which your own build replaces")
    for fault in export.faults:
        print(f"known fault: {fault}. It has been mended since: export again.")


def _differences(proof: verifier.Proof, options: Namespace) -> list[str]:
    """The parts in which the proof's plant is not the scenario's."""
    from safeskip.cli.options import overrides  # Not at the top: these load the solvers.
    from safeskip.export import generation, safety_constants
    from safeskip.scenarios.scenario import Scenario

    scenario = Scenario(options.scenario, overrides(options))
    proved = verifier.plant(proof)
    wanted = verifier.plant(verifier.parse(scenario.sets.certificate()))
    if "code.format" in proof:
        proved |= {name: proof[name] for name in _ASSUMED if name in proof}
        wanted |= safety_constants.assumptions(
            scenario.sets, generation.car_of(scenario.monitor("no-skip"))
        )
    names = [name for name in proved | wanted if not _same(proved.get(name), wanted.get(name))]
    return list(dict.fromkeys(_ASSUMED.get(name, name.split(".")[0]) for name in names))


def _same(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    if first is None or second is None or first.shape != second.shape:
        return False
    if first.dtype.kind == "U":
        return bool(first == second)
    size = np.abs(second).max(axis=1, keepdims=True) if second.ndim == 2 else np.abs(second)
    return bool((np.abs(first - second) <= _SAME * size).all())
