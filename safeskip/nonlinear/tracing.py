"""Tracing: a user's Python function is called on symbols, which record its formula.

A bound on the formula is a bound on the function only if the two are the same. Three checks see to
that. An operation that cannot be bounded is refused by an exception, and the refusal is recorded
first, so catching it does not help. Any other exception that f catches for symbols, but does not
meet for numbers, is a refusal too. At last, `require_agreement` compares f with the formula at
sample points.
"""

import contextlib
import inspect
import linecache
import numbers
import sys
import traceback
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from types import CodeType, FrameType
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from safeskip.arrays import Array
from safeskip.errors import InputError
from safeskip.nonlinear.formula import DERIVATIVES, Formula, LookupTable, Operand, Operation
from safeskip.nonlinear.intervals import Interval

_BRANCHES = (
    "it branches on the state, the input or a parameter. Write it without comparisons: np.abs, "
    "np.minimum, np.maximum, np.clip, np.interp and np.tanh can be bounded. Apply them to single "
    "numbers, or to arrays computed from x and u, but not to a list or to np.array([...])"
)
_NEEDS_A_FLOAT = (
    "it turns the state, the input or a parameter into a plain number. Use numpy's functions in "
    "place of math's, and return a list in place of filling an array of floats"
)
_NO_LINALG = "of np.linalg, only the norm can be. Write the inverse out, as by Cramer's rule"
_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)


def _inexact(constant: float, symbol: Any) -> Any:
    """Return a rounded constant as an expression whose interval holds the exact constant.

    The expression is a sum, so its interval reaches one float to each side.
    """
    return 0 * symbol + constant


_COMPOSITIONS: dict[str, Callable[..., Any]] = {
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
    "arccos": lambda a: _inexact(np.pi / 2, a) - np.arcsin(a),
    "exp2": lambda a: 2**a,
    "expm1": lambda a: np.exp(a) - 1,
    "log1p": lambda a: np.log(1 + a),
    "log2": lambda a: np.log(a) / _inexact(np.log(2), a),
    "log10": lambda a: np.log(a) / _inexact(np.log(10), a),
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * _inexact(np.pi / 180, a)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * _inexact(180 / np.pi, a)),
}
"""numpy's functions that are written in terms of the elementary operations, by name."""


def trace(
    f: Callable[..., Any], states: int, inputs: int, parameters: Sequence[str], point: Array
) -> Formula:
    """Record the formula of f(x, u, **parameters), whose variables are in that order.

    `point` holds a typical value of each variable. f is called there first, to learn which
    exceptions it catches when it is given numbers.

    Raises InputError, with the user's line, if f does anything that cannot be bounded.
    """
    if not callable(f):
        raise InputError(f"f must be a function f(x, u, **parameters), not a {type(f).__name__}")
    with (
        warnings.catch_warnings(action="ignore"),
        contextlib.suppress(Exception),
        _watching_exceptions() as for_numbers,
    ):
        _call(f, point.copy(), states, parameters)

    count = states + inputs + len(parameters)
    tape = _Tape(count)
    symbols = _symbol_array([_Symbol(tape, index) for index in range(count)])
    try:
        with _watching_exceptions() as for_symbols:
            results = _call(f, symbols, states, parameters)
        outputs = tuple(map(tape.operand, results))
    except Exception as error:
        raise InputError(tape.refusal or _failure_message(error)) from None
    if tape.refusal:
        raise InputError(f"{tape.refusal}. Catching this error in f would hide a part of f")
    for origin, caught in for_symbols.items():
        if len(caught) > len(for_numbers.get(origin, ())):
            raise InputError(
                f"{_failure_message(caught[0])}. Catching this error in f would hide a part of f"
            )
    if len(outputs) != states:
        raise InputError(f"f must return {states} values, as X has, but returns {len(outputs)}")
    return Formula(count, tape.operations, outputs)


