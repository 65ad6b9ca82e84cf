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
    backend: str = "auto",
    slots: int | None = None,
    actions: str = "accelerations",
) -> "NetworkEnv":
    """Return a PettingZoo parallel environment whose agents drive vehicles of a SUMO network.

    **Agents:** the first `vehicles` vehicles that enter, out of a randomly chosen `share`. An agent
    lives from its vehicle's entry to its arrival, or is truncated after `seconds`.

    With `slots`, the agents are instead a fixed set, as SuperSuit and TorchRL need. A chosen
    vehicle takes an empty slot as it enters, or is left to SUMO's driver if there is none. An empty
    slot observes zeros and earns nothing, and stays empty for at least one step after an arrival.

    **Actions:** an acceleration in m/s², of shape (1,), which holds for half a second. It is
    applied where it is below the controller's, and the monitor checks it at every step.

    With `actions="skips"`, an action is the index of one of the scenario's `skips`, and one more
    action, the last, runs the controller. `info["action_mask"]` marks the skips that are below the
    controller's acceleration and pass the stopping check, as far as the observation shows. The
    environment's `allowed_actions(observations)` computes the same masks. At any step at which the
    chosen skip is not allowed, the controller drives.

    **Observations:** what `eco` sees, scaled and clipped to ±4. The environment's
    `observation_names` gives the order.

    **Reward:** minus the fuel by the physical meter, minus `plant.time_price` for each second lost
    against the speed limit. `info` holds these as `fuel` and `time_lost`, with the `vehicle`'s name
    and its `log`. A slot's `info` holds `occupied` in place of those two, which the environment's
    `vehicles` and `logs` give.

    The environment's `planner(act)` turns a function from observations to actions into a `Planner`,
    which `safeskip network` can score. A pickled or copied environment has the same arguments, but
    no episode under way and no seed.

    Parameters
    ----------
    configuration : str or Path, default "town"
        A `.sumocfg` file, or the name of a shipped network.
    scenario : Scenario, str or Path, default "commute"
        A scenario for road networks, or its name or file.
    share : float, default 1
        The share of the motor vehicles that are piloted, above 0 and at most 1.
    vehicles : int, default 1000
        The largest number of vehicles that are piloted in an episode.
    seconds : float, default 600
        The length of an episode in simulated seconds. It must be above 0.5.
    backend : {"auto", "libsumo", "traci"}, default "auto"
        How SUMO is run. libsumo holds one simulation in a process. TraCI is much slower and opens a
        port, so "auto" uses it only while libsumo is running another simulation.
    slots : int, optional
        The number of slots. By default, each vehicle is an agent.
    actions : {"accelerations", "skips"}, default "accelerations"
        The kind of action.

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
    >>> env = parallel_env("town", slots=3, actions="skips")
    >>> env.possible_agents
    ['slot_0', 'slot_1', 'slot_2']
    >>> env.action_space("slot_0")
    Discrete(5)
    """
    if importlib.util.find_spec("pettingzoo") is None:
        raise InputError(
            "parallel_env needs PettingZoo. Install it with 'pip install pettingzoo', "
            "or with 'pip install \".[pettingzoo]\"' in safeskip's folder."
        )
    from safeskip.envs.network_env import EnvSettings, NetworkEnv, SlotEnv

    loaded = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
    settings = EnvSettings(
        str(configuration), loaded, share, vehicles, seconds, backend, slots, actions
    )
    return NetworkEnv(settings) if slots is None else SlotEnv(settings)
