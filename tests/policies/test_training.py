"""Training is repeatable and learns, and a trained policy serves only what it was trained for."""

import copy
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from support.commands import column, read_rows

from safeskip import CONTROL, InputError, Monitor, Scenario, Situation, SkipEnv
from safeskip.constants import SHIPPED
from safeskip.policies import dqn_training, torch_layers
from safeskip.policies.neural_network import NeuralNetwork, NeuralPolicy
from safeskip.scenarios import trained_policies
from safeskip.scenarios.loader import load_settings, shipped_scenarios
from safeskip.sweeps.experiment import Experiment


def rows_of(name, networks=None, **changes):
    experiment = Experiment(Scenario(name, changes), networks=networks)
    with experiment.world("libsumo") as world:
        return [row._asdict() for row in experiment.rows(world, range(experiment.cases))]


def saving(rows, policy):
    used, baseline = (np.array(column(rows, "fuel_g", name)) for name in (policy, "no-skip"))
    return 100 * np.mean(1 - used / baseline)


def test_every_shipped_scenario_has_its_policies():
    for settings in map(load_settings, shipped_scenarios()):
        if settings.plant.kind == "stopping":  # Its eco is a rule, and is not trained.
            continue
        for policy in set(settings.policies) & {"dqn", "eco"}:
            assert trained_policies.find(settings, policy), (
                f"run: make policies ({settings.name}, {policy})"
            )
    assert sum(path.stat().st_size for path in (SHIPPED / "policies").iterdir()) < 3e6


@pytest.mark.parametrize(("name", "dqn", "eco"), [("sine", 19, 35), ("ex1", 14, 30)])
def test_the_headline_savings(name, dqn, eco):
    rows = rows_of(name)
    assert saving(rows, "dqn") >= dqn and saving(rows, "eco") >= eco
    assert np.mean(column(rows, "skips", "eco")) >= 95
    assert name != "sine" or saving(rows, "bang-bang") == pytest.approx(16, abs=2.5)
    assert sum(column(rows, "violations") + column(rows, "outside_invariant")) == 0


def test_a_policy_knows_neither_the_future_nor_the_steps_left(cli):
    for steps in (40, 200):
        cli("run", "sine", "--policy", "eco", "--steps", steps, "--out", steps)
    assert read_rows("40/steps.csv") == read_rows("200/steps.csv")[:40]


def test_numpy_chooses_as_torch_does_among_the_allowed():
    torch_layers.seed_torch(0)
    rng, model = np.random.default_rng(0), torch_layers.perceptron(4, 16, 4)
    features = rng.normal(size=(4, 7))
    policy = NeuralPolicy(NeuralNetwork(torch_layers.export(features, model), 3, {}), 2, 1)
    for seen in 5 * rng.normal(size=(200, 6)):
        allowed = tuple(rng.random(3) < 0.5)
        scores = model(torch.tensor(features @ [*seen, 1]).float()).detach().numpy()
        expected = [0, 1, 2, CONTROL][np.where([*allowed, True], scores, -np.inf).argmax()]
        assert policy(Situation(0, seen[:2], allowed, seen[2:3], seen[3:, None])) == expected


@pytest.mark.parametrize(("policy", "length"), [("dqn", "updates"), ("eco", "iterations")])
def test_equal_seeds_give_equal_policies(policy, length):
    def checksum(seed):
        changes = {f"{policy}.{length}": 2, f"{policy}.seed": seed, f"{policy}.episode_steps": 5}
        return trained_policies.train(Scenario("sine", changes), policy).checksum

    assert checksum(1) == checksum(1) != checksum(2)


@pytest.mark.parametrize(
    ("policy", "changes"),
    [
        pytest.param("dqn", {"dqn.updates": 5000, "dqn.episode_steps": 30}, marks=pytest.mark.long),
        ("eco", {"eco.iterations": 40}),
    ],
)
@pytest.mark.long
def test_the_agents_learn(policy, changes):
    network = trained_policies.train(Scenario("ex1", changes), policy)
    rows = rows_of("ex1", {policy: network}, cases=150, policies=f"no-skip,bang-bang,{policy}")
    assert saving(rows, policy) > saving(rows, "bang-bang") + 5


