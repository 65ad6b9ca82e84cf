"""Going on with a sweep or run that an earlier version began, which knew fewer keys."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from safeskip.errors import InputError
from safeskip.scenarios import trained
from safeskip.scenarios.settings import Settings
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.store import Store


def begun_earlier(folder: Path, wanted: Experiment) -> Experiment | None:
    """The folder's experiment, if it lacks keys that were added since and is the wanted one.

    A version without meters goes on without them. It shipped another `eco` too, so `eco` is then
    compared only if the user has trained it.
    """
    try:
        store = Store(folder)
        recorded, ignored = store.identity["scenario"], set()
        if "meters" not in recorded:
            is_own = trained.own_path(wanted.settings, "eco").exists()
            ignored = {"meters"} if is_own else {"meters", "eco"}
        settings = Settings.model_validate(recorded)
        if recorded == settings.model_dump(mode="json"):
            return None
        if settings.model_dump(exclude=ignored) != wanted.settings.model_dump(exclude=ignored):
            return None
        begun = store.experiment()
    except (InputError, ValidationError):
        return None  # Claiming the folder says what is wrong with it.
    return begun if _essence(begun, ignored) == _essence(wanted, ignored) else None


def _essence(experiment: Experiment, ignored: set[str]) -> dict[str, Any]:
    """The identity, without the settings, what is ignored, and the wording of a trace's reading."""
    replay, networks = experiment.replay, experiment.identity["networks"]
    return experiment.identity | {
        "scenario": None,
        "networks": {name: networks[name] for name in networks.keys() - ignored},
        "trace": replay and (replay.speeds.tobytes(), replay.windows.tobytes()),
        "meters": None if "meters" in ignored else experiment.identity.get("meters"),
    }
