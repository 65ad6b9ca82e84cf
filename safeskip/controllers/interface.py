"""The optional protocols of a controller, beyond returning an input for a state."""

from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from safeskip.arrays import Array


@runtime_checkable
class Planning(Protocol):
    """A controller that predicts a sequence of inputs, as an MPC does."""

    def plan(self, state: Array) -> ArrayLike:
        """Return the inputs over a horizon, with shape (N, m), in physical units.

        The skip "replay" follows them, and the monitor can use them to show that a state is safe.
        """


@runtime_checkable
class Steering(Protocol):
    """A controller that steers to a steady state, which skips and policies can read."""

    steady: tuple[Array, Array]
    """The state and the input that are wanted at the coming step, in physical units."""
    requests: int
    """How often the user has changed the set-point or reference. A change outdates any plan."""
    is_adaptive: bool
    """Whether the target state and input can change at any step, so each must be recorded."""
    plan_end: Array | None
    """The parameter vector θ of the steady state at which the last plan ends, if there is one."""
    unconstrained_gains: list[Array]
    """Linear gains that act as the controller does while no constraint is active."""

    def record_step(self, state: Array, measurement: Array | None, input: Array) -> None:
        """Record a step's state, measurement and applied input, whether or not the controller ran.

        The controller then moves its target on to the next step.
        """

    def load_response(self) -> tuple[Array, Array]:
        """Return what an estimated constant disturbance adds to a plan's states and inputs.

        The shapes are (N, n) and (N, m), in physical units.
        """


@runtime_checkable
class BatchController(Protocol):
    """A controller that can compute the inputs for many states in one call."""

    def batch(self, states: Array) -> Array:
        """Return the inputs, of shape (count, m), for states of shape (count, n).

        Each row is exactly what a call for that state returns. A row of NaN means that the
        controller must be called for that state alone.
        """
