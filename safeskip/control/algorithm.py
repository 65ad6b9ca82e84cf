"""The paper's Algorithm 1. Every input that safeskip gives to a plant comes from `decide`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array, Indices, Mask
from safeskip.control.safety import Rescue, SafeInputs
from safeskip.control.terms import CONTROL


class Decisions(NamedTuple):
    """Each run's checked input, and how it came about."""

    inputs: Array
    actions: Indices
    allowed: Mask
    """The ways to skip that were safe."""
    chosen: Indices
    """The policy's answers. One that differs from the action taken was overruled."""
    rescues: dict[int, tuple[Array, Rescue]]
    """By run, a controller's input that was not safe, and what replaced it."""


def decide(
    safe: SafeInputs,
    skips: Array,
    policy: Callable[[Mask], Indices],
    controller: Callable[[Indices], Array],
) -> Decisions:
    """One step of every run. Row i of each array is run i, and `skips[i, k]` is its k-th skip."""
    # Is x in X′? The paper has one way to skip; here each has an X′ of its own.
    skips, allowed = allowed_skips(safe, skips)

    # In X′, the skipping function Ω chooses z. Elsewhere z = 1, whatever Ω says.
    runs = np.arange(len(skips))
    chosen = policy(allowed)
    actions = np.where(allowed[runs, chosen], chosen, CONTROL)

    # z = 0: skip.
    inputs = skips[runs, actions]

    # z = 1: run the controller κ. The paper trusts κ; here its input is checked too.
    rescues = {}
    controlled = runs[actions == CONTROL]
    if len(controlled):
        inputs[controlled] = controller(controlled)
        offered = safe.attainable(inputs[:, None])
        inputs = offered[:, 0].copy()
        for run in runs[~safe.contains(offered)[:, 0]].tolist():
            rescue = safe.rescue(run, offered[run, 0])
            inputs[run] = rescue.input
            rescues[run] = offered[run, 0], rescue
    return Decisions(inputs, actions, allowed, chosen, rescues)


def allowed_skips(safe: SafeInputs, skips: Array) -> tuple[Array, Mask]:
    """The input that each skip would apply, and whether it may. Outside X_I none may."""
    skips = safe.attainable(skips)
    allowed = safe.contains(skips)
    for run in safe.outside:
        allowed[run] = False
    return skips, allowed
