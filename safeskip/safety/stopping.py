"""The stopping-distance check: can the car still stop behind its leader, if that brakes now?

docs/pilot.md has the proof. A state is (gap, speed, leader's speed), and the input is the
acceleration. Gaps are counted from the least gap, so the promise is gap ≥ 0.
"""

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.constants import PERIOD
from safeskip.safety.interface import Past, Rescue, SafeInputs

TOLERANCE = 1e-6  # m and m/s by which an assumption may seem broken through rounding
_SIGNS = np.array([[-1.0], [1.0]])


def stopping_distance(speed: Array, braking: Array) -> Array:
    """D(v, b): how far a car moves if it brakes from the next step on, under SUMO's update."""
    loss = PERIOD * braking
    steps = np.floor(speed / loss)
    return PERIOD * steps * (speed - loss * (steps + 1) / 2)


def highest_speed(room: Array, braking: Array, reaction: Array | float) -> Array:
    """The v with reaction × v + D(v, b) = room, or 0 if there is no room."""
    room = np.maximum(room, 0.0)
    loss = PERIOD * braking
    offset = reaction / PERIOD - 0.5
    steps = np.floor(np.sqrt(offset * offset + 2 * room / (PERIOD * loss)) - offset)
    return (room + PERIOD * loss * steps * (steps + 1) / 2) / (reaction + PERIOD * steps)


class StoppingCheck:
    """A row of signals is (acceleration, braking, leader's braking, leader's last speed).

    The first three are bounds, in m/s² and positive. A new leader's last speed is NaN.
    """

    needs_plan = False

    def __init__(self, gap_error: float, speed_error: float, dead_time: float) -> None:
        self.gap_error, self.speed_error, self.dead_time = gap_error, speed_error, dead_time

    def at(self, states: Array, signals: Array, past: Past | None = None) -> "StoppingInputs":
        return StoppingInputs(self, states, signals)

    def reach(self, speed: Array, acceleration: Array, braking: Array) -> Array:
        """Beyond this gap, even a standing leader forbids no input."""
        fastest = speed + (self.dead_time + PERIOD) * acceleration
        unbraked = (self.dead_time + PERIOD) * fastest
        return 2 * self.gap_error + unbraked + fastest * fastest / (2 * braking)


class StoppingInputs(SafeInputs):
    """For each car, the accelerations from `lowest` to `highest`. Full braking is always one."""

    why_outside = "the leader was too near to stop behind"
    why_unexplained = "the leader braked harder than its bound"

    def __init__(self, check: StoppingCheck, states: Array, signals: Array) -> None:
        self.states = states
        gap, speed, leader_speed = states.T
        acceleration, braking, leader_braking, last_leader_speed = signals.T
        gap_error, speed_error = check.gap_error, check.speed_error
        leader_braking = np.maximum(leader_braking, braking)  # The gap is then least at the end.

        # Until a command acts, the car may accelerate as hard as it can.
        late_speed = speed + check.dead_time * acceleration
        late_distance = check.dead_time * (speed + late_speed + PERIOD * acceleration) / 2
        leader_speeds = np.maximum(leader_speed + speed_error * _SIGNS, 0.0)
        shortest, longest = stopping_distance(leader_speeds, leader_braking)
        room = gap - gap_error + shortest - late_distance
        highest = (highest_speed(room, braking, PERIOD) - late_speed) / PERIOD
        self.lowest, self._greatest = -braking, acceleration
        highest = np.minimum(np.fmax(highest, self.lowest), acceleration)
        self.highest = np.where(room >= 0, highest, self.lowest)

        # An assumption counts as broken only if no error of the sensors explains the reading.
        spare = gap + gap_error + np.minimum(longest - stopping_distance(speed, braking), 0.0)
        self.outside = (~(spare >= -TOLERANCE)).nonzero()[0].tolist()
        excess = last_leader_speed - leader_speed - PERIOD * leader_braking - 2 * speed_error
        self.unexplained = (excess > TOLERANCE).nonzero()[0].tolist()

    def attainable(self, inputs: Array) -> Array:
        return np.minimum(np.maximum(inputs.T, self.lowest), self._greatest).T

    def contains(self, inputs: Array) -> Mask:
        offered = inputs[:, :, 0]
        return (self.lowest[:, None] <= offered) & (offered <= self.highest[:, None])

    def rescue(self, run: int, wish: Array) -> Rescue:
        nearest = np.fmin(np.maximum(wish, self.lowest[run]), self.highest[run])
        return Rescue(nearest, certified=run not in self.outside)
