"""Tests of LinearSystem: its constructors, operating point, scales and error messages."""

import numpy as np
import pytest
from scipy import signal, sparse
from scipy.integrate import solve_ivp

from safeskip import (
    InputError,
    LinearFeedback,
    LinearSystem,
    Monitor,
    Polytope,
    RobustMPC,
    bang_bang,
    no_skip,
)

box = Polytope.box
A, B, E = np.array([[0, 1], [-2, -0.3]]), np.array([[0], [1.5]]), np.array([[0.2], [1]])
X, U, W = box([-1, -2], [1, 2]), box(-1, 1), box(-0.1, 0.1)


def test_sampling_against_an_integrator():
    x, u, w = [0.3, -0.2], [0.7], [0.1]
    flow = solve_ivp(lambda _, x: A @ x + B @ u + E @ w, (0, 0.4), x, rtol=1e-11, atol=1e-12)
    system = LinearSystem.sampled(A, B, X, U, W, 0.4, E=E)
    assert system.step(x, u, w) == pytest.approx(flow.y[:, -1], abs=1e-9)
    kicked = LinearSystem.sampled(A, B, X, U, W, 0.4, E=E, E_is_discrete=True)
    assert kicked.step(x, u, w) == pytest.approx(system.step(x, u) + E @ w)


@pytest.mark.parametrize("library", ["scipy", "control"])
def test_state_space_objects(library):
    make = signal.StateSpace if library == "scipy" else pytest.importorskip("control").ss
    continuous = make(A, B, [[1, 1]], [[0]])
    discrete = continuous.to_discrete(0.4) if library == "scipy" else continuous.sample(0.4)
    for model, period in ((continuous, 0.4), (discrete, None), (discrete, 0.4)):
        system = LinearSystem.from_state_space(model, X, U, W, period, E=E, Y=box(-1, 0.5))
        assert np.c_[system.A, system.B] == pytest.approx(np.c_[discrete.A, discrete.B])
        assert system.X.contains([[0.2, 0.29], [0.2, 0.31]]).tolist() == [True, False]
    for model, period, message in (
        (continuous, None, "needs a period"),
        (discrete, 0.1, "already sampled"),
        (signal.TransferFunction([1], [1, 1]), 0.1, "transfer function"),
        (make(A, B, [[1, 1]], [[1]]), 0.1, "D must be 0"),
    ):
        with pytest.raises(InputError, match=message):
            LinearSystem.from_state_space(model, X, U, W, period, E=E, Y=box(-1, 1))
    with pytest.raises(InputError, match="from_state_space"):
        LinearSystem(continuous, B, X, U, W)


def test_sparse_matrices_rows_and_columns():
    system = LinearSystem(
        sparse.csc_matrix(A),
        [0, 1.5],
        (sparse.csr_array(X.H), X.h[:, None]),
        U,
        box([[-0.1]], [[0.1]]),
        E=E.T,
        operating_state=[[0.1], [0]],
    )
    expected = [0.1, 0] + A @ [0.4, 1] + B @ [1] + E @ [0.1]
    assert system.step([0.5, 1], 1, [0.1]) == pytest.approx(expected)


def test_a_disturbance_that_is_never_zero_moves_the_operating_point_but_not_the_model():
    system = LinearSystem([[0.9]], [[2]], box(-1, 1), box(-1, 1), box(1, 2), E=[[0.5]])
    assert system.operating_state == pytest.approx([0], abs=1e-9)
    assert system.operating_input == pytest.approx([-0.375]) and system.idle_input == [0]
    assert np.ravel(system.disturbances.bounds) == pytest.approx([-0.25, 0.25])
    assert system.step([0.3], [0.2], [1.1]) == pytest.approx([0.27 + 0.4 + 0.55])


@pytest.mark.parametrize("allowed", [box(20, 22), box(20, None), box(20, 1000)])
def test_a_model_in_absolute_units_finds_a_steady_state(allowed):
    heater = LinearSystem([[0.9]], [[1]], allowed, box(0, 3), box(-0.1, 0.1))
    (x,), (u,) = heater.operating_state, heater.operating_input
    assert 20 < x < 30 and 0.9 * x + u == pytest.approx(x)
    assert heater.step([21], [2], [0.1]) == pytest.approx([21])


def test_a_rate_limit_adds_the_last_input_and_its_change():
    system = LinearSystem(A, B, X, U, W, E=E, input_rate=0.25)
    following = A @ [0.1, 0.2] + B @ [0.5]
    assert system.step([0.1, 0.2], [0.5]) == pytest.approx(following)
    assert system.step([0.1, 0.2, 0.3, 0], [0.5]) == pytest.approx([*following, 0.5, 0.2])
    assert system.X.contains([[0, 0, 1, 0.25], [0, 0, 1, -0.26]]).tolist() == [True, False]


