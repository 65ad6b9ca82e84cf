"""Skipping rules that need no training. A policy is any callable from a Situation to an action."""

from dataclasses import dataclass

import numpy as np

from safeskip.errors import InputError
from safeskip.monitor.interface import CONTROL, Policy, Situation
from safeskip.plants.scaling import Frame, Scaling
from safeskip.plants.system import LinearSystem


def no_skip(situation: Situation) -> int:
    """Always run the controller."""
    return CONTROL


def bang_bang(situation: Situation) -> int:
    """Skip whenever that is allowed, in the first way that is."""
    return situation.allowed.index(True)


no_skip.batch = lambda seen: np.full(len(seen.states), CONTROL)  # type: ignore[attr-defined]
bang_bang.batch = lambda seen: seen.allowed.argmax(axis=1)  # type: ignore[attr-defined]


def random_choice(rng: np.random.Generator) -> Policy:
    """Choose uniformly among the controller and the allowed skips."""

    def policy(situation: Situation) -> int:
        actions = [CONTROL, *(k for k, allowed in enumerate(situation.allowed) if allowed)]
        return actions[int(rng.random() * len(actions))]

    return policy


def periodic(period: int) -> Policy:
    """Run the controller every `period` steps, and skip in between."""
    if period < 1:
        raise InputError("period must be at least 1")
    return Periodic(period)


def threshold(system: LinearSystem, level: float) -> Policy:
    """Skip while every state is within `level` half-widths of X of the operating point."""
    return Threshold(Scaling(system).state, level)


@dataclass(frozen=True)
class Periodic:
    period: int

    def __call__(self, situation: Situation) -> int:
        return bang_bang(situation) if situation.step % self.period else CONTROL


@dataclass(frozen=True)
class Threshold:
    frame: Frame
    level: float

    def __call__(self, situation: Situation) -> int:
        near = np.abs(self.frame.scaled(situation.state)).max() <= self.level
        return bang_bang(situation) if near else CONTROL
