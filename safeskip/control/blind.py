"""The longest sequence of inputs that is safe with no measurement at all."""

from collections.abc import Callable
from functools import cache

import numpy as np

from safeskip.arrays import Array
from safeskip.control.check import PolytopeCheck
from safeskip.errors import RunError
from safeskip.sets.lp import LinearProgram

MAX_STEPS = 64
_SPARE = 1e-8  # Of X: more than the solver's tolerance, so that the check accepts each input.


def longest_plan(check: PolytopeCheck, state: Array, doubt: Callable[[int], Array]) -> Array:
    """An input a row, of least energy among the longest plans. `doubt(k)` narrows X_I at step k.

    It is only a proposal: each input is checked when its turn comes.
    """
    doubt = cache(doubt)
    best, too_long = np.empty((0, check.G.shape[1])), MAX_STEPS + 1
    while too_long - len(best) > 1:  # Double the length until it fails, then bisect.
        steps = min(
            2 * len(best) or 1, (len(best) + too_long) // 2 if too_long <= MAX_STEPS else MAX_STEPS
        )
        plan = _plan(check, state, [doubt(k) for k in range(steps)])
        if plan is None:
            too_long = steps
        else:
            best = plan
    return best


def _plan(check: PolytopeCheck, state: Array, doubts: list[Array]) -> Array | None:
    """The variables are the inputs' scaled distances from the idle one, then their sizes."""
    system, steps = check.system, len(doubts)
    (n, m), scale = system.B.shape, system.input_scale
    G, size = check.G * scale / check.units[:, None], steps * m
    forced, rows, ends = np.zeros((n, size)), [], []
    for k, doubt in enumerate(doubts):
        now = np.s_[k * m : (k + 1) * m]
        room = check.room_at(state) - check.G @ system.idle_input
        room[: len(doubt)] -= doubt + _SPARE
        block = np.zeros((len(G), size))
        block[: len(doubt)] = check.normals @ system.A @ forced
        block[:, now] = G
        rows.append(block)
        ends.append(room / check.units)
        state = system.step(state, system.idle_input, system.operating_disturbance)
        forced = system.A @ forced
        forced[:, now] = system.B * scale

    safe, identity = np.vstack(rows), np.eye(size)
    matrix = np.block([[safe, 0 * safe], [identity, -identity], [-identity, -identity]])
    ends.append(np.zeros(2 * size))
    try:
        solution = LinearProgram(matrix, np.concatenate(ends), np.repeat([0.0, 1.0], size)).solve()
    except RunError:
        return None
    if solution is None:
        return None
    return (system.idle_input + scale * solution[:size].reshape(steps, m)).clip(*system.U.bounds)
