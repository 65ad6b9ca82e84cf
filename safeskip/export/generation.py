"""A monitor's C files, with sets that leave room for their rounding, and the proof of that.

Writing an export: the C under its name, an example, a CMake file, the certificate and a page.

An export's README.md: what its arrays hold, what it needs of memory, and its loops' bounds.
"""

import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from types import MethodType
from typing import Any, NamedTuple

import jinja2
import numpy as np

from safeskip import __version__, storage
from safeskip.certificates import verifier
from safeskip.certificates.certificate import as_json
from safeskip.certificates.verifier import FalseProofError
from safeskip.controllers.feedback import LinearFeedback
from safeskip.controllers.robust_mpc import RobustMPC
from safeskip.driving.cars import Car, HeadwayCar, PaperCar
from safeskip.driving.sensed_car import VirtualCarMonitor
from safeskip.errors import InputError, SetError
from safeskip.export import claims, controllers, numbers, policies, safety_constants, sources
from safeskip.export.controllers import Exportable
from safeskip.export.verification import names_in
from safeskip.monitor.monitor import Monitor
from safeskip.plants.system import RoundingMargin
from safeskip.sets.safe_sets import SafeSets
from safeskip.storage import Arrays

_WIDENINGS = (1, 2, 4, 8)  # Of the room for rounding, until the claims hold.


@dataclass(frozen=True)
class Code:
    """C files by name, with NAME for the monitor's name, and what they were made from."""

    files: dict[str, str]
    constants: dict[str, Any]
    """As the certificate and those files hold them."""
    sets: SafeSets
    margins: dict[str, float]
    """Of the claims about the C."""
    controller: str
    """Its file in c/controllers."""
    policy: policies.Written
    car: Car | None

    certificate: str


def generate(monitor: Monitor, float32: bool = False) -> Code:
    """Raises InputError, naming the part, for a monitor that cannot be exported."""
    real = np.float32 if float32 else np.float64
    car, controller = car_of(monitor), _controller_of(monitor)
    if monitor.given_sets.system.measured is not None:
        raise InputError(
            "a plant with `measured` outputs needs an observer, which cannot be exported. "
            "Run your own observer, and give its greatest error as the `noise` of the whole state."
        )
    policies.write(
        numbers.Numbers(real), monitor.given_sets.system.linear, controller, monitor.policy
    )

    sets, measurement_precision = monitor.given_sets, monitor.measurement_precision
    out, proof, needed = _checked(sets, car, real, measurement_precision)
    for widening in _WIDENINGS:
        if _is_proved(sets, out, proof):
            break
        room = RoundingMargin._make(widening * share for share in needed)
        try:
            sets, controller = monitor.with_rounding_margin(room)
        except SetError as error:
            problem = f"no X_I leaves it {max(room.epsilon, room.plan_epsilon):.1e} of X"
            raise _too_coarse(
                f"{problem}, as {re.split('[.:] ', str(error))[0]}", float32
            ) from None
        out, proof, _ = _checked(sets, car, real, measurement_precision)

    plant = sets.system.linear
    policies.write_skips(out, plant, controller, monitor.skips)
    policy = policies.write(out, plant, controller, monitor.policy)
    following = policies.following(plant, monitor.skips)
    kind = controllers.write(out, sets, controller, following)
    out.define(**_sizes(out, sets, car, policy))
    proof |= numbers.entries(out.values)
    constants = numbers.constants_of(proof)
    try:
        margins = claims.verify(proof, constants, sets.margins)
    except FalseProofError as error:
        raise _too_coarse(error, float32) from None
    files = numbers.files(constants) | sources.trusted(constants)
    files |= sources.untrusted(constants, kind, policy.file)
    certificate = as_json(proof, monitor.given_sets.system.premise)
    return Code(files, constants, sets, margins, kind, policy, car, certificate)


def _too_coarse(problem: object, float32: bool) -> SetError:
    return SetError(
        f"the C's rounding is too coarse for this plant: {problem}. "
        f"{'Export in doubles, or move' if float32 else 'Move'} the origin of its states and "
        "inputs nearer to the operating point."
    )


def car_of(monitor: Monitor) -> Car | None:
    """The car whose limits the monitor keeps to."""
    if isinstance(monitor, VirtualCarMonitor):
        return monitor.car
    limits = monitor.limits
    owner = limits.__self__ if isinstance(limits, MethodType) else None
    if limits is not None and type(owner) not in (PaperCar, HeadwayCar):
        raise InputError(
            "a monitor's `limits` are Python code, and cannot be exported. "
            "Those of the car models can."
        )
    return owner if isinstance(owner, Car) else None


def _controller_of(monitor: Monitor) -> Exportable:
    controller, sets = monitor.controller, monitor.given_sets
    if not isinstance(controller, Exportable) or type(controller) not in (
        RobustMPC,
        LinearFeedback,
    ):
        raise InputError(
            "a custom controller is Python code, and cannot be exported. Export with the robust "
            "MPC or linear feedback, and guard your own controller in C with the filter."
        )
    if controller.sets.model.B.shape != sets.model.B.shape:
        raise InputError("the controller is for a plant of another size than the monitor's sets")
    if sets.has_plans and controller.sets is not sets:
        raise InputError("sets with plans cannot be exported without the MPC that they come from")
    return controller


