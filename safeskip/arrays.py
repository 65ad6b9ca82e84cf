"""Array types, and the conversion of users' values to arrays of a known shape.

Polytopes, systems and sets are built from these read-only arrays, and derive from `Immutable`, so
that nothing a certificate depends on can change after it was checked. In each conversion, `name` is
what an error message calls the value.
"""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safeskip.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
EPS = float(np.finfo(float).eps)


def frozen(name: str, value: ArrayLike, *shape: int | None, infinite: bool = False) -> Array:
    """Return a read-only copy of `value` with this shape, in which None stands for any length.

    A vector may be given as a row or as a column, and a matrix may be sparse. Raise InputError for
    another shape, for NaN, and for infinity unless `infinite` allows it.
    """
    array = numbers(name, value, len(shape))
    if array.ndim == 2 and 1 in array.shape and not _has_shape(array, shape):
        reoriented = array.ravel() if len(shape) == 1 else array.T.copy()
        array = reoriented if _has_shape(reoriented, shape) else array
    if not _has_shape(array, shape):
        expected = " × ".join("n" if length is None else str(length) for length in shape)
        actual = " × ".join(map(str, array.shape))
        raise InputError(f"{name} must have shape {expected}, not {actual}")
    if infinite and np.isnan(array).any():
        raise InputError(f"{name} must hold numbers or infinity, but holds NaN")
    if not infinite and not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    array.flags.writeable = False
    return array


def numbers(name: str, value: Any, axes: int = 0) -> Array:
    """Return `value` as a dense float array with at least `axes` dimensions.

    The array is a copy. Raise InputError if `value` does not hold real numbers.
    """
    dense = value.toarray() if hasattr(value, "toarray") else value
    if isinstance(dense, np.ndarray) and dense.dtype.kind == "c" and dense.imag.any():
        raise InputError(f"{name} must hold real numbers, but holds complex ones")
    try:
        return np.array(dense, dtype=float, ndmin=axes, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, in rows of equal length") from None


def stacked(name: str, value: ArrayLike, length: int) -> Array:
    """Return `value` as one vector, shape (length,), or as several, shape (..., length).

    A single vector may be given as a column. Raise InputError for any other shape.
    """
    array = np.atleast_1d(np.asarray(value, dtype=float))
    if array.shape[-1] == length:
        return array
    if array.shape == (length, 1):
        return array[:, 0]
    raise InputError(f"{name} must be a vector of {length} numbers, not {array.shape}")


def weights(name: str, value: ArrayLike, length: int) -> Array:
    """Return one nonnegative weight per coordinate, shape (length,), or raise InputError.

    A single number is used for every coordinate.
    """
    label = f"{name} (one number, or one per coordinate)"
    array = frozen(label, value, None)
    array = frozen(label, np.repeat(array, length) if len(array) == 1 else array, length)
    if (array < 0).any():
        raise InputError(f"{name} must not be negative")
    return array


def rowwise(count: int) -> Callable[[Array, Array], Array]:
    """Return a function that multiplies `count` rows by a matrix, each row independently.

    A row's rounding error then does not depend on the other rows, which a plain matrix product does
    not promise. For a single row the plain product is the same sum, and is faster.
    """
    return np.ndarray.dot if count == 1 else np.vecmat


class Immutable:
    """A base class whose attributes are set once, and cannot be reassigned or deleted."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__ or hasattr(type(self), name):
            self.__delattr__(name)  # Raises the error that explains the refusal.
        self.__dict__[name] = value

    def __delattr__(self, name: str) -> None:
        kind = type(self).__name__
        raise AttributeError(f"a {kind} cannot be changed: to have another {name}, build a new one")

    def _replaced(self, **changes: Any) -> Self:
        """Return a shallow copy in which these attributes are replaced."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other


def _has_shape(array: Array, shape: tuple[int | None, ...]) -> bool:
    return array.ndim == len(shape) and all(
        wanted in (None, actual) for wanted, actual in zip(shape, array.shape, strict=True)
    )
