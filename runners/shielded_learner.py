"""Train Stable-Baselines3's SAC on Pendulum-v1 with and without a shield, and print a table.

    pip install stable-baselines3
    python runners/shielded_learner.py [--steps N] [--seeds N]

The pendulum must stay within ±1 rad of upright. All learners have the same starts and settings.
"""

import argparse
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3 import SAC

from safeskip import NonlinearSystem, Polytope, SafeSets, Shield

X, U = Polytope.box([-1, -8], [1, 8]), Polytope.box(-2, 2)
STARTS = {"x_init": 0.2, "y_init": 0.5}  # Starts are uniform within ± these, and lie in X_I.
TEST_SEEDS = range(1000, 1005)
SETTINGS: dict[str, Any] = {
    "learning_rate": 1e-3,
    "batch_size": 64,
    "policy_kwargs": {"net_arch": [64, 64]},
    "device": "cpu",
}


def pendulum(x: Any, u: Any) -> list[Any]:
    rate = x[1] + 0.05 * (15 * np.sin(x[0]) + 3 * u[0])
    return [x[0] + 0.05 * rate, rate]


def angle_and_rate(observation: Any) -> list[float]:
    cosine, sine, rate = observation
    return [np.arctan2(sine, cosine), rate]


class Upright(gymnasium.Wrapper[Any, Any, Any, Any]):
    """A pendulum that starts near the top, and records at each step whether it is outside X."""

    def __init__(self) -> None:
        super().__init__(gymnasium.make("Pendulum-v1"))
        self.outside: list[bool] = []

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self.env.reset(seed=seed, options=STARTS)

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        angle, rate = self.get_wrapper_attr("state")
        self.outside.append(not X.contains([(angle + np.pi) % (2 * np.pi) - np.pi, rate]))
        return result


class Penalised(gymnasium.Wrapper[Any, Any, Any, Any]):
    """A wrapper that subtracts the size of the shield's correction from the reward.

    Without that penalty, all unsafe actions would look alike to a learner.
    """

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        penalty = np.abs(action - info["shield_action"]).sum()
        return observation, reward - penalty, terminated, truncated, info


def mean_return(learner: SAC, env: gymnasium.Env[Any, Any]) -> float:
    total = 0.0
    for seed in TEST_SEEDS:
        observation, is_over = env.reset(seed=seed)[0], False
        while not is_over:
            action = learner.predict(observation, deterministic=True)[0]
            observation, reward, _, is_over, _ = env.step(action)
            total += float(reward)
    return total / len(TEST_SEEDS)


def row(kind: str, sets: SafeSets, steps: int, seed: int) -> str:
    """Train one learner, test it with no penalty, and return its row of the table."""

    def guarded(plant: Upright) -> gymnasium.Env[Any, Any]:
        return plant if kind == "none" else Shield(plant, sets, angle_and_rate)

    plant = Upright()
    env = Penalised(guarded(plant)) if kind == "penalised" else guarded(plant)
    learner = SAC("MlpPolicy", env, seed=seed, **SETTINGS)
    before = mean_return(learner, guarded(Upright()))
    learner.learn(steps)
    after, alone = mean_return(learner, guarded(Upright())), mean_return(learner, Upright())
    return f"| {kind} | {seed} | {sum(plant.outside)} | {before:.1f} | {after:.1f} | {alone:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=4000)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    sets = SafeSets(NonlinearSystem(pendulum, X, U))
    print("| Shield | Seed | Steps outside X | Return before | Return after | With no shield |")
    print("|---|---|---|---|---|---|")
    for kind in ("none", "plain", "penalised"):
        for seed in range(options.seeds):
            print(row(kind, sets, options.steps, seed), flush=True)


if __name__ == "__main__":
    main()
