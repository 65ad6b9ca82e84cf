"""The results folder of a sweep. Its parts hold cases, and inputs/ its trace and policies."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from safeskip import __version__, storage
from safeskip.errors import InputError
from safeskip.learning.network import Network
from safeskip.scenarios import trained
from safeskip.scenarios.scenario import Scenario
from safeskip.scenarios.settings import Settings
from safeskip.sweeps.experiment import Experiment, parts
from safeskip.sweeps.folder import claim_folder, difference
from safeskip.sweeps.metrics import Row
from safeskip.sweeps.replay import Replay
from safeskip.sweeps.shards import Work


class Store(Work):
    """An existing sweep. Raises InputError if the folder holds none, or its record is damaged."""

    unit, table = "cases", "cases.csv"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        if "cases" not in self.record:
            raise InputError(f"{folder} holds a network's runs, and no sweep")
        self.name = self.identity["scenario"]["name"]
        self.cases: int = self.record["cases"]
        self.parts = parts(self.cases, self.record["steps"])

    def experiment(self) -> Experiment:
        """Rebuild the experiment from the folder alone."""
        identity, inputs, replay = self.identity, self.folder / "inputs", None
        try:
            settings = Settings.model_validate(identity["scenario"])
        except ValidationError:
            raise InputError(
                f"{self.folder} is from a newer safeskip; upgrade to open it"
            ) from None
        if identity["trace"]:
            replay = Replay.load(inputs / "trace.safetensors")
        networks = {
            name: Network.load(inputs / f"{checksum[:16]}.safetensors")
            for name, checksum in identity["networks"].items()
        }
        return Experiment(
            Scenario(settings),
            replay,
            networks,
            keep_emissions=identity["emission_output"],
            compiled=identity["compiled"],
        )

    def unchanged_experiment(self) -> Experiment:
        """The same, to go on with. Raises InputError if it would now give other results."""
        experiment = self.experiment()
        if change := difference(self.identity, json.loads(json.dumps(experiment.identity))):
            raise InputError(
                f"the code or SUMO has changed since {self.folder} was begun, so the remaining "
                f"cases would give other figures: {change}. Finish it with safeskip "
                f"{self.version}, or sweep anew into another folder."
            )
        return experiment

    def read_part(self, index: int) -> list[Row] | None:
        """The rows of a finished part. One that is damaged is named, and counts as missing."""
        rows = self.read_rows(index)
        return None if rows is None else [Row(**row) for row in rows]

    def seal_part(self, index: int, rows: list[Row]) -> str:
        """The text of a finished part, for `write_part`."""
        return self.seal_rows(index, [row._asdict() for row in rows])

    def copy_files(self, index: int, folder: Path) -> None:
        """Copy a part's emission files, if they were kept, into another store's folder."""
        for number in self.parts[index] if self.identity["emission_output"] else ():
            for path in self.folder.glob(f"emissions/{number}-*.xml"):
                storage.write(folder / "emissions" / path.name, path.read_bytes())


@contextlib.contextmanager
def claim(
    folder: Path, experiment: Experiment, *, overwrite: bool, shared: bool = False, **extra: Any
) -> Iterator[Store]:
    """Lock a folder for this experiment. Shards share the lock; anything else holds it alone.

    `extra` is what else tells this use of the folder from others, as a single run's case does.
    """
    sizes = {"cases": experiment.cases, "steps": experiment.steps}
    identity = {**experiment.identity, **extra}
    with claim_folder(folder, identity, sizes, overwrite=overwrite, shared=shared):
        _save_inputs(folder / "inputs", experiment)
        yield Store(folder)


def begun_earlier(folder: Path, wanted: Experiment) -> Experiment | None:
    """Return the folder's experiment, if an earlier version began it on the same command.

    A version without meters goes on without them. It shipped another `eco` too, so `eco` is then
    compared only if the user has trained it.
    """
    try:
        store, ignored = Store(folder), set()
        if store.version == __version__:
            return None
        if store.record.get("predates_meters"):
            is_own = trained.own_path(wanted.settings, "eco").exists()
            ignored = {"meters"} if is_own else {"meters", "eco"}
        begun = store.unchanged_experiment()
    except InputError:
        return None  # Claiming the folder says what is wrong with it.
    return begun if _as_asked(begun, ignored) == _as_asked(wanted, ignored) else None


def _as_asked(experiment: Experiment, ignored: set[str]) -> dict[str, Any]:
    """The identity without what is ignored, and with a trace's speeds for its description."""
    replay, networks = experiment.replay, experiment.identity["networks"]
    return experiment.identity | {
        "scenario": experiment.settings.model_dump(exclude=ignored),
        "networks": {name: networks[name] for name in networks.keys() - ignored},
        "trace": replay and (replay.speeds.tobytes(), replay.windows.tobytes()),
        "meters": None if "meters" in ignored else experiment.identity["meters"],
    }


def _save_inputs(folder: Path, experiment: Experiment) -> None:
    for network in experiment.networks.values():
        network.save(folder / f"{network.checksum[:16]}.safetensors")
    if replay := experiment.replay:
        replay.save(folder / "trace.safetensors")
