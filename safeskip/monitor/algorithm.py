"""The paper's Algorithm 1. Every input that safeskip gives to a plant comes from `decide`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from safeskip.arrays import Array, Indices, Mask
from safeskip.monitor.interface import CONTROL
from safeskip.safety.interface import Rescue, SafeInputs


@dataclass(slots=True)
class Decisions:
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
    offered = safe.attainable(inputs[:, None])
    inputs = offered[:, 0].copy()
    for run in (~safe.contains(offered)).nonzero()[0].tolist():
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