def _checked(
    sets: SafeSets, car: Car | None, real: type[np.floating[Any]], measurement_precision: float
) -> tuple[numbers.Numbers, Arrays, RoundingMargin]:
    """The numbers of the check, their certificate, and the rounding margin that they need.

    `measurement_precision` is the machine epsilon of the measurements' declared precision.
    """
    out = numbers.Numbers(real)
    out.define(**safety_constants.sizes(sets, car), NAME_DIGITS=np.finfo(real).nmant + 1)
    return out, *safety_constants.write(out, sets, car, measurement_precision)


def _is_proved(sets: SafeSets, out: numbers.Numbers, proof: Arrays) -> bool:
    try:
        claims.verify(proof, out.values, sets.margins)
    except FalseProofError:
        return False
    return True


def _sizes(
    out: numbers.Numbers, sets: SafeSets, car: Car | None, policy: policies.Written
) -> dict[str, int]:
    program = out.values.get("PROGRAM", np.empty((0, out["NAME_ORDER"])))
    return safety_constants.sizes(sets, car) | {
        "NAME_SIGNALS": policy.signals or (1 if car else sets.system.linear.W.dimension),
        "NAME_DIGITS": out["NAME_DIGITS"],
        "NAME_HISTORY": policy.history,
        "NAME_FOLLOWED": len(out.values.get("OFFSETS_OF", ())),
        "NAME_VARIABLES": program.shape[1] - out["NAME_ORDER"],
        "NAME_PROGRAM_ROWS": len(program),
    }


_CODE_BYTES = {24: 12_000, 53: 20_000}  # On a Cortex-M4F, which has doubles only in software.


class Sizes(NamedTuple):
    """In bytes, and all but the tables at most. `make test-embedded` holds the C to them."""

    tables: int
    code: int
    struct: int
    stack: int


def sizes(code: Code) -> Sizes:
    """By counting the arrays of NAME.h, and those of the deepest calls."""
    size = {name.removeprefix("NAME_"): value for name, value in code.constants.items()}
    n, m, variables, rows = (size[k] for k in ("ORDER", "INPUTS", "VARIABLES", "PROGRAM_ROWS"))
    held = 9 * n + m * (2 + size["DELAY"] + size["FOLLOWED"]) + size["COMMANDS"]
    held += 3 * size["MEMORY"] + size["HISTORY"] * size["SIGNALS"]
    held += 2 * variables * (variables + 2) + 3 * rows
    networks = 3 * size.get("UNITS", 0) + 2 * size.get("FEATURES", 0)
    local = 6 * n + 2 * m * (m + 8) + 3 * variables + 2 * size["MEMORY"] + networks
    real = 4 if size["DIGITS"] == 24 else 8
    stack = real * (local + 90) + 4 * size["WAYS"]
    tables = numbers.table_bytes(code.constants)
    return Sizes(tables, _CODE_BYTES[size["DIGITS"]], real * held + rows + 64, stack)


def page(code: Code, name: str) -> str:
    plant, proof = code.sets.system.linear, verifier.parse(code.certificate)
    templates = jinja2.Environment(trim_blocks=True, undefined=jinja2.StrictUndefined)
    templates.filters["text"] = lambda text: re.sub(r"([^\w ])", r"\\\1", " ".join(text.split()))
    template = templates.from_string(sources.renamed(sources.source("README.md.jinja"), name))
    values = {
        "code": code,
        "size": {key.removeprefix("NAME_"): value for key, value in code.constants.items()},
        "name": name,
        "version": __version__,
        "states": plant.state_names[: plant.plant_states],
        "bytes": sizes(code),
        "statement": verifier.statement(proof),
    }
    return template.render(values) + "\n"


_COMPANIONS = ("CMakeLists.txt", "example/main.c")


def export_c(
    monitor: Monitor, folder: str | PathLike[str], *, name: str = "monitor", float32: bool = False
) -> None:
    """Write the monitor, its controller and its policy as C99, with a certificate for that C.

    `name` begins each file and identifier. With `float32`, the sets are found anew with room for
    single precision. Raises InputError, naming the part, for what cannot be exported.
    """
    if not isinstance(monitor, Monitor):
        raise InputError(f"export_c takes a Monitor first, not a {type(monitor).__name__}")
    sources.check_name(name)
    write(generate(monitor, float32), Path(folder), name)


def write(code: Code, folder: Path, name: str) -> None:
    """It replaces an earlier export of this name, and no other file."""
    sources.check_name(name, code.files)
    texts = code.files | {file: sources.source(file) for file in _COMPANIONS}
    files = {sources.renamed(f, name): sources.renamed(text, name) for f, text in texts.items()}
    files |= {"README.md": page(code, name), "certificate.json": code.certificate}
    if names_in(folder) != [name]:
        for path in (folder / file for file in files if (folder / file).exists()):
            raise InputError(
                f"{path} exists, and is not from an export named {name}: give a folder of its own"
            )
    for file, text in sorted(files.items(), key=lambda item: "_numbers.h" not in item[0]):
        storage.write(folder / file, text)  # The file that marks the folder as ours is first.
    for file in set(sources.OPTIONAL) - set(code.files):
        (folder / sources.renamed(file, name)).unlink(missing_ok=True)
