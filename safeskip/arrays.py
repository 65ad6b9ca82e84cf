"""Turning what users pass into arrays of a known shape, and multiplying many at once.

The base of what a proof rests on: polytopes, systems and sets.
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
    """A read-only copy of `value` with this shape, in which None stands for any length.

    A vector may come as a row or as a column, and a matrix may be sparse. NaN is refused, and so is
    infinity unless `infinite` allows it.
    """
    array = numbers(name, value, len(shape))
    if array.ndim == 2 and 1 in array.shape and not _has_shape(array, shape):
        turned = array.ravel() if len(shape) == 1 else array.T.copy()
        array = turned if _has_shape(turned, shape) else array
    if not _has_shape(array, shape):
        expected = " × ".join("n" if length is None else str(length) for length in shape)
        found = " × ".join(map(str, array.shape))
        raise InputError(f"{name} must have shape {expected}, not {found}")
    if infinite and np.isnan(array).any():
        raise InputError(f"{name} must hold numbers or infinity, but holds NaN")
    if not infinite and not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    array.flags.writeable = False
    return array


def numbers(name: str, value: Any, axes: int = 0) -> Array:
    """A dense copy of `value`, with at least so many axes."""
    dense = value.toarray() if hasattr(value, "toarray") else value
    if isinstance(dense, np.ndarray) and dense.dtype.kind == "c" and dense.imag.any():
        raise InputError(f"{name} must hold real numbers, but holds complex ones")
    try:
        return np.array(dense, dtype=float, ndmin=axes, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, in rows of equal length") from None


def _has_shape(array: Array, shape: tuple[int | None, ...]) -> bool:
    return array.ndim == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    )


def stacked(name: str, value: ArrayLike, length: int) -> Array:
    """A vector of this length, flat or a column, or several along leading axes."""
    array = np.atleast_1d(np.asarray(value, dtype=float))
    if array.shape[-1] == length:
        return array
    if array.shape == (length, 1):
        return array[:, 0]
    raise InputError(f"{name} must be a vector of {length} numbers, not {array.shape}")


def rowwise(count: int) -> Callable[[Array, Array], Array]:
    """The product of `count` rows with a matrix, in which no row's rounding depends on the others.

    A plain matrix product does not promise that. For one row it is the same sum, and quicker.
    """
    return np.ndarray.dot if count == 1 else np.vecmat


def weights(name: str, value: ArrayLike, length: int) -> Array:
    """One weight, not negative, per coordinate. A single number serves them all."""
    label = f"{name} (one number, or one per coordinate)"
    array = frozen(label, value, None)
    array = frozen(label, np.repeat(array, length) if len(array) == 1 else array, length)
    if (array < 0).any():
        raise InputError(f"{name} must not be negative")
    return array


class Immutable:
    """An attribute is set once, by the constructor. It is then neither assigned nor deleted."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__ or hasattr(type(self), name):
            self.__delattr__(name)
        self.__dict__[name] = value

    def __delattr__(self, name: str) -> None:
        kind = type(self).__name__
        raise AttributeError(f"a {kind} cannot be changed: to have another {name}, build a new one")

    def _replaced(self, **changes: Any) -> Self:
        """A copy that differs in these attributes."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other
