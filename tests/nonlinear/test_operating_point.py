"""The automatic operating point of a non-linear plant, and the advice where no safe set exists."""

import re

import numpy as np
import pytest
from support.nonlinear_plants import mountain_car, reactor, unicycle, within

from safeskip import NonlinearSystem, Polytope, RobustMPC, SafeSets, SetError

box = Polytope.box
pytestmark = pytest.mark.filterwarnings("ignore:over all of X and U", "ignore:no part of X")
HILLS = box([-1.2, -0.07], [0.6, 0.07])


@pytest.mark.long
def test_the_mountain_car_starts_in_its_valley():
    system = NonlinearSystem(mountain_car, HILLS, within(1))
    assert system.operating_state == pytest.approx([-np.pi / 6, 0], abs=1e-5)
    assert system.operating_input == pytest.approx([0])
    assert RobustMPC(system, cost="quadratic", gain="auto").sets.contains([-0.5, 0])


@pytest.mark.long
def test_the_reactor_builds_with_no_operating_point_given():
    X, U = box([0.1, 0.1, 50, 50], [2, 2, 140, 140]), box([5, -8500], [100, 0])
    system = NonlinearSystem(reactor, X, U, period=0.005)
    x, u = system.operating_state, system.operating_input
    assert np.abs(reactor(x, u)).max() < 1e-4 and 10 < u[0] < 95
    with pytest.warns(UserWarning, match="chose a gain"):
        assert RobustMPC(system).sets.contains(x)


def test_a_steady_state_on_a_bound_gives_way_to_one_inside_unless_it_was_asked_for():
    def tank(x, u):
        return [u[0] - x[0] - 0.1 * x[0] ** 2 - 1]

    plant = tank, box(-1, 1), box(-1, 1), within(0.01), 0.1
    system = NonlinearSystem(*plant)
    assert -0.9 < system.operating_state[0] < -0.1 and system.operating_input[0] < 0.9
    assert NonlinearSystem(*plant, operating_state=[0]).operating_input == pytest.approx([1])


@pytest.mark.long
def test_a_given_point_on_a_bound_is_named_as_the_cause():
    top = np.arccos(0.6) / 3
    system = NonlinearSystem(
        mountain_car, HILLS, within(1), operating_state=[top, 0], operating_input=[1]
    )
    with pytest.raises(SetError, match=r"at a bound of u1.*operating_state") as caught:
        RobustMPC(system, cost="quadratic", gain="auto")
    assert not re.search(r"\bW\b", str(caught.value))


@pytest.mark.long
def test_a_unicycle_is_told_that_no_single_fit_can_serve():
    with pytest.warns(UserWarning, match="No single linear fit .* effect on x2"):
        system = NonlinearSystem(unicycle, within(12, 12, 3.2, 3), within(3, 3), period=0.2)
    with pytest.raises(SetError, match="No single linear fit"):
        RobustMPC(system, gain="auto")


@pytest.mark.long
def test_the_advice_names_only_what_was_given():
    def drifting(x, u, bias):
        return [x[0] + u[0] + bias]

    system = NonlinearSystem(drifting, within(1), within(1), None, 0.1, {"bias": (-3, 3)})
    with pytest.raises(SetError, match=r"Narrow the parameters.* widen U") as caught:
        SafeSets(system)
    assert not re.search(r"\bW\b", str(caught.value))
