"""The rescue: the input nearest to a wish that meets G u ≤ room. It survives a failed LP solver."""

import contextlib

import numpy as np
from scipy.optimize import nnls

from safeskip.arrays import Array
from safeskip.certificates.evidence import witnesses
from safeskip.errors import RunError, SetError
from safeskip.plants.system import LinearSystem


def nearest_safe(
    system: LinearSystem, G: Array, room: Array, soft: int, aim: float, lowest: Array, wish: Array
) -> Array:
    """If no input meets all rows, the one in U that misses the first `soft` rows least.

    The other rows are those of U. No input is below `lowest`.
    """
    origin, scale = system.operating_input, system.input_scale
    lower, upper = system.U.bounds
    lower = np.maximum(lower, lowest)
    limited = np.isfinite(lowest)
    rows = np.vstack([G * scale, -np.eye(len(wish))[limited]])
    ends = np.append(room - G @ origin, ((origin - lowest) / scale)[limited])
    is_soft = np.arange(len(rows)) < soft
    moved = np.abs(rows).max(axis=1) > 1e-12  # No input changes the other rows.
    start = ((wish.clip(lower, upper) - origin) / scale).clip(-1e3, 1e3)

    def physical(point: Array) -> Array:
        return np.maximum(np.minimum(origin + scale * point, upper), lower)

    # Aiming a little further in leaves room for the search's own rounding.
    for further in (aim, aim / 4, 0.0):
        found = nearest(rows[moved], (ends - further * is_soft)[moved], start)
        if found is not None and (G @ physical(found) <= room)[moved[: len(G)]].all():
            return physical(found)
    weight = np.where(is_soft, 1.0, 1e3)[moved]
    with contextlib.suppress(RunError, SetError):
        (start,) = witnesses(rows[moved] * weight[:, None], ends[None, moved] * weight)
    best = nearest(rows[~is_soft], ends[~is_soft], start)
    return physical(np.zeros(len(wish)) if best is None else best)


def nearest(G: Array, g: Array, point: Array) -> Array | None:
    """By Lawson and Hanson's least-distance programming. None if no solution is found."""
    if len(point) == 1:  # The solutions are an interval.
        ends, rising = g / G[:, 0], G[:, 0] > 0
        lower, upper = ends[~rising].max(initial=-np.inf), ends[rising].min(initial=np.inf)
        return point.clip(lower, upper) if lower <= upper else None
    norms = np.linalg.norm(G, axis=1)
    matrix = np.vstack([-G.T, G @ point - g]) / norms
    target = np.eye(len(point) + 1)[-1]
    try:
        residual = matrix @ nnls(matrix, target)[0] - target
    except (RuntimeError, ValueError):
        return None
    return point - residual[:-1] / residual[-1] if residual[-1] < -1e-12 else None
