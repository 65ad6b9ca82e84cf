"""What `eco` is trained to make small. Every term is in mg of fuel per second."""

from typing import Any, NamedTuple

import torch
from scipy import ndimage
from torch import Tensor
from torch.nn.functional import grid_sample, softplus

from safeskip.driving.fuel import ACCELERATIONS, SPEEDS, FuelTable
from safeskip.driving.gaps import FLOWING
from safeskip.driving.models import Car
from safeskip.learning.eco_episodes import Segment
from safeskip.learning.layers import tensor
from safeskip.learning.settings import EcoSettings
from safeskip.learning.training_env import TrainingProblem, skipping_region
from safeskip.period import PERIOD

_EDGE = 0.01  # Over this share of a half-width of X_I, the price of its edge sets in.
_FIRST_BLUR, _LAST_BLUR = 0.08, 0.015  # m/s²
_CALM = 0.05  # m/s²: an RMS acceleration that is too small to compare another with.


class Costs(NamedTuple):
    """Each episode's mean cost, its speeds, and whether it ended far outside X_I."""

    cost: Tensor
    speeds: Tensor
    lost: Tensor


class EcoCost:
    """Consumption, and the prices of discomfort, the gap, the edge of X′ and amplifying a wave."""

    def __init__(
        self, problem: TrainingProblem, settings: EcoSettings, fuel: FuelTable, stride: int
    ) -> None:
        assert isinstance(problem.plant, Car)
        self._car, self._settings, self._fuel = problem.plant, settings, fuel
        self._stride, self._seconds = stride, stride * PERIOD
        self._H, self._h = map(tensor, skipping_region(problem))
        self._kinetic_price = fuel.kinetic_price()
        self.tighten(1.0)

    def tighten(self, progress: float) -> None:
        """Go from a cost that is easy to learn, at 0, to the one that is meant, at 1.

        At first, amplifying is free, and the rates are averaged over nearby accelerations, so that
        a fuel cut-off has a gradient.
        """
        self._amplifying_cost = progress**3 * self._settings.amplifying_cost
        blur = _FIRST_BLUR * (_LAST_BLUR / _FIRST_BLUR) ** progress
        cells = blur / (ACCELERATIONS[1] - ACCELERATIONS[0])
        blurred = ndimage.gaussian_filter1d(self._fuel.rates[::5], cells, axis=1, mode="nearest")
        self._rates = tensor(blurred)[None, None]

    def __call__(self, path: Tensor, segment: Segment) -> Costs:
        """`path[stride, episode]` is (state, last input)."""
        settings, seconds = self._settings, self._seconds
        states: Any = path[..., :2]
        front = tensor(segment.front_speeds)
        gaps, speeds = map(torch.as_tensor, self._car.gap_and_speed(states, front))
        acceleration = speeds.diff(dim=0) / seconds
        mean_speed = (speeds[1:] + speeds[:-1]) / 2
        jerk = self._car.acceleration(speeds, path[..., 2]).diff(dim=0) / seconds

        fuel = self._rate(mean_speed, acceleration)
        harshness = (acceleration - acceleration.clamp(*settings.comfort)).abs()
        excess = self._excess(states[1:])
        at_edge = softplus(excess / _EDGE + 2) / 2 + torch.relu(-speeds[1:])
        rates = fuel + settings.acceleration_cost * acceleration.square()
        rates += settings.jerk_cost * jerk.square() + settings.change_cost * jerk.abs()
        rates += settings.gap_cost * gaps[1:] / speeds[1:].clamp(min=FLOWING)
        rates += (settings.discomfort_cost * harshness + settings.solve_cost * at_edge) / PERIOD

        # Speed and distance left over at the end are worth the fuel that they would cost later.
        kinetic_energy = (speeds[-1].square() - speeds[0].square()) / 2
        per_metre = (fuel.mean(dim=0) / mean_speed.mean(dim=0).clamp(min=5)).detach()
        credit = self._kinetic_price * kinetic_energy - per_metre * (gaps[-1] - gaps[0])

        weights = settings.discount ** (self._stride * torch.arange(len(path)))
        cost = (weights[:-1] @ rates - weights[-1] * credit / seconds) / weights[:-1].sum()
        cost += self._amplifying_cost * self._amplification(acceleration, front, segment)
        return Costs(cost, speeds.detach(), excess[-1] > 10 * _EDGE)

    def _rate(self, speed: Tensor, acceleration: Tensor) -> Tensor:
        """The table, interpolated. Past its ends, the rate stays as it is there."""
        places = [
            2 * (values - axis[0]) / (axis[-1] - axis[0]) - 1
            for values, axis in ((acceleration, ACCELERATIONS), (speed, SPEEDS))
        ]
        grid = torch.stack(places, dim=-1)[None]
        return grid_sample(self._rates, grid, padding_mode="border", align_corners=True)[0, 0]

    def _excess(self, states: Tensor) -> Tensor:
        """How far each state is past the nearest facet of the region where skips may lead."""
        with torch.no_grad():
            nearest = (states @ self._H.T - self._h).argmax(dim=-1)
        return (self._H[nearest] * states).sum(dim=-1) - self._h[nearest]

    def _amplification(self, acceleration: Tensor, front: Tensor, segment: Segment) -> Tensor:
        """By what share the episode's RMS acceleration so far is above the front car's."""
        both = torch.stack([acceleration, front.diff(dim=0) / self._seconds])
        strides = tensor(segment.earlier_strides) + len(acceleration)
        squares = tensor(segment.earlier_squares) + both.square().sum(dim=1)
        own, ahead = (squares / strides + torch.finfo().eps).sqrt()
        parts = strides / len(acceleration)  # A later part must not count for less.
        return parts * torch.relu(own - ahead) / (ahead + _CALM)
