"""Plants too large for vertices: a plan shows that a state is in X_I."""

import copy
from unittest import mock

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from safeskip import (
    InputError,
    LinearFeedback,
    LinearSystem,
    Monitor,
    Polytope,
    RobustMPC,
    RunError,
    SafeSets,
    Scenario,
    bang_bang,
    no_skip,
)
from safeskip.certificates import verifier
from safeskip.controllers import robust_mpc as design
from safeskip.policies.rules import random_choice
from safeskip.polytopes import least_distance
from safeskip.polytopes.operations import uniform_point

box = Polytope.box
FAR = np.array([0, 0, 0, 4.7, -4.7, 4, 0, 0, 0, 1, -1, 0])
pytestmark = pytest.mark.filterwarnings("ignore:the monitor has replaced")


@pytest.fixture(scope="module")
def quadcopter(cache):
    mpc = Scenario("quadcopter").controller
    assert not mpc.sets.invariant.contains(FAR)
    return mpc


@pytest.fixture(scope="module")
def twins(system, cache):
    """The paper's plant checked by plans, and their X_I, by projecting the certificate's pairs."""
    with mock.patch.object(design, "has_exact_sets", return_value=False):
        planned = RobustMPC(system, 5, gain=[[1, -2]], solver="warm")
    p = verifier.parse(planned.sets.certificate())
    H, h = p["plans.X_I.H"], p["plans.X_I.h"]
    points = [farthest(H, h, [np.cos(a), np.sin(a)]) for a in np.linspace(0, 2 * np.pi, 24)]
    while True:  # Push each side of the hull outwards, until none moves.
        sides = ConvexHull(points).equations
        beyond = [x for *d, end in sides if (x := farthest(H, h, d)) @ d + end > 1e-7]
        if not beyond:
            return Polytope(sides[:, :2], -sides[:, 2]), planned
        points += beyond


def farthest(H, h, direction):
    return linprog(-np.pad(direction, (0, H.shape[1] - 2)), H, h, bounds=(None, None)).x[:2]


class Failing:
    """Gives the MPC's plans for some steps, and then whatever `instead` does."""

    def __init__(self, mpc, good, instead):
        self.mpc, self.good, self.instead = mpc, good, instead

    def plan(self, state):
        self.good -= 1
        return self.mpc.plan(state) if self.good >= 0 else self.instead(state)

    def __call__(self, state):
        return self.plan(state)[0]


def broken(*_):
    raise RunError("the solver has failed")


def test_the_states_with_a_plan_are_the_exact_feasible_set(twins):
    exact, planned = twins
    system, centre = planned.sets.system, planned.sets.system.operating_state
    to_the_origin = RobustMPC(system, 5, gain=[[1, -2]], solver="warm").sets.invariant
    assert planned.sets.invariant.volume < to_the_origin.volume < exact.volume
    assert SafeSets(system).invariant.contains(exact.vertices, 1e-6).all()
    for vertex in exact.vertices:
        for share, lost_at in ((1 - 1e-5, None), (1 + 1e-5, 0)):
            monitor = Monitor(planned.sets, planned, no_skip)
            monitor.step(centre + share * (vertex - centre))
            assert monitor.tally.lost_at == lost_at
            assert monitor.tally.outside_invariant == (lost_at == 0)


def test_whatever_is_proposed_the_state_stays_in_the_exact_set(twins):
    exact, planned = twins
    system, rng = planned.sets.system, np.random.default_rng(0)
    wild = Failing(planned, 0, lambda _: rng.normal(8, 30, (rng.integers(1, 8), 1)))
    for vertex in exact.vertices:
        monitor = Monitor(planned.sets, wild, random_choice(rng), skips=[[8], [-40], "hold"])
        state = vertex + 1e-5 * (system.operating_state - vertex)
        for _ in range(12):
            u = monitor.step(state).input
            both = system.step(state, u, [[1, 0], [-1, 0]])
            assert exact.contains(both).all() and system.U.contains(u)
            state = both[(both @ exact.H.T - exact.h).max(1).argmax()]
        assert monitor.tally.lost_at is None


@pytest.mark.parametrize("good", [0, 1, 3])
def test_the_tail_brings_the_plant_to_rest_when_all_solvers_fail(quadcopter, good, monkeypatch):
    system, rng = quadcopter.sets.system, np.random.default_rng(good)
    monitor, state = Monitor(quadcopter.sets, Failing(quadcopter, good, broken), no_skip), FAR
    for step in range(100):
        u = monitor.step(state).input
        state = system.step(state, u, rng.choice([-0.001, 0.001], 12))
        assert system.X.contains(state) and system.U.contains(u)
        if step + 1 >= good:
            monkeypatch.setattr(least_distance.LeastDistance, "__call__", broken)
    assert monitor.tally.lost_at is None and monitor.tally.rescues == 100 - good
    assert np.abs(state[6:]).max() < 0.1


def test_a_disturbance_beyond_W_is_reported_and_a_new_plan_is_found(quadcopter):
    monitor = Monitor(quadcopter.sets, quadcopter, bang_bang)
    monitor.step(FAR)
    monitor.step(FAR * [1, 1, 1, -1, -1, 1, 1, 1, 1, 1, 1, 1])
    assert (monitor.tally.outside_disturbances, monitor.tally.outside_invariant) == (1, 0)
    assert quadcopter.sets.system.U.contains(monitor.step(2 * FAR).input)
    assert monitor.tally.outside_invariant == 1


def test_a_plan_still_counts_when_a_sample_is_missing(quadcopter):
    system = quadcopter.sets.system
    monitor, state = Monitor(quadcopter.sets, quadcopter, no_skip), FAR
    for step in range(8):
        state = system.step(state, monitor.step(None if step % 2 else state).input, 0.001)
        assert system.X.contains(state)
    assert (monitor.tally.lost_at, monitor.tally.unmeasured) == (None, 4)


