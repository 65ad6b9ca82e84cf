"""Tables of text: the formats of their cells, and their layout for a terminal or for Markdown."""

import math
from collections.abc import Sequence

from safeskip.results.statistics import Estimate

Rows = list[list[str]]
"""The cells of a table, row by row. The first row is the header."""


def as_text(rows: Rows, labels: int = 1) -> str:
    """Lay a table out in columns, with the first `labels` aligned left and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        left = map(str.ljust, row[:labels], widths)
        right = map(str.rjust, row[labels:], widths[labels:])
        return "  ".join([*left, *right])

    return "\n".join(map(line, rows))


def as_markdown(rows: Rows) -> str:
    """Lay a table out in Markdown."""
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def estimate(mean: Estimate | None, digits: int = 1) -> str:
    """Format a mean and the half-width of its interval, or a dash if there is no mean.

    If more than one decimal is asked for, a mean below 0.1 gets three significant digits, so that
    an energy in small units can still be read.

    Examples
    --------
    >>> estimate({"value": 12.34, "low": 11.84, "high": 12.84})
    '12.3 ± 0.5'
    """
    if not mean or (value := mean["value"]) is None:
        return "–"
    if 0 < abs(value) < 0.1 and digits > 1:
        digits = 2 - math.floor(math.log10(abs(value)))
    half_width = "" if mean["high"] is None else f" ± {mean['high'] - value:.{digits}f}"
    return f"{value:z.{digits}f}{half_width}"


def number(value: float | None) -> str:
    """Format a number with two decimals, or a dash for None."""
    return "–" if value is None else f"{value:z.2f}"


def meter_phrase(name: str) -> str:
    """Return what a sentence calls a meter. The name "SUMO" stands for SUMO's own figures."""
    return {"SUMO": "SUMO's meter", "physical": "the physical meter"}.get(name, name)


def join_with_and(phrases: Sequence[str]) -> str:
    """Join one or more phrases as in "a, b and c"."""
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last
