"""X_I is as large as the plant allows. The published plants credit their sources in their files."""

import itertools
import warnings
from functools import cache

import numpy as np
import pytest
from scipy.linalg import null_space, solve_discrete_are
from support.commands import FIXTURES, long_if

from safeskip import LinearFeedback, LinearSystem, Monitor, Polytope, RobustMPC, SafeSets, no_skip
from safeskip.certificates import verifier
from safeskip.polytopes.least_distance import LeastDistance
from safeskip.scenarios.loader import load_settings

box = Polytope.box
pytestmark = pytest.mark.filterwarnings("ignore:X_I is the", "ignore:the robust MPC chose")


def settings(name, changes=None):
    return load_settings(next(FIXTURES.glob(f"plants*/{name}.yaml")), changes or {})


def published(name, changes=None):
    return settings(name, changes).plant.build().system


@cache
def own_mpc(name):
    return settings(name).controller.build(published(name))[0]


@cache
def own_sets(name):
    return SafeSets(published(name))


def run(monitor, state, steps):
    """The states, under the operating disturbance."""
    system, states = monitor.sets.system, [np.array(state, dtype=float)]
    for _ in range(steps):
        input = monitor.step(states[-1]).input
        states.append(system.step(states[-1], input, system.operating_disturbance))
    return np.array(states)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "start", "wanted", "steps"),
    [
        ("cartpole", [0.5, 0, 0, 0], {0: 1}, 700),
        ("crazyflie", [0, 1, 0, 0.2, 0, 0, 0.1, 0, 0, 0, 0, 0], {1: 0, 2: 2}, 200),
        ("fourtank", [0, 0, 0, 0], {0: 2, 1: -2}, 200),
    ],
)
def test_the_sources_start_is_inside_and_its_set_point_is_reached(name, start, wanted, steps):
    mpc = own_mpc(name)
    monitor = Monitor(mpc.sets, mpc, no_skip)
    assert mpc.sets.contains(start) and verifier.verify(verifier.parse(mpc.sets.certificate()))
    assert run(monitor, start, steps)[-1, list(wanted)] == pytest.approx(
        list(wanted.values()), abs=0.02
    )
    assert (monitor.tally.lost_at, monitor.tally.rescues) == (None, 0)


@pytest.mark.long
def test_the_docking_starts_are_inside():
    starts = list(itertools.product([87, 89], [87, 89], [-0.01, 0.01], [-0.01, 0.01]))
    assert all(map(own_mpc("docking").sets.contains, starts))


def far_steady_states(system):
    """Each steady (x, u), as a deviation, 90 % of the way along an axis to where it must end.

    That is at X's edge, or where U has nothing left for a constant disturbance in W.
    """
    (n, m), X, U = system.B.shape, system.X, system.U
    scale = np.r_[system.state_scale, system.input_scale]
    balance = np.c_[system.A - np.eye(n), system.B] * scale / scale[:n, None]
    steady = scale[:, None] * null_space(balance, 1e-9)
    disturbances = (system.W.bounds - system.operating_disturbance) @ system.E.T
    holding = np.abs(disturbances @ np.linalg.pinv(system.B).T @ U.H.T).max(axis=0)
    rows = np.vstack([X.H @ steady[:n], U.H @ steady[n:]])
    slack = np.r_[X.h - X.H @ system.operating_state, U.h - U.H @ system.operating_input - holding]
    for heading in np.vstack([np.eye(m), -np.eye(m)]):
        rates = rows @ heading / slack
        if rates.max() > 1e-9:
            yield np.split(0.9 * steady @ heading / rates.max(), [n])


def gentle_controller(system, state, input, steps):
    """An LQR law around a steady state that moves slowly to the given one."""
    A, B, x0, u0 = system.A, system.B, system.operating_state, system.operating_input
    Q, R = np.diag(system.state_scale**-2), np.diag(system.input_scale**-2)
    P = solve_discrete_are(A, B, Q, R)
    gain, clock = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), itertools.count()

    def controller(x):
        fraction = (1 - np.cos(np.pi * min(next(clock) / steps, 1))) / 2
        return u0 + fraction * input - gain @ (x - x0 - fraction * state)

    return controller


OTHERS = ["cartpole", "crazyflie", "fourtank", "rocket"]
OTHERS += ["acc_truck", "lane_keeping", "mpt3", "scg_quad2d"]


