"""What Algorithm 1 asks about safety: which inputs are safe now, and what if none offered is.

Row i of every array belongs to run i. No row's answer may depend on another row.

What a plant can do at one step, if that is less than U and W allow.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from safeskip.arrays import Array, Mask, frozen
from safeskip.errors import InputError


class Rescue(NamedTuple):
    """An input in place of one that is not safe."""

    input: Array
    certified: bool = True
    """False if no input is safe. `input` is then the least bad, and the guarantee is lost."""
    negligible: bool = False
    """The wish was safe after all, or off by no more than rounding. That is not a fault."""


class SafeInputs(ABC):
    """The inputs that are safe at one state of each run."""

    states: Array
    """The states as the policy and the controller are to see them."""
    outside: Sequence[int] = ()
    """The runs whose state is outside the invariant set."""
    unexplained: Sequence[int] = ()
    """The runs whose last step the model and its bounds cannot explain."""
    unmeasured: Sequence[int] = ()
    """The runs for which no measurement came. `blind_plan` then proposes their inputs."""
    why_outside = "the state was outside X_I"
    why_unexplained = "a disturbance was outside W"

    def attainable(self, inputs: Array) -> Array:
        """What the plant would really apply, for `inputs[run, offer]`. That is what is checked."""
        return inputs

    def why_uncertified(self, run: int) -> str:
        """What to report if a rescue finds no safe input."""
        return "no input could be certified"

    def blind_plan(self, run: int) -> Array:
        """As many inputs as can be safe from now on with no measurement, one a row."""
        raise NotImplementedError

    def consider(self, run: int, plan: Array, end: Array | None) -> None:  # noqa: B027
        """See the controller's plan, which may prove its first input safe, and where it ends."""

    @abstractmethod
    def contains(self, inputs: Array) -> Mask:
        """Whether each `inputs[run, offer]` is safe. One that holds NaN never is."""

    @abstractmethod
    def rescue(self, run: int, wish: Array) -> Rescue:
        """A safe and attainable input near `wish`, which may be anything, NaN included."""


class Start(NamedTuple):
    """Where runs begin whose state is not all measured: within `error` of `estimate[run]`."""

    estimate: Array
    error: Array


@dataclass(slots=True)
class Past:
    """The step before."""

    safe: SafeInputs | None
    """What `at` gave then, or None if all runs begin now."""
    inputs: Array
    """The inputs that the monitor returned then."""
    fresh: Sequence[int]
    """The runs that begin now. Their rows of `inputs` are idle, and those of `safe` are void."""
    start: Start | None = None
    """None if they begin exactly at the operating state, or if their state is measured."""


class SafetyCheck(Protocol):
    """A proof of safety, in the form that the monitor uses. It keeps nothing between steps."""

    needs_plan: bool
    """Whether the controller is asked for its whole plan, for `SafeInputs.consider`."""

    def at(self, states: Array, signals: Array, past: Past) -> SafeInputs:
        """The safe inputs at these measured states. Raises InputError for a state that is none."""


class Limits(NamedTuple):
    """What the plant can do at this step, if that is less than U and W allow.

    Inputs are raised to `lowest_input` before they are checked; −inf leaves one as it is.
    `disturbances` lists the vertices of the part of W that is still possible. A car that cannot
    reverse has such limits.
    """

    lowest_input: Array
    disturbances: Array


LimitsAt = Callable[[Array, Any], Limits | None]
"""From a state and its signal."""


def checked_limits(limits: Any, states: int, inputs: int) -> Limits:
    """A copy of the limits, as arrays. Raises InputError for any that make no sense."""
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
