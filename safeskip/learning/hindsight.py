"""The hindsight bound: the least fuel with the front car known in advance. It is approximate.

Dynamic programming on a grid of states finds the values. The choices are then made at the true
state and driven through the monitor, so the fuel reported is one that can be had: the true
optimum is somewhat lower.
"""

import numpy as np
from scipy import ndimage, sparse

from safeskip.arrays import Array
from safeskip.control.monitor import Monitor
from safeskip.control.policies import no_skip
from safeskip.control.terms import CONTROL, Situation
from safeskip.driving.fuel import FuelTable
from safeskip.driving.models import PERIOD, Car
from safeskip.learning.training_env import TrainingProblem

GRID = (81, 121)
BLOCK, LOOKAHEAD = 1500, 600  # A long run is planned in blocks, each seeing this much further.


class Hindsight:
    """A policy over constant skips and the controller. Call `foresee` for each case."""

    def __init__(self, problem: TrainingProblem, fuel: FuelTable) -> None:
        assert isinstance(problem.plant, Car)
        self._car, self._fuel = problem.plant, fuel
        self._monitor = Monitor(problem.sets, problem.controller, no_skip, skips=problem.skips)
        self._skips = np.ravel(np.array(problem.skips, dtype=float))
        self._lower, upper = problem.sets.invariant.bounds
        self._spacing = (upper - self._lower) / (np.array(GRID) - 1)
        self._states = self._lower + self._spacing * np.indices(GRID).reshape(2, -1).T
        inputs, allowed = zip(*map(self._options, self._states), strict=True)
        self._inputs, self._barred = np.array(inputs), np.where(allowed, 0.0, np.inf)
        reached = self._car.system.step(self._states[:, None], self._inputs[..., None])
        self._moves = self._interpolation(reached.reshape(-1, 2))
        self.foresee(np.zeros((1, 1)))

    def foresee(self, signals: Array) -> None:
        """Learn the whole run's front speeds."""
        self._speeds = signals[:, 0]
        self._disturbances = self._car.disturbance(signals[:-1], signals[1:])
        self._values: dict[int, Array] = {}

    def __call__(self, situation: Situation) -> int:
        t, state = situation.step, situation.state
        if t + 1 not in self._values:
            self._plan(t)
        speed = self._car.gap_and_speed(state, self._speeds[t])[1]
        inputs = np.maximum(self._options(state)[0], -speed / PERIOD)
        reached = self._car.system.step(state, inputs[:, None], self._disturbances[t])
        place = ((reached - self._lower) / self._spacing).T
        total = self._fuel.per_step(speed, self._car.acceleration(speed, inputs))
        total += ndimage.map_coordinates(self._values[t + 1], place, order=1, mode="nearest")
        best = int(np.where([*situation.allowed, True], total, np.inf).argmin())
        return CONTROL if best == len(self._skips) else best

    def _options(self, state: Array) -> tuple[Array, tuple[bool, ...]]:
        """Each action's input at a state, the controller's last, and which are allowed."""
        allowed = self._monitor.observe(state, 0.0).allowed
        return np.append(self._skips, self._monitor.act(CONTROL).input), (*allowed, True)

    def _plan(self, start: int) -> None:
        """The fuel still to burn from each grid state, for the block of steps after `start`."""
        end = min(start + BLOCK + LOOKAHEAD, len(self._disturbances))
        value, self._values = np.zeros(GRID), {}
        for t in range(end, start, -1):
            if t < end:
                value = self._earlier(value, t)
            if t <= start + BLOCK:
                self._values[t] = value

    def _earlier(self, value: Array, t: int) -> Array:
        shift = -self._disturbances[t] / self._spacing
        shifted = ndimage.shift(value, shift, order=1, mode="nearest")
        total = (self._moves @ shifted.ravel()).reshape(self._inputs.shape) + self._barred
        # The skips' fuel depends on the second state alone, so one row of the grid serves all.
        speed = self._car.gap_and_speed(self._states, self._speeds[t])[1][:, None]
        for rows, columns in ((GRID[1], np.s_[:-1]), (len(speed), np.s_[-1:])):
            acceleration = self._car.acceleration(speed[:rows], self._inputs[:rows, columns])
            fuel = self._fuel.per_step(speed[:rows], acceleration)
            fuel[speed[:rows] + PERIOD * acceleration < -1.0] += 1e4  # Cars do not reverse.
            total.reshape(-1, rows, total.shape[1])[..., columns] += fuel
        return total.min(axis=1).reshape(GRID)

    def _interpolation(self, points: Array) -> sparse.csr_array:
        """The matrix that takes values on the grid to these points, bilinearly."""
        place = ((points - self._lower) / self._spacing).clip(0, np.array(GRID) - 1 - 1e-9)
        cell, corners = place.astype(int), np.indices((2, 2)).reshape(2, -1).T
        share = np.abs(1 - corners - (place - cell)[:, None]).prod(axis=2)
        columns = (cell[:, None] + corners) @ [GRID[1], 1]
        starts = np.arange(0, share.size + 1, 4)
        shape = (len(points), len(self._states))
        return sparse.csr_array((share.ravel(), columns.ravel(), starts), shape=shape)
