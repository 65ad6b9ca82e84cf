"""What the Autopilot and a pilot pass to each other. A pilot decides for one kind of plant."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from safeskip.arrays import Array, Mask
from safeskip.driving.commute import Surroundings

Columns = list[tuple[str, type]]
Fleet = NDArray[np.void]
"""The vehicle table: a structured array with a row for each vehicle that the pilot may drive.

It holds the present step. Its fields are those that every pilot needs (`COLUMNS`), and the pilot's
own `columns`.
"""
COLUMNS: Columns = [
    ("name", object),
    ("log", object),
    ("memory", object),  # Whatever the pilot keeps while the vehicle is on the road.
    ("type", object),  # The name of the vehicle's type.
    ("acceleration", float),  # m/s², the type's accel.
    ("braking", float),  # m/s², the type's decel.
    ("headway", float),  # s, the type's tau.
    ("dawdling", float),  # m/s, the most that SUMO's driver may lose in a step by chance.
    ("speed", float),  # m/s
    ("last_speed", float),  # m/s, one step earlier.
    ("driving", bool),  # Whether the pilot gave the last step's command.
    ("command", float),  # m/s, the speed that the pilot last proposed.
    ("sent", float),  # m/s, the speed last sent to SUMO, which holds until another is sent.
    ("lowered", bool),  # Whether SUMO lowered the last command.
    ("limit", float),  # m/s, the speed that the lane and the type allow.
    # The pilot fills in the next four.
    ("leader", object),  # The name of the vehicle ahead.
    ("leader_speed", float),  # m/s
    ("gap", float),  # m, the gap to the leader, less minGap.
    ("waiting", bool),  # Whether a traffic light ahead is a reason to be slow.
    # `DriverWatch` keeps the last four.
    ("held_seconds", float),  # s for which the vehicle has been slow for no reason.
    ("watched_speed", float),  # m/s at the last search for vehicles that are held back.
    ("stood", bool),  # Whether it stood still under the command before the last.
    ("starts_at_once", bool),  # Whether its type is known to have no startupDelay.
]

# These causes of a handover are stored in results.
NO_LEADER, NEW_LEADER = "no leader", "new leader"
OUTSIDE, UNEXPLAINED = "outside X_I", "outside W"
SPEED_TOLERANCE = 1e-3  # m/s. This is SUMO's own tolerance.


@dataclass
class Log:
    """The record of one attached vehicle, as found in `Autopilot.logs`.

    Attributes
    ----------
    steps : int
        The steps that the vehicle has spent on the road since it was attached.
    driven : int
        The steps for which the Autopilot proposed its speed.
    lowered : int
        The driven steps in which SUMO lowered the proposed speed.
    skips : int
        The driven steps in which the controller was skipped.
    faults : int
        The steps at which the policy or the controller failed, and was overruled.
    takeovers : int
        How often the Autopilot took the vehicle over from SUMO's driver.
    handovers : collections.Counter of str
        How often the vehicle was handed back to SUMO's driver, by cause.
    driving : bool
        Whether the Autopilot is driving the vehicle at present.
    left_to_sumo : str
        Why the Autopilot never drives the vehicle, such as "bluelight device". It is empty for most
        vehicles.
    """

    steps: int = 0
    driven: int = 0
    lowered: int = 0
    skips: int = 0
    faults: int = 0
    takeovers: int = 0
    handovers: Counter[str] = field(default_factory=Counter)
    driving: bool = False
    left_to_sumo: str = ""


class Proposals(NamedTuple):
    """A pilot's decisions for one step, with an entry for each vehicle that it may drive."""

    accelerations: Array
    """The accelerations that the monitor has checked, in m/s²."""
    skipped: Mask
    """Whether each acceleration comes from a skip."""
    causes: dict[int, str]
    """The cause of each handover to SUMO's driver, keyed by the row in the vehicle table."""


class UnsuitableVehicle(Exception):
    """A vehicle must be left to SUMO for its whole trip. The message gives the reason."""


class Pilot(Protocol):
    """A pilot reads the traffic around its vehicles, and decides the acceleration of each."""

    columns: Columns
    """The columns that this pilot adds to the vehicle table. They are zero until it sets them."""

    def new_memory(self, name: str) -> Any:
        """Return what the pilot keeps for a vehicle that enters the road.

        Raises UnsuitableVehicle if this pilot cannot drive the vehicle.
        """

    def initialise_rows(self, rows: Fleet) -> None:
        """Fill in the pilot's own columns for vehicles that are new in the vehicle table."""

    def observe(self, fleet: Fleet, names: list[str], now: float) -> Surroundings | None:
        """Read the traffic at the time `now`, in s.

        Return the vehicles' surroundings if a Planner is to be called at this step, and otherwise
        None.
        """

    def propose(self, fleet: Fleet, surroundings: Surroundings | None) -> Proposals:
        """Decide the coming step for every vehicle, and count faults in the vehicles' logs."""


def read_values(getter: Callable[[str], float], names: Sequence[str]) -> Array:
    """Return what one of SUMO's getters gives for each of these vehicles, as an array."""
    return np.fromiter(map(getter, names), float, len(names))
