"""Inequalities as the C holds them: a row and its opposite are one row with two sides."""

from typing import Any

import numpy as np

from safeskip.arrays import Array, Indices


def two_sided(H: Array, real: type[np.floating[Any]]) -> tuple[Array, Indices]:
    """The rows of H, with opposite ones joined. Row i is the upper side of joined row k if
    `sides[i]` is k, and its lower side if that is k plus their number."""
    rounded = H.astype(real)
    is_lower = np.take_along_axis(rounded, np.abs(rounded).argmax(axis=1)[:, None], 1)[:, 0] < 0
    upright = np.where(is_lower[:, None], -rounded, rounded) + real(0)
    places: dict[bytes, int] = {}
    place = np.array([places.setdefault(row.tobytes(), len(places)) for row in upright], dtype=int)
    first = np.unique(place, return_index=True)[1]
    return np.where(is_lower[:, None], -H, H)[first], place + len(places) * is_lower


def tightest(count: int, sides: Indices, ends: Array) -> tuple[Array, Array]:
    """The lower and upper bounds of so many joined rows, from the ends of the rows in `sides`."""
    least = np.full(2 * count, np.inf)
    np.minimum.at(least, sides, ends)
    return -least[count:], least[:count]


def firsts_of(table: Array) -> Indices:
    """For each row, the place of its first entry that is not 0."""
    return (table != 0).argmax(axis=1)


def ends_of(table: Array) -> Indices:
    """For each row, how many entries there are up to its last that is not 0."""
    return ((table != 0) * np.arange(1, table.shape[1] + 1)).max(axis=1)
