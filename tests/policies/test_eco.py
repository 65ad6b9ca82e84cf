"""The policies `eco` and `hindsight`: their savings, their comfort, and the training of `eco`."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from support.commands import FIXTURES, column, read_rows

from safeskip import CONTROL, InputError, Scenario, Situation
from safeskip.driving.front_cars import Town, Waves
from safeskip.driving.meters import PhysicalMeter
from safeskip.driving.vehicle import ElectricVehicle, PetrolVehicle
from safeskip.policies import eco_training
from safeskip.policies.eco import FRONT_RMS, EcoPolicy, learned_weight
from safeskip.policies.eco_training import front_observations
from safeskip.policies.hindsight import MotionOptimiser
from safeskip.policies.neural_network import TARGET_INPUT, NeuralNetwork
from safeskip.policies.torch_layers import seed_torch, tensor
from safeskip.policies.training import skipping_region
from safeskip.scenarios import trained_policies
from safeskip.scenarios.loader import load_settings
from safeskip.simulation.plant import Case
from safeskip.sumo.meters import SumoMeter
from safeskip.sweeps.closed_loop import ModelWorld
from safeskip.sweeps.experiment import Experiment


def follow(trial, policy, fronts):
    """The ego car's speeds on the model, behind each row of front speeds."""
    car = trial.scenario.plant
    cases = {n: trial.scenario.case(n, front) for n, front in enumerate(fronts)}
    driven = trial.trajectories(ModelWorld(car), policy, cases)
    for run in driven:
        assert run.tally.lost_at is None and not run.tally.policy_faults
        assert policy == "no-skip" or run.skipped.mean() >= 0.95
    return np.array([car.gap_and_speed(run.states, run.signals[:, 0])[1] for run in driven])


def per_metre(meter, speeds):
    return meter.score(speeds).used / speeds[:, 1:].sum(axis=1)


def rms(speeds, order=1):
    return np.sqrt(np.mean((np.diff(speeds, order) / 0.1**order) ** 2, axis=-1))


@pytest.fixture(scope="module")
def road():
    return Experiment(Scenario("road", {"policies": "no-skip,eco,hindsight"}))


def test_in_waves_it_rides_smoothly_and_saves_under_meters_that_it_never_saw(road):
    fronts = [Waves().speeds(np.random.default_rng([0, n]), 3001) for n in range(12)]
    ours, theirs = follow(road, "eco", fronts), follow(road, "no-skip", fronts)
    assert rms(ours, 2).max() <= 0.5
    for meter, least in [
        (PhysicalMeter(PetrolVehicle()), 4),
        (PhysicalMeter(ElectricVehicle()), 1.5),
        (SumoMeter("HBEFA4/PC_petrol_Euro-4"), 0),
        (SumoMeter("PHEMlight5/PC_EU4_G"), 0),
    ]:
        assert 100 * np.mean(1 - per_metre(meter, ours) / per_metre(meter, theirs)) > least


def row_of_ten(trial, policy, leader):
    """The speeds of the leader and of ten cars, which are stepped together by their kinematics."""
    monitor = trial.start(policy, dict.fromkeys(range(10)))
    gaps, speeds = np.full(10, 4 + 1.2 * leader[0] + 10), [np.full(11, leader[0])]
    for next_speed in leader[1:]:
        ahead, ego = speeds[-1][:-1], speeds[-1][1:]
        inputs, *_ = monitor.step(np.c_[gaps - 4 - 1.2 * ego, ahead - ego], ahead[:, None])
        gaps = gaps + 0.1 * (ahead - ego)
        speeds.append(np.r_[next_speed, ego + 0.1 * inputs[:, 0]])
    assert all(tally.lost_at is None for tally in monitor.tallies)
    return np.transpose(speeds)


def test_a_platoon_of_ten_behind_a_steady_car_does_not_oscillate(road):
    assert rms(row_of_ten(road, "eco", np.full(600, 25.0))).max() < 1e-9


def test_a_platoon_of_ten_damps_a_wave_and_no_car_burns_more(road):
    leader = 20 + 3 * np.sin(2 * np.pi * np.arange(3001) / 300)
    ours, theirs = (row_of_ten(road, policy, leader) for policy in ("eco", "no-skip"))
    assert (np.diff(rms(ours)) <= 0).all()
    meter = PhysicalMeter(PetrolVehicle())
    assert (per_metre(meter, ours) <= 1.01 * per_metre(meter, theirs)).all()