def require_agreement(
    f: Callable[..., Any],
    formula: Formula,
    points: Array,
    parameters: Sequence[str],
    tolerances: Array,
) -> None:
    """Raise InputError unless f agrees with its formula at each row of `points`.

    `tolerances` holds the difference that is allowed in each output, in that output's unit.
    """

    def agrees(point: Array) -> bool:
        try:
            found = np.array(_call(f, point.copy(), len(tolerances), parameters), dtype=float)
        except Exception:
            return False
        if found.shape != tolerances.shape:
            return False
        if (np.abs(found - formula(point)) <= tolerances).all():
            return True
        # The formula may round worse than f, as exp(a) − 1 does beside np.expm1(a).
        exact = Interval.joined(*map(Interval.of, formula(Interval.of(point))))
        return bool((np.maximum(exact.lower - found, found - exact.upper) <= tolerances).all())

    if not all(map(agrees, points)):
        raise InputError(
            "f cannot be bounded: it gives other results for numbers than for symbols. It may "
            "not draw random numbers, keep a state or test types: put what varies in W or in "
            "a parameter"
        )


def _call(
    f: Callable[..., Any], variables: Any, states: int, parameters: Sequence[str]
) -> list[Any]:
    """Call f on one vector of all its variables, and return its results as a flat list."""
    x, u, values = np.split(variables, [states, len(variables) - len(parameters)])
    return _flattened(f(x, u, **dict(zip(parameters, values, strict=True))))


def _flattened(result: Any) -> list[Any]:
    """Return the entries of a nested result as a flat list.

    So f may return [x[1], u] although u is an array.
    """
    if isinstance(result, np.ndarray):
        return result.ravel().tolist()
    if isinstance(result, list | tuple):
        return [value for part in result for value in _flattened(part)]
    return [result]


class _RefusalError(Exception):
    """Stops f at an operation that cannot be bounded."""


_OPEN_TAPES: "weakref.WeakValueDictionary[uuid.UUID, _Tape]" = weakref.WeakValueDictionary()


def _open_tape(key: uuid.UUID) -> "_Tape":
    return _OPEN_TAPES[key]


class _Tape:
    """The record of the operations that the user's f performs on symbolic arguments in one call.

    It also keeps the reason for the first operation that could not be bounded.
    """

    def __init__(self, variables: int) -> None:
        self.operations: dict[int, Operation] = {}
        self.refusal: str | None = None
        self._variables = variables
        self._indices: dict[Any, int] = {}
        self._key = uuid.uuid4()
        _OPEN_TAPES[self._key] = self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle this record by reference, so that a symbol that f copies still writes to it."""
        return _open_tape, (self._key,)

    def record(self, function: np.ufunc | LookupTable, *arguments: Any) -> "_Symbol":
        """Record an operation, only once if it is repeated, and return the symbol of its result."""
        operation = Operation(function, tuple(map(self.operand, arguments)))
        key = operation, tuple(map(type, operation.operands))  # The index 1 is not the number 1.0.
        index = self._indices.setdefault(key, self._variables + len(self._indices))
        self.operations[index] = operation
        return _Symbol(self, index)

    def operand(self, value: Any) -> Operand:
        """Return a value as an operand of the formula: a symbol's index, or a constant's float."""
        if isinstance(value, _Symbol):
            if value.tape is not self:
                self.refuse("it keeps a state from an earlier call")
            return value.index
        if not isinstance(value, numbers.Real):
            self.refuse(f"it gives {value!r} where a real number is needed")
        return float(value)

    def note_refusal(self, reason: str) -> None:
        """Record why f cannot be bounded, so that tracing fails whatever f does from here on."""
        where = _users_line(list(traceback.walk_stack(inspect.currentframe()))[::-1])
        self.refusal = self.refusal or f"f cannot be bounded{where}: {reason}"

    def refuse(self, reason: str) -> NoReturn:
        """Record why f cannot be bounded, and raise an exception that stops f."""
        self.note_refusal(reason)
        raise _RefusalError(reason)


class _Symbol(NDArrayOperatorsMixin):
    """A symbolic number that the user's f is given, or computes, while its formula is recorded.

    Each operation on it is added to that record, which is its `tape`.
    """

    shape, ndim, size = (), 0, 1

    def __init__(self, tape: _Tape, index: int) -> None:
        self.tape, self.index = tape, index

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if isinstance(options.get("out", [None])[0], _Symbol):  # `a += b` makes a new value.
            del options["out"]
        return _apply_to_arrays(ufunc, method, operands, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _apply_array_function(function, arguments, options)

    def clip(self, *limits: Any, **options: Any) -> Any:
        """Record the clipping of this symbol to the limits. np.clip calls this method."""
        return _symbol_array(self).clip(*limits, **options)

    def __getattr__(self, name: str) -> Any:
        """Return a numpy function as a method of this symbol.

        numpy needs this: on a plain array of objects, np.sin calls the method `sin` of each.
        """
        if isinstance(getattr(np, name, None), np.ufunc):
            return partial(getattr(np, name), self)
        # `hasattr` and `getattr` would swallow the error below without a trace.
        is_public = not name.startswith("_") and hasattr(np.float64, name)
        if is_public and (frame := inspect.currentframe()) and _is_users(frame.f_back):
            self.tape.note_refusal(f"it uses the attribute {name!r} of a number")
        raise AttributeError(f"a number has no attribute {name!r} that can be bounded")

    def __bool__(self) -> NoReturn:
        self.tape.refuse(_BRANCHES)

    def __float__(self) -> NoReturn:
        self.tape.refuse(_NEEDS_A_FLOAT)

    __int__ = __index__ = __float__


class _SymbolArray(np.ndarray):
    """An array of symbols, on which numpy's functions are recorded in the formula.

    A plain array of objects would not do, because it compares its entries to find a maximum.
    """

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *operands: Any, **options: Any) -> Any:
        return _apply_to_arrays(ufunc, method, operands, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _apply_array_function(function, arguments, options)


def _symbol_array(values: Any) -> Any:
    return np.asarray(values, dtype=object).view(_SymbolArray)


def _tape_of(*arrays: Any) -> _Tape | None:
    """Return the record of operations of these arrays' first symbol, or None if they hold none."""
    entries = (entry for array in arrays for entry in np.asarray(array, dtype=object).flat)
    return next((entry.tape for entry in entries if isinstance(entry, _Symbol)), None)


