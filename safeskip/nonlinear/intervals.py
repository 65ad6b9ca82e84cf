"""Interval arithmetic on arrays, rounded outward.

IEEE 754 rounds + − × ÷ and √ correctly, so moving each end one float outward encloses the true
result. Nothing so exact is promised of numpy's sin or exp. mpmath's intervals can miss the true
value too, by about their last bit, so they are computed with 128 bits and widened by 2⁻⁹⁶ of their
size before they are rounded outward to floats.

An interval whose ends are NaN stands for a value that may be undefined.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
from mpmath.ctx_iv import MPIntervalContext
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from safeskip.arrays import Array

_MPMATH = MPIntervalContext()  # Our own, since a user's program may set the precision of mpmath.iv.
_MPMATH.prec = 128
_WIDENING = 1 + _MPMATH.mpf([-(2.0**-96), 2.0**-96])


class Interval(NDArrayOperatorsMixin):
    """An array of intervals that works with numpy's operators and elementary functions.

    Each result encloses the exact one. A float among the operands is taken to be exact.
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower: Array = np.asarray(lower, dtype=float)
        self.upper: Array = np.asarray(upper, dtype=float)

    @staticmethod
    def of(value: Any) -> "Interval":
        """Return numbers as intervals of zero width. An Interval is returned as it is."""
        return value if isinstance(value, Interval) else Interval(value, value)

    @staticmethod
    def around_zero(radius: ArrayLike) -> "Interval":
        """Return the intervals from −radius to radius."""
        return Interval(np.negative(radius), radius)

    @staticmethod
    def joined(*parts: "Interval") -> "Interval":
        """Join arrays of intervals side by side, as np.hstack joins arrays."""
        return Interval(np.hstack([p.lower for p in parts]), np.hstack([p.upper for p in parts]))

    @staticmethod
    def where(mask: Any, a: Any, b: Any) -> "Interval":
        """Return the entries of a where the mask is true, and those of b elsewhere."""
        a, b = Interval.of(a), Interval.of(b)
        return Interval(np.where(mask, a.lower, b.lower), np.where(mask, a.upper, b.upper))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> "Interval":
        with np.errstate(all="ignore"):
            return _OPERATIONS[ufunc](*map(Interval.of, operands))

    def __getitem__(self, index: Any) -> "Interval":
        return Interval(self.lower[index], self.upper[index])

    @property
    def middle(self) -> Array:
        """The midpoints, rounded to the nearest float."""
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> Array:
        """The widths. They are not rounded upward, so no proof may rest on them."""
        return self.upper - self.lower

    @property
    def magnitude(self) -> Array:
        """The greatest absolute value in each interval."""
        return np.maximum(-self.lower, self.upper)

    def hull(self, other: Any) -> "Interval":
        """Return the smallest intervals that hold both these intervals and `other`."""
        other = Interval.of(other)
        return Interval(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))

    def intersection(self, other: "Interval") -> "Interval":
        """Return the intersection of two enclosures of the same value."""
        return Interval(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))


def _outward(lower: Array, upper: Array, is_sum: bool = False) -> Interval:
    """Return the intervals with each end moved one float outward, to cover its rounding.

    A sum that comes to 0 is exact and is not moved, or √(x − 1) would be undefined at x = 1.
    """
    below, above = np.nextafter(lower, -np.inf), np.nextafter(upper, np.inf)
    if is_sum:
        below, above = np.where(lower == 0, 0.0, below), np.where(upper == 0, 0.0, above)
    return Interval(below, above)


def _add(a: Interval, b: Interval) -> Interval:
    return _outward(a.lower + b.lower, a.upper + b.upper, is_sum=True)


def _product_or_quotient(operation: np.ufunc, a: Interval, b: Interval) -> Interval:
    """Enclose a product or a quotient of intervals.

    Outward rounding never gives the result a sign that the operands' signs rule out.
    """
    ends = [operation(x, y) for x in (a.lower, a.upper) for y in (b.lower, b.upper)]
    result = _outward(reduce(np.minimum, ends), reduce(np.maximum, ends))
    same_sign = (a.lower >= 0) & (b.lower >= 0) | (a.upper <= 0) & (b.upper <= 0)
    opposite_sign = (a.lower >= 0) & (b.upper <= 0) | (a.upper <= 0) & (b.lower >= 0)
    return Interval(
        np.maximum(result.lower, np.where(same_sign, 0.0, -np.inf)),
        np.minimum(result.upper, np.where(opposite_sign, 0.0, np.inf)),
    )


def _only_if(is_defined: Any, a: Interval) -> Interval:
    """Mark the intervals as undefined wherever the condition fails."""
    return Interval.where(is_defined, a, np.nan)


def _divide(a: Interval, b: Interval) -> Interval:
    return _only_if((b.lower > 0) | (b.upper < 0), _product_or_quotient(np.divide, a, b))


def _absolute(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.lower, -a.upper), 0.0), a.magnitude)


