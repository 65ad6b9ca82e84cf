"""Training in a network: the PettingZoo environment, and the Planner that drives its result."""

import copy
import importlib.util
import itertools
import pickle
from collections import Counter
from pathlib import Path

import libsumo
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from small_networks import car, network, straight
from support.commands import column, read_rows

from safeskip import InputError, Scenario, parallel_env
from safeskip.driving.vehicle import PetrolVehicle
from safeskip.errors import RunError


@pytest.fixture
def road(tmp_path):
    """Writes a configuration with these routes on 300 m of straight road, and gives its path."""

    def write(routes):
        network(tmp_path, *straight(300, 15))
        kind = '<vType id="DEFAULT_VEHTYPE" speedDev="0"/>'
        (tmp_path / "my.rou.xml").write_text(f"<routes>{kind}{routes}</routes>")
        files = '<n value="plain.net.xml"/><r value="my.rou.xml"/>'
        (tmp_path / "my.sumocfg").write_text(f"<configuration>{files}</configuration>")
        return tmp_path / "my.sumocfg"

    return write


@pytest.fixture
def make():
    made = []
    yield lambda *given, **named: made.append(parallel_env(*given, **named)) or made[-1]
    for env in made:
        env.close()


def episode(env, act, seed=0):
    """What each step returned, when `act` gives every agent's action from its observation."""
    observations, _ = env.reset(seed=seed)
    steps = []
    while env.agents:
        steps.append(env.step({agent: act(observations[agent]) for agent in env.agents}))
        observations = steps[-1][0]
    return steps


@pytest.mark.filterwarnings("ignore:No agents present")  # The episode ends before all have come.
@pytest.mark.parametrize("backend", ["libsumo", pytest.param("traci", marks=pytest.mark.long)])
def test_it_passes_pettingzoos_own_test(make, backend):
    parallel_api_test(make("town", share=0.5, seconds=25, backend=backend))


@pytest.mark.parametrize("actions", ["accelerations", "skips"])
def test_slots_pass_pettingzoos_own_test(make, actions):
    parallel_api_test(make("town", seconds=12, slots=3, actions=actions))


@pytest.mark.long
@pytest.mark.parametrize("form", [{}, {"slots": 4, "actions": "skips"}], ids=["vehicles", "slots"])
def test_it_passes_pettingzoos_seed_test_which_runs_two_at_once(make, form):
    parallel_seed_test(lambda: make("town", seconds=20, **form))


def test_libsumo_by_name_never_falls_back_to_a_port(make):
    first, second = (make("town", seconds=10, backend="libsumo") for _ in range(2))
    first.reset(seed=0)
    with pytest.raises(RunError, match="already runs"):
        second.reset(seed=0)


@pytest.mark.parametrize("form", [{}, {"slots": 2, "actions": "skips"}], ids=["vehicles", "slots"])
@pytest.mark.parametrize("clone", [lambda env: pickle.loads(pickle.dumps(env)), copy.deepcopy])
def test_a_copy_made_in_an_episode_repeats_that_episode(make, road, form, clone, monkeypatch):
    configuration = road(car("first", 60, 10) + car("second", 0, 10))
    monkeypatch.chdir(configuration.parent)
    env = make(configuration.name, Scenario("commute", {"plant.time_price": 3}), seconds=5, **form)
    rewards = [step[1] for step in episode(env, lambda seen: 1)]
    env.reset(seed=0)
    monkeypatch.chdir(configuration.parent.parent)
    copied = clone(env)
    env.close()
    assert not copied.agents
    try:
        assert [step[1] for step in episode(copied, lambda seen: 1)] == rewards
    finally:
        copied.close()


def departing(name, time, more=""):
    return car(name, 0, 15, more=more).replace('depart="0"', f'depart="{time}"')


