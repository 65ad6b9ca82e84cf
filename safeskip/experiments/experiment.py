"""An experiment: a scenario with its policies and cases, and all that fixes its results."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import groupby, islice, product
from pathlib import Path
from typing import Any

from safeskip import __version__, storage
from safeskip.driving import patterns
from safeskip.driving.models import Car, Case
from safeskip.errors import InputError
from safeskip.experiments import roster, user_code
from safeskip.experiments.episode import Episode, ModelWorld, Watch, World, drive, ride
from safeskip.experiments.metrics import Meter, Row
from safeskip.experiments.replay import Replay
from safeskip.experiments.study import Study
from safeskip.learning.network import Network
from safeskip.sumo import installation
from safeskip.sumo.following import DRIVERS, ROADS, Following
from safeskip.sumo.simulation import simulation

PART_STEPS = 1000  # Work is stored in parts of about this many steps for each policy.
_STEPS_HELD = 150_000  # Cases that run side by side keep at most so many steps in memory.


class Experiment:
    """Building one prepares it: the sets are certified, and missing policies are trained."""

    def __init__(
        self,
        study: Study,
        replay: Replay | None = None,
        networks: Mapping[str, Network] | None = None,
        *,
        keep_emissions: bool = False,
    ) -> None:
        self.study, self.settings, self.replay = study, study.settings, replay
        self.policies, self.keep_emissions = study.settings.policies, keep_emissions
        for name in self.policies:
            roster.check_name(name, study)
            if self.policies.count(name) > 1:
                raise InputError(f"policies: {name} is listed twice")
        if keep_emissions and not self.has_cars:
            raise InputError("--emission-output is SUMO's, and this plant runs without SUMO")
        if networks is None:
            found = {name: roster.network_for(name, study) for name in self.policies}
            networks = {name: network for name, network in found.items() if network}
        self.networks = dict(networks)
        self.entries = {
            name: roster.enter(name, study, networks.get(name))
            for name in self.policies
            if name not in DRIVERS  # They have no monitor.
        }
        self.cases = len(replay.windows) if replay else self.settings.cases
        self.steps = int(replay.windows[:, 1].max()) if replay else self.settings.steps
        self._meter = Meter(study.plant.system)
        hostile = study.pattern == "worst" and not replay
        self._adversary = patterns.adversary(study.plant, study.sets) if hostile else None

    @property
    def has_cars(self) -> bool:
        return isinstance(self.study.plant, Car)

    @property
    def runs_user_code(self) -> bool:
        """If so, each worker imports that code itself, and shares no open file or device."""
        return bool(self.identity["code"])

    @cached_property
    def identity(self) -> dict[str, Any]:
        """All that the results depend on. The backend, --jobs and sharding are not part of it."""
        controller, replay = self.settings.controller, self.replay
        code = [name for name in self.policies if roster.is_user_code(name)]
        code += [controller.function] if controller.kind == "custom" else []
        return {
            "scenario": self.settings.model_dump(mode="json"),
            "trace": replay
            and {**replay.record, "sha256": storage.digest(replay.speeds, replay.windows)},
            "networks": {name: network.checksum for name, network in self.networks.items()},
            "code": {name: user_code.fingerprint(name) for name in code},
            "emission_output": self.keep_emissions,
            "safeskip": __version__,
            "sumo": installation.version(),
        }

    def case(self, number: int) -> Case:
        return self.study.case(number, self.replay.case(number) if self.replay else None)

    @contextlib.contextmanager
    def world(self, backend: str, options: list[str] | None = None) -> Iterator[World]:
        """SUMO for cars, and the model for any other plant."""
        if isinstance(car := self.study.plant, Car):
            with simulation(backend, options) as connection:
                yield Following(connection, car, self.settings.emission_class, options)
        else:
            yield ModelWorld(self.study.plant)

    def width(self, policy: str) -> int:
        """How many cases of this policy run side by side. No result depends on it."""
        if self.keep_emissions or roster.runs_alone(policy, self.study):
            return 1
        return min(ROADS, max(_STEPS_HELD // self.steps, 1))

    def episodes(
        self, world: World, policy: str, cases: Mapping[int, Case], watch: Watch | None = None
    ) -> list[Episode]:
        """Run equally long cases, given by number, side by side: at most `width` of them."""
        if policy in DRIVERS:
            car = self.study.plant
            assert isinstance(world, Following) and isinstance(car, Car)
            return ride(world, car, policy, list(cases.values()), watch)
        monitor = self.entries[policy].start(cases)
        return drive(world, monitor, list(cases.values()), self._adversary, watch)

    def episode(
        self, world: World, policy: str, number: int, case: Case, watch: Watch | None = None
    ) -> Episode:
        """Run one case under one policy."""
        return self.episodes(world, policy, {number: case}, watch)[0]

    def measure(self, number: int, policy: str, episode: Episode) -> Row:
        return self._meter.rows([number], policy, [episode])[0]

    def rows(self, world: World, numbers: Sequence[int], folder: Path | None = None) -> list[Row]:
        """Run these cases under every policy. Emission files, if kept, go into `folder`."""
        cases = {number: self.case(number) for number in numbers}
        rows: dict[tuple[int, str], Row] = {}
        widest = max(map(self.width, self.policies))  # SUMO reloads when the width changes.
        for batch, policy in product(_groups(cases, widest), self.policies):
            for group in _groups(batch, self.width(policy)):
                with self._emissions(world, policy, next(iter(group)), folder):
                    episodes = self.episodes(world, policy, group)
                rows |= {row[:2]: row for row in self._meter.rows(group, policy, episodes)}
        return [rows[number, policy] for number in numbers for policy in self.policies]

    def _emissions(
        self, world: World, policy: str, number: int, folder: Path | None
    ) -> contextlib.AbstractContextManager[None]:
        if not (folder and self.keep_emissions and isinstance(world, Following)):
            return contextlib.nullcontext()
        if policy not in roster.POLICIES:
            policy = f"{self.policies.index(policy) + 1}-{slug(policy)}"
        return world.emission_output(folder / "emissions" / f"{number}-{policy}.xml")


def _groups(cases: Mapping[int, Case], width: int) -> Iterator[dict[int, Case]]:
    """The cases in order, in groups of equally long ones."""
    for _, alike in groupby(cases.items(), lambda item: len(item[1].signals)):
        while group := dict(islice(alike, width)):
            yield group


def parts(cases: int, steps: int) -> list[range]:
    """The cases of each stored part."""
    size = max(PART_STEPS // steps, 1)
    return [range(first, min(first + size, cases)) for first in range(0, cases, size)]


def slug(name: str) -> str:
    """A user's name, made safe for a file or a job."""
    return re.sub(r"[^\w-]+", "-", name).strip("-")[:50] or "scenario"
