"""What the monitor, its policy and its controller tell each other.

What a policy may offer besides an action for a situation. Each offer is optional.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from safeskip.arrays import Array, Mask
from safeskip.monitor.skips import Skip

SKIP = 0
"""The action that takes the first way to skip. Action k takes the k-th."""
CONTROL = -1
"""The action that runs the controller."""


@dataclass(slots=True)
class Situation:
    """What a policy is told. It holds nothing of the future."""

    step: int
    """Steps since the last reset."""
    state: Array
    """The measured state. Under noise or a delay, its estimate for when the input acts."""
    allowed: tuple[bool, ...]
    """For each way to skip, whether the monitor would let it through."""
    last_input: Array
    """The one that the monitor returned last. At first, the idle input."""
    history: Array
    """The latest signals, oldest first, as many rows as the policy's `memory` (default 1)."""


@dataclass(slots=True)
class Decision:
    """The checked input, and how it came about."""

    input: Array
    """Apply it as it is."""
    action: int
    """CONTROL, or the number of the way that was skipped."""
    forced: bool
    """No skip was allowed, so the policy was not asked."""


@dataclass(slots=True)
class Tally:
    """What has happened since the last reset."""

    steps: int = 0
    skips: int = 0
    forced: int = 0
    """Steps at which no skip was allowed."""
    policy_faults: int = 0
    """The policy raised, or answered with anything but CONTROL or an allowed skip."""
    rescues: int = 0
    """The controller raised or failed the check, and the monitor found an input itself."""
    first_fault: str | None = None
    outside_invariant: int = 0
    """States outside X_I."""
    outside_disturbances: int = 0
    """Steps that no disturbance in W, with any noise allowed for, can explain."""
    lost_at: int | None = None
    """The first step at which an assumption of the guarantee was seen to be broken."""
    lost_because: str | None = None
    unmeasured: int = 0
    """Steps for which no measurement came."""
    slept: int = 0
    """Steps that `sleep` decided in advance."""


@dataclass(slots=True)
class Situations:
    """The situations of many runs, a row each: what a policy's `batch` is told."""

    tallies: Sequence[Tally]
    states: Array
    allowed: Mask
    last_inputs: Array
    histories: Array

    def of(self, run: int) -> Situation:
        """One run's. Like `copy`, it shares nothing that the check rests on."""
        state, last_input = self.states[run].copy(), self.last_inputs[run].copy()
        allowed = tuple(self.allowed[run].tolist())
        return Situation(self.tallies[run].steps, state, allowed, last_input, self.histories[run])

    def copy(self) -> "Situations":
        arrays = self.states.copy(), self.allowed.copy(), self.last_inputs.copy()
        return Situations(self.tallies, *arrays, self.histories)


Controller = Callable[[Array], ArrayLike]
Policy = Callable[[Situation], int]


@runtime_checkable
class Resetting(Protocol):
    def reset(self) -> None:
        """Called before each run. A controller may offer this too."""


@runtime_checkable
class Remembering(Protocol):
    memory: int
    """How many signals its `history` holds. Otherwise it is one."""


@runtime_checkable
class Signalled(Protocol):
    needs_signal: bool
    """Whether the last disturbance cannot stand in for a signal."""


@runtime_checkable
class Skipping(Protocol):
    ways_to_skip: Sequence[Skip]
    """What its actions stand for, if the monitor is given no `skips`."""


@runtime_checkable
class BatchPolicy(Protocol):
    def batch(self, seen: Situations) -> ArrayLike:
        """The actions of many runs, exactly as for each in turn. It only saves time."""
