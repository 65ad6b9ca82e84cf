"""The functions of the shipped non-linear scenarios."""

from typing import Any


def van_der_pol(x: Any, u: Any, mu: Any) -> list[Any]:
    """Van der Pol's oscillator, with a force on it. Left alone, it swings out to about ±2."""
    position, speed = x
    return [speed, mu * (1 - position**2) * speed - position + u[0]]
