"""Rows of cars must not amplify their leader's waves, under the Autopilot or in sweeps."""

import copy

import numpy as np
import pytest
from row_of_cars import drive, drive_under_autopilot, sine_waves, wave_sizes

from safeskip import InputError, Scenario
from safeskip.constants import PERIOD
from safeskip.driving.commute import FAR, PLAN, StoppingPlant, Surroundings, eco
from safeskip.export.compiled import CompiledMonitor
from safeskip.policies.eco import EcoPolicy, StringStableEco
from safeskip.policies.neural_network import SUFFIX
from safeskip.scenarios import trained_policies
from safeskip.scenarios.loader import load_settings
from safeskip.sweeps.closed_loop import ModelWorld
from safeskip.sweeps.experiment import Experiment

STRING_STABLE = {"eco.string_stable": True}


@pytest.fixture(scope="module")
def trained():
    return Scenario("road").monitor("eco").policy


def measurements(policy, gaps, rng):
    """Random rows of (gap, relative speed, last input, front speeds, 1), and the front speeds."""
    count = len(gaps)
    waves = np.column_stack([rng.uniform(*ends, count) for ends in ((5, 30), (0, 4), (10, 120))])
    front = sine_waves(waves, policy.memory)
    ego = [gaps, rng.uniform(-1, 1, count), rng.uniform(-0.5, 0.5, count)]
    return np.column_stack([*ego, front, np.ones(count)]), front


def test_a_car_that_would_settle_within_the_leaders_range_of_speeds_is_kept_within_it(trained):
    rng = np.random.default_rng(0)
    measured, front = measurements(trained, rng.uniform(2, 36, 2000), rng)
    speed, last_input = front[:, -1] - measured[:, 1], measured[:, 2]

    def settles_in_range(speed, last_input):
        # With no further target, the input decays by a tenth in each step.
        settled = speed + PERIOD * last_input * np.sum(0.9 ** np.arange(1, 400))
        return (front.min(axis=1) <= settled) & (settled <= front.max(axis=1))

    def leaves_range(policy):
        next_input = last_input + 0.1 * (policy.target_inputs(measured, len(front)) - last_input)
        afterwards = settles_in_range(speed + PERIOD * next_input, next_input)
        return settles_in_range(speed, last_input) & ~afterwards

    assert leaves_range(trained).any()
    assert not leaves_range(StringStableEco(trained, (0, 40))).any()


def test_one_run_gets_the_target_that_it_gets_in_a_batch(trained):
    policy, rng = StringStableEco(trained, (0, 40)), np.random.default_rng(1)
    measured, _ = measurements(trained, rng.uniform(0, 40, 50), rng)
    alone = [policy.target_inputs(row, 1) for row in measured]
    assert alone == pytest.approx(policy.target_inputs(measured, 50))


def test_the_key_limits_the_shipped_policy_and_needs_no_training(trained):
    assert type(trained) is EcoPolicy
    with_key, without = load_settings("road", STRING_STABLE), load_settings("road")
    assert trained_policies.purpose(with_key, "eco") == trained_policies.purpose(without, "eco")
    limited = Scenario("road", STRING_STABLE).monitor("eco").policy
    assert type(limited) is StringStableEco
    assert limited.network.checksum == trained.network.checksum


def test_the_key_applies_to_a_policy_file_unless_its_skips_are_constant_inputs(trained, tmp_path):
    scenario, network = Scenario("road", STRING_STABLE), copy.deepcopy(trained.network)
    network.save(path := tmp_path / f"changes{SUFFIX}")
    assert type(scenario.monitor(str(path)).policy) is StringStableEco
    network.record["trained_for"]["eco"]["inputs"] = [-1, 0, 1]
    network.save(path := tmp_path / f"constants{SUFFIX}")
    with pytest.raises(InputError, match=r"string_stable needs skips that change.*eco\.inputs"):
        scenario.monitor(str(path))


def test_the_key_is_refused_for_the_papers_model():
    with pytest.raises(InputError, match=r"string_stable needs plant\.kind: headway"):
        Scenario("ex1", STRING_STABLE).monitor("eco")


@pytest.mark.long
@pytest.mark.parametrize("name", ["road", "road-sensors"])
def test_in_a_sweep_the_key_makes_a_growing_wave_shrink(name):
    leaders = sine_waves([(8, 0.5, 110), (28, 0.7, 110)], 2201)

    def last_cars(keys):
        trial = Experiment(Scenario(name, {"policies": ["eco"], "steps": 2200} | keys))
        rows = drive(trial, "eco", leaders, cars=3)
        assert rows.violations == 0 and not rows.outside_w
        return wave_sizes(rows.speeds)[-1]

    assert last_cars(STRING_STABLE).max() < 1 < last_cars({}).max()


