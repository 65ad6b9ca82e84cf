"""The stopping-distance check: can the car still stop behind its leader, if the leader brakes now?

docs/pilot.md has the proof. A state is (gap, speed, leader's speed) in m and m/s, and the input is
the acceleration in m/s². Gaps are counted from the minimum gap, so the promise is gap ≥ 0.
"""

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.constants import PERIOD
from safeskip.safety.interface import Past, Rescue, SafeInputs

TOLERANCE = 1e-6  # m and m/s by which an assumption may seem broken through rounding
LONGEST_TIME_GAP = 2.0  # s. A leader's hardest braking is covered where that needs no longer gap.
_SIGNS = np.array([[-1.0], [1.0]])
# This module runs at every step, and numpy takes twice as long if an operand is a Python number.
_STEP, _ZERO, _HALF, _ONE = map(np.array, (PERIOD, 0.0, 0.5, 1.0))


def stopping_distance(speed: Array, braking: Array) -> Array:
    """Return D(v, b), the distance in m that a car moves if it brakes from the next step on.

    The speed v is in m/s and the braking b in m/s². The car moves by SUMO's Euler update.
    """
    loss = _STEP * braking
    steps = np.floor(speed / loss)
    return _STEP * steps * (speed - loss * (steps + _ONE) * _HALF)


def _ballistic_distance(speed: Array, braking: Array) -> Array:
    """Return the shortest distance in m in which a car stops under SUMO's ballistic update."""
    return speed * speed / (2 * braking)


def highest_speed(distance: Array, braking: Array, reaction: Array | float) -> Array:
    """Return the speed v with reaction × v + D(v, b) = distance, or 0 if the distance is negative.

    The distance is in m, the braking b in m/s², the reaction time in s, and the result in m/s.
    """
    distance = np.maximum(distance, _ZERO)
    unit = _STEP * _STEP * braking * _HALF  # D(v, b) is n (n − 1) of these if v stops in n steps.
    offset = reaction / _STEP - _HALF
    steps = np.floor(np.sqrt(offset * offset + distance / unit) - offset)
    return (distance + unit * steps * (steps + _ONE)) / (reaction + _STEP * steps)


class StoppingCheck:
    """Accepts an acceleration if the car can still stop behind its leader afterwards.

    A row of signals is (acceleration, braking, leader's braking, leader's last speed). The first
    three are positive bounds in m/s². The last is in m/s, and is NaN for a new leader.

    Parameters
    ----------
    gap_error : float
        The bound on the error of the measured gap, in m.
    speed_error : float
        The bound on the error of the leader's measured speed, in m/s.
    dead_time : float
        The time until a command acts, in s.

    Attributes
    ----------
    ballistic : bool
        Whether cars move with the mean of their old and new speeds, as under SUMO's ballistic
        update. By default they move with the new speed, which is its Euler update.
    """

    needs_plan = False

    def __init__(self, gap_error: float, speed_error: float, dead_time: float) -> None:
        self.gap_error, self.speed_error, self.dead_time = gap_error, speed_error, dead_time
        self.ballistic = False

    def at(self, states: Array, signals: Array, past: Past | None = None) -> "StoppingInputs":
        """Return the safe accelerations for states of shape (cars, 3) and signals (cars, 4)."""
        return StoppingInputs(self, states, signals)

    def leader_bounds(
        self, states: Array, signals: Array, hardest: Array, covered: Mask
    ) -> tuple[Array, Mask]:
        """Return the bounds on the braking of leaders that may exceed the bound in their signals.

        A leader's hardest braking is *covered* if the check takes it as the bound. It is covered
        from the first step at which the car may keep its speed under that bound, and the check then
        keeps it covered. The exception is a speed at which steady following would need a time gap
        above `LONGEST_TIME_GAP`, as for a car with weak brakes. Where it is not covered, the bound
        is that of the signals, or the leader's present braking if that is harder.

        Parameters
        ----------
        states : ndarray of shape (cars, 3)
        signals : ndarray of shape (cars, 4)
        hardest : ndarray of shape (cars,)
            The hardest braking that each leader's car-following model allows, in m/s².
        covered : ndarray of shape (cars,)
            Whether that braking was covered at the last step.

        Returns
        -------
        bounds : ndarray of shape (cars,)
            The bounds in m/s², which are never below those of the signals.
        covered : ndarray of shape (cars,)
            Whether the hardest braking is covered at this step.
        """
        leader_speed = states[:, 2]
        acceleration, braking, usual, last_leader_speed = signals.T
        worst = self.at(states, np.array([acceleration, braking, hardest, last_leader_speed]).T)
        time_gap = leader_speed * (1 / braking - 1 / np.maximum(hardest, braking)) / 2
        covered = covered & ~np.isnan(last_leader_speed)
        covered = (covered | (worst.highest >= 0)) & (time_gap <= LONGEST_TIME_GAP)
        present = np.fmax((last_leader_speed - leader_speed) / PERIOD, usual)
        return np.where(covered, hardest, np.minimum(present, hardest)), covered

    def reach(self, speed: float, acceleration: float, braking: float) -> float:
        """Return the gap in m beyond which even a standing leader forbids no input."""
        fastest = speed + (self.dead_time + PERIOD) * acceleration
        unbraked = (self.dead_time + (2 * PERIOD if self.ballistic else PERIOD)) * fastest
        return 2 * self.gap_error + unbraked + fastest * fastest / (2 * braking)


