"""Small linear plants that several tests share, and the distance between sets of vertices."""

import numpy as np

from safeskip import LinearSystem, Polytope


def cruise_control(**options):
    """The paper's system, written out here so that tests do not rest on the shipped scenario."""
    return LinearSystem(
        [[1, -0.1], [0, 0.98]],
        [[0], [0.1]],
        Polytope.box([120, 25], [180, 55]),
        Polytope.box([-40], [40]),
        Polytope.box([-1, 0], [1, 0]),
        operating_state=[150, 40],
        operating_input=[8],
        **options,
    )


def scalar(a=2.0, u=1.0, w=0.25, x=10.0):
    return LinearSystem([[a]], [[1]], Polytope.box(-x, x), Polytope.box(-u, u), Polytope.box(-w, w))


def distance(found, expected):
    apart = np.linalg.norm(np.asarray(found)[:, None] - np.asarray(expected), axis=2)
    return max(apart.min(axis=0).max(), apart.min(axis=1).max())
