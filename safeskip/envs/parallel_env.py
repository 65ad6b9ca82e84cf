"""The function that builds the PettingZoo environment.

It stands apart from `network_env.py` so that it can be imported without PettingZoo, an extra.
"""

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
    """Return a PettingZoo parallel environment whose agents drive vehicles of a SUMO network.

    **Agents:** the first `vehicles` vehicles that enter, out of a randomly chosen `share`. An agent
    lives from its vehicle's entry to its arrival, or is truncated after `seconds`.

    **Actions:** an acceleration in m/s², of shape (1,), which holds for half a second. It is
    applied where it is below the controller's, and the monitor checks it at every step.

    **Observations:** what `eco` sees, scaled and clipped to ±4. The environment's
    `observation_names` gives the order.

    **Reward:** minus the fuel by the physical meter, minus `plant.time_price` for each second lost
    against the speed limit. `info` holds these as `fuel` and `time_lost`, with the `vehicle`'s name
    and its `log`.

    To drive with a policy that was trained here, wrap it in a `Planner`.

    Parameters
    ----------
    configuration : str or Path, default "town"
        A `.sumocfg` file, or the name of a shipped network.
    scenario : Scenario, str or Path, default "commute"
        A scenario for road networks, or its name or file.
    share : float, default 1
        The share of the motor vehicles that are piloted, above 0 and at most 1.
    vehicles : int, default 1000
        The largest number of agents in an episode.
    seconds : float, default 600
        The length of an episode in simulated seconds. It must be above 0.5.
    backend : {"libsumo", "traci"}, default "libsumo"
        How SUMO is run. With "traci", several environments can run in one process.

    Returns
    -------
    pettingzoo.ParallelEnv
        The environment. SUMO starts at its `reset`, and ends at its `close`.

    Raises
    ------
    InputError
        If PettingZoo is not installed, if the configuration or the scenario cannot be used, or if
        another argument is out of range.

    Examples
    --------
    >>> from safeskip import parallel_env
    >>> env = parallel_env("town", vehicles=2, seconds=60)
    >>> env.possible_agents
    ['vehicle_0', 'vehicle_1']
    >>> env.action_space("vehicle_0").shape
    (1,)
    """
    if importlib.util.find_spec("pettingzoo") is None:
        raise InputError(
            "parallel_env needs PettingZoo. Install it with 'pip install pettingzoo', "
            "or with 'pip install \".[pettingzoo]\"' in safeskip's folder."
        )
    from safeskip.envs.network_env import NetworkEnv

    loaded = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
    return NetworkEnv(str(configuration), loaded, share, vehicles, seconds, backend)
