"""A linear fit to a formula over a box, and a bound on the remainder, which is the fit's error.

The fit is chosen from samples. A poor fit cannot make the bound wrong, since the bound comes from
interval arithmetic alone.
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
_TOLERANCE = 0.005  # A bound is refined until it is within this share of the remainder's range.
# Refinement also stops at either of these limits. The bound is then looser, but it still holds.
_MAX_BOXES, _MAX_ROUNDS = 20_000, 200


class UnboundedError(InputError):
    """An output of the formula may be undefined or infinite at or near `point`."""

    def __init__(self, point: Array) -> None:
        super().__init__(f"f has no bound near {point.tolist()}")
        self.point = point


def fit_slopes(formula: Formula, box: Interval, fitted: int) -> Array:
    """Return the slopes of each output's minimax affine fit over the box, in a row per output.

    The fit is in the first `fitted` variables. The others, which are the parameters, get no slope.
    """
    points, values = sample(formula, box)
    centred, radius = (points - box.middle)[:, :fitted], box.width[:fitted] / 2
    slopes = np.zeros((len(formula.outputs), fitted))
    for i, row in enumerate(slopes):
        nonlinear_in = []
        for j, slope in formula.output(i).with_slopes(box)[1].items():
            if j < fitted and slope.width <= 1e-13 * slope.magnitude < np.inf:
                row[j] = slope.middle
            elif j < fitted:
                nonlinear_in.append(j)
        if nonlinear_in:
            residuals = values[:, i] - centred @ row
            row[nonlinear_in] = (
                _minimax(centred[:, nonlinear_in] / radius[nonlinear_in], residuals)
                / radius[nonlinear_in]
            )
    return slopes


def sample(formula: Formula, box: Interval) -> tuple[Array, Array]:
    """Return points of the box and the outputs there, with a row for each point.

    Many of the points lie on faces and corners. Raises UnboundedError if an output is not finite.
    """
    points = (box.lower + box.width * _unit_points(formula.variables)).clip(box.lower, box.upper)
    with np.errstate(all="ignore"):
        values = np.stack(np.broadcast_arrays(points[:, 0], *formula(points.T))[1:], axis=1)
    for point in points[~np.isfinite(values).all(axis=1)]:
        raise UnboundedError(point)
    return points, values


@cache
def _unit_points(dimension: int) -> Array:
    """Return points of the unit cube, the same at every call, of which many lie on its faces."""
    return np.random.default_rng(0).uniform(-0.3, 1.3, (_SAMPLES, dimension)).clip(0, 1)


def _minimax(points: Array, values: Array) -> Array:
    """Return the slopes of the affine function that minimises the largest error at the points."""
    size, ones = np.ptp(values) or 1.0, np.ones(len(points))
    rows, ends = np.c_[points, ones], (values - values.mean()) / size
    cost = np.eye(rows.shape[1] + 1)[-1]
    G = np.c_[np.vstack([rows, -rows]), -np.r_[ones, ones]]
    found = linprog(cost, G, np.r_[ends, -ends], bounds=(None, None), options={"presolve": False})
    return size * (found.x[:-2] if found.success else np.linalg.lstsq(rows, ends)[0][:-1])


def bound_remainder(formula: Formula, slopes: Array, box: Interval) -> Interval:
    """Enclose formula(z) − slopes z for all z in the box, or raise UnboundedError."""
    slopes = np.pad(slopes, ((0, 0), (0, formula.variables - slopes.shape[1])))
    points, values = sample(formula, box)
    ranges = np.ptp(values - points @ slopes.T, axis=0)
    tolerances = _TOLERANCE * ranges + 1e-12 * np.abs(values).max(axis=0)
    ends = [
        [
            sign * _bound_maximum(formula.output(i), row, sign, box, tolerances[i])
            for sign in (-1, 1)
        ]
        for i, row in enumerate(slopes)
    ]
    return Interval(*np.transpose(ends))


def require_bounded(formula: Formula, box: Interval) -> None:
    """Raise UnboundedError unless the formula is proved finite throughout the box."""
    sample(formula, box)
    for i in range(len(formula.outputs)):
        _bound_maximum(formula.output(i), np.zeros(formula.variables), 1, box, np.inf)


class _Bounds(NamedTuple):
    """Bounds on the error r of a linear fit, over each box `boxes[:, i]`.

    NaN says that r may be undefined.
    """

    greatest: Array
    """An upper bound on the fit's error over each box."""
    at_centre: Interval
    """An enclosure of the fit's error at the centre of each box."""
    gradient: Interval
    """An enclosure of the gradient of the fit's error over each box, with a row per variable."""


def _bound_maximum(
    output: Formula, slopes: Array, sign: int, box: Interval, tolerance: float
) -> float:
    """Bound r(z) = sign (output(z) − slopes z) from above over the box, by branch and bound."""
    boxes, attained, bound, boxes_evaluated = box[:, None], -np.inf, -np.inf, 0
    widths = np.where(box.width > 0, box.width, 1.0)[:, None]
    for rounds in count(1):
        greatest, at_centre, gradient = _bound_on_boxes(output, slopes, sign, boxes)
        attained = np.fmax.reduce(at_centre.lower, initial=attained)
        boxes_evaluated += len(greatest)
        is_last = boxes_evaluated > _MAX_BOXES or rounds == _MAX_ROUNDS
        is_open = ~np.isfinite(greatest) | (greatest - attained > tolerance) & (not is_last)
        bound = greatest[~is_open].max(initial=bound)
        if not is_open.any():
            break
        boxes, at_centre = boxes[:, is_open], at_centre[is_open]
        if is_last or np.isnan(at_centre.width).any():
            raise UnboundedError(boxes.middle[:, at_centre.magnitude.argmax()])
        boxes = _branch(boxes, _Bounds(greatest[is_open], at_centre, gradient[:, is_open]), widths)
    return float(bound)


def _bound_on_boxes(output: Formula, slopes: Array, sign: int, boxes: Interval) -> _Bounds:
    """Bound a linear fit's error over each box, directly and by the mean value theorem.

    The first overestimates in proportion to the width of a box, and the second to its square.
    """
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


def _branch(boxes: Interval, bounds: _Bounds, widths: Array) -> Interval:
    """Replace each box by two smaller ones, over which the fit's error has the same maximum."""
    # Where r only rises along an axis, or only falls, it is greatest on one face.
    is_defined, gradient = np.isfinite(bounds.greatest), bounds.gradient
    lower = np.where(is_defined & (gradient.lower > 0), boxes.upper, boxes.lower)
    upper = np.where(is_defined & (gradient.upper < 0), boxes.lower, boxes.upper)

    # Halve the side along which r can change most. Among sides along which the slope has no
    # bound, only the longest is considered.
    sides, is_steep = upper - lower, ~np.isfinite(gradient.magnitude)
    steep = np.where(is_steep, sides / widths, 0.0)
    is_longest = (steep > 0) & (steep == steep.max(axis=0))
    change = np.where(is_steep, 0.0, gradient.magnitude) * sides
    change = np.where(is_longest, np.where(is_defined, bounds.at_centre.width, np.inf), change)
    is_cut, middle = np.arange(len(sides))[:, None] == change.argmax(axis=0), (lower + upper) / 2
    return Interval.joined(
        Interval(lower, np.where(is_cut, middle, upper)),
        Interval(np.where(is_cut, middle, lower), upper),
    )
