"""The region of X and U on which the plant is linearised.

The linearisation error grows with the region. If it is too large for a safe set to exist, the
region shrinks.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import InputError, SetError
from safeskip.nonlinear.dynamics import Dynamics
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.remainder import UnboundedError, sample
from safeskip.plants.estimation import Estimation
from safeskip.plants.scaling import Scaling
from safeskip.plants.system import LinearSystem
from safeskip.plants.validation import zero_order_hold
from safeskip.sets import construction, gains

_MAX_TIGHTENING = 0.9  # If disturbances take a larger share of a constraint, the safe set is small.
_SHRINK_FACTOR = 0.8  # At each step, the side whose shrinking helps most is multiplied by this.
_MINOR_BENEFIT = 0.1  # A side is left as it is if its benefit is below this share of the best.
_MIN_BENEFIT = 0.005  # The search ends if no side lowers the estimated tightening by this share.
_MAX_REGIONS = 30


class Region(NamedTuple):
    """The plant on a box of states and inputs, with its linear model on that box."""

    plant: Dynamics
    model: LinearSystem
    tightening: float
    """The largest fraction of a constraint that disturbances take up under linear feedback.

    The disturbances are those of W and the linearisation error.
    """
    area: float = 0.0
    """The area of the safe set, if there are at most two states and it was computed."""

    @property
    def has_safe_set(self) -> bool:
        """Whether a robust control invariant set is known to exist."""
        return self.tightening < 1 or self.area > 0


def choose_region(
    plant: Dynamics, centre: Array, model_on: Callable[[Dynamics], LinearSystem]
) -> Region:
    """Choose all of X and U if they have a safe set, and otherwise a smaller box around `centre`.

    A smaller box has a smaller linearisation error, so its safe set may be larger. With one or two
    states, the boxes shrink for as long as that set grows. With more, the first box is chosen in
    which disturbances use a small enough fraction of each constraint. If no box has a safe set, the
    result is the first that has a model, so that the plant can still be simulated.

    `model_on` linearises the plant on a box. If it fails on every box, its first error is raised.
    """
    tried: list[Region] = []
    failures = []
    for candidate in _shrinking(plant, centre):
        try:
            model = model_on(candidate)
        except (SetError, UnboundedError) as error:
            failures.append(error)
            continue
        tightening = min(_tightening(model), 1.0)
        if tightening <= _MAX_TIGHTENING and (candidate is plant or len(model.A) > 2):
            return Region(candidate, model, tightening)
        tried.append(Region(candidate, model, tightening, _safe_area(model)))
        if tried[0].plant is plant and tried[0].area:
            break
        if tried[-1].area < max(earlier.area for earlier in tried):
            break
    if not tried:
        raise failures[0]
    return min(tried, key=lambda region: (-region.area, region.tightening))


def _tightening(model: LinearSystem) -> float:
    """Return the largest fraction by which disturbances tighten a constraint under feedback."""
    try:
        scaled = Scaling(_with_known_state(model)).system
        return float(gains.disturbance_fractions(scaled, gains.suitable_gain(scaled)).max())
    except InputError:
        return np.inf


def _safe_area(model: LinearSystem) -> float:
    """Return the area of the largest safe set, or 0 if there is none or more than two states.

    Such a set can exist although no linear gain keeps the state in it.
    """
    if len(model.A) > 2:
        return 0.0
    try:
        with warnings.catch_warnings(action="ignore"):  # The user has not asked for this set.
            found = construction.largest(_with_known_state(model))
    except InputError:
        return 0.0
    return found.scaling.state.physical_set(found.invariant).volume


def _with_known_state(model: LinearSystem) -> LinearSystem:
    """Return the model of the state estimate under noise or a delay, or else the model itself."""
    return model if model.is_ideal else Estimation(model).system


def _shrinking(plant: Dynamics, centre: Array) -> Iterator[Dynamics]:
    """Yield the plant, and then the same plant on ever smaller boxes around `centre`.

    Each side shrinks according to how much that lowers the estimated fraction of a constraint that
    disturbances take up.
    """
    yield plant
    whole, n = Interval.joined(plant.states, plant.inputs), len(plant.states.lower)

    def restricted(factors: Array) -> Dynamics:
        lower, upper = (end + (1 - factors) * (centre - end) for end in (whole.lower, whole.upper))
        box = Interval(lower, upper)
        return replace(plant, states=box[:n], inputs=box[n:])

    factors = np.ones(len(centre))
    for _ in range(_MAX_REGIONS):
        current, benefits = _estimate_tightening(restricted(factors)), np.ones(len(factors))
        if np.isfinite(current):
            trials = factors * _SHRINK_FACTOR ** np.eye(len(factors))
            estimates = np.array([_estimate_tightening(restricted(trial)) for trial in trials])
            benefits = 1 - estimates / current
        best = benefits.max()
        if not best > _MIN_BENEFIT:
            return
        benefits = np.where(benefits > _MINOR_BENEFIT * best, benefits / best, 0.0)
        factors = factors * _SHRINK_FACTOR**benefits
        yield restricted(factors)


def _estimate_tightening(plant: Dynamics) -> float:
    """Estimate the fraction of the constraints that disturbances and linearisation error take up.

    The estimate is quick and smooth, and comes from samples and an LQR gain. It only guides the
    search for a region. No guarantee rests on it.
    """
    box, n = plant.domain(plant.states), len(plant.states.lower)
    count = n + len(plant.inputs.lower)
    points, values = sample(plant.formula, box)
    radius = box.width[:count] / 2
    basis = np.c_[(points - box.middle)[:, :count] / radius, np.ones(len(points))]
    fit = np.linalg.lstsq(basis, values)[0]
    error_width = np.ptp(values - basis @ fit, axis=0) + plant.disturbances.width
    error_radius = error_width / 2 / radius[:n]
    A, B = np.hsplit(fit[:-1].T / radius[:n, None], [n])
    try:
        A, E = zero_order_hold(A, plant.period) if plant.period else (A, np.eye(n))
        gain = gains.riccati(A, E @ B, np.eye(n), np.eye(count - n))[0]
    except InputError:
        return np.inf
    rows = gains.ahead(np.vstack([np.eye(n), gain]), A + E @ B @ gain, 1e-3)
    return float(np.linalg.norm(np.abs(rows @ E).sum(axis=0) @ error_radius, 4)) + 1e-9
