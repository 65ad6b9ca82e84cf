"""What the Autopilot and a pilot tell each other. A pilot decides for one kind of scenario."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array, Mask
from safeskip.driving.commute import Surroundings

Columns = list[tuple[str, type]]
NO_LEADER, NEW_LEADER = "no leader", "new leader"
OUTSIDE, UNEXPLAINED = "outside X_I", "outside W"
ROUNDING = 1e-3  # m/s, SUMO's own tolerance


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
    left_to_sumo: str = ""
    """Why the pilot never drives it, such as "bluelight device". Empty for most vehicles."""


Fleet = NDArray[np.void]
"""A row for each vehicle that the pilot may drive now, with `COLUMNS` and the pilot's own."""
COLUMNS: Columns = [
    ("name", object),
    ("log", object),
    ("memory", object),  # Whatever the pilot keeps while the vehicle is on the road.
    ("type", object),
    ("acceleration", float),  # These three are accel, decel and tau of its type.
    ("braking", float),
    ("headway", float),
    ("dawdling", float),  # The most speed that its own driver may lose in a step by chance.
    ("speed", float),
    ("last_speed", float),
    ("driving", bool),  # Whether the pilot gave the last step's command.
    ("command", float),
    ("sent", float),  # The speed that SUMO was last told, which stands until another is.
    ("lowered", bool),  # Whether SUMO lowered that command.
    ("limit", float),  # The speed that the lane and its type allow.
    ("leader", object),  # The pilot fills in these four: the leader,
    ("leader_speed", float),  # its speed,
    ("gap", float),  # the gap to it beyond minGap,
    ("waiting", bool),  # and whether a light ahead is a reason to be slow.
    ("held", float),  # For how many seconds it has been slow with no reason.
    ("stood", bool),  # Whether it stood still under the command before the last.
    ("prompt", bool),  # Whether its type is known to have no startupDelay.
]


class Proposals(NamedTuple):
    """Each vehicle's checked acceleration, and whether that is a skip."""

    accelerations: Array
    skipped: Mask
    causes: dict[int, str]
    """By row, why SUMO's driver must have the vehicle instead."""


class Unfit(Exception):
    """The reason why a vehicle is left to SUMO for its whole trip."""


class Pilot(Protocol):
    columns: Columns
    """Further columns of the fleet. They are zero until the pilot sets them."""

    def new_memory(self, name: str) -> Any:
        """For a vehicle that enters the road. Raises Unfit if this pilot cannot drive it."""

    def meet(self, rows: Fleet) -> None:
        """Fill in its own columns of these new rows."""

    def look(self, fleet: Fleet, names: list[str], now: float) -> Surroundings | None:
        """Read this step's traffic. Returns what the vehicles see, if a plan is due."""

    def propose(self, fleet: Fleet, seen: Surroundings | None) -> Proposals:
        """Decide the coming step, and count faults in the logs."""


def read(getter: Callable[[str], float], names: Sequence[str]) -> Array:
    """One of SUMO's values for each of these vehicles."""
    return np.fromiter(map(getter, names), float, len(names))
