"""A Luenberger observer for y = C x + v, and the bound that its error keeps."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from safeskip.arrays import Array
from safeskip.errors import InputError
from safeskip.plants.system import LinearSystem

MAX_MEMORY = 1000
_FORGOTTEN = 1e-5  # What is left of an error, as a share, when it no longer counts.


class Observer(NamedTuple):
    """x̃ = x̃⁻ + L (y − C x̃⁻), whose error obeys e⁺ = (I − L C)(A e + w) − L v."""

    C: Array
    L: Array
    error: Array
    """A box around the minimal robust invariant set of e."""
    memory: int
    """The steps after which an error has died away."""


def design_observer(plant: LinearSystem, pushes: Array, noise: Array) -> Observer:
    """Of the Kalman gains for several ratios of disturbance to noise, the one of least error.

    `pushes` and `noise` are the half-widths of the boxes around them.
    """
    assert plant.measured is not None
    C, scale = (
        np.pad(plant.measured, ((0, 0), (0, len(plant.A) - plant.plant_states))),
        plant.state_scale,
    )
    A, seen = plant.A * scale / scale[:, None], C * scale
    unit = np.abs(seen).sum(axis=1)
    seen = seen / unit[:, None]
    Q, R = (np.diag(share**2 + 1e-12) for share in (pushes / scale, noise / unit))

    candidates = []
    for ratio in np.logspace(-2, 4, 7):
        try:
            P = solve_discrete_are(A.T, seen.T, ratio * Q, R)
        except (np.linalg.LinAlgError, ValueError):
            continue
        gain = np.linalg.solve(seen @ P @ seen.T + R, seen @ P).T
        if observer := _with_error(plant, C, scale[:, None] * gain / unit, pushes, noise):
            candidates.append(observer)
    if not candidates:
        raise InputError(
            "the state cannot be estimated from C x: a mode of A that does not decay, or only "
            "very slowly, never shows in the outputs. Measure more."
        )
    return min(candidates, key=lambda observer: (observer.error / scale).sum())


def _with_error(
    plant: LinearSystem, C: Array, L: Array, pushes: Array, noise: Array
) -> Observer | None:
    """Sum what each past disturbance and noise leaves of itself. None if that does not settle."""
    scale, kept = plant.state_scale, np.eye(len(L)) - L @ C
    added = np.c_[kept * pushes, L * noise]
    power, error = np.eye(len(L)), np.zeros(len(L))
    for memory in range(1, MAX_MEMORY):
        error += np.abs(power @ added).sum(axis=1)
        power = kept @ plant.A @ power
        if (np.abs(power) @ scale / scale).max() < _FORGOTTEN:
            return Observer(C, L, 1.01 * error + 10 * np.abs(power) @ error, memory)
    return None
