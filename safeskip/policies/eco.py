"""The trained policy `eco`, run on numpy: it computes a target input and takes the nearest skip.

Its observation is the vector (state, last input, mean front speeds, front RMS acceleration, 1). The
means are over the last 1, 4, 8, 16, … steps. The front car's RMS acceleration is computed from its
changes of speed over intervals of 2 s.

Behind a steady front car, the target input comes from the matching law, a linear law that matches
that car's speed. As the RMS acceleration grows, a learned law takes over. The neural network
therefore cannot start an oscillation of its own. `eco_training.py` trains it.

The learned law can still amplify a slow and gentle wave, which matters when several such cars
follow one another. `StringStableEco` prevents that. The key `eco.string_stable` selects it, and
the Autopilot runs it wherever it applies.
"""

from bisect import bisect_left
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from safeskip.arrays import Array, Indices, rowwise
from safeskip.constants import PERIOD
from safeskip.monitor.interface import CONTROL, Situation, Situations
from safeskip.monitor.skips import Change, Skip
from safeskip.policies.neural_network import NeuralNetwork, with_unit
from safeskip.policies.training import EcoSettings

EGO_ENTRIES = 3  # An observation begins with the two states and the last input.
FRONT_RMS = -2  # The index of the front car's RMS acceleration in an observation.
INTERVAL = 20  # The number of steps over which each of those accelerations is measured.
_ONE = np.ones(1)

# These constants of `StringStableEco` were chosen on sine waves and on generated traffic.
RANGE_GAIN = 2.0  # 1/s, the rate at which the car may approach an end of its range of speeds.
NARROWING = 0.05  # Each end of the front car's range of speeds is moved in by this fraction,
MAXIMUM_NARROWING = 0.1  # but by no more than this, in m/s.
_SHORT_SLACK, _LONG_SLACK = 2.0, 4.0  # m from the shortest and the longest gap: the range opens.
OPENING = 1.0  # m/s by which the range opens for each metre nearer to such a bound.


class EcoPolicy:
    """This policy computes a target input, and takes the allowed skip that best approaches it.

    The target blends two laws. The matching law is linear, and matches the front car's speed. The
    learned law is the sum of a linear feedback and a perceptron. The first layer of `network` holds
    the two linear laws of the observation, and the other layers are the perceptron.
    """

    needs_signal = True

    def __init__(self, network: NeuralNetwork, settings: EcoSettings) -> None:
        self.network, self.settings = network, settings
        self.memory, self._steady = network.memory, settings.steady
        self._chooser = SkipChooser(settings, PERIOD / settings.response_time)
        self._observation_map = _observation_map(self.memory).T.copy()
        self._per_interval = 1 / (max(intervals(self.memory), 1) * (INTERVAL * PERIOD) ** 2)
        *self._hidden, self._last = (layer.T.copy() for layer in _one_perceptron(network))
        if not self._steady:
            # The RMS acceleration is then unused, so the observation is linear in the measurements.
            self._hidden[0] = self._observation_map @ self._hidden[0]
        self._zero = np.zeros(len(self._last))

    def __call__(self, situation: Situation) -> int:
        parts = situation.state, situation.last_input, situation.history.ravel(), _ONE
        return self._chooser.choose(float(self.target_inputs(np.concatenate(parts), 1)), situation)

    def batch(self, situations: Situations) -> Indices:
        """Return the actions of many runs, exactly as one call for each run would."""
        count = len(situations.states)
        parts = (
            situations.states,
            situations.last_inputs,
            situations.histories[..., 0],
            np.ones((count, 1)),
        )
        return self._chooser.choose_for_runs(
            self.target_inputs(np.concatenate(parts, axis=1), count), situations
        )

    def target_inputs(self, measured: Array, count: int) -> Any:
        """Return the input, in m/s², that `eco` steers towards in each of `count` runs.

        `measured` is (state, last input, front speeds, 1), with the oldest speed first. Its shape
        is (count, memory + 4), or (memory + 4,) for one run.
        """
        if not self._steady:
            return self._laws(measured, count)[1]
        # Take the front speeds that lie one interval apart, the latest first.
        speeds = measured[..., -2 : EGO_ENTRIES - 1 : -INTERVAL]
        changes = speeds[..., 1:] - speeds[..., :-1]
        front_rms = np.sqrt(self._per_interval * np.vecdot(changes, changes))
        observation = rowwise(count)(measured, self._observation_map)
        observation[..., FRONT_RMS] = front_rms
        laws = self._laws(observation, count)
        return laws[0] + learned_weight(front_rms, self._steady) * (laws[1] - laws[0])

    def _laws(self, values: Array, count: int) -> Array:
        """Return the inputs that `eco`'s two laws request, along the first axis.

        The first is the linear law that matches the front car's speed, and the second the learned
        law.
        """
        multiply = rowwise(count)
        for layer in self._hidden:
            values = np.maximum(multiply(values, layer), self._zero)
        return multiply(values, self._last).T


