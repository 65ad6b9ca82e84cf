"""Tests of the robust MPC, its solvers and the LQR gain, against independent solutions."""

import warnings

import numpy as np
import pytest
from support.plants import cruise_control

from safeskip import (
    InputError,
    LinearSystem,
    Monitor,
    Polytope,
    RobustMPC,
    RunError,
    Scenario,
    lqr,
    no_skip,
)
from safeskip.polytopes import least_distance
from safeskip.polytopes.operations import uniform_point


def sample_states(sets, count, seed=0):
    """Return the vertices of X_I, and points on its edges, inside it and near its centre."""
    rng, corners = np.random.default_rng(seed), sets.invariant.vertices
    index, fraction = rng.integers(len(corners), size=count // 4), rng.random((count // 4, 1))
    edges = fraction * corners[index] + (1 - fraction) * corners[index - 1]
    inside = np.array([uniform_point(sets.invariant, rng) for _ in range(count - len(edges))])
    centre = sets.system.operating_state
    inside[::4] = centre + (inside[::4] - centre) * 0.02
    return np.vstack([corners, edges, inside])


@pytest.mark.parametrize("solver", ["cvxpy", "warm", "explicit"])
def test_reference_inputs(system, reference, solver):
    controller = RobustMPC(system, solver=solver)
    for gap, speed, expected in reference["first_inputs"]:
        assert controller([gap, speed]) == pytest.approx([expected], abs=1e-6)
    for outside in ([121, 55], [1e25, 40]):
        with pytest.raises(RunError, match="no solution"):
            controller(outside)


@pytest.mark.parametrize(
    "options", [{}, {"input_weight": 1}, {"state_weight": [1, 0.3], "gain": "lqr"}]
)
@pytest.mark.parametrize("idle", [8, 0])
def test_warm_solver_equals_cvxpy(options, idle):
    system = cruise_control(idle_input=[idle])
    stated, warm = (RobustMPC(system, solver=solver, **options) for solver in ("cvxpy", "warm"))

    def cost(controller, x):
        P, Q, total = options.get("state_weight", 1), options.get("input_weight", 0.1), 0
        for u in controller.plan(x):
            total += (P * np.abs(x - [150, 40])).sum() + Q * abs(u[0] - idle)
            x = system.step(x, u)
        return total

    for state in sample_states(warm.sets, 60):
        assert cost(warm, state) == pytest.approx(cost(stated, state), abs=1e-6)
        # Other weights have states with several optimal inputs.
        assert options or warm(state) == pytest.approx(stated(state), abs=1e-5)


@pytest.mark.parametrize(
    ("scenario", "count"),
    [("ex1", 3000), ("road", 3000), pytest.param("ex1", 100_000, marks=pytest.mark.long)],
)
def test_explicit_law_equals_the_solver(scenario, count):
    explicit = Scenario(scenario).controller
    solver = Scenario(scenario, {"controller.solver": "warm"}).controller
    points = sample_states(explicit.sets, count)
    points = points[np.lexsort([points[:, 1], points[:, 0].round()])]  # Neighbours solve faster.
    assert max(abs(explicit(x) - solver(x))[0] for x in points) < 1e-6
    assert np.mean([explicit.law(*x, 1) is not None for x in points[::10]]) > 0.999


def test_explicit_inputs_do_not_depend_on_earlier_calls(system):
    forwards, backwards = RobustMPC(system), RobustMPC(system)
    points = sample_states(forwards.sets, 2000)
    assert [forwards(x)[0] for x in points] == [backwards(x)[0] for x in points[::-1]][::-1]


def test_a_state_that_the_table_lacks_goes_to_the_solver(system, reference, monkeypatch, tmp_path):
    monkeypatch.setenv("SAFESKIP_CACHE", str(tmp_path))
    monkeypatch.setattr("safeskip.controllers.solvers.MAX_REGIONS", 2)
    controller = RobustMPC(system)
    for gap, speed, expected in reference["first_inputs"]:
        assert controller([gap, speed]) == pytest.approx([expected], abs=1e-6)


def test_the_plan_keeps_to_the_tightened_sets(system, mpc):
    for state in sample_states(mpc.sets, 40):
        plan = mpc.plan(state)
        assert plan[0] == pytest.approx(mpc(state), abs=1e-9)
        for u, tightened in zip(plan, mpc.tightened[1:], strict=True):
            state = system.step(state, u)
            assert tightened.contains(state, 1e-7)
        assert mpc.terminal.contains(state, 1e-7)


def riccati(A, B, P, Q, steps):
    cost = np.zeros_like(P)
    for _ in range(steps):
        gain = -np.linalg.solve(Q + B.T @ cost @ B, B.T @ cost @ A)
        cost = P + A.T @ cost @ (A + B @ gain)
    return gain


def test_lqr_against_the_riccati_recursion(system):
    expected = riccati(system.A, system.B, np.diag([2.0, 1.0]), np.array([[0.5]]), 2000)
    assert lqr(system, [2, 1], 0.5) == pytest.approx(expected)


def test_quadratic_cost(system, capfd):
    warm, stated = (RobustMPC(system, cost="quadratic", solver=s) for s in ("warm", "cvxpy"))
    gain = riccati(system.A, system.B, np.eye(2), np.array([[0.1]]), 10)
    assert warm([151, 39.5]) == pytest.approx(8 + gain @ [1, -0.5], abs=1e-4)  # No bound is active.
    for state in sample_states(warm.sets, 40)[-30:]:
        assert warm(state) == pytest.approx(stated(state), abs=1e-3)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("seed", range(6))
def test_matrix_weights_and_a_terminal_cost_in_any_units(seed):
    """With no bound active, the input is that of the Riccati recursion."""
    rng = np.random.default_rng(seed)
    x, u = 10 ** rng.uniform(-5, 5, 2), 10 ** rng.uniform(-5, 5, 2)
    A, B = rng.normal(size=(2, 2)) * x[:, None] / x, rng.normal(size=(2, 2)) * x[:, None] / u
    P, Q, final = (
        root @ root.T * 10 ** rng.uniform(-3, 3) / unit / unit[:, None]
        for root, unit in zip(rng.normal(size=(3, 2, 2)), (x, u, x), strict=True)
    )
    X, U, W = (Polytope.box(-size, size) for size in (x * 10 ** rng.uniform(0, 8), u, x * 1e-4))
    options = {"state_weight": P, "input_weight": Q, "terminal_weight": final, "gain": "auto"}
    mpc = RobustMPC(LinearSystem(A, B, X, U, W), 4, cost="quadratic", **options)
    cost = final
    for _ in range(4):
        gain = -np.linalg.solve(Q + B.T @ cost @ B, B.T @ cost @ A)
        cost = P + A.T @ cost @ (A + B @ gain)
    assert mpc(1e-3 * x) / u == pytest.approx(gain @ (1e-3 * x) / u, rel=1e-6)


@pytest.mark.filterwarnings("ignore:under these weights")
@pytest.mark.parametrize("cost", ["1-norm", "quadratic"])
def test_all_parts_of_the_cost_against_cvxpy(system, cost):
    options = {"state_weight": [[1, 0.3], [0.3, 2]], "terminal_weight": [5, 1], "cost": cost}
    options |= {"set_point": [160, None], "gain": "lqr"}
    fast, stated = (RobustMPC(system, 5, solver=solver, **options) for solver in ("auto", "cvxpy"))
    for state in sample_states(fast.sets, 12)[-9:]:
        assert fast(state) == pytest.approx(stated(state), abs=1e-4)


@pytest.mark.parametrize("cost", ["1-norm", "quadratic"])
def test_the_set_point_may_change_at_any_step(system, cost):
    mpc = RobustMPC(system, cost=cost, terminal_weight=30)
    monitor, state = Monitor(mpc.sets, mpc, no_skip), [150, 40]
    for requested, lowest, highest in (
        (165, 164.99, 165.01),
        (500, 166, 180),
        (150, 149.99, 150.01),
    ):
        with warnings.catch_warnings(record=True, action="always") as caught:
            mpc.set_point = [requested, None]
        assert ["cannot be reached" in str(w.message) for w in caught] == [True] * (
            requested == 500
        )
        for _ in range(120):
            state = system.step(state, monitor.step(state).input)
        assert lowest < state[0] < highest
    assert monitor.tally.lost_at is None and monitor.tally.rescues == 0
    with pytest.warns(UserWarning, match="nearest steady state"):
        mpc.set_point = [150, 45]
    with pytest.raises(InputError, match="2 finite numbers"):
        mpc.set_point = [1, 2, 3]


def test_osqp_solves_the_program_where_daqp_fails(system, monkeypatch):
    mpc = RobustMPC(system, cost="quadratic")
    points = sample_states(mpc.sets, 24)[-18:]
    expected = np.array([mpc(state) for state in points])
    assert np.abs(expected).max() == pytest.approx(40)
    monkeypatch.setitem(least_distance._DAQP, "iter_limit", 1)
    mpc.reset()
    assert np.array([mpc(state) for state in points]) == pytest.approx(expected, abs=1e-5)
    assert "_osqp" in vars(mpc._solver._nearest)


def test_a_cost_that_leaves_inputs_free_still_has_a_plan(system):
    mpc = RobustMPC(system, cost="quadratic", state_weight=[1, 0], input_weight=0)
    monitor = Monitor(mpc.sets, mpc, no_skip)
    for state in sample_states(mpc.sets, 20):
        monitor.reset()
        monitor.step(state)
        assert monitor.tally.rescues == 0
