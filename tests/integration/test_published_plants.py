"""Eleven plants from papers and peers, entered as published. Each file credits its source."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from support.commands import FIXTURES, long_if

from safeskip import (
    InputError,
    LinearFeedback,
    LinearSystem,
    Monitor,
    Polytope,
    RobustMPC,
    SafeSets,
    Scenario,
    bang_bang,
    no_skip,
)
from safeskip.polytopes.operations import uniform_point
from safeskip.scenarios.loader import load_settings
from safeskip.simulation.disturbances import adversary

box = Polytope.box
NAMES = sorted(path.stem for path in (FIXTURES / "plants").iterdir())
SLOW = ("building", "lane_keeping", "osqp_quadcopter")


def settings(name, **changes):
    changes = {key.replace("_", ".", 1): value for key, value in changes.items()}
    return load_settings(FIXTURES / "plants" / f"{name}.yaml", changes)


def published(name, **changes):
    return settings(name, **changes).plant.build().system


@cache
def built(name):
    plant = settings(name).plant.build()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return plant, *settings(name).controller.build(plant.system)


def run(monitor, state, steps, disturbance=0.0):
    system, states = monitor.sets.system, [np.array(state, dtype=float)]
    for _ in range(steps):
        states.append(system.step(states[-1], monitor.step(states[-1]).input, disturbance))
    assert monitor.tally.lost_at is None and monitor.tally.rescues == 0
    return np.array(states)


@pytest.mark.parametrize("name", [long_if(name in SLOW, name) for name in NAMES])
def test_each_survives_the_worst_case_without_a_rescue(name):
    plant, controller, sets = built(name)
    system, worst = plant.system, adversary(plant, sets)
    for policy in (no_skip, bang_bang):
        monitor = Monitor(sets, controller, policy)
        state = uniform_point(sets.invariant, np.random.default_rng(0))
        w = system.operating_disturbance
        for _ in range(40):
            u = monitor.step(state).input
            w = worst(state, u, w)
            state = system.step(state, u, w)
            assert system.X.contains(state) and system.U.contains(u)
        assert monitor.tally.lost_at is None and monitor.tally.rescues == 0


@pytest.mark.parametrize(("name", "start"), [("mayne2005", [-5, -2]), ("ampyc", [0.436, 0.349])])
def test_the_sources_own_starts_are_brought_home(name, start):
    _, controller, sets = built(name)
    assert np.abs(run(Monitor(sets, controller, no_skip), start, 80)[-1]).max() < 0.1


@pytest.mark.parametrize("wide", [3e3, 1e4, 1e6, None])
def test_a_wide_bound_does_not_change_a_quadratic_input(wide):
    X = {"lower": [wide and -wide] * 2, "upper": [wide, 2]}
    system = published("mayne2005", plant_X=X)
    A, B = system.A, system.B
    cost = solve_discrete_are(A, B, np.eye(2), [[0.01]])
    expected = -np.linalg.solve(0.01 + B.T @ cost @ B, B.T @ cost @ A) @ [-0.5, 0.2]
    mpc = RobustMPC(system, 9, input_weight=0.01, cost="quadratic", gain="lqr")
    assert expected == pytest.approx([0.0652], abs=1e-4)
    assert mpc([-0.5, 0.2]) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("wide", [1e4, 1e9])
def test_a_wide_bound_does_not_change_the_pendulums_set(wide):
    gain = settings("kg_pendulum").controller.gain
    free = LinearFeedback(published("kg_pendulum"), gain).sets.invariant
    system = published("kg_pendulum", plant_X={"lower": [-wide] * 4, "upper": [wide] * 4})
    assert LinearFeedback(system, gain).sets.invariant.volume == pytest.approx(free.volume)
    assert LinearFeedback(system).sets.invariant.has_interior


def test_the_cessna_regains_its_altitude_within_all_its_limits():
    system = published("cessna")
    mpc = RobustMPC(system, cost="quadratic", gain="lqr")
    monitor, state, inputs = Monitor(mpc.sets, mpc, no_skip), np.array([0, 0, 0, 400.0]), [[0]]
    for _ in range(60):
        inputs.append(monitor.step(state).input)
        state = system.step(state, inputs[-1])
        assert abs(state[1]) <= 0.349 and abs(128.2 * (state[1] - state[0])) <= 30
    assert np.abs(np.diff(inputs, axis=0)).max() <= 0.262
    assert abs(state[3]) < 0.1 and monitor.tally.rescues == 0


def test_the_minkowski_set_nears_the_smallest_invariant_set_as_asked():
    system, gain = published("rakovic2005"), np.array([[-1.17, -1.03]])
    directions = np.random.default_rng(0).normal(size=(30, 2))
    powers = [np.linalg.matrix_power(system.A + system.B @ gain, k) for k in range(100)]
    smallest = np.abs(directions @ np.array(powers)).sum(axis=(0, 2))
    for accuracy in (0.05, 5e-5):
        found = LinearFeedback(system, gain, invariant="minkowski", accuracy=accuracy).sets
        excess = found.invariant.support(directions) / smallest - 1
        assert excess.min() >= 0 and accuracy / 1000 < excess.max() <= 1.06 * accuracy


def test_the_mpc_says_that_it_chose_a_gain_and_takes_it_back():
    unstable = LinearSystem([[2]], [[1]], box(-10, 10), box(-1, 1), box(-0.25, 0.25))
    with pytest.warns(UserWarning, match=r"chose a gain .*X\(6\) is empty"):
        mpc = RobustMPC(unstable)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for gain in (mpc.gain, "auto"):
            assert RobustMPC(unstable, gain=gain)([0.3]) == pytest.approx(mpc([0.3]))


@pytest.mark.parametrize("seed", range(5))
def test_a_gain_is_found_where_a_known_one_barely_works(seed):
    """The bounds are a tenth wider than disturbances can reach under a random stabilising gain."""
    rng, n = np.random.default_rng(seed), 2 + seed % 2
    A, B, E = rng.normal(size=(n, n)), rng.normal(size=(n, 1)), np.diag(rng.uniform(0.1, 1, n))
    cost = solve_discrete_are(A, B, np.diag(10 ** rng.uniform(-2, 2, n)), [[1]])
    K = -np.linalg.solve(1 + B.T @ cost @ B, B.T @ cost @ A)
    spreads = np.array([np.linalg.matrix_power(A + B @ K, k) @ E for k in range(500)])
    x, u = (1.1 * np.abs(M @ spreads).sum(axis=(0, 2)) for M in (np.eye(n), K))
    unit = 10 ** rng.uniform(-4, 4, n)
    system = LinearSystem(
        A * unit[:, None] / unit,
        B * unit[:, None],
        box(-x * unit, x * unit),
        box(-u, u),
        box([-1] * n, [1] * n),
        E=E * unit[:, None],
    )
    mpc = RobustMPC(system, 4, gain="auto", solver="warm")
    run(Monitor(mpc.sets, mpc, bang_bang), np.zeros(n), 30, np.ones(n))


def test_a_controller_of_ones_own_gets_sets_for_a_large_or_unbounded_plant():
    for name in ("mayne2005", "scg_quad2d"):
        system = published(name)
        with pytest.warns(UserWarning, match="invariant set of a linear gain"):
            sets = SafeSets(system)
        assert sets.invariant.is_bounded and sets.invariant.contains(system.operating_state)


def test_a_scenario_takes_columns_infinity_and_matrix_weights(tmp_path):
    (tmp_path / "plant.yaml").write_text(
        "plant: {kind: matrices, A: [[0, 1], [0, 0]], B: [0, 1], E: [0, 1], period: 0.5,\n"
        "  X: {lower: [[-1], [-.inf]], upper: [1, inf]}, U: {lower: -1, upper: 1},\n"
        "  W: {lower: 0.1, upper: 0.2}}\n"
        "controller: {cost: quadratic, state_weight: [[2, -1], [-1, 1]], terminal_weight: lqr,\n"
        "  gain: auto, set_point: [0.5, null]}\n"
    )
    scenario = Scenario(tmp_path / "plant.yaml")
    assert pytest.approx(np.array([[0.125], [0.5]])) == scenario.system.B
    assert scenario.system.X.contains([[0, 1e9], [1.1, 0]]).tolist() == [True, False]
    assert run(scenario.monitor("no-skip"), [0, 0], 40, [0.15])[-1][0] == pytest.approx(
        0.5, abs=0.05
    )
    for changes, message in [
        ({"plant.C": [1, 0]}, "both C and Y"),
        ({"plant.period": None, "plant.E_is_discrete": True}, "no period"),
        ({"plant.U.lower": float("inf")}, "plant.U.lower.*finite"),
        ({"controller.state_weight": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"controller.state_weight": [1, -1]}, r"state_weight\[1\]"),
    ]:
        with pytest.raises(InputError, match=message):
            Scenario(tmp_path / "plant.yaml", changes)
