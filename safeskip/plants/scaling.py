"""Scaled units: deviations from the operating point, divided by the system's scales.

Sets are computed and tolerances are stated in these units, so neither depends on the user's.
"""

from typing import NamedTuple

import numpy as np

from safeskip.arrays import EPS, Array
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.operations import preimage
from safeskip.polytopes.polytope import Image, Polytope

# The margin ε, by which an accepted input keeps inside X_I, is at least this: see docs/method.md.
MIN_EPSILON = 1e-12
# This is the tolerance of HiGHS. A smaller correction of an input is not counted.
INPUT_TOLERANCE = 1e-10
# A claim that safety does not rest on may fail by this much.
SET_TOLERANCE = 1e-9
# A state or disturbance that is farther than this from its set is counted as outside.
STATE_TOLERANCE = 1e-8
# Sets end this many scales from the operating point. Beyond, rounding would exceed the tolerances.
FARTHEST = 1e3


class Scaled(NamedTuple):
    """The system x⁺ = A x + B u + w, with x in X, u in U and w in W, all in scaled units.

    Scaled units are deviations from the operating point, divided by each coordinate's typical size.
    """

    A: Array
    B: Array
    X: Polytope
    U: Polytope
    W: Polytope

    def content(self) -> list[Array]:
        """Return all the arrays that define the system, as a key for the cache."""
        W, matrix = (self.W.source, [self.W.matrix]) if isinstance(self.W, Image) else (self.W, [])
        return [
            self.A,
            self.B,
            *matrix,
            *(part for S in (self.X, self.U, W) for part in (S.H, S.h)),
        ]


class Frame:
    """The change of coordinates y = (x − origin) / scale, from physical to scaled units."""

    def __init__(self, origin: Array, scale: Array) -> None:
        self.origin, self.scale = origin, scale

    def scaled(self, point: Array) -> Array:
        """Convert points from physical to scaled units."""
        return (point - self.origin) / self.scale

    def physical(self, point: Array) -> Array:
        """Convert points from scaled to physical units."""
        return self.origin + point * self.scale

    def scaled_set(self, polytope: Polytope) -> Polytope:
        """Convert a set from physical to scaled units."""
        return preimage(polytope, np.diag(self.scale), self.origin)

    def physical_set(self, polytope: Polytope) -> Polytope:
        """Convert a set from scaled to physical units."""
        return preimage(polytope, np.diag(1 / self.scale), -self.origin / self.scale)

    def within_reach(self, polytope: Polytope) -> Polytope:
        """Return a set in physical units, cut off where it extends very far from the origin.

        The cut lies at `FARTHEST` times each coordinate's scale. Beyond it, rounding errors would
        exceed the tolerances.
        """
        lower, upper = polytope.bounds
        lowest, highest = self.physical(np.array([[-FARTHEST], [FARTHEST]]))
        if (lower >= lowest).all() and (upper <= highest).all():
            return polytope
        box = Polytope.box(
            np.where(lower < lowest, lowest, -np.inf), np.where(upper > highest, highest, np.inf)
        )
        both = polytope.intersection(box)
        cuts = both.H.any(axis=1) & (both.h <= Polytope.box(lowest, highest).support(both.H))
        return Polytope(both.H[cuts], both.h[cuts])

    def physical_rows(self, H: Array, h: Array) -> Array:
        """Rewrite inequalities H y ≤ h on a scaled point y for the same point x in physical units.

        The result is the matrix that maps (x, 1) to H y − h.
        """
        return np.c_[H / self.scale, -h - H @ (self.origin / self.scale)]


class Scaling:
    """A system in scaled units, with its rounding margins and the conversions to physical units.

    Scaled units are deviations from the operating point, divided by each coordinate's typical size.

    Parameters
    ----------
    system : LinearSystem
        The system in physical units.
    widening : float, default 1
        A factor on the margin ε that double precision needs.

    Attributes
    ----------
    system : Scaled
        The system from which every set and controller is computed. Its X and U are bounded, and its
        W is in the state's coordinates and contains 0.
    state, input : Frame
        The conversions between physical and scaled units.
    E : ndarray, shape (n, q)
        The physical E, with zero columns for the disturbances that W fixes at one value.
    epsilon : float
        The margin ε: how far inside X_I an input must lead for the monitor to accept it.
    plan_epsilon : float
        The margin by which a plan must meet its inequalities. It far exceeds a solver's error.
    margin : ndarray, shape (n,)
        How much W is widened in each scaled state when sets are computed, so that an input with the
        margin ε exists.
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
        self.E = system.E * _varying_disturbances(system)
        epsilon = widening * max(MIN_EPSILON, 5 * self._rounding_bound(system))
        self.epsilon = max(epsilon, system.rounding_margin.epsilon)
        self.plan_epsilon = max(1e-8, 1e3 * epsilon, system.rounding_margin.plan_epsilon)
        moving = np.c_[system.A - np.eye(len(x)), system.B, self.E].any(axis=1)
        self.margin: Array = 8 * self.epsilon * moving

    def _rounding_bound(self, system: LinearSystem) -> float:
        """Return the verifier's bound on the rounding error of H x⁺ − h, for any X_I within X."""
        A, B, X, U, _ = self.system
        x0, u0 = (np.abs(frame.origin / frame.scale) for frame in (self.state, self.input))
        states, inputs = (1.02 * np.abs(S.bounds).max(axis=0) for S in (X, U))
        sizes = np.abs(A) @ (states + 2 * x0) + np.abs(B) @ (inputs + 2 * u0) + 2 * (x0 + states)
        return (3 * len(x0) + 2 * len(u0) + 8) * EPS * float(np.linalg.norm(sizes))

    def gain(self, gain: Array) -> Array:
        """Convert a feedback gain, of shape (m, n), from physical to scaled units."""
        return gain * self.state.scale / self.input.scale[:, None]

    def physical_gain(self, gain: Array) -> Array:
        """Convert a feedback gain, of shape (m, n), from scaled to physical units."""
        return gain * self.input.scale[:, None] / self.state.scale


def _varying_disturbances(system: LinearSystem) -> Array:
    """Return, for each coordinate of W, whether it can differ from the operating disturbance."""
    lower, upper = system.W.bounds
    return (lower != system.operating_disturbance) | (upper != system.operating_disturbance)
