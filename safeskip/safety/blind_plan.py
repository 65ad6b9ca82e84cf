"""The longest sequence of inputs that is safe with no measurement at all."""

from collections.abc import Callable
from functools import cache

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import RunError
from safeskip.polytopes.lp import LinearProgram
from safeskip.safety.polytope import PolytopeCheck

MAX_STEPS = 64
_SPARE = 1e-8  # Of X: more than the solver's tolerance, so that the check accepts each input.


def longest_plan(check: PolytopeCheck, state: Array, doubt: Callable[[int], Array]) -> Array:
    """An input a row, of least energy among the longest plans. `doubt(k)` narrows X_I at step k.

    It is only a proposal: each input is checked when its turn comes.
    """
    doubt = cache(doubt)
    best, too_long = np.empty((0, check.G.shape[1])), MAX_STEPS + 1
    while too_long - len(best) > 1:  # Double the length until it fails, then bisect.
        doubled = min(max(2 * len(best), 1), MAX_STEPS)
        steps = doubled if too_long > MAX_STEPS else (len(best) + too_long) // 2
        plan = _plan(check, state, [doubt(k) for k in range(steps)])
        if plan is None:
            too_long = steps
        else:
            best = plan
    return best


def _plan(check: PolytopeCheck, state: Array, doubts: list[Array]) -> Array | None:
    """The variables are the inputs' scaled distances from the idle one."""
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
        state = system.A @ state + system.B @ system.idle_input + system.drift
        forced = system.A @ forced
        forced[:, now] = system.B * scale

    solution = _least_energy(np.array(rows), np.array(ends))
    if solution is None:
        return None
    return (system.idle_input + scale * solution.reshape(steps, m)).clip(*system.U.bounds)


def _least_energy(rows: Array, ends: Array) -> Array | None:
    """min ‖z‖₁ subject to rows[k] z ≤ ends[k] for each step k. None if there is no such z.

    Few of the inequalities matter, so each step's worst is added until none is broken.
    """
    steps, size = np.arange(len(rows)), rows.shape[2]
    identity = np.eye(size)
    sizes = np.block([[identity, -identity], [-identity, -identity]])  # The variables are z, |z|.
    cost = np.repeat([0.0, 1.0], size)
    z, kept = np.zeros(size), np.zeros(ends.shape, dtype=bool)
    for _ in range(ends.size):
        excess = np.where(kept, 0.0, rows @ z - ends)
        worst = excess.argmax(axis=1)
        broken = excess[steps, worst] > _SPARE / 10
        if not broken.any():
            return z
        kept[steps[broken], worst[broken]] = True
        G = np.vstack([sizes, np.pad(rows[kept], ((0, 0), (0, size)))])
        try:
            solution = LinearProgram(G, np.append(np.zeros(2 * size), ends[kept]), cost).solve()
        except RunError:
            return None
        if solution is None:
            return None
        z = solution[:size]
    return None
