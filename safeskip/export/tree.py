"""A piecewise affine law in the plane, as a search tree (Tøndel, Johansen and Bemporad, 2003).

Regions with the same first input share a leaf's law, so the tree is far smaller than the table.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.storage import Arrays

_THIN = 1e-8  # A piece that passes a line by less lies on one side of it.
_ALIKE = 7  # Laws and lines that agree to so many decimals are one.


class _Piece(NamedTuple):
    corners: Array
    """In order around it, each as (x, y, 1)."""
    law: int
    lines: frozenset[int]
    """Those that bound its region."""


def search_tree(regions: Sequence[Array], laws: Array, reach: float) -> Arrays:
    """The tree of regions {rows (x, 1) ≤ 0} within `reach` of 0, whose inputs are laws (x, 1).

    Node k tests `lines[line_of[k]]` (x, 1) > 0, and goes on to `branches[k]`, at 0 or 1. A negative
    branch b is the law −1 − b.
    """
    rows = np.vstack(regions)
    rows = rows / np.linalg.norm(rows[:, :2], axis=1)[:, None]
    lines, line_of = _distinct(rows * np.sign(rows[:, :2] @ [1, np.pi])[:, None])
    laws, law_of = _distinct(laws)
    square = np.array(
        [[-reach, -reach, 1], [reach, -reach, 1], [reach, reach, 1], [-reach, reach, 1]]
    )
    pieces = []
    places = np.split(np.arange(len(rows)), np.cumsum([len(region) for region in regions])[:-1])
    for own, law in zip(places, law_of.tolist(), strict=True):
        corners = square
        for row in rows[own]:
            corners = _clipped(corners, row)
        if len(corners) > 2:
            pieces.append(_Piece(corners, law, frozenset(line_of[own].tolist())))

    nodes: list[tuple[int, int, int]] = []

    def grow(pieces: list[_Piece]) -> tuple[int, int]:
        """The node or leaf for these pieces, and the depth below it."""
        line, sides = _best_line(pieces, lines)
        if line is None:
            return -1 - max(pieces, key=_area).law, 0
        place = len(nodes)
        nodes.append((line, 0, 0))
        (below, depth), (above, other) = (
            grow([p._replace(corners=_clipped(p.corners, sign * lines[line])) for p in side])
            for sign, side in zip((1, -1), sides, strict=True)
        )
        nodes[place] = line, below, above
        return place, 1 + max(depth, other)

    root, depth = grow(pieces)
    table = np.array(nodes or [(0, root, root)])
    used, line_of = np.unique(table[:, 0], return_inverse=True)
    found = {"lines": lines[used], "line_of": line_of, "branches": table[:, 1:], "laws": laws}
    return found | {"depth": np.array([max(depth, 1)])}


def _best_line(pieces: list[_Piece], lines: Array) -> tuple[int | None, list[list[_Piece]]]:
    """The line that leaves the fewest laws on its two sides, and the pieces that reach each."""
    laws = np.unique([piece.law for piece in pieces], return_inverse=True)[1]
    if not laws.any():
        return None, []
    candidates = sorted(frozenset.union(*(piece.lines for piece in pieces)))
    values = lines[candidates] @ np.vstack([piece.corners for piece in pieces]).T
    starts = np.cumsum([0, *(len(piece.corners) for piece in pieces[:-1])])
    below = np.minimum.reduceat(values, starts, axis=1) < -_THIN
    reaches = np.array([below, np.maximum.reduceat(values, starts, axis=1) > _THIN])
    kinds = np.count_nonzero(reaches @ np.eye(laws.max() + 1)[laws], axis=2)
    counts = reaches.sum(axis=2)
    cost = (kinds**1.2).sum(axis=0) + (counts**1.2).sum(axis=0) / len(pieces)
    cost[(counts.min(axis=0) == 0) | (counts.max(axis=0) == len(pieces))] = np.inf
    if np.isinf(cost[best := cost.argmin()]):
        return None, []
    return candidates[best], [
        [pieces[k] for k in np.flatnonzero(side)] for side in reaches[:, best]
    ]


def _clipped(corners: Array, row: Array) -> Array:
    """The part of a convex polygon where row (x, 1) ≤ 0."""
    values, kept = (corners @ row).tolist(), []
    if max(values, default=0) <= 0:
        return corners
    for k, (before, value) in enumerate(zip(values[-1:] + values[:-1], values, strict=True)):
        if before * value < 0:
            kept.append((before * corners[k] - value * corners[k - 1]) / (before - value))
        if value <= 0:
            kept.append(corners[k])
    return np.reshape(kept, (-1, 3))


def _area(piece: _Piece) -> float:
    x, y, _ = piece.corners.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1))


def _distinct(items: Array) -> tuple[Array, Indices]:
    """The different items, and which of them each item is."""
    keys = items.reshape(len(items), -1).round(_ALIKE) + 0.0
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return items[first], which
