"""The largest part of X and U on which the remainder leaves room for a safe set."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import InputError, SetError
from safeskip.nonlinear.dynamics import Dynamics
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.remainder import UnboundedError, sampled
from safeskip.plants.discretising import zero_order_hold
from safeskip.plants.estimate import Estimation
from safeskip.plants.scaling import Scaling
from safeskip.plants.system import LinearSystem
from safeskip.sets import finding, gains

_AMPLE = 0.9  # If disturbances take more of a bound than this, little of a safe set is left.
_CUT = 0.8  # The side whose cut does most good is cut to this share at a time.
_MINOR = 0.1  # A side whose cut does only this share of that good stays whole.
_USELESS = 0.005  # The search ends if no cut takes this share off the burden.
_MOST_PARTS = 30


class Part(NamedTuple):
    """The plant on a box of states and inputs, and its model there."""

    plant: Dynamics
    model: LinearSystem
    share: float
    """Of the tightest bound, what W and the remainder take. Below 1, a safe set exists."""
    area: float = 0.0
    """Of that set, if it lies in the plane and was computed."""

    @property
    def has_a_set(self) -> bool:
        return self.share < 1 or self.area > 0


def largest_part(
    plant: Dynamics, centre: Array, model_on: Callable[[Dynamics], LinearSystem]
) -> Part:
    """All of X and U if that works, and else the first smaller box about `centre` that does.

    In the plane, boxes shrink on for as long as their safe set grows. If none works, it is the
    first that has a model, which can still be simulated.
    """
    tried: list[Part] = []
    failures = []
    for part in _parts(plant, centre):
        try:
            model = model_on(part)
        except (SetError, UnboundedError) as error:
            failures.append(error)
            continue
        share = min(_share_taken(model), 1.0)
        if share <= _AMPLE and (part is plant or len(model.A) > 2):
            return Part(part, model, share)
        tried.append(Part(part, model, share, _area(model)))
        if tried[0].plant is plant and tried[0].area:
            break
        if tried[-1].area < max(earlier.area for earlier in tried):
            break
    if not tried:
        raise failures[0]
    return min(tried, key=lambda part: (-part.area, part.share))


def _share_taken(model: LinearSystem) -> float:
    """Of the tightest bound of X or U, by all that W can add up to under a good gain."""
    try:
        scaled = Scaling(_known_exactly(model)).system
        return float(gains.shares_taken(scaled, gains.suitable_gain(scaled)).max())
    except InputError:
        return np.inf


def _area(model: LinearSystem) -> float:
    """Of the safe set, or 0. One can exist although no linear gain keeps it."""
    if len(model.A) > 2:
        return 0.0
    try:
        with warnings.catch_warnings(action="ignore"):  # They are of a set not yet asked for.
            found = finding.largest(_known_exactly(model))
    except InputError:
        return 0.0
    return found.scaling.state.physical_set(found.invariant).volume


def _known_exactly(model: LinearSystem) -> LinearSystem:
    return model if model.is_ideal else Estimation(model).system


def _parts(plant: Dynamics, centre: Array) -> Iterator[Dynamics]:
    """The plant, and then itself on ever smaller boxes. Each side is cut by the good it does."""
    yield plant
    whole, n = Interval.joined(plant.states, plant.inputs), len(plant.states.lower)

    def part(shares: Array) -> Dynamics:
        box = Interval(*(end + (1 - shares) * (centre - end) for end in (whole.lower, whole.upper)))
        return replace(plant, states=box[:n], inputs=box[n:])

    shares = np.ones(len(centre))
    for _ in range(_MOST_PARTS):
        now, relief = _burden(part(shares)), np.ones(len(shares))
        if np.isfinite(now):
            cuts = shares * _CUT ** np.eye(len(shares))
            relief = np.array([1 - _burden(part(cut)) / now for cut in cuts])
        if not relief.max() > _USELESS:
            return
        relief = np.where(relief > _MINOR * relief.max(), relief / relief.max(), 0.0)
        shares = shares * _CUT**relief
        yield part(shares)


def _burden(plant: Dynamics) -> float:
    """A quick, smooth guess at the share taken, from samples and an LQR gain. It proves nothing."""
    box, n = plant.box(plant.states), len(plant.states.lower)
    count = n + len(plant.inputs.lower)
    points, values = sampled(plant.formula, box)
    radius = box.width[:count] / 2
    basis = np.c_[(points - box.middle)[:, :count] / radius, np.ones(len(points))]
    fit = np.linalg.lstsq(basis, values)[0]
    left_out = (np.ptp(values - basis @ fit, axis=0) + plant.disturbances.width) / 2 / radius[:n]
    A, B = np.hsplit(fit[:-1].T / radius[:n, None], [n])
    try:
        A, E = zero_order_hold(A, plant.period) if plant.period else (A, np.eye(n))
        gain = gains.riccati(A, E @ B, np.eye(n), np.eye(count - n))[0]
    except InputError:
        return np.inf
    rows = gains.ahead(np.vstack([np.eye(n), gain]), A + E @ B @ gain, 1e-3)
    return float(np.linalg.norm(np.abs(rows @ E).sum(axis=0) @ left_out, 4)) + 1e-9