@pytest.mark.long
@pytest.mark.parametrize("name", ["road", "road-sensors"])
def test_with_the_key_the_c_and_a_single_run_decide_as_a_batch_does(name, monkeypatch):
    monkeypatch.setattr(CompiledMonitor.__init__, "__defaults__", (("-std=c99", "-O0"),))
    fronts = [*sine_waves([(8, 0.5, 55), (21, 6, 60)], 901), np.linspace(20, -10, 901).clip(min=0)]

    def inputs(keys, compiled=None, count=3):
        trial = Experiment(Scenario(name, {"policies": ["eco"]} | keys), compiled=compiled)
        cases = {n: trial.scenario.case(n, fronts[n]) for n in range(count)}
        runs = trial.trajectories(ModelWorld(trial.scenario.plant), "eco", cases)
        return np.array([run.inputs[:, 0] for run in runs])

    batch = inputs(STRING_STABLE)
    assert (batch != inputs({})).any(axis=1)[:2].all()  # The limit acts behind both waves.
    assert np.array_equal(inputs(STRING_STABLE, count=1), batch[:1])
    assert inputs(STRING_STABLE, "double") == pytest.approx(batch, abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("wave", [(21, 2, 44), (21, 1, 30), (8, 0.5, 110), (21, 4, 20)])
def test_on_road_no_eco_car_amplifies_the_wave_or_needs_the_controller(wave):
    steps = round(2 * wave[2] * np.ceil(110 / wave[2]) / PERIOD)
    speeds, pilot = drive_under_autopilot("road", "eco", sine_waves([wave], steps))
    sizes = wave_sizes(speeds)
    assert sizes[1:].max() < 1 and sizes[-1] < 0.9
    assert np.ptp(speeds[1:], axis=-1).max() <= 2 * wave[1]
    assert all(log.skips == log.steps for log in pilot.logs.values())


@pytest.mark.long
def test_on_road_the_controller_alone_amplifies_no_wave():
    leaders = sine_waves([(21, 2, 44), (8, 3, 11), (28, 0.7, 22)], 1760)
    speeds, _ = drive_under_autopilot("road", "no-skip", leaders, cars=3)
    assert np.diff(wave_sizes(speeds), axis=0).max() <= 0


@pytest.mark.long
@pytest.mark.parametrize("policy", ["eco", "rule", "no-skip"])
def test_in_commute_no_car_amplifies_a_wave(policy):
    waves = [(8, 3, 11), (8, 3, 55), (21, 2, 22), (21, 2, 55), (28, 0.7, 110)]
    speeds, _ = drive_under_autopilot("commute", policy, sine_waves(waves, 2200), cars=5)
    assert np.diff(wave_sizes(speeds), axis=0).max() <= 0


@pytest.mark.parametrize("headway", [0.6, 1, 1.8])
@pytest.mark.parametrize("keys", [{}, {"response": 3}, {"closing_time": 3}, {"time_price": 0.3}])
def test_in_commute_the_linearised_eco_amplifies_no_frequency_at_any_speed(headway, keys):
    speed = np.linspace(4, 40, 19)
    ones = np.ones_like(speed)
    steady = Surroundings(*[FAR * ones] * len(Surroundings._fields))._replace(
        gap=headway * speed + 1e-4,  # At a shorter gap, the controller drives.
        speed=speed,
        leader_speed=speed,
        guessing=0 * ones,
        queue_seconds=0 * ones,
        braking=4.5 * ones,
        headway=headway * ones,
    )
    plant = StoppingPlant(**keys)

    def slope(field):
        moved = steady._replace(**{field: getattr(steady, field) + 1e-6})
        return (eco(plant, moved) - eco(plant, steady)) / 1e-6

    by_gap, by_speed, by_leader = slope("gap"), slope("speed"), slope("leader_speed")
    assert (by_gap > 0).all() and (by_speed < 0).all()
    s = 2j * np.pi / np.geomspace(2, 2000, 200)[:, None]
    held = (1 - np.exp(-PLAN * s)) / (PLAN * s)  # Each acceleration is held until the next plan.
    gains = np.abs(held * (by_leader * s + by_gap) / (s**2 + held * (by_gap - by_speed * s)))
    assert gains.max() <= 1
