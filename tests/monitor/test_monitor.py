"""The monitor keeps the state in X_I, whatever the policy and the controller do."""

import copy
import itertools
import pickle
import sys

import numpy as np
import pytest

from safeskip import (
    CONTROL,
    SKIP,
    InputError,
    LinearFeedback,
    LinearSystem,
    Monitor,
    Polytope,
    RobustMPC,
    RunError,
    Scenario,
    bang_bang,
    no_skip,
    periodic,
    threshold,
)
from safeskip.policies.rules import random_choice


def worst_run(monitor, state, steps):
    """Meets each input with the vertex of W that hurts most, and checks X_I and U by hand."""
    system, invariant = monitor.sets.system, monitor.sets.invariant
    reach = np.linalg.norm(invariant.H * np.ptp(system.X.bounds, axis=0) / 2, axis=1)
    for _ in range(steps):
        u = monitor.step(state).input
        assert system.U.contains(u, 1e-7)
        reached = system.step(state, u, system.W.vertices)
        excess = ((reached @ invariant.H.T - invariant.h) / reach).max(axis=1)
        assert excess.max() < 1e-8
        state = reached[excess.argmax()]
    assert monitor.tally.lost_at is None
    return monitor.tally


def fail(*_):
    raise RuntimeError("broken")


def vandal(situation):
    situation.state[:] = 150, 40
    situation.history[:] = np.nan
    situation.allowed = (True,)
    return SKIP


def test_it_skips_exactly_in_the_strengthened_set(mpc):
    monitor, region = Monitor(mpc.sets, mpc, bang_bang), mpc.sets.strengthened()
    for vertex in region.vertices:
        for factor, inside in ((1 - 1e-6, True), (1 + 1e-6, False)):
            monitor.reset()
            decision = monitor.step([150, 40] + factor * (vertex - [150, 40]))
            assert (decision.action == SKIP, decision.forced) == (inside, not inside)
            assert not inside or decision.input == [8]


@pytest.mark.parametrize(
    "answer", [None, True, False, "skip", 0.0, np.nan, 1, -2, 10**30, [0], np.zeros(2), object()]
)
def test_a_policy_that_returns_nonsense_is_overruled(mpc, answer):
    tally = worst_run(Monitor(mpc.sets, mpc, lambda _: answer), [150, 40], 60)
    assert tally.skips == 0 and tally.policy_faults == tally.steps - tally.forced > 0


@pytest.mark.parametrize("policy", [fail, lambda _: sys.exit(1), vandal, lambda _: np.int64(0)])
def test_no_policy_can_leave_the_invariant_set(mpc, policy):
    assert worst_run(Monitor(mpc.sets, mpc, policy), [128, 54.9], 300).forced > 0


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize(
    "controller",
    [fail, lambda x: [40], lambda x: 1e300, lambda x: np.nan, lambda x: -np.inf, lambda x: x, repr],
)
def test_no_controller_can_leave_the_invariant_set(mpc, controller):
    for vertex in mpc.sets.invariant.vertices[::3]:
        tally = worst_run(Monitor(mpc.sets, controller, no_skip), vertex, 80)
        assert tally.rescues > 0 and "controller" in tally.first_fault


def test_a_certified_input_is_found_when_highs_itself_fails(system, monkeypatch):
    controller = RobustMPC(system, solver="warm")
    monitor, corner = Monitor(controller.sets, controller, no_skip), [127.551, 55]

    def broken(*_, **__):
        raise RunError("HiGHS failed")

    controller.sets.invariant.vertices  # noqa: B018
    monkeypatch.setattr("safeskip.polytopes.linear_programs.LinearProgram.solve", broken)
    assert worst_run(monitor, corner, 200).rescues == 200


def test_the_rescue_is_the_nearest_certified_input(mpc):
    decision = Monitor(mpc.sets, lambda x: [40], no_skip).step([150, 54])
    assert decision.input == pytest.approx([(55 - 0.98 * 54) / 0.1])


