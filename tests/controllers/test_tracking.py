"""The MPC arrives at set-points, rejects constant loads and follows references."""

import copy
import warnings
from collections import deque

import numpy as np
import pytest
from support.commands import FIXTURES
from support.nonlinear_plants import four_tanks, gym_cart_pole, true_step, within
from support.plants import cruise_control

from safeskip import (
    InputError,
    LinearSystem,
    Monitor,
    NonlinearSystem,
    Polytope,
    RobustMPC,
    Scenario,
    lqr,
    no_skip,
    periodic,
)
from safeskip.policies.balanced import Balanced, Rule

box = Polytope.box
costs = pytest.mark.parametrize("cost", ["1-norm", "quadratic"])
SENSING = {
    "exact": {},
    "noise": {"noise": within(0.003, 0.003)},
    "delay": {"delay": 2},
    "outputs only": {"measured": [[1, 0]], "delay": 1},
    "rate limit": {"input_rate": 0.5},
}
TIME = 0.1 * np.arange(220)
WAVE = np.c_[0.5 * np.sin(0.7 * TIME), 5 * (np.sin(0.7 * (TIME + 0.1)) - np.sin(0.7 * TIME))]
LOAD = (0, 0.016)


def mass(**options):
    return LinearSystem(
        [[1, 0.1], [0, 1]], [0, 0.1], within(1, 1), within(2), within(0, 0.02), **options
    )


def run(monitor, steps, load=0.0, start=(0, 0), before_step=lambda step: None):
    """Return the true states of a linear plant whose sensors do not err."""
    system, states = monitor.sets.system, [np.array(start, dtype=float)]
    C = np.eye(len(start)) if system.measured is None else system.measured
    in_flight = deque([system.idle_input] * system.delay)
    for step in range(steps):
        before_step(step)
        in_flight.append(monitor.step(C @ states[-1]).input)
        states.append(system.step(states[-1], in_flight.popleft(), load))
    assert monitor.tally.lost_at is None and monitor.tally.first_fault is None
    return np.array(states)


def controlled(mpc, *arguments, **options):
    return run(Monitor(mpc.sets, mpc, no_skip), *arguments, **options)


@costs
@pytest.mark.parametrize("position", [0.5, 0.0])
def test_a_set_point_is_reached_with_default_weights(cost, position):
    with warnings.catch_warnings(action="error"):
        mpc = RobustMPC(mass(), cost=cost, set_point=[position, None])
    assert controlled(mpc, 150, start=[-0.4, 0])[-1] == pytest.approx([position, 0], abs=1e-5)


def test_without_a_set_point_the_cost_is_the_papers_again(mpc, reference):
    other = RobustMPC(mpc.sets.system, set_point=[160, None])
    other.set_point = None
    for gap, speed, expected in reference["first_inputs"]:
        assert other([gap, speed]) == pytest.approx([expected], abs=1e-6)


def test_an_idle_input_that_cannot_hold_the_set_point_leaves_no_offset():
    mpc = RobustMPC(cruise_control(idle_input=[0]), cost="quadratic", set_point=[160, 40])
    assert controlled(mpc, 200, start=[150, 40])[-1] == pytest.approx([160, 40], abs=1e-4)


def test_a_set_point_outside_the_terminal_set_is_reached():
    system = LinearSystem(
        [[1, 0.1], [0, 0.97]], [0.005, 0.1], within(2, 1), within(2), within(0.001, 0.004)
    )
    mpc = RobustMPC(
        system, cost="quadratic", gain="auto", terminal_weight="lqr", set_point=[1.4, None]
    )
    assert not mpc.sets.has_plans
    assert controlled(mpc, 200)[-1, 0] == pytest.approx(1.4, abs=1e-5)


@costs
def test_a_set_point_leaves_every_state_of_the_invariant_set_a_safe_input(cost):
    mpc = RobustMPC(mass(), cost=cost, gain="lqr", offset_free=True)
    for position in (-0.7, 0.7):
        mpc.set_point = [position, None]
        for vertex in mpc.sets.invariant.vertices:
            controlled(mpc, 3, [0, 0.02], start=vertex)


@pytest.mark.parametrize(
    "weights",
    [
        {"terminal_weight": 1},
        {"state_weight": [0, 1], "cost": "quadratic"},
    ],
)
def test_weights_that_stop_the_state_short_are_warned_of(weights):
    with pytest.warns(UserWarning, match="under these weights"):
        mpc = RobustMPC(mass(), 2, set_point=[0.5, None], **weights)
    assert abs(controlled(mpc, 100)[-1, 0] - 0.5) > 0.1


