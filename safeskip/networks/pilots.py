"""What the Autopilot and a pilot tell each other. A pilot decides for one kind of scenario."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

NO_LEADER, NEW_LEADER = "no leader", "new leader"
OUTSIDE, UNEXPLAINED = "outside X_I", "outside W"


@dataclass
class Log:
    """What happened to one vehicle."""

    steps: int = 0
    """Steps on the road since it was attached."""
    driven: int = 0
    """Those of them for which the pilot proposed the speed."""
    lowered: int = 0
    """Those of the driven steps in which SUMO lowered that speed."""
    skips: int = 0
    faults: int = 0
    """Steps at which the policy or the controller was overruled."""
    takeovers: int = 0
    handovers: Counter[str] = field(default_factory=Counter)
    """How often it went back to SUMO's driver, by cause."""
    driving: bool = False


@dataclass(slots=True)
class Piloted:
    """An attached vehicle while it is on the road."""

    name: str
    log: Log
    acceleration: float
    headway: float
    dawdling: float
    """The most speed that its own driver may lose in a step by chance."""
    memory: Any
    """Whatever its pilot keeps from step to step."""
    speed: float = 0.0
    braking: float = 0.0
    command: float = 0.0
    slowest: float = 0.0
    """The speed that braking at `decel` would have given in place of the command."""
    lowered: bool = False
    """Whether SUMO lowered the last command."""
    rest: int = 0
    """Steps for which SUMO's driver still keeps it."""


class Proposal(NamedTuple):
    """A checked acceleration, or else the cause for which SUMO's driver must have the vehicle."""

    acceleration: float = 0.0
    skipped: bool = False
    cause: str | None = None


class Pilot(Protocol):
    def new_memory(self) -> Any:
        """For a vehicle that enters the road."""

    def propose(self, vehicles: list[Piloted]) -> list[Proposal]:
        """Decide the coming step, and count faults in the logs."""