def test_a_lost_guarantee_is_reported_with_its_step_and_the_state_recovers(system, mpc):
    monitor, state = Monitor(mpc.sets, mpc, bang_bang), np.array([150.0, 40.0])
    for step in range(80):
        u = monitor.step(state).input
        assert abs(u[0]) <= 40 + 1e-8
        state = system.step(state, u, [-35 if step == 4 else 0, 0])
    tally = monitor.tally
    assert (tally.lost_at, tally.outside_disturbances) == (
        5,
        1,
    ) and "outside W" in tally.lost_because
    assert 0 < tally.outside_invariant < 30 and mpc.sets.invariant.contains(state)

    monitor.reset()
    assert monitor.step([121, 55]).input == pytest.approx([-40])
    assert (monitor.tally.lost_at, monitor.tally.lost_because) == (0, "the state was outside X_I")


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("state", [[np.nan, 40], [np.inf, 40], [150], 150, [1, 2, 3], "far"])
def test_a_bad_state_is_refused(mpc, state):
    with pytest.raises(InputError, match="the state"):
        Monitor(mpc.sets, mpc, bang_bang).step(state)


def test_a_policy_cannot_rewrite_an_earlier_decision(mpc):
    monitor = Monitor(mpc.sets, mpc, lambda situation: situation.last_input.fill(0))
    assert [monitor.step([150, 40]) for _ in range(3)][1].input == pytest.approx([8])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_a_copied_monitor_is_as_safe_as_the_original(clone):
    for policy in ("eco", "periodic", "threshold"):
        monitor = Scenario("ex1").monitor(policy)
        monitor.step([150, 40], 40.0)
        twin = clone(monitor)
        for state in ([151, 40], [128, 54.9], [179.9, 50], [140, 30]):
            ours, theirs = monitor.step(state, 41.0), twin.step(state, 41.0)
            assert (ours.input, ours.action, monitor.tally) == (
                theirs.input,
                theirs.action,
                twin.tally,
            )
    assert worst_run(clone(Scenario("ex1").monitor("bang-bang")), [150, 40], 300).forced > 0