class StoppingInputs(SafeInputs):
    """Each car's safe accelerations, from `lowest` to `highest`. They include full braking."""

    why_outside = "the leader was too near to stop behind"
    why_unexplained = "the leader braked harder than its bound"

    def __init__(self, check: StoppingCheck, states: Array, signals: Array) -> None:
        self.states = states
        gap, speed, leader_speed = states.T
        acceleration, braking, leader_braking, last_leader_speed = signals.T
        leader_braking = np.maximum(leader_braking, braking)  # The gap is then smallest at the end.
        leader_distance = _ballistic_distance if check.ballistic else stopping_distance

        # The margins for the sensors are often zero, and this runs at every step, so each is
        # computed only if it is there.
        if check.speed_error:
            leader_speeds = np.maximum(leader_speed + check.speed_error * _SIGNS, 0.0)
            shortest, longest = leader_distance(leader_speeds, leader_braking)
        else:
            shortest = longest = leader_distance(leader_speed, leader_braking)
        if check.ballistic:  # The car covers half a step more at its present speed.
            shortest, longest = shortest - PERIOD * speed / 2, longest - PERIOD * speed / 2
        distance, late_speed = gap + shortest - check.gap_error, speed
        if check.dead_time:  # Until a command acts, the car may accelerate as hard as it can.
            late_speed = speed + check.dead_time * acceleration
            distance -= check.dead_time * (speed + late_speed + PERIOD * acceleration) / 2
        highest = (highest_speed(distance, braking, _STEP) - late_speed) / _STEP
        self.lowest, self._full_acceleration = -braking, acceleration
        highest = np.minimum(np.fmax(highest, self.lowest), acceleration)
        self.highest = np.where(distance >= _ZERO, highest, self.lowest)

        # An assumption counts as broken only if no error of the sensors explains the reading.
        final_gap = gap + np.minimum(longest - stopping_distance(speed, braking), _ZERO)
        self.outside = (~(final_gap >= -TOLERANCE - check.gap_error)).nonzero()[0].tolist()
        excess = last_leader_speed - leader_speed - _STEP * leader_braking
        self.unexplained = (excess > TOLERANCE + 2 * check.speed_error).nonzero()[0].tolist()

    def attainable(self, inputs: Array) -> Array:
        return np.minimum(np.maximum(inputs.T, self.lowest), self._full_acceleration).T

    def contains(self, inputs: Array) -> Mask:
        candidates = inputs[:, :, 0]
        return (self.lowest[:, None] <= candidates) & (candidates <= self.highest[:, None])

    def rescue(self, run: int, requested: Array) -> Rescue:
        nearest = np.fmin(np.maximum(requested, self.lowest[run]), self.highest[run])
        return Rescue(nearest, certified=run not in self.outside)
