"""The command verify, which checks a stored certificate and the exported C beside it.

It works on the verifier's plain dictionary, since the file is not trusted until it is verified. A
solver is loaded only to compare with a scenario, or to check an export.
"""

from argparse import Namespace
from pathlib import Path

import numpy as np

from safeskip.certificates import verifier
from safeskip.errors import InputError, RunError
from safeskip.export import verification
from safeskip.text import read_text

MAX_BYTES = 500_000_000
# What an export's C assumes beyond the model: each entry's key, and its name in messages.
_ASSUMED_BY_C = {
    "code.states": "the measured states",
    "code.idle_input": "the idle input",
    "code.outputs": "the measured outputs",
    "code.outputs.noise": "the outputs' noise",
    "code.car": "whether it is a car",
    "code.car.response": "the engine's lag",
    "code.car.offsets": "the engine's delay or lag",
}
# Two machines may discretise one plant this differently, relative to each row's largest entry.
_RELATIVE_TOLERANCE = 1e-12


def verify_command(options: Namespace) -> int:
    """Verify a certificate, and print each statement that it proves, with the margin to spare."""
    if options.set and not options.scenario:
        raise InputError("--set changes the scenario to compare with, so it needs --scenario")
    path = options.file / "certificate.json" if options.file.is_dir() else options.file
    try:
        certificate = verifier.parse(read_text(path, MAX_BYTES))
        margins = verifier.verify(certificate)
        export = _verify_export(path, certificate, margins, is_named=path == options.file)
    except verifier.FalseProofError as error:
        raise RunError(f"{path} proves nothing: {error}") from None
    if options.scenario and (differences := _differences(certificate, options)):
        raise RunError(
            f"{path} is a proof, but not of the plant of {options.scenario}: they differ in "
            f"{', '.join(differences)}"
        )
    for claim, margin in (margins | (export.margins if export else {})).items():
        print(f"proved: {verifier.describe_claim(claim)}, by {margin:.1e}")
    for name, text in verifier.statement(certificate).items():
        print(f"{name}: {text}")
    if export:
        _print_outputs(certificate)
        _print_export(export)
    elif "code.format" in certificate:
        print("C: not checked, as its files are not beside this one")
    if options.scenario:
        print(f"scenario: this is the plant of {options.scenario}")
    return 0


def _verify_export(
    path: Path, certificate: verifier.Entries, margins: dict[str, float], *, is_named: bool
) -> verification.Audit | None:
    """Check and describe the C beside a certificate. Return None if there is no export.

    Raises FalseProofError if there is C that the certificate does not cover. The exception is a
    certificate that is about no C and that the user named as a file (`is_named`): it may lie beside
    C that is no export.
    """
    has_export, is_about_c = bool(verification.names_in(path.parent)), "code.format" in certificate
    if has_export and is_about_c:
        return verification.audit(path.parent, certificate, margins)
    if has_export or is_about_c or not is_named:
        verification.refuse_c([Path(other.name) for other in path.parent.iterdir()])
    return None


def _print_outputs(certificate: verifier.Entries) -> None:
    """Print the outputs and the noise for which an export's observer was proved, if it has one."""
    if "code.outputs" in certificate:
        lower, upper = certificate["code.outputs.noise"].tolist()
        print(
            f"outputs: C = {certificate['code.outputs'].tolist()}, with noise from {lower} to "
            f"{upper}. For these, the error of the C's observer is proved and not assumed."
        )


def _print_export(export: verification.Audit) -> None:
    """Print which files of an export were checked, which were not, and any known faults."""
    print(f"C: {', '.join(export.names)}")
    print(f"release: this is the C of safeskip {export.version}")
    if export.replaceable:
        print(
            f"not checked: {', '.join(export.replaceable)}, since the monitor checks their "
            "answers. They share its memory, and are trusted to write only to their own part."
        )
    print("not checked either: example/main.c and CMakeLists.txt, which your own build replaces")
    for fault in export.faults:
        print(f"known fault: {fault}. It has been fixed since: export again.")


def _differences(certificate: verifier.Entries, options: Namespace) -> list[str]:
    """Return the names of the quantities in which a certificate and a scenario's plant differ."""
    from safeskip.cli.options import overrides  # Not at the top: these load the solvers.
    from safeskip.export import generation, safety_constants
    from safeskip.scenarios.scenario import Scenario

    scenario = Scenario(options.scenario, overrides(options))
    proved = verifier.plant(certificate)
    wanted = verifier.plant(verifier.parse(scenario.sets.certificate()))
    if "code.format" in certificate:
        proved |= {name: certificate[name] for name in _ASSUMED_BY_C if name in certificate}
        wanted |= safety_constants.assumptions(
            scenario.sets, generation.car_of(scenario.monitor("no-skip"))
        )
    names = [name for name in proved | wanted if not _are_equal(proved.get(name), wanted.get(name))]
    return list(dict.fromkeys(_ASSUMED_BY_C.get(name, name.split(".")[0]) for name in names))


def _are_equal(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    """Return whether two arrays of a certificate both exist and are equal up to rounding."""
    if first is None or second is None or first.shape != second.shape:
        return False
    if first.dtype.kind == "U":
        return bool(first == second)
    size = np.abs(second).max(axis=1, keepdims=True) if second.ndim == 2 else np.abs(second)
    return bool((np.abs(first - second) <= _RELATIVE_TOLERANCE * size).all())
