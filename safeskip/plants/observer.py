"""A Luenberger observer for y = C x + v, and the bound that its error keeps."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from safeskip.arrays import Array
from safeskip.errors import InputError
from safeskip.plants.system import LinearSystem

MAX_MEMORY = 300
_FORGOTTEN = 1e-5  # What is left of an error, as a share, when it no longer counts.
_FADING = 0.999  # If more than this share is left after MAX_MEMORY steps, it never settles.


class Observer(NamedTuple):
    """x̃ = x̃⁻ + L (y − C x̃⁻), whose error obeys e⁺ = (I − L C)(A e + w) − L v."""

    C: Array
    L: Array
    error: Array
    """A box around the minimal robust invariant set of e."""
    memory: int
    """The steps for which an error is followed exactly. Older ones are put into a box."""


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
    powers = [np.eye(len(L))]
    while len(powers) <= MAX_MEMORY and (np.abs(powers[-1]) @ scale / scale).max() > _FORGOTTEN:
        powers.append(kept @ plant.A @ powers[-1])
    memory, sizes = len(powers) - 1, np.abs(powers)
    if not np.isfinite(sizes).all() or np.abs(np.linalg.eigvals(sizes[-1])).max() > _FADING:
        return None
    recent = np.abs(powers[:-1] @ added).sum(axis=(0, 2))
    older = np.abs(powers[:-1] @ (powers[-1] @ added)).sum(axis=2).cumsum(axis=0)
    # Once in `memory` steps, the older terms and the last box become the next box.
    box = np.linalg.solve(np.eye(len(L)) - sizes[-1], older[-1])
    error = recent + (np.vstack([0 * box, older]) + sizes @ box).max(axis=0)
    return Observer(C, L, 1.01 * error, memory)
