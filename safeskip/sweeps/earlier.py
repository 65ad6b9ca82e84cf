"""Going on with a sweep or run that a version without meters began."""

from pathlib import Path
from typing import Any

from safeskip.errors import InputError
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.store import Store


def begun_without_meters(folder: Path, wanted: Experiment) -> Experiment | None:
    """The folder's experiment, if it is from such a version and otherwise the wanted one."""
    try:
        store = Store(folder)
        if "meters" in store.identity["scenario"]:
            return None
        begun = store.experiment()
    except InputError:
        return None  # Claiming the folder says what is wrong with it.
    return begun if _essence(begun) == _essence(wanted) else None


def _essence(experiment: Experiment) -> dict[str, Any]:
    """The identity, without the meters and the wording of how a trace was read."""
    replay = experiment.replay
    return experiment.identity | {
        "scenario": experiment.settings.model_dump(exclude={"meters"}),
        "trace": replay and (replay.speeds.tobytes(), replay.windows.tobytes()),
        "meters": None,
    }