class StringStableEco(EcoPolicy):
    """This is `eco` for the time-headway model, kept within the front car's recent range of speeds.

    The input u follows its target r with a lag τ, so the speed q = v + τ u at which the car would
    settle obeys dq/dt = r, and the speed v is a moving average of q. The target is limited so that
    q stays between the lowest and the highest front speed in the policy's memory, and so v does
    too. That range is narrowed a little, which makes up for the rounding of r to a skip and makes
    a wave shrink from car to car. It opens near a bound on the gap, so that the learned law can
    still keep away from the edge of X′.

    `gap_bounds` are the bounds in X on the first state, which is the gap beyond the headway in m.
    `speed_error` is the largest error of a measured front speed, in m/s. Noise widens the measured
    range by up to that much at each end, so it is taken off again.
    """

    def __init__(
        self, policy: EcoPolicy, gap_bounds: tuple[float, float], speed_error: float = 0.0
    ) -> None:
        super().__init__(policy.network, policy.settings)
        self.shortest_gap = gap_bounds[0] + _SHORT_SLACK
        self.longest_gap = gap_bounds[1] - _LONG_SLACK
        self.lag = policy.settings.response_time - PERIOD
        self.speed_error = speed_error

    def target_inputs(self, measured: Array, count: int) -> Any:
        """Return the inputs, in m/s², that `eco` steers towards, limited so as to damp waves.

        They keep the car's speed within the front car's recent range, except near a bound on the
        gap.
        """
        gap, relative_speed, last_input = measured[..., :EGO_ENTRIES].T
        front_speeds = measured[..., EGO_ENTRIES:-1]
        settling_speed = front_speeds[..., -1] - relative_speed + self.lag * last_input
        slowest, fastest = front_speeds.min(axis=-1), front_speeds.max(axis=-1)
        noise = np.minimum(self.speed_error, (fastest - slowest) / 2)
        slowest, fastest = slowest + noise, fastest - noise
        # The range is not narrowed if the front car has stood, since the car must then stop too.
        narrowing = np.minimum(
            NARROWING * np.minimum(fastest - slowest, slowest), MAXIMUM_NARROWING
        )
        lowest = slowest + np.minimum(narrowing, OPENING * (gap - self.shortest_gap))
        highest = fastest - np.minimum(narrowing, OPENING * (self.longest_gap - gap))
        target = super().target_inputs(measured, count)
        target = np.maximum(target, RANGE_GAIN * (lowest - settling_speed))
        return np.minimum(target, RANGE_GAIN * (highest - settling_speed))


