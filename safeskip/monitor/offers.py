"""What a policy may offer besides an action for a situation. Each offer is optional."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from safeskip.monitor.skips import Skip
from safeskip.monitor.terms import Situations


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