def test_vehicles_pass_through_a_slot_and_one_that_finds_none_is_left_to_sumo(make, road):
    routes = departing("first", 0) + departing("unlucky", 5) + departing("next", 22)
    env = make(road(routes), slots=1)
    env.reset(seed=0)
    occupants = []
    while env.agents:
        assert env.agents == ["slot_0"]
        observations, rewards, terminated, truncated, infos = env.step({"slot_0": 0.0})
        occupants.append(env.vehicles.get("slot_0"))
        assert infos["slot_0"]["occupied"] == observations["slot_0"].any() == bool(occupants[-1])
        assert occupants[-1] or rewards["slot_0"] == 0
    assert [name for name, _ in itertools.groupby(occupants)] == ["first", None, "next", None]
    assert set(env.logs) == {"first", "next"}
    assert (terminated, truncated) == ({"slot_0": True}, {"slot_0": False})


def test_a_vehicle_that_the_pilot_cannot_drive_does_not_block_a_slot(make, road):
    device = '<param key="has.bluelight.device" value="true"/></vehicle>'
    env = make(
        road(departing("police", 0).replace("</vehicle>", device) + departing("ours", 3)), slots=1
    )
    env.reset(seed=0)
    assert env.vehicles == {"slot_0": "ours"}


def test_with_enough_slots_every_vehicle_earns_what_it_does_as_an_agent(make):
    totals = []
    for form in ({}, {"slots": 30}):
        env, earned = make("town", seconds=15, **form), Counter()
        observations, _ = env.reset(seed=5)
        while env.agents:
            actions = {agent: 1 - observations[agent][1] for agent in env.agents}
            observations, rewards, _, truncated, _ = env.step(actions)
            earned.update({vehicle: rewards[agent] for agent, vehicle in env.vehicles.items()})
        assert all(truncated.values())
        totals.append(earned)
        env.close()
    assert len(totals[0]) > 5 and totals[0] == totals[1]


def test_a_skip_is_applied_exactly_where_its_mask_allows_it(make, road):
    skips = [3, 2, 0.5, 0, -1]  # The first is beyond the cars' `accel`.
    routes = "".join(car(f"car{i}", 100 - 22 * i, 12) for i in range(4))
    env = make(road(routes), Scenario("commute", {"skips": skips}), seconds=12, actions="skips")
    rng, outcomes = np.random.default_rng(0), Counter()
    observations, infos = env.reset(seed=0)
    while env.agents:
        actions = {agent: rng.integers(len(skips) + 1) for agent in env.agents}
        masks = {agent: infos[agent]["action_mask"] for agent in env.agents}
        assert np.array_equal(env.allowed_actions([*observations.values()]), [*masks.values()])
        before = {agent: infos[agent]["log"].skips for agent in env.agents}
        speeds = {agent: libsumo.vehicle.getSpeed(name) for agent, name in env.vehicles.items()}
        observations, _, _, _, infos = env.step(actions)
        for agent, action in actions.items():
            skipped, log = infos[agent]["log"].skips - before[agent], infos[agent]["log"]
            assert masks[agent][-1] and not masks[agent][0]
            if action == len(skips):
                assert skipped == 0
            elif masks[agent][action]:
                assert skipped >= 1
            else:
                assert skipped < 5
            if skipped == 5 and not log.lowered:
                gained = libsumo.vehicle.getSpeed(env.vehicles[agent]) - speeds[agent]
                assert gained == pytest.approx(0.5 * skips[action])
            outcomes[bool(masks[agent][action]), skipped] += 1
    assert outcomes[True, 5] > 20 and outcomes[False, 0] > 10


def test_the_planner_of_skips_requests_each_skip_and_leaves_the_last_action_to_the_controller():
    planner = parallel_env(actions="skips").planner(lambda seen: np.array([0, 3, 4]))
    assert planner(np.ones((3, 17), np.float32)) == [2, -0.3, np.inf]


