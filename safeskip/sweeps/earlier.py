"""Going on with a sweep or run that a version without meters began."""

from pathlib import Path
from typing import Any

from safeskip.errors import InputError
from safeskip.scenarios import trained
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.store import Store


def begun_without_meters(folder: Path, wanted: Experiment) -> Experiment | None:
    """The folder's experiment, if it is from such a version and otherwise the wanted one.

    That version shipped another `eco`. So `eco` is compared only if the user has trained it.
    """
    try:
        store = Store(folder)
        if "meters" in store.identity["scenario"]:
            return None
        begun = store.experiment()
    except InputError:
        return None  # Claiming the folder says what is wrong with it.
    is_own = trained.own_path(wanted.settings, "eco").exists()
    ignored = {"meters"} if is_own else {"meters", "eco"}
    return begun if _essence(begun, ignored) == _essence(wanted, ignored) else None


def _essence(experiment: Experiment, ignored: set[str]) -> dict[str, Any]:
    """The identity, without these keys and policies, and the wording of how a trace was read."""
    replay, networks = experiment.replay, experiment.identity["networks"]
    return experiment.identity | {
        "scenario": experiment.settings.model_dump(exclude=ignored),
        "networks": {name: networks[name] for name in networks.keys() - ignored},
        "trace": replay and (replay.speeds.tobytes(), replay.windows.tobytes()),
        "meters": None,
    }
