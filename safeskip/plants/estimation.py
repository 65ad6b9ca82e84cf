"""From a plant with noise, unmeasured states or a delay, to an ordinary plant for its estimate.

The monitor keeps an estimate x̂ within `error` of the true state, and predicts it over the inputs in
flight. That prediction z is known exactly, and obeys z⁺ = A z + B u + Aᵈ δ for a bounded δ. If z
stays in X, tightened by all that it can be wrong by, the true state stays in X (after Mayne,
Raković, Findeisen and Allgöwer, 2006). docs/sensors.md has the argument.

A Luenberger observer for y = C x + v, and the bound that its error keeps.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power
from scipy.linalg import solve_discrete_are

from safeskip.arrays import EPS, Array
from safeskip.errors import InputError, SetError
from safeskip.plants.system import LinearSystem
from safeskip.plants.validation import holds
from safeskip.polytopes.operations import preimage
from safeskip.polytopes.polytope import Polytope

MAX_MEMORY = 300
_FORGOTTEN = 1e-5  # What is left of an error, as a share, when it no longer counts.
_FADING = 0.999  # If more than this share is left after MAX_MEMORY steps, it never settles.


class Observer(NamedTuple):
    """x̃ = x̃⁻ + L (y − C x̃⁻), whose error obeys e⁺ = (I − L C)(A e + w) − L v."""

    C: Array
    L: Array
    error: Array
    """A box around the minimal robust invariant set of e."""
    memory: int
    """The steps for which an error is followed exactly. Older ones are put into a box."""


def design_observer(plant: LinearSystem, pushes: Array, noise: Array) -> Observer:
    """Of the Kalman gains for several ratios of disturbance to noise, the one of least error.

    `pushes` and `noise` are the half-widths of the boxes around them.
    """
    assert plant.measured is not None
    C, scale = (
        np.pad(plant.measured, ((0, 0), (0, len(plant.A) - plant.plant_states))),
        plant.state_scale,
    )
    A, seen = plant.A * scale / scale[:, None], C * scale
    unit = np.abs(seen).sum(axis=1)
    seen = seen / unit[:, None]
    Q, R = (np.diag(share**2 + 1e-12) for share in (pushes / scale, noise / unit))

    candidates = []
    for ratio in np.logspace(-2, 4, 7):
        try:
            P = solve_discrete_are(A.T, seen.T, ratio * Q, R)
        except (np.linalg.LinAlgError, ValueError):
            continue
        gain = np.linalg.solve(seen @ P @ seen.T + R, seen @ P).T
        if observer := _with_error(plant, C, scale[:, None] * gain / unit, pushes, noise):
            candidates.append(observer)
    if not candidates:
        raise InputError(
            "the state cannot be estimated from C x: a mode of A that does not decay, or only "
            "very slowly, never shows in the outputs. Measure more."
        )
    return min(candidates, key=lambda observer: (observer.error / scale).sum())


def _with_error(
    plant: LinearSystem, C: Array, L: Array, pushes: Array, noise: Array
) -> Observer | None:
    """Sum what each past disturbance and noise leaves of itself. None if that does not settle."""
    scale, kept = plant.state_scale, np.eye(len(L)) - L @ C
    added = np.c_[kept * pushes, L * noise]
    powers = [np.eye(len(L))]
    while len(powers) <= MAX_MEMORY and (np.abs(powers[-1]) @ scale / scale).max() > _FORGOTTEN:
        powers.append(kept @ plant.A @ powers[-1])
    memory, sizes = len(powers) - 1, np.abs(powers)
    if not np.isfinite(sizes).all() or np.abs(np.linalg.eigvals(sizes[-1])).max() > _FADING:
        return None
    recent = np.abs(powers[:-1] @ added).sum(axis=(0, 2))
    older = np.abs(powers[:-1] @ (powers[-1] @ added)).sum(axis=2).cumsum(axis=0)
    # Once in `memory` steps, the older terms and the last box become the next box.
    box = np.linalg.solve(np.eye(len(L)) - sizes[-1], older[-1])
    error = recent + (np.vstack([0 * box, older]) + sizes @ box).max(axis=0)
    return Observer(C, L, 1.01 * error, memory)


_ROUNDING = 1e-10  # Of each state's scale.


class Estimation:
    """The bounds that the estimator keeps to, and `system`, the plant that z obeys."""

    def __init__(self, plant: LinearSystem) -> None:
        self.plant, n = plant, len(plant.A)
        self.is_exact = plant.noise is None and plant.measured is None
        """Whether a measurement gives the state itself."""
        self.rounding = _rounding(plant)
        least, most = plant.disturbances.bounds
        self.pushes = least - self.rounding / 2, most + self.rounding / 2
        """The least and the most that a step adds to each state: a disturbance, and rounding.

        An unstable plant would magnify any rounding by which the estimator's box missed the state.
        """
        self.ahead = matrix_power(plant.A, plant.delay)

        measured = plant.plant_states if plant.measured is None else len(plant.measured)
        lower, upper = np.zeros((2, measured)) if plant.noise is None else plant.noise.bounds
        self.bias, self.spread = (
            (upper + lower) / 2,
            (upper - lower) / 2 + plant.rounding_margin.measurement,
        )
        """The middle and the half-widths of the box around the noise, with its rounding margin."""

        self.observer: Observer | None = None
        self.error = np.zeros(n)
        """|x − x̂| is at most this, while measurements keep coming."""
        if plant.measured is not None:
            self.observer = design_observer(plant, np.ptp(self.pushes, axis=0) / 2, self.spread)
            self.error = self.observer.error + self.rounding
        elif plant.noise is not None:
            self.error = np.pad(self.spread, (0, n - measured)) + self.rounding
        self.system = self._system() if plant.delay or not self.is_exact else plant

    def tightened(self, steps: int, error: Array) -> Polytope:
        """Where a prediction so many steps ahead must be, for the true state to be in X then."""
        plant, X = self.plant, self.plant.X
        directions, room = X.H, X.h - np.abs(X.H) @ self.rounding
        for _ in range(steps):
            room = room - plant.disturbances.support(directions)
            directions = directions @ plant.A
        return Polytope(X.H, room - np.abs(directions) @ error)

    def starts(self, region: Polytope) -> Polytope:
        """The plant's own true starts where, whatever the noise, z starts in `region`."""
        plant, n = self.plant, len(self.plant.A)
        doubt = Polytope.box(-self.error, self.error)
        starts, drift = plant.X, np.zeros(n)
        for steps in range(plant.delay + 1):
            power = matrix_power(plant.A, steps)
            target = region if steps == plant.delay else self.tightened(steps, self.error)
            starts = starts.intersection(preimage(target, power, drift) - doubt)
            drift = plant.step(drift, plant.idle_input, plant.operating_disturbance)
        own = plant.plant_states
        return preimage(starts, np.eye(n, own), self.at_rest(np.zeros(own)))

    def at_rest(self, own: Array) -> Array:
        """Own states, with those that an input rate adds as a run starts: idle, and unchanging."""
        plant = self.plant
        added = np.r_[plant.idle_input, 0 * plant.idle_input][: len(plant.A) - plant.plant_states]
        return np.concatenate([own, np.broadcast_to(added, (*own.shape[:-1], len(added)))], axis=-1)

    def _system(self) -> LinearSystem:
        plant = self.plant
        X = self.tightened(plant.delay, self.error)
        if not X.has_interior or not X.contains(plant.operating_state):
            raise SetError(
                "X, tightened by what the estimate can be wrong by, no longer holds the operating "
                "state"
            )
        if self.is_exact:  # z is moved by the true disturbance, d steps on.
            pushes = self.ahead @ plant.disturbances
            return plant.variant(X=X, E=self.ahead @ plant.E, disturbances=pushes, delay=0)

        # In a step the error can grow past its bound by this much, which x̂ must then move.
        growth = np.abs(plant.A) @ self.error - self.error + 2 * self.rounding
        least, most = self.pushes
        least, most = least - growth, most + growth
        W = Polytope.box(np.minimum(least, -self.rounding), np.maximum(most, self.rounding))
        # An action space's rounded bounds may have cut the idle or the operating input off U.
        U, held = plant.U, [plant.operating_input, plant.idle_input]
        if not all(holds(U, input) for input in held):
            U = Polytope.box(np.min([*held, *U.bounds], axis=0), np.max([*held, *U.bounds], axis=0))
        system = LinearSystem(
            *(plant.A, plant.B, X, U, W),
            E=self.ahead,
            operating_state=plant.operating_state,
            operating_input=plant.operating_input,
            idle_input=plant.idle_input,
            state_names=plant.state_names,
        )
        return system.variant(
            U=plant.U, plant_states=plant.plant_states, rounding_margin=plant.rounding_margin
        )


def _rounding(plant: LinearSystem) -> Array:
    """What is allowed for rounding in each state. It grows if the plant works far from 0."""
    state = np.abs(plant.operating_state) + plant.state_scale
    input = np.abs(plant.operating_input) + plant.input_scale
    size = state + np.abs(plant.A) @ state + np.abs(plant.B) @ input
    computed = 10 * sum(plant.B.shape) * EPS * size
    return np.maximum(
        np.maximum(_ROUNDING * plant.state_scale, computed), plant.rounding_margin.estimate
    )
