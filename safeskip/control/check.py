"""The monitor's one question: does this input, at this state, stay in X_I for every disturbance?"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from safeskip.arrays import Array
from safeskip.errors import RunError
from safeskip.sets.lp import deepest_point_program
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.scaling import INPUT_TOLERANCE, Scaling


class Limits(NamedTuple):
    """What the plant can do at this step, if that is less than U and W allow.

    Inputs are raised to `lowest_input` before they are checked. `disturbances` lists the vertices
    of the part of W that is still possible. A car that cannot reverse has such limits.
    """

    lowest_input: Array
    disturbances: Array


class InputCheck:
    """The inequalities `rows` (x, u, 1) ≤ 0, which say that u is in U and A x + B u ⊕ W in X_I.

    They take physical values and give scaled ones. So do `inside` (x, 1) ≤ 0, for x in X_I, and
    `explained` (x, last x, last u, 1) ≤ 0, for a last disturbance in W.
    """

    def __init__(self, sets: SafeSets) -> None:
        self._scaling = scaling = Scaling(sets.system)
        system, (_, _, _, U, W) = sets.system, scaling.system
        self._bounds = system.U.bounds
        self._states = n = len(system.A)
        invariant = scaling.state.scaled_set(sets.invariant)
        drift = system.step(np.zeros(n), np.zeros(system.B.shape[1]))
        dynamics = np.c_[system.A, system.B, drift]

        self.inside = scaling.state.physical_rows(invariant.H, invariant.h)
        self._normals = self.inside[:, :-1]
        self._worst = system.W.support(self._normals)
        stays = self._normals @ dynamics
        stays[:, -1] += self.inside[:, -1] + self._worst
        allowed = np.c_[np.zeros((len(U.h), n)), scaling.input.physical_rows(U.H, U.h)]
        self.rows = np.vstack([stays, allowed])

        normals = W.H / scaling.state.scale
        self.explained = np.c_[normals, -normals @ dynamics]
        self.explained[:, -1] -= W.h

    def excess(self, state: Array, inputs: Array, limits: Limits | None = None) -> Array:
        """How far the worst next state lies past X_I, or the input past U, for each input."""
        G, g = self._inequalities(state, limits)
        return (inputs @ G.T - g).max(axis=-1)

    def rescue(self, state: Array, wish: Array, limits: Limits | None) -> Array:
        """The certified input nearest to `wish`. If there is none, the one that misses least."""
        frame, (G, g) = self._scaling.input, self._inequalities(state, limits)
        if limits is not None:
            G = np.vstack([G, -np.diag(1 / frame.scale)])
            g = np.append(g, -limits.lowest_input / frame.scale)
        G, g = G * frame.scale, g - G @ frame.origin
        hard = np.arange(len(g)) >= len(self._normals)  # The rows of U and the limits.
        moved = np.abs(G).max(axis=1) > 1e-12  # No input changes the other rows.
        start = frame.scaled(wish.clip(*self._bounds))

        # On the edge of X_I a single input may be left, and rounding can hide it.
        for slack in np.append(0.0, np.logspace(-14, np.log10(INPUT_TOLERANCE), 5)):
            nearest = _nearest(G[moved], g[moved] + slack, start)
            if nearest is not None and (G @ nearest - g)[moved].max() <= slack + 1e-14:
                return frame.physical(nearest)
        weight = np.where(hard, 1e3, 1.0)[moved]
        try:
            deepest = deepest_point_program(G[moved] * weight[:, None], g[moved] * weight).solve()
        except RunError:
            deepest = None
        best = _nearest(G[hard], g[hard], start if deepest is None else deepest[:-1])
        return frame.origin if best is None else frame.physical(best)

    def _inequalities(self, state: Array, limits: Limits | None) -> tuple[Array, Array]:
        """G and g of G u ≤ g at this state."""
        n = self._states
        g = -self.rows[:, :n] @ state - self.rows[:, -1]
        if limits is not None:
            worst = (limits.disturbances @ self._normals.T).max(axis=0)
            g[: len(worst)] += self._worst - worst
        return self.rows[:, n:-1], g


def _nearest(G: Array, g: Array, point: Array) -> Array | None:
    """The solution of G u ≤ g nearest to `point`, if one is found. It needs no LP solver.

    This is Lawson and Hanson's least-distance programming, by non-negative least squares.
    """
    norms = np.linalg.norm(G, axis=1)
    matrix, target = np.vstack([-G.T, G @ point - g]) / norms, np.eye(len(point) + 1)[-1]
    try:
        residual = matrix @ nnls(matrix, target)[0] - target
    except (RuntimeError, ValueError):
        return None
    return point - residual[:-1] / residual[-1] if residual[-1] < -1e-12 else None
