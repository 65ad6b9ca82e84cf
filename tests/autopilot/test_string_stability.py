"""Rows of cars under the Autopilot must not amplify their leader's waves."""

import numpy as np
import pytest
from row_of_cars import drive_under_autopilot, sine_waves, wave_sizes

from safeskip import Scenario
from safeskip.constants import PERIOD
from safeskip.driving.commute import FAR, PLAN, StoppingPlant, Surroundings, eco
from safeskip.policies.eco import EcoPolicy, StringStableEco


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


def test_sweeps_run_the_policy_as_it_was_trained(trained):
    assert type(trained) is EcoPolicy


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
