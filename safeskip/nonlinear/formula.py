"""A function as a list of elementary operations, to evaluate on numbers or on intervals."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from safeskip.nonlinear.intervals import Interval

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

_QUICKER: dict[np.ufunc, Callable[..., Any]] = {  # on single numbers, by ten times
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
}


class Operation(NamedTuple):
    """Each operand is a constant, or if an int, the place of an earlier value."""

    function: np.ufunc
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
            for k, outer in zip(
                operands, DERIVATIVES[function](values[place], *given), strict=True
            ):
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
