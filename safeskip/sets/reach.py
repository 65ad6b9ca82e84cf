"""How far X_I reaches: the steady states that it can hold, and what would take a start in.

All is in scaled units. These are answers for the user, and no proof rests on them.
"""

import numpy as np
from scipy.linalg import null_space

from safeskip.arrays import Array
from safeskip.errors import RunError
from safeskip.plants.scaling import Scaled
from safeskip.polytopes.lp import LinearProgram
from safeskip.polytopes.operations import has_exact_sets
from safeskip.polytopes.polytope import Polytope
from safeskip.sets.prediction import predict
from safeskip.sets.tracking import only_the_origin, steady_ends
from safeskip.sets.tube import Tube

_FAR = 0.9  # of the way to the edge of the admissible steady states
HORIZONS = (10, 20, 40, 70, 100)


def nearest_held(tube: Tube, target: Array) -> Array | None:
    """The steady (x, u) nearest to `target`, in which NaN is free, whose u begins a plan at x."""
    (A, B, *_), prediction = tube.system, predict(tube)
    (n, m), (G, g, S) = B.shape, prediction.within(tube)
    steady, given = null_space(np.c_[A - np.eye(n), B], rcond=1e-13), ~np.isnan(target)
    sizes = np.cumsum([steady.shape[1], G.shape[1], given.sum()])
    y, plan, misses = np.split(np.eye(sizes[-1]), sizes[:-1])
    x, u = np.split(steady @ y, [n])
    first, place = prediction.inputs[0] @ np.vstack([x, plan]) - u, steady[given] @ y
    rows = np.vstack([G @ plan - S @ x, first, -first, place - misses, -place - misses])
    ends = np.r_[g, np.full(2 * m, 1e-9), target[given], -target[given]]
    found = _solved(rows, ends, misses.sum(axis=0))
    return None if found is None else steady @ y @ found


def reaches_far(tube: Tube) -> bool:
    """Whether its plans hold nearly all the steady states that its gain could hold against W."""
    assert tube.gain is not None
    ends, pairs = steady_ends(tube.system, tube.gain, 0.0)
    admitted = Polytope(pairs.H[:, len(tube.system.A) :], pairs.h)
    G, g, S = predict(tube).within(tube)
    states = _FAR * admitted.vertices @ ends.states.T
    return all(_solved(G, g + S @ x, np.zeros(G.shape[1])) is not None for x in states)


def least_horizon(tube: Tube, state: Array, longest: int) -> int | None:
    """Among `HORIZONS`, the least in which a plan takes the state to the tube's terminal set."""
    for horizon in (steps for steps in HORIZONS if len(tube.states) <= steps <= longest):
        longer = tube.lengthened(horizon)
        G, g, S = predict(longer).within(longer)
        if has_exact_sets(*tube.system.B.shape):  # Its X_I may then be exact, with θ = 0.
            G = G[:, tube.ends.size :]
        if _solved(G, g + S @ state, np.zeros(G.shape[1])) is not None:
            return horizon
    return None


def least_widening(system: Scaled, gain: Array, state: Array, steps: int) -> float | None:
    """How many times as wide U must be to keep the state in X for so many steps, with no W."""
    X, U = system.X, system.U
    free = Tube(system, gain, [X] * (steps + 1), [U] * (steps + 1), X, only_the_origin(system))
    G, g, S = predict(free).within(free)
    of_U = np.arange(len(g)) >= (steps + 1) * len(X.h)
    found = _solved(np.c_[G, -g * of_U], g * ~of_U + S @ state, np.eye(G.shape[1] + 1)[-1])
    return None if found is None else float(found[-1])


def _solved(G: Array, g: Array, cost: Array) -> Array | None:
    try:
        return LinearProgram(G, g, cost).solve()
    except RunError:
        return None
