"""A record of the C that each release wrote, so that old exports verify after the C changes.

Each version of the C has a number, its format, which a certificate names in "code.format". Line k
of releases.jsonl describes format k. It holds the digest of each trusted file, which is a file that
safety rests on. After a change to such a file or to the layout of the generated files, record the
new C:

    python -m safeskip.export.releases >> safeskip/export/releases.jsonl

Never edit the line of a version that was released. If the last line is of a version that has not
been released, delete it, so that the new line takes its place.

If the change fixes a fault, describe the fault in `faults`. The claims in claims.py must go on
holding for the earlier formats, whose constants keep their names and their meanings.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from safeskip import __version__
from safeskip.certificates.verifier import FalseProofError, need
from safeskip.export import numbers, sources

# The generated files of an earlier format may hold only these forms. Each has one meaning in C.
_COMMENT = r"/\*(?:[\w \n.,:;'`()\[\]<>=+^|-]|\*(?!/))*\*/\n"
_COUNT = r"#define (\w+) (0|[1-9]\d{0,9})\n"
_TYPE, _SHAPE = r"(real|u?int(?:8|16|32)_t)", r"((?:\[[1-9]\d*\])+)"
_SCALAR = rf"static const {_TYPE} (\w+)() = ([^;]+);\n"
_TABLE = rf"const {_TYPE} (\w+){_SHAPE} = ([^;]+);\n"
_INTEGER = r"-?(?:0|[1-9]\d{0,9})"
_DECIMAL = r"-?\d+(?:\.\d+(?:e[-+]\d+)?|e[-+]\d+)"


class Release(NamedTuple):
    """The hashes by which the C that one release of safeskip exported is recognised."""

    version: str
    """The version of safeskip that first wrote this C."""
    digests: dict[str, str]
    """The SHA-256 of each file that safety rests on, with NAME for the monitor's name."""
    layout: str
    """The SHA-256 of the generated files for sample constants, which reveals a change of layout."""
    endings: str
    """The suffixes after the monitor's name in the safety-critical C, separated by spaces."""

    def wrote(self, file: str, text: str, name: str) -> bool:
        """Return whether this text is the release's `file` for a monitor of this name."""
        endings = "|".join(map(re.escape, self.endings.split()))
        original = re.sub(rf"\b{re.escape(name)}(?=(?:{endings})\b)", "NAME", text)
        return _digest(original) == self.digests[file] and sources.renamed(original, name) == text


@cache
def recorded() -> dict[int, Release]:
    """Return the record of each released C by its format number. `export` writes the last."""
    lines = (resources.files("safeskip.export") / "releases.jsonl").read_text("utf-8").splitlines()
    return {format: Release(**json.loads(line)) for format, line in enumerate(lines, start=1)}


def present() -> Release:
    """Compute the hashes that identify the C which this version of the package exports."""
    texts = {file: sources.source(file) for file in sources.TRUSTED}
    endings = set(re.findall(r"\bNAME(_\w+|\.h\b)", "".join(texts.values())))
    table = np.array([float(f"1.1e{power}") for power in range(-20, 21)])
    sample: dict[str, Any] = dict.fromkeys(numbers.NAMES, table[:2])
    sample |= {"A": np.array([table, -table]), "B": table, "NEGLIGIBLE": table[0]}
    sample[numbers.PERIOD] = table[0]
    sample |= dict.fromkeys(numbers.WHOLE, np.arange(3))
    layouts = [numbers.files(sample | dict.fromkeys(numbers.COUNTS, size)) for size in (24, 53)]
    digests = {file: _digest(text) for file, text in texts.items()}
    return Release(__version__, digests, _digest(json.dumps(layouts)), " ".join(sorted(endings)))


def faults(format: int, constants: Mapping[str, Any]) -> list[str]:
    """Describe the known faults of an export's C that later releases have fixed.

    `format` is the version number of that C.
    """
    results = []
    if format < 2 and constants["NAME_NOISY"]:
        results.append(
            "after a measurement that is not finite, it trusts its estimate too soon, so the "
            "state can leave X at a later step that is not flagged LOST"
        )
    return results