def _apply_to_arrays(ufunc: np.ufunc, method: str, operands: Any, options: dict[str, Any]) -> Any:
    """Apply one of numpy's universal functions to arrays that may hold symbols."""

    def plain(arrays: Any) -> tuple[Any, ...]:
        return tuple(np.asarray(array, dtype=object) for array in arrays)

    if "out" in options:
        if all(array.dtype == object for array in options["out"]):
            options["out"] = plain(options["out"])
        elif tape := _tape_of(*operands):
            tape.refuse(_NEEDS_A_FLOAT)
    if ufunc.signature is None and method == "__call__":
        ufunc = np.frompyfunc(partial(_apply_to_numbers, ufunc), ufunc.nin, 1)
    result = getattr(ufunc, method)(*plain(operands), **options)
    return _symbol_array(result) if isinstance(result, np.ndarray) else result


def _apply_to_numbers(ufunc: np.ufunc, *operands: Any) -> Any:
    """Apply one of numpy's universal functions to single symbols and constants."""
    tape = _tape_of(*operands)
    if tape is None:
        return ufunc(*operands)
    if ufunc in _COMPARISONS:
        tape.refuse(_BRANCHES)
    if ufunc.__name__ in _COMPOSITIONS:
        return _COMPOSITIONS[ufunc.__name__](*operands)
    if ufunc not in DERIVATIVES:
        tape.refuse(
            f"np.{ufunc.__name__} is not among the continuous functions that can be bounded. "
            "For v² sign(v) write v * abs(v), and for a jump use np.tanh or a parameter"
        )
    if ufunc is np.power and isinstance(operands[1], _Symbol):
        base, exponent = operands
        base = base if isinstance(base, _Symbol) else _inexact(base, exponent)
        return np.exp(exponent * np.log(base))
    if ufunc is np.multiply and operands[0] is operands[1]:  # A square is never negative.
        return operands[0] ** 2
    return tape.record(ufunc, *operands)


