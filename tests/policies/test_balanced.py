"""The policy `balanced` trades off energy, tracking error and solves as its weights say."""

import numpy as np
import pytest
from support.commands import FIXTURES

from safeskip import InputError, LinearFeedback, Monitor, RobustMPC, Scenario, periodic
from safeskip.controllers.feedback import Feedback
from safeskip.policies.balanced import balanced


@pytest.fixture(scope="module")
def pendulum(cache):
    return Scenario("pendulum").controller


def measures(mpc, policy, **options):
    """Energy, distance and skips of a long run, under disturbances that tuning has not seen."""
    system, monitor = mpc.sets.system, Monitor(mpc.sets, mpc, policy, **options)
    state, energy, distance = system.operating_state, 0, 0
    for w in np.random.default_rng(7).uniform(*system.W.bounds, (500, 2)):
        u = monitor.step(state).input
        state = system.step(state, u, w)
        energy, distance = energy + abs(u[0]), distance + np.linalg.norm(state / [0.3, 1.5])
    assert monitor.tally.lost_at is None and monitor.tally.policy_faults == 0
    return energy, distance, monitor.tally.skips


def test_feedback_corrects_the_plan_and_then_steers_home(system, mpc):
    gain, start = np.array([[1.0, -2.0]]), np.array([145.0, 41.0])
    monitor = Monitor(mpc.sets, mpc, periodic(100), skips=[Feedback(system, gain)])
    state = foreseen = start
    for planned in mpc.plan(start):
        u = monitor.step(state).input
        assert u == pytest.approx(planned + gain @ (state - foreseen))
        state, foreseen = system.step(state, u, [0.1, 0]), system.step(foreseen, planned)
    for _ in range(2):
        u = monitor.step(state).input
        assert u == pytest.approx(8 + gain @ (state - [150, 40]))
        state = system.step(state, u)
    assert monitor.tally.skips == 11


@pytest.mark.long
def test_energy_and_error_are_traded_as_weighed(pendulum):
    thrifty, exact = (
        measures(pendulum, balanced(pendulum.sets, pendulum, **weights))
        for weights in (
            {"error": 0, "solves": 0},
            {"energy": 0, "solves": 0, "extra_energy": 10},
        )
    )
    assert thrifty[0] < 0.9 * exact[0] and exact[1] < 0.9 * thrifty[1]
    with pytest.raises(InputError, match="not be negative"):
        balanced(pendulum.sets, pendulum, error=-1)


def test_it_follows_a_set_point_that_changes(system):
    mpc = RobustMPC(system, cost="quadratic", terminal_weight="lqr")
    monitor, state = Monitor(mpc.sets, mpc, balanced(mpc.sets, mpc, solves=10)), [150, 40]
    for gap in (160, 135):
        mpc.set_point = [gap, None]
        for _ in range(150):
            state = system.step(state, monitor.step(state).input)
        assert state[0] == pytest.approx(gap, abs=1.5)
    assert monitor.tally.skips > 280 and monitor.tally.lost_at is None


def test_a_linear_controller_is_not_skipped_by_another_linear_law(pendulum):
    linear = LinearFeedback(pendulum.sets.system)
    assert balanced(linear.sets, linear).ways_to_skip[1] == "hold"


def test_in_a_scenario_it_saves_solves_where_bang_bang_costs_energy():
    scenario, found = Scenario(FIXTURES / "plants" / "ampyc.yaml"), {}
    for name in ("no-skip", "bang-bang", "balanced"):
        monitor = scenario.monitor(name)
        found[name] = measures(monitor.controller, monitor.policy, skips=monitor.skips)
    assert found["balanced"][0] <= 1.05 * found["no-skip"][0] < found["bang-bang"][0]
    assert found["balanced"][2] >= 250
