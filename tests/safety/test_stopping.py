"""The stopping-distance check, against plain simulations of two braking cars."""

import numpy as np
import pytest

from safeskip.driving.sensed_car import Sensors
from safeskip.monitor.algorithm import decide
from safeskip.safety.stopping import highest_speed, stopping_distance

STEP = 0.1
POOR = Sensors(gap_error=0.3, speed_error=0.15, delay=0.2, lag=0.4)


def smallest_gap(gap, speed, leader_speed, braking, leader_braking, first_input):
    """The follower applies one input and then brakes. The leader brakes at once."""
    least, acceleration = gap, first_input
    for _ in range(600):
        speed = np.maximum(speed + STEP * acceleration, 0)
        leader_speed = np.maximum(leader_speed - STEP * leader_braking, 0)
        gap = gap + STEP * (leader_speed - speed)
        least, acceleration = np.minimum(least, gap), -braking
    return least


def safe_inputs(states, braking=4.5, leader_braking=4.5, last=np.nan, sensors=None):
    states = np.atleast_2d(states).astype(float)
    bounds = np.column_stack(
        np.broadcast_arrays(states[:, 0] * 0 + 2.6, braking, leader_braking, last)
    )
    return (sensors or Sensors()).stopping_check().at(states, bounds)


def test_the_stopping_distance_and_its_inverse():
    rng = np.random.default_rng(1)
    speed, braking, reaction = rng.uniform([0, 1, 0.1], [50, 9, 2], (500, 3)).T
    distance = -smallest_gap(0.0, speed, 0.0, braking, 0.0, -braking)
    assert stopping_distance(speed, braking) == pytest.approx(distance)
    assert highest_speed(distance + reaction * speed, braking, reaction) == pytest.approx(speed)


def test_an_input_is_allowed_exactly_if_the_car_can_stop_after_it():
    rng = np.random.default_rng(2)
    gap, speed, leader_speed, braking = rng.uniform([0, 0, 0, 2], [40, 25, 25, 6], (20000, 4)).T
    leader_braking, requested = braking + rng.uniform(0, 3, 20000), rng.uniform(-2, 2.6, 20000)
    safe = safe_inputs(np.c_[gap, speed, leader_speed], braking, leader_braking)
    cars = gap, speed, leader_speed, braking, leader_braking
    assert np.array_equal(
        safe.contains(requested[:, None, None])[:, 0], smallest_gap(*cars, requested) >= 0
    )
    assert safe.outside == np.flatnonzero(smallest_gap(*cars, -braking) < 0).tolist()
    assert np.count_nonzero((safe.lowest < safe.highest) & (safe.highest < 2.6)) > 100


def hostile_runs(real, assumed, runs=300, steps=500):
    """Each run's smallest true gap, and its reports. The policy always wants full acceleration.

    The radar flatters, the leader brakes without warning, and the brakes may be weaker or stronger
    than the leader's. The car is also slowed at random, as SUMO does for a light.
    """
    rng = np.random.default_rng(3)
    braking, leader_braking = rng.uniform(2, 8, (2, runs))
    gap, speed, leader_speed, acceleration = np.full(runs, 5.0), *np.zeros((3, runs))
    in_flight = [-braking] * real.delay_steps
    least, reports, last, stopping = gap, 0, np.nan, np.zeros(runs, bool)
    for _ in range(steps):
        measured = np.c_[gap + real.gap_error, speed, leader_speed + real.speed_error]
        safe = safe_inputs(measured, braking, leader_braking, last, assumed)
        reports, last = reports + len(safe.outside) + len(safe.unexplained), measured[:, 2]
        full = np.full((runs, 1, 1), 99.0)
        decisions = decide(safe, full, lambda _: np.zeros(runs, int), lambda rows: 99.0)
        in_flight.append(decisions.inputs[:, 0])
        acceleration += (in_flight.pop(0) - acceleration) * STEP / (real.lag + STEP)
        change = np.where(rng.random(runs) < 0.01, -braking, acceleration)
        speed = np.maximum(speed + STEP * change, 0)
        stopping ^= rng.random(runs) < 0.015
        leader_speed = np.maximum(leader_speed + STEP * np.where(stopping, -leader_braking, 2.5), 0)
        gap = gap + STEP * (leader_speed - speed)
        least = np.minimum(least, gap)
    return least, reports


