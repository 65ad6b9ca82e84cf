"""The runs of a comparison in a network: which there are, what each yields, and their folder.

A `Design` lists the runs and chooses the vehicles of each. The *chosen* vehicles are those given to
the driver under test. A run yields an `Outcome`, and a `RunStore` keeps the outcomes. The pilot has
no part in the runs of the baselines, so these can be copied from another comparison.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

from safeskip.errors import InputError
from safeskip.results import migrations
from safeskip.results.folder import FolderOfParts, ResultsFolder, difference
from safeskip.storage import slug

# The baselines: each vehicle's own driver, that driver without dawdling (SUMO's sigma is 0), and
# the driver without dawdling at a lower desired speed.
OWN, STEADY, SLOWER = "own", "sigma-0", "slower"
BASELINES = (OWN, STEADY, SLOWER)

# SUMO's own rivals to the pilot, which are named like policies: its device for green light optimal
# speed advisory, and three of its car-following models.
GLOSA = "glosa"
RIVAL_MODELS = {"sumo-acc": "ACC", "sumo-cacc": "CACC", "sumo-idm": "IDM"}
RIVALS = (GLOSA, *RIVAL_MODELS)

OUTPUTS = "sumo-outputs"  # The folder of the user's own outputs, inside a results folder.

# These keys of a comparison's identity concern only the pilot, or say only which runs there are
# and what is drawn of them.
_IRRELEVANT_TO_BASELINES = ("policies", "code", "revision", "shares", "seeds", "slower", "route")


class Run(NamedTuple):
    """One simulation of the network, in which a share of the vehicles is given to one driver."""

    seed: int
    share: float
    driver: str
    """The name of the baseline or the policy that drives this run's share of the vehicles."""


class Design(NamedTuple):
    """The design of a comparison in a network: its runs, and which vehicles each driver gets."""

    policies: Sequence[str]
    shares: Sequence[float]
    seeds: Sequence[int]
    seconds: int
    """The simulated time that is scored, in seconds. It follows the warm-up."""
    warm_up: int = 0
    """The simulated time before the scoring begins, in seconds."""
    types: Sequence[str] = ()
    """Patterns of vehicle types. If there are any, only vehicles that match one can be piloted."""
    classes: Sequence[str] = ()
    """SUMO's vehicle classes. If there are any, only vehicles of these classes can be piloted."""
    slower: float | None = None
    """If given, a further baseline drives without dawdling at this multiple of speedFactor."""
    route: Sequence[str] = ()
    """The id or the edges of the time-space diagram's route. If empty, the busiest is drawn."""

    @property
    def baselines(self) -> list[str]:
        """The drivers that the policies are compared with."""
        return [OWN, STEADY, SLOWER] if self.slower else [OWN, STEADY]

    @property
    def drivers(self) -> list[str]:
        """The baselines, followed by the policies."""
        return [*self.baselines, *self.policies]

    @property
    def runs(self) -> list[Run]:
        """All runs, seed by seed.

        One run under the vehicles' own drivers serves every share, and is given the share 0.
        """
        changed = [(share, driver) for share in self.shares for driver in self.drivers[1:]]
        per_seed = [(0.0, OWN), *changed]
        return [Run(seed, share, driver) for seed in self.seeds for share, driver in per_seed]

    def draws(self, run: Run) -> bool:
        """Return whether a run is recorded for the time-space diagrams.

        The diagrams compare each policy with the baseline sigma-0, on the first seed and at the
        first share.
        """
        is_first = (run.seed, run.share) == (self.seeds[0], self.shares[0])
        return is_first and run.driver in (STEADY, *self.policies)

    def chooses(self, seed: int, share: float, vehicle: str, type_: str, class_: str) -> bool:
        """Return whether a run gives the vehicle of this name, type and class to its driver."""
        return (
            (not self.types or any(matches(type_, pattern) for pattern in self.types))
            and (not self.classes or class_ in self.classes)
            and is_chosen(seed, vehicle, share)
        )


def is_chosen(seed: int, vehicle: str, share: float) -> bool:
    """Return whether a vehicle falls within a share, by a hash of the seed and its name.

    Nothing else enters the draw, so a larger share contains the vehicles of a smaller one.
    """
    digest = hashlib.sha256(f"{seed} {vehicle}".encode(errors="replace")).digest()
    return int.from_bytes(digest[:6]) < share * 2**48


def matches(name: str, pattern: str) -> bool:
    """Return whether a name matches a pattern, in which only * is special and means any text."""
    return bool(re.fullmatch(".*".join(map(re.escape, pattern.split("*"))), name))


