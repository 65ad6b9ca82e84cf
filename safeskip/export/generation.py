"""The export of a monitor: generating its C and certificate, and writing them to a folder.

The folder also gets an example, a CMake file, and a README.md that states what the arrays hold, how
much memory the monitor needs, and the bounds of its loops.
"""

import copy
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from safeskip import __version__, storage
from safeskip.certificates import verifier
from safeskip.certificates.certificate import as_json
from safeskip.certificates.verifier import FalseProofError
from safeskip.constants import PERIOD
from safeskip.controllers.feedback import LinearFeedback
from safeskip.controllers.robust_mpc import RobustMPC
from safeskip.driving.cars import Car, as_car
from safeskip.errors import InputError, SetError
from safeskip.export import claims, controllers, numbers, policies, safety_constants, sources
from safeskip.export.certificate import ExportCertificate
from safeskip.export.controllers import Exportable
from safeskip.export.unmeasured import why_not_blind
from safeskip.export.verification import names_in
from safeskip.monitor.monitor import Monitor
from safeskip.plants.system import RoundingMargin
from safeskip.sets.safe_sets import SafeSets
from safeskip.simulation.plant import plant_of
from safeskip.storage import Arrays

_WIDENINGS = (1, 2, 4, 8)  # The rounding margin is multiplied by each until the claims hold.
_COMPANIONS = ("CMakeLists.txt", "example/main.c")
# The code's size by the C's binary digits, on a Cortex-M4F, which has doubles only in software.
_CODE_BYTES = {24: 16_000, 53: 28_000}
# These characters could be read as markup in a cell of a Markdown table.
_MARKUP = re.compile(
    r"""
    [\\`|~$@]                        # escapes, code, cells, deletions, formulas and addresses
    | (?<![ ])\* | \*(?![ ])          # emphasis, but not the sign in "a * b"
    | (?<![^\W_])_ | _(?![^\W_])      # emphasis, but not the underscore in "gap_m"
    | <(?![ =]) | &(?=[\w\#])         # HTML
    | (?<=\])\( | :(?=//) | (?<=www)\.  # links
    """,
    re.VERBOSE | re.IGNORECASE,
)


@dataclass(frozen=True)
class Code:
    """The generated C of a monitor, and what it was made from.

    The placeholder NAME stands for the monitor's name in its identifiers and file names.
    """

    files: dict[str, str]
    """The text of each C file, by its name."""
    constants: dict[str, Any]
    """The constants by name, as the certificate and the files hold them."""
    sets: SafeSets
    """The sets that the C enforces, which may be tightened for rounding more than the monitor's."""
    margins: dict[str, float]
    """The margin by which each safety claim about the C holds, by the claim's name."""
    controller: str
    """The name of the controller's file in c/controllers, without its suffix."""
    policy: policies.ExportedPolicy
    car: Car | None
    certificate: str
    """The text of certificate.json."""


def export_c(
    monitor: Monitor, folder: str | PathLike[str], *, name: str = "monitor", float32: bool = False
) -> None:
    """Write a monitor, its controller and its policy as C99, with a certificate for that C.

    The folder also gets an example, a CMake file and a README.md. `safeskip verify` checks it.

    Parameters
    ----------
    monitor : Monitor
        The monitor to export. Its controller must be a `RobustMPC` or a `LinearFeedback`, and its
        policy a built-in rule or a trained policy.
    folder : str or path
        Where to write. An earlier export of the same name is replaced, and no other file is.
    name : str
        The prefix of the C's files and identifiers: a C identifier of at most 40 characters.
    float32 : bool
        Whether the C computes in single precision. The sets are then computed again, with a
        rounding margin for that precision.

    Raises
    ------
    InputError
        If a part of the monitor cannot be exported (the message names it), if `name` cannot be
        used, or if the folder holds other files of the same names.
    SetError
        If no invariant set leaves enough margin for the C's rounding.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from safeskip import LinearFeedback, LinearSystem, Monitor, Polytope, bang_bang, export_c
    >>> X, U, W = Polytope.box(-1, 1), Polytope.box(-1, 1), Polytope.box(-0.01, 0.01)
    >>> feedback = LinearFeedback(LinearSystem([[0.9]], [[0.2]], X, U, W))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export_c(Monitor(feedback.sets, feedback, bang_bang), folder, name="tank")
    ...     sorted(path.name for path in pathlib.Path(folder).glob("*.h"))
    ['tank.h', 'tank_internal.h', 'tank_numbers.h', 'tank_sizes.h']
    """
    if not isinstance(monitor, Monitor):
        raise InputError(f"export_c takes a Monitor first, not a {type(monitor).__name__}")
    sources.check_name(name)
    write(generate(monitor, float32), Path(folder), name)


