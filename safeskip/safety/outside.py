"""What to do outside X_I: keep X for as long as possible first, and approach X_I second.

It is a best effort, with no proof. One linear program looks far ahead, in steps that grow longer.
"""

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.errors import RunError
from safeskip.plants.scaling import Scaled
from safeskip.polytopes.lp import LinearProgram
from safeskip.sets.gains import spectral_radius

_LENGTHS = np.round(1.25 ** np.arange(20)).astype(int)  # Steps of one input each: 343 in all.
_MAX_GROWTH = 1e4  # An unstable plant is followed only until it has grown so many times.
_RESERVE = 0.1  # The share of U, and at most that of X, that later steps leave for disturbances.
_PRICES = 1e4 * np.r_[100, 0.8 ** np.arange(1, len(_LENGTHS))]  # of leaving X, beside distance
_SPARE = 1e-8


def keeping_X(system: Scaled, state: Array, lowest: Array, firm: Mask) -> Array | None:
    """The input, not below `lowest`, all in scaled units. None if the solver fails.

    The rows of X that are `firm` limit the actuator, and are the last to be given up.
    """
    A, B, X, U, W = system
    (n, m), growth = B.shape, np.log(max(spectral_radius(A), 1.0))
    lengths = _LENGTHS[: max(np.count_nonzero(_LENGTHS.cumsum() * growth < np.log(_MAX_GROWTH)), 2)]
    stages = len(lengths)

    # The state at the end of each stage is free + forced · inputs.
    hold = np.block([[A, B], [np.zeros((m, n)), np.eye(m)]])
    path = [np.c_[state, np.zeros((n, stages * m))]]
    for stage, length in enumerate(lengths):
        input = np.eye(m, 1 + stages * m, k=1 + stage * m)
        path.append(np.linalg.matrix_power(hold, length)[:n] @ np.vstack([path[-1], input]))
    ends = np.array(path[1:])

    pushed = W.support(X.H) + _SPARE
    later = np.minimum(2 * pushed + X.h.clip(max=1) / 100, _RESERVE * X.h)
    room = X.h - pushed - later * (np.arange(stages) > 0)[:, None]
    limits, places = np.vstack([*(X.H @ ends)]), np.vstack([*ends])
    shares = np.where(np.arange(stages) > 0, 1 - _RESERVE, 1.0)

    # The variables: the inputs, by how much each row of X is missed, and each state's distance.
    inputs, misses, distances = np.split(
        np.eye(stages * (m + len(X.h) + n)), [stages * m, stages * (m + len(X.h))]
    )
    limited = np.isfinite(lowest)
    rows = [
        (np.kron(np.eye(stages), U.H) @ inputs, np.outer(shares, U.h).ravel()),
        (-inputs[:m][limited], -lowest[limited]),
        (limits[:, 1:] @ inputs - misses, room.ravel() - limits[:, 0]),
        (-misses, np.zeros(len(misses))),
        (places[:, 1:] @ inputs - distances, -places[:, 0]),
        (-places[:, 1:] @ inputs - distances, places[:, 0]),
    ]
    cost = np.outer(_PRICES[:stages], np.where(firm, 100.0, 1.0)).ravel() @ misses
    cost += distances.sum(axis=0) / stages
    G, g = map(np.concatenate, zip(*rows, strict=True))
    try:
        solution = LinearProgram(G, g, cost / _PRICES[1]).solve()
    except RunError:
        return None
    return None if solution is None else solution[:m]