def _sqrt(a: Interval) -> Interval:
    root = _outward(np.sqrt(a.lower), np.sqrt(a.upper))
    return _only_if(a.lower >= 0, Interval(np.maximum(root.lower, 0.0), root.upper))


def _power(a: Interval, exponent: Interval) -> Interval:
    """Enclose a power. All entries share one exponent, which must be exact if it is an integer."""
    least, greatest = float(exponent.lower), float(exponent.upper)
    if least != greatest or not least.is_integer():
        power = _elementary(_power_function(least, greatest), _only_if(a.lower >= 0, a))
        return power.intersection(_range_of_exp(exponent * (a - 1)))  # a − 1 has the sign of log a.
    if least < 0:
        return 1 / a**-least
    if least < 2:
        return a if least else 0 * a + 1
    if least % 2:  # An odd power is increasing, so the ends map to the ends.
        ends = [end * end ** (least - 1) for end in map(Interval.of, (a.lower, a.upper))]
        return Interval(ends[0].lower, ends[1].upper)
    half = abs(a) ** (least / 2)
    return half * half


@lru_cache
def _power_function(least: float, greatest: float) -> Callable[[Any], Any]:
    """Return the function that raises an mpmath interval to an exponent in this range.

    Each exponent gets one function, so that `_by_mpmath` finds its results in its cache.
    """
    return lambda x: x ** _MPMATH.mpf([least, greatest])


def _range_of_exp(a: Interval) -> Interval:
    """Enclose exp(a) from the sign of a alone: it is at least 1 if a ≥ 0, and at most 1 if a ≤ 0.

    This keeps exp(0) exact, so that √(eˣ − 1) is defined.
    """
    return Interval(np.where(a.lower >= 0, 1.0, 0.0), np.where(a.upper <= 0, 1.0, np.inf))


def _tanh(a: Interval) -> Interval:
    def by_exp(x: Any) -> Any:  # The difference magnifies the error of exp, so that is widened.
        return 1 - 2 / (_MPMATH.exp(2 * x) * _WIDENING + 1)

    by_sign = Interval(np.where(a.lower >= 0, 0.0, -1.0), np.where(a.upper <= 0, 0.0, 1.0))
    return _elementary(by_exp, a).intersection(by_sign)


def _matmul(a: Interval, b: Interval) -> Interval:
    """Multiply matrices, which may be stacked, by matrices or by one vector."""
    if b.lower.ndim == 1:
        return (a @ b[:, None])[..., 0]
    return reduce(_add, (a[..., [k]] * b[..., [k], :] for k in range(a.lower.shape[-1])))


def _elementary(function: Callable[[Any], Any], a: Interval) -> Interval:
    """Apply one of mpmath's functions, which take a single interval, to an array of them.

    The boxes of a branch and bound share most of their sides, so each side is evaluated once.
    """
    sides, positions = np.unique(a.lower + 1j * a.upper, return_inverse=True)
    ends = np.array([_by_mpmath(function, side.real, side.imag) for side in sides.tolist()])
    return Interval(ends[positions, 0], ends[positions, 1])


@lru_cache(maxsize=2**14)
def _by_mpmath(function: Callable[[Any], Any], lower: float, upper: float) -> tuple[float, float]:
    """Enclose the function over one interval. The ends are NaN if it may be infinite there."""
    if math.isfinite(lower) and math.isfinite(upper):
        result = function(_MPMATH.mpf([lower, upper])) * _WIDENING
        if result.a > -1e300 and result.b < 1e300:
            below, above = float(result.a), float(result.b)
            return (
                below if below <= result.a else math.nextafter(below, -math.inf),
                above if above >= result.b else math.nextafter(above, math.inf),
            )
    return math.nan, math.nan


_OPERATIONS: dict[np.ufunc, Callable[..., Interval]] = {
    np.add: _add,
    np.subtract: lambda a, b: a + -b,
    np.negative: lambda a: Interval(-a.upper, -a.lower),
    np.multiply: partial(_product_or_quotient, np.multiply),
    np.divide: _divide,
    np.matmul: _matmul,
    np.power: _power,
    np.sqrt: _sqrt,
    np.absolute: _absolute,
    np.maximum: lambda a, b: Interval(np.maximum(a.lower, b.lower), np.maximum(a.upper, b.upper)),
    np.exp: lambda a: _elementary(_MPMATH.exp, a).intersection(_range_of_exp(a)),
    np.log: lambda a: _elementary(_MPMATH.log, _only_if(a.lower > 0, a)),
    np.sin: lambda a: _elementary(_MPMATH.sin, a).intersection(Interval(-1, 1)),
    np.cos: lambda a: _elementary(_MPMATH.cos, a).intersection(Interval(-1, 1)),
    np.tan: partial(_elementary, _MPMATH.tan),
    np.arctan: partial(_elementary, lambda x: _MPMATH.atan2(x, 1)),
    np.tanh: _tanh,
}
