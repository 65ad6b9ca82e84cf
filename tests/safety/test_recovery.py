"""From outside X_I, the monitor keeps X where that can last, and otherwise comes back."""

import numpy as np
import pytest
from support.nonlinear_plants import gym_cart_pole, within

from safeskip import LinearSystem, Monitor, Polytope, RobustMPC, SafeSets, lqr, no_skip


def linear_cart_pole():
    A = [[0, 1, 0, 0], [0, 0, -0.717, 0], [0, 0, 0, 1], [0, 0, 15.776, 0]]
    X, W = within(2, 2, 0.18, 2), within(0, 0.01, 0, 0.01)
    return LinearSystem.sampled(A, [0, 0.9756, 0, -1.463], X, within(10), W, 1 / 15)


def ends_inside(sets, controller, state):
    for _ in range(75):
        state = sets.system.step(state, controller(state))
        if abs(state[2]) > 1.5:  # The pole has fallen.
            return False
    return sets.contains(state)


@pytest.mark.long
@pytest.mark.parametrize("plant", [linear_cart_pole, gym_cart_pole])
def test_a_cart_pole_comes_back_wherever_the_clipped_gain_brings_it_back(plant):
    system = plant()
    mpc, gain = RobustMPC(system, cost="quadratic", gain="auto"), lqr(system)
    drawn = np.random.default_rng(7).uniform(*system.X.bounds, (100, 4))
    starts = [state for state in drawn if not mpc.sets.contains(state)][:15]
    starts = [x for x in starts if ends_inside(mpc.sets, lambda x: (gain @ x).clip(-10, 10), x)]
    assert len(starts) > 10
    monitor = Monitor(mpc.sets, mpc, no_skip)
    for start in starts:
        monitor.reset()
        assert ends_inside(mpc.sets, lambda x: monitor.step(x).input, start)


def test_a_mass_that_can_just_brake_in_time_keeps_X():
    """Braking at 2 from a speed of 1 takes 0.3, and the wall is 0.31 away."""
    system = LinearSystem([[1, 0.1], [0, 1]], [0, 0.1], within(1, 1), within(2), within(0, 0.1))
    sets = SafeSets(system)
    monitor = Monitor(sets, lambda state: [0], no_skip)
    state = np.array([0.69, 1.0])
    assert not sets.contains(state)
    for _ in range(5):
        state = system.step(state, monitor.step(state).input)
        assert system.X.contains(state)
    assert sets.contains(state)


@pytest.mark.parametrize("far", [3, 1e4, 1e200])
@pytest.mark.filterwarnings("ignore:X_I is the")
def test_the_input_keeps_to_a_slanted_U_and_to_its_rate_from_anywhere(far):
    diamond = Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1, 1, 1, 1])
    system = LinearSystem([[1.05]], [[0.1, 0.1]], within(1), diamond, within(0.01), input_rate=0.3)
    mpc = RobustMPC(system, 3, cost="quadratic", gain="lqr")
    monitor = Monitor(mpc.sets, mpc, no_skip)
    inputs = np.array([[0, 0], *(monitor.step([far]).input for _ in range(5))])
    assert diamond.contains(inputs).all() and np.abs(np.diff(inputs, axis=0)).max() <= 0.3 + 1e-12
    assert inputs[-1].sum() == pytest.approx(-1)
