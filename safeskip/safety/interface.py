"""What Algorithm 1 asks of a check: which inputs are safe, and what replaces an unsafe one.

A `SafetyCheck` maps the states of one step to `SafeInputs`. Row i of every array belongs to run i,
and no row's answer may depend on another row. A plant has n states and m inputs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from safeskip.arrays import Array, Mask, frozen
from safeskip.errors import InputError


class Rescue(NamedTuple):
    """A rescue: the input that replaces a requested input which failed the check."""

    input: Array
    certified: bool = True
    """Whether `input` is proved safe. If not, it is a best effort and the guarantee is lost."""
    negligible: bool = False
    """Whether the requested input was safe after all, or off only by rounding, which is no fault.
    """


class SafeInputs(ABC):
    """The inputs that are safe at one state of each run."""

    states: Array
    """The states as the policy and the controller are to see them, of shape (runs, n)."""
    measurements: Array | None = None
    """What was measured, with a row for each run, if `states` are estimates."""
    outside: Sequence[int] = ()
    """The runs whose state is outside the invariant set."""
    unexplained: Sequence[int] = ()
    """The runs whose last step the model and its bounds cannot explain."""
    unmeasured: Sequence[int] = ()
    """The runs for which no measurement came. The method `blind_plan` proposes their inputs."""
    why_outside = "the state was outside X_I"
    why_unexplained = "a disturbance was outside W"

    def attainable(self, inputs: Array) -> Array:
        """Return what the plant would really apply for these inputs, which is what is checked.

        Both arrays have shape (runs, candidates, m).
        """
        return inputs

    def why_uncertified(self, run: int) -> str:
        """Return the reason to report for a lost guarantee if this run has no safe input."""
        return "no input could be certified"

    def blind_plan(self, run: int) -> Array:
        """Return a blind plan: the longest sequence of inputs that is safe with no measurement.

        Its shape is (steps, m), and it may have no steps.
        """
        raise NotImplementedError

    def consider_plan(self, run: int, plan: Array, end: Array | None) -> None:  # noqa: B027
        """Take note of the controller's plan, which may prove its first input safe.

        `plan` has shape (steps, m). `end` is the controller's `plan_end`, which names the steady
        state at which the plan ends, or None.
        """

    @abstractmethod
    def contains(self, inputs: Array) -> Mask:
        """Return whether each input is safe. An input that holds NaN never is.

        `inputs` has shape (runs, candidates, m), and the result has shape (runs, candidates).
        """

    @abstractmethod
    def rescue(self, run: int, requested: Array) -> Rescue:
        """Return a safe input near `requested` that the plant can apply.

        `requested` is the input that failed the check, and may even hold NaN.
        """


class Start(NamedTuple):
    """The initial estimate of runs whose state is not all measured.

    Each coordinate of a run's true state is within `error` of `estimate[run]`.
    """

    estimate: Array
    error: Array


@dataclass(slots=True)
class Past:
    """What a check needs to know of the previous step."""

    safe: SafeInputs | None
    """The safe inputs of the previous step, or None if all runs begin at this one."""
    inputs: Array
    """The inputs that the monitor returned at the previous step, of shape (runs, m)."""
    fresh: Sequence[int]
    """The runs that begin at this step, and so have idle `inputs` and no valid row in `safe`."""
    start: Start | None = None
    """The initial estimate. None if runs begin at the operating state, or their state is measured.
    """


class SafetyCheck(Protocol):
    """A run-time check of safety. It keeps nothing between steps."""

    needs_plan: bool
    """Whether the check needs the controller's whole plan, and not only its first input."""

    def at(self, states: Array, signals: Array, past: Past) -> SafeInputs:
        """Return the safe inputs at these measured states, which have shape (runs, n).

        Raises InputError for a state that is not finite.
        """


class Limits(NamedTuple):
    """What the plant can do at one step, if that is less than U and W allow.

    A car that cannot reverse has such limits when it is nearly at rest.

    Attributes
    ----------
    lowest_input : array_like of shape (m,)
        Inputs are raised to this, in the plant's units, before they are checked. An entry of −inf
        leaves its input as it is.
    disturbances : array_like of shape (vertices, n)
        The vertices of the part of W that is still possible, as what they add to the state.
    """

    lowest_input: Array
    disturbances: Array


LimitsAt = Callable[[Array, Any], Limits | None]
"""A function from a state and its signal to that step's `Limits`, or to None if it has none."""


def checked_limits(limits: Any, states: int, inputs: int) -> Limits:
    """Return a copy of the `Limits` that a user gave, as arrays of the plant's dimensions.

    Raises InputError if a shape is wrong, or a number makes no sense.
    """
    try:
        lowest = np.array(limits.lowest_input, dtype=float)
        lowest = np.full(inputs, lowest) if lowest.size == 1 else lowest.reshape(inputs)
        disturbances = limits.disturbances
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"limits must give None, or Limits whose lowest_input has {inputs} numbers"
        ) from None
    if not all(value < np.inf for value in lowest.tolist()):
        raise InputError("lowest_input must not be NaN or +inf; for no limit, give -inf")
    disturbances = frozen("the disturbances of Limits", disturbances, None, states)
    if not len(disturbances):
        raise InputError("the disturbances of Limits must list at least one vertex")
    return Limits(lowest, disturbances)