@pytest.mark.parametrize("name", [long_if(name in OTHERS, name) for name in ["ampyc", *OTHERS]])
def test_a_safe_controller_of_ones_own_is_left_alone_far_from_rest(name):
    sets, reached = own_sets(name), 0
    system = sets.system
    for state, input in far_steady_states(system):
        monitor = Monitor(sets, gentle_controller(system, state, input, 1000), no_skip)
        missed = run(monitor, system.operating_state, 1400)[-1] - system.operating_state - state
        assert np.abs(missed / system.state_scale).max() < 0.01
        assert (monitor.tally.lost_at, monitor.tally.rescues) == (None, 0)
        reached += 1
    assert reached >= 2


def slide():
    """A mass on a rail, at any speed. Its X is unbounded, so plans show what is in X_I."""
    X, W = box([-10, -np.inf], [10, np.inf]), box([0, -0.002], [0, 0.002])
    return LinearSystem([[1, 0.1], [0, 1]], [[0], [0.1]], X, box(-1, 1), W)


def test_a_solver_looks_for_a_plan_only_when_the_cheap_test_fails(monkeypatch):
    sets, solves, solve = SafeSets(slide()), [], LeastDistance.__call__
    monkeypatch.setattr(LeastDistance, "__call__", lambda *given: solves.append(1) or solve(*given))
    run(Monitor(sets, lambda x: [-x[0] - x[1]], no_skip), [0.1, 0], 30)
    assert not solves
    monitor = Monitor(sets, lambda x: [1], no_skip)
    states = run(monitor, [0, 0], 200)
    assert solves and monitor.tally.lost_at is None and 9 < states[:, 0].max() <= 10


def test_a_set_point_that_cannot_be_reached_says_how_near_it_gets():
    mpc = RobustMPC(slide(), cost="quadratic", gain="auto")
    with pytest.warns(UserWarning, match="cannot be reached") as caught:
        mpc.set_point = [12, None]
    nearest = float(str(caught[0].message).rpartition("[")[2].partition(",")[0])
    assert 9 < nearest <= 10
    states = run(Monitor(mpc.sets, mpc, no_skip), [8, 0], 300)
    assert states[-1, 0] == pytest.approx(nearest, abs=0.05)
    with warnings.catch_warnings(action="error"):
        mpc.set_point = [9, None]


def test_the_advice_for_a_start_outside_does_take_it_in():
    mpc = RobustMPC(slide(), 3, cost="quadratic", gain="auto")
    assert mpc.sets.advice([0, 0]) == ""
    assert f"outside X, in {slide().state_names[0]}" in mpc.sets.advice([11, 0])

    start = [-9, 5.5]  # It stops within 15.4 at full force.
    horizon = int(mpc.sets.advice(start).split("about ")[1].split()[0])
    assert RobustMPC(slide(), horizon, cost="quadratic", gain=mpc.gain).sets.contains(start)

    start = [5, 5]  # To stop within 5 takes a force of about 2.5.
    with pytest.warns(UserWarning, match="start is outside X_I.*times as wide") as caught:
        Monitor(mpc.sets, mpc, no_skip).step(start)
    assert float(str(caught[0].message).split(" times")[0].split()[-1]) == pytest.approx(
        2.6, abs=0.1
    )


def test_a_mass_at_rest_far_out_is_not_driven_past_its_speed_limit():
    X, W = box([-100, -0.14], [100, 0.14]), box([0, -0.001], [0, 0.001])
    sets = SafeSets(LinearSystem([[1, 1], [0, 0.9]], [[0], [1 / 12]], X, box(-5, 5), W))
    monitor = Monitor(sets, lambda x: [-x[0]], no_skip)
    states = run(monitor, [500, 0], 40)
    assert monitor.tally.lost_at == 0 and np.abs(states[:, 1]).max() <= 0.14
    assert states[-1, 0] < 497


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "start"),
    [("docking", [87, 87, 0.01, 0.01]), ("rocket", [4.4, 2.2, 22, -3.3, 2.2, -4.95])],
)
def test_a_start_outside_X_I_keeps_to_X_if_it_can(name, start):
    sets = LinearFeedback(published(name)).sets
    system, n = sets.system, len(start) // 2

    def pd(x):
        return np.clip(system.operating_input - x[:n] - 10 * x[n:], *system.U.bounds)

    monitor = Monitor(sets, pd, no_skip)
    states = run(monitor, start, 100)
    assert monitor.tally.lost_at == 0 and system.X.contains(states).all()


@pytest.mark.long
def test_the_tanks_and_the_aircraft_are_taken_as_they_are_measured():
    assert RobustMPC(published("fourtank"), gain="auto").sets.contains([0, 0, 0, 0])
    outputs = [[0, 1, 0, 0], [0, 0, 0, 1]]
    assert SafeSets(published("afti16", {"plant.measured": outputs})).contains([0, 0, 0, 0])
