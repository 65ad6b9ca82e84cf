"""Scaled units: deviations from the operating point, divided by the system's scales.

Sets are computed and tolerances are stated in these units, so neither depends on the user's.
"""

from typing import NamedTuple

import numpy as np

from safeskip.arrays import EPS, Array
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.operations import preimage
from safeskip.polytopes.polytope import Image, Polytope

LEAST_EPSILON = 1e-12  # The monitor aims at least this far inside X_I: see docs/method.md.
INPUT_TOLERANCE = 1e-10  # HiGHS's. Correcting an input that is off by less is not counted.
SET_TOLERANCE = 1e-9  # A claim that safety does not rest on may fail by this much.
STATE_TOLERANCE = 1e-8  # A state or disturbance farther out than this is counted as outside.
FARTHEST = 1e3  # scales from the operating point. Beyond, rounding would pass the tolerances.


class Scaled(NamedTuple):
    """x⁺ = A x + B u + w, with x in X, u in U and w in W, all in scaled units."""

    A: Array
    B: Array
    X: Polytope
    U: Polytope
    W: Polytope

    def content(self) -> list[Array]:
        """All its numbers, as a key for the cache."""
        W, matrix = (self.W.source, [self.W.matrix]) if isinstance(self.W, Image) else (self.W, [])
        return [
            self.A,
            self.B,
            *matrix,
            *(part for S in (self.X, self.U, W) for part in (S.H, S.h)),
        ]


class Frame:
    """The map y = (x − origin) / scale, for points and sets."""

    def __init__(self, origin: Array, scale: Array) -> None:
        self.origin, self.scale = origin, scale

    def scaled(self, point: Array) -> Array:
        return (point - self.origin) / self.scale

    def physical(self, point: Array) -> Array:
        return self.origin + point * self.scale

    def scaled_set(self, polytope: Polytope) -> Polytope:
        return preimage(polytope, np.diag(self.scale), self.origin)

    def physical_set(self, polytope: Polytope) -> Polytope:
        return preimage(polytope, np.diag(1 / self.scale), -self.origin / self.scale)

    def within_reach(self, polytope: Polytope) -> Polytope:
        """The set, cut off where it runs on for more than FARTHEST scales."""
        lower, upper = polytope.bounds
        least, greatest = self.physical(np.array([[-FARTHEST], [FARTHEST]]))
        if (lower >= least).all() and (upper <= greatest).all():
            return polytope
        box = Polytope.box(
            np.where(lower < least, least, -np.inf), np.where(upper > greatest, greatest, np.inf)
        )
        both = polytope.intersection(box)
        cuts = both.H.any(axis=1) & (both.h <= Polytope.box(least, greatest).support(both.H))
        return Polytope(both.H[cuts], both.h[cuts])

    def physical_rows(self, H: Array, h: Array) -> Array:
        """The matrix that maps a physical (x, 1) to H y − h."""
        return np.c_[H / self.scale, -h - H @ (self.origin / self.scale)]


class Scaling:
    """A system in scaled units, with the frames of its states and inputs.

    Every set and controller is computed from `system` here. Its X and U are bounded, and its W is
    in the state's coordinates and holds 0.
    """

    def __init__(self, system: LinearSystem, widening: float = 1.0) -> None:
        x, u = system.state_scale, system.input_scale
        self.state = Frame(system.operating_state, x)
        self.input = Frame(system.operating_input, u)
        self.system = Scaled(
            system.A * x / x[:, None],
            system.B * u / x[:, None],
            self.state.scaled_set(self.state.within_reach(system.X)),
            self.input.scaled_set(self.input.within_reach(system.U)),
            np.diag(1 / x) @ system.disturbances,
        )
        self.E = system.E * _varies(system)
        """The system's E, without the disturbances that W holds at one value."""
        epsilon = widening * max(LEAST_EPSILON, 5 * self._rounding(system))
        self.epsilon = max(epsilon, system.rounding_margin.epsilon)
        """How far inside X_I an input must lead for the monitor to accept it."""
        self.plan_epsilon = max(1e-8, 1e3 * epsilon, system.rounding_margin.plan_epsilon)
        """The same for the inequalities of a plan. It is far more than a solver's error."""
        moving = np.c_[system.A - np.eye(len(x)), system.B, self.E].any(axis=1)
        self.margin: Array = 8 * self.epsilon * moving
        """Sets are computed for a W that is wider by this in each state, to leave that room."""

    def _rounding(self, system: LinearSystem) -> float:
        """The verifier's bound on the rounding of an excess, for any X_I within X."""
        A, B, X, U, _ = self.system
        x0, u0 = (np.abs(frame.origin / frame.scale) for frame in (self.state, self.input))
        states, inputs = (1.02 * np.abs(S.bounds).max(axis=0) for S in (X, U))
        sizes = np.abs(A) @ (states + 2 * x0) + np.abs(B) @ (inputs + 2 * u0) + 2 * (x0 + states)
        return (3 * len(x0) + 2 * len(u0) + 8) * EPS * float(np.linalg.norm(sizes))

    def gain(self, gain: Array) -> Array:
        """A feedback gain in scaled units."""
        return gain * self.state.scale / self.input.scale[:, None]

    def physical_gain(self, gain: Array) -> Array:
        """The inverse of `gain`."""
        return gain * self.input.scale[:, None] / self.state.scale


def _varies(system: LinearSystem) -> Array:
    """For each coordinate of W, whether it can differ from the operating disturbance."""
    lower, upper = system.W.bounds
    return (lower != system.operating_disturbance) | (upper != system.operating_disturbance)
