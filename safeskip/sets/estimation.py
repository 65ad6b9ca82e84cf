"""From a plant with noise, unmeasured states or a delay, to an ordinary plant for its estimate.

The monitor keeps an estimate x̂ within `error` of the true state, and predicts it over the inputs in
flight. That prediction z is known exactly, and obeys z⁺ = A z + B u + Aᵈ δ for a bounded δ. If z
stays in X, tightened by all that it can be wrong by, the true state stays in X (after Mayne,
Raković, Findeisen and Allgöwer, 2006). docs/sensors.md has the argument.
"""

import copy

import numpy as np
from numpy.linalg import matrix_power

from safeskip.arrays import Array
from safeskip.errors import SetError
from safeskip.sets.observer import Observer, design_observer
from safeskip.sets.operations import preimage
from safeskip.sets.polytope import Polytope
from safeskip.sets.system import LinearSystem

ROUNDING = 1e-10  # Of each state's scale: allowed for in the estimate's error, and in X.


class Estimation:
    """The bounds that the estimator keeps to, and `system`, the plant that z obeys."""

    def __init__(self, plant: LinearSystem) -> None:
        self.plant, n = plant, len(plant.A)
        self.is_exact = plant.noise is None and plant.measured is None
        """Whether a measurement gives the state itself."""
        self.pushes = plant.disturbances.bounds
        """The least and the most that a disturbance adds to each state."""
        self.ahead = matrix_power(plant.A, plant.delay)

        measured = plant.plant_states if plant.measured is None else len(plant.measured)
        lower, upper = np.zeros((2, measured)) if plant.noise is None else plant.noise.bounds
        self.bias, self.spread = (upper + lower) / 2, (upper - lower) / 2
        """The middle and the half-widths of the box around the noise."""

        self.observer: Observer | None = None
        self.error = np.zeros(n)
        """|x − x̂| is at most this, while measurements keep coming."""
        if plant.measured is not None:
            self.observer = design_observer(plant, self.spread)
            self.error = self.observer.error + ROUNDING * plant.state_scale
        elif plant.noise is not None:
            self.error = np.pad(self.spread, (0, n - measured)) + ROUNDING * plant.state_scale
        self.system = self._system() if plant.delay or not self.is_exact else plant

    def tightened(self, steps: int, error: Array) -> Polytope:
        """Where a prediction so many steps ahead must be, for the true state to be in X then."""
        plant, X = self.plant, self.plant.X
        directions, room = X.H, X.h - ROUNDING * np.abs(X.H) @ plant.state_scale
        for _ in range(steps):
            room = room - plant.disturbances.support(directions)
            directions = directions @ plant.A
        return Polytope(X.H, room - np.abs(directions) @ error)

    def starts(self, region: Polytope) -> Polytope:
        """The true starts where, whatever the noise, z starts in `region`, and all is well."""
        plant, n = self.plant, len(self.plant.A)
        doubt = Polytope.box(-self.error, self.error)
        starts, drift = plant.X, np.zeros(n)
        for steps in range(plant.delay + 1):
            power = matrix_power(plant.A, steps)
            target = region if steps == plant.delay else self.tightened(steps, self.error)
            starts = starts.intersection(preimage(target, power, drift) - doubt)
            drift = plant.step(drift, plant.idle_input, plant.operating_disturbance)
        return starts

    def _system(self) -> LinearSystem:
        plant = self.plant
        X = self.tightened(plant.delay, self.error)
        if not X.has_interior or not X.contains(plant.operating_state):
            raise SetError(
                "X, tightened by what the estimate can be wrong by, no longer holds the operating "
                "state"
            )
        if self.is_exact:  # z is moved by the true disturbance, d steps on.
            system = copy.copy(plant)
            system.X, system.E, system.delay = X, self.ahead @ plant.E, 0
            system.disturbances = self.ahead @ plant.disturbances
            return system

        # In a step the error can grow past its bound by this much, which x̂ must then move.
        growth = np.abs(plant.A) @ self.error - self.error + 2 * ROUNDING * plant.state_scale
        least, most = self.pushes
        W = Polytope.box(np.minimum(least - growth, 0), np.maximum(most + growth, 0))
        return LinearSystem(
            *(plant.A, plant.B, X, plant.U, W),
            E=self.ahead,
            operating_state=plant.operating_state,
            operating_input=plant.operating_input,
            idle_input=plant.idle_input,
            state_names=plant.state_names,
        )