def read_constants(texts: Mapping[str, str], name: str) -> dict[str, Any]:
    """Parse the constants in the C files that an earlier release of safeskip generated.

    Their layout and comments may differ from today's, so they cannot be compared as text. This
    raises FalseProofError unless the files consist of the few forms of statement that `export` has
    written.
    """
    sizes, header, tables = (texts[file] for file in numbers.GENERATED)
    prefix, guarded = re.escape(name), "#ifndef {0}\n#define {0}\n(?P<body>.*)#endif\n"
    frames = (
        guarded.format(f"{prefix}_SIZES_H").replace("(?P", rf"\ntypedef (\w+) {prefix}_real;\n(?P"),
        guarded.format(f"{prefix}_NUMBERS_H"),
        rf'#include "{prefix}_internal\.h"\n(?P<body>.*)',
    )
    framed = []
    for frame, text in zip(frames, (sizes, header, tables), strict=True):
        match = re.fullmatch(f"(?:{_COMMENT})?{frame}", text, re.ASCII | re.DOTALL)
        if match is None:
            raise _malformed("a file of them does not begin and end as it must")
        framed.append(match)
    declaration = rf"extern const {_TYPE} {prefix}_(\w+){_SHAPE};\n#define \2 {prefix}_\2\n"
    size_macro = rf"#define {prefix}_(\w+) (0|[1-9]\d{{0,9}})\n"
    period_macro = rf"#define {prefix}_PERIOD ({_DECIMAL})\n"
    struct_sizes, periods = _statements(framed[0]["body"], size_macro, period_macro)
    counts, scalars, declared = _statements(framed[1]["body"], _COUNT, _SCALAR, declaration)
    (defined,) = _statements(framed[2]["body"], _TABLE)
    if sorted(declared) != sorted(table[:3] for table in defined):
        raise _malformed("a table is not defined as it is declared")
    if any(key in numbers.SIZES for key, _ in counts):
        raise _malformed("a size lacks the monitor's name")

    counts += [(f"NAME_{key}", count) for key, count in struct_sizes]
    values = {key: np.array(float(count)) for key, count in counts}
    is_single = values.get("NAME_DIGITS") == 24
    if framed[0][1] != ("float" if is_single else "double"):
        raise _malformed("NAME_DIGITS is not that of NAME_real")
    if not values.keys() <= numbers.COUNTS:
        raise _malformed("a macro is not one of them")
    for kind, key, shape, initialiser in scalars + defined:
        if key in numbers.COUNTS or (kind == "real") == (key in numbers.WHOLE):
            raise _malformed(f"{key} has another type")
        values[key] = _values(key, kind, shape, initialiser, bool(is_single))
    for (period,) in periods:
        values[numbers.PERIOD] = np.array(float(period))
    if len(values) < len(counts + scalars + defined + periods):
        raise _malformed("a name is defined twice")
    return numbers.as_compiled(values)


def _statements(text: str, *forms: str) -> list[list[tuple[str, ...]]]:
    """Return, for each regular expression in `forms`, the groups of its statements.

    Only comments and empty lines may lie between the statements.
    """
    patterns = [re.compile(form, re.ASCII) for form in (*forms, f"\n|{_COMMENT}")]
    results: list[list[tuple[str, ...]]] = [[] for _ in patterns]
    position = 0
    while position < len(text):
        for pattern, statements in zip(patterns, results, strict=True):
            if match := pattern.match(text, position):
                statements.append(match.groups())
                position = match.end()
                break
        else:
            line = text[position : position + 60].splitlines()[0]
            raise _malformed(f"{line!r} is no plain number")
    return results[:-1]


def _values(key: str, kind: str, shape: str, initialiser: str, is_single: bool) -> Any:
    """Parse an initialiser, whose numbers must fill its shape and be in the C's precision."""
    suffix = "f" if is_single else ""
    literal = rf"\(real\)NAN|{_DECIMAL}{suffix}|{_INTEGER}" if kind == "real" else _INTEGER
    cells = re.findall(r"[^{}, \n]+", initialiser)
    braces = re.sub(r"[ \n]", "", re.sub(r"[^{}, \n]+", "x", initialiser)).replace(",}", "}")
    lengths = [int(length) for length in re.findall(r"\d+", shape)]
    if len(cells) != np.prod(lengths, dtype=object):
        raise _malformed(f"{key} does not fill its shape")
    expected = "x"
    for length in reversed(lengths):
        expected = "{" + ",".join([expected] * length) + "}"
    if braces != expected or not all(re.fullmatch(literal, cell, re.ASCII) for cell in cells):
        raise _malformed(f"{key} holds something other than plain numbers")

    cells = [cell.removeprefix("(real)").removesuffix("f") for cell in cells]
    values = np.array([float(cell) for cell in cells])
    if kind != "real":
        limits = np.iinfo(kind.removesuffix("_t"))
        need((limits.min <= values) & (values <= limits.max), f"the C's {key} overflows its type")
    elif is_single:
        with np.errstate(over="ignore"):  # A compiler rounds once, so a tie must be a true one.
            below, above = (np.nextafter(values, end).astype("f") for end in (-np.inf, np.inf))
            if any(Fraction(cells[i]) != values[i] for i in np.flatnonzero(below < above)):
                raise _malformed(f"{key} has more digits than single precision")
            values = values.astype(np.float32).astype(float)
    return values.reshape(lengths)


def _malformed(problem: str) -> FalseProofError:
    return FalseProofError(f"the C's numbers are malformed: {problem}")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


if __name__ == "__main__":
    print(json.dumps(present()._asdict()))
