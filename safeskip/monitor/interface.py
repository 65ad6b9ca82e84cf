"""What the monitor, its policy and its controller pass to each other.

A controller maps a state to an input, and a policy maps a `Situation` to an action. The protocols
at the end of this file describe the optional attributes and methods that a policy may have.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from safeskip.arrays import Array, Mask
from safeskip.monitor.skips import Skip

SKIP = 0
"""The action that applies the first skip input. Action k applies the skip with index k."""
CONTROL = -1
"""The action that runs the controller."""


@dataclass(slots=True)
class Situation:
    """What a policy is given at one step. It holds nothing of the future.

    Attributes
    ----------
    step : int
        The number of steps since the last reset.
    state : ndarray of shape (n,)
        The measured state, in the plant's units. Under noise or a delay, it is the estimate of the
        state at the time when the input will act.
    allowed : tuple of bool
        For each skip, whether the monitor would let it through.
    last_input : ndarray of shape (m,)
        The input that the monitor returned last. At the first step it is the idle input.
    history : ndarray of shape (memory, signals)
        The latest signals, oldest first. `memory` is the policy's attribute, and by default 1.
    """

    step: int
    state: Array
    allowed: tuple[bool, ...]
    last_input: Array
    history: Array


@dataclass(slots=True)
class Decision:
    """The checked input of one step, and how it came about.

    Attributes
    ----------
    input : ndarray of shape (m,)
        The input, in the plant's units. Apply it unchanged.
    action : int
        CONTROL if the controller ran, and otherwise the index of the skip that was applied.
    forced : bool
        Whether no skip was allowed, so that the policy was not asked.
    """

    input: Array
    action: int
    forced: bool


@dataclass(slots=True)
class Tally:
    """The counts of what has happened in a run since the last reset.

    Attributes
    ----------
    steps : int
        The number of steps decided.
    skips : int
        The number of steps at which the controller was skipped.
    forced : int
        The number of steps at which no skip was allowed.
    policy_faults : int
        How often the policy raised, or answered with anything but CONTROL or an allowed skip.
    rescues : int
        How often the controller raised or failed the check, and the monitor found an input itself.
    first_fault : str or None
        A description of the first fault of the policy or the controller.
    outside_invariant : int
        The number of states outside X_I.
    outside_disturbances : int
        The number of steps that no disturbance in W can explain, with any noise allowed for.
    lost_at : int or None
        The first step at which an assumption of the guarantee was seen to be broken.
    lost_because : str or None
        The assumption that was broken at that step.
    unmeasured : int
        The number of steps for which no measurement came.
    slept : int
        The number of steps that `Monitor.sleep` decided in advance.
    """

    steps: int = 0
    skips: int = 0
    forced: int = 0
    policy_faults: int = 0
    rescues: int = 0
    first_fault: str | None = None
    outside_invariant: int = 0
    outside_disturbances: int = 0
    lost_at: int | None = None
    lost_because: str | None = None
    unmeasured: int = 0
    slept: int = 0


@dataclass(slots=True)
class Situations:
    """The situations of many runs, which a policy's `batch` method is given.

    Each array is the matching field of `Situation`, with a first axis added for the runs.
    """

    tallies: Sequence[Tally]
    states: Array
    allowed: Mask
    last_inputs: Array
    histories: Array

    def for_run(self, run: int) -> Situation:
        """Return one run's situation. It shares no array that the check depends on."""
        state, last_input = self.states[run].copy(), self.last_inputs[run].copy()
        allowed = tuple(self.allowed[run].tolist())
        return Situation(self.tallies[run].steps, state, allowed, last_input, self.histories[run])

    def copy(self) -> "Situations":
        """Return a copy that a policy may change without affecting the check."""
        arrays = self.states.copy(), self.allowed.copy(), self.last_inputs.copy()
        return Situations(self.tallies, *arrays, self.histories)


Controller = Callable[[Array], ArrayLike]
"""A function from a state, of shape (n,), to the requested input, of shape (m,)."""
Policy = Callable[[Situation], int]
"""A function from a situation to an action: CONTROL, or the index of a skip."""


@runtime_checkable
class Resetting(Protocol):
    """A policy or a controller that keeps something from step to step."""

    def reset(self) -> None:
        """Forget the last run. The monitor calls this before each run."""


@runtime_checkable
class Remembering(Protocol):
    """A policy that reads more signals than the latest one."""

    memory: int
    """The number of signals in the `history` of its situations."""


@runtime_checkable
class Signalled(Protocol):
    """A policy that may depend on a signal from the user."""

    needs_signal: bool
    """Whether the policy needs a signal from the user, and cannot use the last disturbance."""


@runtime_checkable
class Skipping(Protocol):
    """A policy that brings its own skip inputs."""

    ways_to_skip: Sequence[Skip]
    """The skip inputs that the policy's actions index, if the monitor is given no `skips`."""


@runtime_checkable
class BatchPolicy(Protocol):
    """A policy that can answer for many runs at once, to save time."""

    def batch(self, situations: Situations, /) -> ArrayLike:
        """Return the action of each run, exactly as a call for each run in turn would."""
