"""Simulating the runs that compare the pilot with SUMO's drivers in one network, on paired seeds.

A `Comparison` fixes the network, the scenario and the design (the policies, shares, seeds and
duration), and simulates one run at a time. `complete` simulates the runs that a results folder
lacks.
"""

import contextlib
import gzip
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self, cast
from urllib.parse import unquote

from pydantic import ValidationError

from safeskip.autopilot.autopilot import Autopilot
from safeskip.constants import PERIOD
from safeskip.errors import InputError, RunError
from safeskip.networks.drivers import GLOSA_NAMES, Drivers, rival_options
from safeskip.networks.runs import RIVALS, Design, Outcome, Run, RunStore, VehicleRow, matches
from safeskip.networks.trajectories import TrajectoryRecorder, route_to_draw
from safeskip.networks.trips import (
    METERED_EVERY,
    NO_MOTOR_VEHICLES,
    TRIP_OUTPUT,
    Collisions,
    Metering,
    Recorder,
    needs_junction_checks,
)
from safeskip.results import migrations, workers
from safeskip.results.folder import claim_folder, lock
from safeskip.scenarios import meters, policies, user_code
from safeskip.scenarios.scenario import Scenario
from safeskip.scenarios.settings import Settings
from safeskip.sumo import installation
from safeskip.sumo.configuration import ALL_ROUTES, Configuration, names_a_file
from safeskip.sumo.simulation import started

_MAX_NAMES_IN_MESSAGE = 20


