"""Taking the runs of the baselines from another comparison, as no pilot has a part in them."""

import json
from typing import Any

from safeskip.errors import InputError
from safeskip.networks.design import BASELINES, SLOWER
from safeskip.networks.store import RunStore
from safeskip.sweeps.folder import difference

_OF_NO_EFFECT = ("policies", "code", "revision", "shares", "seeds", "slower")
"""They are the pilot's, or say only which runs there are."""


def require_same_baselines(source: RunStore, identity: dict[str, Any]) -> None:
    """Raise InputError unless a baseline's run is the same there as under this identity."""
    wanted = json.loads(json.dumps(identity))
    if source.identity["revision"]["network"] != wanted["revision"]["network"]:
        raise InputError(f"--baselines-from: {source.folder} holds runs of an earlier version")
    if change := difference(_of_baselines(source.identity), _of_baselines(wanted)):
        raise InputError(f"--baselines-from: {source.folder} has other baselines: {change}")


def copy_baselines(source: RunStore, store: RunStore) -> int:
    """Copy those that are finished there and missing here, and return their number."""
    drivers = set(BASELINES) - ({SLOWER} if source.design.slower != store.design.slower else set())
    places = {run: index for index, run in enumerate(source.design.runs) if run.driver in drivers}
    runs, copied = store.design.runs, 0
    for index in store.missing():
        if runs[index] in places and (outcome := source.read_run(places[runs[index]])) is not None:
            store.write_part(index, store.seal_run(index, outcome))
            copied += 1
    return copied


def _of_baselines(identity: dict[str, Any]) -> dict[str, Any]:
    """Of the scenario, they depend on the physical meter's car alone."""
    kept = {key: value for key, value in identity.items() if key not in _OF_NO_EFFECT}
    return kept | {"scenario": {"vehicle": identity["scenario"]["vehicle"]}}