def test_a_plan_allows_for_the_estimates_error(twins):
    exact, planned = twins
    for push in ([1, 0], [-1, 0]):
        monitor = Monitor(planned.sets, lambda _, w=push: [-40 * w[0]], no_skip)
        state, blind = np.array([150.0, 40.0]), 0
        for step in range(60):
            unseen = step % 4 > 0 and monitor.blind_steps() > 0
            state = planned.sets.system.step(
                state, monitor.step(None if unseen else state).input, push
            )
            blind += unseen
            assert exact.contains(state)
        assert monitor.tally.lost_at is None and blind > 5


def test_a_sleep_allows_for_the_estimates_error_where_a_plan_shows_the_state_safe(twins):
    exact, planned = twins
    system, slept = planned.sets.system, 0
    for vertex in exact.vertices[::3]:
        start = vertex + 0.1 * (system.operating_state - vertex)
        monitor = Monitor(planned.sets, planned, no_skip, skips=["replay"])
        inputs = [monitor.step(start).input, *monitor.sleep(30)]
        slept += len(inputs) - 1
        for push in ([1, 0], [-1, 0]):
            state = start
            for input in inputs:
                state = system.step(state, input, push)
                assert exact.contains(state)
    assert slept > 5


def test_a_rough_start_of_a_large_plant_stays_in_X():
    A = np.diag(np.linspace(0.8, 1.05, 7))
    X, U, W = (box([-size] * 7, [size] * 7) for size in (1, 0.2, 0.002))
    system = LinearSystem(A, np.eye(7), X, U, W, measured=np.eye(7), noise=W)
    sets = RobustMPC(system, 3, gain="lqr").sets
    monitor, state = Monitor(sets, lambda _: [0.2] * 7, no_skip), np.full(7, 0.9)
    monitor.reset(estimate=state - 0.1, error=0.1)
    for _ in range(20):
        state = system.step(state, monitor.step(state - 0.002).input, 0.002)
        assert X.contains(state)
    assert monitor.tally.lost_at is None and state.max() > 0.98


def test_a_copy_of_a_monitor_goes_on_as_the_original_does(quadcopter):
    monitor = Monitor(quadcopter.sets, quadcopter, no_skip)
    state = quadcopter.sets.system.step(FAR, monitor.step(FAR).input)
    assert copy.deepcopy(monitor).step(state).input == pytest.approx(monitor.step(state).input)


def test_the_certified_pairs_are_invariant_by_an_independent_program(twins):
    p = verifier.parse(twins[1].sets.certificate())
    H, h, law = p["plans.X_I.H"], p["plans.X_I.h"], p["plans.gain"]
    step = np.vstack([np.pad(p["A"], ((0, 0), (0, 6))) + p["B"] * law[0], law[1:]])
    assert np.array_equal(step[3:, 3:], np.eye(5, k=1))  # On (x − x̄, θ, c): the offsets move up.
    rhs = h - H[:, :2] @ p["operating_state"]
    for row, limit in zip(H, rhs, strict=True):
        assert -linprog(-row @ step, H, rhs, bounds=(None, None)).fun + abs(row[0]) <= limit


def test_a_forged_certificate_of_plans_is_refused(quadcopter):
    proof = verifier.parse(quadcopter.sets.certificate())
    assert sum(claim.startswith("with plans") for claim in verifier.verify(proof)) == 4
    rows = len(proof["plans.X_I.h"])
    for changes in [
        {"plans.X_I.h": proof["plans.X_I.h"] + 1e-5 * (np.arange(rows) == 30)},
        {"plans.X_I.h": proof["plans.X_I.h"] + 1e-5},
        {"plans.worst": proof["plans.worst"] * 0.999},
        {"plans.gain": proof["plans.gain"] * 1.0001},
        {"plans.memory": proof["plans.memory"] / 4},
        {"plans.aim": proof["plans.aim"] * 1e-4},
        {"plans.X_I.box": proof["plans.X_I.box"] / 2},
    ]:
        with pytest.raises(verifier.FalseProofError):
            verifier.verify(proof | changes)
    smuggled = {"plans.A": 0 * proof["A"], "plans.W.h": 0 * proof["W.h"]}  # The plant's own count.
    assert verifier.verify(proof | smuggled) == verifier.verify(proof)


def test_points_of_a_large_set_are_nearly_uniform():
    simplex, rng = (
        Polytope(np.vstack([-np.eye(8), np.ones(8)]), np.eye(9)[8]),
        np.random.default_rng(0),
    )
    points = np.array([uniform_point(simplex, rng) for _ in range(60)])
    assert simplex.contains(points).all()
    assert points.sum(axis=1).mean() == pytest.approx(8 / 9, abs=0.04)
    assert points.std() == pytest.approx(np.sqrt(8 / 810), rel=0.15)


def test_what_a_large_plant_cannot_have_is_refused_at_once(quadcopter):
    system = quadcopter.sets.system
    unstable = LinearSystem(
        2 * np.eye(7), np.eye(7), *[box([-1] * 7, [1] * 7)] * 2, box([0] * 7, [0] * 7)
    )
    for build, message in [
        (lambda: RobustMPC(system, 76, gain="lqr"), "horizon of up to 75"),
        (lambda: RobustMPC(unstable, 30, gain="lqr"), "horizon of up to 19"),
        (lambda: LinearFeedback(system, invariant="minkowski"), "use invariant 'maximal'"),
        (lambda: SafeSets(system, quadcopter.sets.invariant), "under a gain"),
    ]:
        with pytest.raises(InputError, match=message):
            build()
