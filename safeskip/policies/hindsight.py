"""The hindsight bound: the least consumption at `eco`'s comfort, with the front car known.

The whole run's gaps are optimised at once, under the physical meter and `eco`'s prices on jerk and
harshness. The plan is then driven behind the monitor, with `eco`'s skips. So the figure reported
is one that can be had. The optimiser is local, and the true optimum may be somewhat better.

The drive of least consumption behind a known front car, at `eco`'s prices on discomfort.

The unknowns are the gaps, of which the start fixes the first two. Speed, acceleration and jerk are
differences of the gaps, so each Newton step solves a banded system. Each step takes consumption as
a convex quadratic in the acceleration, and has a barrier, ever lower, for the constraints.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.cars import Car
from safeskip.driving.vehicle import Vehicle, milligrams
from safeskip.monitor.interface import Situation
from safeskip.policies.eco import SkipChooser
from safeskip.policies.training import EcoSettings, TrainingProblem, skipping_region
from safeskip.simulation.plant import Case

MARGIN = 0.01  # The plan keeps this share of a half-width of X_I from the edge of X′.
BARRIERS = np.geomspace(20, 0.02, 60)  # mg/s: the barrier's height at each Newton step
LEAST_JERK_COST = 100.0  # mg/s per (m/s³)²: it stands in for the lag that smooths `eco`'s inputs.
_WIDTH = 0.05  # m/s²: consumption is differentiated over this, which rounds off its kinks.
_LEAST_CURVATURE = 1000.0  # mg/s per (m/s²)²: it keeps a step near where that model holds.


class Motion(NamedTuple):
    """A drive, or the matrices that take a change of its gaps to the change of each part."""

    gaps: Any
    speeds: Any
    accelerations: Any
    jerks: Any


class Planner:
    """`region` is H and h of the set that each state, less its disturbance, must keep to."""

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
        least_speeds = np.full(len(front), -0.05)
        if settings.discount == 1:  # Then `eco` gains nothing by coasting to the end either.
            least_speeds[-1] += front[-1]
        self._normals = np.vstack([H @ axes, [0.0, -1.0]])
        self._bounds = np.c_[h - MARGIN - origins @ H.T, -least_speeds]

        gaps = sparse.eye_array(len(front) + 1, format="csr")[:, 2:]
        speeds = (gaps[:-1] - gaps[1:]) / PERIOD
        accelerations = (speeds[1:] - speeds[:-1]) / PERIOD
        earlier = sparse.eye_array(len(front) - 1, k=-1) @ accelerations
        self._maps = Motion(gaps[:-1], speeds, accelerations, (accelerations - earlier) / PERIOD)

    def best(self) -> Motion:
        gap, speed = self._start
        gaps = np.full(len(self._front) + 1, gap + PERIOD * (self._front[0] - speed))
        gaps[0] = gap
        for height in BARRIERS:
            gaps = self._improved(gaps, height)
        return self._motion(gaps)

    def _improved(self, gaps: Array, height: float) -> Array:
        """The gaps after one Newton step, halved until it gains."""
        motion, maps = self._motion(gaps), self._maps
        fuel_gradient, curvatures = self._consumption(motion)
        cost, gradient, hessian = self._prices(motion, height)
        hessian += maps.accelerations.T * curvatures @ maps.accelerations

        bands = [np.pad(hessian.diagonal(k), (0, k)) for k in range(min(4, len(gradient)))]
        bands[0] *= 1 + 1e-13  # Rounding must not make it singular.
        step = solveh_banded(np.array(bands), -(gradient + fuel_gradient), lower=True)
        for _ in range(10):
            tried = gaps + np.pad(step, (2, 0))
            fuel = fuel_gradient @ step + curvatures @ (maps.accelerations @ step) ** 2 / 2
            if fuel + self._price(self._motion(tried), height) < cost:
                return tried
            step /= 2
        return gaps

    def _consumption(self, motion: Motion) -> tuple[Array, Array]:
        """Its gradient, and each step's curvature in the acceleration."""

        def rate(faster: float, harder: float) -> Array:
            rates = self._vehicle.rate(motion.speeds[:-1] + faster, motion.accelerations + harder)
            return milligrams(self._vehicle) * rates

        by_speed = (rate(_WIDTH, 0) - rate(-_WIDTH, 0)) / (2 * _WIDTH)
        by_acceleration = (rate(0, _WIDTH) - rate(0, -_WIDTH)) / (2 * _WIDTH)
        wide = 4 * _WIDTH
        curvatures = (rate(0, wide) - 2 * rate(0, 0) + rate(0, -wide)) / (wide * _WIDTH)
        gradient = by_speed @ self._maps.speeds[:-1] + by_acceleration @ self._maps.accelerations
        return gradient, curvatures.clip(min=_LEAST_CURVATURE)

    def _price(self, motion: Motion, height: float) -> float:
        """Of jerk, of harshness and of nearness to the constraints."""
        squares = (weight * values @ values for weight, values, _ in self._discomforts(motion))
        return sum(squares) + height * _barrier(self._slacks(motion), height).sum()

    def _prices(self, motion: Motion, height: float) -> tuple[float, Array, Any]:
        """The same, with its gradient and Hessian."""
        slopes, curvatures = _barrier_derivatives(self._slacks(motion), height)
        parts = [*zip(self._normals.T, (self._maps.gaps, self._maps.speeds), strict=True)]
        gradient: Any = 0.0
        hessian: Any = 0
        for normals, part in parts:
            gradient -= height * (slopes @ normals) @ part
            for other_normals, other in parts:
                hessian += height * part.T * (curvatures @ (normals * other_normals)) @ other
        for weight, values, part in self._discomforts(motion):
            gradient += 2 * weight * values @ part
            hessian += 2 * weight * part.T @ part
        return self._price(motion, height), gradient, hessian

    def _discomforts(self, motion: Motion) -> list[tuple[float, Array, Any]]:
        """For jerk and harshness: the price of a square, the values, and their map."""
        settings, maps = self._settings, self._maps
        harshness = motion.accelerations - motion.accelerations.clip(*settings.comfort)
        harsh = np.flatnonzero(harshness)
        return [
            (max(settings.jerk_cost, LEAST_JERK_COST), motion.jerks, maps.jerks),
            (settings.discomfort_cost / PERIOD, harshness[harsh], maps.accelerations[harsh]),
        ]

    def _slacks(self, motion: Motion) -> Array:
        return self._bounds - np.c_[motion.gaps, motion.speeds] @ self._normals.T

    def _motion(self, gaps: Array) -> Motion:
        speeds = self._front - np.diff(gaps) / PERIOD
        accelerations = np.diff(speeds) / PERIOD
        before = self._car.acceleration(speeds[0], self._car.system.idle_input)
        jerks = np.diff(accelerations, prepend=before) / PERIOD
        return Motion(gaps[:-1], speeds, accelerations, jerks)