def test_misuse_is_refused(system, mpc):
    for call, message in [
        (lambda: Monitor(mpc.sets, mpc, "bang-bang"), "policy must be a function"),
        (lambda: Monitor(mpc.sets, mpc, no_skip).act(SKIP), "observe before it"),
        (lambda: Scenario("ex1").monitor("eco").step([150, 40]), "pass it as signal"),
        (lambda: system.step([150, 40, 0], [8]), "vector of 2"),
        (lambda: LinearFeedback(system)([150]), "vector of 2"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_hold_and_replay(system, mpc):
    start, plan = [140, 42], mpc.plan([140, 42])
    for skip, expected in (("hold", [plan[0]] * 3), ("replay", plan)):
        monitor, state = Monitor(mpc.sets, mpc, periodic(100), skips=[skip]), start
        for u in expected:
            assert monitor.step(state).input == pytest.approx(u)
            state = system.step(state, u)
        assert monitor.tally.skips == len(expected) - 1
    assert monitor.step(state).forced  # The plan is used up.


def test_bad_skips_are_refused(system, mpc):
    for skips, message in [([[41]], "outside U"), (["coast"], "'hold'"), ([], "at least one")]:
        with pytest.raises(InputError, match=message):
            Monitor(mpc.sets, mpc, bang_bang, skips=skips)
    with pytest.raises(InputError, match="plan"):
        Monitor(mpc.sets, LinearFeedback(system), bang_bang, skips=["replay"])


def test_baselines(system, mpc):
    monitor = Monitor(mpc.sets, mpc, periodic(3))
    assert [monitor.step([150, 40]).action for _ in range(6)] == [CONTROL, SKIP, SKIP] * 2
    monitor = Monitor(mpc.sets, mpc, threshold(system, 0.2))
    assert [monitor.step([gap, 40]).action for gap in (155.9, 156.1)] == [SKIP, CONTROL]


def test_a_scenarios_random_policy_both_skips_and_controls():
    monitor = Scenario("ex1").monitor("random")
    assert {monitor.step([150, 40]).action for _ in range(40)} == {SKIP, CONTROL}


def test_history_holds_the_past_signals_or_else_the_disturbances(system, mpc):
    seen = []

    def spy(situation):
        seen.append(situation.history)
        return SKIP

    spy.memory = 3
    monitor = Monitor(mpc.sets, mpc, spy)
    for signal in range(600):
        monitor.step([150, 40], signal)
    assert [window.ravel().tolist() for window in seen] == [
        [max(t - 2, 0), max(t - 1, 0), t] for t in range(600)
    ]
    monitor.reset()
    monitor.step([150, 40])
    monitor.step([150.5, 40])
    assert seen[-1] == pytest.approx(np.array([[0, 0], [0, 0], [0.5, 0]]))


def random_plant(rng, n, m):
    """Possibly unstable or singular, with a W that may be flat, in units up to a million apart."""
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    A[0] *= n == 1 or rng.random() > 0.2
    A *= rng.uniform(0.6, 1.25) / np.abs(np.linalg.eigvals(A)).max()
    unit, w = 10 ** rng.uniform(-3, 3, n), rng.uniform(0.002, 0.02, n) * (rng.random(n) < 0.7)
    X, U, W = (Polytope.box(-half, half) for half in (unit, np.ones(m), w * unit))
    return LinearSystem(A * unit[:, None] / unit, B * unit[:, None], X, U, W)


@pytest.mark.parametrize(("n", "m", "seed"), [*itertools.product(range(1, 5), (1, 2), range(3))])
def test_random_plants_never_leave_the_invariant_set(n, m, seed):
    rng = np.random.default_rng([n, m, seed])
    system = random_plant(rng, n, m)
    cost = "quadratic" if seed == 2 else "1-norm"
    for controller in (LinearFeedback(system), RobustMPC(system, 3, gain="lqr", cost=cost)):
        skips = [np.zeros(m), np.ones(m), "hold"] + ["replay"] * hasattr(controller, "plan")
        monitor = Monitor(controller.sets, controller, random_choice(rng), skips=skips)
        for vertex in rng.permutation(controller.sets.invariant.vertices)[:3]:
            monitor.reset()
            assert worst_run(monitor, vertex, 100).skips > 0


@pytest.mark.parametrize("name", ["pendulum", "satellite"])
@pytest.mark.parametrize("own_controller", [False, True])
def test_shipped_plants_under_the_worst_disturbance(name, own_controller):
    scenario = Scenario(name)
    monitor = Monitor(scenario.sets, scenario.controller if own_controller else fail, bang_bang)
    assert worst_run(monitor, scenario.sets.invariant.vertices[0], 1000).forced > 0


@pytest.mark.parametrize(("name", "wanted"), [("set_point", [0.5]), ("reference", [[0], [0.5]])])
def test_a_monitor_steers_to_what_is_assigned_to_it(name, wanted):
    X, W = Polytope.box(-1, 1), Polytope.box(-0.01, 0.01)
    system = LinearSystem([[0.9]], [[1.0]], X, X, W)
    mpc = RobustMPC(system)
    monitor, state = Monitor(mpc.sets, mpc, no_skip), np.zeros(1)
    setattr(monitor, name, wanted)
    assert getattr(monitor, name) == pytest.approx(np.array(wanted))
    for _ in range(30):
        state = system.step(state, monitor.step(state).input, [0])
    assert state == pytest.approx([0.5], abs=1e-4)

    monitor.controller = lambda state: -state / 2
    with pytest.raises(InputError, match=f"has no `{name}`. Use a RobustMPC"):
        setattr(monitor, name, wanted)
    assert getattr(monitor, name) is None
