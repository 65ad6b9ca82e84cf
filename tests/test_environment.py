"""SkipEnv among Gymnasium's own tools."""

import pickle
import sys

import gymnasium
import numpy as np
import pytest
from conftest import shell

from safeskip import CONTROL, SKIP, InputError, Monitor, SkipEnv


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


def test_it_is_made_by_its_id_and_starts_where_it_is_told(mpc):
    env = gymnasium.make("safeskip/Skip-v0", sets=mpc.sets, controller=mpc, render_mode=None)
    assert env.reset(options={"state": [140, 42]})[1]["state"].tolist() == [140, 42]
    assert env.reset(options={"state": [100, 42]})[1]["tally"]["lost_at"] == 0
    shell(sys.executable, "-c", "import gymnasium, safeskip; gymnasium.spec('safeskip/Skip-v0')")


def test_misuse_gets_gymnasiums_error(mpc):
    env = SkipEnv(mpc.sets, mpc)
    for call in (lambda: env.step(0), env.action_masks):
        with pytest.raises(gymnasium.error.ResetNeeded):
            call()
    with pytest.raises(InputError, match="draws nothing"):
        SkipEnv(mpc.sets, mpc, render_mode="human")


def test_an_agents_policy_can_be_pickled(mpc):
    policy = pickle.loads(pickle.dumps(SkipEnv(mpc.sets, mpc).as_policy(skip_when_close)))
    monitor = Monitor(mpc.sets, mpc, policy)
    assert [monitor.step([gap, 40]).action for gap in (149.5, 150.5)] == [SKIP, CONTROL]