@costs
def test_a_terminal_weight_that_serves_is_not_warned_of(cost):
    with warnings.catch_warnings(action="error"):
        mpc = RobustMPC(mass(), cost=cost, terminal_weight=50, set_point=[0.5, None])
    assert controlled(mpc, 150)[-1, 0] == pytest.approx(0.5, abs=1e-4)


@costs
def test_the_state_ends_where_the_warning_says(cost):
    with pytest.warns(UserWarning, match="cannot be reached") as caught:
        mpc = RobustMPC(mass(), cost=cost, set_point=[3, None])
    named = float(str(caught[0].message).rpartition("[")[2].partition(",")[0])
    assert controlled(mpc, 200)[-1, 0] == pytest.approx(named, abs=1e-3) and named > 0.85


def test_a_free_coordinate_moves_so_that_the_given_one_can_be_held():
    """The least inputs that hold x = 3 are (1.5, 1.5), but the first may not exceed 1."""
    system = LinearSystem([[0]], [[1, 1]], within(5), box([-9, -10], [1, 10]), within(0.01))
    system = system.variant(input_scale=np.ones(2))
    with warnings.catch_warnings(action="error"):
        mpc = RobustMPC(system, 3, cost="quadratic", set_point=[3])
    assert controlled(mpc, 20, start=[0])[-1] == pytest.approx([3], abs=1e-5)


@pytest.mark.filterwarnings("ignore:the robust MPC chose")
@costs
@pytest.mark.parametrize("sensing", SENSING)
def test_offset_free_removes_the_offset_of_a_load_and_follows_a_reference(cost, sensing):
    system = mass(**SENSING[sensing])
    mpc = RobustMPC(system, cost=cost, set_point=[0.5, None], offset_free=True)
    assert controlled(mpc, 150, LOAD)[-1, 0] == pytest.approx(0.5, abs=1e-4)
    mpc.reference = [[position, None] for position in WAVE[:, 0]]
    assert np.abs(controlled(mpc, 160, LOAD) - WAVE[:161])[120:, 0].max() < 0.003


def test_without_offset_free_the_load_leaves_an_offset():
    mpc = RobustMPC(mass(), cost="quadratic", set_point=[0.5, None])
    assert controlled(mpc, 150, LOAD)[-1, 0] > 0.53


def test_an_unmeasured_state_settles_at_its_set_point_too():
    system = LinearSystem(
        [[0.8, 0.2], [0, 0.7]],
        [0, 0.3],
        within(1, 1),
        within(2),
        within(0.01),
        E=[1, 0],
        measured=[[1, 0]],
    )
    mpc = RobustMPC(system, cost="quadratic", set_point=[None, 0.4], offset_free=True)
    assert controlled(mpc, 200, [0.008])[-1, 1] == pytest.approx(0.4, abs=1e-6)


def test_the_load_is_estimated_through_skipped_steps_and_forgotten_at_a_reset():
    mpc = RobustMPC(mass(), cost="quadratic", set_point=[0.5, None], offset_free=True)
    monitor = Monitor(mpc.sets, mpc, periodic(3), skips=["hold"])
    first = run(monitor, 200, LOAD)
    assert first[-1, 0] == pytest.approx(0.5, abs=1e-5) and monitor.tally.skips > 120
    monitor.reset()
    assert np.array_equal(run(monitor, 200, LOAD), first)


def test_questions_to_the_monitor_and_copies_of_the_controller_change_no_estimate():
    mpc = RobustMPC(mass(), cost="quadratic", set_point=[0.5, None], offset_free=True)
    expected, monitor = controlled(mpc, 30, LOAD), Monitor(mpc.sets, mpc, no_skip)

    def ask(step):
        if step:
            monitor.observe(None)
        mpc.plan([0.2, 0])
        copy.copy(mpc)([0.3, 0])

    assert run(monitor, 30, LOAD, before_step=ask) == pytest.approx(expected, abs=1e-9)


def test_without_a_monitor_each_call_is_a_step():
    system, state = mass(), np.zeros(2)
    mpc = RobustMPC(system, set_point=[0.5, None], offset_free=True)
    for _ in range(150):
        state = system.step(state, mpc(state), LOAD)
    assert state[0] == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("sensing", ["exact", "outputs only"])
