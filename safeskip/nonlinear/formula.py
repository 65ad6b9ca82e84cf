"""A function as a list of elementary operations, to evaluate on numbers or on intervals."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.nonlinear.intervals import Interval

Operand = int | float
"""An int is the index of a variable or of an earlier result. A float is a constant."""

Slopes = dict[int, Interval]
"""Bounds on the partial derivatives, by variable. One that is missing is zero."""


def _where_larger(a: Interval, b: Interval) -> Interval:
    """The slope of max(a, b) in a. At a kink, it is anything between those of the two sides."""
    return Interval(a.lower > b.upper, a.upper >= b.lower)


def _slope_of_power(a: Interval, exponent: Interval) -> Interval:
    is_whole = float(exponent.lower).is_integer()
    return exponent * a ** (exponent.lower - 1 if is_whole else exponent - 1)


DERIVATIVES: dict[np.ufunc, Callable[..., Sequence[Any]]] = {
    np.add: lambda y, a, b: (1, 1),
    np.subtract: lambda y, a, b: (1, -1),
    np.negative: lambda y, a: (-1,),
    np.multiply: lambda y, a, b: (b, a),
    np.divide: lambda y, a, b: (1 / b, -y / b),
    np.power: lambda y, a, exponent: (_slope_of_power(a, exponent), 0),
    np.sqrt: lambda y, a: (0.5 / y,),
    np.absolute: lambda y, a: (2 * _where_larger(a, -a) - 1,),
    np.maximum: lambda y, a, b: (_where_larger(a, b), _where_larger(b, a)),
    np.exp: lambda y, a: (y,),
    np.log: lambda y, a: (1 / a,),
    np.sin: lambda y, a: (np.cos(a),),
    np.cos: lambda y, a: (-np.sin(a),),
    np.tan: lambda y, a: (1 + y**2,),
    np.arctan: lambda y, a: (1 / (1 + a**2),),
    np.tanh: lambda y, a: (1 - y**2,),
}
"""The elementary operations, each with the derivatives of its result y. All are continuous."""

_QUICKER: dict[object, Callable[..., Any]] = {  # on single numbers, by ten times
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
}


@dataclass(frozen=True, eq=False)
class LookupTable:
    """np.interp's function: linear between increasing breakpoints, and constant beyond them.

    Segment i ends at breakpoint i. The first and the last segment are the constant ones.
    """

    breakpoints: Array
    values: Array

    def __call__(self, argument: Any) -> Any:
        """The value at a number or an array, or an enclosure of the values over an interval."""
        if not isinstance(argument, Interval):
            return np.interp(argument, self.breakpoints, self.values)
        # The extremes lie at the interval's ends, or at the breakpoints inside it.
        at_ends = self._enclose_at(argument.lower).hull(self._enclose_at(argument.upper))
        first, last = self._segments_touched(argument)
        inside = _hull_of_slices(Interval.of(self.values), first, last)
        return Interval.where(first < last, at_ends.hull(inside), at_ends)

    def slope(self, argument: Interval) -> Interval:
        """Enclose the slopes over an interval. A breakpoint has the slopes of both its sides."""
        first, last = self._segments_touched(argument)
        slopes = _hull_of_slices(self._slopes, first, last + 1)
        return Interval.where(argument.lower <= argument.upper, slopes, np.nan)

    @cached_property
    def _slopes(self) -> Interval:
        """The slope of each segment."""
        breakpoints, values = Interval.of(self.breakpoints), Interval.of(self.values)
        between = (values[1:] - values[:-1]) / (breakpoints[1:] - breakpoints[:-1])
        return Interval.joined(Interval.of(0.0), between, Interval.of(0.0))

    def _segments_touched(self, argument: Interval) -> tuple[Indices, Indices]:
        """The first and the last segment that have a point in common with each interval."""
        first = np.searchsorted(self.breakpoints, argument.lower, side="left")
        return first, np.searchsorted(self.breakpoints, argument.upper, side="right")

    def _enclose_at(self, points: Array) -> Interval:
        """Enclose the exact value at each point. At a breakpoint it is the table's own value."""
        breakpoints, values = self.breakpoints, self.values
        points = np.clip(points, breakpoints[0], breakpoints[-1])
        start = np.searchsorted(breakpoints, points, side="right") - 1
        end = np.where(points > breakpoints[start], start + 1, start)
        line = values[start] + self._slopes[start + 1] * (Interval.of(points) - breakpoints[start])
        return line.intersection(Interval.of(values[start]).hull(values[end]))


def _hull_of_slices(entries: Interval, starts: Indices, stops: Indices) -> Interval:
    """The hull of `entries[start:stop]` for each pair. That of an empty slice is meaningless."""
    cuts, padded = np.stack([starts, stops], axis=-1).ravel(), Interval.joined(entries, entries[0])
    return Interval(
        np.minimum.reduceat(padded.lower, cuts)[::2].reshape(np.shape(starts)),
        np.maximum.reduceat(padded.upper, cuts)[::2].reshape(np.shape(starts)),
    )


class Operation(NamedTuple):
    """Each operand is a constant, or if an int, the place of an earlier value."""

    function: np.ufunc | LookupTable
    operands: tuple[int | float, ...]


@dataclass(frozen=True)
class Formula:
    """The values are the variables, and then each operation's result. Some are the outputs."""

    variables: int
    operations: dict[int, Operation]
    """By the place of the result, in order."""
    outputs: tuple[int | float, ...]

    def __call__(self, variables: Any) -> list[Any]:
        """The outputs, for variables that are numbers, arrays or intervals."""
        values = self._values(variables)
        return [values[k] if type(k) is int else k for k in self.outputs]

    def output(self, index: int) -> "Formula":
        """The formula of one output alone."""
        needed = {k for k in [self.outputs[index]] if type(k) is int}
        for place, operation in reversed(self.operations.items()):
            if place in needed:
                needed |= {k for k in operation.operands if type(k) is int}
        kept = {place: step for place, step in self.operations.items() if place in needed}
        return Formula(self.variables, kept, (self.outputs[index],))

    def with_slopes(self, boxes: Interval) -> tuple[Interval, Slopes]:
        """Bounds on the first output and its derivatives, over each box `boxes[:, i]`."""
        values = self._values(boxes)
        slopes = {j: {j: Interval.of(1.0)} for j in range(self.variables)}
        for place, (function, operands) in self.operations.items():
            given = [values[k] if type(k) is int else Interval.of(k) for k in operands]
            total = slopes[place] = {}
            if isinstance(function, LookupTable):
                outers: Sequence[Any] = [function.slope(*given)]
            else:
                outers = DERIVATIVES[function](values[place], *given)
            for k, outer in zip(operands, outers, strict=True):
                for j, inner in slopes[k].items() if type(k) is int else ():
                    total[j] = total[j] + outer * inner if j in total else outer * inner
        result = self.outputs[0]
        return (
            (values[result], slopes[result]) if type(result) is int else (Interval.of(result), {})
        )

    def _values(self, variables: Any) -> dict[int, Any]:
        values = {j: variables[j] for j in range(self.variables)}
        for place, (function, operands) in self.operations.items():
            given = [values[k] if type(k) is int else k for k in operands]
            values[place] = _QUICKER.get(function, function)(*given)
        return values