@pytest.mark.parametrize("action", [-1, 5, 1.5, np.nan, [1, 2], "1", None])
def test_an_action_that_is_no_skip_is_named(make, road, action):
    env = make(road(car("ours", 0, 10)), actions="skips")
    env.reset(seed=0)
    with pytest.raises(InputError, match="vehicle_0 must be a whole number from 0 to 4"):
        env.step({"vehicle_0": action})


@pytest.mark.long
@pytest.mark.parametrize("processes", [0, 2])
def test_supersuit_runs_copies_of_the_slots_across_the_end_of_an_episode(processes):
    import supersuit

    slots = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env("town", seconds=8, slots=3))
    vector = supersuit.concat_vec_envs_v1(slots, 2, num_cpus=processes)
    try:
        vector.reset(seed=0)
        steps = [vector.step(np.ones((6, 1), np.float32)) for _ in range(20)]
    finally:
        vector.close()
    rewards, truncated = (np.array([step[part] for step in steps]) for part in (1, 3))
    assert truncated.any(axis=0).all() and rewards.min() < 0
    assert not np.array_equal(rewards[:, :3], rewards[:, 3:])


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")
@pytest.mark.parametrize("actions", ["accelerations", "skips"])
def test_torchrl_accepts_the_slots_and_their_masks(make, actions):
    from torchrl.envs import PettingZooWrapper, check_env_specs

    env = PettingZooWrapper(make("town", seconds=8, slots=3, actions=actions), seed=0)
    check_env_specs(env)
    rollout = env.rollout(20)
    assert rollout["next", "truncated"][-1] and rollout["next", "slot", "reward"].min() < 0
    if actions == "skips":
        masks = rollout["slot", "action_mask"]
        assert masks.gather(-1, rollout["slot", "action"][..., None]).all() and not masks.all()


@pytest.mark.long
def test_the_example_trains_and_the_command_scores_its_result(cli, monkeypatch):
    import town_learner

    monkeypatch.setattr(town_learner, "ROLLOUT_STEPS", 16)
    town_learner.train(steps=1, seed=0)
    options = "--share", 0.5, "--seeds", 1, "--seconds", 20, "--jobs", 1, "--out", "out"
    cli("network", "town", "--policy", "town_learner:learned", *options, "--no-report")
    rows = [row for row in read_rows("out/vehicles.csv") if row["driver"] == "town_learner:learned"]
    piloted = [row for row in rows if row["chosen"] == "1"]
    assert sum(column(piloted, "driven")) > 100 and sum(column(piloted, "faults")) == 0


@pytest.mark.long
def test_the_example_holds_a_decision_and_ends_an_episode_with_the_trip(road):
    import supersuit
    import town_learner

    configuration = road(car("only", 0, 15))
    env = parallel_env(configuration, town_learner.scenario, slots=2, actions="skips")
    slots = supersuit.pettingzoo_env_to_vec_env_v1(env)
    vector = supersuit.concat_vec_envs_v1(slots, 1, base_class="stable_baselines3")
    trips, coast = town_learner.Trips(vector), np.zeros(2, int)
    try:
        speeds, ends = [15 * trips.reset()[0, town_learner.COLUMN["speed"]]], []
        while not any(ends):
            observations, rewards, dones, _ = trips.step(coast)
            speeds.append(15 * observations[0, town_learner.COLUMN["speed"]])
            ends.append(dones[0])
            assert rewards[0] < 0 == rewards[1]
    finally:
        trips.close()
    # Each decision coasts for 3 s. 300 m = 15 t − 0.15 t² / 2 gives an arrival after 22.5 s.
    assert np.diff(speeds[:-1]) == pytest.approx(-0.15 * 3, abs=1e-3)
    assert len(ends) == 8


def test_a_seed_repeats_an_episode_and_another_does_not(make):
    env = make("town", seconds=15)
    first, again, other = (
        [step[1] for step in episode(env, lambda seen: 1 - seen[1], seed)] for seed in (3, 3, 4)
    )
    assert first == again != other


