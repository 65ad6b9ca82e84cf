"""An export's README.md: what its arrays hold, what it needs of memory, and its loops' bounds."""

import re
from typing import NamedTuple

import jinja2

from safeskip import __version__
from safeskip.certificates import verifier
from safeskip.export import numbers, sources
from safeskip.export.code import Code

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
