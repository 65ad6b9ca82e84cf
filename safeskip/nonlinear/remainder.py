"""A linear fit to a formula over a box, and a bound on the remainder.

Samples choose the fit, which may be anything. The bound comes from interval arithmetic alone.
"""

from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from safeskip.arrays import Array
from safeskip.errors import InputError
from safeskip.nonlinear.formula import Formula
from safeskip.nonlinear.intervals import Interval

_SAMPLES = 1000
_TOLERANCE = 0.005  # A bound is refined until it is within this share of the remainder's range,
_MOST_BOXES = 20_000  # or has taken so many boxes. It is then looser, and holds all the same.
_MOST_ROUNDS = 200


class UnboundedError(InputError):
    """An output may be undefined or infinite, near this point."""

    def __init__(self, point: Array) -> None:
        super().__init__(f"f has no bound near {point.tolist()}")
        self.point = point


def fitted_slopes(formula: Formula, box: Interval, fitted: int) -> Array:
    """For each output, the slopes in the first `fitted` variables with the least greatest error."""
    points, values = sampled(formula, box)
    centred, radius = (points - box.middle)[:, :fitted], box.width[:fitted] / 2
    slopes = np.zeros((len(formula.outputs), fitted))
    for i, row in enumerate(slopes):
        curved = []
        for j, slope in formula.output(i).with_slopes(box)[1].items():
            if j < fitted and slope.width <= 1e-13 * slope.magnitude < np.inf:
                row[j] = slope.middle
            elif j < fitted:
                curved.append(j)
        if curved:
            rest = values[:, i] - centred @ row
            row[curved] = _minimax(centred[:, curved] / radius[curved], rest) / radius[curved]
    return slopes


def sampled(formula: Formula, box: Interval) -> tuple[Array, Array]:
    """Points of the box, many on its faces and corners, and the outputs there: a row for each."""
    points = (box.lower + box.width * _unit_points(formula.variables)).clip(box.lower, box.upper)
    with np.errstate(all="ignore"):
        values = np.stack(np.broadcast_arrays(points[:, 0], *formula(points.T))[1:], axis=1)
    for point in points[~np.isfinite(values).all(axis=1)]:
        raise UnboundedError(point)
    return points, values


@cache
def _unit_points(dimension: int) -> Array:
    return np.random.default_rng(0).uniform(-0.3, 1.3, (_SAMPLES, dimension)).clip(0, 1)


def _minimax(points: Array, values: Array) -> Array:
    """The slopes of the affine function whose greatest error is least."""
    size, ones = np.ptp(values) or 1.0, np.ones(len(points))
    rows, ends = np.c_[points, ones], (values - values.mean()) / size
    cost = np.eye(rows.shape[1] + 1)[-1]
    G = np.c_[np.vstack([rows, -rows]), -np.r_[ones, ones]]
    found = linprog(cost, G, np.r_[ends, -ends], bounds=(None, None), options={"presolve": False})
    return size * (found.x[:-2] if found.success else np.linalg.lstsq(rows, ends)[0][:-1])


def remainder(formula: Formula, slopes: Array, box: Interval) -> Interval:
    """Encloses formula(z) − slopes z for all z in the box. May raise UnboundedError."""
    slopes = np.pad(slopes, ((0, 0), (0, formula.variables - slopes.shape[1])))
    points, values = sampled(formula, box)
    ranges = np.ptp(values - points @ slopes.T, axis=0)
    tolerances = _TOLERANCE * ranges + 1e-12 * np.abs(values).max(axis=0)
    ends = [
        [sign * _greatest(formula.output(i), row, sign, box, tolerances[i]) for sign in (-1, 1)]
        for i, row in enumerate(slopes)
    ]
    return Interval(*np.transpose(ends))


def require_bounded(formula: Formula, box: Interval) -> None:
    """Raises UnboundedError unless the formula is proved finite throughout the box."""
    sampled(formula, box)
    for i in range(len(formula.outputs)):
        _greatest(formula.output(i), np.zeros(formula.variables), 1, box, np.inf)


