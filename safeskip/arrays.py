"""Turning what users pass into arrays of a known shape, and multiplying many at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safeskip.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def frozen(name: str, value: ArrayLike, *shape: int | None) -> Array:
    """A finite, read-only copy of `value` with this shape, in which None stands for any length."""
    try:
        array = np.array(value, dtype=float, ndmin=len(shape), order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, in rows of equal length") from None
    if array.ndim != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        expected = " × ".join("n" if length is None else str(length) for length in shape)
        found = " × ".join(map(str, array.shape))
        raise InputError(f"{name} must have shape {expected}, not {found}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    array.flags.writeable = False
    return array


def stacked(name: str, value: ArrayLike, length: int) -> Array:
    """A vector of this length, or several along leading axes. Nothing is broadcast to fit."""
    array = np.atleast_1d(np.asarray(value, dtype=float))
    if array.shape[-1] != length:
        raise InputError(f"{name} must be a flat vector of {length} numbers, not {array.shape}")
    return array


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
