"""Train Stable-Baselines3's SAC to drive the town's cars, and score it beside `eco`.

    pip install stable-baselines3
    cd runners && python town_learner.py
    safeskip network town --policy eco,no-skip,town_learner:learned

All cars share one policy and one replay buffer. Training uses seeds from 2000 up.
"""

from functools import cache
from itertools import count
from pathlib import Path

import gymnasium
import numpy as np
from stable_baselines3 import SAC
from stable_baselines3.common.logger import Logger

from safeskip import Planner, parallel_env

FILE, UPDATES = Path("town_learner.zip"), 24_000
KINETIC = 13.0  # g of fuel in a car's motion at the observations' unit of speed, 15 m/s


def train() -> None:
    env = parallel_env("town", share=0.3, seconds=300)
    one_car: gymnasium.Env[object, object] = gymnasium.Env()
    one_car.observation_space = env.observation_space("vehicle_0")
    one_car.action_space = env.action_space("vehicle_0")
    settings = {"learning_rate": 1e-3, "tau": 0.02, "policy_kwargs": {"net_arch": [64, 64]}}
    learner = SAC("MlpPolicy", one_car, gamma=0.98, ent_coef=0.005, seed=0, **settings)
    learner.set_logger(Logger(None, []))
    seeds, speed = count(2000), env.observation_names.index("speed")
    for _ in range(UPDATES // 2):
        if not env.agents:
            seen, _ = env.reset(seed=next(seeds))
        agents = env.agents
        actions = learner.predict(np.array([seen[agent] for agent in agents]))[0]
        after, rewards, arrived, _, _ = env.step(dict(zip(agents, actions, strict=True)))
        for agent, action in zip(agents, learner.policy.scale_action(actions), strict=True):
            # Fuel that became speed is not yet lost. Without this credit, the learner dawdles.
            stored = KINETIC * (after[agent][speed] ** 2 - seen[agent][speed] ** 2)
            outcome = rewards[agent] + stored, arrived[agent]
            learner.replay_buffer.add(seen[agent], after[agent], action, *outcome, [{}])
        seen = after
        learner.train(gradient_steps=2, batch_size=256)
    env.close()
    learner.save(FILE)


@cache
def trained() -> SAC:
    return SAC.load(FILE)


learned = Planner(lambda seen: trained().predict(seen, deterministic=True)[0])

if __name__ == "__main__":
    train()