@pytest.mark.parametrize("wide", [1e4, 1e9, 1e20, np.inf])
def test_a_wide_bound_does_not_set_the_scale(wide):
    system = LinearSystem([[0.5]], [[1]], box(-wide, wide), box(-1, 1), box(-0.5, 0.5))
    assert system.state_scale == pytest.approx([1.5 / (1 - 0.5)], rel=1e-5)
    system = LinearSystem([[0.5]], [[1]], box(-1, 1), box(-wide, wide), box(-0.5, 0.5))
    assert system.state_scale == [1] and system.input_scale == [2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"W": box(0, None)}, "W is unbounded"),
        ({"W": X}, "W has 2 coordinates, but E .* calls for 1"),
        ({"E": None}, "W has 1 coordinates, but E .by default I. calls for 2"),
        ({"E": np.eye(3)}, r"E \(A has 2 states\) must have shape"),
        ({"W": box(50, 51)}, "no input in U holds the state still"),
        ({"operating_state": [2, 0]}, "X must contain the operating state"),
        ({"idle_input": [2]}, "U must contain the idle input"),
        ({"outputs": [[1, 1]]}, "outputs must be a pair"),
        ({"outputs": ([1, 0], box(3, 4))}, "X is empty"),
        ({"input_rate": 0}, "input_rate must be positive"),
        ({"A": np.eye(41), "B": np.ones(41)}, "1 to 40 states"),
        ({"period": 0}, "period must be positive"),
        ({"A": np.eye(2), "period": 1e4}, "shorten it"),
    ],
)
def test_errors_name_the_cause(changes, message):
    plant = {"A": A, "B": B, "X": X, "U": U, "W": W, "E": E, "period": 0.1}
    with pytest.raises(InputError, match=message):
        LinearSystem.sampled(**plant | changes)


def test_a_monitor_keeps_a_rate_limit_given_the_state_without_the_added_coordinates():
    system = LinearSystem([[1]], [[1]], box(-1, 1), U, box(-0.01, 0.01), input_rate=0.1)
    monitor = Monitor(LinearFeedback(system).sets, lambda x: -50 * x[:1], no_skip)
    state, inputs = np.array([0.2]), [system.idle_input]
    with pytest.warns(UserWarning, match="replaced"):
        for _ in range(40):
            inputs.append(monitor.step(state).input)
            state = system.step(state, inputs[-1], [0.01])
    assert np.abs(np.diff(inputs, axis=0)).max() == pytest.approx(0.1, abs=1e-5)
    assert monitor.tally.lost_at is None


def test_the_history_holds_disturbances_in_their_own_coordinates():
    system = LinearSystem.sampled(A, B, X, U, box(0.1, 0.2), 0.4, E=E)
    feedback = LinearFeedback(system)
    monitor = Monitor(feedback.sets, feedback, no_skip)
    state = system.step([0, 0], monitor.step([[0], [0]]).input, [0.12])
    assert monitor.observe(state).history == pytest.approx(np.array([[0.12]]))


def test_what_a_proof_rests_on_cannot_be_changed(mpc):
    sets, monitor = mpc.sets, Monitor(mpc.sets, mpc, bang_bang)
    for owner, name in [(sets.system, "X"), (sets, "invariant"), (sets.invariant, "h")]:
        with pytest.raises(AttributeError, match="build a new one"):
            setattr(owner, name, None)
    for name in ("sets", "skips", "limits"):
        with pytest.raises(AttributeError):
            setattr(monitor, name, None)
    for array in (sets.system.A, sets.invariant.h, sets.certified.X_I.h, sets.system.state_scale):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    before = sets.margins
    sets.strengthened()
    assert sets.margins == before


@pytest.mark.filterwarnings("ignore:the robust MPC chose a gain")
@pytest.mark.parametrize("huge", [1e6, 1e9, 1e12, 1e17, 1e20, np.inf])
def test_a_huge_bound_counts_as_no_bound(huge):
    X, W = Polytope.box([-huge, -1], [huge, 1]), Polytope.box([0, -0.01], [0, 0.01])
    for U in (Polytope.box(-1, 1), Polytope.box(-huge, huge)):
        mpc = RobustMPC(LinearSystem([[1, 0.1], [0, 1]], [[0], [0.1]], X, U, W))
        assert mpc.sets.contains([0.5, 0.1])


@pytest.mark.parametrize("upper_bound", [9, np.inf])
def test_a_lower_bound_on_one_state_moves_no_other_operating_state(upper_bound):
    X = Polytope.box([1, -1, -np.inf], [upper_bound, 7, 4])
    U, W = Polytope.box([-9] * 3, [9] * 3), Polytope.box([-0.1] * 3, [0.1] * 3)
    first, *others = LinearSystem(0.9 * np.eye(3), np.eye(3), X, U, W).operating_state
    assert 1.5 < first <= 5.001 and others == pytest.approx([0, 0], abs=1e-9)