@pytest.mark.parametrize("name", ["sine", "ex1"])
@pytest.mark.long
def test_on_the_papers_scenarios_the_saving_lasts(cli, name):
    sizes = "--steps", 3000, "--cases", 6
    cli("sweep", name, *sizes, "--policies", "no-skip,eco", "--out", "out", "--no-report")
    rows = read_rows("out/cases.csv")
    assert sum(column(rows, "physical_g", "eco")) < 0.99 * sum(
        column(rows, "physical_g", "no-skip")
    )
    assert min(column(rows, "skips", "eco")) >= 0.95 * 3000


@pytest.mark.parametrize(("name", "memory"), [("road", 512), ("ex1", 50), ("ex1", 1)])
def test_numpy_computes_the_same_target_input_as_torch(name, memory):
    scenario, rng = Scenario(name, {"eco.memory": memory}), np.random.default_rng(0)
    settings, speeds = scenario.settings.eco, 30 + 0.02 * rng.normal(size=700).cumsum()
    fronts = front_observations(speeds[None], np.arange(700), memory)[0]
    seed_torch(0)
    actor = eco_training.Actor(
        *eco_training.linear_maps(scenario.training_problem("eco"), settings, fronts)
    )
    policy = EcoPolicy(NeuralNetwork(actor.export(), memory, {}, TARGET_INPUT), settings)
    for step in range(0, 700, 33):
        ego = np.r_[scenario.system.operating_state, 1] + rng.normal(size=3)
        observation = np.r_[ego, fronts[step]][None]
        expected = actor(
            tensor(observation),
            tensor(learned_weight(observation[:, [FRONT_RMS]], settings.steady)),
        ).item()
        history = speeds[np.arange(step - memory + 1, step + 1).clip(0)]
        assert policy.target_inputs(np.r_[ego, history, 1], 1) == pytest.approx(expected, abs=1e-3)


def test_it_takes_the_nearest_skip_that_is_allowed():
    monitor = Scenario("road").monitor("eco")
    changes = np.array([skip.step[0] for skip in monitor.skips])

    def change(allowed):
        closing = np.array([10.0, -3.0])  # It wants to brake.
        observation = Situation(0, closing, tuple(allowed), np.zeros(1), np.full((512, 1), 20.0))
        return changes[action] if (action := monitor.policy(observation)) != CONTROL else None

    assert -0.5 < change(changes < 9) < -0.05
    assert change(changes >= 0) == 0
    assert change(changes < -0.5) == changes[changes < -0.5].max()
    assert change(changes > 9) is None


@pytest.mark.long
def test_one_command_trains_for_an_electric_van(cli):
    van = {"vehicle.kind": "electric", "vehicle.mass": 2800, "eco.iterations": 60}
    van |= {"eco.episode_steps": 400, "eco.gap_noise": 0.3, "eco.speed_noise": 0.15}
    options = [word for item in van.items() for word in ("--set", "{}={}".format(*item))]
    path = Path(cli("train", "road", "--policy", "eco", *options).out.strip())
    assert NeuralNetwork.load(path).record["trained_for"]["vehicle"]["mass"] == 2800
    assert trained_policies.find(load_settings("road", van | {"vehicle.mass": 2000}), "eco") is None

    trial = Experiment(Scenario("road", van | {"policies": "no-skip,eco"}))
    assert trial.networks["eco"].checksum == NeuralNetwork.load(path).checksum
    fronts = [Waves().speeds(np.random.default_rng([0, n]), 2001) for n in range(8)]
    meter = PhysicalMeter(trial.settings.vehicle)
    ours, theirs = (per_metre(meter, follow(trial, p, fronts)) for p in ("eco", "no-skip"))
    assert np.mean(ours / theirs) < 0.98


def test_the_cost_is_the_stated_mix():
    weights = {"eco.physical_weight": 3, "eco.emission_mix": {"HBEFA3/PC_G_EU4": 1}}
    rate = trained_policies.consumption(load_settings("ex1", weights)).rate(
        np.array(30), np.array(0)
    )
    meters = PhysicalMeter(PetrolVehicle()), SumoMeter("HBEFA3/PC_G_EU4")
    physical, sumo = (meter.score([np.full(11, 30.0)]).used.item() for meter in meters)
    assert rate == pytest.approx(1000 * (3 * physical + sumo) / 4)
    with pytest.raises(InputError, match="must be above 0"):
        trained_policies.consumption(
            load_settings("ex1", {"eco.physical_weight": 0, "eco.emission_mix": {}})
        )


