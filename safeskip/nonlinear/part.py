"""The largest part of X and U on which the remainder leaves room for a safe set."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import InputError, SetError
from safeskip.nonlinear.dynamics import Dynamics
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.remainder import UnboundedError, sampled
from safeskip.plants.estimate import Estimation
from safeskip.plants.scaling import Scaling
from safeskip.plants.system import LinearSystem
from safeskip.sets import finding, gains

_AMPLE = 0.9  # If disturbances take more of a bound than this, little of a safe set is left.
_CUTS = 0.95, 0.7, 0.3, 0.05  # One side at a time is cut, to the first share that is worthwhile:
_WORTHWHILE = 0.05  # the misfit falls by this power of the share.
_GAIN = 0.85  # A part is tried each time that the misfit has fallen to this share.
_MOST_PARTS = 30
_NARROWEST = 1e-3  # share of a side


class Part(NamedTuple):
    """The plant on a box of states and inputs, and its model there."""

    plant: Dynamics
    model: LinearSystem
    share: float
    """Of the tightest bound, what W and the remainder take. Below 1, a safe set exists."""


def largest_part(
    plant: Dynamics, centre: Array, model_on: Callable[[Dynamics], LinearSystem]
) -> Part:
    """All of X and U if that works, and else the largest box about `centre` that does.

    If none does, it is the first that has a model, which can still be simulated.
    """
    tried, failures = [], []
    for part in _parts(plant, centre):
        try:
            model = model_on(part)
        except (SetError, UnboundedError) as error:
            failures.append(error)
            continue
        share = _share_taken(model)
        if share <= _AMPLE or (part is plant and _has_a_set(model)):
            return Part(part, model, min(share, _AMPLE))
        tried.append(Part(part, model, min(share, 1.0)))
    if not tried:
        raise failures[0]
    return min(tried, key=lambda part: part.share)


def _share_taken(model: LinearSystem) -> float:
    """Of the tightest bound of X or U, by all that W can add up to under a good gain."""
    try:
        scaled = Scaling(_known_exactly(model)).system
        return float(gains.shares_taken(scaled, gains.suitable_gain(scaled)).max())
    except InputError:
        return np.inf


def _has_a_set(model: LinearSystem) -> bool:
    """A set can exist although no linear gain keeps one. In the plane, that is quick to tell."""
    if len(model.A) > 2:
        return False
    try:
        finding.largest(_known_exactly(model))
    except InputError:
        return False
    return True


def _known_exactly(model: LinearSystem) -> LinearSystem:
    return model if model.is_ideal else Estimation(model).system


def _parts(plant: Dynamics, centre: Array) -> Iterator[Dynamics]:
    """The plant, and then itself on ever smaller boxes. Each cut is where it does most good."""
    yield plant
    whole, n = Interval.joined(plant.states, plant.inputs), len(plant.states.lower)

    def part(shares: Array) -> Dynamics:
        box = Interval(*(end + (1 - shares) * (centre - end) for end in (whole.lower, whole.upper)))
        return replace(plant, states=box[:n], inputs=box[n:])

    def next_cut(shares: Array, misfit: float) -> Array | None:
        for depth in _CUTS:
            cuts = [cut for cut in shares * depth ** np.eye(len(shares)) if cut.min() > _NARROWEST]
            misfits = [_misfit(part(cut)) for cut in cuts]
            if cuts and min(misfits) < misfit * depth**_WORTHWHILE:
                return cuts[np.argmin(misfits)]
        return None

    shares, now = np.ones(len(centre)), _misfit(plant)
    for _ in range(_MOST_PARTS):
        last = now
        while now > _GAIN * last and (cut := next_cut(shares, now)) is not None:
            now, shares = _misfit(part(cut)), cut
        if now == last:
            return
        yield part(shares)


def _misfit(plant: Dynamics) -> float:
    """The share of the motion that a linear fit leaves out, by samples."""
    box, n = plant.box(plant.states), len(plant.states.lower)
    points, values = sampled(plant.formula, box)
    motion = values if plant.period else values - points[:, :n]
    count = n + len(plant.inputs.lower)
    basis = np.c_[(points - box.middle)[:, :count] / box.width[:count], np.ones(len(points))]
    errors = motion - basis @ np.linalg.lstsq(basis, motion)[0]
    sizes = motion.std(axis=0) + 1e-9 * np.abs(values).max(axis=0)
    return float(np.linalg.norm(errors.std(axis=0) / np.where(sizes > 0, sizes, 1.0))) + 1e-6
