"""The way into the PettingZoo environment, which needs an extra."""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

from safeskip.errors import InputError
from safeskip.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from safeskip.envs.network_env import NetworkEnv


def parallel_env(
    configuration: str | Path = "town",
    scenario: Scenario | str | Path = "commute",
    *,
    share: float = 1.0,
    vehicles: int = 1000,
    seconds: float = 600,
    backend: str = "libsumo",
) -> "NetworkEnv":
    """The piloted vehicles of a `.sumocfg` as a PettingZoo parallel environment.

    **Agents:** the first `vehicles` that enter, of a `share` chosen by lot. Each lives from its
    entry to its arrival, or is truncated after `seconds` of the simulation.

    **Actions:** an acceleration in m/s² for half a second. It is applied where it is below the
    controller's, and the monitor checks it at every step.

    **Observations:** what `eco` sees. `observation_names` has the order.

    **Reward:** minus the fuel by the physical meter, minus `plant.time_price` for each second lost
    against the speed limit. `info` has both, the `vehicle`'s name, and its `log`.

    With `backend="traci"`, several can run in one process. A `Planner` drives what you trained.
    """
    if importlib.util.find_spec("pettingzoo") is None:
        raise InputError(
            "parallel_env needs PettingZoo. Install it with 'pip install pettingzoo', "
            "or with 'pip install \".[pettingzoo]\"' in safeskip's folder."
        )
    from safeskip.envs.network_env import NetworkEnv

    built = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
    return NetworkEnv(str(configuration), built, share, vehicles, seconds, backend)
