"""Ways in which a guarantee can leak: rounding, limits, and calls from inside a decision."""

import numpy as np
import pytest
import soak
from support.plants import scalar

from safeskip import (
    CONTROL,
    SKIP,
    InputError,
    Limits,
    LinearSystem,
    Monitor,
    Polytope,
    SafeSets,
    SetError,
    bang_bang,
    no_skip,
)
from safeskip.monitor.monitor import batch_monitor, linear_check
from safeskip.monitor.tallies import RescueWarning

box = Polytope.box


@pytest.mark.parametrize("gain", [None, [[-4 / 3]]])
def test_a_set_that_is_nearly_invariant_is_refused(gain):
    with pytest.raises(SetError, match=r"robustly invariant|lie in U"):
        SafeSets(scalar(), box(-0.75 - 5e-9, 0.75 + 5e-9), gain=gain)


@pytest.mark.parametrize("wider", [0, 1e-15, 1e-10])
@pytest.mark.parametrize("past", [5e-10, 1e-13, 0, -1e-11, -1e-9])
def test_steering_to_the_edge_of_an_unstable_plant_stays_inside(wider, past):
    """x⁺ = 2 x + u + w can be held within ±0.75, and from any further it runs away."""
    sets = SafeSets(scalar(), box(-0.75 - wider, 0.75 + wider))
    assert 0.75 - 1e-8 < sets.invariant.bounds[1][0] < 0.75
    for edge in (0.75, sets.invariant.bounds[1][0]):
        monitor, x = Monitor(sets, lambda x, e=edge: e + past - 0.25 - 2 * x, no_skip), 0.0
        for _ in range(100):
            (u,) = monitor.step([x]).input
            x = 2 * x + u + 0.25
            assert abs(u) <= 1 and 0.7 < x < 0.75
        assert monitor.tally.lost_at is None


def test_only_a_correction_beyond_a_solvers_tolerance_is_counted():
    sets = SafeSets(scalar(a=0.5))
    for requested, rescues in ((1.0, 0), (1 + 1e-15, 0), (1 + 1e-11, 0), (1 + 1e-9, 1)):
        monitor = Monitor(sets, lambda x, u=requested: [u], no_skip)
        assert (monitor.step([0]).input[0], monitor.tally.rescues) == (1.0, rescues)


def test_the_guarantee_is_lost_as_soon_as_no_input_is_safe():
    monitor = Monitor(SafeSets(scalar(), box(-0.75, 0.75)), lambda x: [0], no_skip)
    assert monitor.step([0.75 + 1e-9]).input == [-1]  # Too near to count as outside X_I.
    assert (monitor.tally.lost_at, monitor.tally.lost_because) == (0, "no input could be certified")


@pytest.mark.parametrize("seed", range(8))
def test_random_plants_survive_a_short_soak(seed):
    rng = np.random.default_rng([seed, 1])
    outcome = soak.attack(soak.random_sets(rng), rng, 20, 100)
    assert (outcome.outside, outcome.uncertified) == (0, 0) and outcome.rescues + outcome.at_edge


@pytest.fixture(scope="module")
def integrator():
    X, W = box([-1, -1], [1, 1]), box([0, -0.02], [0, 0.02])
    return SafeSets(LinearSystem([[1, 0.1], [0, 1]], [[0], [0.1]], X, box(-2, 2), W))


@pytest.mark.parametrize("lowest", [[-np.inf], -np.inf, np.array([-np.inf]), [-2], [[-1e300]]])
@pytest.mark.parametrize("kind", [list, np.array])
def test_limits_that_limit_nothing_change_nothing(integrator, lowest, kind):
    limits = Limits(lowest, kind([[0, -0.02], [0, 0.02]]))
    limited, plain = (
        Monitor(integrator, lambda x: [2], no_skip, limits=at) for at in (lambda *_: limits, None)
    )
    state = np.zeros(2)
    for _ in range(60):
        u = limited.step(state).input
        assert u == pytest.approx(plain.step(state).input, abs=1e-6)
        state = integrator.system.step(state, u, [0, 0.02])
        assert integrator.safe.contains(state)
    assert limited.tally.rescues > 40 and limited.tally.lost_at is None


@pytest.mark.parametrize(
    "limits",
    [
        Limits([np.nan], [[0, 0]]),
        Limits([np.inf], [[0, 0]]),
        Limits([0, 0], [[0, 0]]),
        Limits([0], [[0, np.inf]]),
        Limits([0], [[0, 0, 0]]),
        Limits([0], np.empty((0, 2))),
        "none",
    ],
)
def test_limits_that_make_no_sense_are_refused(integrator, limits):
    with pytest.raises(InputError, match=r"lowest_input|disturbances of Limits"):
        Monitor(integrator, lambda x: [0], no_skip, limits=lambda *_: limits).step([0, 0])


def test_limits_are_applied_before_the_check(integrator):
    def decided(lowest, state, policy, push=0.02):
        limits = Limits([lowest], [[0, push]])
        monitor = Monitor(integrator, lambda x: [-2], policy, limits=lambda *_: limits)
        decision = monitor.step(state)
        return decision.input.item(), decision.action, monitor.tally.lost_at

    assert decided(0.5, [0, 0], bang_bang) == (0.5, SKIP, None)
    assert decided(0.5, [0, 0], no_skip) == (0.5, CONTROL, None)
    assert decided(0.5, [0, 0.94], bang_bang) == (0.5, CONTROL, 0)  # 0.94 + 0.05 + 0.02 > 1
    assert decided(0.5, [0, 0.94], bang_bang, push=0) == (0.5, SKIP, None)
    assert decided(3, [0, 0], bang_bang) == (3, CONTROL, 0)  # It is not in U.