def test_the_reward_is_fuel_and_time_and_an_arrival_ends_an_agent(make, road):
    env = make(road(car("ours", 0, 10)), Scenario("commute", {"plant.time_price": 2}))
    steps = episode(env, lambda seen: 0.0)
    observations, rewards, _, _, infos = steps[10]
    seen = dict(zip(env.observation_names, observations["vehicle_0"], strict=True))
    speed = 15 * seen["speed"]
    assert 10 <= speed < 12 and seen["limit"] == 1
    fuel = 0.5 * PetrolVehicle().rate(np.array(speed), np.array(0.0))
    assert rewards["vehicle_0"] == pytest.approx(-fuel - 2 * 0.5 * (1 - speed / 15), rel=1e-5)
    assert infos["vehicle_0"]["vehicle"] == "ours"
    assert steps[-1][2:4] == ({"vehicle_0": True}, {"vehicle_0": False})
    assert len(steps) == pytest.approx(2 * 300 / speed, abs=2)


@pytest.mark.parametrize("action", [1e30, np.inf, np.nan, "random"])
def test_no_action_runs_into_the_leader_even_with_sumos_own_check_off(make, road, action):
    env = make(road("".join(car(f"car{i}", 100 - 25 * i, 14) for i in range(4))), seconds=20)
    rng, gaps = np.random.default_rng(0), []
    _, infos = env.reset(seed=0)
    for info in infos.values():
        libsumo.vehicle.setSpeedMode(info["vehicle"], 0b110)
    while env.agents:
        requested = {a: rng.uniform(-4.5, 9) if action == "random" else action for a in env.agents}
        infos = env.step(requested | {"vehicle_0": -4.5})[-1]
        gaps += [libsumo.vehicle.getLeader(f"car{i}", 300)[1] for i in (1, 2, 3)]
    assert 0 <= min(gaps) < 1
    assert bool(infos["vehicle_1"]["log"].faults) == (action is np.nan)


@pytest.mark.long
def test_a_planner_drives_in_the_command_as_it_did_in_the_environment(make, road, cli):
    configuration = road(car("ours", 0, 3))
    steps = episode(env := make(configuration, seconds=40), lambda seen: 1.5 - 2 * seen[1])
    env.close()
    program = "from safeskip import Planner\nmine = Planner(lambda seen: 1.5 - 2 * seen[:, 1])\n"
    Path("learned.py").write_text(program)
    options = "--share", 1, "--seeds", 1, "--seconds", 40, "--jobs", 1, "--out", "out"
    cli("network", configuration, "--policy", "learned:mine", *options)
    rows = [row for row in read_rows("out/vehicles.csv") if row["driver"] == "learned:mine"]
    assert column(rows, "time_s") == pytest.approx([len(steps) / 2], abs=1)
    fuel = sum(step[-1]["vehicle_0"]["fuel"] for step in steps)
    assert column(rows, "physical_g") == pytest.approx([fuel], rel=0.07)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share": 0}, "share must be"),
        ({"vehicles": 1.5}, "vehicles must be"),
        ({"seconds": 0}, "seconds must be"),
        ({"backend": "gui"}, "backend must be"),
        ({"slots": 0}, "slots must be"),
        ({"actions": "speeds"}, "actions must be"),
        ({"scenario": "sine"}, "a scenario for networks"),
    ],
    ids=str,
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        parallel_env(**options)


def test_misuse_is_named(make, road, monkeypatch):
    env = make(road(car("ours", 0, 10)))
    with pytest.raises(InputError, match="call reset"):
        env.step({})
    env.reset()
    with pytest.raises(InputError, match="must be one number"):
        env.step({"vehicle_0": [1, 2]})
    with pytest.raises(InputError, match="only a choice among skips has a mask"):
        env.allowed_actions(np.zeros((1, 17)))
    with pytest.raises(InputError, match=r"must have the shape \(vehicles, 17\)"):
        parallel_env(actions="skips").allowed_actions(np.zeros(17))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install pettingzoo"):
        parallel_env()
