"""An experiment: a scenario with its policies and cases, and all that fixes its results."""

import contextlib
import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import groupby, islice, product
from pathlib import Path
from typing import Any

import numpy as np

from safeskip.driving.cars import require_car
from safeskip.driving.meters import Meter
from safeskip.errors import InputError
from safeskip.export.compiled import CompiledMonitor
from safeskip.export.generation import generate
from safeskip.export.policies import check_named
from safeskip.monitor.batch import BatchMonitor
from safeskip.policies.neural_network import NeuralNetwork
from safeskip.policies.training import EVALUATION
from safeskip.results import migrations
from safeskip.safety.interface import Start
from safeskip.scenarios import meters, policies, trained_policies, user_code
from safeskip.scenarios.scenario import Scenario
from safeskip.simulation.disturbances import adversary
from safeskip.simulation.hardware import Hardware
from safeskip.simulation.plant import Case
from safeskip.storage import slug
from safeskip.sumo import installation
from safeskip.sumo.following import DRIVERS, ROADS, Following
from safeskip.sumo.simulation import simulation
from safeskip.sweeps.closed_loop import (
    ModelWorld,
    Trajectory,
    Watch,
    World,
    at_steady_gap,
    drive,
    drive_at_mean_gaps,
    drive_unmonitored,
)
from safeskip.sweeps.metrics import (
    COLUMNS,
    COMPARED,
    Metrics,
    Row,
    actuated_skips,
    compared,
    ego_grades,
    header,
    metered,
)
from safeskip.sweeps.replay import Replay
from safeskip.sweeps.steps import LONG_RUN_STEPS, Sketch

PART_STEPS = 1000  # Cases are stored in parts of about this many steps for each policy.
_MAX_STEPS_IN_MEMORY = 150_000  # Cases that run side by side keep no more steps than this.


