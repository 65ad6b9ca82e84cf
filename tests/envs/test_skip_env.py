"""SkipEnv among Gymnasium's own tools."""

import pickle
import sys

import gymnasium
import numpy as np
import pytest
from support.commands import shell

from safeskip import (
    CONTROL,
    SKIP,
    InputError,
    LinearFeedback,
    LinearSystem,
    Monitor,
    Polytope,
    SkipEnv,
)

box = Polytope.box
A, B = np.array([[1, 0.1], [0, 1]]), np.array([0, 0.1])


def gale(rng, steps):
    return np.tile([5.0, 0.0], (steps, 1))


def skip_when_close(observation, mask):
    return int(observation[0] > 0)


@pytest.mark.parametrize("order", [1, -1])
def test_a_vector_of_which_only_some_lose_the_guarantee(mpc, order):
    makers = [lambda d=d: SkipEnv(mpc.sets, mpc, disturbances=d) for d in (gale, None)[::order]]
    envs = gymnasium.vector.SyncVectorEnv(makers)
    envs.reset(seed=0)
    *_, info = envs.step([0, 0])
    assert info["tally"]["lost_at"].tolist() == [1, None][::order]


def test_it_is_made_by_its_id_and_starts_at_a_given_state(mpc):
    env = gymnasium.make("safeskip/Skip-v0", sets=mpc.sets, controller=mpc, render_mode=None)
    assert env.reset(options={"state": [140, 42]})[1]["state"].tolist() == [140, 42]
    assert env.reset(options={"state": [100, 42]})[1]["tally"]["lost_at"] == 0


def test_misuse_gets_gymnasiums_error(mpc):
    env = SkipEnv(mpc.sets, mpc)
    for call in (lambda: env.step(0), env.action_masks):
        with pytest.raises(gymnasium.error.ResetNeeded):
            call()
    with pytest.raises(InputError, match="draws nothing"):
        SkipEnv(mpc.sets, mpc, render_mode="human")
    with pytest.raises(InputError, match="whole number"):
        SkipEnv(mpc.sets, mpc, steps=2.5)


def test_an_agents_policy_can_be_pickled(mpc):
    policy = pickle.loads(pickle.dumps(SkipEnv(mpc.sets, mpc).as_policy(skip_when_close)))
    monitor = Monitor(mpc.sets, mpc, policy)
    assert [monitor.step([gap, 40]).action for gap in (149.5, 150.5)] == [SKIP, CONTROL]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"input_rate": 1},
        {"delay": 2},
        {"delay": 1, "noise": box([-0.02, -0.01], [0.02, 0.01]), "input_rate": 1},
        {"measured": [[1, 0]], "noise": box(-0.002, 0.002)},
    ],
)
def test_the_true_plant_is_simulated_whatever_its_hardware(options):
    sets = box([-1, -1], [1, 1]), box(-2, 2), box(-0.01, 0.01)
    feedback = LinearFeedback(LinearSystem(A, B, *sets, E=[0, 2], **options))
    env = SkipEnv(feedback.sets, feedback, disturbances=lambda _, n: np.full((n, 1), 0.01))
    for seed in range(4):
        _, info = env.reset(seed=seed)
        state, in_flight = info["state"][:2], [0] * options.get("delay", 0)
        for _ in range(100):
            observation, *_, info = env.step(info["action_mask"].argmax(keepdims=True))
            in_flight.append(info["input"].item())
            state = A @ state + B * in_flight.pop(0) + [0, 0.02]
            assert info["state"][:2] == pytest.approx(state) and abs(state).max() <= 1
        assert observation in env.observation_space
        assert info["tally"]["lost_at"] is None and info["tally"]["policy_faults"] == 0
        assert options or observation == pytest.approx([*state, 0, 0.02])


@pytest.mark.parametrize("order", ["safeskip, gymnasium", "gymnasium, safeskip"])
def test_the_id_is_registered_whichever_is_imported_first(order):
    script = f"import {order}; print(gymnasium.spec('safeskip/Skip-v0').entry_point)"
    assert shell(sys.executable, "-c", script).strip() == "safeskip:SkipEnv"
