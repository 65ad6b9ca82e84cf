"""What a controller may offer besides an input for a state. Each offer is optional."""

from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from safeskip.arrays import Array


@runtime_checkable
class Planning(Protocol):
    def plan(self, state: Array) -> ArrayLike:
        """The inputs over a horizon, one a row. "replay" follows them. They can prove safety."""


@runtime_checkable
class Steering(Protocol):
    steady: tuple[Array, Array]
    """The state and the input that it steers to. It is a new object whenever they change."""
    plan_end: Array | None
    """The steady state at which its last plan ends, in the coordinates θ of its sets' plans."""
    own_gains: list[Array]
    """Linear gains that act as it does while no constraint is active."""


@runtime_checkable
class BatchController(Protocol):
    def batch(self, states: Array) -> Array:
        """The inputs for many states, exactly as for each in turn. NaN: ask for that one alone."""
