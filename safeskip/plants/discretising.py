"""From continuous time, and from other libraries' models, to discrete matrices."""

from typing import Any

import numpy as np
from scipy.linalg import expm

from safeskip.arrays import Array, frozen
from safeskip.errors import InputError


def zero_order_hold(A: Array, period: float) -> tuple[Array, Array]:
    """For dx/dt = A x + v with v held over a period: the matrices of x⁺ = transition x + held v."""
    if not frozen("period", period) > 0:
        raise InputError(f"period must be positive, not {period}")
    n = len(A)
    generator = np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]])
    with np.errstate(all="ignore"):
        flow = expm(generator * float(period))[:n]
    if not np.isfinite(flow).all():
        raise InputError(f"the state grows beyond all numbers in a period of {period}: shorten it")
    return flow[:, :n], flow[:, n:]


def period_to_sample(model: Any, period: float | None) -> float | None:
    """The period at which to sample a python-control or scipy model. None if it is discrete."""
    if not all(hasattr(model, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(
            "the model must be a StateSpace of python-control or scipy.signal. Convert a transfer "
            "function first, with control.ss(model) or model.to_ss(), since X bounds its states"
        )
    if not model.dt:  # Continuous time is 0 in python-control, and None in scipy.
        if period is None:
            raise InputError("the model is in continuous time, so it needs a period")
        return period
    if period is not None and model.dt is not True and not np.isclose(period, model.dt):
        raise InputError(f"the model is already sampled every {model.dt}, not every {period}")
    return None