def _barrier(slacks: Array, height: float) -> Array:
    """−log(slack), continued as a parabola near 0, so that a plan may begin outside."""
    inside = _inside(slacks, height)
    beyond = slacks / inside - 1
    return beyond * (beyond / 2 - 1) - np.log(inside)


def _barrier_derivatives(slacks: Array, height: float) -> tuple[Array, Array]:
    inside = _inside(slacks, height)
    return (slacks / inside - 2) / inside, 1 / (inside * inside)


def _inside(slacks: Array, height: float) -> Array:
    return slacks.clip(min=height**1.5 / 1000)


_GAP_GAIN, _SPEED_GAIN = 0.2, 0.8  # The feedback that keeps the car on its plan.


class Hindsight:
    """A policy that follows a plan. Call `foresee` for each case."""

    def __init__(self, problem: TrainingProblem, settings: EcoSettings, vehicle: Vehicle) -> None:
        assert isinstance(problem.plant, Car)
        self._car, self._settings, self._vehicle = problem.plant, settings, vehicle
        self._region, self._chooser = skipping_region(problem), SkipChooser(settings, 1.0)

    def foresee(self, case: Case) -> None:
        """Plan the whole run."""
        self._front = case.signals[:, 0]
        planner = Planner(self._car, self._settings, self._vehicle, self._region, case)
        self._plan = planner.best()

    def __call__(self, situation: Situation) -> int:
        t, plan = situation.step, self._plan
        gap, speed = self._car.gap_and_speed(situation.state, self._front[t])
        correction = _GAP_GAIN * (gap - plan.gaps[t]) + _SPEED_GAIN * (plan.speeds[t] - speed)
        aim = plan.accelerations[t] + correction + self._car.drag * speed
        return self._chooser.one(float(aim), situation)