def test_balanced_keeps_no_offset_and_follows_a_reference_with_few_solves(sensing):
    mpc = RobustMPC(
        mass(**SENSING[sensing]), cost="quadratic", set_point=[0.5, None], offset_free=True
    )
    policy = Balanced(mpc.sets.model, mpc, Rule(lqr(mpc.sets.model), period=15, level=0.1))
    monitor = Monitor(mpc.sets, mpc, policy)
    assert run(monitor, 200, LOAD)[-1, 0] == pytest.approx(0.5, abs=1e-4)
    assert monitor.tally.skips > 150
    monitor.reset()

    def preview(step):
        mpc.reference = WAVE[step : step + 12]

    assert np.abs(run(monitor, 200, LOAD, before_step=preview) - WAVE[:201])[120:, 0].max() < 0.01
    assert monitor.tally.skips > 150


@costs
def test_a_reference_is_followed_better_than_by_an_lqr_that_is_given_it(cost):
    system, states = mass(), [WAVE[0]]
    gain = lqr(system, 1, 0.1)
    for wanted in WAVE[:200]:
        states.append(system.step(states[-1], gain @ (states[-1] - wanted)))
    mpc = RobustMPC(system, cost=cost)
    mpc.reference = WAVE
    errors = [
        np.abs(path - WAVE[:201])[:, 0].mean()
        for path in (controlled(mpc, 200, start=WAVE[0]), states)
    ]
    assert errors[0] < errors[1] / 4


def test_a_reference_is_previewed_and_ends_with_none():
    mpc = RobustMPC(mass(), cost="quadratic", set_point=[-0.2, None])
    mpc.reference = [[0.0 if step < 30 else 0.3, None] for step in range(31)]
    states = controlled(mpc, 130)
    assert states[29, 0] > 0.02 and states[-1, 0] == pytest.approx(0.3, abs=1e-4)
    assert len(mpc.reference) == 1
    mpc.reference = None
    assert controlled(mpc, 130)[-1, 0] == pytest.approx(-0.2, abs=1e-4)


@costs
def test_the_fast_solvers_agree_with_cvxpy_under_a_load_and_a_reference(cost):
    paths = []
    for solver in ("warm", "cvxpy"):
        mpc = RobustMPC(mass(), 4, cost=cost, gain="lqr", offset_free=True, solver=solver)
        mpc.reference = 1.7 * WAVE
        paths.append(controlled(mpc, 15, LOAD))
    assert paths[0] == pytest.approx(paths[1], abs=1e-5)


@pytest.mark.parametrize(
    "rows", [[0.5, 0], [], [[1, 2, 3]], [[np.inf, 0]], [[0, 0], [0, None]], [[None, None]], "far"]
)
def test_a_bad_reference_is_refused_and_the_old_one_stays(rows):
    mpc = RobustMPC(mass(), cost="quadratic")
    mpc.reference = WAVE
    with pytest.raises(InputError, match="reference"):
        mpc.reference = rows
    assert np.array_equal(mpc.reference, WAVE)


def test_a_scenario_takes_offset_free():
    changes = {"controller.set_point": [0.1, None], "controller.offset_free": True}
    monitor = Scenario(FIXTURES / "plants" / "ampyc.yaml", changes).monitor("no-skip")
    assert run(monitor, 150, [0.005, 0.006])[-1, 0] == pytest.approx(0.1, abs=1e-4)


@pytest.mark.long
def test_a_cart_pole_arrives_with_default_weights():
    system, state = gym_cart_pole(), np.array([0.1, -1.5, -0.175, 0.5])
    mpc = RobustMPC(system, gain="auto", set_point=[0.7, 0, 0, 0])
    monitor = Monitor(mpc.sets, mpc, no_skip)
    for _ in range(200):
        state = system.step(state, monitor.step(state).input)
    assert state == pytest.approx([0.7, 0, 0, 0], abs=1e-3) and monitor.tally.lost_at is None


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:over all of X and U")
@pytest.mark.parametrize("offset_free", [False, True])
def test_the_error_of_a_fit_leaves_no_offset(offset_free):
    state = np.array([12.4, 12.7, 1.8, 1.4])
    X, U = box([0] * 4, [20] * 4), box([0, 0], [10, 10])
    system = NonlinearSystem(
        four_tanks, X, U, period=5, operating_state=state, operating_input=[3, 3]
    )
    mpc = RobustMPC(system, cost="quadratic", gain="auto", offset_free=offset_free)
    mpc.set_point = [14.4, 10.7, None, None]
    monitor = Monitor(mpc.sets, mpc, no_skip)
    for _ in range(300):
        state = true_step(four_tanks, 5, state, monitor.step(state).input, [(0, {})])
    assert state[:2] == pytest.approx([14.4, 10.7], abs=0.01) and monitor.tally.lost_at is None
