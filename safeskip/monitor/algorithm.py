"""The paper's Algorithm 1. Every input that a monitor in Python returns comes from `decide`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from safeskip.arrays import Array, Indices, Mask
from safeskip.monitor.interface import CONTROL
from safeskip.safety.interface import Rescue, SafeInputs


@dataclass(slots=True)
class Decisions:
    """The checked input of each run at one step, and how it came about."""

    inputs: Array
    """The inputs to apply, of shape (runs, m)."""
    actions: Indices
    """The action that each run took: CONTROL, or the index of a skip."""
    allowed: Mask
    """Whether each skip was safe, of shape (runs, skips)."""
    chosen: Indices
    """The policy's answers. An answer that differs from the action taken was overruled."""
    rescues: dict[int, tuple[Array, Rescue]]
    """By run, a controller's input that failed the check, and the `Rescue` that replaced it."""


def decide(
    safe: SafeInputs,
    skips: Array,
    policy: Callable[[Mask], Indices],
    controller: Callable[[Indices], Array],
) -> Decisions:
    """Decide one step of every run. Row i of each array belongs to run i.

    Parameters
    ----------
    safe : SafeInputs
        The inputs that are safe at the present states.
    skips : ndarray of shape (runs, skips, m)
        The input that each skip would apply.
    policy : callable
        Maps the mask of allowed skips, of shape (runs, skips), to an action for each run.
    controller : callable
        Maps the indices of some runs to their requested inputs, one to a row.
    """
    # Is x in X′? The paper has one way to skip; here each has an X′ of its own.
    skips, allowed = allowed_skips(safe, skips)

    # In X′, the skipping function Ω chooses z. Elsewhere z = 1, whatever Ω says.
    chosen = policy(allowed)
    controlled = [
        run
        for run, action in enumerate(chosen.tolist())
        if action == CONTROL or not allowed.item(run, action)
    ]

    # z = 0: skip.
    inputs = skips[np.arange(len(skips)), chosen]
    if not controlled:
        return Decisions(inputs, chosen, allowed, chosen, {})

    # z = 1: run the controller κ. The paper trusts κ; here its input is checked too.
    runs, actions, rescues = np.array(controlled), chosen.copy(), {}
    actions[runs] = CONTROL
    inputs[runs] = controller(runs)
    candidates = safe.attainable(inputs[:, None])
    inputs = candidates[:, 0].copy()
    for run in (~safe.contains(candidates)).nonzero()[0].tolist():
        rescue = safe.rescue(run, candidates[run, 0])
        inputs[run] = rescue.input
        rescues[run] = candidates[run, 0], rescue
    return Decisions(inputs, actions, allowed, chosen, rescues)


def allowed_skips(safe: SafeInputs, skips: Array) -> tuple[Array, Mask]:
    """Return the input that each skip would apply, and whether that skip is allowed.

    The shapes are (runs, skips, m) and (runs, skips). No skip is allowed outside X_I.
    """
    skips = safe.attainable(skips)
    allowed = safe.contains(skips)
    for run in safe.outside:
        allowed[run] = False
    return skips, allowed