class SkipChooser:
    """This class finds the allowed skip of `eco` that best moves the input towards a target.

    If the skips are constant inputs, the best is the one nearest the target. If they are changes of
    the last input, the best is the one nearest to `fraction` of the way to the target.
    """

    def __init__(self, settings: EcoSettings, fraction: float) -> None:
        self._target_factor, self._last_input_factor = (
            (1.0, 0.0) if settings.inputs else (fraction, -fraction)
        )
        self._skip_values = np.array(_skip_values(settings))
        self._midpoints = ((self._skip_values[1:] + self._skip_values[:-1]) / 2).tolist()

    def choose(self, target: float, situation: Situation) -> int:
        """Return the skip for a target input in m/s², or CONTROL if no skip is allowed."""
        requested = (
            self._target_factor * target + self._last_input_factor * situation.last_input.item()
        )
        if situation.allowed[nearest := bisect_left(self._midpoints, requested)]:
            return nearest
        if True not in situation.allowed:
            return CONTROL
        return int(self._nearest_allowed(np.array(requested), situation.allowed))

    def choose_for_runs(self, targets: Array, situations: Situations) -> Indices:
        """Return the skip of each run, for target inputs of shape (runs,) in m/s²."""
        requested = (
            self._target_factor * targets + self._last_input_factor * situations.last_inputs[:, 0]
        )
        nearest = np.searchsorted(self._midpoints, requested)
        if situations.allowed.all():
            return nearest
        allowed = situations.allowed[np.arange(len(nearest)), nearest]
        return np.where(allowed, nearest, self._nearest_allowed(requested, situations.allowed))

    def _nearest_allowed(self, requested: Array, allowed: Any) -> Indices:
        """Return the index of the allowed skip whose value is nearest to each requested value."""
        return np.where(allowed, np.abs(self._skip_values - requested[..., None]), np.inf).argmin(
            axis=-1
        )


def spans(memory: int) -> list[int]:
    """Return the numbers of steps over which the front speed is averaged: 1, 4, 8, …, `memory`."""
    doubling = (min(2**power, memory) for power in range(2, (memory - 1).bit_length() + 1))
    return [1, *doubling]


def intervals(memory: int) -> int:
    """Return how many 2 s intervals fit in a history of `memory` front speeds.

    The front car's RMS acceleration is computed from its change of speed in each of them.
    """
    return (memory - 1) // INTERVAL


def learned_weight(front_rms: Any, steady: float) -> Any:
    """Return the weight, from 0 to 1, of `eco`'s learned law against plain speed matching.

    It is 0 behind a steady front car, and ½ where `front_rms` equals `steady`, both in m/s². If
    `steady` is 0, the weight is always 1.
    """
    if not steady:
        return np.ones_like(front_rms)
    square = front_rms * front_rms
    return square / (square + steady**2)


def skips_of(settings: EcoSettings) -> list[Skip]:
    """Return `eco`'s skips, which are changes of the last input unless constant inputs are set."""
    return [option if settings.inputs else Change([option]) for option in _skip_values(settings)]


def _skip_values(settings: EcoSettings) -> list[float]:
    """Return the values of `eco`'s skips, in increasing order and in m/s².

    They are constant inputs if the settings give any, and otherwise changes of the last input.
    """
    changes = [0.0, *settings.changes, *(-size for size in settings.changes)]
    return sorted(set(settings.inputs or changes))


def _one_perceptron(network: NeuralNetwork) -> list[Array]:
    """Merge `eco`'s linear laws and its perceptron into one perceptron, and return its layers.

    The two outputs are the law that matches the front car's speed, and the learned law. Extra units
    carry the constant 1 past the ReLUs. They also carry each linear law x, as the difference max(x,
    0) − max(−x, 0).
    """
    laws, first, *hidden, last = (layer.astype(float) for layer in network.layers)
    outputs = np.vstack([np.zeros_like(last), last])
    return [
        np.vstack([with_unit(first), laws, -laws]),
        *(block_diag(with_unit(layer), np.eye(4)) for layer in hidden),
        np.hstack([outputs, np.eye(2), -np.eye(2)]),
    ]


def _observation_map(memory: int) -> Array:
    """Return the matrix from (state, last input, front speeds, 1) to `eco`'s observation.

    The observation has means of the front speeds and the front car's RMS acceleration in place of
    those speeds.

    The row of the RMS acceleration is zero, because that is not linear in the speeds.
    """
    matrix = np.zeros((EGO_ENTRIES + len(spans(memory)) + 2, EGO_ENTRIES + memory + 1))
    matrix[:EGO_ENTRIES, :EGO_ENTRIES] = np.eye(EGO_ENTRIES)
    for row, span in enumerate(spans(memory), start=EGO_ENTRIES):
        matrix[row, -1 - span : -1] = 1 / span
    matrix[-1, -1] = 1.0
    return matrix