@pytest.mark.parametrize("sensors", [Sensors(), POOR])
def test_the_true_gap_holds_against_a_hostile_policy_leader_and_radar(sensors):
    least, reports = hostile_runs(sensors, sensors)
    assert least.min() > -1e-9 and reports == 0
    assert least.min() < 1  # The margins are not idle.


@pytest.mark.parametrize("key", ["gap_error", "speed_error", "delay", "lag"])
def test_each_margin_is_needed(key):
    real = Sensors(**{key: getattr(POOR, key)})
    assert hostile_runs(real, real, 100, 300)[0].min() > -1e-9
    assert hostile_runs(real, Sensors(), 100, 300)[0].min() < -1e-3


def smallest_ballistic_gap(ballistic_check, runs=200, steps=400):
    """The smallest gap of cars that drive as fast as the check allows and move ballistically."""
    rng, check = np.random.default_rng(4), Sensors().stopping_check()
    check.ballistic = ballistic_check
    braking, leader_braking = rng.uniform(2, 8, (2, runs))
    gap, speed, leader_speed = np.full(runs, 5.0), *np.zeros((2, runs))
    signals = np.c_[np.full(runs, 2.6), braking, leader_braking, np.full(runs, np.nan)]
    least, stopping = np.inf, np.zeros(runs, bool)
    for _ in range(steps):
        highest = check.at(np.c_[gap, speed, leader_speed], signals).highest
        next_speed = np.maximum(speed + STEP * highest, 0)
        stopping ^= rng.random(runs) < 0.015
        change = np.where(stopping, -leader_braking, 2.5)
        moving = np.where(stopping, np.minimum(leader_speed / leader_braking, STEP), STEP)
        gap = gap + moving * (leader_speed + moving * change / 2) - STEP * (speed + next_speed) / 2
        speed, leader_speed = next_speed, leader_speed + moving * change
        least = min(least, gap.min())
    return least


def test_the_ballistic_update_needs_its_own_check():
    assert -1e-9 < smallest_ballistic_gap(True) < 0.01
    assert smallest_ballistic_gap(False) < -0.01


@pytest.mark.parametrize(
    ("gap", "braking", "last_speed", "covered", "bound"),
    [
        (25, 4.5, 20, False, 9),  # It needs 20² / 9 − 20² / 18 = 22.2 m, and a step of 2 m.
        (23, 4.5, 20, False, 4.5),
        (23, 4.5, 20, True, 9),
        (23, 4.5, np.nan, True, 4.5),  # What covered the last leader says nothing of a new one.
        (23, 4.5, 20.6, False, 6),
        (23, 4.5, 22, False, 9),
        (200, 1.5, 20, True, 4.5),  # Steady following would need a time gap of 5.6 s.
    ],
)
def test_the_bound_of_a_leader_that_may_brake_harder(gap, braking, last_speed, covered, bound):
    states, signals = np.array([[gap, 20.0, 20.0]]), np.array([[2.6, braking, 4.5, last_speed]])
    check = Sensors().stopping_check()
    bounds, _ = check.leader_bounds(states, signals, np.array([9.0]), np.array([covered]))
    assert bounds == pytest.approx([bound])


def test_broken_assumptions_are_named_and_the_car_brakes():
    safe = safe_inputs([[1, 20, 10], [50, 10, 10], [50, 10, 10]], last=[np.nan, 10.45, 10.5])
    assert (safe.outside, safe.unexplained) == ([0], [2])
    assert safe_inputs([np.nan, 10, 10]).highest == safe_inputs([50, np.nan, 10]).highest == -4.5
    rescue = safe.rescue(0, np.array([np.nan]))
    assert (rescue.input, rescue.certified) == ([-4.5], False)


def test_a_standing_leader_at_the_reach_forbids_nothing():
    speed = np.linspace(0, 60, 50)
    for sensors in (Sensors(), POOR):
        reach = sensors.stopping_check().reach(speed, 2.6, 4.5)
        assert (safe_inputs(np.c_[reach, speed, 0 * speed], sensors=sensors).highest == 2.6).all()
