"""The skipping rules that need neither training nor tuning."""

from dataclasses import dataclass

import numpy as np

from safeskip.errors import InputError
from safeskip.monitor.interface import CONTROL, Policy, Situation
from safeskip.plants.scaling import Frame, Scaling
from safeskip.plants.system import LinearSystem


def no_skip(situation: Situation) -> int:
    """Run the controller at every step. This policy is the baseline for every saving.

    Parameters
    ----------
    situation : Situation
        What the monitor knows at this step. It is not read.

    Returns
    -------
    int
        The action CONTROL.
    """
    return CONTROL


def bang_bang(situation: Situation) -> int:
    """Skip whenever the monitor allows it, with the first skip that is allowed.

    Parameters
    ----------
    situation : Situation
        What the monitor knows at this step.

    Returns
    -------
    int
        The index of the first allowed skip.

    Raises
    ------
    ValueError
        If no skip is allowed. A monitor does not call its policy at such a step.
    """
    return situation.allowed.index(True)


# The `BatchPolicy` protocol lets these two answer for many runs in one call.
no_skip.batch = lambda runs: np.full(len(runs.states), CONTROL)  # type: ignore[attr-defined]
bang_bang.batch = lambda runs: runs.allowed.argmax(axis=1)  # type: ignore[attr-defined]


def random_choice(rng: np.random.Generator) -> Policy:
    """Return a policy that draws uniformly from the controller and the allowed skips."""

    def policy(situation: Situation) -> int:
        actions = [CONTROL, *(k for k, allowed in enumerate(situation.allowed) if allowed)]
        return actions[int(rng.random() * len(actions))]

    return policy


def periodic(period: int) -> Policy:
    """Return a policy that runs the controller every `period` steps and skips in between.

    Parameters
    ----------
    period : int
        The number of steps from one scheduled run of the controller to the next. The first is at
        step 0. The monitor also runs the controller whenever no skip is allowed.

    Returns
    -------
    callable
        A policy for a `Monitor`. It takes the first allowed skip.

    Raises
    ------
    InputError
        If `period` is less than 1.

    Examples
    --------
    >>> import numpy as np
    >>> from safeskip import Situation, periodic
    >>> policy, zero = periodic(3), np.zeros(1)
    >>> [policy(Situation(step, zero, (True,), zero, zero[None])) for step in range(4)]
    [-1, 0, 0, -1]
    """
    if period < 1:
        raise InputError("period must be at least 1")
    return Periodic(period)


def threshold(system: LinearSystem, level: float) -> Policy:
    """Return a policy that skips while the state is near the operating point.

    Parameters
    ----------
    system : LinearSystem
        The plant, which gives the operating point and the half-widths of X.
    level : float
        The largest distance from the operating point at which the policy skips. It applies to each
        coordinate of the state, in half-widths of X along that coordinate.

    Returns
    -------
    callable
        A policy for a `Monitor`. It takes the first allowed skip.
    """
    return Threshold(Scaling(system).state, level)


@dataclass(frozen=True)
class Periodic:
    """This policy runs the controller at every multiple of `period` steps, and otherwise skips."""

    period: int

    def __call__(self, situation: Situation) -> int:
        return bang_bang(situation) if situation.step % self.period else CONTROL


@dataclass(frozen=True)
class Threshold:
    """This policy skips while the state is near the operating point.

    Each coordinate must be within `level` half-widths of X of that point.
    """

    frame: Frame
    level: float

    def __call__(self, situation: Situation) -> int:
        is_near = np.abs(self.frame.scaled(situation.state)).max() <= self.level
        return bang_bang(situation) if is_near else CONTROL