@pytest.mark.parametrize("caller", ["policy", "controller"])
@pytest.mark.parametrize("call", ["observe", "step", "act", "reset"])
def test_nothing_can_call_the_monitor_while_it_decides(mpc, caller, call):
    def meddle(_):
        arguments = {"act": [SKIP], "reset": []}.get(call, [[150, 40]])
        getattr(monitor, call)(*arguments)
        return 1 if caller == "policy" else [40]

    parts = (mpc, meddle) if caller == "policy" else (meddle, no_skip)
    monitor = Monitor(mpc.sets, *parts, skips=[[8], [40]])
    monitor.observe([150, 54])
    (u,) = monitor.step([150, 54]).input
    assert 0.98 * 54 + 0.1 * u <= 55
    assert "raised InputError" in monitor.tally.first_fault and monitor.tally.steps == 1


def test_a_look_at_another_state_cannot_pass_an_unsafe_skip(mpc):
    monitor = Monitor(mpc.sets, mpc, bang_bang, skips=[[40]])
    assert not monitor.observe([150, 54]).allowed[0] and monitor.observe([150, 40]).allowed[0]
    with pytest.raises(InputError, match=r"not safe at \[150.0, 54.0\]"):
        monitor.act(SKIP)
    monitor.reset()
    monitor.observe([150, 41])
    monitor.observe([150, 40])
    assert monitor.act(SKIP).input == [40]
    with pytest.raises(InputError, match="observe before it"):
        monitor.act(SKIP)


def test_no_skip_is_allowed_outside_the_invariant_set():
    monitor = Monitor(SafeSets(scalar(a=0.5)), lambda x: [0], bang_bang)
    assert monitor.step([11]).forced  # Although the idle input would lead back inside.


def test_rescues_that_persist_are_warned_of(mpc):
    monitor = Monitor(mpc.sets, lambda x: [99], no_skip)
    with pytest.warns(RescueWarning, match="not steering") as caught:
        state = [150, 40]
        for _ in range(30):
            state = mpc.sets.system.step(state, monitor.step(state).input)
    assert len(caught) == 1


def test_a_policy_or_controller_can_be_swapped(mpc):
    monitor = Monitor(mpc.sets, mpc, bang_bang)
    monitor.policy, monitor.controller = no_skip, lambda x: [1]
    assert monitor.step([150, 40]).input == [1]


def test_each_broken_assumption_is_counted_at_each_step(mpc):
    monitor = Monitor(mpc.sets, mpc, bang_bang)
    for gap in (150, 110, 100, 150):
        monitor.step([gap, 40])
    tally = monitor.tally
    assert (tally.outside_invariant, tally.outside_disturbances, tally.forced) == (2, 3, 2)


@pytest.mark.parametrize(("lowest", "applied"), [([0.1, -np.inf], [0.1, 0]), (0.1, [0.1, 0.1])])
def test_limits_on_several_inputs_hold_in_their_own_run_alone(lowest, applied):
    square = box([-1, -1], [1, 1])
    sets = SafeSets(LinearSystem(np.eye(2) / 2, np.eye(2), square, square, 0.1 * square))
    check = linear_check(sets, lambda x, _: Limits(lowest, [[0, 0]]) if x[0] else None)
    monitor = batch_monitor(sets, [[0, 0]], check)
    monitor.start([None] * 2, [bang_bang] * 2)
    inputs, *_ = monitor.step(np.array([[0.0, 0.0], [0.1, 0.0]]), np.zeros((2, 1)))
    assert inputs.tolist() == [[0, 0], applied]
    assert [(tally.steps, tally.skips) for tally in monitor.tallies] == [(1, 1)] * 2


@pytest.mark.parametrize("plan", [None, [], [[np.nan]], np.ones((2, 2))])
def test_a_plan_that_is_none_is_rescued_and_not_replayed(mpc, plan):
    def controller(state):
        return [8]

    controller.plan = lambda state: plan
    monitor = Monitor(mpc.sets, controller, bang_bang, skips=["replay"])
    assert [monitor.step([150, 40]).forced for _ in range(2)] == [True, True]
    assert monitor.tally.rescues == 2 and "the controller raised" in monitor.tally.first_fault


@pytest.mark.parametrize(("past", "allowed"), [(-3e-12, True), (-0.5e-12, False), (0.5e-12, False)])
def test_a_skip_must_keep_the_margin_inside_the_set(past, allowed):
    """x⁺ = x + u + w with |w| ≤ 0.25, in |x| ≤ 1. The margin ε is 1e-12."""
    monitor = Monitor(SafeSets(scalar(a=1, x=1)), lambda x: [0], bang_bang)
    assert monitor.observe([0.75 + past]).allowed == (allowed,)


def test_a_slanted_side_of_U_is_kept_to_and_can_be_reached():
    square, triangle = box([-9, -9], [9, 9]), Polytope([[1, 3], [-1, 0], [0, -1]], [1, 1, 1])
    sets = SafeSets(LinearSystem(np.eye(2) / 2, np.eye(2), square, triangle, 0.01 * square))
    on_side = [[1 - 3 * k, k] for k in np.linspace(-0.9, 0.6, 40)]
    assert all(Monitor(sets, abs, bang_bang, skips=on_side).observe([0, 0]).allowed)
    for requested in ([0.4 + 1e-12, 0.2], [-1 - 3e-16, 0], [np.nan, 0]):
        u = Monitor(sets, lambda x, u=requested: u, no_skip).step([0, 0]).input
        assert u[0] + 3 * u[1] < 1 + 1e-13 and u.min() >= -1
        assert u == pytest.approx(np.nan_to_num(requested))