class Comparison(NamedTuple):
    """A comparison of drivers in a road network, with all that fixes the results of its runs.

    That is the network, the scenario, and the design, which gives the policies, shares and seeds.
    """

    configuration: Configuration
    settings: Settings
    design: Design

    @classmethod
    def stored_in(cls, store: RunStore) -> Self:
        """Return the comparison that a folder was begun with, in order to continue it.

        Raises InputError if its files or this version of safeskip would give other results.
        """
        if store.meters_jitter:
            raise _earlier_version_error(store.folder)
        try:
            settings = Settings.model_validate(store.identity["scenario"])
        except ValidationError:
            raise InputError(f"{store.folder} is from another version of safeskip") from None
        keep_outputs = store.identity.get("keep_outputs", False)
        configuration = Configuration.named(store.notes["file"], keep_outputs=keep_outputs)
        comparison = cls(configuration, settings, store.design)
        store.require_unchanged(comparison.identity())
        return comparison

    def identity(self) -> dict[str, Any]:
        """Return everything that fixes the results, as the results folder records it."""
        code = filter(policies.is_user_code, self.design.policies)
        return {
            "network": self.configuration.options | self.configuration.checksums(),
            "scenario": self.settings.model_dump(mode="json"),
            **self.design._asdict(),
            **({"keep_outputs": True} if self.configuration.keeps_outputs else {}),
            "meters": {
                name: meters.record(name, m) for name, m in meters.chosen(self.settings).items()
            },
            "metered_every": METERED_EVERY,
            "code": {name: user_code.fingerprint(name) for name in code},
            "revision": migrations.revision("network", self.design.policies),
            "sumo": installation.version(),
        }

    @contextlib.contextmanager
    def claim(self, folder: Path, shared: bool, *, overwrite: bool) -> Iterator[RunStore]:
        """Lock a results folder for these runs, and yield it opened. Shards share the lock.

        If an earlier version finished the same comparison there, its runs are kept as they are.
        """
        try:
            begun = RunStore(folder)
        except InputError:
            begun = None  # Claiming says what is wrong with the folder, if anything.
        if begun and begun.meters_jitter and not overwrite:
            given_keys = self.settings.plant.model_fields_set
            is_same = migrations.asks_for_jitter_runs(self.identity(), begun.identity, given_keys)
            if begun.missing() or not is_same:
                raise _earlier_version_error(folder)
            with lock(folder, shared=shared):
                yield begun
            return
        configuration = self.configuration
        notes = {
            "file": configuration.name,
            "name": configuration.path.stem,
            "overridden": configuration.overridden,
        }
        with claim_folder(
            folder, self.identity(), {"notes": notes}, overwrite=overwrite, shared=shared
        ):
            yield RunStore(folder)

    def check(self) -> None:
        """Load the network without opening a port, and raise InputError if it cannot be run."""
        design, scenario = self.design, Scenario(self.settings)
        for policy in design.policies:
            if design.policies.count(policy) > 1:
                raise InputError(f"--policy: {policy} is listed twice")
        every_type = ALL_ROUTES if design.types or design.classes else []
        self.configuration.require_loadable(all_routes=bool(every_type))
        if self.configuration.keeps_outputs:
            self.configuration.require_distinct_outputs()
        try:
            with (
                self.configuration.arguments(0) as arguments,
                started("libsumo", arguments + every_type) as sumo,
            ):
                _require_known_types(sumo.vehicletype, design)
                for policy in design.policies:
                    if policy not in RIVALS:
                        Autopilot(sumo, scenario, policy)
            if design.route:
                route_to_draw(self.configuration, design)
        except RunError as error:
            raise InputError(f"SUMO cannot load {self.configuration.path}: {error}") from None

    def simulate(
        self, run: Run, gui: list[str] | None = None, keep_in: Path | None = None
    ) -> Outcome:
        """Simulate one run, and return its vehicles and its collisions after the warm-up.

        The traffic is always what the user's own options for collisions give, yet collisions inside
        junctions are always looked for. SUMO has one action for all collisions, so if the user does
        not check junctions, the run only watches for collisions and acts on none. It may then meet
        one on a lane, even in the warm-up, on which the user's SUMO would act. In that case it is
        simulated again under the user's options, and of the first simulation only the collisions
        inside junctions are kept.

        `gui` has the options for sumo-gui, to show the run there. If the configuration keeps its
        outputs, they replace the contents of the folder `keep_in`.
        """
        only_watching = not self.configuration.checks_junctions
        vehicles, collisions, diagram = self._simulate_once(run, only_watching, keep_in, gui)
        in_junctions = list(filter(needs_junction_checks, collisions))
        if only_watching and self.configuration.acts_on_collisions and in_junctions != collisions:
            vehicles, on_lanes, diagram = self._simulate_once(run, False, keep_in)
            collisions = sorted(on_lanes + in_junctions, key=lambda collision: collision["time_s"])
        names = {row["vehicle"] for row in vehicles}
        collisions = [
            collision
            for collision in collisions
            if collision["scored"] and {collision["collider"], collision["victim"]} & names
        ]
        # A collision counts for its collider, or for its victim if only that is a motor vehicle.
        blamed = Counter(
            collision["collider"] if collision["collider"] in names else collision["victim"]
            for collision in collisions
        )
        for row in vehicles:
            row["collisions"] = blamed[row["vehicle"]]
        return Outcome(vehicles, collisions, diagram)

    def _simulate_once(
        self, run: Run, only_watching: bool, keep_in: Path | None, gui: list[str] | None = None
    ) -> Outcome:
        """Simulate a run once, and keep SUMO's output files if they are wanted.

        The collisions are recorded, but are not yet counted in the vehicles' rows.
        """
        configuration, design = self.configuration, self.design
        route = route_to_draw(configuration, design) if design.draws(run) else []
        with tempfile.TemporaryDirectory() as folder:
            (outputs := Path(folder, "outputs")).mkdir()
            changes = rival_options(configuration, design, run, self.settings, Path(folder))
            with configuration.arguments(
                run.seed, only_watching=only_watching, outputs=outputs, changes=changes
            ) as arguments:
                record = partial(self._record, arguments, gui, route, outputs)
                if GLOSA_NAMES in changes and not gui:
                    # libsumo keeps the first such list of names for as long as its process lives.
                    fork = GLOSA_NAMES not in configuration.options and workers.can_fork()
                    job = cast("workers.Job[Run, Outcome]", partial(contextlib.nullcontext, record))
                    ((_, outcome),) = workers.compute(job, [run], jobs=1, fork=fork)
                else:
                    outcome = record(run)
            if keep_in and configuration.keeps_outputs:
                _keep_outputs(outputs, keep_in, configuration.options.get("tripinfo-output"))
        return outcome

    def _record(
        self, arguments: list[str], gui: list[str] | None, route: list[str], outputs: Path, run: Run
    ) -> Outcome:
        """Run SUMO through the warm-up and the scored time, with its files going to `outputs`."""
        design, options = self.design, ["--tripinfo-output", TRIP_OUTPUT, *(gui or [])]
        with started("gui" if gui else "libsumo", arguments + options) as sumo:
            drivers = Drivers(sumo, design, run, self.settings, coloured=bool(gui))
            collisions = Collisions(sumo)
            trajectories = TrajectoryRecorder(sumo, route, design, drivers.chosen)
            for _ in range(round(design.warm_up / PERIOD)):
                sumo.simulationStep()
                collisions.step(scored=False)
                drivers.step()
                trajectories.step()
            drivers.count_from_now()
            recorder = Recorder(sumo, Metering(self.settings))
            for _ in range(round(design.seconds / PERIOD)):
                sumo.simulationStep()
                recorder.step()
                collisions.step(scored=True)
                drivers.step()
                trajectories.step()
        rows = recorder.rows(outputs / TRIP_OUTPUT)
        vehicles = [{**row, **drivers.counts(row["vehicle"]), "collisions": 0} for row in rows]
        return Outcome(cast("list[VehicleRow]", vehicles), collisions.rows, trajectories.diagram())


