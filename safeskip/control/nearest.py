"""The solution of G u ≤ g that is nearest to a point. It needs no LP solver."""

import numpy as np
from scipy.optimize import nnls

from safeskip.arrays import Array


def nearest(G: Array, g: Array, point: Array) -> Array | None:
    """By Lawson and Hanson's least-distance programming. None if no solution is found."""
    norms = np.linalg.norm(G, axis=1)
    matrix = np.vstack([-G.T, G @ point - g]) / norms
    target = np.eye(len(point) + 1)[-1]
    try:
        residual = matrix @ nnls(matrix, target)[0] - target
    except (RuntimeError, ValueError):
        return None
    return point - residual[:-1] / residual[-1] if residual[-1] < -1e-12 else None
