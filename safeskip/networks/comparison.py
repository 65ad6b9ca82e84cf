"""The runs that compare the pilot with SUMO's drivers in one network, on paired seeds."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from safeskip import __version__
from safeskip.errors import InputError, RunError
from safeskip.networks.autopilot import Autopilot
from safeskip.networks.configuration import Configuration
from safeskip.networks.pilots import Log
from safeskip.networks.stepping import require_type_steps
from safeskip.networks.trips import METERED_EVERY, Recorder, Row
from safeskip.period import PERIOD
from safeskip.scenarios import meters, policies, user_code
from safeskip.scenarios.scenario import Scenario
from safeskip.scenarios.settings import Settings
from safeskip.sumo import installation
from safeskip.sumo.simulation import started
from safeskip.sweeps import workers
from safeskip.sweeps.folder import ResultsFolder
from safeskip.sweeps.sweep import RESUME, Progress

OWN, STEADY = "own", "sigma-0"
BASELINES = (OWN, STEADY)
_GREEN = (0, 158, 115, 255)


class Run(NamedTuple):
    seed: int
    share: float
    driver: str
    """Of the chosen vehicles: a baseline or a policy."""


def is_chosen(seed: int, vehicle: str, share: float) -> bool:
    """By a lot that only seed and name fix, so that a greater share holds those of a smaller."""
    digest = hashlib.sha256(f"{seed} {vehicle}".encode(errors="replace")).digest()
    return int.from_bytes(digest[:6]) < share * 2**48


class Comparison(NamedTuple):
    """Everything that fixes the results. The scenario's `policies` are compared."""

    configuration: Configuration
    settings: Settings
    shares: Sequence[float]
    seeds: Sequence[int]
    seconds: int

    @property
    def drivers(self) -> list[str]:
        return [*BASELINES, *self.settings.policies]

    @property
    def runs(self) -> list[Run]:
        """One run under their own drivers serves every share, and has the share 0."""
        changed = [(share, driver) for share in self.shares for driver in self.drivers[1:]]
        return [Run(seed, *rest) for seed in self.seeds for rest in [(0.0, OWN), *changed]]

    def identity(self) -> dict[str, Any]:
        code = filter(policies.is_user_code, self.settings.policies)
        return {
            "network": self.configuration.options | self.configuration.checksums(),
            "shares": self.shares,
            "seeds": list(self.seeds),
            "seconds": self.seconds,
            "scenario": self.settings.model_dump(mode="json"),
            "meters": {
                name: meters.record(name, m) for name, m in meters.chosen(self.settings).items()
            },
            "metered_every": METERED_EVERY,
            "code": {name: user_code.fingerprint(name) for name in code},
            "safeskip": __version__,
            "sumo": installation.version(),
        }

    def check(self) -> None:
        """Load the network once. Raises InputError for what would stop the runs."""
        for policy in self.settings.policies:
            if self.settings.policies.count(policy) > 1:
                raise InputError(f"--policy: {policy} is listed twice")
        scenario = Scenario(self.settings)
        try:
            with self.configuration.arguments(0) as arguments, started("traci", arguments) as sumo:
                require_type_steps(sumo)
                for policy in self.settings.policies:
                    Autopilot(sumo, scenario, policy)
        except RunError as error:
            cause = str(error).partition("Error: ")[2] or error
            raise InputError(f"SUMO cannot load {self.configuration.path}: {cause}") from None

    def simulate(self, run: Run, gui: list[str] | None = None) -> list[Row]:
        """A row for each vehicle. `gui` has the options for sumo-gui, to show the run there."""
        chosen = meters.chosen(self.settings).items()
        columns = {meters.record(name, meter)["column"]: meter for name, meter in chosen}
        with (
            self.configuration.arguments(run.seed) as arguments,
            started("gui" if gui else "libsumo", arguments + (gui or [])) as sumo,
        ):
            recorder = Recorder(sumo, columns)
            piloted = run.driver not in BASELINES
            pilot = Autopilot(sumo, Scenario(self.settings), run.driver) if piloted else None
            for _ in range(round(self.seconds / PERIOD)):
                sumo.simulationStep()
                for name in recorder.step():
                    if not is_chosen(run.seed, name, run.share):
                        continue
                    if pilot:
                        pilot.attach(name)
                    else:
                        sumo.vehicle.setImperfection(name, 0.0)
                    if gui:
                        sumo.vehicle.setColor(name, _GREEN)
                if pilot:
                    pilot.step()
        logs = pilot.logs if pilot else {}
        return [row | _counts(logs.get(row["vehicle"], Log())) for row in recorder.rows()]


def _counts(log: Log) -> Row:
    counts = {"pilot_steps": log.steps, "driven": log.driven, "lowered": log.lowered}
    return counts | {"skips": log.skips, "faults": log.faults, "handovers": dict(log.handovers)}


def complete(comparison: Comparison, folder: ResultsFolder, jobs: int) -> None:
    """Do the runs that the folder lacks. Part i holds run i."""
    total = len(comparison.runs)
    missing = [index for index in range(total) if folder.read_rows(index) is None]
    fork = not folder.identity["code"] and workers.can_fork()
    job = partial(_simulator, comparison, folder)
    name = comparison.configuration.path.stem
    bar = Progress(total=total, initial=total - len(missing), desc=name, unit="run")
    with bar, contextlib.closing(workers.compute(job, missing, jobs, fork=fork)) as finished:
        try:
            for task, text in finished:
                folder.write_part(missing[task], text)
                bar.update()
        except RunError as error:
            raise RunError(f"{str(error).rstrip('.')}. {RESUME}") from None


@contextlib.contextmanager
def _simulator(comparison: Comparison, folder: ResultsFolder) -> Iterator[Callable[[int], str]]:
    yield lambda index: folder.seal_rows(index, comparison.simulate(comparison.runs[index]))
