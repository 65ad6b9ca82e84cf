"""A function as a list of elementary operations, evaluated on numbers or on intervals.

On intervals it also gives bounds on its derivatives, by forward-mode automatic differentiation.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.nonlinear.intervals import Interval

Operand = int | float
"""An argument of an operation in a formula.

An int is the index of a variable or of an earlier result. A float is a constant.
"""

Slopes = dict[int, Interval]
"""Bounds on the partial derivatives, by the variable's index. A missing derivative is zero."""


def _slope_of_maximum(a: Interval, b: Interval) -> Interval:
    """Enclose the derivative of max(a, b) with respect to a. Where a may equal b, it is [0, 1]."""
    return Interval(a.lower > b.upper, a.upper >= b.lower)


def _slope_of_power(a: Interval, exponent: Interval) -> Interval:
    """Enclose the derivative of a power with a constant exponent, with respect to its base."""
    is_integer = float(exponent.lower).is_integer()
    return exponent * a ** (exponent.lower - 1 if is_integer else exponent - 1)


DERIVATIVES: dict[np.ufunc, Callable[..., Sequence[Any]]] = {
    np.add: lambda y, a, b: (1, 1),
    np.subtract: lambda y, a, b: (1, -1),
    np.negative: lambda y, a: (-1,),
    np.multiply: lambda y, a, b: (b, a),
    np.divide: lambda y, a, b: (1 / b, -y / b),
    np.power: lambda y, a, exponent: (_slope_of_power(a, exponent), 0),
    np.sqrt: lambda y, a: (0.5 / y,),
    np.absolute: lambda y, a: (2 * _slope_of_maximum(a, -a) - 1,),
    np.maximum: lambda y, a, b: (_slope_of_maximum(a, b), _slope_of_maximum(b, a)),
    np.exp: lambda y, a: (y,),
    np.log: lambda y, a: (1 / a,),
    np.sin: lambda y, a: (np.cos(a),),
    np.cos: lambda y, a: (-np.sin(a),),
    np.tan: lambda y, a: (1 + y**2,),
    np.arctan: lambda y, a: (1 / (1 + a**2),),
    np.tanh: lambda y, a: (1 - y**2,),
}
"""The elementary operations, all of which are continuous.

Each maps its result y and its operands to the derivative of y with respect to each operand.
"""

_PYTHON_OPERATORS: dict[object, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
}
"""Python's operators in place of numpy's functions, as they are ten times as fast on scalars."""


@dataclass(frozen=True, eq=False)
class LookupTable:
    """np.interp's function: linear between increasing breakpoints, and constant beyond them.

    Segment i ends at breakpoint i. The first and the last segment are the constant ones.
    """

    breakpoints: Array
    values: Array

    def __call__(self, argument: Any) -> Any:
        """Return the table's value at a number or an array, or enclose it over an interval."""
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
        """Enclosures of the table's slope on each of its linear segments."""
        breakpoints, values = Interval.of(self.breakpoints), Interval.of(self.values)
        between = (values[1:] - values[:-1]) / (breakpoints[1:] - breakpoints[:-1])
        return Interval.joined(Interval.of(0.0), between, Interval.of(0.0))

    def _segments_touched(self, argument: Interval) -> tuple[Indices, Indices]:
        """Return the first and the last linear segment of the table that each interval touches."""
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
    """Return the smallest interval that holds `entries[start:stop]`, for each start and stop.

    The result for an empty slice is meaningless.
    """
    cuts, padded = np.stack([starts, stops], axis=-1).ravel(), Interval.joined(entries, entries[0])
    return Interval(
        np.minimum.reduceat(padded.lower, cuts)[::2].reshape(np.shape(starts)),
        np.maximum.reduceat(padded.upper, cuts)[::2].reshape(np.shape(starts)),
    )


class Operation(NamedTuple):
    """One step of a formula: an elementary function and what it is applied to."""

    function: np.ufunc | LookupTable
    operands: tuple[Operand, ...]


@dataclass(frozen=True)
class Formula:
    """A function of several variables, as a sequence of elementary operations.

    Every value has an index. The variables come first, and then the result of each operation.
    """

    variables: int
    """The number of variables."""
    operations: dict[int, Operation]
    """The operations in the order of evaluation, each under the index of its result."""
    outputs: tuple[Operand, ...]
    """The values that the function returns."""

    def __call__(self, variables: Any) -> list[Any]:
        """Evaluate the outputs, for variables that are numbers, arrays or intervals."""
        values = self._evaluate(variables)
        return [values[k] if type(k) is int else k for k in self.outputs]

    def output(self, number: int) -> "Formula":
        """Return the formula of one output, without the operations that it does not need."""
        output = self.outputs[number]
        needed = {output} if type(output) is int else set()
        for index, operation in reversed(self.operations.items()):
            if index in needed:
                needed |= {k for k in operation.operands if type(k) is int}
        kept = {index: step for index, step in self.operations.items() if index in needed}
        return Formula(self.variables, kept, (output,))

    def with_slopes(self, boxes: Interval) -> tuple[Interval, Slopes]:
        """Enclose the first output and its partial derivatives over each box `boxes[:, i]`."""
        output = self.outputs[0]
        if type(output) is not int:
            return Interval.of(output), {}
        values = self._evaluate(boxes)
        slopes = {j: {j: Interval.of(1.0)} for j in range(self.variables)}
        for index, (function, operands) in self.operations.items():
            arguments = [values[k] if type(k) is int else Interval.of(k) for k in operands]
            if isinstance(function, LookupTable):
                derivatives: Sequence[Any] = [function.slope(*arguments)]
            else:
                derivatives = DERIVATIVES[function](values[index], *arguments)
            total = slopes[index] = {}
            for k, outer in zip(operands, derivatives, strict=True):  # This is the chain rule.
                for j, inner in slopes[k].items() if type(k) is int else ():
                    total[j] = total[j] + outer * inner if j in total else outer * inner
        return values[output], slopes[output]

    def _evaluate(self, variables: Any) -> dict[int, Any]:
        """Return the values of the variables and the result of every operation, by index."""
        values = {j: variables[j] for j in range(self.variables)}
        for index, (function, operands) in self.operations.items():
            arguments = [values[k] if type(k) is int else k for k in operands]
            values[index] = _PYTHON_OPERATORS.get(function, function)(*arguments)
        return values