def _apply_array_function(function: Any, arguments: Any, options: Any) -> Any:
    """Record np.interp, and leave numpy's other functions to their own implementation."""
    if function is np.interp:
        return _interp(*arguments, **options)
    result = np.empty(0).__array_function__(function, (np.ndarray,), arguments, options)
    holds_objects = type(result) is np.ndarray and result.dtype == object
    return _symbol_array(result) if holds_objects else result


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """Record np.interp on symbols in the formula. Only a table without jumps is accepted."""
    tape = _tape_of(x, xp, fp, left, right, period)
    if tape is None:
        x, xp, fp = (np.array(part, dtype=float) for part in (x, xp, fp))
        return np.interp(x, xp, fp, left, right, period)
    if period is not None:
        tape.refuse("np.interp is given a period. Repeat the table over the range that is needed")
    if _tape_of(xp):
        tape.refuse(
            "the breakpoints of np.interp depend on the state, the input or a parameter. Keep "
            "them constant, and shift or scale its first argument"
        )
    breakpoints, values = np.array(xp, dtype=float), np.asarray(fp, dtype=object)
    if breakpoints.ndim != 1 or not breakpoints.size or values.shape != breakpoints.shape:
        tape.refuse("np.interp needs a list of breakpoints, and one value for each")
    if not np.isfinite(breakpoints).all() or not (np.diff(breakpoints) > 0).all():
        tape.refuse("the breakpoints of np.interp must be finite, and must increase strictly")
    for beyond, end in ((left, values[0]), (right, values[-1])):
        if beyond is not None and beyond is not end and (_tape_of(beyond, end) or beyond != end):
            tape.refuse("`left` or `right` makes np.interp jump at the end of its table")

    def look_up(entries: Any, argument: Any) -> Any:
        entries = np.array(entries, dtype=float)
        if not np.isfinite(entries).all():
            tape.refuse("the values of np.interp must be finite")
        table = LookupTable(breakpoints, entries)
        return tape.record(table, argument) if isinstance(argument, _Symbol) else table(argument)

    def interpolate(argument: Any) -> Any:
        if _tape_of(values) is None:
            return look_up(values, argument)
        # The result is linear in the values, and each value's weight is a table of constants.
        units = np.eye(len(values))
        return sum(value * look_up(units[i], argument) for i, value in enumerate(values))

    result = np.frompyfunc(interpolate, 1, 1)(np.asarray(x, dtype=object))
    return _symbol_array(result) if isinstance(result, np.ndarray) else result


@contextlib.contextmanager
def _watching_exceptions() -> Iterator[dict[tuple[CodeType, int, type], list[BaseException]]]:
    """Collect the exceptions that reach the user's code, caught or not, by place and by type."""
    seen: dict[tuple[CodeType, int, type], list[BaseException]] = {}

    def watch(frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception":
            kind, error, stack = details
            origin = frame.f_code, frame.f_lasti, kind
            seen.setdefault(origin, []).append(error.with_traceback(stack))
        return watch if _is_users(frame) else None

    debugger = sys.gettrace()
    sys.settrace(watch)
    try:
        yield seen
    finally:
        sys.settrace(debugger)


def _is_users(frame: FrameType | None) -> bool:
    """Return whether a frame runs code outside the tracer, numpy, scipy and Python's library."""
    if frame is None or frame.f_globals is globals():
        return False
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package not in ("numpy", "scipy") and package not in sys.stdlib_module_names


def _users_line(frames: Sequence[tuple[FrameType, int]]) -> str:
    """Return the part of a message that quotes the innermost line of the user's code.

    `frames` are ordered from the outermost to the innermost.
    """
    where = ""
    for frame, number in frames:
        if frame.f_code is trace.__code__:  # The frames so far are those of the tracer's callers.
            where = ""
        file = frame.f_code.co_filename
        if _is_users(frame) and (line := linecache.getline(file, number).strip()):
            where = f" at `{line}` ({Path(file).name}, line {number})"
    return where


def _failure_message(error: BaseException) -> str:
    """Return the message for an exception that f raised when it was called with symbols."""
    frames = list(traceback.walk_tb(error.__traceback__))
    where = _users_line(frames)
    if frames and "linalg" in frames[-1][0].f_code.co_filename:
        return f"f cannot be bounded{where}: {_NO_LINALG}"
    return (
        f"f(x, u, **parameters) fails{where} when it is called with symbols, to be bounded: "
        f"{type(error).__name__}: {error}. It may use arithmetic and numpy's elementary functions"
    )
