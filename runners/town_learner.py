"""Learn to drive the town's cars with masked PPO, and score the result beside `eco`.

    pip install pettingzoo supersuit sb3-contrib
    cd runners && python town_learner.py
    safeskip network town --share 0.2 --policy eco,town_learner:learned

SuperSuit turns the slots of `parallel_env` into a vector of environments, so that all cars share
one policy. docs/learning.md explains the choices made here, and gives the results.
"""

import argparse
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import supersuit
import torch
from safetensors.torch import load_file, save_file
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

from safeskip import Scenario, parallel_env

FILE = Path("town_learner.safetensors")
SKIPS = [-0.15]  # m/s². The car coasts, and its only other action is to run the controller.
TIME_PRICE = 2.7  # g/s, the fuel that a lost second costs the learner
KINETIC = 13.0  # g of fuel in a car's motion at the observations' unit of speed, 15 m/s
HOLD_STEPS = 6  # The half-second steps for which a decision is held during training.
ROLLOUT_STEPS = 32  # The decisions of each slot between two updates of the policy.
DISCOUNT = 0.96  # For each decision, so that the learner looks about 75 s ahead.
FIRST_SEED = 2000  # `safeskip network` counts its seeds from 0, so it scores on other traffic.

scenario = Scenario("commute", {"skips": SKIPS, "plant.time_price": TIME_PRICE})
town = parallel_env("town", scenario, slots=96, actions="skips", seconds=1200)
COLUMN = {name: column for column, name in enumerate(town.observation_names)}


class Trips(VecEnvWrapper):  # type: ignore[misc]
    """A wrapper that makes an episode of each trip, holds each action, and serves the masks."""

    def reset(self) -> Any:
        self.observations = self.venv.reset()
        self.returns, self.lengths = np.zeros((2, self.num_envs))
        return self.observations

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def step_wait(self) -> Any:
        was_occupied = self.observations.any(axis=1)
        same_trip, shaped = was_occupied.copy(), np.zeros(self.num_envs)
        speed = COLUMN["speed"]
        for _ in range(HOLD_STEPS):
            before = self.observations
            self.observations, rewards, dones, infos = self.venv.step(self.actions)
            same_trip &= self.observations.any(axis=1) & (dones == 0)
            # Fuel that became speed is not yet lost. Without this credit, the learner dawdles.
            stored = KINETIC * (self.observations[:, speed] ** 2 - before[:, speed] ** 2)
            shaped += same_trip * (rewards + stored)
        self.returns += shaped
        self.lengths += was_occupied
        for slot in np.flatnonzero(was_occupied & ~same_trip):  # The learner logs these trips.
            infos[slot]["episode"] = {"r": self.returns[slot], "l": self.lengths[slot]}
            self.returns[slot] = self.lengths[slot] = 0
        return self.observations, shaped, ~same_trip, infos

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        """Read an attribute of the environment, which SuperSuit does not pass on."""
        return [getattr(town, name)] * self.num_envs

    def has_attr(self, name: str) -> bool:
        """Tell MaskablePPO that there are masks, which SuperSuit does not pass on."""
        return name == "action_masks"

    def env_method(self, name: str, *args: Any, **kwargs: Any) -> Any:
        """Answer MaskablePPO's one call, which asks for the masks."""
        return town.allowed_actions(self.observations)


class Features(BaseFeaturesExtractor):  # type: ignore[misc]
    """A rescaling that makes short distances and small differences of speed stand out."""

    DISTANCES = ("gap", "red_light", "green_light", "lower_limit_distance", "last_light")
    SPEEDS = ("leader_speed", "limit", "lower_limit")

    def __init__(self, observation_space: Any) -> None:
        super().__init__(observation_space, 2 * len(self.DISTANCES) + len(self.SPEEDS) + 3)

    def forward(self, seen: torch.Tensor) -> torch.Tensor:
        distances = seen[:, [COLUMN[name] for name in self.DISTANCES]].clamp(min=0)
        speed = seen[:, [COLUMN["speed"]]]
        differences = seen[:, [COLUMN[name] for name in self.SPEEDS]] - speed
        others = seen[:, [COLUMN["red_seconds"], COLUMN["acceleration"]]]
        nearness = torch.exp(-3 * distances), torch.exp(-15 * distances)
        return 2 * torch.cat([*nearness, torch.tanh(2 * differences), 2 * speed - 1, others], dim=1)


NEURAL_NETWORK: dict[str, Any] = {"features_extractor_class": Features, "net_arch": [64, 64]}


def train(steps: int, seed: int) -> None:
    """Train for this many decisions of all slots together, and save the weights in `FILE`."""
    torch.set_num_threads(1)
    set_random_seed(seed)
    slots = supersuit.pettingzoo_env_to_vec_env_v1(town)
    vector = supersuit.concat_vec_envs_v1(slots, 1, base_class="stable_baselines3")
    # SuperSuit does not pass on the learner's seed. Later episodes draw their seeds from this one.
    vector.venv.reset(seed=FIRST_SEED + seed)
    learner = MaskablePPO(
        "MlpPolicy",
        VecNormalize(Trips(vector), norm_obs=False, gamma=DISCOUNT),
        learning_rate=lambda remaining: 2e-3 * max(remaining, 0),
        n_steps=ROLLOUT_STEPS,
        batch_size=512,
        n_epochs=6,
        gamma=DISCOUNT,
        gae_lambda=0.8,
        ent_coef=0.003,
        max_grad_norm=5,
        policy_kwargs=NEURAL_NETWORK,
        verbose=1,
    )
    try:
        learner.learn(steps, log_interval=10)
    finally:
        vector.close()
    save_file(learner.policy.state_dict(), FILE)


@cache
def trained() -> MaskableActorCriticPolicy:
    """Return the policy whose weights are in `FILE`."""
    torch.set_num_threads(1)
    spaces = town.observation_space("slot_0"), town.action_space("slot_0")
    policy = MaskableActorCriticPolicy(*spaces, lambda _: 0.0, **NEURAL_NETWORK)
    policy.load_state_dict(load_file(FILE))
    return policy


def act(observations: np.ndarray) -> Any:
    """Return each car's most probable action among those allowed."""
    masks = town.allowed_actions(observations)
    return trained().predict(observations, action_masks=masks, deterministic=True)[0]


learned = town.planner(act)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Learn to drive the town's cars with masked PPO.")
    parser.add_argument("--steps", type=int, default=250_000, help="decisions, over all slots")
    parser.add_argument("--seed", type=int, default=0)
    train(**vars(parser.parse_args()))
