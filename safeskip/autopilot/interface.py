"""What the Autopilot and a pilot pass to each other. A pilot decides for one kind of plant."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from safeskip.arrays import Array, Mask
from safeskip.autopilot.fleet import Fleet
from safeskip.driving.commute import Surroundings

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

    @property
    def fleet(self) -> Fleet:
        """The table of the vehicles that the pilot may drive at present."""

    def new_memory(self, name: str) -> Any:
        """Return what the pilot keeps for a vehicle that enters the road.

        Raises UnsuitableVehicle if this pilot cannot drive the vehicle.
        """

    def add(self, names: Sequence[str], logs: Sequence[Log], memories: Sequence[Any]) -> None:
        """Add these vehicles to the vehicle table."""

    def observe(self, names: list[str], now: float) -> Surroundings | None:
        """Read the traffic around the table's vehicles, which have these names, at `now` s.

        Return the vehicles' surroundings if a Planner is to be called at this step, and otherwise
        None.
        """

    def propose(self, surroundings: Surroundings | None) -> Proposals:
        """Decide the coming step for every vehicle, and count faults in the vehicles' logs."""