def generate(monitor: Monitor, float32: bool = False) -> Code:
    """Generate a monitor's C and a certificate that covers it.

    If the sets leave too little margin for the C's rounding, they are computed again with more.
    This raises InputError, naming the part, for a monitor that cannot be exported, and SetError if
    no sets leave enough margin.
    """
    real = np.float32 if float32 else np.float64
    car, controller = car_of(monitor), _controller_of(monitor)
    # Refuse a policy that has no C before any sets are computed.
    policies.write(
        numbers.Numbers(real), monitor.given_sets.system.linear, controller, monitor.policy
    )

    sets, measurement_precision = monitor.given_sets, monitor.measurement_precision
    table, entries, needed = _safety_constants(sets, car, real, measurement_precision)
    for widening in _WIDENINGS:
        if _claims_hold(sets, table, entries):
            break
        margin = RoundingMargin._make(widening * part for part in needed)
        try:
            sets, controller = monitor.with_rounding_margin(margin)
        except SetError as error:
            problem = f"no X_I leaves it {max(margin.epsilon, margin.plan_epsilon):.1e} of X"
            raise _rounding_error(
                f"{problem}, as {re.split('[.:] ', str(error))[0]}", float32
            ) from None
        table, entries, _ = _safety_constants(sets, car, real, measurement_precision)

    plant = sets.system.linear
    policies.write_skips(table, plant, controller, monitor.skips)
    policy = policies.write(table, plant, controller, monitor.policy)
    feedback = policies.followed_feedback(plant, monitor.skips)
    kind = controllers.write(table, sets, controller, feedback)
    table.define(**_struct_sizes(table, sets, car, policy))
    table.define(NAME_OFFSET_FREE=isinstance(controller, RobustMPC) and controller.offset_free)
    if period := _period_of(monitor, car):
        table.values[numbers.PERIOD] = np.array(period)
    entries |= numbers.entries(table.values)
    constants = numbers.constants_of(entries)
    try:
        margins = claims.verify(entries, constants, sets.margins)
    except FalseProofError as error:
        raise _rounding_error(error, float32) from None
    files = numbers.files(constants) | sources.trusted(constants)
    files |= sources.untrusted(constants, kind, policy.file)
    certificate = as_json(entries, monitor.given_sets.system.premise)
    return Code(files, constants, sets, margins, kind, policy, car, certificate)


def write(code: Code, folder: Path, name: str) -> None:
    """Write an export to a folder, with `name` as the prefix of its files and identifiers.

    An earlier export of this name is replaced. Any other file in the way raises InputError.
    """
    sources.check_name(name, code.files)
    texts = code.files | {file: sources.source(file) for file in _COMPANIONS}
    files = {sources.renamed(f, name): sources.renamed(text, name) for f, text in texts.items()}
    files |= {"README.md": readme(code, name), "certificate.json": code.certificate}
    if names_in(folder) != [name]:
        existing = [folder / file for file in files if (folder / file).exists()]
        if existing:
            raise InputError(
                f"{existing[0]} exists, and is not from an export named {name}: give a folder of "
                "its own"
            )
    # NAME_numbers.h marks the folder as this export's, so it is written first.
    for file, text in sorted(files.items(), key=lambda item: "_numbers.h" not in item[0]):
        storage.write(folder / file, text)
    for file in set(sources.OPTIONAL) - set(code.files):
        (folder / sources.renamed(file, name)).unlink(missing_ok=True)


def _rounding_error(problem: object, float32: bool) -> SetError:
    """Return the error for a plant whose sets cannot absorb the C's rounding."""
    return SetError(
        f"the C's rounding is too coarse for this plant: {problem}. "
        f"{'Export in doubles, or move' if float32 else 'Move'} the origin of its states and "
        "inputs nearer to the operating point."
    )


def car_of(monitor: Monitor) -> Car | None:
    """Return the car that the monitor guards, or None if its plant is no car.

    Only a car's state-dependent input limits have C, so any other `limits` raise InputError.
    """
    plant = plant_of(monitor)
    car = None if plant is None else as_car(plant)
    if car is None and monitor.limits is not None:
        raise InputError(
            "a monitor's `limits` are Python code, and cannot be exported. "
            "Those of the car models can."
        )
    return car


def _period_of(monitor: Monitor, car: Car | None) -> float | None:
    """Return the plant's sampling period, or None if its model does not state one."""
    return PERIOD if car else monitor.given_sets.system.period


def _controller_of(monitor: Monitor) -> Exportable:
    """Return the monitor's controller, or raise InputError if it cannot be exported."""
    controller, sets = monitor.controller, monitor.given_sets
    if not isinstance(controller, Exportable) or type(controller) not in (
        RobustMPC,
        LinearFeedback,
    ):
        raise InputError(
            "a custom controller is Python code, and cannot be exported. Export with the robust "
            "MPC or linear feedback, and guard your own controller in C with the filter."
        )
    if isinstance(controller, RobustMPC) and controller.reference is not None:
        raise InputError(
            "a controller with a `reference` cannot be exported, because the C has no preview. "
            "Set `reference` to None, and change the set-point at run time instead."
        )
    if controller.sets.model.B.shape != sets.model.B.shape:
        raise InputError("the controller is for a plant of another size than the monitor's sets")
    if sets.has_plans and controller.sets is not sets:
        raise InputError("sets with plans cannot be exported without the MPC that they come from")
    if isinstance(controller, RobustMPC):  # The C begins with no estimate of a load.
        controller = copy.copy(controller)
        controller.reset()
    return controller