def test_the_checkpoint_by_reward_is_the_one_that_earns_most(monkeypatch):
    """Fuel is never consulted, so its emission class need not even exist."""
    rewards, checkpoints = iter([-3.0, -1.0, -2.0]), []

    def scripted_reward(network, features):
        checkpoints.append(copy.deepcopy(torch_layers.export(features, network)))
        return next(rewards)

    monkeypatch.setattr(dqn_training, "_validation_reward", lambda *_: scripted_reward)
    changes = {"dqn.checkpoint": "reward", "dqn.updates": 3, "dqn.validation_class": "no such"}
    kept = trained_policies.train(Scenario("ex1", changes), "dqn").layers
    assert [np.array_equal(kept[-1], layers[-1]) for layers in checkpoints] == [False, True, False]


def test_a_changed_scenario_trains_its_own_policy_once(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("SAFESKIP_CACHE", str(tmp_path / "cache"))
    changes = "--set", "dqn.updates=2", "--set", "dqn.episode_steps=5"
    command = "run", "pendulum", "--policy", "dqn", *changes
    assert "no trained dqn policy fits" in cli(*command).err
    assert "train" not in cli(*command, "--steps", 7, "--seed", 3).err
    (path,) = tmp_path.glob("cache/policies/*")
    assert "another plant" in cli("run", "ex1", "--policy", path, status=2).err
    path.write_bytes(path.read_bytes()[:-9])
    assert f"{path.name} is damaged" in cli(*command, status=2).err
    assert Path(cli("train", *command[1:]).out.strip()) == path
    cli(*command)


@pytest.mark.parametrize(
    ("change", "fits"),
    [
        ({"controller.input_weight": 1}, False),
        ({"plant.zero_input": "coast"}, False),
        ({"front.noise": 0.5}, False),
        ({"dqn.checkpoint": "reward"}, False),
        ({"value_iteration.points": 21}, True),
        ({"steps": 7, "seed": 9, "emission_class": "zero", "controller.solver": "cvxpy"}, True),
    ],
)
def test_a_policy_fits_only_what_it_was_trained_for(change, fits):
    assert (trained_policies.find(load_settings("sine", change), "dqn") is not None) == fits


def test_hindsight_beats_the_policies_that_cannot_see_ahead():
    rows = rows_of("ex1", cases=6, policies="no-skip,eco,hindsight")
    assert saving(rows, "hindsight") > saving(rows, "eco") and sum(column(rows, "violations")) == 0


@pytest.mark.filterwarnings("ignore:.*alternative render modes")
def test_the_gymnasium_environment(system, mpc):
    env = SkipEnv(mpc.sets, mpc, skips=[[8], [40]], steps=300)
    check_env(env)
    _, info = env.reset(seed=0)
    barred = 0
    for step in range(300):
        mask, before = info["action_mask"], info["state"]
        _, reward, terminated, truncated, info = env.step(1)  # Full throttle, allowed or not.
        barred += not mask[1]
        assert info["input"] == pytest.approx([40] if mask[1] else mpc(before))
        assert mpc.sets.invariant.contains(info["state"], 1e-7)
        stuck = not info["action_mask"][:2].any()
        assert reward == pytest.approx(-0.01 * stuck - 0.0001 * abs(info["input"][0] - 8))
        assert (terminated, truncated) == (False, step == 299)
    assert barred > 0
    monitor = Monitor(
        mpc.sets, mpc, env.as_policy(lambda seen, mask: 2 * (seen[0] > 0)), skips=[8, 40]
    )
    assert [monitor.step([gap, 40]).action for gap in (149.5, 150.5)] == [0, CONTROL]
    with pytest.raises(InputError, match="disturbances must have shape 100 × 2"):
        SkipEnv(mpc.sets, mpc, disturbances=lambda rng, steps: np.zeros(3)).reset()