class Experiment:
    """A scenario with its policies and cases, ready to run.

    Building an experiment prepares it: the sets are certified, and missing policies are trained.

    Parameters
    ----------
    scenario : Scenario
        The plant, the controller, the policies and the number and length of the cases.
    replay : Replay, optional
        A recorded front car, which then determines the cases.
    networks : mapping of str to NeuralNetwork, optional
        The neural network of each trained policy. By default they are found or trained.
    keep_emissions : bool
        Whether SUMO's own emission file is kept for each run.
    compiled : {"double", "float32"}, optional
        If given, the exported C drives in this precision, and is compared with Python's monitor.

    Raises
    ------
    InputError
        If a policy is listed twice or does not suit the scenario, or if emission files are asked
        for and the plant is no car.
    """

    def __init__(
        self,
        scenario: Scenario,
        replay: Replay | None = None,
        networks: Mapping[str, NeuralNetwork] | None = None,
        *,
        keep_emissions: bool = False,
        compiled: str | None = None,
    ) -> None:
        self.compiled = compiled
        self.scenario, self.settings, self.replay = scenario, scenario.settings, replay
        self.policies, self.keep_emissions = scenario.settings.policies, keep_emissions
        self.kinds = {name: policies.kind_of(name, scenario) for name in self.policies}
        for name in self.policies:
            if self.policies.count(name) > 1:
                raise InputError(f"policies: {name} is listed twice")
            if compiled and self.kinds[name].monitored:
                check_named(name)
        self.matched = policies.matched_policy(self.policies)
        if keep_emissions and not self.has_cars:
            raise InputError("--emission-output is SUMO's, and this plant runs without SUMO")
        if networks is None:
            found = {
                name: trained_policies.neural_network_for(name, scenario) for name in self.policies
            }
            networks = {name: network for name, network in found.items() if network}
        self.networks = dict(networks)
        self.monitored = {
            name: policies.build(name, scenario, networks.get(name))
            for name, kind in self.kinds.items()
            if kind.monitored
        }
        self._monitors = {name: self._monitor(name) for name in self.monitored}
        self.cases = len(replay.windows) if replay else self.settings.cases
        self.steps = int(replay.windows[:, 1].max()) if replay else self.settings.steps
        self._metrics = Metrics(scenario.plant.system)
        is_worst_case = scenario.pattern == "worst" and not replay
        self._adversary = (
            adversary(scenario.plant.guarded, scenario.sets) if is_worst_case else None
        )

    @property
    def has_cars(self) -> bool:
        """Whether the plant is a car behind a front car, and therefore runs in SUMO."""
        return self.scenario.car is not None

    @property
    def runs_user_code(self) -> bool:
        """Whether a policy, the plant or the controller is the user's own code.

        Each worker then imports that code itself, so that workers share no open file or device.
        """
        return bool(self._user_code)

    @cached_property
    def meters(self) -> dict[str, Meter]:
        """The meters by name.

        They are built on first use, so that merging stored results needs no FASTSim or vehicle
        file.
        """
        return meters.chosen(self.settings)

    @cached_property
    def in_c(self) -> dict[str, CompiledMonitor]:
        """Each policy's monitor as compiled C, by name. It is empty if the sweep runs in Python.

        The C is compiled on first use, so that merging stored results needs no compiler.
        """
        if not self.compiled:
            return {}
        scenario, monitors = self.scenario, {}
        for name, built in self.monitored.items():
            monitor = scenario.plant.monitor(
                scenario.sets, scenario.controller, built.policy, built.skips
            )
            monitors[name] = CompiledMonitor(generate(monitor, self.compiled == "float32"))
        return monitors

    @cached_property
    def identity(self) -> migrations.SweepIdentity:
        """The record of all that the results depend on.

        The backend, --jobs and sharding are not part of it.
        """
        records = {name: meters.record(name, meter) for name, meter in self.meters.items()}
        features = list(self.policies)
        if getattr(self.settings.controller, "set_point", None) is not None:
            features.append("set-point")
        return {
            "scenario": self.settings.model_dump(mode="json"),
            "trace": self.replay.identity if self.replay else None,
            "networks": {name: network.checksum for name, network in self.networks.items()},
            "code": {name: user_code.fingerprint(name) for name in self._user_code},
            "meters": records,
            "compiled": self.compiled,
            "emission_output": self.keep_emissions,
            "revision": migrations.revision("sweep", features),
            "sumo": installation.version(),
        }

    def case(self, number: int) -> Case:
        """Return the initial state and the disturbances of the case with this number."""
        return self.scenario.case(number, self.replay.case(number) if self.replay else None)

    @contextlib.contextmanager
    def world(self, backend: str, options: list[str] | None = None) -> Iterator[World]:
        """Open the simulator of the plant: SUMO for a car, and the model's equations otherwise.

        `backend` is "libsumo", "traci" or "gui", and `options` are further arguments for SUMO.
        """
        if (car := self.scenario.car) is not None:
            with simulation(backend, options) as connection:
                yield Following(connection, car, self.settings.emission_class, options)
        else:
            yield ModelWorld(self.scenario.plant)

    def width(self, policy: str) -> int:
        """Return how many cases of this policy run side by side. No result depends on it."""
        controller = self.settings.controller
        # A user's controller may keep a state, and a copy of cvxpy's program is compiled anew.
        cannot_be_copied = (
            controller.kind == "custom" or getattr(controller, "solver", "") == "cvxpy"
        )
        if self.keep_emissions or self.kinds[policy].keeps_state or cannot_be_copied:
            return 1
        return min(ROADS, max(_MAX_STEPS_IN_MEMORY // self.steps, 1))

    def start(self, policy: str, cases: Mapping[int, Case]) -> BatchMonitor:
        """Return the policy's monitor, reset for these cases, each with a controller of its own.

        `cases` are given by their numbers.
        """
        built, controller = self.monitored[policy], self.scenario.controller
        controllers = [controller, *(copy.copy(controller) for _ in range(len(cases) - 1))]
        case_policies = [built.policy] * len(cases)
        if built.for_case:
            case_policies = [built.for_case(number, case) for number, case in cases.items()]
        monitor, system, start = self._monitors[policy], self.scenario.system, None
        if system.measured is not None:  # The observer is given each initial state.
            states = np.array([case.state[: system.plant_states] for case in cases.values()])
            start = Start(states, np.zeros(system.plant_states))
        monitor.start(controllers, case_policies, start)
        return monitor

    def trajectories(
        self, world: World, policy: str, cases: Mapping[int, Case], watch: Watch | None = None
    ) -> list[Trajectory]:
        """Simulate equally long cases side by side under one policy, and return their trajectories.

        `cases` maps the number of each case to the case, and holds at most `width(policy)` of them.
        """
        if policy in DRIVERS:
            car = require_car(self.scenario.plant)
            assert isinstance(world, Following)
            started = list(cases.values())
            if self.settings.start == "operating-point":
                started = [at_steady_gap(world, car, policy, case) for case in started]
            return drive_unmonitored(world, car, policy, started, watch)
        if monitor := self.in_c.get(policy):
            monitor.start(len(cases), np.array([case.state for case in cases.values()]))
        return self._drive(world, monitor or self.start(policy, cases), cases, watch)

    def trajectory(
        self, world: World, policy: str, number: int, case: Case, watch: Watch | None = None
    ) -> Trajectory:
        """Run one case under one policy."""
        return self.trajectories(world, policy, {number: case}, watch)[0]

    def measure(self, number: int, policy: str, trajectory: Trajectory) -> Row:
        """Return the row of cases.csv for the run of case `number` under this policy."""
        return self._measure([number], policy, [trajectory])[0]

    def rows(self, world: World, numbers: Sequence[int], folder: Path | None = None) -> list[Row]:
        """Run these cases under every policy, and return their rows of cases.csv.

        SUMO's emission files, if they are kept, go into `folder`.
        """
        cases = {number: self.case(number) for number in numbers}
        rows: dict[tuple[int, str], Row] = {}
        widest = max(map(self.width, self.policies))  # SUMO reloads when the width changes.
        for batch, policy in product(_batches(cases, widest), self.policies):
            for group in _batches(batch, self.width(policy)):
                with self._emissions(world, policy, next(iter(group)), folder):
                    if policy == policies.SAME_GAP:  # The policy that it matches has just run.
                        trajectories = self._drive_at_same_gap(world, group, rows)
                    else:
                        trajectories = self.trajectories(world, policy, group)
                measured = self._measure([*group], policy, trajectories)
                if self.compiled:
                    measured = self._compare_with_python(world, group, measured, trajectories)
                rows |= {(row.case, row.policy): row for row in measured}
        return [rows[number, policy] for number in numbers for policy in self.policies]

    @property
    def _user_code(self) -> list[str]:
        """The module:name of each function of the user's that this experiment calls."""
        controller, plant = self.settings.controller, self.settings.plant
        code = [name for name in self.policies if policies.is_user_code(name)]
        if plant.kind == "nonlinear":
            code.append(plant.function)
        if controller.kind == "custom":
            code.append(controller.function)
        return code

    def _drive(
        self,
        world: World,
        monitor: BatchMonitor | CompiledMonitor,
        cases: Mapping[int, Case],
        watch: Watch | None = None,
    ) -> list[Trajectory]:
        """Run the closed loop, with the sensors' and actuators' errors if the plant has any."""
        hardware = None if self.scenario.plant.is_ideal else self._hardware(cases)
        return drive(world, monitor, list(cases.values()), self._adversary, watch, hardware)

    def _compare_with_python(
        self, world: World, cases: Mapping[int, Case], rows: list[Row], runs: list[Trajectory]
    ) -> list[Row]:
        """Rerun the exported C's cases under Python, and add the comparison to their rows."""
        if (policy := rows[0].policy) not in self.monitored:
            return [
                row._replace(metered={**row.metered, **dict.fromkeys(COMPARED)}) for row in rows
            ]
        system, python = self.scenario.system, self._drive(world, self.start(policy, cases), cases)
        return [
            row._replace(
                actuated_skips=actuated_skips(system, run),
                metered={**row.metered, **compared(system, run, other)},
            )
            for row, run, other in zip(rows, runs, python, strict=True)
        ]

    def _drive_at_same_gap(
        self, world: World, cases: Mapping[int, Case], rows: Mapping[tuple[int, str], Row]
    ) -> list[Trajectory]:
        """Let SUMO's IDM drive each case at the mean gap that the policy `matched` kept in it.

        These are the runs of the baseline idm-same-gap.
        """
        car = require_car(self.scenario.plant)
        assert isinstance(world, Following)
        assert self.matched is not None
        gaps = np.array([rows[number, self.matched].mean_gap_m for number in cases])
        return drive_at_mean_gaps(world, car, list(cases.values()), gaps)

    def _measure(
        self, numbers: Sequence[int], policy: str, trajectories: Sequence[Trajectory]
    ) -> list[Row]:
        """Return the rows of cases.csv for equally long runs, with the meters' readings.

        The row of a long run also gets its `Sketch`, the thinned series that the report draws.
        """
        given: dict[str, Sequence[Any]] = {"case": numbers}
        grades = None
        if replay := self.replay:
            given["run"] = [*map(replay.run_name, numbers)]
            if replay.grades is not None:
                grades = [*map(ego_grades, trajectories, map(replay.case_grades, numbers))]
        if self.meters:
            speeds = [trajectory.cars.speeds for trajectory in trajectories if trajectory.cars]
            # Each meter has two columns, which follow those that every sweep has.
            columns = header(self.identity)[len(COLUMNS) :][: 2 * len(self.meters)]
            given["metered"] = metered(self.meters.values(), columns, speeds, grades)
        if len(trajectories[0].inputs) > LONG_RUN_STEPS:
            plant = self.scenario.plant
            given["sketch"] = [Sketch.of(plant, each).to_json() for each in trajectories]
        return self._metrics.rows(policy, trajectories, given)

    def _hardware(self, cases: Mapping[int, Case]) -> Hardware:
        """Build the sensors and actuators of these cases. Every policy meets the same errors.

        If the disturbance is the worst case, then so is the noise.
        """
        seed, count = self.settings.seed, len(next(iter(cases.values())).signals)
        generators = [np.random.default_rng([EVALUATION, seed, number, 2]) for number in cases]
        return Hardware(self.scenario.plant, generators, count, self._adversary is not None)

    def _monitor(self, policy: str) -> BatchMonitor:
        """Build a policy's monitor.

        Raises InputError, which names the scenario's key, if a skip input is refused.
        """
        scenario, built = self.scenario, self.monitored[policy]
        try:
            monitor = scenario.plant.batch_monitor(scenario.sets, built.skips)
            monitor.start([scenario.controller], [built.policy])
        except InputError as error:
            key = "eco.inputs" if policy in ("eco", "hindsight") else "skips"
            raise InputError(f"{key}: {error}") from None
        return monitor

    def _emissions(
        self, world: World, policy: str, number: int, folder: Path | None
    ) -> contextlib.AbstractContextManager[None]:
        """Return a context in which SUMO writes the emission file of one run, if that is kept."""
        if not (folder and self.keep_emissions and isinstance(world, Following)):
            return contextlib.nullcontext()
        if policy not in policies.POLICIES:
            policy = f"{self.policies.index(policy) + 1}-{slug(policy)}"
        return world.emission_output(folder / "emissions" / f"{number}-{policy}.xml")


def _batches(cases: Mapping[int, Case], width: int) -> Iterator[dict[int, Case]]:
    """Yield the cases in order, in batches of at most `width` equally long ones."""
    for _, alike in groupby(cases.items(), lambda item: len(item[1].signals)):
        while group := dict(islice(alike, width)):
            yield group


def parts(cases: int, steps: int) -> list[range]:
    """Divide a sweep's case numbers into parts, the pieces that are each stored as one file."""
    size = max(PART_STEPS // steps, 1)
    return [range(first, min(first + size, cases)) for first in range(0, cases, size)]
