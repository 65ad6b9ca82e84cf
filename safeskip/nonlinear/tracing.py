"""From a user's Python function to its formula: it is called once, on symbols."""

import numbers
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from safeskip.arrays import Array
from safeskip.errors import InputError
from safeskip.nonlinear.formula import DERIVATIVES, Formula, Operation

_BRANCHES = (
    "it branches on the state, the input or a parameter. Write it without comparisons: "
    "np.abs, np.minimum, np.maximum, np.clip and np.tanh can be bounded"
)
_NEEDS_A_FLOAT = (
    "it turns the state, the input or a parameter into a plain number. Use numpy's functions in "
    "place of math's, and return a list in place of filling an array of floats"
)
_NO_LINALG = "of np.linalg, only the norm can be. Write the inverse out, as by Cramer's rule"
_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)

_COMPOSED: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "fabs": abs,
    "float_power": lambda a, b: a**b,
    "minimum": lambda a, b: -np.maximum(-a, -b),
    "fmin": np.minimum,
    "fmax": np.maximum,
    "clip": lambda a, least, greatest: np.minimum(np.maximum(a, least), greatest),
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    "sinh": lambda a: (np.exp(a) - np.exp(-a)) / 2,
    "cosh": lambda a: (np.exp(a) + np.exp(-a)) / 2,
    "arctan2": lambda y, x: 2 * np.arctan(y / (np.hypot(x, y) + x)),
    "arcsin": lambda a: np.arctan(a / np.sqrt(1 - a**2)),
    "arccos": lambda a: np.pi / 2 - np.arcsin(a),
    "exp2": lambda a: 2**a,
    "expm1": lambda a: np.exp(a) - 1,
    "log1p": lambda a: np.log(1 + a),
    "log2": lambda a: np.log(a) / np.log(2),
    "log10": lambda a: np.log(a) / np.log(10),
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * (np.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * (180 / np.pi)),
}


class _UnboundableError(Exception):
    """Why the function has no formula."""


def trace(f: Callable[..., Any], states: int, inputs: int, parameters: Sequence[str]) -> Formula:
    """The formula of f(x, u, **parameters), whose variables are in that order."""
    if not callable(f):
        raise InputError(f"f must be a function f(x, u, **parameters), not a {type(f).__name__}")
    count = states + inputs + len(parameters)
    places: dict[Any, int] = {j: j for j in range(count)}
    x, u, p = np.split(
        _array([_Symbol(places, j) for j in range(count)]), [states, states + inputs]
    )
    try:
        result = f(x, u, **dict(zip(parameters, p, strict=True)))
        outputs = tuple(map(_operand, _flat(result)))
    except Exception as error:
        raise InputError(_explained(error)) from None
    if len(outputs) != states:
        raise InputError(f"f must return {states} values, as X has, but returns {len(outputs)}")
    operations = {place: key[0] for key, place in places.items() if place >= count}
    return Formula(count, operations, outputs)


def require_same(
    f: Callable[..., Any], formula: Formula, points: Array, parameters: Sequence[str]
) -> None:
    """Refuses an f that treats numbers otherwise than symbols. Each row holds all the variables."""
    inputs_end = formula.variables - len(parameters)
    expected = np.array([formula(point) for point in points])
    for point, values in zip(points, expected, strict=True):
        x, u, p = np.split(point.copy(), [len(values), inputs_end])
        try:
            found = np.array(_flat(f(x, u, **dict(zip(parameters, p, strict=True)))), dtype=float)
            is_same = (np.abs(found - values) <= 1e-9 * (1 + np.abs(expected).max(axis=0))).all()
        except Exception:
            is_same = False
        if not is_same:
            raise InputError(
                "f cannot be bounded: it gives other results for numbers than for symbols. It may "
                "not draw random numbers, keep a state or test types: put what varies in W or in "
                "a parameter"
            )