TripStatus = Literal["arrived", "removed", "under way", "not entered"]
_VehicleClass = TypedDict("_VehicleClass", {"class": str})  # The key is a keyword of Python.


class TripRow(_VehicleClass):
    """What was recorded of one vehicle's trip during the scored time.

    The row also has a key for the column of each meter other than SUMO's own. Its value is None if
    the meter left the vehicle out, or if the meter's car could not follow the trip.
    """

    vehicle: str
    type: str
    status: TripStatus
    entry_delay_s: float
    time_s: float
    distance_m: float
    fuel_g: float
    electricity_wh: float
    stops: int
    hard_brakings: int
    """How often the vehicle began to brake harder than its usual limit, SUMO's `decel`."""
    emergency_brakings: int
    """How often a hard braking reached the vehicle's emergencyDecel."""
    teleports: int
    co2_g: float
    nox_mg: float
    jerk_mps3: float | None
    """The root mean square of the jerk over the trip, in m/s³. The earliest results lack it."""
    speed_spread_mps: float | None
    """The standard deviation of the speed, in m/s. Results before revision 3 lack it."""
    least_ttc_s: float | None
    """The smallest time to collision with a leader, or None if the vehicle closed in on none."""
    not_metered: dict[str, str]
    """The vehicle's kind, under the column name of each meter that left it out.

    A meter leaves out the vehicles of another kind than the one that it models.
    """


class PilotCounts(TypedDict):
    """Counts of steps from the pilot's log, for one vehicle or summed over many."""

    pilot_steps: int
    driven: int
    """The steps at which the pilot set the speed."""
    lowered: int
    """The steps at which SUMO lowered the pilot's speed."""
    skips: int
    faults: int
    """The steps at which the monitor overruled the policy or the controller."""


class PilotRow(PilotCounts):
    """What the pilot did with one vehicle."""

    handovers: dict[str, int]
    """How often the vehicle was handed over to SUMO's driver, by cause."""
    left_to_sumo: str
    """Why the vehicle was left to SUMO's driver for its whole trip, or "" if it was not."""


class VehicleRow(TripRow, PilotRow):
    """One vehicle in one run: a row of vehicles.csv."""

    collisions: int
    chosen: NotRequired[int]
    """1 if the vehicle was chosen for the driver under test, and otherwise 0.

    It is added when the runs are summarised.
    """


class CollisionRow(TypedDict):
    """One collision: a row of collisions.csv."""

    time_s: float
    place: str
    kind: str
    collider: str
    victim: str
    collider_speed_mps: float
    victim_speed_mps: float
    scored: bool
    """Whether the collision counts in the results, which it does not during the warm-up."""
    chosen_moving: NotRequired[int]
    """1 if a vehicle chosen for the driver under test took part while moving, and otherwise 0.

    It is added when the runs are summarised.
    """


class Trajectory(TypedDict):
    """One vehicle's unbroken drive along the time-space diagram's route, sampled every second."""

    vehicle: str
    chosen: bool
    start_s: int
    """The time of the first sample, counted from the start of the run."""
    positions_dm: list[int]
    """The distance of the vehicle's front along the route, in tenths of a metre.

    On a ring road it wraps round.
    """
    speeds_dmps: list[int]
    """The speed, in tenths of a metre per second."""


class Light(TypedDict):
    """A traffic light on the route of a time-space diagram."""

    position_m: float
    states: str
    """The light that the route is shown at each second, as SUMO's letter, such as "r" for red."""


class Diagram(TypedDict):
    """What a time-space diagram shows of one run."""

    edges: list[str]
    length_m: float
    is_ring: bool
    start_s: int
    end_s: int
    trajectories: list[Trajectory]
    lights: list[Light]


class Outcome(NamedTuple):
    """The vehicles and the collisions of one run, and its time-space diagram if it has one."""

    vehicles: list[VehicleRow]
    collisions: list[CollisionRow]
    diagram: Diagram | None = None


