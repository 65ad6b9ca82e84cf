"""The reduction of a plant with noise, unmeasured states or a delay to one with a known state.

The monitor keeps an estimate x̂ within an error bound of the true state, and predicts it over the d
inputs that have been returned but have not yet acted. That prediction z is known exactly, and obeys
z⁺ = A z + B u + Aᵈ δ for a bounded δ. If z stays in X, tightened by the largest error of the
prediction, the true state stays in X (after Mayne, Raković, Findeisen and Allgöwer, 2006).
docs/sensors.md has the argument.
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

MAX_MEMORY = 300  # An observer's error is followed exactly for at most this many steps.
_NEGLIGIBLE_FRACTION = 1e-5  # An error no longer counts once it has shrunk to this fraction.
_MAX_REMAINING_FRACTION = (
    0.999  # An error does not settle if more than this fraction outlasts MAX_MEMORY steps.
)
_MIN_ROUNDING = 1e-10  # The minimum rounding margin, as a fraction of each state's scale.


class Observer(NamedTuple):
    """A Luenberger observer for the measurement y = C x + v, with a bound on its error.

    It updates x̃ = x̃⁻ + L (y − C x̃⁻), so its error obeys e⁺ = (I − L C)(A e + w) − L v.

    Attributes
    ----------
    C, L : ndarray, shapes (p, n) and (n, p)
        The measurement matrix and the observer's gain.
    error : ndarray, shape (n,)
        The half-widths of a box around the minimal robust invariant set of e, in the states' units.
    memory : int
        The number of steps for which an error is followed exactly. A box encloses older errors.
    """

    C: Array
    L: Array
    error: Array
    memory: int


class Estimation:
    """The error bounds of a plant's state estimate, and the system that its prediction z obeys.

    z is the estimate x̂, predicted over the inputs that a delay has kept from acting so far.

    All arrays are in physical units.

    Attributes
    ----------
    plant : LinearSystem
        The true plant, with its noise, measurement matrix and delay d.
    system : LinearSystem
        The system that z obeys, for which sets and controllers are computed.
    is_exact : bool
        Whether a measurement gives the state itself.
    error : ndarray, shape (n,)
        The bound on |x − x̂| that holds while measurements keep arriving.
    rounding : ndarray, shape (n,)
        The rounding margin of each state.
    pushes : pair of ndarray, shape (n,)
        The lower and upper bounds on what the disturbance and rounding add to the state in a step.
    ahead : ndarray, shape (n, n)
        The matrix Aᵈ, which carries a deviation across the delay.
    bias, spread : ndarray, shape (p,)
        The centre and the half-widths of the box around the noise, with its rounding margin.
    observer : Observer or None
        The observer, if the plant has a measurement matrix.

    Raises
    ------
    InputError
        If the state cannot be estimated from the measurements.
    SetError
        If the tightened X has no interior or excludes the operating state.
    """

    def __init__(self, plant: LinearSystem) -> None:
        self.plant, n = plant, len(plant.A)
        self.is_exact = plant.noise is None and plant.measured is None
        self.rounding = _rounding_margin(plant)
        lowest, highest = plant.disturbances.bounds
        # An unstable plant would magnify any rounding by which the estimate missed the state.
        self.pushes = lowest - self.rounding / 2, highest + self.rounding / 2
        self.ahead = matrix_power(plant.A, plant.delay)

        measured = plant.plant_states if plant.measured is None else len(plant.measured)
        lower, upper = np.zeros((2, measured)) if plant.noise is None else plant.noise.bounds
        self.bias = (upper + lower) / 2
        self.spread = (upper - lower) / 2 + plant.rounding_margin.measurement

        self.observer: Observer | None = None
        self.error = np.zeros(n)
        if plant.measured is not None:
            self.observer = design_observer(plant, np.ptp(self.pushes, axis=0) / 2, self.spread)
            self.error = self.observer.error + self.rounding
        elif plant.noise is not None:
            self.error = np.pad(self.spread, (0, n - measured)) + self.rounding
        self.system = self._prediction_system() if plant.delay or not self.is_exact else plant

    def tightened(self, steps: int, error: Array) -> Polytope:
        """Return X, tightened by the largest error of a prediction of the state `steps` ahead.

        If the prediction lies in this set, the true state lies in X. `error`, of shape (n,), bounds
        the error of the estimate that the prediction starts from.
        """
        plant, X = self.plant, self.plant.X
        directions, rhs = X.H, X.h - np.abs(X.H) @ self.rounding
        for _ in range(steps):
            rhs = rhs - plant.disturbances.support(directions)
            directions = directions @ plant.A
        return Polytope(X.H, rhs - np.abs(directions) @ error)

    def starts(self, region: Polytope) -> Polytope:
        """Return the true initial states whose first prediction is in `region`, for any noise.

        The prediction is the estimate of the state at the step when the first input acts. The set
        leaves out the states that `input_rate` adds.
        """
        plant, n = self.plant, len(self.plant.A)
        errors = Polytope.box(-self.error, self.error)
        starts, drift = plant.X, np.zeros(n)
        for steps in range(plant.delay + 1):
            power = matrix_power(plant.A, steps)
            target = region if steps == plant.delay else self.tightened(steps, self.error)
            starts = starts.intersection(preimage(target, power, drift) - errors)
            drift = plant.step(drift, plant.idle_input, plant.operating_disturbance)
        size = plant.plant_states
        return preimage(starts, np.eye(n, size), self.at_rest(np.zeros(size)))

    def at_rest(self, states: Array) -> Array:
        """Extend states, of shape (..., plant_states), by those that `input_rate` adds.

        The added states have their values at the start of a run: the last input is the idle input,
        and its change is zero.
        """
        plant = self.plant
        added = np.r_[plant.idle_input, 0 * plant.idle_input][: len(plant.A) - plant.plant_states]
        return np.concatenate(
            [states, np.broadcast_to(added, (*states.shape[:-1], len(added)))], axis=-1
        )

    def _prediction_system(self) -> LinearSystem:
        """Build the system that the state estimate obeys when it is predicted across the delay.

        Its X is tightened by the largest error of that prediction.
        """
        plant = self.plant
        X = self.tightened(plant.delay, self.error)
        if not X.has_interior or not X.contains(plant.operating_state):
            raise SetError(
                "X, tightened by the error bound of the estimate, no longer contains the "
                "operating state"
            )
        if self.is_exact:  # The true disturbance moves z, through Aᵈ.
            disturbances = self.ahead @ plant.disturbances
            return plant.variant(X=X, E=self.ahead @ plant.E, disturbances=disturbances, delay=0)

        # In a step the error can grow past its bound by this much, which x̂ must then move.
        growth = np.abs(plant.A) @ self.error - self.error + 2 * self.rounding
        lowest, highest = self.pushes
        lowest, highest = lowest - growth, highest + growth
        W = Polytope.box(np.minimum(lowest, -self.rounding), np.maximum(highest, self.rounding))
        # An action space's rounded bounds may have cut the idle or the operating input off U.
        U, required_inputs = plant.U, [plant.operating_input, plant.idle_input]
        if not all(holds(U, input) for input in required_inputs):
            U = Polytope.box(
                np.min([*required_inputs, *U.bounds], axis=0),
                np.max([*required_inputs, *U.bounds], axis=0),
            )
        system = LinearSystem(
            plant.A,
            plant.B,
            X,
            U,
            W,
            E=self.ahead,
            operating_state=plant.operating_state,
            operating_input=plant.operating_input,
            idle_input=plant.idle_input,
            state_names=plant.state_names,
        )
        return system.variant(
            U=plant.U, plant_states=plant.plant_states, rounding_margin=plant.rounding_margin
        )


def _rounding_margin(plant: LinearSystem) -> Array:
    """Return, for each state, the margin that covers the rounding error of its estimate.

    The margin is in the state's units, and grows if the plant operates far from 0.
    """
    state = np.abs(plant.operating_state) + plant.state_scale
    input = np.abs(plant.operating_input) + plant.input_scale
    size = state + np.abs(plant.A) @ state + np.abs(plant.B) @ input
    computed = 10 * sum(plant.B.shape) * EPS * size
    return np.maximum(
        np.maximum(_MIN_ROUNDING * plant.state_scale, computed), plant.rounding_margin.estimate
    )


def design_observer(plant: LinearSystem, disturbance: Array, noise: Array) -> Observer:
    """Return the Kalman observer with the smallest error bound among several tunings.

    The tunings differ in the ratio of the disturbance's covariance to that of the noise.
    `disturbance`, of shape (n,), and `noise`, of shape (p,), are the half-widths of the boxes
    around the disturbance and the noise. InputError is raised if no observer's error settles.
    """
    assert plant.measured is not None
    C = np.pad(plant.measured, ((0, 0), (0, len(plant.A) - plant.plant_states)))
    scale = plant.state_scale
    A, scaled_C = plant.A * scale / scale[:, None], C * scale
    unit = np.abs(scaled_C).sum(axis=1)
    scaled_C = scaled_C / unit[:, None]
    Q, R = (np.diag(width**2 + 1e-12) for width in (disturbance / scale, noise / unit))

    candidates = []
    for ratio in np.logspace(-2, 4, 7):
        try:
            P = solve_discrete_are(A.T, scaled_C.T, ratio * Q, R)
        except (np.linalg.LinAlgError, ValueError):
            continue
        gain = np.linalg.solve(scaled_C @ P @ scaled_C.T + R, scaled_C @ P).T
        if observer := _observer_with_gain(
            plant, C, scale[:, None] * gain / unit, disturbance, noise
        ):
            candidates.append(observer)
    if not candidates:
        raise InputError(
            "the state cannot be estimated from C x: a mode of A that does not decay, or only "
            "very slowly, never shows in the outputs. Measure more."
        )
    return min(candidates, key=lambda observer: (observer.error / scale).sum())


def _observer_with_gain(
    plant: LinearSystem, C: Array, L: Array, disturbance: Array, noise: Array
) -> Observer | None:
    """Return the observer with gain L and its error bound, or None if its error does not settle.

    The bound is the sum of what remains of each past disturbance and noise.
    """
    scale, correction = plant.state_scale, np.eye(len(L)) - L @ C
    added = np.c_[correction * disturbance, L * noise]
    powers = [np.eye(len(L))]
    while (
        len(powers) <= MAX_MEMORY
        and (np.abs(powers[-1]) @ scale / scale).max() > _NEGLIGIBLE_FRACTION
    ):
        powers.append(correction @ plant.A @ powers[-1])
    memory, sizes = len(powers) - 1, np.abs(powers)
    if (
        not np.isfinite(sizes).all()
        or np.abs(np.linalg.eigvals(sizes[-1])).max() > _MAX_REMAINING_FRACTION
    ):
        return None
    recent = np.abs(powers[:-1] @ added).sum(axis=(0, 2))
    older = np.abs(powers[:-1] @ (powers[-1] @ added)).sum(axis=2).cumsum(axis=0)
    # Once in `memory` steps, the older terms and the last box become the next box.
    box = np.linalg.solve(np.eye(len(L)) - sizes[-1], older[-1])
    error = recent + (np.vstack([0 * box, older]) + sizes @ box).max(axis=0)
    return Observer(C, L, 1.01 * error, memory)