class _Bounds(NamedTuple):
    """What is known of r on each box `boxes[:, i]`. NaN says that r may be undefined."""

    greatest: Array
    at_centre: Interval
    gradient: Interval


def _greatest(output: Formula, slopes: Array, sign: int, box: Interval, tolerance: float) -> float:
    """An upper bound on r(z) = sign (output(z) − slopes z) over the box, by branch and bound."""
    boxes, attained, bound, spent = box[:, None], -np.inf, -np.inf, 0
    widths = np.where(box.width > 0, box.width, 1.0)[:, None]
    for rounds in count(1):
        greatest, at_centre, gradient = _bounds(output, slopes, sign, boxes)
        attained = np.fmax.reduce(at_centre.lower, initial=attained)
        spent += len(greatest)
        is_last = spent > _MOST_BOXES or rounds == _MOST_ROUNDS
        is_open = ~np.isfinite(greatest) | (greatest - attained > tolerance) & (not is_last)
        bound = greatest[~is_open].max(initial=bound)
        if not is_open.any():
            break
        boxes, at_centre = boxes[:, is_open], at_centre[is_open]
        if is_last or np.isnan(at_centre.width).any():
            raise UnboundedError(boxes.middle[:, at_centre.magnitude.argmax()])
        boxes = _refined(boxes, _Bounds(greatest[is_open], at_centre, gradient[:, is_open]), widths)
    return float(bound)


def _bounds(output: Formula, slopes: Array, sign: int, boxes: Interval) -> _Bounds:
    """The direct bound is off by the width of a box, and the mean value theorem's by its square."""
    value, derivatives = output.with_slopes(boxes)
    direct = sign * (value - (slopes[None] @ boxes)[0])
    is_defined = np.isfinite(direct.width)
    gradient = Interval(*np.zeros((2, *boxes.lower.shape)))
    for j in derivatives.keys() | set(np.flatnonzero(slopes).tolist()):
        slope = sign * (derivatives.get(j, Interval.of(0.0)) - slopes[j])
        gradient.lower[j], gradient.upper[j] = slope.lower, slope.upper

    # Along an axis on which the slope has no bound, as for √x at 0, the centre is the whole side.
    is_steep = is_defined & ~np.isfinite(gradient.magnitude)
    centres = Interval.where(is_steep, boxes, boxes.middle)
    at_centre = sign * (output(centres)[0] - (slopes[None] @ centres)[0])
    changes = Interval.where(is_steep, 0.0, gradient * (boxes - centres))
    mean_value = sum((changes[j] for j in range(len(slopes))), at_centre)
    greatest = np.where(is_defined, np.fmin(direct.upper, mean_value.upper), np.nan)
    return _Bounds(greatest, at_centre, gradient)


def _refined(boxes: Interval, known: _Bounds, widths: Array) -> Interval:
    """Smaller boxes, over which r has the same greatest value."""
    # Where r only rises along an axis, or only falls, it is greatest on one face.
    is_defined, gradient = np.isfinite(known.greatest), known.gradient
    lower = np.where(is_defined & (gradient.lower > 0), boxes.upper, boxes.lower)
    upper = np.where(is_defined & (gradient.upper < 0), boxes.lower, boxes.upper)

    # Halve the side along which r can change most. Of the steep ones, that is the longest.
    sides, is_steep = upper - lower, ~np.isfinite(gradient.magnitude)
    steep = np.where(is_steep, sides / widths, 0.0)
    is_longest = (steep > 0) & (steep == steep.max(axis=0))
    change = np.where(is_steep, 0.0, gradient.magnitude) * sides
    change = np.where(is_longest, np.where(is_defined, known.at_centre.width, np.inf), change)
    is_cut, middle = np.arange(len(sides))[:, None] == change.argmax(axis=0), (lower + upper) / 2
    return Interval.joined(
        Interval(lower, np.where(is_cut, middle, upper)),
        Interval(np.where(is_cut, middle, lower), upper),
    )
