"""Training in a network: the PettingZoo environment, and the Planner that drives its result."""

import importlib.util
from pathlib import Path

import libsumo
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test
from small_networks import car, network, straight
from support.commands import column, read_rows

from safeskip import InputError, Scenario, parallel_env
from safeskip.driving.vehicle import PetrolVehicle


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
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install pettingzoo"):
        parallel_env()