def _safety_constants(
    sets: SafeSets, car: Car | None, real: type[np.floating[Any]], measurement_precision: float
) -> tuple[numbers.Numbers, Arrays, RoundingMargin]:
    """Return the constants of the check, their certificate, and the rounding margin they need.

    `measurement_precision` is the machine epsilon of the measurements' declared precision.
    """
    table = numbers.Numbers(real)
    table.define(**safety_constants.sizes(sets, car), NAME_DIGITS=np.finfo(real).nmant + 1)
    return table, *safety_constants.write(table, sets, car, measurement_precision)


def _claims_hold(sets: SafeSets, table: numbers.Numbers, entries: Arrays) -> bool:
    try:
        claims.verify(entries, table.values, sets.margins)
    except FalseProofError:
        return False
    return True


def _struct_sizes(
    table: numbers.Numbers, sets: SafeSets, car: Car | None, policy: policies.ExportedPolicy
) -> dict[str, int]:
    """Return the macros of NAME_sizes.h, which fix the layout of the monitor's struct."""
    program = table.values.get("PROGRAM", np.empty((0, table["NAME_ORDER"])))
    programs = table.values.get("PROGRAMS", 1)
    return safety_constants.sizes(sets, car) | {
        "NAME_SIGNALS": policy.signals or (1 if car else sets.system.linear.W.dimension),
        "NAME_DIGITS": table["NAME_DIGITS"],
        "NAME_HISTORY": policy.history,
        "NAME_FOLLOWED": len(table.values.get("OFFSETS_OF", ())) // programs,
        "NAME_VARIABLES": program.shape[1] - table["NAME_ORDER"],
        "NAME_PROGRAM_ROWS": len(program) // programs,
    }


class Sizes(NamedTuple):
    """The memory that an export needs, in bytes.

    `tables` is exact. The others are upper bounds, which `make test-embedded` checks.
    """

    tables: int
    code: int
    struct: int
    stack: int


def sizes(code: Code) -> Sizes:
    """Bound an export's memory, by counting the arrays of NAME.h and of the deepest calls."""
    size = {name.removeprefix("NAME_"): value for name, value in code.constants.items()}
    n, m, variables, rows = (size[k] for k in ("ORDER", "INPUTS", "VARIABLES", "PROGRAM_ROWS"))
    struct_reals = 9 * n + m * (2 + size["DELAY"] + size["FOLLOWED"]) + size["COMMANDS"]
    struct_reals += 3 * size["MEMORY"] + size["HISTORY"] * size["SIGNALS"]
    struct_reals += 2 * variables * (variables + 2) + 4 * rows + n + m + n * size["OBSERVED"]
    struct_reals += size["OFFSET_FREE"] * ((5 + size["DELAY"]) * n + m + size["MEASURED"] + 2)
    neural_network = 3 * size.get("UNITS", 0) + 2 * size.get("FEATURES", 0)
    stack_reals = 6 * n + 2 * m * (m + 8) + 3 * variables + 2 * size["MEMORY"] + neural_network
    forecast = (6 + size["DELAY"]) * (n + m) + 3 * size["MEMORY"]
    steady_states = (2 * size["DIRECTIONS"] + 7) * (n + m)
    stack_reals = max(stack_reals + n + m, forecast + n) + steady_states
    real = 4 if size["DIGITS"] == 24 else 8
    stack = real * (stack_reals + 90) + 4 * size["WAYS"]
    tables = numbers.table_bytes(code.constants)
    return Sizes(tables, _CODE_BYTES[size["DIGITS"]], real * struct_reals + rows + 104, stack)


def readme(code: Code, name: str) -> str:
    """Return the text of an export's README.md."""
    plant, entries = code.sets.system.linear, verifier.parse(code.certificate)
    templates = jinja2.Environment(trim_blocks=True, undefined=jinja2.StrictUndefined)
    templates.filters["text"] = markdown_text
    template = templates.from_string(sources.renamed(sources.source("README.md.jinja"), name))
    values = {
        "code": code,
        "size": {key.removeprefix("NAME_"): value for key, value in code.constants.items()},
        "name": name,
        "version": __version__,
        "states": plant.state_names[: plant.plant_states],
        "bytes": sizes(code),
        "why_not_blind": why_not_blind(ExportCertificate.from_arrays(entries), code.constants),
        "statement": verifier.statement(entries),
    }
    return template.render(values) + "\n"


def markdown_text(text: str) -> str:
    """Return a user's text for a cell of a Markdown table, escaping only what could be markup."""
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))
