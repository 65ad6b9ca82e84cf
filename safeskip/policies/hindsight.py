"""The policy `hindsight`: the lowest consumption at `eco`'s comfort, with the front car known.

The gaps of the whole run are optimised at once, under the physical meter and `eco`'s penalties on
jerk and on uncomfortable accelerations. That motion is then driven behind the monitor with `eco`'s
skips, so the reported figure is one that can be achieved. The optimiser is local, and the true
optimum may be somewhat better.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.cars import Car, require_car
from safeskip.driving.vehicle import Vehicle, milligrams
from safeskip.monitor.interface import Situation
from safeskip.policies.eco import SkipChooser
from safeskip.policies.training import EcoSettings, TrainingProblem, skipping_region
from safeskip.simulation.plant import Case

MARGIN = 0.01  # The motion keeps this fraction of a half-width of X_I from the edge of X′.
BARRIER_WEIGHTS = np.geomspace(20, 0.02, 60)  # mg/s. There is one for each Newton step.
MINIMUM_JERK_COST = 100.0  # mg/s per (m/s³)². It stands in for the lag that smooths `eco`'s inputs.
_DIFFERENCE_STEP = 0.05  # m/s² and m/s. Differences this wide smooth the consumption's kinks.
_MINIMUM_CURVATURE = 1000.0  # mg/s per (m/s²)². It keeps steps where the quadratic model holds.
_GAP_GAIN, _SPEED_GAIN = 0.2, 0.8  # 1/s² and 1/s. This feedback tracks the optimal motion.


class Hindsight:
    """This policy tracks a motion that was optimised for the whole run.

    Call `foresee` before each case.
    """

    def __init__(self, problem: TrainingProblem, settings: EcoSettings, vehicle: Vehicle) -> None:
        self._car, self._settings, self._vehicle = require_car(problem.plant), settings, vehicle
        self._region, self._chooser = skipping_region(problem), SkipChooser(settings, 1.0)

    def foresee(self, case: Case) -> None:
        """Optimise the motion for this case, whose front speeds are all known."""
        self._front = case.signals[:, 0]
        optimiser = MotionOptimiser(self._car, self._settings, self._vehicle, self._region, case)
        self._motion = optimiser.optimise()

    def __call__(self, situation: Situation) -> int:
        t, motion = situation.step, self._motion
        gap, speed = self._car.gap_and_speed(situation.state, self._front[t])
        correction = _GAP_GAIN * (gap - motion.gaps[t]) + _SPEED_GAIN * (motion.speeds[t] - speed)
        target = motion.accelerations[t] + correction + self._car.drag * speed
        return self._chooser.choose(float(target), situation)


class Motion(NamedTuple):
    """The ego car's gaps (m), speeds (m/s), accelerations (m/s²) and jerks (m/s³) over a run.

    The same record also holds the sparse matrices that map a change of the unknown gaps to the
    change of each of these four.
    """

    gaps: Any
    speeds: Any
    accelerations: Any
    jerks: Any


class MotionOptimiser:
    """Finds the motion of lowest consumption and discomfort behind a known front car.

    The unknowns are the gaps, of which the initial state fixes the first two. Speed, acceleration
    and jerk are differences of the gaps, so each Newton step solves a banded system. Each step
    models the consumption as a convex quadratic in the acceleration. The constraints enter by a
    logarithmic barrier, whose weight falls from step to step.

    `region` is H and h of the set in which each state, less its disturbance, must stay.
    """

    def __init__(
        self,
        car: Car,
        settings: EcoSettings,
        vehicle: Vehicle,
        region: tuple[Array, Array],
        case: Case,
    ) -> None:
        self._car, self._settings, self._vehicle = car, settings, vehicle
        self._front = front = case.signals[:, 0]
        self._start = car.gap_and_speed(case.state, front[0])

        # Each step's constraints are normals @ (gap, speed) ≤ bounds. The last is on the speed.
        H, h = region
        origins = np.column_stack(car.state(0 * front, 0 * front, front))
        origins[1:] -= car.disturbance(case.signals[:-1], case.signals[1:])
        zero = np.array(car.state(0.0, 0.0, 0.0))
        axes = np.column_stack([car.state(1.0, 0.0, 0.0) - zero, car.state(0.0, 1.0, 0.0) - zero])
        minimum_speeds = np.full(len(front), -0.05)
        if settings.discount == 1:  # Such an `eco` gains nothing by coasting at the end, either.
            minimum_speeds[-1] += front[-1]
        self._normals = np.vstack([H @ axes, [0.0, -1.0]])
        self._bounds = np.c_[h - MARGIN - origins @ H.T, -minimum_speeds]

        gaps = sparse.eye_array(len(front) + 1, format="csr")[:, 2:]
        speeds = (gaps[:-1] - gaps[1:]) / PERIOD
        accelerations = (speeds[1:] - speeds[:-1]) / PERIOD
        earlier = sparse.eye_array(len(front) - 1, k=-1) @ accelerations
        self._maps = Motion(gaps[:-1], speeds, accelerations, (accelerations - earlier) / PERIOD)

    def optimise(self) -> Motion:
        """Return the optimised motion, which Newton's method finds from a constant gap.

        It takes one step for each of the falling weights of the constraints' logarithmic barrier.
        """
        gap, speed = self._start
        gaps = np.full(len(self._front) + 1, gap + PERIOD * (self._front[0] - speed))
        gaps[0] = gap
        for barrier_weight in BARRIER_WEIGHTS:
            gaps = self._newton_step(gaps, barrier_weight)
        return self._motion(gaps)

    def _newton_step(self, gaps: Array, barrier_weight: float) -> Array:
        """Return the gaps after one Newton step, which is halved until it lowers the cost."""
        motion, maps = self._motion(gaps), self._maps
        fuel_gradient, curvatures = self._consumption_derivatives(motion)
        cost, gradient, hessian = self._penalty_with_derivatives(motion, barrier_weight)
        hessian += maps.accelerations.T * curvatures @ maps.accelerations

        bands = [np.pad(hessian.diagonal(k), (0, k)) for k in range(min(4, len(gradient)))]
        bands[0] *= 1 + 1e-13  # Rounding must not make it singular.
        step = solveh_banded(np.array(bands), -(gradient + fuel_gradient), lower=True)
        for _ in range(10):
            tried = gaps + np.pad(step, (2, 0))
            fuel = fuel_gradient @ step + curvatures @ (maps.accelerations @ step) ** 2 / 2
            if fuel + self._penalty(self._motion(tried), barrier_weight) < cost:
                return tried
            step /= 2
        return gaps

    def _consumption_derivatives(self, motion: Motion) -> tuple[Array, Array]:
        """Return the consumption's gradient in the gaps, and its curvatures in acceleration."""

        def rate(extra_speed: float, extra_acceleration: float) -> Array:
            rates = self._vehicle.rate(
                motion.speeds[:-1] + extra_speed, motion.accelerations + extra_acceleration
            )
            return milligrams(self._vehicle) * rates

        by_speed = (rate(_DIFFERENCE_STEP, 0) - rate(-_DIFFERENCE_STEP, 0)) / (2 * _DIFFERENCE_STEP)
        by_acceleration = (rate(0, _DIFFERENCE_STEP) - rate(0, -_DIFFERENCE_STEP)) / (
            2 * _DIFFERENCE_STEP
        )
        wide = 4 * _DIFFERENCE_STEP
        curvatures = (rate(0, wide) - 2 * rate(0, 0) + rate(0, -wide)) / (wide * _DIFFERENCE_STEP)
        gradient = by_speed @ self._maps.speeds[:-1] + by_acceleration @ self._maps.accelerations
        return gradient, curvatures.clip(min=_MINIMUM_CURVATURE)

    def _penalty(self, motion: Motion, barrier_weight: float) -> float:
        """Return the constraints' logarithmic barrier plus the penalties on discomfort."""
        squares = (weight * values @ values for weight, values, _ in self._discomforts(motion))
        return sum(squares) + barrier_weight * _barrier(self._slacks(motion), barrier_weight).sum()

    def _penalty_with_derivatives(
        self, motion: Motion, barrier_weight: float
    ) -> tuple[float, Array, Any]:
        """Return the sum of the log barrier and the penalties on discomfort, with its derivatives.

        They are the gradient and the sparse Hessian in the unknown gaps.
        """
        slopes, curvatures = _barrier_derivatives(self._slacks(motion), barrier_weight)
        parts = [*zip(self._normals.T, (self._maps.gaps, self._maps.speeds), strict=True)]
        gradient: Any = 0.0
        hessian: Any = 0
        for normals, part in parts:
            gradient -= barrier_weight * (slopes @ normals) @ part
            for other_normals, other in parts:
                hessian += (
                    barrier_weight * part.T * (curvatures @ (normals * other_normals)) @ other
                )
        for weight, values, part in self._discomforts(motion):
            gradient += 2 * weight * values @ part
            hessian += 2 * weight * part.T @ part
        return self._penalty(motion, barrier_weight), gradient, hessian

    def _discomforts(self, motion: Motion) -> list[tuple[float, Array, Any]]:
        """Return the quadratic penalties on jerk and on acceleration outside the comfortable range.

        Each is given by its weight, the values that are squared, and the matrix from the gaps to
        them.
        """
        settings, maps = self._settings, self._maps
        excess = motion.accelerations - motion.accelerations.clip(*settings.comfort)
        uncomfortable = np.flatnonzero(excess)
        return [
            (max(settings.jerk_cost, MINIMUM_JERK_COST), motion.jerks, maps.jerks),
            (
                settings.discomfort_cost / PERIOD,
                excess[uncomfortable],
                maps.accelerations[uncomfortable],
            ),
        ]

    def _slacks(self, motion: Motion) -> Array:
        """Return the slack of every constraint at every step, shape (steps, constraints)."""
        return self._bounds - np.c_[motion.gaps, motion.speeds] @ self._normals.T

    def _motion(self, gaps: Array) -> Motion:
        """Return the motion that these gaps imply behind the known front car."""
        speeds = self._front - np.diff(gaps) / PERIOD
        accelerations = np.diff(speeds) / PERIOD
        before = self._car.acceleration(speeds[0], self._car.system.idle_input)
        jerks = np.diff(accelerations, prepend=before) / PERIOD
        return Motion(gaps[:-1], speeds, accelerations, jerks)


def _barrier(slacks: Array, barrier_weight: float) -> Array:
    """Return −log(slack), continued as a parabola near 0 so that a guess may be infeasible."""
    clipped = _clipped_slacks(slacks, barrier_weight)
    beyond = slacks / clipped - 1
    return beyond * (beyond / 2 - 1) - np.log(clipped)


def _barrier_derivatives(slacks: Array, barrier_weight: float) -> tuple[Array, Array]:
    """Return the first and second derivatives of the log barrier with respect to each slack."""
    clipped = _clipped_slacks(slacks, barrier_weight)
    return (slacks / clipped - 2) / clipped, 1 / (clipped * clipped)


def _clipped_slacks(slacks: Array, barrier_weight: float) -> Array:
    """Return the slacks, raised to the value at which the log barrier turns into a parabola."""
    return slacks.clip(min=barrier_weight**1.5 / 1000)