@pytest.mark.long
def test_a_scenario_with_every_key_of_the_first_release_still_trains_and_runs(cli):
    records = map(NeuralNetwork.load, (FIXTURES / "format-1" / "results" / "inputs").iterdir())
    (old,) = (
        n.record["trained_for"] for n in records if n.record["trained_for"]["policy"] == "eco"
    )
    Path("old.yaml").write_text(f"extends: sine\neco: {old['eco'] | {'iterations': 3}}")
    cli("run", "old.yaml", "--policy", "eco", "--out", "out")
    skips = [row for row in read_rows("out/steps.csv") if row["action"] == "skip"]
    assert skips and set(column(skips, "input")) <= set(old["eco"]["inputs"])


@pytest.mark.parametrize(
    ("name", "fuel", "distance"),
    [
        ("road", [45.154693, 42.726893], [1041.792776, 622.5701]),
        pytest.param(
            "road-sensors",
            [45.745596, 43.325358],
            [1046.350641, 624.457319],
            marks=pytest.mark.long,
        ),
    ],
)
def test_a_copy_of_a_released_scenario_finds_its_policy_and_drives_as_it_did(
    cli, name, fuel, distance
):
    """The figures are those that the release wrote."""
    scenario = FIXTURES / "format-1" / f"{name}.yaml"
    assert trained_policies.find(load_settings(scenario), "eco")
    options = "--cases", 2, "--steps", 600, "--jobs", 1, "--no-report"
    cli("sweep", scenario, *options, "--policies", "eco", "--out", "out")
    rows = read_rows("out/cases.csv")
    assert column(rows, "fuel_g") == pytest.approx(fuel)
    assert column(rows, "distance_m") == pytest.approx(distance)


@pytest.mark.long
def test_a_price_on_the_gap_makes_it_follow_closer():
    fronts = np.array([Town().speeds(np.random.default_rng([0, n]), 2001) for n in range(8)])

    def mean_lag(price):
        keys = {"eco.gap_cost": price, "eco.iterations": 60, "eco.episode_steps": 400}
        trial = Experiment(Scenario("road", keys | {"policies": "eco"}))
        return 0.1 * (fronts - follow(trial, "eco", fronts)).cumsum(axis=1).mean()

    assert mean_lag(100) < mean_lag(0) - 5  # metres


def test_hindsight_saves_more_than_eco_at_like_comfort(road):
    fronts = [Waves().speeds(np.random.default_rng([0, 1]), 2001)]
    bound, ours = follow(road, "hindsight", fronts), follow(road, "eco", fronts)
    meter = PhysicalMeter(PetrolVehicle())
    assert per_metre(meter, bound) < per_metre(meter, ours) and rms(bound, 2) <= 0.5


def test_the_hindsight_optimiser_finds_what_a_general_optimiser_finds():
    """An electric car's consumption is convex, so both must reach the same cost."""
    scenario, vehicle = Scenario("ex1"), ElectricVehicle()
    settings, front = scenario.settings.eco, np.full(31, 34.0)
    H, h = skipping_region(scenario.training_problem("eco"))
    case = Case(np.array([172.0, 32.0]), front[:, None])

    def cost(accelerations):
        speeds = 32 + 0.1 * np.r_[0, accelerations[:-1]].cumsum()
        jerks = np.diff(accelerations, prepend=8 - 0.2 * 32) / 0.1
        watt_hours = vehicle.rate(speeds, accelerations).sum()
        return watt_hours * 3600 / 43.2 / 0.3 + settings.jerk_cost * jerks @ jerks

    def slack(accelerations):
        speeds = 32 + 0.1 * np.r_[0, accelerations].cumsum()
        gaps = 172 + 0.1 * (34 - speeds[:-1]).cumsum() + 0.6  # Less the last disturbance.
        return (h - 0.01 - np.c_[gaps, speeds[1:]] @ H.T).ravel()

    plan = MotionOptimiser(scenario.plant, settings, vehicle, (H, h), case).optimise().accelerations
    constraints = {"type": "ineq", "fun": slack}
    optimise = minimize(lambda a: cost(a) / 1e4, np.zeros(30), constraints=constraints, tol=1e-9)
    assert slack(plan).min() > -1e-3 and slack(optimise.x).min() < 1e-6
    assert cost(plan) == pytest.approx(cost(optimise.x), rel=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_waves_keep_their_bounds_and_their_beginning(seed):
    pattern = Waves(acceleration=(-0.5, 0.3))
    long, short = (pattern.speeds(np.random.default_rng(seed), count) for count in (4000, 900))
    assert np.array_equal(long[:900], short) and long.min() >= 0
    assert np.diff(long).min() == pytest.approx(-0.05) and np.diff(long).max() == pytest.approx(
        0.03
    )