class RunStore(FolderOfParts):
    """The results folder of a comparison in a network.

    Each run is stored by itself, run i as part i of the folder. Opening the folder raises
    InputError if it holds no runs of a network, or if its record is damaged.
    """

    unit, table = "runs", "vehicles.csv"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        if "network" not in (identity := self.identity):
            raise InputError(f"{folder} holds a sweep, and not a network's runs")
        self.design = Design(**{name: identity[name] for name in Design._fields})
        self.parts = [range(index, index + 1) for index in range(len(self.design.runs))]
        self.meters_jitter = migrations.meters_jitter(identity)
        """Whether these are early runs, whose meters read the unsmoothed speed at every step."""
        self.notes: dict[str, Any] = self.record["notes"]
        self.name = self.notes["name"]

    def read_run(self, index: int) -> Outcome | None:
        """Return a run's stored vehicles, collisions and diagram, or None if it is not finished."""
        rows = self.read_rows(index)
        return None if rows is None else Outcome(**rows[0])

    def seal_run(self, index: int, outcome: Outcome) -> str:
        """Return the text that `write_part` stores for a finished run."""
        return self.seal_rows(index, [outcome._asdict()])

    def diagrams(self) -> dict[str, Diagram]:
        """Return the time-space diagram of each driver that has one."""
        drawn = [(i, run) for i, run in enumerate(self.design.runs) if self.design.draws(run)]
        outcomes = {run.driver: self.read_run(index) for index, run in drawn}
        return {driver: o.diagram for driver, o in outcomes.items() if o and o.diagram}

    def outputs(self, index: int) -> Path:
        """Return the folder in which SUMO's output files of a run are kept under --keep-outputs."""
        seed, share, driver = self.design.runs[index]
        drivers, name = self.design.drivers, slug(driver)
        if driver not in BASELINES and [*map(slug, drivers)].count(name) > 1:
            name += f"-{drivers.index(driver)}"
        place = name if driver == OWN else f"share-{share}-{name}"
        return self.folder / OUTPUTS / f"seed-{seed}" / place

    def copy_files(self, index: int, folder: Path) -> None:
        """Copy a run's SUMO output files, if kept, into another folder of the same comparison."""
        outputs = self.outputs(index)
        _copy_outputs(outputs, folder / outputs.relative_to(self.folder))


def holds_runs(folder: Path) -> bool:
    """Return whether a results folder is a network's. Raises InputError if it holds no results."""
    return "network" in ResultsFolder(folder).identity


def require_same_baselines(source: RunStore, identity: dict[str, Any]) -> None:
    """Raise InputError unless the baselines' runs in `source` are valid for another comparison.

    `identity` is the record of all that the results of that comparison depend on.
    """
    wanted = json.loads(json.dumps(identity))
    if source.identity["revision"]["network"] != wanted["revision"]["network"]:
        raise InputError(f"--baselines-from: {source.folder} holds runs of an earlier version")
    if source.identity.get("keep_outputs") != wanted.get("keep_outputs"):
        raise InputError(
            f"--baselines-from: give --keep-outputs both for {source.folder} and here, or for "
            "neither, since SUMO's outputs can change which vehicles get which devices"
        )
    if change := difference(_baseline_identity(source.identity), _baseline_identity(wanted)):
        raise InputError(f"--baselines-from: {source.folder} has other baselines: {change}")


def copy_baselines(source: RunStore, store: RunStore) -> int:
    """Copy the baselines' runs that `source` has and `store` lacks, and return their number.

    A run that is to be drawn as a time-space diagram is copied only if `source` has drawn it along
    the same route.
    """
    drivers = set(BASELINES)
    if source.design.slower != store.design.slower:
        drivers.remove(SLOWER)
    indices = {run: index for index, run in enumerate(source.design.runs) if run.driver in drivers}
    runs, copied = store.design.runs, 0
    for index in store.missing():
        if runs[index] not in indices:
            continue
        run, is_drawn = runs[index], store.design.draws(runs[index])
        if is_drawn and not (
            source.design.draws(run) and source.design.route == store.design.route
        ):
            continue
        if (outcome := source.read_run(indices[run])) is not None:
            _copy_outputs(source.outputs(indices[run]), store.outputs(index))
            outcome = outcome if is_drawn else outcome._replace(diagram=None)
            store.write_part(index, store.seal_run(index, outcome))
            copied += 1
    return copied


def _copy_outputs(source: Path, target: Path) -> None:
    """Replace the folder of a run's SUMO output files by a copy of another, if that exists."""
    if source.is_dir() and source.resolve() != target.resolve():
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(source, target)


def _baseline_identity(identity: dict[str, Any]) -> dict[str, Any]:
    """Return those of a comparison's stored settings on which the baselines' runs depend.

    Of the scenario's settings, they depend only on the car that the physical meter models.
    """
    kept = {key: value for key, value in identity.items() if key not in _IRRELEVANT_TO_BASELINES}
    return kept | {"scenario": {"vehicle": identity["scenario"]["vehicle"]}}