def complete(comparison: Comparison, store: RunStore, indices: Sequence[int], jobs: int) -> None:
    """Simulate and store the runs of these indices that the folder lacks, in `jobs` processes."""
    tasks = [[index] for index in store.missing(indices)]
    fork = not store.identity["code"] and workers.can_fork()
    job = partial(_simulator, comparison, store)
    workers.complete_parts(store, indices, tasks, job, jobs, fork=fork)


@contextlib.contextmanager
def _simulator(
    comparison: Comparison, store: RunStore
) -> Iterator[Callable[[list[int]], list[str]]]:
    """Yield a worker's function, which simulates runs and returns the text to store for each."""
    runs = store.design.runs

    def simulate(index: int) -> str:
        return store.seal_run(index, comparison.simulate(runs[index], keep_in=store.outputs(index)))

    yield lambda indices: [*map(simulate, indices)]


def _keep_outputs(written: Path, target: Path, trip_option: str | None) -> None:
    """Move the files that SUMO has written into the folder `target`, in place of its contents.

    SUMO has one trip output, which we read as XML under a name of our own. It gets the name in
    the user's `trip_option` here, or is deleted if the user asked for none.
    """
    trips, name = written / TRIP_OUTPUT, Path(unquote(trip_option or "")).name
    if name.removesuffix(".gz").endswith((".csv", ".parquet")):
        name = f"{name.removesuffix('.gz').rpartition('.')[0]}.xml"
    if names_a_file(name):
        opener = gzip.open if name.endswith(".gz") else open
        with trips.open("rb") as source, opener(written / name, "wb") as copy:
            shutil.copyfileobj(source, copy)
    trips.unlink()
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(parents=True)
    for file in written.iterdir():
        shutil.move(file, target / file.name)


def _earlier_version_error(folder: Path) -> InputError:
    """Return the error that refuses to add runs to a folder whose meters read unsmoothed speeds."""
    return InputError(
        f"{folder} holds runs of an earlier version, whose pilot and meters differ, so none can be "
        f"added. 'safeskip merge {folder}' opens them if they are complete. For new runs, give "
        "safeskip network another --out, or --overwrite."
    )


def _require_known_types(types: Any, design: Design) -> None:
    """Raise InputError if a type or class to choose from matches no motor vehicle's type."""
    classes = {name: types.getVehicleClass(name) for name in types.getIDList()}
    classes = {name: class_ for name, class_ in classes.items() if class_ not in NO_MOTOR_VEHICLES}
    for flag, wanted, known, is_match in (
        ("--types", design.types, sorted(classes), matches),
        ("--classes", design.classes, sorted(set(classes.values())), str.__eq__),
    ):
        for pattern in wanted:
            if not any(is_match(name, pattern) for name in known):
                listed = ", ".join(known[:_MAX_NAMES_IN_MESSAGE])
                if len(known) > _MAX_NAMES_IN_MESSAGE:
                    listed += ", …"
                raise InputError(f"{flag}: no motor vehicle has {pattern!r}. There are {listed}")