class _Symbol(NDArrayOperatorsMixin):
    """A value that depends on the variables. What is done to it is noted in `places`."""

    def __init__(self, places: dict[Any, int], place: int) -> None:
        self.places, self.place = places, place

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if isinstance(options.get("out", [None])[0], _Symbol):  # `a += b` makes a new value.
            del options["out"]
        return _elementwise(ufunc, method, operands, options)

    def __getattr__(self, name: str) -> Any:
        """For a plain array of objects, np.sin calls each one's `sin`."""
        if not isinstance(getattr(np, name, None), np.ufunc):
            raise AttributeError(f"a number has no attribute {name!r} that can be bounded")
        return partial(getattr(np, name), self)

    def __bool__(self) -> NoReturn:
        raise _UnboundableError(_BRANCHES)

    def __float__(self) -> NoReturn:
        raise _UnboundableError(_NEEDS_A_FLOAT)

    __int__ = __index__ = __float__


class _Symbols(np.ndarray):
    """An array of them. A plain one would compare its members to find a maximum."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *operands: Any, **options: Any) -> Any:
        return _elementwise(ufunc, method, operands, options)


def _array(values: Any) -> Any:
    return np.asarray(values, dtype=object).view(_Symbols)


def _elementwise(ufunc: np.ufunc, method: str, operands: Any, options: dict[str, Any]) -> Any:
    def plain(values: Any) -> tuple[Any, ...]:
        return tuple(np.asarray(value, dtype=object) for value in values)

    if "out" in options:
        if any(array.dtype != object for array in options["out"]):
            raise _UnboundableError(_NEEDS_A_FLOAT)
        options["out"] = plain(options["out"])
    if ufunc.signature is None and method == "__call__":
        ufunc = np.frompyfunc(partial(_applied, ufunc), ufunc.nin, 1)
    result = getattr(ufunc, method)(*plain(operands), **options)
    return _array(result) if isinstance(result, np.ndarray) else result


def _applied(ufunc: np.ufunc, *operands: Any) -> Any:
    symbols = [operand for operand in operands if isinstance(operand, _Symbol)]
    if not symbols:
        return ufunc(*operands)
    if ufunc in _COMPARISONS:
        raise _UnboundableError(_BRANCHES)
    if ufunc.__name__ in _COMPOSED:
        return _COMPOSED[ufunc.__name__](*operands)
    if ufunc not in DERIVATIVES:
        raise _UnboundableError(
            f"np.{ufunc.__name__} is not among the continuous functions that can be bounded. "
            "For v² sign(v) write v * abs(v), and for a jump use np.tanh or a parameter"
        )
    if ufunc is np.power and isinstance(operands[1], _Symbol):
        return np.exp(operands[1] * np.log(operands[0]))
    if ufunc is np.multiply and operands[0] is operands[1]:  # A square is never negative.
        return operands[0] ** 2
    given, places = tuple(map(_operand, operands)), symbols[0].places
    key = Operation(ufunc, given), tuple(map(type, given))  # The place 1 is not the constant 1.0.
    return _Symbol(places, places.setdefault(key, len(places)))


def _operand(value: Any) -> int | float:
    if isinstance(value, _Symbol):
        return value.place
    if not isinstance(value, numbers.Real):
        raise _UnboundableError(f"it gives {value!r} where a real number is needed")
    return float(value)


def _flat(result: Any) -> list[Any]:
    """[x[1], u] is taken as it is meant, although u is an array."""
    if isinstance(result, np.ndarray):
        return result.ravel().tolist()
    if isinstance(result, list | tuple):
        return [value for part in result for value in _flat(part)]
    return [result]


def _explained(error: BaseException) -> str:
    """One message, with the user's line."""
    folders = Path(__file__).parent, Path(np.__file__).parent
    lines = [
        f" at `{frame.line}` ({Path(frame.filename).name}, line {frame.lineno})"
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.line and not any(map(Path(frame.filename).is_relative_to, folders))
    ]
    where = lines[-1] if lines else ""
    for cause in (error, error.__cause__):
        if isinstance(cause, _UnboundableError):
            return f"f cannot be bounded{where}: {cause}"
    if "linalg" in traceback.extract_tb(error.__traceback__)[-1].filename:
        return f"f cannot be bounded{where}: {_NO_LINALG}"
    return (
        f"f(x, u, **parameters) fails{where} when it is called with symbols, to be bounded: "
        f"{type(error).__name__}: {error}. It may use arithmetic and numpy's elementary functions"
    )
